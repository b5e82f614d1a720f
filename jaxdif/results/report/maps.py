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
"""However large the test, a page stays quick to write and to read."""
_BLOCK_COLUMNS = 40
_BLOCK_ROWS = 40
"""A block of the map fits a printed page."""
_NARROW_MAP = 6
"""Blocks of up to so many columns have room for figures."""
_SIDE_BY_SIDE = 4
"""Two blocks of up to so many columns fit the page's width, and so are kept short."""
_SHORT_BLOCK_ROWS = 10

CELL = 0.18
"""The side of a plot's cell, in inches."""
_MARGINS = (3.0, 1.0)
"""For the legend and the title."""
_CHARACTER = 0.075
"""The width of a label's character, in inches."""


class Mark(NamedTuple):
    """How a verdict is shown. Its shape tells it as well as its colours do.

    Attributes
    ----------
    name, symbol, marker
        Its class in a page, its character, and its marker in matplotlib.
    color, fill
        Of the symbol, and of its cell.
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
    """That a page's map shows."""
    return min(_MOST_ITEMS, _MOST_CELLS // columns)


def selection(shown: int, items: int) -> str:
    """If items were left out, words to put after a title that say so."""
    return f" on the {shown:,} items of most concern, of {items:,}" if shown < items else ""


def is_narrow(columns: int) -> bool:
    return columns <= _NARROW_MAP


def blocks(columns: list[str], rows: list[tuple[Label, list[MapCell]]]) -> list[MapBlock]:
    """A page's map, from each item's name and cells."""
    narrow = is_narrow(len(columns))
    of_columns = style.in_even_parts(range(len(columns)), _BLOCK_COLUMNS)
    most_rows = _SHORT_BLOCK_ROWS if len(columns) <= _SIDE_BY_SIDE else _BLOCK_ROWS
    of_rows = style.in_even_parts(rows, most_rows)
    found = []
    for places, some_rows in itertools.product(of_columns, of_rows):
        names = [label(columns[place]) for place in places]
        cells = [(label(item), [own[place] for place in places]) for item, own in some_rows]
        found.append(MapBlock(names, cells, narrow))
    return found


def room_for(names: Iterable[Label]) -> float:
    """In inches."""
    return _CHARACTER * max((len(label(name)) for name in names), default=0)


def draw_grid(
    figure: Figure,
    items: Sequence[Label],
    columns: Sequence[Label],
    fills: Float[np.ndarray, "items columns rgba"],
    cell_width: float = CELL,
) -> Axes:
    """Coloured cells with their names. The cell of item i and column j lies at x = j, y = i."""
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
