"""``match="theta"``: each person's trait, estimated with the DIF that is known so far allowed for.

The items are calibrated with a normal trait for each group. But everyone is *scored* under one
prior, that of all people together. Two people with the same answers then have the same estimate,
and under the 2PL that estimate holds all that their answers say of the trait, so a fair item shows
no gap at it. The groups' own priors would pull equal answers apart, and flag most fair items.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.data.items import Item
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError
from jaxdif.irt.e_step.passes import BlockedResponses, eap_estimates
from jaxdif.irt.mml.fit import EAPFit, fit_for_eap
from jaxdif.irt.mml.model import MMLModel, build_mml_model
from jaxdif.irt.model.coefficients import LOG_SD, Coefficients
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.methods._shared.latent_sample import LatentSample, latent_sample
from jaxdif.methods._shared.model_spec import ModelSpec
from jaxdif.methods._shared.options import Options
from jaxdif.stats.tables import ratio

ItemMask = Bool[np.ndarray, " items"]

DECIMALS = 3
"""The decimals of the estimates, so that a test of a large sample fits counts and not people."""
_DIF_SD = 5.0
"""The prior SD of the DIF parameters. It matters only where they would diverge, as for an answer
that a small group never gave.
"""
_NUDGE = 1e-4


@dataclasses.dataclass(frozen=True)
class TraitFit:
    """The IRT model of one round, in which the ``freed`` items have parameters by group.

    The ``quadrature`` is fine enough to resolve each person's posterior.
    """

    latent: LatentSample
    coefficients: Coefficients
    quadrature: Quadrature
    freed: ItemMask
    converged: bool

    @property
    def common_prior(self) -> tuple[float, float]:
        """The trait's mean and SD over the people of all groups."""
        return self.coefficients.distributions.pooled(self.latent.responses.shares)

    def estimates(
        self, answers: BlockedResponses, decimals: int = DECIMALS
    ) -> Float[np.ndarray, " people"]:
        """Return the EAPs of these answers, scaled so that the common prior is standard normal."""
        mean, sd = self.common_prior
        alike = np.tile([mean, np.log(sd)], (len(self.coefficients.trait), 1))
        # The nodes are in the prior's SDs, so a wider prior needs more of them.
        widening = sd / np.exp(self.coefficients.trait[:, LOG_SD].max())
        quadrature = self.quadrature.refined(widening)
        posteriors = eap_estimates(answers, self.coefficients._replace(trait=alike), quadrature)
        return np.round((posteriors[:, 0] - mean) / sd, decimals)

    def matched(self, sample: Sample) -> Sample:
        """Return the sample, with the estimated trait as its matching variable."""
        return dataclasses.replace(sample, match=self.estimates(self.latent.blocks))

    @property
    def without_dif(self) -> Float[np.ndarray, "items coefficients"]:
        """The items' coefficients, with those of the groups averaged over the people."""
        return np.einsum("g,gjk->jk", self.latent.responses.shares, self.coefficients.items)

    def item_weights(
        self, estimates: Float[np.ndarray, " values"]
    ) -> Float[np.ndarray, "all_items values"]:
        """Return the weight of a point on each item at these estimates: slope over variance."""
        latent = self.latent
        mean, sd = self.common_prior
        nudged = mean + sd * np.r_[estimates, estimates + _NUDGE]
        chances = np.exp(latent.item_set.log_probabilities(self.without_dif, nudged))
        points = np.nan_to_num(latent.sample.points[latent.kept, : chances.shape[-1], None])
        expected, beside = np.split((chances @ points)[..., 0], 2, axis=1)
        squares, _ = np.split((chances @ points**2)[..., 0], 2, axis=1)
        weights = ratio((beside - expected) / _NUDGE, squares - expected**2)
        return np.nan_to_num(latent.expand_to_all_items(weights))

    def in_words(self) -> str:
        """Describe the matching variable, for a summary."""
        words = f"latent trait, estimated by a {self.latent.model} on {len(self.freed)} items"
        if self.freed.any():
            words += f", {self.freed.sum()} of them with parameters by group"
        return words

    def warnings(self) -> list[str]:
        # With booklets, people are compared only within them, so these need no common scale.
        warnings = [] if self.latent.sample.booklets else self.latent.unconnected_item_warnings()
        if not self.converged:
            warnings.append(
                "The model of the trait did not converge, so people may be badly matched. Look for "
                "duplicate items or tiny groups, or leave match out to match on the score."
            )
        return warnings


class TraitEstimator:
    """An estimator that refits the model for each set of anchors, from where the last fit ended."""

    def __init__(self, sample: Sample, options: Options) -> None:
        if not options.include_tested:
            raise InputError(
                'match="theta" estimates the trait from all items, the tested one among them. '
                "Leave include_tested out."
            )
        scored = sample.with_items(_as_scored(item) for item in sample.items)
        has_ratings = scored.shape.categories > 2
        # For an item with two categories the GRM is the 2PL, so it serves a mixed test too.
        self._latent = latent_sample(scored, ModelSpec("GRM" if has_ratings else "2PL"), options)
        self._latent.require_links(
            None if options.anchor is None else options.anchors(sample.names)
        )
        self._purifies = options.purify
        self._models: dict[bytes, MMLModel] = {}
        self._last: EAPFit | None = None

    def fit(self, anchors: ItemMask) -> TraitFit:
        """Fit the model in which the groups share the anchors, and differ in all other items."""
        latent = self._latent
        freed = ~anchors[latent.kept]
        self._last = fit_for_eap(latent.blocks, self._model(freed), self._last)
        return TraitFit(
            latent, self._last.coefficients, self._last.fine_quadrature, freed, self._last.converged
        )

    def _model(self, freed: ItemMask) -> MMLModel:
        # Under purification an anchor has DIF parameters too, fixed at zero, so all rounds share
        # one compiled program. But not if a group left a middle category empty, since the model
        # would then close that category for the group.
        responses = self._latent.responses
        has_gap = (responses.counts == 0) & responses.valid & responses.seen[..., None]
        has_room = freed | (self._purifies & ~has_gap[..., 1:-1].any(axis=(0, 2)))
        key = has_room.tobytes()
        if key not in self._models:
            self._models[key] = _with_dif_parameters(self._latent, has_room)
        model = self._models[key]
        return model.constraining(model.dif_parameters(~freed), model.start)


def _with_dif_parameters(latent: LatentSample, items: ItemMask) -> MMLModel:
    description = latent.model_with_dif("both", latent.expand_mask(items))
    latent.check_size(description.dif_coefficients.sum())
    model = build_mml_model(description)
    precision = np.where(model.dif_parameters(items), _DIF_SD**-2, model.penalty.precision)
    return dataclasses.replace(model, penalty=model.penalty._replace(precision=precision))


def _as_scored(item: Item) -> Item:
    """Return a multiple-choice item as right or wrong, and any other as it is."""
    return item.scored(item.points > 0) if item.is_keyed else item


def ungrouped_eaps(
    sample: Sample, anchors: ItemMask, options: Options
) -> Float[np.ndarray, " people"]:
    """Return the EAPs of an ungrouped sample from the anchors, or NaN if none was answered."""
    places = np.flatnonzero(anchors)
    on_anchors = dataclasses.replace(
        sample,
        names=[sample.names[place] for place in places],
        items=[sample.items[place] for place in places],
        covariates=None,
    )
    fit = TraitEstimator(on_anchors, options).fit(anchors[places])
    return np.where(on_anchors.answered_any(), fit.estimates(fit.latent.blocks), np.nan)
