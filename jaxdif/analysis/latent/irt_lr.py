"""The IRT likelihood ratio test: one full model, and a null model for each tested item."""

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.analysis import rows
from jaxdif.analysis.item_tests import ItemTests
from jaxdif.analysis.latent import effects, result, size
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
from jaxdif.results.latent import LatentResult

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
    is_wild = full.wild_items[tested]
    models = [
        optimum.model.holding(mask, optimum.parameters if wild else _null_start(full, mask))
        for mask, wild in zip(held, is_wild)
    ]
    nulls = irt.refit(data.responses, models, optimum.nodes)

    # The statistic compares what was maximised, which includes the priors on any asymptotes.
    penalty = optimum.model.penalty
    statistic = likelihood_ratio(
        np.asarray(optimum.loglik - penalty.value(optimum.parameters)),
        np.asarray(nulls.loglik - penalty.value(nulls.parameters)),
    )
    if data.sample.design.is_complex:
        statistic /= [
            1 if wild else _design_effect(full, mask) for mask, wild in zip(held, is_wild)
        ]
    failed = ~np.asarray(nulls.converged) | (not optimum.converged)
    statistic[failed] = np.nan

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
            "loglik_null": by_item(np.asarray(nulls.loglik)),
        },
    )
    statuses = data.statuses(
        (status.ANCHOR, anchors[data.kept]),
        *full.troubles,
        (status.NOT_CONVERGED, by_item(failed) == 1),
    )
    verdict = result.decide(full, tests, statuses)
    return result.build(call, full, verdict, result.Reported.as_fitted(full))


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
