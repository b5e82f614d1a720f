"""ML1's Monte Carlo step: from normal noise to models that meet the condition."""

import functools
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes, least_deviations
from jaxdif.core.arrays import ArrayT
from jaxdif.core.irt import identification
from jaxdif.core.irt.identification import dif_effects
from jaxdif.irt.mml.newton_step import LinearTerms
from jaxdif.irt.model.coefficients import ItemFamily

_ByTerm = Float[Array, "sums terms draws"]
_BySum = Float[Array, "sums draws"]


class CovarianceRoot(NamedTuple, Generic[ArrayT]):
    """From independent standard normal u (by block) and v, an error is blocks u + shared w.

    Here w is ``coupling`` times u and v together, or without that just v.
    """

    blocks: Float[ArrayT, "blocks own own"]
    shared: Float[ArrayT, "parameters columns"]
    coupling: Float[ArrayT, "columns blocks*own+columns"] | None = None


class DrawInput(NamedTuple, Generic[ArrayT]):
    """Some draws around a fit whose trait means are all zero.

    Attributes
    ----------
    noise
        The u and then the v of the ``root``.
    item_terms, trait_terms
        How the coefficients follow from the root's rows.
    sound
        See `identification.identify`.
    group, coefficient
        The columns of DIF effects that are wanted.
    """

    noise: Float[ArrayT, "normals draws"]
    root: CovarianceRoot[ArrayT]
    items: Float[ArrayT, "groups items coefficients"]
    trait: Float[ArrayT, "groups trait"]
    item_terms: LinearTerms[ArrayT]
    trait_terms: LinearTerms[ArrayT]
    sound: Bool[ArrayT, "groups items coefficients"]
    group: Int[ArrayT, " columns"]
    coefficient: Int[ArrayT, " columns"]


class DrawnModels(NamedTuple, Generic[ArrayT]):
    """The reference group's items, the `identification.effects`, and the traits."""

    reference: Float[ArrayT, "items coefficients draws"]
    effects: Float[ArrayT, "items columns draws"]
    trait: Float[ArrayT, "groups trait draws"]


def draw_kernel(
    family: ItemFamily, own_slopes: bool, power: float, jobs: DrawInput[Array], count: Array
) -> DrawnModels[Array]:
    least = functools.partial(_least_deviation, power=power)

    def of_job(job: DrawInput[Array]) -> DrawnModels[Array]:
        errors = _errors(job.root, job.noise)

        def around(centre: Array, terms: LinearTerms[Array]) -> Array:
            moved = centre[..., None]
            for place, scale in zip(*terms):
                moved += scale[..., None] * errors[place]
            return moved

        items = around(job.items, job.item_terms)
        trait = around(job.trait, job.trait_terms)
        items, trait = identification.identify(family, items, trait, job.sound, own_slopes, least)
        return DrawnModels(items[0], dif_effects(items, job.group, job.coefficient), trait)

    return lanes.each(of_job, jobs)


def _errors(
    root: CovarianceRoot[Array], noise: Float[Array, "normals draws"]
) -> Float[Array, "parameters draws"]:
    blocks, own, _ = root.blocks.shape
    by_block, rest = jnp.split(noise, [blocks * own])
    errors = root.shared @ (rest if root.coupling is None else root.coupling @ noise)
    of_blocks = root.blocks @ by_block.reshape(blocks, own, noise.shape[1])
    return errors.at[: blocks * own].add(of_blocks.reshape(by_block.shape))


def _least_deviation(values: _ByTerm, slopes: _ByTerm, power: float) -> _BySum:
    """`ml1.least_deviation` of many draws at once, without the sort, which XLA does slowly."""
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
    """By bisection. Both ends move onto kinks, so it ends, and exactly, in about a dozen rounds."""
    weights = jnp.abs(slopes)
    total = weights.sum(axis=0)
    tie = least_deviations.tie(values.dtype)
    kinks = jnp.where(weights > 0, least_deviations.kinks(values, slopes), jnp.inf)

    def around(point: Array) -> tuple[Array, Array, Array]:
        """The weight up to a point, and the nearest kink on each side of it."""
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
