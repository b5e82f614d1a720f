"""The 4PL curve's four estimators, in the estimation paper's design (section 3, Appendix C).

An item's fit depends on no other item, so one simulated table holds 100 data sets of a cell:
ten for each of ten sets of parameters, on the same trait values. Ten tables make the 1,000
data sets.
"""

import numpy as np
import pandas as pd

import jaxdif

METHODS = ("nls", "ml", "em", "plf")


def generate(n, groups, noise, seed):
    rng = np.random.default_rng(0)
    b0, b2, b3 = rng.standard_normal((3, 10))
    b1, c, d = (
        rng.normal(2.5, 0.5, 10),
        rng.uniform(0.05, 0.3, (2, 10)),
        rng.uniform(0.7, 0.95, (2, 10)),
    )
    curves = np.tile(
        [[b1, -b0 / b1, c[0], d[0]], [b1 + b3, -(b0 + b2) / (b1 + b3), c[1], d[1]]], 10
    )
    reference, change = (
        pd.DataFrame(part.T, columns=list("abcd")).rename("i{}".format)
        for part in (curves[0], curves[1] - curves[0])
    )
    dif = change.to_dict("index") if groups > 1 else 0.0
    return jaxdif.simulate(n, reference, groups=groups, dif=dif, observed_trait=noise, seed=seed)


def methods(groups, **variants):
    name, keywords = (
        ("fit", {"formula": "theta"})
        if groups == 1
        else ("logistic", {"match": "theta", "model": "4PL"})
    )
    return {label: (name, keywords | variant) for label, variant in variants.items()}


def show(conditions, plans):
    result = jaxdif.study(conditions, plans, 10, chunk=1, generate=generate)
    print(result.tidy()[["converged", "diverged", "failed"]].to_string())
    for measure in ("rmse", "coverage", "bias"):
        print(
            measure,
            result.estimates()[measure].unstack(sort=False).round(3).to_string(),
            sep="\n",
            flush=True,
        )


def main():
    for groups in (2, 1):
        cell = {"groups": groups, "noise": 0.0}
        show(
            cell | {"n": [500, 1000, 2500, 5000]},
            methods(groups, **{m: {"method": m} for m in METHODS}),
        )
        show(cell | {"n": 500}, methods(groups, weak={"prior": "weak"}))
    show({"groups": 1, "n": 2500, "noise": [0.0, 0.1**0.5]}, methods(1, ml={}))


if __name__ == "__main__":
    main()
