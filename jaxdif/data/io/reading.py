"""Read a data file of any supported kind."""

import codecs
import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from typing import IO

import pandas as pd

from jaxdif.aliases import Names
from jaxdif.data import frames, value_labels
from jaxdif.data.io import columnar, formats, text, tidying, workbooks
from jaxdif.data.io.formats import archive_member, is_archive, is_r_file, labelled_format
from jaxdif.data.io.statistical import read_labelled, read_r_file, with_labels
from jaxdif.data.long import check_long, widen
from jaxdif.errors import InputError, check_choice, check_int

FilePath = str | os.PathLike[str]
Source = FilePath | IO[bytes] | IO[str]

_MOST_SKIPPED_ROWS = 10_000
LARGE = 30_000_000
"""A file with more cells than this is streamed."""
BYTES_PER_CELL = 2
"""A response in a text file takes two bytes: a digit and a delimiter."""


def read(
    path: Source,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    sheet: str | None = None,
    labels: bool = True,
    empty: str = "missing",
    missing_codes: Names = (),
    long: Sequence[str] | None = None,
    split: Names = (),
) -> pd.DataFrame:
    """Read text, Excel, Parquet, R, SPSS, Stata or SAS data into a frame with one row a person.

    Title rows, blank rows and stray spaces are left out. "NA" or "." is missing among numbers, but
    stays as it is among text.

    Parameters
    ----------
    path
        A path, an open file, or ``"-"`` for standard input. The kind of file is told from its
        content. It may be compressed or in a zip, and Parquet may be a folder.
    encoding, delimiter, decimal, skip
        A text file's encoding, field separator and decimal mark, and the number of rows above the
        header. They are detected unless given.
    sheet
        The table to read where there are several: a workbook's sheet, an object in an R file, or a
        file in a zip.
    labels
        If True, value labels replace the codes of columns such as the group, but not of items.
    empty
        ``"answer"`` keeps empty cells among text as an answer, the empty string.
    missing_codes
        Values that are missing in every column. The tests' keyword of this name applies to the
        items alone.
    long
        The person, item and response columns of data with one row a response; see `widen`.
    split
        A column of response strings such as ``"0110"`` or ``"AC.B"``, or several. Each character
        becomes an item, NAME_1, NAME_2, ... A blank or a dot is an omitted answer.

    Returns
    -------
    pandas.DataFrame
        The file's columns, as numbers where all their cells are numbers. A named index is kept.
        Value labels travel in ``attrs``, so that keywords can name a value by code or by label.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.read("examples/exam.csv").shape
    (2000, 21)
    """
    check_choice("empty", empty, ("missing", "answer"))
    check_choice("decimal", decimal, (None, ".", ","))
    if skip is not None:
        skip = check_int("skip", skip, 0, _MOST_SKIPPED_ROWS)
    if long is not None:
        check_long(long)
    codes = [] if missing_codes is None else frames.as_list(missing_codes)
    to_split = [] if split is None else frames.as_list(split)

    name = _name(path)
    with error_context(name):
        if isinstance(path, str | os.PathLike) and os.path.isdir(os.path.expanduser(path)):
            frame = columnar.as_frame(columnar.dataset(os.path.expanduser(path)).to_table())
        else:
            raw = formats.decompressed(_content(path))
            if is_archive(raw):
                name, raw, sheet = archive_member(raw, sheet)
            # A file's kind is told from its first bytes, since extensions are often wrong.
            if raw.startswith(columnar.SIGNATURES):
                frame = columnar.read(raw)
            elif raw.startswith(workbooks.SIGNATURES):
                frame = workbooks.read(raw, sheet, skip)
            elif is_r_file(raw):
                frame = read_r_file(raw, sheet, encoding)
                frame = with_labels(frame) if labels else frame
            elif labelled_kind := labelled_format(raw, str(name)):
                frame = read_labelled(raw, labelled_kind, labels, encoding)
            else:
                frame, decimal = text.read(raw, encoding, delimiter, decimal, skip, to_split)

        label_pairs = value_labels.pairs_of(frame)
        if codes:
            value_labels.blank(frame, codes)
        if to_split:
            frame = text.split_response_strings(frame, to_split)
        frame = tidying.tidy(frame, decimal, empty == "answer", codes)
    by_clean_name = {tidying.clean_name(column): pairs for column, pairs in label_pairs.items()}
    frame = value_labels.with_pairs(frame, by_clean_name)
    return frame if long is None else widen(frame, *long)


@contextlib.contextmanager
def error_context(name: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an `InputError` that names it."""
    try:
        yield
    except (ImportError, MemoryError, Warning):
        raise  # a missing extra, or a warning that the user made an error, is no fault of the file
    except Exception as error:  # on damaged content, the libraries raise errors of every class
        raise InputError(f"Cannot read {name!r}: {_reason(error)}") from error


def _name(source: Source) -> str:
    """Return the file's name for messages."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return getattr(source, "name", "the file")


def _reason(error: Exception) -> str:
    """Return the end of the message that begins "Cannot read 'name': "."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, InputError):
        return str(error)
    detail = str(error).strip() or type(error).__name__
    return f"it seems damaged or incomplete ({detail}). Copy or export it again."


def _content(source: Source) -> bytes:
    if hasattr(source, "read"):
        content = source.read()
    elif source == "-":
        content = sys.stdin.buffer.read()
    else:
        with open(os.path.expanduser(source), "rb") as file:
            content = file.read()
    return content.encode() if isinstance(content, str) else content


def file_head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(text.HEAD_LENGTH)


def is_parquet(path: str) -> bool:
    return os.path.isdir(path) or file_head(path).startswith(columnar.PARQUET_SIGNATURE)


def _is_utf8_text(head: bytes) -> bool:
    try:
        # An incremental decoder allows the head to end within a character.
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return b"\0" not in head


def is_large(path: FilePath) -> bool:
    """Return whether this is a Parquet or UTF-8 text file that is worth streaming."""
    path = os.path.expanduser(path)
    # Looking into a pipe would use up its beginning.
    if not (os.path.isfile(path) or os.path.isdir(path)) or not os.access(path, os.R_OK):
        return False
    if is_parquet(path):
        with error_context(path):
            data = columnar.dataset(path)
            return bool(data.count_rows() * len(data.schema) > LARGE)
    if os.path.getsize(path) <= BYTES_PER_CELL * LARGE:
        return False
    head = file_head(path)
    return _is_utf8_text(head) and labelled_format(head, path) is None and not is_r_file(head)
