"""The model of the score tests: its starts and priors, and where its unknowns lie."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core.irt import layout, setup, traits
from jaxdif.core.irt.curves import ItemFamily, ItemSet
from jaxdif.core.irt.models import ItemModel
from jaxdif.core.irt.responses import Responses
from jaxdif.core.irt.score.arrangements import MOVES, Arrangement, ByGroup, ByItem
from jaxdif.core.irt.score.quadratic import Prior
from jaxdif.core.irt.score.statistics import DEPARTURE_PRECISION
from jaxdif.core.irt.score.unknowns import Unknowns, group_items
from jaxdif.estimation.irt.passes import Coefficients

BySource = Bool[np.ndarray, "sources items"]
"""A *source* of DIF is a group or a covariate. The groups come first."""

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
_DAMPING_OF_ITEMS = 0.05
_DAMPING_OF_CELLS = 0.1
"""Against that of the traits, whose shapes are the least determined."""
_DAMPING_OF_MOVES = 0.5
"""For each person. With the items as blocks, a move of the whole scale would overshoot."""
_FIRST_DAMPING_BY_GROUP = 0.005
_FIRST_DAMPING_BY_ITEM = 0.1
"""For each person. Far from the optimum, the information by item is the rougher one."""
_MOST_BY_GROUP = 1_000
"""The most coefficients of all items for which the groups are the blocks."""
_MOST_ENTRIES_BY_GROUP = 20_000_000


@dataclasses.dataclass(frozen=True)
class ScoreModel:
    """All groups share all items, but for the departures that are freed.

    Attributes
    ----------
    nuisance
        The unknowns that are always free.
    compared
        Where a departure can be told from the common curve.
    """

    item_set: ItemSet
    directions: Float[np.ndarray, "items coefficients terms"]
    start: Unknowns[np.ndarray]
    prior: Prior[np.ndarray]
    nuisance: Unknowns[np.ndarray]
    compared: BySource
    answers: Int[np.ndarray, "groups items"]
    people: Int[np.ndarray, " groups"]
    arrangement: Arrangement

    @property
    def family(self) -> ItemFamily:
        return self.item_set.family

    @property
    def groups(self) -> int:
        return len(self.start.trait)

    @functools.cached_property
    def candidates(self) -> BySource:
        """The departures that may be freed. Of two groups, the focal one's stand for both."""
        candidates = self.compared.copy()
        candidates[0] &= self.groups > 2
        return candidates

    @functools.cached_property
    def most_freed(self) -> Int[np.ndarray, " sources"]:
        """A majority of each source's items stays held, or they could not tell what is fair."""
        return np.maximum(self.candidates.sum(axis=1) - 1, 0) // 2

    @property
    def border_entries(self) -> int:
        """The size of the largest part of the information, if the items are its blocks."""
        common, cells, trait = self.start
        return (common.size + cells.size) * (trait.size + MOVES * self.groups)

    @functools.cached_property
    def has_term(self) -> Bool[np.ndarray, "items terms"]:
        return self.directions.sum(axis=1) > 0

    @functools.cached_property
    def places(self) -> Unknowns[np.ndarray]:
        """Of each unknown in an arranged vector."""
        return self.arrangement.unknowns(np.arange(len(self.is_departure)), self.start)

    @functools.cached_property
    def is_departure(self) -> Bool[np.ndarray, " unknowns"]:
        return self.arrangement.vector(self.departures(np.ones_like(self.compared)), False)

    @functools.cached_property
    def is_nuisance(self) -> Bool[np.ndarray, " unknowns"]:
        return self.arrangement.vector(self.nuisance, True)

    def departures(self, chosen: BySource) -> Unknowns[np.ndarray]:
        """A mask of these departures' unknowns. A covariate's is a common coefficient."""
        common = np.zeros_like(self.nuisance.common)
        common[:, self.family.effects] = chosen[self.groups :].T
        cells = chosen[: self.groups, :, None] & self.has_term
        return Unknowns(common, cells, np.zeros_like(self.nuisance.trait))

    def free(self, freed: BySource) -> Bool[np.ndarray, " unknowns"]:
        free = self.is_nuisance.copy()
        free[self.places.cells] = freed[: self.groups, :, None] & self.has_term
        free[self.places.common[:, self.family.effects]] = freed[self.groups :].T
        return free

    @functools.cached_property
    def item_places(self) -> Int[np.ndarray, "items unknowns"]:
        """Of each item's common coefficients, and then of its cells' terms, group by group."""
        cells = self.places.cells.swapaxes(0, 1)
        return np.c_[self.places.common, cells.reshape(len(cells), -1)]

    def leverage(self, worth: Unknowns[np.ndarray]) -> Float[np.ndarray, "groups items"]:
        """The unknowns for each person. One that its prior helps fix is ``worth`` less than 1."""
        if isinstance(self.arrangement, ByGroup):
            of_items = np.full(len(worth.common), worth.common.sum() / self.people.sum())
        else:
            of_items = worth.common.sum(axis=1) / np.maximum(self.answers.sum(axis=0), 1)
        return of_items + (worth.trait.sum(axis=1) / self.people)[:, None]

    @functools.cached_property
    def most_leverage(self) -> Float[np.ndarray, "groups items"]:
        return self.leverage(self.nuisance)

    @property
    def first_damping(self) -> float:
        is_exact = isinstance(self.arrangement, ByGroup)
        each = _FIRST_DAMPING_BY_GROUP if is_exact else _FIRST_DAMPING_BY_ITEM
        return each * max(2 * self.people.mean(), self.answers.sum(axis=0).mean())

    def damping(self, strength: float) -> Float[np.ndarray, " unknowns"]:
        """What a step adds to the information's diagonal.

        It is small but for the unknowns that the data hardly determine: asymptotes and shapes,
        which lie on ridges that are not straight. A bank's items have few answers each, and get
        less.
        """
        share = min(self.answers.sum(axis=0).mean() / (2 * self.people.mean()), 1)
        weights = share * _DAMPING_OF_ITEMS, share * _DAMPING_OF_CELLS, 1
        damped = (np.full(own.shape, strength * weight) for own, weight in zip(self.start, weights))
        of_auxiliary = _DAMPING_OF_MOVES * self.people
        return self.arrangement.vector(Unknowns(*damped), of_auxiliary[:, None])

    def coefficients(self, point: Unknowns[np.ndarray]) -> Coefficients:
        return Coefficients(self.item_set, group_items(point, self.directions), point.trait)


def build(
    responses: Responses,
    rivals: Sequence[Sequence[ItemModel]],
    is_automatic: Bool[np.ndarray, " items"],
    *,
    flexible: bool,
    slopes_differ: bool,
) -> list[ScoreModel]:
    """A model for each list of item models. They have one family, and so one compiled program."""
    everything = [model for models in rivals for model in models]
    valid = np.tile(responses.valid, (len(rivals), 1))
    together = ItemSet.of(everything, valid, responses.x.shape[1], flexible * traits.BUMPS)
    has_upper = any(model.asymptotes == 2 for model in everything)
    together = together._replace(family=dataclasses.replace(together.family, upper=has_upper))
    places = np.arange(len(everything)).reshape(len(rivals), -1)
    return [
        _built(responses, models, together.take(own), is_automatic, slopes_differ)
        for models, own in zip(rivals, places)
    ]


def _built(
    responses: Responses,
    models: Sequence[ItemModel],
    item_set: ItemSet,
    is_automatic: Bool[np.ndarray, " items"],
    slopes_differ: bool,
) -> ScoreModel:
    family = item_set.family
    # One slope for all items is the same as a slope of 1, if the reference's SD is then free.
    has_own_slope = np.array([model.slope == "own" for model in models])
    common, is_estimated, precision = setup.common_items(responses, models, family)
    is_estimated[:, 0] = has_own_slope

    mean = common.copy()
    mean[:, 0] = _SLOPE_MEAN * np.sign(common[:, 0])
    mean[:, family.steps] = 0
    precision[:, 0] = _SLOPE_SD**-2
    precision[:, family.steps] = _INTERCEPT_SD**-2
    precision[:, family.effects] = DEPARTURE_PRECISION
    if family.asymptotes:
        lower = family.ends.start
        may_guess = is_automatic & is_estimated[:, lower]
        common[may_guess, lower] = mean[may_guess, lower] = _GUESSING_MEAN
        precision[may_guess, lower] = _GUESSING_SD**-2
        common[may_guess, :2] = _STEEPER * (common[may_guess, :2] + _EASIER)

    directions = np.zeros((len(models), family.size, 1 + slopes_differ))
    directions[:, family.steps, 0] = item_set.valid[:, 1:]
    if slopes_differ:
        directions[:, 0, 1] = has_own_slope
    cells = np.zeros((responses.groups, len(models), directions.shape[-1]))

    trait = np.zeros((responses.groups, family.trait_size))
    of_trait = np.full(trait.shape, _MEAN_SD**-2)
    of_trait[:, 1] = _LOG_SD_SD**-2
    of_trait[:, family.shape] = traits.WEIGHT_SD**-2
    trait_is_free = np.ones(trait.shape, bool)
    trait_is_free[0, :2] = False, not has_own_slope.all()

    arrangement = _arrangement(responses, family)
    return ScoreModel(
        item_set=item_set,
        directions=directions,
        start=_with_group_means(responses, family, Unknowns(common, cells, trait)),
        prior=Prior(
            mean=arrangement.vector(Unknowns(mean, cells, trait)),
            precision=arrangement.vector(
                Unknowns(precision, cells + DEPARTURE_PRECISION, of_trait)
            ),
        ),
        nuisance=Unknowns(is_estimated, cells != 0, trait_is_free),
        compared=_compared(responses),
        answers=responses.counts.sum(axis=2),
        people=np.bincount(responses.group, minlength=responses.groups),
        arrangement=arrangement,
    )


def _compared(responses: Responses) -> BySource:
    seen = responses.counts.sum(axis=2) >= LEAST_ANSWERS
    of_groups = seen & (seen.sum(axis=0) > 1)
    return np.r_[of_groups, np.ones((responses.x.shape[1], seen.shape[1]), bool)]


def _arrangement(responses: Responses, family: ItemFamily) -> Arrangement:
    coefficients = layout.padded_items(responses.answers.items) * family.size
    entries = responses.groups * coefficients**2
    is_small = coefficients <= _MOST_BY_GROUP and entries <= _MOST_ENTRIES_BY_GROUP
    return ByGroup() if is_small else ByItem()


def _with_group_means(
    responses: Responses, family: ItemFamily, start: Unknowns[np.ndarray]
) -> Unknowns[np.ndarray]:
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
    return Unknowns(common, cells, trait)
