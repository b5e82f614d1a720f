"""Estimates with their covariances, the delta method, and confidence intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jaxdif.errors import check_between

Covariance = Float[np.ndarray, "*batch parameters parameters"]

_COMPLEX_STEP = 1e-30

QUANTILES = np.array(
    [0.0005, 0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995, 0.9995]
)
"""The quantiles kept of a Monte Carlo distribution. Saved results hold them, so they are fixed."""


def jacobian(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Differentiate along the last axis of ``point``, onto a new last axis, by the complex step.

    For an analytic f, Im f(x + ih) / h is f'(x) to O(h²) (Squire and Trapp, 1998). Nothing is
    subtracted, so h can be tiny and the result is exact to rounding.
    """
    steps = 1j * _COMPLEX_STEP * np.eye(point.shape[-1])
    return np.stack([function(point + step).imag / _COMPLEX_STEP for step in steps], axis=-1)


class Estimate(NamedTuple):
    """Estimated parameters with their covariance. Leading axes hold separate fits."""

    value: Float[np.ndarray, "*batch parameters"]
    covariance: Covariance

    @property
    def std_error(self) -> Float[np.ndarray, "*batch parameters"]:
        return standard_errors(self.covariance)

    def mapped(self, matrix: Float[np.ndarray, "rows parameters"]) -> "Estimate":
        """Return the estimate of ``matrix @ parameters``."""
        return Estimate(self.value @ matrix.T, propagate(matrix, self.covariance))


def propagate(
    matrix: Float[np.ndarray, "*batch rows parameters"], covariance: Covariance
) -> Float[np.ndarray, "*batch rows rows"]:
    """Return A V A', the covariance of a linear map of the parameters."""
    return matrix @ covariance @ matrix.swapaxes(-1, -2)


def error_from_variance(variance: np.ndarray) -> np.ndarray:
    """Return the standard error from a variance, which rounding may have left just below zero."""
    return np.sqrt(np.maximum(variance, 0))


def standard_errors(covariance: Covariance) -> Float[np.ndarray, "*batch parameters"]:
    return error_from_variance(np.diagonal(covariance, axis1=-2, axis2=-1))


def delta_errors(
    gradients: Float[np.ndarray, "*batch values parameters"], covariance: Covariance
) -> Float[np.ndarray, "*batch values"]:
    """Return the standard error sqrt(g' V g) of each function, from its gradient g."""
    return error_from_variance(np.einsum("...p,...p->...", gradients @ covariance, gradients))


class Interval(NamedTuple):
    low: np.ndarray
    high: np.ndarray


def _normal_quantile(level: float) -> float:
    """Return how many standard errors a two-sided interval spans on each side."""
    return float(scipy.special.ndtri(0.5 + check_between("level", level, 0, 1) / 2))


def normal_interval(estimate: np.ndarray, std_error: np.ndarray, level: float) -> Interval:
    margin = _normal_quantile(level) * std_error
    return Interval(estimate - margin, estimate + margin)


def logit_interval(probability: np.ndarray, std_error: np.ndarray, level: float) -> Interval:
    """Return a delta-method interval on the logit scale, so that it stays within [0, 1]."""
    inner = np.clip(probability, 1e-12, 1 - 1e-12)
    logits = normal_interval(scipy.special.logit(inner), std_error / (inner * (1 - inner)), level)
    return Interval(
        np.minimum(scipy.special.expit(logits.low), probability),
        np.maximum(scipy.special.expit(logits.high), probability),
    )


def percentile_interval(quantiles: Float[np.ndarray, "*batch quantiles"], level: float) -> Interval:
    """Return an interval by interpolation between the `QUANTILES`, on the normal scale."""
    z = _normal_quantile(level)
    known = scipy.special.ndtri(QUANTILES)

    def quantile_at(end: float) -> np.ndarray:
        # Interpolation is linear in the values, so one set of weights serves the whole batch.
        places = np.arange(len(QUANTILES))
        weights = np.maximum(1 - np.abs(places - np.interp(end, known, places)), 0)
        return quantiles @ weights

    return Interval(quantile_at(-z), quantile_at(z))


def basic_quantiles(
    values: Float[np.ndarray, "*batch 1+draws"],
) -> Float[np.ndarray, "*batch quantiles"]:
    """Return the `QUANTILES` of a basic interval, from an estimate followed by draws around it.

    The draws' errors are reflected about the estimate: 2 estimate - q(1 - p).
    """
    estimate = values[..., :1]
    ordered = np.sort(values[..., 1:], axis=-1)
    places = np.rint(QUANTILES[::-1] * (ordered.shape[-1] - 1)).astype(int)
    return 2 * estimate - ordered[..., places]
