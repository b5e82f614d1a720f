"""Adjust p-values for testing many items."""

import numpy as np

ADJUSTMENTS = ("none", "holm", "bh", "by", "bonferroni", "hochberg")


def adjust(p_values: np.ndarray, method: str) -> np.ndarray:
    """Adjusted p-values. Items without a p-value keep none, and do not count as tests."""
    if method == "none":
        return p_values
    tests = np.count_nonzero(~np.isnan(p_values))
    order = np.argsort(p_values)[:tests]
    rank = np.arange(1.0, tests + 1)
    factor = {
        "bonferroni": tests,
        "holm": tests + 1 - rank,
        "hochberg": tests + 1 - rank,
        "bh": tests / rank,
        "by": tests / rank * np.sum(1 / rank),
    }[method]
    scaled = np.minimum(p_values[order] * factor, 1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = (
        np.maximum.accumulate(scaled) if method == "holm" else np.minimum.accumulate(scaled[::-1])[::-1]
    )
    return adjusted
