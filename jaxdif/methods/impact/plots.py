"""Plots of the impact: a focal group's test curves with their gap, and many groups in a list."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxdif.methods.impact import findings
from jaxdif.methods.impact.findings import SMALL, SMALL_IN_SD, GroupImpact, worst_first
from jaxdif.results.base import Result
from jaxdif.results.report import maps, style
from jaxdif.results.report.style import FLAG, GREY, PLAIN, THIN_LINE
from jaxdif.results.text import shortened
from jaxdif.stats.estimates import error_from_variance, normal_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

MOST_CURVES = 3
"""The most groups whose curves a figure draws. With more, it adds a list of all."""
_CURVES = (4.2, 4.9)
"""The size of one group's stack of panels, in inches."""
_STACK = (5, 3.4, 1.2)
"""The relative heights of the curves, the gap and the people."""
_LEFT_OUT_OF_A_TAIL = 0.001
_LIST_WIDTH = 3.6
_LIST_ROWS = 20
"""The rows of one panel. A longer list goes on in a further panel."""
_MOST_LISTED = 60
_ROOM = 1.35
"""The factor by which an axis of gaps reaches past its data, and past the limit of a small impact,
so that a tiny gap does not look large.
"""


def impact(figure: Figure, result: Result) -> None:
    """Draw each focal group's curves, or for many a list of all and the curves of the worst."""
    groups = findings.group_impacts(result)
    if len(groups) <= MOST_CURVES:
        curves(figure, groups)
        return
    parts = list_parts(groups)
    width, height = _CURVES
    list_height = _height_of_list(parts[0])
    figure.set_size_inches(width * MOST_CURVES, list_height + height)
    rows = figure.add_gridspec(2, height_ratios=[list_height, height])
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    for place, part in enumerate(parts, 1):
        _draw_list(above.add_subplot(1, len(parts), place), part, groups)
    worst = worst_first(groups)[:MOST_CURVES]
    _side_by_side(below, worst)


def curves(figure: Figure, groups: list[GroupImpact]) -> None:
    width, height = _CURVES
    figure.set_size_inches(width * len(groups), height)
    _side_by_side(figure, groups)


def _side_by_side(figure: Figure | SubFigure, groups: list[GroupImpact]) -> None:
    grid = figure.subplots(3, len(groups), sharex="col", squeeze=False, height_ratios=_STACK)
    for group, stack in zip(groups, grid.T):
        _draw_curves(stack, group)


def _draw_curves(stack: np.ndarray, group: GroupImpact) -> None:
    score_axes, gap_axes, people_axes = stack
    model, pair = group.model, group.model.pairs[group.focal]
    below = np.cumsum(pair.density)
    shown = np.minimum(below, 1 - below + pair.density) > _LEFT_OUT_OF_A_TAIL
    theta = model.curves.theta(group.focal)[shown]
    fair, actual = (
        model.curves.constant + pair.given @ scores.mean[:, shown]
        for scores in (pair.fair, pair.actual)
    )

    (reference_line,) = score_axes.plot(theta, fair, color=PLAIN)
    (focal_line,) = score_axes.plot(theta, actual, color=FLAG, linestyle="--")
    entries: list[style.LegendEntry] = [
        (reference_line, f"{shortened(group.reference_name)} (reference)"),
        (focal_line, shortened(group.name)),
    ]
    style.legend(score_axes, entries)
    score_axes.set(title=shortened(group.name), ylabel="expected test score")

    gap = actual - fair
    std_error = error_from_variance(np.diag(model.errors(group.focal).covariance))[shown]
    band = normal_interval(gap, std_error, findings.LEVEL)
    gap_axes.fill_between(theta, band.low, band.high, color=FLAG, alpha=0.2, linewidth=0)
    gap_axes.plot(theta, gap, color=FLAG, linestyle="--")
    gap_axes.axhline(0, color=PLAIN, linewidth=THIN_LINE)
    reach = _ROOM * max(SMALL_IN_SD * group.row["score_sd"], np.abs(band).max())
    gap_axes.set(ylabel="gap in points,\nwith 95% band", ylim=(-reach, reach))
    for y, side, words in ((0.99, "top", "scores higher"), (0.01, "bottom", "scores lower")):
        gap_axes.text(0.02, y, words, transform=gap_axes.transAxes, va=side, color=GREY)

    people_axes.fill_between(theta, pair.density[shown], color=GREY, alpha=0.4, linewidth=0)
    people_axes.set(xlabel="ability or trait, from low to high", yticks=[], ylim=(0, None))
    people_axes.set_ylabel("its people")
    people_axes.spines["left"].set_visible(False)


def list_parts(groups: list[GroupImpact]) -> list[list[GroupImpact]]:
    """Split the groups into panels, from the one that loses most to the one that gains most."""
    shown = worst_first(groups)[:_MOST_LISTED]
    shown.sort(key=lambda group: group.row["signed_in_sd"])
    return [list(part) for part in style.in_even_parts(shown, _LIST_ROWS)]


def _height_of_list(part: list[GroupImpact]) -> float:
    return style.height_of_list(len(part) + 2)


def listed(figure: Figure, part: list[GroupImpact], groups: list[GroupImpact]) -> None:
    """Draw one panel of the list of all ``groups``."""
    width = _LIST_WIDTH + maps.room_for(shortened(group.name) for group in part)
    (axes,) = style.panels(figure, 1, (width, _height_of_list(part)))
    _draw_list(axes, part, groups)


def _draw_list(axes: Axes, part: list[GroupImpact], groups: list[GroupImpact]) -> None:
    """Draw the impacts in SDs, since the groups' tests may differ. All panels share one axis."""
    for row, group in enumerate(part):
        color, marker = (GREY, "o") if group.reading == SMALL else (FLAG, style.FLAG_MARKER)
        axes.hlines(row, *group.interval_in_sd, color=color)
        axes.scatter(group.row["signed_in_sd"], row, s=style.POINT, color=color, marker=marker)
    axes.axvspan(-SMALL_IN_SD, SMALL_IN_SD, color=GREY, alpha=0.13, linewidth=0)
    axes.axvline(0, color=GREY, linewidth=THIN_LINE)
    style.name_rows(axes, [shortened(group.name) for group in part])

    furthest = np.abs([group.interval_in_sd for group in groups]).max()
    reach = _ROOM * max(SMALL_IN_SD, furthest)
    title = "Impact by group"
    if len(groups) > _MOST_LISTED:
        title += f": the worst {_MOST_LISTED} of {len(groups):,}"
    axes.set(
        title=title,
        xlim=(-reach, reach),
        xlabel="in SDs, with 95% interval; shaded is small\n"
        "← group scores lower | group scores higher →",
    )
