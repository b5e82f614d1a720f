"""Plots of the results that flag no items: links, calibrations, covariate models and studies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxdif.results.calibration import Calibration
from jaxdif.results.latent import LatentResult
from jaxdif.results.report import style
from jaxdif.results.report.style import FLAG, GREY, PLAIN, THIN_LINE, label
from jaxdif.results.trait import Trait

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED_ITEMS = 60
"""A calibration's points lie far apart, so the items of a usual test can all be named."""
_TRAIT_SDS = 3.5
_TRAIT_POINTS = 200
_MOST_GROUPS_INSIDE = 5
"""A longer legend would hide the curves."""


def plot_parameters(figure: Figure, result: Calibration) -> None:
    """A calibration's slopes against its difficulties, which for steps are their mean."""
    table = result.tidy().query("status == 'ok'")
    difficulty = table.filter(regex=r"^b\d*$").mean(axis=1)
    (axes,) = style.panels(figure, 1, style.LONE_PANEL)
    axes.scatter(difficulty, table["a"], s=style.POINT, c=PLAIN)
    style.name_points(axes, table.index, difficulty, table["a"], _MOST_NAMED_ITEMS)
    axes.margins(0.1)  # room for the names
    axes.set(xlabel="difficulty b", ylabel="discrimination a", title="Item parameters")


def plot_traits(figure: Figure, trait: Trait) -> None:
    """The density of each group's trait."""
    groups = trait.distributions
    reach = _TRAIT_SDS * np.exp(groups.log_sd)
    theta = np.linspace((groups.mean - reach).min(), (groups.mean + reach).max(), _TRAIT_POINTS)
    (axes,) = style.panels(figure, 1, style.LONE_PANEL)
    entries: list[style.LegendEntry] = []
    for place, (name, density) in enumerate(zip(trait.names, np.exp(groups.log_density(theta)))):
        (line,) = axes.plot(theta, density, c=style.color(place), ls=style.line_style(place))
        entries.append((line, name))
    style.legend(axes, entries, beside=len(entries) > _MOST_GROUPS_INSIDE)
    axes.set(xlabel="trait θ", ylabel="density", title="The trait in each group", ylim=(0, None))


_LARGEST_ERROR = 10
"""An interval with a larger standard error says nothing, and would squeeze all the others."""
_ROW_FILL = 0.6
"""The part of an item's row over which the intervals of its steps are spread."""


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
