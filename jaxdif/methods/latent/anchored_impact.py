"""The impact of DIF on test scores, under a fit whose anchors the user named."""

import numpy as np
from jaxtyping import Float

from jaxdif.irt.mml.fit import fit_all
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.coefficients import MOMENTS
from jaxdif.methods.impact import model
from jaxdif.methods.impact.curves import trait_differences
from jaxdif.methods.impact.model import GapGradient, build_impact, expected_score_curves
from jaxdif.methods.impact.result import Impact
from jaxdif.methods.latent.fit import LatentFit
from jaxdif.runtime import settings


def anchored_impact(fit: LatentFit) -> Impact:
    latent = fit.latent
    model.require_sound(latent, fit.optimum.converged)
    coefficients = fit.optimum.coefficients
    curves = expected_score_curves(latent, coefficients)
    covariances = [
        _gap_covariance(fit, GapGradient.of(curves, coefficients, focal), focal)
        for focal in range(1, latent.responses.groups)
    ]
    return build_impact(latent, curves, covariances, _lead_ignoring_dif(fit))


def _gap_covariance(
    fit: LatentFit, gradient: GapGradient, focal: int
) -> Float[np.ndarray, "nodes nodes"]:
    fitted = fit.optimum.model
    item_place, trait_place = fitted.split(fitted.structure.place)
    item_scale, trait_scale = fitted.split(fitted.structure.scale)

    # The chain rule: a coefficient is a sum over its terms of a scale times a parameter.
    chain = np.zeros((len(fit.optimum.parameters), gradient.trait.shape[1]))
    for group, in_items in ((0, gradient.reference), (focal, gradient.focal)):
        np.add.at(chain, item_place[:, group], item_scale[:, group, ..., None] * in_items)
    by_trait = trait_scale[:, focal, MOMENTS, None] * gradient.trait
    np.add.at(chain, trait_place[:, focal, MOMENTS], by_trait)
    return chain.T @ fit.covariance.times(chain)


def _lead_ignoring_dif(fit: LatentFit) -> Float[np.ndarray, " focal"]:
    latent = fit.latent
    all_shared = build_mml_model(latent.model_without_dif)
    with settings.configured(latent.options.settings):
        (optimum,) = fit_all([(latent.blocks, all_shared)])
    return trait_differences(latent.family.distributions(optimum.coefficients.trait))
