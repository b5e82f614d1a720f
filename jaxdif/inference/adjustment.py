"""Adjust p-values for testing many items."""

import numpy as np
from jaxtyping import Float

ADJUSTMENTS = ("none", "holm", "bh", "by", "bonferroni", "hochberg")


def adjustment_factors(method: str, tests: int) -> Float[np.ndarray, " tests"]:
    """What a method multiplies the p-values by, from the smallest to the largest."""
    rank = np.arange(1.0, tests + 1)
    if method == "none":
        return np.ones(tests)
    if method == "bonferroni":
        return np.full(tests, float(tests))
    if method in ("holm", "hochberg"):
        return tests + 1 - rank
    if method == "bh":
        return tests / rank
    # Benjamini and Yekutieli allow for any dependence by the harmonic sum.
    return tests / rank * np.sum(1 / rank)


def adjust(p_values: Float[np.ndarray, " items"], method: str) -> Float[np.ndarray, " items"]:
    """Adjusted p-values. Items without a p-value keep none, and do not count as tests."""
    if method == "none":
        return p_values
    tests = int(np.count_nonzero(~np.isnan(p_values)))
    order = np.argsort(p_values)[:tests]  # NaN sorts last
    scaled = np.minimum(p_values[order] * adjustment_factors(method, tests), 1)

    # The adjusted values must rise with the raw ones. Holm steps down, and the others step up.
    adjusted = np.full(len(p_values), np.nan)
    if method == "holm":
        adjusted[order] = np.maximum.accumulate(scaled)
    else:
        adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted
