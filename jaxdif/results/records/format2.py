"""Format 2: a record of named values, tables and arrays, to and from JSON.

This module fixes how each type is encoded. The names are chosen by each result's writer.
"""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.results.records.format1 import JSON, as_list, as_object

_TYPE_OF_KIND = {"b": "boolean", "i": "integer", "u": "integer", "f": "float"}
_DTYPES = {"boolean": bool, "integer": np.int64, "float": float, "value": object}
_MAPPINGS_OF_ABOUT = ("options", "dropped")
"""The fields of ``about`` that have text keys, and so are plain JSON objects."""

Table = Mapping[str, np.ndarray | list[Label]]


@dataclasses.dataclass
class Record:
    """The content of a file.

    Attributes
    ----------
    kind
        The kind of result, which determines the names in the other fields.
    about
        What was run, how, and on whom.
    values
        Settings, single numbers and lists of labels.
    tables
        Columns of one length, in order. They are read back as arrays.
    arrays
        Numbers or booleans on any number of axes.
    parts
        The records of a result's parts, as with ``by``. One that could not be analysed is None.
    """

    kind: str
    about: dict[str, Label] = dataclasses.field(default_factory=dict)
    values: dict[str, Label] = dataclasses.field(default_factory=dict)
    tables: dict[str, Table] = dataclasses.field(default_factory=dict)
    arrays: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    parts: "list[Record | None]" = dataclasses.field(default_factory=list)

    def columns(self, table: str) -> dict[str, np.ndarray]:
        """Return a table's columns as arrays."""
        return {name: _as_array(column) for name, column in self.tables[table].items()}

    def lists(self, table: str) -> dict[str, list[Label]]:
        """Return a table's columns as lists."""
        return {name: column.tolist() for name, column in self.columns(table).items()}


def _as_array(column: np.ndarray | list[Label]) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return column
    only_floats = bool(column) and all(isinstance(entry, float) for entry in column)
    return np.fromiter(column, float if only_floats else object)


def to_json(record: Record) -> JSON:
    about: dict[str, JSON] = {}
    for name, value in record.about.items():
        about[name] = _write_values(value) if name in _MAPPINGS_OF_ABOUT else _write_value(value)
    return {
        "kind": record.kind,
        "about": about,
        "values": _write_values(record.values),
        "tables": {name: _write_table(record.columns(name)) for name in record.tables},
        "arrays": {name: _write_array(array) for name, array in record.arrays.items()},
        "parts": [None if part is None else to_json(part) for part in record.parts],
    }


def _write_float(number: float) -> JSON:
    """Encode a float, with NaN as null and the infinities as text, since JSON lacks them."""
    if math.isnan(number):
        return None
    if math.isinf(number):
        return "Infinity" if number > 0 else "-Infinity"
    return number


def _write_value(value: Label) -> JSON:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": _write_float(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_write_value(entry) for entry in value]
    if isinstance(value, tuple):
        return {"tuple": _write_value(list(value))}
    if isinstance(value, dict):
        return {"map": [_write_value([key, entry]) for key, entry in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": _write_array(value)}
    if isinstance(value, pd.Timestamp):
        return {"time": value.isoformat()}
    return str(value)


def _write_values(values: Mapping[str, Label]) -> JSON:
    return {name: _write_value(value) for name, value in values.items()}


def _write_array(array: np.ndarray) -> dict[str, JSON]:
    kind = _TYPE_OF_KIND.get(array.dtype.kind, "value")
    entries = array.ravel().tolist()
    if kind == "value":
        entries = [_write_value(entry) for entry in entries]
    elif kind == "float" and not np.isfinite(array).all():
        entries = [_write_float(entry) for entry in entries]
    return {"type": kind, "shape": list(array.shape), "values": entries}


def _write_table(columns: dict[str, np.ndarray]) -> JSON:
    table: list[JSON] = []
    for name, column in columns.items():
        array = _write_array(column)
        table.append({"name": name, "type": array["type"], "values": array["values"]})
    return table


def from_json(content: JSON) -> Record:
    """Decode a record. Malformed content raises `KeyError`, `TypeError` or `ValueError`."""
    fields = as_object(content)
    about = {}
    for name, value in as_object(fields["about"]).items():
        about[name] = _read_values(value) if name in _MAPPINGS_OF_ABOUT else _read_value(value)
    return Record(
        kind=str(fields["kind"]),
        about=about,
        values=_read_values(fields["values"]),
        tables={name: _read_table(table) for name, table in as_object(fields["tables"]).items()},
        arrays={name: _read_array(array) for name, array in as_object(fields["arrays"]).items()},
        parts=[None if part is None else from_json(part) for part in as_list(fields["parts"])],
    )


def _read_float(number: JSON) -> float:
    if isinstance(number, list | dict):
        raise TypeError("a number is missing")
    return math.nan if number is None else float(number)


def _read_value(value: JSON) -> Label:
    if isinstance(value, list):
        return [_read_value(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "float":
        return _read_float(content)
    if tag == "array":
        return _read_array(content)
    return {"tuple": tuple, "map": dict, "time": pd.Timestamp}[tag](_read_value(content))


def _read_values(values: JSON) -> dict[str, Label]:
    return {name: _read_value(value) for name, value in as_object(values).items()}


def _read_entries(content: JSON) -> np.ndarray:
    """Decode the values of an array or a column, on one axis."""
    fields = as_object(content)
    read = _read_float if fields["type"] == "float" else _read_value
    return np.fromiter(map(read, as_list(fields["values"])), _DTYPES[str(fields["type"])])


def _read_array(content: JSON) -> np.ndarray:
    return _read_entries(content).reshape(_read_value(as_object(content)["shape"]))


def _read_table(content: JSON) -> Table:
    return {str(as_object(column)["name"]): _read_entries(column) for column in as_list(content)}
