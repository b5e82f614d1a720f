"""The M step, or Newton's: from all groups' sums to the next trial of the parameters.

The parameters are arranged so that their curvature is an `Arrowhead`. Its blocks are the groups if
the curvature is exact, and otherwise the items.
"""

import functools
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxdif.core import lanes, solver
from jaxdif.core.arrays import ArrayT, Scalar, Vector
from jaxdif.core.arrowhead import Arrowhead, Sizes
from jaxdif.core.irt.marginal import Sums
from jaxdif.core.irt.structure import Penalty


class Terms(NamedTuple, Generic[ArrayT]):
    """Some coefficients, each a constant plus the sum of ``scale * parameters[place]``."""

    place: Int[ArrayT, "terms groups *coefficients"]
    scale: Float[ArrayT, "terms groups *coefficients"]


class Chain(NamedTuple, Generic[ArrayT]):
    """The terms of the coefficients in the `Sums`. Those after the first ``used`` are all zero."""

    items: Terms[ArrayT]
    border: Terms[ArrayT]
    used: Int[ArrayT, ""]


def _gradient(size: int, chain: Chain[Array], sums: Sums[Array]) -> Vector:
    auxiliary = chain.border.place.shape[-1] - sums.trait_gradient.shape[-1]
    in_border = jnp.pad(sums.trait_gradient, ((0, 0), (0, auxiliary)))
    total = jnp.zeros(size, in_border.dtype)
    total = total.at[chain.items.place].add(chain.items.scale * sums.item_gradient[None])
    return total.at[chain.border.place].add(chain.border.scale * in_border[None])


def curvature(sizes: Sizes, chain: Chain[Array], sums: Sums[Array]) -> Arrowhead[Array]:
    """Each entry of each group's curvature, added to that of the parameters in its terms."""

    def add(turn: Array, entries: Array) -> Array:
        group, pair = jnp.divmod(turn, chain.used**2)
        first, second = jnp.divmod(pair, chain.used)

        def terms(of: Terms[Array], term: Array, axes: str) -> Terms[Array]:
            """With a new axis for each dot."""
            index = tuple(None if axis == "." else slice(None) for axis in axes)
            return Terms(of.place[term, group][index], of.scale[term, group][index])

        items, border = chain.items, chain.border
        as_rows, as_columns = ("j.k.", ".j.k") if sums.among_items.ndim == 5 else ("jk.", "j.k")
        parts = [
            (terms(items, first, as_rows), terms(items, second, as_columns), sums.among_items),
            (terms(items, first, "jk."), terms(border, second, "..b"), sums.cross),
            (terms(border, first, "..b"), terms(items, second, "jk."), sums.cross),
            (terms(border, first, "b."), terms(border, second, ".b"), sums.among_borders),
        ]
        for row, column, values in parts:
            places = sizes.entry(row.place, column.place)
            entries = entries.at[places].add(row.scale * column.scale * values[group], mode="drop")
        return entries

    empty = jnp.zeros(sizes.entries, sums.cross.dtype)
    turns = len(sums.cross) * chain.used**2
    return sizes.matrix(jax.lax.fori_loop(jnp.int32(0), turns, add, empty))


def objective(
    sizes: Sizes,
    chain: Chain[Array],
    penalty: Penalty[Array],
    loglik: Scalar,
    sums: Sums[Array],
    point: Vector,
) -> tuple[Scalar, Vector, Arrowhead[Array]]:
    """The penalised loss and its derivatives, from the ``loglik`` and ``sums`` at this point."""
    return (
        penalty.value(point) - loglik,
        _gradient(len(point), chain, sums) + penalty.gradient(point),
        curvature(sizes, chain, sums).plus_diagonal(penalty.precision),
    )


class Step(NamedTuple, Generic[ArrayT]):
    """A solver's state, with the log-likelihood and the sums at its trial point."""

    state: solver.State[ArrayT]
    loglik: Float[ArrayT, ""]
    sums: Sums[ArrayT]
    chain: Chain[ArrayT]
    penalty: Penalty[ArrayT]
    max_steps: Int[ArrayT, ""]
    gain: Float[ArrayT, ""]


def steps(sizes: Sizes, jobs: Step[Array], count: Array) -> solver.State[Array]:
    """The following state of each job."""

    def step(job: Step[Array]) -> solver.State[Array]:
        penalty = job.penalty
        loss = functools.partial(objective, sizes, job.chain, penalty, job.loglik, job.sums)
        return solver.step(loss, penalty.lower, penalty.upper, job.max_steps, job.state, job.gain)

    return lanes.each(step, jobs)


def curvatures(
    sizes: Sizes, jobs: tuple[Chain[Array], Sums[Array]], count: Array
) -> Arrowhead[Array]:
    return lanes.each(lambda job: curvature(sizes, *job), jobs)
