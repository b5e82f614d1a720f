"""Closed-form statistics on tables of groups by strata by categories.

The first group is the reference. A stratum holds the people of one matching value.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Table = Float[np.ndarray, "rows groups strata categories"]
Points = Float[np.ndarray, "rows categories"]
ByFocal = Float[np.ndarray, "rows focal"]
StratumWeights = Float[np.ndarray, "rows focal strata"]


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Return the quotient, or 0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


def point_ranges(points: Points) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """Return the fewest and the most points on each item, which are 0 if it has no categories."""
    # Unlike nanmin and nanmax, these do not warn of a row that is all NaN.
    fewest = np.fmin.reduce(points, axis=1)
    most = np.fmax.reduce(points, axis=1)
    has_none = np.isnan(fewest)
    return np.where(has_none, 0, fewest), np.where(has_none, 0, most)


def moments(values: np.ndarray, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean and SD (with n - 1) over the last axis, which is kept.

    An SD of zero is given as 1, so that it can always divide.
    """
    size = people.sum(axis=-1, keepdims=True)
    mean = (people * values).sum(axis=-1, keepdims=True) / np.maximum(size, 1e-300)
    squares = (people * (values - mean) ** 2).sum(axis=-1, keepdims=True)
    sd = np.sqrt(squares / np.maximum(size - 1, 1))
    return mean, np.where(sd > 1e-12 * np.abs(mean), sd, 1.0)


class ExcessPoints(NamedTuple):
    """Each group's points above what its strata lead one to expect.

    ``design_effect`` is the factor by which weights inflate their ``covariance``.
    """

    excess: Float[np.ndarray, "rows groups"]
    covariance: Float[np.ndarray, "rows groups groups"]
    design_effect: Float[np.ndarray, " rows"]


def excess_points(counts: Table, points: Points, squares: Table | None) -> ExcessPoints:
    """Return the Cochran-Mantel-Haenszel sums, with hypergeometric moments (Mantel, 1963).

    ``squares`` holds the sums of the squared weights, if there are weights.
    """
    people = np.einsum("igsk->igs", counts)
    earned = np.einsum("igsk,ik->igs", counts, points)
    stratum_size = people.sum(axis=1)
    stratum_mean = ratio(earned.sum(axis=1), stratum_size)
    share = ratio(people, stratum_size[:, None])
    excess = (earned - people * stratum_mean[:, None]).sum(axis=2)

    # A stratum adds n / (n - 1) times its sum of squares times (diag(share) - share share').
    # With weights, n is Kish's effective size.
    size = stratum_size
    if squares is not None:
        size = ratio(stratum_size**2, np.einsum("igsk->is", squares))
    deviations = (points[:, None] - stratum_mean[..., None]) ** 2
    correction = ratio(size, np.where(size > 1 + 1e-9, size - 1, 0))
    spread = np.einsum("igsk,isk->is", counts, deviations) * correction
    weighted = share * spread[:, None]
    diagonal = np.eye(people.shape[1]) * weighted.sum(axis=2)[:, None]
    covariance = diagonal - weighted @ share.swapaxes(1, 2)
    if squares is None:
        return ExcessPoints(excess, covariance, np.ones(len(counts)))

    # Each person adds w (their group - the stratum's shares)(their points - its mean) to the
    # excess. The design effect sums the square of that with w², over the same with w.
    leverage = 1 - 2 * share + (share**2).sum(axis=1, keepdims=True)
    under_design = np.einsum("igsk,igs,isk->i", squares, leverage, deviations)
    under_model = np.einsum("igsk,igs,isk->i", counts, leverage, deviations)
    return ExcessPoints(excess, covariance, ratio(under_design, under_model))


def log_odds_ratios(counts: Table) -> tuple[ByFocal, ByFocal]:
    """Return the log common odds ratio of the reference to each focal group, and its variance.

    With more than two categories it is Liu and Agresti's cumulative odds ratio, whose variance is
    given as NaN.
    """
    # Each cut between two categories gives a 2 x 2 table in every stratum.
    cumulative = counts.cumsum(axis=-1)
    people = cumulative[..., -1:]
    below = cumulative[..., :-1]
    above = people - below
    a, b = above[:, :1], below[:, :1]
    c, d = above[:, 1:], below[:, 1:]
    size = people[:, :1] + people[:, 1:]

    for_reference = ratio(a * d, size)
    for_focal = ratio(b * c, size)
    top = for_reference.sum(axis=(2, 3))
    bottom = for_focal.sum(axis=(2, 3))
    with np.errstate(divide="ignore", invalid="ignore"):  # an infinite ratio gets a status
        log_odds = np.log(top / bottom)
        if counts.shape[-1] > 2:
            return log_odds, np.full_like(log_odds, np.nan)
        # Phillips and Holland's form, which equals that of Robins, Breslow and Greenland.
        odds = (top / bottom)[..., None, None]
        terms = ratio((for_reference + odds * for_focal) * (a + d + odds * (b + c)), size)
        return log_odds, terms.sum(axis=(2, 3)) / (2 * top**2)


def standardised_means(
    counts: Table, points: Points, weights: StratumWeights
) -> tuple[ByFocal, ByFocal]:
    """Return the reference's and each focal group's mean points, under weights on the strata.

    Only the strata that both groups have count. Without any, the means are NaN.
    """
    people = counts.sum(axis=-1)
    means = ratio(np.einsum("igsk,ik->igs", counts, points), people)
    shares = _shares_of_common_strata(people, weights)
    return (shares * means[:, :1]).sum(axis=-1), (shares * means[:, 1:]).sum(axis=-1)


def _shares_of_common_strata(
    people: Float[np.ndarray, "rows groups strata"], weights: StratumWeights
) -> StratumWeights:
    common = (people[:, :1] > 0) & (people[:, 1:] > 0)
    weights = weights * common
    total = np.where(weights.any(axis=-1), weights.sum(axis=-1), np.nan)
    return weights / total[..., None]


def mean_gaps(counts: Table, points: Points, weights: StratumWeights) -> tuple[ByFocal, ByFocal]:
    """Return each focal group's `standardised_means` less the reference's, and its variance.

    The variance is the sum over strata of share² (1 / n_reference + 1 / n_focal) s², with s² the
    variance of the two groups' points together (Zwick and Thayer, 1996). Unlike each group's own
    variance, that is known even where a group has one person.
    """
    reference, focal = standardised_means(counts, points, weights)
    people = counts.sum(axis=-1)
    both = counts[:, :1] + counts[:, 1:]
    size = both.sum(axis=-1)
    mean = ratio(np.einsum("ifsk,ik->ifs", both, points), size)
    squares = (both * (points[:, None, None] - mean[..., None]) ** 2).sum(axis=-1)
    spread = squares / np.maximum(size - 1, 1)
    shares = _shares_of_common_strata(people, weights)
    by_stratum = shares**2 * spread * ratio(size, people[:, :1] * people[:, 1:])
    return focal - reference, by_stratum.sum(axis=-1)


def breslow_day(
    counts: Table, log_odds: Float[np.ndarray, " rows"], x: Float[np.ndarray, "rows strata"] | None
) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Return the statistic and df of the test that the odds ratio is the same in all strata.

    Given the strata's values ``x``, it is the test for a linear trend in them.
    """
    reference, focal = counts.sum(axis=-1).swapaxes(0, 1)
    wrong, right = np.moveaxis(counts.sum(axis=1), -1, 0)
    finite = np.isfinite(log_odds)
    used = (reference > 0) & (focal > 0) & (wrong > 0) & (right > 0) & finite[:, None]
    odds = np.exp(np.where(finite, log_odds, 0))[:, None]

    # The reference's expected number right solves e (focal - right + e) = odds (reference - e)
    # (right - e). This form of the root is stable where the odds ratio is 1.
    linear = focal - right + odds * (reference + right)
    constant = odds * reference * right
    discriminant = np.maximum(linear**2 + 4 * (1 - odds) * constant, 0)
    expected = ratio(2 * constant, linear + np.sqrt(discriminant))

    corners = [expected, reference - expected, right - expected, focal - right + expected]
    variance = used / (1 / np.where(used, corners, 1)).sum(axis=0)
    excess = used * (counts[:, 0, :, 1] - expected)
    strata = used.sum(axis=1)
    if x is None:
        return ratio(excess**2, variance).sum(axis=1), np.maximum(strata - 1, 0)

    centring = ratio((x * variance).sum(axis=1) ** 2, variance.sum(axis=1))
    spread = (x**2 * variance).sum(axis=1) - centring
    return ratio((x * excess).sum(axis=1) ** 2, spread), (strata > 1).astype(int)


def major_axis(points: Float[np.ndarray, "items 2"]) -> tuple[float, float]:
    """Return the intercept and slope of the line of least squared perpendicular distances."""
    (variance_x, covariance), (_, variance_y) = np.cov(points.T)
    excess = variance_y - variance_x
    slope = (excess + np.hypot(excess, 2 * covariance)) / (2 * covariance)
    return points[:, 1].mean() - slope * points[:, 0].mean(), slope
