"""Estimate a biased test's Type I error rate, and warn if it will flag too many fair items."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxdif.core.least_deviations import least_deviation
from jaxdif.errors import DetailedWarning
from jaxdif.stats.significance import chi_square_p_value
from jaxdif.stats.tables import ratio

USUAL_LEVEL = 0.05
"""The level at which a bias is judged, so that the warning does not depend on ``alpha``."""
_GAP_P_VALUE = 0.01
"""Groups whose abilities differ with a larger p-value than this give next to no bias."""
_TOLERATED_RISE = 0.055
"""The tolerated rise in the Type I error rate at that level, which may thus about double."""
_ROUGHNESS = 0.125
_FEWEST_EFFECTS = 5
"""A rate from few effects is rough, so the tolerance falls by `_ROUGHNESS` over their number."""
_OUTLYING_Z = 2.5
"""The distance of an outlying item, in standard errors. One fair item in 80 lies further out."""
_TRIMMINGS = 3
_SHRINKAGE = 2.0
"""A squared common shift is cut by this many variances, so that chance seldom leaves any."""
_FEWEST_ITEMS = 4
"""Fewer items have no majority that could be taken for fair."""
_LARGEST_NONCENTRALITY = 1e4
"""Any test rejects at this noncentrality. SciPy's series fails at far larger ones."""

_OPENING = "Too many fair items are likely to be flagged"
_REMEDY = "Use irt_score (jaxdif irt-score), which allows for this."
_MINOR_CAUSE = 1 / 3
"""A cause is named unless its weight is below this share of the largest."""
_ROUNDING = 0.05
"""The step to which a rate of 20% or more is rounded, since it is only an estimate."""


def groups_differ(sizes: np.ndarray, moments: Float[np.ndarray, "groups 2"]) -> bool:
    """Return whether groups clearly differ in two moments, each of variance 1 / group size."""
    deviations = moments - sizes @ moments / sizes.sum()
    statistic = (sizes @ deviations**2).sum()
    return bool(chi_square_p_value(statistic, 2 * (len(sizes) - 1)) < _GAP_P_VALUE)


def critical_value(df: np.ndarray, alpha: float) -> np.ndarray:
    """Return the critical value of a chi-square test at level ``alpha``."""
    return scipy.special.chdtri(df, alpha)


def rejection_rate(
    critical: np.ndarray,
    df: np.ndarray,
    noncentrality: np.ndarray,
    variance: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Return the chance that a sum of ``df`` squared normal variables exceeds ``critical``.

    Each has this ``variance``, and the squares of their means add up to the ``noncentrality``.
    """
    scaled = np.minimum(noncentrality / variance, _LARGEST_NONCENTRALITY)
    return 1 - scipy.special.chndtr(critical / variance, df, scaled)


def is_too_high(rate: float, nominal: float, effects: int) -> bool:
    """Return whether a rate at `USUAL_LEVEL` is too high: over 10% for 20 effects, 8% for five."""
    return rate - nominal > _TOLERATED_RISE - _ROUGHNESS / max(effects, _FEWEST_EFFECTS)


class CommonShift(NamedTuple):
    """The bias that most items share, and the items that stand apart from it."""

    size: Float[np.ndarray, "groups 1"]
    outlying: Bool[np.ndarray, "groups items"]


def common_shift(
    z: Float[np.ndarray, "groups items"], slope: Float[np.ndarray, "groups items"]
) -> CommonShift:
    """Estimate the c with which most items have z = c slope + a standard normal error.

    If most items are fair, c is a gap in ability that the test took for DIF. The median finds the
    majority, and the mean of the items near it is not pulled by the others. Items with a slope of
    zero do not count.
    """
    size = least_deviation(z, slope)[:, None]
    for _ in range(_TRIMMINGS):
        is_near = np.abs(z - size * slope) < _OUTLYING_Z
        precision = (is_near * slope**2).sum(axis=1, keepdims=True)
        mean = ratio((is_near * slope * z).sum(axis=1, keepdims=True), precision)
        size = np.where(precision > 0, mean, size)

    has_majority = np.count_nonzero(slope, axis=1, keepdims=True) >= _FEWEST_ITEMS
    signal = size**2 * precision
    kept = np.sqrt(ratio(np.maximum(signal - _SHRINKAGE, 0), signal))
    return CommonShift(size * kept * has_majority, ~is_near)


class Cause(NamedTuple):
    """A cause of the bias, with a sentence on it and one on any remedy within the method.

    ``weight`` is the noncentrality that this cause alone would give a fair item's test.
    """

    words: str
    weight: float
    remedy: str = ""


class Type1Error(NamedTuple):
    """The expected Type I error rate, the nominal rate, and the causes of their difference."""

    rate: float
    nominal: float
    causes: list[Cause]

    def warning(self, *, adjusted: bool, remedy: str = "") -> str:
        """Return the warning. ``remedy`` is what the method itself offers against any cause."""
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
