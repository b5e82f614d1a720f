"""False positives of the score-based tests when the groups take different booklets."""

import numpy as np
import pandas as pd

import jaxdif

PEOPLE = 2400
DIFFICULTY = np.linspace(-1.5, 1.5, 24)
BLOCK = np.arange(len(DIFFICULTY)) // 8
REPLICATIONS = 200
METHODS = ["logistic", "ordinal", "mantel_haenszel", "sibtest", "breslow_day"]


def sample(seed):
    """Each booklet lacks one block. The groups lack the easy and the hard one unequally often."""
    rng = np.random.default_rng(seed)
    group = np.arange(PEOPLE) % 2
    goes_by_group = rng.random(PEOPLE) < 0.4
    form = np.where(goes_by_group, 2 * group, rng.integers(0, 3, PEOPLE))
    theta = rng.normal(size=PEOPLE) - 0.5 * group
    right = rng.logistic(size=(PEOPLE, len(DIFFICULTY))) < theta[:, None] - DIFFICULTY
    answers = pd.DataFrame(1.0 * right).mask(form[:, None] == BLOCK)
    return answers.assign(group=group, form=form)


def main():
    for name in METHODS:
        method = getattr(jaxdif, name)
        results = (method(sample(seed), "group", booklet="form") for seed in range(REPLICATIONS))
        flags = [result.tidy()["dif"] for result in results]
        print(f"{name}: {np.mean(flags):.1%}")


if __name__ == "__main__":
    main()
