"""Closed-form statistics on tables of groups by strata by categories."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Table = Float[np.ndarray, "rows groups strata categories"]


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """A quotient, which is 0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


class MeanScore(NamedTuple):
    """Each group's points above what its strata lead one to expect, their covariance, and its design effect."""

    excess: Float[np.ndarray, "rows groups"]
    covariance: Float[np.ndarray, "rows groups groups"]
    design_effect: Float[np.ndarray, " rows"]


def mean_score(
    counts: Table, points: Float[np.ndarray, "rows categories"], squares: Table | None
) -> MeanScore:
    """The Cochran-Mantel-Haenszel sums, with hypergeometric moments. ``squares`` holds the squared weights."""
    people, earned = np.einsum("igsk->igs", counts), np.einsum("igsk,ik->igs", counts, points)
    total = people.sum(axis=1)
    mean, share = ratio(earned.sum(axis=1), total), ratio(people, total[:, None])
    deviations = (points[:, None] - mean[..., None]) ** 2
    size = total if squares is None else ratio(total**2, np.einsum("igsk->is", squares))
    spread = np.einsum("igsk,isk->is", counts, deviations) * ratio(
        size, np.where(size > 1 + 1e-9, size - 1, 0)
    )
    weighted = share * spread[:, None]
    covariance = np.eye(people.shape[1]) * weighted.sum(axis=2)[
        :, None
    ] - weighted @ share.swapaxes(1, 2)
    design_effect = np.ones(len(counts))
    if squares is not None:
        # Each person adds w (their group - the stratum's shares)(their points - its mean) to the excess.
        leverage = 1 - 2 * share + (share**2).sum(axis=1, keepdims=True)
        design_effect = ratio(
            *(np.einsum("igsk,igs,isk->i", t, leverage, deviations) for t in (squares, counts))
        )
    return MeanScore((earned - people * mean[:, None]).sum(axis=2), covariance, design_effect)


def odds_ratios(
    counts: Table,
) -> tuple[Float[np.ndarray, "rows focal"], Float[np.ndarray, "rows focal"]]:
    """The log of the common odds ratio of the reference to each focal group, and its variance.

    With more than two categories it is Liu and Agresti's cumulative odds ratio, without a variance.
    """
    below = counts.cumsum(axis=-1)
    above, total = below[..., -1:] - below[..., :-1], below[:, :1, :, -1:] + below[:, 1:, :, -1:]
    a, b, c, d = above[:, :1], below[:, :1, :, :-1], above[:, 1:], below[:, 1:, :, :-1]
    favoring, opposing = ratio(a * d, total), ratio(b * c, total)
    top, bottom = favoring.sum(axis=(2, 3)), opposing.sum(axis=(2, 3))
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = (top / bottom)[..., None, None]
        # Phillips and Holland's form, which equals that of Robins, Breslow and Greenland.
        variance = ratio((favoring + alpha * opposing) * (a + d + alpha * (b + c)), total).sum(
            axis=(2, 3)
        ) / (2 * top**2)
        return np.log(top / bottom), variance if counts.shape[-1] == 2 else np.nan * variance


def standardised(
    counts: Table, points: np.ndarray, weights: Float[np.ndarray, "rows focal strata"]
) -> tuple[np.ndarray, ...]:
    """The reference's and each focal group's mean points, over their common strata with these weights."""
    people = counts.sum(axis=-1)
    means = ratio(np.einsum("igsk,ik->igs", counts, points), people)
    weights = weights * ((people[:, :1] > 0) & (people[:, 1:] > 0))
    weights = weights / np.where(weights.any(axis=-1), weights.sum(axis=-1), np.nan)[..., None]
    return (weights * means[:, :1]).sum(axis=-1), (weights * means[:, 1:]).sum(axis=-1)


def breslow_day(
    counts: Table, log_odds: np.ndarray, x: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic and df of the test that two groups' odds ratio is the same in all strata, or has no trend in x."""
    first, second = counts.sum(axis=-1).swapaxes(0, 1)
    wrong, right = np.moveaxis(counts.sum(axis=1), -1, 0)
    used = (first > 0) & (second > 0) & (wrong > 0) & (right > 0) & np.isfinite(log_odds)[:, None]
    alpha = np.exp(np.where(np.isfinite(log_odds), log_odds, 0))[:, None]
    # The expected count e solves e (second - right + e) = alpha (first - e)(right - e). This root is stable
    # at alpha = 1.
    linear, constant = second - right + alpha * (first + right), alpha * first * right
    expected = ratio(
        2 * constant, linear + np.sqrt(np.maximum(linear**2 + 4 * (1 - alpha) * constant, 0))
    )
    corners = np.where(
        used, [expected, first - expected, right - expected, second - right + expected], 1
    )
    variance, excess = used / (1 / corners).sum(axis=0), used * (counts[:, 0, :, 1] - expected)
    if x is None:
        return ratio(excess**2, variance).sum(axis=1), np.maximum(used.sum(axis=1) - 1, 0)
    spread = (x**2 * variance).sum(axis=1) - ratio(
        (x * variance).sum(axis=1) ** 2, variance.sum(axis=1)
    )
    return ratio((x * excess).sum(axis=1) ** 2, spread), 1 * (used.sum(axis=1) > 1)


def major_axis(points: Float[np.ndarray, "items 2"]) -> tuple[float, float]:
    """The intercept and slope of the line closest to the points."""
    (first, both), (_, second) = np.cov(points.T)
    slope = (second - first + np.hypot(second - first, 2 * both)) / (2 * both)
    return points[:, 1].mean() - slope * points[:, 0].mean(), slope
