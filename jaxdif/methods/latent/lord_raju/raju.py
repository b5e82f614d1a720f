"""Raju's test of the area between the groups' IRT curves."""

from typing import Unpack

from jaxdif.aliases import Column, Frame
from jaxdif.methods._shared.batches import PendingFit
from jaxdif.methods._shared.latent_sample import NO_SCORE, SAME_TRAIT
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.methods.latent.lord_raju.pipeline import set_up_tests
from jaxdif.methods.latent.lord_raju.statistics import ParameterTest
from jaxdif.results.dif import DIFResult

_MODELS = ("2PL", "1PL", "Rasch", "3PL")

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
    model: Models = "2PL",
    trait: TraitName = "normal",
    signed: bool = False,
    **keywords: Unpack[SharedKeywords],
) -> DIFResult | PendingFit[DIFResult]:
    """Test the area between two groups' curves by Raju's z, after linking them as in `lord`.

    Parameters
    ----------
    data
        Responses or item parameters, as in `lord`.
    group
        A column name or a vector, with two groups.
    model
        Rasch, 1PL, 2PL, or 3PL with a lower asymptote that the groups share; one for all items, or
        a dict by item. ``"auto"`` chooses between the 2PL and the 3PL.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    signed
        Let gaps in opposite directions cancel. The area is then the focal less the reference
        difficulty.

    Returns
    -------
    LatentResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with z as ``statistic``, ``p_value``, ``p_adjusted``, ``dif``, the area
        as ``effect``, and its ``std_error``. A table of parameters gives a plain `DIFResult`.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.raju(jaxdif.read("examples/exam.csv"), "gender", signed=True, adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Raju (1988), Psychometrika 53, 495-502: the areas.
    - Raju (1990), Applied Psychological Measurement 14, 197-207: their tests.
    """
    options = check_options(RAJU, keywords)
    spec = ModelSpec(model, trait, _MODELS)
    kind = "signed" if signed else "unsigned"
    call = Call(RAJU, spec.arguments | {"signed": signed}, options).described(
        title=f"Raju's {kind} area DIF", effect=f"the {kind} area between the curves"
    )
    return set_up_tests(call, data, group, ParameterTest(spec, raju=True, signed=signed))
