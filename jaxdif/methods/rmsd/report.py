"""The HTML report of `rmsd`. It speaks of cells, since among many groups every item has DIF."""

import functools
import os
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxdif.methods.impact.report import ImpactSection, impact_section
from jaxdif.methods.rmsd import plots
from jaxdif.methods.rmsd.result import SHOWN_LEVEL, RMSDResult
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import about_of, page_of
from jaxdif.results.report import frame, maps, style
from jaxdif.results.report.maps import MapBlock, MapCell, Mark, truncation_note
from jaxdif.results.text import TextColumns, counted, group_name, item_name, named
from jaxdif.results.trait import trait_of

_MOST_NAMED = 5
_MOST_DRAWN = 6
_CELLS_IN_VIEW = 15
_MOST_CELLS = 500
"""The most flagged cells that are listed. Those past the first few are folded away."""
_NEAR_THE_CUTOFF = 0.5
"""The share of the cut-off from which an unflagged cell is tinted."""

_WORSE = Mark("worse", "▼", "v", "#7A2D00", "#F6B58A", "flagged: group does worse")
_BETTER = Mark("better", "▲", "^", "#003F63", "#9CCBEA", "flagged: group does better")
_LOWER = Mark("lower", "▿", "v", "#7A2D00", "#FDEEE3", "not flagged, somewhat worse")
_HIGHER = Mark("higher", "▵", "^", "#003F63", "#E8F2F9", "not flagged, somewhat better")
_FITS = Mark("small", "·", "o", "#666666", "#FFFFFF", "close to the common curve")
_UNTESTED = Mark("untested", "–", "_", "#444444", "#DDDDDD", "no test")
_MARKS = (_WORSE, _BETTER, _LOWER, _HIGHER, _FITS, _UNTESTED)


class _RMSDSection(NamedTuple):
    """The content of ``rmsd.html`` for one result.

    ``cells`` lists the worst flagged cells, and ``more_cells`` those that are folded away.
    ``curves`` has each drawn item's name and address. ``origin`` names the group that sets the
    scale.
    """

    scope: str
    verdict: str
    remarks: list[str]
    facts: list[text.Fact]
    flagged: int
    freed: int
    cells: TextColumns
    more_cells: TextColumns
    curves: list[tuple[str, str]]
    selection: str
    marks: list[Mark]
    blocks: list[MapBlock]
    means_picture: str
    means: TextColumns
    origin: str
    is_in_points: bool
    impact: ImpactSection | None


def write(
    about: About,
    parts: Mapping[str, RMSDResult],
    notes: list[str],
    path: str | os.PathLike[str],
    passing: float | None,
) -> None:
    """Write the report of the ``parts``, which are keyed by heading. ``notes`` concern them all."""
    sections = {name: _section(part, passing) for name, part in parts.items()}
    frame.write(
        "methods/rmsd/rmsd.html",
        about,
        path,
        explanation=about.explanation,
        sections=sections,
        notes=notes,
        marks=_MARKS,
    )


def _section(result: RMSDResult, passing: float | None) -> _RMSDSection:
    about, cells = about_of(result), result._cells
    page = page_of(result)
    worst_first = _flagged_cells(result)
    worst_items = plots.worst_items(cells)
    mapped = np.sort(worst_items[: maps.most_items(len(about.groups))])
    blocks = _blocks(result, mapped)
    in_use = {cell.mark for block in blocks for _, row in block.rows for cell in row}
    drawn = [about.items[row] for row in worst_items[: min(_MOST_DRAWN, len(result.flagged))]]
    draw = functools.partial(plots.curves, result=result)
    return _RMSDSection(
        scope=(
            f"{counted(len(about.items), 'item')}, {len(about.groups):,} groups and "
            f"{sum(about.sizes):,} people"
        ),
        verdict=_verdict(result, worst_first),
        remarks=page.remarks[1:],  # the first is the summary's verdict
        facts=page.facts,
        flagged=len(worst_first),
        freed=int(cells.freed.sum()),
        cells=_cell_table(result, worst_first[:_CELLS_IN_VIEW]),
        more_cells=_cell_table(result, worst_first[_CELLS_IN_VIEW:_MOST_CELLS]),
        curves=[
            (item_name(item), frame.picture(functools.partial(draw, items=[item])))
            for item in drawn
        ],
        selection=truncation_note(len(mapped), len(about.items)),
        marks=[mark for mark in _MARKS if mark in in_use],
        blocks=blocks,
        means_picture=frame.picture(functools.partial(plots.means, result=result)),
        means=_mean_table(result, worst_first),
        origin=_group_name(about, 0),
        is_in_points=about.options.get("curve") == "score",
        impact=None if passing is None else impact_section(result, passing),
    )


def _group_name(about: About, group: int) -> str:
    return group_name(about.group_column or "group", about.groups[group])


def _flagged_cells(result: RMSDResult) -> list[tuple[int, int]]:
    """Return the places of the flagged cells' items and groups, the worst first."""
    cells = result._cells
    order = np.argsort(-cells.corrected[cells.flagged], kind="stable")
    return [(item, group) for item, group in np.argwhere(cells.flagged)[order].tolist()]


def _verdict(result: RMSDResult, worst_first: list[tuple[int, int]]) -> str:
    about = about_of(result)
    tested = np.count_nonzero(~np.isnan(result._cells.p_value))
    if not tested:
        return "No cell could be tested."
    if not worst_first:
        return f"None of the {tested:,} tested cells is flagged."
    names = "; ".join(
        f"{item_name(about.items[item])} in “{_group_name(about, group)}”"
        for item, group in worst_first[:_MOST_NAMED]
    )
    count = f"DIF in {len(worst_first):,} of {tested:,} cells ({len(worst_first) / tested:.1%})"
    if len(worst_first) > _MOST_NAMED:
        return f"{count}. The worst are {names}."
    return f"{count}: {names}."


def _cell_table(result: RMSDResult, places: list[tuple[int, int]]) -> TextColumns:
    about, cells = about_of(result), result._cells
    low, high = cells.interval(SHOWN_LEVEL)
    corrected = cells.corrected
    columns = {
        "item": [text.printable(about.items[item]) for item, _ in places],
        "group": [text.printable(about.groups[group]) for _, group in places],
        "it does": ["worse" if cells.md[cell] < 0 else "better" for cell in places],
        "RMSD": [f"{corrected[cell]:.3f}" for cell in places],
        "95% interval": [f"{low[cell]:.3f} to {high[cell]:.3f}" for cell in places],
        "MD": [style.signed(cells.md[cell], 3) for cell in places],
        "answers": [f"{cells.n[cell]:,}" for cell in places],
    }
    if cells.freed.any():
        columns["own parameters"] = ["yes" if cells.freed[cell] else "no" for cell in places]
    return columns


def _mean_table(result: RMSDResult, worst_first: list[tuple[int, int]]) -> TextColumns:
    about, trait = about_of(result), trait_of(result)
    order = np.argsort(-trait.mean[: len(about.groups)], kind="stable").tolist()
    low, high = trait.interval(SHOWN_LEVEL)

    def interval(group: int) -> str:
        if trait.mean_error[group] == 0:
            return "sets the scale"
        return f"{style.signed(low[group])} to {style.signed(high[group])}"

    def items(group: int) -> str:
        flagged = (about.items[item] for item, where in worst_first if where == group)
        return named(flagged, _MOST_NAMED) or "none"

    return {
        "group": [text.printable(about.groups[group]) for group in order],
        "flagged items": [items(group) for group in order],
        "people": [f"{about.sizes[group]:,}" for group in order],
        "mean": [style.signed(trait.mean[group]) for group in order],
        "95% interval": [interval(group) for group in order],
        "SD": text.numbers(trait.sd[order], 2),
    }


def _blocks(result: RMSDResult, rows: np.ndarray) -> list[MapBlock]:
    about, cells = about_of(result), result._cells
    misfit = plots.signed_misfit(cells)
    is_narrow = maps.is_narrow(len(about.groups))

    def cell(item: int, group: int) -> MapCell:
        place = item, group
        is_framed = bool(cells.freed[place])
        if np.isnan(cells.p_value[place]):
            return MapCell(_UNTESTED, "", cells.status[place], is_framed)
        mark = _mark(misfit[place] / cells.cutoff[item], cells.flagged[place])
        figure = style.signed(misfit[place], 3)
        if is_narrow:
            return MapCell(mark, figure, mark.meaning, is_framed)
        # Those that fit are most of a large map, and of its bytes.
        tooltip = "" if mark == _FITS else f"{_group_name(about, group)}: {figure}"
        return MapCell(mark, "", tooltip, is_framed)

    groups = range(len(about.groups))
    by_item = [(about.items[item], [cell(item, group) for group in groups]) for item in rows]
    return maps.blocks(text.labels(about.groups), by_item)


def _mark(in_cutoffs: float, is_flagged: bool) -> Mark:
    if is_flagged:
        return _WORSE if in_cutoffs < 0 else _BETTER
    if abs(in_cutoffs) < _NEAR_THE_CUTOFF:
        return _FITS
    return _LOWER if in_cutoffs < 0 else _HIGHER
