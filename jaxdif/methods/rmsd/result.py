"""The result of `rmsd`: how well each item fits its common curve in each group."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxdif.methods.latent.result import LatentResult, read_latent, write_latent
from jaxdif.methods.rmsd import statistics
from jaxdif.methods.rmsd.statistics import GapCovariance
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.records.format2 import Record
from jaxdif.results.summary import group_facts
from jaxdif.stats import status
from jaxdif.stats.estimates import Interval, normal_interval

ByCell = Float[np.ndarray, "items groups"]

_MOST_CELLS_SHOWN = 30
_MOST_ITEMS_A_GROUP = 6
"""Limits that keep a summary about a page long, however many cells there are."""
SHOWN_LEVEL = 0.95
_MEANING_OF_A_CELL = {
    status.NOT_GIVEN: "The group has no answers to the item.",
    status.SMALL_GROUP: "The group has fewer than 10 answers to the item.",
    status.NO_OVERLAP: "No other group has the item, or it is this group's only common one.",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class CellFits:
    """The fit of each *cell*, an item in a group. The figures are NaN with too few answers.

    ``freed`` marks the cells with parameters of their own.
    """

    cutoff: Float[np.ndarray, " items"]
    rmsd: ByCell
    md: ByCell
    noise: GapCovariance
    p_value: ByCell
    p_adjusted: ByCell
    flagged: Bool[np.ndarray, "items groups"]
    freed: Bool[np.ndarray, "items groups"]
    n: Int[np.ndarray, "items groups"]
    status: Shaped[np.ndarray, "items groups"]

    @property
    def corrected(self) -> ByCell:
        return statistics.corrected(self.rmsd**2, self.noise.bias)

    def interval(self, level: float) -> Interval:
        low, high = statistics.interval(self.rmsd**2, self.noise, level)
        return Interval(np.where(np.isnan(self.rmsd), np.nan, low), high)

    @property
    def classes(self) -> Shaped[np.ndarray, "items groups"]:
        """The effect classes. As with ETS's, B is flagged, and C is also clearly past the limit."""
        is_beyond = self.interval(SHOWN_LEVEL).low > self.cutoff[:, None]
        letters = np.where(self.flagged, np.where(is_beyond, "C", "B"), "A").astype(object)
        letters[np.isnan(self.p_value)] = None
        return letters

    def table(self, about: About, level: float) -> pd.DataFrame:
        std_error = np.sqrt(self.noise.md_variance)
        md_interval = normal_interval(self.md, std_error, level)
        rmsd_interval = self.interval(level)
        columns = {
            "rmsd": self.rmsd,
            "rmsd_corrected": self.corrected,
            "rmsd_low": rmsd_interval.low,
            "rmsd_high": rmsd_interval.high,
            "cutoff": self.cutoff.repeat(len(about.groups)),
            "md": self.md,
            "effect": self.md,
            "std_error": std_error,
            "ci_low": md_interval.low,
            "ci_high": md_interval.high,
            "p_value": self.p_value,
            "p_adjusted": self.p_adjusted,
            "dif": self.flagged,
            "effect_class": self.classes,
            "own_parameters": self.freed,
            "n": self.n,
            "status": self.status,
        }
        items = pd.Index(about.items, name="item", tupleize_cols=False)
        groups = pd.Index(about.groups, name="group", tupleize_cols=False)
        index = pd.MultiIndex.from_product([items, groups])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RMSDResult(LatentResult):
    """The result of `rmsd`. `contrasts` returns its cells, and `trait` the groups' means."""

    _cells: CellFits

    def contrasts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the fit to the common curves, as a frame indexed by item and group, the first too.

        ``rmsd_corrected`` is the ``rmsd`` less its bias, from ``rmsd_low`` to ``rmsd_high``. ``md``
        is also the ``effect``, and below zero if the group does worse than the curve. ``p_value``
        is that of no misfit. ``effect_class`` is B for a flagged cell, or C if its 95% interval
        lies above the cut-off. ``own_parameters`` marks the cells that the fit freed.

        Parameters
        ----------
        level
            The confidence level of both intervals.
        """
        return self._cells.table(self._about, level)

    def _flagged_by_group(self) -> Bool[np.ndarray, "items focal"]:
        """Flag a group against the reference if either of them misfits the common curve."""
        return self._cells.flagged[:, 1:] | self._cells.flagged[:, :1]

    def _page(self) -> text.Page:
        about, cells = self._about, self._cells
        groups = ("Groups", f"{len(about.groups):,}, with {sum(about.sizes):,} people")
        test_facts = summary.facts(about, self._table, self._history)[len(group_facts(about)) :]
        meanings = status.MEANING | _MEANING_OF_A_CELL
        untested = [
            f"Status '{name}', in {count:,} of the cells: {meanings[name]}"
            for name, count in zip(*np.unique(cells.status, return_counts=True))
            if name != status.OK
        ]
        return text.Page(
            title=about.title,
            facts=[groups, *test_facts, ("Log-lik.", f"{self.loglik:.3f}")],
            columns=self._by_group(),
            remarks=[self._verdict(), *untested, *about.notes],
            details=[self._worst_cells()] if cells.flagged.any() else [],
        )

    def _by_group(self) -> text.TextColumns:
        about, cells, trait = self._about, self._cells, self._trait
        names = text.labels(about.items)
        listed = []
        for flags, sizes in zip(cells.flagged.T, cells.corrected.T):
            worst_first = [names[item] for item in np.argsort(-sizes) if flags[item]]
            more = len(worst_first) - _MOST_ITEMS_A_GROUP
            shown = ", ".join(worst_first[:_MOST_ITEMS_A_GROUP])
            listed.append(f"{shown} and {more:,} more" if more > 0 else shown)
        return {
            "group": text.labels(about.groups),
            "n": [f"{size:,}" for size in about.sizes],
            "mean": text.numbers(trait.mean, 3),
            "±": text.numbers(trait.mean_error, 3),
            "SD": text.numbers(trait.sd, 3),
            "items with DIF": listed,
        }

    def _worst_cells(self) -> text.Detail:
        table = self.contrasts(level=SHOWN_LEVEL)
        flagged = table[table["dif"]].sort_values("rmsd_corrected", ascending=False, kind="stable")
        shown = flagged.head(_MOST_CELLS_SHOWN)
        heading = "The flagged cells, the worst first."
        if len(flagged) > len(shown):
            heading = (
                f"The worst {len(shown)} of the {len(flagged):,} flagged cells. contrasts() "
                "(--contrasts) has all."
            )
        columns = {
            "item": text.labels(shown.index.get_level_values("item")),
            "group": text.labels(shown.index.get_level_values("group")),
            "RMSD": text.numbers(shown["rmsd"], 3),
            "corrected": text.numbers(shown["rmsd_corrected"], 3),
            "95% from": text.numbers(shown["rmsd_low"], 3),
            "to": text.numbers(shown["rmsd_high"], 3),
            "MD": text.numbers(shown["md"], 3),
            "own parameters": ["yes" if is_freed else "" for is_freed in shown["own_parameters"]],
        }
        return text.Detail(heading, columns)

    def _verdict(self) -> str:
        cells = self._cells
        flagged = np.count_nonzero(cells.flagged)
        tested = np.count_nonzero(~np.isnan(cells.p_value))
        words = f"DIF in {flagged:,} of {tested:,} cells, each an item in a group."
        if cells.freed.any():
            freed = np.count_nonzero(cells.freed)
            return f"{words} The means allow for it: {freed:,} of the cells got their own curve."
        if flagged:
            return f"{words} The means ignore it; purify=True (--purify) allows for it."
        return words


def write_rmsd(result: RMSDResult) -> Record:
    """Return the result as a record of format 2. The names in quotes are in users' files."""
    record, cells = write_latent(result), result._cells
    record.kind = "rmsd"
    record.arrays["cutoffs"] = cells.cutoff
    columns = {
        "rmsd": cells.rmsd,
        "md": cells.md,
        "bias": cells.noise.bias,
        "spread": cells.noise.spread,
        "along": cells.noise.along,
        "md_variance": cells.noise.md_variance,
        "p_value": cells.p_value,
        "p_adjusted": cells.p_adjusted,
        "dif": cells.flagged,
        "own_parameters": cells.freed,
        "n": cells.n,
        "status": cells.status,
    }
    record.tables["cells"] = {name: values.ravel() for name, values in columns.items()}
    return record


def read_rmsd(record: Record) -> RMSDResult:
    items = len(record.about["items"])
    saved = {name: column.reshape(items, -1) for name, column in record.columns("cells").items()}
    cells = CellFits(
        cutoff=record.arrays["cutoffs"],
        rmsd=saved["rmsd"],
        md=saved["md"],
        noise=GapCovariance(saved["bias"], saved["spread"], saved["along"], saved["md_variance"]),
        p_value=saved["p_value"],
        p_adjusted=saved["p_adjusted"],
        flagged=saved["dif"],
        freed=saved["own_parameters"],
        n=saved["n"],
        status=saved["status"],
    )
    return RMSDResult(**vars(read_latent(record)), _cells=cells)
