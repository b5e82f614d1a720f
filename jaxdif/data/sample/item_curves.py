"""Estimate the curves by which scores are completed, from tallies alone.

An item's curve is a logistic regression of its share of points on the logit of the score's share,
over all groups together. The curves complete the scores and the scores give the curves, so the two
are iterated. Since only tallies are used, streamed data get the very same curves.
"""

import dataclasses

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxdif.data.labels import MISSING
from jaxdif.data.sample import omissions
from jaxdif.data.sample.completion import ItemCurves
from jaxdif.data.sample.counting import Tally
from jaxdif.data.sample.sample import Sample
from jaxdif.stats.tables import point_ranges, ratio

_LEVELS = np.array([-np.inf, -4.5, -3.5, *np.arange(-2.8, 2.9, 0.4), 3.5, 4.5, np.inf])
"""The levels are logits of the score's share. Between them a curve is as good as straight."""
_LOGIT_BIN = 0.05
"""Scores whose logits are this close are fitted as one."""
_PRIOR_MEAN = np.array([0.0, 1.0])
_PRIOR_PRECISION = np.array([1 / 3.0**2, 1 / 0.5**2])
"""The prior on the intercept and slope keeps an item with few answers near the average item."""
_LEAST_SLOPE = 0.1
"""A curve must rise, or points would not tell a level."""
_NEWTON_STEPS = 8
_TOLERANCE = 0.03
"""The iteration ends when a group's scores are expected to move by less, in steps of the score."""
_MOST_ITERATIONS = 20
_SLOWEST_RATE = 0.9


def with_item_curves(sample: Sample, scored: Bool[np.ndarray, " items"]) -> Sample:
    """Return the sample with curves for a score on these items, if it has omissions there."""
    if all(item.complete for item, is_scored in zip(sample.items, scored) if is_scored):
        return sample
    # This first tally has no curves to go by, so `_coefficients` scales its totals up.
    tally = sample.tally(scored)
    in_booklet, omitted_share = _omissions(sample, tally)
    omitted_share *= scored
    if not omitted_share.any():
        return sample

    points = sample.points
    booklets = [None] if sample.booklets is None else sample.booklets.names
    step = _step(points[scored])
    average_item = np.tile(_PRIOR_MEAN, (*in_booklet.shape, 1))
    expected = _expected(average_item, points)
    # Each iteration shrinks the error about by the share of answers that are filled in.
    rate = min(omitted_share.sum(axis=1).max() / scored.sum(), _SLOWEST_RATE)
    for _ in range(_MOST_ITERATIONS):
        before = expected
        expected = _expected(_coefficients(sample, tally, in_booklet & scored), points)
        curves = ItemCurves(booklets, in_booklet, expected, step)
        sample = dataclasses.replace(sample, item_curves=curves)
        moved = omitted_share @ np.abs(expected - before).max(axis=(0, 2))
        if moved.max() * rate / (1 - rate) < _TOLERANCE * step:
            break
        tally = sample.tally(scored)
    return sample


def _omissions(
    sample: Sample, tally: Tally
) -> tuple[Bool[np.ndarray, "booklets items"], Float[np.ndarray, "groups items"]]:
    """Return the items that each booklet holds, and the share of each group that omitted each."""
    booklets, groups, _ = sample.shape
    people = tally.people

    def by_stratum(by_key: Float[np.ndarray, "items keys"]) -> np.ndarray:
        sums = [np.bincount(tally.stratum, row, booklets * groups) for row in by_key]
        return np.transpose(sums).reshape(booklets, groups, -1)

    everyone = by_stratum(people[:1].sum(axis=-1))
    missing = by_stratum(people[..., MISSING])
    in_booklet = omissions.in_booklet((everyone - missing).sum(axis=1), everyone.sum(axis=1))
    omitted = (missing * in_booklet[:, None]).sum(axis=0)
    return in_booklet, ratio(omitted, everyone.sum(axis=0))


def _step(points: Float[np.ndarray, "items categories"]) -> float:
    """Return the finest of the items' usual gaps: 1 for whole points, 0.5 for halves."""
    gaps = [np.diff(np.unique(row[~np.isnan(row)])) for row in points]
    return float(min((np.median(item_gaps) for item_gaps in gaps if len(item_gaps)), default=1))


def _expected(
    coefficients: Float[np.ndarray, "booklets items 2"],
    points: Float[np.ndarray, "items categories"],
) -> Float[np.ndarray, "booklets items levels"]:
    fewest, most = point_ranges(points)
    share = scipy.special.expit(coefficients[..., :1] + coefficients[..., 1:] * _LEVELS)
    return fewest[:, None] + (most - fewest)[:, None] * share


def _coefficients(
    sample: Sample, tally: Tally, in_score: Bool[np.ndarray, "booklets items"]
) -> Float[np.ndarray, "booklets items 2"]:
    """Fit each curve's intercept and slope. ``in_score`` marks each booklet's scored items."""
    points = sample.points
    fewest, most = point_ranges(points)
    answers = tally.people[..., :MISSING]
    share_of_category = ratio(np.nan_to_num(points) - fewest[:, None], (most - fewest)[:, None])
    earned = np.einsum("ikc,ic->ik", answers, share_of_category)
    given = np.einsum("ikc->ik", answers)

    coefficients = []
    booklet_of_key = tally.stratum // sample.shape.groups
    for booklet, scored in enumerate(in_score):
        score = ratio(tally.total * scored.sum(), tally.answered)
        share = ratio(score - fewest @ scored, (most - fewest) @ scored)
        # The lowest and the highest score have no logit, and say nothing of a curve.
        usable = (booklet_of_key == booklet) & (tally.answered > 0) & (share > 0) & (share < 1)
        bins, bin_of_key = np.unique(
            np.rint(scipy.special.logit(share[usable]) / _LOGIT_BIN), return_inverse=True
        )
        in_bin = bin_of_key[:, None] == np.arange(len(bins))
        fit = _regressions(bins * _LOGIT_BIN, earned[:, usable] @ in_bin, given[:, usable] @ in_bin)
        coefficients.append(fit)
    return np.array(coefficients)


def _regressions(
    logits: Float[np.ndarray, " bins"],
    earned: Float[np.ndarray, "items bins"],
    answers: Float[np.ndarray, "items bins"],
) -> Float[np.ndarray, "items 2"]:
    """Maximise the binomial posterior by Newton's method, for all items at once."""
    design = np.column_stack([np.ones_like(logits), logits])
    products = (design[:, :, None] * design[:, None]).reshape(-1, 4)
    coefficients = np.tile(_PRIOR_MEAN, (len(earned), 1))
    for _ in range(_NEWTON_STEPS):
        share = scipy.special.expit(coefficients @ design.T)
        prior_gradient = _PRIOR_PRECISION * (coefficients - _PRIOR_MEAN)
        gradient = (earned - answers * share) @ design - prior_gradient
        information = ((answers * share * (1 - share)) @ products).reshape(-1, 2, 2)
        step = np.linalg.solve(information + np.diag(_PRIOR_PRECISION), gradient[..., None])
        coefficients += np.clip(step[..., 0], -1, 1)  # a full step can overshoot from afar
    coefficients[:, 1] = np.maximum(coefficients[:, 1], _LEAST_SLOPE)
    return coefficients
