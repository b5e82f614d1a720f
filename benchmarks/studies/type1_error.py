"""The Type I error rate of each test, on simulated data that none of their models fits.

    python -m benchmarks.studies.type1_error [METHOD ...]

The items are those of `known_truth`, drawn afresh for each data set. The last group is lower on
the trait by a condition's gap, and finds the first few items harder.
"""

import argparse
import functools
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxdif
from benchmarks.studies.known_truth import Truth

SHIFT = 0.5
"""The amount by which an item with DIF is harder for the last group, in SDs of the trait."""
GAMMA_SHAPE = 4
"""The shape of the gamma distribution of a skewed trait. Its skewness is 2 / √shape, so 1."""


class Condition(NamedTuple):
    """The groups' sizes, the last one's gap to the first, and the number of data sets to draw."""

    sizes: tuple[int, ...]
    gap: float
    data_sets: int
    is_skewed: bool = False
    has_ratings: bool = False
    with_dif: int = 3


# A condition's seeds follow from its place here, so add new ones at the end.
CONDITIONS = {
    "No gap": Condition((1000, 1000), gap=0, data_sets=50),
    "A gap": Condition((1000, 1000), gap=1, data_sets=50),
    "Many people": Condition((20_000, 20_000), gap=1, data_sets=60),
    "Many people, a skewed trait": Condition((20_000, 20_000), gap=1, data_sets=60, is_skewed=True),
    "DIF in 8 items": Condition((5000, 5000), gap=1, data_sets=20, with_dif=8),
    "8 ratings, a skewed trait": Condition(
        (5000, 5000), gap=1, data_sets=40, is_skewed=True, has_ratings=True, with_dif=2
    ),
    "Few people": Condition((200, 200), gap=0.5, data_sets=50),
    "A minority of 5%": Condition((1900, 100), gap=0.8, data_sets=50),
    "10 groups": Condition((1000,) * 10, gap=1.5, data_sets=20),
}
FOR_BINARY_ITEMS = {
    "irt_score": jaxdif.irt_score,
    "mantel_haenszel": functools.partial(jaxdif.mantel_haenszel, purify=True),
    "logistic": functools.partial(jaxdif.logistic, purify=True),
    "sibtest": functools.partial(jaxdif.sibtest, purify=True),
    "breslow_day": functools.partial(jaxdif.breslow_day, purify=True),
    "nonparametric": functools.partial(jaxdif.nonparametric, purify=True, n_boot=199, max_rounds=5),
    "ml1": functools.partial(jaxdif.ml1, model="2PL", n_draws=2000),
}
FOR_RATINGS = {
    "irt_score": jaxdif.irt_score,
    "mantel_haenszel": FOR_BINARY_ITEMS["mantel_haenszel"],
    "logistic": functools.partial(jaxdif.ordinal, purify=True),
}
FOR_MANY_GROUPS = {
    name: FOR_BINARY_ITEMS[name] for name in ("irt_score", "mantel_haenszel", "logistic", "ml1")
}
MOST_DATA_SETS = {"nonparametric": 10, "ml1": 10}
"""The slow methods analyse only the first data sets of a condition."""


def draw(condition: Condition, seed: int) -> pd.DataFrame:
    length = {"items": 8, "rated": 8} if condition.has_ratings else {"items": 20}
    truth = Truth(sizes=condition.sizes, gap=condition.gap, seed=seed, **length)
    truth.places[-1, : condition.with_dif] += SHIFT
    if not condition.is_skewed:
        return truth.draw()
    gamma = truth.rng.gamma(GAMMA_SHAPE, size=sum(condition.sizes))
    standardised = (gamma - GAMMA_SHAPE) / np.sqrt(GAMMA_SHAPE)
    return truth.draw(standardised + truth.means.repeat(condition.sizes))


def suitable_tests(condition: Condition) -> dict:
    if condition.has_ratings:
        return FOR_RATINGS
    return FOR_MANY_GROUPS if len(condition.sizes) > 2 else FOR_BINARY_ITEMS


def outcomes(condition: Condition, first_seed: int, methods: list[str]) -> pd.DataFrame:
    """Return the shares of fair and of DIF items flagged, for each data set and method."""
    tests = suitable_tests(condition)
    rows = []
    for index in range(condition.data_sets):
        data = draw(condition, first_seed + index)
        for method in methods:
            if method not in tests or index >= MOST_DATA_SETS.get(method, condition.data_sets):
                continue
            result = tests[method](data, "group")
            flags = result.tidy()["dif"].to_numpy()
            power, size = (part.mean() for part in np.split(flags, [condition.with_dif]))
            warned = any("Too many fair items" in note for note in result.notes)
            rows.append((method, size, power, warned))
    return pd.DataFrame(rows, columns=["method", "type1_error", "power", "warned"])


def in_percent(rows: pd.DataFrame) -> pd.DataFrame:
    """Average over the data sets, which are independent where the items of one are not."""
    by_method = rows.groupby("method", sort=False)
    table = 100 * by_method.mean()
    table.insert(1, "monte_carlo_error", 100 * by_method["type1_error"].sem())
    return table.round(1).assign(data_sets=by_method.size())


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("methods", nargs="*", help=f"default: all of {', '.join(FOR_BINARY_ITEMS)}")
    methods = parser.parse_args().methods or list(FOR_BINARY_ITEMS)
    if unknown := [method for method in methods if method not in FOR_BINARY_ITEMS]:
        parser.error(f"no method {unknown[0]!r}; choose from {', '.join(FOR_BINARY_ITEMS)}")

    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)
    for place, (name, condition) in enumerate(CONDITIONS.items()):
        rows = outcomes(condition, 1000 * place, methods)
        if len(rows):
            print(f"\n{name}", in_percent(rows).to_string(), sep="\n", flush=True)
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
