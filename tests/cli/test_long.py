"""What ``--long`` hands to a latent method."""

import pandas as pd
import pytest

import jaxdif
from jaxdif.cli.methods import MethodCommand
from jaxdif.data.io import reading
from tests.cli.test_commands import jaxdif_command
from tests.data.support import gathered
from tests.support import exam

WIDE = exam(200, 5).assign(person=range(200), age=12)
ROWS = WIDE.melt(["person", "g", "age"], var_name="item", value_name="response")
FLAGS = ["--long", "Person,item,response", "--group", "G", "--exclude", "age", "--items", "i1-i3"]


@pytest.fixture
def samples(monkeypatch):
    """The samples that commands would analyse. They stop there, with an error."""
    found = []

    def call(self, data, keywords):
        found.append(gathered(data, **keywords))
        raise jaxdif.InputError("gathered")

    monkeypatch.setattr(MethodCommand, "_call", call)
    return found


@pytest.mark.parametrize("large", [0, reading.LARGE])
def test_the_rows_stay_as_they_are(large, samples, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "LARGE", large)
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    jaxdif_command("calibrate", tmp_path / "rows.csv", *FLAGS)
    (sample,) = samples
    assert sample.lists_answers
    assert (sample.names, sample.sizes) == (["i1", "i2", "i3"], [100, 100])


def test_waves_get_a_row_each(samples, tmp_path):
    pd.concat([ROWS.assign(wave=1), ROWS.assign(wave=2)]).to_csv(tmp_path / "r.csv", index=False)
    done = jaxdif_command("ml1", tmp_path / "r.csv", *FLAGS)
    assert "a row for each value of 'wave'" in done.stderr
    assert samples[0].sizes == [200, 200]
