"""The result of a Monte Carlo study."""

import dataclasses
from typing import Any, NotRequired, Self, TypedDict

import numpy as np
import pandas as pd

from jaxdif.report import tables
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import Result

Shares = dict[str, tuple[float, float]]
"""For each measure, what one replication adds to its numerator and its denominator."""


class Score(TypedDict):
    """How one method did on one data set."""

    shares: dict[str, Shares]
    """By the name of a parameter; under the empty name are the rates of the decisions."""
    error: NotRequired[str]
    """What stopped the analysis, if anything did."""


Replication = dict[Any, Score]
"""Each method's score on one data set, by its label."""

_RATES = ("size", "power", "fdr", "fwer", "auc", "converged", "diverged", "failed", "warned")
_MEASURES = ("bias", "rmse", "coverage")


def _pooled(shares: list[dict[str, Any]], names: tuple[str, ...]) -> dict[str, float]:
    """Each rate over all replications, with the Monte Carlo error of a ratio: items of one data set are not
    independent.
    """
    row = {}
    for name in names:
        top, bottom = np.array([share.get(name, (0.0, 0.0)) for share in shares]).T
        total = bottom.sum() or np.nan
        rate = top.sum() / total
        error = np.sqrt(((top - rate * bottom) ** 2).sum() * len(top) / (len(top) - 1)) / total
        row[name], row[f"{name}_error"] = (
            (np.sqrt(rate), error / (2 * np.sqrt(rate) or 1)) if name == "rmse" else (rate, error)
        )
    return row


def _level(value: Any, levels: list[Any]) -> Any:
    """A condition's value as a label. Long ones are numbered."""
    return (
        value
        if not isinstance(value, list | dict)
        else str(value)
        if len(str(value)) <= 30
        else f"#{levels.index(value) + 1}"
    )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Result):
    """Rates by condition and method. Each has its Monte Carlo error in a column that ends in ``_error``."""

    _about: About
    _names: list[str]
    _rates: list[dict[str, Any]]
    _estimates: list[dict[str, Any]]

    @classmethod
    def of(
        cls,
        about: About,
        grid: list[dict[str, Any]],
        methods: list[str],
        records: list[list[dict[str, Any]]],
    ) -> Self:
        levels: dict[str, list[Any]] = {name: [] for condition in grid for name in condition}
        for condition in grid:
            for name, seen in levels.items():
                seen += [condition.get(name)] * (condition.get(name) not in seen)
        names = [name for name, seen in levels.items() if len(seen) > 1]
        rates, estimates, notes = [], [], []
        for condition, replications in zip(grid, records):
            for method in methods:
                labels = {name: _level(condition.get(name), levels[name]) for name in names} | {
                    "method": method
                }
                shares = [record[method]["shares"] for record in replications]
                rates.append(labels | _pooled([share[""] for share in shares], _RATES))
                for parameter in dict.fromkeys(name for share in shares for name in share if name):
                    own = [share.get(parameter, {}) for share in shares]
                    count = int(sum(share["bias"][1] for share in own if share))
                    estimates.append(
                        labels
                        | {"parameter": parameter}
                        | _pooled(own, _MEASURES)
                        | {"estimates": count}
                    )
                if errors := [
                    record[method]["error"] for record in replications if "error" in record[method]
                ]:
                    notes.append(
                        f"{len(errors)} analyses failed for {labels}, and count as flagging nothing. The "
                        f"first: {errors[0]}"
                    )
        return cls(dataclasses.replace(about, notes=notes), [*names, "method"], rates, estimates)

    def tidy(self) -> pd.DataFrame:
        """One row for each condition and method.

        ``size`` and ``power`` are the shares of fair and of DIF items that were flagged; ``fdr`` and ``fwer`` the false
        discovery and family-wise error rates; ``auc`` the chance that a DIF item outranks a fair one. ``converged``,
        ``diverged`` and ``failed`` split the items' fits, and ``warned`` is the share of analyses with a warning.
        """
        return pd.DataFrame(self._rates).set_index(self._names)

    def estimates(self) -> pd.DataFrame:
        """The ``bias``, ``rmse`` and 95% ``coverage`` of each kind of parameter, over the fits that converged.

        They exist for the latent methods, and for regressions on the simulated column ``theta``.
        """
        columns = [
            *self._names,
            "parameter",
            *(name + end for name in _MEASURES for end in ("", "_error")),
            "estimates",
        ]
        return pd.DataFrame(self._estimates, columns=columns).set_index([*self._names, "parameter"])

    def _page(self) -> text.Page:
        table = self.tidy()[
            [
                "size",
                "size_error",
                "power",
                "power_error",
                "fdr",
                "auc",
                "converged",
                "diverged",
                "failed",
            ]
        ]
        table = table.dropna(axis=1, how="all").rename(index=str)
        return text.Page(self._about.title, [], tables.as_columns(table), self._about.notes)
