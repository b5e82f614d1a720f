"""Take, place and reshape the rows of a record: an array, or a dataclass or dict of such."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

import numpy as np

R = TypeVar("R")
Rows = np.ndarray | slice


def map_arrays(function: Callable[..., np.ndarray], *records: R) -> R:
    """Apply a function to the corresponding arrays of these records, and return a like record."""
    return cast(R, _mapped(function, records))


def _mapped(function: Callable[..., np.ndarray], records: Sequence[object]) -> object:
    first = records[0]
    if first is None:
        return None
    if isinstance(first, np.ndarray):
        return function(*records)
    parts = [record if isinstance(record, dict) else vars(record) for record in records]
    fields = {name: _mapped(function, [part[name] for part in parts]) for name in parts[0]}
    if dataclasses.is_dataclass(first) and not isinstance(first, type):
        return dataclasses.replace(first, **fields)
    return fields


def take(record: R, rows: Rows) -> R:
    """Return the record with only these rows of each array."""
    return map_arrays(lambda array: array[rows], record)


def spread(parts: Sequence[R], places: Sequence[Rows], size: int) -> R:
    """Return one record of ``size`` rows, with each part at its ``places``.

    The other rows are None where the entries are objects, and otherwise NaN. So integers and
    booleans become floats.
    """

    def placed(*arrays: np.ndarray) -> np.ndarray:
        blank = None if arrays[0].dtype == object else np.nan
        whole = np.full((size, *arrays[0].shape[1:]), blank)
        for rows, array in zip(places, arrays):
            whole[rows] = array
        return whole

    return map_arrays(placed, *parts)
