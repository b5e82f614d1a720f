"""The examples and the Python in the docs run, and the docs' links lead somewhere."""

import re
import runpy

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import jaxdif
from tests.support import ROOT

matplotlib.use("agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, capsys):
    text = page.read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    exec(compile(code, page.name, "exec"), {})
    pyplot.close("all")
    assert bool(capsys.readouterr().out) == bool(code)
    for target, _, heading in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
        headings = re.findall(
            "^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.MULTILINE
        )
        assert not heading or heading in [
            re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
        ]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("sample_size", "80% power: 4,000 people"), ("verbal_aggression", "S2WantShout")],
)
def test_an_example(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert expected in capsys.readouterr().out


def test_the_example_files_are_what_their_script_makes():
    script = runpy.run_path(str(ROOT / "examples" / "make_data.py"))
    made = script["exam"](np.random.default_rng(1))
    assert (made.to_numpy() == jaxdif.read(ROOT / "examples" / "exam.csv").to_numpy()).all()
