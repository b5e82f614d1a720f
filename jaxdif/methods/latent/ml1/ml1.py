"""IRT-based DIF without anchor items, by the minimal L1 condition."""

import dataclasses
import functools
from typing import Unpack

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import DTypeLike

from jaxdif import limits
from jaxdif.aliases import Column, Frame
from jaxdif.errors import InputError, check_between, check_int
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.description import CoefficientMask, LatentModel
from jaxdif.methods._shared import latent_sample
from jaxdif.methods._shared.batches import PendingFit
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.latent_sample import LatentDIF, LatentSample, load_latent_sample
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.methods.latent import conclusion, effects, empty_cells
from jaxdif.methods.latent.conclusion import ReportedModel, build_result, latent_curves
from jaxdif.methods.latent.fit import ItemCoefficients, ItemCovariance, LatentFit, pending_fit
from jaxdif.methods.latent.ml1 import identification, intervals
from jaxdif.methods.latent.ml1.draws import (
    LEAST_VARIANCE,
    ML1Draws,
    check_draw_count,
    draw,
    error_precision,
)
from jaxdif.methods.latent.ml1.misfit import type1_warnings
from jaxdif.methods.latent.result import LatentResult
from jaxdif.results.dif import Contrasts
from jaxdif.stats import status
from jaxdif.stats.effects import largest
from jaxdif.stats.significance import monte_carlo_error, monte_carlo_p_values, too_few_replicates

ML1 = Description(
    name="ml1",
    title="ML1 DIF",
    effect=effects.GAMMA,
    explanation=(
        f"{latent_sample.SAME_TRAIT}. No item has to be trusted in advance: the method assumes "
        "only that most items are fair, or that unfairness runs both ways."
    ),
    refuses=(*latent_sample.NO_SCORE, "anchor", "purify"),
)

_StatisticAndP = tuple[Float[np.ndarray, " items"], Float[np.ndarray, " items"]]


@method(ML1)
def ml1(
    data: Frame,
    group: Column = None,
    *,
    model: Models = "2PL",
    trait: TraitName = "normal",
    dif: LatentDIF = "uniform",
    covariates: Column = None,
    n_draws: int = 10_000,
    power: float = 1.0,
    **keywords: Unpack[SharedKeywords],
) -> PendingFit[LatentResult]:
    """Test every item for DIF without anchor items.

    All items may differ between groups, which leaves the groups' trait means open. Of all the
    equivalent fits, the one with the least total DIF is taken. That is the true one if DIF is
    sparse or balanced.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups. With ``covariates``, it may be None.
    model
        One for all items, or a dict by item. For binary items: Rasch, 1PL, 2PL, 3PL or 4PL. For
        ratings: GRM, GPCM, or PCM with one slope. ``"auto"``, also for items that a dict leaves
        out, chooses between the 2PL and the 3PL, and between the GRM and the GPCM.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    dif
        ``"uniform"`` lets intercepts differ (gamma); ``"both"`` lets slopes differ too (zeta, a log
        ratio).
    covariates
        Numeric columns, by name or as values, on which the trait and each item may depend linearly.
        All groups share the trait's slope, even under a flexible trait: the L1 condition fixes it.
    n_draws
        The number of Monte Carlo draws behind the p-values and intervals.
    power
        The power of |DIF| whose sum is minimised. One below 1 tolerates more one-sided DIF.

    Returns
    -------
    LatentResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``p_value``, its Monte Carlo ``p_error``,
        ``p_adjusted``, ``dif`` and the ``effect`` gamma. ``coef()`` and ``trait()`` give intervals,
        and ``profile()`` and ``identification()`` show how firmly the scale is fixed.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.ml1(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.trait().index.tolist()
    ['female', 'male']

    References
    ----------
    - Chen, Li, Ouyang and Xu (2023), Psychometrika 88, 1097-1122.
    """
    options = check_options(ML1, keywords)
    spec = ModelSpec(model, trait)
    n_draws = check_int("n_draws", n_draws, 20, limits.REPLICATES)
    if power != 1:
        check_between("power, unless it is 1,", power, 0, 1)
    if group is None and covariates is None:
        raise InputError("ml1 needs a group, covariates, or both.")

    latent = load_latent_sample(
        data, group, spec, options, covariates=covariates, grouped=covariates is None
    )
    arguments = spec.arguments | {
        "dif": dif,
        "power": power,
        "n_draws": n_draws,
        "covariates": latent.covariates or None,
    }
    title = f"ML1 DIF: {latent.title}, {dif} DIF, {n_draws:,} draws"
    call = Call(ML1, arguments, options).described(title=title)
    return _set_up(call, latent, dif, power, n_draws)


def _set_up(
    call: Call, latent: LatentSample, dif: str, power: float, n_draws: int
) -> PendingFit[LatentResult]:
    description = _full_model(latent, dif)
    has_dif = description.dif_coefficients
    latent.check_size(has_dif.sum())
    # Fixing every mean at zero, unlike fixing one item's DIF, is always well posed.
    free_model = build_mml_model(description.unlinked())
    check_draw_count(latent, has_dif, n_draws)
    finish = functools.partial(_finish, call, has_dif, power, n_draws)
    return pending_fit(latent, free_model, finish)


def _finish(
    call: Call, has_dif: CoefficientMask, power: float, n_draws: int, fit: LatentFit
) -> LatentResult:
    latent = fit.latent
    draws = draw(fit, has_dif, power, n_draws)
    undetermined = (draws.effects.has_dif & ~draws.effects.usable).any(axis=1)
    statuses = latent.statuses((status.SEPARATED, undetermined), *fit.problems)
    tests = _tests(draws)
    decisions = conclusion.decide(fit, tests, statuses)

    diagnostics, warnings = identification.assess(draws)
    warnings += type1_warnings(draws)
    options = call.options
    warnings += too_few_replicates(
        n_draws, int(latent.kept.sum()), options.adjust, options.alpha, "n_draws"
    )
    drawn = intervals.covariance(draws)
    covariance = intervals.with_exact_reference(drawn, fit)
    curves = latent_curves(fit, draws.items, covariance, intervals.intervals(draws))
    reported = ReportedModel(curves, intervals.trait(draws, tests), diagnostics)
    contrasts = None
    if latent.responses.groups > 1:
        assert tests.p_by_focal is not None
        contrasts = functools.partial(
            _contrasts, fit, draws.items, draws.trait, drawn, tests.p_by_focal
        )
    return build_result(call, fit, decisions, reported, contrasts, warnings)


def _full_model(latent: LatentSample, dif: str) -> LatentModel:
    """Return the model in which every focal group and every covariate may change every item."""
    description = latent.model_with_dif(dif)
    groups = latent.responses.groups
    intercepts = description.design.intercepts.copy()
    if not intercepts[1:groups].any(axis=1).all():
        latent.require_links()
        raise InputError(
            "Every focal group must share items with the reference group itself. Choose another "
            "reference."
        )
    if dif == "both" and latent.covariates:
        raise InputError('With covariates, DIF is uniform. Leave out dif="both".')
    if dif == "both":
        latent.require_slopes_of_one_kind('dif="both"')
    intercepts[groups:] = True
    return description.with_design(intercepts=intercepts)


def _tests(draws: ML1Draws) -> ItemTests:
    latent = draws.fit.latent
    drawn = draws.effects
    usable = drawn.usable
    n_draws = drawn.values.shape[-1] - 1
    converged = draws.fit.optimum.converged
    tested = usable.any(axis=1) & converged

    def test_items(chunk: slice) -> Float[np.ndarray, "items 2+focal"]:
        values = drawn.values[chunk]
        counted = usable[chunk] & converged
        statistic, p_value = _monte_carlo_test(values, counted)
        by_focal = []
        for group in range(1, latent.responses.groups):
            in_group = drawn.group == group
            if in_group.all():  # no other group or covariate has effects
                by_focal.append(p_value)
            else:
                by_focal.append(_monte_carlo_test(values[:, in_group], counted[:, in_group])[1])
        return np.column_stack([statistic, p_value, *by_focal])

    table = drawn.map_items(test_items)
    gamma = drawn.estimate * (usable & ~drawn.is_slope)
    tests = ItemTests(
        statistic=table[:, 0],
        df=usable.sum(axis=1),
        p_value=table[:, 1],
        p_by_focal=table[:, 2:],
        effect=np.where(tested, largest(gamma), np.nan),
        favors=effects.favored_group(latent, draws.items, draws.trait),
    )
    if converged:
        traits = latent.family.distributions(draws.trait)
        empty_cell_p = empty_cells.p_values(latent, draws.items, traits)
        tests = empty_cells.combine_with_tests(tests, empty_cell_p)
    p_error = monte_carlo_error(tests.p_or_nan, n_draws)
    return dataclasses.replace(tests, columns={"p_error": p_error})


def _monte_carlo_test(
    values: Float[np.ndarray, "items columns 1+draws"], usable: Bool[np.ndarray, "items columns"]
) -> _StatisticAndP:
    """Return each item's statistic, in the metric of its draws' errors, and its p-value.

    For one effect this is the paper's |gamma| against |e|. A slope enters as a difference, which
    unlike the log ratio stays well behaved near zero.
    """
    tested = usable.any(axis=1)
    if usable.shape[1] == 1:
        statistic, p_value = _test_one_effect(values[:, 0])
    else:
        statistic, p_value = _test_several_effects(values, usable)
    return np.where(tested, statistic, np.nan), np.where(tested, p_value, np.nan)


def _errors(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Return the draws' errors, after the estimate, which is its own error under the null."""
    errors = np.subtract(values, values[..., :1], dtype=dtype)
    errors[..., 0] = values[..., 0]
    return errors


def _test_one_effect(values: Float[np.ndarray, "items 1+draws"]) -> _StatisticAndP:
    """Test in single precision, which will do since no metric changes the order of the errors."""
    squares = _errors(values, values.dtype) ** 2
    variance = squares[:, 1:].mean(axis=1).astype(float) + LEAST_VARIANCE
    return squares[:, 0] / variance, monte_carlo_p_values(squares)


def _test_several_effects(
    values: Float[np.ndarray, "items columns 1+draws"], usable: Bool[np.ndarray, "items columns"]
) -> _StatisticAndP:
    errors = _errors(values, float)
    metric = error_precision(errors[..., 1:], usable)
    statistics = np.einsum("jkm,jkm->jm", metric @ errors, errors)
    return statistics[:, 0], monte_carlo_p_values(statistics)


def _contrasts(
    fit: LatentFit,
    items: ItemCoefficients,
    trait: np.ndarray,
    covariance: ItemCovariance,
    p_value: ByFocal,
) -> Contrasts:
    pairs = effects.pair_effects(effects.GroupCurves.of(fit.latent, items, trait))
    std_error = pairs.std_error(effects.pair_covariance(covariance, len(items)))
    return effects.latent_contrasts(fit, pairs.value, std_error, p_value)
