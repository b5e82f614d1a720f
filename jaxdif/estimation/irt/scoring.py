"""A fit that is only to score people by. It needs no information, so accelerated EM does it all."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.core import solver
from jaxdif.core.irt.setup import IRTModel
from jaxdif.estimation.irt import descent, quadrature
from jaxdif.estimation.irt.descent import Goal, Vector
from jaxdif.estimation.irt.passes import Coefficients, Data, Method
from jaxdif.runtime import lockstep

_GOAL = Goal(max_steps=400, gain=1e-3, near_gain=0.05, near_move=0.1, stalled_gain=1e-5)
_FIRST_DAMPING = 3e-3
_TOLERATED_COARSENESS = 1.6
"""A grid's errors cancel over the people, so the items need fewer nodes than one person does."""


class ScoringFit(NamedTuple):
    """The coefficients, the grid that they were fitted on, and one that resolves each posterior."""

    at: Coefficients
    grid: Float[np.ndarray, " nodes"]
    fine_grid: Float[np.ndarray, " finer"]
    converged: bool


def fit(data: Data, model: IRTModel, earlier: ScoringFit | None = None) -> ScoringFit:
    """Fit from the model's start, or from an ``earlier`` fit of a model like it."""
    if earlier is not None:
        start = model.starting_at(earlier.at.items, earlier.at.trait).start
        at, converged = _by_em(data, model, start, earlier.grid, solver.WARM)
        return earlier._replace(at=at, converged=converged)

    grid = quadrature.for_tests(data.responses, Coefficients.of(model, model.start))
    at, converged = _by_em(data, model, model.start, grid, _FIRST_DAMPING)
    fine_grid = quadrature.for_tests(data.responses, at)
    if len(fine_grid) <= _TOLERATED_COARSENESS * len(grid):
        return ScoringFit(at, grid, fine_grid, converged)
    return fit(data, model, ScoringFit(at, fine_grid, fine_grid, converged))


def _by_em(
    data: Data, model: IRTModel, start: Vector, grid: Float[np.ndarray, " nodes"], damping: float
) -> tuple[Coefficients, bool]:
    method = Method("em", grid, single=True)  # far finer than any score's own error
    found = lockstep.run(descent.descend(data, model, start, method, _GOAL, damping))
    return Coefficients.of(model, found.parameters), found.converged
