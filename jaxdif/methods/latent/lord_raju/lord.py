"""Lord's chi-square test of equal item parameters."""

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

_MODELS = ("2PL", "1PL", "Rasch", "3PL", "GPCM", "PCM", "GRM")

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
    data: Frame,
    group: Column,
    *,
    model: Models = "2PL",
    trait: TraitName = "normal",
    **keywords: Unpack[SharedKeywords],
) -> DIFResult | PendingFit[DIFResult]:
    """Test that the groups' item parameters are equal, by Lord's chi-square.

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
        One for all items, or a dict by item. For binary items: Rasch, 1PL, 2PL, or 3PL with a lower
        asymptote that the groups share. For ratings: GRM, GPCM, or PCM with one slope. ``"auto"``
        chooses as in `calibrate`.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.

    Returns
    -------
    LatentResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``df``, ``p_value``, ``p_adjusted``, ``dif`` and the
        unsigned area as ``effect``. A table of parameters gives a plain `DIFResult`.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.lord(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Lord (1980), Applications of item response theory to practical testing problems.
    - Kim, Cohen and Park (1995), Journal of Educational Measurement 32, 261-276: many groups.
    """
    options = check_options(LORD, keywords)
    spec = ModelSpec(model, trait, _MODELS)
    return set_up_tests(Call(LORD, spec.arguments, options), data, group, ParameterTest(spec))
