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
"""With fewer focal groups, it is as likely that they are the odd ones as that the reference is."""
_NEARLY_ALL = 0.75
"""Of the focal groups. Some have too few answers to show a difference that they share."""
_OWN_DIF = 3
"""A group so many standard errors from the other focal groups may have DIF of its own."""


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
        If the reference stands apart, this comparison speaks for so many focal groups, among so
        many that were tested. Otherwise both are 0.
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
        """Whether the gaps pass the limit only if they are not left to cancel each other."""
        return abs(self.effect) < self.limit <= self.crossing

    @property
    def size(self) -> float:
        """In limits of class A, so that binary items and ratings can be ranked together."""
        if not self.is_tested:
            return -1
        # Noise alone makes curves cross, so it counts only where the verdict rests on it.
        is_crossing = self.crosses and self.verdict == REVIEW
        return (self.crossing if is_crossing else abs(self.effect)) / self.limit


_SHOWN_COLUMNS = Comparison._fields[Comparison._fields.index("verdict") : -2]


@dataclasses.dataclass(frozen=True)
class Findings:
    """The rows of ``table`` go by grouping, focal group and item, as in ``groupings``."""

    about: About
    groupings: dict[Label, About]
    table: pd.DataFrame
    checks: list[Check]

    @functools.cached_property
    def comparisons(self) -> list[Comparison]:
        """In the table's order. The labels are the user's own, whatever its index made of them."""
        labels = [
            (grouping, group, item, own.groups[0])
            for grouping, own in self.groupings.items()
            for group in own.groups[1:]
            for item in own.items
        ]
        rows = zip(*(self.table[name].tolist() for name in _SHOWN_COLUMNS))
        return [Comparison._make((*own, *row, 0, 0)) for own, row in zip(labels, rows, strict=True)]

    @functools.cached_property
    def by_item(self) -> dict[Label, list[Comparison]]:
        """In the order of the test."""
        return grouped(self.comparisons, lambda row: row.item)

    @functools.cached_property
    def item_verdicts(self) -> dict[Label, str]:
        """The gravest verdict on each item, so it is negligible only if it is for every group."""
        return {
            item: min((comparison.verdict for comparison in own), key=VERDICTS.index)
            for item, own in self.by_item.items()
        }

    @property
    def has_one_focal_group(self) -> bool:
        return len(self.comparisons) == len(self.by_item)

    def items_with(self, verdict: str) -> list[Label]:
        return [item for item, own in self.item_verdicts.items() if own == verdict]

    def with_verdict(self, verdict: str) -> list[Comparison]:
        """The largest first, and those without a test last."""
        return largest_first([own for own in self.comparisons if own.verdict == verdict])

    @functools.cached_property
    def to_review(self) -> list[Comparison]:
        """The largest first.

        Where the reference stands apart, one comparison stands for all that agree. Those concern
        the most people, and so come before the others.
        """
        found = []
        for item in self.items_with(REVIEW):
            for grouping in self.groupings:
                tested = [c for c in self.by_item[item] if c.grouping == grouping and c.is_tested]
                found += _to_review(tested)
        return sorted(largest_first(found), key=lambda comparison: not comparison.alike)

    @functools.cached_property
    def too_few(self) -> list[Comparison]:
        """The undecided comparisons that more people would decide, the largest first."""
        return [own for own in self.with_verdict(UNDECIDED) if own.is_tested]

    @functools.cached_property
    def untested(self) -> dict[str, list[Comparison]]:
        """By status."""
        untested = [row for row in self.comparisons if not row.is_tested]
        return grouped(untested, lambda row: row.status)

    @property
    def warnings(self) -> list[Check]:
        return [check for check in self.checks if check.status == WARNING]

    @property
    def other_notes(self) -> list[str]:
        """Those that no check repeats."""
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
    """Of one item's comparisons in one grouping."""
    flagged = [own for own in tested if own.verdict == REVIEW]
    alike = _alike(tested) if flagged else []
    shared = largest_first([own for own in alike if own.verdict == REVIEW])
    if len(shared) < 2:
        return flagged
    typical = shared[len(shared) // 2]._replace(alike=len(alike), among=len(tested))
    return [typical, *(own for own in flagged if own not in shared)]


def _alike(tested: list[Comparison]) -> list[Comparison]:
    """The focal groups that differ from the reference alike, if nearly all do."""
    usual = np.median([own.effect for own in tested])
    alike = []
    for own in tested:
        differs = own.ci_low > 0 if usual > 0 else own.ci_high < 0
        is_usual = abs(own.effect - usual) < max(own.limit, _OWN_DIF * own.std_error)
        if differs and is_usual and not own.crosses:
            alike.append(own)
    return alike if len(alike) >= max(_LEAST_ALIKE, _NEARLY_ALL * len(tested)) else []
