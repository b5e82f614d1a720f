"""Plots of all the items of a DIF test. Each draws on a figure from what a saved result holds."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxdif.report import style
from jaxdif.report.style import FLAG, GREY, THIN_LINE, label
from jaxdif.results.dif import DIFResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SMALLEST_P = 1e-30
"""Smaller p-values are drawn here, since one that underflows to zero has no logarithm."""
_AXIS_LABEL_WIDTH = 85
"""In characters. A longer line would be cut off."""
_AXIS_OVERHANG = 0.5
"""How far the delta plot's lines go on beyond the items, in deltas."""


def by_effect(table: pd.DataFrame) -> pd.DataFrame:
    """The largest effect first, and the items without one last."""
    size = table["delta" if "delta_class" in table else "effect"].abs().fillna(-1).to_numpy()
    return table.iloc[np.argsort(-size, kind="stable")]


def _scatter_items(axes: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series) -> None:
    """A point for each item, with the first flagged ones named."""
    flagged = table["dif"].to_numpy()
    entries: list[style.LegendEntry] = []
    for chosen, name, color, marker in (
        (~flagged, "not flagged", GREY, None),
        (flagged, "flagged", FLAG, style.FLAG_MARKER),
    ):
        if chosen.any():
            points = axes.scatter(
                x[chosen],
                y[chosen],
                s=style.POINT,
                color=color,
                marker=marker,
                zorder=style.ABOVE_LINES,
            )
            entries.append((points, name))
    style.name_points(axes, table.index[flagged], x[flagged], y[flagged])
    style.legend(axes, entries)
    axes.margins(0.12)  # room for the names


def overview(figure: Figure, result: DIFResult) -> None:
    """Effect against significance, or without p-values against the item's place."""
    about = result._about
    table = result.tidy()
    table["place"] = np.arange(1, len(table) + 1)
    table = by_effect(table)
    if not about.effect:
        table = table.assign(effect=table["effect"].fillna(table["statistic"]))
    table = table[np.isfinite(table["effect"])]
    effect_name = textwrap.fill(about.effect or "test statistic", _AXIS_LABEL_WIDTH)

    (axes,) = style.panels(figure, 1, style.LONE_PANEL)
    if table["p_adjusted"].notna().any():
        significance = -np.log10(table["p_adjusted"].clip(lower=_SMALLEST_P))
        _scatter_items(axes, table, table["effect"], significance)
        axes.axhline(-np.log10(about.alpha), color=GREY, linestyle="--", linewidth=THIN_LINE)
        p_name = "p-value" if about.adjust == "none" else "adjusted p-value"
        axes.set(
            xlabel=effect_name, ylabel=f"−log10 of the {p_name}", title="Effect and significance"
        )
    else:
        _scatter_items(axes, table, table["place"], table["effect"])
        axes.axhline(0, color=GREY, linewidth=THIN_LINE)
        axes.locator_params(axis="x", integer=True)
        short_name = effect_name.split(",")[0]
        axes.set(xlabel="item number", ylabel=short_name, title="Effects")


def delta(figure: Figure, result: DIFResult) -> None:
    """Angoff's delta plot: the two groups' difficulties, their major axis, and the flags' limit."""
    table = by_effect(result.tidy().dropna(subset="effect"))
    (axes,) = style.panels(figure, 1, size=(5, 4.6))
    deltas = table["delta_reference"]
    _scatter_items(axes, table, deltas, table["delta_focal"])

    common = table.iloc[0]  # every row repeats the axis and the threshold
    x = np.array([deltas.min() - _AXIS_OVERHANG, deltas.max() + _AXIS_OVERHANG])
    major_axis = common["axis_intercept"] + common["axis_slope"] * x
    # The threshold is a perpendicular distance. Upright, it is √(1 + slope²) times as long.
    band = common["threshold"] * np.hypot(1, common["axis_slope"])
    for y, line_style in ((major_axis - band, "--"), (major_axis, "-"), (major_axis + band, "--")):
        axes.plot(x, y, line_style, color=GREY, linewidth=THIN_LINE)

    reference, focal = result.groups
    axes.set(
        xlabel=f"difficulty (delta) for {label(reference)}",
        ylabel=f"difficulty (delta) for {label(focal)}",
        title="Delta plot",
    )
