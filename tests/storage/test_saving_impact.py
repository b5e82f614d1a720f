"""All that tells the impact, and all of rmsd, is the same after loading."""

import pandas as pd
import pytest

import jaxdif
from jaxdif.results.report import frame
from tests.examples import ITEMS

RESULTS = {
    "audit": lambda: jaxdif.audit(ITEMS, "g"),
    "rmsd": lambda: jaxdif.rmsd(ITEMS, "g", purify=True),
}
TABLES = [
    lambda result: result.tidy(),
    lambda result: result.impact(3),
    lambda result: result.item_impact(),
    lambda result: result.remedies(),
    lambda result: result.remedies("i1"),
    lambda result: result.score_table("i0"),
]


@pytest.mark.parametrize("name", RESULTS)
def test_a_loaded_result_gives_all_but_the_peoples_scores(name, tmp_path, monkeypatch):
    monkeypatch.setattr(frame, "picture", lambda draw: "data:,")
    result = RESULTS[name]()
    result.save(tmp_path / "result.json")
    loaded = jaxdif.load(tmp_path / "result.json")
    for table in TABLES:
        pd.testing.assert_frame_equal(table(loaded), table(result), check_exact=True)

    result.report(tmp_path / "before.html", passing=3)
    loaded.report(tmp_path / "after.html", passing=3)
    assert (tmp_path / "after.html").read_bytes() == (tmp_path / "before.html").read_bytes()
    assert len(result.scores()) == len(ITEMS)
    with pytest.raises(jaxdif.InputError, match="each person's answers"):
        loaded.scores()
