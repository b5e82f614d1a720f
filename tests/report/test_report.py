import base64
import html
import json
import os
import re
import shutil
import subprocess

import matplotlib
import pytest
from matplotlib import pyplot

import jaxdif
from jaxdif.report import tables
from jaxdif.results import text
from tests.support import exam

matplotlib.use("agg")
HOSTILE = {"i0": "<b>x</b>", "i1": "$a_1", "i2": "=1+1", "i3": "$\\frac{$", "i4": "[red]\x1b[2J"}


def hostile():
    data = exam(3000).rename(columns=HOSTILE).replace({"g": {"A": "_a", "B": "<script>"}})
    data.loc[(data["g"] == "_a") & (data.index % 4 == 0), ["$a_1", "=1+1", "$\\frac{$"]] = 0
    return jaxdif.logistic(data, "g", adjust="bh")


def rows(page):
    found = re.findall(r"<tr( class=\"flagged\")?>(<td>.*?)</tr>", page)
    return [
        (bool(flag), [html.unescape(cell) for cell in re.findall("<td>(.*?)</td>", row)])
        for flag, row in found
    ]


@pytest.mark.parametrize("flags", [True, False])
def test_the_report_agrees_with_tidy(flags, tmp_path):
    result = hostile() if flags else jaxdif.logistic(exam(shift=0), "g", adjust="bh")
    result.report(tmp_path / "dif.html")
    page, table = (tmp_path / "dif.html").read_text(), result.tidy()
    assert bool(result.flagged) == flags and ("No item was flagged" in page) != flags
    expected = [
        (row["dif"], text.printable(item), text.p_value(row["p_adjusted"]))
        for item, row in table.iterrows()
    ]
    assert [(flag, cells[0], cells[4]) for flag, cells in rows(page)] == expected
    ordered = table[table["dif"]].sort_values("effect", ascending=False).index
    assert [html.unescape(name) for name in re.findall("<h3>(.*?)</h3>", page)] == [
        *map(text.printable, ordered)
    ]


def test_names_stay_text(tmp_path):
    result = hostile()
    result.report(tmp_path / "dif.html")
    page = (tmp_path / "dif.html").read_text()
    for markup in (page, result._repr_html_()):
        assert "<b>" not in markup and "<script>" not in markup and "&lt;b&gt;x&lt;/b&gt;" in markup
    drawn = html.unescape(
        b"".join(map(base64.b64decode, re.findall('base64,([^"]+)', page))).decode()
    )
    assert all(name in drawn for name in ("<b>x</b>", "$a_1", "$\\frac{$", "_a"))
    result.plot(list(HOSTILE.values())).savefig(tmp_path / "curves.png")
    pyplot.close("all")
    assert "\x1b" not in result.summary() and "[red]\\x1b[2J" in result.summary()
    assert "\n'=1+1," in tables.as_csv(result.tidy())


def test_the_report_opens_in_chromium_without_errors_or_requests(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        (pytest.fail if os.environ.get("JAXDIF_REQUIRE_SHARED") else pytest.skip)("needs chromium")
    hostile().report(tmp_path / "dif.html")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update"
    )
    flags += " --disable-sync --enable-logging=stderr --dump-dom" + " --no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    files = f"--user-data-dir={tmp_path / 'profile'}", f"--log-net-log={tmp_path / 'net.json'}"
    command = [
        browser,
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *files,
        (tmp_path / "dif.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "CONSOLE" not in done.stderr and len(rows(done.stdout)) == 10
    # The browser's own requests have no initiator; any from the page would name its origin.
    events = json.loads((tmp_path / "net.json").read_text())["events"]
    initiators = {
        event["params"]["initiator"] for event in events if "initiator" in event.get("params", {})
    }
    assert not {origin for origin in initiators if origin == "null" or origin.startswith("file")}
    assert all(
        address.startswith("data:") for address in re.findall('(?:src|href)="([^"]*)', done.stdout)
    )
