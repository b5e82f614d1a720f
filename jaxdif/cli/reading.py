"""How a command reads its data file: the flags, and the reader that follows them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import click

import jaxdif
from jaxdif.aliases import Keywords
from jaxdif.cli.flags import by_keyword, flag, one_of, several, switch
from jaxdif.cli.running import keywords

if TYPE_CHECKING:
    import pandas as pd

FLAGS = by_keyword(
    flag("--encoding", "Of a text file. Default: detected.", metavar="NAME"),
    flag("--delimiter", "Of a text file. Default: detected.", metavar="CHARACTER"),
    flag("--decimal", "The decimal mark. Default: detected.", click.Choice([".", ","])),
    flag("--skip", "The rows above the header. Default: detected.", int),
    flag("--sheet", "The sheet of a workbook.", metavar="NAME"),
    switch("--labels/--no-labels", "Use the value labels of SPSS and Stata files. Default: yes."),
    several(
        "--long",
        "The data have one row a response, in these three columns.",
        "PERSON,ITEM,RESPONSE",
    ),
    one_of("--empty", ["missing", "answer"], "What an empty cell among text answers is."),
)
"""The keywords of `jaxdif.read`."""


def reader(given: Keywords) -> Callable[[str], "pd.DataFrame"]:
    """Take the flags of reading out of ``given``, and give a function that reads a file by them."""
    how = keywords({name: given.pop(name) for name in FLAGS})

    def read(file: str) -> "pd.DataFrame":
        data = jaxdif.read(file, **how)
        if "long" in how:  # the rows are then named by person
            return data
        # Messages then count rows as people do.
        return data.set_axis(range(1, len(data) + 1)).rename_axis("data row")

    return read
