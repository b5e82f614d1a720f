"""The steps that commands share: flags become keywords, and bad input one clear message."""

import contextlib
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator

import click

import jaxdif
from jaxdif.aliases import Keywords, Label
from jaxdif.cli.flags import number_or_word
from jaxdif.errors import InputError, JaxdifWarning, require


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


def split(values: Iterable[str], whole: Collection[Label] = ()) -> list[str]:
    """Split a repeatable flag's values at their commas, except for those in ``whole``."""
    parts = []
    for value in values:
        parts += [value] if value in whole else [part.strip() for part in value.split(",")]
    return parts


def by_item(values: list[str]) -> str | dict[str, str]:
    """Return the one ``VALUE`` for all items, or ``ITEM=VALUE`` pairs as a dict."""
    if len(values) == 1 and "=" not in values[0]:
        return values[0]
    if not all("=" in value for value in values):
        raise InputError(
            f"Give one value for all items, or only ITEM=VALUE pairs, not {','.join(values)!r}."
        )
    return dict(value.rsplit("=", 1) for value in values)


def entries(flag: str, values: tuple[str, ...], columns: Collection[Label] = ()) -> list[str]:
    """Split a flag's values, but keep labels such as "Black, non-Hispanic" or "No, never"."""
    if flag in ("focal", "levels") and len(values) > 1:
        return list(values)
    if flag == "focal":
        return re.split(",(?! )", values[0])
    return split(values, columns)


def keywords(given: Keywords, columns: Collection[Label] = ()) -> Keywords:
    """Return the flags that the user gave, with their lists split up."""
    return {
        name: entries(name, value, columns) if isinstance(value, tuple) else value
        for name, value in given.items()
        if value is not None and value != ()
    }


def _code_map(pairs: list[str]) -> Keywords:
    """Parse ``OLD=NEW`` and ``ITEM:OLD=NEW`` into the dict that ``recode`` takes."""
    code_map: Keywords = {}
    for pair in pairs:
        where, equals, new = pair.rpartition("=")
        if not equals:
            raise InputError(f"--recode takes OLD=NEW or ITEM:OLD=NEW, not {pair!r}.")
        item, colon, old = where.partition(":")
        value = number_or_word(new.strip()) if new.strip() else None
        if colon:
            code_map.setdefault(item.strip(), {})[old.strip()] = value
        else:
            code_map[where.strip()] = value
    return code_map


def with_tables(keywords: Keywords) -> Keywords:
    """Return the keywords with the file of ``fixed`` read, and the pairs of ``recode`` parsed."""
    tables: Keywords = {}
    if "fixed" in keywords:
        tables["fixed"] = jaxdif.read(keywords["fixed"])
    if "recode" in keywords:
        tables["recode"] = _code_map(keywords["recode"])
    return keywords | tables


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Keywords]:
    """Connect to a Dask scheduler and yield the keyword ``client``, or none without an address."""
    if address is None:
        yield {}
        return
    try:
        client = require("distributed", "dask", "--scheduler").Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from error
    with client:
        yield {"client": client}
