"""The error and the warning that jaxdif raises, and the checks that word them."""

import contextlib
import contextvars
import difflib
import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class JaxdifWarning(UserWarning):
    """A result was computed, but needs care. The result's ``notes`` hold the same text."""


class MissingExtra(InputError, ImportError):
    """An optional dependency is not installed."""


def require(package: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise MissingExtra(
            f"{purpose} needs {package}, from jaxdif[{extra}]. Run pip install {package}, or in a clone of "
            "jaxdif "
            f'pip install ".[{extra}]".'
        ) from error


_held: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("held", default=None)


@contextlib.contextmanager
def holding(messages: list[str]) -> Iterator[None]:
    """Put a block's warnings in a list instead of raising them."""
    token = _held.set(messages)
    try:
        yield
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """Warn at the first caller outside the package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package, frame, level = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxdifWarning, stacklevel=level)


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that it prints and serialises best as."""
    value = value.item() if hasattr(value, "item") and getattr(value, "ndim", None) == 0 else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few values, for a message."""
    shown = [repr(plain(value)) for value in values]
    return ", ".join(shown[:most]) + (
        f" and {len(shown) - most:,} more" if len(shown) > most else ""
    )


def unknown(what: str, value: Any, known: Collection[Any]) -> InputError:
    """The error for a name that is not among the known ones."""
    by_text = {str(name).casefold(): name for name in known}
    close = difflib.get_close_matches(str(value).casefold(), by_text, n=1)
    hint = f"Did you mean {plain(by_text[close[0]])!r}? " if close else ""
    return InputError(f"Unknown {what} {plain(value)!r}. {hint}Choose from {listing(known, 16)}.")


def choice(what: str, value: Any, known: Collection[Any]) -> Any:
    """``value``, if it is one of the known ones."""
    if not (value is None or isinstance(value, str)) or value not in known:
        raise unknown(what, value, known)
    return value


def whole(what: str, value: Any, least: int, most: int) -> int:
    """``value``, if it is a whole number in the range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"{what} must be a whole number from {least:,} to {most:,}, not {value!r}."
        )
    return int(value)


def between(what: str, value: Any, low: float, high: float) -> float:
    """``value``, if it is a number strictly inside the range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        raise InputError(
            f"{what} must be a number above {low:g} and below {high:g}, not {value!r}."
        )
    return float(value)
