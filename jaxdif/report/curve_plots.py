"""Plots of single items: each group's observed proportions, and its fitted curves if it has any."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Label, Names
from jaxdif.data import frames
from jaxdif.errors import InputError
from jaxdif.report import style
from jaxdif.report.dif_plots import by_effect
from jaxdif.report.style import label
from jaxdif.results.dif import DIFResult
from jaxdif.stats import status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_BINARY = [0, 1]
_RIGHT = 1
"""The only category of a binary item that is drawn."""
_CURVE_POINTS = 161
"""Enough for a steep curve to look smooth."""
_UNFLAGGED_PANELS = 6
"""If no item is flagged, those with the largest effects are drawn: two rows of them."""
_PANEL_WITH_LEGEND_BESIDE = (5.4, 3.1)
_SMALLEST_POINT = 6


def curves(figure: Figure, result: DIFResult, items: Names | None = None) -> None:
    """Each group's curve with its 95% band, and the observed proportions, sized by their people."""
    about = result._about
    names = chosen_items(result, items)
    all_binary = all(categories == _BINARY for categories in about.categories)
    size = style.PANEL if all_binary else _PANEL_WITH_LEGEND_BESIDE
    for axes, name in zip(style.panels(figure, len(names), size), names):
        _ItemPanel(axes, result, name).draw()


def chosen_items(result: DIFResult, items: Names | None) -> list[Label]:
    if items is None:
        items = _most_telling_items(result.tidy())
    names = frames.names("item", items, result._about.items)
    if not names:
        raise InputError("There is no item to plot.")
    return names


def _most_telling_items(table: pd.DataFrame) -> pd.Index:
    """The flagged items by the size of their effects, or else a few with the largest effects."""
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
        """With so many curves the points are fainter, and bands would hide everything."""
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
        """The ranges in which a group has people, and the proportion of an answer in each."""
        occupied = self.people[group] > 0
        proportion = self.counts[group, occupied, category] / self.people[group, occupied]
        return self.x[group, occupied], proportion

    def _curve(self, group: int, category: int) -> pd.DataFrame | None:
        if self.fitted is None:
            return None
        of_group = self.fitted["group"] == self.about.groups[group]
        of_category = self.fitted["category"] == self.categories[category]
        return self.fitted[of_group & of_category]

    def _points(self, group: int, category: int, color: str, growth: float, alpha: float) -> None:
        """The observed proportions. Their areas rise with their people, by up to ``growth``."""
        x, proportion = self._observed(group, category)
        people = self.people[group, self.people[group] > 0]
        area = _SMALLEST_POINT + growth * people / max(self.people.max(), 1)
        marker = style.marker(group)
        self.axes.scatter(x, proportion, s=area, c=color, marker=marker, alpha=alpha, linewidths=0)

    def _line(self, group: int, category: int, color: str) -> Line2D:
        """The fitted curve, or without one a thin line through the observed proportions."""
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
            self.axes.fill_between(
                curve["match"],
                curve["ci_low"],
                curve["ci_high"],
                color=color,
                alpha=0.15,
                linewidth=0,
            )
