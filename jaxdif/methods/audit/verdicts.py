"""The three verdicts of an audit, and how many people would decide an open one.

Failing to find DIF is no evidence of fairness. That takes a test of its own, of the hypothesis that
the effect is at the limit of class A or past it (Schuirmann, 1987).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

REVIEW = "review"
NEGLIGIBLE = "negligible"
UNDECIDED = "undecided"
VERDICTS = (REVIEW, UNDECIDED, NEGLIGIBLE)

EQUIVALENCE_LEVEL = 0.9
"""An interval of this level lies within the limits if both one-sided tests at 5% reject."""
_WITHIN = special.ndtri((1 + EQUIVALENCE_LEVEL) / 2)
_UNIFORM_SHARE = 0.7
"""Of the error rate, for the test of a shift. Crossing curves are rarer."""
_POWER = special.ndtri(0.8)
_TWO_SIDED_POWER = special.ndtri(0.9)
"""An interval can fail to lie within the limits on either side."""
_CLEAR = 3.0
"""About the z that survives the adjustment, for one item with DIF in twenty."""
_LEAST_MARGIN = 0.25
"""As a share of the limit. No sample would settle an effect that lies just at it."""
_LEAST_GROWTH = 2.0
_CROSSING_ERROR = 1.5
"""The standard error of a crossing is about so many times that of the effect."""

ByRow = Float[np.ndarray, " rows"]


def either_kind(p_uniform: ByRow, p_crossing: ByRow) -> ByRow:
    """One p-value from the two independent tests. Without a test of crossing it is the first.

    With the shares w and 1 - w, T = min(p / w, q / (1 - w)) has P(T ≤ t) = t - w (1 - w) t².
    """
    least = np.minimum(p_uniform / _UNIFORM_SHARE, p_crossing / (1 - _UNIFORM_SHARE))
    combined = least - _UNIFORM_SHARE * (1 - _UNIFORM_SHARE) * least**2
    return np.where(np.isnan(p_crossing), p_uniform, combined)


class Evidence(NamedTuple):
    """What is known of each comparison. Without a test, its figures are NaN.

    Attributes
    ----------
    crossing
        How widely the curves cross, on the effect's scale.
    limit
        That of class A.
    """

    effect: ByRow
    std_error: ByRow
    crossing: ByRow
    limit: ByRow
    p_adjusted: ByRow
    p_crossing: ByRow

    def verdicts(self, alpha: float) -> np.ndarray:
        # Noise alone makes curves cross, so it counts only if the slopes differ.
        crosses_widely = (self.crossing >= self.limit) & (self.p_crossing < alpha)
        is_large = (np.abs(self.effect) >= self.limit) | crosses_widely
        is_within = np.abs(self.effect) + _WITHIN * self.std_error < self.limit
        conditions = [
            (self.p_adjusted < alpha) & is_large,
            is_within & (self.crossing < self.limit),
        ]
        return np.select(conditions, [REVIEW, NEGLIGIBLE], UNDECIDED).astype(object)

    def people_needed(self, people: ByRow) -> ByRow:
        """For an 80% chance of a verdict if the estimate is right, with both groups grown alike."""
        size = np.abs(self.effect)
        # An estimate past the limit may still be a fair item's, which has to be cleared too.
        margin = np.where(size < self.limit, self.limit - size, self.limit)
        margin = np.maximum(margin, _LEAST_MARGIN * self.limit)
        to_clear = (_WITHIN + _TWO_SIDED_POWER) / margin
        to_flag = (_CLEAR + _POWER) / np.maximum(size, self.limit) * (size >= self.limit)
        to_flag = np.maximum(to_flag, _crossing_cost(self.crossing, self.limit))
        growth = (self.std_error * np.maximum(to_clear, to_flag)) ** 2
        return _two_digits(people * np.maximum(growth, _LEAST_GROWTH))


def _crossing_cost(crossing: ByRow, limit: ByRow) -> ByRow:
    """One over the standard error of the effect at which a wide crossing would be clear."""
    clear = _CROSSING_ERROR * (_CLEAR + _POWER) / np.maximum(crossing, limit)
    return np.where(crossing >= limit, clear, 0)


def _two_digits(values: ByRow) -> ByRow:
    """Rounded up."""
    unit = 10 ** np.maximum(np.floor(np.log10(np.maximum(values, 1))) - 1, 0)
    return np.ceil(values / unit) * unit
