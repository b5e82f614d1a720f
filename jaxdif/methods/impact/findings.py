"""What the DIF does to each focal group's scores, arranged for pages, workbooks and plots."""

import dataclasses
import functools

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdif.aliases import Label
from jaxdif.errors import InputError
from jaxdif.methods.impact.curves import ItemMask
from jaxdif.methods.impact.distributions import SumScores
from jaxdif.methods.impact.result import Impact, ImpactPart, ReportsImpact, ScoreImpact
from jaxdif.results.about import About
from jaxdif.results.base import Result, about_of
from jaxdif.stats.estimates import Interval

LEVEL = 0.95
SMALL_IN_SD = 0.1
"""Half of what Cohen (1988) calls a small difference. Pages say that it is a rule of thumb."""
_MOST_TOLD = 4
_TOLD_OF_MANY = 3
"""Of a grouping with more focal groups than the first, only so many are told in full."""
_CANCELLING = 0.5
"""Items cancel if those for the group give back this share of what those against it take."""
_NEARLY_ALL_ANSWERED = 0.85
_MOST_PEOPLE = 0.5
"""A result knows only who answered each item. With a lower mean share than the first, or with an
item that no more than the second answered, few if any took the whole test.
"""

SMALL = "small"
NOT_SMALL = "not small"
MAY_MATTER = "may matter"
TOO_WIDE = "too uncertain to say"
READINGS = (NOT_SMALL, MAY_MATTER, TOO_WIDE, SMALL)


@dataclasses.dataclass(frozen=True, eq=False)
class GroupImpact:
    """One focal group against its reference.

    Attributes
    ----------
    grouping
        The name of what divides the people.
    name, reference_name
        The two groups' names, as they read beside those of other groupings.
    focal
        Its place among the groups of ``about`` and ``model``.
    row
        Its row of ``impact()``.
    chosen
        Its flagged items, or in an audit those to review, among all of ``about``.
    remedies
        Its rows of ``remedies()`` for those. None if there are no such items, or no others.
    """

    grouping: Label
    name: str
    reference_name: str
    about: About
    model: Impact
    focal: int
    row: dict[str, float]
    chosen: ItemMask
    remedies: pd.DataFrame | None

    @property
    def group(self) -> Label:
        return self.about.groups[self.focal]

    @property
    def is_clear(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.row["ci_low"] > 0 or self.row["ci_high"] < 0

    @property
    def interval_in_sd(self) -> Interval:
        low, high = np.array([self.row["ci_low"], self.row["ci_high"]]) / self.row["score_sd"]
        return Interval(low, high)

    @property
    def reading(self) -> str:
        """Where the interval of the signed impact lies against the limit of a small one."""
        low, high = self.interval_in_sd
        if low > -SMALL_IN_SD and high < SMALL_IN_SD:
            return SMALL
        if high <= -SMALL_IN_SD or low >= SMALL_IN_SD:
            return NOT_SMALL
        return MAY_MATTER if self.is_clear else TOO_WIDE

    @property
    def varies(self) -> bool:
        """Whether gaps at different abilities cancel, so that the mean hides one that is there."""
        row = self.row
        hides_much = row["unsigned_low"] > abs(row["signed"])
        return hides_much and row["unsigned_in_sd"] >= SMALL_IN_SD / 2

    @functools.cached_property
    def shares(self) -> Float[np.ndarray, " all_items"]:
        """Each item's part of the signed impact, in points."""
        return self.model.item_sizes(self.focal).signed

    @property
    def items_by_share(self) -> Int[np.ndarray, " all_items"]:
        """The chosen ones and then the others, each with the largest share first."""
        return np.lexsort([-np.abs(self.shares), ~self.chosen])

    @property
    def lost_and_gained(self) -> tuple[float, float]:
        """The points that the chosen items take from the group, and those that they give it."""
        shares = self.shares[self.chosen]
        return float(-shares[shares < 0].sum()), float(shares[shares > 0].sum())

    @property
    def items_cancel(self) -> bool:
        less, more = sorted(self.lost_and_gained)
        return less > _CANCELLING * more

    @property
    def answered(self) -> Float[np.ndarray, " given"]:
        """The share of the group who answered each item of its test."""
        curves = self.model.curves
        return curves.exposure[self.focal, curves.given[self.focal]]

    @property
    def took_whole_test(self) -> bool:
        is_full = self.answered.mean() >= _NEARLY_ALL_ANSWERED
        return bool(is_full and self.answered.min() > _MOST_PEOPLE)

    @functools.cached_property
    def corrected_scores(self) -> dict[float, float]:
        """By sum score. It is empty if there is nothing to correct, or no table could be used."""
        if not self.chosen.any() or not self.took_whole_test:
            return {}
        try:
            table = SumScores(self.model.curves, self.focal).table(self.chosen[self.model.kept])
        except InputError:  # the items' points give too many sums to list
            return {}
        return dict(zip(table.sum_score.tolist(), table.corrected.tolist()))


def group_impacts(result: Result, passing: float | None = None) -> list[GroupImpact]:
    """Return all focal groups that have an impact. If none has, the InputError says why."""
    if not isinstance(result, ReportsImpact):
        raise InputError(
            f"{about_of(result).method} has no latent model, so it cannot tell the impact. Run "
            "irt_score or audit on the data."
        )
    parts = result._impact_parts()
    with_model = [part for part in parts if _has_model(part.result)]
    return [group for part in with_model or parts for group in _of_grouping(part, passing)]


def require(parts: list[Result]) -> None:
    """Refuse a pass mark, if no part of a result has an impact."""
    if any(has_any(part) for part in parts):
        return
    try:
        group_impacts(parts[0])
    except InputError as error:
        raise InputError(f"passing (--passing) needs the impact on scores. {error}") from None


def has_any(result: Result) -> bool:
    parts = result._impact_parts() if isinstance(result, ReportsImpact) else []
    return any(_has_model(part.result) for part in parts)


def _has_model(result: ScoreImpact) -> bool:
    try:
        result._impact_model()
    except InputError:  # it was saved without one, its fit failed, or it has no groups
        return False
    return True


def _of_grouping(part: ImpactPart, passing: float | None) -> list[GroupImpact]:
    grouping, names, result, chosen = part
    about = about_of(result)
    model = result._impact_model()
    rows = model.of_groups(about, passing, LEVEL).to_dict("records")
    # A group with no item left must not stand in the way of the others' remedies.
    has_items_left = (model.curves.given & ~chosen[:, model.kept]).any(axis=1)
    remedied = chosen & has_items_left[:, None]
    remedies = model.remedies(about, remedied).droplevel("group")
    each = len(remedies) // len(rows)

    found = []
    for focal, row in enumerate(rows, 1):
        own = remedies[(focal - 1) * each : focal * each] if remedied[focal].any() else None
        both = names[focal], names[0]
        found.append(GroupImpact(grouping, *both, about, model, focal, row, chosen[focal], own))
    return found


def worst_first(groups: list[GroupImpact]) -> list[GroupImpact]:
    """By the impact's size in SDs. Those that chance could explain come last."""

    def gravity(own: GroupImpact) -> tuple[bool, float]:
        size = own.row["unsigned_in_sd"] if own.varies else abs(own.row["signed_in_sd"])
        return own.is_clear or own.varies, size

    return sorted(groups, key=gravity, reverse=True)


def told_in_full(groups: list[GroupImpact]) -> list[GroupImpact]:
    """Of each grouping all its focal groups, or of many a few. The worst come first."""
    by_grouping: dict[Label, list[GroupImpact]] = {}
    for own in groups:
        by_grouping.setdefault(own.grouping, []).append(own)
    told = []
    for some in by_grouping.values():
        told += worst_first(some)[: _MOST_TOLD if len(some) <= _MOST_TOLD else _TOLD_OF_MANY]
    return told
