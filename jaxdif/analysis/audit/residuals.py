"""What the items share beyond the trait."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.latent.score.fitting import ScoreAnalysis
from jaxdif.core import padding
from jaxdif.inference.tables import ratio

ByPair = Float[np.ndarray, "items items"]

_GRID = np.linspace(-8, 8, 161)
_MOST_PAIRED_ITEMS = 2_000
_MOST_PRODUCTS = 5e9
"""People times items squared. Beyond it, every second or third person will do."""
_PEOPLE_AT_ONCE = 8192
LEAST_PAIRS = 100
"""So many people must have answered both items."""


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
