"""How far a model that misfits moves the DIF effects, by one scoring step towards a wider model.

The step is I⁻¹ U, with U the score and I the cross-product of people's scores, so nothing is
refitted or compiled. `wider_model` says what is added.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from jaxdif.analysis.latent.ml1.draws import ML1Draws
from jaxdif.analysis.latent.ml1.wider_model import WiderModelGradients, item_width
from jaxdif.irt.model import traits

_PRIOR_PRECISION = 1.0
"""On every coefficient's step. It matters only where the data say nothing."""
_MOST_COLUMNS = 700
"""Of a longer test only the most answered items are widened, since the cost is in the square."""
_PEOPLE_A_COLUMN = 15
_PEOPLE_AN_OWN_COLUMN = 30
"""So many give the information well enough. The score itself needs everyone."""
_CLEAR_MISFIT = 0.001


class ScoringStep(NamedTuple):
    """The change in the ``items``' slopes and intercepts, and then some changes of pure noise."""

    items: Int[np.ndarray, " some"]
    change: Float[np.ndarray, "groups some categories 1+noises"]


class _Equations(NamedTuple):
    """One group's score and information in the shared coefficients, once its own are refitted.

    ``following`` is the change of its own coefficients for a unit change of each shared one.
    """

    score: Float[np.ndarray, " shared"]
    information: Float[np.ndarray, "shared shared"]
    following: Float[np.ndarray, "own shared"]


class _Columns(NamedTuple):
    """The roles of a group's scores: each item's slope, steps and bends, and then the trait's."""

    own: Bool[np.ndarray, " columns"]
    added: Bool[np.ndarray, " columns"]

    @classmethod
    def of(cls, draws: ML1Draws, items: Int[np.ndarray, " some"]) -> "_Columns":
        data = draws.fit.data
        categories = data.family.categories
        is_added = np.arange(item_width(categories)) >= categories
        own = np.tile(~is_added, (len(items), 1))
        own[:, 0] = draws.condition.own_slopes
        added = np.tile(is_added, (len(items), 1))
        added[:, 0] = ~data.has_own_slope[items]
        shapes = np.ones(2 * traits.BUMPS, bool)  # of the reference, and of the focal groups
        return cls(np.r_[own.ravel(), True, ~shapes], np.r_[added.ravel(), False, shapes])


def towards_wider_model(draws: ML1Draws, noises: int) -> ScoringStep | None:
    """The step, unless the model fits as well as chance allows."""
    responses = draws.fit.data.responses
    categories = draws.fit.data.family.categories
    most_answered = np.argsort(-responses.counts.sum(axis=(0, 2)), kind="stable")
    items = np.sort(most_answered[: max(_MOST_COLUMNS // item_width(categories), 1)])
    columns = _Columns.of(draws, items)
    groups = [_Group(draws, group, items, columns) for group in range(responses.groups)]

    score = np.sum([group.equations.score for group in groups], axis=0)
    information = np.sum([group.equations.information for group in groups], axis=0)
    added = columns.added[~columns.own]
    widening = _refitting(~added, score, information)
    rng = np.random.default_rng(0)
    step = _steps(widening, rng.standard_normal((added.sum(), noises)))
    if step is None:
        return None

    shared = np.empty((len(added), 1 + noises))
    shared[added] = step
    shared[~added] = widening.following @ step
    change = np.array([group.change(shared) for group in groups])

    # A cross-product is random too: it adds the variance of a person's score along the step.
    spread = np.sqrt(max(step[:, 0] @ widening.score, 0) / sum(group.size for group in groups))
    for group, own_change in zip(groups, change):
        own_change[columns.own, 1:] += spread * group.own_errors(rng, noises)
    by_item = change[:, : len(items) * item_width(categories)]
    return ScoringStep(
        items, by_item.reshape(len(change), len(items), -1, 1 + noises)[:, :, :categories]
    )


def _with_prior(information: np.ndarray) -> np.ndarray:
    return information + _PRIOR_PRECISION * np.eye(len(information))


def _refitting(own: np.ndarray, score: np.ndarray, information: np.ndarray) -> _Equations:
    """The Schur complement."""
    cross = information[own][:, ~own]
    following = -np.linalg.solve(_with_prior(information[own][:, own]), cross)
    return _Equations(
        score=score[~own] + score[own] @ following,
        information=information[~own][:, ~own] + cross.T @ following,
        following=following,
    )


def _steps(
    widening: _Equations, noise: Float[np.ndarray, "added noises"]
) -> Float[np.ndarray, "added 1+noises"] | None:
    """The step and draws of its error, if the score test finds the misfit clear."""
    precision, directions = np.linalg.eigh(widening.information)
    precision = np.maximum(precision, 0)
    score = widening.score @ directions
    total = precision + _PRIOR_PRECISION
    statistic = (score**2 / total).sum()
    if not special.chdtrc((precision / total).sum(), statistic) < _CLEAR_MISFIT:
        return None
    return directions @ (np.c_[score, np.sqrt(precision)[:, None] * noise] / total[:, None])


class _Group:
    """One group's part in the step."""

    def __init__(
        self, draws: ML1Draws, group: int, items: Int[np.ndarray, " some"], columns: _Columns
    ) -> None:
        responses = draws.fit.data.responses
        self._own = columns.own
        self._scores = WiderModelGradients(draws, group, items)

        # Groups share the people that the information needs, but each needs some for its own part.
        shared_need = _PEOPLE_A_COLUMN * len(columns.own) / responses.groups
        own_need = _PEOPLE_AN_OWN_COLUMN * columns.own.sum()
        information = self._scores.information(max(shared_need, own_need))
        self._own_information = _with_prior(information[columns.own][:, columns.own])
        self.equations = _refitting(columns.own, self._scores.total(), information)
        self.size = self._scores.size

    def own_errors(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "own count"]:
        """Draws of the sampling error of its own coefficients."""
        root = np.linalg.cholesky(self._own_information)
        return np.linalg.solve(root.T, rng.standard_normal((len(root), count)))

    def change(self, shared: Float[np.ndarray, "shared steps"]) -> Float[np.ndarray, "all steps"]:
        """Of all its coefficients, given that of the shared ones."""
        own = self._own
        change = np.empty((len(own), shared.shape[1]))
        change[~own] = shared
        change[own] = self.equations.following @ shared

        # The error of a sample's information would pass for a bias, so everyone corrects it once.
        left_over = self._scores.information_times(change[:, 0])[own]
        change[own, 0] -= np.linalg.solve(self._own_information, left_over)
        return change
