"""Tell a table's header from the titles above it, the descriptions below it, and its data."""

import functools
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxdif.data import frames
from jaxdif.errors import InputError, listing, warn

SAMPLED_ROWS = 200
"""The header is told from this many rows."""
_MOST_DESCRIPTIONS = 3
"""Three rows may lie between names and data: the question, its unit or type, and an import tag."""
_FEWEST_ROWS_TO_COMPARE = 5
_CONVINCING_COLUMNS = 3
"""A row that is out of place in this many columns is no person's, whatever the others hold."""
_WORDS_OF_AN_ANSWER = 2
"""An answer such as "not sure", or a person's name, has this many words. A question has more."""
_MOST_CODES = 10
"""If a column has this few numbers, the sampled rows show all, and another does not belong."""
_IMPORT_TAG = re.compile(r"""\{["']ImportId["']:""")
"""Qualtrics ends its header with a row of these."""
_PLACEHOLDERS = ("", "Response", "Open-Ended Response")
"""SurveyMonkey's second row has these where the first row has the name."""
_TITLE_FIELDS = 2
"""A title, or a pair such as "Date:" and its value, keeps to a row's first fields."""
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_DASHES = re.compile("[-\N{EN DASH}\N{EM DASH}]+")

Row = list[str]


class Header(NamedTuple):
    """A table's column names, the number of rows above its data, and any warning about them.

    A column without a name has the empty string.
    """

    names: list[str]
    rows_before_data: int
    warning: str | None = None

    def warn_if_unsure(self) -> None:
        if self.warning is not None:
            warn(self.warning)


class _Column:
    """The sampled values of one column, to compare a doubtful cell with."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.values = {cell for cell in set(cells) if _has_value(cell)}
        self._cells = cells

    @functools.cached_property
    def is_numeric(self) -> bool:
        return bool(self.values) and all(_is_number(cell) for cell in self.values)

    @functools.cached_property
    def has_few_values(self) -> bool:
        filled = sum(cell in self.values for cell in self._cells)
        return 0 < len(self.values) <= filled / 2

    def is_foreign(self, cell: str) -> bool:
        """Return whether this is text that does not belong among the numbers or few labels."""
        is_new_text = _has_value(cell) and not _is_number(cell) and cell not in self.values
        return is_new_text and (self.is_numeric or self.has_few_values)

    def could_hold(self, cell: str) -> bool:
        """Return whether the cell is one of the values, or a number or identifier like them."""
        if cell in self.values or not _has_value(cell):
            return True
        if self.is_numeric or self.has_few_values:
            return self.is_numeric and _is_number(cell) and len(self.values) > _MOST_CODES
        return any(len(value) == len(cell) for value in self.values)


def find(sampled: list[Row], skip: int | None) -> Header:
    """Find the header in a table's first rows. ``skip`` is the number above it, if known."""
    rows = [[field.strip() for field in row] for row in sampled]
    top = skip or 0
    filled_rows = [index for index in range(top, len(rows)) if any(rows[index])]
    if not filled_rows:
        raise InputError("skip passes the last row." if skip else "it holds no table.")
    place = _first_full_row(rows) if skip is None else filled_rows[0]
    names = rows[place]
    below = rows[place + 1 :]

    for index, row in enumerate(below[:_MOST_DESCRIPTIONS]):
        if any(_IMPORT_TAG.match(cell) for cell in row):
            return Header(names, place + index + 2)
    if _is_data(names, below, said_to_be_header=skip is not None):
        # Each row of a header of two may be too sparse to count as full.
        upper, lower = rows[place - 2 : place] if place - 2 >= top else ([], [])
        columns = _columns(below, len(lower))
        if _begins_header(upper, lower) and _is_description(lower, columns):
            return Header(_joined(upper, lower), place)
        return _without_names(rows, place, top)

    described = _descriptions(below, len(names)) if skip is None else 0
    warning = None
    if described:
        first = next(row for row in below if any(row))
        warning = (
            f"Left out {described} of the rows below the header, which describe the columns and "
            f"hold no answers: {listing([cell for cell in first if cell], 2)}. If that is wrong, "
            "give the number of rows above the names with jaxdif.read(path, skip=0) or --skip."
        )
        if len(first) == len(names):
            names = _joined(names, first) if _begins_header(names, first) else names
    elif place > top and _begins_header(rows[place - 1], names):
        pairs = zip(rows[place - 1], names)
        names = [(upper or name) if name in _PLACEHOLDERS else name for upper, name in pairs]
    return Header(_with_unnamed_column(names, below[described:]), place + 1 + described, warning)


def _has_value(cell: str) -> bool:
    return bool(cell) and cell.casefold() not in frames.NO_VALUE


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _columns(rows: list[Row], width: int) -> list[_Column]:
    by_column = itertools.zip_longest([""] * width, *rows, fillvalue="")
    return [_Column(cells) for cells in itertools.islice(by_column, width)]


def _filled_fields(row: Row) -> int:
    is_comment = bool(row) and row[0].startswith("# ")
    return 0 if is_comment else len(row) - row.count("")


def _first_full_row(rows: list[Row]) -> int:
    """Return the first row that is no comment and fills more than half of the table's width."""
    filled = [_filled_fields(row) for row in rows]
    widths = sorted(count for count in filled if count)
    if not widths:
        return 0
    # The upper quartile is moved neither by titles and missing answers, nor by an overlong row.
    width = widths[len(widths) * 3 // 4]
    return next(index for index, count in enumerate(filled) if count > width / 2)


def _counts_up(row: Row) -> bool:
    """Return whether most of the row runs 1, 2, 3, ... or A, B, C, ..., as item names may."""
    cells = [cell for cell in row if cell]
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    letters = [ord(cell) for cell in cells if len(cell) == 1 and cell.isalpha()]
    run = max(numbers, letters, key=len)
    return 2 * len(run) > len(cells) and run == list(range(run[0], run[0] + len(run)))


def _is_data(row: Row, below: list[Row], said_to_be_header: bool) -> bool:
    """Return whether the row where the names should be is a person's."""
    # Files that were joined end to end repeat their header, which is no evidence.
    columns = _columns([other for other in below if other != row], len(row))
    filled = [(cell, column) for cell, column in zip(row, columns) if _has_value(cell)]
    recurring = sum(cell in column.values for cell, column in filled)
    has_repeats = len({cell for cell, _ in filled}) < len(filled)
    if has_repeats:
        return recurring > len(filled) / 2
    if any(column.is_numeric and column.is_foreign(cell) for cell, column in filled):
        return False
    # Distinct cells would do as names, so every one of them must look like data.
    is_named = said_to_be_header and row.count("") <= 1  # a column of row numbers has no name
    if is_named or _counts_up(row) or len(below) < _FEWEST_ROWS_TO_COMPARE:
        return False
    return recurring > 0 and all(column.could_hold(cell) for cell, column in filled)


def _without_names(rows: list[Row], first: int, top: int) -> Header:
    """Make a header for a table that has none. Data begin at row ``first``, or up to ``top``."""
    width = max(len(row) for row in rows[first:])
    columns = _columns(rows[first:], width)
    # People who answered little look like titles, but for their values.
    for index in reversed(range(top, first)):
        if any(cell in column.values for cell, column in zip(rows[index], columns)):
            first = index
    warning = (
        f"The file seems to have no header, so its first row is data, and its columns are V1 to "
        f"V{width}. If that row does hold the names, make them unique, and say where they "
        "are with jaxdif.read(path, skip=0) or --skip."
    )
    return Header([f"V{j + 1}" for j in range(width)], first, warning)


def _is_description(row: Row, columns: list[_Column]) -> bool:
    """Return whether a row below the names holds questions or units, and no person's values."""
    filled = [(cell, column) for cell, column in zip(row, columns) if cell]
    words = [(cell, column) for cell, column in filled if not _DASHES.fullmatch(cell)]
    if any(_is_number(cell) or cell in column.values for cell, column in words):
        return False
    if not words:
        return len(filled) > 1
    # One word over and over, such as "absent", is a unit only if no name or label stands beside it.
    distinct = {cell for cell, _ in words}
    repeats_a_word = len(words) - len(distinct) >= _CONVINCING_COLUMNS - 1
    are_short = all(len(cell.split()) <= _WORDS_OF_AN_ANSWER for cell in distinct)
    if repeats_a_word and are_short and len(distinct) == 2:
        return False
    foreign = sum(column.is_foreign(cell) for cell, column in filled)
    return foreign >= min(_CONVINCING_COLUMNS, len(filled))


def _descriptions(below: list[Row], width: int) -> int:
    """Count the rows below the names that describe the columns."""
    data = [row for row in below[_MOST_DESCRIPTIONS:] if any(row)]
    if len(data) < _FEWEST_ROWS_TO_COMPARE:
        return 0
    columns = _columns(data, width)
    count = 0
    for index, row in enumerate(below[:_MOST_DESCRIPTIONS]):
        if _is_description(row, columns):
            count = index + 1
        elif any(row):
            break
    return count


def _joined(upper: Row, lower: Row) -> Row:
    """Return the names in a two-row header, where a question spans the columns of its parts."""
    names = []
    for j, (question, part) in enumerate(zip(upper, lower)):
        spans_next = j + 1 < len(upper) and not upper[j + 1] and bool(lower[j + 1])
        is_part = not question or (spans_next and part not in _PLACEHOLDERS)
        names.append(part if is_part else question)
    return names


def _begins_header(upper: Row, lower: Row) -> bool:
    """Return whether a sparse row is no title, but has the names that the row below it lacks."""
    if len(upper) != len(lower) or not _filled_fields(upper) or not any(upper[_TITLE_FIELDS:]):
        return False
    return any(name and part in _PLACEHOLDERS for name, part in zip(upper, lower))


def _with_unnamed_column(names: Row, below: list[Row]) -> Row:
    """Add an empty name to the header, if every row has one field more than it."""
    rows = [fields for fields in below if any(fields)]
    if not rows or any(len(fields) != len(names) + 1 for fields in rows):
        return names
    if any(fields[-1] for fields in rows):
        return ["", *names]  # as R writes, the row names have no heading
    return [*names, ""]  # every row ends in a delimiter
