"""Score tests of DIF under a flexible IRT model, with no anchor items needed."""

import functools
from typing import Unpack

from jaxdif.aliases import Column, Frame, Keywords
from jaxdif.data.sample.loading import load_answers
from jaxdif.errors import InputError, check_choice
from jaxdif.methods._shared.batches import PendingFit
from jaxdif.methods._shared.latent_sample import NO_SCORE, SAME_TRAIT, LatentDIF
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, KeywordsWithoutPurify, check_options
from jaxdif.methods._shared.public import method
from jaxdif.methods.latent.result import LatentResult
from jaxdif.methods.latent.score_test import pipeline
from jaxdif.methods.latent.score_test.effect_sizes import EffectSizes
from jaxdif.methods.latent.score_test.result import build_score_test_result

IRT_SCORE = Description(
    name="irt_score",
    title="IRT score test of DIF",
    explanation=(
        f"{SAME_TRAIT}. The model is a flexible one, so that neither a gap between the groups nor "
        "a large sample makes fair items look unfair. Items with clear DIF are set aside, and the "
        "others put the groups on one scale."
    ),
    refuses=(*NO_SCORE, "adjust_each_round"),
)


@method(IRT_SCORE)
def irt_score(
    data: Frame,
    group: Column = None,
    *,
    model: Models = "auto",
    trait: TraitName = "flexible",
    dif: LatentDIF = "uniform",
    covariates: Column = None,
    purify: bool = True,
    **keywords: Unpack[KeywordsWithoutPurify],
) -> PendingFit[LatentResult]:
    """Test every item in every focal group, under one flexible model of the trait.

    It keeps its error rate where tests that match on a sum score do not: with a gap between the
    groups, a large sample, a short test or an incomplete design. Items with clear DIF are freed,
    and the others anchor the groups. With ``anchor``, only those items do.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups. With ``covariates``, it may be None.
    model
        One for all items, or a dict by item. For binary items: Rasch, 1PL, 2PL, 3PL or 4PL. For
        ratings: GRM, GPCM, or PCM with one slope. ``"auto"``, also for items that a dict leaves
        out, is a 3PL in which guessing may vanish, and the better fitting of the GRM and the GPCM.
    trait
        ``"flexible"`` estimates the shape of each group's trait, and ``"normal"`` assumes it.
    dif
        ``"uniform"`` tests a shift of the item's curve, and ``"both"`` its slope as well.
    covariates
        Numeric columns, by name or as values. Each item is also tested for a shift along each.
        The trait's mean depends on them linearly. Under a normal trait all groups share each
        slope. Under the flexible one each group has its own, and ``trait()`` shows their mean.
    purify
        Free the items with clear DIF. Otherwise each item is tested with all others held equal.

    Returns
    -------
    LatentResult
        ``tidy()`` has a row for each item, with its ``statistic``, ``df``, ``p_value``, ``dif``,
        ``effect``, ``effect_class`` and ``anchored``. ``contrasts()`` has a row for each item and
        focal group or covariate, with the effect's interval. ``flagged`` lists the items with DIF,
        ``trait()`` the groups' means and SDs, and ``impact()`` what the DIF does to scores. With
        ``by``, a `ResultsBy` holds one such result for each part.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.irt_score(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.contrasts().loc["Item8", "effect"].round(1).to_dict()
    {'male': -2.0}

    References
    ----------
    - Glas (1998), Statistica Sinica 8, 647-667: score tests of DIF. The flexible model and the
      search for anchors are jaxdif's own.
    """
    options = check_options(IRT_SCORE, keywords)
    spec = ModelSpec(model, trait)
    check_choice("dif", dif, ("uniform", "both"))
    if purify not in (True, False):
        raise InputError(f"purify must be True or False, not {purify!r}.")
    if group is None and covariates is None:
        raise InputError("irt_score needs a group, covariates, or both.")

    sample = load_answers(
        data, group, spec.kind, options, covariates=covariates, grouped=covariates is None
    )
    latent = pipeline.with_flexible_models(sample, spec, options)
    arguments: Keywords = {"model": model, "trait": trait, "dif": dif, "purify": purify}
    arguments |= {"covariates": latent.covariates} if latent.covariates else {}
    call = Call(IRT_SCORE, arguments, options)
    return pipeline.pending_score_tests(latent, dif, purify, functools.partial(_finish, call))


def _finish(call: Call, analysis: pipeline.ScoreTestAnalysis) -> LatentResult:
    title = f"{IRT_SCORE.title}: {analysis.latent.title}, {call.arguments['dif']} DIF"
    return build_score_test_result(call.described(title=title), EffectSizes(analysis))
