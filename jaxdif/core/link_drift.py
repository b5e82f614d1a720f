"""The covariance of the items' drift in (log a, b), within and between links."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

BetweenLinks = Float[Array, "links links 2 2"]
Components = Float[Array, "3 2 2"]
"""A trend's covariances of country DIF, of international drift, and of their interaction."""

# A trend's three links.
_FIRST_NATIONAL = 0
_INTERNATIONAL = 1
_SECOND_NATIONAL = 2

_TREND_PATTERN = (
    ((1, 0, 1), (0, 0, 0), (1, 0, 1)),  # country DIF is common to both national links
    ((0, 0, 0), (0, 2, 0), (0, 0, 0)),  # the international link has the drift of two waves
    ((1, 0, 0), (0, 0, 0), (0, 0, 1)),  # each national link has an interaction of its own
)
"""How often each component enters the covariance of two links."""


class DriftCovariance(NamedTuple):
    """The covariance of two links' drift in the same item, and in two items of the same unit."""

    same_item: BetweenLinks
    same_unit: BetweenLinks


def _of_two_links(
    member: Float[Array, "units items"],
    first: Float[Array, "items 2"],
    first_used: Float[Array, " items"],
    second: Float[Array, "items 2"],
    second_used: Float[Array, " items"],
) -> DriftCovariance:
    """A one-way analysis of variance with units as random effects, on the items of both links."""
    used = first_used * second_used
    items = used.sum()
    sizes = member @ used
    units = (sizes > 0).sum().astype(used.dtype)

    def centred(drift: Array) -> Array:
        return used[:, None] * (drift - (used @ drift)[None] / jnp.maximum(items, 1))

    first = centred(first)
    second = centred(second)
    products_between = (member @ first).T @ ((member @ second) / jnp.maximum(sizes, 1)[:, None])
    df_between = jnp.maximum(units - 1, 1)
    within = (first.T @ second - products_between) / jnp.maximum(items - units, 1)

    # The mean square between units has the expectation within + n0 * same_unit.
    n0 = (items - (sizes**2).sum() / jnp.maximum(items, 1)) / df_between
    same_unit = (products_between / df_between - within) / jnp.maximum(n0, 1)
    same_unit = jnp.where(units > 1, same_unit, 0)
    return DriftCovariance(same_item=within + same_unit, same_unit=same_unit)


def drift_covariance(
    drift: Float[Array, "links items 2"],
    used: Float[Array, "links items"],
    member: Float[Array, "units items"],
) -> DriftCovariance:
    """The covariance of every link's drift with every other's. ``member`` marks a unit's items."""
    of_two = functools.partial(_of_two_links, member)
    over_second = jax.vmap(of_two, in_axes=(None, None, 0, 0))
    over_both = jax.vmap(over_second, in_axes=(0, 0, None, None))
    return over_both(drift, used, drift, used)


def trend_components(between: BetweenLinks, used: Float[Array, "3 items"]) -> Components:
    """A trend's components. The country's DIF is what both national links have in common."""
    first = _FIRST_NATIONAL
    second = _SECOND_NATIONAL
    country = (between[first, second] + between[second, first]) / 2
    drift = between[_INTERNATIONAL, _INTERNATIONAL] / 2

    df = used.sum(axis=1) - 1
    summed = df[first] * between[first, first] + df[second] * between[second, second]
    national = summed / (df[first] + df[second])
    return jnp.stack([country, drift, national - country])


def under_trend(found: DriftCovariance, used: Float[Array, "3 items"]) -> DriftCovariance:
    """The covariance as a trend's three components imply it."""

    def implied(between: BetweenLinks) -> BetweenLinks:
        pattern = jnp.array(_TREND_PATTERN, between.dtype)
        return jnp.einsum("clm,cab->lmab", pattern, trend_components(between, used))

    return DriftCovariance(implied(found.same_item), implied(found.same_unit))
