"""Beside ΔR², ``logistic`` gives ETS's delta."""

import numpy as np
import pandas as pd
import pytest

import jaxdif
from tests.support import close, exam


def test_delta_is_that_of_the_tables_of_equal_score():
    data = exam(shift=0.7)
    total = data.drop(columns="g").sum(axis=1)
    top = bottom = 0
    for _, stratum in data.groupby(total):
        table = pd.crosstab(stratum["g"], stratum["i0"]).reindex(columns=[0, 1], fill_value=0)
        top += table.loc["A", 1] * table.loc["B", 0] / len(stratum)
        bottom += table.loc["A", 0] * table.loc["B", 1] / len(stratum)

    result = jaxdif.logistic(data, "g")
    row = result.tidy().loc["i0"]
    assert row["delta"] == pytest.approx(-2.35 * np.log(top / bottom))
    assert row["delta"] < -1.5 and row["delta_class"] == "C"
    assert 0 < row["effect"] < 0.07 and row["effect_class"] != "C"
    close(result.tidy()["delta"], result.contrasts()["effect"])


def test_an_untested_item_has_none_and_the_summary_leads_with_it(tmp_path):
    result = jaxdif.logistic(exam().assign(constant=1), "g")
    assert result.tidy().loc["constant", ["delta", "delta_class"]].isna().all()
    assert "DIF delta class ΔR² ΔR² class" in " ".join(result.summary().split())

    result.save(tmp_path / "result.json")
    loaded = jaxdif.load(tmp_path / "result.json")
    pd.testing.assert_frame_equal(loaded.tidy(), result.tidy())
    assert loaded.summary() == result.summary()


def test_the_report_leads_with_it(tmp_path):
    result = jaxdif.logistic(exam(shift=0.7), "g", alpha=1e-4)
    result.report(tmp_path / "report.html")
    delta = result.tidy().loc["i0", "delta"]
    assert f"ETS delta {delta:.2f} (large, class C)." in (tmp_path / "report.html").read_text()
