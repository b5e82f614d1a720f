"""Each cell's observed curve against the common one, at one point of the fit."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.inference.rmsd import CategoryWeights, CurveGaps
from jaxdif.irt.model import traits
from jaxdif.irt.score_test.levenberg_marquardt import LikelihoodAtPoint

CellMask = Bool[np.ndarray, "groups items"]
ByAnswer = Float[np.ndarray, "groups items nodes categories"]


@dataclasses.dataclass(frozen=True)
class CellCurves:
    """A cell with parameters of its own is still set against the common curve."""

    visit: LikelihoodAtPoint
    yardstick: CategoryWeights

    @functools.cached_property
    def theta(self) -> Float[np.ndarray, "groups nodes"]:
        origin, unit = self.visit.model.family.origin_and_unit(self.visit.point.trait)
        return origin + unit * self.visit.nodes

    @functools.cached_property
    def log_density(self) -> Float[np.ndarray, "groups nodes"]:
        shape = self.visit.point.trait[:, self.visit.model.family.shape]
        return traits.log_weights(shape, self.visit.nodes)

    @functools.cached_property
    def counts(self) -> ByAnswer:
        """The answers, spread over the nodes by the people's posteriors."""
        return np.asarray(self.visit.found.counts, float).swapaxes(2, 3)

    @functools.cached_property
    def chances(self) -> ByAnswer:
        """On the common curves."""
        point = self.visit.point
        return np.exp(self._logs(np.tile(point.common, (len(point.trait), 1, 1))))

    @functools.cached_property
    def own_logs(self) -> ByAnswer:
        """The log-probabilities of the fit, from which the posteriors follow."""
        return self._logs(self.visit.model.coefficients(self.visit.point).items)

    def _logs(self, items: Float[np.ndarray, "groups items coefficients"]) -> ByAnswer:
        model = self.visit.model
        on_nodes = model.family.standardised(items, self.visit.point.trait)
        return model.item_set.log_probabilities(on_nodes, self.visit.nodes)

    @functools.cached_property
    def gaps(self) -> CurveGaps:
        return CurveGaps.of(self.counts, self.chances, np.exp(self.log_density), self.yardstick)
