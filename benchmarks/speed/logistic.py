"""4PL from DataFrame to tidy(): the other estimators beside ML, and a million people."""

import functools

import jaxdif
from benchmarks.measure import (
    allocated,
    line,
    relative,
    shared,
    simulated,
    timed,
    warm,
)


def analyse(data, method="ml"):
    return jaxdif.logistic(data, "group", model="4PL", method=method).tidy()


def main():
    if (gmat := shared("gmat.csv")) is not None:
        gmat = gmat.drop(columns="criterion")
        analyse(gmat)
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
