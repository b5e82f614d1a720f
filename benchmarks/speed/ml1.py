"""All of ml1 (fit, information, 10,000 draws) on large data, and a study beside a release."""

import functools

import jaxdif
from benchmarks import release
from benchmarks.measure import clock, line, simulated, timed, versus

STUDY = """
import time, jaxdif
for replications in (4, 200):
    start = time.perf_counter()
    jaxdif.study({"n": 1000, "items": 25}, "ml1", replications)
print(time.perf_counter() - start)
"""


def analyse(data):
    return jaxdif.ml1(data, "group").tidy()


def study_beside_the_release():
    ours = float(release.output(release.ROOT, STUDY))
    line("study of 200 replications, 1,000 x 25", f"warm {clock(ours)}")
    with release.unpacked(release.FIRST) as old:
        theirs = None if old is None else float(release.output(old, STUDY))
    versus(f"the release {release.FIRST}", theirs, ours)


def main():
    for people, items in ((20_000, 40), (200_000, 40)):
        data = simulated(people, items, c=0, d=1)
        timed(f"{people:,} x {items}", functools.partial(analyse, data))
    study_beside_the_release()


main()
