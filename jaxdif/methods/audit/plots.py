"""Plots of an audit: the map of its verdicts, its effects against the class limits, and curves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdif.aliases import Label, Names
from jaxdif.data import frames
from jaxdif.errors import InputError
from jaxdif.methods.audit import summary as words
from jaxdif.methods.audit.findings import Comparison, Findings, grouped, largest_first
from jaxdif.methods.audit.result import AuditResult
from jaxdif.methods.audit.verdicts import EQUIVALENCE_LEVEL, NEGLIGIBLE, UNDECIDED, VERDICTS
from jaxdif.methods.latent.plots import MOST_FOCAL, ItemPanel
from jaxdif.results.base import about_of
from jaxdif.results.report import maps, style
from jaxdif.results.report.maps import Mark, truncation_note
from jaxdif.results.report.style import GREY, THIN_LINE, Plots, label
from jaxdif.stats import effects
from jaxdif.stats.estimates import normal_interval

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_WORSE = Mark("worse", "▼", "v", "#A63D00", "#FAD9C3", "review: focal group does worse")
_BETTER = Mark("better", "▲", "^", "#A63D00", "#FAD9C3", "review: focal group does better")
_CROSSING = Mark("crossing", "✕", "X", "#A63D00", "#FAD9C3", "review: the curves cross")
_OPEN = Mark("open", "◇", "D", "#005A8C", "#E1EEF7", "undecided: too few people")
_UNTESTED = Mark("untested", "–", "_", "#005A8C", "#E1EEF7", "undecided: no test")
SMALL = Mark("small", "·", "o", "#666666", "#FFFFFF", "negligible")
_TO_REVIEW = (_WORSE, _BETTER, _CROSSING)
MARKS = (*_TO_REVIEW, _OPEN, _UNTESTED, SMALL)


_DOT = 2
"""The area of a negligible cell's mark, in square points."""
_REVIEW_MARK_SCALE = 2
_MOST_ROWS = 30
"""The most rows in a panel of intervals. Two such panels fill a printed page."""
_MOST_PANELS = 9
_PANEL_WIDTH = 4.0
"""The width of a panel in inches, without the names of its rows."""
_WIDEST_AXIS = 8
"""The most that an axis reaches, in limits of class A, lest a vague interval squeeze the others."""


class _Scale(NamedTuple):
    name: str
    limits: effects.ClassLimits


_SCALES = (
    _Scale("ETS delta", effects.DELTA_LIMITS),
    _Scale("SDs of the item", effects.MEAN_DIFFERENCE_LIMITS),
)


class VerdictGrid(NamedTuple):
    """The comparisons in a table of items by focal groups.

    Attributes
    ----------
    columns
        Each column's grouping and focal group.
    rows
        Each item's comparisons, in the order of the test. One is None if a grouping lacks the item.
    selection
        The words after a title that say that items were left out, if any were.
    """

    columns: list[tuple[Label, Label]]
    rows: dict[Label, list[Comparison | None]]
    selection: str


class IntervalPanel(NamedTuple):
    """A panel of named comparisons on one scale. Its axis extends by ``reach`` to each side."""

    title: str
    scale: _Scale
    reach: float
    rows: Sequence[Comparison]
    names: list[str]


def plots_of_audit(result: AuditResult, items: Names | None) -> Plots:
    """Return the functions that draw an audit's plots, by the ``kind`` of plot."""
    findings = result._findings
    as_map = partial(_plot_map, findings=findings)
    as_list = partial(intervals, panels=interval_panels(findings))
    return {
        "overview": as_list if findings.has_one_focal_group else as_map,
        "map": as_map,
        "intervals": as_list,
        "curves": partial(_plot_curves, result=result, items=items),
    }


def mark_of(comparison: Comparison | None) -> Mark:
    """Return the symbol and colours of a comparison, for the page, the workbook and the plots."""
    if comparison is None or not comparison.is_tested:
        return _UNTESTED
    if comparison.verdict == NEGLIGIBLE:
        return SMALL
    if comparison.verdict == UNDECIDED:
        return _OPEN
    if comparison.crosses:
        return _CROSSING
    return _WORSE if comparison.effect < 0 else _BETTER


def verdict_grid(findings: Findings, most_items: int | None = None) -> VerdictGrid:
    """Return the map of verdicts. If it is cut, the gravest verdicts and largest effects stay."""

    def gravity(item: Label) -> tuple[int, float]:
        largest = max(row.size for row in findings.by_item[item])
        return VERDICTS.index(findings.item_verdicts[item]), -largest

    chosen = set(sorted(findings.by_item, key=gravity)[:most_items])
    columns = list(dict.fromkeys((row.grouping, row.group) for row in findings.comparisons))
    rows = {}
    for item, comparisons in findings.by_item.items():
        if item in chosen:
            by_column = {(row.grouping, row.group): row for row in comparisons}
            rows[item] = [by_column.get(column) for column in columns]
    return VerdictGrid(columns, rows, truncation_note(len(rows), len(findings.by_item)))


def _plot_map(figure: Figure, findings: Findings) -> None:
    """Draw the map of verdicts, with a row for each item and a column for each focal group."""
    from matplotlib.colors import to_rgba_array

    grid = verdict_grid(findings, maps.MOST_PLOTTED_ITEMS)
    names = [words.focal_name(findings, *column) for column in grid.columns]
    kinds = np.array([[MARKS.index(mark_of(cell)) for cell in row] for row in grid.rows.values()])
    fills = to_rgba_array([mark.fill for mark in MARKS])
    axes = maps.draw_grid(figure, list(grid.rows), names, fills[kinds])
    entries: list[style.LegendEntry] = []
    for kind, mark in enumerate(MARKS):
        y, x = np.nonzero(kinds == kind)
        if len(x):
            size = _DOT if mark == SMALL else style.POINT
            entries.append((_draw_marks(axes, x, y, mark, size), mark.meaning))
    axes.set_title(f"Verdicts{grid.selection}")
    style.legend(axes, entries, beside=True)


def _draw_marks(axes: Axes, x: np.ndarray, y: np.ndarray, mark: Mark, size: float) -> Artist:
    """Draw marks. Undecided ones are hollow, so that those to review stand out in print."""
    return axes.scatter(
        x,
        y,
        s=size * _REVIEW_MARK_SCALE if mark in _TO_REVIEW else size,
        color=mark.color,
        facecolors="white" if mark == _OPEN else mark.color,
        marker=mark.marker,
        linewidths=THIN_LINE,
        zorder=style.ABOVE_LINES,
    )


def interval_panels(findings: Findings) -> list[IntervalPanel]:
    """Return all comparisons by focal group if they fit a few panels, or else the largest ones."""
    panels = _panels_by_group(findings)
    return panels if len(panels) <= _MOST_PANELS else _panels_by_verdict(findings)


def _panels_by_group(findings: Findings) -> list[IntervalPanel]:
    by_group = grouped(findings.comparisons, lambda row: (row.grouping, row.group))
    panels = []
    for (grouping, group), comparisons in by_group.items():
        focal = words.focal_name(findings, grouping, group)
        title = label(f"{focal}, against {comparisons[0].reference}")
        for scale, rows in _by_scale(comparisons):
            reach = _reach(scale, rows)
            for shown in style.in_even_parts(rows, _MOST_ROWS):
                names = [label(row.item) for row in shown]
                panels.append(IntervalPanel(title, scale, reach, shown, names))
    return panels


def _panels_by_verdict(findings: Findings) -> list[IntervalPanel]:
    def name(row: Comparison) -> str:
        if findings.has_one_focal_group:
            return label(row.item)
        return f"{label(row.item)}, {words.who(findings, row)}"

    by_verdict = {"To review": largest_first(findings.to_review), "Undecided": findings.too_few}
    if not any(by_verdict.values()):
        by_verdict = {"Negligible": findings.with_verdict(NEGLIGIBLE)}
    panels = []
    for verdict, comparisons in by_verdict.items():
        for scale, rows in _by_scale(comparisons):
            shown = rows[:_MOST_ROWS]
            title = verdict
            if len(rows) > len(shown):
                title += f": the {len(shown)} largest of {len(rows):,}"
            names = [name(row) for row in shown]
            panels.append(IntervalPanel(title, scale, _reach(scale, shown), shown, names))
    return panels


def _reach(scale: _Scale, rows: list[Comparison]) -> float:
    """Return an axis's half width, to show some of class C, all estimates and most intervals."""
    moderate, large = scale.limits
    furthest_end = max(max(-row.ci_low, row.ci_high) for row in rows)
    furthest_estimate = max(max(abs(row.effect), row.crossing) for row in rows)
    interval_reach = min(furthest_end, _WIDEST_AXIS * moderate)
    return max(large + moderate / 2, furthest_estimate, interval_reach)


def _by_scale(comparisons: list[Comparison]) -> list[tuple[_Scale, list[Comparison]]]:
    """Split the tested comparisons by scale, since binary items and ratings differ in limits."""
    tested = [row for row in comparisons if row.is_tested]
    by_limit = grouped(tested, lambda row: row.limit)
    in_use = [scale for scale in _SCALES if scale.limits.moderate in by_limit]
    return [(scale, by_limit[scale.limits.moderate]) for scale in in_use]


def intervals(figure: Figure, panels: list[IntervalPanel]) -> None:
    """Draw each effect with its 90% interval, which decides "negligible", and its 95% interval."""
    most_rows = max((len(panel.rows) for panel in panels), default=1)
    width = _PANEL_WIDTH + maps.room_for(name for panel in panels for name in panel.names)
    size = (width, style.height_of_list(most_rows + 3))
    for axes, panel in zip(style.panels(figure, len(panels), size), panels):
        _draw_limits(axes, panel)
        _draw_intervals(axes, panel)
        style.name_rows(axes, panel.names)
        axes.set_title(panel.title, pad=16)
        axes.set_xlabel(
            f"effect, in {panel.scale.name}\n← focal group does worse | focal group does better →"
        )


def _draw_limits(axes: Axes, panel: IntervalPanel) -> None:
    moderate, large = panel.scale.limits
    reach = panel.reach
    axes.set_xlim(-1.05 * reach, 1.05 * reach)
    axes.axvspan(-moderate, moderate, color=GREY, alpha=0.13, linewidth=0)
    axes.axvline(0, color=GREY, linewidth=THIN_LINE)
    for side in (-1, 1):
        axes.axvline(side * moderate, color=GREY, linewidth=THIN_LINE, linestyle="--")
        axes.axvline(side * large, color=GREY, linewidth=THIN_LINE, linestyle=":")

    in_b, in_c = (moderate + large) / 2, (large + reach) / 2
    above = axes.get_xaxis_transform()
    for letter, x in zip("CBABC", (-in_c, -in_b, 0, in_b, in_c)):
        axes.text(x, 1, letter, transform=above, ha="center", va="bottom", color=GREY)


def _draw_intervals(axes: Axes, panel: IntervalPanel) -> None:
    for mark in MARKS:
        y = np.flatnonzero([mark_of(row) == mark for row in panel.rows])
        if not len(y):
            continue
        rows = [panel.rows[place] for place in y.tolist()]
        effect, std_error, low, high = np.array(
            [(row.effect, row.std_error, row.ci_low, row.ci_high) for row in rows]
        ).T
        inner = normal_interval(effect, std_error, EQUIVALENCE_LEVEL)
        axes.hlines(y, low, high, color=mark.color, linewidth=THIN_LINE)
        axes.hlines(y, inner.low, inner.high, color=mark.color, linewidth=2.2)
        _draw_marks(axes, effect, y, mark, style.POINT)

    # Crossing curves explain a verdict that the interval alone would not give.
    for place, row in enumerate(panel.rows):
        if row.crosses:
            ends = [-row.crossing, row.crossing]
            axes.plot(ends, [place, place], "|:", color=mark_of(row).color, linewidth=THIN_LINE)


def _plot_curves(figure: Figure, result: AuditResult, items: Names | None) -> None:
    """Draw a panel for each item and grouping: by default those to review, or else the largest."""
    findings = result._findings
    if items is None:
        ranked = findings.to_review or findings.too_few or largest_first(findings.comparisons)
        parts = list(by_panel(ranked).values())[: style.MOST_PANELS]
    else:
        parts = []
        for item in frames.names("item", items, findings.by_item):
            concerned = [row for row in findings.to_review if row.item == item]
            parts += by_panel(concerned or largest_first(findings.by_item[item])).values()
    if not parts:
        raise InputError("There is no item to plot.")
    for axes, comparisons in zip(style.panels(figure, len(parts)), parts):
        draw_comparisons(axes, result, comparisons)


def by_panel(comparisons: list[Comparison]) -> dict[tuple[Label, Label], list[Comparison]]:
    """Return the comparisons by item and grouping, in order of appearance."""
    return grouped(comparisons, lambda row: (row.item, row.grouping))


def draw_comparisons(axes: Axes, result: AuditResult, comparisons: list[Comparison]) -> None:
    """Draw the curves of the first few of one item's comparisons in one grouping."""
    first = comparisons[0]
    grouping_result = result._results[first.grouping]
    focal = [about_of(grouping_result).groups.index(row.group) for row in comparisons[:MOST_FOCAL]]
    ItemPanel(axes, grouping_result, first.item).draw_groups([0, *focal], first.grouping)
