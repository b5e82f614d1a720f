"""Effect sizes, their classes, and information criteria."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

DELTA = -2.35
"""The factor from the log odds ratio of the reference to a focal group to ETS's delta scale."""


class ClassLimits(NamedTuple):
    """The sizes from which an effect is of class B (moderate), and of class C (large)."""

    moderate: float
    large: float


DELTA_LIMITS = ClassLimits(1.0, 1.5)  # ETS
MEAN_DIFFERENCE_LIMITS = ClassLimits(0.17, 0.25)  # ETS, in SDs of the item
PROPORTION_LIMITS = ClassLimits(0.05, 0.1)  # Dorans and Holland (1993)
BETA_LIMITS = ClassLimits(0.059, 0.088)  # Roussos and Stout (1996)
R_SQUARED_LIMITS = ClassLimits(0.035, 0.07)  # Jodoin and Gierl (2001)

_CLASSES = np.array(["A", "B", "C", None])


def classes(effect: np.ndarray, limits: ClassLimits) -> np.ndarray:
    """Return A, B or C by the size of the effect, and None where the effect is missing."""
    size = np.abs(effect)
    limits_passed = np.searchsorted(limits, size, side="right")
    return _CLASSES[np.where(np.isnan(size), -1, limits_passed)]


def classes_on_ets_scales(effect: np.ndarray, is_binary: np.ndarray) -> np.ndarray:
    """Classify the deltas of binary items, and the standardised mean differences of others."""
    return np.where(
        is_binary, classes(effect, DELTA_LIMITS), classes(effect, MEAN_DIFFERENCE_LIMITS)
    )


def class_a_limit(is_binary: np.ndarray) -> np.ndarray:
    """Return the size from which an effect on ETS's scales is no longer negligible."""
    return np.where(is_binary, DELTA_LIMITS.moderate, MEAN_DIFFERENCE_LIMITS.moderate)


def ets_classes(
    delta: np.ndarray, std_error: np.ndarray, p_value: np.ndarray, alpha: float
) -> np.ndarray:
    """Classify by ETS's full rule: B must be significant, and C significantly above 1 as well."""
    size = np.abs(delta)
    near_limit = size - DELTA_LIMITS.moderate <= -scipy.special.ndtri(alpha) * std_error
    ceiling = np.where(near_limit, DELTA_LIMITS.moderate, np.inf)
    ceiling = np.where(p_value < alpha, ceiling, 0)
    return classes(np.minimum(size, ceiling), DELTA_LIMITS)


def largest(values: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, " rows"]:
    """Return each row's entry of the largest size, with its sign."""
    column = np.abs(values).argmax(axis=1, keepdims=True)
    return np.take_along_axis(values, column, axis=1)[:, 0]


def baseline_loglik(margin: Float[np.ndarray, "rows categories"]) -> Float[np.ndarray, " rows"]:
    """Return the log-likelihood of a model that gives everyone the same probabilities."""
    share = margin / np.maximum(margin.sum(axis=1, keepdims=True), 1e-300)
    return (margin * np.log(np.where(margin > 0, share, 1))).sum(axis=1)


def nagelkerke_gain(
    loglik: np.ndarray, loglik_null: np.ndarray, baseline: np.ndarray, people: np.ndarray
) -> np.ndarray:
    """Return the full model's Nagelkerke R² less the null model's.

    Nagelkerke's R² is (1 - exp(2 (l0 - l) / n)) / (1 - exp(2 l0 / n)), with l0 the ``baseline``.
    """

    def r_squared(fitted: np.ndarray) -> np.ndarray:
        # The cap keeps a least squares fit far below the baseline from overflowing.
        exponent = np.minimum(2 * (baseline - fitted) / people, 50)
        return np.expm1(exponent) / np.expm1(2 * baseline / people)

    return np.maximum(r_squared(loglik) - r_squared(loglik_null), 0)


def mcfadden_gain(loglik: np.ndarray, loglik_null: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Return the full model's McFadden R², 1 - l / l0, less the null model's."""
    return np.maximum((loglik_null - loglik) / baseline, 0)


def aic(loglik: np.ndarray | float, parameters: np.ndarray | int) -> np.ndarray:
    return np.subtract(2 * parameters, 2 * loglik)


def bic(
    loglik: np.ndarray | float, parameters: np.ndarray | int, people: np.ndarray | int
) -> np.ndarray:
    return parameters * np.log(np.maximum(people, 1)) - 2 * loglik
