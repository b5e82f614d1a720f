"""Plots of latent results: item parameters, traits, DIF parameters and item curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Label, Names
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.latent.result import LatentCurves, LatentResult
from jaxdif.results.base import about_of
from jaxdif.results.curves.base import Band
from jaxdif.results.dif import parts_of
from jaxdif.results.report import style
from jaxdif.results.report.dif_plots import chosen_items
from jaxdif.results.report.style import FLAG, GREY, PLAIN, THIN_LINE, label
from jaxdif.results.text import item_name
from jaxdif.results.trait import Trait
from jaxdif.stats.estimates import delta_errors, jacobian, logit_interval
from jaxdif.stats.tables import ratio

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED_ITEMS = 60
"""A calibration's points lie far apart, so the items of a usual test can all be named."""
_TRAIT_SDS = 3.5
_TRAIT_POINTS = 200
_MOST_GROUPS_INSIDE = 5
"""A longer legend would hide the curves."""
_LARGEST_ERROR = 10
"""An interval with a larger standard error says nothing, and would squeeze all the others."""
_ROW_FILL = 0.6
"""The part of an item's row over which the intervals of its steps are spread."""
MOST_FOCAL = 3
"""The most focal groups in a panel. With the reference, each then has its own line style."""
_CURVE_POINTS = 61
_LEVEL = 0.95
_RANGES_PER_POINT = 3
"""The observed ranges are joined, so that a point of a small group is more than noise."""
_SMALLEST_POINT = 6
_POINT_GROWTH = 40
_MOST_TICKS = 12


def plot_parameters(figure: Figure, result: Calibration) -> None:
    """Plot a calibration's slopes against its difficulties, averaged over a rating's steps."""
    table = result.tidy().query("status == 'ok'")
    difficulty = table.filter(regex=r"^b\d*$").mean(axis=1)
    (axes,) = style.panels(figure, 1, style.LONE_PANEL)
    axes.scatter(difficulty, table["a"], s=style.POINT, c=PLAIN)
    style.name_points(axes, table.index, difficulty, table["a"], _MOST_NAMED_ITEMS)
    axes.margins(0.1)  # room for the names
    axes.set(xlabel="difficulty b", ylabel="discrimination a", title="Item parameters")


def plot_traits(figure: Figure, trait: Trait) -> None:
    """Plot the density of each group's trait."""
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


def _draw_intervals(axes: Axes, table: pd.DataFrame, effects: pd.DataFrame) -> None:
    """Draw each DIF parameter in its item's row. An ordinal item has one for each step."""
    row = table.index.get_indexer(effects["item"])
    step = effects.groupby("item", sort=False).cumcount().to_numpy()
    y = row + _ROW_FILL * (step - step.max() / 2) / (step.max() + 1)
    flagged = table["dif"].to_numpy()[row]
    for chosen, color, marker in ((~flagged, GREY, "o"), (flagged, FLAG, style.FLAG_MARKER)):
        rows = effects[chosen]
        axes.hlines(y[chosen], rows["ci_low"], rows["ci_high"], color=color)
        axes.scatter(
            rows["estimate"],
            y[chosen],
            s=style.SMALL_POINT,
            c=color,
            marker=marker,
            zorder=style.ABOVE_LINES,
        )
    axes.axvline(0, color="black", linewidth=THIN_LINE)
    style.name_rows(axes, table.index)


def plot_effect_intervals(figure: Figure, result: LatentResult) -> None:
    """Plot the DIF parameters' intervals, in a panel for each kind and each focal group."""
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
    """Plot ML1's h(c), with the range over which it is nearly level."""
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


def plot_score_test_curves(figure: Figure, result: LatentResult, items: Names | None) -> None:
    """Plot each item for the groups that differ most, or for a covariate with clearer DIF."""
    parts = parts_of(result)
    assert parts.contrasts is not None
    about, contrasts = about_of(result), parts.contrasts.value
    focal_groups = len(about.groups) - 1
    names = chosen_items(result, items)
    for axes, item in zip(style.panels(figure, len(names)), names):
        p_values = contrasts.p_value[about.items.index(item)]
        clearest_first = np.argsort(p_values, kind="stable")
        panel = ItemPanel(axes, result, item)
        if clearest_first[0] >= focal_groups:
            panel.draw_covariate(clearest_first[0] - focal_groups)
            continue
        focal = 1 + clearest_first[clearest_first < focal_groups][:MOST_FOCAL]
        title = label(about.group_column or "group")
        if len(focal) < focal_groups:
            title += f" (the clearest {len(focal)})"
        panel.draw_groups([0, *sorted(focal)], title)


class ItemPanel:
    """A panel of an item's mean score, as a share of its range: a binary item's chance of a 1."""

    def __init__(self, axes: Axes, result: LatentResult, item: Label) -> None:
        parts = parts_of(result)
        assert parts.observed is not None and isinstance(parts.curves, LatentCurves)
        self.axes = axes
        self.about = about_of(result)
        self.curves = parts.curves
        self.observed = parts.observed.value
        self.row = self.about.items.index(item)
        self.categories = self.about.categories[self.row]
        steps = max(len(self.categories) - 1, 1)
        self.scores = np.arange(self.observed.counts.shape[-1]) / steps
        lowest, highest = self.observed.span
        self.x = np.linspace(lowest, highest, _CURVE_POINTS)

    def draw_groups(self, groups: list[int], title: Label) -> None:
        names = {group: label(self.about.groups[group]) for group in groups}
        names[0] += " (reference)"
        self.draw_named(names, title)

    def draw_named(self, names: dict[int, str], title: Label) -> None:
        """Draw the curves and the observed means of the groups at these places."""
        entries: list[style.LegendEntry] = []
        for series, (group, name) in enumerate(names.items()):
            line = self._curve(self._mean_score(group), series)
            x, counts = self.observed.x[self.row, group], self.observed.counts[self.row, group]
            points = _points(self.axes, x, counts, self.scores, series)
            entries.append(((line, points), name))
        self._finish(entries, title)

    def draw_covariate(self, covariate: int) -> None:
        """Draw the curves at ±1 SD of a covariate. Answers are not counted by it, so no points."""
        one_sd = np.eye(len(self.curves.covariates))[covariate]
        sd = self.curves.covariate_sd[covariate]
        entries: list[style.LegendEntry] = []
        for series, (sign, side) in enumerate([(-1, "below"), (1, "above")]):
            line = self._curve(self._mean_score(0, sign * one_sd), series)
            entries.append((line, f"one SD ({sd:.3g}) {side} its mean"))
        self._finish(entries, self.curves.covariates[covariate])

    def _mean_score(
        self, group: int, covariates: Float[np.ndarray, " covariates"] | None = None
    ) -> Band:
        """Return the mean score at each x. `predict` would compute it for every item and group."""
        family, valid, curve = self.curves.item_set.take([self.row])

        def mean_score(coefficients: np.ndarray) -> np.ndarray:
            logs = family.log_probabilities(coefficients, valid, self.x, covariates, curve)
            return np.exp(logs) @ self.scores

        index = [self.row], group
        coefficients = self.curves.values("full")[index]
        with np.errstate(invalid="ignore"):  # an item that was left out has NaN coefficients
            mean = np.minimum(mean_score(coefficients), 1)
            gradient = jacobian(mean_score, coefficients)
        (std_error,) = delta_errors(gradient, self.curves.within_group_covariance("full")[index])
        (mean,) = np.where(self.curves.present[self.row, group], mean, np.nan)
        return Band(mean, *logit_interval(mean, std_error, _LEVEL))

    def _curve(self, band: Band, series: int) -> Artist:
        color, line_style = style.color(series), style.line_style(series)
        self.axes.fill_between(self.x, band.low, band.high, color=color, alpha=0.15, linewidth=0)
        (line,) = self.axes.plot(self.x, band.probability, color=color, linestyle=line_style)
        return line

    def _finish(self, entries: list[style.LegendEntry], title: Label) -> None:
        style.legend(self.axes, entries, title=label(title))
        is_binary = self.categories == [0, 1]
        self.axes.set(
            title=label(item_name(self.about.items[self.row])),
            ylim=(-0.03, 1.03),
            xlabel="ability or trait, from low to high",
            ylabel="chance of a right answer or a yes" if is_binary else "mean answer",
        )
        if not is_binary:
            ticks = slice(0, len(self.categories), 1 + len(self.categories) // _MOST_TICKS)
            names = [label(name) for name in self.categories[ticks]]
            self.axes.set_yticks(self.scores[ticks], names)


def _points(
    axes: Axes,
    x: Float[np.ndarray, " ranges"],
    counts: Float[np.ndarray, "ranges categories"],
    scores: Float[np.ndarray, " categories"],
    series: int,
) -> Artist:
    """Draw one group's observed means, as points whose areas rise with their people."""
    starts = np.arange(0, len(x), _RANGES_PER_POINT)
    in_range = counts.sum(axis=1)
    people, x_sum, score_sum = np.add.reduceat([in_range, in_range * x, counts @ scores], starts, 1)
    occupied = people > 0
    return axes.scatter(
        ratio(x_sum, people)[occupied],
        ratio(score_sum, people)[occupied],
        s=_SMALLEST_POINT + _POINT_GROWTH * people[occupied] / people.max(initial=1e-300),
        color=style.color(series),
        marker=style.marker(series),
        alpha=0.6,
        linewidths=0,
    )
