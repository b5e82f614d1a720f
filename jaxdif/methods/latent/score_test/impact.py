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
from jaxdif.methods.impact.curves import ByNode, trait_leads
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
"""Of two anchors that disagree, neither can be preferred."""


def impact_after_refit(data: LatentSample) -> Impact:
    """For a fit that hides part of the impact: by equal slopes, or by a link on items with DIF."""
    model.require_sound(data, converged=True)
    with settings.configured(data.options.settings):
        analysis = fit_purified(data)
    for message in anchor_warnings(EffectSizes(analysis)):
        warn(f"The impact is doubtful. {message}")
    return score_test_impact(analysis)


class _Link(NamedTuple):
    """The ``items`` that tie a focal group to the reference, and the ``gaps`` that they show."""

    items: Int[np.ndarray, " anchors"]
    gaps: Float[np.ndarray, " anchors"]
    anchors: Anchors


def score_test_impact(analysis: ScoreTestAnalysis) -> Impact:
    data = analysis.data
    model.require_sound(data, analysis.fit.converged)
    last = analysis.fit.final
    at = last.likelihood.at_maximum(last.solution, last.freed)
    links = {} if analysis.anchors.any() else _links(analysis, at)
    for focal, link in links.items():
        at = _relinked(at, focal, link)
    curves = expected_score_curves(data, at)

    seed = data.options.seed
    covariances = []
    for focal in range(1, analysis.model.groups):
        gradient = GapGradient.of(curves, at, focal)
        covariance = _of_fit(analysis, gradient, focal)
        density = curves.density(focal)
        if focal in links:  # the anchors' residuals are independent of the fit's estimates
            covariance += _of_relinking(at, gradient, density, focal, links[focal], seed)
        covariances.append(covariance)
    return build_impact(data, curves, covariances, _lead_ignoring_dif(analysis))


def _lead_ignoring_dif(analysis: ScoreTestAnalysis) -> Float[np.ndarray, " focal"]:
    """The fit only got near the model without DIF, and now goes on to its maximum."""
    none = np.zeros_like(analysis.model.testable)
    near = OptimizerResult.at(analysis.fit.initial.likelihood)
    with settings.configured(analysis.data.options.settings):
        found = run_routine(converge_closely(analysis.blocks, near, none))
    trait = found.likelihood.at_maximum(found.likelihood.maximum(none).solution, none).trait
    return trait_leads(analysis.model.family.distributions(trait))


def _links(analysis: ScoreTestAnalysis, at: Coefficients) -> dict[int, _Link]:
    """By the place of the focal group, if it has enough anchors to choose among."""
    freed = analysis.fit.final.freed
    found = analysis.tests
    gaps, std_error = found.shifts()
    links = {}
    for focal in range(1, analysis.model.groups):
        items = np.flatnonzero(found.is_compared[:, focal - 1] & ~freed[0] & ~freed[focal])
        # The draws then go to the same items, whatever the order of the columns.
        items = items[np.argsort(std_error[items, focal - 1])]
        if len(items) >= _LEAST_ANCHORS:
            anchors = Anchors(at.slopes[0, items], std_error[items, focal - 1])
            links[focal] = _Link(items, gaps[items, focal - 1], anchors)
    return links


def _relinked(at: Coefficients, focal: int, link: _Link) -> Coefficients:
    move, shifts = link.anchors.relinked(link.gaps)
    items, trait = at.items.copy(), at.trait.copy()
    trait[focal, MEAN] += move
    steps = at.item_set.family.steps
    items[focal, :, steps] += _item_shifts(at, focal, link, move, shifts)[:, None]
    return Coefficients(at.item_set, items, trait)


def _item_shifts(
    at: Coefficients, focal: int, link: _Link, move: np.ndarray, shifts: np.ndarray
) -> Float[np.ndarray, "*draws items"]:
    """The anchors get their own. An item with DIF gives back the move, so it fits as before."""
    differs = (at.items[focal] != at.items[0]).any(axis=1)
    of_items = -move[..., None] * at.slopes[focal] * differs
    of_items[..., link.items] = shifts
    return of_items


def _of_relinking(
    at: Coefficients, gradient: GapGradient, density: ByNode, focal: int, link: _Link, seed: int
) -> Float[np.ndarray, "nodes nodes"]:
    scatter = link.anchors.scatter(link.gaps)
    move, shifts = link.anchors.drawn(DRAWS, scatter, np.random.default_rng(seed))
    for_a_shift = gradient.focal[:, at.item_set.family.steps].sum(axis=1)
    gaps = _item_shifts(at, focal, link, move, shifts) @ for_a_shift
    gaps += np.outer(move, gradient.trait[MEAN])

    # With few anchors the draws have long tails. The normal interval is made as wide as theirs.
    signed = gaps @ density
    widening = np.quantile(np.abs(signed), _LEVEL) / special.ndtri(0.5 + _LEVEL / 2)
    return gaps.T @ gaps * ratio(widening**2, signed @ signed)


def _of_fit(
    analysis: ScoreTestAnalysis, gradient: GapGradient, focal: int
) -> Float[np.ndarray, "nodes nodes"]:
    """The errors of the free unknowns, carried to the gap."""
    fitted, last = analysis.model, analysis.fit.final
    to_terms = fitted.directions.swapaxes(1, 2)
    chain = [
        (fitted.places.common, gradient.reference + gradient.focal),
        (fitted.places.dif[0], to_terms @ gradient.reference),
        (fitted.places.dif[focal], to_terms @ gradient.focal),
        (fitted.places.trait[focal, MOMENTS], gradient.trait),
    ]
    places = np.concatenate([own.ravel() for own, _ in chain])
    weights = np.concatenate([own.reshape(-1, own.shape[-1]) for _, own in chain])
    is_free = fitted.free(last.freed)[places]
    covariance = _of_sums(last.swept, places[is_free], weights[is_free])

    compared = fitted.testable[focal]
    inflation = analysis.fit.design_effects.of_dif[focal, compared]
    return covariance * (inflation.mean() if compared.any() else 1)


def _of_sums(
    swept: Swept[np.ndarray],
    places: Int[np.ndarray, " some"],
    weights: Float[np.ndarray, "some sums"],
) -> Float[np.ndarray, "sums sums"]:
    """The covariance of weighted sums of free unknowns, which are too many for `Swept.among`."""
    count, own, _ = swept.blocks.shape
    everywhere = np.zeros((len(swept.vector), weights.shape[1]))
    everywhere[places] = weights
    by_block = everywhere[: count * own].reshape(count, own, -1)
    used = by_block.any(axis=(1, 2))
    within = np.tensordot(by_block[used], swept.blocks[used] @ by_block[used], ([0, 1], [0, 1]))
    through_corner = (weights.T @ swept.weighted[places]) @ (swept.loadings[places].T @ weights)
    return through_corner - within
