"""Plots of `rmsd`: the map of its cells, the groups' means, and the curves of the worst cells."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxdif.aliases import Names
from jaxdif.data import frames
from jaxdif.errors import InputError
from jaxdif.methods.latent import plots
from jaxdif.methods.latent.plots import ItemPanel
from jaxdif.methods.rmsd.result import SHOWN_LEVEL, CellFits, RMSDResult
from jaxdif.results.base import about_of
from jaxdif.results.report import maps, style
from jaxdif.results.report.maps import truncation_note
from jaxdif.results.report.style import GREY, PLAIN, THIN_LINE, Plots, label
from jaxdif.results.text import printable, shortened
from jaxdif.results.trait import trait_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WORSE_TO_BETTER = ("#E8762C", "#FFFFFF", "#4A9FD4")
"""The map's colours, which are light enough for black marks to show on them."""
_NOT_MEASURED = "#DDDDDD"
_FULL_COLOR = 2
"""The misfit, in cut-offs, at which a colour is full."""
_NARROW_CELL = 0.8
"""The width of a cell with room for a figure, in inches."""
_BAR = (0.15, 1.5)
"""The colour bar's width and height, in inches."""
_BAR_CORNER = (0.2, -2.85)
"""The colour bar's place, in inches from the map's upper right corner: below the legend."""
_LEAST_MAP_HEIGHT = 3.7
"""The height in inches that the legend and the colour bar need, without the groups' names."""
_UNFLAGGED_PANELS = 6
_MEANS_WIDTH = 3.6


def signed_misfit(cells: CellFits) -> Float[np.ndarray, "items groups"]:
    """Return the corrected RMSD, with the sign of the MD."""
    return np.copysign(cells.corrected, cells.md)


def worst_items(cells: CellFits) -> Int[np.ndarray, " items"]:
    """Order the items by their worst flagged cell, and the unflagged ones by their worst cell."""
    sizes = np.nan_to_num(cells.corrected, nan=-1)
    return np.lexsort([-sizes.max(axis=1), -(sizes * cells.flagged).max(axis=1)])


def cell_map(figure: Figure, result: RMSDResult) -> None:
    """Draw the misfit, with a row for each item and a column for each group."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    about, cells = about_of(result), result._cells
    rows = np.sort(worst_items(cells)[: maps.MOST_PLOTTED_ITEMS])
    misfit = signed_misfit(cells)[rows]
    cutoff = np.nanmax(cells.cutoff)
    scale = f"cut-off {cutoff:.3g}"
    if np.nanmin(cells.cutoff) < cutoff:
        misfit = misfit / cells.cutoff[rows, None]
        cutoff, scale = 1, "in the item's cut-offs"
    reach = _FULL_COLOR * cutoff
    palette = LinearSegmentedColormap.from_list("misfit", _WORSE_TO_BETTER)
    colors = ScalarMappable(Normalize(-reach, reach), palette.with_extremes(bad=_NOT_MEASURED))

    items = [about.items[row] for row in rows]
    is_narrow = maps.is_narrow(len(about.groups))
    cell_width = _NARROW_CELL if is_narrow else maps.CELL
    axes = maps.draw_grid(figure, items, about.groups, colors.to_rgba(misfit), cell_width)
    figure.set_figheight(
        max(figure.get_figheight(), _LEAST_MAP_HEIGHT + maps.room_for(about.groups))
    )
    axes.set_title(f"Misfit{truncation_note(len(rows), len(about.items))}")
    axes.set(xlabel=label(about.group_column or "group"), ylabel="item")
    axes.xaxis.set_label_position("top")
    entries = _mark_cells(axes, misfit, cells.flagged[rows], is_narrow)
    entries += _frame_cells(axes, cells.freed[rows])
    style.legend(axes, entries, beside=True)

    bar = figure.colorbar(colors, cax=_beside(axes), extend="both")
    bar.set_ticks(np.array([-reach, -cutoff, 0, cutoff, reach]).tolist())
    bar.set_label(f"corrected RMSD, with\nthe sign of the MD\n({scale})")


def _beside(axes: Axes) -> Axes:
    """Return axes for a colour bar, whose size does not follow the map's."""
    from matplotlib.transforms import ScaledTranslation

    corner = ScaledTranslation(1, 1, axes.transAxes)  # type: ignore[arg-type]  # it is affine
    in_inches = axes.figure.dpi_scale_trans + corner
    return axes.inset_axes((*_BAR_CORNER, *_BAR), transform=in_inches)


def _mark_cells(
    axes: Axes, misfit: np.ndarray, flagged: np.ndarray, is_narrow: bool
) -> list[style.LegendEntry]:
    """Mark the cells and return the legend. A narrow map has a figure to the right of each mark."""
    entries: list[style.LegendEntry] = []
    for chosen, marker, meaning in (
        (flagged & (misfit < 0), "v", "flagged: group does worse"),
        (flagged & (misfit >= 0), "^", "flagged: group does better"),
        (np.isnan(misfit), "_", "no or too few answers"),
    ):
        y, x = np.nonzero(chosen)
        if len(x):
            left = x - 0.35 if is_narrow else x
            marks = axes.scatter(left, y, s=style.POINT, c="black", marker=marker, lw=THIN_LINE)
            entries.append((marks, meaning))
    if is_narrow:
        for y, x in np.argwhere(~np.isnan(misfit)):
            axes.text(x + 0.4, y, style.signed(float(misfit[y, x]), 3), ha="right", va="center")
    return entries


def _frame_cells(axes: Axes, freed: np.ndarray) -> list[style.LegendEntry]:
    from matplotlib.patches import Rectangle

    outlines = [
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, lw=THIN_LINE, clip_on=False))
        for y, x in np.argwhere(freed)
    ]
    return [(outline, "has its own parameters") for outline in outlines[:1]]


def means(figure: Figure, result: RMSDResult) -> None:
    """Draw the groups' means with their intervals, from the highest down."""
    groups, trait = about_of(result).groups, trait_of(result)
    order = np.argsort(-trait.mean[: len(groups)], kind="stable")
    interval = trait.interval(SHOWN_LEVEL)
    names = [f"{shortened(printable(groups[0]))} (sets the scale)", *groups[1:]]
    size = (_MEANS_WIDTH + maps.room_for(names), style.height_of_list(len(groups) + 1))
    (axes,) = style.panels(figure, 1, size)

    rows = np.arange(len(groups))
    axes.axvline(trait.mean[0], color=GREY, linewidth=THIN_LINE)
    axes.hlines(rows, interval.low[order], interval.high[order], color=PLAIN)
    axes.scatter(trait.mean[order], rows, s=style.SMALL_POINT, c=PLAIN)
    axes.grid(axis="y", color=_NOT_MEASURED, linewidth=THIN_LINE / 2)
    axes.set_axisbelow(True)
    style.name_rows(axes, [names[group] for group in order])
    axes.set(title="The groups' means", xlabel="mean ability or trait, with its 95% interval")


def curves(figure: Figure, result: RMSDResult, items: Names | None) -> None:
    """Draw the items' curves: by default the flagged ones, or else a few with the most misfit."""
    about, cells = about_of(result), result._cells
    if items is None:
        count = min(len(result.flagged), style.MOST_PANELS) or _UNFLAGGED_PANELS
        items = [about.items[row] for row in worst_items(cells)[:count]]
    names = frames.names("item", items, about.items)
    if not names:
        raise InputError("There is no item to plot.")
    for axes, item in zip(style.panels(figure, len(names)), names):
        _draw_item(axes, result, about.items.index(item))


def _draw_item(axes: Axes, result: RMSDResult, row: int) -> None:
    """Draw the groups that fit worst. The one that fits best stands in for the common curve."""
    about, cells = about_of(result), result._cells
    flagged = cells.flagged[row]
    measured = np.flatnonzero(~np.isnan(cells.rmsd[row]))
    # A small group may fit by chance, so the best is the one with the least room for misfit.
    room = np.nan_to_num(cells.interval(SHOWN_LEVEL).high[row])
    best = sorted(measured.tolist(), key=lambda group: (flagged[group], room[group]))[:1]
    others = [group for group in measured.tolist() if group not in best]
    others.sort(key=lambda group: (flagged[group], cells.corrected[row, group]), reverse=True)
    worst = others[: np.clip(flagged.sum(), 1, plots.MOST_FOCAL)]

    names = {group: shortened(printable(about.groups[group])) for group in best + worst}
    for group in names:
        if flagged[group]:
            names[group] += " (flagged)"
        elif group in best:
            names[group] += " (fits best)"
    panel = ItemPanel(axes, result, about.items[row])
    panel.draw_named(names, about.group_column or "group")


def plots_of_rmsd(result: RMSDResult, items: Names | None) -> Plots:
    as_map = partial(cell_map, result=result)
    return {
        "overview": as_map,
        "map": as_map,
        "trait": partial(means, result=result),
        "curves": partial(curves, result=result, items=items),
    }
