import io
import json
import os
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
    as_for_a_user = os.environ | {"XLA_FLAGS": ""}
    done = subprocess.run(command, env=as_for_a_user, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Reference:    0 (n = 484)" in done.stdout
    assert "DIF in 1 of 20 items: Item49." in done.stdout


def test_flags_mirror_keywords(file):
    flags = "--group g --model i0=3PL,i1=1PL --anchor i1,i2,i3 --anchor i4 --no-include-tested"
    flags += " --adjust BH --reference B"
    keywords = {
        "anchor": ["i1", "i2", "i3", "i4"],
        "include_tested": False,
        "adjust": "bh",
        "reference": "B",
    }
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
    script = (
        "import sys; from jaxdif.cli import main; main(['-h'], standalone_mode=0); print('jax' in "
        "sys.modules)"
    )
    assert subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    ).stdout.endswith("False\n")


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (
            "nonparametric examples/exam.csv --group gender --adjust max --purify",
            "items: Item3, Item8.",
        ),
        ("mantel-haenszel examples/exam.csv --group gender --no-correct", "Mantel-Haenszel"),
        ("sibtest examples/exam.csv --group gender --dif crossing", "crossing DIF"),
        (
            "standardization examples/exam.csv --group gender --threshold 0.08",
            "items: Item3, Item8.",
        ),
        ("breslow-day examples/exam.csv --group gender --trend", "Breslow-Day"),
        ("delta-plot examples/exam.csv --group gender --threshold normal", "items: Item3, Item8."),
        (
            "ordinal examples/survey.csv --group language --exclude age "
            "--model cumulative --adjust bh",
            "Q2",
        ),
        (
            "logistic examples/survey.csv --group language --exclude age "
            "--cut 4 --missing-codes -1,9",
            "Q2",
        ),
        (
            "nominal examples/choices.csv --group gender --key examples/key.csv --adjust bh",
            "items: Item4.",
        ),
        (
            "logistic examples/choices.csv --group gender --key A,C,B,D,A,C,B,D,A,C,B,D",
            "of 12 items",
        ),
        (
            "fit examples/exam.csv score*gender --model 2PL --null score --adjust bh",
            "items: Item3, Item8.",
        ),
        ("ml1 examples/exam.csv --group gender --adjust bh --model 2pl", "items: Item3, Item8."),
        ("irt-lr examples/exam.csv --group gender --anchor Item1,Item2", "2 anchor items"),
        ("lasso examples/exam.csv --group gender --n-penalties 8", "items: Item3, Item8."),
        ("lord examples/exam.csv --group gender --purify --adjust bh", "items: Item3, Item8."),
        ("raju examples/exam.csv --group gender --signed", "signed area"),
        ("calibrate examples/exam.csv --group gender --format csv", "item,a,b,d,se_a"),
        ("simulate --set n=10,items=2,model=3PL", "Item1,Item2,group"),
        (
            "study --grid n=200,400 --grid dif=0.5 "
            "--method mantel-haenszel:purify=true --replications 3",
            "power",
        ),
        ("link examples/exam.csv --group gender --format json", '"parameter": "sd"'),
    ],
)
def test_every_command(command, expected):
    done = jaxdif_command(*command.split())
    assert done.exit_code == 0 and expected in done.stdout


def test_link_from_parameter_files(tmp_path):
    table = pd.DataFrame(
        {"item": list("wxyz"), "a": [1.0, 1.2, 0.8, 1.5], "b": [-1.0, 0.0, 0.5, 1.0]}
    )
    files = [tmp_path / f"{wave}.csv" for wave in range(3)]
    for wave, path in enumerate(files):
        table.assign(b=table["b"] - 0.3 * wave).to_csv(path, index=False)
    done = jaxdif_command("link", *files, "--design", "chain", "--format", "csv")
    close(pd.read_csv(io.StringIO(done.stdout))["estimate"], [0.3, 1, 0.6, 1])


def test_standard_input_save_show_and_compare(file, tmp_path):
    saved, report = tmp_path / "dif.json", tmp_path / "dif.html"
    first = jaxdif_command(
        "logistic", "-", "--group", "g", "--save", saved, input=file.read_bytes()
    )
    assert jaxdif_command("show", saved, "--report", report).stdout == first.stdout
    assert "<h3>i0</h3>" in report.read_text()
    assert "logistic2_dif" in jaxdif_command("compare", saved, saved).stdout


@pytest.mark.parametrize("flag", ["--save", "--report"])
def test_no_command_overwrites_its_input(file, flag):
    before, alias = file.read_bytes(), file.with_name("alias")
    alias.symlink_to(file)
    for command in (["logistic", file, "--group", "g"], ["link", file, file], ["show", file]):
        done = jaxdif_command(*command, flag, alias)
        assert done.exit_code == 2 and "would overwrite" in done.stderr
    assert file.read_bytes() == before
