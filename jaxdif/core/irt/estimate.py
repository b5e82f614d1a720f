"""Maximise the marginal likelihood: by Newton's method, or by L-BFGS where a dense step is too large."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes, solver
from jaxdif.core.irt import marginal
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.marginal import People, Structure
from jaxdif.core.solver import Matrix, Scalar, Vector

MOST_DENSE = 800
"""The most parameters that Newton's method takes on."""


class Penalty(NamedTuple):
    """Bounds, a normal prior, and a linear cost, which on a non-negative parameter is a lasso penalty."""

    lower: Vector
    upper: Vector
    mean: Vector
    precision: Vector
    cost: Vector

    def value(self, parameters: Any) -> Any:
        return (0.5 * self.precision * (parameters - self.mean) ** 2 + self.cost * parameters).sum(
            axis=-1
        )

    def gradient(self, parameters: Vector) -> Vector:
        return self.precision * (parameters - self.mean) + self.cost


class Effort(NamedTuple):
    """When to stop, the first damping, and the relative accuracy of the Hessian (1 skips its costly part)."""

    max_steps: Int[Array, ""]
    gain: Scalar
    damping: Scalar
    accuracy: Scalar


class IRTProblem(NamedTuple):
    """One data set with one model. Stack problems on a leading axis to fit them under ``vmap``."""

    people: People
    structure: Structure
    penalty: Penalty
    nodes: Float[Array, " nodes"]
    start: Vector
    effort: Effort


class IRTFit(eqx.Module):
    """The estimates, the log-likelihood, and near them its gradient and information (with any prior's)."""

    parameters: Float[Array, "*batch parameters"]
    loglik: Float[Array, "*batch"]
    gradient: Float[Array, "*batch parameters"]
    information: Float[Array, "*batch parameters parameters"]
    converged: Bool[Array, "*batch"]
    steps: Int[Array, "*batch"]


def _objective(
    family: ItemFamily, problem: IRTProblem, point: Vector
) -> tuple[Scalar, Vector, Matrix]:
    people, structure, penalty, nodes, _, effort = problem
    value, gradient, hessian = marginal.derivatives(
        family, structure, people, nodes, effort.accuracy, point
    )
    return (
        value + penalty.value(point),
        gradient + penalty.gradient(point),
        hessian + jnp.diag(penalty.precision),
    )


def fit_irt(family: ItemFamily, problem: IRTProblem) -> IRTFit:
    """Fit by Newton's method. With ``max_steps`` of 1, this evaluates the start. ``family`` is static."""
    problem = jax.tree.map(jnp.asarray, problem)
    effort, (lower, upper, *_) = problem.effort, problem.penalty
    objective = functools.partial(_objective, family, problem)

    step = functools.partial(
        solver.step, objective, lower, upper, effort.max_steps, gain=effort.gain
    )
    first = solver.init(problem.start, lower, upper, effort.damping)
    state = jax.lax.while_loop(lambda state: ~state.done, step, first)
    # The last step is taken without another pass over the people, so its gain is the predicted one.
    stepped = (state.point == state.trial).all()
    loglik = (
        problem.penalty.value(state.point) - state.value + jnp.where(stepped, state.predicted, 0)
    )
    return IRTFit(
        state.point,
        loglik,
        problem.penalty.gradient(state.point) - state.gradient,
        state.hessian,
        state.converged,
        state.steps,
    )


def newton(family: ItemFamily, problems: IRTProblem, count: Array) -> IRTFit:
    return lanes.each(functools.partial(fit_irt, family), problems)


def lbfgs(family: ItemFamily, problems: IRTProblem, count: Array) -> tuple[Vector, Array, Array]:
    """The estimates, whether they converged, and the steps. Equal bounds fix a parameter; others are ignored."""
    import optax

    def fit(problem: IRTProblem) -> tuple[Vector, Array, Array]:
        people, structure, penalty, nodes, start, effort = problem
        # A parameter's information grows with the answers that bear on it. Scaling by it evens out the
        # curvature.
        answers = (people.weights[..., None] * (people.codes >= 0)).sum(axis=(0, 1))
        items, trait = marginal.coefficients(family, structure, start)
        reach = jnp.broadcast_to(answers[None, :, None] / len(items), items.shape).ravel() / 8
        reach = jnp.concatenate([reach, jnp.full(trait.size, people.weights.sum() / len(items))])
        curvature = jnp.zeros_like(start).at[structure.place].add(structure.scale**2 * reach[None])
        unit = jnp.where(
            penalty.lower < penalty.upper, jax.lax.rsqrt(curvature + penalty.precision + 1), 0
        )

        def both(scaled: Vector) -> tuple[Scalar, Vector]:
            point = start + unit * scaled
            value, gradient = marginal.value_and_gradient(family, structure, people, nodes, point)
            return value + penalty.value(point), unit * (gradient + penalty.gradient(point))

        loss = jax.custom_vjp(lambda scaled: both(scaled)[0])
        loss.defvjp(both, lambda gradient, cotangent: (cotangent * gradient,))
        optimiser, evaluate = optax.lbfgs(memory_size=20), optax.value_and_grad_from_state(loss)

        def step(carry: Any) -> Any:
            scaled, state, steps, _ = carry
            value, gradient = evaluate(scaled, state=state)
            update, state = optimiser.update(
                gradient, state, scaled, value=value, grad=gradient, value_fn=loss
            )
            return scaled + update, state, steps + 1, gradient @ gradient < effort.gain

        zero = jnp.zeros_like(start)
        first = zero, optimiser.init(zero), jnp.int32(0), jnp.zeros((), bool)
        scaled, _, steps, converged = jax.lax.while_loop(
            lambda c: ~c[3] & (c[2] < 10 * effort.max_steps), step, first
        )
        return start + unit * scaled, converged, steps

    return lanes.each(fit, problems)


def persons(family: ItemFamily, jobs: Any, count: Array) -> tuple[Array, Array, Array]:
    return lanes.each(lambda job: marginal.persons(family, *job), jobs)
