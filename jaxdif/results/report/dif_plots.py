"""The plots of a DIF test: overview, delta plot and item curves. A saved result can draw all."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Label, Names
from jaxdif.data import frames
from jaxdif.errors import InputError
from jaxdif.results.dif import DIFResult
from jaxdif.results.report import style
from jaxdif.results.report.style import FLAG, GREY, THIN_LINE, label
from jaxdif.stats import status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_SMALLEST_P = 1e-30
"""The floor of plotted p-values, since one that underflows to zero has no logarithm."""
_AXIS_LABEL_WIDTH = 85
"""The most characters in a line of an axis label. A longer line would be cut off."""
_AXIS_OVERHANG = 0.5
"""The distance by which the delta plot's lines extend beyond the items, in deltas."""
_BINARY = [0, 1]
_RIGHT = 1
"""The only category of a binary item that is drawn."""
_CURVE_POINTS = 161
"""The number of points of a curve, enough for a steep one to look smooth."""
_UNFLAGGED_PANELS = 6
"""If no item is flagged, those with the largest effects are drawn: two rows of them."""
_PANEL_WITH_LEGEND_BESIDE = (5.4, 3.1)
_SMALLEST_POINT = 6


def by_effect(table: pd.DataFrame) -> pd.DataFrame:
    """Sort a table with the largest absolute effect first, and the items without one last."""
    size = table["delta" if "delta_class" in table else "effect"].abs().fillna(-1).to_numpy()
    return table.iloc[np.argsort(-size, kind="stable")]


def _scatter_items(axes: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series) -> None:
    """Draw a point for each item, and name the first flagged ones."""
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
    """Plot effect against significance or, without p-values, against the item's number."""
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
    """Draw Angoff's delta plot: two groups' difficulties, their major axis and the threshold."""
    table = by_effect(result.tidy().dropna(subset="effect"))
    (axes,) = style.panels(figure, 1, size=(5, 4.6))
    deltas = table["delta_reference"]
    _scatter_items(axes, table, deltas, table["delta_focal"])

    common = table.iloc[0]  # every row repeats the axis and the threshold
    x = np.array([deltas.min() - _AXIS_OVERHANG, deltas.max() + _AXIS_OVERHANG])
    major_axis = common["axis_intercept"] + common["axis_slope"] * x
    # The threshold is a perpendicular distance. Vertically, it is √(1 + slope²) times as long.
    band = common["threshold"] * np.hypot(1, common["axis_slope"])
    for y, line_style in ((major_axis - band, "--"), (major_axis, "-"), (major_axis + band, "--")):
        axes.plot(x, y, line_style, color=GREY, linewidth=THIN_LINE)

    reference, focal = result.groups
    axes.set(
        xlabel=f"difficulty (delta) for {label(reference)}",
        ylabel=f"difficulty (delta) for {label(focal)}",
        title="Delta plot",
    )


def curves(figure: Figure, result: DIFResult, items: Names | None = None) -> None:
    """Draw each group's item curves with 95% bands, and the observed proportions, sized by n."""
    about = result._about
    names = chosen_items(result, items)
    all_binary = all(categories == _BINARY for categories in about.categories)
    size = style.PANEL if all_binary else _PANEL_WITH_LEGEND_BESIDE
    for axes, name in zip(style.panels(figure, len(names), size), names):
        _ItemPanel(axes, result, name).draw()


def chosen_items(result: DIFResult, items: Names | None) -> list[Label]:
    """Return the checked names of the items to plot, or by default those of most interest."""
    if items is None:
        items = _default_items(result.tidy())
    names = frames.names("item", items, result._about.items)
    if not names:
        raise InputError("There is no item to plot.")
    return names


def _default_items(table: pd.DataFrame) -> pd.Index:
    """Return the flagged items by size of effect, or else a few with the largest effects."""
    drawable = (table["status"] != status.CONSTANT) & (table["n"] > 0)
    ranked = by_effect(table[drawable])
    if ranked["dif"].any():
        return ranked.index[ranked["dif"]][: style.MOST_PANELS]
    return ranked.index[:_UNFLAGGED_PANELS]


class _ItemPanel:
    """One item's plot.

    Line styles and markers tell the groups apart. So do colours on a binary item; on any other,
    they tell the categories apart.
    """

    def __init__(self, axes: Axes, result: DIFResult, name: Label) -> None:
        assert result._observed is not None
        observed = result._observed.value
        row = result._about.items.index(name)
        self.axes = axes
        self.name = name
        self.about = result._about
        self.categories = self.about.categories[row]
        self.is_binary = self.categories == _BINARY
        self.x: Float[np.ndarray, "groups ranges"] = observed.x[row]
        self.counts: Float[np.ndarray, "groups ranges categories"] = observed.counts[row]
        self.people: Float[np.ndarray, "groups ranges"] = self.counts.sum(axis=-1)
        self.fitted: pd.DataFrame | None = None
        if result._curves is not None:
            low, high = observed.span
            self.fitted = result.predict(np.linspace(low, high, _CURVE_POINTS), items=[name])

    def draw(self) -> None:
        groups = [group for group, people in enumerate(self.people) if (people > 0).any()]
        if self.is_binary:
            self._draw_right_answers(groups)
        else:
            self._draw_all_answers(groups)
        is_latent = self.about.matching.startswith("latent")
        self.axes.set(
            title=label(self.name),
            ylim=(-0.03, 1.03),  # so that points at 0 and 1 are not cut in half
            xlabel="latent trait" if is_latent else "matching score",
            ylabel="probability of a 1" if self.is_binary else "probability of each answer",
        )

    def _draw_right_answers(self, groups: list[int]) -> None:
        entries: list[style.LegendEntry] = []
        for group in groups:
            color = style.color(group)
            self._points(group, _RIGHT, color, growth=50, alpha=0.55)
            line = self._line(group, _RIGHT, color)
            self._band(group, _RIGHT, color)
            entries.append((line, self.about.groups[group]))
        style.legend(self.axes, entries, title=label(self.about.group_column or "group"))

    def _draw_all_answers(self, groups: list[int]) -> None:
        """Draw every category, with fainter points and no bands, which would hide the curves."""
        entries: list[style.LegendEntry] = []
        for group in groups:
            for category, answer in enumerate(self.categories):
                color = style.color(category)
                self._points(group, category, color, growth=20, alpha=0.3)
                line = self._line(group, category, color)
                if group == 0:  # the reference's lines explain the colours
                    entries.append((line, "(empty)" if answer == "" else answer))
            # A line without points explains the group's line style.
            (line,) = self.axes.plot([], [], color=style.GREY, linestyle=style.line_style(group))
            entries.append((line, self.about.groups[group]))
        style.legend(self.axes, entries, beside=True)

    def _observed(
        self, group: int, category: int
    ) -> tuple[Float[np.ndarray, " occupied"], Float[np.ndarray, " occupied"]]:
        """Return the ranges in which a group has people, and a category's proportion in each."""
        occupied = self.people[group] > 0
        proportion = self.counts[group, occupied, category] / self.people[group, occupied]
        return self.x[group, occupied], proportion

    def _curve(self, group: int, category: int) -> pd.DataFrame | None:
        if self.fitted is None:
            return None
        in_group = self.fitted["group"] == self.about.groups[group]
        in_category = self.fitted["category"] == self.categories[category]
        return self.fitted[in_group & in_category]

    def _points(self, group: int, category: int, color: str, growth: float, alpha: float) -> None:
        """Draw the observed proportions. A point's area rises with its n, by up to ``growth``."""
        x, proportion = self._observed(group, category)
        people = self.people[group, self.people[group] > 0]
        area = _SMALLEST_POINT + growth * people / max(self.people.max(), 1)
        marker = style.marker(group)
        self.axes.scatter(x, proportion, s=area, c=color, marker=marker, alpha=alpha, linewidths=0)

    def _line(self, group: int, category: int, color: str) -> Line2D:
        """Draw the fitted curve, or without one a thin line through the observed proportions."""
        curve = self._curve(group, category)
        linestyle = style.line_style(group)
        if curve is None:
            x, proportion = self._observed(group, category)
            (line,) = self.axes.plot(x, proportion, linewidth=0.9, color=color, linestyle=linestyle)
        else:
            (line,) = self.axes.plot(
                curve["match"], curve["probability"], color=color, linestyle=linestyle
            )
        return line

    def _band(self, group: int, category: int, color: str) -> None:
        curve = self._curve(group, category)
        if curve is not None:
            low, high = curve["ci_low"], curve["ci_high"]
            self.axes.fill_between(curve["match"], low, high, color=color, alpha=0.15, linewidth=0)
