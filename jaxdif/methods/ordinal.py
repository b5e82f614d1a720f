"""Ordinal items, by adjacent-category or cumulative logits."""

from typing import Literal, Unpack

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.description import Description
from jaxdif.analysis.keywords import Shared
from jaxdif.analysis.options import Call, checked
from jaxdif.analysis.public import score_based
from jaxdif.analysis.scored.base import SAME_SCORE
from jaxdif.analysis.scored.course import Analysis
from jaxdif.analysis.scored.regression.model import (
    TEST_NAMES,
    Procedure,
)
from jaxdif.analysis.scored.regression.polytomous import OrdinalModel, Sharing
from jaxdif.analysis.scored.regression.testing import RegressionTest
from jaxdif.data import streams
from jaxdif.errors import choice

ORDINAL = Description(
    name="ordinal",
    title="Ordinal DIF",
    effect="Nagelkerke's ΔR²",
    explanation=(
        f"{SAME_SCORE}, and flags an item if one group tends to choose higher categories, or to "
        "rise through them faster."
    ),
)


@score_based(ORDINAL)
def ordinal(
    data: Frame,
    group: Column,
    *,
    model: Literal["adjacent", "cumulative"] = "adjacent",
    dif: Literal["both", "uniform", "nonuniform"] = "both",
    test: Literal["lr", "wald"] = "lr",
    **keywords: Unpack[Shared],
) -> Analysis:
    """Test ordinal items for DIF by regression on the score.

    Each step between categories has its own intercept. The slope and the groups' differences are
    common to the steps.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
        Items are numbers, which are also their points, or ordered Categoricals.
    group
        A column name or a vector, with two or more groups.
    model
        ``"adjacent"`` for log P(k) / P(k - 1), or ``"cumulative"`` for logit P(k or more).
    dif
        Which differences to test.
    test
        The likelihood ratio or the Wald test.

    Examples
    --------
    >>> import jaxdif
    >>> survey = jaxdif.read("examples/survey.csv")
    >>> jaxdif.ordinal(survey, "language", exclude="age", purify=True, adjust="bh").flagged
    ['Q2']
    """
    options = checked(ORDINAL, keywords)
    choice("model", model, ("adjacent", "cumulative"))
    procedure = Procedure(test=choice("test", test, ("lr", "wald")))
    curves = OrdinalModel(Sharing.of(dif), adjacent=model == "adjacent")

    sample = streams.gather(data, group, options, "ordinal")
    call = Call(ORDINAL, {"model": model, "dif": dif, "test": test}, options)
    title = f"Ordinal DIF: {model} logits, {TEST_NAMES[test]}"
    return Analysis(call.described(title=title), RegressionTest(curves, procedure), sample)
