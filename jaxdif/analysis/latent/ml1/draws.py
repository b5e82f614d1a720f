"""Fit the model in which every item may differ, and identify it and draws around it."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Label
from jaxdif.analysis.latent import size
from jaxdif.analysis.latent.fit import LatentFit
from jaxdif.analysis.latent.sample import ByCoefficient, LatentSample
from jaxdif.core.irt import ml1, setup


class Draws(NamedTuple):
    """The fit, and the models that meet the condition: the estimate's first, then the draws'.

    ``own`` marks the DIF effects of the model, and ``sound`` those that the data determine.
    """

    fit: LatentFit
    own: ByCoefficient
    sound: ByCoefficient
    items: Float[np.ndarray, "1+draws groups items coefficients"]
    trait: Float[np.ndarray, "1+draws groups trait"]


def fit_and_draw(data: LatentSample, own: ByCoefficient, power: float, n_draws: int) -> Draws:
    size.check(data, own.sum())
    own_slopes = bool(own[1:, :, 0].any())
    # The fit holds every mean at zero. Unlike holding one item's gamma at zero, that is well
    # conditioned whatever the items are.
    model = setup.build(data.responses, data.model, own=own, means=False, sds=not own_slopes)
    fit = LatentFit.of(data, model)
    usable = data.observed_steps() & ~fit.wild
    sound = own & usable & usable[0]

    errors = _coefficient_errors(fit, n_draws)
    item_errors, trait_errors = np.split(errors, [fit.items.size], axis=1)
    items = fit.items + item_errors.reshape(-1, *fit.items.shape)
    trait = fit.trait_values + trait_errors.reshape(-1, *fit.trait_values.shape)
    identified = ml1.identify(model.family, items, trait, sound, own_slopes, power)
    return Draws(fit, own, sound, np.asarray(identified.items), np.asarray(identified.trait))


def _coefficient_errors(fit: LatentFit, n_draws: int) -> Float[np.ndarray, "1+draws coefficients"]:
    """A row of zeros, and then draws from the normal distribution of the coefficients' errors."""
    model = fit.optimum.model
    # Sorted by value, each parameter gets the same random numbers whatever the order of the items.
    free = np.flatnonzero(model.free)
    free = free[np.argsort(fit.optimum.parameters[free])]

    # The symmetric root of the covariance. The cap keeps a wild estimate's draws finite.
    variances, directions = np.linalg.eigh(fit.covariance[np.ix_(free, free)])
    root = np.zeros((len(free), len(model.free)))
    root[:, free] = (directions * np.sqrt(np.clip(variances, 0, 1e8))) @ directions.T
    to_coefficients = (root[:, model.structure.place] * model.structure.scale).sum(axis=1)

    generator = np.random.default_rng(fit.data.options.seed)
    noise = generator.standard_normal((1 + n_draws, len(free)), np.float32)
    noise[0] = 0
    return noise @ to_coefficients


@dataclasses.dataclass(frozen=True)
class Effects:
    """Every DIF effect's estimate and draws. A column is one coefficient of one group or covariate.

    Attributes
    ----------
    values
        The differences from the reference group, or a covariate's effects on the items.
    log_ratios
        For the columns that are slopes, the log of their ratio to the reference group's.
    own, sound
        Whether an item has the effect, and whether the data determine it.
    group, coefficient
        Each column's place among the engine's coefficients. A covariate's lie in group 0.
    label, unit
        Each column's focal group or covariate, and the size of the user's unit in the engine's.
    """

    values: Float[np.ndarray, "items columns 1+draws"]
    log_ratios: Float[np.ndarray, "items slopes 1+draws"]
    own: Bool[np.ndarray, "items columns"]
    sound: Bool[np.ndarray, "items columns"]
    group: Int[np.ndarray, " columns"]
    coefficient: Int[np.ndarray, " columns"]
    label: list[Label]
    unit: Float[np.ndarray, " columns"]

    @property
    def is_slope(self) -> Bool[np.ndarray, " columns"]:
        return self.coefficient == 0

    @classmethod
    def of(cls, draws: Draws) -> "Effects":
        data = draws.fit.data
        group, coefficient = np.nonzero(draws.own.any(axis=1))
        by_item = draws.items.transpose(2, 1, 3, 0)
        is_focal = group > 0
        values = by_item[:, group, coefficient] - by_item[:, 0, coefficient] * is_focal[:, None]
        values[..., 0] *= np.abs(values[..., 0]) > 1e-12  # the median item's effect is exactly 0

        with_slopes = np.r_[0, group[coefficient == 0]]
        log_slopes = np.log(np.maximum(np.abs(by_item[:, with_slopes, 0]), 1e-300))

        labels = []
        units = []
        for place, k in zip(group, coefficient):
            if place > 0:
                labels.append(data.sample.groups.names[place])
                units.append(1.0)
            else:
                covariate = k - data.family.effects.start
                labels.append(data.covariates[covariate])
                units.append(data.covariate_sd[covariate])
        return cls(
            values=values,
            log_ratios=log_slopes[:, 1:] - log_slopes[:, :1],
            own=draws.own[group, :, coefficient].T,
            sound=draws.sound[group, :, coefficient].T,
            group=group,
            coefficient=coefficient,
            label=labels,
            unit=np.array(units),
        )
