"""False positives and power with null="irt", where its model holds and where it does not."""

import warnings

import numpy as np
from scipy.special import expit

import jaxdif
from benchmarks.studies.known_truth import Truth

TESTS = ("mantel_haenszel", "logistic", "nonparametric")
NULLS = ("irt", None)
DRAWS = 399
METHODS = {
    f"{name}, {null}": (name, {"null": null, "n_boot": DRAWS}) for name in TESTS for null in NULLS
}
LARGE = {"n": 40_000, "items": 20, "model": "3PL", "gap": 1}
# Every second item measures another trait, on which the groups differ by 0.7 SD and not by 1.
OTHER_GAP = {"correlation": 0.7, "dif": {f"Item{j}": -0.3 for j in range(2, 21, 2)}}
SHIFTED = 3


def none_omitted(truth, focal, theta):
    return np.zeros(1)


def at_random(truth, focal, theta):
    """The focal group omits 25% of the answers, and the reference 5%."""
    return np.where(focal, 0.25, 0.05)[:, None]


def not_reached(truth, focal, theta):
    """The focal group stops after 12 to 20 items."""
    reached = np.where(focal, truth.rng.integers(12, 21, len(focal)), truth.items)
    return np.arange(truth.items) >= reached[:, None]


def too_hard(truth, focal, theta):
    """People omit what is hard for them, the focal group four times as often."""
    return np.where(focal, 0.4, 0.1)[:, None] * expit(truth.places[0] - theta[:, None])


def ogives(omission, people, delta, seed):
    """Normal ogives with guessing and slipping. ``omission`` gives each answer's chance of it."""
    truth = Truth(sizes=(people // 2, people // 2), gap=1, seed=seed)
    for item in range(SHIFTED):
        truth.give(item, delta)
    focal = np.repeat([0, 1], truth.sizes)
    theta = truth.rng.normal(truth.means[focal])
    answers = truth.draw(theta).drop(columns="group")
    omitted = truth.rng.random(answers.shape) < omission(truth, focal, theta)
    return answers.mask(omitted).assign(group=focal)


def on_ogives(omission, people, delta, replications):
    flags = np.zeros((len(TESTS), len(NULLS), Truth.items))
    for seed in range(replications):
        data = ogives(omission, people, delta, seed)
        for test, null in np.ndindex(flags.shape[:2]):
            result = getattr(jaxdif, TESTS[test])(data, "group", null=NULLS[null], n_boot=DRAWS)
            flags[test, null] += result.tidy()["dif"].to_numpy(float)
    percent = 100 * flags / replications
    print(f"{omission.__name__}, {people:,} people, {replications} data sets")
    for label, items in (("fair", slice(SHIFTED, None)), ("shifted", slice(SHIFTED))):
        rates = percent[..., items].mean(axis=-1)
        print(f"  {label:8}", *(f"{own:5.1f} ({plain:.1f})" for own, plain in rates), flush=True)


def on_logistic_curves():
    small = LARGE | {"n": 1000, "gap": 0, "dif": 0.5, "n_dif": SHIFTED}
    misfits = [LARGE | other for other in ({"skew": 2.0}, {"correlation": 0.7}, OTHER_GAP)]
    for conditions, replications in (
        (LARGE | {"dif": [0, 0.3], "n_dif": SHIFTED}, 30),
        (small, 100),
        (misfits, 20),
    ):
        study = jaxdif.study(conditions, METHODS, replications, chunk=10)
        print(study.tidy()[["size", "power"]].to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)
    on_logistic_curves()
    for omission in (none_omitted, at_random, not_reached, too_hard):
        on_ogives(omission, 40_000, -0.3, 30)
    on_ogives(at_random, 2000, -1.0, 100)
