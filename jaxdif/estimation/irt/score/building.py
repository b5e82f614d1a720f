"""Set up the model of the score tests: its starts, its priors, and what is compared."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxdif.core.irt import layout, setup, traits
from jaxdif.core.irt.curves import ItemFamily, ItemSet
from jaxdif.core.irt.models import ItemModel
from jaxdif.core.irt.responses import Responses
from jaxdif.core.irt.score.arrangements import GroupBlocks, ItemBlocks, ParameterOrder
from jaxdif.core.irt.score.quadratic import NormalPrior
from jaxdif.core.irt.score.statistics import DIF_PRECISION
from jaxdif.core.irt.score.unknowns import Parameters
from jaxdif.estimation.irt.score.model import DIFMask, ScoreTestModel

LEAST_ANSWERS = 10
"""With fewer from a group, the item is not tested there."""
_SLOPE_MEAN = 1.5
_SLOPE_SD = 3.5
_INTERCEPT_SD = 10.0
"""These only keep the estimates finite, for an item with very few answers. A stronger pull on
the slopes would squeeze the reference group's SD, which is the unit of the scale.
"""
_GUESSING_MEAN = -2.0
_GUESSING_SD = 1.4
"""Of the logit, where there may be no guessing at all. Nine times in ten it is 0.01 to 0.58."""
_STEEPER = 1.4
_EASIER = (0, 0.25)
"""From the usual start of a 3PL's slope and intercept, to one that suits so little guessing."""
_MEAN_SD = 10.0
_LOG_SD_SD = 1.0
_MOST_BY_GROUP = 1_000
"""The most coefficients of all items for which the groups are the blocks."""
_MOST_ENTRIES_BY_GROUP = 20_000_000
_LONG_TEST = 60
"""From here on, so little lies between any two items that they do nearly as well as blocks."""
_QUICK_ENTRIES_BY_GROUP = 2_000_000
_PEOPLE_A_COEFFICIENT = 5
"""With fewer people, the cross-products between the items are mostly noise."""


def build_score_test_models(
    responses: Responses,
    rivals: Sequence[Sequence[ItemModel]],
    is_automatic: Bool[np.ndarray, " items"],
    *,
    flexible: bool,
    slopes_differ: bool,
) -> list[ScoreTestModel]:
    """A model for each list of item models. They have one family, and so one compiled program."""
    everything = [model for models in rivals for model in models]
    valid = np.tile(responses.valid, (len(rivals), 1))
    together = ItemSet.of(everything, valid, responses.x.shape[1], flexible * traits.BUMPS)
    has_upper = any(model.asymptotes == 2 for model in everything)
    together = together._replace(family=dataclasses.replace(together.family, upper=has_upper))
    places = np.arange(len(everything)).reshape(len(rivals), -1)
    return [
        _build_model(responses, models, together.take(own), is_automatic, slopes_differ)
        for models, own in zip(rivals, places)
    ]


class _ParameterBlock(NamedTuple):
    """The unknowns of one kind: their start, their prior, and whether they are always free."""

    start: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    is_nuisance: np.ndarray


def _build_model(
    responses: Responses,
    models: Sequence[ItemModel],
    item_set: ItemSet,
    is_automatic: Bool[np.ndarray, " items"],
    slopes_differ: bool,
) -> ScoreTestModel:
    family = item_set.family
    common = _item_block(responses, models, family, is_automatic)
    has_own_slope = common.is_nuisance[:, 0]

    directions = np.zeros((len(models), family.size, 1 + slopes_differ))
    directions[:, family.steps, 0] = item_set.valid[:, 1:]
    if slopes_differ:
        directions[:, 0, 1] = has_own_slope
    zeros = np.zeros((responses.groups, len(models), directions.shape[-1]))
    cells = _ParameterBlock(zeros, zeros, zeros + DIF_PRECISION, zeros.astype(bool))

    # One slope for all items is the same as a slope of 1, if the reference's SD is then free.
    trait = _trait_block(responses.groups, family, has_unit=not has_own_slope.all())
    start, mean, precision, nuisance = (Parameters(*own) for own in zip(common, cells, trait))
    arrangement = _parameter_order(responses, family)
    return ScoreTestModel(
        item_set=item_set,
        directions=directions,
        start=_with_group_means(responses, family, start),
        prior=NormalPrior(arrangement.vector(mean), arrangement.vector(precision)),
        nuisance=nuisance,
        compared=_testable(responses),
        answers=responses.counts.sum(axis=2),
        people=np.bincount(responses.group, responses.weights, responses.groups),
        arrangement=arrangement,
    )


def _item_block(
    responses: Responses,
    models: Sequence[ItemModel],
    family: ItemFamily,
    is_automatic: Bool[np.ndarray, " items"],
) -> _ParameterBlock:
    start, is_estimated, precision = setup.common_items(responses, models, family)
    is_estimated[:, 0] = [model.slope == "own" for model in models]
    mean = start.copy()
    mean[:, 0] = _SLOPE_MEAN * np.sign(start[:, 0])
    mean[:, family.steps] = 0
    precision[:, 0] = _SLOPE_SD**-2
    precision[:, family.steps] = _INTERCEPT_SD**-2
    precision[:, family.effects] = DIF_PRECISION

    # An item whose model the user named keeps that model's prior on its asymptotes.
    if family.asymptotes:
        lower = family.ends.start
        may_guess = is_automatic & is_estimated[:, lower]
        mean[may_guess, lower] = _GUESSING_MEAN
        precision[may_guess, lower] = _GUESSING_SD**-2
        start[may_guess, lower] = _GUESSING_MEAN
        start[may_guess, :2] = _STEEPER * (start[may_guess, :2] + _EASIER)
    return _ParameterBlock(start, mean, precision, is_estimated)


def _trait_block(groups: int, family: ItemFamily, has_unit: bool) -> _ParameterBlock:
    """The reference's mean is the origin, and its SD the unit unless the items have one."""
    zeros = np.zeros((groups, family.trait_size))
    precision = np.full(zeros.shape, _MEAN_SD**-2)
    precision[:, 1] = _LOG_SD_SD**-2
    precision[:, family.shape] = traits.WEIGHT_SD**-2
    is_free = np.ones(zeros.shape, bool)
    is_free[0, :2] = False, has_unit
    return _ParameterBlock(zeros, zeros, precision, is_free)


def _testable(responses: Responses) -> DIFMask:
    seen = responses.counts.sum(axis=2) >= LEAST_ANSWERS
    of_groups = seen & (seen.sum(axis=0) > 1)
    # On a group's only common item, DIF is the same as a gap in ability.
    of_groups &= of_groups.sum(axis=1, keepdims=True) > 1
    of_groups &= of_groups.sum(axis=0) > 1
    return np.r_[of_groups, np.ones((responses.x.shape[1], seen.shape[1]), bool)]


def _parameter_order(responses: Responses, family: ItemFamily) -> ParameterOrder:
    answers = responses.answers
    coefficients = layout.padded_items(answers.items) * family.size
    entries = responses.groups * coefficients**2
    is_too_large = coefficients > _MOST_BY_GROUP or entries > _MOST_ENTRIES_BY_GROUP
    is_noisy = answers.people < _PEOPLE_A_COEFFICIENT * answers.items * family.size
    is_slow = entries > _QUICK_ENTRIES_BY_GROUP
    if is_too_large or (answers.items >= _LONG_TEST and (is_noisy or is_slow)):
        return ItemBlocks(moves=2 + family.covariates)
    return GroupBlocks()


def _with_group_means(
    responses: Responses, family: ItemFamily, start: Parameters[np.ndarray]
) -> Parameters[np.ndarray]:
    """The start of everyone together, moved to a scale on which the reference's mean is zero."""
    counts = responses.counts
    answers = counts.sum(axis=2)
    codes = np.arange(counts.shape[2])
    of_item = np.maximum(answers.sum(axis=0), 1)
    mean = counts.sum(axis=0) @ codes / of_item
    sd = np.sqrt(np.maximum(counts.sum(axis=0) @ codes**2 / of_item - mean**2, 1e-3))

    # An item's standard score is about r θ, so least squares gives each group's mean.
    r = responses.trait_correlations
    lead = (counts @ codes - answers * mean) / sd
    group_mean = lead @ r / (answers @ r**2 + 1)
    common, cells, trait = (values.copy() for values in start)
    common[:, family.steps] += common[:, :1] * group_mean[0] * responses.valid[:, 1:]
    trait[:, 0] = group_mean - group_mean[0]
    return Parameters(common, cells, trait)
