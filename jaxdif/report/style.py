"""The look of every figure: Okabe and Ito's colour-blind safe colours, doubled by line and marker styles."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from jaxdif.errors import require
from jaxdif.results import text

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = ("-", "--", ":", "-.")
MARKERS = "os^Dv"
GREY, FLAG = "#777777", COLORS[1]
MOST_PANELS = 12
_SETTINGS = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxdif",
    "text.parse_math": False,  # names such as $a_1$ are text
    "text.usetex": False,
}


@contextlib.contextmanager
def styled() -> Iterator[Any]:
    matplotlib = require("matplotlib", "report", "Plotting")
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield matplotlib


def series(index: int) -> dict[str, str]:
    return {"color": COLORS[index % len(COLORS)], "linestyle": LINES[index % len(LINES)]}


def label(value: Any) -> str:
    shown = text.printable(value)
    return shown if len(shown) <= 40 else shown[:39] + "…"


def panels(figure: Any, count: int, width: float = 4.2, height: float = 3.1) -> list[Any]:
    """So many axes, in up to three columns."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(width * columns, height * rows)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def legend(axes: Any, entries: list[tuple[Any, Any]], **settings: Any) -> None:
    """A legend from pairs of artist and name. Passed in this way, names with a leading underscore show too."""
    shown = axes.legend(
        [artist for artist, _ in entries], ["x"] * len(entries), fontsize=8, **settings
    )
    for words, (_, name) in zip(shown.get_texts(), entries):
        words.set_text(label(name))


def name_points(axes: Any, names: Any, x: Any, y: Any, most: int = 15) -> None:
    for name, *point in list(zip(names, x, y))[:most]:
        axes.annotate(label(name), point, xytext=(4, 4), textcoords="offset points", fontsize=8)
