"""The RMSD and the MD of a cell, which is an item in a group, with their bias and their errors.

The *observed* curve P' is the share of each answer at each node of the trait, if people are spread
over the nodes by their posteriors. With the common curve P and the group's density f (Oliveri and
von Davier, 2011),

    RMSD² = ∫ (P' - P)² f        MD = ∫ (P' - P) f.

Chance adds to RMSD² the variance of P', which is far from nothing in a small group (Robitzsch,
2022).
"""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

from jaxdif.stats.estimates import Interval, normal_interval
from jaxdif.stats.tables import ratio

Curve = Literal["probability", "score"]
ByCell = Float[np.ndarray, "groups items"]

USUAL_CUTOFF = 0.08
"""The default cut-off: about where ETS's class A ends, for a binary item of medium difficulty."""
_HALVINGS = 40
_REACH = 12
"""The furthest that an interval extends, in multiples of the largest possible standard error."""


class CategoryWeights(NamedTuple):
    """The weights by which the gaps in the categories' probabilities add up.

    Each column of ``squared`` gives one curve, and the RMSD sums the squares of their gaps.
    ``signed`` combines those curves into the one for the MD.
    """

    squared: Float[np.ndarray, "items categories curves"]
    signed: Float[np.ndarray, "items curves"]

    @classmethod
    def of(cls, points: Float[np.ndarray, "items categories"], curve: Curve) -> "CategoryWeights":
        """Return the weights for NaN-padded ``points``. For a binary item both curves agree."""
        items, most = points.shape
        if curve == "score":
            return cls(np.nan_to_num(points)[..., None], np.ones((items, 1)))

        # The gaps sum to zero, so K - 1 orthonormal contrasts hold the mean of their K squares.
        squared = np.zeros((items, most, most - 1))
        categories = np.count_nonzero(~np.isnan(points), axis=1)
        for count in np.unique(categories):
            squared[categories == count, :count, : count - 1] = linalg.helmert(count).T / count**0.5
        lowest, highest = np.nanmin(points, axis=1), np.nanmax(points, axis=1)
        share_of_range = np.nan_to_num(points) / (highest - lowest)[:, None]
        return cls(squared, categories[:, None] * np.einsum("jk,jkm->jm", share_of_range, squared))


class CurveGaps(NamedTuple):
    """The gaps P' - P and the MD's weights, both times the root of each quadrature weight."""

    values: Float[np.ndarray, "groups items nodes*curves"]
    to_md: Float[np.ndarray, "groups items nodes*curves"]

    @classmethod
    def of(
        cls,
        counts: Float[np.ndarray, "groups items nodes categories"],
        chances: Float[np.ndarray, "groups items nodes categories"],
        density: Float[np.ndarray, "groups nodes"],
        weights: CategoryWeights,
    ) -> "CurveGaps":
        people = counts.sum(axis=-1, keepdims=True)
        root = np.sqrt(density)[:, None, :, None]
        values = root * ratio(counts - people * chances, people) @ weights.squared
        to_md = root * weights.signed[:, None]
        return cls(*(array.reshape(*array.shape[:2], -1) for array in (values, to_md)))

    @property
    def squared(self) -> ByCell:
        return (self.values**2).sum(axis=-1)

    @property
    def md(self) -> ByCell:
        return (self.values * self.to_md).sum(axis=-1)


class GapCovariance(NamedTuple):
    """Four summaries of the covariance C of a cell's `CurveGaps`.

    ``bias`` is tr C and ``spread`` is tr C²: without misfit, RMSD² has the mean ``bias`` and the
    variance 2 ``spread``. ``along`` is the variance in the direction of the gaps themselves.
    """

    bias: ByCell
    spread: ByCell
    along: ByCell
    md_variance: ByCell


def cutoffs(
    points: Float[np.ndarray, "items categories"], curve: Curve, given: float | None
) -> Float[np.ndarray, " items"]:
    """Return each item's cut-off: the ``given`` one, or else the usual one on the item's scale.

    A shift on the trait moves each of K categories' chances by about 2 / K of what it moves a
    binary item's. It moves the expected score in proportion to the SD of the points, which for a
    binary item is a half.
    """
    if given is not None:
        return np.full(len(points), given)
    if curve == "score":
        return USUAL_CUTOFF * 2 * np.nanstd(points, axis=1)
    return USUAL_CUTOFF * 2 / np.count_nonzero(~np.isnan(points), axis=1)


def corrected(squared: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Return the RMSD less its bias."""
    return np.sqrt(np.maximum(squared - bias, 0))


def p_value(squared: ByCell, noise: GapCovariance) -> ByCell:
    """Test for any misfit by Satterthwaite's chi-square, which has the same mean and variance."""
    scale = ratio(noise.spread, noise.bias)
    df = np.maximum(ratio(noise.bias, scale), 1)
    return special.chdtrc(df, ratio(squared, scale))


def interval(squared: np.ndarray, noise: GapCovariance, level: float) -> Interval:
    """Return the true RMSDs that a test would accept, taking the observed one to be normal."""

    def expected_range(true: np.ndarray) -> Interval:
        mean_square = true**2 + noise.bias
        variance = ratio(2 * noise.spread + 4 * noise.along * true**2, 4 * mean_square)
        mean = np.sqrt(np.maximum(mean_square - variance, 0))
        return normal_interval(mean, np.sqrt(variance), level)

    observed = np.sqrt(squared)

    def meeting(end: int) -> np.ndarray:
        """Return the true value at which this end of the range reaches the observed RMSD."""
        low, high = np.zeros_like(observed), observed + _REACH * np.sqrt(noise.bias)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = expected_range(middle)[end] < observed
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return low

    # An RMSD that is smaller than chance usually makes it does not prove the misfit to be nothing.
    least_high = normal_interval(
        corrected(squared, noise.bias), np.sqrt(noise.md_variance), level
    ).high
    return Interval(meeting(1), np.maximum(meeting(0), least_high))
