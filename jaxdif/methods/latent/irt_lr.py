"""The IRT likelihood ratio test, given anchor items."""

import functools
from typing import NamedTuple, Unpack

import numpy as np
from jaxtyping import Float, Int

from jaxdif.aliases import Column, Frame
from jaxdif.core.inference import inverse, likelihood_ratio
from jaxdif.errors import InputError
from jaxdif.irt.mml import fit
from jaxdif.irt.mml.model import MMLModel, build_mml_model
from jaxdif.irt.model.description import CoefficientMask
from jaxdif.methods._shared import latent_sample, rows
from jaxdif.methods._shared.batches import PendingFit
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.latent_sample import LatentDIF, LatentSample, load_latent_sample
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.methods.latent import conclusion, effects
from jaxdif.methods.latent.anchored_impact import anchored_impact
from jaxdif.methods.latent.conclusion import ReportedModel, build_result
from jaxdif.methods.latent.fit import LatentFit, pending_fit
from jaxdif.methods.latent.result import LatentResult
from jaxdif.results.dif import Contrasts
from jaxdif.runtime import settings
from jaxdif.stats import status
from jaxdif.stats.design import design_effect
from jaxdif.stats.significance import design_p_value

IRT_LR = Description(
    name="irt_lr",
    title="IRT likelihood ratio DIF",
    effect=effects.GAMMA,
    explanation=(
        f"{latent_sample.SAME_TRAIT}. The anchor items are trusted to be fair, and each other "
        "item is tested against them."
    ),
    refuses=(*latent_sample.NO_SCORE, "purify"),
)


@method(IRT_LR)
def irt_lr(
    data: Frame,
    group: Column,
    *,
    model: Models = "2PL",
    trait: TraitName = "normal",
    dif: LatentDIF = "uniform",
    **keywords: Unpack[SharedKeywords],
) -> PendingFit[LatentResult]:
    """Test each item that is not an anchor, by the likelihood ratio in a multiple-group IRT model.

    In the full model only the anchors are equal across groups. An item's null model makes it equal
    too. ``anchor`` is required, and the result is only as good as it is.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups.
    model
        One for all items, or a dict by item. For binary items: Rasch, 1PL, 2PL, 3PL or 4PL. For
        ratings: GRM, GPCM, or PCM with one slope. ``"auto"``, also for items that a dict leaves
        out, chooses between the 2PL and the 3PL, and between the GRM and the GPCM.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    dif
        ``"uniform"`` lets only intercepts differ, and ``"both"`` slopes as well.

    Returns
    -------
    LatentResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``df``, ``p_value``, ``p_adjusted``, ``dif``, the
        ``effect`` gamma, ``loglik`` and ``loglik_null``. See also ``contrasts()`` and ``trait()``.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> jaxdif.irt_lr(data, "gender", anchor=data.columns[10:20], adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Thissen, Steinberg and Wainer (1988), in Wainer and Braun, Test validity.
    """
    options = check_options(IRT_LR, keywords)
    if options.anchor is None:
        raise InputError(
            "irt_lr needs anchor, the items known to be free of DIF. Without any, use ml1."
        )
    spec = ModelSpec(model, trait)
    latent = load_latent_sample(data, group, spec, options)
    anchors = options.anchors(latent.sample.names)
    title = f"{IRT_LR.title}: {latent.title}, {dif} DIF, {anchors.sum()} anchor items"
    call = Call(IRT_LR, spec.arguments | {"dif": dif}, options).described(title=title)
    return _set_up(call, latent, anchors, dif)


def _set_up(
    call: Call, latent: LatentSample, anchors: np.ndarray, dif: str
) -> PendingFit[LatentResult]:
    latent.require_links(anchors)
    description = latent.model_with_dif(dif, ~anchors)
    has_dif = description.dif_coefficients
    if not has_dif.any():
        raise InputError(
            "No item is left to test: every item that the groups have in common is an anchor."
        )
    latent.check_size(has_dif.sum(), refits=int(has_dif.any(axis=(0, 2)).sum()))
    finish = functools.partial(_finish, call, has_dif, anchors)
    return pending_fit(latent, build_mml_model(description), finish)


class _Null(NamedTuple):
    """A null model, in which these groups do not differ on an item."""

    item: int
    groups: slice
    has_diverged: bool


def _finish(
    call: Call, has_dif: CoefficientMask, anchors: np.ndarray, full: LatentFit
) -> LatentResult:
    latent = full.latent
    optimum = full.optimum
    tested = np.flatnonzero(has_dif.any(axis=(0, 2)))
    nulls = [_Null(item, slice(None), full.undetermined_items[item]) for item in tested.tolist()]
    statistic, loglik_null = _likelihood_ratios(full, has_dif, nulls)
    failed = np.isnan(statistic)

    def by_item(values: np.ndarray) -> np.ndarray:
        return rows.spread([values], [tested], has_dif.shape[1])

    df = has_dif.sum(axis=(0, 2))[tested]
    tests = ItemTests(
        statistic=by_item(statistic),
        df=by_item(df),
        p_value=by_item(design_p_value(statistic, df, latent.sample.design.df)),
        effect=effects.largest_gamma(full, has_dif),
        favors=effects.favored_group(latent, full.items, full.trait_values),
        columns={
            "loglik": np.full(has_dif.shape[1], optimum.loglik),
            "loglik_null": by_item(loglik_null),
        },
    )
    statuses = latent.statuses(
        (status.ANCHOR, anchors[latent.kept]),
        *full.problems,
        (status.NOT_CONVERGED, by_item(failed) == 1),
    )
    decisions = conclusion.decide(full, tests, statuses)
    contrasts = functools.partial(_contrasts, full, has_dif, anchors, tests.p_or_nan)
    reported = ReportedModel.as_fitted(full)
    return build_result(call, full, decisions, reported, contrasts, impact=anchored_impact)


def _likelihood_ratios(
    full: LatentFit, has_dif: CoefficientMask, nulls: list[_Null]
) -> tuple[Float[np.ndarray, " nulls"], Float[np.ndarray, " nulls"]]:
    """Return each null model's statistic, which is NaN if a fit failed, and its log-likelihood."""
    optimum = full.optimum
    models = [_null_model(full, has_dif, null) for null in nulls]
    refits = fit.refit(full.latent.blocks, models, optimum.quadrature)

    # The statistic compares what was maximised, which includes the priors.
    priors = [model.penalty.value(point) for model, point in zip(models, refits.parameters)]
    statistic = likelihood_ratio(
        np.asarray(optimum.loglik - optimum.model.penalty.value(optimum.parameters)),
        refits.loglik - priors,
    )
    if full.latent.sample.design.is_complex:
        statistic /= [_design_effect(full, has_dif, null) for null in nulls]
    return np.where(refits.converged & optimum.converged, statistic, np.nan), refits.loglik


def _contrasts(
    full: LatentFit,
    has_dif: CoefficientMask,
    anchors: np.ndarray,
    p_value: Float[np.ndarray, " items"],
) -> Contrasts:
    by_focal = p_value[:, None] if len(has_dif) == 2 else _p_by_focal(full, has_dif)
    return effects.latent_contrasts(full, *effects.fitted_effects(full), by_focal, anchors)


def _p_by_focal(full: LatentFit, has_dif: CoefficientMask) -> ByFocal:
    """Return the p-values of Wald's test of each group's DIF parameters, which takes no refit.

    It fails where an estimate diverged, so the likelihood ratio serves there.
    """
    differs = has_dif[1:].swapaxes(0, 1)
    place = full.terms.place[1, 1:].swapaxes(0, 1)
    estimate = full.optimum.parameters[place]
    precision, _ = inverse(full.covariance.among(place), differs)
    statistic = np.einsum("jgk,jgkl,jgl->jg", estimate, precision, estimate)

    df = differs.sum(axis=2)
    has_diverged = effects.diverged(full) & (df > 0)
    if has_diverged.any():
        nulls = [_Null(item, slice(1 + k, 2 + k), True) for item, k in np.argwhere(has_diverged)]
        with settings.configured(full.latent.options.settings):
            statistic[has_diverged], _ = _likelihood_ratios(full, has_dif, nulls)
    design_df = full.latent.sample.design.df
    p_value = design_p_value(statistic, df, design_df, np.where(has_diverged, 1, df))
    return np.where(df > 0, p_value, np.nan)


def _constrained(
    full: LatentFit, has_dif: CoefficientMask, null: _Null
) -> Int[np.ndarray, " differences"]:
    """Return the places of the parameters that a null model constrains to zero."""
    return np.unique(full.terms.place[1, null.groups, null.item][has_dif[null.groups, null.item]])


def _null_model(full: LatentFit, has_dif: CoefficientMask, null: _Null) -> MMLModel:
    latent = full.latent
    # Empty categories tie a graded item's intercepts in one way with DIF, and in another without.
    if null.has_diverged or effects.lacks_category(latent)[:, null.item].any():
        description = full.optimum.model.description
        intercepts = description.design.intercepts.copy()
        intercepts[null.groups, null.item] = False
        slopes = description.design.slopes & intercepts
        model = build_mml_model(description.with_design(intercepts=intercepts, slopes=slopes))
        items = full.items.copy()
        items[:, null.item] = model.coefficients(model.start).items[:, null.item]
        return model.starting_at(items, full.trait_values)

    # The start is where the likelihood's quadratic approximation peaks, under the constraint.
    constrained = _constrained(full, has_dif, null)
    covariance = full.inverse_information
    parameters = full.optimum.parameters
    precision, _ = inverse(covariance.among(constrained), np.ones(len(constrained), bool))
    force = np.zeros((len(parameters), 1))
    force[constrained, 0] = precision @ parameters[constrained]
    start = parameters - covariance.times(force)[:, 0]
    return full.optimum.model.constraining(np.isin(np.arange(len(parameters)), constrained), start)


def _design_effect(full: LatentFit, has_dif: CoefficientMask, null: _Null) -> float:
    if null.has_diverged:
        return 1
    constrained = _constrained(full, has_dif, null)
    covariances = full.inverse_information.among(constrained), full.covariance.among(constrained)
    return float(design_effect(*covariances, np.ones(len(constrained), bool)))
