"""False positives and coverage in a two-stage sample, where schools have effects of their own."""

import warnings

import numpy as np
import pandas as pd
from scipy import linalg, special

import jaxdif

SCHOOLS = 62
STUDENTS = 30
DIFFICULTY = np.linspace(-1, 1, 10)
ITEMS = list(range(len(DIFFICULTY)))
SCHOOL_SD = 0.5
"""Of a school's mean ability, and of its effect on each item."""
ERROR_SD = 0.5
"""Of the measure from which the plausible values are drawn."""
REPLICATIONS = 200


def sample(seed):
    """Whole schools belong to a group, as in a comparison of countries. No item has DIF."""
    rng = np.random.default_rng(seed)
    school = np.arange(SCHOOLS).repeat(STUDENTS)
    within = np.sqrt(1 - SCHOOL_SD**2)
    theta = rng.normal(0, SCHOOL_SD, SCHOOLS)[school] + rng.normal(0, within, len(school))
    taught = rng.normal(0, SCHOOL_SD, (SCHOOLS, len(ITEMS)))[school]
    right = rng.random(taught.shape) < special.expit(theta[:, None] - DIFFICULTY + taught)
    weights = rng.uniform(20, 60, SCHOOLS)[school]

    reliability = 1 / (1 + ERROR_SD**2)
    estimate = reliability * (theta + rng.normal(0, ERROR_SD, len(school)))
    values = rng.normal(estimate[:, None], np.sqrt(1 - reliability), (len(school), 5))
    data = pd.DataFrame(1 * right).assign(group=school // 2 % 2, school=school, w=weights)
    return data, values.round(1)


def designs(data):
    """Neighbouring schools are a stratum's two."""
    zones = SCHOOLS // 2
    side = np.kron(np.eye(zones), [[1], [-1]])[data["school"]]
    weights = data[["w"]].to_numpy()
    signs = linalg.hadamard(zones + 1)[1:]
    return {
        "weights alone": {},
        "paired jackknife": {"replicates": weights * (1 + side)},
        "Fay's BRR": {"replicates": weights * (1 + 0.5 * side @ signs), "fay": 0.5},
    }


def results(seed):
    data, values = sample(seed)
    for design, keywords in designs(data).items():
        keywords |= {"items": ITEMS, "weights": "w"}
        yield design, "logistic", jaxdif.logistic(data, "group", **keywords)
        yield design, "Wald", jaxdif.logistic(data, "group", test="wald", **keywords)
        yield design, "mantel_haenszel", jaxdif.mantel_haenszel(data, "group", **keywords)
    yield design, "5 plausible values", jaxdif.logistic(data, "group", match=values, **keywords)


def main():
    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)
    rows = []
    for seed in range(REPLICATIONS):
        for design, method, result in results(seed):
            intervals = result.contrasts()
            if method != "mantel_haenszel":
                intervals = result.coef().query("parameter == 'b2'")
            covers = (intervals["ci_low"] < 0) & (intervals["ci_high"] > 0)
            rows.append((design, method, result.tidy()["dif"].mean(), covers.mean()))
    table = pd.DataFrame(rows, columns=["design", "method", "flagged", "covered"])
    print((100 * table.groupby(["design", "method"], sort=False).mean()).round(1))


if __name__ == "__main__":
    main()
