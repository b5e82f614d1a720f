"""The Mantel-Haenszel test; also for many groups and ordinal items."""

from typing import Unpack

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.scored import irt_null
from jaxdif.analysis.scored.base import SAME_SCORE
from jaxdif.analysis.scored.course import ObservedAnalysis
from jaxdif.analysis.scored.irt_null import Null, NullModelName
from jaxdif.analysis.scored.mantel_haenszel import MantelHaenszel
from jaxdif.data.sample.loading import load_sample
from jaxdif.methods._shared.conclusion import ets_scales_in_words
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import observed_score_method

MANTEL_HAENSZEL = Description(
    name="mantel_haenszel",
    title="Mantel-Haenszel DIF",
    effect="ETS delta, focal less reference",
    explanation=(
        f"{SAME_SCORE}, and flags an item if one group does better on it across the scores."
    ),
)


@observed_score_method(MANTEL_HAENSZEL)
def mantel_haenszel(
    data: Frame,
    group: Column,
    *,
    correct: bool = True,
    bins: int | None = None,
    n_boot: int = 999,
    null: Null | None = None,
    null_model: NullModelName = "3PL",
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """The Mantel-Haenszel test of uniform DIF, among people with the same score.

    With more than two groups it is the generalised test, and with ordinal items Mantel's. The
    effect is the ETS delta for a binary item, and the standardised mean difference for a rating.
    Below zero it favors the reference.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
        Items are binary or ordinal.
    group
        A column name or a vector, with two or more groups.
    correct
        The continuity correction, which applies to binary items in two groups.
    bins
        The most strata. Default: one for each matching value, but a continuous variable is cut into
        ranges.
    n_boot
        The draws of the null.
    null
        ``"irt"`` takes the p-values from draws of an IRT model without DIF. They then stay true in
        large samples whose groups differ in ability.
    null_model
        That model.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> result = jaxdif.mantel_haenszel(data, "gender", purify=True, adjust="bh")
    >>> result.tidy().query("dif")["favors"].to_dict()
    {'Item3': 'male', 'Item8': 'female'}

    References
    ----------
    - Mantel and Haenszel (1959), Journal of the National Cancer Institute 22, 719-748.
    - Holland and Thayer (1988), in Wainer and Braun, Test validity: its use for DIF.
    - Mantel (1963), Journal of the American Statistical Association 58, 690-700: ordinal items.
    - Penfield (2001), Applied Measurement in Education 14, 235-259: many groups.
    """
    options = check_options(MANTEL_HAENSZEL, keywords)
    calibration = irt_null.requested(null, null_model, n_boot, options)
    sample = load_sample(data, group, options, "ordinal")
    ets_alpha = options.alpha if calibration is None else None
    test = MantelHaenszel(sample, correct=correct, bins=bins, ets_alpha=ets_alpha)

    title = MANTEL_HAENSZEL.title
    effect = ets_scales_in_words(test.binary_items)
    if test.is_ordinal:
        title = "Mantel DIF"
    if test.is_generalised:
        title = f"Generalised {title}"
        effect = f"{effect} (the largest)"
    call = Call(MANTEL_HAENSZEL, {"correct": correct, "bins": bins, "null": null}, options)
    return ObservedAnalysis(call.described(title=title, effect=effect), test, sample, calibration)
