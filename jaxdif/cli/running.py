"""Run a command: read the file, call the library, and print the result or one clear message."""

import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click

import jaxdif
from jaxdif.errors import InputError, JaxdifWarning, require

_READING = ("encoding", "delimiter", "decimal", "skip", "sheet", "labels", "long", "empty")


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Send warnings to standard error, and turn bad input into exit status 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxdifWarning)
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        try:
            yield
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2)


def split(values: tuple[str, ...], whole: Any = ()) -> list[str]:
    """The entries of a comma-separated, repeatable flag. A value in ``whole`` keeps its commas."""
    return [
        part
        for value in values
        for part in ([value] if value in whole else map(str.strip, value.split(",")))
    ]


def by_item(values: list[str]) -> Any:
    """``VALUE`` for all items, or ``ITEM=VALUE`` pairs as a dict."""
    if len(values) == 1 and "=" not in values[0]:
        return values[0]
    if not all("=" in value for value in values):
        raise InputError(
            f"Give one value for all items, or only ITEM=VALUE pairs, not {','.join(values)!r}."
        )
    return dict(value.rsplit("=", 1) for value in values)


def given(options: dict[str, Any], columns: Any = ()) -> dict[str, Any]:
    """The flags that the user gave, as keywords."""
    chosen = {name: value for name, value in options.items() if value is not None and value != ()}
    return {
        name: split(value, columns) if isinstance(value, tuple) else value
        for name, value in chosen.items()
    }


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), nl=False)


def show_table(table: Any, form: str | None) -> None:
    from jaxdif.report import tables

    _print({"csv": tables.as_csv, "json": tables.as_json}.get(form or "", tables.as_text)(table))


def _same_file(first: str, second: str) -> bool:
    both = os.path.exists(first) and os.path.exists(second)
    return (
        os.path.samefile(first, second)
        if both
        else os.path.realpath(first) == os.path.realpath(second)
    )


def _is_standard_input(path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(sys.stdin.fileno()), os.stat(path))
    except (OSError, ValueError):
        return False


class Output:
    """Where a command's result goes. It takes its flags out of ``options``, and checks them before any work is done."""

    def __init__(self, inputs: Any, options: dict[str, Any]) -> None:
        self.form = options.pop("format")
        self.files = {
            name: path for name in ("save", "report") if (path := options.pop(name)) is not None
        }
        taken = [
            *inputs,
            *(options[name] for name in ("fixed", "key", "testlets") if options.get(name)),
        ]
        for name, path in self.files.items():
            if any(
                _is_standard_input(path) if other == "-" else _same_file(path, other)
                for other in taken
            ):
                raise InputError(
                    f"--{name} would overwrite {path!r}, which this command also uses. Choose another name."
                )
            if not os.path.isdir(os.path.dirname(path) or "."):
                raise InputError(f"The folder of {path!r} does not exist.")
            taken.append(path)

    def deliver(self, result: Any) -> None:
        for name, path in self.files.items():
            getattr(result, name)(path)
        if self.form in (None, "table"):
            _print(result.summary() + "\n")
        else:
            show_table(result.tidy(), self.form)


def reader(options: dict[str, Any]) -> Callable[[str], Any]:
    """Take the flags of reading out of ``options``, and give a function that reads a data file by them."""
    keywords = given({name: options.pop(name) for name in _READING})

    def read(file: str) -> Any:
        data = jaxdif.read(file, **keywords)
        # Messages then count rows as people do.
        return (
            data
            if "long" in keywords
            else data.set_axis(range(1, len(data) + 1)).rename_axis("data row")
        )

    return read


def with_tables(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords with the small tables that they name."""
    for name in {"fixed", "key"} & set(keywords):
        listed = name == "key" and "," in keywords[name] and not os.path.exists(keywords[name])
        keywords[name] = split((keywords[name],)) if listed else jaxdif.read(keywords[name])
    return keywords


def fit_and_test(
    data: Any, formula: str, null: str | None = None, null_asymptotes: str = "1", **keywords: Any
) -> Any:
    """A model's fit or, given a ``null`` formula, its test."""
    testing = {name: keywords.pop(name) for name in ("test", "adjust", "alpha") if name in keywords}
    if testing and null is None:
        raise InputError(
            "--test, --adjust and --alpha need a model to test against. Give its formula with --null."
        )
    if null is not None and "by" in keywords:
        raise InputError(
            "--null cannot be combined with --by. In Python, test each part of the result."
        )
    full = jaxdif.fit(data, formula, **keywords)
    if null is None:
        return full
    keywords |= {"asymptotes": null_asymptotes, "items": full.tidy().index}
    return full.test(jaxdif.fit(data, null, **keywords), **testing)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[dict[str, Any]]:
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


def run(function: Any, /, file: str, itemwise: tuple[str, ...] = (), **options: Any) -> None:
    """Run a function, or the library's of that name, on a file. The flags in ``itemwise`` may differ by item."""
    with reporting(), cluster(options.pop("scheduler")) as client:
        from jaxdif.data.files import chunks

        plain = not any(options[name] for name in _READING)
        output, read = Output([file], options), reader(options)
        data = file if plain and isinstance(function, str) and chunks.is_large(file) else read(file)
        keywords = with_tables(given(options, getattr(data, "columns", ()))) | client
        keywords |= {name: by_item(keywords[name]) for name in itemwise if name in keywords}
        jaxdif.enable_cache()
        output.deliver(
            (getattr(jaxdif, function) if isinstance(function, str) else function)(data, **keywords)
        )
