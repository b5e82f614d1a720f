"""Estimate links, with their errors from the choice of items and from the choice of people.

The linking error is that of an M-estimator whose observations are the items (Robitzsch, 2023).
"""

import dataclasses
import functools
from typing import Generic, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdif.core import link_methods
from jaxdif.core.arrays import ArrayT, Vector
from jaxdif.core.link_methods import LOG_A, B
from jaxdif.core.link_problem import Linking, Pairs, Scales
from jaxdif.core.m_estimation import MEstimator, Weights

ERRORS = ("bosw", "osw", "esw", "jackknife")
"""The bias-corrected observed sandwich, the observed one, the expected one, and the jackknife."""

Covariance = Float[Array, "2*targets 2*targets"]
Drift = Float[Array, "links items 2"]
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
"""The number of times that each component enters the covariance of two links."""


class Linked(eqx.Module, Generic[ArrayT]):
    """Links and their errors.

    Attributes
    ----------
    estimate
        The (mean, SD) of each later scale's group on the first scale; for a trend, also the last
        less the first.
    linking, sampling
        The estimates' covariance over the choice of items, and over the choice of people.
    excess
        The part of ``linking`` that is really sampling error.
    drift
        Each link's DIF in (log a, b).
    components
        A trend's covariances of DIF, of drift, and of their interaction.
    """

    estimate: Float[ArrayT, "*batch targets 2"]
    linking: Float[ArrayT, "*batch targets 2 2"]
    sampling: Float[ArrayT, "*batch targets 2 2"]
    excess: Float[ArrayT, "*batch targets 2 2"]
    drift: Float[ArrayT, "*batch links items 2"]
    components: Float[ArrayT, "*batch 3 2 2"]


def link_parameters(linking: Linking, scales: Scales[ArrayT]) -> Linked[Array]:
    """Estimate all links and their errors. ``vmap`` and ``grad`` may go over the items.

    Returns
    -------
    Linked
        The ``estimate`` of each later group's (mean, SD), its ``linking`` and ``sampling``
        covariances, and each item's ``drift``.
    """
    arrays: Scales[Array] = jax.tree.map(jnp.asarray, scales)
    solved = _solve(linking, arrays)
    drift = _drift(solved)
    drift_cov = _drift_covariance(drift, solved.used, solved.member)
    components = jnp.zeros((3, 2, 2), drift.dtype)
    if linking.trend:
        components = _trend_components(drift_cov.same_item, solved.used)
        drift_cov = _under_trend(drift_cov, solved.used)

    covariance = _linking_covariance(solved, drift_cov)
    if arrays.sampling is None:
        sampling = excess = jnp.zeros_like(covariance)
    else:
        sampling, excess = _sampling_covariances(solved, arrays.items, arrays.sampling)
    return Linked(
        estimate=solved.estimate,
        linking=_by_target(covariance),
        sampling=_by_target(sampling),
        excess=_by_target(excess),
        drift=drift,
        components=components,
    )


@dataclasses.dataclass(frozen=True)
class _Solved:
    """A linking problem with its root, which all the errors start from.

    Attributes
    ----------
    used, member
        Indicators of the items that a link rests on, and of the items in a unit.
    weights
        An indicator of the units that some link rests on.
    parameters
        The (s, m) of every link in turn.
    estimate, parent_sd
        The linked (mean, SD), and the SD of each link's parent on the first scale.
    """

    linking: Linking
    estimator: MEstimator[Pairs]
    pairs: Pairs
    used: Float[Array, "links items"]
    member: Float[Array, "units items"]
    weights: Weights
    parameters: Vector
    estimate: Float[Array, "targets 2"]
    parent_sd: Float[Array, "links 1"]


class _DriftCovariance(NamedTuple):
    """The covariance of two links' drift in the same item, and in two items of the same unit."""

    same_item: BetweenLinks
    same_unit: BetweenLinks


def _solve(linking: Linking, scales: Scales[Array]) -> _Solved:
    estimator = linking.estimator(scales)
    pairs = linking.pairs(scales.items)
    used = linking.used(scales)
    # Shapes cannot depend on the data, so there is room for as many units as items.
    units = jnp.arange(len(scales.unit), dtype=scales.unit.dtype)
    member = (scales.unit[None] == units[:, None]).astype(used.dtype)
    weights = (member @ used.sum(axis=0) > 0).astype(used.dtype)
    root = estimator.root(pairs, weights)
    estimate = linking.derived(root).reshape(-1, 2)
    sd = jnp.concatenate([jnp.ones(1, estimate.dtype), estimate[:, 1]])
    parent_sd = sd[jnp.array(linking.parents), None]
    return _Solved(linking, estimator, pairs, used, member, weights, root, estimate, parent_sd)


def _drift(solved: _Solved) -> Drift:
    """Return the items' drift. It is reported, and pooled, in the units of the first scale."""
    in_log_a, in_b = jax.vmap(link_methods.drift)(solved.parameters.reshape(-1, 2), *solved.pairs)
    return jnp.stack([in_log_a, in_b * solved.parent_sd], axis=-1)


def _influence(solved: _Solved, root: Vector, pairs: Pairs) -> Float[Array, "2*targets units"]:
    """Return each unit's influence on the estimates, by the delta method."""
    influence = solved.estimator.influence(root, pairs, solved.weights)
    if solved.linking.error != "osw":
        # Each link has its own number of units, and so its own correction for their estimated mean.
        units = ((solved.used @ solved.member.T) > 0).sum(axis=1).astype(influence.dtype)
        by_parameter = units.repeat(2)[:, None]
        influence = jnp.sqrt(by_parameter / (by_parameter - 1)) * influence
    return jax.jacfwd(solved.linking.derived)(root) @ influence


def _expected_sandwich(solved: _Solved, drift: _DriftCovariance) -> Covariance:
    """Return R T R', for the estimates' Jacobian R at zero drift and the drift's covariance T."""
    first, second = solved.pairs
    s, m = solved.parameters.reshape(-1, 2).T[:, :, None]

    def drifted(dif: Drift) -> Pairs:
        """Return the pairs, with second sides that follow the links but for this drift."""
        log_a = first[..., LOG_A] + s + dif[..., LOG_A]
        b = (first[..., B] + dif[..., B] / solved.parent_sd - m) * jnp.exp(-s)
        return first, _with_slopes_and_difficulties(second, jnp.stack([log_a, b], axis=-1))

    none = jnp.zeros_like(first[..., :2])
    root = solved.estimator.linearised(solved.parameters, drifted(none), solved.weights)
    to_item = jax.jacrev(lambda dif: solved.linking.derived(root(drifted(dif))))(none)
    to_unit = jnp.einsum("olia,ui->olua", to_item, solved.member)

    def propagated(response: Array, covariance: Array) -> Covariance:
        return jnp.einsum("olia,lmab,pmib->op", response, covariance, response)

    item_alone = drift.same_item - drift.same_unit
    return propagated(to_item, item_alone) + propagated(to_unit, drift.same_unit)


def _with_slopes_and_difficulties(
    items: Float[Array, "*batch 4"], log_a_and_b: Float[Array, "*batch 2"]
) -> Float[Array, "*batch 4"]:
    return jnp.concatenate([log_a_and_b, items[..., 2:]], axis=-1)


def _linking_covariance(solved: _Solved, drift: _DriftCovariance) -> Covariance:
    linking = solved.linking
    if linking.error == "jackknife":
        return solved.estimator.jackknife(
            solved.parameters, solved.pairs, solved.weights, linking.derived
        )
    if linking.error == "esw":
        return _expected_sandwich(solved, drift)
    influence = _influence(solved, solved.parameters, solved.pairs)
    return influence @ influence.T


def _sampling_covariances(
    solved: _Solved, items: Array, sampling: Float[Array, "scales 2*items 2*items"]
) -> tuple[Covariance, Covariance]:
    """Return the sampling covariance of the estimates, and the sum of those of the influences.

    The latter is what sampling error adds to the sandwich on average. Both are by the delta method.
    """
    root = solved.estimator.linearised(solved.parameters, solved.pairs, solved.weights)

    def estimates_and_influences(log_a_and_b: Array) -> Float[Array, "2*targets 1+units"]:
        pairs = solved.linking.pairs(_with_slopes_and_difficulties(items, log_a_and_b))
        parameters = root(pairs)
        estimates = solved.linking.derived(parameters)
        return jnp.concatenate([estimates[:, None], _influence(solved, parameters, pairs)], axis=1)

    jacobian = jax.jacfwd(estimates_and_influences)(items[..., :2])
    jacobian = jacobian.reshape(len(jacobian), -1, *sampling.shape[:2])
    by_column = jnp.einsum("outa,tab,putb->uop", jacobian, sampling, jacobian)
    return by_column[0], by_column[1:].sum(axis=0)


def _by_target(covariance: Covariance) -> Float[Array, "targets 2 2"]:
    """Return the 2 x 2 blocks on the diagonal."""
    targets = len(covariance) // 2
    return jnp.einsum("tatb->tab", covariance.reshape(targets, 2, targets, 2))


def _pair_covariance(
    member: Float[Array, "units items"],
    first: Float[Array, "items 2"],
    first_used: Float[Array, " items"],
    second: Float[Array, "items 2"],
    second_used: Float[Array, " items"],
) -> _DriftCovariance:
    """Estimate the covariance of two links' drift by a one-way ANOVA with random units."""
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
    return _DriftCovariance(same_item=within + same_unit, same_unit=same_unit)


def _drift_covariance(
    drift: Drift, used: Float[Array, "links items"], member: Float[Array, "units items"]
) -> _DriftCovariance:
    """Return the covariance of the drift of all pairs of links. ``member`` marks units' items."""
    one_pair = functools.partial(_pair_covariance, member)
    over_second = jax.vmap(one_pair, in_axes=(None, None, 0, 0))
    over_both = jax.vmap(over_second, in_axes=(0, 0, None, None))
    return over_both(drift, used, drift, used)


def _trend_components(between: BetweenLinks, used: Float[Array, "3 items"]) -> Components:
    """Return a trend's components. Country DIF is what both national links have in common."""
    first = _FIRST_NATIONAL
    second = _SECOND_NATIONAL
    country = (between[first, second] + between[second, first]) / 2
    drift = between[_INTERNATIONAL, _INTERNATIONAL] / 2

    df = used.sum(axis=1) - 1
    summed = df[first] * between[first, first] + df[second] * between[second, second]
    national = summed / (df[first] + df[second])
    return jnp.stack([country, drift, national - country])


def _under_trend(observed: _DriftCovariance, used: Float[Array, "3 items"]) -> _DriftCovariance:
    """Return the covariance that a trend's three components imply."""

    def implied(between: BetweenLinks) -> BetweenLinks:
        pattern = jnp.array(_TREND_PATTERN, between.dtype)
        return jnp.einsum("clm,cab->lmab", pattern, _trend_components(between, used))

    return _DriftCovariance(implied(observed.same_item), implied(observed.same_unit))
