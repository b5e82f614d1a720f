import json
import os
import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxdif
from jaxdif.outputs import figures
from tests.examples import RESULTS
from tests.storage.outputs import tables
from tests.support import exam

matplotlib.use("agg")


@pytest.mark.parametrize("name", RESULTS)
def test_a_loaded_result_prints_predicts_plots_and_reports(name, tmp_path):
    result = RESULTS[name]()
    result.save(tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    loaded = jaxdif.load(tmp_path / "result.json")
    assert type(loaded) is type(result)
    for ours, theirs in zip(tables(name, loaded).values(), tables(name, result).values()):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert (loaded.summary(), loaded._repr_html_()) == (result.summary(), result._repr_html_())
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    for kind in figures.kinds(loaded) if name != "by" else ():
        assert loaded.plot(kind=kind).axes[0].has_data()
    pyplot.close("all")
    loaded.report(tmp_path / "report.html")
    assert f"jaxdif.{result._about.method}(" in (tmp_path / "report.html").read_text()


def test_a_file_holds_no_persons_data(tmp_path):
    sizes = []
    for people in (2000, 20_000):
        rng = np.random.default_rng(0)
        result = jaxdif.logistic(
            exam(people), "g", match=rng.normal(size=people), weights=rng.random(people)
        )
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
        (lambda text: text.replace('"version":2', '"version":99'), "newer jaxdif"),
        (lambda text: "[1, 2]", "not a saved jaxdif result"),
    ],
)
def test_a_damaged_or_newer_file(change, message, tmp_path):
    RESULTS["mantel_haenszel"]().save(path := tmp_path / "result.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.load(path)
