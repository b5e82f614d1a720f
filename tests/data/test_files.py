"""Every form of a file gives the clean file's result, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import sys
from csv import QUOTE_ALL

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxdif
from tests.support import close, exam, real, shared

PEOPLE = 300
# The groups' names could be taken for a missing value, or be spoilt by the wrong encoding.
DATA = exam(PEOPLE, 6).replace({"g": {"A": "NA", "B": "Zürich"}})
DATA["w"] = np.resize([0.5, 1.25, 2.125], PEOPLE)
DATA.loc[::17, "i2"] = np.nan
NAMES = list(DATA.columns[:6])


def result(data, **keywords):
    table = jaxdif.mantel_haenszel(data, "g", weights="w", **keywords).tidy()
    return table[["statistic", "effect", "n", "favors"]]


def same(data, **keywords):
    """Assert that these data give the result of the clean ones."""
    pd.testing.assert_frame_equal(result(data, **keywords), result(DATA))


def csv(data=DATA, **keywords):
    defaults = {"index": False, "lineterminator": "\n"}
    return data.to_csv(**(defaults | keywords))


def read_text(content, **keywords):
    return jaxdif.read(io.StringIO(content), **keywords)


def recoded(answers):
    """The data with other answers in place of 0 and 1."""
    return DATA.assign(**{name: DATA[name].map(answers) for name in NAMES})


TEXTS = {
    "clean": csv().encode(),
    "utf-8 with a mark": csv().encode("utf-8-sig"),
    "utf-16 with tabs": csv(sep="\t").encode("utf-16"),
    "utf-16 without a mark": csv().encode("utf-16-be"),
    "semicolons and decimal commas": csv(sep=";", decimal=",").encode(),
    "quoted decimal commas": csv(decimal=",").encode(),
    "title rows": ("Exam results, spring\nExported by the office,,,,,,,\n\n" + csv()).encode(),
    "a separator hint": ("sep=;\n" + csv(sep=";")).encode(),
    "blank rows": csv().replace("\n", "\n\n,,,,,,,\n", 9).encode(),
    "stray spaces": csv().replace(",", " , ").replace("\n", "\xa0\n").encode(),
    "windows line ends": csv(lineterminator="\r\n").encode(),
    "old mac line ends": csv(lineterminator="\r").encode(),
    "trailing delimiters": csv().replace("\n", ",\n").encode(),
    "row numbers": csv(index=True).encode(),
    "as R writes a table": csv(index=True, index_label=False, sep=" ", na_rep="NA").encode(),
    "dots for missing": csv(na_rep=".").encode(),
    "all quoted": csv(quoting=QUOTE_ALL).encode(),
    "gzip": gzip.compress(csv().encode()),
    "bzip2": bz2.compress(csv().encode()),
    "xz": lzma.compress(csv().encode()),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(form, tmp_path):
    (tmp_path / "data").write_bytes(TEXTS[form])
    data = jaxdif.read(tmp_path / "data")
    assert set(data["g"]) == {"NA", "Zürich"}
    same(data)


def test_code_pages():
    with pytest.warns(jaxdif.JaxdifWarning, match="Windows-1252: line 3 has 'Zürich'"):
        same(jaxdif.read(io.BytesIO(csv().encode("cp1252"))))
    czech = io.BytesIO(csv().replace("Zürich", "Plzeň").encode("cp1250"))
    assert set(jaxdif.read(czech, encoding="cp1250")["g"]) == {"NA", "Plzeň"}


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(csv().encode("utf-16"))))
    same(jaxdif.read("-"))


def test_parquet(tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet")
    same(jaxdif.read(tmp_path / "data.parquet"))


def test_excel(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        DATA.to_excel(book, sheet_name="answers", index=False, startrow=2, startcol=1)
        book.sheets["answers"]["A1"] = "Exam results"
    same(jaxdif.read(tmp_path / "data.xlsx"))
    with pd.ExcelWriter(tmp_path / "data.xlsx", mode="a") as book:
        DATA[:5].to_excel(book, sheet_name="pilot")
    with pytest.raises(jaxdif.InputError, match=r"2 sheets \('answers', 'pilot'\)"):
        jaxdif.read(tmp_path / "data.xlsx")
    same(jaxdif.read(tmp_path / "data.xlsx", sheet="answers"))


def test_spss_stata_and_sas_with_labels_and_declared_missing_values(tmp_path):
    coded = DATA.assign(g=DATA["g"].map({"NA": 1, "Zürich": 2}))
    labels = {"g": {1: "NA", 2: "Zürich"}} | {name: {0: "wrong", 1: "right"} for name in NAMES}
    pyreadstat.write_sav(
        coded.fillna(9),
        tmp_path / "d.sav",
        variable_value_labels=labels,
        missing_ranges={"i2": [9]},
    )
    pyreadstat.write_dta(
        coded.astype({"i2": object}).fillna("a"),
        tmp_path / "d.dta",
        variable_value_labels=labels,
        missing_user_values={"i2": ["a"]},
    )
    pyreadstat.write_xport(DATA, tmp_path / "d.xpt")
    for name in ("d.sav", "d.dta", "d.xpt"):
        same(jaxdif.read(tmp_path / name))
    assert set(jaxdif.read(tmp_path / "d.sav", labels=False)["g"]) == {1, 2}


@pytest.mark.parametrize(("wrong", "right"), [("no", "Yes"), (False, True), ("FALSE", "TRUE")])
def test_words_for_wrong_and_right(wrong, right):
    same(read_text(csv(recoded({0: wrong, 1: right}), na_rep="NA")))


def test_keys():
    rng = np.random.default_rng(0)
    letters = recoded({0: "A", 1: "C"})
    for name in NAMES:
        chose_b = (DATA[name] == 0) & (rng.random(PEOPLE) < 0.5)
        letters[name] = letters[name].mask(chose_b, "B")
    same(letters, key=["C"] * len(NAMES))
    same(letters.fillna("9"), key=dict.fromkeys(NAMES, "c"), missing_codes=9)


def test_a_cut():
    rng = np.random.default_rng(0)
    one_to_four = 2 * DATA[NAMES] + rng.integers(1, 3, (PEOPLE, len(NAMES)))
    same(DATA.assign(**one_to_four), cut=3)


def test_missing_codes_in_any_spelling():
    codes = pd.Series(np.resize(np.array([9, "99", -1, "."], object), PEOPLE))
    coded = DATA["i2"].astype(object).fillna(codes)
    same(DATA.assign(i2=coded), missing_codes=[9, 99, -1])


def test_an_undeclared_missing_code_is_pointed_out():
    with pytest.raises(jaxdif.InputError, match=r"holds 9 in row 0.*missing_codes"):
        jaxdif.logistic(DATA.fillna(9), "g", weights="w")
    with pytest.warns(jaxdif.JaxdifWarning, match="The code 9 of 'i2' counts as a score"):
        result(DATA.fillna(9))


def test_long_format():
    long = DATA.rename_axis("who").reset_index().melt(["who", "g", "w"], var_name="task").dropna()
    with_item_column = long.assign(part=long["task"] > "i2")
    same(read_text(csv(with_item_column), long=["who", "task", "value"]))
    with pytest.raises(jaxdif.InputError, match="has answered 'i0' before"):
        jaxdif.widen(pd.concat([long, long[:1]]), "who", "task", "value")
    with pytest.warns(jaxdif.JaxdifWarning, match="'g' differs within person"):
        jaxdif.widen(long.assign(g=np.resize(list("abcdefg"), len(long))), "who", "task", "value")


def test_empty_cells_can_be_an_answer():
    data = jaxdif.read(shared("data/msatb_test.csv"), empty="answer")
    key = jaxdif.read(shared("data/msatb_key.csv"))
    scored, group, _ = real("msatb")
    close(
        jaxdif.logistic(data, "gender", key=key).tidy()["statistic"],
        jaxdif.logistic(scored, group).tidy()["statistic"],
    )
    assert jaxdif.read(shared("data/msatb_test.csv")).isna().to_numpy().sum() == 93


@pytest.mark.parametrize(
    ("method", "keywords"),
    [(jaxdif.logistic, {}), (jaxdif.ordinal, {}), (jaxdif.logistic, {"cut": 1})],
)
def test_a_stray_column_with_many_values_is_refused(method, keywords):
    identifier = np.arange(PEOPLE)
    age = 20 + identifier % 40
    for stray in (identifier, age):
        with pytest.raises(jaxdif.InputError, match=r"Column 'x'.*exclude"):
            method(DATA.assign(x=stray), "g", weights="w", **keywords)


def test_a_stray_column_with_two_values_is_told_by_its_name_or_codes():
    zero_or_one = np.arange(PEOPLE) // 7 % 2
    for data in (DATA.assign(sex=zero_or_one), DATA.assign(x=2020 + zero_or_one)):
        with pytest.warns(jaxdif.JaxdifWarning, match="Analysed as items, though"):
            result(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no table"),
        (b"a,b\n", "no rows"),
        (b"a,b,c\n1,0,1\n1,0,1\n1,0,1,1\n1,0,1\n", "line 4 has 4 fields"),
        (b"a,b\n\xc3\xa9,\xff\n", "line 2 is not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not UTF-8|not text"),
        (b"PAR1 cut short", "Parquet"),
        (b"PK\x03\x04 cut short", "zip"),
        (b"$FL2 cut short", "Cannot read"),
    ],
)
def test_bad_files(content, message):
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.read(io.BytesIO(content))


def test_an_ambiguous_number_needs_its_decimal_mark():
    content = csv(DATA.assign(w=np.resize(["1,250", "2,500"], PEOPLE)))
    with pytest.raises(jaxdif.InputError, match=r"'1,250'.*decimal"):
        result(read_text(content))
    assert read_text(content, decimal=",")["w"][0] == 1.25
    assert read_text(content, decimal=".")["w"][0] == 1250


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match=r'pip install pyreadstat.*pip install ".\[stats\]"'):
        jaxdif.read(io.BytesIO(b"$FL2"))
