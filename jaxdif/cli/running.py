"""What the commands share: reading the file, and printing the result or one clear message."""

import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import click

import jaxdif
from jaxdif.aliases import Keywords, Label
from jaxdif.cli import flags
from jaxdif.errors import InputError, JaxdifWarning, require

if TYPE_CHECKING:
    import pandas as pd

    from jaxdif.results.base import Result

_TABLE_FLAGS = ("fixed", "key", "testlets")
"""The flags that may name a file to read."""


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Send warnings to standard error, and turn bad input into exit status 2."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxdifWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2)


# From flags to keywords


def split(values: Iterable[str], whole: Collection[Label] = ()) -> list[str]:
    """The entries of a comma-separated, repeatable flag. A value in ``whole`` keeps its commas."""
    entries = []
    for value in values:
        if value in whole:
            entries.append(value)
        else:
            entries += [part.strip() for part in value.split(",")]
    return entries


def by_item(values: list[str]) -> str | dict[str, str]:
    """``VALUE`` for all items, or ``ITEM=VALUE`` pairs as a dict."""
    if len(values) == 1 and "=" not in values[0]:
        return values[0]
    if not all("=" in value for value in values):
        raise InputError(
            f"Give one value for all items, or only ITEM=VALUE pairs, not {','.join(values)!r}."
        )
    return dict(value.rsplit("=", 1) for value in values)


def keywords(given: Keywords, columns: Collection[Label] = ()) -> Keywords:
    """The flags that the user gave, with their lists split up."""
    return {
        name: split(value, columns) if isinstance(value, tuple) else value
        for name, value in given.items()
        if value is not None and value != ()
    }


def with_tables(keywords: Keywords) -> Keywords:
    """The keywords, with the small tables that they name read in."""
    tables: Keywords = {}
    if "fixed" in keywords:
        tables["fixed"] = jaxdif.read(keywords["fixed"])
    if "key" in keywords:
        key = keywords["key"]
        is_list = "," in key and not os.path.exists(key)
        tables["key"] = split([key]) if is_list else jaxdif.read(key)
    return keywords | tables


def reader(given: Keywords) -> Callable[[str], "pd.DataFrame"]:
    """Take the flags of reading out of ``given``, and give a function that reads a file by them."""
    how = keywords({name: given.pop(name) for name in flags.READING})

    def read(file: str) -> "pd.DataFrame":
        data = jaxdif.read(file, **how)
        if "long" in how:  # the rows are then named by person
            return data
        # Messages then count rows as people do.
        return data.set_axis(range(1, len(data) + 1)).rename_axis("data row")

    return read


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Keywords]:
    """The keyword that runs on this Dask scheduler, or none."""
    if address is None:
        yield {}
        return
    try:
        client = require("distributed", "dask", "--scheduler").Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from error
    with client:
        yield {"client": client}


# From a result to its outputs


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), nl=False)


def show_table(table: "pd.DataFrame", form: str | None) -> None:
    from jaxdif.report import tables

    writers = {"csv": tables.as_csv, "json": tables.as_json, "table": tables.as_text}
    _print(writers[form or "table"](table))


def _is_same_file(path: str, other: str) -> bool:
    """Whether writing to ``path`` would overwrite ``other``, which may be standard input."""
    if other == "-":
        try:
            return os.path.samestat(os.fstat(sys.stdin.fileno()), os.stat(path))
        except (OSError, ValueError):
            return False
    if os.path.exists(path) and os.path.exists(other):
        return os.path.samefile(path, other)
    return os.path.realpath(path) == os.path.realpath(other)


class Output:
    """Where a command's result goes.

    It takes its flags out of ``given``, and checks them before any work is done.
    """

    def __init__(self, inputs: Sequence[str], given: Keywords) -> None:
        self._form: str | None = given.pop("format")
        self._save: str | None = given.pop("save")
        self._report: str | None = given.pop("report")

        in_use = [*inputs, *(given[name] for name in _TABLE_FLAGS if given.get(name))]
        for flag, path in (("--save", self._save), ("--report", self._report)):
            if path is None:
                continue
            if any(_is_same_file(path, other) for other in in_use):
                raise InputError(
                    f"{flag} would overwrite {path!r}, which this command also uses. Choose "
                    "another name."
                )
            if not os.path.isdir(os.path.dirname(path) or "."):
                raise InputError(f"The folder of {path!r} does not exist.")
            in_use.append(path)

    def deliver(self, result: "Result") -> None:
        if self._save is not None:
            result.save(self._save)
        if self._report is not None:
            result.report(self._report)
        if self._form in (None, "table"):
            _print(result.summary() + "\n")
        else:
            show_table(result.tidy(), self._form)
