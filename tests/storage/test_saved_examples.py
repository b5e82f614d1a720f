"""Files that releases wrote open whole: they give what they gave then. Nothing is fitted here."""

import shutil

import pytest

import jaxdif
from jaxdif.simulation import studies
from tests.storage import outputs
from tests.support import close

FORMATS = ["format1"]


@pytest.mark.parametrize("name", outputs.ACCESSORS)
@pytest.mark.parametrize("folder", FORMATS)
def test_a_saved_example_gives_its_stored_outputs(folder, name):
    result = jaxdif.load(outputs.SAVED / folder / f"{name}.json")
    expected = outputs.stored(name)
    assert type(result).__name__ == expected["type"]
    assert result.summary() == expected["summary"]
    for accessor, columns in expected["tables"].items():
        found = outputs.as_plain(outputs.TABLES[accessor](result))
        for column, values in columns.items():
            if values and isinstance(values[0], float):
                close(found[column], values, atol=1e-12, rtol=1e-9)
            else:
                assert found[column] == values


@pytest.mark.parametrize("folder", FORMATS)
def test_a_study_goes_on_from_a_saved_checkpoint(folder, tmp_path, monkeypatch):
    shutil.copytree(outputs.SAVED / folder / "checkpoint", tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(studies, "_run_chunk", lambda *_: pytest.fail("A chunk ran again."))
    conditions = {"n": [200, 400], "items": 5, "dif": 0.8}
    resumed = jaxdif.study(conditions, "mantel_haenszel", 5, checkpoint=tmp_path)
    assert resumed.summary() == outputs.stored("study")["summary"]
