"""Tables for other programs: CSV, JSON, plain text and a workbook's sheets."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.results import text

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Sheet(NamedTuple):
    """A workbook's table. Its first ``labels`` columns stay in view, as its header does."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Label]]
    labels: int = 0
    has_filter: bool = True


def _inert(value: Label) -> Label:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.startswith(FORMULA_STARTS):
        return f"'{value}"
    return value


def as_csv(table: pd.DataFrame) -> str:
    safe = table.reset_index().astype(object).map(_inert).rename(columns=_inert)
    return str(safe.to_csv(index=False, lineterminator="\n"))


def as_json(table: pd.DataFrame) -> str:
    """Return a JSON list with an object for each row. Numbers that are not finite are null."""
    table = table.reset_index().replace([np.inf, -np.inf], np.nan)
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return json.dumps(rows, indent=2, default=str) + "\n"


def as_text(table: pd.DataFrame) -> str:
    return "\n".join(text.grid(text.as_columns(table))) + "\n"
