"""Delimited text: its encoding, its delimiter and its header."""

import codecs
import collections
import csv
import io
import itertools
import re
import warnings
from typing import Any

import pandas as pd

from jaxdif.data.files import tidying
from jaxdif.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLED_ROWS = 200


def decode(raw: bytes, encoding: str | None) -> str:
    """The text, with Unix line ends."""
    head = raw[:2000]
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        text = raw.decode("cp1252", "replace")
        partly_utf8 = (
            not raw[: error.start].isascii() or not raw.decode("utf-8", "ignore").isascii()
        )
        if encoding or partly_utf8 or "\ufffd" in text or "\0" in text:
            raise InputError(
                f"line {line} is not {encoding or 'UTF-8'} text. Name its encoding, as in --encoding cp1250."
            ) from None
        word = (
            re.split(r"[,;\t\r\n]", text[max(error.start - 12, 0) : error.start])[-1]
            + re.split(r"[,;\t\r\n]", text[error.start : error.start + 12])[0]
        )
        warn(
            f"The file is not UTF-8, and was read as Windows-1252: line {line} has {word!r}. If that looks "
            "wrong, name its encoding, as in --encoding cp1250."
        )
    if "\0" in text:
        raise InputError("it is not text, nor another supported kind of file.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """The one that splits the most lines into the same number of fields, and then into the most fields."""

    def merit(delimiter: str) -> tuple[float, int]:
        sizes = collections.Counter(
            len(row)
            for row in itertools.islice(_rows(text, delimiter), _SAMPLED_ROWS)
            if len(row) > 1
        )
        size, lines = sizes.most_common(1)[0] if sizes else (0, 0)
        return lines * min(size, 4), size

    best = max("\t;,|", key=merit)
    return (
        best
        if merit(best)[0] > 3 * min(text.count("\n"), _SAMPLED_ROWS) / 4
        else max((best, " "), key=merit)
    )


def layout(text: str, delimiter: str | None, skip: int | None) -> tuple[str, list[str], int]:
    """From a file's beginning: the delimiter, the column names, and the number of lines before the data."""
    hint = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    delimiter = {"\\t": "\t", "tab": "\t"}.get(delimiter or "", delimiter) or (
        hint[1] if hint else _delimiter(text)
    )
    if len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, not {delimiter!r}.")
    reader = _rows(text, delimiter)
    sampled = [
        (row, reader.line_num) for row in itertools.islice(reader, (skip or 0) + _SAMPLED_ROWS)
    ]
    rows = [[] if hint and line == 1 else row for row, line in sampled]
    if not any(field.strip() for row in rows[skip or 0 :] for field in row):
        raise InputError("it holds no table.")
    first = tidying.header_row(rows) if skip is None else skip
    names, below = rows[first], [row for row in rows[first + 1 :] if any(row)]
    if below and all(len(row) == len(names) + 1 for row in below):
        # Either every row ends in a delimiter, or, as R writes, the row names have no heading.
        names = ["", *names] if any(row[-1].strip() for row in below) else [*names, ""]
    return delimiter, names, sampled[first][1]


def parsing(delimiter: str, columns: int) -> dict[str, Any]:
    """The keywords with which pandas reads the rows. Only an empty field is missing."""
    shape = {
        "sep": delimiter,
        "names": range(columns),
        "index_col": False,
        "skipinitialspace": True,
    }
    return shape | {"keep_default_na": False, "na_values": [""], "low_memory": False}


def _check_widths(text: str, delimiter: str, columns: int, before: int) -> None:
    reader, short = _rows(text, delimiter), []
    for row in reader:
        if (
            len(row) > columns
            and reader.line_num > before
            and any(field.strip() for field in row[columns:])
        ):
            raise InputError(
                f"line {reader.line_num} has {len(row)} fields, but the header has {columns}. Quote values "
                f"that hold {delimiter!r}."
            )
        if len(row) < columns and reader.line_num > before and any(field.strip() for field in row):
            short.append(reader.line_num)
    if short:
        warn(
            f"{len(short)} lines, first line {short[0]}, have fewer fields than the header. Their last "
            "columns count as empty."
        )


def read(
    raw: bytes, encoding: str | None, delimiter: str | None, decimal: str | None, skip: int | None
) -> tuple[pd.DataFrame, str | None]:
    """The table, and its decimal mark: as given, None if unknown, or ";" where semicolons make a comma one."""
    text = decode(raw, encoding)
    try:
        delimiter, names, before = layout(text[: 1 << 20], delimiter, skip)
        body = "".join(text.split("\n", before)[before:])
        keywords = parsing(delimiter, len(names))
        if decimal == ",":
            keywords["decimal"] = decimal  # so that 1.234 stays text, to be read as thousands
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                frame = pd.read_csv(io.StringIO(body), **keywords)
        except (pd.errors.ParserError, pd.errors.ParserWarning):
            _check_widths(text, delimiter, len(names), before)
            frame = pd.read_csv(io.StringIO(body), usecols=range(len(names)), **keywords)
        else:
            if frame.iloc[:, -1].isna().any() and names[-1].strip():
                _check_widths(text, delimiter, len(names), before)
    except csv.Error as error:
        raise InputError(f"{error}. Look for a quotation mark that is not closed.") from None
    return frame.set_axis(names, axis=1), decimal or (";" if delimiter == ";" else None)
