"""``jaxdif audit`` and ``jaxdif irt-score``. Only one test fits anything."""

import io

import pandas as pd
import pytest

import jaxdif
from jaxdif.cli.methods import MethodCommand
from tests.audits import SAVED, saved_audit
from tests.cli.test_commands import jaxdif_command
from tests.support import ROOT

SEVERAL = ["--group", "Gender,age", "--group", "race"]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "exam.csv").write_text("Q1,Q2,gender,age,race\n1,0,m,1,a\n0,1,f,2,b\n")
    return tmp_path / "exam.csv"


@pytest.fixture
def calls(monkeypatch):
    """The keywords that commands pass to their methods, which are not run."""
    found = []

    def record(command, data, keywords):
        found.append(keywords)
        return saved_audit() if command.name == "audit" else jaxdif.load(SAVED / "irt_score.json")

    monkeypatch.setattr(MethodCommand, "_call", record)
    return found


def test_an_audit_is_printed_reported_saved_and_shown_again(tmp_path):
    page, book, saved = (tmp_path / f"dif.{ending}" for ending in ("html", "xlsx", "json"))
    flags = ["--group", "gender", "--reference", "male", "--save", saved]
    done = jaxdif_command("audit", ROOT / "examples" / "exam.csv", *flags)
    assert (done.exit_code, done.stderr) == (0, "")
    assert "Review 2 of 20 items" in done.stdout
    assert "male (1,000)  female (1,000)" in done.stdout

    assert jaxdif_command("show", saved, "--report", page, "--report", book).stdout == done.stdout
    assert "<h3>Item8</h3>" in page.read_text(encoding="utf-8")
    assert sorted(pd.read_excel(book, "To review")["item"]) == ["Item3", "Item8"]
    table = pd.read_csv(io.StringIO(jaxdif_command("show", saved, "--format", "csv").stdout))
    assert table.query("verdict == 'review'")["item"].tolist() == ["Item3", "Item8"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([*SEVERAL, "--items", "*"], {"groups": ["gender", "age", "race"], "items": ["Q1", "Q2"]}),
        (["--group", "age", "--reference", ">=65"], {"reference": {"age": ">=65"}}),
        (["--group", "race", "--focal", "a,b"], {"focal": {"race": ["a", "b"]}}),
        (
            [*SEVERAL, "--reference", "GENDER=m,age=>=65", "--reference", "race=White, other"],
            {"reference": {"gender": "m", "age": ">=65", "race": "White, other"}},
        ),
        (
            [*SEVERAL, "--focal", "age=1,2,race=a", "--focal", "race=b,c"],
            {"focal": {"age": ["1", "2"], "race": ["a", "b,c"]}},
        ),
        (["--group", "gender", "--long", "race,q1,Q2"], {"long": ["race", "Q1", "Q2"]}),
    ],
)
def test_flags_become_keywords_by_grouping(file, calls, flags, expected):
    assert jaxdif_command("audit", file, *flags).exit_code == 0
    assert {name: calls[0][name] for name in expected} == expected


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("audit", "Missing option '--group'"),
        ("audit --group gender,age --reference m", "as in --reference gender=LABEL"),
        ("audit --group gender --reference m --reference f", "takes one group"),
        ("audit --group gender --by age", "does not support --by"),
        ("logistic --group gender --report dif.xlsx", "Only an audit"),
        ("audit --group gender --report dif.html --report dif.html", "would overwrite"),
    ],
)
def test_bad_flags_are_refused_before_any_work(file, calls, command, message):
    name, *flags = command.split()
    done = jaxdif_command(name, file, *flags)
    assert (done.exit_code, calls) == (2, [])
    assert message in done.stderr


def test_the_audit_comes_first_in_the_help():
    assert jaxdif_command("--help").stdout.split("Commands:")[1].split()[0] == "audit"


def test_irt_score_needs_no_group_and_can_leave_purifying(file, calls):
    done = jaxdif_command("irt-score", file, "--covariates", "age", "--no-purify", "--contrasts")
    assert calls == [{"covariates": ["age"], "purify": False}]
    assert done.stdout.split()[:3] == ["item", "group", "effect"]
