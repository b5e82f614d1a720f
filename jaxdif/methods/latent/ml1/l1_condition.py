"""Move a fit along its class of equivalent models, to the one with the least DIF.

It runs in NumPy or JAX. The last axis of every array is one of draws, so all steps run along it.
"""

import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core.arrays import ArrayT
from jaxdif.core.least_deviations import least_deviation
from jaxdif.irt.model.coefficients import LOG_SD, SLOPE, ItemFamily

LeastDeviation = Callable[[ArrayT, ArrayT], ArrayT]
"""A function like `least_deviation` with some power, of arrays of sums, terms and draws."""

_LEAST_SLOPE = 1e-30
"""The floor that keeps the logarithm of a slope of zero finite."""
_ROUNDING_ULPS = 16


class Identified(NamedTuple, Generic[ArrayT]):
    """The items and traits of the model that meets the minimal L1 condition."""

    items: Float[ArrayT, "groups items coefficients *draws"]
    trait: Float[ArrayT, "groups trait *draws"]


def log_slopes(a: ArrayT) -> ArrayT:
    """Return log |a|, whose differences between groups are the DIF parameters zeta."""
    xp = a.__array_namespace__()
    return xp.log(xp.maximum(xp.abs(a), _LEAST_SLOPE))


def _log_stretch(
    a: Float[ArrayT, "groups items draws"],
    usable: Bool[ArrayT, "groups items"],
    least: LeastDeviation[ArrayT],
) -> Float[ArrayT, "groups draws"]:
    """Return the log of the factor common to each group's slopes, against the reference's."""
    xp = a.__array_namespace__()
    log_a = log_slopes(a)
    counted = xp.broadcast_to(usable[1:, :, None], a[1:].shape).astype(a.dtype)
    focal = least((log_a[1:] - log_a[:1]) * counted, counted)
    return xp.concat([xp.zeros_like(a[:1, 0]), focal])


def _means(
    a: Float[ArrayT, "groups items draws"],
    d: Float[ArrayT, "groups items steps draws"],
    usable: Bool[ArrayT, "groups items steps"],
    least: LeastDeviation[ArrayT],
) -> Float[ArrayT, "groups draws"]:
    """Return the trait means that account for most of the groups' differences in the intercepts."""
    xp = a.__array_namespace__()
    counted = usable[1:, :, :, None].astype(a.dtype)
    differences = (d[1:] - d[:1]) * counted
    slopes = a[1:, :, None] * counted

    # Every step of every item is one term.
    focal_groups, items, steps, draws = differences.shape
    flat = focal_groups, items * steps, draws
    focal = least(differences.reshape(flat), slopes.reshape(flat))
    return xp.concat([xp.zeros_like(a[:1, 0]), focal])


def _trait_effects(
    a: Float[ArrayT, "items draws"],
    effects: Float[ArrayT, "items covariates draws"],
    usable: Bool[ArrayT, "items covariates"],
    least: LeastDeviation[ArrayT],
) -> Float[ArrayT, "covariates draws"]:
    """Return the covariates' effects on the trait that explain most of those on the items."""
    counted = usable.T[..., None].astype(a.dtype)
    return least(effects.swapaxes(0, 1) * counted, a[None] * counted)


def identify(
    family: ItemFamily,
    items: Float[ArrayT, "groups items coefficients draws"],
    trait: Float[ArrayT, "groups trait draws"],
    usable: Bool[ArrayT, "groups items coefficients"],
    slopes_differ: bool,
    least: LeastDeviation[ArrayT],
) -> Identified[ArrayT]:
    """Return the equivalent model with the least DIF, from a fit whose trait means are all zero.

    Taking c * a from a group's intercepts and adding c to its mean changes no probability; nor does
    the same with a covariate's effects; nor does dividing the group's slopes by s while multiplying
    its SD by s. Only the ``usable`` coefficients have a say: differences in the focal rows, and
    effects in the reference's.
    """
    xp = items.__array_namespace__()
    a = items[:, :, SLOPE]
    d = items[:, :, family.steps]
    asymptotes = items[:, :, family.ends]
    effects = items[:, :, family.effects]
    log_sd = trait[:, LOG_SD]
    shape = trait[:, family.shape]

    if slopes_differ:
        log_stretch = _log_stretch(a, usable[..., SLOPE], least)
        a = a * xp.exp(-log_stretch)[:, None]
        log_sd = log_sd + log_stretch

    mean = _means(a, d, usable[..., family.steps], least)
    d = d - (a * mean[:, None])[:, :, None]

    beta = _trait_effects(a[0], effects[0], usable[0, :, family.effects], least)
    effects = effects - a[:, :, None] * beta[None, None]
    beta_by_group = xp.broadcast_to(beta[None], trait[:, family.trait_effects].shape)

    return Identified(
        items=xp.concat([a[:, :, None], d, asymptotes, effects], axis=2),
        trait=xp.concat([mean[:, None], log_sd[:, None], beta_by_group, shape], axis=1),
    )


def identify_estimate(
    family: ItemFamily,
    items: Float[np.ndarray, "groups items coefficients"],
    trait: Float[np.ndarray, "groups trait"],
    usable: Bool[np.ndarray, "groups items coefficients"],
    slopes_differ: bool,
    power: float,
) -> Identified[np.ndarray]:
    """Apply `identify` to one model, without an axis of draws."""

    def least(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return least_deviation(values.swapaxes(1, 2), slopes.swapaxes(1, 2), power)

    model = identify(family, items[..., None], trait[..., None], usable, slopes_differ, least)
    return Identified(model.items[..., 0], model.trait[..., 0])


def unidentified(
    family: ItemFamily,
    items: Float[np.ndarray, "groups items coefficients"],
    trait: Float[np.ndarray, "groups trait"],
    fitted_trait: Float[np.ndarray, "groups trait"],
) -> Float[np.ndarray, "groups items coefficients"]:
    """Undo `identify_estimate`: return the same curves, for the trait that the fit had."""
    moved = trait[:, : family.shape.start] - fitted_trait[:, : family.shape.start]
    return dataclasses.replace(family, bumps=0).standardised(items, moved)


def dif_effects(
    items: Float[ArrayT, "groups items coefficients draws"],
    group: Int[ArrayT, " columns"],
    coefficient: Int[ArrayT, " columns"],
) -> Float[ArrayT, "items columns draws"]:
    """Return these coefficients less the reference group's, but covariates' as they are."""
    xp = items.__array_namespace__()
    item = xp.arange(items.shape[1])[:, None]
    reference = xp.where(group[None, :, None] > 0, items[0][item, coefficient[None]], 0)
    dif = items[group[None], item, coefficient[None]] - reference
    # The median item's effect is exactly 0, and the tests count such ties.
    rounding = _ROUNDING_ULPS * float(np.finfo(dif.dtype).eps) * (1 + xp.abs(reference))
    return xp.where(xp.abs(dif) > rounding, dif, 0)
