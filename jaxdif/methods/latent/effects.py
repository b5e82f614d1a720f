"""The size and direction of DIF among people of equal trait, by focal group, on ETS's scales."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, Real, Shaped
from scipy import special

from jaxdif.irt.model.coefficients import LOG_SD, MEAN, ItemSet
from jaxdif.irt.model.description import CoefficientMask
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.model.traits import Distributions
from jaxdif.methods._shared import conclusion
from jaxdif.methods._shared.conclusion import ByFocal, SignedEffects
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods.latent.fit import ItemCoefficients, ItemCovariance, LatentFit
from jaxdif.results.dif import Contrasts
from jaxdif.stats import status
from jaxdif.stats.effects import DELTA, largest
from jaxdif.stats.estimates import delta_errors, jacobian

NODES = Quadrature(41, reach=5).nodes
_TAIL_SHARE = 0.25

_Probabilities = Inexact[np.ndarray, "items nodes categories"]
PairCovariance = Float[np.ndarray, "items focal 2*coefficients 2*coefficients"]
"""The covariance of an item's coefficients in the reference group and then in a focal group."""
GAMMA = "γ, the DIF in the intercept (the largest, if there are several)"
_QUINTILE_MEDIANS = np.array([-1.28, -0.52, 0, 0.52, 1.28])
"""The median of each fifth of a standard normal trait."""


class GroupCurves(NamedTuple):
    """All groups' items and traits on one scale.

    Attributes
    ----------
    points
        The score of each item's categories, in SDs of the item.
    answers
        The groups' relative sizes.
    """

    item_set: ItemSet
    points: Float[np.ndarray, "items categories"]
    items: ItemCoefficients
    trait: Distributions
    answers: Real[np.ndarray, "groups items"]

    @classmethod
    def of(cls, latent: LatentSample, items: ItemCoefficients, trait: np.ndarray) -> "GroupCurves":
        answers = latent.responses.counts.sum(axis=2)
        traits = latent.family.distributions(trait)
        return cls(latent.item_set, _standard_points(latent), items, traits, answers)


class PairEffects(NamedTuple):
    """The effect sizes, and their gradients in the coefficients of a `PairCovariance`."""

    value: ByFocal
    gradient: Float[np.ndarray, "items focal 2*coefficients"]

    def std_error(self, covariance: PairCovariance) -> ByFocal:
        return delta_errors(self.gradient[:, :, None], covariance)[..., 0]


def _standard_points(latent: LatentSample) -> Float[np.ndarray, "items categories"]:
    """Return each category's score, divided by the item's SD in all groups together."""
    responses = latent.responses
    points = np.zeros(responses.valid.shape)
    kept = [item for item, is_kept in zip(latent.sample.items, latent.kept) if is_kept]
    for row, item, respondents in zip(points, kept, responses.answers.respondents):
        if len(item.points) == 2:  # its effect is an odds ratio
            continue
        given = item.codes >= 0
        weights = responses.weights[respondents][given]
        mass = np.bincount(item.codes[given], weights, len(item.points))
        variance = np.cov(item.points, aweights=mass, ddof=0)
        row[: len(item.points)] = item.points / np.sqrt(variance)
    return points


class _TraitStrata(NamedTuple):
    """Strata of the trait, for one focal group. Their sizes count as known.

    Attributes
    ----------
    density
        The focal group's share in each.
    weight
        Mantel and Haenszel's n0 n1 / (n0 + n1): the density, times the reference group's share of
        the stratum.
    """

    curves: GroupCurves
    theta: Float[np.ndarray, " nodes"]
    density: Float[np.ndarray, " nodes"]
    weight: Float[np.ndarray, "items nodes"]

    @classmethod
    def of_each_focal(cls, curves: GroupCurves) -> Iterator["_TraitStrata"]:
        log_answers = np.log(np.maximum(curves.answers, 1))
        theta, density = curves.trait.points(NODES)
        for focal in range(1, len(curves.items)):
            pair = Distributions(*(values[[0, focal]] for values in curves.trait))
            log_reference, log_focal = pair.log_density(theta[focal])
            log_odds = (log_answers[0] - log_answers[focal])[:, None] + log_reference - log_focal
            weight = density[focal] * special.expit(log_odds)
            yield cls(curves, theta[focal], density[focal], weight)

    def probabilities(
        self, items: Float[np.ndarray, "*batch items coefficients"]
    ) -> _Probabilities:
        return np.exp(self.curves.item_set.log_probabilities(items, self.theta))

    def effect(self, in_reference: _Probabilities, in_focal: _Probabilities) -> np.ndarray:
        """Return each binary item's model-implied ETS delta, and each rating's standardised gap.

        With the reference's and the focal group's curves P_R and P_F, Q = 1 - P and the ``weight``
        w, delta = -2.35 ln(Σ w P_R Q_F / Σ w Q_R P_F). The sums are over the nodes.
        """
        reference_right = self.weight * in_reference[..., 1] * in_focal[..., 0]
        focal_right = self.weight * in_reference[..., 0] * in_focal[..., 1]
        with np.errstate(divide="ignore", invalid="ignore"):  # estimates diverged, or are absent
            delta = DELTA * np.log(reference_right.sum(axis=-1) / focal_right.sum(axis=-1))
        gaps = ((in_focal - in_reference) @ self.curves.points[..., None])[..., 0]
        return np.where(self.curves.item_set.is_binary, delta, gaps @ self.density)

    def between(self, lowest: float, highest: float) -> "_TraitStrata":
        """Return the strata of the focal people between these quantiles of their trait."""
        reached = np.clip(np.cumsum(np.r_[0, self.density]), lowest, highest)
        density = np.diff(reached)
        share = density / np.maximum(self.density, np.finfo(float).tiny)
        return self._replace(density=density / (highest - lowest), weight=self.weight * share)

    def crossing(self, in_reference: _Probabilities, in_focal: _Probabilities) -> np.ndarray:
        """Return the mean size of the effects in the lowest and highest quarter, if they oppose."""
        low = self.between(0, _TAIL_SHARE).effect(in_reference, in_focal)
        high = self.between(1 - _TAIL_SHARE, 1).effect(in_reference, in_focal)
        return np.where(low * high < 0, np.abs(high - low) / 2, 0)


def effects_and_crossings(curves: GroupCurves, with_crossing: bool) -> tuple[ByFocal, ByFocal]:
    """Return the effect sizes, and how widely the curves cross: 0 unless ``with_crossing``."""
    effect, crossing = np.zeros((2, curves.items.shape[1], len(curves.items) - 1))
    for place, strata in enumerate(_TraitStrata.of_each_focal(curves)):
        in_reference, in_focal = strata.probabilities(curves.items[[0, 1 + place]])
        effect[:, place] = strata.effect(in_reference, in_focal)
        if with_crossing:
            crossing[:, place] = strata.crossing(in_reference, in_focal)
    return effect, crossing


def pair_effects(curves: GroupCurves) -> PairEffects:
    pairs = [
        _against_reference(strata, curves.items[0], curves.items[focal])
        for focal, strata in enumerate(_TraitStrata.of_each_focal(curves), 1)
    ]
    return PairEffects(*(np.stack(part, axis=1) for part in zip(*pairs)))


def _against_reference(
    strata: _TraitStrata, reference: np.ndarray, focal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one focal group's effect sizes and their gradients."""
    with np.errstate(divide="ignore", invalid="ignore"):  # where estimates diverged, or are absent
        in_reference, in_focal = strata.probabilities(np.stack([reference, focal]))
        by_reference = jacobian(
            lambda x: strata.effect(strata.probabilities(x), in_focal), reference
        )
        by_focal = jacobian(lambda x: strata.effect(in_reference, strata.probabilities(x)), focal)
    return strata.effect(in_reference, in_focal), np.c_[by_reference, by_focal]


def pair_covariance(covariance: ItemCovariance, groups: int) -> PairCovariance:
    places = np.arange(covariance.shape[1]).reshape(groups, -1)
    pairs = np.c_[np.tile(places[0], (groups - 1, 1)), places[1:]]
    return covariance[:, pairs[:, :, None], pairs[:, None]]


def in_either(flags: Bool[np.ndarray, "groups items"]) -> Bool[np.ndarray, "items focal"]:
    """Return where a flag is set for the focal group or for the reference."""
    return (flags[1:] | flags[0]).T


def lacks_category(latent: LatentSample) -> Bool[np.ndarray, "groups items"]:
    return ((latent.responses.counts == 0) & latent.responses.valid).any(axis=2)


def diverged(fit: LatentFit) -> Bool[np.ndarray, "items focal"]:
    """Return which comparisons rest on an estimate that is not finite."""
    return in_either(lacks_category(fit.latent) | fit.undetermined.any(axis=2))


def latent_contrasts(
    fit: LatentFit,
    effect: ByFocal,
    std_error: ByFocal,
    p_value: ByFocal,
    anchors: Bool[np.ndarray, " all_items"] | None = None,
) -> Contrasts:
    """Return all items' contrasts from the kept items'. ``anchors`` were constrained equal."""
    latent = fit.latent
    counts = latent.responses.counts
    statuses = _statuses(fit, anchors)
    is_binary = latent.item_set.is_binary

    # Where a group all answer a binary item alike, the odds ratio is 0 or infinite.
    all_alike = (counts > 0).sum(axis=2) == 1
    is_infinite = in_either(all_alike) & is_binary[:, None] & (effect != 0)
    effect = np.where(is_infinite, np.copysign(np.inf, effect), effect)
    same_answer = all_alike[0] & ((counts[1:] > 0) == (counts[0] > 0)).all(axis=2)
    statuses[same_answer.T] = status.CONSTANT
    is_compared = np.isin(statuses, [status.OK, status.SEPARATED, status.SINGULAR])

    compared = (np.where(is_compared, values, np.nan) for values in (effect, std_error, p_value))
    return expand_contrasts(latent, *compared, statuses=statuses)


def expand_contrasts(
    latent: LatentSample,
    effect: ByFocal,
    std_error: ByFocal,
    p_value: ByFocal,
    *,
    statuses: Shaped[np.ndarray, "items focal"],
) -> Contrasts:
    """Expand the kept items' contrasts to all. Columns after the focal groups' are covariates'."""
    groups = latent.sample.groups
    all_statuses = np.tile(latent.statuses()[:, None], (1, effect.shape[1]))
    all_statuses[latent.kept] = statuses
    answers = latent.answers_by_group
    covariates = latent.covariates[: effect.shape[1] - len(groups.names) + 1]
    everyone = answers.sum(axis=1, keepdims=True).repeat(len(covariates), axis=1)
    p_value = latent.expand_to_all_items(p_value)
    contrasts = conclusion.make_contrasts(
        SignedEffects.on_ets_scales(
            latent.expand_to_all_items(effect),
            latent.expand_to_all_items(std_error),
            latent.has_delta,
        ),
        p_value=p_value,
        p_adjusted=conclusion.adjust_contrasts(p_value, latent.options.adjust),
        answers=np.c_[answers[:, 1:], everyone],
        statuses=all_statuses,
    )
    return dataclasses.replace(contrasts, covariates=covariates)


def _statuses(
    fit: LatentFit, anchors: Bool[np.ndarray, " all_items"] | None
) -> Shaped[np.ndarray, "items focal"]:
    latent = fit.latent
    cause = status.SEPARATED if fit.is_identified else status.SINGULAR
    statuses = status.from_problems((cause, diverged(fit)))
    if anchors is not None:
        statuses[anchors[latent.kept]] = status.ANCHOR
    if not fit.optimum.converged:
        statuses[:] = status.NOT_CONVERGED
    statuses[in_either(~latent.responses.seen)] = status.NOT_GIVEN
    return statuses


def fitted_effects(fit: LatentFit) -> tuple[ByFocal, ByFocal]:
    """Return the effect sizes and their standard errors, for a fit with groups on one scale."""
    effects = pair_effects(GroupCurves.of(fit.latent, fit.items, fit.trait_values))
    return effects.value, effects.std_error(pair_covariance(fit.item_covariance, len(fit.items)))


def favored_group(
    latent: LatentSample, items: ItemCoefficients, trait: Float[np.ndarray, "groups trait"]
) -> Int[np.ndarray, " items"]:
    """Return the group whose curve gives people of all groups the most points, or -1 if none."""
    family = latent.family
    seen = latent.responses.seen
    theta = (trait[:, MEAN, None] + np.exp(trait[:, LOG_SD, None]) * _QUINTILE_MEDIANS).ravel()
    probabilities = np.exp(latent.item_set.log_probabilities(items, theta))
    points = (probabilities @ np.arange(family.categories)).mean(axis=-1)

    most = np.where(seen, points, -np.inf)
    fewest = np.where(seen, points, np.inf)
    are_level = most.max(axis=0) - fewest.min(axis=0) < 1e-10
    return np.where(are_level, -1, most.argmax(axis=0))


def largest_gamma(fit: LatentFit, has_dif: CoefficientMask) -> Float[np.ndarray, " items"]:
    """Return each item's largest difference from the reference group, among these intercepts."""
    differences = (fit.items - fit.items[:1]) * has_dif
    gamma = differences[..., fit.latent.family.steps].swapaxes(0, 1)
    seen = fit.latent.responses.seen
    compared = seen[0] & seen[1:].any(axis=0)
    return np.where(compared, largest(gamma.reshape(len(gamma), -1)), np.nan)
