"""A file in chunks is the file read whole."""

import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif.data.io import chunks, reading
from jaxdif.data.io.reading import is_large
from tests.data.io.support import DATA, WITH_GAPS, csv, same
from tests.support import told

NAMES, ROWS = csv().split("\n", 1)
CLASSES = DATA.assign(g=np.repeat(["1.1", "1.10"], 30))  # no chunk has both
TEXTS = {
    "gaps": csv(WITH_GAPS, sep=";", decimal=","),
    "no header": ROWS,
    "survey export": NAMES + "\n" + '"Do you\nagree?",' * 6 + "Group\n" + ROWS,
    "lookalikes": csv(CLASSES),
    "repeated names": csv(pd.concat([DATA, DATA["g"]], axis=1)),
    "quoted line ends": csv(DATA.assign(comment="one\ntwo, three")),
    "windows": "\ufeff" + csv().replace("\n", "\r\n"),
    "blank rows": csv() + ",,,,,,\n" * 90,
    "errors": csv() + "1,#REF!,1,1,1,1,A\n",
    "a short row": csv() + "1,0\n",
    "a surplus delimiter": csv() + "1,1,1,1,1,1,A,\n",
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(reading, "LARGE", 0)
    monkeypatch.setattr(chunks, "CHUNK", 70)


def check(path):
    whole, words = told(lambda: jaxdif.read(path))
    parts, words_of_parts = told(lambda: list(chunks.read(path)))
    assert is_large(path) and len(parts) > 1
    same(pd.concat(parts), whole)
    assert list(pd.concat(parts).index) == list(whole.index)
    assert chunks.names(path)[1] == list(whole.columns)
    assert words_of_parts == words


@pytest.mark.parametrize("form", TEXTS)
def test_text(form, tmp_path):
    (tmp_path / "a").write_bytes(TEXTS[form].encode())
    check(tmp_path / "a")


@pytest.mark.parametrize(
    ("data", "keywords"),
    [
        (WITH_GAPS.convert_dtypes().assign(clicks=[[1]] * 60), {}),
        (DATA.set_index("g"), {}),
        (CLASSES, {}),
        (CLASSES, {"partition_cols": ["g"]}),
    ],
)
def test_parquet(data, keywords, tmp_path):
    data.to_parquet(tmp_path / "a", **keywords)
    check(tmp_path / "a")


def test_a_late_fault_has_its_line(tmp_path):
    (tmp_path / "a").write_text(csv() + "1,1,1,1,1,1,A,1\n")
    with pytest.raises(jaxdif.InputError, match="line 62 has 8 fields"):
        list(chunks.read(tmp_path / "a"))
