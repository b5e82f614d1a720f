"""What the model leaves unexplained: each item's curve, and what items share beyond the trait."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxdif.analysis.latent.score.fitting import ScoreAnalysis
from jaxdif.core import padding
from jaxdif.inference.statistics import chi_square_p_value
from jaxdif.inference.tables import ratio

ByItem = Float[np.ndarray, " items"]
ByPair = Float[np.ndarray, "items items"]

_RANGES = 8
"""Of the trait, with equally many people."""
_DF = 3
"""The fitted curve uses up some of the ranges, and a posterior spreads over several."""
_LEAST_DISPERSION = 0.25
_GRID = np.linspace(-8, 8, 161)
_MOST_PAIRED_ITEMS = 2_000
_MOST_PRODUCTS = 5e9
"""People times items squared. Beyond it, every second or third person will do."""
_PEOPLE_AT_ONCE = 8192
LEAST_PAIRS = 100
"""So many people must have answered both items."""


class Misfit(NamedTuple):
    """The root mean square gap between an item's curve and the answers, as a share of its range."""

    gap: ByItem
    p_value: ByItem


def misfit(analysis: ScoreAnalysis) -> Misfit:
    """From the expected counts at the nodes, so no error in the people's scores bends a curve."""
    visit = analysis.fit.last.visit
    item_set, items, trait = visit.model.coefficients(visit.point)
    family = item_set.family
    chances = np.exp(item_set.log_probabilities(family.standardised(items, trait), visit.nodes))
    points = np.arange(family.categories) / (item_set.valid.sum(axis=1, keepdims=True) - 1)
    expected = np.einsum("gjqk,jk->gjq", chances, points)
    variance = np.einsum("gjqk,jk->gjq", chances, points**2) - expected**2
    people = visit.found.counts.sum(axis=2)
    excess = np.einsum("gjkq,jk->gjq", visit.found.counts, points) - people * expected

    theta, _ = family.distributions(trait).points(visit.nodes)
    in_range = _ranges(theta, people.sum(axis=1))[..., None] == np.arange(_RANGES)
    excess, variance, people = (
        np.einsum("gjq,gqr->jr", values, in_range.astype(float))
        for values in (excess, people * variance, people)
    )
    gap = np.sqrt(ratio(ratio(excess**2, people).sum(axis=1), people.sum(axis=1)))
    statistic = ratio(excess**2, variance).sum(axis=1) / analysis.comparisons.item_inflation
    return Misfit(gap, chi_square_p_value(statistic / _dispersion(statistic), _DF))


def _dispersion(statistic: ByItem) -> float:
    """Expected counts vary far less than observed ones. The median item shows by how much."""
    typical = np.median(statistic) / special.chdtri(_DF, 0.5)
    return float(np.clip(typical, _LEAST_DISPERSION, 1))


def _ranges(
    theta: Float[np.ndarray, "groups nodes"], mass: Float[np.ndarray, "groups nodes"]
) -> Int[np.ndarray, "groups nodes"]:
    order = np.argsort(theta, axis=None)
    in_order = mass.ravel()[order]
    below = np.empty(theta.size)
    below[order] = (np.cumsum(in_order) - in_order / 2) / in_order.sum()
    return np.minimum(below * _RANGES, _RANGES - 1).astype(int).reshape(theta.shape)


class Correlations(NamedTuple):
    """Between the items' residuals. They are 0 for an item with itself, and with too few people."""

    value: ByPair
    people: ByPair


def correlations(analysis: ScoreAnalysis) -> Correlations | None:
    """Yen's Q3, freed of its bias. It is None if there are too many items to pair.

    Residuals from one estimated trait tend to cancel each other. Their expected product is minus
    the posterior covariance of the two curves, which is added back.
    """
    responses = analysis.data.responses
    answers = responses.answers
    if answers.items > _MOST_PAIRED_ITEMS:
        return None
    every = padding.divide_up(answers.people * answers.items**2, int(_MOST_PRODUCTS))
    visit = analysis.fit.last.visit
    item_set, items, _ = visit.model.coefficients(visit.point)

    products, squares, people = np.zeros((3, answers.items, answers.items))
    for group, own_items in enumerate(items):
        chances = np.exp(item_set.log_probabilities(own_items, _GRID))
        curves = (chances @ np.arange(item_set.family.categories)).T.astype(np.float32)
        members = np.flatnonzero(responses.group == group)[::every]
        for some in np.array_split(members, padding.divide_up(len(members), _PEOPLE_AT_ONCE)):
            codes = answers.dense(some)
            given = (codes >= 0).astype(np.float32)
            mean, spread = _over_posterior(curves, analysis.posteriors[some])
            residual = given * (codes - mean)
            spread *= given
            products += residual.T @ residual + spread.T @ spread
            squares += (residual**2 + spread**2).T @ given
            people += given.T @ given

    np.fill_diagonal(people, 0)
    people[people < LEAST_PAIRS] = 0
    return Correlations(ratio(products, np.sqrt(squares * squares.T)) * (people > 0), people)


def _over_posterior(
    curves: Float[np.ndarray, "grid items"], posteriors: Float[np.ndarray, "people 2"]
) -> tuple[Float[np.ndarray, "people items"], Float[np.ndarray, "people items"]]:
    """Each curve's mean, and its signed SD, by Gauss and Hermite's rule with three points."""

    def at(sds: float) -> Float[np.ndarray, "people items"]:
        place = np.interp(posteriors @ [1, sds], _GRID, np.arange(len(_GRID)))
        return curves[np.rint(place).astype(int)]

    reach = np.sqrt(3)
    low, middle, high = at(-reach), at(0), at(reach)
    return (low + 4 * middle + high) / 6, (high - low) / np.float32(2 * reach)
