"""The interface of a regression on the score, and its full and null models for a table of cells."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.core.estimators import Method
from jaxdif.core.logistic_models import ParameterLayout
from jaxdif.core.regression import Family
from jaxdif.data.sample.cells import Cells
from jaxdif.errors import InputError
from jaxdif.results.base import Lazy
from jaxdif.results.curves.regression import RegressionCoefficients, RegressionCurves
from jaxdif.stats.regression.fitting import Regressions

ESTIMATOR_NAMES = {
    "ml": "maximum likelihood",
    "nls": "least squares",
    "em": "EM",
    "plf": "parametrised link function",
}
TEST_NAMES = {"lr": "likelihood ratio test", "wald": "Wald test", "f": "F test"}

WEAK_PRIOR_SD = 2.5
"""The SD that ``prior="weak"`` puts on each coefficient of a standardised predictor."""


@dataclasses.dataclass(frozen=True)
class Procedure:
    """The way that models are estimated and compared, as keywords of `jaxdif.logistic`."""

    method: Method = "ml"
    accelerate: bool = True
    test: str = "lr"
    se: str = "model"
    n_boot: int = 0
    seed: int = 0


class Lines(NamedTuple):
    """The positions of the intercepts, and of their slopes, among a curve's coefficients."""

    intercepts: Int[np.ndarray, " lines"]
    slopes: Int[np.ndarray, " lines"]


@dataclasses.dataclass(frozen=True)
class NestedFits:
    """The regressions of some cells: every row's full model, and then every row's null model.

    The solver sees the score (x - ``center``) / ``scale``, whatever the scale of the user's.
    """

    cells: Cells
    regressions: Regressions
    center: Float[np.ndarray, " rows"]
    scale: Float[np.ndarray, " rows"]

    @property
    def rows(self) -> int:
        return len(self.cells)

    @property
    def layout(self) -> ParameterLayout:
        return self.regressions.layout

    def split(self, by_fit: np.ndarray) -> np.ndarray:
        """Split an array over the fits into the full and the null models, on a new first axis."""
        return by_fit.reshape(2, self.rows, *by_fit.shape[1:])


def for_both(by_row: np.ndarray) -> np.ndarray:
    """Repeat an array over the rows, once for the full and once for the null models."""
    return np.concatenate([by_row, by_row])


class RegressionModel:
    """A family of curves with a hypothesis on them.

    ``multimodal`` says that the likelihood may have several maxima, which are then searched for.
    ``curve_terms`` is the number of coefficients that shape a curve.
    """

    family: Family
    multimodal = False
    curve_terms = 2

    def layout(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        """Return the parameters of all fits. ``scale`` is the SD of each row's matching value."""
        raise NotImplementedError

    def start(self, fits: NestedFits) -> Float[np.ndarray, "rows groups coefficients"]:
        """Return each group's starting values. The axis of the groups may have length 1."""
        raise NotImplementedError

    def curves(
        self,
        coefficients: Lazy[RegressionCoefficients],
        covariance: Lazy[np.ndarray],
        present: Bool[np.ndarray, "items groups"],
    ) -> RegressionCurves:
        raise NotImplementedError

    def tested_trends(self) -> Bool[np.ndarray, "*items 3"]:
        """Return the `Sensitivity.trends` that the hypothesis tests."""
        raise NotImplementedError

    def lines(self, coefficients: int) -> Lines:
        return Lines(np.array([0]), np.array([1]))

    def prior_precision(self, size: int) -> np.ndarray:
        """Return the prior's precision for each of the ``size`` entries of a curve."""
        return np.zeros(size)

    def columns(
        self, cells: Cells, fits: Regressions, curves: np.ndarray, probabilities: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return further columns, given the full models' curves and probabilities in each cell."""
        return {}

    def notes(self, columns: dict[str, np.ndarray], names: list[Label]) -> list[str]:
        """Return remarks on the further columns, for the summary."""
        return []

    def fits(self, cells: Cells, procedure: Procedure) -> NestedFits:
        """Set up every row's full and null model, on the standardised score."""
        center, scale = cells.moments()
        layout = self.layout(cells, scale)
        parameters = layout.estimated.shape[1]
        if parameters > limits.PARAMETERS:
            raise InputError(
                f"An item's model has {parameters:,} parameters; the limit is "
                f"{limits.PARAMETERS:,}. Merge groups or categories."
            )

        # "Equal intercepts but different slopes" says where the curves cross, so in such a model
        # the origin must stay put.
        rows = len(cells)
        coefficients = layout.free.shape[1]
        intercepts, slopes = self.lines(coefficients)
        cross_at_zero = (layout.tied[:, intercepts] & ~layout.tied[:, slopes]).any(axis=1)
        center = np.where(cross_at_zero[:rows] | cross_at_zero[rows:], 0, center)

        by_stratum = cells.x.reshape(rows, -1, cells.x.shape[-1])
        x = (by_stratum - center[:, None, None]) / scale[:, None, None]
        curve_size = coefficients if layout.basis is None else len(layout.basis)
        regressions = Regressions(
            family=self.family,
            x=x,
            counts=cells.counts.reshape(*x.shape, -1),
            table=for_both(np.arange(rows)),
            layout=layout,
            precision=self.prior_precision(curve_size),
            method=procedure.method,
            accelerate=procedure.accelerate,
        )
        return NestedFits(cells, regressions, center, scale)

    def first_parameters(self, fits: NestedFits) -> Float[np.ndarray, "fits parameters"]:
        """Return every fit's `start`, with its shared coefficients averaged over people."""
        sizes = fits.cells.people.sum(axis=1)
        return fits.layout.merge(for_both(self.start(fits)), for_both(sizes))
