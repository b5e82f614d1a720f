"""A latent method's result does not depend on the form that its data come in."""

import pandas as pd
import pytest

import jaxdif
from jaxdif.data.io import chunks, reading
from tests.cli.test_commands import jaxdif_command
from tests.support import close, exam

LONG = ["person", "item", "response"]
_ALL = exam().assign(person=range(5000, 6200)).melt(["person", "g"], None, "item", "response")
ROWS = _ALL.sample(frac=0.8, random_state=0)
WIDE = jaxdif.widen(ROWS)


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, atol=1e-6, rtol=0)


def test_a_calibration_and_its_scores():
    found = jaxdif.calibrate(ROWS, "g", long=LONG)
    expected = jaxdif.calibrate(WIDE, "g")
    same(found.tidy(), expected.tidy())
    same(found.scores(), expected.scores())
    assert found.scores().index.tolist() == ROWS["person"].unique().tolist()


def test_parts():
    found = jaxdif.calibrate(ROWS, "g", long=LONG, by=ROWS["person"] < 5600)
    same(found[True].tidy(), jaxdif.calibrate(WIDE[WIDE.index < 5600], "g").tidy())


@pytest.mark.parametrize("method", ["calibrate", "lord"])
def test_large_files(method, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "LARGE", 0)
    monkeypatch.setattr(chunks, "CHUNK", 10_000)
    WIDE.to_parquet(tmp_path / "wide.parquet")
    ROWS.to_parquet(tmp_path / "rows.parquet")
    run = getattr(jaxdif, method)
    expected = run(WIDE, "g").tidy()
    same(run(tmp_path / "wide.parquet", "g").tidy(), expected)
    same(run(tmp_path / "rows.parquet", "g", long=LONG).tidy(), expected)


def test_the_command_and_its_saved_result(tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    flags = ["--long", ",".join(LONG), "--group", "g", "--save", tmp_path / "fit.json"]
    assert jaxdif_command("calibrate", tmp_path / "rows.csv", *flags).exit_code == 0
    saved = jaxdif.load(tmp_path / "fit.json")
    close(saved.tidy()["b"], jaxdif.calibrate(WIDE, "g").tidy()["b"], atol=1e-6)
