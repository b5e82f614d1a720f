"""The minimal L1 condition: among equivalent models, take the one whose DIF effects are smallest.

The functions work on NumPy or JAX arrays, with any leading axes, such as one of Monte Carlo draws.
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from jaxdif.core.irt.curves import ItemFamily

_TIE = 1e-9


def _ratios(values: Any, slopes: Any) -> Any:
    xp = values.__array_namespace__()
    return xp.where(slopes != 0, values / xp.where(slopes != 0, slopes, 1), 0)


def weighted_quantiles(values: Any, slopes: Any, *shares: float) -> list[Any]:
    """The first of the sorted values / slopes at which the summed |slopes| reach each share of their total."""
    xp = values.__array_namespace__()
    ratios = _ratios(values, slopes)
    order = xp.argsort(ratios, axis=-1)
    weight = xp.cumsum(xp.take_along_axis(xp.abs(slopes), order, axis=-1), axis=-1)
    places = [(weight < share * weight[..., -1:]).sum(axis=-1, keepdims=True) for share in shares]
    return [
        xp.take_along_axis(ratios, xp.take_along_axis(order, place, axis=-1), axis=-1)[..., 0]
        for place in places
    ]


def profile(values: Any, slopes: Any, c: Any, power: float = 1.0) -> Any:
    """h(c), the sum of |values - c * slopes| to the ``power``."""
    xp = values.__array_namespace__()
    gaps = xp.abs(values - c[..., None] * slopes)
    # Rounding leaves 1e-16 at a kink, which a small power would blow up.
    return (xp.where(gaps > 1e-12, gaps, 0) ** power).sum(axis=-1)


def least_deviation(
    values: Float[Any, "*batch terms"], slopes: Float[Any, "*batch terms"], power: float = 1.0
) -> Float[Any, "*batch"]:
    """The exact c that minimises the sum of |values - c * slopes| to the ``power``, which is at most 1.

    For power 1 this is the median of values / slopes with weights |slopes|; where the minimum is flat, its
    middle. Below 1 the sum is concave between its kinks, so the minimum is the best kink.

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
    kinks = xp.sort(_ratios(values, slopes), axis=-1)
    heights = xp.stack(
        [profile(values, slopes, kinks[..., k], power) for k in range(kinks.shape[-1])], axis=-1
    )
    return xp.take_along_axis(kinks, heights.argmin(axis=-1, keepdims=True), axis=-1)[..., 0]


class Identified(NamedTuple):
    """The model that meets the condition: every group's items and trait, laid out as the engine's."""

    items: Float[Any, "*batch groups items coefficients"]
    trait: Float[Any, "*batch groups trait"]


def identify(
    family: ItemFamily,
    items: Float[Any, "*batch groups items coefficients"],
    trait: Float[Any, "*batch groups trait"],
    sound: Bool[Any, "groups items coefficients"],
    own_slopes: bool,
    power: float,
) -> Identified:
    """Move a fit whose trait means are all zero along its equivalence class, to the least DIF.

    Taking c * a from a group's intercepts and adding c to its mean changes no probability; nor does the same
    with a covariate's effects; nor does dividing the group's slopes by s while multiplying its SD by s.
    Only the ``sound`` coefficients have a say: differences in the focal rows, effects in the reference's.
    """
    xp = items.__array_namespace__()
    a, d, log_sd = items[..., 0], items[..., family.steps], trait[..., 1]
    if own_slopes:
        logs = xp.log(xp.maximum(xp.abs(a), 1e-300))
        ones = xp.broadcast_to(sound[..., 0], a.shape).astype(a.dtype)
        stretch = least_deviation((logs - logs[..., :1, :]) * ones, ones, power)
        a, log_sd = a * xp.exp(-stretch)[..., None], log_sd + stretch

    focal = sound[1:, :, family.steps]
    gaps, slopes = (d[..., 1:, :, :] - d[..., :1, :, :]) * focal, a[..., 1:, :, None] * focal
    flat = (*gaps.shape[:-2], gaps.shape[-2] * gaps.shape[-1])
    mean = xp.concat(
        [
            xp.zeros_like(log_sd[..., :1]),
            least_deviation(gaps.reshape(flat), slopes.reshape(flat), power),
        ],
        axis=-1,
    )

    used = xp.swapaxes(sound[0, :, family.effects], 0, 1)
    effects = xp.swapaxes(items[..., 0, :, family.effects], -1, -2)
    beta = least_deviation(effects * used, a[..., :1, :] * used, power)[..., None, :]
    parts = [
        a[..., None],
        d - (a * mean[..., None])[..., None],
        items[..., family.categories : family.effects.start],
        items[..., family.effects] - a[..., None] * beta[..., None, :],
    ]
    beta = xp.broadcast_to(beta, trait[..., 2:].shape)
    return Identified(
        xp.concat(parts, axis=-1), xp.concat([mean[..., None], log_sd[..., None], beta], axis=-1)
    )
