"""Many iterative jobs on a few ``vmap`` lanes. A finished job leaves its lane to the next in the queue."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree


def _where(mask: Array, yes: PyTree, no: PyTree) -> PyTree:
    return jax.tree.map(
        lambda a, b: jnp.where(mask.reshape(-1, *[1] * (a.ndim - 1)), a, b), yes, no
    )


def drain(
    init: Callable[[Any], Any],
    step: Callable[[Any, Any], Any],
    finish: Callable[[Any], PyTree],
    jobs: PyTree,
    count: Int[Array, ""],
    *,
    lanes: int,
    burst: int,
) -> PyTree:
    """Run the first ``count`` of ``jobs`` to their ends, ``lanes`` at a time.

    A plain ``vmap`` of a loop runs every job for as long as the slowest. Here lanes are refilled after
    each ``burst`` of steps, so a straggler holds up one lane only. ``count`` is data: any number of jobs
    up to the length of the leading axis shares one compiled program.

    ``init(job)`` gives a state with a ``done`` field, ``step(job, state)`` advances it and must leave a
    done state unchanged, and ``finish(state)`` gives the job's result.
    """
    capacity = jax.tree.leaves(jobs)[0].shape[0]

    def advance(carry: Any) -> Any:
        slot, fresh, state, results = carry
        job = jax.tree.map(lambda a: a.at[slot].get(mode="clip"), jobs)
        state = _where(fresh, jax.vmap(init)(job), state)
        state = state._replace(done=state.done | (slot >= count))
        state = jax.lax.fori_loop(0, burst, lambda _, state: jax.vmap(step)(job, state), state)
        results = jax.tree.map(
            lambda all, new: all.at[slot].set(new, mode="drop", unique_indices=True),
            results,
            jax.vmap(finish)(state),
        )
        following = slot.max() + jnp.cumsum(state.done, dtype=slot.dtype)
        return jnp.where(state.done, following, slot), state.done, state, results

    def zeros(length: int, shapes: PyTree) -> PyTree:
        return jax.tree.map(lambda a: jnp.zeros((length, *a.shape), a.dtype), shapes)

    state = jax.eval_shape(
        init, jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), jobs)
    )
    first = (
        jnp.arange(lanes, dtype=count.dtype),
        jnp.ones(lanes, bool),
        zeros(lanes, state),
        zeros(capacity, jax.eval_shape(finish, state)),
    )
    return jax.lax.while_loop(lambda carry: carry[0].min() < count, advance, first)[3]


def each(function: Callable[[PyTree], PyTree], jobs: PyTree) -> PyTree:
    """``vmap``, except over a single job, where it would only turn loops and branches into selections."""
    if jax.tree.leaves(jobs)[0].shape[0] > 1:
        return jax.vmap(function)(jobs)
    return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], jobs)))
