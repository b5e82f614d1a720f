"""The algorithms that fit a regression: Newton's method, EM, and the parametrised link function.

A method is a schedule of stages. `run_stages` traces it for one fit, and `solve_queue` takes many
fits through one stage.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Generic, Literal, NamedTuple, TypeGuard, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes, solver
from jaxdif.core.arrays import ArrayT, Vector
from jaxdif.core.binary import Logistic, Loss
from jaxdif.core.regression import Family, Problem, curves, objective
from jaxdif.core.solver import SolverResult

Method = Literal["ml", "nls", "em", "plf"]
"""Maximum likelihood, least squares, EM, or the parametrised link function."""

Algorithm = Literal["newton", "em", "plf"]

_EM_MARGIN = 1e-3
"""At an asymptote of exactly 0 or 1 nobody is expected to guess or slip, so EM could not leave."""

_NEWTON_BURST = 2
"""The steps between refills of the lanes. Newton's are so cheap that a refill's cost shows."""


class Stage(NamedTuple):
    """One algorithm's part in a fit. It starts where the stage before it ended.

    Attributes
    ----------
    algorithm, max_steps
        The kind of step (Newton's, or a sweep of EM or PLF), and the most steps to take.
    tolerance
        The gain in log-likelihood below which sweeps stop. Newton's method has a rule of its own.
    margin
        The distance from their bounds at which the asymptotes start.
    """

    algorithm: Algorithm
    max_steps: int
    tolerance: float = 0.0
    margin: float = 0.0

    def starting_point(
        self,
        point: Float[ArrayT, "*batch parameters"],
        lower: Float[ArrayT, "*batch parameters"],
        upper: Float[ArrayT, "*batch parameters"],
    ) -> Float[ArrayT, "*batch parameters"]:
        """Return the ``point``, with its asymptotes moved off their bounds by the margin."""
        if not self.margin:
            return point
        xp = point.__array_namespace__()
        is_asymptote = upper - lower == 1
        inside = xp.clip(point, lower + self.margin, upper - self.margin)
        return xp.where(is_asymptote, inside, xp.clip(point, lower, upper))


def is_method(name: str) -> TypeGuard[Method]:
    return name in get_args(Method)


def loss_of(method: Method) -> Loss:
    """Return the loss that a method minimises. EM and PLF maximise the likelihood, as ML does."""
    return "nls" if method == "nls" else "ml"


def stages(method: Method, accelerate: bool = True) -> list[Stage]:
    """Return a method's stages. Unless told to ``accelerate``, EM and PLF sweep to the end."""
    newton = Stage("newton", solver.MAX_STEPS)
    if method == "ml" or method == "nls":
        return [newton]

    # Sweeps gain much at first, and then converge only linearly. So either Newton's method takes
    # over early, or they need very many steps and a strict tolerance.
    margin = _EM_MARGIN if method == "em" else 0.0
    if accelerate:
        return [Stage(method, max_steps=3, tolerance=0.05, margin=margin), newton]
    return [Stage(method, max_steps=20_000, tolerance=1e-9, margin=margin)]


class StageJob(NamedTuple, Generic[ArrayT]):
    """One stage of one fit. Its limits are data, so all stages of an algorithm share a program.

    Attributes
    ----------
    problem, start
        The data with the model, and the starting values.
    max_steps, tolerance
        The limits of the `Stage`.
    damping
        The damping of the first Newton step.
    """

    problem: Problem[ArrayT]
    start: Float[ArrayT, "*batch parameters"]
    max_steps: Int[ArrayT, "*batch"]
    tolerance: Float[ArrayT, "*batch"]
    damping: Float[ArrayT, "*batch"]


def _begin_newton(job: StageJob[Array]) -> solver.State[Array]:
    design = job.problem.design
    return solver.init(job.start, design.lower, design.upper, job.damping)


def _newton_step(
    family: Family, job: StageJob[Array], state: solver.State[Array]
) -> solver.State[Array]:
    design = job.problem.design
    loss = objective(family, job.problem)
    return solver.step(loss, design.lower, design.upper, job.max_steps, state)


def em_iteration(family: Logistic, problem: Problem[Array], point: Vector) -> Vector:
    """Take one E step, and run the M step to convergence."""
    design = problem.design
    styles = family.styles(curves(design, point), problem.x, problem.counts)
    complete = dataclasses.replace(family, loss="complete")
    loss = objective(complete, problem._replace(counts=styles))
    return solver.run(loss, point, design.lower, design.upper).parameters


def plf_iteration(family: Logistic, problem: Problem[Array], point: Vector) -> Vector:
    """Maximise the likelihood over the logit's coefficients, then over the asymptotes."""
    design = problem.design
    asymptote_rows = design.matrix[:, family.asymptotes(design.matrix.shape[1])]
    is_asymptote = (asymptote_rows != 0).any(axis=(0, 1))

    def maximise_rest(point: Vector, fixed: Bool[Array, " parameters"]) -> tuple[Vector, None]:
        lower = jnp.where(fixed, point, design.lower)
        upper = jnp.where(fixed, point, design.upper)
        return solver.run(objective(family, problem), point, lower, upper).parameters, None

    # A scan compiles the solver once for both halves.
    point, _ = jax.lax.scan(maximise_rest, point, jnp.stack([is_asymptote, ~is_asymptote]))
    return point


_SWEEPS = {"em": em_iteration, "plf": plf_iteration}


class _SweepState(NamedTuple):
    """The result after a sweep of EM or PLF, and whether that sweep was the last."""

    outcome: SolverResult
    done: Bool[Array, ""]


def _begin_sweeps(job: StageJob[Array]) -> _SweepState:
    first = _begin_newton(job)
    return _SweepState(solver.outcome(first), first.done)


def _sweep_step(
    family: Family, algorithm: Algorithm, job: StageJob[Array], state: _SweepState
) -> _SweepState:
    assert isinstance(family, Logistic), "EM and PLF are for curves with asymptotes."
    design = job.problem.design
    last = state.outcome
    point = _SWEEPS[algorithm](family, job.problem, last.parameters)

    # A sweep has no curvature of its own, so it is read from an undamped Newton step.
    value, gradient, hessian = objective(family, job.problem)(point)
    undamped = jnp.zeros_like(value)
    _, curvature = solver.propose(point, gradient, hessian, undamped, design.lower, design.upper)

    converged = last.value - value < job.tolerance
    steps = last.steps + 1
    following = _SweepState(
        SolverResult(point, value, converged, steps, curvature),
        done=converged | (steps >= job.max_steps),
    )
    return lanes.select(state.done, state, following)


def _iteration(family: Family, algorithm: Algorithm) -> tuple[Callable, Callable, Callable]:
    """Return an algorithm's ``init``, ``step`` and ``finish``, as `lanes.drain` takes them."""
    if algorithm == "newton":
        return _begin_newton, functools.partial(_newton_step, family), solver.outcome
    step = functools.partial(_sweep_step, family, algorithm)
    return _begin_sweeps, step, lambda state: state.outcome


def solve(family: Family, algorithm: Algorithm, job: StageJob[Array]) -> SolverResult:
    """Run one job to its end."""
    init, step, finish = _iteration(family, algorithm)
    last = jax.lax.while_loop(lambda state: ~state.done, functools.partial(step, job), init(job))
    return finish(last)


def solve_queue(
    family: Family, algorithm: Algorithm, width: int, jobs: StageJob[Array], count: Int[Array, ""]
) -> SolverResult:
    """Run the first ``count`` jobs on ``width`` lanes."""
    burst = _NEWTON_BURST if algorithm == "newton" and width > 1 else 1
    return lanes.drain(*_iteration(family, algorithm), jobs, count, lanes=width, burst=burst)


def run_stages(
    family: Family, stages: Sequence[Stage], problem: Problem[Array], start: Vector
) -> SolverResult:
    """Take one fit from a rough start through a schedule. The outcome is the last stage's."""
    design = problem.design
    point = start
    for stage in stages:
        job = StageJob(
            problem,
            start=stage.starting_point(point, design.lower, design.upper),
            max_steps=jnp.asarray(stage.max_steps, jnp.int32),
            tolerance=jnp.asarray(stage.tolerance, start.dtype),
            damping=jnp.asarray(solver.COLD, start.dtype),
        )
        outcome = solve(family, stage.algorithm, job)
        point = outcome.parameters
    return outcome
