"""The look of every figure. Colours are doubled by line and marker styles, for print."""

from __future__ import annotations

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.errors import require
from jaxdif.results import text

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    LegendEntry = tuple[Artist | tuple[Artist, ...], Label]

T = TypeVar("T")
Plots: TypeAlias = "dict[str, Callable[[Figure], None]]"
"""A result's plots by kind. Each is a function that draws on an empty figure."""

_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, whose colours people who are colour-blind can tell apart."""
_LINE_STYLES = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"
PLAIN = _COLORS[0]
FLAG = _COLORS[1]
GREY = "#777777"
FLAG_MARKER = "D"

# Sizes in points, and for markers in square points.
THIN_LINE = 0.8
POINT = 24
SMALL_POINT = 16
_SMALL_FONT = 8
ABOVE_LINES = 3
"""The z-order of points that lines must not cover."""

# Sizes in inches.
PANEL = (4.2, 3.1)
LONE_PANEL = (6.4, 4.0)
"""The size of a figure's only panel."""

MOST_PANELS = 12
"""The most panels of a figure: four rows of three fill a page."""
_MOST_COLUMNS = 3
_LONGEST_LABEL = 40
_MOST_NAMED_POINTS = 15
"""The most points that are named. More names would cover each other, where points crowd."""
_LEGEND_COLUMN = 13
"""The number of entries at which a legend is too tall for a panel, and gets another column."""

_SETTINGS = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, and the reader's fonts cover every script
    "svg.hashsalt": "jaxdif",  # so that a result always gives the same file
    "text.parse_math": False,  # names such as $a_1$ are text
    "text.usetex": False,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw with jaxdif's settings, and leave the user's as they were."""
    matplotlib = require("matplotlib", "report", "Plotting")
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def color(series: int) -> str:
    return _COLORS[series % len(_COLORS)]


def line_style(series: int) -> str:
    return _LINE_STYLES[series % len(_LINE_STYLES)]


def marker(series: int) -> str:
    return _MARKERS[series % len(_MARKERS)]


def label(value: Label) -> str:
    """Return a user's label, cut short enough for a figure."""
    shown = text.printable(value)
    if len(shown) <= _LONGEST_LABEL:
        return shown
    return shown[: _LONGEST_LABEL - 1] + "…"


def signed(value: float, digits: int = 2) -> str:
    """Format a number with a plus or a typographic minus, and no sign if it rounds to zero."""
    if math.isnan(value):
        return "-"
    if round(value, digits) == 0:
        return f"{0:.{digits}f}"
    return f"{value:+.{digits}f}".replace("-", "−")


def panels(figure: Figure, count: int, size: tuple[float, float] = PANEL) -> list[Axes]:
    """Add ``count`` axes of this width and height, in rows. Even an empty figure gets one."""
    count = max(count, 1)
    columns = min(count, _MOST_COLUMNS)
    rows = math.ceil(count / columns)
    width, height = size
    figure.set_size_inches(width * columns, height * rows)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def panel_parts(table: pd.DataFrame, by: str | list[str]) -> list[tuple[Label, pd.DataFrame]]:
    """Group a table's rows by some columns, in order of appearance, for as many panels as fit."""
    return list(itertools.islice(table.groupby(by, sort=False), MOST_PANELS))


def in_even_parts(values: Sequence[T], most: int) -> list[Sequence[T]]:
    """Split values into the fewest parts of about equal length, each of at most ``most``."""
    size = math.ceil(len(values) / math.ceil(len(values) / most))
    return [values[start : start + size] for start in range(0, len(values), size)]


def height_of_list(items: int) -> float:
    """Return the height in inches of a panel with a row for each item."""
    return 1 + 0.2 * items


def name_rows(axes: Axes, names: Collection[Label]) -> None:
    """Label the heights 0, 1, ... as the rows of a list, from the top down."""
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)


def name_points(
    axes: Axes,
    names: Iterable[Label],
    x: Iterable[float],
    y: Iterable[float],
    most: int = _MOST_NAMED_POINTS,
) -> None:
    """Write the names of the first points beside them."""
    for name, point in itertools.islice(zip(names, zip(x, y)), most):
        axes.annotate(
            label(name), point, xytext=(4, 4), textcoords="offset points", fontsize=_SMALL_FONT
        )


def legend(
    axes: Axes, entries: list[LegendEntry], *, title: str | None = None, beside: bool = False
) -> None:
    """Draw a legend inside the axes or ``beside`` them, if there are any entries."""
    if not entries:
        return
    # Matplotlib leaves out a name with a leading underscore, so the names are put in afterwards.
    artists = [artist for artist, _ in entries]
    placeholders = ["x"] * len(entries)
    shown = axes.legend(
        artists,
        placeholders,
        title=title,
        fontsize=_SMALL_FONT,
        loc="upper left" if beside else None,
        bbox_to_anchor=(1, 1) if beside else None,
        ncols=1 + len(entries) // _LEGEND_COLUMN if beside else 1,
    )
    for words, (_, name) in zip(shown.get_texts(), entries):
        words.set_text(label(name))
