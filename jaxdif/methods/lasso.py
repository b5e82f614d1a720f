"""Select DIF items by a lasso on the IRT likelihood, tuned by BIC."""

from typing import Literal, Unpack, get_args

import numpy as np

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.description import Description
from jaxdif.analysis.keywords import Shared
from jaxdif.analysis.latent import sample
from jaxdif.analysis.latent.effects import GAMMA
from jaxdif.analysis.latent.lasso import run
from jaxdif.analysis.latent.sample import NO_SCORE, SAME_TRAIT
from jaxdif.analysis.options import Call, checked
from jaxdif.analysis.public import method
from jaxdif.errors import choice, whole
from jaxdif.results.latent import LatentResult

LassoModel = Literal["2PL", "1PL", "Rasch", "GPCM", "PCM"]

LASSO = Description(
    name="lasso",
    title="Lasso DIF",
    effect=GAMMA,
    explanation=f"{SAME_TRAIT}. It selects the fewest items whose differences explain the data.",
    refuses=(*NO_SCORE, "purify", "adjust", "alpha", "weights", "cluster"),
)


@method(LASSO)
def lasso(
    data: Frame,
    group: Column,
    *,
    model: LassoModel = "2PL",
    n_penalties: int = 30,
    **keywords: Unpack[Shared],
) -> LatentResult:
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
        The IRT model. ``"GPCM"`` is for ordinal items, and so is ``"PCM"``, with one slope.
    n_penalties
        The length of the path.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.lasso(jaxdif.read("examples/exam.csv"), "gender").flagged
    ['Item3', 'Item8']
    """
    options = checked(LASSO, keywords)
    whole("n_penalties", n_penalties, 2, 1000)
    latent = sample.gather(data, group, choice("model", model, get_args(LassoModel)), options)
    names = latent.sample.names
    anchors = np.zeros(len(names), bool) if options.anchor is None else options.anchors(names)
    call = Call(LASSO, {"model": model, "n_penalties": n_penalties}, options)
    title = f"Lasso DIF: {model}, {n_penalties} penalties"
    return run(call.described(title=title), latent, anchors, n_penalties)
