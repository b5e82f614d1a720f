"""A score that allows for which items a person answered.

Someone who omitted items gets the points that are expected on them at the level at which their
points on the answered items are expected. This is true-score equating (Lord, 1980, chapter 13) of
the items that they answered to the whole test. Under the Rasch model, people of equal completed
score then have nearly the same chance on an item, whichever items they omitted and however able
their group is.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Label
from jaxdif.data import counting
from jaxdif.data.counting import Totals
from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING, Labels
from jaxdif.runtime import threads

_BLOCK_ENTRIES = 1 << 17
"""The answers that are completed at once. Their tables stay in the processor's cache."""
_LEAST_SLOPE = 1e-12


class ItemCurves(NamedTuple):
    """Each item's expected points at a few levels of the score, in each booklet.

    Attributes
    ----------
    booklets
        Their names, or ``[None]``.
    in_booklet
        The items that each holds. No others count as omitted.
    expected
        These rise from each item's fewest points at the first level to its most at the last.
    step
        The distance between neighbouring scores. Completed scores are rounded to it, so that
        people with and without omissions share their strata.
    """

    booklets: list[Label]
    in_booklet: Bool[np.ndarray, "booklets items"]
    expected: Float[np.ndarray, "booklets items levels"]
    step: float


class _Located(NamedTuple):
    """Where some people's points lie on the curves, and what that gives for their omissions.

    Attributes
    ----------
    level, fraction
        The last level below their points, and how far they are on the way to the next.
    fill, fewest, most
        The points that are expected on the omitted items, and the bounds of those.
    answered_rise, omitted_rise
        How much the expected points on each kind of item rise from that level to the next.
    omitted
        The number of omitted items.
    """

    level: Int[np.ndarray, " some"]
    fraction: Float[np.ndarray, " some"]
    fill: Float[np.ndarray, " some"]
    fewest: Float[np.ndarray, " some"]
    most: Float[np.ndarray, " some"]
    answered_rise: Float[np.ndarray, " some"]
    omitted_rise: Float[np.ndarray, " some"]
    omitted: Int[np.ndarray, " some"]


def _locate(
    codes: Int[np.ndarray, "items some"],
    total: np.ndarray,
    in_booklet: Bool[np.ndarray, " items"],
    expected: Float[np.ndarray, "items levels"],
) -> _Located:
    # The tables are levels by people, so that every sum runs along whole rows.
    is_missing = codes == MISSING
    is_omitted = is_missing & in_booklet[:, None]
    on_omitted = expected.T @ is_omitted.astype(float)
    on_answered = expected[in_booklet].sum(axis=0)[:, None] - on_omitted
    is_stray = ~is_missing[~in_booklet]  # an answer to an item outside the booklet
    if is_stray.any():
        on_answered += expected[~in_booklet].T @ is_stray.astype(float)

    level = (on_answered[1:-1] < total).sum(axis=0, dtype=np.int8)
    below = level * np.intp(len(total)) + np.arange(len(total))  # as flat positions
    above = below + len(total)
    answered_below = on_answered.take(below)
    answered_rise = on_answered.take(above) - answered_below
    fraction = np.clip((total - answered_below) / np.maximum(answered_rise, _LEAST_SLOPE), 0, 1)
    omitted_below = on_omitted.take(below)
    omitted_rise = on_omitted.take(above) - omitted_below
    return _Located(
        level=level,
        fraction=fraction,
        fill=omitted_below + fraction * omitted_rise,
        fewest=on_omitted[0].copy(),
        most=on_omitted[-1].copy(),
        answered_rise=answered_rise,
        omitted_rise=omitted_rise,
        omitted=is_omitted.sum(axis=0, dtype=np.int16),
    )


@dataclasses.dataclass(frozen=True)
class Completion:
    """Everyone's totals on the scored items, with omissions counted as answers.

    Attributes
    ----------
    observed
        The totals of the answers alone.
    people, booklet, located
        Those who have omissions and answers, the place of their booklet among the ``curves``, and
        their place on those. Without such people, ``located`` is None.
    """

    items: list[Item]
    curves: ItemCurves | None
    observed: Totals
    people: Int[np.ndarray, " some"]
    booklet: Int[np.ndarray, " some"]
    located: _Located | None

    @classmethod
    def of(
        cls,
        items: list[Item],
        scored: Bool[np.ndarray, " items"],
        booklets: Labels | None,
        curves: ItemCurves | None,
    ) -> "Completion":
        scored_items = [item for item, is_scored in zip(items, scored) if is_scored]
        observed = counting.totals(scored_items, len(items[0].codes))
        nobody = np.zeros(0, int)
        if curves is None or isinstance(observed.answered, int):
            return cls(items, curves, observed, nobody, nobody, None)

        lacks_some = (observed.answered > 0) & (observed.answered < len(scored_items))
        blocks = _blocks(lacks_some, booklets, curves, len(scored_items))
        if not blocks:
            return cls(items, curves, observed, nobody, nobody, None)

        def locate(block: tuple[int, np.ndarray]) -> _Located:
            booklet, people = block
            codes = np.array([item.codes[people] for item in scored_items])
            expected = curves.expected[booklet, scored]
            return _locate(
                codes,
                observed.total[people].astype(float),
                curves.in_booklet[booklet, scored],
                expected,
            )

        parts = threads.in_parallel(locate, blocks)
        located = _Located(*(np.concatenate(field) for field in zip(*parts)))
        people = np.concatenate([members for _, members in blocks])
        booklet = np.concatenate([np.full(len(members), place) for place, members in blocks])
        return cls(items, curves, observed, people, booklet, located)

    def totals(self) -> Totals:
        """For the items that are tested on the scored items as they are."""
        if self.located is None:
            return self.observed
        return self._completed(self.located.fill, self.located.omitted)

    def totals_for(self, item: int, own_part: int) -> Totals:
        """For an item whose own points are then added to (1) or taken from (-1) the total.

        Its answer must move the expected points as any answer in the score does, and not at all if
        it is taken out. That is one Newton step from the level that the scored items give.
        """
        located = self.located
        if located is None or self.curves is None or own_part == 0:
            return self.totals()
        curve = self.curves.expected[:, item]
        below = curve[self.booklet, located.level]
        rise = curve[self.booklet, located.level + 1] - below
        answers = self.items[item]
        codes = answers.codes[self.people]
        surprise = np.append(answers.points, 0)[codes] - (below + located.fraction * rise)

        slope = np.maximum(located.answered_rise + own_part * rise, _LEAST_SLOPE)
        shift = np.where(codes == MISSING, 0, own_part * surprise * located.omitted_rise / slope)
        fill = np.clip(located.fill + shift, located.fewest, located.most)
        # Whoever answered nothing but this item has no rest score to complete.
        others = np.asarray(self.observed.answered)[self.people] + own_part * (codes != MISSING)
        return self._completed(fill, np.where(others > 0, located.omitted, 0))

    def _completed(self, fill: np.ndarray, omitted: Int[np.ndarray, " some"]) -> Totals:
        assert self.located is not None and self.curves is not None
        fewest = self.located.fewest
        step = self.curves.step
        rounded = fewest + step * np.rint(counting.rounded((fill - fewest) / step))
        added = np.where(omitted > 0, rounded, 0)

        total = self.observed.total.copy()
        total[self.people] += added if total.dtype.kind == "f" else added.astype(total.dtype)
        answered = np.array(self.observed.answered)
        answered[self.people] += omitted.astype(answered.dtype)
        return Totals(total, answered)


def _blocks(
    chosen: Bool[np.ndarray, " people"], booklets: Labels | None, curves: ItemCurves, items: int
) -> list[tuple[int, Int[np.ndarray, " some"]]]:
    """The chosen people in small blocks of one booklet each, with its place among the curves."""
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
