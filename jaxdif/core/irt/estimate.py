"""Maximise the marginal likelihood: by Newton's method, or for many parameters by L-BFGS."""

import functools
from typing import Generic, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes, solver
from jaxdif.core.arrays import ArrayT, Matrix, Scalar, Vector
from jaxdif.core.irt import marginal
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.marginal import People, Structure

MOST_DENSE = 800
"""The most parameters that Newton's method takes on."""


class Penalty(NamedTuple, Generic[ArrayT]):
    """Bounds, a normal prior, and a linear cost, which on a non-negative parameter is a lasso."""

    lower: Float[ArrayT, " parameters"]
    upper: Float[ArrayT, " parameters"]
    mean: Float[ArrayT, " parameters"]
    precision: Float[ArrayT, " parameters"]
    cost: Float[ArrayT, " parameters"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def value(self, parameters: ArrayT) -> ArrayT:  # type: ignore[misc]
        prior = 0.5 * self.precision * (parameters - self.mean) ** 2
        return (prior + self.cost * parameters).sum(axis=-1)

    def gradient(self, parameters: ArrayT) -> ArrayT:  # type: ignore[misc]
        return self.precision * (parameters - self.mean) + self.cost


class Effort(NamedTuple, Generic[ArrayT]):
    """When to stop, the first damping, and the Hessian's accuracy (1 skips its costly part)."""

    max_steps: Int[ArrayT, ""]
    gain: Float[ArrayT, ""]
    damping: Float[ArrayT, ""]
    accuracy: Float[ArrayT, ""]


class IRTProblem(NamedTuple, Generic[ArrayT]):
    """One data set with one model. Stack problems on a leading axis to fit them under ``vmap``."""

    people: People[ArrayT]
    structure: Structure[ArrayT]
    penalty: Penalty[ArrayT]
    nodes: Float[ArrayT, " nodes"]
    start: Float[ArrayT, " parameters"]
    effort: Effort[ArrayT]


class IRTFit(eqx.Module, Generic[ArrayT]):
    """The estimates and the log-likelihood, and near them its gradient and information.

    The information includes that of any prior.
    """

    parameters: Float[ArrayT, "*batch parameters"]
    loglik: Float[ArrayT, "*batch"]
    gradient: Float[ArrayT, "*batch parameters"]
    information: Float[ArrayT, "*batch parameters parameters"]
    converged: Bool[ArrayT, "*batch"]
    steps: Int[ArrayT, "*batch"]


def _objective(
    family: ItemFamily, problem: IRTProblem[Array], point: Vector
) -> tuple[Scalar, Vector, Matrix]:
    penalty = problem.penalty
    value, gradient, hessian = marginal.derivatives(
        family, problem.structure, problem.people, problem.nodes, problem.effort.accuracy, point
    )
    return (
        value + penalty.value(point),
        gradient + penalty.gradient(point),
        hessian + jnp.diag(penalty.precision),
    )


def fit_irt(family: ItemFamily, problem: IRTProblem[ArrayT]) -> IRTFit[Array]:
    """Fit by Newton's method. ``family`` is static.

    With ``max_steps`` of 1, this evaluates the start.
    """
    return _fit(family, jax.tree.map(jnp.asarray, problem))


def _fit(family: ItemFamily, problem: IRTProblem[Array]) -> IRTFit[Array]:
    effort = problem.effort
    lower = problem.penalty.lower
    upper = problem.penalty.upper
    objective = functools.partial(_objective, family, problem)

    step = functools.partial(
        solver.step, objective, lower, upper, effort.max_steps, gain=effort.gain
    )
    first = solver.init(problem.start, lower, upper, effort.damping)
    state = jax.lax.while_loop(lambda state: ~state.done, step, first)
    # The last step takes no further pass over the people, so its gain is the predicted one.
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


def newton(family: ItemFamily, problems: IRTProblem[Array], count: Array) -> IRTFit[Array]:
    return lanes.each(functools.partial(_fit, family), problems)


class Descent(NamedTuple, Generic[ArrayT]):
    """Where L-BFGS ended."""

    parameters: Float[ArrayT, "*batch parameters"]
    converged: Bool[ArrayT, "*batch"]
    steps: Int[ArrayT, "*batch"]


def lbfgs(family: ItemFamily, problems: IRTProblem[Array], count: Array) -> Descent[Array]:
    """Fit by L-BFGS. Equal bounds fix a parameter; other bounds are ignored."""
    import optax

    class Carry(NamedTuple):
        scaled: Vector
        state: optax.OptState
        steps: Int[Array, ""]
        converged: Bool[Array, ""]

    def fit(problem: IRTProblem[Array]) -> Descent[Array]:
        people, structure, penalty, nodes, start, effort = problem
        # A parameter's information grows with the answers that bear on it. Scaling by it evens out
        # the curvature.
        answers = jnp.where(people.codes >= 0, people.weights[..., None], 0).sum(axis=(0, 1))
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
        optimiser = optax.lbfgs(memory_size=20)
        evaluate = optax.value_and_grad_from_state(loss)

        def step(carry: Carry) -> Carry:
            scaled, state, steps, _ = carry
            value, gradient = evaluate(scaled, state=state)
            with jax.numpy_dtype_promotion("standard"):  # Optax mixes 32 and 64 bits itself
                update, state = optimiser.update(
                    gradient, state, scaled, value=value, grad=gradient, value_fn=loss
                )
            return Carry(scaled + update, state, steps + 1, gradient @ gradient < effort.gain)

        def unfinished(carry: Carry) -> Bool[Array, ""]:
            return ~carry.converged & (carry.steps < 10 * effort.max_steps)

        zero = jnp.zeros_like(start)
        first = Carry(zero, optimiser.init(zero), jnp.int32(0), jnp.zeros((), bool))
        last = jax.lax.while_loop(unfinished, step, first)
        return Descent(start + unit * last.scaled, last.converged, last.steps)

    return lanes.each(fit, problems)


class PersonsJob(NamedTuple, Generic[ArrayT]):
    """The arguments of `marginal.persons`, stacked."""

    structure: Structure[ArrayT]
    nodes: Float[ArrayT, "jobs nodes"]
    parameters: Float[ArrayT, "jobs parameters"]
    block: People[ArrayT]


def persons(
    family: ItemFamily, jobs: PersonsJob[Array], count: Array
) -> tuple[Array, Array, Array]:
    return lanes.each(lambda job: marginal.persons(family, *job), jobs)
