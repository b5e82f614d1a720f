"""The likelihood ratios of a calibrated null's draws, for logistic curves without asymptotes.

The tables' maxima lie close together. So all start from one point, and take their first Newton
steps with its Hessian: a step of all tables is then two matrix products.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.core.binary import Logistic
from jaxdif.core.inference import likelihood_ratio
from jaxdif.data.sample.cells import Cells
from jaxdif.methods.observed.base import NullDraws
from jaxdif.methods.observed.regression.model import Procedure, RegressionModel

_MOST_PARAMETERS = 64
"""A table's own Hessian is dense here, so a larger model is left to the general solver."""
_SHARED_STEPS = 4
_MOST_STEPS = 40
"""Under separation a step leaves 1 / e of what there is to gain, so those tables finish too."""
_LEAST_GAIN = 5e-6
"""A step that promises less is credited with its gain, and not taken."""
_LONGEST_STEP = 3.0
"""The most logits that a step moves a parameter, since a full one can overshoot from afar."""
_RIDGE = 1e-10
_MOST_LOGIT = 300
"""The cap on a logit. Its exponential, and the square of that, are still finite."""

_ByTable = Float[np.ndarray, "cells tables"]
_Parameters = Float[np.ndarray, "parameters tables"]


def likelihood_ratios(
    model: RegressionModel, procedure: Procedure, typical: Cells, right: NullDraws
) -> Float[np.ndarray, " tables"]:
    """Return each drawn table's likelihood ratio, or NaN where the general solver is needed."""
    fits = model.fits(typical, procedure)
    layout = fits.layout
    is_plain = (
        procedure.test == "lr"
        and model.family == Logistic("ml")
        and not layout.free[:, 2:].any()
        and not fits.regressions.precision.any()
    )
    if not is_plain or layout.estimated.sum(axis=1).max() > _MOST_PARAMETERS:
        return np.full(right.shape[-1], np.nan)

    counts = fits.regressions.counts[0]
    group, cell = np.nonzero(counts.sum(axis=-1))
    x = fits.regressions.x[0, group, cell, None]
    people = counts[group, cell].sum(axis=-1, keepdims=True)
    occupied = right[group, cell]

    logliks = []
    for matrix, lower, estimated in zip(layout.matrix(), layout.bounds[0], layout.estimated):
        predictors = matrix[group, 0] + x * matrix[group, 1]  # intercept + slope x
        offset = predictors[:, ~estimated] @ lower[~estimated, None]
        regression = _FixedDesignRegression(predictors[:, estimated], offset, people)
        logliks.append(regression.maxima(occupied, counts[group, cell, 1:]))
    full, null = logliks
    return likelihood_ratio(full, null)


class _FixedDesignRegression(NamedTuple):
    """One logistic regression on many tables that have the same people in each cell.

    The logit of a right answer in each cell is ``predictors @ parameters + offset``.
    """

    predictors: Float[np.ndarray, "cells parameters"]
    offset: Float[np.ndarray, "cells 1"]
    people: Float[np.ndarray, "cells 1"]

    def maxima(self, right: _ByTable, typical: Float[np.ndarray, "cells 1"]) -> np.ndarray:
        """Return each table's maximum log-likelihood, or NaN if it was not reached.

        The maximum of the ``typical`` table is where all start.
        """
        origin = np.zeros((self.predictors.shape[1], 1))
        _, start = self._newton(typical, origin, shared_steps=0)
        return self._newton(right, start, _SHARED_STEPS)[0]

    def _newton(
        self, right: _ByTable, start: _Parameters, shared_steps: int
    ) -> tuple[Float[np.ndarray, " tables"], _Parameters]:
        """Run Newton's method. Return the maxima, and the last points of the slowest tables."""
        maxima = np.full(right.shape[1], np.nan)
        active = np.arange(len(maxima))
        sufficient = self.predictors.T @ right
        from_offset = self.offset[:, 0] @ right
        point = start
        for steps in range(_MOST_STEPS):
            odds = np.exp(np.minimum(self.predictors @ point + self.offset, _MOST_LOGIT))
            chance = odds / (1 + odds)
            gradient = sufficient - (self.people * self.predictors).T @ chance
            if steps >= shared_steps:
                step = np.linalg.solve(self._hessians(chance), gradient.T[..., None])[..., 0].T
            else:
                if steps == 0:
                    shared_inverse = np.linalg.inv(self._hessians(chance)[0])
                step = shared_inverse @ gradient

            gain = (gradient * step).sum(axis=0) / 2
            converged = gain < _LEAST_GAIN
            if converged.any():
                loglik = (sufficient * point).sum(axis=0) - self.people[:, 0] @ np.log1p(odds)
                maxima[active[converged]] = (loglik + gain)[converged]
            point = point + step / np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
            if converged.all():
                break
            active = active[~converged]
            point = point[:, ~converged]
            sufficient = sufficient[:, ~converged]
        return maxima + from_offset, point

    def _hessians(self, chance: _ByTable) -> Float[np.ndarray, "tables parameters parameters"]:
        cells, size = self.predictors.shape
        squares = (self.predictors[:, :, None] * self.predictors[:, None]).reshape(cells, -1)
        variance = self.people * chance * (1 - chance)
        return (variance.T @ squares).reshape(-1, size, size) + _RIDGE * np.eye(size)
