"""The multi-group model of the score tests: its parameters, priors and starting values.

By default a binary item is a 3PL. In group g,

    P(right) = c + (1 - c) logistic((a + ζ_g) θ + d + γ_g).

The priors are a ~ N(±1.5, 3.5²), d ~ N(0, 10²), logit c ~ N(-2, 1.4²) and γ, ζ ~ N(0, 3²), and the
estimates are posterior modes. A rating has a d for each step, and γ shifts them all. Each group's θ
has a distribution of its own (`jaxdif.irt.model.traits`); the reference's has mean 0 and SD 1.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.irt.e_step import layout
from jaxdif.irt.model import traits
from jaxdif.irt.model.coefficients import LOG_SD, MEAN, SLOPE, Coefficients, ItemFamily, ItemSet
from jaxdif.irt.model.description import DIFMask, LatentModel
from jaxdif.irt.model.responses import Responses
from jaxdif.irt.score_test import information
from jaxdif.irt.score_test.information import GroupBlocks, ItemBlocks, NormalPrior, Parameters
from jaxdif.irt.score_test.lagrange_multiplier import DIF_PRECISION

_DAMPING_OF_ITEMS = 0.05
_DAMPING_OF_DIF = 0.1
"""The damping of these parameters relative to the traits', whose shapes are least determined."""
_FIRST_DAMPING_BY_GROUP = 0.005
_FIRST_DAMPING_BY_ITEM = 0.1
"""The first damping per person. Far from the optimum, the information by item is the rougher."""

LEAST_ANSWERS = 10
"""The fewest answers from a group with which an item is tested in that group."""
_SLOPE_MEAN = 1.5
_SLOPE_SD = 3.5
_INTERCEPT_SD = 10.0
"""Weak priors, which only keep the estimates finite for an item with very few answers. A stronger
prior on the slopes would squeeze the reference group's SD, which is the unit of the scale.
"""
_GUESSING_MEAN = -2.0
_GUESSING_SD = 1.4
"""The prior on the logit of c where there may be no guessing. 90% of it is in c = 0.01 to 0.58."""
_STEEPER = 1.4
_EASIER = (0, 0.25)
"""The change in a 3PL's usual starting slope and intercept that suits so little guessing."""
_MEAN_SD = 10.0
_LOG_SD_SD = 1.0
_MOST_BY_GROUP = 1_000
"""The most coefficients of all items for which the information has the groups as its blocks."""
_MOST_ENTRIES_BY_GROUP = 20_000_000
_LONG_TEST = 60
"""The test length from which the information between two items is small enough for item blocks."""
_QUICK_ENTRIES_BY_GROUP = 2_000_000
_PEOPLE_A_COEFFICIENT = 5
"""The people per item coefficient below which the OPG between items is mostly noise."""


@dataclasses.dataclass(frozen=True)
class ScoreTestModel:
    """A model in which all groups share all items, except for the DIF parameters that are freed.

    Attributes
    ----------
    directions
        What one unit of each kind of DIF parameter adds to an item's coefficients.
    nuisance, testable
        Masks of the parameters that are always free, and of where DIF is identified.
    answers, people
        The number of answers, and each group's effective size.
    """

    item_set: ItemSet
    directions: Float[np.ndarray, "items coefficients kinds"]
    start: Parameters[np.ndarray]
    prior: NormalPrior[np.ndarray]
    nuisance: Parameters[np.ndarray]
    testable: DIFMask
    answers: Int[np.ndarray, "groups items"]
    people: Float[np.ndarray, " groups"]
    order: information.ParameterOrder

    @property
    def family(self) -> ItemFamily:
        return self.item_set.family

    @property
    def groups(self) -> int:
        return len(self.start.trait)

    @property
    def shares(self) -> Float[np.ndarray, " groups"]:
        """Each group's share of the people."""
        return self.people / self.people.sum()

    @functools.cached_property
    def candidates(self) -> DIFMask:
        """The DIF that the anchor search may free. Of two groups, that is the focal group's."""
        candidates = self.testable.copy()
        candidates[0] &= self.groups > 2
        return candidates

    @functools.cached_property
    def most_freed(self) -> Int[np.ndarray, " columns"]:
        """The most items to free in each column. A majority stays constrained, as anchors."""
        return np.maximum(self.candidates.sum(axis=1) - 1, 0) // 2

    @property
    def border_entries(self) -> int:
        """The size of the largest part of the information, if the items are its blocks."""
        common, dif, trait, _ = self.start
        return (common.size + dif.size) * (trait.size + self.groups * self.family.shape.start)

    @property
    def information_entries(self) -> int:
        """The size of the information, within a small factor."""
        if isinstance(self.order, GroupBlocks):
            return self.groups * self.start.common.size**2
        return self.border_entries

    @functools.cached_property
    def has_dif_kind(self) -> Bool[np.ndarray, "items kinds"]:
        """A mask of each item's kinds of DIF parameter: intercept shift, and slope."""
        return self.directions.sum(axis=1) > 0

    @functools.cached_property
    def places(self) -> Parameters[np.ndarray]:
        """The index of each parameter in a vector that follows the model's ``order``."""
        return self.order.parameters(np.arange(len(self.is_dif)), self.start)

    @functools.cached_property
    def is_dif(self) -> Bool[np.ndarray, " parameters"]:
        return self.order.vector(self.dif_mask(np.ones_like(self.testable)), False)

    @functools.cached_property
    def is_nuisance(self) -> Bool[np.ndarray, " parameters"]:
        return self.order.vector(self.nuisance, True)

    def dif_mask(self, chosen: DIFMask) -> Parameters[np.ndarray]:
        """Return a mask of the chosen DIF parameters. A covariate's is a common coefficient."""
        common = np.zeros_like(self.nuisance.common)
        common[:, self.family.effects] = chosen[self.groups :].T
        dif = chosen[: self.groups, :, None] & self.has_dif_kind
        nothing = Parameters(*(np.zeros_like(mask) for mask in self.nuisance))
        return nothing._replace(common=common, dif=dif)

    def free(self, freed: DIFMask) -> Bool[np.ndarray, " parameters"]:
        """Return a mask of the nuisance parameters and the ``freed`` DIF parameters."""
        free = self.is_nuisance.copy()
        free[self.places.dif] = freed[: self.groups, :, None] & self.has_dif_kind
        free[self.places.common[:, self.family.effects]] = freed[self.groups :].T
        return free

    @functools.cached_property
    def item_places(self) -> Int[np.ndarray, "items parameters"]:
        """The indices of each item's common coefficients, then its DIF parameters by group."""
        dif = self.places.dif.swapaxes(0, 1)
        return np.c_[self.places.common, dif.reshape(len(dif), -1)]

    def parameters_per_person(
        self, counted: Parameters[np.ndarray]
    ) -> Float[np.ndarray, "groups items"]:
        """Return the parameters per person, where each is ``counted`` as a number from 0 to 1."""
        if isinstance(self.order, GroupBlocks):
            from_items = np.full(len(counted.common), counted.common.sum() / self.people.sum())
        else:
            from_items = counted.common.sum(axis=1) / np.maximum(self.answers.sum(axis=0), 1)
        from_regression = counted.regression.sum() / self.people.sum()
        from_traits = counted.trait.sum(axis=1) / self.people + from_regression
        return from_items + from_traits[:, None]

    @functools.cached_property
    def nominal_per_person(self) -> Float[np.ndarray, "groups items"]:
        """The parameters per person, if every nuisance parameter counts in full."""
        return self.parameters_per_person(self.nuisance)

    @property
    def first_damping(self) -> float:
        is_exact = isinstance(self.order, GroupBlocks)
        per_person = _FIRST_DAMPING_BY_GROUP if is_exact else _FIRST_DAMPING_BY_ITEM
        return per_person * max(2 * self.people.mean(), self.answers.sum(axis=0).mean())

    def damping(self, strength: float) -> Float[np.ndarray, " parameters"]:
        """Return what a Levenberg-Marquardt step adds to the information's diagonal.

        It matters only to the parameters that the data hardly determine: asymptotes and shapes,
        which lie on curved ridges. The items of a bank have few answers each, and get less.
        """
        share = min(self.answers.sum(axis=0).mean() / (2 * self.people.mean()), 1)
        weights = share * _DAMPING_OF_ITEMS, share * _DAMPING_OF_DIF, 1, 1
        damped = (np.full(start.shape, strength * w) for start, w in zip(self.start, weights))
        return self.order.vector(Parameters(*damped))

    def with_weaker_priors(self, factor: float) -> "ScoreTestModel":
        """Return the model with the prior precision of slopes and intercepts times ``factor``."""
        precision = self.prior.precision.copy()
        precision[self.places.common[:, : self.family.categories]] *= factor
        return dataclasses.replace(self, prior=self.prior._replace(precision=precision))

    def coefficients(self, point: Parameters[np.ndarray]) -> Coefficients:
        items = information.group_items(point, self.directions)
        return Coefficients(self.item_set, items, information.group_traits(point, self.family))


def build_score_test_models(
    candidates: Sequence[LatentModel], is_automatic: Bool[np.ndarray, " items"]
) -> list[ScoreTestModel]:
    """Set up models that differ only in their items' curves, and share one compiled E step.

    ``is_automatic`` marks the items whose model the user left open, which may have no guessing.
    """
    first = candidates[0]
    item_models = [model for candidate in candidates for model in candidate.item_models]
    valid = np.tile(first.responses.valid, (len(candidates), 1))
    family = first.item_set.family
    together = ItemSet.of(item_models, valid, family.covariates, family.bumps)
    has_upper = any(model.asymptotes == 2 for model in item_models)
    together = together._replace(family=dataclasses.replace(together.family, upper=has_upper))
    places = np.arange(len(item_models)).reshape(len(candidates), -1)
    return [
        _build_model(candidate, together.take(items), is_automatic)
        for candidate, items in zip(candidates, places)
    ]


class _ParameterBlock(NamedTuple):
    """The parameters of one kind: their start, their prior, and whether they are always free."""

    start: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    is_nuisance: np.ndarray


def _build_model(
    description: LatentModel, item_set: ItemSet, is_automatic: Bool[np.ndarray, " items"]
) -> ScoreTestModel:
    responses, design = description.responses, description.design
    family = item_set.family
    items = responses.answers.items
    common = _item_block(description, family, is_automatic)

    slopes_differ = bool(design.slopes.any())
    directions = np.zeros((items, family.size, 1 + slopes_differ))
    directions[:, family.steps, information.INTERCEPT_DIF] = item_set.valid[:, 1:]
    if slopes_differ:
        directions[:, SLOPE, information.SLOPE_DIF] = design.slopes.any(axis=0)
    zeros = np.zeros((responses.groups, items, directions.shape[-1]))
    dif = _ParameterBlock(zeros, zeros, zeros + DIF_PRECISION, zeros.astype(bool))

    # One slope for all items is the same as a slope of 1, if the reference's SD is then free.
    items_set_unit = not common.is_nuisance[:, SLOPE].all()
    trait, regression = _trait_blocks(description, items_set_unit)
    by_field = zip(common, dif, trait, regression)
    start, mean, precision, nuisance = (Parameters(*parts) for parts in by_field)
    order = _parameter_order(responses, family)
    return ScoreTestModel(
        item_set=item_set,
        directions=directions,
        start=_with_group_means(responses, family, start),
        prior=NormalPrior(order.vector(mean), order.vector(precision)),
        nuisance=nuisance,
        testable=design.intercepts & _testable(responses),
        answers=responses.counts.sum(axis=2),
        people=np.bincount(responses.group, responses.weights, responses.groups),
        order=order,
    )


def _item_block(
    description: LatentModel, family: ItemFamily, is_automatic: Bool[np.ndarray, " items"]
) -> _ParameterBlock:
    start, is_estimated, precision = description.item_starts(family)
    is_estimated[:, SLOPE] = [model.slope == "own" for model in description.item_models]
    mean = start.copy()
    mean[:, SLOPE] = _SLOPE_MEAN * np.sign(start[:, SLOPE])
    mean[:, family.steps] = 0
    precision[:, SLOPE] = _SLOPE_SD**-2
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


def _trait_blocks(
    description: LatentModel, items_set_unit: bool
) -> tuple[_ParameterBlock, _ParameterBlock]:
    """Return the groups' own traits, and the covariates' effects that they share."""
    family = description.item_set.family
    is_estimated = description.estimated_traits(items_set_unit)
    zeros = np.zeros(is_estimated.shape)
    precision = np.full(zeros.shape, _MEAN_SD**-2)
    precision[:, LOG_SD] = _LOG_SD_SD**-2
    precision[:, family.shape] = traits.WEIGHT_SD**-2
    trait = _ParameterBlock(zeros, zeros, precision, is_estimated)
    regression = _ParameterBlock(*(values[0, family.trait_effects].copy() for values in trait))
    trait.is_nuisance[:, family.trait_effects] &= description.flexible
    regression.is_nuisance[:] &= not description.flexible
    return trait, regression


def _testable(responses: Responses) -> DIFMask:
    """Return where DIF is identified: in items that enough people of several groups answered."""
    seen = responses.counts.sum(axis=2) >= LEAST_ANSWERS
    in_groups = seen & (seen.sum(axis=0) > 1)
    # On a group's only common item, DIF is the same as a gap in ability.
    in_groups &= in_groups.sum(axis=1, keepdims=True) > 1
    in_groups &= in_groups.sum(axis=0) > 1
    return np.r_[in_groups, np.ones((responses.x.shape[1], seen.shape[1]), bool)]


def _parameter_order(responses: Responses, family: ItemFamily) -> information.ParameterOrder:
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
    """Return the pooled start with each group's mean, on a scale where the reference's is 0."""
    counts = responses.counts
    answers = counts.sum(axis=2)
    codes = np.arange(counts.shape[2])
    item_answers = np.maximum(answers.sum(axis=0), 1)
    mean = counts.sum(axis=0) @ codes / item_answers
    sd = np.sqrt(np.maximum(counts.sum(axis=0) @ codes**2 / item_answers - mean**2, 1e-3))

    # An item's standard score is about r θ, so least squares gives each group's mean.
    r = responses.trait_correlations
    standard_sums = (counts @ codes - answers * mean) / sd
    group_mean = standard_sums @ r / (answers @ r**2 + 1)
    common, trait = start.common.copy(), start.trait.copy()
    common[:, family.steps] += common[:, SLOPE, None] * group_mean[0] * responses.valid[:, 1:]
    trait[:, MEAN] = group_mean - group_mean[0]
    return start._replace(common=common, trait=trait)
