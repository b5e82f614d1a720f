"""Several links as one estimation problem: the scales, and which is linked to which."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdif.core import link_methods
from jaxdif.core.arrays import ArrayT, Vector
from jaxdif.core.link_methods import LOG_A, B, LinkMethod, Tuning
from jaxdif.core.m_estimation import MEstimator, Weights

Pairs = tuple[Float[Array, "links items 4"], Float[Array, "links items 4"]]
"""The items on the first and on the second side of every link."""

_FIRST_NATIONAL = 1
_SECOND_NATIONAL = 3
"""The places of the national scales among the scales of a trend."""


class Scales(NamedTuple, Generic[ArrayT]):
    """Separately calibrated items.

    Attributes
    ----------
    items, present
        Each item's (log a, b, c, u) on each scale, and whether the scale has it.
    unit
        The independent unit that each item belongs to.
    tuning
        The numbers that some methods need.
    sampling
        Each scale's covariance of all its items' (log a, b), or None if they are known exactly.
    """

    items: Float[ArrayT, "scales items 4"]
    present: Bool[ArrayT, "scales items"]
    unit: Int[ArrayT, " items"]
    tuning: Tuning[ArrayT]
    sampling: Float[ArrayT, "scales 2*items 2*items"] | None = None


def link_scales(
    items: Iterable[Float[ArrayLike, "items 2"]],
    present: Bool[ArrayLike, "scales items"] | None = None,
    unit: Int[ArrayLike, " items"] | None = None,
) -> Scales[Array]:
    """Collect each scale's (log a, b) by item. By default, all are present and each is a unit.

    Returns
    -------
    Scales
        The input of `link_parameters`, with ``items``, ``present`` and ``unit``. Use ``_replace``
        to give it another ``tuning``, or the items' ``sampling`` covariance.
    """
    given = jnp.stack([jnp.asarray(scale) for scale in items])
    scales, count = given.shape[:2]
    no_asymptotes = jnp.broadcast_to(jnp.array([0, 1], given.dtype), given.shape)
    return Scales(
        items=jnp.concatenate([given, no_asymptotes], axis=-1),
        present=jnp.ones((scales, count), bool) if present is None else jnp.asarray(present),
        unit=jnp.arange(count) if unit is None else jnp.asarray(unit),
        tuning=jax.tree.map(lambda a: jnp.asarray(a, given.dtype), link_methods.default_tuning()),
    )


@dataclasses.dataclass(frozen=True)
class Linking:
    """The scales to link, and the method. Under ``jit`` it is a static argument.

    Scale t + 1 is linked to scale ``parents[t]``: (0,) is two groups, (0, 0) three, (0, 1, 2) a
    chain. A ``trend`` has the scales (international 1, national 1, international 2, national 2) and
    parents (0, 0, 2). ``joint`` links all scales at once, through each item's mean over those that
    have it. The parameters are the (s, m) of every link in turn.
    """

    method: LinkMethod = dataclasses.field(default_factory=LinkMethod)
    error: str = "bosw"
    parents: tuple[int, ...] = (0,)
    trend: bool = False
    joint: bool = False

    def derived(self, parameters: Vector) -> Vector:
        """Return each later group's (mean, SD) on the first scale, then a trend's change.

        Links compose: a group's mean is its parent's mean plus its parent's SD times m.
        """
        placed = [jnp.array([0, 1], parameters.dtype)]
        for parent, (s, m) in zip(self.parents, parameters.reshape(-1, 2)):
            mean, sd = placed[parent]
            placed.append(jnp.stack([mean + sd * m, sd * jnp.exp(s)]))
        targets = placed[1:]
        if self.trend:
            targets.append(placed[_SECOND_NATIONAL] - placed[_FIRST_NATIONAL])
        return jnp.concatenate(targets)

    def pairs(self, array: Array) -> tuple[Array, Array]:
        """Return an array by scale as the two sides of every link."""
        return jnp.stack([array[parent] for parent in self.parents]), array[1:]

    def used(self, scales: Scales[Array]) -> Float[Array, "links items"]:
        """Return 1 for the items that each link rests on, and 0 for the others."""
        in_first, in_second = self.pairs(scales.present)
        if self.joint:
            in_several = scales.present.sum(axis=0) > 1
            return (in_second & in_several[None]).astype(scales.items.dtype)
        return (in_first & in_second).astype(scales.items.dtype)

    def estimator(self, scales: Scales[Array]) -> MEstimator[Pairs]:
        """Return the M-estimator of the links, whose data are the `pairs` of the items."""
        used = self.used(scales)
        if self.joint:
            return _joint_estimator(scales, links=len(used))
        return _pairwise_estimator(self.method, scales, used)


def _pairwise_estimator(
    method: LinkMethod, scales: Scales[Array], used: Float[Array, "links items"]
) -> MEstimator[Pairs]:
    """Estimate every link by its own equations, side by side."""

    def by_item(weights: Weights) -> Float[Array, "links items"]:
        return used * weights[scales.unit][None]

    def equations(parameters: Vector, pairs: Pairs, weights: Weights) -> Vector:
        one_link = functools.partial(method.equations, tuning=scales.tuning)
        return jax.vmap(one_link)(parameters.reshape(-1, 2), *pairs, by_item(weights)).ravel()

    def start(pairs: Pairs, weights: Weights) -> Vector:
        one_link = functools.partial(method.start, tuning=scales.tuning)
        return jax.vmap(one_link)(*pairs, by_item(weights)).ravel()

    # The equations are differentiated in several places. Under jit they are traced only once.
    return MEstimator(jax.jit(equations), start)


def _joint_estimator(scales: Scales[Array], links: int) -> MEstimator[Pairs]:
    """Estimate all links at once, so that on average no scale deviates from the items' means."""
    dtype = scales.items.dtype

    def equations(parameters: Vector, pairs: Pairs, weights: Weights) -> Vector:
        first, second = pairs
        items = jnp.concatenate([first[:1], second])
        present = scales.present.astype(dtype)
        scales_per_item = jnp.maximum(present.sum(axis=0), 1)

        # The first scale's own link is (0, 0). The axes below are (log a or b, scale, item).
        s, m = jnp.pad(parameters.reshape(-1, 2), ((1, 0), (0, 0))).T[:, :, None]
        linked = jnp.stack([items[..., LOG_A] - s, jnp.exp(s) * items[..., B] + m]) * present[None]
        mean = linked.sum(axis=1, keepdims=True) / scales_per_item[None, None]
        deviation = (linked - mean) * present[None]

        # Every item counts alike, however many scales have it.
        by_scale = deviation @ (weights[scales.unit] / scales_per_item)
        return by_scale[:, 1:].T.ravel()

    return MEstimator(equations, lambda pairs, weights: jnp.zeros(2 * links, dtype))
