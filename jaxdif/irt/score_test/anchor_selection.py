"""Which departures to free, so that the others can anchor the groups on one scale.

DIF that is held at zero leaks into the groups' means, and from there into the tests of fair items.
So the clear departures are freed. The search runs on the quadratic, and needs no pass over the
data.

The tests allow for a step that is still to be taken, so the fit need not converge to the last
digit. Functions that return a `Routine` are generators; see `jaxdif.irt.mml.fit`.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxdif.core.sweep import Swept
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.model.coefficients import SLOPE
from jaxdif.irt.model.description import DIFMask
from jaxdif.irt.score_test import levenberg_marquardt
from jaxdif.irt.score_test.lagrange_multiplier import dif_tests
from jaxdif.irt.score_test.levenberg_marquardt import (
    LikelihoodAtPoint,
    best_warm_start,
    has_converged,
    tolerance_factor,
)
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.runtime.batching import FitTask, Routine

ByColumn = Float[np.ndarray, "sources items"]

_FALSE_SHARE = 0.025
"""The k-th of m departures is freed if p < 0.025 k / m (Benjamini and Gavrilov, 2009). A fixed
bound would miss much of the DIF where many items have some.
"""
_KEPT_ABOVE = 0.5
"""A freed departure stays free down to this share of the bound, lest it come and go for ever."""
_AT_ONCE = 0.15
"""The share of a source's items, and of an item's sources, that one round may free."""
_NEAR_THE_CLEAREST = 0.5
_LEAKING_ITEMS = 5
"""Beside a clearer departure, one is freed only with at least half its chi-square; or in a long
test with 5 / items of it, since less leaks into each item there.
"""
_FAR = 1.5
"""In logits. A departure so large stays free, as Wald's statistic may fall while it grows."""
_SECOND_START_FROM = 0.25
"""With this share of a source's items freed, the search may have taken the fair ones for DIF."""
_LEAST_SLOPE = 0.3
"""A flatter item says little about a shift on the trait, and would seem to shift by much."""
_MOST_ROUNDS = 30


class AnchorSet(NamedTuple):
    """A set of freed departures, and the quadratic's maximum with them.

    Attributes
    ----------
    statistic, shift
        Each departure's test, and its first term.
    """

    likelihood: LikelihoodAtPoint
    freed: DIFMask
    solution: Float[np.ndarray, " unknowns"]
    swept: Swept[np.ndarray]
    statistic: ByColumn
    shift: ByColumn


@dataclasses.dataclass(frozen=True)
class AnchorSearch:
    """``design_effects`` is each statistic's design effect."""

    likelihood: LikelihoodAtPoint
    design_effects: ByColumn
    may_reanchor: bool = True

    @property
    def model(self) -> ScoreTestModel:
        return self.likelihood.model

    @property
    def candidates(self) -> DIFMask:
        return self.model.candidates

    def search(self, first: AnchorSet) -> AnchorSet:
        found = self._settled(first)
        is_crowded = found.freed.sum(axis=1) > _SECOND_START_FROM * self.candidates.sum(axis=1)
        if not (is_crowded.any() and self.may_reanchor):
            return found
        freed = found.freed.copy()
        for source in np.flatnonzero(is_crowded).tolist():
            freed[source] = self._outside_the_densest_half(found, source)
        if np.array_equal(freed, found.freed):
            return found
        second = self._settled(self.test(freed))
        return max(found, second, key=self._merit)

    def test(self, freed: DIFMask) -> AnchorSet:
        model = self.model
        fitted = self.likelihood.maximum(freed)
        swept = fitted.swept()
        free = model.free(freed)
        of_groups = model.places.dif.reshape(-1, model.places.dif.shape[-1])
        of_covariates = model.places.common[:, model.family.effects].T.reshape(-1, 1)
        tests = [
            dif_tests(swept, places, free[places])
            for places in (of_groups, of_covariates)
            if len(places)
        ]
        statistic = np.concatenate([own.statistic for own in tests]).reshape(freed.shape)
        shift = np.concatenate([own.estimate[:, 0] for own in tests]).reshape(freed.shape)
        return AnchorSet(
            self.likelihood, freed, fitted.solution, swept, statistic / self.design_effects, shift
        )

    def overflows(self, choice: AnchorSet) -> Bool[np.ndarray, " sources"]:
        """Where a clear departure stays held, because no more may be freed."""
        is_clear = choice.statistic > self._bound(choice.freed.sum() + 1)
        is_left = (is_clear & self.candidates & ~choice.freed).sum(axis=1) > 0
        return is_left & (choice.freed.sum(axis=1) >= self.model.most_freed)

    def _settled(self, choice: AnchorSet) -> AnchorSet:
        """Hold again what is no longer clear, and free what is, until nothing changes."""
        was_held_again = np.zeros_like(choice.freed)
        for _ in range(_MOST_ROUNDS):
            changed = self._no_longer_clear(choice)
            was_held_again |= changed
            if not changed.any():
                changed = self._clearest(choice, self.candidates & ~choice.freed & ~was_held_again)
            if not changed.any():
                break
            choice = self.test(choice.freed ^ changed)
        return choice

    def _bound(self, rank: int | np.ndarray) -> np.ndarray:
        """By source, the chi-square that the departure of this rank must pass."""
        df = np.ones((len(self.candidates), 1))
        df[: self.model.groups] = self.model.directions.shape[-1]
        return special.chdtri(df, _FALSE_SHARE * rank / max(self.candidates.sum(), 1))

    def _no_longer_clear(self, choice: AnchorSet) -> DIFMask:
        if not self.may_reanchor:
            return np.zeros_like(choice.freed)
        is_weak = choice.statistic < _KEPT_ABOVE * self._bound(max(choice.freed.sum(), 1))
        is_weak &= choice.freed & (np.abs(choice.shift) < _FAR)
        # Two departures of an item can stand in for each other, so only its weakest goes.
        return is_weak & (ranks(np.where(is_weak, -choice.statistic, -np.inf), axis=0) == 0)

    def _clearest(self, choice: AnchorSet, allowed: DIFMask) -> DIFMask:
        room = self.model.most_freed - choice.freed.sum(axis=1)
        statistic = np.where(allowed & (room > 0)[:, None], choice.statistic, 0)
        is_clear = statistic > self._bound(choice.freed.sum() + 1)
        if not is_clear.any():
            return is_clear

        # A departure also shows, more weakly, in its item's other sources and its source's items.
        sources, items = statistic.shape
        is_clear &= statistic >= _NEAR_THE_CLEAREST * statistic.max(axis=0)
        is_clear &= ranks(statistic, axis=0) < np.ceil(_AT_ONCE * sources)
        leak = min(_NEAR_THE_CLEAREST, _LEAKING_ITEMS / items)
        is_clear &= statistic >= leak * statistic.max(axis=1, keepdims=True)
        quota = np.minimum(np.ceil(_AT_ONCE * self.candidates.sum(axis=1)), room)
        return is_clear & (ranks(statistic * is_clear, axis=1) < quota[:, None])

    def _outside_the_densest_half(self, choice: AnchorSet, source: int) -> np.ndarray:
        """All but the majority of a source's items whose shifts, on the trait, lie closest."""
        items = np.flatnonzero(self.candidates[source])
        slopes = self.likelihood.parameters.common[items, SLOPE]
        shifts = choice.shift[source, items] / np.copysign(
            np.maximum(np.abs(slopes), _LEAST_SLOPE), slopes
        )
        order = np.argsort(shifts)
        half = len(items) // 2 + 1
        first = np.argmin(shifts[order[half - 1 :]] - shifts[order[: len(items) - half + 1]])
        freed = self.candidates[source].copy()
        freed[items[order[first : first + half]]] = False
        return freed

    def _merit(self, choice: AnchorSet) -> float:
        """The chi-square that the freed departures gain, less the bounds that they had to pass."""
        gain = (
            self.likelihood.quadratic.gradient
            @ choice.solution
            / self.design_effects[self.candidates].mean()
        )
        sources, _ = np.nonzero(choice.freed)
        order = np.arange(len(sources))
        return float(gain - self._bound(1 + order)[sources, order].sum())


def ranks(values: np.ndarray, axis: int) -> np.ndarray:
    """From 0 for the largest."""
    return np.argsort(np.argsort(-values, axis, kind="stable"), axis, kind="stable")


# The course of the fit: get near, free the clear departures, and repeat until both have settled.

_POINTS_KEPT = 16
"""A fit holds about so many matrices of the size of its information, at a few points."""
_STAGES = 3
"""Of a fit, for its progress bar: near, the first round, and the end."""

_MAX_ROUNDS_WITH_REANCHORING = 4
"""After so many, departures are only freed and no longer held again, so the search must end."""


class DesignEffects(NamedTuple):
    """Design effects, of a focal group's contrast with the reference, or of a covariate.

    The reference's own row is the mean of those of the focal groups.
    """

    of_dif: Float[np.ndarray, "sources items"]
    of_traits: Float[np.ndarray, " sources"]


class AnchorPlan(NamedTuple):
    """The departures to free, or None to search for them in at most so many rounds."""

    freed: DIFMask | None
    most_rounds: int


@dataclasses.dataclass(frozen=True)
class ScoreTestFit:
    """A fit, with the choice of anchors that it ended with.

    Attributes
    ----------
    final, initial
        That choice on the quadratic at the end, and on the one with all departures at zero.
    is_settled
        False if the choice was still changing at the limit of the rounds.
    chosen, rival_logliks
        The place of the model among its rivals, and how well each fitted without DIF.
    """

    final: AnchorSet
    initial: AnchorSet
    design_effects: DesignEffects
    converged: bool
    is_settled: bool
    chosen: int
    rival_logliks: list[float]


def score_test_task(
    data: BlockedResponses,
    rivals: Sequence[ScoreTestModel],
    inflation_at: Callable[[LikelihoodAtPoint], DesignEffects],
    plan: AnchorPlan,
) -> FitTask[ScoreTestFit]:
    """Return `fit_with_anchors` as a task, which can run in one batch with others."""
    start = functools.partial(fit_with_anchors, data, rivals, inflation_at, plan)
    return FitTask(start, _STAGES, _POINTS_KEPT * rivals[0].information_entries)


def fit_with_anchors(
    data: BlockedResponses,
    rivals: Sequence[ScoreTestModel],
    inflation_at: Callable[[LikelihoodAtPoint], DesignEffects],
    plan: AnchorPlan,
    advance: Callable[[int], None],
) -> Routine[ScoreTestFit]:
    """Fit the best of the rival models."""
    arrival, chosen, logliks = yield from best_warm_start(data, rivals)
    inflation = inflation_at(arrival.likelihood)
    advance(1)

    first_search = AnchorSearch(arrival.likelihood, inflation.of_dif)
    if plan.freed is None:
        first = first_search.search(first_search.test(np.zeros_like(rivals[0].testable)))
    else:
        first = first_search.test(plan.freed)
    advance(1)

    size = tolerance_factor(rivals[chosen])
    following = first
    for rounds in range(1, plan.most_rounds + 1):
        arrival = yield from levenberg_marquardt.converge(data, arrival, following.freed)
        search = AnchorSearch(
            arrival.likelihood, inflation.of_dif, rounds < _MAX_ROUNDS_WITH_REANCHORING
        )
        last = search.test(following.freed)
        following = search.search(last) if plan.freed is None else last
        # A change near the bound moves the fit so little that the quadratic holds without a pass.
        moved = last.likelihood.distance(following.solution, last.solution)
        is_settled = moved < levenberg_marquardt.WARM_START_GAIN * size
        if is_settled:
            last = following
            break
    advance(1)

    if not last.freed.any():
        first = last
    elif not np.array_equal(first.freed, last.freed):
        first = first_search.test(last.freed)
    converged = has_converged(arrival, last.solution)
    return ScoreTestFit(last, first, inflation, converged, is_settled, chosen, logliks)
