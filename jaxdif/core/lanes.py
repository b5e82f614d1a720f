"""Batches under ``vmap``: a queue of iterative jobs on a few lanes, and helpers for pytrees."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

Tree = TypeVar("Tree")
"""A pytree: an array, or tuples, lists, dicts and Equinox modules of arrays."""

Job = TypeVar("Job")
State = TypeVar("State", bound="_Stoppable")
Result = TypeVar("Result")


def select(mask: Bool[Array, "*batch"], yes: Tree, no: Tree) -> Tree:
    """Apply ``jnp.where`` to containers whose arrays all begin with the axes of the ``mask``."""

    def choose(yes: Array, no: Array) -> Array:
        if mask.ndim == 0:
            return jnp.where(mask, yes, no)
        trailing = (1,) * (yes.ndim - mask.ndim)
        return jnp.where(mask.reshape(mask.shape + trailing), yes, no)

    return jax.tree.map(choose, yes, no)


def _batch_length(tree: object) -> int:
    """Return the length of the leading axis, which all the arrays share."""
    return jax.tree.leaves(tree)[0].shape[0]


def stacked_zeros(length: int, shapes: Tree) -> Tree:
    """Return zeros of these shapes, each with a new leading axis."""
    return jax.tree.map(lambda a: jnp.zeros((length, *a.shape), a.dtype), shapes)


class _Stoppable(Protocol):
    """The state of an iteration: a NamedTuple with the field ``done``."""

    @property
    def done(self) -> Bool[Array, "*batch"]: ...

    def _replace(self, *, done: Bool[Array, "*batch"]) -> Self: ...


class _Queue(NamedTuple, Generic[State, Result]):
    """The state of the queue between two bursts of steps.

    Attributes
    ----------
    job
        The number of each lane's job. Past the last job, a lane is idle.
    fresh
        The lanes whose job has yet to begin.
    states, results
        Each lane's state, and each job's result so far.
    """

    job: Int[Array, " lanes"]
    fresh: Bool[Array, " lanes"]
    states: State
    results: Result


def drain(
    init: Callable[[Job], State],
    step: Callable[[Job, State], State],
    finish: Callable[[State], Result],
    jobs: Job,
    count: Int[Array, ""],
    *,
    lanes: int,
    burst: int,
) -> Result:
    """Run the first ``count`` of ``jobs`` to their ends, ``lanes`` at a time.

    A plain ``vmap`` of a loop runs every job for as long as the slowest. Here lanes are refilled
    after each ``burst`` of steps, so a straggler holds up one lane only. ``count`` is data: any
    number of jobs up to the length of the leading axis shares one compiled program.

    ``init(job)`` gives a state with a ``done`` field, ``step(job, state)`` advances it and must
    leave a done state unchanged, and ``finish(state)`` gives the job's result.
    """

    def advance(queue: _Queue[State, Result]) -> _Queue[State, Result]:
        def record(results: Array, by_lane: Array) -> Array:
            return results.at[queue.job].set(by_lane, mode="drop", unique_indices=True)

        running = jax.tree.map(lambda a: a.at[queue.job].get(mode="clip"), jobs)
        states = select(queue.fresh, jax.vmap(init)(running), queue.states)
        idle = queue.job >= count
        states = states._replace(done=states.done | idle)
        states = jax.lax.fori_loop(0, burst, lambda _, s: jax.vmap(step)(running, s), states)
        results = jax.tree.map(record, queue.results, jax.vmap(finish)(states))

        # The finished lanes take the next jobs, in turn.
        next_job = queue.job.max() + jnp.cumsum(states.done, dtype=queue.job.dtype)
        job = jnp.where(states.done, next_job, queue.job)
        return _Queue(job, fresh=states.done, states=states, results=results)

    job_shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), jobs)
    state_shapes = jax.eval_shape(init, job_shapes)
    first: _Queue[State, Result] = _Queue(
        job=jnp.arange(lanes, dtype=count.dtype),
        fresh=jnp.ones(lanes, bool),
        states=stacked_zeros(lanes, state_shapes),
        results=stacked_zeros(_batch_length(jobs), jax.eval_shape(finish, state_shapes)),
    )
    return jax.lax.while_loop(lambda queue: queue.job.min() < count, advance, first).results


def each(function: Callable[[Job], Result], jobs: Job) -> Result:
    """Apply ``vmap``, except over a single job, where it would only turn branches into selects."""
    if _batch_length(jobs) > 1:
        return jax.vmap(function)(jobs)
    result = function(jax.tree.map(lambda a: a[0], jobs))
    return jax.tree.map(lambda a: a[None], result)


def batched(function: Callable[..., Result], *arguments: tuple[Array, int]) -> Result:
    """Apply ``function`` under ``vmap``, over the broadcast of its arguments' leading axes.

    Each argument is an array with its rank: the number of last axes that the function itself takes.
    """
    batch = jnp.broadcast_shapes(*(array.shape[: array.ndim - rank] for array, rank in arguments))
    arrays = [
        jnp.broadcast_to(array, batch + array.shape[array.ndim - rank :])
        for array, rank in arguments
    ]
    for _ in batch:
        function = jax.vmap(function)
    return function(*arrays)
