"""Select DIF items by a lasso on the IRT likelihood, tuned by BIC.

Each DIF parameter is a positive less a negative part, both at least zero. The penalty is then a
linear cost on the parts, which the bounded Newton solver handles exactly.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Column, Frame
from jaxdif.errors import check_int
from jaxdif.irt.mml.fit import MMLFit, refit
from jaxdif.irt.mml.model import MMLModel, build_mml_model
from jaxdif.irt.model.description import CoefficientMask
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.methods._shared import latent_sample
from jaxdif.methods._shared.batches import PendingFit
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.latent_sample import SAME_TRAIT, LatentSample, load_latent_sample
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.methods.latent import conclusion, effects
from jaxdif.methods.latent.conclusion import ReportedModel, build_result
from jaxdif.methods.latent.fit import ItemTerms, LatentFit, pending_fit
from jaxdif.methods.latent.result import Diagnostics, LatentResult
from jaxdif.results.dif import Contrasts
from jaxdif.runtime.progress import progress
from jaxdif.stats import status
from jaxdif.stats.effects import bic

LASSO = Description(
    name="lasso",
    title="Lasso DIF",
    effect=effects.GAMMA,
    explanation=f"{SAME_TRAIT}. It selects the fewest items whose differences explain the data.",
    refuses=(*latent_sample.NO_SCORE, "purify", "adjust", "alpha", "weights", "cluster"),
)
_LAST_PENALTY = 0.02
"""The end of the path, as a share of the smallest penalty that leaves no DIF."""


@method(LASSO)
def lasso(
    data: Frame,
    group: Column,
    *,
    model: Models = "2PL",
    trait: TraitName = "normal",
    n_penalties: int = 30,
    **keywords: Unpack[SharedKeywords],
) -> PendingFit[LatentResult]:
    """Select the items with uniform DIF by penalising the sum of |gamma|. There are no p-values.

    The path runs from the penalty that leaves no DIF downwards, each fit starting from the last.
    Each set of effects on it is refitted without the penalty, and BIC chooses among them. An item's
    ``statistic`` is the largest penalty at which it shows DIF. Items in ``anchor`` are never
    selected.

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
    n_penalties
        The length of the path.

    Returns
    -------
    LatentResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the selected items. ``tidy()``
        has a row an item, with ``statistic``, ``dif``, the ``effect`` gamma and ``favors``.
        ``path()`` has each ``penalty`` with its ``loglik``, ``bic`` and ``items``.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.lasso(jaxdif.read("examples/exam.csv"), "gender").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Belzak and Bauer (2020), Psychological Methods 25, 673-690.
    """
    options = check_options(LASSO, keywords)
    check_int("n_penalties", n_penalties, 2, 1000)
    spec = ModelSpec(model, trait)
    latent = load_latent_sample(data, group, spec, options)
    names = latent.sample.names
    anchors = np.zeros(len(names), bool) if options.anchor is None else options.anchors(names)
    call = Call(LASSO, spec.arguments | {"n_penalties": n_penalties}, options)
    title = f"Lasso DIF: {latent.title}, {n_penalties} penalties"
    return _set_up(call.described(title=title), latent, anchors, n_penalties)


class _SplitModel(NamedTuple):
    """The model, and the places of each DIF parameter's positive and negative part."""

    model: MMLModel
    positive: Int[np.ndarray, " effects"]
    negative: Int[np.ndarray, " effects"]

    @property
    def is_part(self) -> Bool[np.ndarray, " parameters"]:
        return np.asarray(self.model.penalty.cost) > 0


class _Path(NamedTuple):
    """The penalised fits. In ``parameters``, a positive part stands for its whole DIF parameter."""

    penalties: Float[np.ndarray, " penalties"]
    parameters: Float[np.ndarray, "penalties parameters"]
    active: Bool[np.ndarray, "penalties effects"]
    loglik: Float[np.ndarray, " penalties"]
    quadrature: Quadrature
    converged: bool


def _set_up(
    call: Call, latent: LatentSample, anchors: np.ndarray, n_penalties: int
) -> PendingFit[LatentResult]:
    latent.require_links()
    description = latent.model_with_dif("uniform", ~anchors)
    has_dif = description.dif_coefficients
    latent.check_size(2 * has_dif.sum(), refits=n_penalties)  # each effect has two parts
    model = build_mml_model(description, split=True)
    _, positive, negative = ItemTerms.of(model).place
    split = _SplitModel(model, positive[has_dif], negative[has_dif])
    without_dif = model.constraining(split.is_part, model.start)
    finish = functools.partial(_finish, call, has_dif, anchors, split, n_penalties)
    return pending_fit(latent, without_dif, finish)


def _finish(
    call: Call,
    has_dif: CoefficientMask,
    anchors: np.ndarray,
    split: _SplitModel,
    n_penalties: int,
    without_dif: LatentFit,
) -> LatentResult:
    latent = without_dif.latent
    with progress("Lasso path", n_penalties) as advance:
        path = _fit_path(without_dif.optimum, split, n_penalties, advance)
    criteria, selected = _select(latent, split, path)
    best = int(criteria.argmin())

    active = np.zeros((n_penalties, *has_dif.shape), bool)
    active[:, has_dif] = path.active
    shows_dif = active.max(axis=(1, 3))
    tests = ItemTests(
        statistic=(shows_dif * path.penalties[:, None]).max(axis=0),
        flags=shows_dif[best],
        effect=effects.largest_gamma(selected, active[best]),
        favors=effects.favored_group(latent, selected.items, selected.trait_values),
    )
    statuses = latent.statuses((status.ANCHOR, anchors[latent.kept]), *selected.problems)

    table = {
        "penalty": path.penalties,
        "loglik": path.loglik,
        "bic": criteria,
        "items": [latent.names[flags].tolist() for flags in shows_dif],
    }
    diagnostics = Diagnostics(path=pd.DataFrame(table))
    reported = dataclasses.replace(ReportedModel.as_fitted(selected), diagnostics=diagnostics)
    decision = (
        f"the lowest BIC, at penalty {path.penalties[best]:.3g}; standard errors ignore this "
        "selection"
    )
    warnings = []
    if not path.converged:
        warnings.append("Some fits on the path did not converge, so the selection may be off.")
    decisions = conclusion.decide(selected, tests, statuses)
    contrasts = functools.partial(_contrasts, selected, active[best].any(axis=2)[1:].T, anchors)
    call = call.described(decision=decision)
    return build_result(call, selected, decisions, reported, contrasts, warnings)


def _contrasts(
    selected: LatentFit, is_active: Bool[np.ndarray, "items focal"], anchors: np.ndarray
) -> Contrasts:
    """Return the contrasts. An effect that was not selected is fixed at zero, without an error."""
    effect, std_error = effects.fitted_effects(selected)
    return effects.latent_contrasts(
        selected,
        effect=np.where(is_active, effect, 0),
        std_error=np.where(is_active, std_error, np.nan),
        p_value=np.full(effect.shape, np.nan),
        anchors=anchors,
    )


def _fit_path(
    without_dif: MMLFit, split: _SplitModel, n_penalties: int, advance: Callable[[int], None]
) -> _Path:
    """Lower the penalty step by step, each fit starting from the last."""
    model = split.model
    quadrature = without_dif.quadrature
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
        fit = refit(without_dif.blocks, [step], quadrature)
        points.append(fit.parameters[0])
        logliks.append(float(fit.loglik[0]))
        converged &= bool(fit.converged[0])

    parameters = np.array(points)
    parameters[:, split.positive] -= parameters[:, split.negative]
    active = np.abs(parameters[:, split.positive]) > 1e-8
    return _Path(penalties, parameters, active, np.array(logliks), quadrature, converged)


def _select(latent: LatentSample, split: _SplitModel, path: _Path) -> tuple[np.ndarray, LatentFit]:
    """Refit each active set without the penalty. Return each penalty's BIC, and the best fit."""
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
        is_constrained = split.is_part
        is_constrained[split.positive] = ~path.active[first]
        models.append(unpenalised.constraining(is_constrained, path.parameters[first]))
    refits = refit(latent.blocks, models, path.quadrature)

    sizes = np.array([model.free.sum() for model in models])
    criteria = bic(refits.loglik, sizes, len(latent.sample))[set_of]
    best = set_of[criteria.argmin()]
    started = dataclasses.replace(models[best], start=refits.parameters[best], warm=True)
    return criteria, LatentFit.of(latent, started)
