"""A small table, and ways to read it back."""

import io

import numpy as np
import pandas as pd

import jaxdif
from tests.support import exam, told

DATA = exam(60, 6)
ITEMS = list(DATA.columns[:-1])
WITH_GAPS = DATA.assign(i2=DATA["i2"].mask(np.arange(60) % 7 == 3))


def read(content, **keywords):
    """The table in a text or in bytes, and the warnings."""
    source = io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)
    return told(lambda: jaxdif.read(source, **keywords))


def csv(data=DATA, **keywords):
    return data.to_csv(index=False, lineterminator="\n", **keywords)


def xlsx(data=DATA, **keywords):
    file = io.BytesIO()
    data.to_excel(file, index=False, **keywords)
    return file.getvalue()


def parquet(data=DATA):
    return data.to_parquet()


def same(table, expected=DATA):
    """Assert the same names and values, whatever their types."""
    assert list(table.columns) == list(expected.columns)
    ours, theirs = (
        frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        for frame in (pd.DataFrame(table), expected)
    )
    assert ours == theirs
