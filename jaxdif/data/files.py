"""Read a data file."""

import os

import pandas as pd

from jaxdif.errors import InputError


def read(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file with a header and one row a person. Only empty cells are missing.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.read("examples/exam.csv").shape
    (2000, 21)
    """
    try:
        return pd.read_csv(path, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {os.fspath(path)!r}: {error}") from error
