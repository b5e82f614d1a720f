"""SIBTEST, with the regression correction."""

from typing import Literal, Unpack

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.scored.base import SAME_SCORE
from jaxdif.analysis.scored.course import ObservedAnalysis
from jaxdif.analysis.scored.sibtest import Sibtest
from jaxdif.analysis.scored.stratified import require_two_groups
from jaxdif.data.sample.loading import load_sample
from jaxdif.errors import InputError, check_choice
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import observed_score_method

SIBTEST = Description(
    name="sibtest",
    title="SIBTEST",
    effect="beta, reference less focal",
    explanation=(
        f"{SAME_SCORE}, allowing for the score's measurement error, and flags an item if their "
        "shares of right answers differ."
    ),
    refuses=("match", "include_tested", "weights", "cluster"),
)


@observed_score_method(SIBTEST)
def sibtest(
    data: Frame,
    group: Column,
    *,
    dif: Literal["uniform", "crossing"] = "uniform",
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Shealy and Stout's SIBTEST with the regression correction, or Chalmers's crossing test.

    People are matched on the anchors without the tested item. The effect is beta, reference less
    focal.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two groups.
    dif
        Which DIF to test.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.sibtest(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Shealy and Stout (1993), Psychometrika 58, 159-194.
    - Chalmers (2018), Psychometrika 83, 376-386: the crossing test.
    """
    options = check_options(SIBTEST, keywords)
    crossing = check_choice("dif", dif, ("uniform", "crossing")) == "crossing"
    if crossing and options.booklet is not None:
        raise InputError(
            "The crossing test needs one score scale, so it does not support booklet. Use logistic."
        )
    sample = load_sample(data, group, options, "binary")
    require_two_groups(SIBTEST.name, sample)

    call = Call(SIBTEST, {"dif": dif}, options).described(title=f"SIBTEST: {dif} DIF")
    if crossing:
        call = call.described(effect="beta, the gap's change across the crossing")
    return ObservedAnalysis(call, Sibtest(sample, crossing=crossing), sample)
