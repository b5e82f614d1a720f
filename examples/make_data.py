"""Write the simulated example files. Run it from the root of the checkout."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax


def choose(rng, logits):
    return (rng.random((*logits.shape[:-1], 1)) > softmax(logits, axis=-1).cumsum(axis=-1)).sum(
        axis=-1
    )


def exam(rng):
    """3PL items. Item3 is harder for women, and Item8 for men."""
    male = np.arange(2000) % 2
    rng.shuffle(male)
    theta, a = rng.normal(size=(2000, 1)), rng.uniform(1, 2, 20)
    b = np.tile(rng.uniform(-1.3, 1.3, 20), (2, 1))
    b[[0, 1], [2, 7]] += 0.6
    right = rng.random((2000, 20)) < 0.2 + 0.8 * expit(a * (theta - b[male]))
    return pd.DataFrame(1 * right, columns=[f"Item{j + 1}" for j in range(20)]).assign(
        gender=np.array(["female", "male"])[male]
    )


def survey(rng):
    """Ratings from 1 to 5. Q2 is rated higher in French."""
    french = np.arange(900) % 2
    logit = rng.uniform(0.8, 1.4, 10) * rng.normal(size=(900, 1)) + 0.6 * np.outer(
        french, np.arange(10) == 1
    )
    ratings = 1 + choose(rng, np.cumsum(logit[..., None] + [0, 1.5, 0.5, -0.5, -1.5], axis=-1))
    table = pd.DataFrame(ratings, columns=[f"Q{j + 1}" for j in range(10)])
    return table.assign(
        language=np.array(["English", "French"])[french], age=rng.integers(18, 80, 900)
    )


def choices(rng):
    """Options A to D. In Item4, the distractor B draws men more."""
    male, key = np.arange(1200) % 2, np.resize([0, 2, 1, 3], 12)
    logits = (rng.normal(size=(1200, 1)) + rng.uniform(0.5, 2, 12))[..., None] * (
        key[:, None] == np.arange(4)
    )
    logits[:, 3] += np.outer(male, [-0.8, 0.75, -0.8, 0])
    table = pd.DataFrame(
        np.array(list("ABCD"))[choose(rng, logits)], columns=[f"Item{j + 1}" for j in range(12)]
    )
    pd.DataFrame({"item": table.columns, "key": np.array(list("ABCD"))[key]}).to_csv(
        "examples/key.csv", index=False
    )
    return table.assign(gender=np.array(["female", "male"])[male])


def countries(rng):
    """Each pupil takes two of three blocks. Three items are harder or easier in one country."""
    names = np.array(["North", "East", "South", "West", "Island", "Upland"])
    school = np.arange(120).repeat(25)
    country = school // 20
    mean = np.array([0, 0.4, -0.3, 0.2, -0.6, 0.1])[country] + rng.normal(0, 0.3, 120)[school]
    theta, a = rng.normal(mean)[:, None], rng.uniform(1, 2, 18)
    b = np.tile(rng.uniform(-1, 1, 18), (6, 1))
    b[[1, 2, 2], [3, 8, 14]] += [-0.8, 0.8, 0.8]
    right = rng.random((3000, 18)) < expit(a * (theta - b[country]))
    table = pd.DataFrame(right, columns=[f"M{j + 1:02}" for j in range(18)]).astype("Int8")
    table = table.mask(np.arange(18) // 6 == np.arange(3000)[:, None] % 3)
    weight = rng.integers(10, 30, 120)[school] * np.array([9, 4, 20, 6, 1, 2])[country]
    return table.assign(country=names[country], school=school + 1, weight=weight)


if __name__ == "__main__":
    for make in (exam, survey, choices, countries):
        make(np.random.default_rng(1)).to_csv(f"examples/{make.__name__}.csv", index=False)
