"""Set up and run the fit behind the score tests, from a checked sample."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdif import limits
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError
from jaxdif.irt.e_step.passes import BlockedResponses, eap_estimates
from jaxdif.irt.model.description import DIFMask
from jaxdif.irt.model.items import MODELS, ItemModel
from jaxdif.irt.score_test.anchor_selection import AnchorPlan, ScoreTestFit, score_test_task
from jaxdif.irt.score_test.model import LEAST_ANSWERS, ScoreTestModel, build_score_test_models
from jaxdif.methods._shared.batches import PendingFit, R
from jaxdif.methods._shared.latent_sample import LatentSample, latent_sample
from jaxdif.methods._shared.model_spec import AUTO, ChosenModels, ModelSpec, model_choice_note
from jaxdif.methods._shared.options import Options
from jaxdif.methods.latent.score_test.design_effects import dif_design_effects, to_effective_sizes
from jaxdif.methods.latent.score_test.statistics import ScoreTests
from jaxdif.runtime import settings

_USUAL_RATINGS = "GRM"
_OTHER_RATINGS = "GPCM"


@dataclasses.dataclass(frozen=True)
class ScoreTestAnalysis:
    """A sample with its fit and its score tests.

    Attributes
    ----------
    blocks
        The responses, with the weights that the fit used.
    named_anchors
        The kept items that the user named as anchors, which are not tested.
    """

    latent: LatentSample
    blocks: BlockedResponses
    tests: ScoreTests
    named_anchors: Bool[np.ndarray, " items"]

    @property
    def fit(self) -> ScoreTestFit:
        return self.tests.fit

    @property
    def model(self) -> ScoreTestModel:
        return self.tests.model

    @property
    def is_anchored(self) -> Bool[np.ndarray, " items"]:
        """The items that the fit constrained to be equal for all groups and covariates."""
        return self.fit.final.freed.sum(axis=0) == 0

    @property
    def is_binary(self) -> Bool[np.ndarray, " items"]:
        return self.latent.item_set.is_binary

    @functools.cached_property
    def posteriors(self) -> Float[np.ndarray, "people 2"]:
        """Each person's EAP estimate and posterior SD. They take one more E step."""
        likelihood = self.fit.final.likelihood
        with settings.configured(self.latent.options.settings):
            return eap_estimates(self.blocks, likelihood.coefficients, likelihood.quadrature)


class ScoreTestSetup(NamedTuple):
    """A sample with its candidate models, which differ in the model for the ratings.

    ``freed`` marks the DIF parameters of all items but the ``named_anchors``, if there are any.
    """

    latent: LatentSample
    candidates: list[list[ItemModel]]
    models: list[ScoreTestModel]
    named_anchors: Bool[np.ndarray, " items"]
    freed: DIFMask | None


def fit_purified(latent: LatentSample) -> ScoreTestAnalysis:
    """Fit the model in which intercepts and slopes may differ, with a search for its anchors.

    The work is in `_fit_with_anchors` of `jaxdif.irt.score_test.anchor_selection`. The calls
    between here and there only set it up, and schedule it.
    """
    dif = latent.most_general_dif
    return pending_score_tests(latent, dif, purify=True, finish=lambda analysis: analysis).run()


def with_flexible_models(sample: Sample, spec: ModelSpec, options: Options) -> LatentSample:
    """Return the latent sample, with the 3PL or the GRM for each item whose model is "auto"."""
    return latent_sample(sample, spec, options, choose=_most_flexible)


def pending_score_tests(
    latent: LatentSample, dif: str, purify: bool, finish: Callable[[ScoreTestAnalysis], R]
) -> PendingFit[R]:
    """Set up the fit behind the score tests, of which ``finish`` will make the result."""
    blocks = _weighted_by_precision(latent)
    setup = set_up_score_tests(latent, blocks, dif)
    freed = setup.freed
    if freed is None and not purify:
        freed = np.zeros_like(setup.models[0].testable)
    plan = AnchorPlan(freed, latent.options.max_rounds)
    design_effects_at = functools.partial(dif_design_effects, blocks, latent.sample.design)
    task = score_test_task(blocks, setup.models, design_effects_at, plan)
    return PendingFit(task, lambda fit: finish(analysis_of_fit(setup, blocks, fit)))


def set_up_score_tests(latent: LatentSample, blocks: BlockedResponses, dif: str) -> ScoreTestSetup:
    """Build the candidate models for the score tests, and refuse data that allow no test."""
    latent.check_dif(dif)
    is_automatic = (np.array(latent.spec.by_item(latent.sample)) == AUTO)[latent.kept]
    is_choice = is_automatic & [model.takes_ratings for model in latent.models]
    candidates = [latent.models]
    if is_choice.any():
        candidates = [
            [MODELS[name] if is_open else kept for kept, is_open in zip(latent.models, is_choice)]
            for name in (_USUAL_RATINGS, _OTHER_RATINGS)
        ]
    # Any item may differ in any column of the design matrix, the reference group's too.
    without_dif = dataclasses.replace(latent.model_without_dif, responses=blocks.responses)
    intercepts = np.ones_like(without_dif.design.intercepts)
    slopes = np.zeros_like(intercepts)
    slopes[: latent.responses.groups] = latent.has_own_slope & (dif == "both")
    tested = without_dif.with_design(intercepts=intercepts, slopes=slopes)
    descriptions = [dataclasses.replace(tested, item_models=models) for models in candidates]
    models = build_score_test_models(descriptions, is_automatic)
    _require_comparisons(latent, models[0])

    if latent.options.anchor is None:
        latent.require_links()
        return ScoreTestSetup(latent, candidates, models, np.zeros(len(latent.models), bool), None)
    named = latent.options.anchors(latent.sample.names)
    latent.require_links(named)
    anchors = named[latent.kept]
    return ScoreTestSetup(latent, candidates, models, anchors, _all_but_anchors(models[0], anchors))


def analysis_of_fit(
    setup: ScoreTestSetup, blocks: BlockedResponses, fit: ScoreTestFit
) -> ScoreTestAnalysis:
    """Return the analysis of a finished fit, with the items' models that it chose."""
    latent = setup.latent
    if len(setup.candidates) > 1:
        usual, other = fit.candidate_logliks
        winner = (_USUAL_RATINGS, _OTHER_RATINGS)[fit.chosen]
        note = model_choice_note("ratings", winner, _USUAL_RATINGS, _OTHER_RATINGS, other - usual)
        models = setup.candidates[fit.chosen]
        latent = dataclasses.replace(latent, models=models, model_notes=[note])
    return ScoreTestAnalysis(latent, blocks, ScoreTests(fit), setup.named_anchors)


def _weighted_by_precision(latent: LatentSample) -> BlockedResponses:
    """Return the responses with each group's weights scaled to add up to its effective size.

    A contrast does not depend on how much each group weighs. But a group of slight weight would be
    outweighed by the priors, and one with a few huge weights would seem far better known than it
    is.
    """
    responses = latent.responses
    if latent.sample.design.weights is None:
        return latent.blocks
    factor = to_effective_sizes(responses.group, responses.weights)
    weights = responses.weights * factor[responses.group]
    return BlockedResponses(dataclasses.replace(responses, weights=weights))


def _most_flexible(
    _: BlockedResponses, models: list[str], is_binary: Bool[np.ndarray, " items"], spec: ModelSpec
) -> ChosenModels:
    """Choose the 3PL for binary items, since even a little guessing would bias a large sample."""
    usual = np.where(is_binary, "3PL", _USUAL_RATINGS)
    return ChosenModels(np.where(np.array(models) == AUTO, usual, models).tolist(), [])


def _all_but_anchors(model: ScoreTestModel, anchors: Bool[np.ndarray, " items"]) -> DIFMask:
    """Return the other items' DIF parameters, but for each item's first group, its baseline."""
    freed = model.testable & ~anchors
    if not freed.any():
        raise InputError(
            "No item is left to test: every item that the groups have in common is an anchor."
        )
    in_groups = freed[: model.groups]
    in_groups &= in_groups.cumsum(axis=0) > 1
    return freed


def _require_comparisons(latent: LatentSample, model: ScoreTestModel) -> None:
    if not model.testable.any():
        raise InputError(
            f"No two items have {LEAST_ANSWERS} answers from each of two groups, so there "
            "is nothing to compare. Merge small groups, or gather more answers."
        )
    if model.border_entries > limits.SCORE_TEST_ENTRIES:
        raise InputError(
            f"{len(latent.models):,} items in {model.groups:,} groups need "
            f"{model.border_entries:,} entries of information; the limit is "
            f"{limits.SCORE_TEST_ENTRIES:,}. Choose fewer items with items (--items), or fewer "
            "groups with focal (--focal)."
        )
