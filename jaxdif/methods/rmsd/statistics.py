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
"""For a binary item of medium difficulty, ETS's class A ends at about this gap."""
_HALVINGS = 40
_REACH = 12
"""No interval extends further than so many of the largest possible standard errors."""


class CategoryWeights(NamedTuple):
    """How the gaps in each category's chance add up.

    Attributes
    ----------
    squared
        Each column gives one curve. The squares of their gaps are summed.
    signed
        The one for the MD, as a sum of those curves.
    """

    squared: Float[np.ndarray, "items categories curves"]
    signed: Float[np.ndarray, "items curves"]

    @classmethod
    def of(cls, points: Float[np.ndarray, "items categories"], curve: Curve) -> "CategoryWeights":
        """``points`` are NaN past an item's last category. For a binary item both curves agree."""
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
    """P' - P at each node, and the MD's weights, both times the root of the node's share."""

    values: Float[np.ndarray, "groups items nodes*curves"]
    to_md: Float[np.ndarray, "groups items nodes*curves"]

    @classmethod
    def of(
        cls,
        counts: Float[np.ndarray, "groups items nodes categories"],
        chances: Float[np.ndarray, "groups items nodes categories"],
        density: Float[np.ndarray, "groups nodes"],
        yardstick: CategoryWeights,
    ) -> "CurveGaps":
        people = counts.sum(axis=-1, keepdims=True)
        root = np.sqrt(density)[:, None, :, None]
        values = root * ratio(counts - people * chances, people) @ yardstick.squared
        to_md = root * yardstick.signed[:, None]
        return cls(*(own.reshape(*own.shape[:2], -1) for own in (values, to_md)))

    @property
    def squared(self) -> ByCell:
        return (self.values**2).sum(axis=-1)

    @property
    def md(self) -> ByCell:
        return (self.values * self.to_md).sum(axis=-1)


class GapCovariance(NamedTuple):
    """What matters of the covariance C of a cell's `CurveGaps`.

    Attributes
    ----------
    bias, spread
        The traces of C and of C². Without misfit, RMSD² has the mean ``bias``, and the variance
        2 ``spread``.
    along, of_md
        The variance in the direction of the gaps themselves, and that of the MD.
    """

    bias: ByCell
    spread: ByCell
    along: ByCell
    of_md: ByCell


def cutoffs(
    points: Float[np.ndarray, "items categories"], curve: Curve, given: float | None
) -> Float[np.ndarray, " items"]:
    """The ``given`` one, or else the usual one on each item's own scale.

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
    """The RMSD less its bias."""
    return np.sqrt(np.maximum(squared - bias, 0))


def p_value(squared: ByCell, noise: GapCovariance) -> ByCell:
    """Of no misfit at all, by Satterthwaite's chi-square, which has the same mean and variance."""
    scale = ratio(noise.spread, noise.bias)
    df = np.maximum(ratio(noise.bias, scale), 1)
    return special.chdtrc(df, ratio(squared, scale))


def interval(squared: np.ndarray, noise: GapCovariance, level: float) -> Interval:
    """The true values under which the RMSD would be no surprise. It is about normal."""

    def expected_range(true: np.ndarray) -> Interval:
        mean_square = true**2 + noise.bias
        variance = ratio(2 * noise.spread + 4 * noise.along * true**2, 4 * mean_square)
        mean = np.sqrt(np.maximum(mean_square - variance, 0))
        return normal_interval(mean, np.sqrt(variance), level)

    observed = np.sqrt(squared)

    def meeting(end: int) -> np.ndarray:
        """The true value at which this end of the range reaches the observed one."""
        low, high = np.zeros_like(observed), observed + _REACH * np.sqrt(noise.bias)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = expected_range(middle)[end] < observed
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return low

    # An RMSD that is smaller than chance usually makes it does not prove the misfit to be nothing.
    least_high = normal_interval(corrected(squared, noise.bias), np.sqrt(noise.of_md), level).high
    return Interval(meeting(1), np.maximum(meeting(0), least_high))
