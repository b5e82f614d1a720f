"""The design effects by which weights and clusters widen the errors of the DIF parameters.

A comparison's design effect (Rao and Scott, 1984) is the variance of its log-likelihood's gradient
over the clusters, divided by that over independent people. The noise of rare answers cancels in
such a ratio. With replicate weights, the first variance is taken over the replicates.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse, special

from jaxdif.irt.e_step.layout import DataPart
from jaxdif.irt.e_step.likelihood import LoglikGradients, gradient_kernel
from jaxdif.irt.e_step.passes import BlockedResponses, results_by_part
from jaxdif.irt.model.coefficients import LOG_SD
from jaxdif.irt.score_test.anchor_selection import DesignEffects
from jaxdif.irt.score_test.levenberg_marquardt import LikelihoodAtPoint
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.stats.design import SamplingDesign

Table = Float[np.ndarray, "columns 1+items"]
"""A value for each column of the design matrix and each item. The last "item" is the trait."""

_LEVEL = 0.975
"""With few units the design effect is raised, so that this normal quantile acts as Student's."""
_LEAST_SHARE = 0.25
"""The least share of the weights' design effect. Only by chance do clusters lower it further."""
_TINY = 1e-12


class _Gradients(NamedTuple):
    """A chunk of people's gradients, each with its position in a flattened `Table`."""

    person: Int[np.ndarray, " gradients"]
    place: Int[np.ndarray, " gradients"]
    value: Float[np.ndarray, " gradients"]


def dif_design_effects(
    blocks: BlockedResponses, design: SamplingDesign, likelihood: LikelihoodAtPoint
) -> DesignEffects:
    """Return the design effects of the DIF parameters and of the traits, at these parameters."""
    model = likelihood.model
    columns, items = model.testable.shape
    if not design.is_complex:
        return DesignEffects(np.ones((columns, items)), np.ones(columns))

    naive, weighted, totals = _gradient_sums(blocks, design, likelihood)
    effects = _contrast_effects(naive, weighted, 0, model.groups)
    if design.is_clustered:
        variance, covariance = _cluster_covariances(totals, columns)
        clustered = _contrast_effects(naive, variance, covariance, model.groups)
        effects = np.maximum(clustered, _LEAST_SHARE * effects)
    effects *= _few_units_factor(model, design, independent_units(blocks, design))[:, None]

    # Without answers there is no contrast, and any effect will do.
    is_compared = np.c_[model.testable, np.ones(columns, bool)]
    effects = np.where(is_compared & (effects > _TINY), effects, 1)

    # The reference has no contrast of its own, and takes the mean of the focal groups'.
    has_focal = is_compared[1 : model.groups]
    total = (effects[1 : model.groups] * has_focal).sum(axis=0)
    effects[0] = np.where(has_focal.any(axis=0), total / np.maximum(has_focal.sum(axis=0), 1), 1)
    return DesignEffects(effects[:, :-1], effects[:, -1])


def _gradient_sums(
    blocks: BlockedResponses, design: SamplingDesign, likelihood: LikelihoodAtPoint
) -> tuple[Table, Table, sparse.csr_array]:
    """Return Σ w g², Σ (w g)² and each cluster's flattened Σ w g, for gradients g and weights w.

    Replicates take the place of clusters; see `SamplingDesign.changes`.
    """
    columns, items = likelihood.model.testable.shape
    entries = columns * (items + 1)
    clusters = design.clusters
    naive, weighted = np.zeros((2, entries))
    totals = sparse.csr_array((1 if clusters is None else clusters.max() + 1, entries))
    replicate_totals = []

    residuals = _ResidualGradients(blocks, likelihood)
    parts = results_by_part(blocks, gradient_kernel, likelihood.coefficients, likelihood.quadrature)
    for part, gradients in parts:
        person, place, value = residuals.of(part, gradients)
        weight = blocks.responses.weights[person]
        naive += np.bincount(place, weight * value**2, entries)
        weighted += np.bincount(place, (weight * value) ** 2, entries)
        if clusters is not None:
            totals += sparse.csr_array((weight * value, (clusters[person], place)), totals.shape)
        elif design.replicates is not None:
            weighted_gradients = _Gradients(person, place, weight * value)
            replicate_totals.append(_in_replicates(design, weighted_gradients, entries))
    if replicate_totals:
        totals = sum(replicate_totals[1:], replicate_totals[0])
    return naive.reshape(columns, -1) + _TINY, weighted.reshape(columns, -1), totals


def _in_replicates(design: SamplingDesign, weighted: _Gradients, entries: int) -> sparse.csr_array:
    """Return the change that each replicate makes in the sums of these weighted gradients."""
    assert design.weights is not None
    people, row = np.unique(weighted.person, return_inverse=True)
    places, column = np.unique(weighted.place, return_inverse=True)
    # The fit scales each group's weights anew, so the changes are taken relative to the weights.
    relative = design.changes(people) / design.weights[people, None]
    sums = sparse.coo_array((weighted.value, (column, row))) @ relative
    to_entries = np.ones(len(places)), (np.arange(len(places)), places)
    return sparse.csr_array(sums.T) @ sparse.csr_array(to_entries, (len(places), entries))


def _cluster_covariances(totals: sparse.csr_array, columns: int) -> tuple[Table, Table]:
    """Return each gradient's variance, and its covariance with the reference's on the same item."""
    width = totals.shape[1] // columns
    reference_totals = totals.tocsc()[:, np.tile(np.arange(width), columns)]
    variance = totals.multiply(totals).sum(axis=0)
    covariance = totals.multiply(reference_totals).sum(axis=0)
    return variance.reshape(columns, width), covariance.reshape(columns, width)


def _contrast_effects(naive: Table, variance: Table, covariance: Table | int, groups: int) -> Table:
    """Return the design effects of the contrasts between the focal groups and the reference.

    A group's estimate is its gradient over its ``naive`` variance. ``variance`` is the gradient's
    under the design, and ``covariance`` is with the reference's. A group whose reference has no
    answers keeps its own design effect, as does a covariate.
    """
    has_reference = (np.arange(len(naive)) < groups)[:, None] & (naive[0] > _TINY)
    robust = variance / naive**2 + variance[0] / naive[0] ** 2 - 2 * covariance / (naive * naive[0])
    return np.where(has_reference, robust / (1 / naive + 1 / naive[0]), variance / naive)


def effective_sizes(
    group: Int[np.ndarray, " people"], weights: Float[np.ndarray, " people"]
) -> Float[np.ndarray, " groups"]:
    """Return each group's effective sample size, (Σ w)² / Σ w² (Kish, 1965)."""
    return np.bincount(group, weights) * to_effective_sizes(group, weights)


def to_effective_sizes(
    group: Int[np.ndarray, " people"], weights: Float[np.ndarray, " people"]
) -> Float[np.ndarray, " groups"]:
    """Return the factor on each group's weights that makes them add up to its effective size."""
    return np.bincount(group, weights) / np.bincount(group, weights**2)


def independent_units(
    blocks: BlockedResponses, design: SamplingDesign
) -> Float[np.ndarray, " groups"]:
    """Return each group's effective size, or its number of clusters if that is less."""
    responses = blocks.responses
    people = effective_sizes(responses.group, responses.weights)
    if not design.is_clustered:
        return people
    return np.minimum(people, design.units_by_group(responses.group, responses.groups))


def _few_units_factor(
    model: ScoreTestModel, design: SamplingDesign, units: Float[np.ndarray, " groups"]
) -> Float[np.ndarray, " columns"]:
    """Return the factor on a variance from few units: those of a contrast's smaller group."""
    count = np.r_[np.minimum(units, units[0]), [units.max()] * model.family.covariates]
    df = np.maximum(count - 1, 1)
    unbiased = (df + 1) / df if design.replicates is None else 1  # their factors have it already
    return unbiased * (special.stdtrit(df, _LEVEL) / special.ndtri(_LEVEL)) ** 2


class _ResidualGradients:
    """Each person's gradients in their items' intercept shifts, as the score tests use them.

    The part that the trait's gradient explains is taken out, since clusters differ in ability far
    more than in anything else. So is the mean, or DIF itself would pass for a design effect.
    """

    def __init__(self, blocks: BlockedResponses, likelihood: LikelihoodAtPoint) -> None:
        model, sums = likelihood.model, likelihood.opg.sums
        self._groups = model.groups
        self._shift = model.directions[..., 0]
        self._located = slice(model.family.shape.start)
        answered = np.maximum(model.answers, 1) / np.bincount(blocks.responses.group)[:, None]

        with_trait = np.einsum("jk,gjkt->gjt", self._shift, sums.cross_hessian[..., self._located])
        inverse_hessian = np.linalg.pinv(sums.trait_hessian[:, self._located, self._located])
        self._regression = with_trait @ inverse_hessian / answered[..., None]

        mass = answered * model.people[:, None]
        self._mean = -(sums.item_gradient * self._shift).sum(axis=2) / mass
        effect_gradient = sums.item_gradient[..., model.family.effects].sum(axis=0)
        self._mean_of_effects = -effect_gradient / mass.sum(axis=0)[:, None]

    def of(self, part: DataPart, gradients: LoglikGradients[np.ndarray]) -> _Gradients:
        group, rows, people = part
        block, row, slot = np.nonzero(people.codes >= 0)
        item = part.slot_items[block, row, slot]
        trait_gradient = gradients.trait[..., self._located]
        gradient = (gradients.items[block, row, slot] * self._shift[item]).sum(axis=1)
        gradient -= (self._regression[group, item] * trait_gradient[block, row]).sum(axis=1)
        gradient -= self._mean[group, item]
        with_covariates = gradient[:, None] * people.x[block, row] - self._mean_of_effects[item]
        by_answer = np.c_[gradient, with_covariates]
        by_person = np.delete(trait_gradient[rows >= 0], LOG_SD, axis=1)  # the mean's and effects'

        width = len(self._shift) + 1
        column = np.r_[group, self._groups + np.arange(people.x.shape[2])]
        person = np.r_[rows[block, row], rows[rows >= 0]]
        position = np.r_[item, np.full(len(by_person), width - 1)]
        return _Gradients(
            person=np.repeat(person, len(column)),
            place=(column * width + position[:, None]).ravel(),
            value=np.r_[by_answer, by_person].ravel(),
        )
