"""ML1's tests, intervals and trait, all from its draws."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float

from jaxdif import limits
from jaxdif.analysis.contrasts import ByFocal
from jaxdif.analysis.item_tests import ItemTests
from jaxdif.analysis.latent import contrasts, empty_cells, result, size
from jaxdif.analysis.latent.effects import favored
from jaxdif.analysis.latent.fit import ItemCoefficients, ItemCovariance, LatentFit
from jaxdif.analysis.latent.ml1 import firmness
from jaxdif.analysis.latent.ml1.draws import Draws, Effects, fit_and_draw
from jaxdif.analysis.latent.sample import ByCoefficient, LatentSample
from jaxdif.analysis.options import Call
from jaxdif.core.inference import inverse
from jaxdif.errors import InputError
from jaxdif.inference import monte_carlo, status
from jaxdif.inference.effects import largest
from jaxdif.inference.intervals import basic_quantiles
from jaxdif.results.contrasts import Contrasts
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
    tests = _tests(draws, effects)
    verdict = result.decide(fit, tests, statuses)

    diagnostics, warnings = firmness.assess(draws, effects, power)
    options = call.options
    warnings += monte_carlo.too_few_replicates(
        n_draws, int(data.kept.sum()), options.adjust, options.alpha, "n_draws"
    )
    items = draws.items[0].copy()  # a view would keep all the draws alive
    drawn = _drawn_covariance(draws)
    curves = result.curves(fit, items, _with_exact_reference(drawn, fit), _intervals(data, effects))
    reported = result.Reported(curves, _trait(draws, dif), diagnostics)
    later = None
    if data.responses.groups > 1:
        assert tests.p_by_focal is not None
        trait = draws.trait[0].copy()
        later = functools.partial(_contrasts, fit, items, trait, drawn, tests.p_by_focal)
    return result.build(call, fit, verdict, reported, later, warnings)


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
    data = draws.fit.data
    sound = effects.sound
    estimates = effects.values[..., 0]
    n_draws = effects.values.shape[-1] - 1
    converged = draws.fit.optimum.converged
    tested = sound.any(axis=1) & converged
    statistic, p_value = _held_against_draws(effects.values, sound & converged)

    p_by_focal = np.tile(p_value[:, None], data.responses.groups - 1)
    for column in range(p_by_focal.shape[1]):
        own = effects.group == column + 1
        if not own.all():  # other groups or covariates have effects too
            counted = sound[:, own] & converged
            _, p_by_focal[:, column] = _held_against_draws(effects.values[:, own], counted)

    gamma = estimates * (sound & ~effects.is_slope)
    tests = ItemTests(
        statistic=statistic,
        df=sound.sum(axis=1),
        p_value=p_value,
        p_by_focal=p_by_focal,
        effect=np.where(tested, largest(gamma), np.nan),
        favors=favored(draws.fit.data, draws.items[0], draws.trait[0]),
    )
    if converged:
        tests = empty_cells.counted(
            tests, empty_cells.p_values(data, draws.items[0], draws.trait[0])
        )
    p_error = monte_carlo.p_error(tests.p_or_nan, n_draws)
    return dataclasses.replace(tests, columns={"p_error": p_error})


def _held_against_draws(
    values: Float[np.ndarray, "items columns 1+draws"], sound: Bool[np.ndarray, "items columns"]
) -> tuple[Float[np.ndarray, " items"], Float[np.ndarray, " items"]]:
    """The statistic and p-value of each item's sound effects, in the metric of their draws' errors.

    For one effect this is the paper's |gamma| against |e|. A slope enters as a difference, which
    unlike the log ratio stays well behaved near zero.
    """
    n_draws = values.shape[-1] - 1
    # The estimate comes first, as its own error under the null.
    errors = values - values[..., :1]
    errors[..., 0] = values[..., 0]
    second_moments = np.einsum("jkm,jlm->jkl", errors[..., 1:], errors[..., 1:]) / n_draws
    metric, _ = inverse(second_moments + 1e-12 * np.eye(sound.shape[1]), sound)
    statistics = np.einsum("jkm,jkm->jm", np.einsum("jkl,jlm->jkm", metric, errors), errors)

    tested = sound.any(axis=1)
    p_value = monte_carlo.p_values(statistics)
    return np.where(tested, statistics[:, 0], np.nan), np.where(tested, p_value, np.nan)


def _contrasts(
    fit: LatentFit,
    items: ItemCoefficients,
    trait: np.ndarray,
    covariance: ItemCovariance,
    p_value: ByFocal,
) -> Contrasts:
    found = contrasts.pair_effects(contrasts.GroupCurves.of(fit.data, items, trait))
    std_error = found.std_error(contrasts.paired(covariance, len(items)))
    return contrasts.concluded(fit, found.value, std_error, p_value)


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


def _drawn_covariance(draws: Draws) -> ItemCovariance:
    some = draws.items[1 : 1 + _DRAWS_FOR_COVARIANCE]
    count, _, items, _ = some.shape
    by_item = some.transpose(2, 1, 3, 0).reshape(items, -1, count)
    centred = by_item - by_item.mean(axis=-1, keepdims=True)
    return centred @ centred.swapaxes(1, 2) / count


def _with_exact_reference(covariance: ItemCovariance, fit: LatentFit) -> ItemCovariance:
    """With exact variances for the reference group, which the condition leaves be."""
    each = fit.data.family.size
    drawn_errors = np.sqrt(np.maximum(np.einsum("jkk->jk", covariance)[:, :each], 1e-300))
    correction = np.ones(covariance.shape[:2])
    correction[:, :each] = fit.item_errors[0] / drawn_errors
    return covariance * correction[:, :, None] * correction[:, None]
