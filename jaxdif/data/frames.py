"""Tables and vectors as users hand them over."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxdif.errors import InputError, listing, plain, unknown

NO_VALUE = (".", "na", "n/a", "#n/a", "nan", "null", "<na>", "#null!")
"""What programs write for a missing number, in lower case."""


def _is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars")


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a pandas or Polars frame, or a 2-D array whose columns are then 0, 1, ..."""
    if _is_polars(data) and hasattr(data, "get_columns"):
        data = pd.DataFrame(
            {column.name: _from_polars(column) for column in data.get_columns()}, copy=False
        )
    elif isinstance(data, np.ma.MaskedArray):
        data = pd.DataFrame(np.ma.filled(data.astype(float), np.nan))
    elif not isinstance(data, pd.DataFrame):
        try:
            array = np.asarray(data)
        except ValueError:
            array = np.empty(0)
        if array.ndim != 2:
            raise InputError(
                "The data must be a DataFrame or a 2-D array with one row a person, not "
                f"{type(data).__name__}. Open a file with jaxdif.read(path)."
            )
        data = pd.DataFrame(array, copy=False)
    if not data.columns.is_unique:
        twice = data.columns[data.columns.duplicated()].unique()
        raise InputError(
            f"Column names must be unique, but {listing(twice)} occur more than once. Rename them."
        )
    if not len(data):
        raise InputError("The data have no rows.")
    return data


def is_name(value: Any) -> bool:
    """Whether an argument names a column, as opposed to being a vector."""
    return isinstance(value, str) or not isinstance(value, Iterable)


def names(what: str, wanted: Any, known: Any) -> list[Hashable]:
    """One name or several, checked against the known ones."""
    chosen = [wanted] if is_name(wanted) else list(wanted)
    available = set(known)
    for name in chosen:
        if (
            not isinstance(name, Hashable)
            or isinstance(name, bool | np.bool_)
            or name not in available
        ):
            raise unknown(what, name, known)
    return list(dict.fromkeys(chosen))


def column(frame: pd.DataFrame, what: str, value: Any) -> pd.Series:
    """The column that ``value`` names, or ``value`` as a vector with one entry a row."""
    if is_name(value):
        return frame[names(f"{what} column", value, frame.columns)[0]]
    if _is_polars(value):
        value = pd.Series(_from_polars(value), name=value.name)
    elif isinstance(value, pd.Series) and not value.index.equals(frame.index):
        labelled = frame.index.isin(value.index).all()
        if labelled and value.index.is_unique and frame.index.is_unique:
            value = value.reindex(frame.index)
        elif labelled and len(value) == len(frame) and not value.index.is_unique:
            raise InputError(
                f"{what} has the data's row labels in another order, and some occur twice, so its rows "
                "cannot be matched to the data's. Make it a column of the data."
            )
    if np.ndim(value) != 1 or len(value) != len(frame):
        raise InputError(
            f"{what} must be a column name or one value for each of the {len(frame):,} rows, "
            f"but has shape {np.shape(value)}."
        )
    if not isinstance(value, pd.Series):
        value = pd.Series(np.asarray(value) if hasattr(value, "device") else value, name=what)
    return value.set_axis(frame.index)


def own_column(frame: pd.DataFrame, value: Any) -> Any:
    """The frame's column that ``value`` names or is, as in ``group=data["gender"]``; None if it is another vector."""
    if is_name(value):
        return value
    name = getattr(value, "name", None)
    if name is None or name not in frame.columns:
        return None
    return (
        name
        if column(frame, "vector", value).astype(object).equals(frame[name].astype(object))
        else None
    )


def cell(values: pd.Series, bad: np.ndarray) -> str:
    """Where the first bad value of a column is, for a message."""
    row = int(np.argmax(bad))
    where = f"{values.index.name or 'row'} {plain(values.index[row])!r}"
    return f"Column {values.name!r} holds {plain(values.iloc[row])!r} in {where}"


def numbers(values: pd.Series, what: str) -> np.ndarray:
    """A column as finite numbers, with NaN where it is missing."""
    source = values.astype(object) if isinstance(values.dtype, pd.CategoricalDtype) else values
    converted = pd.to_numeric(source, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~np.isfinite(converted) & values.notna().to_numpy()
    if bad.any():
        raise InputError(
            f"{cell(values, bad)}, but {what} must be a finite number. Correct it or leave it empty; if the "
            "decimal mark is unclear, name it with decimal (--decimal)."
        )
    return converted


def blanked(values: pd.Series, codes: set[str]) -> pd.Series:
    """The column with its missing codes made missing, however they are spelled."""
    if values.dtype.kind in "biuf" and codes <= set(NO_VALUE):
        return values
    coded = [value for value in values.dropna().unique() if spelling(value) in codes]
    return values.mask(values.isin(coded)) if coded else values


def spelling(value: Any) -> str:
    """A code in one spelling, so that 9, 9.0 and " 9" are the same."""
    text = str(plain(value)).strip().casefold()
    return text.removesuffix(".0") if text[:-2].lstrip("-").isdigit() else text
