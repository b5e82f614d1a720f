"""The M step, or Newton's: from all groups' sums to the next trial of the parameters.

The parameters are arranged so that their curvature is an `Arrowhead`. Its blocks are the groups if
the curvature is exact, and otherwise the items.
"""

import dataclasses
import functools
from typing import Generic, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes, padding, solver
from jaxdif.core.arrays import ArrayT, Scalar, Vector
from jaxdif.core.arrowhead import Arrowhead, ArrowheadSizes
from jaxdif.irt.e_step import layout
from jaxdif.irt.e_step.likelihood import GradientAndHessian
from jaxdif.irt.mml.model import MMLModel, Penalty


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
        as_rows, as_columns = ("j.k.", ".j.k") if sums.item_hessian.ndim == 5 else ("jk.", "j.k")
        parts = [
            (terms(items, first, as_rows), terms(items, second, as_columns), sums.item_hessian),
            (terms(items, first, "jk."), terms(border, second, "..b"), sums.cross_hessian),
            (terms(border, first, "..b"), terms(items, second, "jk."), sums.cross_hessian),
            (terms(border, first, "b."), terms(border, second, ".b"), sums.trait_hessian),
        ]
        for row, column, values in parts:
            places = sizes.entry(row.place, column.place)
            entries = entries.at[places].add(row.scale * column.scale * values[group], mode="drop")
        return entries

    empty = jnp.zeros(sizes.entries, sums.cross_hessian.dtype)
    turns = len(sums.cross_hessian) * chain.used**2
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


# Put a model's parameters in an order in which their curvature is an arrowhead matrix.

MOST_DENSE = 600
"""Up to so many parameters, blocks save less time than their larger program takes to compile."""
_SHARED = -1
_GRAIN = 16
"""A matrix's size is a multiple of this, and a power of two has at most so many sizes below it."""


@dataclasses.dataclass(frozen=True)
class ArrowheadOrder:
    """An arranged vector is padded to the ``sizes``, and may have auxiliary parameters.

    Attributes
    ----------
    position
        Of each of the model's parameters in an arranged vector.
    auxiliary
        The positions of each group's auxiliary parameters.
    chain
        With these positions, and with the items padded as the passes have them.
    """

    sizes: ArrowheadSizes
    position: Int[np.ndarray, " parameters"]
    auxiliary: Int[np.ndarray, "groups auxiliary"]
    chain: ChainRule[np.ndarray]

    @classmethod
    def of(
        cls, model: MMLModel, blocks: Literal["groups", "items"], auxiliary: int = 0
    ) -> "ArrowheadOrder":
        item_place, _ = model.split(model.structure.place)
        _, groups, items, _ = item_place.shape
        padded = layout.padded_items(items)
        owner = _owners(model, blocks)
        is_shared = owner == _SHARED
        if blocks == "items":
            in_block = np.bincount(owner[~is_shared], minlength=1).max()
            in_corner = np.count_nonzero(is_shared) + groups * auxiliary
            sizes = ArrowheadSizes(padded, int(in_block), padding.fine_bucket(int(in_corner)))
        else:
            # With room for the parameters of the padded items, their number decides the program.
            room = np.where(_is_of_trait(model, len(owner)), 1, padded / items)
            in_block = np.bincount(owner[~is_shared], room[~is_shared], minlength=1).max()
            shared = _matrix_size(room[is_shared].sum() + groups * auxiliary)
            sizes = (
                ArrowheadSizes(groups, _matrix_size(in_block), shared)
                if in_block
                else ArrowheadSizes(0, 0, shared)
            )

        order = np.argsort(owner, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
        position = np.where(is_shared, sizes.in_blocks, owner * sizes.own) + rank
        extra = sizes.length - 1 - np.arange(groups * auxiliary).reshape(groups, auxiliary)
        return cls(sizes, position, extra, _chain(model, position, extra, padded))

    def arranged(self, values: np.ndarray, of_auxiliary: float = 0) -> np.ndarray:
        arranged = np.zeros(self.sizes.length, values.dtype)
        arranged[self.position] = values[: len(self.position)]
        arranged[self.auxiliary] = of_auxiliary
        return arranged

    def restored(self, arranged: np.ndarray, length: int) -> Float[np.ndarray, " parameters"]:
        """In the model's own order, and with its own padding up to the ``length``."""
        return padding.pad(arranged[self.position], 0, length)

    def penalty(self, penalty: Penalty[np.ndarray]) -> Penalty[np.ndarray]:
        return Penalty(
            lower=self.arranged(penalty.lower, -np.inf),
            upper=self.arranged(penalty.upper, np.inf),
            mean=self.arranged(penalty.mean),
            precision=self.arranged(penalty.precision),
            cost=self.arranged(penalty.cost),
        )


def _is_of_trait(model: MMLModel, count: int) -> Bool[np.ndarray, " parameters"]:
    _, place = model.split(model.structure.place)
    _, scale = model.split(model.structure.scale)
    return np.isin(np.arange(count), place[scale != 0])


def _matrix_size(room: float) -> int:
    """Finer than the items' own buckets, which the trait's few parameters would just overflow."""
    least = max(round(room), 1)
    grain = max(padding.bucket(least) // _GRAIN, _GRAIN)
    return padding.divide_up(least, grain) * grain


def _owners(model: MMLModel, blocks: Literal["groups", "items"]) -> Int[np.ndarray, " parameters"]:
    """The one block whose coefficients each parameter is in, or else `_SHARED`."""
    place = model.structure.place
    is_used = model.structure.scale != 0
    count = place[is_used].max(initial=0) + 1  # the model's own padding is left out
    if blocks == "groups" and count <= MOST_DENSE:
        return np.full(count, _SHARED)

    block = np.empty(place.shape[1], int)
    of_items, of_traits = model.split(block)
    groups, items, _ = of_items.shape
    if blocks == "groups":
        of_items[:] = np.arange(groups)[:, None, None]
        of_traits[:] = np.arange(groups)[:, None]
    else:
        of_items[:] = np.arange(items)[:, None]
        of_traits[:] = _SHARED

    parameter = place[is_used]
    user = np.broadcast_to(block, place.shape)[is_used]
    owner = np.full(count, _SHARED)
    owner[parameter] = user
    owner[parameter[owner[parameter] != user]] = _SHARED
    return owner


def _chain(
    model: MMLModel, position: np.ndarray, auxiliary: np.ndarray, padded_items: int
) -> ChainRule[np.ndarray]:
    item_place, trait_place = model.split(position[model.structure.place].astype(np.int32))
    item_scale, trait_scale = model.split(model.structure.scale)
    items = LinearTerms(
        padding.pad(item_place, 2, padded_items), padding.pad(item_scale, 2, padded_items)
    )

    # An auxiliary coefficient is its own parameter, in the first term.
    shape = len(trait_place), *auxiliary.shape
    auxiliary_scale = np.zeros(shape)
    auxiliary_scale[0] = 1
    border = LinearTerms(
        np.concatenate([trait_place, np.broadcast_to(auxiliary, shape)], axis=2, dtype=np.int32),
        np.concatenate([trait_scale, auxiliary_scale], axis=2),
    )
    used = 1 + np.count_nonzero(model.structure.scale[1:].any(axis=1))
    return ChainRule(items, border, np.array(used, np.int32))
