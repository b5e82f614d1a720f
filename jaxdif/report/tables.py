"""Tables for other programs."""

import json
from typing import Any

import numpy as np
import pandas as pd

from jaxdif.results import text


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )


def as_csv(table: pd.DataFrame) -> str:
    table = table.reset_index()
    return str(
        table.astype(object)
        .map(_inert)
        .rename(columns=_inert)
        .to_csv(index=False, lineterminator="\n")
    )


def as_json(table: pd.DataFrame) -> str:
    """A list with one object a row. Numbers that are not finite are null."""
    table = table.reset_index().replace([np.inf, -np.inf], np.nan)
    return (
        json.dumps(
            table.astype(object).where(table.notna(), None).to_dict("records"),
            indent=2,
            default=str,
        )
        + "\n"
    )


def as_columns(table: pd.DataFrame) -> dict[str, list[str]]:
    def shown(value: Any) -> str:
        return (
            text.number(value, 4)
            if isinstance(value, float)
            else "-"
            if value is None
            else text.printable(value)
        )

    return {
        text.printable(name): [*map(shown, values)] for name, values in table.reset_index().items()
    }


def as_text(table: pd.DataFrame) -> str:
    return "\n".join(text.grid(as_columns(table))) + "\n"
