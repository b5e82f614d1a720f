"""What the items share beyond the trait."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.core import padding
from jaxdif.irt.e_step.passes import posterior_on_nodes
from jaxdif.irt.model import traits
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.stats.tables import ratio

ByPair = Float[np.ndarray, "items items"]
ByAnswer = Float[np.ndarray, "people items"]

_MOST_PAIRED_ITEMS = 2_000
_ENOUGH_PEOPLE = 25_000
"""Of twice as many or more, every second or third person will do."""
_ANSWERS_AT_ONCE = 1 << 20
_LEAST_SD = 1e-3
LEAST_PAIRS = 100
"""So many people must have answered both items."""


class _ResidualCorrelations(NamedTuple):
    """Between the items' residuals. They are 0 for an item with itself, and with too few people.

    ``people`` is the effective number, whose inverse is a correlation's variance.
    """

    value: ByPair
    people: ByPair


class _Residuals(NamedTuple):
    """Some people's answers less their posterior means, and the curves' signed posterior SDs."""

    given: ByAnswer
    value: ByAnswer
    spread: ByAnswer


def _residual_correlations(analysis: ScoreTestAnalysis) -> _ResidualCorrelations | None:
    """Yen's Q3, freed of its bias. It is None if there are too many items to pair.

    Residuals from one estimated trait tend to cancel each other. Their expected product is minus
    the posterior covariance of the two curves, which is added back.
    """
    items = analysis.data.responses.answers.items
    if items > _MOST_PAIRED_ITEMS:
        return None
    products, squares, fourths, people = np.zeros((4, items, items))
    for given, value, spread in _weighted_residuals(analysis):
        products += value.T @ value + spread.T @ spread
        squares += (value**2 + spread**2).T @ given
        fourths += (value**2).T @ value**2
        people += given.T @ given

    np.fill_diagonal(people, 0)
    is_paired = people >= LEAST_PAIRS
    scale = np.sqrt(squares * squares.T)
    # With unequal weights, or most people at a floor, a few make up the correlation.
    effective = np.minimum(people, ratio(scale**2, fourths))
    return _ResidualCorrelations(ratio(products, scale) * is_paired, effective * is_paired)


def _weighted_residuals(analysis: ScoreTestAnalysis) -> Iterator[_Residuals]:
    responses = analysis.laid_out.responses
    answers = responses.answers
    every = max(answers.people // _ENOUGH_PEOPLE, 1)
    visit = analysis.fit.last.visit
    item_set, items, trait = visit.model.coefficients(visit.point)
    family = item_set.family
    logs = item_set.log_probabilities(family.standardised(items, trait), visit.nodes)
    log_priors = traits.log_weights(trait[:, family.shape], visit.nodes)

    for group in range(responses.groups):
        members = np.flatnonzero(responses.group == group)[::every]
        parts = padding.divide_up(len(members) * answers.items, _ANSWERS_AT_ONCE)
        for some in np.array_split(members, parts):
            listed = answers.listed(some)
            posterior = posterior_on_nodes(listed, logs[group], log_priors[group])
            found = _residuals(listed.toarray() - 1, logs[group], posterior, visit.nodes)
            root = np.sqrt(responses.weights[some])[:, None]
            yield _Residuals(found.given, root * found.value, root * found.spread)


def _residuals(
    codes: Int[np.ndarray, "people items"],
    logs: Float[np.ndarray, "items nodes categories"],
    posterior: Float[np.ndarray, "people nodes"],
    nodes: Float[np.ndarray, " nodes"],
) -> _Residuals:
    """The spread is only the part of a curve that is linear in the trait, which is nearly all."""
    categories = np.arange(logs.shape[-1])
    centred = nodes - (posterior @ nodes)[:, None]
    sd = np.sqrt((posterior * centred**2).sum(axis=1, keepdims=True))

    curves = (np.exp(logs) @ categories).T
    given = (codes >= 0).astype(float)
    spread = (posterior * centred / np.maximum(sd, _LEAST_SD)) @ curves
    return _Residuals(given, given * (codes - posterior @ curves), given * spread)
