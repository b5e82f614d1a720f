"""Anchor selection, or purification: choose the DIF to free, so that the rest links the groups.

DIF that is constrained to zero biases the groups' means, and through them the tests of fair items.
So the fit starts without DIF, frees the significant DIF parameters, refits, and repeats until the
anchors settle. The search runs on the quadratic approximation, and needs no E step. The tests allow
for a step that is still to be taken, so the fit need not converge to the last digit.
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
from jaxdif.irt.score_test.levenberg_marquardt import LikelihoodAtPoint
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.runtime.batching import FitTask, Routine

ByColumn = Float[np.ndarray, "columns items"]

_FALSE_DISCOVERY_RATE = 0.025
"""The false discovery rate: the k-th of m candidates is freed if p < 0.025 k / m (Benjamini and
Gavrilov, 2009). A fixed level would miss much of the DIF where many items have some.
"""
_KEPT_ABOVE = 0.5
"""The share of the critical value down to which freed DIF stays free, which prevents cycling."""
_AT_ONCE = 0.15
"""The share of a column's items, and of an item's columns, that one round may free."""
_NEAR_THE_CLEAREST = 0.5
_LEAKING_ITEMS = 5
"""A candidate needs 0.5 times the largest chi-square of its item, and min(0.5, 5 / items) times
the largest of its column. In a long test, less of one item's DIF leaks into each other item.
"""
_LARGE_DIF = 1.5
"""The DIF in logits from which it stays free, as Wald's statistic may fall while DIF grows."""
_SECOND_START_FROM = 0.25
"""The share of a column's items freed, from which the search may have taken fair ones for DIF."""
_LEAST_SLOPE = 0.3
"""The floor on a slope. A flatter item says little of a shift on the trait, and exaggerates it."""
_MOST_ROUNDS = 30

_POINTS_KEPT = 16
"""The number of matrices of the size of its information that a fit holds, roughly."""
_STAGES = 3
"""The stages on the progress bar: the warm start, the first search, and the final fit."""

_SETTLED_DISTANCE = 10.0
"""The log-likelihood below which a change of anchors is taken on the quadratic, without a refit."""
_MAX_ROUNDS_WITH_REANCHORING = 4
"""The round from which DIF is only freed and never constrained again, so the search must end."""


class ConstrainedSolution(NamedTuple):
    """The maximum of the quadratic approximation, with only the ``freed`` DIF not constrained.

    The items that are not freed are the anchors. Unlike those that a user names, they are tested.
    ``statistic`` is each item's chi-square in each column, and ``shift`` the DIF in its intercepts.
    """

    likelihood: LikelihoodAtPoint
    freed: DIFMask
    solution: Float[np.ndarray, " parameters"]
    swept: Swept[np.ndarray]
    statistic: ByColumn
    shift: ByColumn


class DesignEffects(NamedTuple):
    """The design effects of each focal group's contrast with the reference, and each covariate.

    The reference's own row is the mean of those of the focal groups.
    """

    of_dif: Float[np.ndarray, "columns items"]
    of_traits: Float[np.ndarray, " columns"]


class AnchorPlan(NamedTuple):
    """The DIF to free, or None to search for it, and the most rounds of refitting."""

    freed: DIFMask | None
    most_rounds: int


@dataclasses.dataclass(frozen=True)
class ScoreTestFit:
    """A fit of the score tests' model, with the anchors that it ended with.

    Attributes
    ----------
    final, initial
        Those anchors on the quadratic at the final estimate, and at the estimate without DIF.
    is_settled
        False if the last round allowed still proposed a change that called for a refit.
    chosen, candidate_logliks
        The index of the model among the candidates, and their log-likelihoods without DIF.
    """

    final: ConstrainedSolution
    initial: ConstrainedSolution
    design_effects: DesignEffects
    converged: bool
    is_settled: bool
    chosen: int
    candidate_logliks: list[float]


def score_test_task(
    blocks: BlockedResponses,
    models: Sequence[ScoreTestModel],
    design_effects_at: Callable[[LikelihoodAtPoint], DesignEffects],
    plan: AnchorPlan,
) -> FitTask[ScoreTestFit]:
    """Return `_fit_with_anchors` as a task, which can run in one batch with others."""
    start = functools.partial(_fit_with_anchors, blocks, models, design_effects_at, plan)
    return FitTask(start, _STAGES, _POINTS_KEPT * models[0].information_entries)


def _fit_with_anchors(
    blocks: BlockedResponses,
    models: Sequence[ScoreTestModel],
    design_effects_at: Callable[[LikelihoodAtPoint], DesignEffects],
    plan: AnchorPlan,
    advance: Callable[[int], None],
) -> Routine[ScoreTestFit]:
    """Fit the best of the candidate models, selecting anchors and refitting in turn."""
    result, chosen, logliks = yield from levenberg_marquardt.best_warm_start(blocks, models)
    design_effects = design_effects_at(result.likelihood)
    advance(1)

    search_without_dif = AnchorSearch(result.likelihood, design_effects.of_dif)
    if plan.freed is None:
        nothing_freed = search_without_dif.test(np.zeros_like(models[0].testable))
        initial = search_without_dif.search(nothing_freed)
    else:
        initial = search_without_dif.test(plan.freed)
    advance(1)

    tolerance = _SETTLED_DISTANCE * levenberg_marquardt.tolerance_factor(models[chosen])
    proposed = initial
    for rounds in range(1, plan.most_rounds + 1):
        result = yield from levenberg_marquardt.converge(blocks, result, proposed.freed)
        may_reanchor = rounds < _MAX_ROUNDS_WITH_REANCHORING
        search = AnchorSearch(result.likelihood, design_effects.of_dif, may_reanchor)
        final = search.test(proposed.freed)
        proposed = search.search(final) if plan.freed is None else final
        is_settled = final.likelihood.distance(proposed.solution, final.solution) < tolerance
        if is_settled:
            final = proposed
            break
    advance(1)

    # A freed item's statistic also needs the final anchors on the quadratic without DIF.
    if not final.freed.any():
        initial = final
    elif not np.array_equal(initial.freed, final.freed):
        initial = search_without_dif.test(final.freed)
    converged = levenberg_marquardt.has_converged(result, final.solution)
    return ScoreTestFit(final, initial, design_effects, converged, is_settled, chosen, logliks)


@dataclasses.dataclass(frozen=True)
class AnchorSearch:
    """A stepwise search for anchors at one point, on statistics divided by their design effects."""

    likelihood: LikelihoodAtPoint
    design_effects: ByColumn
    may_reanchor: bool = True

    @property
    def model(self) -> ScoreTestModel:
        return self.likelihood.model

    @property
    def candidates(self) -> DIFMask:
        return self.model.candidates

    def search(self, first: ConstrainedSolution) -> ConstrainedSolution:
        """Search from ``first``. If that frees many items, also try a second start."""
        settled = self._stepwise(first)
        is_crowded = settled.freed.sum(axis=1) > _SECOND_START_FROM * self.candidates.sum(axis=1)
        if not (is_crowded.any() and self.may_reanchor):
            return settled
        freed = settled.freed.copy()
        for column in np.flatnonzero(is_crowded).tolist():
            freed[column] = self._outside_the_densest_half(settled, column)
        if np.array_equal(freed, settled.freed):
            return settled
        second = self._stepwise(self.test(freed))
        return max(settled, second, key=self._penalised_fit)

    def test(self, freed: DIFMask) -> ConstrainedSolution:
        """Test every item in every column, with this DIF freed."""
        model = self.model
        fitted = self.likelihood.maximum(freed)
        swept = fitted.swept()
        free = model.free(freed)
        group_places = model.places.dif.reshape(-1, model.places.dif.shape[-1])
        covariate_places = model.places.common[:, model.family.effects].T.reshape(-1, 1)
        tests = [
            dif_tests(swept, places, free[places])
            for places in (group_places, covariate_places)
            if len(places)
        ]
        statistic = np.concatenate([test.statistic for test in tests]).reshape(freed.shape)
        shift = np.concatenate([test.estimate[:, 0] for test in tests]).reshape(freed.shape)
        return ConstrainedSolution(
            self.likelihood, freed, fitted.solution, swept, statistic / self.design_effects, shift
        )

    def overflows(self, current: ConstrainedSolution) -> Bool[np.ndarray, " columns"]:
        """Return the columns in which significant DIF stays constrained for lack of room."""
        is_significant = current.statistic > self._critical_value(current.freed.sum() + 1)
        is_left = (is_significant & self.candidates & ~current.freed).sum(axis=1) > 0
        return is_left & (current.freed.sum(axis=1) >= self.model.most_freed)

    def _stepwise(self, current: ConstrainedSolution) -> ConstrainedSolution:
        """Constrain the weak DIF again and free the significant DIF, until nothing changes."""
        was_constrained = np.zeros_like(current.freed)
        for _ in range(_MOST_ROUNDS):
            changed = self._to_constrain(current)
            was_constrained |= changed
            if not changed.any():
                changed = self._to_free(
                    current, self.candidates & ~current.freed & ~was_constrained
                )
            if not changed.any():
                break
            current = self.test(current.freed ^ changed)
        return current

    def _critical_value(self, rank: int | np.ndarray) -> np.ndarray:
        """Return, by column, the chi-square that the candidate of this rank must exceed."""
        df = np.ones((len(self.candidates), 1))
        df[: self.model.groups] = self.model.directions.shape[-1]
        return special.chdtri(df, _FALSE_DISCOVERY_RATE * rank / max(self.candidates.sum(), 1))

    def _to_constrain(self, current: ConstrainedSolution) -> DIFMask:
        if not self.may_reanchor:
            return np.zeros_like(current.freed)
        is_weak = current.statistic < _KEPT_ABOVE * self._critical_value(
            max(current.freed.sum(), 1)
        )
        is_weak &= current.freed & (np.abs(current.shift) < _LARGE_DIF)
        # An item's DIF in two columns can stand in for each other, so only its weakest goes.
        return is_weak & (ranks(np.where(is_weak, -current.statistic, -np.inf), axis=0) == 0)

    def _to_free(self, current: ConstrainedSolution, allowed: DIFMask) -> DIFMask:
        room = self.model.most_freed - current.freed.sum(axis=1)
        statistic = np.where(allowed & (room > 0)[:, None], current.statistic, 0)
        is_significant = statistic > self._critical_value(current.freed.sum() + 1)
        if not is_significant.any():
            return is_significant

        # DIF also shows, more weakly, in its item's other columns and its column's other items.
        columns, items = statistic.shape
        is_significant &= statistic >= _NEAR_THE_CLEAREST * statistic.max(axis=0)
        # So only the largest few of each item and of each column are freed in one round.
        is_significant &= ranks(statistic, axis=0) < np.ceil(_AT_ONCE * columns)
        leak = min(_NEAR_THE_CLEAREST, _LEAKING_ITEMS / items)
        is_significant &= statistic >= leak * statistic.max(axis=1, keepdims=True)
        quota = np.minimum(np.ceil(_AT_ONCE * self.candidates.sum(axis=1)), room)
        return is_significant & (ranks(statistic * is_significant, axis=1) < quota[:, None])

    def _outside_the_densest_half(self, current: ConstrainedSolution, column: int) -> np.ndarray:
        """Return a column's items outside the majority whose shifts on the trait lie closest."""
        items = np.flatnonzero(self.candidates[column])
        slopes = self.likelihood.parameters.common[items, SLOPE]
        slopes = np.copysign(np.maximum(np.abs(slopes), _LEAST_SLOPE), slopes)
        shifts = current.shift[column, items] / slopes
        order = np.argsort(shifts)
        half = len(items) // 2 + 1
        first = np.argmin(shifts[order[half - 1 :]] - shifts[order[: len(items) - half + 1]])
        freed = self.candidates[column].copy()
        freed[items[order[first : first + half]]] = False
        return freed

    def _penalised_fit(self, current: ConstrainedSolution) -> float:
        """Return the chi-square that the freed DIF gains, less its critical values."""
        design_effect = self.design_effects[self.candidates].mean()
        gain = self.likelihood.quadratic.linear_term @ current.solution / design_effect
        columns, _ = np.nonzero(current.freed)
        order = np.arange(len(columns))
        return float(gain - self._critical_value(1 + order)[columns, order].sum())


def ranks(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the ranks along an axis, from 0 for the largest value."""
    return np.argsort(np.argsort(-values, axis, kind="stable"), axis, kind="stable")
