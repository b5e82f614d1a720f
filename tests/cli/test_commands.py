import io
import json
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import jaxdif
from jaxdif.cli import main
from tests.support import close, exam, shared


def jaxdif_command(*arguments, **keywords):
    return CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False, **keywords
    )


@pytest.fixture
def file(tmp_path):
    exam().to_csv(tmp_path / "exam.csv", index=False)
    return tmp_path / "exam.csv"


def test_the_main_job_in_a_process_of_its_own():
    command = [
        sys.executable,
        "-m",
        "jaxdif",
        "logistic",
        shared("data/msatb.csv"),
        "--group",
        "gender",
        "--model",
        "4PL",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Reference:    0 (n = 484)" in done.stdout
    assert "DIF in 1 of 20 items: Item49." in done.stdout


def test_flags_mirror_keywords(file):
    flags = "--group g --model i0=3PL,i1=1PL --anchor i1,i2,i3 --anchor i4 --no-include-tested"
    flags += " --adjust BH --reference B"
    keywords = {"anchor": ["i1", "i2", "i3", "i4"], "include_tested": False, "adjust": "bh", "reference": "B"}
    expected = jaxdif.logistic(exam(), "g", model={"i0": "3PL", "i1": "1PL"}, **keywords).tidy()
    as_csv = pd.read_csv(
        io.StringIO(jaxdif_command("logistic", file, *flags.split(), "--format", "csv").stdout)
    )
    as_json = pd.DataFrame(
        json.loads(jaxdif_command("logistic", file, *flags.split(), "--format", "json").stdout)
    )
    for table in (as_csv, as_json):
        assert table["item"].tolist() == expected.index.tolist()
        close(table[["p_adjusted", "area", "dif"]], expected[["p_adjusted", "area", "dif"]], 1e-12)


def test_warnings_go_to_standard_error_and_json_has_no_nan(file):
    data = exam().assign(easy=1)
    data.loc[0, "g"] = None
    data.to_csv(file, index=False)
    done = jaxdif_command("logistic", file, "--group", "g", "--format", "json")
    assert done.stderr == "Warning: Dropped 1 row with a missing group.\n"
    assert json.loads(done.stdout)[-1]["p_value"] is None


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--group gg", "Did you mean 'g'"),
        ("--group i0", "Column 'g' holds 'A'"),
        ("--group g --model 5PL", "5PL"),
    ],
)
def test_bad_input_exits_2_with_one_message(file, flags, message):
    done = jaxdif_command("logistic", file, *flags.split())
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_a_missing_file(tmp_path):
    done = jaxdif_command("logistic", tmp_path / "none.csv", "--group", "g")
    assert done.exit_code == 2 and "none.csv" in done.stderr


def test_help_does_not_import_jax():
    script = "import sys; from jaxdif.cli import main; main(['-h'], standalone_mode=0); print('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith(
        "False\n"
    )
