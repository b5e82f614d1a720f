"""Mantel and Haenszel's effect and ETS's class, which panels know, beside the audit's own."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from jaxdif.analysis.scored import matched_effects
from jaxdif.irt.e_step.passes import eap_estimates
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.results.curves.observed import cells_by_matching_value
from jaxdif.stats import effects
from jaxdif.stats.significance import normal_p_value

_RANGES = 30
"""Of the estimated trait. They are about as many as a usual test has scores."""
_MOST_SCORES = 1000


class _MHEffects(NamedTuple):
    """Of all items. They are NaN and None where there is no comparison."""

    effect: ByFocal
    ets_class: Shaped[np.ndarray, "items focal"]


def _mantel_haenszel_effects(analysis: ScoreTestAnalysis) -> _MHEffects:
    data = analysis.data
    sample = data.sample
    inflation = np.nan_to_num(data.widened(analysis.comparisons.inflation), nan=1)
    effect, std_error = np.full((2, *inflation.shape), np.nan)
    for cells in cells_by_matching_value(sample, *_matching_values(analysis)):
        signed = matched_effects.on_ets_scales(cells, inflation[cells.item])
        effect[cells.item] = signed.effect
        std_error[cells.item] = signed.std_error

    return _MHEffects(
        effect, _ets_classes(effect, std_error, data.has_delta[:, None], data.options.alpha)
    )


def _ets_classes(
    effect: ByFocal, std_error: ByFocal, is_binary: np.ndarray, alpha: float
) -> np.ndarray:
    """ETS's full rules, in which an effect that is not significant is of class A."""
    effect = np.where(np.isfinite(effect) & (std_error > 0), effect, np.nan)
    p_value = normal_p_value(effect / np.where(std_error > 0, std_error, np.nan))
    of_ratings = effects.classes(effect * (p_value < alpha), effects.MEAN_DIFFERENCE_LIMITS)
    return np.where(is_binary, effects.ets_classes(effect, std_error, p_value, alpha), of_ratings)


def _matching_values(analysis: ScoreTestAnalysis) -> tuple[Float[np.ndarray, " people"], int]:
    """The sum score if everyone answered everything, and the most strata to cut it into."""
    sample = analysis.data.sample
    if all(item.complete for item in sample.items):
        total = np.zeros(len(sample))
        for item in sample.items:
            total += item.points[item.codes]
        return total, _MOST_SCORES

    # Like a score, the estimate must not depend on the group: all get the same curves and prior.
    model, visit = analysis.model, analysis.fit.last.visit
    trait = np.zeros_like(visit.point.trait)
    trait[:, :2] = np.average(visit.point.trait[:, :2], axis=0, weights=model.people)
    alike = visit.point._replace(cells=np.zeros_like(visit.point.cells), trait=trait)
    estimates = eap_estimates(analysis.laid_out, model.coefficients(alike), visit.nodes)
    return estimates[:, 0], _RANGES
