"""The model in which every item may differ, identified at its estimate and in draws around it."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.core import padding
from jaxdif.core.inference import inverse
from jaxdif.errors import InputError
from jaxdif.irt.model.coefficients import SLOPE
from jaxdif.irt.model.description import CoefficientMask
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods.latent.fit import ItemCoefficients, LatentFit
from jaxdif.methods.latent.ml1.l1_condition import dif_effects, identify_estimate
from jaxdif.methods.latent.ml1.sampler import ErrorSampler, L1Condition
from jaxdif.runtime.settings import in_parallel

LEAST_VARIANCE = 1e-12
"""The floor of a variance, since an item that alone fixes the scale has no effect in any draw."""
_ENTRIES_AT_ONCE = 1 << 21


@dataclasses.dataclass(frozen=True)
class EffectDraws:
    """The DIF parameters and their draws. A column is a coefficient of one group or covariate.

    Attributes
    ----------
    estimate, values
        The differences from the reference group, or a covariate's effects on the items. The values
        are in single precision, and begin with the estimate.
    has_dif, usable
        Flags of the DIF parameters that the model has, and of those that the data determine.
    group, coefficient
        Each column's place among the engine's coefficients. A covariate's lie in group 0.
    label, unit
        Each column's focal group or covariate, and the size of the user's unit in the engine's.
    """

    estimate: Float[np.ndarray, "items columns"]
    values: Float[np.ndarray, "items columns 1+draws"]
    has_dif: Bool[np.ndarray, "items columns"]
    usable: Bool[np.ndarray, "items columns"]
    group: Int[np.ndarray, " columns"]
    coefficient: Int[np.ndarray, " columns"]
    label: list[Label]
    unit: Float[np.ndarray, " columns"]

    @property
    def is_slope(self) -> Bool[np.ndarray, " columns"]:
        return self.coefficient == SLOPE

    def map_items(self, function: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Apply a function to a few items at a time, to keep arrays small and all cores busy."""
        size = padding.divide_up(_ENTRIES_AT_ONCE, self.values[0].size)
        chunks = [slice(first, first + size) for first in range(0, len(self.values), size)]
        return np.concatenate(in_parallel(function, chunks))


class ML1Draws(NamedTuple):
    """The fit, and the models that meet the condition: ``items`` and ``trait`` at the estimate."""

    fit: LatentFit
    condition: L1Condition
    sampler: ErrorSampler
    items: ItemCoefficients
    trait: Float[np.ndarray, "groups trait"]
    effects: EffectDraws
    drawn_reference: Float[np.ndarray, "items coefficients 1+draws"]
    drawn_trait: Float[np.ndarray, "groups trait 1+draws"]


def check_draw_count(latent: LatentSample, has_dif: CoefficientMask, n_draws: int) -> None:
    columns = has_dif.any(axis=1).sum() + latent.family.size
    coefficients = int(columns) * has_dif.shape[1]
    most_draws = limits.TABLE_ENTRIES // coefficients
    if n_draws > most_draws:
        raise InputError(
            f"{n_draws:,} draws of {coefficients:,} coefficients would not fit in memory; the "
            f"limit for this model is {most_draws:,} draws. Lower n_draws (--n-draws)."
        )


def draw(fit: LatentFit, has_dif: CoefficientMask, power: float, n_draws: int) -> ML1Draws:
    """Identify the fit and draws around it. ``has_dif`` marks the model's DIF parameters."""
    latent = fit.latent
    is_determined = latent.observed_steps() & ~fit.undetermined
    usable = has_dif & is_determined & is_determined[0]
    group, coefficient = np.nonzero(has_dif.any(axis=1))
    condition = L1Condition(usable, bool(has_dif[1:, :, SLOPE].any()), power, group, coefficient)

    items, trait = identify_estimate(
        latent.family, fit.items, fit.trait_values, usable, condition.slopes_differ, power
    )
    estimate = dif_effects(items[..., None], group, coefficient)[..., 0]

    sampler = ErrorSampler(fit.optimum, fit.covariance, latent.options.seed)
    drawn = sampler.draw(fit.items, fit.trait_values, condition, n_draws)
    drawn.effects[..., 0] = estimate
    columns = zip(group.tolist(), coefficient.tolist())
    labels, units = zip(*(_label_and_unit(latent, *column) for column in columns))
    effects = EffectDraws(
        estimate=estimate,
        values=drawn.effects,
        has_dif=has_dif[group, :, coefficient].T,
        usable=usable[group, :, coefficient].T,
        group=group,
        coefficient=coefficient,
        label=list(labels),
        unit=np.array(units),
    )
    return ML1Draws(fit, condition, sampler, items, trait, effects, drawn.reference, drawn.trait)


def _label_and_unit(latent: LatentSample, group: int, coefficient: int) -> tuple[Label, float]:
    if group > 0:
        return latent.sample.groups.names[group], 1.0
    covariate = coefficient - latent.family.effects.start
    return latent.covariates[covariate], latent.covariate_sd[covariate]


def error_precision(
    errors: Float[np.ndarray, "items columns draws"], usable: Bool[np.ndarray, "items columns"]
) -> Float[np.ndarray, "items columns columns"]:
    """Return the inverse second moments of each item's drawn errors, among its usable effects."""
    second_moments = errors @ errors.swapaxes(1, 2) / errors.shape[-1]
    return inverse(second_moments + LEAST_VARIANCE * np.eye(usable.shape[1]), usable)[0]
