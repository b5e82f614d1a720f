"""`logistic` with 80 replicate weights, beside one run with the main weights and one without."""

import functools
import time

import numpy as np
import pandas as pd
from scipy import linalg

import jaxdif
from benchmarks.measure import clock, line, simulated

REPLICATES = 80
ROUNDS = 15


def surveyed(people, items):
    """Fay's replicates of 80 strata with two schools each, as in PISA."""
    data = simulated(people, items, d=1)
    rng = np.random.default_rng(0)
    weights = rng.uniform(20, 60, people)
    signs = linalg.hadamard(128)[1 : REPLICATES + 1, :REPLICATES]
    half = rng.choice([-1, 1], (people, 1))
    factors = 1 + 0.5 * half * signs[rng.integers(REPLICATES, size=people)]
    replicates = pd.DataFrame(factors * weights[:, None]).add_prefix("r")
    return data.assign(w=weights).join(replicates), list(data)[:-1], list(replicates)


def analyse(data, **keywords):
    return jaxdif.logistic(data, "group", **keywords).coef()


def clocks(function):
    wall, cpu = time.perf_counter(), time.process_time()
    function()
    return time.perf_counter() - wall, time.process_time() - cpu


def compare(people, model):
    data, items, replicates = surveyed(people, 20)
    plain = functools.partial(analyse, data, items=items, model=model)
    weighted = functools.partial(plain, weights="w")
    calls = [functools.partial(weighted, replicates=replicates, fay=0.5), weighted, plain]
    # They take turns, and the first round warms up.
    times = [[clocks(call) for call in calls] for _ in range(1 + ROUNDS)]
    ours, *singles = np.median(times[1:], axis=0)
    line(f"{model}, {people:,} x 20, 80 replicates, with coef()", f"warm {clock(ours[0])}")
    for label, single in zip(("one weighted run", "one run without weights"), singles):
        wall, cpu = ours / single
        line(f"  {label}", f"{clock(single[0])}: ours is {wall:.1f} times that, {cpu:.1f} in CPU")


def main():
    for people in (2000, 40_000):
        for model in ("2PL", "3PLcg", "3PLc"):
            compare(people, model)


main()
