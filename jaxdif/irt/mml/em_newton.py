"""Passes and steps in turn: accelerated EM, or Newton's method."""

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
"""The past steps of EM that accelerate the next."""
_RECENT_STEPS = 8
_STILL_MOVING = 0.1
"""A parameter that moves further within the recent steps of a stalled descent has not settled."""


class StoppingRule(NamedTuple):
    """When a descent ends.

    Attributes
    ----------
    gain
        It has converged if the next step would raise the log-likelihood by less.
    near_gain, near_move
        It also has if that step gains less than the first, and moves no parameter by more than the
        second. An estimate that runs off gains little with each step, but keeps moving.
    stalled_gain
        It also has if its last few steps together gained less than this for each parameter. Among
        thousands of items some have too few answers, and their slopes creep on for ever.
    """

    max_steps: int
    gain: float
    near_gain: float
    near_move: float = np.inf
    stalled_gain: float = 0


class EMNewtonResult(NamedTuple):
    """Where a descent ended. Its last step took no pass, so it adds only its predicted gain.

    Attributes
    ----------
    evaluated, by_block
        The last point that a pass accepted, and each block's log-likelihood there.
    gradient, curvature
        Of the penalised loss at that point. The curvature is in the order of the ``arrangement``.
    still_moving
        The parameters that were still moving when it stalled.
    """

    parameters: Vector
    loglik: float
    converged: bool
    evaluated: Vector
    by_block: list[Float[np.ndarray, " blocks"]]
    gradient: Vector
    curvature: Arrowhead[np.ndarray]
    arrangement: ArrowheadOrder
    still_moving: Bool[np.ndarray, " parameters"]


def em_newton(
    data: BlockedResponses,
    model: MMLModel,
    start: Vector,
    method: EStepOptions,
    goal: StoppingRule,
    damping: float,
) -> Routine[EMNewtonResult]:
    """The compiled step accepts or rejects each trial. The host accelerates, and may stop early."""
    is_em = method.curvature == "em"
    if is_em:
        arrangement = ArrowheadOrder.of(model, "items", auxiliary=2 + model.family.covariates)
    else:
        arrangement = ArrowheadOrder.of(model, "groups")
    penalty = arrangement.penalty(model.penalty)
    limits = np.array(goal.max_steps, np.int32), np.array(goal.gain)
    first = arrangement.arranged(start)
    state = solver.init(first, penalty.lower, penalty.upper, damping, arrangement.sizes)
    acceleration = _Acceleration(penalty.lower, penalty.upper)

    recent: collections.deque[_Iterate] = collections.deque(maxlen=_RECENT_STEPS)
    creep = np.zeros_like(first)

    while not state.done:
        last = state
        at = model.coefficients(arrangement.restored(last.trial, len(start)))
        found = yield from passes.evaluate(data, at, method)
        job = NewtonStepInput(last, found.loglik, found.sums, arrangement.chain, penalty, *limits)
        (state,) = yield Request(
            newton_step_kernel, (arrangement.sizes,), [job], data.build_of_steps
        )

        # Only an accepted trial changes the gradient.
        accepted = not recent or not np.array_equal(state.gradient, last.gradient)
        if accepted:
            evaluated = arrangement.restored(last.trial, len(start))
            by_block = found.by_block
            recent.append(_Iterate(state.point, float(state.value)))
        if _has_stalled(recent, goal.stalled_gain * len(start)):
            creep = np.abs(state.point - recent[0].point)
            state = _as_converged(state)
        if is_em and not state.done:
            state = acceleration.improved(state, accepted)
        if accepted and _is_near(state, goal):
            state = _as_converged(state._replace(point=state.trial))

    assert isinstance(state.hessian, Arrowhead)
    return EMNewtonResult(
        parameters=arrangement.restored(state.point, len(start)),
        loglik=float(penalty.value(state.point) - solver.value_at_point(state)),
        converged=bool(state.converged),
        evaluated=evaluated,
        by_block=by_block,
        gradient=arrangement.restored(state.gradient, len(start)),
        curvature=state.hessian,
        arrangement=arrangement,
        still_moving=arrangement.restored(creep, len(start)) > _STILL_MOVING,
    )


def _as_converged(state: _State) -> _State:
    return state._replace(converged=np.array(True), done=np.array(True))


class _Iterate(NamedTuple):
    point: Vector
    value: float


def _has_stalled(recent: collections.deque[_Iterate], gain: float) -> bool:
    return len(recent) == _RECENT_STEPS and 0 <= recent[0].value - recent[-1].value < gain


def _is_near(state: _State, goal: StoppingRule) -> bool:
    if state.done or not 0 <= state.predicted < goal.near_gain:
        return False
    if goal.near_move == np.inf:
        return True
    is_short = np.abs(state.trial - state.point).max() < goal.near_move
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
        """The state, with a better trial than EM's own."""
        if not accepted:
            self._changes.clear()
            self._last = None
            return state
        here = _Secant(state.point, state.gradient, state.trial - state.point)
        if self._last is not None:
            change = _Secant(*np.subtract(here, self._last))
            if change.point @ change.gradient > 0:
                self._changes.append(change)
        self._last = here

        reach = solver.REACH + np.abs(here.point)
        trial = np.clip(here.point + np.clip(self._move(here), -reach, reach), *self._bounds)
        predicted = -0.5 * here.gradient @ (trial - here.point)
        if not (self._changes and predicted > 0):
            return state
        return state._replace(trial=trial, predicted=np.array(predicted))

    def _move(self, here: _Secant) -> Vector:
        """The two loops of Nocedal (1980)."""
        gradient = here.gradient
        move = here.em_step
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
