"""The kernel test's wild bootstrap, beside its literal version and its bare random draws."""

import jax
import numpy as np

import jaxdif
from benchmarks.measure import relative, simulated, timed, versus, warm
from tests import literal_kernel


def main():
    data = simulated(400, 20)
    ours = timed(
        "400 x 20, 500 replicates", lambda: jaxdif.nonparametric(data, "group", n_boot=500).tidy()
    )
    items, focal = data.drop(columns="group").to_numpy(), data["group"].to_numpy() == 1
    x, y = items.sum(axis=1) * 1.0, items[:, 0]
    one = warm(
        lambda: literal_kernel.estimated(
            x[~focal], y[~focal], x[focal], y[focal], (~focal).sum() ** (-7 / 24)
        )
    )
    versus("literal version: one statistic x 20 x 501", one * 20 * 501, ours)
    kept = [
        literal_kernel.weights(x[g], literal_kernel.midpoints(x[~focal], x[focal]), 0.21)
        for g in (~focal, focal)
    ]
    one = warm(lambda: [w @ y[g] for w, g in zip(kept, (~focal, focal))])
    versus("its two smoothing products alone, weights kept", one * 20 * 501, ours)

    cell = np.unique(2 * x + focal, return_inverse=True)[1]
    people = np.bincount(cell)
    p = np.stack([(np.bincount(cell, column) + 0.5) / (people + 1) for column in items.T])
    rng = np.random.default_rng(0)
    relative(
        "NumPy's binomial draws alone", ours, warm(lambda: rng.binomial(people, p, (500, *p.shape)))
    )
    sampler = jax.jit(lambda key: jax.random.binomial(key, people, p, (500, *p.shape)))
    relative(
        "JAX's binomial draws alone",
        ours,
        warm(lambda: sampler(jax.random.key(0)).block_until_ready()),
    )

    small, large = simulated(10_000, 40), simulated(1_000_000, 40)
    base = timed(
        "10,000 x 40, 9,999 replicates",
        lambda: jaxdif.nonparametric(small, "group", n_boot=9999).tidy(),
    )
    ours = timed(
        "1,000,000 x 40, 9,999 replicates",
        lambda: jaxdif.nonparametric(large, "group", n_boot=9999).tidy(),
    )
    relative("10,000 people", ours, base)


main()
