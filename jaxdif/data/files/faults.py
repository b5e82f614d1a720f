"""Cells in which a spreadsheet failed to give a value."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.errors import listing, warn

NEVER_CALCULATED = "#NEVER CALCULATED!"
"""Stands for a formula that was saved without its result."""
_ERRORS = {
    *("#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#N/A", "#SPILL!", "#CALC!", "#ERROR!"),
    # The commonest ones, as Excel exports them in German, French, Spanish and Dutch.
    *("#BEZUG!", "#WERT!", "#ZAHL!", "#NV", "#VALEUR!", "#NOM?", "#NOMBRE!"),
    *("#¡DIV/0!", "#¡REF!", "#¡VALOR!", "#¿NOMBRE?", "#DEEL/0!", "#VERW!", "#WAARDE!", "#N/B"),
}
MARKS = frozenset({NEVER_CALCULATED, *_ERRORS})


def warn_of_error_cells(
    columns: list[pd.Series], missing_codes: Collection[Label], rows_before: int
) -> None:
    """Warn of the faulty cells in these columns, but for those declared as missing codes."""
    errors = [mark for mark in _ERRORS if frames.spelling(mark) not in missing_codes]
    for marks, what, remedy in (
        (errors, "spreadsheet errors", "Correct them in the spreadsheet."),
        (
            [NEVER_CALCULATED],
            "formulas that were never calculated",
            "Open the workbook in a spreadsheet program, and save it again.",
        ),
    ):
        marked = [(values, values.isin(marks).to_numpy()) for values in columns]
        marked = [(values, is_marked) for values, is_marked in marked if is_marked.any()]
        if not marked:
            continue
        count = sum(int(is_marked.sum()) for _, is_marked in marked)
        names = listing(values.name for values, _ in marked)
        first_column, is_marked = marked[0]
        row = int(np.argmax(is_marked))
        content = first_column.iloc[row]
        example = "a formula" if content == NEVER_CALCULATED else content
        warn(
            f"Cells with {what} count as missing: {count:,} in {names}, such as {example} in data "
            f"row {rows_before + row + 1:,} of {first_column.name!r}. {remedy}"
        )
