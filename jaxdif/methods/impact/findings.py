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
"""The number of focal groups shown in full, in a grouping that has more than `_MOST_TOLD`."""
_CANCELLING = 0.5
"""Items cancel if those for the group give back this share of what those against it take."""
_NEARLY_ALL_ANSWERED = 0.85
_MOST_PEOPLE = 0.5
"""Limits on the mean and on the least share who answered an item, which is all that a result knows.
Short of either, few people if any took the whole test.
"""

SMALL = "small"
NOT_SMALL = "not small"
MAY_MATTER = "may matter"
TOO_WIDE = "too uncertain to say"
READINGS = (NOT_SMALL, MAY_MATTER, TOO_WIDE, SMALL)


@dataclasses.dataclass(frozen=True, eq=False)
class GroupImpact:
    """The impact on one focal group, against its reference.

    Attributes
    ----------
    grouping, name, reference_name
        The grouping's name, and the two groups' names as they read beside other groupings.
    focal, row
        The group's place in ``about`` and ``model``, and its row of ``impact()``.
    chosen
        The group's flagged items, or in an audit those to review, among all items of ``about``.
    remedies
        The group's rows of ``remedies()``. It is None if no item is chosen, or all are.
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
        """True if the interval of the signed impact leaves out zero."""
        return self.row["ci_low"] > 0 or self.row["ci_high"] < 0

    @property
    def interval_in_sd(self) -> Interval:
        low, high = np.array([self.row["ci_low"], self.row["ci_high"]]) / self.row["score_sd"]
        return Interval(low, high)

    @property
    def reading(self) -> str:
        """The verdict: where the signed impact's interval lies against the limit of a small one."""
        low, high = self.interval_in_sd
        if low > -SMALL_IN_SD and high < SMALL_IN_SD:
            return SMALL
        if high <= -SMALL_IN_SD or low >= SMALL_IN_SD:
            return NOT_SMALL
        return MAY_MATTER if self.is_clear else TOO_WIDE

    @property
    def varies(self) -> bool:
        """True if gaps at different abilities cancel, so that the mean hides a real gap."""
        row = self.row
        hides_much = row["unsigned_low"] > abs(row["signed"])
        return hides_much and row["unsigned_in_sd"] >= SMALL_IN_SD / 2

    @functools.cached_property
    def shares(self) -> Float[np.ndarray, " all_items"]:
        """Each item's part of the signed impact, in points."""
        return self.model.item_sizes(self.focal).signed

    @property
    def items_by_share(self) -> Int[np.ndarray, " all_items"]:
        """The chosen items and then the others, each with the largest share first."""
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
        """The corrected score for each sum score. It is empty if no correction applies."""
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
    return [group for part in with_model or parts for group in _grouping_impacts(part, passing)]


def require_impact(parts: list[Result]) -> None:
    """Refuse a pass mark if no part of a result has an impact."""
    if any(has_impact(part) for part in parts):
        return
    try:
        group_impacts(parts[0])
    except InputError as error:
        raise InputError(f"passing (--passing) needs the impact on scores. {error}") from None


def has_impact(result: Result) -> bool:
    """Return whether any grouping of the result has an impact."""
    parts = result._impact_parts() if isinstance(result, ReportsImpact) else []
    return any(_has_model(part.result) for part in parts)


def _has_model(result: ScoreImpact) -> bool:
    try:
        result._impact_model()
    except InputError:  # it was saved without one, its fit failed, or it has no groups
        return False
    return True


def _grouping_impacts(part: ImpactPart, passing: float | None) -> list[GroupImpact]:
    grouping, names, result, chosen = part
    about = about_of(result)
    model = result._impact_model()
    rows = model.of_groups(about, passing, LEVEL).to_dict("records")
    # A group with no item left must not stand in the way of the others' remedies.
    has_items_left = (model.curves.given & ~chosen[:, model.kept]).any(axis=1)
    remedied = chosen & has_items_left[:, None]
    remedies = model.remedies(about, remedied).droplevel("group")
    each = len(remedies) // len(rows)

    groups = []
    for focal, row in enumerate(rows, 1):
        group_remedies = (
            remedies[(focal - 1) * each : focal * each] if remedied[focal].any() else None
        )
        pair = names[focal], names[0]
        groups.append(
            GroupImpact(grouping, *pair, about, model, focal, row, chosen[focal], group_remedies)
        )
    return groups


def worst_first(groups: list[GroupImpact]) -> list[GroupImpact]:
    """Sort the groups by the impact's size in SDs. Those that chance could explain come last."""

    def gravity(group: GroupImpact) -> tuple[bool, float]:
        size = group.row["unsigned_in_sd"] if group.varies else abs(group.row["signed_in_sd"])
        return group.is_clear or group.varies, size

    return sorted(groups, key=gravity, reverse=True)


def told_in_full(groups: list[GroupImpact]) -> list[GroupImpact]:
    """Return each grouping's focal groups, or a few if it has many. The worst come first."""
    by_grouping: dict[Label, list[GroupImpact]] = {}
    for group in groups:
        by_grouping.setdefault(group.grouping, []).append(group)
    told = []
    for focal_groups in by_grouping.values():
        told += worst_first(focal_groups)[
            : _MOST_TOLD if len(focal_groups) <= _MOST_TOLD else _TOLD_OF_MANY
        ]
    return told
