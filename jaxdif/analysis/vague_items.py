"""Which difficulties are too vague to link scales by.

A difficulty is b = -d / a. With a slope near zero, or with next to no wrong answers, it can lie
anywhere, and one such value would outweigh all the others in a mean or an SD.
"""

import numpy as np
from jaxtyping import Bool, Float

_MOST_ERROR_RATIO = 8.0
"""To the median error. The weak items of sound admission tests and questionnaires reach 7."""
_LEAST_SLOPE_Z = 1.5
"""A slope within so many errors of zero could as well have the other sign."""

CAUSE = "a slope near zero, or nearly everyone giving one answer, leaves the difficulty too vague"


def imprecise_difficulties(
    slope: Float[np.ndarray, " items"],
    slope_error: Float[np.ndarray, " items"],
    difficulty_error: Float[np.ndarray, "items steps"],
) -> Bool[np.ndarray, "items steps"]:
    """For one calibration. NaN marks what it lacks, and an error of zero what is exact."""
    size = np.abs(slope)
    typical_slope = _median_above_zero(size)
    # A difficulty's error goes with 1 / slope, which tells of a flat item even without errors.
    is_flat = size * _MOST_ERROR_RATIO < typical_slope
    could_be_flat = (size < _LEAST_SLOPE_Z * slope_error) & (size < typical_slope)
    is_noisy = difficulty_error > _MOST_ERROR_RATIO * _median_above_zero(difficulty_error)
    return (is_flat | could_be_flat)[:, None] | is_noisy


def _median_above_zero(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else np.nan
