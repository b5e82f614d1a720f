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
"""Of more groups, a figure has a list of all, and the curves of so many."""
_CURVES = (4.2, 4.9)
"""The size of one group's stack of panels, in inches."""
_STACK = (5, 3.4, 1.2)
"""The relative heights of the curves, the gap and the people."""
_LEFT_OUT_OF_A_TAIL = 0.001
_LIST_WIDTH = 3.6
_LIST_ROWS = 20
"""A longer list goes on in a further panel."""
_MOST_LISTED = 60
_ROOM = 1.35
"""An axis of gaps reaches so many times past its data, and past the limit of a small impact, so
that a tiny gap does not look large.
"""


def impact(figure: Figure, result: Result) -> None:
    """Each focal group's curves, or for many a list of all and the curves of the worst."""
    groups = findings.group_impacts(result)
    if len(groups) <= MOST_CURVES:
        curves(figure, groups)
        return
    parts = list_parts(groups)
    width, height = _CURVES
    of_list = _height_of_list(parts[0])
    figure.set_size_inches(width * MOST_CURVES, of_list + height)
    rows = figure.add_gridspec(2, height_ratios=[of_list, height])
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
    for own, stack in zip(groups, grid.T):
        _draw_curves(stack, own)


def _draw_curves(stack: np.ndarray, own: GroupImpact) -> None:
    of_scores, of_gap, of_people = stack
    model, pair = own.model, own.model.pairs[own.focal]
    below = np.cumsum(pair.density)
    shown = np.minimum(below, 1 - below + pair.density) > _LEFT_OUT_OF_A_TAIL
    theta = model.curves.theta(own.focal)[shown]
    fair, actual = (
        model.curves.constant + pair.given @ scores.mean[:, shown]
        for scores in (pair.fair, pair.own)
    )

    (of_reference,) = of_scores.plot(theta, fair, color=PLAIN)
    (of_focal,) = of_scores.plot(theta, actual, color=FLAG, linestyle="--")
    entries: list[style.LegendEntry] = [
        (of_reference, f"{shortened(own.reference_name)} (reference)"),
        (of_focal, shortened(own.name)),
    ]
    style.legend(of_scores, entries)
    of_scores.set(title=shortened(own.name), ylabel="expected test score")

    gap = actual - fair
    std_error = error_from_variance(np.diag(model.errors(own.focal).covariance))[shown]
    band = normal_interval(gap, std_error, findings.LEVEL)
    of_gap.fill_between(theta, band.low, band.high, color=FLAG, alpha=0.2, linewidth=0)
    of_gap.plot(theta, gap, color=FLAG, linestyle="--")
    of_gap.axhline(0, color=PLAIN, linewidth=THIN_LINE)
    reach = _ROOM * max(SMALL_IN_SD * own.row["score_sd"], np.abs(band).max())
    of_gap.set(ylabel="gap in points,\nwith 95% band", ylim=(-reach, reach))
    for y, side, words in ((0.99, "top", "scores higher"), (0.01, "bottom", "scores lower")):
        of_gap.text(0.02, y, words, transform=of_gap.transAxes, va=side, color=GREY)

    of_people.fill_between(theta, pair.density[shown], color=GREY, alpha=0.4, linewidth=0)
    of_people.set(xlabel="ability or trait, from low to high", yticks=[], ylim=(0, None))
    of_people.set_ylabel("its people")
    of_people.spines["left"].set_visible(False)


def list_parts(groups: list[GroupImpact]) -> list[list[GroupImpact]]:
    """From the group that loses most to the one that gains most, in panels."""
    shown = worst_first(groups)[:_MOST_LISTED]
    shown.sort(key=lambda own: own.row["signed_in_sd"])
    return [list(part) for part in style.in_even_parts(shown, _LIST_ROWS)]


def _height_of_list(part: list[GroupImpact]) -> float:
    return style.height_of_list(len(part) + 2)


def listed(figure: Figure, part: list[GroupImpact], groups: list[GroupImpact]) -> None:
    """One panel of the list of all ``groups``."""
    width = _LIST_WIDTH + maps.room_for(shortened(own.name) for own in part)
    (axes,) = style.panels(figure, 1, (width, _height_of_list(part)))
    _draw_list(axes, part, groups)


def _draw_list(axes: Axes, part: list[GroupImpact], groups: list[GroupImpact]) -> None:
    """In SDs, since groups may have had different tests. All panels have one axis."""
    for row, own in enumerate(part):
        color, marker = (GREY, "o") if own.reading == SMALL else (FLAG, style.FLAG_MARKER)
        axes.hlines(row, *own.interval_in_sd, color=color)
        axes.scatter(own.row["signed_in_sd"], row, s=style.POINT, color=color, marker=marker)
    axes.axvspan(-SMALL_IN_SD, SMALL_IN_SD, color=GREY, alpha=0.13, linewidth=0)
    axes.axvline(0, color=GREY, linewidth=THIN_LINE)
    style.name_rows(axes, [shortened(own.name) for own in part])

    furthest = np.abs([own.interval_in_sd for own in groups]).max()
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
