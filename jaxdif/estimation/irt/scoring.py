"""A fit that is only to score people by. It needs no information, so accelerated EM does it all."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.core import solver
from jaxdif.core.irt.setup import MMLModel
from jaxdif.estimation.irt import quadrature
from jaxdif.estimation.irt.descent import StoppingRule, Vector, em_newton
from jaxdif.estimation.irt.passes import BlockedResponses, Coefficients, EStepOptions
from jaxdif.runtime.batching import run_routine

_EAP_STOP = StoppingRule(max_steps=400, gain=1e-3, near_gain=0.05, near_move=0.1, stalled_gain=1e-5)
_EAP_FIRST_DAMPING = 3e-3
_TOLERATED_COARSENESS = 1.6
"""A grid's errors cancel over the people, so the items need fewer nodes than one person does."""


class EAPFit(NamedTuple):
    """The coefficients, the grid that they were fitted on, and one that resolves each posterior."""

    at: Coefficients
    grid: Float[np.ndarray, " nodes"]
    fine_grid: Float[np.ndarray, " finer"]
    converged: bool


def fit_for_eap(data: BlockedResponses, model: MMLModel, earlier: EAPFit | None = None) -> EAPFit:
    """Fit from the model's start, or from an ``earlier`` fit of a model like it."""
    if earlier is not None:
        start = model.starting_at(earlier.at.items, earlier.at.trait).start
        at, converged = _by_em(data, model, start, earlier.grid, solver.WARM)
        return earlier._replace(at=at, converged=converged)

    grid = quadrature.for_tests(data.responses, Coefficients.of(model, model.start))
    at, converged = _by_em(data, model, model.start, grid, _EAP_FIRST_DAMPING)
    fine_grid = quadrature.for_tests(data.responses, at)
    if len(fine_grid) <= _TOLERATED_COARSENESS * len(grid):
        return EAPFit(at, grid, fine_grid, converged)
    return fit_for_eap(data, model, EAPFit(at, fine_grid, fine_grid, converged))


def _by_em(
    data: BlockedResponses,
    model: MMLModel,
    start: Vector,
    grid: Float[np.ndarray, " nodes"],
    damping: float,
) -> tuple[Coefficients, bool]:
    method = EStepOptions("em", grid, single=True)  # far finer than any score's own error
    found = run_routine(em_newton(data, model, start, method, _EAP_STOP, damping))
    return Coefficients.of(model, found.parameters), found.converged
