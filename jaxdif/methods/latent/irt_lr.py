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
from jaxdif.results.contrasts import Contrasts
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
        Whether only intercepts may differ, or slopes as well.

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
    wanted = ModelSpec(model, trait)
    latent = load_latent_sample(data, group, wanted, options)
    anchors = options.anchors(latent.sample.names)
    title = f"{IRT_LR.title}: {latent.title}, {dif} DIF, {anchors.sum()} anchor items"
    call = Call(IRT_LR, wanted.arguments | {"dif": dif}, options).described(title=title)
    return _set_up(call, latent, anchors, dif)


def _set_up(
    call: Call, data: LatentSample, anchors: np.ndarray, dif: str
) -> PendingFit[LatentResult]:
    data.require_links(anchors)
    description = data.model_with_dif(dif, ~anchors)
    own = description.dif_coefficients
    if not own.any():
        raise InputError(
            "No item is left to test: every item that the groups have in common is an anchor."
        )
    data.check_size(own.sum(), refits=own.any(axis=(0, 2)).sum())
    finish = functools.partial(_finish, call, own, anchors)
    return pending_fit(data, build_mml_model(description), finish)


class _Null(NamedTuple):
    """The model in which these groups do not differ on an item. ``is_wild`` if they ran off."""

    item: int
    groups: slice
    is_wild: bool


def _finish(call: Call, own: CoefficientMask, anchors: np.ndarray, full: LatentFit) -> LatentResult:
    data = full.data
    optimum = full.optimum
    tested = np.flatnonzero(own.any(axis=(0, 2)))
    nulls = [_Null(item, slice(None), full.undetermined_items[item]) for item in tested.tolist()]
    statistic, loglik_null = _likelihood_ratios(full, own, nulls)
    failed = np.isnan(statistic)

    def by_item(values: np.ndarray) -> np.ndarray:
        return rows.spread([values], [tested], own.shape[1])

    df = own.sum(axis=(0, 2))[tested]
    tests = ItemTests(
        statistic=by_item(statistic),
        df=by_item(df),
        p_value=by_item(design_p_value(statistic, df, data.sample.design.df)),
        effect=effects.largest_gamma(full, own),
        favors=effects.favored_group(data, full.items, full.trait_values),
        columns={
            "loglik": np.full(own.shape[1], optimum.loglik),
            "loglik_null": by_item(loglik_null),
        },
    )
    statuses = data.statuses(
        (status.ANCHOR, anchors[data.kept]),
        *full.troubles,
        (status.NOT_CONVERGED, by_item(failed) == 1),
    )
    verdict = conclusion.decide(full, tests, statuses)
    later = functools.partial(_contrasts, full, own, anchors, tests.p_or_nan)
    reported = ReportedModel.as_fitted(full)
    return build_result(call, full, verdict, reported, later, impact=anchored_impact)


def _likelihood_ratios(
    full: LatentFit, own: CoefficientMask, nulls: list[_Null]
) -> tuple[Float[np.ndarray, " nulls"], Float[np.ndarray, " nulls"]]:
    """Each null model's statistic, which is NaN if a fit failed, and its log-likelihood."""
    optimum = full.optimum
    models = [_null_model(full, own, null) for null in nulls]
    refits = fit.refit(full.data.blocks, models, optimum.quadrature)

    # The statistic compares what was maximised, which includes the priors.
    priors = [model.penalty.value(point) for model, point in zip(models, refits.parameters)]
    statistic = likelihood_ratio(
        np.asarray(optimum.loglik - optimum.model.penalty.value(optimum.parameters)),
        refits.loglik - priors,
    )
    if full.data.sample.design.is_complex:
        statistic /= [_design_effect(full, own, null) for null in nulls]
    return np.where(refits.converged & optimum.converged, statistic, np.nan), refits.loglik


def _contrasts(
    full: LatentFit, own: CoefficientMask, anchors: np.ndarray, p_value: Float[np.ndarray, " items"]
) -> Contrasts:
    by_focal = p_value[:, None] if len(own) == 2 else _p_by_focal(full, own)
    return effects.latent_contrasts(full, *effects.as_fitted(full), by_focal, anchors)


def _p_by_focal(full: LatentFit, own: CoefficientMask) -> ByFocal:
    """Wald's test of each group's differences, which takes no refit.

    It fails where an estimate ran off, so the likelihood ratio serves there.
    """
    differs = own[1:].swapaxes(0, 1)
    place = full.terms.place[1, 1:].swapaxes(0, 1)
    estimate = full.optimum.parameters[place]
    precision, _ = inverse(full.covariance.among(place), differs)
    statistic = np.einsum("jgk,jgkl,jgl->jg", estimate, precision, estimate)

    df = differs.sum(axis=2)
    is_wild = effects.diverged(full) & (df > 0)
    if is_wild.any():
        nulls = [_Null(item, slice(1 + k, 2 + k), True) for item, k in np.argwhere(is_wild)]
        with settings.configured(full.data.options.settings):
            statistic[is_wild], _ = _likelihood_ratios(full, own, nulls)
    p_value = design_p_value(statistic, df, full.data.sample.design.df, np.where(is_wild, 1, df))
    return np.where(df > 0, p_value, np.nan)


def _held(full: LatentFit, own: CoefficientMask, null: _Null) -> Int[np.ndarray, " differences"]:
    """The parameters that a null model holds at zero."""
    return np.unique(full.terms.place[1, null.groups, null.item][own[null.groups, null.item]])


def _null_model(full: LatentFit, own: CoefficientMask, null: _Null) -> MMLModel:
    data = full.data
    # Empty categories tie a graded item's intercepts in one way with DIF, and in another without.
    if null.is_wild or effects.lacks_category(data)[:, null.item].any():
        description = full.optimum.model.description
        intercepts = description.design.intercepts.copy()
        intercepts[null.groups, null.item] = False
        slopes = description.design.slopes & intercepts
        model = build_mml_model(description.with_design(intercepts=intercepts, slopes=slopes))
        items = full.items.copy()
        items[:, null.item] = model.coefficients(model.start).items[:, null.item]
        return model.starting_at(items, full.trait_values)

    # The start is where the likelihood's quadratic approximation peaks, under the constraint.
    held = _held(full, own, null)
    covariance = full.inverse_information
    parameters = full.optimum.parameters
    precision, _ = inverse(covariance.among(held), np.ones(len(held), bool))
    force = np.zeros((len(parameters), 1))
    force[held, 0] = precision @ parameters[held]
    start = parameters - covariance.times(force)[:, 0]
    return full.optimum.model.constraining(np.isin(np.arange(len(parameters)), held), start)


def _design_effect(full: LatentFit, own: CoefficientMask, null: _Null) -> float:
    if null.is_wild:
        return 1
    held = _held(full, own, null)
    covariances = full.inverse_information.among(held), full.covariance.among(held)
    return float(design_effect(*covariances, np.ones(len(held), bool)))
