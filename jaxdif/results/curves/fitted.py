"""Each person's fitted values and residuals. They need the data, which a saved result lacks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.data.items import Item
from jaxdif.data.sample.matching import Matching
from jaxdif.errors import check_choice
from jaxdif.results.curves.regression import LogisticCurves, RegressionCurves

_STYLES = ("guess", "know", "not_know", "slip")


class _ItemCurves(NamedTuple):
    """One item, with every person's curve (NaN if their group has none) and matching value."""

    item: Item
    coefficients: Float[np.ndarray, "people coefficients"]
    x: Float[np.ndarray, "people 1"]

    def probabilities(self, curves: RegressionCurves) -> Float[np.ndarray, "people categories"]:
        return curves.probabilities(self.coefficients, self.x)[:, 0, : len(self.item.points)]


def _each_item(matching: Matching, curves: RegressionCurves, fit: str) -> Iterator[_ItemCurves]:
    sample = matching.sample
    by_booklet = curves.coefficients.value.by_booklet
    assert by_booklet is not None  # only a saved result lacks them, and that has no people
    has_curve = curves.present[:, None, :, None]
    by_booklet = np.where(has_curve, by_booklet[:, curves.place_of(fit)], np.nan)
    for index, item in enumerate(sample.items):
        by_stratum = by_booklet[index].reshape(-1, curves.size)
        yield _ItemCurves(item, by_stratum[sample.strata], matching.values(index)[:, None])


def _by_person(matching: Matching, columns: list[np.ndarray]) -> pd.DataFrame:
    return matching.sample.aligned(np.stack(columns, axis=1), matching.sample.names)


def fitted(matching: Matching, curves: RegressionCurves, fit: str) -> pd.DataFrame:
    """Return each person's expected score on each item."""
    items = _each_item(matching, curves, fit)
    return _by_person(matching, [each.probabilities(curves) @ each.item.points for each in items])


def residuals(matching: Matching, curves: RegressionCurves, kind: str, fit: str) -> pd.DataFrame:
    check_choice("kind", kind, ("response", "pearson", "deviance"))
    items = _each_item(matching, curves, fit)
    columns = [_residuals(each.item, each.probabilities(curves), kind) for each in items]
    return _by_person(matching, columns)


def _residuals(item: Item, probabilities: np.ndarray, kind: str) -> np.ndarray:
    expected = probabilities @ item.points
    # A missing answer has the code -1, which picks an added last entry.
    observed = np.append(item.points, np.nan)[item.codes]
    residual = observed - expected
    if kind == "pearson":
        variance = (probabilities * (item.points - expected[:, None]) ** 2).sum(axis=1)
        return residual / np.sqrt(np.maximum(variance, 1e-300))
    if kind == "deviance":
        padded = np.c_[probabilities, np.full(len(expected), np.nan)]
        likelihood = padded[np.arange(len(expected)), item.codes]
        return np.sign(residual) * np.sqrt(-2 * np.log(np.clip(likelihood, 1e-300, 1)))
    return residual


def response_styles(matching: Matching, curves: LogisticCurves, fit: str) -> pd.DataFrame:
    total = np.zeros((len(matching.sample), len(_STYLES)))
    for item, coefficients, x in _each_item(matching, curves, fit):
        wrong_and_right = item.codes[:, None] == np.arange(2)
        styles = curves.family.styles(coefficients, x, wrong_and_right[:, None])
        total += np.nan_to_num(styles[:, 0])
    answered = total.sum(axis=1, keepdims=True)
    return matching.sample.aligned(total / np.where(answered > 0, answered, np.nan), _STYLES)
