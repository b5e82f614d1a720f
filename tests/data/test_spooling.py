"""Large data, read in chunks for a latent method, give the sample of the frame in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif import InputError
from jaxdif.data.io import chunks, reading
from jaxdif.data.sample.loading import can_stream_answers
from jaxdif.runtime import spool
from tests.data.long.test_gathering import LONG, ROWS
from tests.data.support import CODINGS, WORDS, assert_same, gathered, used_columns, with_background
from tests.support import survey

ITEMS = [f"i{j}" for j in range(6)]


def ratings(people=300):
    """Sorted, so that chunks lack groups and categories. The last rows omit one item."""
    data = with_background(survey(people, 6, groups=3)).sort_values(["g", "i1"], ascending=False)
    data = data.reset_index(drop=True)
    data["i0"] = data["i0"].mask(data.index % 17 == 0)
    return data.assign(i4=data["i4"].mask(data.index >= 0.7 * people))


DATA = ratings()


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(reading, "LARGE", 0)
    monkeypatch.setattr(chunks, "CHUNK", 600)


def written(data, path):
    data.to_csv(path, index=False) if path.suffix == ".csv" else data.to_parquet(path)
    return path


def check(path, **keywords):
    sample = gathered(path, **keywords)
    assert_same(sample, gathered(jaxdif.read(path), **keywords))
    return sample


def is_spooled(sample):
    return all(spool.is_spooled(item.codes) for item in sample.items)


@pytest.mark.parametrize("case", CODINGS)
def test_every_coding(case, tmp_path):
    respell, keywords = CODINGS[case]
    data = DATA[ITEMS + used_columns(keywords)]
    if respell is not None:
        data = data.assign(**{name: respell(data[name]) for name in ITEMS})
    assert is_spooled(check(written(data, tmp_path / "data.parquet"), **keywords))


@pytest.mark.parametrize("missing", ["wrong", "drop"])
def test_omissions_in_a_text_file_whose_chunks_differ_in_type(missing, tmp_path):
    data = DATA[[*ITEMS, "g"]].astype({"i2": object})
    data.loc[290, "i2"] = "x"
    path = written(data, tmp_path / "data.csv")
    assert is_spooled(check(path, missing=missing, missing_codes="x", reverse="i1"))


def test_the_checks_see_the_same_people(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 10_000)
    data = ratings(5000)[[*ITEMS, "g"]].assign(i3=lambda table: 6 - table["i3"])
    assert (
        "run against the rest: 'i3'"
        in check(written(data, tmp_path / "d.parquet")).item_warnings[0]
    )


def test_a_dask_frame_is_read_once():
    data = DATA[[*ITEMS, "g"]].astype({"g": pd.CategoricalDtype(["C", "A", "B"])})
    read = []

    def partition(start):
        read.append(start)
        return data[start : start + 100]

    sample = gathered(dd.from_map(partition, [0, 100, 200, 300], meta=data[:0]), focal="B")
    assert sorted(read) == [0, 100, 200, 300]
    assert is_spooled(sample)
    assert_same(sample, gathered(data, focal="B"))


def test_labels_that_one_chunk_reads_as_numbers_need_the_whole_table(tmp_path):
    data = DATA[ITEMS].assign(g=np.where(DATA.index < 280, "01", "x"))
    assert check(written(data, tmp_path / "data.csv")).groups.names == ["01", "x"]


def test_a_column_of_ids_is_refused_before_the_end(tmp_path):
    path = written(DATA[[*ITEMS, "g"]].assign(id=DATA.index), tmp_path / "data.parquet")
    with pytest.raises(InputError, match=r"Column 'id' has 1\d\d distinct values"):
        gathered(path)
    with pytest.raises(InputError, match=r"Column 'i0' holds \d in row \d+, but"):
        gathered(path, kind="binary", exclude="id")
    with pytest.raises(InputError, match="Unknown group column 'G'"):
        gathered(path, "G")


@pytest.mark.parametrize("kind", ["parquet", "csv", "dask"])
def test_one_row_an_answer(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 3000)
    rows = ROWS.sort_values("g", ascending=False).reset_index(drop=True)
    rows["response"] = rows["response"].map(dict(enumerate(WORDS, 1)))
    rows["person"] = "p" + rows["person"].astype(str)
    keywords = {"long": LONG, "weights": "w", "cluster": "school", "exclude": ["i1", "form"]}
    if kind == "dask":
        sample = gathered(dd.from_pandas(rows, npartitions=3), covariates=["age"], **keywords)
        expected = gathered(rows, covariates=["age"], **keywords)
        assert sample.index.tolist() == expected.index.tolist()
        assert (sample.groups.names, sample.dropped) == (expected.groups.names, expected.dropped)
        assert sample.answers.tolist() == expected.answers.tolist()
    else:
        path = written(rows, tmp_path / f"rows.{kind}")
        check(path, covariates=["age"], **keywords)
        with pytest.raises(InputError, match="Did you mean 'school'"):
            gathered(path, long=LONG, cluster="schol")


def test_what_is_left_unread(tmp_path, monkeypatch):
    call = {"data": written(DATA, tmp_path / "data.parquet"), "group": "g"}
    assert can_stream_answers(call | {"cluster": "school", "covariates": ["age", "w"]})
    for keyword in ("group", "weights", "cluster", "covariates"):
        assert not can_stream_answers(call | {keyword: DATA["form"].tolist()})
    monkeypatch.setattr(reading, "LARGE", DATA.size)
    assert not can_stream_answers(call)
