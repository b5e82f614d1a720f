"""Read a data file of any supported kind."""

import gzip
import io
import os
import sys
import zipfile
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxdif.data import frames
from jaxdif.data.files import labelled, text, tidying
from jaxdif.data.long import widen
from jaxdif.errors import InputError, choice, listing, require, whole


def read(
    path: Any,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    sheet: str | None = None,
    labels: bool = True,
    empty: str = "missing",
    missing_codes: Sequence[Any] = (),
    long: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SPSS, Stata or SAS data into a frame with one row a person.

    Title rows, blank rows and stray spaces are left out. "NA" or "." is missing among numbers, but stays as it is
    among text.

    Parameters
    ----------
    path
        A path, an open file, or ``"-"`` for standard input. The kind of file is told from its content.
    encoding, delimiter, decimal, skip
        For where detection fails: a text file's encoding, field separator and decimal mark, and the number of
        rows above the header.
    sheet
        The sheet of a workbook that has several.
    labels
        Whether value labels replace the codes of columns such as the group. Items keep their codes.
    empty
        ``"answer"`` keeps empty cells among text as an answer, the empty string.
    missing_codes
        Values that are missing in every column. The tests' keyword of this name applies to the items alone.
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
    skip = None if skip is None else whole("skip", skip, 0, 10_000)
    if long is not None and (isinstance(long, str) or len(long) != 3):
        raise InputError(
            "long needs three column names: the person's, the item's and the response's."
        )
    name = (
        os.fspath(path)
        if isinstance(path, str | os.PathLike)
        else getattr(path, "name", "the file")
    )
    try:
        raw = _content(path)
        if raw.startswith(b"PAR1"):
            require("pyarrow", "parquet", "Reading Parquet")
            frame = pd.read_parquet(io.BytesIO(raw)).reset_index(drop=True)
        elif raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            frame = _workbook(raw, sheet, skip)
        elif kind := labelled.kind(raw, str(name)):
            frame = labelled.read(raw, kind, labels, encoding)
        else:
            frame, decimal = text.read(raw, encoding, delimiter, decimal, skip)
        frame = tidying.tidy(
            frame,
            decimal,
            empty == "answer",
            [missing_codes] if frames.is_name(missing_codes) else missing_codes,
        )
    except ImportError:
        raise
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
        reason = (
            error.strerror if isinstance(error, OSError) and error.strerror else str(error).strip()
        )
        raise InputError(f"Cannot read {name!r}: {reason}") from error
    return frame if long is None else widen(frame, *long)


def _content(path: Any) -> bytes:
    if hasattr(path, "read") or path == "-":
        raw = (path if hasattr(path, "read") else sys.stdin.buffer).read()
        raw = raw.encode() if isinstance(raw, str) else raw
    else:
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read()
    return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw


def _workbook(raw: bytes, sheet: str | None, skip: int | None) -> pd.DataFrame:
    if (
        not raw.startswith(b"PK")
        or "xl/workbook.xml" not in zipfile.ZipFile(io.BytesIO(raw)).namelist()
    ):
        raise InputError(
            "it is an old or protected Excel file, or another kind of archive. Save it as .xlsx or CSV."
        )
    require("openpyxl", "excel", "Reading Excel")
    sheets = pd.read_excel(
        io.BytesIO(raw), None, header=None, dtype=object, keep_default_na=False, na_values=[""]
    )
    filled = [name for name, grid in sheets.items() if grid.notna().any(axis=None)]
    if sheet is None and len(filled) != 1:
        raise InputError(
            f"the workbook has data in {len(filled)} sheets ({listing(filled)}). Choose one with sheet "
            "(--sheet)."
        )
    grid = sheets[frames.names("sheet", filled[0] if sheet is None else sheet, filled)[0]]
    first = (
        tidying.header_row(grid[:100].fillna("").astype(str).to_numpy().tolist())
        if skip is None
        else skip
    )
    if first >= len(grid):
        raise InputError("skip passes the last row.")
    return grid[first + 1 :].set_axis(grid.iloc[first].fillna("").tolist(), axis=1)
