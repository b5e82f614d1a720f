"""4PL from DataFrame to tidy(): the other estimators beside ML, and a million people."""

import functools
import statistics
import time
from unittest import mock

import jaxdif
from benchmarks.measure import (
    allocated,
    clock,
    line,
    once,
    relative,
    shared,
    simulated,
    timed,
    warm,
)
from jaxdif.runtime import programs


def analyse(data, method="ml"):
    return jaxdif.logistic(data, "group", model="4PL", method=method).tidy()


def where_the_time_goes(data):
    """What no tuning of the code around them could save: the compiled solves, and pandas."""
    result = jaxdif.logistic(data, "group", model="4PL")
    solves = []
    call = programs.call

    def timed_call(*arguments):
        start = time.perf_counter()
        found = call(*arguments)
        solves[-1] += time.perf_counter() - start
        return found

    rounds = []
    with mock.patch.object(programs, "call", timed_call):
        for _ in range(200):
            solves.append(0)
            whole = once(lambda: analyse(data))
            in_pandas = once(lambda: (data.to_numpy(), data["group"], result.tidy()))
            rounds.append((whole, solves[-1] / whole, in_pandas / whole))
    whole, in_programs, in_pandas = map(statistics.median, zip(*rounds))
    line(
        "4PL by ML, gmat.csv",
        f"{clock(whole)}: {in_programs:.0%} in the compiled solves, {in_pandas:.0%} in pandas",
    )


def main():
    if (gmat := shared("gmat.csv")) is not None:
        gmat = gmat.drop(columns="criterion")
        where_the_time_goes(gmat)
        for method in ("em", "plf"):
            ours = timed(
                f"4PL by {method.upper()}, gmat.csv", functools.partial(analyse, gmat, method)
            )
            relative("ML", ours, warm(lambda: analyse(gmat)))
    for dtype in ("int64", "float64", "int8"):
        data = simulated(1_000_000, 40, dtype=dtype)
        ours = timed(f"4PL by ML, 1,000,000 x 40, {dtype}", functools.partial(analyse, data))
        relative(
            "data.to_numpy().sum(axis=1)", ours, warm(lambda data=data: data.to_numpy().sum(axis=1))
        )
        extra = allocated(functools.partial(analyse, data)) / data.memory_usage().sum()
        line("  extra memory", f"{extra:.2f} times the input")


main()
