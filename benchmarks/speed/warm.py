"""Warm calls beside the last release. Two processes take turns, so that a drift hits both alike."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks import release
from benchmarks.measure import YARDSTICKS, clock, line

LEAST_ROUNDS = 5
SECONDS_A_JOB = 4
WORKER = """
import functools, itertools, sys, time, warnings
import jaxdif as j
warnings.simplefilter("ignore")

@functools.cache
def data(people, items=20, model="3PL", seed=0):
    return j.simulate(people, items, model=model, gap=0.5, dif=0.5, n_dif=3, seed=seed).data

@functools.cache
def long(design):
    sys.path.append(sys.argv[1])
    import scale
    return getattr(scale, design)()[0]

def fresh(turns=itertools.count()):
    return data(40_000).iloc[next(turns) :]  # other people, so that no earlier fit is found

def parts(count):
    return data(1000 * count).assign(part=lambda frame: frame.index % count)

g, LONG = "group", {"long": ["person", "item", "answer"]}
for job in sys.stdin:
    start = time.perf_counter()
    eval(job)
    print(time.perf_counter() - start, flush=True)
"""
JOBS = [
    'j.logistic(data(2000), g, model="4PL").tidy()',
    'j.logistic(data(1_000_000, 40), g, model="4PL").tidy()',
    "j.mantel_haenszel(data(20_000, 40), g).tidy()",
    "j.sibtest(data(20_000, 40), g).tidy()",
    "j.nonparametric(data(400), g, n_boot=500).tidy()",
    'j.ordinal(data(800, model="GPCM"), g).tidy()',
    'j.ordinal(data(800, model="GPCM"), g, match="theta", purify=True).tidy()',
    'j.logistic(data(40_000), g, null="irt").tidy()',
    'j.logistic(fresh(), g, null="irt").tidy()',
    'j.mantel_haenszel(fresh(), g, null="irt").tidy()',
    'j.logistic(parts(50), g, by="part").tidy()',
    "j.calibrate(data(2000), g).tidy()",
    "j.calibrate(data(20_000, 40), g).tidy()",
    "j.irt_lr(data(2000), g, anchor=list(data(2000))[10:15]).tidy()",
    "j.ml1(data(1000, 25), g).tidy()",
    "j.irt_score(data(2000), g).tidy()",
    "j.irt_score(data(40_000), g).tidy()",
    'j.irt_score(parts(3), g, by="part").tidy()',
    'j.irt_score(parts(50), g, by="part").tidy()',
    "j.irt_score(data(2000), g, covariates=data(2000).index % 7).tidy()",
    "str(j.audit(data(2000), g))",
    'str(j.audit(data(2000, model="GPCM"), g))',
    "j.audit(data(40_000), g).impact()",
    "j.rmsd(data(20_000), g, purify=True).tidy()",
]
LONG_JOBS = [
    f'j.{method}(long("{design}"), g, **LONG).tidy()'
    for design in ("survey", "bank")
    for method in ("calibrate", "audit")
]
"""Their generators are not in the repository."""


def start_worker(package, cache):
    return subprocess.Popen(
        [sys.executable, "-c", WORKER, str(YARDSTICKS)],
        cwd=package,
        env=os.environ | {"JAXDIF_CACHE": cache, "PYTHONPATH": str(package)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds(worker, job):
    print(job, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def race(job, workers):
    for worker in workers:
        seconds(worker, job)  # this call compiles
    rounds = []
    while len(rounds) < LEAST_ROUNDS or sum(map(sum, rounds)) < SECONDS_A_JOB:
        rounds.append([seconds(worker, job) for worker in workers])
    ratio = statistics.median(ours / theirs for ours, theirs in rounds)
    time = statistics.median(ours for ours, _ in rounds)
    line(job.removesuffix(".tidy()"), f"{clock(time)}: {ratio:.2f} times the release's time")


def main():
    jobs = JOBS + LONG_JOBS * YARDSTICKS.exists()
    with release.unpacked(release.LATEST) as old, tempfile.TemporaryDirectory() as cache:
        if old is None:
            line("warm", "skipped: the repository's history is not at hand")
            return
        with start_worker(release.ROOT, cache) as ours, start_worker(old, cache) as theirs:
            for job in jobs:
                if all(word in job for word in sys.argv[1:]):
                    race(job, [ours, theirs])


main()
