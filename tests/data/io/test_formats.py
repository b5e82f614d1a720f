"""Archives, workbooks and Parquet, sound and damaged."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

import jaxdif
from tests.data.io.support import DATA, ITEMS, WITH_GAPS, csv, parquet, read, same, xlsx
from tests.support import told


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    pyreadstat.write_sav(DATA, folder / "a.sav")
    pyreadstat.write_dta(DATA, folder / "a.dta")
    rdata.write_rds(folder / "a.rds", DATA.astype({"g": "category"}))
    DATA.to_feather(folder / "a.feather")
    text = csv().encode()
    return {path.name: path.read_bytes() for path in folder.iterdir()} | {
        "a.xlsx": xlsx(),
        "a.parquet": parquet(),
        "a.csv.gz": gzip.compress(text),
        "a.csv.bz2": bz2.compress(text),
        "a.csv.xz": lzma.compress(text),
    }


def test_any_file_in_a_zip_among_clutter(files):
    clutter = dict.fromkeys(["__MACOSX/._a.csv", ".DS_Store", "README.txt", "paper.pdf"], "text")
    for name, content in files.items():
        same(read(zipped(clutter | {f"exam/{name}": content}))[0])


def test_a_zip_of_several_data_files():
    content = zipped({"exam/pilot.csv": csv(DATA[:9]), "exam/main.csv": csv()})
    with pytest.raises(jaxdif.InputError, match=r"2 files \('exam/pilot.csv'.*sheet"):
        read(content)
    same(read(content, sheet="main.csv")[0])


def test_damage_raises_an_input_error(files):
    for name, content in (files | {"a.zip": zipped({"a.csv": csv()})}).items():
        middle = len(content) // 2
        damaged = [content[:middle]]
        if name not in ("a.sav", "a.dta", "a.parquet", "a.feather"):  # these have no checksums
            damaged.append(content[:middle] + b"\xff" * 40 + content[middle + 40 :])
        for copy in damaged:
            with pytest.raises(jaxdif.InputError, match="Cannot read"):
                read(copy)


@pytest.mark.parametrize("write", [csv, xlsx])
@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#N/A"])
def test_spreadsheet_errors(write, error):
    content = write(DATA.assign(i2=WITH_GAPS["i2"].astype(object).fillna(error)))
    table, words = read(content)
    same(table, WITH_GAPS)
    assert f"9 in 'i2', such as {error} in data row 4" in words
    assert read(content, missing_codes=[error])[1] == ""


@pytest.mark.parametrize(
    ("result", "expected", "is_reported"),
    [
        ("><f>1-A2</f><v/>", None, True),
        ("><f>1-A2</f><v>0</v>", None, True),
        ("><f>1-A2</f><v>1</v>", 1, False),
        (' t="str"><f>""</f><v></v>', None, False),
    ],
)
def test_formulas(result, expected, is_reported):
    book = openpyxl.load_workbook(io.BytesIO(xlsx()))
    book.active["B2"] = 777
    content = io.BytesIO()
    book.save(content)
    archive = zipfile.ZipFile(content)
    parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = parts[sheet].replace(b' t="n"><v>777</v>', result.encode())
    table, words = read(zipped(parts))
    same(table[:1], DATA[:1].assign(i1=expected))
    assert ("never calculated" in words and "'i1'" in words) == is_reported


@pytest.mark.parametrize("kind", ["Float64", "Int8", "boolean", "double[pyarrow]", "category"])
def test_parquet_with_gaps(kind):
    same(read(parquet(WITH_GAPS.astype(dict.fromkeys(ITEMS, kind))))[0], WITH_GAPS)


def test_parquet_keeps_only_a_named_index():
    same(read(parquet(DATA.set_axis(np.arange(60)[::-1] ** 2)))[0])
    table, _ = read(parquet(DATA.set_index("g", append=True)))
    assert table.index.name == "g"
    same(table.reset_index()[list(DATA)])


def test_lists_and_records_become_text():
    nested = DATA.assign(clicks=[[1, 2], None] * 30, device=[{"os": "x"}] * 60)
    table, _ = read(parquet(nested), missing_codes=[9])
    same(table, DATA.assign(clicks=["[1, 2]", None] * 30, device="{'os': 'x'}"))


def test_a_parquet_folder(tmp_path):
    with pytest.raises(jaxdif.InputError, match="folder without Parquet"):
        jaxdif.read(tmp_path)
    # The first part lacks a column, and the last has the name that Spark gives to a missing value.
    parts = {"01": DATA[ITEMS[:-1]], "1": DATA[ITEMS], "__HIVE_DEFAULT_PARTITION__": DATA[ITEMS]}
    for label, part in parts.items():
        (tmp_path / f"g={label}").mkdir()
        part.to_parquet(tmp_path / f"g={label}" / "part-0.parquet")
    (tmp_path / "_SUCCESS").touch()
    table, _ = told(lambda: jaxdif.read(tmp_path))
    labelled = [part.assign(g=g) for part, g in zip(parts.values(), ["01", "1", None])]
    same(table, pd.concat(labelled)[list(DATA)])


@pytest.mark.parametrize("write", [csv, xlsx, parquet])
@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("01", "1"), ("007", "07")])
def test_labels_that_are_equal_as_numbers_stay_apart(write, labels):
    data = DATA.assign(comment='a, "b"\nc', label=list(labels) * 30)
    table, words = read(write(data))
    same(table, data)
    assert "read as labels" in words


@pytest.mark.parametrize(
    "numbers",
    [["1", "1.0", "2.00"], ["01", "02", "10"], ["1.50", "1.5", *map(str, range(2, 300))]],
)
def test_other_spellings_are_numbers(numbers):
    table, words = read(csv(pd.DataFrame({"x": numbers, "g": "A"})))
    assert (table["x"].tolist(), words) == ([float(number) for number in numbers], "")
