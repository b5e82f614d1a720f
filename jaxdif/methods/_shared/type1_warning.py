"""The warning that a method will flag too many fair items."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxdif.core.least_deviations import least_deviation
from jaxdif.errors import DetailedWarning
from jaxdif.stats.significance import chi_square_p_value
from jaxdif.stats.tables import ratio

USUAL_LEVEL = 0.05
"""A bias is judged by what it does at this level, so that the verdict is the same at any other."""
_CLEAR_GAP = 0.01
"""A difference between the groups' abilities with a larger p-value gives next to no bias."""
_TOLERATED = 0.055
"""The rise in the rate at that level: so it may about double."""
_ROUGHNESS = 0.125
_SHORTEST = 5
"""An estimate from few effects is rough, so the tolerance falls by this over their number."""
_OUTLYING = 2.5
"""In standard errors. Only one fair item in 80 lies further out."""
_TRIMMINGS = 3
_SHRINKAGE = 2.0
"""A common shift loses so many of its variances, so that chance alone seldom leaves any."""
_FEWEST_ITEMS = 4
"""Fewer items have no majority that could be taken for fair."""
_CERTAIN = 1e4
"""Any test rejects at this noncentrality. SciPy's series fails at far larger ones."""

_OPENING = "Too many fair items are likely to be flagged"
_REMEDY = "Use irt_score (jaxdif irt-score), which allows for this."
_MINOR_CAUSE = 1 / 3
"""A cause is named unless its weight is below this share of the largest."""
_ROUNDING = 0.05
"""A rate is an estimate. From 20% on, it is given to the nearest so much."""


def groups_differ(sizes: np.ndarray, moments: Float[np.ndarray, "groups 2"]) -> bool:
    """Whether clearly so, in two moments whose variance is one over a group's size."""
    deviations = moments - sizes @ moments / sizes.sum()
    statistic = (sizes @ deviations**2).sum()
    return bool(chi_square_p_value(statistic, 2 * (len(sizes) - 1)) < _CLEAR_GAP)


def critical_value(df: np.ndarray, alpha: float) -> np.ndarray:
    return scipy.special.chdtri(df, alpha)


def rejection_rate(
    critical: np.ndarray,
    df: np.ndarray,
    noncentrality: np.ndarray,
    variance: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The chance that a sum of ``df`` squared normal variables exceeds the critical value.

    Each has this ``variance``, and the squares of their means add up to the ``noncentrality``.
    """
    scaled = np.minimum(noncentrality / variance, _CERTAIN)
    return 1 - scipy.special.chndtr(critical / variance, df, scaled)


def is_too_high(rate: float, nominal: float, effects: int) -> bool:
    """Whether a rate at the `USUAL_LEVEL` is above 10% for 20 effects, or above 8% for five."""
    return rate - nominal > _TOLERATED - _ROUGHNESS / max(effects, _SHORTEST)


class CommonShift(NamedTuple):
    """How far most items lie to one side, and which items stand apart from those."""

    size: Float[np.ndarray, "groups 1"]
    outlying: Bool[np.ndarray, "groups items"]


def common_shift(
    z: Float[np.ndarray, "groups items"], slope: Float[np.ndarray, "groups items"]
) -> CommonShift:
    """The c with which most items have z = c slope + a standard normal error.

    If most items are fair, c is a gap in ability that the test took for DIF. The median finds the
    majority, and the mean of the items near it is not pulled by the others. Items with a slope of
    zero do not count.
    """
    size = least_deviation(z, slope)[:, None]
    for _ in range(_TRIMMINGS):
        is_near = np.abs(z - size * slope) < _OUTLYING
        precision = (is_near * slope**2).sum(axis=1, keepdims=True)
        mean = ratio((is_near * slope * z).sum(axis=1, keepdims=True), precision)
        size = np.where(precision > 0, mean, size)

    has_majority = np.count_nonzero(slope, axis=1, keepdims=True) >= _FEWEST_ITEMS
    signal = size**2 * precision
    kept = np.sqrt(ratio(np.maximum(signal - _SHRINKAGE, 0), signal))
    return CommonShift(size * kept * has_majority, ~is_near)


class Cause(NamedTuple):
    """A reason for the bias.

    Attributes
    ----------
    words, remedy
        A sentence on it, and one on what the method itself offers against it, if anything.
    weight
        The noncentrality that it alone would give a fair item's test.
    """

    words: str
    weight: float
    remedy: str = ""


class FalseAlarms(NamedTuple):
    """The share of fair items that is expected to be flagged, and what it would be without bias."""

    rate: float
    nominal: float
    causes: list[Cause]

    def warning(self, *, adjusted: bool, remedy: str = "") -> str:
        """``remedy`` is what the method itself offers against any cause."""
        rate = self.rate if self.rate < 4 * _ROUNDING else round(self.rate / _ROUNDING) * _ROUNDING
        figures = f"about {_percent(rate)} of them instead of {_percent(self.nominal)}"
        if adjusted:
            figures += ", before an adjustment that does not remove the bias"
        largest = max(cause.weight for cause in self.causes)
        causes = [cause for cause in self.causes if cause.weight >= _MINOR_CAUSE * largest]
        sentences = [f"{_OPENING}: {figures}.", *(cause.words for cause in causes), _REMEDY]
        sentences += [*(cause.remedy for cause in causes), remedy]
        return DetailedWarning.of(
            " ".join(filter(None, sentences)),
            general=f"{_OPENING}; each result's notes give the rate and the cause. {_REMEDY}",
        )


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"
