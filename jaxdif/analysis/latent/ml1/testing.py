"""ML1's tests, intervals and trait, all from its draws."""

import dataclasses

import numpy as np

from jaxdif import limits
from jaxdif.analysis.item_tests import ItemTests
from jaxdif.analysis.latent import result, size
from jaxdif.analysis.latent.effects import favored
from jaxdif.analysis.latent.fit import ItemCovariance
from jaxdif.analysis.latent.ml1 import firmness
from jaxdif.analysis.latent.ml1.draws import Draws, Effects, fit_and_draw
from jaxdif.analysis.latent.sample import ByCoefficient, LatentSample
from jaxdif.analysis.options import Call
from jaxdif.core.inference import inverse
from jaxdif.errors import InputError
from jaxdif.inference import monte_carlo, status
from jaxdif.inference.effects import largest
from jaxdif.inference.intervals import basic_quantiles
from jaxdif.results.latent import DrawnEffects, LatentResult
from jaxdif.results.trait import Trait

_COPIES_OF_THE_DRAWS = 8
"""About so many arrays of the draws' size are alive at once."""
_DRAWS_FOR_COVARIANCE = 2000


def run(call: Call, data: LatentSample, dif: str, power: float, n_draws: int) -> LatentResult:
    own = _dif_effects(data, dif)
    _check_size(data, own, n_draws)
    draws = fit_and_draw(data, own, power, n_draws)
    fit = draws.fit
    effects = Effects.of(draws)

    undetermined = (effects.own & ~effects.sound).any(axis=1)
    statuses = data.statuses((status.SEPARATED, undetermined), *fit.troubles)
    verdict = result.decide(fit, _tests(draws, effects), statuses)

    diagnostics, warnings = firmness.assess(draws, effects, power)
    options = call.options
    warnings += monte_carlo.too_few_replicates(
        n_draws, int(data.kept.sum()), options.adjust, options.alpha, "n_draws"
    )
    curves = result.curves(fit, draws.items[0], _item_covariance(draws), _intervals(data, effects))
    reported = result.Reported(curves, _trait(draws, dif), diagnostics)
    return result.build(call, fit, verdict, reported, warnings)


def _check_size(data: LatentSample, own: ByCoefficient, n_draws: int) -> None:
    size.check(data, own.sum())
    most_draws = limits.TABLE_ENTRIES // (_COPIES_OF_THE_DRAWS * own.size)
    if n_draws > most_draws:
        raise InputError(
            f"{n_draws:,} draws of {own.size:,} coefficients would not fit in memory; the limit "
            f"for this model is {most_draws:,} draws. Lower n_draws (--n-draws)."
        )


def _dif_effects(data: LatentSample, dif: str) -> ByCoefficient:
    """The coefficients that the focal groups and the covariates may change."""
    own = data.differing(dif)
    if not own[1:].any(axis=(1, 2)).all():
        data.require_links()
        raise InputError(
            "Every focal group must share items with the reference group itself. Choose another "
            "reference."
        )
    if dif == "both" and data.covariates:
        raise InputError('With covariates, DIF is uniform. Leave out dif="both".')
    own[0, :, data.family.effects] = True
    return own


def _tests(draws: Draws, effects: Effects) -> ItemTests:
    """Hold each item's effects against their draws' errors, in the metric of those errors.

    For one effect this is the paper's |gamma| against |e|. A slope enters as a difference, which
    unlike the log ratio stays well behaved near zero.
    """
    sound = effects.sound
    estimates = effects.values[..., 0]
    n_draws = effects.values.shape[-1] - 1
    # The estimate comes first, as its own error under the null.
    errors = effects.values - estimates[..., None]
    errors[..., 0] = estimates
    second_moments = np.einsum("jkm,jlm->jkl", errors[..., 1:], errors[..., 1:]) / n_draws
    metric, _ = inverse(second_moments + 1e-12 * np.eye(sound.shape[1]), sound)
    statistics = np.einsum("jkm,jkm->jm", np.einsum("jkl,jlm->jkm", metric, errors), errors)

    tested = sound.any(axis=1) & draws.fit.optimum.converged
    p_value = np.where(tested, monte_carlo.p_values(statistics), np.nan)
    gamma = estimates * (sound & ~effects.is_slope)
    return ItemTests(
        statistic=np.where(tested, statistics[:, 0], np.nan),
        df=sound.sum(axis=1),
        p_value=p_value,
        effect=np.where(tested, largest(gamma), np.nan),
        favors=favored(draws.fit.data, draws.items[0], draws.trait[0]),
        columns={"p_error": monte_carlo.p_error(p_value, n_draws)},
    )


def _intervals(data: LatentSample, effects: Effects) -> DrawnEffects:
    """The effects as ``coef()`` lists them: by the user's units, and slopes as log ratios."""
    values = effects.values / effects.unit[:, None]
    values[:, effects.is_slope] = effects.log_ratios
    row, column = np.nonzero(effects.own)
    values = values[row, column]
    items = np.flatnonzero(data.kept)[row]
    coefficients = effects.coefficient[column]

    # Only the steps of ordinal items belong to a category.
    categories = data.family.categories
    steps = range(1, categories) if categories > 2 else ()
    return DrawnEffects(
        item=[data.sample.names[item] for item in items],
        parameter=["zeta" if is_slope else "gamma" for is_slope in effects.is_slope[column]],
        group=[effects.label[place] for place in column],
        category=[
            data.sample.items[item].categories[k] if k in steps else None
            for item, k in zip(items, coefficients)
        ],
        estimate=values[:, 0],
        std_error=values[:, 1:].std(axis=1),
        quantiles=basic_quantiles(values),
    )


def _trait(draws: Draws, dif: str) -> Trait:
    data = draws.fit.data
    errors = draws.trait[1:].std(axis=0)
    if dif == "uniform":  # the SD is the same in all equivalent models, so it needs no draws
        errors[:, 1] = draws.fit.trait_errors[:, 1]
    means = np.c_[draws.trait[..., 0], draws.trait[:, 0, 2:] / data.covariate_sd]
    trait = data.trait(draws.trait[0], errors)
    return dataclasses.replace(trait, quantiles=basic_quantiles(means.T))


def _item_covariance(draws: Draws) -> ItemCovariance:
    """From the draws, but with exact variances for the reference, which the condition leaves be."""
    some = draws.items[1 : 1 + _DRAWS_FOR_COVARIANCE]
    count, _, items, each = some.shape
    by_item = some.transpose(2, 1, 3, 0).reshape(items, -1, count)
    centred = by_item - by_item.mean(axis=-1, keepdims=True)
    covariance = centred @ centred.swapaxes(1, 2) / count

    drawn_errors = np.sqrt(np.maximum(np.einsum("jkk->jk", covariance)[:, :each], 1e-300))
    correction = np.ones(covariance.shape[:2])
    correction[:, :each] = draws.fit.item_errors[0] / drawn_errors
    return covariance * correction[:, :, None] * correction[:, None]
