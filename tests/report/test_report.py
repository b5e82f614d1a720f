"""The report says what the result says, and no name in the data can act as markup."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from typing import NamedTuple

import matplotlib
import pytest
from matplotlib import pyplot

import jaxdif
from jaxdif.results import text
from jaxdif.results.report import tables
from tests.support import exam

matplotlib.use("agg")
HOSTILE = {"i0": "<b>x</b>", "i1": "$a_1", "i2": "=1+1", "i3": "$\\frac{$", "i4": "[red]\x1b[2J"}
CHROMIUM_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-logging=stderr",
    "--dump-dom",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


class Row(NamedTuple):
    flagged: bool
    item: str
    p_adjusted: str


def hostile():
    """A result whose names look like HTML, TeX, formulas and escapes, and have DIF to be drawn."""
    data = exam(3000).rename(columns=HOSTILE).replace({"g": {"A": "_a", "B": "<script>"}})
    some_of_reference = (data["g"] == "_a") & (data.index % 4 == 0)
    data.loc[some_of_reference, ["$a_1", "=1+1", "$\\frac{$"]] = 0
    return jaxdif.logistic(data, "g", adjust="bh")


def written(result, folder):
    result.report(folder / "dif.html")
    return (folder / "dif.html").read_text()


def contents(tag, markup):
    return [html.unescape(content) for content in re.findall(f"<{tag}>(.*?)</{tag}>", markup)]


def rows(page):
    """The rows of a report's table."""
    found = []
    for flag, markup in re.findall(r'<tr( class="flagged")?>(<td>.*?)</tr>', page):
        item, _statistic, _df, _p_value, p_adjusted, *_ = contents("td", markup)
        found.append(Row(bool(flag), item, p_adjusted))
    return found


@pytest.mark.parametrize("has_dif", [True, False])
def test_the_report_agrees_with_tidy(has_dif, tmp_path):
    result = hostile() if has_dif else jaxdif.logistic(exam(shift=0), "g", adjust="bh")
    page = written(result, tmp_path)
    table = result.tidy()
    assert bool(result.flagged) == has_dif
    assert ("No item was flagged" in page) != has_dif
    assert rows(page) == [
        Row(row["dif"], text.printable(item), text.p_value(row["p_adjusted"]))
        for item, row in table.iterrows()
    ]
    largest_first = table[table["dif"]].sort_values("delta", key=abs, ascending=False).index
    assert contents("h3", page) == [text.printable(item) for item in largest_first]


def test_names_stay_text_in_html_and_its_pictures(tmp_path):
    result = hostile()
    page = written(result, tmp_path)
    for markup in (page, result._repr_html_()):
        assert "<b>" not in markup
        assert "<script>" not in markup
        assert "&lt;b&gt;x&lt;/b&gt;" in markup
    pictures = [base64.b64decode(code).decode() for code in re.findall('base64,([^"]+)', page)]
    drawn = html.unescape("".join(pictures))
    for name in ("<b>x</b>", "$a_1", "$\\frac{$", "_a"):
        assert name in drawn


def test_names_stay_text_in_plots_terminals_and_spreadsheets(tmp_path):
    result = hostile()
    result.plot(list(HOSTILE.values())).savefig(tmp_path / "curves.png")
    pyplot.close("all")
    assert "\x1b" not in result.summary()
    assert "[red]\\x1b[2J" in result.summary()
    assert "\n'=1+1," in tables.as_csv(result.tidy())


def chromium():
    """The command that runs the browser. Without one a test skips, except in CI."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        if os.environ.get("JAXDIF_REQUIRE_SHARED"):
            pytest.fail("needs chromium")
        pytest.skip("needs chromium")
    command = [browser, *CHROMIUM_FLAGS]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium's sandbox refuses to run as root
    return command


def test_the_report_opens_in_chromium_without_errors_or_requests(tmp_path):
    report = tmp_path / "dif.html"
    net_log = tmp_path / "net.json"
    command = [
        *chromium(),
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--log-net-log={net_log}",
        report.as_uri(),
    ]
    result = hostile()
    result.report(report)
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0
    assert "CONSOLE" not in done.stderr
    assert len(rows(done.stdout)) == len(result.tidy())

    # The browser's own requests have no initiator; any from the page would name its origin.
    for event in json.loads(net_log.read_text())["events"]:
        initiator = event.get("params", {}).get("initiator", "")
        assert initiator != "null"
        assert not initiator.startswith("file")
    for address in re.findall('(?:src|href)="([^"]*)', done.stdout):
        assert address.startswith("data:")
