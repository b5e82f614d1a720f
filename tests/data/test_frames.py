"""Tables in memory, as other libraries hand them over."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxdif
from tests.support import close, exam

DATA = exam()


def same(data, **keywords):
    ours = jaxdif.mantel_haenszel(data, "g", **keywords).tidy()
    close(ours["statistic"], jaxdif.mantel_haenszel(DATA, "g").tidy()["statistic"])


def test_arrow_tables_and_lazy_frames():
    table = pa.Table.from_pandas(DATA)
    for data in (table, table.to_batches()[0], pl.from_pandas(DATA).lazy()):
        same(data)


def test_a_named_index_serves_as_columns():
    same(DATA.set_index("g"))
    same(DATA.assign(w=2.0, form=1).set_index(["g", "w", "form"]), weights="w", by="form")


def test_a_repeated_name_is_an_error_only_if_it_is_used():
    comments = pd.DataFrame("-", DATA.index, ["note", "note"])
    data = pd.concat([DATA, comments], axis=1)
    same(data, exclude="note")
    same(data, items=list(DATA)[:-1])
    same(data.assign(form=1), exclude="note", by="form")
    for keywords in ({}, {"exclude": "note", "by": "note"}, {"items": "i0", "cluster": "note"}):
        with pytest.raises(jaxdif.InputError, match="Several columns are called 'note'"):
            jaxdif.logistic(data, "g", **keywords)
    with pytest.raises(jaxdif.InputError, match="Several columns are called 'note'"):
        jaxdif.fit(data, "score + note")


def test_a_method_raises_the_warnings_of_the_reader(tmp_path):
    header = ",".join(DATA) + "\n" + ",".join(np.repeat("-", 11)) + "\n"
    (tmp_path / "a.csv").write_text(header + DATA.to_csv(index=False, header=False))
    with pytest.warns(jaxdif.JaxdifWarning, match="Left out 1 of the rows"):
        same(tmp_path / "a.csv")
