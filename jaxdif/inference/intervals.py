"""Confidence intervals, from standard errors or from Monte Carlo quantiles."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jaxdif.errors import check_between

QUANTILES = np.array(
    [0.0005, 0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995, 0.9995]
)
"""What is kept of a Monte Carlo distribution. Saved results hold these, so they cannot change."""


class Interval(NamedTuple):
    low: np.ndarray
    high: np.ndarray


def _normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval spans on each side."""
    return float(scipy.special.ndtri(0.5 + check_between("level", level, 0, 1) / 2))


def normal_interval(estimate: np.ndarray, std_error: np.ndarray, level: float) -> Interval:
    margin = _normal_quantile(level) * std_error
    return Interval(estimate - margin, estimate + margin)


def logit_interval(probability: np.ndarray, std_error: np.ndarray, level: float) -> Interval:
    """A delta-method interval on the logit scale, so that it stays within [0, 1]."""
    inner = np.clip(probability, 1e-12, 1 - 1e-12)
    logits = normal_interval(scipy.special.logit(inner), std_error / (inner * (1 - inner)), level)
    return Interval(
        np.minimum(scipy.special.expit(logits.low), probability),
        np.maximum(scipy.special.expit(logits.high), probability),
    )


def percentile_interval(quantiles: Float[np.ndarray, "*batch quantiles"], level: float) -> Interval:
    """The interval whose ends are interpolated between the `QUANTILES`, on the normal scale."""
    z = _normal_quantile(level)
    known = scipy.special.ndtri(QUANTILES)

    def at(end: float) -> np.ndarray:
        # Interpolation is linear in the values, so one set of weights serves the whole batch.
        places = np.arange(len(QUANTILES))
        weights = np.maximum(1 - np.abs(places - np.interp(end, known, places)), 0)
        return quantiles @ weights

    return Interval(at(-z), at(z))


def basic_quantiles(
    values: Float[np.ndarray, "*batch 1+draws"],
) -> Float[np.ndarray, "*batch quantiles"]:
    """The `QUANTILES` of a basic interval, from an estimate followed by draws around it.

    The draws' errors are reflected about the estimate: 2 estimate - q(1 - p).
    """
    estimate = values[..., :1]
    ordered = np.sort(values[..., 1:], axis=-1)
    places = np.rint(QUANTILES[::-1] * (ordered.shape[-1] - 1)).astype(int)
    return 2 * estimate - ordered[..., places]
