"""Maximise the posterior of the score tests' model by the Levenberg-Marquardt algorithm.

One E step gives the gradient g and the OPG information A at a point. There is no M step: the next
step s solves (A + λ D) s = g in the free parameters, for a diagonal D. The damping λ falls if the
step gains about what the quadratic predicted, and rises if it does not.
`jaxdif.irt.e_step.passes` explains the `Routine`.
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
from jaxdif.irt.score_test import information
from jaxdif.irt.score_test.information import GroupBlocks, ItemInformation, Parameters, Quadratic
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.runtime.batching import Routine

Point = Parameters[np.ndarray]
Vector = Float[np.ndarray, " parameters"]

_COMMON_REACH = 1.0
_REACH = 2.0
"""The longest step of a common coefficient, and that of any other parameter."""
_RIDGES = (1e-3, 1e-2, 0.1, 1.0, 10.0)

WARM_START_GAIN = 10.0
_FINAL_GAIN = 0.4
"""The log-likelihood that may be left to gain when the anchor search begins, and at the end."""
_STUCK_GAIN = 100.0
"""The predicted gain of an undamped step at the end, from which the fit has failed."""
_TYPICAL_PARAMETERS = 250
"""The number of nuisance parameters beyond which the tolerances grow in proportion."""
_MAX_STEPS = 80
"""The most E steps for each set of freed DIF parameters."""
_POLISHING_DAMPING = 10.0
_POLISHING_STEPS = 40
_POLISHED_GAIN = 2e-4
_POLISHING_MEMORY = 10
"""The settings of `_anderson`: its damping, its most E steps, its tolerance and its memory."""
_LEAST_DAMPING = 2.0
_DAMPING_FACTOR = 5.0
_GOOD_STEP = 0.6
_POOR_STEP = 0.25
"""The shares of its predicted gain, at which a step lowers the damping or raises it."""
_ROUNDING = 1e-7
"""The relative error of a log-likelihood in single precision."""


@dataclasses.dataclass(frozen=True)
class LikelihoodAtPoint:
    """The log-likelihood, its gradient and the OPG information at one value of the parameters."""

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
        deviation = self.model.order.vector(self.parameters) - mean
        return self.loglik - float(precision @ deviation**2) / 2

    @functools.cached_property
    def item_information(self) -> ItemInformation[np.ndarray]:
        return information.item_information(self.opg, self.model.nominal_per_person)

    @functools.cached_property
    def quadratic(self) -> Quadratic[np.ndarray]:
        model = self.model
        return information.quadratic_approximation(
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
        """Maximise the quadratic in the nuisance parameters and the ``freed`` DIF parameters."""
        matrix, linear_term, current = self.quadratic
        free = self.model.free(freed)
        most_free = max(int(matrix.parts(free)[0].sum(axis=1).max()), 1)
        if damping:
            added = self.model.damping(damping)
            matrix = matrix.plus_diagonal(added)
            linear_term = linear_term + added * current  # it damps towards the current x

        # With the items as blocks the matrix is approximate, and may need a ridge to be definite.
        ridged = matrix
        for ridge in _RIDGES:
            try:
                return Sweep(ridged, linear_term, free, most_free)
            except np.linalg.LinAlgError:
                on_nuisance = (np.abs(self._diagonal) + 1) * self.model.is_nuisance
                ridged = matrix.plus_diagonal(ridge * on_nuisance)
        return Sweep(ridged, linear_term, free, most_free)

    def gain(self, solution: Vector) -> float:
        """Return how much higher the quadratic is at a solution than at the point."""
        step = solution - self.quadratic.current
        return float(step @ (self._gradient - self.quadratic.information.times(step) / 2))

    def distance(self, one: Vector, other: Vector) -> float:
        """Return the distance between two solutions, in units of log-likelihood."""
        step = one - other
        return float(step @ self.quadratic.information.times(step) / 2)

    @functools.cached_property
    def _gradient(self) -> Vector:
        matrix, linear_term, current = self.quadratic
        return linear_term - matrix.times(current)

    def step_towards(self, solution: Vector, freed: DIFMask) -> Point:
        """Return the next point. Steps are capped by item, so a diverging one slows no other."""
        model, point = self.model, self.parameters
        step = model.order.parameters(solution - self.quadratic.current, point)
        common_excess = np.abs(step.common).max(axis=1) / _COMMON_REACH
        dif_excess = np.abs(step.dif).max(axis=(0, 2)) / _REACH
        item_excess = np.maximum(np.maximum(common_excess, dif_excess), 1)[:, None]
        group_excess = np.maximum(np.abs(step.trait).max(axis=1, keepdims=True) / _REACH, 1)
        constrained = model.dif_mask(~freed)
        return Parameters(
            common=np.where(constrained.common, 0, point.common + step.common / item_excess),
            dif=np.where(constrained.dif, 0, point.dif + step.dif / item_excess),
            trait=point.trait + step.trait / group_excess,
            regression=point.regression + np.clip(step.regression, -_REACH, _REACH),
        )

    def at_maximum(self, solution: Vector, freed: DIFMask) -> Coefficients:
        """Return the coefficients one step on, except the shapes, whose step is too uncertain."""
        point = self.step_towards(solution, freed)
        shape = self.model.family.shape
        point.trait[:, shape] = self.parameters.trait[:, shape]
        return self.model.coefficients(point)


def evaluate_likelihood(
    blocks: BlockedResponses, model: ScoreTestModel, quadrature: Quadrature, point: Point
) -> Routine[LikelihoodAtPoint]:
    """Run one E step at a point, with the outer product of gradients as the information."""
    all_pairs = isinstance(model.order, GroupBlocks)
    coefficients = model.coefficients(point)
    kernel = passes.SummingKernel(opg_kernel, (model.family, all_pairs), all_pairs)
    options = EStepOptions(curvature=None, quadrature=quadrature, single=blocks.is_large)
    by_block, sums = yield from passes.summed(blocks, kernel, coefficients, options)

    loglik = float(np.concatenate(by_block).sum())
    opg = without_padding(sums, len(point.common))
    return LikelihoodAtPoint(model, quadrature, point, loglik, opg)


class OptimizerResult(NamedTuple):
    """The optimiser's last point, the predicted gain of its next step, and its damping."""

    likelihood: LikelihoodAtPoint
    gain: float
    damping: float
    converged: bool

    @classmethod
    def starting_from(cls, likelihood: LikelihoodAtPoint) -> "OptimizerResult":
        """Return a result from which to continue at a point that is near the maximum."""
        return cls(likelihood, WARM_START_GAIN, _POLISHING_DAMPING, converged=False)


def tolerance_factor(model: ScoreTestModel) -> float:
    """Return the factor on the tolerances: the nuisance parameters / 250, and at least 1."""
    return max(np.count_nonzero(model.is_nuisance) / _TYPICAL_PARAMETERS, 1)


def _maximise(
    blocks: BlockedResponses,
    current: LikelihoodAtPoint,
    freed: DIFMask,
    goal: float,
    damping: float,
) -> Routine[OptimizerResult]:
    """Take Levenberg-Marquardt steps until the next would gain less than the ``goal``."""
    model = current.model
    goal *= tolerance_factor(model)
    for _ in range(_MAX_STEPS):
        solution = current.maximum(freed, damping).solution
        predicted = current.gain(solution)
        if predicted < goal:
            return OptimizerResult(current, predicted, damping, converged=True)

        point = current.step_towards(solution, freed)
        trial = yield from evaluate_likelihood(blocks, model, current.quadrature, point)
        rounding = _ROUNDING * abs(current.log_posterior)
        achieved = (trial.log_posterior - current.log_posterior + rounding) / predicted
        if achieved > _GOOD_STEP:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif not achieved > _POOR_STEP:  # NaN too
            damping *= _DAMPING_FACTOR
        if achieved > 0:
            current = trial
    return OptimizerResult(current, predicted, damping, converged=False)


def warm_start(
    blocks: BlockedResponses, model: ScoreTestModel, fineness: int, goal: float
) -> Routine[OptimizerResult]:
    """Fit the model without DIF to a loose tolerance."""
    coarse = Quadrature.coarse_for(blocks.responses, model.coefficients(model.start))
    quadrature = Quadrature(fineness * coarse.count, coarse.reach)
    first = yield from evaluate_likelihood(blocks, model, quadrature, model.start)
    damping = max(model.first_damping, _LEAST_DAMPING)
    return (yield from _maximise(blocks, first, np.zeros_like(model.testable), goal, damping))


class BestWarmStart(NamedTuple):
    """The best fit without DIF among candidate models, its index, and all log-likelihoods."""

    result: OptimizerResult
    chosen: int
    logliks: list[float]


def best_warm_start(
    blocks: BlockedResponses,
    models: Sequence[ScoreTestModel],
    fineness: int = 1,
    goal: float = WARM_START_GAIN,
) -> Routine[BestWarmStart]:
    """Warm-start each candidate model, on ``fineness`` times the nodes that a test needs."""
    results = []
    for model in models:
        results.append((yield from warm_start(blocks, model, fineness, goal)))
    logliks = [result.likelihood.loglik + result.gain for result in results]
    chosen = int(np.argmax(logliks))
    return BestWarmStart(results[chosen], chosen, logliks)


def converge(
    blocks: BlockedResponses, start: OptimizerResult, freed: DIFMask, goal: float = _FINAL_GAIN
) -> Routine[OptimizerResult]:
    """Fit with this DIF freed. The first step is always taken, as a new constraint costs fit."""
    current = start.likelihood
    point = current.step_towards(current.maximum(freed, start.damping).solution, freed)
    trial = yield from evaluate_likelihood(blocks, current.model, current.quadrature, point)
    return (yield from _maximise(blocks, trial, freed, goal, start.damping))


def resume(
    blocks: BlockedResponses, start: OptimizerResult, freed: DIFMask
) -> Routine[OptimizerResult]:
    """Continue a rough fit with the same DIF freed, unless it has converged already."""
    return _maximise(blocks, start.likelihood, freed, _FINAL_GAIN, start.damping)


def converge_closely(
    blocks: BlockedResponses, start: OptimizerResult, freed: DIFMask
) -> Routine[OptimizerResult]:
    """Fit tightly, for results that use the estimates directly.

    The score tests correct for the gradient that remains, and do not need this.
    """
    result = yield from converge(blocks, start, freed)
    if blocks.is_large or not result.converged:
        return result
    return (yield from _anderson(blocks, result, freed))


def _anderson(
    blocks: BlockedResponses, start: OptimizerResult, freed: DIFMask
) -> Routine[OptimizerResult]:
    """Refine a fit that is near enough for tests, by Anderson's (1965) acceleration.

    In a small sample the information is rough, so that plain steps take hundreds of E steps. Each
    step here goes to the mixture of the last few points at which the plain step would be shortest.
    """
    best = current = start.likelihood
    model = current.model
    points, steps = [], []
    for _ in range(_POLISHING_STEPS):
        solution = current.maximum(freed, _POLISHING_DAMPING).solution
        if current.gain(solution) < _POLISHED_GAIN:
            break
        points.append(model.order.vector(current.parameters))
        steps.append(solution - current.quadratic.current)
        moves, changes = (np.diff(past[-_POLISHING_MEMORY:], axis=0) for past in (points, steps))
        weighted = np.array([current.quadratic.information.times(change) for change in changes])
        if len(changes):
            mixture = np.linalg.lstsq(weighted @ changes.T, weighted @ steps[-1], rcond=1e-10)[0]
            solution = solution - mixture @ (moves + changes)
        point = current.step_towards(solution, freed)
        current = yield from evaluate_likelihood(blocks, model, current.quadrature, point)
        if not current.log_posterior > best.log_posterior - WARM_START_GAIN:  # NaN too
            break
        best = max(best, current, key=lambda likelihood: likelihood.log_posterior)
    return start._replace(likelihood=best)


def has_converged(result: OptimizerResult, undamped: Vector) -> bool:
    """Return whether the fit converged, and did not just damp failing steps down to no gain."""
    tolerance = _STUCK_GAIN * tolerance_factor(result.likelihood.model)
    return result.converged and result.likelihood.gain(undamped) < tolerance
