"""The items whose fitted curves miss their answers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxdif.analysis.latent.score.fitting import ScoreTestAnalysis
from jaxdif.stats.significance import chi_square_p_value
from jaxdif.stats.tables import ratio

ByItem = Float[np.ndarray, " items"]

_RANGES = 8
"""Of the trait, with equally many people."""
_DF = 3
"""The fitted curve uses up some of the ranges, and a posterior spreads over several."""
_LEAST_DISPERSION = 0.25
_MISFIT = 0.02
"""As a share of an item's range. Expected counts blur a gap, so the true one is larger."""
_FALSE_ALARMS = 0.05


class _Misfit(NamedTuple):
    """The root mean square gap between an item's curve and the answers, as a share of its range."""

    gap: ByItem
    p_value: ByItem


def misfitting_items(analysis: ScoreTestAnalysis) -> np.ndarray:
    """Their names, the worst first. The model must have no covariates."""
    gap, p_value = _misfit(analysis)
    misfits = (gap >= _MISFIT) & (p_value < _FALSE_ALARMS / len(gap))
    return analysis.data.names[misfits][np.argsort(-gap[misfits])]


def _misfit(analysis: ScoreTestAnalysis) -> _Misfit:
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
    return _Misfit(gap, chi_square_p_value(statistic / _dispersion(statistic), _DF))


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
