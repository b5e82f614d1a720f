"""All of ml1 (fit, information, 10,000 draws) beside PyPI's mirt, and a study beside a release."""

import functools
import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import jaxdif
from benchmarks.measure import alternating, clock, line, simulated, timed, versus

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "f7bc97f"
STUDY = """
import time, jaxdif
for replications in (4, 200):
    start = time.perf_counter()
    jaxdif.study({"n": 1000, "items": 25}, "ml1", replications)
print(time.perf_counter() - start)
"""


def analyse(data):
    return jaxdif.ml1(data, "group").tidy()


def beside_the_peer(data):
    label = "mirt.fit_multigroup, without errors"
    if importlib.util.find_spec("mirt") is None:
        versus(label, None, 0)
        return
    import mirt

    items = data.drop(columns="group").to_numpy().copy()
    peer = functools.partial(mirt.fit_multigroup, items, data["group"].to_numpy(), model="2PL")
    peer()
    versus(label, *alternating(peer, functools.partial(analyse, data)))


def study_in(folder):
    """The warm time of the study, with the package that lies in this folder."""
    done = subprocess.run(
        [sys.executable, "-c", STUDY], cwd=folder, capture_output=True, check=True
    )
    return float(done.stdout)


def study_beside_the_release():
    ours = study_in(ROOT)
    line("study of 200 replications, 1,000 x 25", f"warm {clock(ours)}")
    archive = subprocess.run(["git", "archive", RELEASE, "jaxdif"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        versus(f"the release {RELEASE}", None, ours)
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        versus(f"the release {RELEASE}", study_in(folder), ours)


def main():
    for people, items in ((1000, 25), (20_000, 40), (200_000, 40)):
        data = simulated(people, items, c=0, d=1)
        timed(f"{people:,} x {items}", functools.partial(analyse, data))
        if people <= 20_000:
            beside_the_peer(data)
    study_beside_the_release()


main()
