"""Text for outputs that are not UTF-8, as redirected ones are on Windows."""

import codecs
import io
import sys
import unicodedata

import click

_HANDLER = "jaxdif.spelled_out"
_SYMBOLS = {"±": "+/-", "²": "^2", "−": "-", "–": "-", "…": "...", "≥": ">=", "√": "sqrt "}
_GREEK_SYMBOLS = {"Δ": "Delta ", "γ": "gamma", "θ": "theta", "α": "alpha", "λ": "lambda"}
_SPELLINGS = _SYMBOLS | _GREEK_SYMBOLS
"""The symbols of summaries and help pages. Any other character comes from the user's labels."""


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Replace a symbol by its name, an accented letter by a bare one, or else by an escape."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    escape = character.encode("ascii", "backslashreplace").decode()
    return _SPELLINGS.get(character) or bare or escape, error.start + 1


def tolerate_any_character() -> None:
    """Let help pages and messages print, whatever the streams' encoding."""
    codecs.register_error(_HANDLER, _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def print_result(text: str, *, is_prose: bool) -> None:
    """Print a result whole. If the encoding lacks a letter of the user's labels, it is UTF-8."""
    encoding = sys.stdout.encoding or "utf-8"
    shown = text
    if is_prose:
        for symbol, name in _SPELLINGS.items():
            if not _fits(symbol, encoding):
                shown = shown.replace(symbol, name)
    click.echo(shown if _fits(shown, encoding) else text.encode(errors="replace"), nl=False)
