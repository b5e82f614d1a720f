"""How weights and clusters widen the errors of the departures.

Each comparison gets a design effect (Rao and Scott, 1984): the variance of its score over the
clusters, against that over independent people. The noise of rare answers cancels in such a ratio.
With replicate weights, that variance is the one of the score over the replicates.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse, special

from jaxdif.irt.e_step.layout import DataPart
from jaxdif.irt.e_step.likelihood import LoglikGradients, gradient_kernel
from jaxdif.irt.e_step.passes import BlockedResponses, by_part
from jaxdif.irt.model.coefficients import LOG_SD
from jaxdif.irt.score_test.anchor_selection import DesignEffects
from jaxdif.irt.score_test.levenberg_marquardt import LikelihoodAtPoint
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.stats.design import SamplingDesign

Table = Float[np.ndarray, "sources 1+items"]
"""By source of DIF and item. The last column is for the trait."""

_LEVEL = 0.975
"""With few units the effect is raised, so that the normal quantile here acts as Student's."""
_LEAST_SHARE = 0.25
"""Of the effect of the weights alone. Only by chance do clusters lower it further."""
_TINY = 1e-12


class _Scores(NamedTuple):
    """Some people's scores, each with its place in a flattened `Table`."""

    person: Int[np.ndarray, " scores"]
    place: Int[np.ndarray, " scores"]
    value: Float[np.ndarray, " scores"]


def dif_design_effects(
    data: BlockedResponses, design: SamplingDesign, visit: LikelihoodAtPoint
) -> DesignEffects:
    model = visit.model
    sources, items = model.testable.shape
    if not design.is_complex:
        return DesignEffects(np.ones((sources, items)), np.ones(sources))

    naive, weighted, totals = _add_up(data, design, visit)
    effects = _of_contrasts(naive, weighted, 0, model.groups)
    if design.is_clustered:
        own, shared = _over_clusters(totals, sources)
        clustered = _of_contrasts(naive, own, shared, model.groups)
        effects = np.maximum(clustered, _LEAST_SHARE * effects)
    effects *= _for_few(model, design, independent_units(data, design))[:, None]

    # Without answers there is no contrast, and any effect will do.
    is_compared = np.c_[model.testable, np.ones(sources, bool)]
    effects = np.where(is_compared & (effects > _TINY), effects, 1)

    # The reference has no contrast of its own, and takes the mean of the focal groups'.
    of_focal = is_compared[1 : model.groups]
    total = (effects[1 : model.groups] * of_focal).sum(axis=0)
    effects[0] = np.where(of_focal.any(axis=0), total / np.maximum(of_focal.sum(axis=0), 1), 1)
    return DesignEffects(effects[:, :-1], effects[:, -1])


def _add_up(
    data: BlockedResponses, design: SamplingDesign, visit: LikelihoodAtPoint
) -> tuple[Table, Table, sparse.csr_array]:
    """Of the scores s with weights w: Σ w s², Σ (w s)², and each cluster's Σ w s, flattened.

    Replicates take the place of clusters; see `SamplingDesign.changes`.
    """
    sources, items = visit.model.testable.shape
    cells = sources * (items + 1)
    clusters = design.clusters
    naive, weighted = np.zeros((2, cells))
    totals = sparse.csr_array((1 if clusters is None else clusters.max() + 1, cells))
    of_replicates = []

    scorer = _Scorer(data, visit)
    for part, gradients in by_part(data, gradient_kernel, visit.coefficients, visit.quadrature):
        person, place, value = scorer.of(part, gradients)
        weight = data.responses.weights[person]
        naive += np.bincount(place, weight * value**2, cells)
        weighted += np.bincount(place, (weight * value) ** 2, cells)
        if clusters is not None:
            totals += sparse.csr_array((weight * value, (clusters[person], place)), totals.shape)
        elif design.replicates is not None:
            weighted_gradients = _Scores(person, place, weight * value)
            of_replicates.append(_in_replicates(design, weighted_gradients, cells))
    if of_replicates:
        totals = sum(of_replicates[1:], of_replicates[0])
    return naive.reshape(sources, -1) + _TINY, weighted.reshape(sources, -1), totals


def _in_replicates(design: SamplingDesign, weighted: _Scores, cells: int) -> sparse.csr_array:
    """How each replicate changes the sums of these weighted scores."""
    assert design.weights is not None
    people, row = np.unique(weighted.person, return_inverse=True)
    places, column = np.unique(weighted.place, return_inverse=True)
    # The fit scales each group's weights anew, so the changes are taken relative to the weights.
    relative = design.changes(people) / design.weights[people, None]
    sums = sparse.coo_array((weighted.value, (column, row))) @ relative
    to_cells = np.ones(len(places)), (np.arange(len(places)), places)
    return sparse.csr_array(sums.T) @ sparse.csr_array(to_cells, (len(places), cells))


def _over_clusters(totals: sparse.csr_array, sources: int) -> tuple[Table, Table]:
    """Each score's variance, and its covariance with the reference's score on the same item."""
    columns = totals.shape[1] // sources
    of_reference = totals.tocsc()[:, np.tile(np.arange(columns), sources)]
    own = totals.multiply(totals).sum(axis=0)
    shared = totals.multiply(of_reference).sum(axis=0)
    return own.reshape(sources, columns), shared.reshape(sources, columns)


def _of_contrasts(naive: Table, own: Table, shared: Table | int, groups: int) -> Table:
    """A group's level is its score over its ``naive`` variance, and a contrast is two levels' gap.

    ``own`` is the score's variance under the design, and ``shared`` its covariance with the
    reference's. A group whose reference has no answers keeps its own effect, as does a covariate.
    """
    has_reference = (np.arange(len(naive)) < groups)[:, None] & (naive[0] > _TINY)
    robust = own / naive**2 + own[0] / naive[0] ** 2 - 2 * shared / (naive * naive[0])
    return np.where(has_reference, robust / (1 / naive + 1 / naive[0]), own / naive)


def effective_sizes(
    group: Int[np.ndarray, " people"], weights: Float[np.ndarray, " people"]
) -> Float[np.ndarray, " groups"]:
    """(Σ w)² / Σ w² (Kish, 1965)."""
    return np.bincount(group, weights) * to_effective_sizes(group, weights)


def to_effective_sizes(
    group: Int[np.ndarray, " people"], weights: Float[np.ndarray, " people"]
) -> Float[np.ndarray, " groups"]:
    """The factor on each group's weights that makes them add up to its effective size."""
    return np.bincount(group, weights) / np.bincount(group, weights**2)


def independent_units(
    data: BlockedResponses, design: SamplingDesign
) -> Float[np.ndarray, " groups"]:
    """Each group's effective size, or its number of clusters if that is less."""
    responses = data.responses
    people = effective_sizes(responses.group, responses.weights)
    if not design.is_clustered:
        return people
    return np.minimum(people, design.units_by_group(responses.group, responses.groups))


def _for_few(
    model: ScoreTestModel, design: SamplingDesign, units: Float[np.ndarray, " groups"]
) -> Float[np.ndarray, " sources"]:
    """The factor for a variance from few units: those of a contrast's smaller group."""
    count = np.r_[np.minimum(units, units[0]), [units.max()] * model.family.covariates]
    df = np.maximum(count - 1, 1)
    unbiased = (df + 1) / df if design.replicates is None else 1  # their factors have it already
    return unbiased * (special.stdtrit(df, _LEVEL) / special.ndtri(_LEVEL)) ** 2


class _Scorer:
    """Each person's scores for the shifts of their items, as the tests use them.

    What the person's score for the trait explains is taken out, since clusters differ in ability
    far more than in anything else. So is the mean, or DIF itself would pass for a design effect.
    """

    def __init__(self, data: BlockedResponses, visit: LikelihoodAtPoint) -> None:
        model, sums = visit.model, visit.opg.sums
        self._groups = model.groups
        self._shift = model.directions[..., 0]
        self._located = slice(model.family.shape.start)
        answered = np.maximum(model.answers, 1) / np.bincount(data.responses.group)[:, None]

        with_trait = np.einsum("jk,gjkt->gjt", self._shift, sums.cross_hessian[..., self._located])
        of_trait = np.linalg.pinv(sums.trait_hessian[:, self._located, self._located])
        self._regression = with_trait @ of_trait / answered[..., None]

        mass = answered * model.people[:, None]
        self._mean = -(sums.item_gradient * self._shift).sum(axis=2) / mass
        of_effects = sums.item_gradient[..., model.family.effects].sum(axis=0)
        self._mean_of_effects = -of_effects / mass.sum(axis=0)[:, None]

    def of(self, part: DataPart, gradients: LoglikGradients[np.ndarray]) -> _Scores:
        group, rows, people = part
        block, row, slot = np.nonzero(people.codes >= 0)
        item = part.slot_items[block, row, slot]
        of_trait = gradients.trait[..., self._located]
        score = (gradients.items[block, row, slot] * self._shift[item]).sum(axis=1)
        score -= (self._regression[group, item] * of_trait[block, row]).sum(axis=1)
        score -= self._mean[group, item]
        with_covariates = score[:, None] * people.x[block, row] - self._mean_of_effects[item]
        of_answers = np.c_[score, with_covariates]
        of_people = np.delete(of_trait[rows >= 0], LOG_SD, axis=1)  # the mean and the effects stay

        columns = len(self._shift) + 1
        source = np.r_[group, self._groups + np.arange(people.x.shape[2])]
        person = np.r_[rows[block, row], rows[rows >= 0]]
        column = np.r_[item, np.full(len(of_people), columns - 1)]
        return _Scores(
            person=np.repeat(person, len(source)),
            place=(source * columns + column[:, None]).ravel(),
            value=np.r_[of_answers, of_people].ravel(),
        )
