"""A two-stage sample with school effects, and each kind of replicate weights for it."""

import numpy as np
import pandas as pd
from scipy import linalg, special

ITEMS = [f"i{number}" for number in range(6)]


def students(schools=16, size=40, seed=0, groups=2, school_dif=0.0):
    """The first item is harder for the last group. Schools 0 and 1 are a zone, and so on."""
    rng = np.random.default_rng(seed)
    school = np.arange(schools).repeat(size)
    group = rng.integers(groups, size=len(school))
    theta = rng.normal(0, 0.5, schools)[school] + rng.normal(0, 0.9, len(school))
    logits = 1.2 * theta[:, None] + np.linspace(-0.8, 0.8, len(ITEMS))
    logits += rng.normal(0, school_dif, (schools, groups, len(ITEMS)))[school, group]
    logits[:, 0] -= 0.9 * (group == groups - 1)
    data = pd.DataFrame((rng.random(logits.shape) < special.expit(logits)) * 1, columns=ITEMS)
    weights = rng.uniform(20, 60, schools)[school] * rng.uniform(0.8, 1.2, len(school))
    values = {f"pv{k}": (theta + rng.normal(0, 0.4, len(school))).round(1) for k in (1, 2, 3)}
    return data.assign(g=group, school=school, w=weights, **values)


def multipliers(kind, schools=16, fay=0.5):
    """Schools by replicates, and the replicates' factors, as Wolter (2007) defines them."""
    own = np.eye(schools)
    zones = schools // 2
    side = np.kron(np.eye(zones), [[1], [-1]])
    if kind == "JK1":
        return (1 - own) * schools / (schools - 1), np.full(schools, (schools - 1) / schools)
    if kind == "JK2":
        return 1 + side, np.ones(zones)
    if kind == "TIMSS":
        return np.c_[1 + side, 1 - side], np.full(schools, 0.5)
    if kind == "JKn":
        stratum = np.searchsorted([3, 5], np.arange(schools), side="right")
        units = np.bincount(stratum)[stratum]
        is_same = stratum[:, None] == stratum
        return np.where(is_same, (1 - own) * units / (units - 1), 1), (units - 1) / units
    count = 2 ** int(zones).bit_length()
    signs = linalg.hadamard(count)[1 : zones + 1]
    return 1 + (1 - fay) * side @ signs, np.full(count, 1 / (count * (1 - fay) ** 2))


def with_replicates(data, kind, fay=0.5):
    """The data with the columns r0, r1, ..., their names, and their factors."""
    by_school, factors = multipliers(kind, data["school"].max() + 1, fay)
    weights = by_school[data["school"]] * data[["w"]].to_numpy()
    replicates = pd.DataFrame(weights, data.index).add_prefix("r")
    return data.join(replicates), list(replicates), factors
