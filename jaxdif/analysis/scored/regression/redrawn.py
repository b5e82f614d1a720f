"""The likelihood ratios of a calibrated null's draws, for logistic curves without asymptotes."""

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.scored.base import Redrawn
from jaxdif.analysis.scored.regression.model import Procedure, RegressionModel
from jaxdif.core.binary import Logistic
from jaxdif.core.inference import likelihood_ratio
from jaxdif.data.sample.cells import Cells
from jaxdif.estimation import newton


def likelihood_ratios(
    model: RegressionModel, procedure: Procedure, typical: Cells, right: Redrawn
) -> Float[np.ndarray, " tables"]:
    """See `ScoreTest.statistics`. They are NaN wherever the general solver is needed."""
    fits = model.fits(typical, procedure)
    layout = fits.layout
    is_plain = (
        procedure.test == "lr"
        and model.family == Logistic("ml")
        and not layout.free[:, 2:].any()
        and not fits.regressions.precision.any()
    )
    if not is_plain or layout.estimated.sum(axis=1).max() > newton.MOST_PARAMETERS:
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
        regression = newton._FixedDesignRegression(predictors[:, estimated], offset, people)
        logliks.append(regression.maxima(occupied, counts[group, cell, 1:]))
    full, null = logliks
    return likelihood_ratio(full, null)
