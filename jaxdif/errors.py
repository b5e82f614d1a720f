"""The errors and warnings of jaxdif, and the checks of arguments that raise them."""

import contextlib
import contextvars
import difflib
import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from types import ModuleType
from typing import TypeVar

from jaxdif.aliases import Label

T = TypeVar("T")
_collected = contextvars.ContextVar[list[str] | None]("collected", default=None)


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class JaxdifWarning(UserWarning):
    """A result was computed, but needs care. The result's ``notes`` hold the same text."""


class MissingExtra(InputError, ImportError):
    """An optional dependency is not installed."""


class DetailedWarning(str):
    """A warning with the figures of one data set, and a ``general`` form without them.

    Across many analyses the general form is collected, so that it is given once for them all.
    """

    general: str

    @classmethod
    def of(cls, message: str, *, general: str) -> "DetailedWarning":
        warning = cls(message)
        warning.general = general
        return warning


def require(package: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise MissingExtra(
            f"{purpose} needs {package}, from jaxdif[{extra}]. Run pip install {package}, or in a "
            f'clone of jaxdif pip install ".[{extra}]".'
        ) from error


@contextlib.contextmanager
def collect_warnings(messages: list[str]) -> Iterator[None]:
    """Put a block's warnings in a list instead of raising them."""
    token = _collected.set(messages)
    try:
        yield
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Warn at the first caller outside the package."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message.general if isinstance(message, DetailedWarning) else message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, JaxdifWarning, stacklevel=level)


def plain(value: Label) -> Label:
    """Convert a NumPy scalar to a Python value, and a whole float to an int, to print or save."""
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def listing(values: Iterable[Label], most: int = 8) -> str:
    """List the first ``most`` values for a message, and count the rest."""
    shown = [repr(plain(value)) for value in values]
    first = ", ".join(shown[:most])
    return f"{first} and {len(shown) - most:,} more" if len(shown) > most else first


def unknown(what: str, value: Label, known: Collection[Label]) -> InputError:
    """Return the error for a name that is not among the known ones, with the closest of them."""
    by_text = {str(name).casefold(): name for name in known}
    close = difflib.get_close_matches(str(value).casefold(), by_text, n=1)
    hint = f"Did you mean {plain(by_text[close[0]])!r}? " if close else ""
    return InputError(f"Unknown {what} {plain(value)!r}. {hint}Choose from {listing(known, 16)}.")


def check_choice(what: str, value: T, known: Collection[str | None]) -> T:
    """Return ``value``, or refuse it if it is not one of the known choices."""
    is_word = value is None or isinstance(value, str)  # an array could not even be looked up
    if not is_word or value not in known:
        raise unknown(what, value, known)
    return value


def check_int(what: str, value: object, least: int, most: int) -> int:
    """Return ``value`` as an int, or refuse it if it is not a whole number in the closed range."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number <= most:
            return number
    raise InputError(f"{what} must be a whole number from {least:,} to {most:,}, not {value!r}.")


def check_between(what: str, value: object, low: float, high: float) -> float:
    """Return ``value`` as a float, or refuse it if it is not a number in the open range."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high:
            return number
    raise InputError(f"{what} must be a number above {low:g} and below {high:g}, not {value!r}.")
