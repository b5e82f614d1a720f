"""Whether a model that misfits, or much one-sided DIF, makes ML1 flag too many fair items."""

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.analysis.latent.ml1 import firmness, misfit
from jaxdif.analysis.latent.ml1.draws import ML1Draws, precision_of
from jaxdif.analysis.latent.ml1.misfit import ScoringStep
from jaxdif.core.least_deviations import least_deviation
from jaxdif.methods._shared import type1_warning
from jaxdif.methods._shared.type1_warning import (
    Cause,
    FalseAlarms,
    common_shift,
    critical_value,
    groups_differ,
    is_too_high,
    rejection_rate,
)
from jaxdif.stats.tables import ratio

_Bias = Float[np.ndarray, "items columns"]
"""Of the effects, laid out as in `Effects`."""

_NOISES = 16
_DRAWS_USED = 1000

_MISFIT = (
    "The model misses the shape of the items' curves or of the trait, as with guessing or skew, "
    "and that looks like DIF since the groups differ in ability."
)
_ONE_SIDED = "So much of the DIF runs one way that it shifts the scale for all items."


def type1_warnings(draws: ML1Draws) -> list[str]:
    """The warning, if it is due."""
    expected = _expected_false_alarms(draws)
    if expected is None:
        return []
    adjusted = draws.fit.data.options.adjust != "none"
    return [expected.warning(adjusted=adjusted)]


def _expected_false_alarms(draws: ML1Draws) -> FalseAlarms | None:
    sound = draws.effects.sound
    counted = sound.max(axis=1)
    if not draws.fit.optimum.converged or not counted.any():
        return None
    errors = draws.effects.values[..., 1 : 1 + _DRAWS_USED] - draws.effects.estimate[..., None]
    metric = precision_of(errors, sound)

    def noncentrality(bias: np.ndarray) -> Float[np.ndarray, "counted ..."]:
        return np.einsum("ja...,jab,jb...->j...", bias, metric, bias)[counted]

    from_misfit = np.zeros(sound.shape)
    step = misfit.towards_wider_model(draws, _NOISES) if _groups_differ(draws) else None
    if step is not None:
        counted &= np.isin(np.arange(len(sound)), step.items)
        biases = _undone_by(step, draws)
        # The step has an error of its own, which is no bias.
        found, *by_chance = noncentrality(biases).sum(axis=0)
        real = np.maximum(found - np.mean(by_chance), 0)
        from_misfit = biases[..., 0] * np.sqrt(ratio(real, found))
    common = _common_shifts(draws, from_misfit, counted)

    df = sound.sum(axis=1)[counted]
    total = noncentrality(from_misfit + common)

    def rate(alpha: float) -> float:
        critical = critical_value(df, alpha)
        return float(rejection_rate(critical, df, total).mean())

    level = type1_warning.USUAL_LEVEL
    if not len(df) or not is_too_high(rate(level), level, df.sum()):
        return None
    causes = [
        Cause(_MISFIT, noncentrality(from_misfit).mean()),
        Cause(_ONE_SIDED, noncentrality(common).mean()),
    ]
    alpha = draws.fit.data.options.alpha
    return FalseAlarms(rate(alpha), alpha, causes)


def _groups_differ(draws: ML1Draws) -> bool:
    """In the trait's mean or SD. If not, a misfit touches all alike. Covariates are not checked."""
    responses = draws.fit.data.responses
    if draws.fit.data.covariates:
        return False
    moments = draws.trait[:, :2] * [np.exp(-draws.trait[0, 1]), np.sqrt(2)]
    return groups_differ(np.bincount(responses.group), moments)


def _undone_by(step: ScoringStep, draws: ML1Draws) -> Float[np.ndarray, "items columns 1+noises"]:
    """The bias that a step takes out of the effects, once the condition has set the scale anew."""
    effects = draws.effects
    differences = step.change[0] - step.change
    biases = np.zeros((*effects.sound.shape, step.change.shape[-1]))
    biases[step.items] = differences[effects.group, :, effects.coefficient].swapaxes(0, 1)

    is_moved = effects.sound & np.isin(np.arange(len(biases)), step.items)[:, None]
    for group, is_slope in set(zip(effects.group, effects.is_slope)):
        chosen = is_moved & (effects.group == group) & (effects.is_slope == is_slope)
        if chosen.any():
            slope = draws.items[group, np.nonzero(chosen)[0], 0]
            values = biases[chosen].T
            shift = least_deviation(values, np.broadcast_to(slope, values.shape))
            biases[chosen] -= np.outer(slope, shift)
    return biases * is_moved[..., None]


def _common_shifts(draws: ML1Draws, known: _Bias, counted: Bool[np.ndarray, " items"]) -> _Bias:
    """The condition takes the median effect, which DIF to one side pulls off the fair items."""
    effects = draws.effects
    shifts = np.zeros_like(known)
    for label in dict.fromkeys(effects.label):
        gammas = firmness.gammas_of(label, draws, effects)
        if gammas is None:
            continue
        item, column = np.nonzero(gammas.places)
        unit = effects.unit[column]
        z = (gammas.estimate - known[item, column] / unit) / gammas.error
        slope = counted[item] * gammas.slope / gammas.error
        shift = common_shift(z[None], slope[None])
        shifts[item, column] = shift.size[0] * gammas.slope * unit
    return shifts
