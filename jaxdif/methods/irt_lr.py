"""The IRT likelihood ratio test, given anchor items."""

from typing import Unpack, get_args

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.description import Description
from jaxdif.analysis.keywords import Shared
from jaxdif.analysis.latent import sample
from jaxdif.analysis.latent.effects import GAMMA
from jaxdif.analysis.latent.irt_lr import run
from jaxdif.analysis.latent.sample import NO_SCORE, SAME_TRAIT, LatentDIF, ModelName
from jaxdif.analysis.options import Call, checked
from jaxdif.analysis.public import method
from jaxdif.errors import InputError, choice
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
    model: ModelName = "2PL",
    dif: LatentDIF = "uniform",
    **keywords: Unpack[Shared],
) -> LatentResult:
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
        The IRT model. ``"GPCM"`` is for ordinal items, and so is ``"PCM"``, with one slope.
    dif
        Whether only intercepts may differ, or slopes as well.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> jaxdif.irt_lr(data, "gender", anchor=data.columns[10:20], adjust="bh").flagged
    ['Item3', 'Item8']
    """
    options = checked(IRT_LR, keywords)
    if options.anchor is None:
        raise InputError(
            "irt_lr needs anchor, the items known to be free of DIF. Without any, use ml1."
        )
    latent = sample.gather(data, group, choice("model", model, get_args(ModelName)), options)
    anchors = options.anchors(latent.sample.names)
    title = f"{IRT_LR.title}: {model}, {dif} DIF, {anchors.sum()} anchor items"
    call = Call(IRT_LR, {"model": model, "dif": dif}, options).described(title=title)
    return run(call, latent, anchors, dif)
