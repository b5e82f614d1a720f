"""ML1's standard errors and intervals, from the spread of its draws."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxdif.irt.model.coefficients import LOG_SD, MEAN, SLOPE
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods.latent.fit import ItemCovariance, LatentFit
from jaxdif.methods.latent.ml1 import l1_condition
from jaxdif.methods.latent.ml1.draws import ML1Draws
from jaxdif.methods.latent.ml1.l1_condition import log_slopes
from jaxdif.methods.latent.result import DrawnEffects
from jaxdif.results.trait import Trait
from jaxdif.stats.estimates import basic_quantiles

_DRAWS_FOR_COVARIANCE = 2000
_DRAWS_FOR_TRAIT = 2047
"""The number of draws behind the trait's interval. With the estimate, they fill one chunk."""
_CLEAR = 0.03
"""DIF with a larger p-value is taken for none, where the trait's interval is drawn."""


def intervals(draws: ML1Draws) -> DrawnEffects:
    """Return the DIF parameters as in ``coef()``: in the user's units, and slopes as log ratios."""
    latent = draws.fit.latent
    effects = draws.effects

    def as_listed(values: np.ndarray, reference_slope: np.ndarray) -> np.ndarray:
        listed = values / effects.unit[:, None].astype(values.dtype)
        focal_slope = reference_slope + values[:, effects.is_slope]
        listed[:, effects.is_slope] = log_slopes(focal_slope) - log_slopes(reference_slope)
        return listed

    def summarise(chunk: slice) -> Float[np.ndarray, "effects 1+quantiles"]:
        listed = as_listed(effects.values[chunk], draws.drawn_reference[chunk, SLOPE, None])
        values = listed[effects.has_dif[chunk]]
        return np.c_[values[:, 1:].std(axis=1), basic_quantiles(values)]

    spread = effects.map_items(summarise).astype(float)
    estimate = as_listed(effects.estimate[..., None], draws.items[0, :, SLOPE, None, None])
    row, column = np.nonzero(effects.has_dif)
    items = np.flatnonzero(latent.kept)[row]

    # Only the steps of ordinal items belong to a category.
    categories = latent.family.categories
    steps = range(1, categories) if categories > 2 else ()
    return DrawnEffects(
        item=[latent.sample.names[item] for item in items],
        parameter=["zeta" if is_slope else "gamma" for is_slope in effects.is_slope[column]],
        group=[effects.label[place] for place in column],
        category=[
            latent.sample.items[item].categories[k] if k in steps else None
            for item, k in zip(items, effects.coefficient[column])
        ],
        estimate=estimate[row, column, 0],
        std_error=spread[:, 0],
        quantiles=spread[:, 1:],
    )


def trait(draws: ML1Draws, tests: ItemTests) -> Trait:
    latent = draws.fit.latent
    errors = draws.drawn_trait[..., 1:].std(axis=-1, dtype=float)
    if not draws.condition.slopes_differ:  # the SD is the same in all equivalent models
        errors[:, LOG_SD] = draws.fit.trait_errors[:, LOG_SD]

    def means(trait: np.ndarray) -> Float[np.ndarray, "rows draws"]:
        regression = trait[0, latent.family.trait_effects] / latent.covariate_sd[:, None]
        return np.r_[trait[:, MEAN], regression]

    drawn = means(_around_clear_dif(draws, tests))
    drawn[:, :1] = means(draws.trait[..., None])
    return dataclasses.replace(latent.trait(draws.trait, errors), quantiles=basic_quantiles(drawn))


def _around_clear_dif(
    draws: ML1Draws, tests: ItemTests
) -> Float[np.ndarray, "groups trait 1+draws"]:
    """Return draws of the trait around the model that has only the clear effects.

    Items with DIF in one direction pull the median of the others' errors their way, so the trait's
    estimate has a bias. Draws around the estimate itself miss it, since there every item has some
    DIF. Setting the unclear effects to zero mends that, as it does the bootstrap of the lasso
    (Chatterjee and Lahiri, 2011).
    """
    effects = draws.effects
    n_draws = effects.values.shape[-1] - 1
    # An item's effects in one group stand or fall together. Those of covariates are in group 0.
    p_value = np.c_[tests.p_or_nan, tests.p_by_focal][:, effects.group]
    level = max(_CLEAR, 1.5 / n_draws)  # with few draws, the least p-value must still be clear
    unclear = np.where(effects.usable & (p_value > level), effects.estimate, 0)
    items = draws.items.copy()
    for group, coefficient, amounts in zip(effects.group, effects.coefficient, unclear.T):
        affected = slice(None) if group == 0 else group  # a covariate acts in all groups
        items[affected, :, coefficient] -= amounts
    fitted = draws.fit.trait_values
    centre = l1_condition.unidentified(draws.fit.latent.family, items, draws.trait, fitted)
    return draws.sampler.draw(centre, fitted, draws.condition, min(n_draws, _DRAWS_FOR_TRAIT)).trait


def covariance(draws: ML1Draws) -> ItemCovariance:
    """Return, for each item, the covariance of all groups' coefficients over the draws."""
    effects = draws.effects
    groups = len(draws.items)
    used = slice(1, 1 + _DRAWS_FOR_COVARIANCE)
    is_focal = effects.group > 0

    def item_covariance(chunk: slice) -> ItemCovariance:
        drawn = np.repeat(draws.drawn_reference[chunk, None, :, used], groups, axis=1)
        differences = effects.values[chunk, is_focal, used]
        drawn[:, effects.group[is_focal], effects.coefficient[is_focal]] += differences
        drawn = drawn.reshape(len(drawn), -1, drawn.shape[-1])
        drawn -= drawn.mean(axis=-1, keepdims=True)
        # An effect's variance is a difference of these, for which single precision would not do.
        precise = drawn.astype(float)
        return precise @ precise.swapaxes(1, 2) / drawn.shape[-1]

    return effects.map_items(item_covariance)


def with_exact_reference(covariance: ItemCovariance, fit: LatentFit) -> ItemCovariance:
    """Rescale to the fit's variances for the reference group, which the condition does not move."""
    each = fit.latent.family.size
    drawn_errors = np.sqrt(np.maximum(np.einsum("jkk->jk", covariance)[:, :each], 1e-300))
    correction = np.ones(covariance.shape[:2])
    correction[:, :each] = fit.item_errors[0] / drawn_errors
    return covariance * correction[:, :, None] * correction[:, None]
