"""What an audit found, arranged for its summary, its report, its workbook and its plots."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.methods.audit.verdicts import REVIEW, UNDECIDED, VERDICTS
from jaxdif.results.about import About
from jaxdif.stats import status

OK = "ok"
WARNING = "warning"
NOT_CHECKED = "not checked"

_LEAST_ALIKE = 3
"""The fewest focal groups that set the reference apart. Fewer may as well be the odd ones."""
_NEARLY_ALL = 0.75
"""The share of focal groups that must differ alike. Some have too few answers to show it."""
_OUTLYING_Z = 3
"""The distance from the other focal groups, in standard errors, that suggests a group's own DIF."""


class Check(NamedTuple):
    """One row of ``checks()``. A check of the test as a whole has no ``grouping``."""

    check: str
    grouping: Label
    status: str
    finding: str


class Comparison(NamedTuple):
    """One item in one focal group: the columns of ``tidy()`` that are shown, and its labels.

    Attributes
    ----------
    alike, among
        The number of focal groups that this comparison stands for, and the number that were
        tested, if the reference stands apart. Otherwise both are 0.
    """

    grouping: Label
    group: Label
    item: Label
    reference: Label
    verdict: str
    effect: float
    std_error: float
    ci_low: float
    ci_high: float
    crossing: float
    limit: float
    effect_class: str | None
    mh_class: str | None
    n: int
    n_needed: float
    status: str
    alike: int = 0
    among: int = 0

    @property
    def is_tested(self) -> bool:
        return self.status == status.OK

    @property
    def crosses(self) -> bool:
        """True if the crossing passes the limit, but not the effect, in which the gaps cancel."""
        return abs(self.effect) < self.limit <= self.crossing

    @property
    def size(self) -> float:
        """The DIF as a multiple of the limit, so that binary items and ratings rank together."""
        if not self.is_tested:
            return -1
        # Noise alone makes curves cross, so it counts only where the verdict rests on it.
        is_crossing = self.crosses and self.verdict == REVIEW
        return (self.crossing if is_crossing else abs(self.effect)) / self.limit


_SHOWN_COLUMNS = Comparison._fields[Comparison._fields.index("verdict") : -2]


@dataclasses.dataclass(frozen=True)
class Findings:
    """An audit's results. ``table`` goes by grouping, focal group and item, like ``groupings``."""

    about: About
    groupings: dict[Label, About]
    table: pd.DataFrame
    checks: list[Check]

    @functools.cached_property
    def comparisons(self) -> list[Comparison]:
        """The table's rows, with the user's labels, whatever its index made of them."""
        labels = [
            (grouping, group, item, about.groups[0])
            for grouping, about in self.groupings.items()
            for group in about.groups[1:]
            for item in about.items
        ]
        rows = zip(*(self.table[name].tolist() for name in _SHOWN_COLUMNS))
        return [Comparison._make((*key, *row, 0, 0)) for key, row in zip(labels, rows, strict=True)]

    @functools.cached_property
    def by_item(self) -> dict[Label, list[Comparison]]:
        """Each item's comparisons, with the items in the order of the test."""
        return grouped(self.comparisons, lambda row: row.item)

    @functools.cached_property
    def item_verdicts(self) -> dict[Label, str]:
        """The gravest verdict on each item, so it is negligible only if it is for every group."""
        return {
            item: min((comparison.verdict for comparison in comparisons), key=VERDICTS.index)
            for item, comparisons in self.by_item.items()
        }

    @property
    def has_one_focal_group(self) -> bool:
        return len(self.comparisons) == len(self.by_item)

    def items_with(self, verdict: str) -> list[Label]:
        return [item for item, gravest in self.item_verdicts.items() if gravest == verdict]

    def with_verdict(self, verdict: str) -> list[Comparison]:
        """Return the comparisons with this verdict: the largest first, the untested last."""
        return largest_first([row for row in self.comparisons if row.verdict == verdict])

    @functools.cached_property
    def to_review(self) -> list[Comparison]:
        """The comparisons to review, the largest first.

        Where the reference stands apart, one comparison stands for all that agree. Those concern
        the most people, and so come before the others.
        """
        rows = []
        for item in self.items_with(REVIEW):
            for grouping in self.groupings:
                in_grouping = [row for row in self.by_item[item] if row.grouping == grouping]
                rows += _to_review([row for row in in_grouping if row.is_tested])
        return sorted(largest_first(rows), key=lambda comparison: not comparison.alike)

    @functools.cached_property
    def too_few(self) -> list[Comparison]:
        """The undecided comparisons that more people would decide, the largest first."""
        return [row for row in self.with_verdict(UNDECIDED) if row.is_tested]

    @functools.cached_property
    def untested(self) -> dict[str, list[Comparison]]:
        """The comparisons without a test, by their status."""
        untested = [row for row in self.comparisons if not row.is_tested]
        return grouped(untested, lambda row: row.status)

    @property
    def warnings(self) -> list[Check]:
        return [check for check in self.checks if check.status == WARNING]

    @property
    def other_notes(self) -> list[str]:
        """The notes that no check repeats."""
        said = " ".join(check.finding for check in self.checks)
        return [note for note in self.about.notes if note not in said]


def grouped(
    comparisons: list[Comparison], key: Callable[[Comparison], Label]
) -> dict[Label, list[Comparison]]:
    """Return the comparisons by their key, in order of appearance."""
    by_key: dict[Label, list[Comparison]] = {}
    for row in comparisons:
        by_key.setdefault(key(row), []).append(row)
    return by_key


def largest_first(comparisons: list[Comparison]) -> list[Comparison]:
    return sorted(comparisons, key=lambda comparison: -comparison.size)


def _to_review(tested: list[Comparison]) -> list[Comparison]:
    """Return those to review among one item's comparisons in one grouping, merging any alike."""
    flagged = [row for row in tested if row.verdict == REVIEW]
    alike = _alike(tested) if flagged else []
    shared = largest_first([row for row in alike if row.verdict == REVIEW])
    if len(shared) < 2:
        return flagged
    typical = shared[len(shared) // 2]._replace(alike=len(alike), among=len(tested))
    return [typical, *(row for row in flagged if row not in shared)]


def _alike(tested: list[Comparison]) -> list[Comparison]:
    """Return the focal groups that differ from the reference alike, if nearly all do."""
    median = np.median([row.effect for row in tested])
    alike = []
    for row in tested:
        differs = row.ci_low > 0 if median > 0 else row.ci_high < 0
        is_typical = abs(row.effect - median) < max(row.limit, _OUTLYING_Z * row.std_error)
        if differs and is_typical and not row.crosses:
            alike.append(row)
    return alike if len(alike) >= max(_LEAST_ALIKE, _NEARLY_ALL * len(tested)) else []
