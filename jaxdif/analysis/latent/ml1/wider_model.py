"""The scores of a wider model than ML1's, at ML1's estimate.

In it each item's curves may bend, alike in all groups, and the trait may have another shape. That
takes in guessing, the other rating model and skew. Its coefficients are each item's slope, steps
and bends, then the trait's SD, and then the shapes of the reference's and the focal groups' trait.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxdif.analysis.latent.contrasts import NODES
from jaxdif.analysis.latent.ml1.draws import ML1Draws
from jaxdif.core import padding
from jaxdif.irt.model import traits

_BENDS = 3
"""Each step's logit gains a cubic in the trait."""
_REACH = 2.5
"""The cubic levels off at about so many SDs, so that a few extreme people do not decide it."""
_DIFFERENCE = 1e-6
_MOST_PEOPLE = 100_000
_MOST_CELLS = 1 << 24
"""People times items. Beyond either bound an even sample is taken."""

_Coefficients = Float[np.ndarray, " coefficients"]


def item_width(categories: int) -> int:
    """The number of an item's coefficients."""
    return categories + _BENDS * (categories - 1)


class WiderModelGradients:
    """Of one group's people, with only some ``items`` widened.

    By Fisher's identity, a person's score is the posterior mean of the score at a known trait.
    Single precision is ample, and twice as fast.
    """

    def __init__(self, draws: ML1Draws, group: int, items: Int[np.ndarray, " some"]) -> None:
        data = draws.fit.data
        responses = data.responses
        answers = responses.answers
        most_people = min(_MOST_PEOPLE, _MOST_CELLS // answers.items)
        stride = padding.divide_up(answers.people, most_people)
        people = np.flatnonzero(responses.group == group)[::stride]
        codes = answers.dense(people).T

        # Unequal weights leave as much to chance as fewer people would (Kish).
        efficiency = responses.weights.sum() / (responses.weights**2).sum()
        self._weights = (efficiency * responses.weights[people]).astype(np.float32)
        self._codes = codes[items]
        self.size = float(self._weights.sum())

        theta, shares = (own[group] for own in data.family.distributions(draws.trait).points(NODES))
        logs = data.item_set.log_probabilities(draws.items[group], theta)
        joint = _summed_over_answers(logs, codes) + np.log(shares, dtype=np.float32)[:, None]
        posterior = np.exp(joint - joint.max(axis=0))
        self._posterior = posterior / posterior.sum(axis=0)
        self._of_items = _item_scores(draws, group, items, theta).astype(np.float32)
        self._of_trait = _trait_scores(draws, group, shares).astype(np.float32)

    def total(self, factor: Float[np.ndarray, " people"] | float = 1.0) -> _Coefficients:
        """The sum of everyone's scores, each times a factor."""
        weighted = (self._posterior * (self._weights * factor)).T
        categories = range(self._of_items.shape[2])
        expected = [(self._codes == k).astype(np.float32) @ weighted for k in categories]
        of_items = np.einsum("kjq,jqkc->jc", np.array(expected, float), self._of_items)
        return np.r_[of_items.ravel(), weighted.sum(axis=0, dtype=float) @ self._of_trait]

    def information_times(self, vector: _Coefficients) -> _Coefficients:
        """Everyone's cross-product times a vector, which costs no more than their `total` does."""
        items, _, _, width = self._of_items.shape
        for_items, for_trait = np.split(vector.astype(np.float32), [items * width])
        by_answer = np.einsum("jqkc,jc->jqk", self._of_items, for_items.reshape(items, width))
        at_nodes = _summed_over_answers(by_answer, self._codes)
        at_nodes += (self._of_trait @ for_trait)[:, None]
        return self.total(np.einsum("qp,qp->p", at_nodes, self._posterior))

    def information(self, answers_an_item: float) -> Float[np.ndarray, "coefficients coefficients"]:
        """The cross-product, from a sample that gives the average item so many answers."""
        items, nodes, categories, width = self._of_items.shape
        stride = max(int(np.count_nonzero(self._codes >= 0) / items / answers_an_item), 1)
        codes = self._codes[:, None, ::stride]
        weights = self._weights[::stride]
        posterior = self._posterior[:, ::stride] * np.sqrt(weights)

        of_items = np.zeros((items, width, len(weights)), np.float32)
        for category in range(categories):
            table = self._of_items[:, :, category].swapaxes(1, 2).reshape(-1, nodes)
            of_items += (table @ posterior).reshape(of_items.shape) * (codes == category)
        scores = np.concatenate([of_items.reshape(-1, len(weights)), self._of_trait.T @ posterior])
        return (scores @ scores.T).astype(float) * (self.size / weights.sum())


def _summed_over_answers(
    table: Float[np.ndarray, "items nodes categories"], codes: Int[np.ndarray, "items people"]
) -> Float[np.ndarray, "nodes people"]:
    total = np.zeros((table.shape[1], codes.shape[1]), np.float32)
    for category, values in enumerate(np.ascontiguousarray(table.T, np.float32)):
        total += values @ (codes == category).astype(np.float32)
    return total


def _item_scores(
    draws: ML1Draws, group: int, items: Int[np.ndarray, " some"], theta: Float[np.ndarray, " nodes"]
) -> Float[np.ndarray, "some nodes categories width"]:
    """The slopes of each answer's log-probability in its item's coefficients."""
    data = draws.fit.data
    steps = np.eye(data.family.size)[data.family.steps]
    moves = np.vstack([np.zeros(data.family.size), _DIFFERENCE * steps])
    moved = draws.items[group, items] + moves[:, None]
    logs = data.item_set.take(items).log_probabilities(moved, theta)
    in_steps = np.moveaxis(logs[1:] - logs[0], 0, -1) / _DIFFERENCE
    in_slope = in_steps.sum(axis=-1, keepdims=True) * theta[:, None, None]

    mean, log_sd = draws.trait[:, :2].mean(axis=0)
    standardised = (theta - mean) / np.exp(log_sd)
    level = _REACH * np.tanh(standardised / _REACH)
    bends = [in_steps * bend[:, None, None] for bend in (standardised, level**2, level**3)]
    return np.concatenate([in_slope, in_steps, *bends], axis=-1)


def _trait_scores(
    draws: ML1Draws, group: int, shares: Float[np.ndarray, " nodes"]
) -> Float[np.ndarray, "nodes trait"]:
    """The slopes of each node's log density. Those in coefficients that the group lacks are 0."""
    bumps = traits.bumps(NODES, traits.BUMPS)
    is_focal = group > 0
    has_sd = is_focal and not draws.condition.own_slopes
    slopes = np.c_[has_sd * NODES**2, (not is_focal) * bumps, is_focal * bumps]
    return slopes - shares @ slopes
