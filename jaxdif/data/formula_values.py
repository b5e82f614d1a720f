"""The values that a formula sees: the same, whatever type a file or a user gave them."""

import datetime
import math
import numbers
import re

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.errors import InputError, listing

_NUMBER = r"(-?(?:inf|\d+\.?\d*(?:e[+-]?\d+)?))"
_INTERVAL = re.compile(rf"([(\[]){_NUMBER}, {_NUMBER}([)\]])")
"""As pandas prints one, and so as a saved fit holds it."""
_CLOSED_END = {"(]": "right", "[)": "left", "[]": "both", "()": "neither"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_OWN_TYPES = (
    pd.arrays.DatetimeArray,
    pd.arrays.TimedeltaArray,
    pd.arrays.PeriodArray,
    pd.arrays.IntervalArray,
)
"""pandas 2 warns if such values reach Formulaic as objects."""
_SINGLE_PRECISION = 1e-7
"""The relative error of a number that was stored in four bytes."""


def is_number(values: pd.Series) -> bool:
    """Whether a column enters a formula as numbers, and not as a factor."""
    if pd.api.types.is_object_dtype(values):
        return pd.api.types.infer_dtype(values) == "decimal"  # as databases export their numbers
    return pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)


def formula_column(values: pd.Series, *, keep_whole: bool) -> pd.Series:
    """Numbers in double precision, and any other column as one that Formulaic takes for a factor.

    In its own type, the square of an age in one byte overflows, the difference of two unsigned
    numbers wraps around, and True + True is True. With ``keep_whole``, integers only grow to eight
    bytes, and booleans stay.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    if not is_number(values):
        return values.astype("category" if isinstance(values.array, _OWN_TYPES) else object)
    if keep_whole and not values.hasnans:
        if pd.api.types.is_bool_dtype(values):
            return values.astype(bool)
        if pd.api.types.is_integer_dtype(values):
            return values.astype(np.int64)
    return pd.Series(values.to_numpy(float, na_value=np.nan), values.index, name=values.name)


def as_numbers(values: pd.Series) -> pd.Series:
    """New rows of a variable that was fitted as numbers."""
    if is_number(values):
        return values
    try:
        return pd.to_numeric(values.astype(object))
    except (ValueError, TypeError):
        raise InputError(
            f"Column {values.name!r} was fitted as numbers, but holds {listing(values.unique())}."
        ) from None


def as_levels(values: pd.Series, levels: list[Label]) -> pd.Series:
    """New rows of a factor, as the levels that were fitted.

    A level is also known by its text, and a band such as (30, 50] by any number within it.
    """
    if values.hasnans:
        raise InputError(f"Column {values.name!r} has missing values. Leave those rows out.")
    codes, distinct = pd.factorize(values)
    meanings = [_meaning(level) for level in levels]
    places = [_place(value, levels, meanings) for value in distinct]
    unknown = [value for value, place in zip(distinct, places) if place is None]
    if unknown:
        raise InputError(
            f"Cannot apply the formula: column {values.name!r} has categories that were not "
            f"fitted: {listing(unknown)}. Choose from {listing(levels, 16)}."
        )
    return pd.Series(levels).take(np.array(places, int)[codes]).set_axis(values.index)


def _meaning(value: Label) -> Label:
    """An interval or a date in one form, also if it is given as text."""
    if isinstance(value, str) and (parts := _INTERVAL.fullmatch(value)):
        opening, low, high, closing = parts.groups()
        if float(low) <= float(high):
            return pd.Interval(float(low), float(high), _CLOSED_END[opening + closing])
    is_date_text = isinstance(value, str) and _ISO_DATE.fullmatch(value)
    if is_date_text or isinstance(value, datetime.date):
        date = pd.to_datetime(value, errors="coerce")
        return value if date is pd.NaT else date
    return value


def _place(value: Label, levels: list[Label], meanings: list[Label]) -> int | None:
    """Which level a value is, by the strictest reading that fits one."""
    texts = [str(level) for level in levels]
    for wanted, known in ((value, levels), (str(value), texts), (_meaning(value), meanings)):
        if wanted in known:
            return known.index(wanted)
    is_number_text = isinstance(value, str) and re.fullmatch(_NUMBER, value)
    if is_number_text or isinstance(value, numbers.Real):
        covering = [place for place, level in enumerate(meanings) if _covers(level, float(value))]
        if len(covering) == 1:
            return covering[0]
    return None


def _covers(level: Label, number: float) -> bool:
    if isinstance(level, pd.Interval):
        return isinstance(level.left, numbers.Real) and number in level
    if isinstance(level, float):
        return math.isclose(level, number, rel_tol=_SINGLE_PRECISION)
    return level == number
