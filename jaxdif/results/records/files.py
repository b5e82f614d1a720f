"""The file around a record: its format, its version and its checksum."""

import hashlib
import json
import os
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from jaxdif._version import __version__
from jaxdif.data.io.writing import write_atomically
from jaxdif.errors import InputError
from jaxdif.results.records import format1, format2
from jaxdif.results.records.format1 import JSON
from jaxdif.results.records.format2 import Record

T = TypeVar("T")
Path = str | os.PathLike[str]

VERSION = 2


class Content(NamedTuple):
    """A kind of file: its ``format`` string, and the function that upgrades format 1 to 2."""

    name: str
    upgrade: Callable[[JSON], JSON]


RESULT = Content("jaxdif result", format1.upgrade_result)
STUDY_CHUNK = Content("jaxdif study chunk", format1.upgrade_chunk)


def _checksum(body: JSON) -> str:
    canonical = json.dumps(body, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def write(path: Path, content: Content, record: Record) -> None:
    body = format2.to_json(record)
    document = {
        "format": content.name,
        "version": VERSION,
        "jaxdif": __version__,
        "sha256": _checksum(body),
        "result": body,
    }
    write_atomically(path, json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n")


def read(path: Path, content: Content, build: Callable[[Record], T]) -> T:
    """Check a file of any version, and return what ``build`` makes of its record."""
    name = os.fspath(path)
    document = _document(name, content)
    try:
        body = document["result"]
        if _checksum(body) != document["sha256"]:
            raise ValueError("its content does not match its checksum")
        if document["version"] == 1:
            body = content.upgrade(body)
        return build(format2.from_json(body))
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{name!r} is damaged: {error}.") from error


def _document(name: str, content: Content) -> dict[str, JSON]:
    """Return a file's JSON, and refuse another format or an unknown version."""
    try:
        with open(os.path.expanduser(name), encoding="utf-8-sig") as file:
            document = json.load(file)
    except OSError as error:
        raise InputError(f"Cannot read {name!r}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name!r} is damaged, or is not a saved {content.name}: it is not complete JSON."
        ) from error

    is_ours = isinstance(document, dict) and document.get("format") == content.name
    if not is_ours or not isinstance(document.get("version"), int) or document["version"] < 1:
        raise InputError(f"{name!r} is not a saved {content.name}.")
    if document["version"] > VERSION:
        raise InputError(
            f"{name!r} has format version {document['version']}, from a newer jaxdif; this one "
            f"reads up to {VERSION}. Upgrade jaxdif."
        )
    return document
