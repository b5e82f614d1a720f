"""The finished chunks of a study, one a file."""

import hashlib
import os

from jaxdif._version import __version__
from jaxdif.aliases import Label
from jaxdif.results.study import Replication
from jaxdif.storage import files, format1
from jaxdif.storage.format2 import Record, Table

_SHARES = ("replication", "method", "parameter", "measure", "numerator", "denominator")
_ERRORS = ("replication", "method", "message")


def chunk_path(folder: files.Path, definition: list[object]) -> str:
    """Where the chunk with this definition, which is plain data, is kept."""
    identity = format1.fingerprint([__version__, *definition])
    return os.path.join(folder, f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json")


def save_chunk(path: files.Path, replications: list[Replication]) -> None:
    shares = []
    errors = []
    for number, replication in enumerate(replications):
        for method, score in replication.items():
            if "error" in score:
                errors.append([number, method, score["error"]])
            for parameter, measures in score["shares"].items():
                for measure, (numerator, denominator) in measures.items():
                    shares.append([number, method, parameter, measure, numerator, denominator])
    tables = {"shares": _from_rows(_SHARES, shares), "errors": _from_rows(_ERRORS, errors)}
    files.write(path, files.STUDY_CHUNK, Record("study_chunk", tables=tables))


def load_chunk(path: files.Path) -> list[Replication]:
    return files.read(path, files.STUDY_CHUNK, _replications)


def _from_rows(names: tuple[str, ...], rows: list[list[Label]]) -> Table:
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def _rows(record: Record, table: str, names: tuple[str, ...]) -> list[tuple[Label, ...]]:
    columns = record.lists(table)
    return list(zip(*(columns[name] for name in names)))


def _replications(record: Record) -> list[Replication]:
    by_number: dict[int, Replication] = {}
    for number, method, parameter, measure, top, bottom in _rows(record, "shares", _SHARES):
        score = by_number.setdefault(number, {}).setdefault(method, {"shares": {}})
        score["shares"].setdefault(parameter, {})[measure] = (top, bottom)
    for number, method, message in _rows(record, "errors", _ERRORS):
        by_number[number][method]["error"] = message
    return list(by_number.values())
