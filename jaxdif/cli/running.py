"""Run a command: read the file, call the library, and print the result or one clear message."""

import contextlib
import json
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import click

import jaxdif
from jaxdif.errors import InputError, JaxdifWarning

_TABLES = ("fixed", "key")
"""The flags that name a second file."""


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
        part for value in values for part in ([value] if value in whole else map(str.strip, value.split(",")))
    ]


def by_item(values: list[str]) -> Any:
    """``VALUE`` for all items, or ``ITEM=VALUE`` pairs as a dict."""
    if len(values) == 1 and "=" not in values[0]:
        return values[0]
    if not all("=" in value for value in values):
        raise InputError(f"Give one value for all items, or only ITEM=VALUE pairs, not {','.join(values)!r}.")
    return dict(value.rsplit("=", 1) for value in values)


def given(options: dict[str, Any], columns: Any = ()) -> dict[str, Any]:
    """The flags that the user gave, as keywords."""
    chosen = {name: value for name, value in options.items() if value is not None and value != ()}
    return {
        name: split(value, columns) if isinstance(value, tuple) else value for name, value in chosen.items()
    }


def show(result: Any, form: str | None) -> None:
    """Print the summary, or the rows of ``tidy()``."""
    if form in (None, "table"):
        text = result.summary() + "\n"
    elif form == "csv":
        text = result.tidy().to_csv(lineterminator="\n")
    else:
        table = result.tidy().reset_index().replace([float("inf"), -float("inf")], float("nan"))
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        text = json.dumps(rows, indent=2, default=str) + "\n"
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), nl=False)


def fit_and_test(
    data: Any, formula: str, null: str | None = None, null_asymptotes: str = "1", **keywords: Any
) -> Any:
    """A model's fit or, given a ``null`` formula, its test."""
    testing = {name: keywords.pop(name) for name in ("test", "adjust", "alpha") if name in keywords}
    if testing and null is None:
        raise InputError(
            "--test, --adjust and --alpha need a model to test against. Give its formula with --null."
        )
    full = jaxdif.fit(data, formula, **keywords)
    if null is None:
        return full
    keywords |= {"asymptotes": null_asymptotes, "items": full.tidy().index}
    return full.test(jaxdif.fit(data, null, **keywords), **testing)


def run(
    function: Any, /, file: str, format: str | None, itemwise: tuple[str, ...] = (), **options: Any
) -> None:
    """Run a function, or the library's of that name, on a file. The flags named in ``itemwise`` may differ by item."""
    with reporting():
        data = jaxdif.read(file)
        keywords = given(options, data.columns)
        keywords |= {name: by_item(keywords[name]) for name in itemwise if name in keywords}
        keywords |= {name: jaxdif.read(keywords[name]) for name in _TABLES if name in keywords}
        jaxdif.enable_cache()
        show((getattr(jaxdif, function) if isinstance(function, str) else function)(data, **keywords), format)
