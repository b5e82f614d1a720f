"""Files that releases wrote open whole: they give what they gave then. Nothing is fitted here."""

import inspect
import json
import re
import shutil

import numpy as np
import pytest

import jaxdif
from jaxdif.results.records import format1
from jaxdif.simulation import studies
from tests.storage import outputs
from tests.support import ROOT, close

FORMATS = ["format1", "format2"]
EXAMPLES = [("format2", name) for name in outputs.ACCESSORS]
EXAMPLES += [("format1", name) for name in outputs.ACCESSORS if name not in outputs.SINCE_FORMAT_2]


@pytest.mark.parametrize(("folder", "name"), EXAMPLES)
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


@pytest.mark.parametrize("name", outputs.ACCESSORS)
def test_the_names_in_a_file_do_not_follow_the_code(name, tmp_path):
    stored = outputs.SAVED / "format2" / f"{name}.json"
    jaxdif.load(stored).save(tmp_path / "again.json")
    before, after = (json.loads(path.read_text()) for path in (stored, tmp_path / "again.json"))
    assert after["result"] == before["result"]


def test_the_reader_of_format_1_imports_nothing_of_the_package():
    assert not re.search(r"(from|import) (jaxdif|\.)", inspect.getsource(format1))


@pytest.mark.parametrize(
    "path", sorted((outputs.SAVED / "format2").rglob("*.json")), ids=lambda p: p.stem
)
def test_the_manual_names_everything_in_a_file(path):
    documented = set(re.findall(r"`\"?(\w+)\"?`", (ROOT / "docs" / "format.md").read_text()))
    document = json.loads(path.read_text())
    record = document["result"]
    names = {*document, *record, record["kind"]}
    names |= {name for part in ("about", "values", "tables", "arrays") for name in record[part]}
    assert names <= documented


def test_the_schema_alone_gives_the_table_and_the_curves():
    """As a reader in another language would: with nothing but a JSON parser."""
    path = outputs.SAVED / "format2" / "logistic.json"
    record = json.loads(path.read_text())["result"]
    columns = {column["name"]: column["values"] for column in record["tables"]["items"]}
    stored = record["arrays"]["coefficients"]
    coefficients = np.array(stored["values"], float).reshape(stored["shape"])
    intercept, slope, c, d = coefficients[0, 0, 1]  # the first item, full model, focal group

    result = jaxdif.load(path)
    close(np.array(columns["p_value"], float), result.tidy()["p_value"])
    predicted = result.predict(
        [0.5], record["about"]["groups"][1], items=record["about"]["items"][0]
    )
    close(predicted["probability"], c + (d - c) / (1 + np.exp(-intercept - 0.5 * slope)))
