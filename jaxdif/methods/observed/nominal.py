"""Multiple-choice items: do the groups choose the distractors alike? It needs --key."""

from typing import Literal, Unpack

from jaxdif.aliases import Column, Frame, ItemLabels
from jaxdif.data.sample.loading import load_sample
from jaxdif.errors import InputError, check_choice
from jaxdif.methods._shared.options import Call, Description, KeywordsWithoutKey, check_options
from jaxdif.methods.observed.base import SAME_SCORE
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.regression.model import TEST_NAMES, Procedure
from jaxdif.methods.observed.regression.polytomous import NominalModel, Sharing
from jaxdif.methods.observed.regression.testing import RegressionTest

NOMINAL = Description(
    name="nominal",
    title="Nominal DIF (distractor functioning)",
    effect="Nagelkerke's ΔR²",
    explanation=f"{SAME_SCORE}, and flags an item if the groups are drawn to different options.",
    refuses=("cut", "levels", "reverse"),
)


@observed_score_method(NOMINAL)
def nominal(
    data: Frame,
    group: Column,
    *,
    key: ItemLabels,
    dif: Literal["both", "uniform", "nonuniform"] = "both",
    test: Literal["lr", "wald"] = "lr",
    **keywords: Unpack[KeywordsWithoutKey],
) -> ObservedAnalysis:
    """Test whether equally able people of different groups choose each item's options alike.

    Every distractor's log odds against the key is linear in the number of keyed answers. The column
    ``distractor`` names the one that differs most, and the result's ``distractors()`` tests each.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
        Items hold the options chosen; an empty string counts as an option.
    group
        A column name or a vector, with two or more groups.
    key
        The right answers: a dict or Series by item, a list or string in item order, a frame with
        the columns ``item`` and ``key``, or a file. An item may have several.
    dif
        Which differences to test.
    test
        The likelihood ratio or the Wald test.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``p_value``, ``p_adjusted``, ``dif``, ``effect``
        (Nagelkerke's ΔR²), ``favors`` and ``distractor``. ``coef()`` and ``predict()`` give the
        options' curves.

    Examples
    --------
    >>> import jaxdif
    >>> answers, key = jaxdif.read("examples/choices.csv"), jaxdif.read("examples/key.csv")
    >>> result = jaxdif.nominal(answers, "gender", key=key, adjust="bh")
    >>> result.tidy().query("dif")["distractor"].to_dict()
    {'Item4': 'B'}

    References
    ----------
    - Hladká (2021), doctoral thesis, Charles University, chapter 2.
    - Bock (1972), Psychometrika 37, 29-51: the model.
    """
    if key is None:
        raise InputError("nominal needs key, the right answer of each item.")
    options = check_options(NOMINAL, {**keywords, "key": key})
    procedure = Procedure(test=check_choice("test", test, ("lr", "wald")))
    sharing = Sharing.of(dif)

    sample = load_sample(data, group, options, "nominal")
    curves = NominalModel(sharing, [item.categories for item in sample.items])
    call = Call(NOMINAL, {"dif": dif, "test": test}, options)
    title = f"{NOMINAL.title}: multinomial logits, {TEST_NAMES[test]}"
    return ObservedAnalysis(call.described(title=title), RegressionTest(curves, procedure), sample)
