"""A damped, projected Newton method for smooth objectives on a box.

A step solves (H + λ diag(|H| + 1)) move = -g over the parameters not fixed by a bound. As in the
method of Levenberg and Marquardt, the damping λ falls while the quadratic model predicts the
objective well, and rises when it does not.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes, linear_systems
from jaxdif.core.arrays import ArrayT, Matrix, Scalar, Vector
from jaxdif.core.arrowhead import Arrowhead, ArrowheadSizes, ArrowheadSystem

Hessian = Matrix | Arrowhead[Array]
Objective = Callable[[Vector], tuple[Scalar, Vector, Hessian]]
"""A function from a point to its value, gradient and Hessian. An infeasible value is infinite."""

MAX_STEPS = 200
COLD = 1e-2
"""The first damping from a rough start."""
WARM = 1e-6
"""The first damping from a start near the optimum."""

_LEAST_GAIN = 1e-10
"""A decrease in a log-likelihood that changes no reported digit."""
_ROUNDING_ULPS = 4
"""The error in the objective's value, in units of its last place."""

# The real decrease over the predicted one says how well the quadratic model holds. Each grade of
# that ratio has a factor for the damping.
_GOOD_RATIO = 0.75
_FAIR_RATIO = 0.25
_AFTER_GOOD = 0.1
_AFTER_FAIR = 0.5
_AFTER_POOR = 3.0
_AFTER_REJECTION = 10
_AFTER_FLAT = 1e-3
"""Where no decrease is predicted the damping falls fast, to show whether it was the cause."""

_LEAST_DAMPING = 1e-13
_LEAST_AFTER_REJECTION = 1e-4
"""A smaller damping would propose much the same point again."""
LIGHT_DAMPING = 1e-5
"""Below this a step is as good as Newton's own."""

REACH = 2
"""A parameter moves by at most this plus its own size. A longer step lands where a logistic curve
is flat, and has no gradient to come back by.
"""
_SHORT_MOVE = 0.02
"""A last step is safe to take unchecked if it moves no parameter further than this."""


class SolverResult(NamedTuple):
    """The result of a minimisation. The fields are those of the public `Solution`."""

    parameters: Float[Array, "*batch parameters"]
    value: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    steps: Int[Array, "*batch"]
    curvature: Float[Array, "*batch"]


class State(NamedTuple, Generic[ArrayT]):
    """The state of the solver between two iterations.

    Attributes
    ----------
    point, value, gradient, hessian
        The last accepted point, and the objective there.
    trial, predicted
        The point to evaluate next, and the decrease that the quadratic model expects there.
    damping
        The Levenberg-Marquardt damping λ.
    curvature, steps, converged
        The diagnostics of a `Solution`.
    done
        True once it has converged, run out of steps, or found the start infeasible.
    """

    point: Float[ArrayT, " parameters"]
    value: Float[ArrayT, ""]
    gradient: Float[ArrayT, " parameters"]
    hessian: Float[ArrayT, "parameters parameters"] | Arrowhead[ArrayT]
    trial: Float[ArrayT, " parameters"]
    predicted: Float[ArrayT, ""]
    damping: Float[ArrayT, ""]
    curvature: Float[ArrayT, ""]
    steps: Int[ArrayT, ""]
    converged: Bool[ArrayT, ""]
    done: Bool[ArrayT, ""]


def init(
    start: ArrayT,
    lower: ArrayT,
    upper: ArrayT,
    damping: float | Array = COLD,
    sizes: ArrowheadSizes | None = None,
) -> State[ArrayT]:
    """Return the first state, in NumPy or JAX. With ``sizes`` the Hessian is an arrowhead.

    The start is the first trial point, so that the objective is compiled once only, in `step`.
    """
    xp = start.__array_namespace__()
    point = xp.clip(start, lower, upper)
    if sizes is None:
        hessian = xp.zeros((len(point), len(point)), point.dtype)
    else:
        hessian = sizes.matrix(xp.zeros(sizes.entries, point.dtype))
    return State(
        point=point,
        value=xp.full((), xp.inf, point.dtype),
        gradient=xp.zeros_like(point),
        hessian=hessian,
        trial=point,
        predicted=xp.ones((), point.dtype),
        damping=xp.asarray(damping, point.dtype),
        curvature=xp.zeros((), point.dtype),
        steps=xp.zeros((), xp.int32),
        converged=xp.zeros((), bool),
        done=xp.zeros((), bool),
    )


def _system(hessian: Hessian) -> linear_systems.System:
    if not isinstance(hessian, Arrowhead):
        return linear_systems.Dense(hessian)
    if hessian.blocks.size == 0:
        return linear_systems.Dense(hessian.corner)
    return ArrowheadSystem(hessian)


def propose(
    point: Vector, gradient: Vector, hessian: Hessian, damping: Scalar, lower: Vector, upper: Vector
) -> tuple[Vector, Scalar]:
    """Return the next trial point, and the least pivot of the system that gave it."""
    pressing_down = (point <= lower) & (gradient >= 0)
    pressing_up = (point >= upper) & (gradient <= 0)
    fixed = pressing_down | pressing_up
    damped = _system(hessian).damped(damping)
    move, curvature = damped.solve(jnp.where(fixed, 0, -gradient), fixed)

    # Clipping alone ruins a step along a ridge. Pin what crosses a bound, and solve for the rest.
    clipped = jnp.clip(point + move, lower, upper)
    crosses = clipped != point + move
    fixed |= crosses
    pinned = jnp.where(fixed, clipped - point, -gradient)
    if isinstance(hessian, Arrowhead):  # its solve is worth a branch
        move = jax.lax.cond(crosses.any(), lambda: damped.solve(pinned, fixed)[0], lambda: move)
    else:
        move, _ = damped.solve(pinned, fixed)

    overreach = damped.largest(jnp.abs(move) / (REACH + jnp.abs(point)))
    shortened = point + move / jnp.maximum(overreach, 1)
    # In a whole step the pinned parameters land exactly on their bounds, free of rounding.
    trial = jnp.where(fixed & (overreach <= 1), clipped, shortened)
    return jnp.clip(trial, lower, upper), curvature


def _tolerance(value: Scalar, gain: float | Array) -> Scalar:
    """Return the least change from ``value`` that counts: the ``gain``, beyond rounding error."""
    size = jnp.abs(jnp.where(jnp.isfinite(value), value, 0))
    return gain + _ROUNDING_ULPS * jnp.finfo(value.dtype).eps * size


def _next_damping(damping: Scalar, ratio: Scalar, accepted: Bool[Array, ""]) -> Scalar:
    """Return the damping after a step whose decrease was ``ratio`` times the predicted one."""
    factor = jnp.where(ratio > _FAIR_RATIO, _AFTER_FAIR, _AFTER_POOR)
    factor = jnp.where(ratio > _GOOD_RATIO, _AFTER_GOOD, factor).astype(damping.dtype)
    if_rejected = jnp.maximum(_AFTER_REJECTION * damping, _LEAST_AFTER_REJECTION)
    return jnp.maximum(jnp.where(accepted, damping * factor, if_rejected), _LEAST_DAMPING)


def _predicted_decrease(move: Vector, gradient: Vector, hessian: Hessian) -> Scalar:
    """Return -(g'm + m'Hm / 2), the decrease in the quadratic model."""
    return -jnp.sum(move * (gradient + 0.5 * _system(hessian).times(move)))


def step(
    objective: Objective,
    lower: Vector,
    upper: Vector,
    max_steps: int | Array,
    state: State[Array],
    gain: float | Array = _LEAST_GAIN,
) -> State[Array]:
    """Evaluate the trial point, accept or reject it, and propose the next.

    It has converged when the decrease predicted for the next step is below ``gain``. A state that
    is done stays as it is.
    """
    value, gradient, hessian = objective(state.trial)
    tolerance = _tolerance(state.value, gain)
    accepted = (value < state.value + tolerance) & jnp.isfinite(value)
    ratio = (state.value - value + tolerance) / jnp.maximum(state.predicted, tolerance)
    damping = _next_damping(state.damping, ratio, accepted)

    point = jnp.where(accepted, state.trial, state.point)
    value = jnp.where(accepted, value, state.value)
    gradient = jnp.where(accepted, gradient, state.gradient)
    hessian = lanes.select(accepted, hessian, state.hessian)

    trial, curvature = propose(point, gradient, hessian, damping, lower, upper)
    move = trial - point
    predicted = _predicted_decrease(move, gradient, hessian)

    # Heavy damping predicts little decrease anywhere, so it proves nothing until a step has failed.
    flat = jnp.abs(predicted) <= tolerance
    converged = flat & ((damping < LIGHT_DAMPING) | ~accepted) & jnp.isfinite(value)
    # The last step doubles the correct digits, and changes the value by less than the tolerance.
    take_last_step = converged & (jnp.max(jnp.abs(move)) < _SHORT_MOVE)
    steps = state.steps + 1
    following = State(
        point=jnp.where(take_last_step, trial, point),
        value=value,
        gradient=gradient,
        hessian=hessian,
        trial=trial,
        predicted=predicted,
        damping=jnp.where(flat, _AFTER_FLAT * damping, damping),
        curvature=curvature,
        steps=steps,
        converged=converged,
        done=converged | (steps >= max_steps) | ~jnp.isfinite(value),
    )
    return lanes.select(state.done, state, following)


def value_at_point(state: State[ArrayT]) -> ArrayT:
    """Return the objective at the point. An unevaluated last step gains what was predicted."""
    has_stepped = (state.point == state.trial).all()
    return state.value - state.predicted * has_stepped.astype(state.value.dtype)


def outcome(state: State[Array]) -> SolverResult:
    """Return the result that a state stands for."""
    return SolverResult(state.point, state.value, state.converged, state.steps, state.curvature)


def run(
    objective: Objective,
    start: Vector,
    lower: Vector,
    upper: Vector,
    max_steps: int | Array = MAX_STEPS,
) -> SolverResult:
    """Take steps until the iteration is done."""
    state = jax.lax.while_loop(
        lambda state: ~state.done,
        lambda state: step(objective, lower, upper, max_steps, state),
        init(jnp.asarray(start), lower, upper),
    )
    return outcome(state)


def with_derivatives(function: Callable[[Vector], Scalar]) -> Objective:
    """Turn a scalar function into an objective for `minimize`, by autodiff.

    Returns
    -------
    callable
        A function from a point to the value, the gradient and the Hessian there.
    """

    def gradient(point: Vector) -> tuple[Vector, tuple[Scalar, Vector]]:
        value, slope = jax.value_and_grad(function)(point)
        return slope, (value, slope)

    def objective(point: Vector) -> tuple[Scalar, Vector, Matrix]:
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
        return value, slope, hessian

    return objective
