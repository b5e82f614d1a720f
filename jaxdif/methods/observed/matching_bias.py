"""The gap between groups that a fair item is expected to show, among people of equal score.

A score measures ability with error. So at any score, the people of the abler group are somewhat
abler, and do better on a fair item. If the item is part of the score, that pulls the other way.
With one trait, and errors that are about normal near the score s,

    Cov(the item's points, being in group g | s) = π_g'(s) (r'(s) Ψ(s) - w ψ(s)) / ρ.

π_g is the group's share of the people, r the item's mean points, and ' a slope in s. ψ is the
item's error variance, Ψ the score's, w the item's weight in the score, and ρ the reliability. For a
Rasch item in its own score the two terms cancel. All of these can be read from the cell counts.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.stats.tables import Points, moments, ratio

ByStratum = Float[np.ndarray, "rows booklets strata"]
ByGroup = Float[np.ndarray, "rows booklets groups strata"]
Sums = Float[np.ndarray, "rows groups trends"]
"""Sums over a group's strata, weighted by 1, by the standardised score, and by its square."""
Covariance = Float[np.ndarray, "rows groups trends trends"]
_Polynomials = Float[np.ndarray, "rows booklets terms curves"]

TRENDS = 3
_TERMS = 5
"""The terms of a smoothing polynomial. Quartics follow an item's mean and variance closely."""
_RIDGE = 1e-7 * 10.0 ** np.arange(_TERMS)
"""A ridge that gives a score with fewer values than terms the curve of the lowest degree."""
_LEAST_VARIANCE = 1e-9
"""A smaller variance is a rounding error."""
_LEAST_RELIABILITY = 0.1
_LARGEST_PART = 0.5
"""The largest share of a score's error variance that one item is taken to make up."""
_STRATA_FOR_A_STEP = 12
"""A local slope reaches one neighbour further for every so many strata, lest noise swamp it."""
_PEOPLE_FOR_A_SLOPE = 300
"""The sample size at which half of an unsmoothed imbalance is noise, so it is shrunk to half."""


@dataclasses.dataclass(frozen=True)
class Strata:
    """The moments of every row's points in the strata of equal score.

    Attributes
    ----------
    people, excess
        Each group's size, and its points above what the stratum's mean would give it.
    mean, squares, df
        The mean points of all groups together, the sum of squares around it, and its df.
    score, unit
        The standardised score, and the SD that it was divided by.
    emphasis
        The weight that a test gives each stratum, as a multiple of Mantel and Haenszel's.
    """

    people: ByGroup
    excess: ByGroup
    mean: ByStratum
    squares: ByStratum
    df: ByStratum
    score: ByStratum
    unit: Float[np.ndarray, "rows booklets 1"]
    emphasis: Float[np.ndarray, "#rows #booklets #groups #strata"] | float = 1.0

    @classmethod
    def of(
        cls,
        counts: Float[np.ndarray, "rows booklets groups strata categories"],
        squared_weights: Float[np.ndarray, "rows booklets groups strata categories"] | None,
        points: Points,
        score: Float[np.ndarray, "#rows #booklets strata"],
    ) -> "Strata":
        powers = np.nan_to_num(points)[:, None, None, :, None] ** np.arange(3)
        people, earned, squared = np.moveaxis(counts @ powers, -1, 0)
        size = people.sum(axis=2)
        mean = ratio(earned.sum(axis=2), size)
        squares = np.maximum(squared.sum(axis=2) - size * mean**2, 0)
        spent = 1 if squared_weights is None else ratio(squared_weights.sum(axis=(2, 4)), size)
        center, unit = moments(score, size)
        return cls(
            people=people,
            excess=earned - people * mean[:, :, None],
            mean=mean,
            squares=squares,
            df=np.maximum(size - spent, 0),
            score=(score - center) / unit,
            unit=unit,
        )

    @functools.cached_property
    def size(self) -> ByStratum:
        return self.people.sum(axis=2)

    @functools.cached_property
    def share(self) -> ByGroup:
        return ratio(self.people, self.size[:, :, None])

    @functools.cached_property
    def overlap(self) -> ByGroup:
        """The excess n π (1 - π) that a group gets from a lead of one point over the others."""
        return self.people * (1 - self.share)

    @functools.cached_property
    def variance(self) -> ByStratum:
        return ratio(self.squares, self.df)

    @functools.cached_property
    def excess_variance(self) -> ByGroup:
        return self.overlap * self.variance[:, :, None]

    @functools.cached_property
    def powers(self) -> Float[np.ndarray, "rows booklets strata terms"]:
        vandermonde = np.vander(self.score.ravel(), _TERMS, increasing=True)
        return vandermonde.reshape(*self.score.shape, _TERMS)

    def sums(self, values: ByGroup) -> Sums:
        """Sum over the strata that can show a gap: those with varying answers and other groups."""
        informative = values * self.emphasis * (self.excess_variance > _LEAST_VARIANCE)
        return (informative @ self.powers[..., :TRENDS]).sum(axis=1)

    @functools.cached_property
    def covariance(self) -> Covariance:
        """The covariance of the `sums` of the excess."""
        by_power = ((self.excess_variance * self.emphasis**2) @ self.powers).sum(axis=1)
        return by_power[..., np.add.outer(np.arange(TRENDS), np.arange(TRENDS))]

    def weighted(self, weight: ByStratum) -> "Strata":
        """Return the strata for a two-group test that averages the gaps with these weights."""
        return dataclasses.replace(self, emphasis=ratio(weight[:, :, None], self.overlap))

    def excess_of_lead(self, lead: ByStratum) -> Sums:
        """Return what the sums gain if the second of two groups leads by ``lead`` points."""
        return self.sums(self.overlap * np.stack([-lead, lead], axis=2))

    def slopes(self, totals: Float[np.ndarray, "rows booklets curves strata"]) -> ByGroup:
        """Return the slopes in the score of smoothed means, given their totals in each stratum."""
        coefficients = _solved(self._normal_matrix(self.size), totals @ self.powers)
        derivative = coefficients[:, :, 1:] * np.arange(1, _TERMS)[:, None]
        return (self.powers[..., :-1] @ derivative / self.unit[..., None]).swapaxes(2, 3)

    @functools.cached_property
    def item_slope(self) -> ByStratum:
        return self.slopes((self.size * self.mean)[:, :, None])[:, :, 0]

    @property
    def local_slope(self) -> ByStratum:
        """The slope of the mean points between a stratum's neighbours, unsmoothed."""
        place = np.arange(self.size.shape[-1])
        occupied = int(self.size.any(axis=(0, 1)).sum())
        reach = max(occupied // _STRATA_FOR_A_STEP, 1)
        neighbours = np.maximum(place - reach, 0), np.minimum(place + reach, occupied - 1)

        def across(values: ByStratum) -> ByStratum:
            """Return the upper less the lower neighbour. The stratum replaces an empty one."""
            below, above = (
                np.where(self.size[..., neighbour] > 0, values[..., neighbour], values)
                for neighbour in neighbours
            )
            return above - below

        return ratio(across(self.mean), across(self.score * self.unit))

    def smooth_variances(self, among: Bool[np.ndarray, " rows"]) -> tuple[ByStratum, ByStratum]:
        """Return each row's smoothed variance, and that of the average answer ``among`` rows."""
        matrix = self._normal_matrix(self.df)
        totals = self.squares[:, :, None] @ self.powers
        by_row = _solved(matrix, totals)
        average = _solved(matrix[among].sum(axis=0), totals[among].sum(axis=0))
        return (self.powers @ by_row)[..., 0], (self.powers @ average)[..., 0]

    def _normal_matrix(self, weights: ByStratum) -> Float[np.ndarray, "rows booklets terms terms"]:
        return (self.powers * weights[..., None]).swapaxes(2, 3) @ self.powers


def _solved(matrix: np.ndarray, totals: np.ndarray) -> _Polynomials:
    """Return least squares polynomials, from their normal equations."""
    size, scale = matrix.shape[-1], 1 + matrix[..., :1, :1]
    return np.linalg.solve(matrix + scale * np.diag(_RIDGE[:size]), totals.swapaxes(-1, -2))


class Regressed(NamedTuple):
    """Each group's expected excess on a fair item, and the reliability of the score."""

    excess: Sums
    reliability: float


def regression_to_the_mean(
    strata: Strata,
    scored: Bool[np.ndarray, " rows"],
    studied_item_sign: np.ndarray,
    answered: Float[np.ndarray, " booklets"],
) -> Regressed:
    """Apply the module's formula to the items of one test, matched on their sum score.

    Parameters
    ----------
    scored, studied_item_sign
        A row's score is the sum on the ``scored`` items, plus this sign times its own points.
    answered
        How many of the scored items a person answered on average.
    """
    length = scored.sum()
    studied_item_sign = studied_item_sign[:, None, None]
    stretch = ratio(np.full_like(answered, length), answered)[:, None]
    weight = stretch * (scored[:, None, None] + studied_item_sign)
    item_variance, average_variance = strata.smooth_variances(scored)

    def mean_of(values: ByStratum) -> Float[np.ndarray, "rows booklets 1"]:
        total = (strata.size * values).sum(axis=-1, keepdims=True)
        return ratio(total, strata.size.sum(axis=-1, keepdims=True))

    # Knowing the score takes away the item's own part of the error: Var = ψ (1 - w² ψ / Ψ).
    score_variance = stretch * (
        length * average_variance + studied_item_sign * stretch * item_variance
    )
    part = ratio(weight**2 * mean_of(item_variance), mean_of(score_variance))
    item_error = item_variance / (1 - np.clip(part, 0, _LARGEST_PART))
    usual_part = np.minimum(ratio(np.ones_like(answered), answered), _LARGEST_PART)[:, None]
    score_error = score_variance / (1 - usual_part)
    if studied_item_sign[
        scored
    ].any():  # around a rest score, items vary by about as much more than ψ
        score_error = score_variance / (1 + usual_part)
    reliability = np.clip(1 - mean_of(score_error) / strata.unit**2, _LEAST_RELIABILITY, 1)

    imbalance = (strata.item_slope * score_error - weight * item_error) / reliability
    excess = strata.slopes(strata.people) * (strata.size * imbalance)[:, :, None]
    overall = np.average(reliability[..., 0], weights=strata.size.sum(axis=-1))
    return Regressed(strata.sums(excess), float(overall))


def regression_on_the_trait(strata: Strata, weight: ByStratum) -> Regressed:
    """Apply the module's formula where the score is an estimate of a standard normal trait.

    Near any value, that is a sum of the items' points with these weights, divided by its own slope.
    The two terms cancel if the model is right, since its weights are then r' / ψ.
    """
    answered = ratio(strata.size, strata.size.max(axis=0))
    # Polynomials cannot follow an item along its floor, where the trait's scale is stretched.
    variance = strata.variance
    slope = strata.local_slope

    # Knowing the estimate takes away the item's own part of the error, as it does for a sum.
    part = ratio(weight**2 * variance, (answered * weight**2 * variance).sum(axis=0))
    item_error = variance / (1 - np.minimum(part, _LARGEST_PART))
    sum_error = (answered * weight**2 * item_error).sum(axis=0)
    # The prior flattens the estimate, so the sum's slope in it is at least the prior's precision.
    sum_slope = np.maximum((answered * weight * slope).sum(axis=0), 1)

    reliability = np.clip(strata.unit**2, _LEAST_RELIABILITY, 1)
    imbalance = (slope * sum_error / sum_slope - weight * item_error) / sum_slope
    people = strata.size.sum(axis=(1, 2), keepdims=True)
    imbalance *= people / (people + _PEOPLE_FOR_A_SLOPE)
    excess = strata.slopes(strata.people) * (strata.size * imbalance / reliability)[:, :, None]
    overall = np.average(reliability[..., 0], weights=strata.size.sum(axis=-1))
    return Regressed(strata.sums(excess), float(overall))


class Misfit(NamedTuple):
    """The amounts that a regression's misfit adds to each group's sums, and to their covariance."""

    excess: Sums
    covariance: Covariance


def curve_misfit(strata: Strata, fitted: ByStratum, terms: int) -> Misfit:
    """Return the part of a regression's test that compares people of different scores.

    Where the common curve runs above the strata's means, the group that has most people there
    seems to do badly. The curve's own freedom counts as that of a polynomial of so many ``terms``.
    """
    curve = strata.powers[..., :terms]
    weighted_curve = curve * (strata.size * strata.variance)[..., None]
    residual = strata.size * (strata.mean - fitted)

    # A group's terms in the model are 1, x and x² for its people. These are their means by stratum,
    # less what the common curve can follow.
    between = strata.share[..., None] * strata.powers[:, :, None, :, :TRENDS]
    totals = between.swapaxes(3, 4) @ weighted_curve[:, :, None]
    matrix = weighted_curve.swapaxes(2, 3) @ curve
    between -= curve[:, :, None] @ _solved(matrix[:, :, None], totals)

    weighted = between * (strata.size * strata.variance)[:, :, None, :, None]
    return Misfit(
        excess=(residual[:, :, None, None] @ between)[..., 0, :].sum(axis=1),
        covariance=(weighted.swapaxes(3, 4) @ between).sum(axis=1),
    )
