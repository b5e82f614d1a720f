"""The wild bootstrap of the kernel test, on cell counts.

People in one cell differ only in their answers, so a cell's sum of bootstrap responses follows from
one or two binomial draws, whether it has one person or millions.
"""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdif.core import random_draws
from jaxdif.core.arrays import ArrayT
from jaxdif.core.kernel import KernelDesign, kernel_statistic

Scheme = Literal["bernoulli", "mammen"]

# Mammen's (1993) two-point distribution, whose mean is 0 and whose next two moments are 1.
_LOW = (1 - 5**0.5) / 2
_HIGH = (1 + 5**0.5) / 2
_CHANCE_OF_HIGH = (5**0.5 - 1) / (2 * 5**0.5)


def cell_sums(
    successes: Callable[[ArrayT, ArrayT], ArrayT],
    counts: Float[ArrayT, "*cells 2"],
    curve: Float[ArrayT, "*#cells"],
    scheme: Scheme,
) -> Float[ArrayT, "*cells replicates"]:
    """Draw each cell's sum of bootstrap responses around the ``curve``, in NumPy or JAX.

    ``successes(trials, chance)`` gives binomial draws, with the replicates on a new last axis.
    """
    xp = counts.__array_namespace__()
    answers = xp.round(counts)
    people = answers.sum(axis=-1)
    m = xp.broadcast_to(xp.clip(curve, 0, 1), people.shape)
    if scheme == "bernoulli":
        return successes(people, m)
    if scheme != "mammen":
        raise ValueError(f'scheme must be "bernoulli" or "mammen", not {scheme!r}.')

    # Each person has a multiplier v, and the response m + v (y - m). Within a cell, all that
    # matters is how many wrong and right answers get the high one.
    high = successes(answers, xp.full_like(answers, _CHANCE_OF_HIGH))
    summed_v = _LOW * answers[..., None] + (_HIGH - _LOW) * high
    m = m[..., None]
    return people[..., None] * m - m * summed_v[..., 0, :] + (1 - m) * summed_v[..., 1, :]


def kernel_bootstrap(
    key: PRNGKeyArray,
    design: KernelDesign[Array],
    counts: Float[Array, "2 cells 2"],
    curve: Float[Array, " cells"],
    replicates: Int[Array, " replicates"],
    *,
    most_people: int,
    scheme: Scheme = "bernoulli",
) -> Float[Array, " replicates"]:
    """Draw one item's `kernel_statistic` by the wild bootstrap.

    Works under ``jit``, ``vmap`` and ``shard_map``, with ``most_people`` and ``scheme`` static.

    Parameters
    ----------
    key
        The item's own key, from ``jax.random.key`` or ``jax.random.split``.
    design
        The result of `kernel_design`.
    counts
        The wrong and right answers of the reference and the focal group, by cell.
    curve
        The chance of a right answer in each cell, if there is no DIF.
    replicates
        The numbers of the replicates, such as ``jnp.arange(999)``. A replicate's draws depend only
        on the key and its number, so the numbers can be dealt to calls or devices in any way.
    most_people
        A bound on one group's people in one cell. Tables grow with its square root. If a cell has
        more, the result is NaN.
    scheme
        ``"bernoulli"`` draws new answers from the curve. ``"mammen"`` multiplies each person's
        residual by a draw from Mammen's two-point distribution.

    Returns
    -------
    array
        The statistic in each of the ``replicates``.
    """
    counts = jnp.asarray(counts)
    key_words = jax.random.key_data(key)
    numbers = jnp.asarray(replicates).astype(jnp.uint32)

    def successes(trials: Array, chance: Array) -> Array:
        # A counter is a place within a group, and a replicate. Each group takes one of its words.
        places = jnp.arange(trials[0].size, dtype=jnp.uint32)
        words = random_draws.threefry_words(key_words, places[:, None], numbers[None, :])
        by_cell = words.reshape(trials.size, len(numbers))
        drawn = random_draws.invert(by_cell, trials.ravel(), chance.ravel(), most_people)
        return drawn.reshape(*trials.shape, len(numbers))

    right = cell_sums(successes, counts, jnp.asarray(curve), scheme)
    fits_tables = counts.sum(axis=-1).max() <= most_people
    return jnp.where(fits_tables, kernel_statistic(design, right), np.nan)
