"""All of ml1 (fit, information, 10,000 draws) beside PyPI's mirt, and a study beside a release."""

import functools
import importlib.util

import jaxdif
from benchmarks import release
from benchmarks.measure import alternating, clock, line, simulated, timed, versus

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


def study_beside_the_release():
    ours = float(release.output(release.ROOT, STUDY))
    line("study of 200 replications, 1,000 x 25", f"warm {clock(ours)}")
    with release.unpacked() as old:
        theirs = None if old is None else float(release.output(old, STUDY))
    versus(f"the release {release.RELEASE}", theirs, ours)


def main():
    for people, items in ((1000, 25), (20_000, 40), (200_000, 40)):
        data = simulated(people, items, c=0, d=1)
        timed(f"{people:,} x {items}", functools.partial(analyse, data))
        if people <= 20_000:
            beside_the_peer(data)
    study_beside_the_release()


main()
