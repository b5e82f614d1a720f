"""Several links as one estimation problem, with their linking and sampling errors."""

import dataclasses
import functools
from typing import Any, Generic, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import link_methods
from jaxdif.core.arrays import ArrayT, Matrix, Vector
from jaxdif.core.link_methods import Method, Tuning
from jaxdif.core.m_estimation import MEstimator

ERRORS = ("bosw", "osw", "esw", "jackknife")


class Scales(NamedTuple, Generic[ArrayT]):
    """Separately calibrated items, (log a, b, c, u), and the independent unit that each belongs to.

    ``sampling`` is each scale's covariance of all its items' (log a, b), or None if they are known exactly.
    """

    items: Float[ArrayT, "scales items 4"]
    present: Bool[ArrayT, "scales items"]
    unit: Int[ArrayT, " items"]
    tuning: Tuning[ArrayT]
    sampling: Float[ArrayT, "scales 2*items 2*items"] | None = None


def link_scales(items: Any, present: Any = None, unit: Any = None) -> Scales:
    """`Scales` from each scale's (log a, b) by item. By default all items are present, and each is its own unit."""
    items = jnp.stack([jnp.asarray(scale) for scale in items])
    limits = jnp.broadcast_to(jnp.array([0, 1], items.dtype), items.shape)
    present = jnp.ones(items.shape[:2], bool) if present is None else present
    tuning = jax.tree.map(lambda a: jnp.asarray(a, items.dtype), link_methods.default_tuning())
    return Scales(
        jnp.concatenate([items, limits], axis=-1),
        present,
        jnp.arange(items.shape[1]) if unit is None else unit,
        tuning,
    )


class Linked(eqx.Module, Generic[ArrayT]):
    """The (mean, SD) of each later scale's group on the first scale; for a trend, also the last less the first.

    ``linking`` is their covariance over the choice of items, ``sampling`` that over the choice of people, and
    ``excess`` the part of ``linking`` that is really sampling error. ``drift`` is each link's DIF in
    (log a, b), and ``components`` a trend's covariances of (DIF, drift, their interaction).
    """

    estimate: Float[ArrayT, "*batch targets 2"]
    linking: Float[ArrayT, "*batch targets 2 2"]
    sampling: Float[ArrayT, "*batch targets 2 2"]
    excess: Float[ArrayT, "*batch targets 2 2"]
    drift: Float[ArrayT, "*batch links items 2"]
    components: Float[ArrayT, "*batch 3 2 2"]


@dataclasses.dataclass(frozen=True)
class Linking:
    """What to link, and how. It is a static argument.

    Scale t + 1 is linked to scale ``parents[t]``: (0,) is two groups, (0, 0) three, (0, 1, 2) a chain. A
    ``trend`` has the scales (international 1, national 1, international 2, national 2) and parents (0, 0, 2).
    ``joint`` links all scales at once, through each item's mean over those that have it.
    """

    method: Method = dataclasses.field(default_factory=Method)
    error: str = "bosw"
    parents: tuple[int, ...] = (0,)
    trend: bool = False
    joint: bool = False

    def derived(self, parameters: Vector) -> Vector:
        """Links compose: a group's mean is its parent's mean plus its parent's SD times m."""
        placed = [jnp.array([0, 1], parameters.dtype)]
        for parent, (s, m) in zip(self.parents, parameters.reshape(-1, 2)):
            mean, sd = placed[parent]
            placed.append(jnp.stack([mean + sd * m, sd * jnp.exp(s)]))
        return jnp.concatenate([*placed[1:], *([placed[3] - placed[1]] if self.trend else [])])

    def pairs(self, array: Array) -> tuple[Array, Array]:
        """An array by scale, as the two sides of every link."""
        return jnp.stack([array[parent] for parent in self.parents]), array[1:]

    def used(self, scales: Scales) -> Float[Array, "links items"]:
        first, second = self.pairs(scales.present)
        return (
            second & (scales.present.sum(axis=0) > 1)[None] if self.joint else first & second
        ).astype(scales.items.dtype)

    def estimator(self, scales: Scales) -> MEstimator:
        """The estimator, whose data are the `pairs` of the items."""
        used, tuning = self.used(scales), scales.tuning

        def each(function: Any, weights: Array, *arguments: Array) -> Vector:
            w = used * weights[scales.unit][None]
            return jax.vmap(lambda *a: function(*a, tuning))(*arguments, w).ravel()

        def pairwise(parameters: Vector, pairs: Any, weights: Array) -> Vector:
            return each(self.method.equations, weights, parameters.reshape(-1, 2), *pairs)

        def joint(parameters: Vector, pairs: Any, weights: Array) -> Vector:
            items, there = (
                jnp.concatenate([pairs[0][:1], pairs[1]]),
                scales.present.astype(used.dtype),
            )
            s, m = jnp.pad(parameters.reshape(-1, 2), ((1, 0), (0, 0))).T[:, :, None]
            linked = jnp.stack([items[..., 0] - s, jnp.exp(s) * items[..., 1] + m]) * there[None]
            mean = linked.sum(axis=1, keepdims=True) / jnp.maximum(there.sum(axis=0), 1)[None, None]
            share = weights[scales.unit] / jnp.maximum(
                there.sum(axis=0), 1
            )  # every item counts alike
            return (((linked - mean) * there[None]) @ share)[:, 1:].T.ravel()

        if self.joint:
            return MEstimator(joint, lambda pairs, weights: jnp.zeros(2 * len(used), used.dtype))
        return MEstimator(pairwise, lambda pairs, weights: each(self.method.start, weights, *pairs))


def _moments(first: Array, second: Array, used: Array, member: Array) -> tuple[Array, Array]:
    """The covariance of two links' DIF within an item, and between items of one unit, by analysis of variance."""
    count, sizes = used.sum(), member @ used
    units = (sizes > 0).sum().astype(used.dtype)
    first, second = (
        used[:, None] * (x - (used @ x)[None] / jnp.maximum(count, 1)) for x in (first, second)
    )
    between = (member @ first).T @ ((member @ second) / jnp.maximum(sizes, 1)[:, None])
    within = (first.T @ second - between) / jnp.maximum(count - units, 1)
    typical = (count - (sizes**2).sum() / jnp.maximum(count, 1)) / jnp.maximum(units - 1, 1)
    shared = (between / jnp.maximum(units - 1, 1) - within) / jnp.maximum(typical, 1) * (units > 1)
    return within + shared, shared


def _components(moments: Array, used: Array) -> Array:
    """A trend's country DIF, drift, and their interaction. The DIF is what both national links have in common."""
    df = used.sum(axis=1) - 1
    country = (moments[0, 2] + moments[2, 0]) / 2
    national = (df[0] * moments[0, 0] + df[2] * moments[2, 2]) / (df[0] + df[2])
    return jnp.stack([country, moments[1, 1] / 2, national - country])


def _from_components(components: Array) -> Array:
    pattern = jnp.array(
        [
            [[1, 0, 1], [0, 0, 0], [1, 0, 1]],
            [[0, 0, 0], [0, 2, 0], [0, 0, 0]],
            [[1, 0, 0], [0, 0, 0], [0, 0, 1]],
        ]
    )
    return jnp.einsum("clm,cab->lmab", pattern.astype(components.dtype), components)


def _expected(
    linking: Linking,
    scales: Scales,
    parameters: Vector,
    weights: Array,
    member: Array,
    moments: tuple[Array, Array],
    unit: Array,
) -> Matrix:
    """The expected sandwich: the links' response to DIF where there is none, times the DIF's covariance."""
    first, second = linking.pairs(scales.items)
    s, m = parameters.reshape(-1, 2).T[:, :, None]

    def shifted(dif: Array) -> Any:
        own = jnp.stack(
            [
                first[..., 0] + s + dif[..., 0],
                (first[..., 1] + dif[..., 1] / unit - m) * jnp.exp(-s),
            ],
            axis=-1,
        )
        return first, jnp.concatenate([own, second[..., 2:]], axis=-1)

    none = jnp.zeros_like(first[..., :2])
    root = linking.estimator(scales).linearised(parameters, shifted(none), weights)
    response = jax.jacrev(lambda dif: linking.derived(root(shifted(dif))))(none)
    own, shared = moments
    summed = jnp.einsum("olia,ui->olua", response, member)
    return sum(
        jnp.einsum("olia,lmab,pmib->op", r, t, r)
        for r, t in ((response, own - shared), (summed, shared))
    )  # type: ignore[return-value]


def link_parameters(linking: Linking, scales: Scales) -> Linked:
    """Estimate all links and their errors. ``vmap`` over the items' parameters gives a batch of replications."""
    scales = jax.tree.map(jnp.asarray, scales)
    estimator, pairs, used = (
        linking.estimator(scales),
        linking.pairs(scales.items),
        linking.used(scales),
    )
    member = (
        scales.unit[None] == jnp.arange(len(scales.unit), dtype=scales.unit.dtype)[:, None]
    ).astype(used.dtype)
    weights = (member @ used.sum(axis=0) > 0).astype(used.dtype)
    parameters = estimator.root(pairs, weights)
    estimate = linking.derived(parameters).reshape(-1, 2)

    # Drift is reported, and pooled, in the units of the first scale.
    unit = jnp.concatenate([jnp.ones(1, used.dtype), estimate[:, 1]])[
        jnp.array(linking.parents), None
    ]
    f, e = jax.vmap(link_methods.drift)(parameters.reshape(-1, 2), *pairs)
    drift = jnp.stack([f, e * unit], axis=-1)
    cross = jax.vmap(
        jax.vmap(lambda x, w, y, v: _moments(x, y, w * v, member), (None, None, 0, 0)),
        (0, 0, None, None),
    )
    moments, components = cross(drift, used, drift, used), jnp.zeros((3, 2, 2), used.dtype)
    if linking.trend:
        components = _components(moments[0], used)
        moments = _from_components(components), _from_components(_components(moments[1], used))

    # Each link has its own number of units, and so its own correction for having estimated their mean.
    units = ((used @ member.T) > 0).sum(axis=1).astype(used.dtype).repeat(2)[:, None]
    correction = jnp.sqrt(units / (units - 1)) if linking.error != "osw" else 1

    def influence(parameters: Vector, pairs: Any) -> Array:
        return jax.jacfwd(linking.derived)(parameters) @ (
            correction * estimator.influence(parameters, pairs, weights)
        )

    if linking.error == "jackknife":
        covariance = estimator.jackknife(parameters, pairs, weights, linking.derived)
    elif linking.error == "esw":
        covariance = _expected(linking, scales, parameters, weights, member, moments, unit)
    else:
        covariance = (lambda phi: phi @ phi.T)(influence(parameters, pairs))

    sampling = excess = jnp.zeros_like(covariance)
    if scales.sampling is not None:
        root = estimator.linearised(parameters, pairs, weights)

        def both(own: Array) -> Array:
            moved = linking.pairs(jnp.concatenate([own, scales.items[..., 2:]], axis=-1))
            return jnp.concatenate(
                [linking.derived(root(moved))[:, None], influence(root(moved), moved)], axis=1
            )

        slopes = jax.jacfwd(both)(scales.items[..., :2]).reshape(
            len(covariance), -1, *scales.sampling.shape[:2]
        )
        parts = jnp.einsum("outa,tab,putb->uop", slopes, scales.sampling, slopes)
        sampling, excess = parts[0], parts[1:].sum(axis=0)
    blocks = functools.partial(jnp.einsum, "tatb->tab")
    matrices = (
        blocks(matrix.reshape(2 * estimate.shape)) for matrix in (covariance, sampling, excess)
    )
    return Linked(estimate, *matrices, drift, components)  # type: ignore[call-arg]
