"""Raju's test of the area between the groups' IRT curves."""

from typing import Unpack, get_args

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.description import Description
from jaxdif.analysis.keywords import Shared
from jaxdif.analysis.latent.sample import NO_SCORE, SAME_TRAIT
from jaxdif.analysis.latent.separate import testing
from jaxdif.analysis.latent.separate.comparison import Comparison, RajuModel
from jaxdif.analysis.options import Call, checked
from jaxdif.analysis.public import method
from jaxdif.errors import choice
from jaxdif.results.dif import DIFResult

RAJU = Description(
    name="raju",
    title="Raju's area DIF",
    effect="the area between the curves",
    explanation=(
        f"{SAME_TRAIT}. An item is flagged if the area between the groups' curves is larger than "
        "chance."
    ),
    refuses=NO_SCORE,
)


@method(RAJU)
def raju(
    data: Frame,
    group: Column,
    *,
    model: RajuModel = "2PL",
    signed: bool = False,
    **keywords: Unpack[Shared],
) -> DIFResult:
    """Raju's z test of the area between two groups' curves, which are linked as in `lord`.

    Parameters
    ----------
    data
        Responses or item parameters, as in `lord`.
    group
        A column name or a vector, with two groups.
    model
        The IRT model. Under ``"3PL"`` the groups share the lower asymptote.
    signed
        Let gaps in opposite directions cancel. The area is then the focal less the reference
        difficulty.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.raju(jaxdif.read("examples/exam.csv"), "gender", signed=True, adjust="bh").flagged
    ['Item3', 'Item8']
    """
    options = checked(RAJU, keywords)
    choice("model", model, get_args(RajuModel))
    kind = "signed" if signed else "unsigned"
    call = Call(RAJU, {"model": model, "signed": signed}, options).described(
        title=f"Raju's {kind} area DIF: {model}", effect=f"the {kind} area between the curves"
    )
    return testing.run(call, data, group, Comparison(model, raju=True, signed=signed))
