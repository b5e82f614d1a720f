"""Read delimited text: find its encoding, delimiter and header, and split response strings."""

import codecs
import collections
import csv
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.data.io import headers, tidying
from jaxdif.data.io.tidying import lookalike_pairs, lookalike_suspects, may_have_merged
from jaxdif.errors import InputError, plain, warn

HEAD_LENGTH = 1 << 20
"""A file's kind and layout are told from this many of its first bytes or characters."""
_SAMPLED_ROWS = 200
"""The delimiter is told from this many rows."""
_SAMPLED_BYTES = 2000
"""UTF-16 without a byte order mark is told from this many bytes."""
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
"""A warning shows at most this many characters to each side of a doubtful one."""
_FIELD_END = re.compile(r"[,;\t\r\n]")
_DELIMITERS = "\t;,|"
"""The best come first: a comma may be a decimal mark, but a tab or semicolon is no accident."""
_TAB_SPELLINGS = ("\\t", "tab")
_DELIMITER_HINT = re.compile(r'"?sep=(.)"?[^\w\n]*\n')
"""A first line such as ``sep=;``, which Excel understands."""
_OPEN_QUOTE = "Look for a quotation mark that is not closed."
_CONVINCING_FIELDS = 4
"""More fields in a line are no further evidence of a delimiter."""
_CONVINCING_MERIT = 3 / 4
"""With no more merit a line than this, the usual delimiters must compete with the space."""

_OMITTED = [" ", ".", "\N{NO-BREAK SPACE}"]
_STRING_DELIMITERS = [",", ";", "|"]
_SEPARATORS = [" ", *_STRING_DELIMITERS]
_EXACT_DIGITS = 15
"""A spreadsheet, or a float, rounds a number of more digits."""
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_USUAL_SHARE = 0.95
"""If this share of strings has one length, a longer one is a slip, and not the only complete
one."""
_REMEDY = "Export the column again, as text."


class Layout(NamedTuple):
    """A text table's delimiter, its header, and the number of lines above its first data row."""

    delimiter: str
    header: headers.Header
    lines_before_data: int

    @property
    def names(self) -> list[str]:
        """The columns' names. One that has none has the empty string."""
        return self.header.names

    @property
    def likely_decimal(self) -> str | None:
        """The decimal mark that the delimiter suggests, if any."""
        return tidying.LIKELY_COMMA if self.delimiter == ";" else None

    def parser_keywords(self) -> dict[str, object]:
        """Return the keywords with which pandas reads the rows. Only an empty field is missing."""
        return {
            "sep": self.delimiter,
            "names": range(len(self.names)),  # the true names may be empty or repeated
            "index_col": False,
            "skipinitialspace": True,
            "keep_default_na": False,
            "na_values": [""],
            "low_memory": False,
        }


def read(
    raw: bytes,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    skip: int | None,
    to_split: Sequence[Label],
) -> tuple[pd.DataFrame, str | None]:
    """Return the table, and what is known of its decimal mark, for `tidying.tidy`."""
    text = decode(raw, encoding)
    layout = find_layout(text[:HEAD_LENGTH], delimiter, skip)
    layout.header.warn_if_unsure()
    before = layout.lines_before_data
    body = "".join(text.split("\n", before)[before:])

    response_strings = _columns_to_split(layout.names, to_split)
    frame = parse(body, layout, decimal, before, as_text=response_strings)
    suspects = lookalike_suspects(body.encode(), layout.delimiter, len(layout.names))
    suspects = {place for place in suspects if may_have_merged(frame.iloc[:, place])}
    if suspects:
        written = as_written(body, layout, suspects)
        for place in lookalike_pairs([written]):
            frame.isetitem(place, written[place])
    if response_strings:
        # A blank at the start of a string is an omitted answer.
        with_spaces = as_written(body, layout, response_strings, keep_spaces=True)
        for place in response_strings:
            frame.isetitem(place, _with_leading_blanks(frame.iloc[:, place], with_spaces[place]))
    return frame, decimal or layout.likely_decimal


def _evident_encoding(raw: bytes) -> str | None:
    """Return UTF-16 or UTF-32, if a byte order mark or the many zeros show it."""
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


def _as_windows_text(
    raw: bytes, first_bad_byte: int, encoding: str | None, lines_before: int
) -> str:
    """Decode as Windows-1252, with a warning, if nothing speaks against it."""
    line = lines_before + raw.count(b"\n", 0, first_bad_byte) + 1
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


def decode(raw: bytes, encoding: str | None, lines_before: int = 0) -> str:
    """Return the text with Unix line ends. ``lines_before`` places it in a file, for messages."""
    encoding = encoding or _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        text = _as_windows_text(raw, error.start, encoding, lines_before)
    if "\0" in text:
        raise InputError("it is not text, nor another supported kind of file.")
    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip(_DOS_END_OF_FILE)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def _rows(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yield each row's fields and the number of its last line, since a field may span lines."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for fields in reader:
            yield fields, reader.line_num
    except csv.Error as error:
        raise InputError(f"{error}. {_OPEN_QUOTE}") from None


def _has_text(fields: list[str]) -> bool:
    return any(field.strip() for field in fields)


def _merit(text: str, delimiter: str) -> tuple[int, int]:
    """Return the evidence for a delimiter, and to break ties its usual number of fields.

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


def find_layout(text: str, delimiter: str | None, skip: int | None) -> Layout:
    """Find the layout from a file's beginning and whatever the user has said of it."""
    hint = _DELIMITER_HINT.match(text)
    if delimiter in _TAB_SPELLINGS:
        delimiter = "\t"
    if not delimiter:
        delimiter = hint[1] if hint else _likeliest_delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, not {delimiter!r}.")

    rows = []
    last_lines = [0]
    sampled = (skip or 0) + headers.SAMPLED_ROWS
    for fields, line in itertools.islice(_rows(text, delimiter), sampled):
        is_hint = hint is not None and line == 1
        rows.append([] if is_hint else fields)
        last_lines.append(line)
    header = headers.find(rows, skip)
    return Layout(delimiter, header, last_lines[header.rows_before_data])


def _check_widths(body: str, layout: Layout, lines_before: int) -> None:
    """Refuse a row with more fields than the header, unless they are empty, and warn of fewer."""
    columns = len(layout.names)
    short_lines = []
    for fields, line in _rows(body, layout.delimiter):
        if len(fields) == columns:
            continue
        if _has_text(fields[columns:]):
            raise InputError(
                f"line {lines_before + line} has {len(fields)} fields, but the header has "
                f"{columns}. Quote values that hold {layout.delimiter!r}, or if a title stands "
                "above the header, give its number of rows with skip (--skip)."
            )
        if len(fields) < columns and _has_text(fields):
            short_lines.append(lines_before + line)
    if short_lines:
        warn(
            f"{len(short_lines)} of the lines, first line {short_lines[0]}, have fewer fields than "
            "the header. Their last columns count as empty."
        )


def _fields_at(body: str, places: Sequence[int], keywords: dict[str, object]) -> pd.DataFrame:
    """Read some columns of the rows, whatever other fields they have."""
    try:
        return pd.read_csv(io.StringIO(body), usecols=places, **keywords)
    except pd.errors.ParserError as error:
        if "EOF inside string" in str(error):
            raise InputError(f"it ends within a quoted value. {_OPEN_QUOTE}") from None
        # Pandas will not pick columns if no row has them all, and then none has too many.
        return pd.read_csv(io.StringIO(body), **keywords)[list(places)]


def as_written(
    body: str, layout: Layout, places: Collection[int], keep_spaces: bool = False
) -> pd.DataFrame:
    """Read the columns at these places as text, with their places for names."""
    keywords = layout.parser_keywords() | {"dtype": object}
    if keep_spaces and layout.delimiter != " ":
        keywords["skipinitialspace"] = False
    return _fields_at(body, sorted(places), keywords)


def parse(
    body: str, layout: Layout, decimal: str | None, lines_before: int, as_text: Sequence[int]
) -> pd.DataFrame:
    """Parse the rows below the header. The slow check of their widths runs only if in doubt.

    The columns at the places ``as_text`` are not read as numbers.
    """
    keywords = layout.parser_keywords()
    if as_text:
        keywords["dtype"] = dict.fromkeys(as_text, object)
    if decimal == ",":
        keywords["decimal"] = decimal  # so that 1.234 stays text, to be read as thousands
    try:
        with warnings.catch_warnings():
            # Pandas would drop a row's surplus fields with a mere warning.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(io.StringIO(body), **keywords)
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        _check_widths(body, layout, lines_before)
        frame = _fields_at(body, range(len(layout.names)), keywords)
        return frame.set_axis(layout.names, axis=1)

    # Pandas fills a short row in silence, which leaves a gap in the last column.
    if frame.iloc[:, -1].isna().any() and layout.names[-1]:
        delimiters_if_full = len(frame) * (len(layout.names) - 1)
        if body.count(layout.delimiter) != delimiters_if_full:
            _check_widths(body, layout, lines_before)
    return frame.set_axis(layout.names, axis=1)


def _with_leading_blanks(values: pd.Series, with_spaces: pd.Series) -> pd.Series:
    """Take a column's second reading where it differs from the first in leading blanks alone."""
    second = with_spaces.reindex(values.index).fillna("")
    return values.mask(second.str.lstrip(" ") == values, second)


# Response strings, as scanners write them: all of a person's answers in one cell.


def _columns_to_split(columns: Sequence[Label], wanted: Sequence[Label]) -> list[int]:
    """Return the positions of the columns to split, among a file's untidied names."""
    names = [tidying.clean_name(name) for name in columns]
    chosen = [frames.in_any_case(str(name), names) for name in wanted]
    for name in frames.names("column to split", chosen, names):
        if names.count(name) > 1:
            raise frames.repeated(name)
    return [place for place, name in enumerate(names) if name in chosen]


def split_response_strings(frame: pd.DataFrame, wanted: Sequence[Label]) -> pd.DataFrame:
    """Cut each wanted column into NAME_1, NAME_2, ..., with one character in each."""
    chosen = _columns_to_split(frame.columns, wanted)
    parts = []
    for place, name in enumerate(frame.columns):
        values = frame.iloc[:, place].reset_index(drop=True).rename(tidying.clean_name(name))
        parts.append(_answers(values) if place in chosen else values)
    return pd.concat(parts, axis=1).set_axis(frame.index)


def _answers(values: pd.Series) -> pd.DataFrame:
    strings = _as_strings(values)
    given = strings[strings.str.strip() != ""]
    if given.empty:
        raise InputError(f"column {values.name!r} is empty, so there is nothing to split.")
    delimiter = _delimiter(given)
    if delimiter is not None:
        fields = strings.str.split(delimiter, expand=True, regex=False).fillna("").map(str.strip)
        names = [f"{values.name}_{j + 1}" for j in range(fields.shape[1])]
        return fields.replace(".", "").set_axis(names, axis=1).astype(object)

    width = int(given.str.len().max())
    if width > limits.ITEMS:
        raise InputError(
            f"column {values.name!r} has strings of {width:,} characters, but the limit is "
            f"{limits.ITEMS:,} items."
        )
    _check_lengths(given, width)

    padded = np.array(strings.str.ljust(width).tolist(), f"U{width}")
    characters = padded.view("U1").reshape(len(strings), width)
    # A place where nobody has an answer only sets blocks of answers apart.
    characters = characters[:, ~np.isin(characters, _SEPARATORS).all(axis=0)]
    characters[np.isin(characters, _OMITTED)] = ""
    names = [f"{values.name}_{j + 1}" for j in range(characters.shape[1])]
    return pd.DataFrame(characters, columns=names, dtype=object)


def _delimiter(strings: pd.Series) -> str | None:
    """Return the mark between answers of unequal width, as in "10,2,,3", or None.

    Every string must have it equally often.
    """
    for mark in _STRING_DELIMITERS:
        counts = strings.str.count(re.escape(mark))
        if counts.min() == 0:
            continue
        if strings.str.replace(f"[^{mark}]", " ", regex=True).str.rstrip().nunique() == 1:
            return None  # it stands in the same places in all, between single answers or blocks
        if counts.nunique() > 1:
            odd = strings[counts != counts.mode().max()]
            raise InputError(f"{_example(odd)}, with more or fewer {mark!r} than most. Correct it.")
        return mark
    return None


def _as_strings(values: pd.Series) -> pd.Series:
    """Return the cells as text. Those stored as numbers get their leading zeros back."""
    cells = values.astype(object)
    is_number = cells.notna() & cells.map(lambda cell: isinstance(cell, int | float))
    texts = ["" if pd.isna(cell) else str(plain(cell)) for cell in cells]
    strings = pd.Series(texts, name=values.name, dtype=object)
    # R writes NA for a string that is absent.
    strings = strings.mask(strings.str.strip() == "NA", "")
    lengths = strings.str.len()

    rounded = strings.map(lambda text: _ROUNDED.fullmatch(text) is not None)
    if values.dtype.kind not in "iu":
        rounded |= is_number & ((lengths > _EXACT_DIGITS) | ~strings.str.isdigit())
    if rounded.any():
        raise InputError(
            f"{_example(strings[rounded])}, a number that has lost some of its digits. {_REMEDY}"
        )
    short = is_number & (lengths < lengths.max())
    if short.any():
        warn(
            f"Column {values.name!r} stores its strings as numbers, so leading zeros were put back "
            f"in {short.sum():,} of them, up to {lengths.max()} answers. If that is wrong, export "
            "the column again as text."
        )
    return strings.mask(short, strings.str.zfill(lengths.max()))


def _check_lengths(strings: pd.Series, width: int) -> None:
    """Warn of short strings, and refuse those whose answers may be in the wrong places."""
    lengths = strings.str.len()
    short = strings[lengths < width]
    if short.empty:
        return
    usual = int(lengths.mode().max())
    overlong = strings[strings.str.rstrip().str.len() > usual]
    if not overlong.empty and (lengths == usual).mean() >= _USUAL_SHARE:
        raise InputError(
            f"{_example(overlong)}, but nearly all others have only {usual} characters. Correct it."
        )
    has_zeros = strings.str.isdigit().all() and strings.str.contains("0").any()
    if has_zeros and not strings.str.match(r"0\d").any():
        raise InputError(
            f"{_example(short)}, which is short of {width} digits, and no string begins with 0. A "
            f"spreadsheet has probably dropped the leading zeros. {_REMEDY}"
        )
    warn(
        f"{len(short):,} of the strings have fewer than {width} characters, and their last answers "
        f"count as omitted: {_example(short)}."
    )


def _example(strings: pd.Series) -> str:
    return f"column {strings.name!r} holds {strings.iloc[0]!r} in data row {strings.index[0] + 1:,}"
