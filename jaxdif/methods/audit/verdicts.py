"""The three verdicts of an audit, and how many people would decide an undecided one.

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
_Z_EQUIVALENCE = special.ndtri((1 + EQUIVALENCE_LEVEL) / 2)
_UNIFORM_SHARE = 0.7
"""The share of the Type I error rate for the test of uniform DIF. Crossing curves are rarer."""
_Z_POWER = special.ndtri(0.8)
_Z_TWO_SIDED_POWER = special.ndtri(0.9)
"""The z for 80% power to show equivalence, since an interval can pass a limit on either side."""
_Z_SIGNIFICANT = 3.0
"""The rough z that stays significant after the adjustment, if one item in twenty has DIF."""
_LEAST_MARGIN = 0.25
"""The least margin to the limit, as a share of it. No sample settles an effect just at it."""
_LEAST_GROWTH = 2.0
_CROSSING_ERROR = 1.5
"""The rough ratio of a crossing's standard error to that of the effect."""

ByRow = Float[np.ndarray, " rows"]


def either_kind(p_uniform: ByRow, p_crossing: ByRow) -> ByRow:
    """Combine the independent tests of uniform and of crossing DIF, or take the first if alone.

    With their p-values p and q, and the shares w and 1 - w of the Type I error rate,
    T = min(p / w, q / (1 - w)) has P(T ≤ t) = t - w (1 - w) t².
    """
    least = np.minimum(p_uniform / _UNIFORM_SHARE, p_crossing / (1 - _UNIFORM_SHARE))
    combined = least - _UNIFORM_SHARE * (1 - _UNIFORM_SHARE) * least**2
    return np.where(np.isnan(p_crossing), p_uniform, combined)


class Evidence(NamedTuple):
    """The figures on which each comparison's verdict rests. They are NaN without a test.

    Attributes
    ----------
    crossing
        The size of the crossing DIF, on the effect's scale.
    limit
        The limit of class A.
    """

    effect: ByRow
    std_error: ByRow
    crossing: ByRow
    limit: ByRow
    p_adjusted: ByRow
    p_crossing: ByRow

    def verdicts(self, alpha: float) -> np.ndarray:
        """Return each comparison's verdict: `REVIEW`, `NEGLIGIBLE`, or else `UNDECIDED`."""
        # Noise alone makes curves cross, so that leads to a review only if the slopes differ.
        # But any wide crossing keeps an item from being negligible.
        crosses_widely = (self.crossing >= self.limit) & (self.p_crossing < alpha)
        is_large = (np.abs(self.effect) >= self.limit) | crosses_widely
        is_within = np.abs(self.effect) + _Z_EQUIVALENCE * self.std_error < self.limit
        conditions = [
            (self.p_adjusted < alpha) & is_large,
            is_within & (self.crossing < self.limit),
        ]
        return np.select(conditions, [REVIEW, NEGLIGIBLE], UNDECIDED).astype(object)

    def people_needed(self, people: ByRow) -> ByRow:
        """Return the size of the focal group that gives an 80% chance of a verdict.

        The estimate is taken to be right, and the reference group to grow in proportion.
        """
        size = np.abs(self.effect)
        # An estimate past the limit may still be a fair item's, which has to be cleared too.
        margin = np.where(size < self.limit, self.limit - size, self.limit)
        margin = np.maximum(margin, _LEAST_MARGIN * self.limit)
        to_clear = (_Z_EQUIVALENCE + _Z_TWO_SIDED_POWER) / margin
        to_flag = (_Z_SIGNIFICANT + _Z_POWER) / np.maximum(size, self.limit) * (size >= self.limit)
        to_flag = np.maximum(to_flag, _precision_for_crossing(self.crossing, self.limit))
        growth = (self.std_error * np.maximum(to_clear, to_flag)) ** 2
        return _round_up_to_two_digits(people * np.maximum(growth, _LEAST_GROWTH))


def _precision_for_crossing(crossing: ByRow, limit: ByRow) -> ByRow:
    """Return 1 / the effect's standard error at which a wide crossing would be significant."""
    clear = _CROSSING_ERROR * (_Z_SIGNIFICANT + _Z_POWER) / np.maximum(crossing, limit)
    return np.where(crossing >= limit, clear, 0)


def _round_up_to_two_digits(values: ByRow) -> ByRow:
    unit = 10 ** np.maximum(np.floor(np.log10(np.maximum(values, 1))) - 1, 0)
    return np.ceil(values / unit) * unit
