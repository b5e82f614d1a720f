"""Maps of items by groups: as the tables of a page, and as a plot."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.aliases import Label
from jaxdif.results.report import style
from jaxdif.results.report.style import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PLOTTED_ITEMS = 120
_MOST_ITEMS = 300
_MOST_CELLS = 15_000
"""The most cells of a page's map, so that even a large test's page is quick to write and read."""
_BLOCK_COLUMNS = 40
_BLOCK_ROWS = 40
"""The most columns and rows of a block of the map, so that it fits a printed page."""
_NARROW_MAP = 6
"""The most columns with which a block has room for numbers."""
_SIDE_BY_SIDE = 4
"""The most columns with which two blocks fit side by side. Such blocks are kept short."""
_SHORT_BLOCK_ROWS = 10

CELL = 0.18
"""The side of a plot's cell, in inches."""
_MARGINS = (3.0, 1.0)
"""The width of the legend and the height of the title, in inches."""
_CHARACTER = 0.075
"""The width of a label's character, in inches."""


class Mark(NamedTuple):
    """The look of a verdict on a map. Its shape identifies it as well as its colours do.

    ``name`` is its CSS class, ``symbol`` its character, and ``marker`` its marker in matplotlib.
    ``color`` is the symbol's colour, and ``fill`` the cell's.
    """

    name: str
    symbol: str
    marker: str
    color: str
    fill: str
    meaning: str


class MapCell(NamedTuple):
    mark: Mark
    effect: str = ""
    tooltip: str = ""
    is_framed: bool = False


class MapBlock(NamedTuple):
    """A part of a page's map: its columns' names, and each item's name and cells."""

    columns: list[str]
    rows: list[tuple[str, list[MapCell]]]
    is_narrow: bool


def most_items(columns: int) -> int:
    """Return the most items that a page's map with this many columns shows."""
    return min(_MOST_ITEMS, _MOST_CELLS // columns)


def truncation_note(shown: int, items: int) -> str:
    """Return words for after a title which say that items were left out, if any were."""
    return f" on the {shown:,} items of most concern, of {items:,}" if shown < items else ""


def is_narrow(columns: int) -> bool:
    return columns <= _NARROW_MAP


def blocks(columns: list[str], rows: list[tuple[Label, list[MapCell]]]) -> list[MapBlock]:
    """Split a page's map, given as each item's name and cells, into blocks that fit a page."""
    narrow = is_narrow(len(columns))
    column_chunks = style.in_even_parts(range(len(columns)), _BLOCK_COLUMNS)
    most_rows = _SHORT_BLOCK_ROWS if len(columns) <= _SIDE_BY_SIDE else _BLOCK_ROWS
    row_chunks = style.in_even_parts(rows, most_rows)
    parts = []
    for indices, chunk in itertools.product(column_chunks, row_chunks):
        names = [label(columns[index]) for index in indices]
        cells = [(label(item), [row[index] for index in indices]) for item, row in chunk]
        parts.append(MapBlock(names, cells, narrow))
    return parts


def room_for(names: Iterable[Label]) -> float:
    """Return the width of the longest of these labels, in inches."""
    return _CHARACTER * max((len(label(name)) for name in names), default=0)


def draw_grid(
    figure: Figure,
    items: Sequence[Label],
    columns: Sequence[Label],
    fills: Float[np.ndarray, "items columns rgba"],
    cell_width: float = CELL,
) -> Axes:
    """Draw labelled, coloured cells. The cell of item i and column j lies at x = j, y = i."""
    width = len(columns) * cell_width + _MARGINS[0] + room_for(items)
    height = len(items) * CELL + _MARGINS[1] + room_for(columns)
    (axes,) = style.panels(figure, 1, (width, max(height, style.PANEL[1])))
    axes.imshow(fills, aspect="auto", interpolation="nearest")
    is_upright = room_for(columns) > cell_width
    axes.set_xticks(
        range(len(columns)), [label(name) for name in columns], rotation=90 if is_upright else 0
    )
    axes.xaxis.tick_top()
    axes.set_xlim(-0.5, len(columns) - 0.5)
    axes.spines[:].set_visible(False)
    style.name_rows(axes, items)
    return axes
