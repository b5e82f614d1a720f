"""Plots of the results that flag no items: links, calibrations, covariate models and studies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxdif.report import style
from jaxdif.report.style import PLAIN, label
from jaxdif.results.calibration import Calibration
from jaxdif.results.fit import FitResult
from jaxdif.results.linking import LinkResult
from jaxdif.results.study import StudyResult
from jaxdif.results.trait import Trait

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTABLE_DRIFT_SDS = 2
"""An item is named if it drifts by more than so many SDs of the items' drifts."""
_NEGLIGIBLE_DRIFT = 1e-6
"""Where the scales agree exactly, rounding errors must not get an item named."""
_MOST_NAMED_ITEMS = 60
"""A calibration's points lie far apart, so the items of a usual test can all be named."""
_TRAIT_SDS = 3.5
_TRAIT_POINTS = 200
_MOST_GROUPS_INSIDE = 5
"""A longer legend would hide the curves."""


def plot_link(figure: Figure, result: LinkResult) -> None:
    """Each group's linked difficulties against those of the scale that it was linked to."""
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


def plot_coefficients(figure: Figure, result: FitResult) -> None:
    """A covariate model's estimates, a panel for each parameter."""
    sound_items = result.tidy().query("status == 'ok'").index
    coef = result.coef()
    parts = style.panel_parts(coef[coef["item"].isin(sound_items)], "parameter")
    panels = style.panels(figure, len(parts), size=(3.4, style.height_of_list(len(sound_items))))
    for axes, (parameter, rows) in zip(panels, parts):
        y = range(len(rows))
        axes.hlines(y, rows["ci_low"], rows["ci_high"], color=PLAIN)
        axes.scatter(rows["estimate"], y, s=style.SMALL_POINT, c=PLAIN)
        style.name_rows(axes, rows["item"])
        axes.set(title=label(parameter), xlabel="estimate, with its 95% interval")


def plot_rates(figure: Figure, result: StudyResult) -> None:
    """A study's size and power, with two Monte Carlo errors each way."""
    table = result.tidy()
    conditions = [", ".join(map(str, levels)) for levels in table.index.to_frame().to_numpy()]
    shown = ("size", "power")
    panels = style.panels(figure, len(shown), size=(4.6, 1.2 + 0.25 * len(table)))
    for axes, rate in zip(panels, shown):
        margin = 2 * table[f"{rate}_error"]
        axes.errorbar(table[rate], range(len(table)), xerr=margin, fmt="o", color=PLAIN)
        style.name_rows(axes, conditions)
        axes.set(xlabel=rate)
