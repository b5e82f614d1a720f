"""False positives of the Mantel-Haenszel test when the groups omit different items."""

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxdif

ITEMS = 24
DIFFICULTY = np.linspace(-2, 2, ITEMS)
RATINGS = slice(None, None, 4)
REPLICATIONS = 40


def mixed_formats(rng, focal, theta):
    """The focal group omits 45% of the ratings, and the reference 5%."""
    omitted = np.zeros((len(focal), ITEMS), bool)
    chance = np.where(focal, 0.45, 0.05)[:, None]
    omitted[:, RATINGS] = rng.random(omitted[:, RATINGS].shape) < chance
    return omitted


def not_reached(rng, focal, theta):
    """The focal group stops after 13 to 22 items, which run from easy to hard."""
    reached = np.where(focal, rng.integers(13, 23, len(focal)), ITEMS)
    return np.arange(ITEMS) >= reached[:, None]


def too_hard(rng, focal, theta):
    """People omit what is hard for them, the focal group eight times as often."""
    chance = np.where(focal, 0.8, 0.1)[:, None] * expit(DIFFICULTY - theta[:, None] - 1)
    return rng.random(chance.shape) < chance


def unnamed_forms(rng, focal, theta):
    """An easy and a hard form with 8 common items. The easy one goes to 80% and 20%."""
    is_easy = rng.random(len(focal)) < np.where(focal, 0.8, 0.2)
    return np.where(is_easy[:, None], np.arange(ITEMS) >= 16, np.arange(ITEMS) < 8)


def sizes(design, people, gap, seed):
    """The share of fair 3PL items flagged: with each score, and had nothing been omitted."""
    rng = np.random.default_rng(seed)
    focal = np.arange(people) % 2
    theta = rng.standard_normal(people) - gap * focal
    slope = rng.uniform(0.8, 2, ITEMS)
    chance = 0.2 + 0.8 * expit(slope * (theta[:, None] - DIFFICULTY))
    answers = (rng.random(chance.shape) < chance).astype(float)
    if design is mixed_formats:
        noise = rng.logistic(size=answers[:, RATINGS].shape) / slope[RATINGS]
        answers[:, RATINGS] = np.digitize(theta[:, None] + noise, [-1.5, -0.5, 0.5, 1.5])
    seen = np.where(design(rng, focal, theta), np.nan, answers)

    results = {
        "completed": jaxdif.mantel_haenszel(seen, focal),
        "mean answer": jaxdif.mantel_haenszel(seen, focal, match=np.nanmean(seen, axis=1)),
        "nothing omitted": jaxdif.mantel_haenszel(answers, focal),
    }
    return {name: len(result.flagged) / ITEMS for name, result in results.items()}


if __name__ == "__main__":
    table = {}
    for design in (mixed_formats, not_reached, too_hard, unnamed_forms):
        for people, gap in ((2400, 0), (2400, 0.7), (20_000, 0)):
            rates = [sizes(design, people, gap, seed) for seed in range(REPLICATIONS)]
            table[design.__name__, people, gap] = pd.DataFrame(rates).mean()
    print((100 * pd.DataFrame(table).T).round(1).to_string())
