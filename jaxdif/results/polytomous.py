"""Coefficients and predictions for ordinal and nominal items."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from jaxdif.core import polytomous
from jaxdif.inference import status
from jaxdif.results.about import About
from jaxdif.results.regression import RegressionCurves, Term, entry

_WILD = 100.0


def _intercept(k: int, coefficients: np.ndarray) -> np.ndarray:
    return coefficients[..., 0] + coefficients[..., 2 : k + 1].sum(axis=-1)


def _location(
    intercept: Callable[[np.ndarray], np.ndarray], slope: int, coefficients: np.ndarray
) -> np.ndarray:
    return -intercept(coefficients) / coefficients[..., slope]


@dataclasses.dataclass(frozen=True)
class OrdinalCurves(RegressionCurves):
    """The coefficients are the first intercept, the slope, and each later intercept less the one before."""

    adjacent: bool

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        family = polytomous.Multinomial() if self.adjacent else polytomous.Cumulative()
        return family.probabilities(
            coefficients @ polytomous.ordinal_basis(coefficients.shape[-1] - 1, self.adjacent).T, x
        )

    def terms(self, irt: bool) -> Iterator[Term]:
        for k in range(1, self.array("free", "full").shape[1]):
            intercept = functools.partial(_intercept, k)
            if irt:
                yield Term("b", "b_dif", [k, 0, 1], functools.partial(_location, intercept, 1), k)
            else:
                yield Term("b0", None, [k], intercept, k)
        if not irt:
            yield Term(None, "b2", [0], entry(0))
        yield Term("a" if irt else "b1", "a_dif" if irt else "b3", [1], entry(1))


@dataclasses.dataclass(frozen=True)
class NominalCurves(RegressionCurves):
    """The coefficients are each distractor's intercept, then each one's slope. ``tested`` says which kinds are."""

    tested: np.ndarray

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        return polytomous.Multinomial().probabilities(coefficients, x)

    def terms(self, irt: bool) -> Iterator[Term]:
        steps = self.array("free", "full").shape[1] // 2
        for k in range(steps):
            if irt:
                yield Term("a", "a_dif", [steps + k], entry(steps + k), k + 1)
                yield Term(
                    "b",
                    "b_dif",
                    [k, steps + k],
                    functools.partial(_location, entry(k), steps + k),
                    k + 1,
                )
            else:
                yield Term("b0", "b2", [k], entry(k), k + 1)
                yield Term("b1", "b3", [steps + k], entry(steps + k), k + 1)

    def distractors(self, about: About) -> pd.DataFrame:
        coefficients, matrices = (
            self.array("coefficients", "full"),
            self.array("covariance", "full"),
        )
        groups, size = coefficients.shape[1:]
        rows = []
        for item, k in np.argwhere(self.array("free", "full")[:, : size // 2] == 1):
            focal = np.eye(groups)[self.present[item]][1:]
            contrast = np.kron(
                focal - np.eye(groups)[0], np.eye(size)[[k, size // 2 + k]][self.tested]
            )
            gap, matrix = (
                contrast @ coefficients[item].ravel(),
                contrast @ matrices[item] @ contrast.T,
            )
            sound = np.diag(matrix).max() < _WILD**2
            statistic = gap @ np.linalg.solve(matrix, gap) if sound else np.nan
            state = status.OK if sound else status.SEPARATED
            rows.append(
                (
                    about.items[item],
                    about.categories[item][k + 1],
                    statistic,
                    len(gap),
                    special.chdtrc(len(gap), statistic),
                    state,
                )
            )
        table = pd.DataFrame(
            rows, columns=["item", "category", "statistic", "df", "p_value", "status"]
        )
        return table.set_index(["item", "category"])
