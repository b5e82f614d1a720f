"""The kernel test in the design of the thesis's section 3.2: 400 people, 20 items, one with DIF."""

import numpy as np
import pandas as pd

import jaxdif

# The reference and focal curves (a, b, c, d, e, f, g) of Table 3.1.
SOURCES = {
    "a": [(0.42, 0, 0, 1, 0, 0, 0), (2, 0, 0, 1, 0, 0, 0)],
    "b": [(1, 0, 0, 1, 0, 0, 0), (1, 1, 0, 1, 0, 0, 0)],
    "mix2": [(4.2, 0, 0.1, 1, 0.85, 0, -0.5), (0.18, -1.5, 0, 1, 1, -0.9, -0.5)],
}
METHODS = {
    "estimated weights": ("nonparametric", {"n_boot": 500}),
    "fixed weights": ("nonparametric", {"weighting": "fixed"}),
    "logistic": "logistic",
}


def generate(source, seed):
    reference, focal = np.array(SOURCES[source])
    items = np.random.default_rng([*seed, 1]).normal(
        [1.1, 0, 0.2, 0.8, 0, 0, 0], [0.3, 1.1, 0.05, 0.05, 0, 0, 0], (20, 7)
    )
    items[:, 2:4], items[0] = items[:, 2:4].clip(0, 1), reference
    return jaxdif.simulate(
        400,
        pd.DataFrame(items, columns=list("abcdefg")),
        dif=dict(zip("abcdefg", focal - reference)),
        seed=seed,
    )


if __name__ == "__main__":
    print(jaxdif.study({"source": list(SOURCES)}, METHODS, 1000, generate=generate))
