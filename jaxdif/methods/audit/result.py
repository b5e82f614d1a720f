"""The result of an audit."""

import dataclasses
import functools
import graphlib
import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxdif.aliases import Label, Names
from jaxdif.data.labels import position
from jaxdif.errors import InputError, listing
from jaxdif.methods.audit.findings import Check, Findings
from jaxdif.methods.audit.summary import focal_name, summary_page
from jaxdif.methods.audit.verdicts import REVIEW
from jaxdif.methods.impact.result import (
    Chosen,
    ImpactPart,
    ReportsImpact,
    chosen_items,
    impact_model,
)
from jaxdif.methods.latent.result import LatentResult, read_latent
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import Result, about_of
from jaxdif.results.records.format2 import Record
from jaxdif.results.records.parts import read_about

_LABELS = ["grouping", "group", "item"]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class AuditResult(Result, ReportsImpact):
    """The result of `audit`. Print it for the verdicts; `tidy` has the numbers."""

    _about: About  # its groups are those of the first grouping
    _table: pd.DataFrame  # by grouping, then focal group, then item, in the order of `_results`
    _checks: list[Check]
    _results: dict[Label, LatentResult]  # each grouping's score tests, for its curves and traits

    _chosen_are = "to review"
    _full_tables_are_in = "The audit's Excel workbook"

    def tidy(self) -> pd.DataFrame:
        """Return a row for each grouping, focal group and item, with its ``verdict``."""
        # The rows move only if two groupings have the same labels in different orders.
        return self._table.iloc[np.lexsort(self._table.index.codes[::-1])].copy()

    def checks(self) -> pd.DataFrame:
        """Return each ``check`` of the data, with ``grouping``, ``status`` and ``finding``."""
        return pd.DataFrame(self._checks, dtype=object)

    def impact(self, passing: float | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return `LatentResult.impact`, with a row for each grouping and focal group."""
        return self._by_grouping(lambda _, result: result.impact(passing, level=level))

    def item_impact(self) -> pd.DataFrame:
        """Return `LatentResult.item_impact`, with the rows of `tidy`."""
        by_group = self._by_grouping(lambda _, result: result.item_impact().swaplevel())
        return by_group.reindex(self.tidy().index)

    def remedies(self, items: Names = None) -> pd.DataFrame:
        """Return `LatentResult.remedies` by grouping, by default for a group's items to review."""

        def table(name: Label, result: LatentResult) -> pd.DataFrame:
            return impact_model(result).remedies(about_of(result), self._chosen(name, items))

        return self._by_grouping(table)

    def scores(self, items: Names = None, *, grouping: Label = None) -> pd.DataFrame:
        """Return one grouping's `LatentResult.scores`, by default for a group's items to review."""
        name = self._one_grouping(grouping)
        return impact_model(self._results[name]).scores(self._chosen(name, items))

    def score_table(self, items: Names = None) -> pd.DataFrame:
        """Return `LatentResult.score_table` by grouping, with the items that `scores` takes."""

        def table(name: Label, result: LatentResult) -> pd.DataFrame:
            return impact_model(result).score_table(about_of(result), self._chosen(name, items))

        return self._by_grouping(table)

    def _by_grouping(self, table: Callable[[Label, LatentResult], pd.DataFrame]) -> pd.DataFrame:
        return self._stacked({name: table(name, result) for name, result in self._results.items()})

    def _chosen(self, grouping: Label, items: Names) -> Chosen:
        result = self._results[grouping]
        verdicts = self._table["verdict"].xs(grouping, level="grouping").to_numpy()
        to_review = (verdicts == REVIEW).reshape(-1, len(about_of(result).items))
        return chosen_items(result, items, to_review.T)

    def _impact_parts(self) -> list[ImpactPart]:
        parts = []
        for grouping, result in self._results.items():
            names = [focal_name(self._findings, grouping, group) for group in result.groups]
            parts.append(ImpactPart(grouping, names, result, self._chosen(grouping, None)))
        return parts

    def _one_grouping(self, grouping: Label) -> Label:
        names = list(self._results)
        if grouping is not None:
            return names[position("grouping", grouping, names)]
        if len(names) > 1:
            raise InputError(
                f"Scores are corrected for one grouping at a time. Choose one of {listing(names)} "
                "with grouping."
            )
        return names[0]

    @classmethod
    def _stacked(cls, tables: Mapping[Label, pd.DataFrame]) -> pd.DataFrame:
        """Stack the groupings' tables, and keep their labels even if numbers mix with words."""
        first = next(iter(tables.values())).index
        rows = [
            (name, *row) if first.nlevels > 1 else (name, row)
            for name, table in tables.items()
            for row in table.index
        ]
        index = index_of(rows, ["grouping", *first.names])
        return pd.concat(tables.values(), ignore_index=True).set_axis(index)

    @property
    def flagged(self) -> list[Label]:
        """The items to review, for any group."""
        return self._findings.items_with(REVIEW)

    @property
    def reference(self) -> Label:
        """The reference group's label. With several groupings, a dict of them by grouping."""
        return _one_or_all({name: result.reference for name, result in self._results.items()})

    @property
    def groups(self) -> dict[Label, Label]:
        """The size of each group, the reference first. With several groupings, a dict of these."""
        return _one_or_all({name: result.groups for name, result in self._results.items()})

    @property
    def n_dropped(self) -> int:
        """The most rows of the input that any grouping could not use. `checks` says why."""
        return max(result.n_dropped for result in self._results.values())

    @functools.cached_property
    def _findings(self) -> Findings:
        groupings = {name: about_of(result) for name, result in self._results.items()}
        return Findings(self._about, groupings, self._table, self._checks)

    def _page(self) -> text.Page:
        return summary_page(self._findings)


def _one_or_all(by_grouping: dict[Label, Label]) -> Label:
    return by_grouping if len(by_grouping) > 1 else next(iter(by_grouping.values()))


def index_of(rows: Sequence[tuple[Label, ...]], names: list[str]) -> pd.MultiIndex:
    """Return an index whose levels are in the rows' order, so that pandas need not sort it."""
    columns = [pd.Index(labels, object, tupleize_cols=False) for labels in zip(*rows)]
    levels = [_level(column, within=columns[0]) for column in columns]
    codes = [level.get_indexer(column) for level, column in zip(levels, columns)]
    typed = [_typed(level, column) for level, column in zip(levels, columns)]
    return pd.MultiIndex(typed, codes, names=names)


def _level(labels: pd.Index, within: pd.Index) -> pd.Index:
    """Return the distinct labels, in an order that suits every grouping if there is one."""
    by_grouping: dict[Label, dict[Label, None]] = {}
    for grouping, label in zip(within, labels):
        by_grouping.setdefault(grouping, {})[label] = None
    distinct = [label for ordered in by_grouping.values() for label in ordered]

    sorter = graphlib.TopologicalSorter({label: [] for label in distinct})
    for ordered in by_grouping.values():
        for earlier, later in itertools.pairwise(ordered):
            sorter.add(later, earlier)
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError:
        order = list(dict.fromkeys(distinct))

    # To pandas True is 1, and a level cannot hold both. Either finds the rows, and 1 is shown.
    numbers = {label: label for label in distinct if not isinstance(label, bool)}
    return pd.Index([numbers.get(label, label) for label in order], object, tupleize_cols=False)


def _typed(level: pd.Index, labels: pd.Index) -> pd.Index:
    """Give a level pandas' own dtype, unless that changes a label, as 1 beside 2.5 becomes 1.0."""
    return level.infer_objects() if len({type(label) for label in labels}) == 1 else level


def write_audit(result: AuditResult, write_part: Callable[[Result], Record]) -> Record:
    """Return the audit's record, whose parts are the score tests of its groupings."""
    rows = result._findings.comparisons  # the names in quotes below are in users' files
    verdicts = {
        "grouping": [row.grouping for row in rows],
        "group": [row.group for row in rows],
        "item": [row.item for row in rows],
        **{name: column.to_numpy() for name, column in result._table.items()},
    }
    checks = {
        "check": [check.check for check in result._checks],
        "grouping": [check.grouping for check in result._checks],
        "status": [check.status for check in result._checks],
        "finding": [check.finding for check in result._checks],
    }
    return Record(
        "audit",
        values={"groupings": list(result._results)},
        tables={"verdicts": verdicts, "checks": checks},
        parts=[write_part(part) for part in result._results.values()],
    )


def read_audit(record: Record) -> AuditResult:
    parts = [read_latent(part) for part in record.parts if part]
    columns = record.columns("verdicts")
    labels = zip(*(columns.pop(name).tolist() for name in _LABELS))
    table = pd.DataFrame(columns, index_of(list(labels), _LABELS))
    saved = record.lists("checks")
    checks = zip(saved["check"], saved["grouping"], saved["status"], saved["finding"])
    results = dict(zip(record.values["groupings"], parts, strict=True))
    return AuditResult(read_about(record), table, [Check(*row) for row in checks], results)


def groupings_of(result: AuditResult) -> list[Label]:
    """Return the names of an audit's groupings."""
    return list(result._results)
