"""Select DIF items by a lasso on the IRT likelihood, tuned by BIC."""

from typing import Unpack

import numpy as np

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.latent.effects import GAMMA
from jaxdif.analysis.latent.lasso import _set_up
from jaxdif.analysis.latent.unfinished import PendingFit
from jaxdif.errors import check_int
from jaxdif.methods._shared.latent_sample import NO_SCORE, SAME_TRAIT, load_latent_sample
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.results.latent import LatentResult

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
    wanted = ModelSpec(model, trait)
    latent = load_latent_sample(data, group, wanted, options)
    names = latent.sample.names
    anchors = np.zeros(len(names), bool) if options.anchor is None else options.anchors(names)
    call = Call(LASSO, wanted.arguments | {"n_penalties": n_penalties}, options)
    title = f"Lasso DIF: {latent.title}, {n_penalties} penalties"
    return _set_up(call.described(title=title), latent, anchors, n_penalties)
