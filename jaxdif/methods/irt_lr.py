"""The IRT likelihood ratio test, given anchor items."""

from typing import Unpack

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.latent.effects import GAMMA
from jaxdif.analysis.latent.irt_lr import _set_up
from jaxdif.analysis.latent.unfinished import PendingFit
from jaxdif.errors import InputError
from jaxdif.methods._shared.latent_sample import NO_SCORE, SAME_TRAIT, LatentDIF, load_latent_sample
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.results.latent import LatentResult

IRT_LR = Description(
    name="irt_lr",
    title="IRT likelihood ratio DIF",
    effect=GAMMA,
    explanation=(
        f"{SAME_TRAIT}. The anchor items are trusted to be fair, and each other item is tested "
        "against them."
    ),
    refuses=(*NO_SCORE, "purify"),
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
