"""Delimited text: its encoding, its delimiter and its header.

The messages of its errors go on from "Cannot read 'name': ".
"""

import codecs
import collections
import contextlib
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from jaxdif.data.files import tidying
from jaxdif.errors import InputError, warn

HEAD_LENGTH = 1 << 20
"""A file's kind and layout are told from so many of its first bytes or characters."""
_SAMPLED_ROWS = 200
"""The delimiter and the header are told from so many rows."""
_SAMPLED_BYTES = 2000
"""UTF-16 without a byte order mark is told from so many bytes."""
_UTF16_ZERO_SHARE = 1 / 4
"""In UTF-16 every other byte of a digit or Latin letter is zero. Other text has no zeros."""
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's mark, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DOS_END_OF_FILE = "\x1a"
_QUOTED_CHARACTERS = 12
"""A warning shows at most so many characters to each side of a doubtful one."""
_FIELD_END = re.compile(r"[,;\t\r\n]")
_DELIMITERS = "\t;,|"
"""In order of preference: a comma may be a decimal mark, but a tab or semicolon is no accident."""
_TAB_SPELLINGS = ("\\t", "tab")
_DELIMITER_HINT = re.compile(r'"?sep=(.)"?[^\w\n]*\n')
"""A first line such as ``sep=;``, which Excel understands."""
_CONVINCING_FIELDS = 4
"""More fields in a line are no further evidence of a delimiter."""
_CONVINCING_MERIT = 3 / 4
"""With no more merit a line than this, the usual delimiters must compete with the space."""


class Layout(NamedTuple):
    """How a text holds its table.

    Attributes
    ----------
    delimiter
        The character between fields.
    names
        The header, with an empty name for a column that has none.
    lines_before_data
        The lines of the header and of all above it.
    """

    delimiter: str
    names: list[str]
    lines_before_data: int

    @property
    def likely_decimal(self) -> str | None:
        """What the delimiter says of the decimal mark."""
        return tidying.LIKELY_COMMA if self.delimiter == ";" else None

    def parser_keywords(self) -> dict[str, object]:
        """The keywords with which pandas reads the rows. Only an empty field is missing."""
        return {
            "sep": self.delimiter,
            "names": range(len(self.names)),  # the true names may be empty or repeated
            "index_col": False,
            "skipinitialspace": True,
            "keep_default_na": False,
            "na_values": [""],
            "low_memory": False,
        }


def _evident_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte order mark or the many zeros show it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:_SAMPLED_BYTES]
    if head.count(0) <= _UTF16_ZERO_SHARE * len(head):
        return None
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _field_at(text: str, position: int) -> str:
    before = text[max(position - _QUOTED_CHARACTERS, 0) : position]
    after = text[position : position + _QUOTED_CHARACTERS]
    return _FIELD_END.split(before)[-1] + _FIELD_END.split(after)[0]


def _as_windows_text(raw: bytes, first_bad_byte: int, encoding: str | None) -> str:
    """Text that failed to decode, as Windows-1252 with a warning, if nothing speaks against it."""
    line = raw.count(b"\n", 0, first_bad_byte) + 1
    text = raw.decode("cp1252", "replace")
    partly_utf8 = not raw[:first_bad_byte].isascii() or not raw.decode("utf-8", "ignore").isascii()
    has_impossible_bytes = "\ufffd" in text or "\0" in text
    if encoding or partly_utf8 or has_impossible_bytes:
        raise InputError(
            f"line {line} is not {encoding or 'UTF-8'} text. Name its encoding, as in --encoding "
            "cp1250."
        ) from None
    field = _field_at(text, first_bad_byte)
    warn(
        f"The file is not UTF-8, and was read as Windows-1252: line {line} has {field!r}. If that "
        "looks wrong, name its encoding, as in --encoding cp1250."
    )
    return text


def decode(raw: bytes, encoding: str | None) -> str:
    """The text, with Unix line ends."""
    encoding = encoding or _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        text = _as_windows_text(raw, error.start, encoding)
    if "\0" in text:
        raise InputError("it is not text, nor another supported kind of file.")
    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip(_DOS_END_OF_FILE)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def _rows(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row's fields, and the number of its last line: a quoted field may span several."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for fields in reader:
        yield fields, reader.line_num


def _has_text(fields: list[str]) -> bool:
    return any(field.strip() for field in fields)


def _merit(text: str, delimiter: str) -> tuple[int, int]:
    """The evidence for a delimiter, and to break ties its usual number of fields.

    The evidence is the number of lines that it splits alike, times their first few fields.
    """
    sampled = itertools.islice(_rows(text, delimiter), _SAMPLED_ROWS)
    widths = collections.Counter(len(fields) for fields, _ in sampled if len(fields) > 1)
    if not widths:
        return 0, 0
    width, lines = widths.most_common(1)[0]
    return lines * min(width, _CONVINCING_FIELDS), width


def _likeliest_delimiter(text: str) -> str:
    merits = {delimiter: _merit(text, delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=lambda delimiter: merits[delimiter])
    evidence, _ = merits[best]
    lines = min(text.count("\n"), _SAMPLED_ROWS)
    if evidence > _CONVINCING_MERIT * lines:
        return best
    # Spaces come last, since they also occur within fields.
    return " " if _merit(text, " ") > merits[best] else best


def _with_unnamed_column(names: list[str], below: list[list[str]]) -> list[str]:
    """The header with an empty name added, if every row has one field more than it."""
    rows = [fields for fields in below if any(fields)]
    if not rows or any(len(fields) != len(names) + 1 for fields in rows):
        return names
    if any(fields[-1].strip() for fields in rows):
        return ["", *names]  # as R writes, the row names have no heading
    return [*names, ""]  # every row ends in a delimiter


def find_layout(text: str, delimiter: str | None, skip: int | None) -> Layout:
    """The layout, from a file's beginning and whatever the user has said of it."""
    hint = _DELIMITER_HINT.match(text)
    if delimiter in _TAB_SPELLINGS:
        delimiter = "\t"
    if not delimiter:
        delimiter = hint[1] if hint else _likeliest_delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, not {delimiter!r}.")

    skipped = skip or 0
    rows = []
    last_lines = []
    for fields, line in itertools.islice(_rows(text, delimiter), skipped + _SAMPLED_ROWS):
        is_hint = hint is not None and line == 1
        rows.append([] if is_hint else fields)
        last_lines.append(line)
    if not any(_has_text(fields) for fields in rows[skipped:]):
        raise InputError("it holds no table.")
    header = tidying.header_row(rows) if skip is None else skip
    names = _with_unnamed_column(rows[header], rows[header + 1 :])
    return Layout(delimiter, names, last_lines[header])


@contextlib.contextmanager
def strict_parsing() -> Iterator[None]:
    """Make pandas raise where it would drop a row's surplus fields with a mere warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        yield


def _check_widths(text: str, layout: Layout) -> None:
    """Refuse a row with more fields than the header, unless they are empty, and warn of fewer."""
    columns = len(layout.names)
    short_lines = []
    for fields, line in _rows(text, layout.delimiter):
        if len(fields) == columns or line <= layout.lines_before_data:
            continue
        if _has_text(fields[columns:]):
            raise InputError(
                f"line {line} has {len(fields)} fields, but the header has {columns}. Quote values "
                f"that hold {layout.delimiter!r}."
            )
        if len(fields) < columns and _has_text(fields):
            short_lines.append(line)
    if short_lines:
        warn(
            f"{len(short_lines)} lines, first line {short_lines[0]}, have fewer fields than the "
            "header. Their last columns count as empty."
        )


def _parse(text: str, layout: Layout, decimal: str | None) -> pd.DataFrame:
    """The rows below the header. The slow check of their widths runs only where there is doubt."""
    before = layout.lines_before_data
    body = "".join(text.split("\n", before)[before:])
    keywords = layout.parser_keywords()
    if decimal == ",":
        keywords["decimal"] = decimal  # so that 1.234 stays text, to be read as thousands
    try:
        with strict_parsing():
            frame = pd.read_csv(io.StringIO(body), **keywords)
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        _check_widths(text, layout)
        return pd.read_csv(io.StringIO(body), usecols=range(len(layout.names)), **keywords)
    # Pandas fills a short row in silence, which leaves a gap in the last column.
    if frame.iloc[:, -1].isna().any() and layout.names[-1].strip():
        _check_widths(text, layout)
    return frame


def read(
    raw: bytes, encoding: str | None, delimiter: str | None, decimal: str | None, skip: int | None
) -> tuple[pd.DataFrame, str | None]:
    """The table, and what is known of its decimal mark, for `tidying.tidy`."""
    text = decode(raw, encoding)
    try:
        layout = find_layout(text[:HEAD_LENGTH], delimiter, skip)
        frame = _parse(text, layout, decimal)
    except csv.Error as error:
        raise InputError(f"{error}. Look for a quotation mark that is not closed.") from None
    return frame.set_axis(layout.names, axis=1), decimal or layout.likely_decimal
