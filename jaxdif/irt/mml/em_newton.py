"""The optimiser of marginal maximum likelihood: accelerated EM, or damped Newton-Raphson."""

import collections
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core import solver
from jaxdif.core.arrowhead import Arrowhead
from jaxdif.irt.e_step import passes
from jaxdif.irt.e_step.passes import BlockedResponses, EStepOptions
from jaxdif.irt.mml.model import MMLModel
from jaxdif.irt.mml.newton_step import ArrowheadOrder, NewtonStepInput, newton_step_kernel
from jaxdif.runtime.batching import Request, Routine

Vector = Float[np.ndarray, " parameters"]

_State = solver.State[np.ndarray]

_MEMORY = 12
"""The number of past EM steps that accelerate the next."""
_RECENT_STEPS = 8
_STILL_MOVING = 0.1
"""The move within the recent steps of a stalled fit, beyond which a parameter has not settled."""


class StoppingRule(NamedTuple):
    """The convergence criteria, any of which ends the optimiser.

    Attributes
    ----------
    gain
        The tolerance on the next step's predicted gain in log-likelihood.
    near_gain, near_move
        A looser tolerance, which holds if the step also moves no parameter by over ``near_move``. A
        diverging estimate gains little with each step, but keeps moving.
    stalled_gain
        The tolerance on the gain of the last few steps together, per parameter. Among thousands of
        items some have too few answers, and their slopes creep on for ever.
    """

    max_steps: int
    gain: float
    near_gain: float
    near_move: float = np.inf
    stalled_gain: float = 0


class EMNewtonResult(NamedTuple):
    """The optimiser's result. Its last step has no E step, so it adds only its predicted gain.

    Attributes
    ----------
    evaluated, by_block
        The last point that was evaluated and accepted, and each block's log-likelihood there.
    gradient, curvature
        The penalised loss's derivatives at that point. The curvature follows the ``order``.
    still_moving
        The parameters that were still moving when the optimiser stalled.
    """

    parameters: Vector
    loglik: float
    converged: bool
    evaluated: Vector
    by_block: list[Float[np.ndarray, " blocks"]]
    gradient: Vector
    curvature: Arrowhead[np.ndarray]
    order: ArrowheadOrder
    still_moving: Bool[np.ndarray, " parameters"]


def em_newton(
    blocks: BlockedResponses,
    model: MMLModel,
    start: Vector,
    options: EStepOptions,
    rule: StoppingRule,
    damping: float,
) -> Routine[EMNewtonResult]:
    """Alternate E steps with M steps, or with Newton steps if the curvature is exact.

    The compiled step accepts or rejects each trial. This loop accelerates EM, and may stop early.
    """
    is_em = options.curvature == "em"
    if is_em:
        order = ArrowheadOrder.of(model, "items", auxiliary=2 + model.family.covariates)
    else:
        order = ArrowheadOrder.of(model, "groups")
    penalty = order.penalty(model.penalty)
    limits = np.array(rule.max_steps, np.int32), np.array(rule.gain)
    first = order.arranged(start)
    state = solver.init(first, penalty.lower, penalty.upper, damping, order.sizes)
    acceleration = _Acceleration(penalty.lower, penalty.upper)

    recent: collections.deque[_Iterate] = collections.deque(maxlen=_RECENT_STEPS)
    recent_move = np.zeros_like(first)

    while not state.done:
        last = state
        coefficients = model.coefficients(order.restored(last.trial, len(start)))
        e_step = yield from passes.evaluate(blocks, coefficients, options)
        job = NewtonStepInput(last, e_step.loglik, e_step.sums, order.chain, penalty, *limits)
        (state,) = yield Request(newton_step_kernel, (order.sizes,), [job], blocks.build_of_steps)

        # Only an accepted trial changes the gradient.
        accepted = not recent or not np.array_equal(state.gradient, last.gradient)
        if accepted:
            evaluated = order.restored(last.trial, len(start))
            by_block = e_step.by_block
            recent.append(_Iterate(state.point, float(state.value)))
        if _has_stalled(recent, rule.stalled_gain * len(start)):
            recent_move = np.abs(state.point - recent[0].point)
            state = _as_converged(state)
        if is_em and not state.done:
            state = acceleration.improved(state, accepted)
        if accepted and _is_near(state, rule):
            state = _as_converged(state._replace(point=state.trial))

    assert isinstance(state.hessian, Arrowhead)
    return EMNewtonResult(
        parameters=order.restored(state.point, len(start)),
        loglik=float(penalty.value(state.point) - solver.value_at_point(state)),
        converged=bool(state.converged),
        evaluated=evaluated,
        by_block=by_block,
        gradient=order.restored(state.gradient, len(start)),
        curvature=state.hessian,
        order=order,
        still_moving=order.restored(recent_move, len(start)) > _STILL_MOVING,
    )


def _as_converged(state: _State) -> _State:
    return state._replace(converged=np.array(True), done=np.array(True))


class _Iterate(NamedTuple):
    point: Vector
    value: float


def _has_stalled(recent: collections.deque[_Iterate], gain: float) -> bool:
    return len(recent) == _RECENT_STEPS and 0 <= recent[0].value - recent[-1].value < gain


def _is_near(state: _State, rule: StoppingRule) -> bool:
    if state.done or not 0 <= state.predicted < rule.near_gain:
        return False
    if rule.near_move == np.inf:
        return True
    is_short = np.abs(state.trial - state.point).max() < rule.near_move
    return bool(is_short and state.damping < solver.LIGHT_DAMPING)


class _Secant(NamedTuple):
    """A point with its gradient and its step of EM, or the change in these between two points."""

    point: Vector
    gradient: Vector
    em_step: Vector


class _Acceleration:
    """L-BFGS, with the M step in the place of its first guess at the inverse Hessian.

    The M step is right in most directions, so the few past steps need only mend the others
    (Jamshidian and Jennrich, 1997). It is linear in the gradient, so the recursion needs no further
    one: its value for a change in the gradient is the change in the steps.
    """

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self._bounds = lower, upper
        self._last: _Secant | None = None
        self._changes: collections.deque[_Secant] = collections.deque(maxlen=_MEMORY)

    def improved(self, state: _State, accepted: bool) -> _State:
        """Return the state with a better trial than EM's own, if there is one."""
        if not accepted:
            self._changes.clear()
            self._last = None
            return state
        current = _Secant(state.point, state.gradient, state.trial - state.point)
        if self._last is not None:
            change = _Secant(*np.subtract(current, self._last))
            if change.point @ change.gradient > 0:
                self._changes.append(change)
        self._last = current

        reach = solver.REACH + np.abs(current.point)
        trial = np.clip(current.point + np.clip(self._move(current), -reach, reach), *self._bounds)
        predicted = -0.5 * current.gradient @ (trial - current.point)
        if not (self._changes and predicted > 0):
            return state
        return state._replace(trial=trial, predicted=np.array(predicted))

    def _move(self, current: _Secant) -> Vector:
        """Return the quasi-Newton step, by the two-loop recursion of Nocedal (1980)."""
        gradient = current.gradient
        move = current.em_step
        weights = []
        for change in reversed(self._changes):
            weight = (change.point @ gradient) / (change.point @ change.gradient)
            gradient = gradient - weight * change.gradient
            move = move - weight * change.em_step
            weights.append(weight)
        for change, weight in zip(self._changes, reversed(weights)):
            back = (change.gradient @ move) / (change.point @ change.gradient)
            move = move - (weight + back) * change.point
        return move
