"""Size and power of the kernel test in the design of the thesis's section 3.2: 400 people, 20 items, one with DIF."""

import numpy as np
from scipy.special import expit

import jaxdif

# The reference and focal curves (a, b, c, d, e, f, g) of Table 3.1.
SOURCES = {
    "a": [(0.42, 0, 0, 1, 0, 0, 0), (2, 0, 0, 1, 0, 0, 0)],
    "b": [(1, 0, 0, 1, 0, 0, 0), (1, 1, 0, 1, 0, 0, 0)],
    "mix2": [(4.2, 0, 0.1, 1, 0.85, 0, -0.5), (0.18, -1.5, 0, 1, 1, -0.9, -0.5)],
}
group = np.arange(400) % 2
for name, curves in SOURCES.items():
    rng, flags = np.random.default_rng(0), []
    for seed in range(1000):
        t = rng.normal(size=400)
        a, b, c, d = rng.normal([1.1, 0, 0.2, 0.8], [0.3, 1.1, 0.05, 0.05], (20, 4)).T
        p = c + (d - c) * expit(a * (t[:, None] - b))
        a, b, c, d, e, f, g = np.array(curves)[group].T
        p[:, 0] = c + (d - c) * expit(a * (t - b - e * t**2 - f * t**3 - g * t**5))
        y = rng.random(p.shape) < p
        results = jaxdif.nonparametric(y, group, n_boot=500, seed=seed), jaxdif.logistic(y, group)
        flags.append([result.tidy()["dif"] for result in results])
    print(
        name,
        "size",
        np.mean(flags, axis=0)[:, 1:].mean(axis=1),
        "power",
        np.mean(flags, axis=0)[:, 0],
        flush=True,
    )
