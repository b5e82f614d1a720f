"""The lasso path of the DIF effects, and the choice among its models by BIC.

Each effect is written as a positive less a negative part, both at least zero. The penalty is then a
linear cost on the parts, which the bounded Newton solver handles exactly.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdif.analysis.latent import contrasts, effects, result
from jaxdif.analysis.latent.contrasts import latent_contrasts
from jaxdif.analysis.latent.effects import favored_group
from jaxdif.analysis.latent.fit import ItemTerms, LatentFit
from jaxdif.analysis.latent.result import ReportedModel, build_result
from jaxdif.analysis.latent.unfinished import PendingFit
from jaxdif.irt.mml.fit import MMLFit, refit
from jaxdif.irt.mml.model import ByCoefficient, MMLModel
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods._shared.options import Call
from jaxdif.results.contrasts import Contrasts
from jaxdif.results.latent import Diagnostics, LatentResult
from jaxdif.runtime.progress import progress
from jaxdif.stats import status
from jaxdif.stats.effects import bic

_LAST_PENALTY = 0.02
"""As a share of the smallest penalty that leaves no DIF."""


class _SplitModel(NamedTuple):
    """The model, and where each effect's two parts lie among its parameters."""

    model: MMLModel
    positive: Int[np.ndarray, " effects"]
    negative: Int[np.ndarray, " effects"]

    @property
    def is_part(self) -> Bool[np.ndarray, " parameters"]:
        return np.asarray(self.model.penalty.cost) > 0


class _Path(NamedTuple):
    """The penalised fits. In ``parameters``, each positive part stands for its whole effect."""

    penalties: Float[np.ndarray, " penalties"]
    parameters: Float[np.ndarray, "penalties parameters"]
    active: Bool[np.ndarray, "penalties effects"]
    loglik: Float[np.ndarray, " penalties"]
    nodes: int
    converged: bool


def _set_up(
    call: Call, data: LatentSample, anchors: np.ndarray, n_penalties: int
) -> PendingFit[LatentResult]:
    data.require_links()
    own = data.differing("uniform", ~anchors)
    data.check_size(2 * own.sum(), refits=n_penalties)  # each effect has two parts
    model = data.build(own, split=True)
    _, positive, negative = ItemTerms.of(model).place
    split = _SplitModel(model, positive[own], negative[own])
    without_dif = model.holding(split.is_part, model.start)
    return PendingFit(
        data, without_dif, functools.partial(_finish, call, own, anchors, split, n_penalties)
    )


def _finish(
    call: Call,
    own: ByCoefficient,
    anchors: np.ndarray,
    split: _SplitModel,
    n_penalties: int,
    without_dif: LatentFit,
) -> LatentResult:
    data = without_dif.data
    with progress("Lasso path", n_penalties) as advance:
        path = _follow(without_dif.optimum, split, n_penalties, advance)
    criteria, selected = _select(data, split, path)
    best = int(criteria.argmin())

    active = np.zeros((n_penalties, *own.shape), bool)
    active[:, own] = path.active
    shows_dif = active.max(axis=(1, 3))
    tests = ItemTests(
        statistic=(shows_dif * path.penalties[:, None]).max(axis=0),
        flags=shows_dif[best],
        effect=effects.largest_gamma(selected, active[best]),
        favors=favored_group(data, selected.items, selected.trait_values),
    )
    statuses = data.statuses((status.ANCHOR, anchors[data.kept]), *selected.troubles)

    table = {
        "penalty": path.penalties,
        "loglik": path.loglik,
        "bic": criteria,
        "items": [data.names[flags].tolist() for flags in shows_dif],
    }
    reported = dataclasses.replace(
        ReportedModel.as_fitted(selected), diagnostics=Diagnostics(path=pd.DataFrame(table))
    )
    decision = (
        f"the lowest BIC, at penalty {path.penalties[best]:.3g}; standard errors ignore this "
        "selection"
    )
    warnings = []
    if not path.converged:
        warnings.append("Some fits on the path did not converge, so the selection may be off.")
    verdict = result.decide(selected, tests, statuses)
    later = functools.partial(_contrasts, selected, active[best].any(axis=2)[1:].T, anchors)
    call = call.described(decision=decision)
    return build_result(call, selected, verdict, reported, later, warnings)


def _contrasts(
    selected: LatentFit, is_active: Bool[np.ndarray, "items focal"], anchors: np.ndarray
) -> Contrasts:
    """An effect that was not selected is zero by decree, and so has no standard error."""
    effect, std_error = contrasts.as_fitted(selected)
    return latent_contrasts(
        selected,
        effect=np.where(is_active, effect, 0),
        std_error=np.where(is_active, std_error, np.nan),
        p_value=np.full(effect.shape, np.nan),
        anchors=anchors,
    )


def _follow(
    without_dif: MMLFit, split: _SplitModel, n_penalties: int, advance: Callable[[int], None]
) -> _Path:
    """Lower the penalty step by step, each fit starting from the last."""
    model = split.model
    # An effect stays at zero for as long as the penalty outweighs its gradient.
    first_penalty = np.abs(without_dif.gradient()[split.is_part]).max(initial=1e-6)
    penalties = first_penalty * np.geomspace(1, _LAST_PENALTY, n_penalties)

    points = [without_dif.parameters]
    logliks = [without_dif.loglik]
    converged = without_dif.converged
    for cost in penalties[1:]:
        advance(1)
        penalty = model.penalty._replace(cost=cost * split.is_part)
        step = dataclasses.replace(model, start=points[-1], penalty=penalty)
        fit = refit(without_dif.data, [step], without_dif.nodes)
        points.append(fit.parameters[0])
        logliks.append(float(fit.loglik[0]))
        converged &= bool(fit.converged[0])

    parameters = np.array(points)
    parameters[:, split.positive] -= parameters[:, split.negative]
    active = np.abs(parameters[:, split.positive]) > 1e-8
    return _Path(penalties, parameters, active, np.array(logliks), without_dif.nodes, converged)


def _select(data: LatentSample, split: _SplitModel, path: _Path) -> tuple[np.ndarray, LatentFit]:
    """Refit each set of effects without the penalty. Gives each penalty's BIC, and the best fit."""
    # In a refit the positive part alone, freed of its bound and its cost, is the effect.
    penalty = split.model.penalty
    unpenalised = dataclasses.replace(
        split.model,
        penalty=penalty._replace(
            lower=np.where(split.is_part, -np.inf, penalty.lower), cost=np.zeros_like(penalty.cost)
        ),
    )
    _, firsts, set_of = np.unique(path.active, axis=0, return_index=True, return_inverse=True)
    models = []
    for first in firsts:
        held = split.is_part
        held[split.positive] = ~path.active[first]
        models.append(unpenalised.holding(held, path.parameters[first]))
    refits = refit(data.laid_out, models, path.nodes)

    sizes = np.array([model.free.sum() for model in models])
    criteria = bic(refits.loglik, sizes, len(data.sample))[set_of]
    best = set_of[criteria.argmin()]
    started = dataclasses.replace(models[best], start=refits.parameters[best], warm=True)
    return criteria, LatentFit.of(data, started)
