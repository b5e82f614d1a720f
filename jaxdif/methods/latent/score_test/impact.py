"""The impact under the fit of the score tests, which may have searched for its anchors."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxdif.core.sweep import Swept
from jaxdif.errors import warn
from jaxdif.irt.model.coefficients import MEAN, MOMENTS, Coefficients
from jaxdif.irt.score_test.levenberg_marquardt import OptimizerResult, converge_closely
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods.impact import model
from jaxdif.methods.impact.curves import ByNode, trait_differences
from jaxdif.methods.impact.errors import DRAWS, Anchors
from jaxdif.methods.impact.model import GapGradient, build_impact, expected_score_curves
from jaxdif.methods.impact.result import Impact
from jaxdif.methods.latent.score_test.diagnostics import anchor_warnings
from jaxdif.methods.latent.score_test.effect_sizes import EffectSizes
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis, fit_purified
from jaxdif.runtime import settings
from jaxdif.runtime.batching import run_routine
from jaxdif.stats.tables import ratio

_LEVEL = 0.95
"""The confidence level at which the interval is as wide as the draws."""
_LEAST_ANCHORS = 3
"""The fewest anchors for a robust link. Of two that disagree, neither can be preferred."""


def impact_after_refit(latent: LatentSample) -> Impact:
    """Refit, and return the impact. Equal slopes, or a link on items with DIF, hide part of it."""
    model.require_sound(latent, converged=True)
    with settings.configured(latent.options.settings):
        analysis = fit_purified(latent)
    for message in anchor_warnings(EffectSizes(analysis)):
        warn(f"The impact is doubtful. {message}")
    return score_test_impact(analysis)


class _Link(NamedTuple):
    """The ``items`` that tie a focal group to the reference, and the ``gaps`` that they show."""

    items: Int[np.ndarray, " anchors"]
    gaps: Float[np.ndarray, " anchors"]
    anchors: Anchors


def score_test_impact(analysis: ScoreTestAnalysis) -> Impact:
    """Return the impact under this fit. If a search chose the anchors, the link is made robust."""
    latent = analysis.latent
    model.require_sound(latent, analysis.fit.converged)
    final = analysis.fit.final
    fitted = final.likelihood.at_maximum(final.solution, final.freed)
    links = {} if analysis.named_anchors.any() else _links(analysis, fitted)
    for focal, link in links.items():
        fitted = _relinked(fitted, focal, link)
    curves = expected_score_curves(latent, fitted)

    seed = latent.options.seed
    covariances = []
    for focal in range(1, analysis.model.groups):
        gradient = GapGradient.of(curves, fitted, focal)
        covariance = _fit_covariance(analysis, gradient, focal)
        density = curves.density(focal)
        if focal in links:  # the anchors' residuals are independent of the fit's estimates
            covariance += _link_covariance(fitted, gradient, density, focal, links[focal], seed)
        covariances.append(covariance)
    return build_impact(latent, curves, covariances, _lead_ignoring_dif(analysis))


def _lead_ignoring_dif(analysis: ScoreTestAnalysis) -> Float[np.ndarray, " focal"]:
    """Return the focal groups' leads without DIF, by taking the warm start to its maximum."""
    none_freed = np.zeros_like(analysis.model.testable)
    start = OptimizerResult.starting_from(analysis.fit.initial.likelihood)
    with settings.configured(analysis.latent.options.settings):
        likelihood = run_routine(converge_closely(analysis.blocks, start, none_freed)).likelihood
    trait = likelihood.at_maximum(likelihood.maximum(none_freed).solution, none_freed).trait
    return trait_differences(analysis.model.family.distributions(trait))


def _links(analysis: ScoreTestAnalysis, coefficients: Coefficients) -> dict[int, _Link]:
    """Return the link of each focal group, by position, that has enough anchors to choose among."""
    freed = analysis.fit.final.freed
    tests = analysis.tests
    gaps, std_error = tests.shifts()
    links = {}
    for focal in range(1, analysis.model.groups):
        items = np.flatnonzero(tests.is_compared[:, focal - 1] & ~freed[0] & ~freed[focal])
        # The draws then go to the same items, whatever the order of the columns.
        items = items[np.argsort(std_error[items, focal - 1])]
        if len(items) >= _LEAST_ANCHORS:
            anchors = Anchors(coefficients.slopes[0, items], std_error[items, focal - 1])
            links[focal] = _Link(items, gaps[items, focal - 1], anchors)
    return links


def _relinked(coefficients: Coefficients, focal: int, link: _Link) -> Coefficients:
    move, shifts = link.anchors.relinked(link.gaps)
    items, trait = coefficients.items.copy(), coefficients.trait.copy()
    trait[focal, MEAN] += move
    steps = coefficients.item_set.family.steps
    items[focal, :, steps] += _item_shifts(coefficients, focal, link, move, shifts)[:, None]
    return Coefficients(coefficients.item_set, items, trait)


def _item_shifts(
    coefficients: Coefficients, focal: int, link: _Link, move: np.ndarray, shifts: np.ndarray
) -> Float[np.ndarray, "*draws items"]:
    """Return the intercepts' shifts: each anchor's own, and for DIF items one to undo the move."""
    differs = (coefficients.items[focal] != coefficients.items[0]).any(axis=1)
    item_shifts = -move[..., None] * coefficients.slopes[focal] * differs
    item_shifts[..., link.items] = shifts
    return item_shifts


def _link_covariance(
    fitted: Coefficients, gradient: GapGradient, density: ByNode, focal: int, link: _Link, seed: int
) -> Float[np.ndarray, "nodes nodes"]:
    scatter = link.anchors.scatter(link.gaps)
    move, shifts = link.anchors.drawn(DRAWS, scatter, np.random.default_rng(seed))
    for_a_shift = gradient.focal[:, fitted.item_set.family.steps].sum(axis=1)
    gaps = _item_shifts(fitted, focal, link, move, shifts) @ for_a_shift
    gaps += np.outer(move, gradient.trait[MEAN])

    # With few anchors the draws have long tails. The normal interval is made as wide as theirs.
    signed = gaps @ density
    widening = np.quantile(np.abs(signed), _LEVEL) / special.ndtri(0.5 + _LEVEL / 2)
    return gaps.T @ gaps * ratio(widening**2, signed @ signed)


def _fit_covariance(
    analysis: ScoreTestAnalysis, gradient: GapGradient, focal: int
) -> Float[np.ndarray, "nodes nodes"]:
    """Return the covariance of the gap between the test curves, by the delta method."""
    fitted, final = analysis.model, analysis.fit.final
    to_dif = fitted.directions.swapaxes(1, 2)
    chain = [
        (fitted.places.common, gradient.reference + gradient.focal),
        (fitted.places.dif[0], to_dif @ gradient.reference),
        (fitted.places.dif[focal], to_dif @ gradient.focal),
        (fitted.places.trait[focal, MOMENTS], gradient.trait),
    ]
    places = np.concatenate([part.ravel() for part, _ in chain])
    weights = np.concatenate([part.reshape(-1, part.shape[-1]) for _, part in chain])
    is_free = fitted.free(final.freed)[places]
    covariance = _covariance_of_sums(final.swept, places[is_free], weights[is_free])

    compared = fitted.testable[focal]
    design_effects = analysis.fit.design_effects.of_dif[focal, compared]
    return covariance * (design_effects.mean() if compared.any() else 1)


def _covariance_of_sums(
    swept: Swept[np.ndarray],
    places: Int[np.ndarray, " free"],
    weights: Float[np.ndarray, "free sums"],
) -> Float[np.ndarray, "sums sums"]:
    """Return the covariance of weighted sums of free parameters, too many for `Swept.among`."""
    count, block_size, _ = swept.blocks.shape
    everywhere = np.zeros((len(swept.vector), weights.shape[1]))
    everywhere[places] = weights
    by_block = everywhere[: count * block_size].reshape(count, block_size, -1)
    used = by_block.any(axis=(1, 2))
    within = np.tensordot(by_block[used], swept.blocks[used] @ by_block[used], ([0, 1], [0, 1]))
    through_corner = (weights.T @ swept.weighted[places]) @ (swept.loadings[places].T @ weights)
    return through_corner - within
