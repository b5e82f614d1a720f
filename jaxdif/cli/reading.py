"""The reading of a command's data file: the flags, and the reader that follows them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import click

import jaxdif
from jaxdif.aliases import Keywords, Label
from jaxdif.cli.columns import ColumnNames
from jaxdif.cli.flags import by_keyword, flag, one_of, several, switch
from jaxdif.cli.running import keywords
from jaxdif.errors import plain

if TYPE_CHECKING:
    import pandas as pd

FLAGS = by_keyword(
    flag("--encoding", "The encoding of a text file. Default: detected.", metavar="NAME"),
    flag("--delimiter", "The delimiter of a text file. Default: detected.", metavar="CHARACTER"),
    flag("--decimal", "The decimal mark. Default: detected.", click.Choice([".", ","])),
    flag("--skip", "The rows above the header. Default: detected.", int),
    flag(
        "--sheet", "The sheet of a workbook, table of an R file, or file of a zip.", metavar="NAME"
    ),
    switch("--labels/--no-labels", "Use the value labels of SPSS and Stata files. Default: yes."),
    several(
        "--long",
        "The data have one row a response, in these three columns.",
        "PERSON,ITEM,RESPONSE",
    ),
    several("--split", "Columns of response strings, to cut into an item a character."),
    one_of("--empty", ["missing", "answer"], "What an empty cell among text answers is."),
)
"""The flags for the keywords of `jaxdif.read`."""
_ROW = "data row"


def reader(given: Keywords) -> Callable[[str], "pd.DataFrame"]:
    """Take the reading flags out of ``given``, and return a function that reads files by them."""
    options = keywords({name: given.pop(name) for name in FLAGS})
    long = options.pop("long", None)

    def read(file: str) -> "pd.DataFrame":
        from jaxdif.data import frames
        from jaxdif.data.long import check_long

        if long is not None:
            check_long(long)
        data = jaxdif.read(file, **options)
        if long is not None:
            return jaxdif.widen(data, *(frames.in_any_case(name, names_in(data)) for name in long))
        if frames.index_names(data):
            return data
        # Messages then count rows as people do.
        return data.set_axis(range(1, len(data) + 1)).rename_axis(_ROW)

    return read


def header_of(data: "pd.DataFrame") -> ColumnNames:
    return ColumnNames(names_in(data), list(data.columns))


def long_header(
    data: "pd.DataFrame | str", typed: list[str], *, with_items: bool
) -> tuple[list[Label], ColumnNames]:
    """Return the three columns that ``--long`` names, and the header that wide data would have.

    Finding the items means reading a large file through, so it is done only ``with_items``.
    """
    from jaxdif.data import frames
    from jaxdif.data.io import chunks
    from jaxdif.data.long import check_long

    check_long(typed)
    names = chunks.names(data)[0] if isinstance(data, str) else names_in(data)
    long = [frames.in_any_case(name, names) for name in typed]
    frames.names("column", long, names)
    person, item, _ = long
    seen: dict[Label, None] = {}
    if with_items:
        for rows in chunks.read(data, [item]) if isinstance(data, str) else [data]:
            seen |= dict.fromkeys(frames.column(rows, "item", item).dropna().unique())
    items = [plain(name) for name in seen]
    others = [name for name in names if name not in long]
    return long, ColumnNames([person, *items, *others], items)


def names_in(data: "pd.DataFrame") -> list[Label]:
    """Return the names that flags can refer to: those of a named index, and of the columns."""
    return [*(name for name in data.index.names if name not in (None, _ROW)), *data.columns]
