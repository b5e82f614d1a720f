"""The IRT likelihood ratio test: one full model, and a null model for each tested item."""

import functools

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.analysis import rows
from jaxdif.analysis.contrasts import ByFocal
from jaxdif.analysis.item_tests import ItemTests
from jaxdif.analysis.latent import contrasts, effects, result, size
from jaxdif.analysis.latent.fit import LatentFit
from jaxdif.analysis.latent.sample import ByCoefficient, LatentSample
from jaxdif.analysis.options import Call
from jaxdif.core.inference import inverse, likelihood_ratio
from jaxdif.core.irt import setup
from jaxdif.errors import InputError
from jaxdif.estimation import irt
from jaxdif.inference import status
from jaxdif.inference.design import design_effect
from jaxdif.inference.statistics import chi_square_p_value
from jaxdif.results.contrasts import Contrasts
from jaxdif.results.latent import LatentResult
from jaxdif.runtime import settings

_Held = Bool[np.ndarray, " parameters"]


def run(call: Call, data: LatentSample, anchors: np.ndarray, dif: str) -> LatentResult:
    data.require_links(anchors)
    own = data.differing(dif, ~anchors)
    if not own.any():
        raise InputError(
            "No item is left to test: every item that the groups have in common is an anchor."
        )
    tested = np.flatnonzero(own.any(axis=(0, 2)))
    size.check(data, own.sum(), refits=len(tested))
    full = LatentFit.of(data, setup.build(data.responses, data.model, own=own))
    optimum = full.optimum

    held = [_differences_of(item, full, own) for item in tested.tolist()]
    statistic, loglik_null = _likelihood_ratios(full, held, full.wild_items[tested])
    failed = np.isnan(statistic)

    def by_item(values: np.ndarray) -> np.ndarray:
        return rows.spread([values], [tested], own.shape[1])

    df = np.sum(held, axis=1)
    tests = ItemTests(
        statistic=by_item(statistic),
        df=by_item(df),
        p_value=by_item(chi_square_p_value(statistic, df)),
        effect=effects.largest_gamma(full, own),
        favors=effects.favored(data, full.items, full.trait_values),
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
    verdict = result.decide(full, tests, statuses)
    later = functools.partial(_contrasts, full, own, anchors, tests.p_or_nan)
    return result.build(call, full, verdict, result.Reported.as_fitted(full), later)


def _likelihood_ratios(
    full: LatentFit, held: list[_Held], is_wild: Bool[np.ndarray, " nulls"]
) -> tuple[Float[np.ndarray, " nulls"], Float[np.ndarray, " nulls"]]:
    """Each null model's statistic, which is NaN if a fit failed, and its log-likelihood."""
    optimum = full.optimum
    models = [
        optimum.model.holding(mask, optimum.parameters if wild else _null_start(full, mask))
        for mask, wild in zip(held, is_wild)
    ]
    nulls = irt.refit(full.data.responses, models, optimum.nodes)

    # The statistic compares what was maximised, which includes the priors on any asymptotes.
    penalty = optimum.model.penalty
    statistic = likelihood_ratio(
        np.asarray(optimum.loglik - penalty.value(optimum.parameters)),
        nulls.loglik - penalty.value(nulls.parameters),
    )
    if full.data.sample.design.is_complex:
        statistic /= [
            1 if wild else _design_effect(full, mask) for mask, wild in zip(held, is_wild)
        ]
    return np.where(nulls.converged & optimum.converged, statistic, np.nan), nulls.loglik


def _contrasts(
    full: LatentFit, own: ByCoefficient, anchors: np.ndarray, p_value: Float[np.ndarray, " items"]
) -> Contrasts:
    by_focal = p_value[:, None] if len(own) == 2 else _p_by_focal(full, own)
    return contrasts.concluded(full, *contrasts.as_fitted(full), by_focal, anchors)


def _p_by_focal(full: LatentFit, own: ByCoefficient) -> ByFocal:
    """Wald's test of each group's differences, which takes no refit.

    It fails where an estimate ran off, so the likelihood ratio serves there.
    """
    differs = own[1:].swapaxes(0, 1)
    place = full.terms.place[1, 1:].swapaxes(0, 1)
    estimate = full.optimum.parameters[place]
    precision, _ = inverse(full.covariance[place[..., None], place[..., None, :]], differs)
    statistic = np.einsum("jgk,jgkl,jgl->jg", estimate, precision, estimate)

    df = differs.sum(axis=2)
    is_wild = contrasts.ran_off(full) & (df > 0)
    if is_wild.any():
        parameters = np.arange(len(full.optimum.parameters))
        held = [np.isin(parameters, at[mask]) for at, mask in zip(place[is_wild], differs[is_wild])]
        with settings.configured(full.data.options.settings):
            statistic[is_wild], _ = _likelihood_ratios(full, held, is_wild[is_wild])
    return np.where(df > 0, chi_square_p_value(statistic, df), np.nan)


def _differences_of(item: int, full: LatentFit, own: ByCoefficient) -> _Held:
    """The parameters by which the focal groups differ on this item."""
    held = np.zeros(len(full.optimum.parameters), bool)
    held[full.terms.place[1, :, item][own[:, item]]] = True
    return held


def _null_start(full: LatentFit, held: _Held) -> Float[np.ndarray, " parameters"]:
    """Where the likelihood's quadratic approximation peaks, with these parameters at zero."""
    covariance = full.inverse_information
    parameters = full.optimum.parameters
    precision, _ = inverse(covariance[np.ix_(held, held)], held[held])
    return parameters - covariance[:, held] @ precision @ parameters[held]


def _design_effect(full: LatentFit, held: _Held) -> float:
    block = np.ix_(held, held)
    return float(design_effect(full.inverse_information[block], full.covariance[block], held[held]))
