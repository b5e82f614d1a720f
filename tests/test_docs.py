"""The examples and the Python in the docs run, and the docs' links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxdif
from tests.cli.test_commands import jaxdif_command
from tests.support import ROOT, close

matplotlib.use("agg")
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_PAGES = {"core.md", "latent.md", "logistic.md"}
"""Their examples compile many programs."""


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """The pages read the example files, and write reports beside them."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


def anchors_in(page):
    headings = re.findall("^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.name in LONG_PAGES)) for page in PAGES],
    ids=lambda page: page.name,
)
def test_a_page(page, capsys):
    text = page.read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    if page.name == "examples.md":  # the next test runs it
        code = ""
    exec(compile(code, page.name, "exec"), {})
    pyplot.close("all")
    printed = capsys.readouterr().out
    assert bool(printed) == bool(code)
    if page.name == "README.md":
        (shown,) = re.findall(r"```text\n(.*?)```", text, re.DOTALL)
        assert printed.endswith(f"\n{shown}")
    for target, _, heading in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        path = page.parent / (target or page.name)
        assert path.exists()
        assert not heading or heading in anchors_in(path)


@pytest.mark.slow
def test_the_worked_examples_print_what_they_say_and_their_commands_agree(capsys):
    text = (ROOT / "docs" / "examples.md").read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    made = {}
    exec(code, made)
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert len(promised) == 6 and all(line in printed for line in promised)
    reports = [Path(f"{name}.html") for name in ("exam", "ratings", "countries")]
    from_python = [path.read_text() for path in reports]
    assert all("Does it matter?" in page for page in from_python[:2])

    for path in reports:
        path.unlink()
    commands = re.findall(r"^jaxdif (.*)$", text, re.MULTILINE)
    runs = [jaxdif_command(*shlex.split(command)) for command in commands]
    assert [(run.exit_code, run.stderr) for run in runs] == [(0, "")] * 6
    assert all(path.exists() for path in reports)
    assert f"{made['impact'].pass_rate_change:.4f}" in runs[1].stdout
    assert runs[-1].stdout.strip() == made["survey"].summary()
    scores = pd.read_csv("scores.csv", index_col="data row")
    close(scores, made["ratings"].scores())


@pytest.mark.parametrize(
    ("name", "expected"),
    [("sample_size", "80% power: 4,000 people"), ("verbal_aggression", "S2WantShout")],
)
@pytest.mark.slow
def test_an_example(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert expected in capsys.readouterr().out


def test_the_example_files_are_what_their_script_makes():
    script = runpy.run_path(str(ROOT / "examples" / "make_data.py"))
    made = script["exam"](np.random.default_rng(1))
    assert (made.to_numpy() == jaxdif.read(ROOT / "examples" / "exam.csv").to_numpy()).all()
