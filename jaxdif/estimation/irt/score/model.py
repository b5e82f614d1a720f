"""The model of the score tests: which unknowns are free, and where each lies."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core.irt.curves import ItemFamily, ItemSet
from jaxdif.core.irt.score.arrangements import GroupBlocks, ParameterOrder
from jaxdif.core.irt.score.quadratic import NormalPrior
from jaxdif.core.irt.score.unknowns import Parameters, group_items
from jaxdif.estimation.irt.passes import Coefficients

DIFMask = Bool[np.ndarray, "sources items"]
"""A *source* of DIF is a group or a covariate. The groups come first."""

_DAMPING_OF_ITEMS = 0.05
_DAMPING_OF_DIF = 0.1
"""Against that of the traits, whose shapes are the least determined."""
_FIRST_DAMPING_BY_GROUP = 0.005
_FIRST_DAMPING_BY_ITEM = 0.1
"""For each person. Far from the optimum, the information by item is the rougher one."""


@dataclasses.dataclass(frozen=True)
class ScoreTestModel:
    """All groups share all items, but for the departures that are freed.

    Attributes
    ----------
    nuisance
        The unknowns that are always free.
    compared
        Where a departure can be told from the common curve.
    answers, people
        The number of answers, and each group's effective size.
    """

    item_set: ItemSet
    directions: Float[np.ndarray, "items coefficients terms"]
    start: Parameters[np.ndarray]
    prior: NormalPrior[np.ndarray]
    nuisance: Parameters[np.ndarray]
    compared: DIFMask
    answers: Int[np.ndarray, "groups items"]
    people: Float[np.ndarray, " groups"]
    arrangement: ParameterOrder

    @property
    def family(self) -> ItemFamily:
        return self.item_set.family

    @property
    def groups(self) -> int:
        return len(self.start.trait)

    @functools.cached_property
    def candidates(self) -> DIFMask:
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
        return (common.size + cells.size) * (trait.size + self.groups * self.family.shape.start)

    @functools.cached_property
    def has_term(self) -> Bool[np.ndarray, "items terms"]:
        return self.directions.sum(axis=1) > 0

    @functools.cached_property
    def places(self) -> Parameters[np.ndarray]:
        """Of each unknown in an arranged vector."""
        return self.arrangement.unknowns(np.arange(len(self.is_departure)), self.start)

    @functools.cached_property
    def is_departure(self) -> Bool[np.ndarray, " unknowns"]:
        return self.arrangement.vector(self.departures(np.ones_like(self.compared)), False)

    @functools.cached_property
    def is_nuisance(self) -> Bool[np.ndarray, " unknowns"]:
        return self.arrangement.vector(self.nuisance, True)

    def departures(self, chosen: DIFMask) -> Parameters[np.ndarray]:
        """A mask of these departures' unknowns. A covariate's is a common coefficient."""
        common = np.zeros_like(self.nuisance.common)
        common[:, self.family.effects] = chosen[self.groups :].T
        cells = chosen[: self.groups, :, None] & self.has_term
        return Parameters(common, cells, np.zeros_like(self.nuisance.trait))

    def free(self, freed: DIFMask) -> Bool[np.ndarray, " unknowns"]:
        free = self.is_nuisance.copy()
        free[self.places.cells] = freed[: self.groups, :, None] & self.has_term
        free[self.places.common[:, self.family.effects]] = freed[self.groups :].T
        return free

    @functools.cached_property
    def item_places(self) -> Int[np.ndarray, "items unknowns"]:
        """Of each item's common coefficients, and then of its cells' terms, group by group."""
        cells = self.places.cells.swapaxes(0, 1)
        return np.c_[self.places.common, cells.reshape(len(cells), -1)]

    def leverage(self, worth: Parameters[np.ndarray]) -> Float[np.ndarray, "groups items"]:
        """The unknowns for each person. One that its prior helps fix is ``worth`` less than 1."""
        if isinstance(self.arrangement, GroupBlocks):
            of_items = np.full(len(worth.common), worth.common.sum() / self.people.sum())
        else:
            of_items = worth.common.sum(axis=1) / np.maximum(self.answers.sum(axis=0), 1)
        return of_items + (worth.trait.sum(axis=1) / self.people)[:, None]

    @functools.cached_property
    def most_leverage(self) -> Float[np.ndarray, "groups items"]:
        return self.leverage(self.nuisance)

    @property
    def first_damping(self) -> float:
        is_exact = isinstance(self.arrangement, GroupBlocks)
        each = _FIRST_DAMPING_BY_GROUP if is_exact else _FIRST_DAMPING_BY_ITEM
        return each * max(2 * self.people.mean(), self.answers.sum(axis=0).mean())

    def damping(self, strength: float) -> Float[np.ndarray, " unknowns"]:
        """What a step adds to the information's diagonal.

        It is small but for the unknowns that the data hardly determine: asymptotes and shapes,
        which lie on ridges that are not straight. A bank's items have few answers each, and get
        less.
        """
        share = min(self.answers.sum(axis=0).mean() / (2 * self.people.mean()), 1)
        weights = share * _DAMPING_OF_ITEMS, share * _DAMPING_OF_DIF, 1
        damped = (np.full(own.shape, strength * weight) for own, weight in zip(self.start, weights))
        return self.arrangement.vector(Parameters(*damped))

    def with_weaker_priors(self, factor: float) -> "ScoreTestModel":
        """The precision of those on slopes and intercepts is multiplied by the ``factor``."""
        precision = self.prior.precision.copy()
        precision[self.places.common[:, : self.family.categories]] *= factor
        return dataclasses.replace(self, prior=self.prior._replace(precision=precision))

    def coefficients(self, point: Parameters[np.ndarray]) -> Coefficients:
        return Coefficients(self.item_set, group_items(point, self.directions), point.trait)
