"""The result of a Monte Carlo study, with its saved form and its plot."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NotRequired, Self, TypedDict

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.errors import InputError
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import Result
from jaxdif.results.records.format2 import Record, Table
from jaxdif.results.records.parts import read_about
from jaxdif.results.report import style
from jaxdif.results.report.style import PLAIN

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Shares = dict[str, tuple[float, float]]
"""The numerator and the denominator that one replication adds to each measure."""

DECISIONS = ""
"""The name under which a `Performance` keeps the rates of the decisions. It is no parameter's."""


class Performance(TypedDict):
    """One method's performance on one data set.

    ``shares`` has an entry for `DECISIONS` and one for each kind of parameter. ``error`` is the
    message of what stopped the analysis, if anything did.
    """

    shares: dict[str, Shares]
    error: NotRequired[str]


Replication = dict[Label, Performance]
"""Each method's performance on one data set, by its label."""
Condition = dict[str, Label]
"""The user's arguments for the generator of the data."""
Row = dict[str, Label]
"""A row of a table: the user's labels of its condition and method, and then numbers."""

_RATES = ("size", "power", "fdr", "fwer", "auc", "converged", "diverged", "failed", "warned")
_MEASURES = ("bias", "rmse", "coverage")
_SUMMARY = (
    *("size", "size_error", "power", "power_error"),
    *("fdr", "auc", "converged", "diverged", "failed"),
)
_LONGEST_LABEL = 30


class _NoReference(InputError, AttributeError):
    """The error of asking a study for its reference group."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Result):
    """A study's rates by condition and method. ``*_error`` columns are Monte Carlo errors."""

    _about: About
    _names: list[str]
    _rates: list[Row]
    _estimates: list[Row]

    @classmethod
    def of(
        cls,
        about: About,
        grid: list[Condition],
        methods: list[Label],
        records: list[list[Replication]],
    ) -> Self:
        """Pool the ``records``, which hold the replications of each condition of the ``grid``."""
        levels = _varying_levels(grid)
        rates = []
        estimates = []
        notes = []
        for condition, replications in zip(grid, records):
            for method in methods:
                labels = {name: _label(condition.get(name), levels[name]) for name in levels}
                labels["method"] = method
                outcomes = [replication[method] for replication in replications]
                rates.append(labels | _pooled([o["shares"][DECISIONS] for o in outcomes], _RATES))
                estimates += [labels | row for row in _parameter_rows(outcomes)]
                errors = [outcome["error"] for outcome in outcomes if "error" in outcome]
                if errors:
                    notes.append(
                        f"{len(errors)} analyses failed for {labels}, and count as flagging "
                        f"nothing. The first: {errors[0]}"
                    )
        return cls(dataclasses.replace(about, notes=notes), [*levels, "method"], rates, estimates)

    @property
    def reference(self) -> Label:
        """A study has no reference group. This raises `AttributeError`, so ``hasattr`` says no."""
        raise _NoReference(
            "A study has no reference group of its own, since it pools many data sets. In each of "
            "those that simulate makes, the reference is group 0."
        )

    def tidy(self) -> pd.DataFrame:
        """Return the rates, with a row for each condition and method.

        ``size`` and ``power`` are the shares of fair and of DIF items that were flagged; ``fdr``
        and ``fwer`` the false discovery and family-wise error rates; ``auc`` the chance that a DIF
        item outranks a fair one. ``converged``, ``diverged`` and ``failed`` split the items' fits,
        and ``warned`` is the share of analyses with a warning.
        """
        return pd.DataFrame(self._rates).set_index(self._names)

    def estimates(self) -> pd.DataFrame:
        """Return the ``bias``, ``rmse`` and 95% ``coverage`` of each kind of parameter.

        They are over the fits that converged. They exist for the latent methods, and for
        regressions on the simulated column ``theta``.
        """
        index = [*self._names, "parameter"]
        measures = [name + ending for name in _MEASURES for ending in ("", "_error")]
        table = pd.DataFrame(self._estimates, columns=[*index, *measures, "estimates"])
        return table.set_index(index)

    def _page(self) -> text.Page:
        table = self.tidy()[list(_SUMMARY)].dropna(axis=1, how="all").rename(index=str)
        return text.Page(self._about.title, [], text.as_columns(table), self._about.notes)


def _varying_levels(grid: list[Condition]) -> dict[str, list[Label]]:
    """Return the distinct values of each argument that is not the same in all conditions."""
    levels: dict[str, list[Label]] = {name: [] for condition in grid for name in condition}
    for name, seen in levels.items():
        for condition in grid:
            if condition.get(name) not in seen:
                seen.append(condition.get(name))
    return {name: seen for name, seen in levels.items() if len(seen) > 1}


def _label(value: Label, levels: list[Label]) -> Label:
    """Make a label of a condition's value. A list or dict becomes text, or if long a number."""
    if not isinstance(value, list | dict):
        return value
    if len(str(value)) <= _LONGEST_LABEL:
        return str(value)
    return f"#{levels.index(value) + 1}"


def _pooled(replications: list[Shares], measures: tuple[str, ...]) -> Row:
    """Pool each measure over all replications, with its Monte Carlo error.

    The error is that of a ratio of sums over the data sets, since the items of one data set are
    not independent.
    """
    row = {}
    count = len(replications)
    for name in measures:
        tops, bottoms = np.array([shares.get(name, (0.0, 0.0)) for shares in replications]).T
        total = bottoms.sum() or np.nan
        rate = tops.sum() / total
        error = np.sqrt(((tops - rate * bottoms) ** 2).sum() * count / (count - 1)) / total
        if name == "rmse":  # its shares are of the squared error, so by the delta method
            rate = np.sqrt(rate)
            error /= 2 * rate or 1
        row[name] = rate
        row[f"{name}_error"] = error
    return row


def _parameter_rows(outcomes: list[Performance]) -> list[Row]:
    """Return a row for each kind of parameter that some replication estimated."""
    parameters = dict.fromkeys(name for outcome in outcomes for name in outcome["shares"])
    rows = []
    for parameter in parameters:
        if parameter == DECISIONS:
            continue
        replications = [outcome["shares"].get(parameter, {}) for outcome in outcomes]
        count = int(sum(shares["bias"][1] for shares in replications if shares))
        pooled = _pooled(replications, _MEASURES)
        rows.append({"parameter": parameter, **pooled, "estimates": count})
    return rows


def _as_table(rows: list[Row]) -> Table:
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}


def _as_rows(columns: dict[str, list[Label]]) -> list[Row]:
    return [dict(zip(columns, values)) for values in zip(*columns.values())]


def write_study(result: StudyResult) -> Record:
    tables = {"rates": _as_table(result._rates), "estimates": _as_table(result._estimates)}
    return Record("study", values={"index": result._names}, tables=tables)


def read_study(record: Record) -> StudyResult:
    rates = _as_rows(record.lists("rates"))
    estimates = _as_rows(record.lists("estimates"))
    return StudyResult(read_about(record), record.values["index"], rates, estimates)


def plot_rates(figure: Figure, result: StudyResult) -> None:
    """Plot a study's Type I error rate and power, with two Monte Carlo errors each way."""
    table = result.tidy()
    conditions = [", ".join(map(str, levels)) for levels in table.index.to_frame().to_numpy()]
    shown = ("size", "power")
    panels = style.panels(figure, len(shown), size=(4.6, 1.2 + 0.25 * len(table)))
    for axes, rate in zip(panels, shown):
        margin = 2 * table[f"{rate}_error"]
        axes.errorbar(table[rate], range(len(table)), xerr=margin, fmt="o", color=PLAIN)
        style.name_rows(axes, conditions)
        axes.set(xlabel=rate)
