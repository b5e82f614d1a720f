"""P-values from replicates. On the last axis, the observed statistic comes first."""

import numpy as np
from jaxtyping import Float

from jaxdif.inference.adjustment import adjustment_factors

Replicates = Float[np.ndarray, "*batch 1+replicates"]


def monte_carlo_p_values(replicates: Replicates) -> Float[np.ndarray, "*batch"]:
    """(1 + the replicates at least as large as the observed statistic) / (B + 1)."""
    observed = replicates[..., :1]
    rounding = 1e-9 * np.abs(observed)  # a tie must count, however it was summed
    return np.mean(replicates >= observed - rounding, axis=-1)


def monte_carlo_error(p_value: np.ndarray, replicates: int) -> np.ndarray:
    """The standard error of p-values from so many replicates."""
    return np.sqrt(p_value * (1 - p_value) / replicates)


def standardised_replicates(replicates: Replicates) -> Replicates:
    """Statistics on a common scale.

    The observed one counts in the moments, to stay exchangeable with the rest.
    """
    mean = replicates.mean(axis=-1, keepdims=True)
    sd = replicates.std(axis=-1, keepdims=True)
    return (replicates - mean) / np.where(sd > 0, sd, 1)


def westfall_young(
    replicates: Float[np.ndarray, "items 1+replicates"],
) -> Float[np.ndarray, " items"]:
    """Westfall and Young's family-wise p-values.

    Each item is held against the largest replicate of itself and all weaker items.
    """
    tested = np.flatnonzero(~np.isnan(replicates[:, 0]))
    scaled = standardised_replicates(replicates[tested])
    weakest_first = np.argsort(scaled[:, 0])
    stepwise = monte_carlo_p_values(np.maximum.accumulate(scaled[weakest_first], axis=0))

    # No item may get a smaller p-value than a stronger one.
    adjusted = np.full(len(replicates), np.nan)
    adjusted[tested[weakest_first]] = np.maximum.accumulate(stepwise[::-1])[::-1]
    return adjusted


def too_few_replicates(
    replicates: int, tests: int, adjust: str, alpha: float, keyword: str = "n_boot"
) -> list[str]:
    """A warning if a lone item with DIF could not be flagged, however strong."""
    # The smallest p-value is 1 / (B + 1), which the adjustment multiplies by its first factor.
    factor = 1 if adjust == "max" else adjustment_factors(adjust, max(tests, 1))[0]
    needed = int(factor / alpha + 1e-6)
    if replicates >= needed:
        return []
    return [
        f"{keyword}={replicates} is too small: a single item with DIF cannot reach alpha={alpha:g} "
        f"under adjust={adjust!r}. Use {keyword}={needed} at the very least, and better "
        f"{10 * needed - 1}."
    ]
