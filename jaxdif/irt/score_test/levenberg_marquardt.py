"""Climb the likelihood of the score tests' model, with some departures free.

Functions that return a `Routine` are generators; see `jaxdif.irt.mml.fit`.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.core.sweep import Sweep
from jaxdif.irt.e_step import passes
from jaxdif.irt.e_step.likelihood import OPGSums, opg_kernel, without_padding
from jaxdif.irt.e_step.passes import BlockedResponses, EStepOptions
from jaxdif.irt.model.coefficients import Coefficients
from jaxdif.irt.model.description import DIFMask
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.score_test.information import (
    GroupBlocks,
    ItemInformation,
    Parameters,
    Quadratic,
    item_information,
    quadratic_approximation,
)
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.runtime.batching import Routine

# One pass at a point, and Newton's step from there.

Point = Parameters[np.ndarray]
Vector = Float[np.ndarray, " unknowns"]

_COMMON_REACH = 1.0
_REACH = 2.0
"""No step moves a common coefficient further than the first, or any unknown than the second."""
_RIDGES = (1e-3, 1e-2, 0.1, 1.0, 10.0)


@dataclasses.dataclass(frozen=True)
class LikelihoodAtPoint:
    """A point, with its log-likelihood and the sums of its pass."""

    model: ScoreTestModel
    quadrature: Quadrature
    parameters: Point
    loglik: float
    opg: OPGSums[np.ndarray]

    @property
    def coefficients(self) -> Coefficients:
        return self.model.coefficients(self.parameters)

    @functools.cached_property
    def log_posterior(self) -> float:
        """The log-likelihood less the priors' penalty."""
        mean, precision = self.model.prior
        return (
            self.loglik
            - float(precision @ (self.model.order.vector(self.parameters) - mean) ** 2) / 2
        )

    @functools.cached_property
    def item_information(self) -> ItemInformation[np.ndarray]:
        return item_information(self.opg, self.model.most_leverage)

    @functools.cached_property
    def quadratic(self) -> Quadratic[np.ndarray]:
        model = self.model
        return quadratic_approximation(
            model.family,
            model.order,
            model.directions,
            model.prior,
            model.is_dif,
            self.parameters,
            self.opg.sums,
            self.item_information.added,
        )

    @functools.cached_property
    def _diagonal(self) -> Vector:
        blocks, _, corner = self.quadratic.information
        return np.r_[np.diagonal(blocks, axis1=1, axis2=2).ravel(), np.diag(corner)]

    def maximum(self, freed: DIFMask, damping: float = 0) -> Sweep[np.ndarray]:
        """Of the quadratic, with these departures free. A ``damping`` keeps it near the point."""
        information, score, here = self.quadratic
        free = self.model.free(freed)
        most_free = max(int(information.parts(free)[0].sum(axis=1).max()), 1)
        if damping:
            pull = self.model.damping(damping)
            information = information.plus_diagonal(pull)
            score = score + pull * here

        # With the items as blocks the matrix is approximate, and may need a ridge to be definite.
        steadied = information
        for ridge in _RIDGES:
            try:
                return Sweep(steadied, score, free, most_free)
            except np.linalg.LinAlgError:
                on_nuisance = (np.abs(self._diagonal) + 1) * self.model.is_nuisance
                steadied = information.plus_diagonal(ridge * on_nuisance)
        return Sweep(steadied, score, free, most_free)

    def gain(self, solution: Vector) -> float:
        """How much higher the quadratic is at a solution than at the point."""
        step = solution - self.quadratic.point
        return float(step @ (self._gradient - self.quadratic.information.times(step) / 2))

    def distance(self, one: Vector, other: Vector) -> float:
        """Between two solutions, in log-likelihood."""
        step = one - other
        return float(step @ self.quadratic.information.times(step) / 2)

    @functools.cached_property
    def _gradient(self) -> Vector:
        information, score, here = self.quadratic
        return score - information.times(here)

    def step_towards(self, solution: Vector, freed: DIFMask) -> Point:
        """The next point. Each item's step is cut on its own, so a wild one holds back no other."""
        model, point = self.model, self.parameters
        step = model.order.parameters(solution - self.quadratic.point, point)
        of_common = np.abs(step.common).max(axis=1) / _COMMON_REACH
        of_cells = np.abs(step.dif).max(axis=(0, 2)) / _REACH
        item_excess = np.maximum(np.maximum(of_common, of_cells), 1)[:, None]
        group_excess = np.maximum(np.abs(step.trait).max(axis=1, keepdims=True) / _REACH, 1)
        held = model.dif_mask(~freed)
        return Parameters(
            common=np.where(held.common, 0, point.common + step.common / item_excess),
            dif=np.where(held.dif, 0, point.dif + step.dif / item_excess),
            trait=point.trait + step.trait / group_excess,
            regression=point.regression + np.clip(step.regression, -_REACH, _REACH),
        )

    def at_maximum(self, solution: Vector, freed: DIFMask) -> Coefficients:
        """One step on from this pass, but for the traits' shapes, whose step is too uncertain."""
        point = self.step_towards(solution, freed)
        shape = self.model.family.shape
        point.trait[:, shape] = self.parameters.trait[:, shape]
        return self.model.coefficients(point)


def evaluate_likelihood(
    data: BlockedResponses, model: ScoreTestModel, quadrature: Quadrature, point: Point
) -> Routine[LikelihoodAtPoint]:
    all_pairs = isinstance(model.order, GroupBlocks)
    at = model.coefficients(point)
    kernel = passes.Summing(opg_kernel, (model.family, all_pairs), all_pairs)
    by_block, found = yield from passes.summed(
        data, kernel, at, EStepOptions("em", quadrature, single=data.is_large)
    )

    loglik = float(np.concatenate(by_block).sum())
    return LikelihoodAtPoint(
        model, quadrature, point, loglik, without_padding(found, len(point.common))
    )


# Climb the likelihood of the score tests' model, with some departures free.

WARM_START_GAIN = 10.0
_FINAL_GAIN = 0.4
"""The log-likelihood that may be left to gain, when the search begins and when the fit ends."""
_STUCK_GAIN = 100.0
"""If an undamped step still promises so much at the end, the fit has failed."""
_TYPICAL_PARAMETERS = 250
"""A larger model may leave more to gain, in proportion."""
_MOST_PASSES = 80
"""For each set of freed departures."""
_POLISHING_DAMPING = 10.0
_POLISHING_PASSES = 40
_POLISHED_GAIN = 2e-4
_REMEMBERED = 10
"""A polish ends after so many passes or with so little to gain, and mixes so many points."""
_LEAST_DAMPING = 2.0
_DAMPING_FACTOR = 5.0
_GOOD_STEP = 0.6
_POOR_STEP = 0.25
"""The shares of its predicted gain, at which a step lowers the damping or raises it."""
_ROUNDING = 1e-7
"""The relative error of a log-likelihood in single precision."""


class OptimizerResult(NamedTuple):
    """Where a climb ended, how much its next step would gain, and with what damping."""

    likelihood: LikelihoodAtPoint
    gain: float
    damping: float
    converged: bool

    @classmethod
    def at(cls, visit: LikelihoodAtPoint) -> "OptimizerResult":
        """To go on from a point that is near the maximum."""
        return cls(visit, WARM_START_GAIN, _POLISHING_DAMPING, converged=False)


def tolerance_factor(model: ScoreTestModel) -> float:
    """In ordinary tests."""
    return max(np.count_nonzero(model.is_nuisance) / _TYPICAL_PARAMETERS, 1)


def _maximise(
    data: BlockedResponses, here: LikelihoodAtPoint, freed: DIFMask, goal: float, damping: float
) -> Routine[OptimizerResult]:
    """Levenberg and Marquardt's steps, until the next would gain less than the ``goal``."""
    model = here.model
    goal *= tolerance_factor(model)
    for _ in range(_MOST_PASSES):
        solution = here.maximum(freed, damping).solution
        predicted = here.gain(solution)
        if predicted < goal:
            return OptimizerResult(here, predicted, damping, converged=True)

        there = yield from evaluate_likelihood(
            data, model, here.quadrature, here.step_towards(solution, freed)
        )
        achieved = (
            there.log_posterior - here.log_posterior + _ROUNDING * abs(here.log_posterior)
        ) / predicted
        if achieved > _GOOD_STEP:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif not achieved > _POOR_STEP:  # NaN too
            damping *= _DAMPING_FACTOR
        if achieved > 0:
            here = there
    return OptimizerResult(here, predicted, damping, converged=False)


def warm_start(
    data: BlockedResponses, model: ScoreTestModel, fineness: int, goal: float
) -> Routine[OptimizerResult]:
    """With all departures held."""
    coarse = Quadrature.coarse_for(data.responses, model.coefficients(model.start))
    quadrature = Quadrature(fineness * coarse.count, coarse.reach)
    first = yield from evaluate_likelihood(data, model, quadrature, model.start)
    damping = max(model.first_damping, _LEAST_DAMPING)
    return (yield from _maximise(data, first, np.zeros_like(model.testable), goal, damping))


class BestWarmStart(NamedTuple):
    """The best of some rival models without DIF, its place, and how well each fitted."""

    result: OptimizerResult
    chosen: int
    logliks: list[float]


def best_warm_start(
    data: BlockedResponses,
    rivals: Sequence[ScoreTestModel],
    fineness: int = 1,
    goal: float = WARM_START_GAIN,
) -> Routine[BestWarmStart]:
    """The grid has ``fineness`` times the nodes that a test needs."""
    arrivals = []
    for model in rivals:
        arrivals.append((yield from warm_start(data, model, fineness, goal)))
    logliks = [own.likelihood.loglik + own.gain for own in arrivals]
    chosen = int(np.argmax(logliks))
    return BestWarmStart(arrivals[chosen], chosen, logliks)


def converge(
    data: BlockedResponses, start: OptimizerResult, freed: DIFMask, goal: float = _FINAL_GAIN
) -> Routine[OptimizerResult]:
    """The first step is taken unchecked, since holding a departure again lowers the likelihood."""
    here = start.likelihood
    point = here.step_towards(here.maximum(freed, start.damping).solution, freed)
    there = yield from evaluate_likelihood(data, here.model, here.quadrature, point)
    return (yield from _maximise(data, there, freed, goal, start.damping))


def resume(
    data: BlockedResponses, start: OptimizerResult, freed: DIFMask
) -> Routine[OptimizerResult]:
    """Go on from a rough fit with the same departures free, unless it is there already."""
    return _maximise(data, start.likelihood, freed, _FINAL_GAIN, start.damping)


def converge_closely(
    data: BlockedResponses, start: OptimizerResult, freed: DIFMask
) -> Routine[OptimizerResult]:
    """For figures that, unlike the tests, do not allow for a step that is still to be taken."""
    arrival = yield from converge(data, start, freed)
    if data.is_large or not arrival.converged:
        return arrival
    return (yield from _anderson(data, arrival, freed))


def _anderson(
    data: BlockedResponses, start: OptimizerResult, freed: DIFMask
) -> Routine[OptimizerResult]:
    """Go on from a fit that is near enough for tests, by Anderson's (1965) acceleration.

    In a small sample the information is rough, so that plain steps take hundreds of passes. Each
    step here goes to the mixture of the last few points at which the plain step would be shortest.
    """
    best = here = start.likelihood
    model = here.model
    points, steps = [], []
    for _ in range(_POLISHING_PASSES):
        solution = here.maximum(freed, _POLISHING_DAMPING).solution
        if here.gain(solution) < _POLISHED_GAIN:
            break
        points.append(model.order.vector(here.parameters))
        steps.append(solution - here.quadratic.point)
        moves, changes = (np.diff(own[-_REMEMBERED:], axis=0) for own in (points, steps))
        weighted = np.array([here.quadratic.information.times(own) for own in changes])
        if len(changes):
            mixture = np.linalg.lstsq(weighted @ changes.T, weighted @ steps[-1], rcond=1e-10)[0]
            solution = solution - mixture @ (moves + changes)
        here = yield from evaluate_likelihood(
            data, model, here.quadrature, here.step_towards(solution, freed)
        )
        if not here.log_posterior > best.log_posterior - WARM_START_GAIN:  # NaN too
            break
        best = max(best, here, key=lambda own: own.log_posterior)
    return start._replace(likelihood=best)


def has_converged(arrival: OptimizerResult, undamped: Vector) -> bool:
    """Steps that keep failing are damped until they gain nothing, which is no convergence."""
    visit = arrival.likelihood
    return arrival.converged and visit.gain(undamped) < _STUCK_GAIN * tolerance_factor(visit.model)
