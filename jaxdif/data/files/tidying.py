"""Clean a table as it came from a file: names, spaces, numbers written as text, and blank rows."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdif.data import frames
from jaxdif.errors import InputError, listing, plain

_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")
_NUMBER = {
    ".": re.compile(r"[-+]?(\d{1,3}([, ']\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?(?<=[\d.])"),
    ",": re.compile(r"[-+]?(\d{1,3}([. ']\d{3})+|\d*)(,\d+)?([eE][-+]?\d+)?(?<=\d)"),
}


def _clean(value: Any) -> Any:
    if not isinstance(value, str):
        return plain(value)
    return (
        unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
        .replace("\xa0", " ")
        .replace("\u202f", " ")
        .strip()
    )


def header_row(rows: list[list[str]]) -> int:
    """The first row that is not a title: a comment, or a row that fills no more than half of the table's width."""
    filled = [
        0 if row and row[0].startswith("# ") else sum(bool(field.strip()) for field in row)
        for row in rows
    ]
    widths = sorted(count for count in filled if count)
    width = widths[len(widths) * 3 // 4] if widths else 0
    return next((i for i, count in enumerate(filled) if 2 * count > width), 0)


def _numbers(words: list[str], decimal: str | None) -> list[float] | None:
    """The words as numbers, unless they are not all numbers or could be read in two ways."""
    words = [word.replace("\u2212", "-") for word in words]
    readings = {}
    for mark, pattern in _NUMBER.items():
        if all(word != "." and pattern.fullmatch(word) for word in words):
            digits = [
                re.sub(r"[ ']|" + re.escape(",."[mark == ","]), "", word).replace(mark, ".")
                for word in words
            ]
            try:
                readings[mark] = [*map(float, digits)]
            except ValueError:
                continue
    if len(readings) == 2 and readings["."] != readings[","]:
        if decimal in readings or not any("," in word for word in words):
            return readings.get(decimal or ".", readings["."])
        return readings[","] if decimal == ";" else None
    return next(iter(readings.values()), None)


def _column(values: pd.Series, decimal: str | None, keep_empty: bool) -> pd.Series:
    if values.dtype.kind in "biufmM" or isinstance(values.dtype, pd.CategoricalDtype):
        return values
    codes, uniques = pd.factorize(values)
    cleaned = [_clean(value) for value in uniques]
    real = [
        i for i, value in enumerate(cleaned) if str(value).casefold() not in ("", *frames.NO_VALUE)
    ]
    typed = all(
        isinstance(cleaned[i], int | float) and not isinstance(cleaned[i], bool) for i in real
    )
    numbers = (
        [cleaned[i] for i in real] if typed else _numbers([str(cleaned[i]) for i in real], decimal)
    )
    if numbers is not None and (real or "NA" not in cleaned):
        table = np.full(len(cleaned) + 1, np.nan)
        table[real] = numbers
        return pd.Series(table[codes], values.index)
    blank = "" if keep_empty else None
    return pd.Series(
        np.array([*(blank if value == "" else value for value in cleaned), blank], object)[codes],
        values.index,
    ).infer_objects()


def _whole(values: pd.Series) -> pd.Series:
    """Whole numbers as integers, so that every kind of file gives the same labels."""
    exact = values.dtype.kind == "f" and (values.abs() < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if exact else values


def tidy(
    frame: pd.DataFrame, decimal: str | None, keep_empty: bool, missing_codes: Sequence[Any]
) -> pd.DataFrame:
    names = [str(_clean(name)) for name in frame.columns]
    columns = [_column(frame.iloc[:, j], decimal, keep_empty) for j in range(len(names))]
    filled = [
        (values.notna() & (values != "") if keep_empty else values.notna()).to_numpy(bool)
        for values in columns
    ]
    keep = np.any(filled, axis=0)
    if not keep.any():
        raise InputError("it has a header but no rows.")
    table: dict[str, pd.Series] = {}
    for place, (name, values, used) in enumerate(zip(names, columns, filled), 1):
        values = _whole(values if keep.all() else values[keep]).reset_index(drop=True)
        row_numbers = (
            not table
            and values.dtype.kind == "i"
            and values.is_monotonic_increasing
            and values.is_unique
        )
        if not name and (not used.any() or row_numbers):
            continue
        if (name := name or f"column {place}") in table:
            raise InputError(
                f"the header names {listing([name])} twice. Rename one, or add a header row if there is none."
            )
        table[name] = (
            frames.blanked(values, {*map(frames.spelling, missing_codes)})
            if len(missing_codes)
            else values
        )
    return pd.DataFrame(table)
