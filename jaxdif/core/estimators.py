"""The estimators as init, step and finish: Newton's method, EM, and the parametrised link function (PLF)."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxdif.core import lanes, solver
from jaxdif.core.binary import Logistic
from jaxdif.core.regression import Family, Problem, curves, objective
from jaxdif.core.solver import Scalar, Solution, Vector

Algorithm = Literal["newton", "em", "plf"]

COLD, WARM = 1e-2, 1e-6
"""The first damping from a rough start, and from one near the optimum."""
PLAIN_SWEEPS = (20_000, 1e-9)
SWEEPS_BEFORE_NEWTON = (3, 0.05)
"""The most sweeps of EM or PLF, and the gain in log-likelihood below which they stop."""


class Job(NamedTuple):
    """A problem, its start, and when to stop. ``tolerance`` is the least gain of an EM or PLF sweep,
    and ``damping`` that of the first Newton step.
    """

    problem: Problem
    start: Vector
    max_steps: Int[Array, ""]
    tolerance: Scalar
    damping: Scalar


class _Sweeping(NamedTuple):
    point: Vector
    value: Scalar
    curvature: Scalar
    steps: Int[Array, ""]
    converged: Bool[Array, ""]
    done: Bool[Array, ""]


def em_sweep(family: Logistic, problem: Problem, point: Vector) -> Vector:
    """One E step, and an M step run to convergence."""
    styles = family.styles(curves(problem.design, point), problem.x, problem.counts)
    complete = objective(
        dataclasses.replace(family, loss="complete"), problem._replace(counts=styles)
    )
    return solver.minimize(complete, point, problem.design.lower, problem.design.upper).parameters


def plf_sweep(family: Logistic, problem: Problem, point: Vector) -> Vector:
    """Maximise the likelihood over the logit's coefficients, then over the asymptotes."""
    matrix, lower, upper = problem.design
    asymptote = (matrix[:, family.asymptotes(matrix.shape[1])] != 0).any(axis=(0, 1))

    def block(point: Vector, held: Array) -> tuple[Vector, None]:
        bounds = jnp.where(held, point, lower), jnp.where(held, point, upper)
        return solver.minimize(objective(family, problem), point, *bounds).parameters, None

    return jax.lax.scan(block, point, jnp.stack([asymptote, ~asymptote]))[0]


def _begin_sweeps(job: Job) -> _Sweeping:
    first = _begin_newton(job)
    return _Sweeping(
        first.point, first.value, first.curvature, first.steps, first.converged, first.done
    )


def _sweep(sweep: Callable[..., Vector], family: Family, job: Job, state: _Sweeping) -> _Sweeping:
    point = sweep(family, job.problem, state.point)
    value, gradient, hessian = objective(family, job.problem)(point)
    bounds = job.problem.design[1:]
    curvature = solver.propose(point, gradient, hessian, jnp.zeros_like(value), *bounds)[1]
    converged, steps = state.value - value < job.tolerance, state.steps + 1
    new = _Sweeping(point, value, curvature, steps, converged, converged | (steps >= job.max_steps))
    return jax.tree.map(lambda old, new: jnp.where(state.done, old, new), state, new)


def _begin_newton(job: Job) -> solver.State:
    return solver.init(job.start, job.problem.design.lower, job.problem.design.upper, job.damping)


def _newton(family: Family, job: Job, state: solver.State) -> solver.State:
    return solver.step(
        objective(family, job.problem), *job.problem.design[1:], job.max_steps, state
    )


def _iteration(
    family: Family, algorithm: Algorithm
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    if algorithm == "newton":
        return _begin_newton, functools.partial(_newton, family)
    return _begin_sweeps, functools.partial(
        _sweep, {"em": em_sweep, "plf": plf_sweep}[algorithm], family
    )


def solve(family: Family, algorithm: Algorithm, job: Job) -> Solution:
    """Run one job to its end."""
    begin, step = _iteration(family, algorithm)
    state = jax.lax.while_loop(lambda state: ~state.done, functools.partial(step, job), begin(job))
    return solver.solution(state)


def solve_queue(
    family: Family, algorithm: Algorithm, width: int, jobs: Job, count: Array
) -> Solution:
    """Run the first ``count`` jobs on ``width`` lanes."""
    burst = 2 if algorithm == "newton" and width > 1 else 1
    begin, step = _iteration(family, algorithm)
    return lanes.drain(begin, step, solver.solution, jobs, count, lanes=width, burst=burst)
