import json
import os
import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxdif
from jaxdif.report import figures
from tests.examples import RESULTS
from tests.support import ROOT, exam

matplotlib.use("agg")
NEW_ROWS = pd.DataFrame({"score": [0.0, 1.0], "g": "B", "age": [3, 30]})


def tables(result):
    """Everything that a result can tell without its people."""
    found = {}
    for name in (
        "tidy",
        "coef",
        "predict",
        "trait",
        "profile",
        "path",
        "distractors",
        "covariance",
        "parameters",
    ):
        try:
            found[name] = getattr(result, name)(
                *[NEW_ROWS] * (name == "predict" and isinstance(result, jaxdif.FitResult))
            )
        except (AttributeError, jaxdif.InputError):
            continue
    return found


def equal(loaded, result, **tolerance):
    ours, theirs = tables(loaded), tables(result)
    assert type(loaded) is type(result) and ours.keys() == theirs.keys()
    for name, table in theirs.items():
        pd.testing.assert_frame_equal(ours[name], table, **tolerance)


@pytest.mark.parametrize("name", RESULTS)
def test_a_loaded_result_prints_predicts_plots_and_reports(name, tmp_path):
    result = RESULTS[name]()
    result.save(tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    loaded = jaxdif.load(tmp_path / "result.json")
    equal(loaded, result, check_exact=True)
    assert (loaded.summary(), loaded._repr_html_()) == (result.summary(), result._repr_html_())
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    for kind in figures.kinds(loaded) if name != "by" else ():
        assert loaded.plot(kind=kind).axes[0].has_data()
    pyplot.close("all")
    loaded.report(tmp_path / "report.html")
    assert f"jaxdif.{result._about.method}(" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", RESULTS)
def test_version_1_files_still_open(name):
    loaded = jaxdif.load(ROOT / "tests" / "storage" / "saved" / "format1" / f"{name}.json")
    assert loaded._about.title in loaded.summary()
    ours, theirs = tables(loaded), tables(RESULTS[name]())
    assert ours.keys() == theirs.keys()
    for accessor, table in ours.items():
        columns = table.columns.drop("steps", errors="ignore")
        pd.testing.assert_frame_equal(table[columns], theirs[accessor][columns], atol=1e-3, rtol=1e-3)


def test_a_file_holds_no_persons_data(tmp_path):
    sizes = []
    for people in (2000, 20_000):
        rng = np.random.default_rng(0)
        result = jaxdif.logistic(exam(people), "g", match=rng.normal(size=people), weights=rng.random(people))
        result.save(tmp_path / "result.json")
        sizes.append((tmp_path / "result.json").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]
    with pytest.raises(jaxdif.InputError, match="each person's answers"):
        jaxdif.load(tmp_path / "result.json").fitted()


def test_an_interrupted_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    RESULTS["link"]().save(path := tmp_path / "result.json")
    before = path.read_bytes()

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        RESULTS["mantel_haenszel"]().save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: text.replace("400", "401").replace("200", "201"), "checksum"),
        (lambda text: text.replace('"version":1', '"version":99'), "newer jaxdif"),
        (lambda text: "[1, 2]", "not a saved jaxdif result"),
    ],
)
def test_a_damaged_or_newer_file(change, message, tmp_path):
    RESULTS["mantel_haenszel"]().save(path := tmp_path / "result.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.load(path)
