"""Read a data file of any supported kind."""

import gzip
import io
import os
import sys
import zipfile
from collections.abc import Sequence
from typing import IO

import pandas as pd

from jaxdif.aliases import Names
from jaxdif.data import frames
from jaxdif.data.files import labelled, text, tidying
from jaxdif.data.long import widen
from jaxdif.errors import InputError, choice, listing, require, whole

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

# A file's kind is told from its first bytes, since names and extensions are often wrong.
PARQUET_SIGNATURE = b"PAR1"
_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"  # .xlsx is a zip archive
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook with a password

_MOST_SKIPPED_ROWS = 10_000
_SAMPLED_SHEET_ROWS = 100
"""The header of a sheet is sought among so many rows."""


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
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SPSS, Stata or SAS data into a frame with one row a person.

    Title rows, blank rows and stray spaces are left out. "NA" or "." is missing among numbers, but
    stays as it is among text.

    Parameters
    ----------
    path
        A path, an open file, or ``"-"`` for standard input. The kind of file is told from its
        content.
    encoding, delimiter, decimal, skip
        For where detection fails: a text file's encoding, field separator and decimal mark, and
        the number of rows above the header.
    sheet
        The sheet of a workbook that has several.
    labels
        Whether value labels replace the codes of columns such as the group. Items keep their codes.
    empty
        ``"answer"`` keeps empty cells among text as an answer, the empty string.
    missing_codes
        Values that are missing in every column. The tests' keyword of this name applies to the
        items alone.
    long
        The person, item and response columns of data with one row a response; see `widen`.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.read("examples/exam.csv").shape
    (2000, 21)
    """
    choice("empty", empty, ("missing", "answer"))
    choice("decimal", decimal, (None, ".", ","))
    if skip is not None:
        skip = whole("skip", skip, 0, _MOST_SKIPPED_ROWS)
    if long is not None and (isinstance(long, str) or len(long) != 3):
        raise InputError(
            "long needs three column names: the person's, the item's and the response's."
        )

    name = _name(path)
    try:
        raw = _content(path)
        labelled_kind = labelled.kind(raw, str(name))
        if raw.startswith(PARQUET_SIGNATURE):
            frame = _parquet(raw)
        elif raw.startswith((_ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE)):
            frame = _below_header(_sheet(raw, sheet), skip)
        elif labelled_kind is not None:
            frame = labelled.read(raw, labelled_kind, labels, encoding)
        else:
            frame, decimal = text.read(raw, encoding, delimiter, decimal, skip)
        keep_empty = empty == "answer"
        frame = tidying.tidy(frame, decimal, keep_empty, frames.as_list(missing_codes))
    except ImportError:
        raise  # a missing extra is also a ValueError, but no fault of the file
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {name!r}: {_reason(error)}") from error
    return frame if long is None else widen(frame, *long)


def _name(source: Source) -> str:
    """What messages call the file."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return getattr(source, "name", "the file")


def _reason(error: Exception) -> str:
    """The end of a message that begins with the file's name. Readers word their errors for it."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error).strip()


def _content(source: Source) -> bytes:
    if hasattr(source, "read"):
        content = source.read()
    elif source == "-":
        content = sys.stdin.buffer.read()
    else:
        with open(os.path.expanduser(source), "rb") as file:
            content = file.read()
    raw = content.encode() if isinstance(content, str) else content
    return gzip.decompress(raw) if raw.startswith(_GZIP_SIGNATURE) else raw


def _parquet(raw: bytes) -> pd.DataFrame:
    require("pyarrow", "parquet", "Reading Parquet")
    return pd.read_parquet(io.BytesIO(raw)).reset_index(drop=True)


def _is_xlsx(raw: bytes) -> bool:
    if not raw.startswith(_ZIP_SIGNATURE):
        return False
    return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(raw)).namelist()


def _sheet(raw: bytes, wanted: str | None) -> pd.DataFrame:
    """All cells of the wanted sheet of a workbook, or of its only one with data."""
    if not _is_xlsx(raw):
        raise InputError(
            "it is an old or protected Excel file, or another kind of archive. Save it as .xlsx or "
            "CSV."
        )
    require("openpyxl", "excel", "Reading Excel")
    sheets = pd.read_excel(
        io.BytesIO(raw),
        sheet_name=None,
        header=None,
        dtype=object,
        keep_default_na=False,
        na_values=[""],
    )
    filled = [name for name, grid in sheets.items() if grid.notna().any(axis=None)]
    if wanted is not None:
        return sheets[frames.names("sheet", wanted, filled)[0]]
    if len(filled) != 1:
        raise InputError(
            f"the workbook has data in {len(filled)} sheets ({listing(filled)}). Choose one with "
            "sheet (--sheet)."
        )
    return sheets[filled[0]]


def _below_header(grid: pd.DataFrame, skip: int | None) -> pd.DataFrame:
    """The table in a sheet's cells, with the names in its header row."""
    if skip is None:
        top = grid[:_SAMPLED_SHEET_ROWS].fillna("").astype(str)
        header = tidying.header_row(top.to_numpy().tolist())
    else:
        header = skip
    if header >= len(grid):
        raise InputError("skip passes the last row.")
    names = grid.iloc[header].fillna("").tolist()
    return grid[header + 1 :].set_axis(names, axis=1)
