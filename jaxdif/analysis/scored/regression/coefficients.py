"""The last round's coefficients and their covariance, on the user's scale of the score."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Int

from jaxdif.analysis.scored import screening
from jaxdif.analysis.scored.base import Round
from jaxdif.analysis.scored.regression import errors
from jaxdif.analysis.scored.regression.model import (
    NestedFits,
    Procedure,
    RegressionModel,
    for_both,
)
from jaxdif.methods._shared import rows
from jaxdif.results.curves.regression import RegressionCoefficients
from jaxdif.runtime import settings
from jaxdif.runtime.settings import Settings
from jaxdif.stats.estimates import propagate

BOTH = slice(None)
FULL = slice(0, 1)
NULL = slice(1, 2)
"""Which models, of the full and the null one."""


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    """Each fit's covariance, and the number of its replicates that gave trouble."""

    covariance: Float[np.ndarray, "items fits groups*coefficients groups*coefficients"]
    troubled: Int[np.ndarray, "items fits"]


@dataclasses.dataclass(frozen=True)
class FittedRound:
    """What it takes to work out a result's coefficients when they are asked for.

    ``engine`` holds the settings of the call, which has returned by then.
    """

    model: RegressionModel
    procedure: Procedure
    last: Round
    engine: Settings

    def coefficients(self) -> RegressionCoefficients:
        found = screening.on_rows(self._coefficients, self.last.cells, self.last.tested)
        # An untested item's masks came back as NaN.
        return dataclasses.replace(found, estimated=found.estimated == 1, shared=found.shared != 0)

    def uncertainty(self, models: slice = BOTH) -> Uncertainty:
        of_rows = functools.partial(self._uncertainty, models)
        with settings.configured(self.engine):
            return screening.on_rows(of_rows, self.last.cells, self.last.tested)

    def covariance(self, models: slice = BOTH) -> np.ndarray:
        return self.uncertainty(models).covariance

    def _fits(self, some: rows.Rows) -> tuple[NestedFits, errors.Parameters]:
        assert self.last.tests.parameters is not None
        full, null = self.last.tests.parameters[some].swapaxes(0, 1)
        fits = self.model.fits(self.last.cells.take(some), self.procedure)
        return fits, np.concatenate([full, null])

    def _coefficients(self, some: rows.Rows) -> RegressionCoefficients:
        fits, parameters = self._fits(some)
        by_booklet = np.einsum("fbgkp,fp->fbgk", self._to_user_scale(fits), parameters)
        values = np.einsum("fb,fbgk->fgk", _booklet_shares(fits), by_booklet)
        # What the booklets share is copied, not averaged, to stay exactly on its bounds.
        common = slice(fits.layout.offsets, None)
        values[..., common] = by_booklet[:, 0, :, common]
        by_fit = RegressionCoefficients(values, fits.layout.free, fits.layout.tied, by_booklet)
        return _by_row(fits, by_fit)

    def _uncertainty(self, models: slice, some: rows.Rows) -> Uncertainty:
        fits, parameters = self._fits(some)
        which = fits.split(np.arange(len(parameters)))[models].ravel()
        matrices, troubled = errors.covariance_of(fits, self.procedure, parameters, which)
        to_mean = np.einsum("fb,fbgkp->fgkp", _booklet_shares(fits), self._to_user_scale(fits))
        to_mean = to_mean.reshape(len(parameters), -1, parameters.shape[1])
        return _by_row(fits, Uncertainty(propagate(to_mean[which], matrices), troubled))

    def _to_user_scale(
        self, fits: NestedFits
    ) -> Float[np.ndarray, "fits booklets groups coefficients parameters"]:
        """The map from the parameters to each stratum's coefficients in the user's x.

        b0 + b1 (x - center) / scale has the slope b1 / scale, and the intercept b0 - b1 center /
        scale.
        """
        layout = fits.layout
        size = layout.free.shape[1]
        intercepts, slopes = self.model.lines(size)
        unscale = np.tile(np.eye(size), (fits.rows, 1, 1))
        unscale[:, slopes, slopes] = 1 / fits.scale[:, None]
        unscale[:, intercepts, slopes] = -(fits.center / fits.scale)[:, None]
        by_stratum = for_both(unscale)[:, None] @ layout.matrix()
        return by_stratum.reshape(*layout.present.shape, size, -1)


def _booklet_shares(fits: NestedFits) -> Float[np.ndarray, "fits booklets"]:
    people = fits.cells.people.sum(axis=2)
    return for_both(people / people.sum(axis=1, keepdims=True))


def _by_row(fits: NestedFits, by_fit: rows.R) -> rows.R:
    """A record over the fits, as one over the rows with the models on its second axis."""

    def turned(array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, fits.rows, *array.shape[1:]).swapaxes(0, 1)

    return rows.map_arrays(turned, by_fit)
