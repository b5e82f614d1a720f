"""From checked people to the fit behind the score tests."""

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
_RIVAL_RATINGS = "GPCM"


@dataclasses.dataclass(frozen=True)
class ScoreTestAnalysis:
    """A sample with its fit.

    Attributes
    ----------
    blocks
        The people as the fit weighted them.
    anchors
        The kept items that the user named, if any.
    """

    data: LatentSample
    blocks: BlockedResponses
    tests: ScoreTests
    anchors: Bool[np.ndarray, " items"]

    @property
    def fit(self) -> ScoreTestFit:
        return self.tests.fit

    @property
    def model(self) -> ScoreTestModel:
        return self.tests.model

    @property
    def is_anchored(self) -> Bool[np.ndarray, " items"]:
        """The items that the fit held equal for all groups and covariates."""
        return self.fit.final.freed.sum(axis=0) == 0

    @property
    def is_binary(self) -> Bool[np.ndarray, " items"]:
        return self.data.item_set.is_binary

    @functools.cached_property
    def posteriors(self) -> Float[np.ndarray, "people 2"]:
        """The mean and SD of each person's trait. They take one more pass over the people."""
        visit = self.fit.final.likelihood
        with settings.configured(self.data.options.settings):
            return eap_estimates(self.blocks, visit.coefficients, visit.quadrature)


class ScoreTestSetup(NamedTuple):
    """A sample with its rival models, which differ in their ratings.

    ``freed`` are the departures of all items but the ``anchors``, if the user named any.
    """

    data: LatentSample
    rivals: list[list[ItemModel]]
    models: list[ScoreTestModel]
    anchors: Bool[np.ndarray, " items"]
    freed: DIFMask | None


def fit_purified(data: LatentSample) -> ScoreTestAnalysis:
    """Fit the model in which intercepts and slopes may differ, with a search for its anchors."""
    return pending_score_tests(data, data.fullest_dif, True, lambda analysis: analysis).run()


def with_flexible_models(sample: Sample, wanted: ModelSpec, options: Options) -> LatentSample:
    return latent_sample(sample, wanted, options, choose=_most_flexible)


def pending_score_tests(
    data: LatentSample, dif: str, purify: bool, finish: Callable[[ScoreTestAnalysis], R]
) -> PendingFit[R]:
    """Set up the fit behind the score tests, of which ``finish`` will make the result."""
    laid_out = _weighted_by_precision(data)
    prepared = prepare(data, laid_out, dif)
    freed = prepared.freed
    if freed is None and not purify:
        freed = np.zeros_like(prepared.models[0].testable)
    plan = AnchorPlan(freed, data.options.max_rounds)
    inflation_at = functools.partial(dif_design_effects, laid_out, data.sample.design)
    task = score_test_task(laid_out, prepared.models, inflation_at, plan)
    return PendingFit(task, lambda fit: finish(concluded(prepared, laid_out, fit)))


def prepare(data: LatentSample, laid_out: BlockedResponses, dif: str) -> ScoreTestSetup:
    data.check_dif(dif)
    is_automatic = (np.array(data.spec.by_item(data.sample)) == AUTO)[data.kept]
    is_open_rating = is_automatic & [own.takes_ratings for own in data.models]
    rivals = [data.models]
    if is_open_rating.any():
        rivals = [
            [MODELS[name] if is_open else own for own, is_open in zip(data.models, is_open_rating)]
            for name in (_USUAL_RATINGS, _RIVAL_RATINGS)
        ]
    # Any item may differ in any column of the design matrix, the reference group's too.
    plain = data.model_without_dif
    intercepts = np.ones_like(plain.design.intercepts)
    slopes = np.zeros_like(intercepts)
    slopes[: data.responses.groups] = data.has_own_slope & (dif == "both")
    tested = plain.with_design(intercepts=intercepts, slopes=slopes)
    candidates = [dataclasses.replace(tested, item_models=item_models) for item_models in rivals]
    models = build_score_test_models(candidates, is_automatic)
    _require_comparisons(data, models[0])

    if data.options.anchor is None:
        data.require_links()
        return ScoreTestSetup(data, rivals, models, np.zeros(len(data.models), bool), None)
    named = data.options.anchors(data.sample.names)
    data.require_links(named)
    anchors = named[data.kept]
    return ScoreTestSetup(data, rivals, models, anchors, _all_but_anchors(models[0], anchors))


def concluded(
    prepared: ScoreTestSetup, laid_out: BlockedResponses, fit: ScoreTestFit
) -> ScoreTestAnalysis:
    """With the items' models that the fit chose."""
    data = prepared.data
    if len(prepared.rivals) > 1:
        usual, other = fit.rival_logliks
        winner = (_USUAL_RATINGS, _RIVAL_RATINGS)[fit.chosen]
        note = model_choice_note("ratings", winner, _USUAL_RATINGS, _RIVAL_RATINGS, other - usual)
        data = dataclasses.replace(data, models=prepared.rivals[fit.chosen], model_notes=[note])
    return ScoreTestAnalysis(data, laid_out, ScoreTests(fit), prepared.anchors)


def _weighted_by_precision(data: LatentSample) -> BlockedResponses:
    """Each group's weights add up to its effective size.

    A contrast does not depend on how much each group weighs. But a group of slight weight would be
    outweighed by the priors, and one with a few huge weights would seem far better known than it
    is.
    """
    responses = data.responses
    if data.sample.design.weights is None:
        return data.blocks
    factor = to_effective_sizes(responses.group, responses.weights)
    weights = responses.weights * factor[responses.group]
    return BlockedResponses(dataclasses.replace(responses, weights=weights))


def _most_flexible(
    data: BlockedResponses,
    models: list[str],
    is_binary: Bool[np.ndarray, " items"],
    wanted: ModelSpec,
) -> ChosenModels:
    """Guessing is always allowed for, since even a little of it would bias a large sample."""
    usual = np.where(is_binary, "3PL", _USUAL_RATINGS)
    return ChosenModels(np.where(np.array(models) == AUTO, usual, models).tolist(), [])


def _all_but_anchors(built: ScoreTestModel, anchors: Bool[np.ndarray, " items"]) -> DIFMask:
    """The departures of the other items. On each, the first group that has it is the base."""
    freed = built.testable & ~anchors
    if not freed.any():
        raise InputError(
            "No item is left to test: every item that the groups have in common is an anchor."
        )
    of_groups = freed[: built.groups]
    of_groups &= of_groups.cumsum(axis=0) > 1
    return freed


def _require_comparisons(data: LatentSample, built: ScoreTestModel) -> None:
    if not built.testable.any():
        raise InputError(
            f"No two items have {LEAST_ANSWERS} answers from each of two groups, so there "
            "is nothing to compare. Merge small groups, or gather more answers."
        )
    if built.border_entries > limits.SCORE_TEST_ENTRIES:
        raise InputError(
            f"{len(data.models):,} items in {built.groups:,} groups need {built.border_entries:,} "
            f"entries of information; the limit is {limits.SCORE_TEST_ENTRIES:,}. Choose fewer "
            "items with items (--items), or fewer groups with focal (--focal)."
        )
