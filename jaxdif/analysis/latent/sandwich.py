"""The covariance of a latent fit under sampling weights, clusters or replicate weights."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxdif.data.sample.sample import Sample
from jaxdif.irt.e_step.layout import DataPart
from jaxdif.irt.e_step.likelihood import LoglikGradients, gradient_kernel
from jaxdif.irt.e_step.passes import by_part
from jaxdif.irt.mml.covariance import Covariance
from jaxdif.irt.mml.fit import MMLFit
from jaxdif.irt.mml.model import MMLModel
from jaxdif.stats.design import SamplingDesign, cluster_factor, clusters_by_group

_MOST_PLAIN = 6_500
"""Up to so many parameters, a plain matrix is used where blocks would lose some of it."""
_CLUSTERS_AT_ONCE = 4096
_MOST_EXCESS = 0.5
"""In SDs of the statistic. It takes a test at 5% to about 12%."""


def _sandwich_covariance(
    fit: MMLFit, design: SamplingDesign, model_based: Covariance
) -> Covariance:
    if not design.is_clustered:
        return model_based.sandwiched(scores for _, scores in _weighted_scores(fit, design))
    if len(model_based.position) <= _MOST_PLAIN and _ties_blocks(fit, design, model_based):
        model_based = Covariance.of(model_based.matrix())
    if design.replicates is not None:
        return model_based.sandwiched([_replicate_scores(fit, design)])
    totals = _cluster_totals(fit, design)
    count = totals.shape[0]
    parts = (totals[at : at + _CLUSTERS_AT_ONCE] for at in range(0, count, _CLUSTERS_AT_ONCE))
    return model_based.sandwiched(parts, cluster_factor(count))


def _ties_blocks(fit: MMLFit, design: SamplingDesign, model_based: Covariance) -> bool:
    """Whether a cluster has a bearing on several blocks: on items, or on groups that it spans."""
    responses = fit.data.responses
    if model_based.is_plain:
        return False
    # A replicate changes the weights in all groups.
    if design.clusters is None or len(model_based.blocks) != responses.groups:
        return True
    is_focal = responses.group > 0
    clusters = design.clusters[is_focal]
    in_groups = clusters_by_group(clusters, responses.group[is_focal], responses.groups)
    return bool(in_groups.sum() > len(np.unique(clusters)))


def _weighted_scores(
    fit: MMLFit, design: SamplingDesign
) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
    for people, scores in person_gradients(fit):
        if design.weights is not None:
            scores = sparse.diags_array(design.weights[people]) @ scores
        yield people, scores


def _cluster_totals(fit: MMLFit, design: SamplingDesign) -> sparse.csr_array:
    assert design.clusters is not None
    count = design.clusters.max() + 1
    totals = sparse.csr_array((count, len(fit.parameters)))
    for people, scores in _weighted_scores(fit, design):
        membership = np.ones(len(people)), (design.clusters[people], np.arange(len(people)))
        totals += sparse.csr_array(membership, (count, len(people))) @ scores
    return totals


def _replicate_scores(fit: MMLFit, design: SamplingDesign) -> sparse.csr_array:
    """How each replicate changes the summed scores, with the root of its factor.

    Times the inverse information, that is the first Newton step of the replicate's own fit.
    """
    totals = sum(scores.T @ design.changes(people) for people, scores in person_gradients(fit))
    return sparse.csr_array(np.transpose(totals))


def few_clusters_warning(sample: Sample, df: Float[np.ndarray, " items"] | None) -> list[str]:
    """A warning if each group has too few clusters for tests with these degrees of freedom.

    Each focal group adds a chi-square on p degrees of freedom, whose sandwich from K clusters makes
    it too large by about the share (p + 2) / (K - p - 2). Over many groups those excesses add up
    faster than the statistic's spread does.
    """
    focal_groups = len(sample.groups.names) - 1
    if not sample.design.is_clustered or df is None or focal_groups < 2 or not (df > 0).any():
        return []
    in_group = sample.design.units_by_group(sample.groups.codes, 1 + focal_groups)[1:]
    total = np.nanmax(df)
    each = total / focal_groups
    excess = each * (each + 2) / np.maximum(in_group - each - 2, 1)
    if excess.sum() < _MOST_EXCESS * np.sqrt(2 * total):
        return []
    return [
        f"With as few as {in_group.min():.0f} clusters in a group, tests of {focal_groups} focal "
        f"groups at once, on up to {total:.0f} degrees of freedom, flag too many fair items. "
        "Compare fewer groups at a time with focal (--focal)."
    ]


def person_gradients(fit: MMLFit) -> Iterator[tuple[Int[np.ndarray, " people"], sparse.csr_array]]:
    """Some people at a time, with the gradients of their log-likelihoods in the parameters."""
    for part, gradients in by_part(fit.data, gradient_kernel, fit.coefficients, fit.grid):
        to_parameters = _chain_rule(fit.model, part.group)
        in_coefficients = _in_coefficients(part, gradients, to_parameters.shape[0])
        yield part.rows[part.rows >= 0], in_coefficients @ to_parameters


def _in_coefficients(
    part: DataPart, gradients: LoglikGradients[np.ndarray], count: int
) -> sparse.csr_array:
    """People by a group's ``count`` coefficients: those of all items, and then of its trait."""
    is_real = part.rows >= 0
    # An empty slot has a gradient of zero, so any item will do for it.
    items = np.where(part.people.codes >= 0, part.slot_items, 0)[is_real]

    # Every row has as many entries: each slot's coefficients, and then the trait's, which are last.
    size = gradients.items.shape[-1]
    of_trait = gradients.trait[is_real]
    trait_columns = np.broadcast_to(np.arange(count - of_trait.shape[1], count), of_trait.shape)
    item_columns = size * items[..., None] + np.arange(size)
    columns = np.c_[item_columns.reshape(len(items), -1), trait_columns]
    values = np.c_[gradients.items[is_real].reshape(len(items), -1), of_trait]
    row_starts = columns.shape[1] * np.arange(len(items) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (len(items), count))


def _chain_rule(model: MMLModel, group: int) -> sparse.csr_array:
    """The derivatives of a group's coefficients in the parameters."""

    def of_group(flat: np.ndarray) -> Float[np.ndarray, "terms coefficients"]:
        items, trait = model.split(flat)
        return np.c_[items[:, group].reshape(len(flat), -1), trait[:, group]]

    place = of_group(model.structure.place)
    scale = of_group(model.structure.scale)
    term, coefficient = np.nonzero(scale)
    entries = scale[term, coefficient], (coefficient, place[term, coefficient])
    return sparse.csr_array(entries, (place.shape[1], len(model.start)))
