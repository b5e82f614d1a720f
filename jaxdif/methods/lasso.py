"""Select DIF items by a lasso on the IRT likelihood."""

import dataclasses
from typing import Any, Unpack

import numpy as np

from jaxdif.analysis.by import analysis
from jaxdif.analysis.latent import fit as latent
from jaxdif.analysis.options import Shared
from jaxdif.core.irt import setup
from jaxdif.errors import choice, whole
from jaxdif.estimation import irt as fitting
from jaxdif.inference import status
from jaxdif.results.latent import LatentResult

_SHORTEST = 0.02
"""The last penalty, as a share of the one that leaves no DIF."""


@analysis
def lasso(
    data: Any, group: Any, *, model: str = "2PL", n_penalties: int = 30, **keywords: Unpack[Shared]
) -> LatentResult:
    """Select the items with uniform DIF by penalising the sum of |gamma|. There are no p-values.

    The path runs from the penalty that leaves no DIF downwards, each fit starting from the last. Each set of
    effects on it is refitted without the penalty, and BIC chooses among them. An item's ``statistic`` is the
    largest penalty at which it shows DIF.

    Parameters
    ----------
    data, group
        As in `logistic`.
    model
        ``"2PL"``, ``"1PL"``, ``"Rasch"`` or ``"GPCM"``.
    n_penalties
        The length of the path.
    **keywords
        The options of every test that apply. Items in ``anchor`` are never selected.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.lasso(jaxdif.read("examples/exam.csv"), "gender").flagged
    ['Item3', 'Item8']
    """
    chosen = latent.checked("lasso", keywords, ("purify", "adjust", "alpha", "weights"))
    whole("n_penalties", n_penalties, 2, 1000)
    test = latent.prepare(
        data, group, choice("model", model, ("2PL", "1PL", "Rasch", "GPCM")), chosen
    )
    latent.require_links(test)
    anchors = (
        np.zeros(len(test.kept), bool)
        if chosen.anchor is None
        else chosen.anchors(test.sample.names)
    )
    own, responses = test.differing("uniform", ~anchors), test.responses
    split = setup.build(responses, model, own=own, split=True)
    parts = split.penalty.cost > 0
    rising, falling = (split.structure.place[term, : own.size][own.ravel()] for term in (1, 2))
    null = test.fit(split.holding(parts, split.start)).fitted

    largest = np.abs(null.gradient()[parts]).max(initial=1e-6)
    penalties = largest * np.geomspace(1, _SHORTEST, n_penalties)
    points, logliks, converged = [null.parameters], [null.loglik], null.converged
    for penalty in penalties[1:]:
        step = dataclasses.replace(
            split, start=points[-1], penalty=split.penalty._replace(cost=penalty * parts)
        )
        fit = fitting.refit(responses, [step], null.nodes)
        points, logliks = [*points, np.asarray(fit.parameters[0])], [*logliks, float(fit.loglik[0])]
        converged &= bool(fit.converged[0])
    path = np.array(points)
    path[:, rising] -= path[:, falling]
    active = np.abs(path[:, rising]) > 1e-8

    # In a refit the positive part alone, freed of its bound and cost, is the effect.
    plain = split.penalty._replace(
        lower=np.where(parts, -np.inf, split.penalty.lower), cost=0.0 * parts
    )
    _, first, which = np.unique(active, axis=0, return_index=True, return_inverse=True)
    held = np.tile(parts, (len(first), 1))
    held[:, rising] = ~active[first]
    models = [*map(dataclasses.replace(split, penalty=plain).holding, held, path[first])]
    refits = fitting.refit(responses, models, null.nodes)
    size = np.array([refit.free.sum() for refit in models])
    bic = (size * np.log(len(responses.codes)) - 2 * np.asarray(refits.loglik))[which]
    best = int(bic.argmin())
    selected = test.fit(
        dataclasses.replace(models[which[best]], start=np.asarray(refits.parameters[which[best]]))
    )

    on_path = np.zeros((n_penalties, *own.shape), bool)
    on_path[:, own] = active
    shown = on_path.max(axis=(1, 3))
    outcome = {
        "statistic": (shown * penalties[:, None]).max(axis=0),
        "p_value": np.full(shown.shape[1], np.nan),
    }
    outcome |= latent.intercept_effects(selected, on_path[best]) | {"_flag": shown[best]}
    outcome = {name: test.widened(values) for name, values in outcome.items()}
    outcome["status"] = test.statuses((status.ANCHOR, anchors[test.kept]), *selected.troubles)
    items = test.names
    table = {
        "penalty": penalties,
        "loglik": np.array(logliks),
        "bic": bic,
        "items": [items[row].tolist() for row in shown],
    }
    return latent.result(
        ("lasso", f"Lasso DIF: {model}, {n_penalties} penalties", latent.GAMMA),
        {"model": model, "n_penalties": n_penalties},
        selected,
        outcome,
        selected.curves(),
        selected.trait(),
        []
        if converged
        else ["Some fits on the path did not converge, so the selection may be off."],
        decision=f"the lowest BIC, at penalty {penalties[best]:.3g}; standard errors ignore this selection",
        path=table,
    )
