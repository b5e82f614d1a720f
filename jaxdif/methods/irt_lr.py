"""The IRT likelihood ratio test with anchor items."""

from typing import Any, Unpack

import numpy as np
from scipy import special

from jaxdif.analysis.by import analysis
from jaxdif.analysis.latent import fit as latent
from jaxdif.analysis.options import Shared
from jaxdif.analysis.scored import covariance
from jaxdif.core.irt import setup
from jaxdif.errors import InputError, choice
from jaxdif.estimation import irt as fitting
from jaxdif.inference import status
from jaxdif.results.latent import LatentResult


@analysis
def irt_lr(
    data: Any, group: Any, *, model: str = "2PL", dif: str = "uniform", **keywords: Unpack[Shared]
) -> LatentResult:
    """Test each item that is not an anchor, by the likelihood ratio in a multiple-group IRT model.

    In the full model only the anchors are equal across groups. An item's null model makes it equal too.

    Parameters
    ----------
    data, group
        As in `logistic`.
    model, dif
        As in `ml1`.
    **keywords
        The options of every test. ``anchor`` is required, and the result is only as good as it is.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> jaxdif.irt_lr(data, "gender", anchor=data.columns[10:20], adjust="bh").flagged
    ['Item3', 'Item8']
    """
    chosen = latent.checked("irt_lr", keywords, ("purify",))
    if chosen.anchor is None:
        raise InputError(
            "irt_lr needs anchor, the items known to be free of DIF. Without any, use ml1."
        )
    test = latent.prepare(data, group, choice("model", model, setup.MODELS), chosen)
    anchors = chosen.anchors(test.sample.names)
    latent.require_links(test, anchors)
    own = test.differing(dif, ~anchors)
    if not own.any():
        raise InputError(
            "No item is left to test: every item that the groups have in common is an anchor."
        )
    full = test.fit(setup.build(test.responses, model, own=own))
    fitted, tested = full.fitted, own.max(axis=(0, 2))

    index = fitted.model.structure.place[1, : own.size].reshape(own.shape)
    held = np.zeros((tested.sum(), len(fitted.parameters)), bool)
    held[np.nonzero(own.swapaxes(0, 1)[tested])[0], index.swapaxes(0, 1)[own.swapaxes(0, 1)]] = True
    # The constrained maximum of the quadratic approximation is a close start, unless the item runs off.
    bread = full.inverse[0]
    starts = np.tile(fitted.parameters, (len(held), 1))
    deff = np.ones(len(held))
    for row, (mask, wild) in enumerate(zip(held, full.wild.max(axis=(0, 2))[tested])):
        precision = covariance.inverse(bread[np.ix_(mask, mask)], mask[mask])[0]
        starts[row] -= 0 if wild else bread[:, mask] @ precision @ fitted.parameters[mask]
        if full.design_based and not wild:  # Rao and Scott's first-order correction
            deff[row] = np.trace(precision @ full.covariance[np.ix_(mask, mask)]) / mask.sum()
    nulls = fitting.refit(test.responses, [*map(fitted.model.holding, held, starts)], fitted.nodes)

    penalty = fitted.model.penalty
    gain = (
        fitted.loglik
        - penalty.value(fitted.parameters)
        - (nulls.loglik - penalty.value(nulls.parameters))
    )
    statistic, df, loglik_null = np.full((3, len(tested)), np.nan)
    failed = tested.copy()
    failed[tested] = ~np.asarray(nulls.converged) | (not fitted.converged)
    statistic[tested], df[tested], loglik_null[tested] = (
        np.maximum(2 * gain, 0) / deff,
        held.sum(axis=1),
        nulls.loglik,
    )
    statistic[failed] = np.nan
    outcome = {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}
    outcome |= latent.intercept_effects(full, own) | {
        "loglik": np.full(len(df), fitted.loglik),
        "loglik_null": loglik_null,
    }
    outcome = {name: test.widened(values) for name, values in outcome.items()}
    outcome["status"] = test.statuses(
        (status.ANCHOR, anchors[test.kept]), *full.troubles, (status.NOT_CONVERGED, failed)
    )
    names = (
        "irt_lr",
        f"IRT likelihood ratio DIF: {model}, {dif} DIF, {anchors.sum()} anchor items",
        latent.GAMMA,
    )
    return latent.result(
        names, {"model": model, "dif": dif}, full, outcome, full.curves(), full.trait()
    )
