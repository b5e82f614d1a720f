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
from jaxdif.core.arrowhead import Arrowhead, ArrowheadSizes
from jaxdif.core.irt.marginal import GradientAndHessian
from jaxdif.core.irt.structure import Penalty


class LinearTerms(NamedTuple, Generic[ArrayT]):
    """Some coefficients, each a constant plus the sum of ``scale * parameters[place]``."""

    place: Int[ArrayT, "terms groups *coefficients"]
    scale: Float[ArrayT, "terms groups *coefficients"]


class ChainRule(NamedTuple, Generic[ArrayT]):
    """The terms of the coefficients in the `GradientAndHessian`. Those after the first ``used`` are all zero."""

    items: LinearTerms[ArrayT]
    border: LinearTerms[ArrayT]
    used: Int[ArrayT, ""]


def _gradient(size: int, chain: ChainRule[Array], sums: GradientAndHessian[Array]) -> Vector:
    auxiliary = chain.border.place.shape[-1] - sums.trait_gradient.shape[-1]
    in_border = jnp.pad(sums.trait_gradient, ((0, 0), (0, auxiliary)))
    total = jnp.zeros(size, in_border.dtype)
    total = total.at[chain.items.place].add(chain.items.scale * sums.item_gradient[None])
    return total.at[chain.border.place].add(chain.border.scale * in_border[None])


def assemble_hessian(
    sizes: ArrowheadSizes, chain: ChainRule[Array], sums: GradientAndHessian[Array]
) -> Arrowhead[Array]:
    """Each entry of each group's curvature, added to that of the parameters in its terms."""

    def add(turn: Array, entries: Array) -> Array:
        group, pair = jnp.divmod(turn, chain.used**2)
        first, second = jnp.divmod(pair, chain.used)

        def terms(of: LinearTerms[Array], term: Array, axes: str) -> LinearTerms[Array]:
            """With a new axis for each dot."""
            index = tuple(None if axis == "." else slice(None) for axis in axes)
            return LinearTerms(of.place[term, group][index], of.scale[term, group][index])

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


def penalised_loss(
    sizes: ArrowheadSizes,
    chain: ChainRule[Array],
    penalty: Penalty[Array],
    loglik: Scalar,
    sums: GradientAndHessian[Array],
    point: Vector,
) -> tuple[Scalar, Vector, Arrowhead[Array]]:
    """The penalised loss and its derivatives, from the ``loglik`` and ``sums`` at this point."""
    return (
        penalty.value(point) - loglik,
        _gradient(len(point), chain, sums) + penalty.gradient(point),
        assemble_hessian(sizes, chain, sums).plus_diagonal(penalty.precision),
    )


class NewtonStepInput(NamedTuple, Generic[ArrayT]):
    """A solver's state, with the log-likelihood and the sums at its trial point."""

    state: solver.State[ArrayT]
    loglik: Float[ArrayT, ""]
    sums: GradientAndHessian[ArrayT]
    chain: ChainRule[ArrayT]
    penalty: Penalty[ArrayT]
    max_steps: Int[ArrayT, ""]
    gain: Float[ArrayT, ""]


def newton_step_kernel(
    sizes: ArrowheadSizes, jobs: NewtonStepInput[Array], count: Array
) -> solver.State[Array]:
    """The following state of each job."""

    def step(job: NewtonStepInput[Array]) -> solver.State[Array]:
        penalty = job.penalty
        loss = functools.partial(penalised_loss, sizes, job.chain, penalty, job.loglik, job.sums)
        return solver.step(loss, penalty.lower, penalty.upper, job.max_steps, job.state, job.gain)

    return lanes.each(step, jobs)


def hessian_kernel(
    sizes: ArrowheadSizes, jobs: tuple[ChainRule[Array], GradientAndHessian[Array]], count: Array
) -> Arrowhead[Array]:
    return lanes.each(lambda job: assemble_hessian(sizes, *job), jobs)
