"""A latent model's maximum likelihood fit, with its covariance and its warnings."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxdif.data.sample.sample import Sample
from jaxdif.errors import listing
from jaxdif.irt.e_step.layout import DataPart
from jaxdif.irt.e_step.likelihood import LoglikGradients, gradient_kernel
from jaxdif.irt.e_step.passes import eap_estimates, results_by_part
from jaxdif.irt.mml.covariance import Covariance
from jaxdif.irt.mml.fit import MMLFit, fit_all, mml_task
from jaxdif.irt.mml.model import MOST_SLOPE, MMLModel
from jaxdif.irt.model.coefficients import SLOPE, Coefficients
from jaxdif.irt.model.description import CoefficientMask
from jaxdif.methods._shared.batches import PendingFit, R
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.results.trait import Trait
from jaxdif.runtime import settings
from jaxdif.stats import status
from jaxdif.stats.design import SamplingDesign, cluster_factor, clusters_by_group
from jaxdif.stats.estimates import standard_errors

ItemCoefficients = Float[np.ndarray, "groups items coefficients"]
ItemCovariance = Float[np.ndarray, "items groups*coefficients groups*coefficients"]

UNDETERMINED_ERROR = 30.0
"""An item's coefficient with a larger standard error is not really estimated."""
_UNDETERMINED_TRAIT_ERROR = 5.0
"""A trait's mean or log SD with a larger standard error is not really estimated."""
_MOST_DENSE = 6_500
"""Up to this many parameters, a dense covariance is used where blocks would lose some of it."""
_CLUSTERS_AT_ONCE = 4096
_MOST_EXCESS = 0.5
"""The tolerated bias of a statistic, in its SDs. It takes a test at 5% to about 12%."""


class ItemTerms(NamedTuple):
    """The places of the items' coefficients in the parameter vector.

    A coefficient is a constant, plus the sum over its terms of ``scale * parameters[place]``. Term
    0 is what the groups share, and term 1 a focal group's difference. For the lasso, term 1 is the
    positive part of that difference and term 2 the negative part.
    """

    place: Int[np.ndarray, "terms groups items coefficients"]
    scale: Float[np.ndarray, "terms groups items coefficients"]

    @classmethod
    def of(cls, model: MMLModel) -> "ItemTerms":
        place, _ = model.split(model.structure.place)
        scale, _ = model.split(model.structure.scale)
        return cls(place, scale)


def _coefficient_covariance(
    covariance: Covariance,
    place: Int[np.ndarray, "terms sets coefficients"],
    scale: Float[np.ndarray, "terms sets coefficients"],
) -> Float[np.ndarray, "sets coefficients coefficients"]:
    """Return the covariance within each set of coefficients, from that of the parameters."""
    used = [term for term in range(len(scale)) if term == 0 or scale[term].any()]
    place, scale = (np.concatenate(part[used], axis=1) for part in (place, scale))
    by_term = scale[:, :, None] * covariance.among(place) * scale[:, None]
    terms = len(used)
    return by_term.reshape(len(place), terms, -1, terms, place.shape[1] // terms).sum(axis=(1, 3))


@dataclasses.dataclass(frozen=True)
class LatentFit:
    """A model fitted to a sample. Under weights or clusters, its covariance is the sandwich."""

    latent: LatentSample
    optimum: MMLFit

    @classmethod
    def of(cls, latent: LatentSample, model: MMLModel) -> "LatentFit":
        return cls(latent, *fit_all([(latent.blocks, model)]))

    # Estimates

    @functools.cached_property
    def _coefficients(self) -> Coefficients:
        return self.optimum.coefficients

    @property
    def items(self) -> ItemCoefficients:
        return self._coefficients.items

    @property
    def trait_values(self) -> Float[np.ndarray, "groups trait"]:
        """Each group's mean and log SD, the covariates' effects, and any weights of a shape."""
        return self._coefficients.trait

    @functools.cached_property
    def terms(self) -> ItemTerms:
        return ItemTerms.of(self.optimum.model)

    @functools.cached_property
    def posteriors(self) -> Float[np.ndarray, "people 2"]:
        """The posterior mean (EAP) and SD of each person's trait, which take one more E step."""
        with settings.configured(self.latent.options.settings):
            optimum = self.optimum
            return eap_estimates(optimum.blocks, optimum.coefficients, optimum.quadrature)

    # Covariances

    @functools.cached_property
    def _inverted(self) -> tuple[Covariance, bool]:
        return self.optimum.information.inverse(self.optimum.model.free)

    @property
    def inverse_information(self) -> Covariance:
        return self._inverted[0]

    @property
    def is_identified(self) -> bool:
        """True if the information matrix is positive definite."""
        return self._inverted[1]

    def under_design(self, inverse_information: Covariance) -> Covariance:
        """Return the covariance that the sampling design calls for."""
        design = self.latent.sample.design
        if not design.is_complex:
            return inverse_information
        with settings.configured(self.latent.options.settings):
            return _sandwich_covariance(self.optimum, design, inverse_information)

    @functools.cached_property
    def covariance(self) -> Covariance:
        return self.under_design(self.inverse_information)

    def by_item(self, covariance: Covariance) -> ItemCovariance:
        """Return each item's covariance of all groups' coefficients, from the parameters'."""
        groups, items, size = self.items.shape
        if not self.terms.scale[1:].any():  # one group stands for all
            shared = _coefficient_covariance(covariance, *(part[:1, 0] for part in self.terms))
            return np.tile(shared, (1, groups, groups))
        place, scale = (
            part.swapaxes(1, 2).reshape(-1, items, groups * size) for part in self.terms
        )
        return _coefficient_covariance(covariance, place, scale)

    @functools.cached_property
    def item_covariance(self) -> ItemCovariance:
        return self.by_item(self.covariance)

    @functools.cached_property
    def item_errors(self) -> ItemCoefficients:
        groups, items, size = self.items.shape
        return standard_errors(self.item_covariance).reshape(items, groups, size).swapaxes(0, 1)

    @functools.cached_property
    def trait_errors(self) -> Float[np.ndarray, "groups trait"]:
        model = self.optimum.model
        _, place = model.split(model.structure.place[:1])
        _, scale = model.split(model.structure.scale[:1])
        errors = standard_errors(_coefficient_covariance(self.covariance, place, scale))

        # A covariate's effect is shown as its mean over the groups, so each group is one term.
        effects = self.latent.family.trait_effects
        if self.latent.covariates:
            weights = self.latent.responses.shares[:, None] * scale[0, :, effects]
            covariance = _coefficient_covariance(
                self.covariance, place[0, :, None, effects], weights[:, None]
            )
            errors[:, effects] = standard_errors(covariance)
        return errors

    def trait(self) -> Trait:
        return self.latent.trait(self.trait_values, self.trait_errors)

    # Problems

    @functools.cached_property
    def undetermined(self) -> CoefficientMask:
        """The coefficients that diverge, or that the data do not determine."""
        at_steepest = np.abs(self.items[..., SLOPE, None]) >= MOST_SLOPE
        is_moving = self.optimum.still_moving[self.terms.place] & (self.terms.scale != 0)
        return (self.item_errors > UNDETERMINED_ERROR) | at_steepest | is_moving.any(axis=0)

    @property
    def undetermined_items(self) -> Bool[np.ndarray, " items"]:
        return self.undetermined.max(axis=(0, 2))

    @property
    def problems(self) -> list[status.StatusMask]:
        failed = np.full(len(self.undetermined_items), not self.optimum.converged)
        return [
            (status.SEPARATED if self.is_identified else status.SINGULAR, self.undetermined_items),
            (status.NOT_CONVERGED, failed),
        ]

    def warnings(self) -> list[str]:
        optimum = self.optimum
        errors = self.trait_errors[:, : self.latent.family.shape.start]  # a shape has priors
        messages = []
        if not optimum.converged:
            messages.append("The fit did not converge, so there are no tests. Try a smaller model.")
        if not self.is_identified or (errors > _UNDETERMINED_TRAIT_ERROR).any():
            items = self.latent.names[self.undetermined_items]
            where = listing(items) or "the trait's distribution"
            messages.append(
                "The information matrix is not positive definite, or barely so: the data do not "
                f"determine the parameters of {where}. Their standard errors are shown as huge. "
                "Look for duplicate items, tiny groups or empty categories."
            )
        if not optimum.accurate:
            messages.append(
                f"On {optimum.quadrature.count} quadrature nodes the log-likelihood is uncertain "
                f"by {optimum.quadrature_error:.2g}. Look for items that nearly duplicate each "
                "other, or that have too few answers for their slopes."
            )
        if not optimum.is_settled:
            messages.append(
                "So many items are linked so loosely that their standard errors are approximate, "
                "and may be too small."
            )
        all_are_fixed = not self.terms.scale.any()
        return messages if all_are_fixed else messages + self.latent.unconnected_item_warnings()

    def notes(self) -> list[str]:
        return self.latent.notes(self.items[0, :, SLOPE], self.item_errors[0, :, SLOPE])


def pending_fit(
    latent: LatentSample, model: MMLModel, finish: Callable[[LatentFit], R]
) -> PendingFit[R]:
    """Return the analysis that fits this model, and has ``finish`` make a result of the fit."""
    task = mml_task(latent.blocks, model)
    return PendingFit(task, lambda optimum: finish(LatentFit(latent, optimum)))


# The sandwich covariance, under sampling weights, clusters or replicate weights


def _sandwich_covariance(
    fit: MMLFit, design: SamplingDesign, model_based: Covariance
) -> Covariance:
    if not design.is_clustered:
        return model_based.sandwiched(chunk for _, chunk in _weighted_gradients(fit, design))
    if len(model_based.position) <= _MOST_DENSE and _clusters_span_blocks(fit, design, model_based):
        model_based = Covariance.of(model_based.matrix())
    if design.replicates is not None:
        return model_based.sandwiched([_replicate_gradients(fit, design)])
    totals = _cluster_totals(fit, design)
    count = totals.shape[0]
    starts = range(0, count, _CLUSTERS_AT_ONCE)
    parts = (totals[start : start + _CLUSTERS_AT_ONCE] for start in starts)
    return model_based.sandwiched(parts, cluster_factor(count))


def _clusters_span_blocks(fit: MMLFit, design: SamplingDesign, model_based: Covariance) -> bool:
    """Return whether a cluster bears on several blocks: on items, or on groups that it spans."""
    responses = fit.blocks.responses
    if model_based.is_plain:
        return False
    # A replicate changes the weights in all groups.
    if design.clusters is None or len(model_based.blocks) != responses.groups:
        return True
    is_focal = responses.group > 0
    clusters = design.clusters[is_focal]
    in_groups = clusters_by_group(clusters, responses.group[is_focal], responses.groups)
    return bool(in_groups.sum() > len(np.unique(clusters)))


def _weighted_gradients(
    fit: MMLFit, design: SamplingDesign
) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
    for people, gradients in person_gradients(fit):
        if design.weights is not None:
            gradients = sparse.diags_array(design.weights[people]) @ gradients
        yield people, gradients


def _cluster_totals(fit: MMLFit, design: SamplingDesign) -> sparse.csr_array:
    assert design.clusters is not None
    count = design.clusters.max() + 1
    totals = sparse.csr_array((count, len(fit.parameters)))
    for people, gradients in _weighted_gradients(fit, design):
        membership = np.ones(len(people)), (design.clusters[people], np.arange(len(people)))
        totals += sparse.csr_array(membership, (count, len(people))) @ gradients
    return totals


def _replicate_gradients(fit: MMLFit, design: SamplingDesign) -> sparse.csr_array:
    """Return each replicate's change in the summed gradient, times the root of its factor.

    Times the inverse information, that is the first Newton step of the replicate's own fit.
    """
    totals = sum(chunk.T @ design.changes(people) for people, chunk in person_gradients(fit))
    return sparse.csr_array(np.transpose(totals))


def few_clusters_warning(sample: Sample, df: Float[np.ndarray, " items"] | None) -> list[str]:
    """Return a warning if the groups have too few clusters for these degrees of freedom.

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
    """Yield chunks of people, with the gradients of their log-likelihoods in the parameters."""
    for part, gradients in results_by_part(
        fit.blocks, gradient_kernel, fit.coefficients, fit.quadrature
    ):
        to_parameters = _chain_rule(fit.model, part.group)
        in_coefficients = _coefficient_gradients(part, gradients, to_parameters.shape[0])
        yield part.rows[part.rows >= 0], in_coefficients @ to_parameters


def _coefficient_gradients(
    part: DataPart, gradients: LoglikGradients[np.ndarray], count: int
) -> sparse.csr_array:
    """Return each person's gradient in a group's ``count`` coefficients: items', then trait's."""
    is_real = part.rows >= 0
    # An empty slot has a gradient of zero, so any item will do for it.
    items = np.where(part.people.codes >= 0, part.slot_items, 0)[is_real]

    # Every row has as many entries: each slot's coefficients, and then the trait's, which are last.
    size = gradients.items.shape[-1]
    in_trait = gradients.trait[is_real]
    trait_columns = np.broadcast_to(np.arange(count - in_trait.shape[1], count), in_trait.shape)
    item_columns = size * items[..., None] + np.arange(size)
    columns = np.c_[item_columns.reshape(len(items), -1), trait_columns]
    values = np.c_[gradients.items[is_real].reshape(len(items), -1), in_trait]
    row_starts = columns.shape[1] * np.arange(len(items) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (len(items), count))


def _chain_rule(model: MMLModel, group: int) -> sparse.csr_array:
    """Return the derivatives of a group's coefficients in the parameters."""

    def in_group(flat: np.ndarray) -> Float[np.ndarray, "terms coefficients"]:
        items, trait = model.split(flat)
        return np.c_[items[:, group].reshape(len(flat), -1), trait[:, group]]

    place = in_group(model.structure.place)
    scale = in_group(model.structure.scale)
    term, coefficient = np.nonzero(scale)
    entries = scale[term, coefficient], (coefficient, place[term, coefficient])
    return sparse.csr_array(entries, (place.shape[1], len(model.start)))
