"""The minimal L1 condition: among equivalent models, take the one whose DIF effects are smallest.

The functions take NumPy or JAX arrays, with any leading axes, such as one of Monte Carlo draws.
"""

from typing import Generic, NamedTuple

from jaxtyping import Bool, Float

from jaxdif.core.arrays import ArrayT
from jaxdif.core.irt.curves import ItemFamily

_TIE = 1e-9
"""A share of the weight that is this close to a half is a half, and the minimum is flat."""
_KINK_ROUNDING = 1e-12
"""Rounding leaves a gap of 1e-16 at a kink, which a small power would blow up."""
_LEAST_SLOPE = 1e-300
"""Keeps the logarithm of a slope of zero finite."""


def _kinks(values: ArrayT, slopes: ArrayT) -> ArrayT:
    """values / slopes, where each term of the sum is zero. A term without a slope gives 0."""
    xp = values.__array_namespace__()
    has_slope = slopes != 0
    return xp.where(has_slope, values / xp.where(has_slope, slopes, 1), 0)


def weighted_quantiles(
    values: Float[ArrayT, "*batch terms"], slopes: Float[ArrayT, "*batch terms"], *shares: float
) -> list[Float[ArrayT, "*batch"]]:
    """The quantiles of values / slopes, with the weights |slopes|.

    Each is the first of the sorted ratios at which the summed weight reaches that share.
    """
    xp = values.__array_namespace__()
    kinks = _kinks(values, slopes)
    order = xp.argsort(kinks, axis=-1)
    summed = xp.cumsum(xp.take_along_axis(xp.abs(slopes), order, axis=-1), axis=-1)
    total = summed[..., -1:]

    quantiles = []
    for share in shares:
        rank = (summed < share * total).sum(axis=-1, keepdims=True)
        term = xp.take_along_axis(order, rank, axis=-1)
        quantiles.append(xp.take_along_axis(kinks, term, axis=-1)[..., 0])
    return quantiles


def profile(
    values: Float[ArrayT, "*batch terms"],
    slopes: Float[ArrayT, "*batch terms"],
    c: Float[ArrayT, "*batch"],
    power: float = 1.0,
) -> Float[ArrayT, "*batch"]:
    """h(c), the sum of |values - c * slopes| to the ``power``."""
    xp = values.__array_namespace__()
    gaps = xp.abs(values - c[..., None] * slopes)
    return (xp.where(gaps > _KINK_ROUNDING, gaps, 0) ** power).sum(axis=-1)


def least_deviation(
    values: Float[ArrayT, "*batch terms"], slopes: Float[ArrayT, "*batch terms"], power: float = 1.0
) -> Float[ArrayT, "*batch"]:
    """The exact c that minimises the sum of |values - c * slopes| to a ``power`` of at most 1.

    For power 1 this is the median of values / slopes with weights |slopes|; where the minimum is
    flat, its middle. Below 1 the sum is concave between its kinks, so the minimum is the best kink.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdif import core
    >>> float(core.least_deviation(np.array([0.5, 1.0, 4.0]), np.array([1.0, 2.0, 1.0])))
    0.5
    """
    xp = values.__array_namespace__()
    if power == 1:
        low, high = weighted_quantiles(values, slopes, 0.5 - _TIE, 0.5 + _TIE)
        return (low + high) / 2

    kinks = xp.sort(_kinks(values, slopes), axis=-1)
    # One kink at a time, since all at once would take memory in the square of the terms.
    heights = [profile(values, slopes, kinks[..., k], power) for k in range(kinks.shape[-1])]
    lowest = xp.stack(heights, axis=-1).argmin(axis=-1, keepdims=True)
    return xp.take_along_axis(kinks, lowest, axis=-1)[..., 0]


class Identified(NamedTuple, Generic[ArrayT]):
    """The model that meets the condition. Its items and trait are laid out as the engine's."""

    items: Float[ArrayT, "*batch groups items coefficients"]
    trait: Float[ArrayT, "*batch groups trait"]


def _log_stretch(
    a: Float[ArrayT, "*batch groups items"], sound: Bool[ArrayT, "groups items"], power: float
) -> Float[ArrayT, "*batch groups"]:
    """The log of the factor that each group's slopes have in common, against the reference's."""
    xp = a.__array_namespace__()
    log_a = xp.log(xp.maximum(xp.abs(a), _LEAST_SLOPE))
    counted = xp.broadcast_to(sound, a.shape).astype(a.dtype)
    return least_deviation((log_a - log_a[..., :1, :]) * counted, counted, power)


def _means(
    a: Float[ArrayT, "*batch groups items"],
    d: Float[ArrayT, "*batch groups items steps"],
    sound: Bool[ArrayT, "groups items steps"],
    power: float,
) -> Float[ArrayT, "*batch groups"]:
    """The trait means that account for most of the groups' differences in the intercepts."""
    xp = a.__array_namespace__()
    counted = sound[1:].astype(a.dtype)
    differences = (d[..., 1:, :, :] - d[..., :1, :, :]) * counted
    slopes = a[..., 1:, :, None] * counted

    # Every step of every item is one term.
    *leading, items, steps = differences.shape
    flat = (*leading, items * steps)
    focal = least_deviation(differences.reshape(flat), slopes.reshape(flat), power)
    reference = xp.zeros_like(a[..., :1, 0])
    return xp.concat([reference, focal], axis=-1)


def _trait_effects(
    a: Float[ArrayT, "*batch items"],
    effects: Float[ArrayT, "*batch items covariates"],
    sound: Bool[ArrayT, "items covariates"],
    power: float,
) -> Float[ArrayT, "*batch covariates"]:
    """The covariates' effects on the trait that account for most of their effects on the items."""
    counted = sound.swapaxes(0, 1).astype(a.dtype)
    return least_deviation(effects.swapaxes(-1, -2) * counted, a[..., None, :] * counted, power)


def identify(
    family: ItemFamily,
    items: Float[ArrayT, "*batch groups items coefficients"],
    trait: Float[ArrayT, "*batch groups trait"],
    sound: Bool[ArrayT, "groups items coefficients"],
    own_slopes: bool,
    power: float,
) -> Identified[ArrayT]:
    """Move a fit whose trait means are all zero along its equivalence class, to the least DIF.

    Taking c * a from a group's intercepts and adding c to its mean changes no probability; nor does
    the same with a covariate's effects; nor does dividing the group's slopes by s while multiplying
    its SD by s. Only the ``sound`` coefficients have a say: differences in the focal rows, and
    effects in the reference's.
    """
    xp = items.__array_namespace__()
    a = items[..., 0]
    d = items[..., family.steps]
    asymptotes = items[..., family.categories : family.effects.start]
    effects = items[..., family.effects]
    log_sd = trait[..., 1]

    if own_slopes:
        log_stretch = _log_stretch(a, sound[..., 0], power)
        a = a * xp.exp(-log_stretch)[..., None]
        log_sd = log_sd + log_stretch

    mean = _means(a, d, sound[..., family.steps], power)
    d = d - (a * mean[..., None])[..., None]

    beta = _trait_effects(a[..., 0, :], effects[..., 0, :, :], sound[0, :, family.effects], power)
    effects = effects - a[..., None] * beta[..., None, None, :]
    beta_by_group = xp.broadcast_to(beta[..., None, :], trait[..., 2:].shape)

    return Identified(
        items=xp.concat([a[..., None], d, asymptotes, effects], axis=-1),
        trait=xp.concat([mean[..., None], log_sd[..., None], beta_by_group], axis=-1),
    )
