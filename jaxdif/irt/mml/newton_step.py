"""The M step or the Newton step: from all groups' sums to the next trial of the parameters.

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

MOST_DENSE = 600
"""The most parameters for which blocks save less time than their program takes to compile."""
_SHARED = -1
_GRAIN = 16
"""The step between matrix sizes, and the most sizes below any power of two."""


class LinearTerms(NamedTuple, Generic[ArrayT]):
    """Some coefficients, each a constant plus the sum of ``scale * parameters[place]``."""

    place: Int[ArrayT, "terms groups *coefficients"]
    scale: Float[ArrayT, "terms groups *coefficients"]


class ChainRule(NamedTuple, Generic[ArrayT]):
    """The map from parameters to the E step's coefficients. Only ``used`` terms are not zero."""

    items: LinearTerms[ArrayT]
    border: LinearTerms[ArrayT]
    used: Int[ArrayT, ""]


def _gradient(size: int, chain: ChainRule[Array], sums: GradientAndHessian[Array]) -> Vector:
    auxiliary = chain.border.place.shape[-1] - sums.trait_gradient.shape[-1]
    in_border = jnp.pad(sums.trait_gradient, ((0, 0), (0, auxiliary)))
    total = jnp.zeros(size, in_border.dtype)
    total = total.at[chain.items.place].add(chain.items.scale * sums.item_gradient[None])
    return total.at[chain.border.place].add(chain.border.scale * in_border[None])


def _assemble_hessian(
    sizes: ArrowheadSizes, chain: ChainRule[Array], sums: GradientAndHessian[Array]
) -> Arrowhead[Array]:
    """Add each entry of each group's curvature to that of the parameters in its terms."""

    def add(iteration: Array, entries: Array) -> Array:
        group, pair = jnp.divmod(iteration, chain.used**2)
        first, second = jnp.divmod(pair, chain.used)

        def terms(linear: LinearTerms[Array], term: Array, axes: str) -> LinearTerms[Array]:
            """Return one term of the group's coefficients, with a new axis for each dot."""
            index = tuple(None if axis == "." else slice(None) for axis in axes)
            return LinearTerms(linear.place[term, group][index], linear.scale[term, group][index])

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
    iterations = len(sums.cross_hessian) * chain.used**2
    return sizes.matrix(jax.lax.fori_loop(jnp.int32(0), iterations, add, empty))


def penalised_loss(
    sizes: ArrowheadSizes,
    chain: ChainRule[Array],
    penalty: Penalty[Array],
    loglik: Scalar,
    sums: GradientAndHessian[Array],
    point: Vector,
) -> tuple[Scalar, Vector, Arrowhead[Array]]:
    """Return the penalised loss and its derivatives, from the E step's results at this point."""
    return (
        penalty.value(point) - loglik,
        _gradient(len(point), chain, sums) + penalty.gradient(point),
        _assemble_hessian(sizes, chain, sums).plus_diagonal(penalty.precision),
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
    """Return the solver's next state for each job."""

    def step(job: NewtonStepInput[Array]) -> solver.State[Array]:
        penalty = job.penalty
        loss = functools.partial(penalised_loss, sizes, job.chain, penalty, job.loglik, job.sums)
        return solver.step(loss, penalty.lower, penalty.upper, job.max_steps, job.state, job.gain)

    return lanes.each(step, jobs)


def hessian_kernel(
    sizes: ArrowheadSizes, jobs: tuple[ChainRule[Array], GradientAndHessian[Array]], count: Array
) -> Arrowhead[Array]:
    return lanes.each(lambda job: _assemble_hessian(sizes, *job), jobs)


@dataclasses.dataclass(frozen=True)
class ArrowheadOrder:
    """An order of the parameters in which their curvature is an arrowhead matrix of ``sizes``.

    Attributes
    ----------
    position, auxiliary
        The indices of the model's parameters, and of each group's auxiliary ones, in that order.
    chain
        The chain rule to these indices, with the items padded as in the E step.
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
            count, size = (groups, _matrix_size(in_block)) if in_block else (0, 0)
            sizes = ArrowheadSizes(count, size, shared)

        order = np.argsort(owner, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
        position = np.where(is_shared, sizes.in_blocks, owner * sizes.own) + rank
        extra = sizes.length - 1 - np.arange(groups * auxiliary).reshape(groups, auxiliary)
        return cls(sizes, position, extra, _chain(model, position, extra, padded))

    def arranged(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        arranged = np.zeros(self.sizes.length, values.dtype)
        arranged[self.position] = values[: len(self.position)]
        arranged[self.auxiliary] = fill
        return arranged

    def restored(self, arranged: np.ndarray, length: int) -> Float[np.ndarray, " parameters"]:
        """Return a vector in the model's own order, padded to the ``length``."""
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
    """Round a size up more finely than the items' buckets, which a trait would just overflow."""
    least = max(round(room), 1)
    grain = max(padding.bucket(least) // _GRAIN, _GRAIN)
    return padding.divide_up(least, grain) * grain


def _owners(model: MMLModel, blocks: Literal["groups", "items"]) -> Int[np.ndarray, " parameters"]:
    """Return the one block whose coefficients each parameter is in, or else `_SHARED`."""
    place = model.structure.place
    is_used = model.structure.scale != 0
    count = place[is_used].max(initial=0) + 1  # the model's own padding is left out
    if blocks == "groups" and count <= MOST_DENSE:
        return np.full(count, _SHARED)

    block = np.empty(place.shape[1], int)
    item_blocks, trait_blocks = model.split(block)
    groups, items, _ = item_blocks.shape
    if blocks == "groups":
        item_blocks[:] = np.arange(groups)[:, None, None]
        trait_blocks[:] = np.arange(groups)[:, None]
    else:
        item_blocks[:] = np.arange(items)[:, None]
        trait_blocks[:] = _SHARED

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
    items = LinearTerms(*(padding.pad(part, 2, padded_items) for part in (item_place, item_scale)))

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
