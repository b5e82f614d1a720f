"""The true item parameters of a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.data import frames
from jaxdif.errors import InputError, whole

_DEFAULTS = {
    "a": 1.0,
    "b": 0.0,
    "c": 0.0,
    "d": 1.0,
    "e": 0.0,
    "f": 0.0,
    "g": 0.0,
    "distractor": 0.0,
}


def _by_group(what: str, value: Any, groups: int, reference: float) -> np.ndarray:
    """One number for all focal groups, one for each of them, or one for every group."""
    values = frames.numbers(pd.Series(np.ravel(value), name=what), what)
    if np.isnan(values).any() or len(values) not in (1, groups - 1, groups):
        raise InputError(
            f"{what} must be one number, or one for each group or each focal group, not {value!r}."
        )
    return (
        values
        if len(values) == groups > 1
        else np.r_[reference, np.broadcast_to(values, groups - 1)]
    )


def _reference_items(rng: np.random.Generator, model: str, items: Any) -> pd.DataFrame:
    if isinstance(items, pd.DataFrame | Mapping):
        if (
            isinstance(items, Mapping)
            and len({len(v) for v in items.values() if not frames.is_name(v)}) != 1
        ):
            raise InputError(
                "A dict of item parameters needs lists of one length, with one value an item."
            )
        table = pd.DataFrame(items)
        if not table.index.is_unique:
            raise InputError("The items' names must be unique.")
        frames.names("item parameter", table.columns, _DEFAULTS)
        table = (
            table.set_axis([f"Item{j + 1}" for j in range(len(table))])
            if isinstance(table.index, pd.RangeIndex)
            else table
        )
        return table.assign(
            **{name: frames.numbers(table[name], "an item parameter") for name in table}
        )
    count = whole("items", items, 1, limits.ITEMS)
    drawn = rng.uniform([0.8, -1.5, 0.1, 0.85], [2.0, 1.5, 0.25, 0.98], (count, 4))
    table = pd.DataFrame(drawn, [f"Item{j + 1}" for j in range(count)], list("abcd"))
    table["a"] = {"Rasch": 1.0, "1PL": drawn[0, 0]}.get(model, table["a"])
    return table[list({"3PL": "abc", "4PL": "abcd"}.get(model, "ab"))]


def _differences(dif: Any, n_dif: int, names: pd.Index, groups: int) -> np.ndarray:
    """What each group adds to each item's parameters."""
    by_item = isinstance(dif, Mapping) and any(key not in _DEFAULTS for key in dif)
    if not by_item:
        dif = dict.fromkeys(names[: whole("n_dif", n_dif, 0, len(names))], dif)
    shifts = np.zeros((groups, len(names), len(_DEFAULTS)))
    for item in frames.names("item in dif", list(dif), names):
        changes = dif[item] if isinstance(dif[item], Mapping) else {"b": dif[item]}
        for name in frames.names("item parameter in dif", list(changes), _DEFAULTS):
            shifts[:, names.get_loc(item), list(_DEFAULTS).index(str(name))] = _by_group(
                "dif", changes[name], groups, 0
            )
    return shifts
