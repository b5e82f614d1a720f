"""A damped, projected Newton method for smooth objectives on a box."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Vector = Float[Array, " parameters"]
Matrix = Float[Array, "parameters parameters"]
Scalar = Float[Array, ""]
Objective = Callable[[Vector], tuple[Scalar, Vector, Matrix]]
"""Maps a point to its value, gradient and Hessian. An infinite value marks the point as infeasible."""

MAX_STEPS = 200
_MOST_ELIMINATED = 32
_LEAST_DAMPING = 1e-13


class Solution(eqx.Module):
    """Where a minimisation ended.

    Attributes
    ----------
    parameters, value
        The last accepted point, and the objective there.
    converged
        Whether no further decrease was predicted, before the steps ran out.
    steps
        Iterations used.
    curvature
        The smallest pivot of the Hessian over the parameters that are not on a bound. Near zero, some
        estimate runs off to infinity or is not identified.
    """

    parameters: Float[Array, "*batch parameters"]
    value: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    steps: Int[Array, "*batch"]
    curvature: Float[Array, "*batch"]


class State(NamedTuple):
    """What one iteration hands to the next."""

    point: Vector
    value: Scalar
    gradient: Vector
    hessian: Matrix
    trial: Vector
    predicted: Scalar
    damping: Scalar
    curvature: Scalar
    steps: Int[Array, ""]
    converged: Bool[Array, ""]
    done: Bool[Array, ""]


def init(start: Vector, lower: Vector, upper: Vector, damping: float | Array = 1e-2) -> State:
    """The state before any evaluation. The first step evaluates the start, so the objective compiles once."""
    point = jnp.clip(start, lower, upper)
    zero = jnp.zeros((), point.dtype)
    return State(
        point=point,
        value=zero + jnp.inf,
        gradient=jnp.zeros_like(point),
        hessian=jnp.zeros(2 * point.shape, point.dtype),
        trial=point,
        predicted=zero + 1,
        damping=zero + damping,
        curvature=zero,
        steps=jnp.zeros((), jnp.int32),
        converged=jnp.zeros((), bool),
        done=jnp.zeros((), bool),
    )


def _eliminate(
    matrix: Matrix, right: Vector, held: Bool[Array, " parameters"]
) -> tuple[Vector, Scalar]:
    """Solve for the parameters not held, the held ones being equal to ``right``; also give the least pivot.

    Gauss-Jordan elimination vectorises over lanes, where LAPACK is called once a lane. Taking each
    pivot's absolute value turns an indefinite Hessian into a descent direction.
    """
    size = right.shape[0]
    system = jnp.where(held[:, None], jnp.eye(size, dtype=matrix.dtype), matrix)
    floor = jnp.finfo(matrix.dtype).eps ** 2

    def sweep(_: Array, carry: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
        """Clear the first column and drop it, and move the first row last: the next pivot is again at the corner."""
        system, least = carry
        pivot = jnp.maximum(jnp.abs(system[0, 0]), floor)
        row = system[:1, 1:] / pivot
        swept = jnp.concatenate([system[1:, 1:] - system[1:, :1] * row, row])
        return jnp.pad(swept, ((0, 0), (0, 1))), jnp.minimum(least, pivot)

    first = jnp.concatenate([system, right[:, None]], axis=1), jnp.full((), jnp.inf, matrix.dtype)
    system, least = jax.lax.fori_loop(0, size, sweep, first)
    return system[:, 0], least


def _factorise(
    matrix: Matrix, right: Vector, held: Bool[Array, " parameters"]
) -> tuple[Vector, Scalar]:
    """As `_eliminate`, for large systems: Cholesky's method, raising the diagonal until it succeeds."""
    eye = jnp.eye(right.shape[0], dtype=matrix.dtype)
    system = jnp.where(held[:, None] | held[None, :], eye, matrix)
    right = jnp.where(held, right, right - matrix @ jnp.where(held, right, 0))

    def attempt(carry: tuple[Scalar, Matrix]) -> tuple[Scalar, Matrix]:
        raised = system + carry[0] * eye * jnp.where(held[:, None], 0, jnp.abs(system) + 1)
        return jnp.maximum(4 * carry[0], 1e-6), jnp.linalg.cholesky(raised)

    first = jnp.zeros((), matrix.dtype), eye * jnp.nan
    _, root = jax.lax.while_loop(
        lambda carry: jnp.isnan(carry[1]).any() & (carry[0] < 1e6), attempt, first
    )
    return jax.scipy.linalg.cho_solve((root, True), right), jnp.min(jnp.diag(root) ** 2)


def propose(
    point: Vector, gradient: Vector, hessian: Matrix, damping: Scalar, lower: Vector, upper: Vector
) -> tuple[Vector, Scalar]:
    """The next trial point, and the least pivot of the system that gave it."""
    held = ((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0))
    eye = jnp.eye(point.shape[0], dtype=point.dtype)
    damped = hessian + damping * eye * (jnp.abs(hessian) + 1)
    solve = _eliminate if point.shape[0] <= _MOST_ELIMINATED else _factorise
    move, curvature = solve(damped, jnp.where(held, 0, -gradient), held)
    # Clipping alone ruins a step along a ridge. Pin what crosses a bound, and solve for the rest again.
    target = jnp.clip(point + move, lower, upper)
    held |= target != point + move
    move, _ = solve(damped, jnp.where(held, target - point, -gradient), held)
    # Long steps land where a logistic curve is flat, and has no gradient to come back by.
    stretch = jnp.max(jnp.abs(move) / (2 + jnp.abs(point)))
    trial = jnp.where(held & (stretch <= 1), target, point + move / jnp.maximum(stretch, 1))
    return jnp.clip(trial, lower, upper), curvature


def step(
    objective: Objective,
    lower: Vector,
    upper: Vector,
    max_steps: int | Array,
    state: State,
    gain: float | Array = 1e-10,
) -> State:
    """Evaluate the trial point, accept or reject it, and propose the next. A finished state stays as it is.

    It has converged when the decrease predicted for the next step is below ``gain``.
    """
    value, gradient, hessian = objective(state.trial)
    eps = jnp.finfo(value.dtype).eps
    tolerance = gain + 4 * eps * jnp.abs(jnp.where(jnp.isfinite(state.value), state.value, 0))
    accept = (value < state.value + tolerance) & jnp.isfinite(value)
    ratio = (state.value - value + tolerance) / jnp.maximum(state.predicted, tolerance)
    factor = jnp.where(ratio > 0.75, 0.1, jnp.where(ratio > 0.25, 0.5, 3.0)).astype(value.dtype)
    damping = jnp.where(accept, state.damping * factor, jnp.maximum(10 * state.damping, 1e-4))
    damping = jnp.maximum(damping, _LEAST_DAMPING)
    point, value, gradient, hessian = (
        jnp.where(accept, new, old)
        for new, old in zip((state.trial, value, gradient, hessian), state)
    )

    trial, curvature = propose(point, gradient, hessian, damping, lower, upper)
    move = trial - point
    predicted = -jnp.sum(move * (gradient + 0.5 * jnp.sum(hessian * move[None, :], axis=1)))
    flat = jnp.abs(predicted) <= tolerance
    # Heavy damping predicts little decrease anywhere, so that proves convergence only after a rejection.
    converged = flat & ((damping < 1e-5) | ~accept) & jnp.isfinite(value)
    damping = jnp.where(flat, 1e-3 * damping, damping)
    # The last Newton step doubles the correct digits, and changes the value by less than the tolerance.
    point = jnp.where(converged & (jnp.max(jnp.abs(move)) < 0.02), trial, point)
    steps = state.steps + 1
    done = converged | (steps >= max_steps) | ~jnp.isfinite(value)
    new = State(
        point,
        value,
        gradient,
        hessian,
        trial,
        predicted,
        damping,
        curvature,
        steps,
        converged,
        done,
    )
    return jax.tree.map(lambda old, new: jnp.where(state.done, old, new), state, new)


def solution(state: Any) -> Solution:
    """The result that a state stands for."""
    return Solution(state.point, state.value, state.converged, state.steps, state.curvature)


def minimize(
    objective: Objective,
    start: Vector,
    lower: Vector,
    upper: Vector,
    *,
    max_steps: int | Array = MAX_STEPS,
) -> Solution:
    """Minimise a smooth function on a box. Works under ``jit`` and ``vmap``.

    Parameters
    ----------
    objective
        Returns the value, gradient and Hessian at a point; see `with_derivatives`.
    start, lower, upper
        The first point and the bounds, which may be infinite. Equal bounds fix a parameter.
    max_steps
        The most evaluations of the objective.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdif import core
    >>> bowl = core.with_derivatives(lambda p: jnp.sum((p - 2.0) ** 2))
    >>> best = core.minimize(bowl, jnp.zeros(2), jnp.zeros(2), jnp.array([1.0, 5.0]))
    >>> [round(float(p), 3) for p in best.parameters]
    [1.0, 2.0]
    """
    state = jax.lax.while_loop(
        lambda state: ~state.done,
        lambda state: step(objective, lower, upper, max_steps, state),
        init(start, lower, upper),
    )
    return solution(state)


def with_derivatives(function: Callable[[Vector], Scalar]) -> Objective:
    """Turn a scalar function into an objective for `minimize`, by autodiff."""

    def gradient(point: Vector) -> tuple[Vector, tuple[Scalar, Vector]]:
        value, slope = jax.value_and_grad(function)(point)
        return slope, (value, slope)

    def objective(point: Vector) -> tuple[Scalar, Vector, Matrix]:
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
        return value, slope, hessian

    return objective
