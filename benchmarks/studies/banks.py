"""The standard errors of an item bank from probes, against those from the exact information."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxdif
from jaxdif.irt.mml import fit as mml

ITEMS, PEOPLE, LENGTH, FORMS = 600, 20_000, 30, 23
DESIGNS = ("random", "adaptive", "chained", "vertical")


def simulated(design):
    """Neighbouring forms share five items. In the vertical design each form is a group."""
    rng = np.random.default_rng(0)
    slopes = rng.uniform(0.7, 2, ITEMS)
    difficulties = rng.normal(size=ITEMS)
    form = rng.integers(0, FORMS, PEOPLE)
    group = np.arange(PEOPLE) % 2
    theta = rng.normal(-0.5 * group)
    given = 25 * form[:, None] + np.arange(LENGTH)
    if design == "random":
        given = rng.random((PEOPLE, ITEMS)).argsort(axis=1)[:, :LENGTH]
    elif design == "adaptive":  # one of every three items near a rough guess at the trait
        difficulties.sort()
        near = np.searchsorted(difficulties, theta + rng.normal(0, 0.6, PEOPLE))
        first = np.clip(near - 45, 0, ITEMS - 3 * LENGTH)
        given = first[:, None] + 3 * np.arange(LENGTH) + rng.integers(0, 3, given.shape)
    elif design == "vertical":
        group = form
        theta = rng.normal(0.1 * form)
        difficulties = 0.004 * np.arange(ITEMS) + 0.7 * difficulties
    chances = expit(slopes[given] * (theta[:, None] - difficulties[given]))
    columns = {
        "person": np.arange(PEOPLE).repeat(LENGTH),
        "item": given.ravel(),
        "answer": (rng.random(given.shape) < chances).ravel(),
        "group": group.repeat(LENGTH),
    }
    return pd.DataFrame(columns)


def errors(answers, most_exact):
    mml.MOST_EXACT = most_exact
    mml._MOST_EXACT_ENTRIES = FORMS * (4 * ITEMS) ** 2
    fit = jaxdif.calibrate(answers, "group", long=["person", "item", "answer"])
    of_items = fit.tidy()[["se_a", "se_d"]].to_numpy()
    return np.r_[of_items, fit.trait()[["mean_error", "sd_error"]].to_numpy()[1:]]


def main():
    for design in sys.argv[1:] or DESIGNS:
        answers = simulated(design)
        ratio = errors(answers, most_exact=0) / errors(answers, most_exact=4 * ITEMS)
        print(f"{design}: probed over exact, {ratio.min():.3f} to {ratio.max():.3f}", flush=True)


if __name__ == "__main__":
    main()
