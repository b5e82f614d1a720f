"""Read Excel workbooks."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.data.io import headers, tidying
from jaxdif.data.io.formats import ZIP_SIGNATURE
from jaxdif.errors import InputError, listing, plain, require

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook with a password
SIGNATURES = (ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE)

_MAIN_PART = "xl/workbook.xml"
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")
_CALCULATE_ON_OPENING = b'fullCalcOnLoad="1"'
_SYSTEM_MISSING = "#NULL!"
"""The error cell that SPSS exports for a missing value."""

Cells = list[list["ReadOnlyCell"]]


def read(raw: bytes, sheet: str | None, skip: int | None) -> pd.DataFrame:
    """Return the table in the wanted sheet, or in the only one with data."""
    archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(ZIP_SIGNATURE) else None
    if archive is None or _MAIN_PART not in archive.namelist():
        raise InputError(
            "it is an old or protected Excel file, or another kind of document. Save it as .xlsx "
            "or CSV."
        )
    # Reading every part also checks each against its checksum.
    with_formulas = [
        part
        for part in archive.namelist()
        if _FORMULA_TAG.search(archive.read(part)) and part.startswith("xl/worksheets/")
    ]
    with _opened(raw, formulas=False) as book:
        name = _chosen_sheet(book, sheet)
        cells = list(_rows(book, name))
    grid = np.full((len(cells), max(len(row) for row in cells)), None, object)
    for index, row_of_cells in enumerate(cells):
        grid[index, : len(row_of_cells)] = [_value(cell) for cell in row_of_cells]
    if with_formulas:
        is_stale = _CALCULATE_ON_OPENING in archive.read(_MAIN_PART)
        for row, column in _never_calculated(raw, name, cells, is_stale):
            grid[row, column] = tidying.NEVER_CALCULATED
    return _below_header(pd.DataFrame(grid, dtype=object), skip)


@contextlib.contextmanager
def _opened(raw: bytes, formulas: bool) -> Iterator["Workbook"]:
    """Open the workbook, with either the formulas or their saved results in its cells."""
    openpyxl = require("openpyxl", "excel", "Reading Excel")
    with warnings.catch_warnings():
        # Openpyxl warns of styles and extensions that it would lose in saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=not formulas, keep_links=False
        )
        with contextlib.closing(book):
            yield book


def _rows(book: "Workbook", name: str) -> Iterator[list["ReadOnlyCell"]]:
    sheet = book[name]
    sheet.reset_dimensions()  # some programs declare a wrong size
    return (list(row) for row in sheet.rows)


def _chosen_sheet(book: "Workbook", wanted: str | None) -> str:
    filled = [
        sheet.title
        for sheet in book.worksheets
        if any(cell.value not in (None, "") for row in _rows(book, sheet.title) for cell in row)
    ]
    if not filled:
        raise InputError("it holds no table.")
    if wanted is not None:
        return frames.names("sheet", wanted, filled)[0]
    if len(filled) > 1:
        raise InputError(
            f"the workbook has data in {len(filled)} sheets ({listing(filled)}). Choose one with "
            "jaxdif.read(path, sheet=...) or --sheet."
        )
    return filled[0]


def _value(cell: "ReadOnlyCell") -> Label:
    """Return a cell's content. An error such as #DIV/0! stays as text, to be reported."""
    return None if cell.value in ("", _SYSTEM_MISSING) else plain(cell.value)


def _never_calculated(raw: bytes, name: str, saved: Cells, is_stale: bool) -> list[tuple[int, int]]:
    """Return the row and column of each formula that has no result in the file."""
    with _opened(raw, formulas=True) as book:
        results = {
            (row, column): saved[row][column]
            for row, cells in enumerate(_rows(book, name))
            for column, cell in enumerate(cells)
            if cell.data_type == "f"
        }
    # XlsxWriter saves 0 for every formula, and asks Excel to calculate on opening the file.
    if is_stale and all(cell.value == 0 for cell in results.values()):
        return list(results)
    # A formula that gave the empty string has no value either, but has the type of text.
    return [
        place for place, cell in results.items() if cell.value is None and cell.data_type == "n"
    ]


def _below_header(grid: pd.DataFrame, skip: int | None) -> pd.DataFrame:
    """Return the table in a sheet's cells, with the names in its header."""
    top = grid[: (skip or 0) + headers.SAMPLED_ROWS].to_numpy()
    rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in top]
    header = headers.find(rows, skip)
    header.warn_if_unsure()
    return grid[header.rows_before_data :].set_axis(header.names, axis=1)
