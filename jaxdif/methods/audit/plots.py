"""Plots of an audit: the map of its verdicts, and its effects against the class limits."""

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


WORSE = Mark("worse", "▼", "v", "#A63D00", "#FAD9C3", "review: focal group does worse")
BETTER = Mark("better", "▲", "^", "#A63D00", "#FAD9C3", "review: focal group does better")
CROSSING = Mark("crossing", "✕", "X", "#A63D00", "#FAD9C3", "review: the curves cross")
OPEN = Mark("open", "◇", "D", "#005A8C", "#E1EEF7", "undecided: too few people")
UNTESTED = Mark("untested", "–", "_", "#005A8C", "#E1EEF7", "undecided: no test")
SMALL = Mark("small", "·", "o", "#666666", "#FFFFFF", "negligible")
TO_REVIEW = (WORSE, BETTER, CROSSING)
MARKS = (*TO_REVIEW, OPEN, UNTESTED, SMALL)


_DOT = 2
"""The area of a negligible cell's mark, in square points."""
_STRESS = 2
_MOST_ROWS = 30
"""Of a panel of intervals. Two such panels fill a printed page."""
_MOST_PANELS = 9
_PANEL_WIDTH = 4.0
"""Without the names of its rows."""
_WIDEST_AXIS = 8
"""In limits of class A. A vague interval runs off the axis, so as not to squeeze the others."""


class _Scale(NamedTuple):
    name: str
    limits: effects.ClassLimits


_SCALES = (
    _Scale("ETS delta", effects.DELTA_LIMITS),
    _Scale("SDs of the item", effects.MEAN_DIFFERENCE_LIMITS),
)


class VerdictGrid(NamedTuple):
    """Items by focal groups.

    Attributes
    ----------
    columns
        Each one's grouping and group.
    rows
        By item, in the order of the test. An entry is None if a grouping lacks the item.
    selection
        If items were left out, words to put after a title that say so.
    """

    columns: list[tuple[Label, Label]]
    rows: dict[Label, list[Comparison | None]]
    selection: str


class IntervalPanel(NamedTuple):
    """Some comparisons on one scale, with each one's name. The axis has ``reach`` to each side."""

    title: str
    scale: _Scale
    reach: float
    rows: Sequence[Comparison]
    names: list[str]


def plots_of_audit(result: AuditResult, items: Names | None) -> Plots:
    findings = result._findings
    as_map = partial(verdict_map, findings=findings)
    as_list = partial(intervals, panels=interval_panels(findings))
    return {
        "overview": as_list if findings.has_one_focal_group else as_map,
        "map": as_map,
        "intervals": as_list,
        "curves": partial(plot_audit_curves, result=result, items=items),
    }


def mark_of(comparison: Comparison | None) -> Mark:
    if comparison is None or not comparison.is_tested:
        return UNTESTED
    if comparison.verdict == NEGLIGIBLE:
        return SMALL
    if comparison.verdict == UNDECIDED:
        return OPEN
    if comparison.crosses:
        return CROSSING
    return WORSE if comparison.effect < 0 else BETTER


def verdict_grid(findings: Findings, most_items: int | None = None) -> VerdictGrid:
    """Of too many items, those with the gravest verdicts and then the largest effects."""

    def gravity(item: Label) -> tuple[int, float]:
        largest = max(own.size for own in findings.by_item[item])
        return VERDICTS.index(findings.item_verdicts[item]), -largest

    chosen = set(sorted(findings.by_item, key=gravity)[:most_items])
    columns = list(dict.fromkeys((own.grouping, own.group) for own in findings.comparisons))
    rows = {}
    for item, comparisons in findings.by_item.items():
        if item in chosen:
            by_column = {(own.grouping, own.group): own for own in comparisons}
            rows[item] = [by_column.get(column) for column in columns]
    return VerdictGrid(columns, rows, truncation_note(len(rows), len(findings.by_item)))


def verdict_map(figure: Figure, findings: Findings) -> None:
    """A row an item and a column a focal group."""
    from matplotlib.colors import to_rgba_array

    grid = verdict_grid(findings, maps.MOST_PLOTTED_ITEMS)
    names = [words.focal_name(findings, *column) for column in grid.columns]
    kinds = np.array([[MARKS.index(mark_of(own)) for own in row] for row in grid.rows.values()])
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
    """An open verdict is hollow, as in the page, so that those to review stand out in print."""
    return axes.scatter(
        x,
        y,
        s=size * _STRESS if mark in TO_REVIEW else size,
        color=mark.color,
        facecolors="white" if mark == OPEN else mark.color,
        marker=mark.marker,
        linewidths=THIN_LINE,
        zorder=style.ABOVE_LINES,
    )


def interval_panels(findings: Findings) -> list[IntervalPanel]:
    """All comparisons by focal group, if they fit a few panels, or else the largest ones."""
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
            for some in style.in_even_parts(rows, _MOST_ROWS):
                names = [label(own.item) for own in some]
                panels.append(IntervalPanel(title, scale, reach, some, names))
    return panels


def _panels_by_verdict(findings: Findings) -> list[IntervalPanel]:
    def name(own: Comparison) -> str:
        if findings.has_one_focal_group:
            return label(own.item)
        return f"{label(own.item)}, {words.who(findings, own)}"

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
            names = [name(own) for own in shown]
            panels.append(IntervalPanel(title, scale, _reach(scale, shown), shown, names))
    return panels


def _reach(scale: _Scale, rows: list[Comparison]) -> float:
    """Far enough for some of class C, for every estimate, and for all but vague intervals."""
    moderate, large = scale.limits
    furthest_end = max(max(-own.ci_low, own.ci_high) for own in rows)
    furthest_estimate = max(max(abs(own.effect), own.crossing) for own in rows)
    of_intervals = min(furthest_end, _WIDEST_AXIS * moderate)
    return max(large + moderate / 2, furthest_estimate, of_intervals)


def _by_scale(comparisons: list[Comparison]) -> list[tuple[_Scale, list[Comparison]]]:
    """The tested ones. Binary items and ratings have different limits, and so different axes."""
    tested = [own for own in comparisons if own.is_tested]
    parts = [(s, [own for own in tested if own.limit == s.limits.moderate]) for s in _SCALES]
    return [(scale, rows) for scale, rows in parts if rows]


def intervals(figure: Figure, panels: list[IntervalPanel]) -> None:
    """Each effect with its 90% interval, which decides "negligible", and its 95% interval."""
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
        y = np.flatnonzero([mark_of(own) == mark for own in panel.rows])
        if not len(y):
            continue
        rows = [panel.rows[place] for place in y.tolist()]
        effect, std_error, low, high = np.array(
            [(own.effect, own.std_error, own.ci_low, own.ci_high) for own in rows]
        ).T
        inner = normal_interval(effect, std_error, EQUIVALENCE_LEVEL)
        axes.hlines(y, low, high, color=mark.color, linewidth=THIN_LINE)
        axes.hlines(y, inner.low, inner.high, color=mark.color, linewidth=2.2)
        _draw_marks(axes, effect, y, mark, style.POINT)

    # Crossing curves explain a verdict that the interval alone would not give.
    for row, own in enumerate(panel.rows):
        if own.crosses:
            ends = [-own.crossing, own.crossing]
            axes.plot(ends, [row, row], "|:", color=mark_of(own).color, linewidth=THIN_LINE)


def plot_audit_curves(figure: Figure, result: AuditResult, items: Names | None) -> None:
    """A panel for each item and grouping. By default, those to review or else the largest."""
    findings = result._findings
    if items is None:
        ranked = findings.to_review or findings.too_few or largest_first(findings.comparisons)
        parts = list(by_panel(ranked).values())[: style.MOST_PANELS]
    else:
        parts = []
        for item in frames.names("item", items, findings.by_item):
            concerned = [own for own in findings.to_review if own.item == item]
            parts += by_panel(concerned or largest_first(findings.by_item[item])).values()
    if not parts:
        raise InputError("There is no item to plot.")
    for axes, comparisons in zip(style.panels(figure, len(parts)), parts):
        draw_comparisons(axes, result, comparisons)


def by_panel(comparisons: list[Comparison]) -> dict[tuple[Label, Label], list[Comparison]]:
    """By item and grouping, in order of appearance."""
    return grouped(comparisons, lambda row: (row.item, row.grouping))


def draw_comparisons(axes: Axes, result: AuditResult, comparisons: list[Comparison]) -> None:
    """The first few of one item's comparisons in one grouping."""
    first = comparisons[0]
    tested = result._results[first.grouping]
    focal = [about_of(tested).groups.index(own.group) for own in comparisons[:MOST_FOCAL]]
    ItemPanel(axes, tested, first.item).draw_groups([0, *focal], first.grouping)
