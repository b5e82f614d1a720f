"""Coefficients and predictions for ordinal and nominal items."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdif.core import polytomous
from jaxdif.results.about import About
from jaxdif.results.curves import regression
from jaxdif.results.curves.regression import RegressionCurves, Term, difficulty, entry
from jaxdif.stats import status
from jaxdif.stats.estimates import Estimate
from jaxdif.stats.significance import chi_square_p_value, wald_statistic

_DIVERGED_ERROR = 100.0
"""A difference in logits with a larger standard error than this has diverged."""


def _step_intercept(step: int) -> regression.CoefficientFunction:
    """Return a step's intercept as a function: the first, plus the changes up to this step."""
    return lambda coefficients: coefficients[..., 0] + coefficients[..., 2 : step + 1].sum(axis=-1)


@dataclasses.dataclass(frozen=True)
class OrdinalCurves(RegressionCurves):
    """Ordinal curves, with the first intercept, the slope, and each later intercept's change."""

    adjacent: bool

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        family = polytomous.Multinomial() if self.adjacent else polytomous.Cumulative()
        basis = polytomous.ordinal_basis(coefficients.shape[-1] - 1, self.adjacent)
        return family.probabilities(coefficients @ basis.T, x)

    def terms(self, irt: bool) -> Iterator[Term]:
        steps = range(1, self.size)
        if irt:
            for step in steps:
                yield Term("b", "b_dif", difficulty(_step_intercept(step), 1), [step, 0, 1], step)
            yield Term("a", "a_dif", entry(1), [1])
        else:
            for step in steps:
                yield Term("b0", None, _step_intercept(step), [step], step)
            yield Term(None, "b2", entry(0), [0])  # the groups differ alike in all steps
            yield Term("b1", "b3", entry(1), [1])


@dataclasses.dataclass(frozen=True)
class NominalCurves(RegressionCurves):
    """Multinomial curves, with each distractor's intercept and then each one's slope.

    ``tested`` says whether the intercepts are under test, and whether the slopes are.
    """

    tested: Bool[np.ndarray, " 2"]

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        return polytomous.Multinomial().probabilities(coefficients, x)

    def terms(self, irt: bool) -> Iterator[Term]:
        distractors = self.size // 2
        for intercept in range(distractors):
            slope = distractors + intercept
            category = intercept + 1  # the key comes first
            if irt:
                location = difficulty(entry(intercept), slope)
                yield Term("a", "a_dif", entry(slope), [slope], category)
                yield Term("b", "b_dif", location, [intercept, slope], category)
            else:
                yield Term("b0", "b2", entry(intercept), [intercept], category)
                yield Term("b1", "b3", entry(slope), [slope], category)

    def distractors(self, about: About) -> pd.DataFrame:
        """Return a Wald test for each distractor that somebody chose."""
        chosen = self.coefficients.value.estimated[:, 0, : self.size // 2]
        rows = []
        for item, distractor in np.argwhere(chosen):
            differences = self._differences(item, distractor)
            df = len(differences.value)
            is_finite = differences.std_error.max() < _DIVERGED_ERROR
            tested = np.ones(df, bool)
            statistic = wald_statistic(differences, tested) if is_finite else np.array(np.nan)
            rows.append(
                {
                    "item": about.items[item],
                    "category": about.categories[item][distractor + 1],
                    "statistic": float(statistic),
                    "df": df,
                    "p_value": float(chi_square_p_value(statistic, df)),
                    "status": status.OK if is_finite else status.SEPARATED,
                }
            )
        return pd.DataFrame(rows).set_index(["item", "category"])

    def _differences(self, item: int, distractor: int) -> Estimate:
        """Return each focal group's tested coefficients of a distractor, less the reference's."""
        groups = np.eye(self.present.shape[1])
        focal_less_reference = groups[self.present[item]][1:] - groups[0]
        selector = np.eye(self.size)[[distractor, self.size // 2 + distractor]]
        contrast = np.kron(focal_less_reference, selector[self.tested])
        estimate = Estimate(self.values("full")[item].ravel(), self.covariance.value[item, 0])
        return estimate.mapped(contrast)
