"""What a regression result says of each person. It needs the data, which a saved result does not keep."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxdif.data.matching import Matching
from jaxdif.errors import choice
from jaxdif.results.regression import LogisticCurves, RegressionCurves

STYLES = ("guess", "know", "not_know", "slip")


def _curves(
    matching: Matching, curves: RegressionCurves, fit: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each item, every person's coefficients (NaN if their group has none) and matching value."""
    sample = matching.sample
    strata = np.where(curves.present[:, None, :, None], curves.array("strata", fit), np.nan)
    for item, coefficients in enumerate(strata):
        yield (
            coefficients.reshape(-1, coefficients.shape[-1])[sample.strata],
            matching.values(item)[:, None],
        )


def _moments(matching: Matching, curves: RegressionCurves, fit: str) -> np.ndarray:
    """Each person's points on each item, their fitted mean and variance, and the answer's probability."""
    moments = np.empty((4, len(matching.sample), len(matching.sample.items)))
    for j, (item, (coefficients, x)) in enumerate(
        zip(matching.sample.items, _curves(matching, curves, fit))
    ):
        p = curves.probabilities(coefficients, x)[:, 0, : len(item.points)]
        mean = p @ item.points
        given = np.c_[p, np.full(len(p), np.nan)][np.arange(len(p)), item.codes]
        variance = (p * (item.points - mean[:, None]) ** 2).sum(axis=1)
        moments[:, :, j] = np.append(item.points, np.nan)[item.codes], mean, variance, given
    return moments


def fitted(matching: Matching, curves: RegressionCurves, fit: str) -> pd.DataFrame:
    return matching.sample.aligned(_moments(matching, curves, fit)[1], matching.sample.names)


def residuals(matching: Matching, curves: RegressionCurves, kind: str, fit: str) -> pd.DataFrame:
    choice("kind", kind, ("response", "pearson", "deviance"))
    points, mean, variance, given = _moments(matching, curves, fit)
    values = points - mean
    if kind == "pearson":
        values /= np.sqrt(np.maximum(variance, 1e-300))
    elif kind == "deviance":
        values = np.sign(values) * np.sqrt(-2 * np.log(np.clip(given, 1e-300, 1)))
    return matching.sample.aligned(values, matching.sample.names)


def response_styles(matching: Matching, curves: LogisticCurves, fit: str) -> pd.DataFrame:
    total = np.zeros((len(matching.sample), len(STYLES)))
    for item, (coefficients, x) in zip(matching.sample.items, _curves(matching, curves, fit)):
        answer = (item.codes[:, None] == np.arange(2))[:, None]
        total += np.nan_to_num(curves.family.styles(coefficients, x, answer)[:, 0])
    answered = total.sum(axis=1, keepdims=True)
    return matching.sample.aligned(total / np.where(answered > 0, answered, np.nan), STYLES)
