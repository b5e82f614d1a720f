"""The kernel test's wild bootstrap: both schemes, a continuous match, and a million people."""

import numpy as np

import jaxdif
from benchmarks.measure import relative, simulated, timed


def bootstrap(label, data, **keywords):
    return timed(label, lambda: jaxdif.nonparametric(data, "group", **keywords).tidy())


def main():
    for scheme in ("bernoulli", "mammen"):
        label = f"400 x 20, 500 replicates, {scheme}"
        bootstrap(label, simulated(400, 20), n_boot=500, bootstrap=scheme)

    data = simulated(5000, 20)
    noise = np.random.default_rng(0).normal(size=len(data))
    match = data.drop(columns="group").sum(axis=1) + noise
    bootstrap("5,000 x 20, a continuous match, 999 replicates", data, match=match)

    small = bootstrap("10,000 x 40, 9,999 replicates", simulated(10_000, 40), n_boot=9999)
    large = bootstrap("1,000,000 x 40, 9,999 replicates", simulated(1_000_000, 40), n_boot=9999)
    relative("10,000 people", large, small)


main()
