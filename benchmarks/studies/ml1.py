"""ML1 in its paper's 24 settings, the comparators in four of them, and each extension."""

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxdif

A = np.resize([1.3, 1.4, 1.5, 1.7, 1.6], 25)
D = {
    "small": np.resize([0.8, 0.2, -0.4, -1.0, 1.0], 25),
    "large": np.resize([0.8, -0.4, -1.2, -2.0, 2.0], 25),
}
GAMMA = np.r_[np.zeros(11), -0.6, 0.6, -0.65, 0.7, np.resize([-0.6, 0.6, -0.65, 0.7, 0.65], 10)]
GRID = {
    "n": [500, 1000],
    "d": ["small", "large"],
    "effect": ["small", "large"],
    "n_dif": [14, 10, 5],
}
PAPER_AUC = [0.936, 0.933, 0.942, 0.996, 0.997, 0.998, 0.910, 0.915, 0.917, 0.986, 0.988, 0.990]
PAPER_AUC += [0.984, 0.986, 0.987, 1.000, 1.000, 1.000, 0.964, 0.964, 0.965, 0.997, 0.998, 0.998]


def paper(n, d, effect, n_dif, seed):
    gamma = GAMMA * (np.arange(25) >= 25 - n_dif) * (2 if effect == "large" else 1)
    dif = {f"Item{j + 1}": shift for j, shift in enumerate(-gamma / A)}
    return jaxdif.simulate(
        n, pd.DataFrame({"a": A, "b": -D[d] / A}), gap=-0.5, sd=0.5, dif=dif, seed=seed
    )


def with_covariate(count):
    """The trait rises by 0.4 for each unit of x, and 3 of 12 items have effects of their own."""
    rng, gamma, rows = np.random.default_rng(0), np.r_[0.4, -0.4, 0.4, np.zeros(9)], []
    for _ in range(count):
        x = rng.standard_normal((500, 1))
        p = expit(A[:12] * (0.4 * x + rng.standard_normal((500, 1))) + D["small"][:12] + gamma * x)
        result = jaxdif.ml1(rng.random(p.shape) < p, covariates=x[:, 0])
        coef, flags = result.coef().query("parameter == 'gamma'"), result.tidy()["dif"]
        covered = (coef["ci_low"] <= gamma) & (gamma <= coef["ci_high"])
        rows.append(
            [
                flags[3:].mean(),
                flags[:3].mean(),
                (coef["estimate"] - gamma).mean(),
                covered.mean(),
                result.trait()["mean"].iloc[1],
            ]
        )
    print(
        pd.DataFrame(rows, columns=["size", "power", "bias", "coverage", "beta"])
        .mean()
        .round(3)
        .to_string()
    )


def extensions(count):
    base = {"n": 2000, "items": 20, "gap": 0.5, "sd": 0.8, "n_dif": 3, "dif": 0.5}
    for name, condition, keywords in (
        ("non-uniform", {"dif": {"a": 0.6, "b": 0.3}}, {"dif": "both"}),
        ("three groups", {"groups": 3}, {}),
        ("ordinal", {"model": "GPCM", "items": 12, "n_dif": 2}, {"model": "GPCM"}),
        ("power 0.5", {"n_dif": 6}, {"power": 0.5, "n_draws": 2000}),
    ):
        result = jaxdif.study(base | condition, {name: ("ml1", keywords)}, count)
        print(
            result, result.estimates()[["bias", "rmse", "coverage"]].round(3), sep="\n", flush=True
        )


def four_parameters(count):
    """Eight items are so few for the 4PL that some slopes run off. The fit must still converge."""
    failed = 0
    for seed in range(count):
        rng = np.random.default_rng(seed)
        group = np.arange((3000, 800)[seed % 2]) % 2
        uniform = rng.random((len(group), 8))
        a = rng.uniform(1, 2.5, 8)
        logit = a * (rng.normal(-0.5 * group)[:, None] - rng.uniform(-1.5, 1.5, 8))
        dif = ("uniform", "both")[seed % 4 // 2]
        result = jaxdif.ml1(uniform < 0.2 + 0.7 * expit(logit), group, model="4PL", dif=dif)
        failed += (result.tidy()["status"] == "not converged").any()
    print(f"4PL: {failed} of {count} fits did not converge")


def main():
    result = jaxdif.study(GRID, {"ml1": {"adjust": "bh"}}, 100, generate=paper)
    table = result.tidy()[["fdr", "fdr_error", "auc", "warned"]].assign(paper_auc=PAPER_AUC)
    print(
        table.assign(coverage=result.estimates()["coverage"].xs("gamma", level="parameter"))
        .round(3)
        .to_string(),
        flush=True,
    )

    extensions(400)
    with_covariate(100)
    four_parameters(18)

    anchored = {"anchor": [f"Item{j}" for j in range(1, 6)], "adjust": "bh"}
    settings = {"n": [500, 1000], "d": "small", "effect": "small", "n_dif": [14, 5]}
    print(
        jaxdif.study(
            settings,
            {"ml1": {"adjust": "bh"}, "irt_lr": anchored, "lasso": {"n_penalties": 15}},
            100,
            generate=paper,
        )
    )


if __name__ == "__main__":
    main()
