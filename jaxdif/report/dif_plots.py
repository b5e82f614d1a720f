"""Plots of all the items of a DIF test. Each draws on a figure from what a saved result holds."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxdif.report import style
from jaxdif.report.style import FLAG, GREY, THIN_LINE, label
from jaxdif.results.dif import DIFResult
from jaxdif.results.latent import LatentResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SMALLEST_P = 1e-30
"""Smaller p-values are drawn here, since one that underflows to zero has no logarithm."""
_LARGEST_ERROR = 10
"""An interval with a larger standard error says nothing, and would squeeze all the others."""
_AXIS_LABEL_WIDTH = 85
"""In characters. A longer line would be cut off."""
_ROW_FILL = 0.6
"""The part of an item's row over which the intervals of its steps are spread."""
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


def _draw_intervals(axes: Axes, table: pd.DataFrame, effects: pd.DataFrame) -> None:
    """Each effect in its item's row. An ordinal item has one for each step."""
    row = table.index.get_indexer(effects["item"])
    step = effects.groupby("item", sort=False).cumcount().to_numpy()
    y = row + _ROW_FILL * (step - step.max() / 2) / (step.max() + 1)
    flagged = table["dif"].to_numpy()[row]
    for chosen, color, marker in ((~flagged, GREY, "o"), (flagged, FLAG, style.FLAG_MARKER)):
        some = effects[chosen]
        axes.hlines(y[chosen], some["ci_low"], some["ci_high"], color=color)
        axes.scatter(
            some["estimate"],
            y[chosen],
            s=style.SMALL_POINT,
            c=color,
            marker=marker,
            zorder=style.ABOVE_LINES,
        )
    axes.axvline(0, color="black", linewidth=THIN_LINE)
    style.name_rows(axes, table.index)


def plot_effect_intervals(figure: Figure, result: LatentResult) -> None:
    """Each item's DIF effects with their intervals, a panel for each parameter and focal group."""
    table = result.tidy()
    coef = result.coef()
    is_effect = coef["parameter"].isin(["gamma", "zeta"])
    is_tested = coef["item"].isin(table.index[table["effect"].notna()])
    is_informative = coef["std_error"] < _LARGEST_ERROR
    parts = style.panel_parts(coef[is_effect & is_tested & is_informative], ["parameter", "group"])

    panels = style.panels(figure, len(parts), size=(4.6, style.height_of_list(len(table))))
    for axes, ((parameter, group), effects) in zip(panels, parts):
        _draw_intervals(axes, table, effects)
        axes.set(xlabel=f"{parameter}, with its 95% interval", title=f"DIF for {label(group)}")


def plot_profile(figure: Figure, result: LatentResult) -> None:
    """ML1's h(c), with the range over which it is nearly level."""
    parts = style.panel_parts(result.profile(), "group")
    identification = result.identification()
    for axes, (group, rows) in zip(style.panels(figure, len(parts)), parts):
        axes.plot(rows["c"], rows["h"], color=style.PLAIN)
        low = identification["c_low"][group]
        high = identification["c_high"][group]
        axes.axvspan(low, high, color=GREY, alpha=0.2, linewidth=0)
        axes.set(
            xlabel="shift c of the trait's mean",
            ylabel="total DIF, h(c)",
            title=f"Identification for {label(group)}",
        )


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
