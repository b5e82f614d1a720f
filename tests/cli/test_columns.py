import io

import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif.cli import columns
from jaxdif.cli.columns import ColumnNames
from jaxdif.data.io import reading
from tests.cli.test_commands import jaxdif_command
from tests.support import close, exam

NAMES = ["id", "Q1", "Q10", "Q2", "Q3", "Qsex", "a-1", "a-2", "a", "A", "x*", "xy", "Q2-Q3", "W"]
HEADER = ColumnNames(NAMES, NAMES[1:])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Q1-Q3", ["Q1", "Q2", "Q3"]),
        ("q2:q10", ["Q10", "Q2", "Q3"]),
        ("Q1-2", ["Q1", "Q2"]),
        ("a-1-a-2", ["a-1", "a-2"]),
        ("Q3-a-1", ["Q3", "a-1"]),
        ("q?", ["Q1", "Q2", "Q3"]),
        ("Q[1s]*", ["Q1", "Q10"]),
        ("XY", ["xy"]),
        *((exact, [exact]) for exact in ("A", "x*", "Q2-Q3")),
        *((unknown, [unknown]) for unknown in ("Q1-Q99", "z*")),
    ],
)
def test_forms(typed, meant):
    assert columns.resolved({"items": [typed], "group": "QSEX"}, HEADER)["items"] == meant


def test_every_flag():
    typed = {
        **{"group": "Qs*", "weights": "w", "match": "score", "by": ["XY"], "covariates": ["a-?"]},
        **{"exclude": ["ID", "q10"], "items": ["Q1-Q10"], "anchor": ["*"], "cut": {"q[12]": 3}},
    }
    assert columns.resolved(typed, HEADER) == {
        **{"group": "Qsex", "weights": "W", "match": "score", "by": ["xy"]},
        **{"covariates": ["a-1", "a-2"], "exclude": ["Q10"], "cut": {"Q1": 3, "Q2": 3}},
        **{"items": ["Q1", "Q2", "Q3"], "anchor": ["Q1", "Q2", "Q3"]},
    }
    with pytest.raises(jaxdif.InputError, match="--group takes one column"):
        columns.resolved({"group": "Q*"}, HEADER)


def test_a_range_by_number_names_what_it_passes_over():
    names = ["Q1", "Q2a", "Q3"]
    with pytest.warns(jaxdif.JaxdifWarning, match="leaves out 'Q2a'"):
        found = columns.resolved({"items": ["Q1-Q3"]}, ColumnNames(names, names))
    assert found == {"items": ["Q1", "Q3"]}


def table_of(*arguments):
    done = jaxdif_command(*arguments, "--format", "csv")
    assert (done.exit_code, done.stderr) == (0, "")
    return pd.read_csv(io.StringIO(done.stdout))


@pytest.mark.parametrize("form", ["wide", "streamed", "index", "strings", "long"])
def test_commands(form, tmp_path, monkeypatch):
    data = exam()
    file = tmp_path / "data"
    flags = ["--items", "I0-I9"]
    if form == "index":
        data.set_index("g").to_parquet(file)
    elif form == "strings":
        strings = data.iloc[:, :10].astype(str).sum(axis=1)
        data[["g"]].assign(s=strings).to_csv(file, index=False)
        flags = ["--split", "s", "--items", "s_*"]
    elif form == "long":
        data.reset_index().melt(["index", "g"]).to_csv(file, index=False)
        flags += ["--long", "Index,Variable,Value"]
    else:
        data.assign(age=np.arange(1200)).to_csv(file, index=False)
    if form == "streamed":
        monkeypatch.setattr(reading, "LARGE", 0)
    table = table_of("mantel-haenszel", file, "--group", "G", *flags)
    close(table["statistic"], jaxdif.mantel_haenszel(data, "g").tidy()["statistic"])


def test_link_takes_a_range_across_files(tmp_path, monkeypatch):
    calibrated = []

    def calibrate(data, items, exclude):
        calibrated.append(items)
        return pd.DataFrame({"item": items, "a": 1.0, "b": [int(name[1]) / 9 for name in items]})

    monkeypatch.setattr(jaxdif, "calibrate", calibrate)
    data = exam(40)
    data.drop(columns="i5").to_csv(tmp_path / "a", index=False)
    data.drop(columns="i1").to_csv(tmp_path / "b", index=False)
    flags = ["--group", "G", "--items", "i1-i5", "--exclude", "idd"]
    done = jaxdif_command("link", tmp_path / "a", tmp_path / "b", *flags)
    assert calibrated == [["i1", "i2", "i3", "i4"]] * 2 + [["i2", "i3", "i4", "i5"]] * 2
    assert "--exclude names 'idd', which no file has" in done.stderr
