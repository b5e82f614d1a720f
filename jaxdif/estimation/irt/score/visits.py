"""One pass at a point, and Newton's step from there."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float

from jaxdif.core.irt.score.arrangements import GroupBlocks
from jaxdif.core.irt.score.products import OPGSums, opg_kernel, without_padding
from jaxdif.core.irt.score.quadratic import Quadratic, quadratic_approximation
from jaxdif.core.irt.score.steadying import ItemInformation, item_information
from jaxdif.core.irt.score.unknowns import Parameters
from jaxdif.core.sweep import Sweep
from jaxdif.estimation.irt import passes
from jaxdif.estimation.irt.passes import BlockedResponses, Coefficients, EStepOptions
from jaxdif.estimation.irt.score.model import DIFMask, ScoreTestModel
from jaxdif.runtime.batching import Routine

Point = Parameters[np.ndarray]
Vector = Float[np.ndarray, " unknowns"]

_COMMON_REACH = 1.0
_REACH = 2.0
"""No step moves a common coefficient further than the first, or any unknown than the second."""
_RIDGES = (1e-3, 1e-2, 0.1, 1.0, 10.0)


@dataclasses.dataclass(frozen=True)
class LikelihoodAtPoint:
    """A point, with its log-likelihood and the sums of its pass."""

    model: ScoreTestModel
    nodes: Float[np.ndarray, " nodes"]
    point: Point
    loglik: float
    found: OPGSums[np.ndarray]

    @functools.cached_property
    def value(self) -> float:
        """The log-likelihood less the priors' penalty."""
        mean, precision = self.model.prior
        return (
            self.loglik
            - float(precision @ (self.model.arrangement.vector(self.point) - mean) ** 2) / 2
        )

    @functools.cached_property
    def within(self) -> ItemInformation[np.ndarray]:
        return item_information(self.found, self.model.most_leverage)

    @functools.cached_property
    def quadratic(self) -> Quadratic[np.ndarray]:
        model = self.model
        return quadratic_approximation(
            model.family,
            model.arrangement,
            model.directions,
            model.prior,
            model.is_departure,
            self.point,
            self.found.sums,
            self.within.added,
        )

    @functools.cached_property
    def _diagonal(self) -> Vector:
        blocks, _, corner = self.quadratic.information
        return np.r_[np.diagonal(blocks, axis1=1, axis2=2).ravel(), np.diag(corner)]

    def maximum(self, freed: DIFMask, damping: float = 0) -> Sweep[np.ndarray]:
        """Of the quadratic, with these departures free. A ``damping`` keeps it near the point."""
        information, score, here = self.quadratic
        free = self.model.free(freed)
        most_free = max(int(information.parts(free)[0].sum(axis=1).max()), 1)
        if damping:
            pull = self.model.damping(damping)
            information = information.plus_diagonal(pull)
            score = score + pull * here

        # With the items as blocks the matrix is approximate, and may need a ridge to be definite.
        steadied = information
        for ridge in _RIDGES:
            try:
                return Sweep(steadied, score, free, most_free)
            except np.linalg.LinAlgError:
                on_nuisance = (np.abs(self._diagonal) + 1) * self.model.is_nuisance
                steadied = information.plus_diagonal(ridge * on_nuisance)
        return Sweep(steadied, score, free, most_free)

    def gain(self, solution: Vector) -> float:
        """How much higher the quadratic is at a solution than at the point."""
        step = solution - self.quadratic.point
        return float(step @ (self._gradient - self.quadratic.information.times(step) / 2))

    def distance(self, one: Vector, other: Vector) -> float:
        """Between two solutions, in log-likelihood."""
        step = one - other
        return float(step @ self.quadratic.information.times(step) / 2)

    @functools.cached_property
    def _gradient(self) -> Vector:
        information, score, here = self.quadratic
        return score - information.times(here)

    def towards(self, solution: Vector, freed: DIFMask) -> Point:
        """The next point. Each item's step is cut on its own, so a wild one holds back no other."""
        model, point = self.model, self.point
        step = model.arrangement.unknowns(solution - self.quadratic.point, point)
        of_common = np.abs(step.common).max(axis=1) / _COMMON_REACH
        of_cells = np.abs(step.cells).max(axis=(0, 2)) / _REACH
        item_excess = np.maximum(np.maximum(of_common, of_cells), 1)[:, None]
        group_excess = np.maximum(np.abs(step.trait).max(axis=1, keepdims=True) / _REACH, 1)
        held = model.departures(~freed)
        return Parameters(
            common=np.where(held.common, 0, point.common + step.common / item_excess),
            cells=np.where(held.cells, 0, point.cells + step.cells / item_excess),
            trait=point.trait + step.trait / group_excess,
        )

    def at_maximum(self, solution: Vector, freed: DIFMask) -> Coefficients:
        """One step on from this pass, but for the traits' shapes, whose step is too uncertain."""
        point = self.towards(solution, freed)
        shape = self.model.family.shape
        point.trait[:, shape] = self.point.trait[:, shape]
        return self.model.coefficients(point)


def evaluate_likelihood(
    data: BlockedResponses, model: ScoreTestModel, nodes: np.ndarray, point: Point
) -> Routine[LikelihoodAtPoint]:
    all_pairs = isinstance(model.arrangement, GroupBlocks)
    at = model.coefficients(point)
    kernel = passes.Summing(opg_kernel, (model.family, all_pairs), all_pairs)
    by_block, found = yield from passes.summed(
        data, kernel, at, EStepOptions("em", nodes, single=data.is_large)
    )

    loglik = float(np.concatenate(by_block).sum())
    return LikelihoodAtPoint(model, nodes, point, loglik, without_padding(found, len(point.common)))
