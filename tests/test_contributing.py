"""Follow CONTRIBUTING.md in a copy of the package: one new file, and one new line."""

import io
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT, close

PAGE = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
NEW_FILE, NEW_LINE, USAGE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
(COMMAND,) = re.findall(r"^jaxdif (cochran .*)", PAGE, re.MULTILINE)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in ("jaxdif", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / "jaxdif" / "methods" / "observed" / "cochran.py").write_text(
        NEW_FILE, encoding="utf-8"
    )
    with open(folder / "jaxdif" / "__init__.pyi", "a", encoding="utf-8") as stub:
        stub.write(NEW_LINE)
    return folder


def python(clone, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=clone, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.slow
def test_it_runs_saves_reports_and_is_studied(clone):
    printed = python(clone, "-c", USAGE)
    assert printed.startswith("['Item3', 'Item8']\n")
    size, _, power = re.search(r"^ *cochran +(\S+) +(\S+) +(\S+)", printed, re.MULTILINE).groups()
    assert float(size) < 0.1 and float(power) > 0.8
    report = (clone / "cochran.html").read_text(encoding="utf-8")
    assert "one group gets it right more often" in report and "<h3>Item3</h3>" in report
    assert "least_stratum=2" in report and report.count("<img") == 3


def test_it_has_a_command_with_help(clone):
    assert re.search(r"cochran +Cochran's test of", python(clone, "-m", "jaxdif", "--help"))
    page = " ".join(python(clone, "-m", "jaxdif", "cochran", "--help").split())
    assert "--least-stratum INTEGER Scores that fewer people have are left out. Default: 2." in page
    refused = "--cluster --weights --replicates --fay --replicate-factor --weights-by-group"
    assert page.endswith(f"Not supported by this method: {refused}")


def test_the_command_gives_cochrans_statistic(clone):
    printed = python(clone, "-m", "jaxdif", *COMMAND.split(), "--format", "csv")
    ours = pd.read_csv(io.StringIO(printed), index_col="item")["statistic"]

    data = pd.read_csv(ROOT / "examples" / "exam.csv")
    strata = [people for _, people in data.groupby(data[ours.index].sum(axis=1))]
    for item in ours.index:
        excess = variance = 0
        for people in strata:
            if len(people) >= 5:
                focal = people["gender"] == "male"
                share = people[item].mean()
                excess += people[item][focal].sum() - focal.sum() * share
                variance += focal.sum() * (~focal).sum() / len(people) * share * (1 - share)
        close(ours[item], excess / np.sqrt(variance))
