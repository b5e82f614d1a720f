"""ML1's Monte Carlo step, from NumPy's normal noise to models that meet the L1 condition."""

import copy
import functools
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes, least_deviations, padding
from jaxdif.core.arrays import ArrayT
from jaxdif.irt.e_step import layout
from jaxdif.irt.mml.covariance import Covariance, CovarianceRoot, symmetric_root
from jaxdif.irt.mml.fit import MMLFit
from jaxdif.irt.mml.newton_step import LinearTerms
from jaxdif.irt.model.coefficients import ItemFamily
from jaxdif.methods.latent.ml1 import l1_condition
from jaxdif.methods.latent.ml1.l1_condition import dif_effects
from jaxdif.runtime import programs
from jaxdif.runtime.batching import Request, answer_request
from jaxdif.runtime.settings import in_parallel

_ByTerm = Float[Array, "sums terms draws"]
_BySum = Float[Array, "sums draws"]
_ENTRIES_IN_A_CHUNK = 1 << 21
_MOST_IN_A_CHUNK = 2048
_LEAST_IN_A_CHUNK = 16
_CHUNKS_AT_ONCE = 8


class DrawInput(NamedTuple, Generic[ArrayT]):
    """The input of a chunk of draws around a fit whose trait means are all zero.

    Attributes
    ----------
    noise
        The u and then the v of the ``root``.
    item_terms, trait_terms
        The linear maps from the root's rows to the coefficients.
    usable, group, coefficient
        The fields of the `L1Condition`.
    """

    noise: Float[ArrayT, "normals draws"]
    root: CovarianceRoot[ArrayT]
    items: Float[ArrayT, "groups items coefficients"]
    trait: Float[ArrayT, "groups trait"]
    item_terms: LinearTerms[ArrayT]
    trait_terms: LinearTerms[ArrayT]
    usable: Bool[ArrayT, "groups items coefficients"]
    group: Int[ArrayT, " columns"]
    coefficient: Int[ArrayT, " columns"]


class DrawnModels(NamedTuple, Generic[ArrayT]):
    """The draws of the reference group's items, of the `dif_effects`, and of the traits."""

    reference: Float[ArrayT, "items coefficients draws"]
    effects: Float[ArrayT, "items columns draws"]
    trait: Float[ArrayT, "groups trait draws"]


def draw_kernel(
    family: ItemFamily, slopes_differ: bool, power: float, jobs: DrawInput[Array], count: Array
) -> DrawnModels[Array]:
    least = functools.partial(_least_deviation, power=power)

    def draw_job(job: DrawInput[Array]) -> DrawnModels[Array]:
        errors = _errors(job.root, job.noise)

        def around(centre: Array, terms: LinearTerms[Array]) -> Array:
            moved = centre[..., None]
            for place, scale in zip(*terms):
                moved += scale[..., None] * errors[place]
            return moved

        items = around(job.items, job.item_terms)
        trait = around(job.trait, job.trait_terms)
        items, trait = l1_condition.identify(family, items, trait, job.usable, slopes_differ, least)
        return DrawnModels(items[0], dif_effects(items, job.group, job.coefficient), trait)

    return lanes.each(draw_job, jobs)


def _errors(
    root: CovarianceRoot[Array], noise: Float[Array, "normals draws"]
) -> Float[Array, "parameters draws"]:
    blocks, block_size, _ = root.blocks.shape
    by_block, rest = jnp.split(noise, [blocks * block_size])
    errors = root.shared @ (rest if root.coupling is None else root.coupling @ noise)
    block_errors = root.blocks @ by_block.reshape(blocks, block_size, noise.shape[1])
    return errors.at[: blocks * block_size].add(block_errors.reshape(by_block.shape))


def _least_deviation(values: _ByTerm, slopes: _ByTerm, power: float) -> _BySum:
    """Return the `least_deviation` of many draws at once, without a sort, which XLA does slowly."""
    if values.size == 0:
        return values.sum(axis=1)
    if power == 1:  # one sum at a time stays in the cache
        return jax.lax.map(lambda pair: _weighted_median(*pair), (values, slopes))
    kinks = least_deviations.kinks(values, slopes)
    by_draw = values.swapaxes(1, 2), slopes.swapaxes(1, 2)
    heights = jax.lax.map(
        lambda c: least_deviations.profile(*by_draw, c, power), kinks.swapaxes(0, 1)
    )
    return jnp.take_along_axis(kinks, heights.argmin(axis=0)[:, None], axis=1)[:, 0]


def _weighted_median(
    values: Float[Array, "terms draws"], slopes: Float[Array, "terms draws"]
) -> Float[Array, " draws"]:
    """Find the median by bisection. Both ends move onto kinks, so about 12 rounds make it exact."""
    weights = jnp.abs(slopes)
    total = weights.sum(axis=0)
    tie = least_deviations.tie(values.dtype)
    kinks = jnp.where(weights > 0, least_deviations.kinks(values, slopes), jnp.inf)

    def around(point: Array) -> tuple[Array, Array, Array]:
        """Return the weight up to a point, and the nearest kink on each side of it."""
        is_below = kinks <= point[None]
        below = jnp.where(is_below, kinks, -jnp.inf).max(axis=0)
        above = jnp.where(is_below, jnp.inf, kinks).min(axis=0)
        return jnp.where(is_below, weights, 0).sum(axis=0), below, above

    def narrowed(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low + high) / 2
        weight, below, above = around(jnp.where(middle < high, middle, low))
        is_enough = weight >= (0.5 - tie) * total
        return jnp.where(is_enough, low, above), jnp.where(is_enough, below, high)

    def is_open(ends: tuple[Array, Array]) -> Array:
        return jnp.any(ends[0] < ends[1])

    highest = jnp.where(weights > 0, kinks, -jnp.inf).max(axis=0)
    median, _ = jax.lax.while_loop(is_open, narrowed, (kinks.min(axis=0), highest))

    # Where exactly half of the weight lies on each side, the minimum is flat up to the next kink.
    weight, _, following = around(median)
    median = jnp.where(weight < (0.5 + tie) * total, (median + following) / 2, median)
    return jnp.where(total > 0, median, 0)


class L1Condition(NamedTuple):
    """The arguments of `l1_condition.identify`, and the columns of `dif_effects`."""

    usable: Bool[np.ndarray, "groups items coefficients"]
    slopes_differ: bool
    power: float
    group: Int[np.ndarray, " columns"]
    coefficient: Int[np.ndarray, " columns"]


class ErrorSampler:
    """A sampler of a fit's normal errors, in single precision, which is far finer than they are.

    The noise is NumPy's, so a seed gives the same draws on every device.
    """

    def __init__(self, fit: MMLFit, covariance: Covariance, seed: int) -> None:
        self._fit = fit
        self._seed = seed
        self._is_plain = covariance.is_plain
        if covariance.is_plain:
            root, self._normals = _order_free_root(fit, covariance)
        else:
            root = covariance.root()
            self._normals = root.blocks.shape[0] * root.blocks.shape[1] + root.shared.shape[1]
        self._root = jax.tree.map(np.float32, root)

        model = fit.model
        self._padded = layout.padded_items(len(model.structure.valid))
        places = model.split(covariance.position[model.structure.place[:2]].astype(np.int32))
        scales = model.split(model.structure.scale[:2].astype(np.float32))
        self._item_terms = LinearTerms(
            *(padding.pad(a[0], 2, self._padded) for a in (places, scales))
        )
        self._trait_terms = LinearTerms(places[1][:1], scales[1][:1])
        entries = self._item_terms.place[0].size
        fitting = 1 << max(_ENTRIES_IN_A_CHUNK // entries, 1).bit_length() - 1
        self._chunk = int(np.clip(fitting, _LEAST_IN_A_CHUNK, _MOST_IN_A_CHUNK))

    def draw(
        self,
        items: Float[np.ndarray, "groups items coefficients"],
        trait: Float[np.ndarray, "groups trait"],
        condition: L1Condition,
        count: int,
    ) -> DrawnModels[np.ndarray]:
        """Return ``count`` draws around these coefficients, after a first one without error."""
        job = functools.partial(
            DrawInput,
            root=self._root,
            items=padding.pad(items, 1, self._padded),
            trait=trait,
            item_terms=self._item_terms,
            trait_terms=self._trait_terms,
            usable=padding.pad(condition.usable, 1, self._padded),
            group=condition.group.astype(np.int32),
            coefficient=condition.coefficient.astype(np.int32),
        )
        static = self._fit.model.family, condition.slopes_differ, float(condition.power)
        build = programs.Build(single=True, tuned=True)
        shapes = items.shape[1:], (items.shape[1], len(condition.group)), trait.shape
        drawn = DrawnModels(*(np.empty((*shape, 1 + count), np.float32) for shape in shapes))

        def store(numbered: tuple[int, DrawnModels[np.ndarray]]) -> None:
            chunk, result = numbered
            for whole, part in zip(drawn, result):
                room = whole[..., chunk * self._chunk :][..., : self._chunk]
                room[...] = part[: len(room), :, : room.shape[-1]]

        chunks = range(padding.divide_up(1 + count, self._chunk))
        for first in chunks[::_CHUNKS_AT_ONCE]:
            batch = chunks[first : first + _CHUNKS_AT_ONCE]
            jobs = [job(noise) for noise in self._noises(batch)]
            results = answer_request(Request(draw_kernel, static, jobs, build))
            in_parallel(store, list(zip(batch, results)))
        return drawn

    def _noises(self, chunks: range) -> list[Float[np.ndarray, "normals draws"]]:
        """Return each chunk's noise: from one stream for a small model, else from a stream each."""
        blocks, block_size, _ = self._root.blocks.shape
        shape = blocks * block_size + self._root.shared.shape[1], self._chunk
        if self._is_plain:
            return [_from_stream(self._seed, self._normals, shape, chunk)[0] for chunk in chunks]

        def noise(chunk: int) -> np.ndarray:
            normals = _normals(np.random.default_rng([self._seed, chunk]), shape)
            normals[:, 0] *= chunk > 0
            return normals

        return in_parallel(noise, chunks)


def _normals(
    rng: np.random.Generator, shape: tuple[int, int]
) -> Float[np.ndarray, "normals draws"]:
    """Draw normals by the Box-Muller transform, which vectorises, in half of NumPy's time."""
    rows, columns = shape
    share, turn = rng.random((2, rows, columns // 2), np.float32)
    radius = np.sqrt(-2 * np.log(1 - share))
    angle = 2 * np.pi * turn
    return np.hstack([radius * np.cos(angle), radius * np.sin(angle)])


@functools.lru_cache(_CHUNKS_AT_ONCE)
def _from_stream(
    seed: int, normals: int, shape: tuple[int, int], chunk: int
) -> tuple[Float[np.ndarray, "normals draws"], np.random.Generator]:
    """Return a chunk of a seed's noise, padded to the ``shape``, and the generator after it.

    The last few are kept, since all the analyses of a study ask for the same.
    """
    if chunk == 0:
        generator = np.random.default_rng(seed)
    else:
        generator = copy.deepcopy(_from_stream(seed, normals, shape, chunk - 1)[1])
    noise = np.zeros(shape, np.float32)
    noise[:normals] = generator.standard_normal((shape[1], normals), np.float32).T
    noise[:, 0] *= chunk > 0
    return noise, generator


def _order_free_root(fit: MMLFit, covariance: Covariance) -> tuple[CovarianceRoot[np.ndarray], int]:
    """Return a root of the covariance, and how many of its columns are not padding.

    With the symmetric root and the parameters sorted by value, each gets the same random numbers
    whatever the order of the items.
    """
    free = np.flatnonzero(fit.model.free)
    free = free[np.argsort(fit.parameters[free])]
    shared = np.zeros_like(covariance.core)
    shared[covariance.position[free], : len(free)] = symmetric_root(covariance.among(free))
    return CovarianceRoot(np.zeros((0, 0, 0)), shared), len(free)
