"""Lord's chi-square test of equal item parameters."""

from typing import Unpack, get_args

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.description import Description
from jaxdif.analysis.keywords import Shared
from jaxdif.analysis.latent.sample import NO_SCORE, SAME_TRAIT
from jaxdif.analysis.latent.separate import testing
from jaxdif.analysis.latent.separate.comparison import Comparison, LordModel
from jaxdif.analysis.options import Call, checked
from jaxdif.analysis.public import method
from jaxdif.errors import choice
from jaxdif.results.dif import DIFResult

LORD = Description(
    name="lord",
    title="Lord's chi-square DIF",
    effect="the unsigned area between the curves",
    explanation=(
        f"{SAME_TRAIT}. An item is flagged if its difficulty or discrimination differs between the "
        "groups."
    ),
    refuses=NO_SCORE,
)


@method(LORD)
def lord(
    data: Frame, group: Column, *, model: LordModel = "2PL", **keywords: Unpack[Shared]
) -> DIFResult:
    """Lord's chi-square test that the groups' item parameters are equal.

    Each group is calibrated alone, and the scales are linked by equating the mean and SD of the
    anchors' difficulties, but for those that are too vague. The test ignores the uncertainty of
    that link.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
        Or parameters from elsewhere: a frame with one row for each item and group, and the
        columns ``item``, ``a``, ``b``, ``se_a``, ``se_b``, ``cov_ab`` and the group's.
    group
        A column name or a vector, with two or more groups.
    model
        The IRT model. Under ``"3PL"`` the groups share the lower asymptote. ``"GPCM"`` and
        ``"PCM"`` are for ordinal items.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.lord(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']
    """
    options = checked(LORD, keywords)
    comparison = Comparison(choice("model", model, get_args(LordModel)))
    call = Call(LORD, {"model": model}, options).described(title=f"{LORD.title}: {model}")
    return testing.run(call, data, group, comparison)
