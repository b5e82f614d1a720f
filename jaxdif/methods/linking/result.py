"""The result of linking, with its saved form and its plot."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxdif.aliases import Label
from jaxdif.data import labels
from jaxdif.errors import InputError, check_between
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import Result
from jaxdif.results.records.format2 import Record
from jaxdif.results.records.parts import read_about
from jaxdif.results.report import style
from jaxdif.results.report.style import PLAIN, label
from jaxdif.stats.estimates import delta_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP = 1e-5
"""The central-difference step of `derive`, as a user's function may not take complex numbers."""
_NOTABLE_DRIFT_SDS = 2
"""The plot names an item that drifts by more than this many SDs of the items' drifts."""
_NEGLIGIBLE_DRIFT = 1e-6
"""Where the scales agree exactly, rounding errors must not get an item named."""


@dataclasses.dataclass(frozen=True)
class Links:
    """The (mean, SD) of each linked group on the first scale, with their covariances.

    Attributes
    ----------
    targets
        The linked groups; for a trend, also "trend".
    linking, uncorrected
        The covariance over the choice of items: as reported, and with the parameters' sampling
        error left in.
    sampling
        The covariance over the choice of people.
    components
        A trend's covariances in (log a, b) of the DIF, the drift and their interaction.
    """

    targets: list[Label]
    estimate: Float[np.ndarray, "targets 2"]
    linking: Float[np.ndarray, "targets 2 2"]
    uncorrected: Float[np.ndarray, "targets 2 2"]
    sampling: Float[np.ndarray, "targets 2 2"]
    components: Float[np.ndarray, "3 2 2"]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LinkResult(Result):
    """Linked means and SDs.

    The ``linking_error`` comes from the choice of items, the ``standard_error`` from the choice of
    people, and the ``total_error`` from both.
    """

    _about: About
    _links: Links
    _parameters: pd.DataFrame
    _reference_trait: str | None  # its mean and SD in words; older files lack it

    @property
    def _is_trend(self) -> bool:
        return self._about.method == "link_trend"

    def _rows(
        self, target: int, names: list[str], estimate: np.ndarray, gradients: np.ndarray
    ) -> pd.DataFrame:
        """Tabulate functions of a target's (mean, SD), with their errors by the delta method."""
        linking = delta_errors(gradients, self._links.linking[target])
        sampling = delta_errors(gradients, self._links.sampling[target])
        columns = {
            "estimate": estimate,
            "linking_error": linking,
            "standard_error": sampling,
            "total_error": np.hypot(linking, sampling),
            "linking_error_uncorrected": delta_errors(gradients, self._links.uncorrected[target]),
        }
        return pd.DataFrame(columns, pd.Index(names, name="parameter"))

    def _moments(self, target: int) -> pd.DataFrame:
        return self._rows(target, ["mean", "sd"], self._links.estimate[target], np.eye(2))

    def tidy(self, group: Label = None) -> pd.DataFrame:
        """Return the linked ``mean`` and ``sd``, with their ``estimate`` and its errors.

        With several groups or waves, those are the outer index. For a trend it is the change,
        unless ``group`` is "national1", "national2" or "international2".
        """
        if self._is_trend and group is None:
            group = "trend"
        return _by_group(self._moments, group, self._links.targets)

    def derive(
        self, function: Callable[[float, float], float], group: Label = None, *, name: str = "value"
    ) -> pd.DataFrame:
        """Return any smooth ``function(mean, sd)``, with its errors by the delta method."""

        def value(point: np.ndarray) -> float:
            return float(function(*point))

        def row(target: int) -> pd.DataFrame:
            point = self._links.estimate[target]
            changes = [value(point + step) - value(point - step) for step in _STEP * np.eye(2)]
            gradient = np.array([changes]) / (2 * _STEP)
            return self._rows(target, [name], np.array([value(point)]), gradient)

        return _by_group(row, group, self._about.groups[1:])

    def proportion(
        self, low: float = -np.inf, high: float = np.inf, group: Label = None
    ) -> pd.DataFrame:
        """Return the share of a normal trait between two points of the reference scale."""
        are_numbers = isinstance(low, numbers.Real) and isinstance(high, numbers.Real)
        if not (are_numbers and low < high):
            raise InputError(f"low must be below high, not {low!r} and {high!r}.")

        def share(mean: float, sd: float) -> float:
            return special.ndtr((high - mean) / sd) - special.ndtr((low - mean) / sd)

        return self.derive(share, group, name="proportion")

    def percentile(self, p: float, group: Label = None) -> pd.DataFrame:
        """Return the point of the reference scale with a share ``p`` of a normal trait below it."""
        z = special.ndtri(check_between("p", p, 0, 1))
        return self.derive(lambda mean, sd: mean + z * sd, group, name="percentile")

    def parameters(self) -> pd.DataFrame:
        """Return every group's ``a`` and ``b`` on the reference scale, by group and item.

        ``drift_log_a`` and ``drift_b`` are the differences from the scale that it was linked to.
        """
        return self._parameters.set_index(["group", "item"])

    def components(self) -> pd.DataFrame:
        """Return a trend's variances of ``dif``, international ``drift`` and ``interaction``."""
        if not self._is_trend:
            raise InputError("components() is available for link_trend only.")
        matrices = self._links.components
        columns = {
            "variance_log_a": matrices[:, 0, 0],
            "variance_b": matrices[:, 1, 1],
            "covariance": matrices[:, 0, 1],
        }
        return pd.DataFrame(columns, pd.Index(["dif", "drift", "interaction"], name="component"))

    def _page(self) -> text.Page:
        targets = text.labels(self._links.targets)
        table = pd.concat([self._moments(target) for target in range(len(targets))], keys=targets)
        columns = {
            "group": list(table.index.get_level_values(0)),
            "parameter": list(table.index.get_level_values(1)),
        }
        for name in ("estimate", "linking_error", "standard_error", "total_error"):
            columns[name.replace("_", " ")] = text.numbers(table[name], 4)
        facts = [("Reference", self._reference_in_words()), ("Items", self._about.matching)]
        return text.Page(self._about.title, facts, columns, self._about.notes)

    def _reference_in_words(self) -> str:
        name = text.printable(self.reference)
        if self._reference_trait is not None:
            return f"{name} ({self._reference_trait})"
        # Without a record, only a table's trait is known: it was taken to be standard normal.
        is_table = not self._about.sizes[0]
        return f"{name} (mean 0, SD 1)" if is_table else name


def _by_group(
    rows: Callable[[int], pd.DataFrame], group: Label, targets: list[Label]
) -> pd.DataFrame:
    """Return one group's rows, or else all groups' rows under their names."""
    if group is not None:
        return rows(labels.position("group", group, targets))
    if len(targets) == 1:
        return rows(0)
    return pd.concat([rows(place) for place in range(len(targets))], keys=targets, names=["group"])


def write_link(result: LinkResult) -> Record:
    links = result._links
    values: dict[str, Label] = {"targets": links.targets}
    if result._reference_trait is not None:
        values["reference_trait"] = result._reference_trait
    return Record(
        "link",
        values=values,
        tables={"parameters": result._parameters.to_dict("list")},
        arrays={
            "estimate": links.estimate,
            "linking_covariance": links.linking,
            "uncorrected_covariance": links.uncorrected,
            "sampling_covariance": links.sampling,
            "components": links.components,
        },
    )


def read_link(record: Record) -> LinkResult:
    links = Links(
        targets=record.values["targets"],
        estimate=record.arrays["estimate"],
        linking=record.arrays["linking_covariance"],
        uncorrected=record.arrays["uncorrected_covariance"],
        sampling=record.arrays["sampling_covariance"],
        components=record.arrays["components"],
    )
    parameters = pd.DataFrame(record.lists("parameters"))
    return LinkResult(read_about(record), links, parameters, record.values.get("reference_trait"))


def plot_link(figure: Figure, result: LinkResult) -> None:
    """Plot each group's linked difficulties against those of the scale that it was linked to."""
    common_items = result.parameters().dropna(subset="drift_b")
    parts = style.panel_parts(common_items, "group")
    for axes, (group, rows) in zip(style.panels(figure, len(parts), size=(4.2, 4)), parts):
        largest_drift_first = np.argsort(-rows["drift_b"].abs().to_numpy())
        rows = rows.iloc[largest_drift_first]
        drift = rows["drift_b"]
        linked = rows["b"]
        target = linked - drift
        axes.scatter(target, linked, s=style.POINT, c=PLAIN, zorder=style.ABOVE_LINES)
        middle = target.mean()
        axes.axline((middle, middle), slope=1, color=style.GREY, linewidth=style.THIN_LINE)

        notable = drift.abs() > max(_NOTABLE_DRIFT_SDS * drift.std(), _NEGLIGIBLE_DRIFT)
        items = rows.index.get_level_values("item")
        style.name_points(axes, items[notable], target[notable], linked[notable])
        axes.margins(0.12)  # room for the names
        axes.set(
            xlabel="difficulty on the other scale",
            ylabel="difficulty after linking",
            title=f"Common items of {label(group)}",
        )
