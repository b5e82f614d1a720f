"""Complete the sum scores of people who omitted items.

Someone who omitted items gets the points that are expected on them at the level at which their
points on the answered items are expected. This is true-score equating (Lord, 1980, chapter 13) of
the items that they answered to the whole test. Under the Rasch model, people of equal completed
score then have nearly the same chance on an item, whichever items they omitted and however able
their group is. What is left of the difference falls as one over the number of their answers.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Label
from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING, Labels
from jaxdif.data.sample import counting
from jaxdif.data.sample.counting import Totals
from jaxdif.runtime.settings import in_parallel

_BLOCK_ENTRIES = 1 << 17
"""The number of answers that are completed at once. Their tables stay in the processor's cache."""
_LEAST_RISE = 1e-12


class ItemCurves(NamedTuple):
    """Each item's expected points at a few levels of the score, in each booklet.

    Attributes
    ----------
    booklets
        The booklets' names, or ``[None]``.
    in_booklet
        The items that each booklet holds. No others count as omitted.
    expected
        The expected points, which rise from an item's fewest at the first level to its most.
    step
        The distance between neighbouring scores. Completed scores are rounded to it, so that
        people with and without omissions share their strata.
    """

    booklets: list[Label]
    in_booklet: Bool[np.ndarray, "booklets items"]
    expected: Float[np.ndarray, "booklets items levels"]
    step: float


class _Expected(NamedTuple):
    """A block of people's expected points at each level, on answered and on omitted items."""

    on_answered: Float[np.ndarray, "levels block"]
    on_omitted: Float[np.ndarray, "levels block"]

    @classmethod
    def of(
        cls,
        is_missing: Bool[np.ndarray, "items block"],
        in_booklet: Bool[np.ndarray, " items"],
        curves: Float[np.ndarray, "items levels"],
    ) -> "_Expected":
        on_omitted = curves[in_booklet].T @ is_missing[in_booklet].astype(float)
        on_answered = curves[in_booklet].sum(axis=0)[:, None] - on_omitted
        is_stray = ~is_missing[~in_booklet]  # an answer to an item outside the booklet
        if is_stray.any():
            on_answered += curves[~in_booklet].T @ is_stray.astype(float)
        return cls(on_answered, on_omitted)

    def steps(self, total: Float[np.ndarray, " block"], step: float) -> Int[np.ndarray, " block"]:
        """Return the points imputed for the omitted items, in whole steps above the fewest."""
        # Each total lies between two levels, and the omitted points as far between theirs.
        level = (self.on_answered[1:-1] < total).sum(axis=0, dtype=np.int8)
        person = np.arange(len(total))
        below = self.on_answered[level, person]
        rise = np.maximum(self.on_answered[level + 1, person] - below, _LEAST_RISE)
        fraction = np.clip((total - below) / rise, 0, 1)
        points = (1 - fraction) * self.on_omitted[level, person]
        points += fraction * self.on_omitted[level + 1, person]
        return np.rint(counting.rounded((points - self.on_omitted[0]) / step)).astype(np.int32)


class _Added(NamedTuple):
    """The points that omissions add to totals: the fewest possible, and steps above those.

    Attributes
    ----------
    people
        The positions in the sample of the people with omissions.
    omitted, fewest
        The number of items that each omitted, and the fewest points on those.
    steps
        The steps for the common score, and then for each item that is tested on another.
    """

    people: Int[np.ndarray, " block"]
    omitted: Int[np.ndarray, " block"]
    fewest: Float[np.ndarray, " block"]
    steps: Int[np.ndarray, "scores block"]


@dataclasses.dataclass(frozen=True)
class Completion:
    """Everyone's totals, with omissions counted as answers.

    Attributes
    ----------
    scored
        The items that form the score.
    studied_item_sign
        Each item's change to that score when it is tested: none (0), its answer added (1), or its
        answer taken out (-1).
    curves
        The item curves. With None nothing is completed.
    """

    items: list[Item]
    booklets: Labels | None
    scored: Bool[np.ndarray, " items"]
    studied_item_sign: Int[np.ndarray, " items"]
    curves: ItemCurves | None

    @property
    def has_omissions(self) -> bool:
        return self._added is not None

    def totals(self, item: int | None = None) -> Totals:
        """Return the totals on the scored items, completed for the score that tests ``item``.

        An answer that is added to the score tells of the person's level as the others do, and one
        that is taken out must not.
        """
        added = self._added
        if added is None or self.curves is None:
            return self._observed
        answered = np.array(self._observed.answered)
        steps = added.steps[0]
        is_completed = added.omitted > 0
        if item is not None and self.studied_item_sign[item]:
            steps = added.steps[np.count_nonzero(self.studied_item_sign[: item + 1])]
            # Whoever answered nothing but this item has no rest score to complete.
            answered_it = self.items[item].codes[added.people] != MISSING
            is_completed &= answered[added.people] + self.studied_item_sign[item] * answered_it > 0

        total = self._observed.total.copy()
        points = np.where(is_completed, added.fewest + self.curves.step * steps, 0)
        total[added.people] += points.astype(total.dtype)
        answered[added.people] += np.where(is_completed, added.omitted, 0).astype(answered.dtype)
        return Totals(total, answered)

    @functools.cached_property
    def _scored_items(self) -> list[Item]:
        return [item for item, is_scored in zip(self.items, self.scored) if is_scored]

    @functools.cached_property
    def _observed(self) -> Totals:
        return counting.totals(self._scored_items, len(self.items[0].codes))

    @functools.cached_property
    def _added(self) -> _Added | None:
        answered = self._observed.answered
        if self.curves is None or isinstance(answered, int):
            return None
        length = len(self._scored_items)
        blocks = _blocks((answered > 0) & (answered < length), self.booklets, self.curves, length)
        if not blocks:
            return None
        parts = in_parallel(self._complete_block, blocks)
        return _Added(*(np.concatenate(field, axis=-1) for field in zip(*parts)))

    def _complete_block(self, block: tuple[int, Int[np.ndarray, " block"]]) -> _Added:
        assert self.curves is not None
        booklet, people = block
        curves = self.curves.expected[booklet]
        in_booklet = self.curves.in_booklet[booklet, self.scored]
        is_missing = np.array([item.codes[people] for item in self._scored_items]) == MISSING
        expected = _Expected.of(is_missing, in_booklet, curves[self.scored])
        total = self._observed.total[people].astype(float)

        steps = [expected.steps(total, self.curves.step)]
        for item in np.flatnonzero(self.studied_item_sign):
            sign = self.studied_item_sign[item]
            codes = self.items[item].codes[people]
            item_points = np.append(self.items[item].points, 0)[codes]
            with_item = expected._replace(
                on_answered=expected.on_answered + sign * curves[item, :, None]
            )
            item_steps = with_item.steps(total + sign * item_points, self.curves.step)
            steps.append(np.where(codes == MISSING, steps[0], item_steps))
        omitted = is_missing[in_booklet].sum(axis=0, dtype=np.int16)
        return _Added(people, omitted, expected.on_omitted[0].copy(), np.array(steps))


def _blocks(
    chosen: Bool[np.ndarray, " people"], booklets: Labels | None, curves: ItemCurves, items: int
) -> list[tuple[int, Int[np.ndarray, " block"]]]:
    """Split the chosen people into small blocks of one booklet, with its index in the curves."""
    people = np.flatnonzero(chosen)
    by_booklet = [(0, people)]
    if booklets is not None:
        codes = booklets.codes[people]
        places = [curves.booklets.index(name) for name in booklets.names]
        by_booklet = [(place, people[codes == code]) for code, place in enumerate(places)]
    size = max(_BLOCK_ENTRIES // items, 1)
    return [
        (place, members[first : first + size])
        for place, members in by_booklet
        for first in range(0, len(members), size)
    ]
