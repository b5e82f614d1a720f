"""Save and load results as JSON.

A file is ``{"format", "version", "sha256", "result"}``. In the result, an object whose only key begins with "$"
is an array, a dict, or one of the records below; nothing in it is ever run.

Renaming or adding a field of those records changes the format: raise `VERSION`, add a step to `_MIGRATIONS`,
and keep the old fixtures in the tests.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import json
import math
import os
import secrets
import shutil
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxdif
from jaxdif.errors import InputError
from jaxdif.results.base import Result
from jaxdif.results.curves import Later

VERSION = 1
_FORMAT = "jaxdif result"
_MIGRATIONS: dict[int, Callable[[Any], Any]] = {}
"""For each older version, the step that takes its encoded result to the next."""
_RECORDS = {
    "About": "results.about",
    "Calibration": "results.calibration",
    "DIFResult": "results.dif",
    "FitResult": "results.fit",
    "Formula": "data.formulas",
    "LatentCurves": "results.latent",
    "LatentResult": "results.latent",
    "LinkResult": "results.linking",
    "LogisticCurves": "results.regression",
    "NominalCurves": "results.polytomous",
    "Observed": "results.curves",
    "OrdinalCurves": "results.polytomous",
    "ResultsBy": "results.by",
    "StudyResult": "results.study",
    "SmoothedCurves": "results.smoothed",
}
_PERSONAL = ("_matching", "_scores", "_people")


def encode(value: Any) -> Any:
    """Plain JSON data."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [*map(encode, value)]
    if isinstance(value, tuple):
        return {"$tuple": [*map(encode, value)]}
    if isinstance(value, dict):
        return {"$dict": [[encode(key), encode(entry)] for key, entry in value.items()]}
    if isinstance(value, np.ndarray):
        kind = {"b": "bool", "i": "int", "u": "int", "f": "float"}.get(value.dtype.kind, "object")
        flat = value.ravel().tolist()
        plain = kind in ("bool", "int") or (kind == "float" and np.isfinite(value).all())
        return {"$array": [kind, list(value.shape), flat if plain else encode(flat)]}
    if isinstance(value, Later):
        return {"$later": encode(value.value)}
    if isinstance(value, pd.Timestamp):
        return {"$time": value.isoformat()}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name not in _PERSONAL]
        return {f"${type(value).__name__}": {name: encode(getattr(value, name)) for name in names}}
    return str(value)


def decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return [*map(decode, value)] if isinstance(value, list) else value
    ((tag, content),) = value.items()
    if tag == "$array":
        kind, shape, flat = content
        return np.fromiter(
            decode(flat), {"bool": bool, "int": np.int64, "float": float, "object": object}[kind]
        ).reshape(shape)
    simple: dict[str, Callable[[Any], Any]] = {
        "$float": float,
        "$tuple": tuple,
        "$dict": dict,
        "$later": Later.of,
        "$time": pd.Timestamp,
    }
    if tag in simple:
        return simple[tag](decode(content))
    record = getattr(importlib.import_module(f"jaxdif.{_RECORDS[tag[1:]]}"), tag[1:])
    return record(**{name: decode(field) for name, field in content.items()})


def _digest(encoded: Any) -> str:
    return hashlib.sha256(json.dumps(encoded, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Write beside the file and then take its place, so that an interruption leaves the old one whole."""
    target = os.path.realpath(os.path.expanduser(path))
    temporary = os.path.join(os.path.dirname(target), f".jaxdif-{secrets.token_hex(6)}.tmp")
    try:
        if os.path.exists(target) and not os.path.isfile(target):
            raise InputError(f"Cannot write {os.fspath(path)!r}: it is not an ordinary file.")
        with open(temporary, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)


def write(path: str | os.PathLike[str], content: Any, form: str = _FORMAT) -> None:
    encoded = encode(content)
    document = {
        "format": form,
        "version": VERSION,
        "jaxdif": jaxdif.__version__,
        "sha256": _digest(encoded),
        "result": encoded,
    }
    write_atomically(path, json.dumps(document, separators=(",", ":"), allow_nan=False) + "\n")


def read(path: str | os.PathLike[str], form: str = _FORMAT) -> Any:
    name = os.fspath(path)
    try:
        with open(os.path.expanduser(name), encoding="utf-8-sig") as file:
            document = json.load(file)
    except OSError as error:
        raise InputError(f"Cannot read {name!r}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name!r} is damaged, or is not a saved {form}: it is not complete JSON."
        ) from error
    if (
        not isinstance(document, dict)
        or document.get("format") != form
        or not isinstance(document.get("version"), int)
    ):
        raise InputError(f"{name!r} is not a saved {form}.")
    if document["version"] > VERSION:
        raise InputError(
            f"{name!r} has format version {document['version']}, from a newer jaxdif; this one reads up to "
            f"{VERSION}. Upgrade jaxdif."
        )
    try:
        encoded = document["result"]
        if _digest(encoded) != document["sha256"]:
            raise ValueError("its content does not match its checksum")
        for version in range(document["version"], VERSION):
            encoded = _MIGRATIONS[version](encoded)
        return decode(encoded)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{name!r} is damaged: {error}.") from error


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that ``save`` wrote. It prints, predicts, plots and reports, but holds no person's data.

    Examples
    --------
    >>> import jaxdif, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jaxdif.logistic(jaxdif.read("examples/exam.csv"), "gender", adjust="bh").save(f"{folder}/dif.json")
    ...     jaxdif.load(f"{folder}/dif.json").flagged
    ['Item3', 'Item8']
    """
    result = read(path)
    if not isinstance(result, Result):
        raise InputError(f"{os.fspath(path)!r} is damaged: it holds no result.")
    return result
