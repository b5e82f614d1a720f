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
        np.maximum.accumulate(scaled)
        if method == "holm"
        else np.minimum.accumulate(scaled[::-1])[::-1]
    )
    return adjusted


def monte_carlo(replicates: np.ndarray) -> np.ndarray:
    """P-values of the statistics in column 0 among the replicates in the others: (1 + as large) / (B + 1)."""
    observed = replicates[..., :1]
    return np.mean(replicates >= observed - 1e-9 * np.abs(observed), axis=-1)


def monte_carlo_error(p_values: np.ndarray, replicates: int) -> np.ndarray:
    """The standard error of p-values from so many replicates."""
    return np.sqrt(p_values * (1 - p_values) / replicates)


def standardised(replicates: np.ndarray) -> np.ndarray:
    """Statistics on a common scale. The observed one counts in the moments, to stay exchangeable with the rest."""
    spread = replicates.std(axis=-1, keepdims=True)
    return (replicates - replicates.mean(axis=-1, keepdims=True)) / np.where(spread > 0, spread, 1)


def step_down(replicates: np.ndarray) -> np.ndarray:
    """Westfall and Young's family-wise p-values: each item against the largest of itself and all weaker items."""
    tested = np.flatnonzero(~np.isnan(replicates[:, 0]))
    scaled = standardised(replicates[tested])
    order = np.argsort(scaled[:, 0])
    p_values = monte_carlo(np.maximum.accumulate(scaled[order], axis=0))
    adjusted = np.full(len(replicates), np.nan)
    adjusted[tested[order]] = np.maximum.accumulate(p_values[::-1])[::-1]
    return adjusted


def too_few_replicates(
    n_boot: int, tests: int, method: str, alpha: float, name: str = "n_boot"
) -> list[str]:
    """A warning if a lone item with DIF could not be flagged, however strong."""
    least = np.r_[1e-12, np.ones(max(tests, 1) - 1)]
    needed = int((1 if method == "max" else adjust(least, method)[0] / 1e-12) / alpha + 1e-6)
    if n_boot >= needed:
        return []
    return [
        f"{name}={n_boot} is too small: a single item with DIF cannot reach alpha={alpha:g} under "
        f"adjust={method!r}. Use {name}={needed} at the very least, and better {10 * needed - 1}."
    ]
