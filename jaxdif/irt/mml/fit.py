"""The course of a latent fit: get near, converge, check the quadrature, and take the information.

| Data | To get near | To converge | Information |
|---|---|---|---|
| Small | Newton, with a rough Hessian | Newton | Exact |
| Many answers | Accelerated EM, in single precision | Newton | Exact |
| Many items | The same | Accelerated EM | Probed |

A function that returns a `Routine` is a generator. Read ``yield from`` as a plain call: it hands
the calls of compiled programs to `lockstep`, which batches them with those of other fits.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core import padding, solver
from jaxdif.core.arrowhead import Arrowhead
from jaxdif.irt.e_step import layout, passes
from jaxdif.irt.e_step.layout import DataPart
from jaxdif.irt.e_step.passes import NO_MISSING_INFORMATION, BlockedResponses, EStepOptions
from jaxdif.irt.mml.covariance import ArrowheadInformation
from jaxdif.irt.mml.em_newton import EMNewtonResult, StoppingRule, Vector, em_newton
from jaxdif.irt.mml.low_rank_information import probe_information
from jaxdif.irt.mml.model import MOST_SLOPE, MMLModel
from jaxdif.irt.mml.newton_step import ArrowheadOrder, hessian_kernel
from jaxdif.irt.model.coefficients import Coefficients
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.runtime import settings
from jaxdif.runtime.batching import FitTask, Request, Routine, run_fits, run_routine

MOST_EXACT = 1_600
"""The most coefficients of all items for which the information is taken between all pairs."""
_MOST_EXACT_ENTRIES = 40_000_000
"""Likewise for the entries of all groups' matrices."""

_NEWTON_WARM_START = StoppingRule(max_steps=100, gain=1e-5, near_gain=0.05)
_EM_WARM_START = StoppingRule(max_steps=60, gain=1e-3, near_gain=0.02, stalled_gain=5e-4)
_NEWTON_FINAL_STOP = StoppingRule(max_steps=200, gain=1e-5, near_gain=1e-2, near_move=2e-3)
_EM_FINAL_STOP = StoppingRule(
    max_steps=400, gain=2e-5, near_gain=2e-3, near_move=2e-2, stalled_gain=1e-5
)
_ONE_PASS = StoppingRule(max_steps=1, gain=0.0, near_gain=0)
_FIRST_DAMPING = 3e-3
_STEEP = 6.0
_NODES_FOR_STEPS = 112
"""Most banks have a few slopes that run off. This grid keeps those from pinning the whole scale,
and a finer one would cost everyone for the sake of a few people.
"""

# The relative error allowed in the missing information. A trait's variance errs about ten times as
# much. Only a small model can afford the digits that show a matrix to be singular.
_FOR_STEPS = 3e-3
_FOR_LARGE = 1e-4
_FOR_SMALL = 1e-6
_FOR_PROBES = 4e-3

_STAGES = 3
"""Of a fit, for its progress bar: near, there, and the information."""


@dataclasses.dataclass(frozen=True)
class MMLFit:
    """A fitted model.

    Attributes
    ----------
    still_moving
        As in a `EMNewtonResult`.
    is_settled
        False if probes could not account for the information between the items.
    quadrature_error, accurate
        The log-likelihood's change on another grid, and whether that is negligible.
    """

    data: BlockedResponses
    model: MMLModel
    parameters: Vector
    loglik: float
    converged: bool
    information: ArrowheadInformation
    still_moving: Bool[np.ndarray, " parameters"]
    is_settled: bool
    quadrature: Quadrature
    quadrature_error: float
    accurate: bool

    @property
    def coefficients(self) -> Coefficients:
        return self.model.coefficients(self.parameters)

    def gradient(self) -> Vector:
        """The log-likelihood's gradient, which is not zero in the parameters that are held."""
        method = _final_options(self.data, self.model, self.quadrature)
        method = method._replace(tolerance=NO_MISSING_INFORMATION)
        evaluation = em_newton(self.data, self.model, self.parameters, method, _ONE_PASS, 1)
        return self.model.penalty.gradient(self.parameters) - run_routine(evaluation).gradient


def _exact_entries(data: BlockedResponses, model: MMLModel) -> int | None:
    """The size of the exact information, or None if that is too large."""
    coefficients = layout.padded_items(len(model.structure.valid)) * model.family.size
    entries = data.responses.groups * coefficients**2
    return entries if coefficients <= MOST_EXACT and entries <= _MOST_EXACT_ENTRIES else None


def _final_options(data: BlockedResponses, model: MMLModel, quadrature: Quadrature) -> EStepOptions:
    if _exact_entries(data, model) is None:
        return EStepOptions("em", quadrature)
    return EStepOptions("exact", quadrature, _FOR_LARGE if data.is_large else _FOR_SMALL)


def _warm_start(
    data: BlockedResponses, model: MMLModel, quadrature: Quadrature
) -> Routine[EMNewtonResult]:
    """EM's passes are far cheaper, but for small data not worth two more programs."""
    final = _final_options(data, model, quadrature)
    start = model.start
    if data.is_large or final.curvature == "em":
        method = EStepOptions("em", quadrature.rough(), single=True)
        near = yield from em_newton(data, model, start, method, _EM_WARM_START, _FIRST_DAMPING)
        if near.converged or final.curvature == "em":
            return near
        start = near.parameters
    method = final._replace(tolerance=_FOR_STEPS)
    return (yield from em_newton(data, model, start, method, _NEWTON_WARM_START, _FIRST_DAMPING))


def _converge(
    data: BlockedResponses, model: MMLModel, start: Vector, method: EStepOptions
) -> Routine[EMNewtonResult]:
    goal = _EM_FINAL_STOP if method.curvature == "em" else _NEWTON_FINAL_STOP
    if model.penalty.cost.any():  # even a short last step can let another effect enter a lasso
        goal = goal._replace(near_gain=10 * goal.gain)
    return em_newton(data, model, start, method, goal, solver.WARM)


def _fit(
    data: BlockedResponses, model: MMLModel, advance: Callable[[int], None]
) -> Routine[MMLFit]:
    """Fit on ever finer grids, until the likelihood no longer depends on them."""
    responses = data.responses
    start = model.start
    quadrature = Quadrature.precise_for(responses, model.coefficients(start))
    if not model.warm:
        near = yield from _warm_start(data, model, quadrature)
        start = model.unmirrored(near.parameters, responses.seen)
        if data.is_large:
            quadrature = Quadrature.precise_for(responses, model.coefficients(start))
    advance(1)

    failures = 0
    while True:
        method = _final_options(data, model, quadrature)
        found = yield from _converge(data, model, start, method)
        error = yield from _quadrature_error(data, model, method, found)
        accurate = _is_negligible(error, responses.answers.people, found.loglik)
        # A finer grid gets one chance to mend a fit that did not converge.
        failures += not found.converged
        if accurate or failures > 1:
            break
        finer = _finer_grid(data, model, found, quadrature)
        if finer is None:
            break
        start = found.parameters
        quadrature = finer
    advance(1)

    is_settled = True
    if method.curvature == "exact":
        information = _information(found.arrangement, found.curvature)
    else:
        information, is_settled = yield from _low_rank_information(
            data, model, found.parameters, quadrature
        )
    advance(1)
    return MMLFit(
        data=data,
        model=model,
        parameters=found.parameters,
        loglik=found.loglik,
        converged=found.converged,
        information=information,
        still_moving=found.still_moving,
        is_settled=is_settled,
        quadrature=quadrature,
        quadrature_error=error,
        accurate=accurate,
    )


def _finer_grid(
    data: BlockedResponses, model: MMLModel, found: EMNewtonResult, quadrature: Quadrature
) -> Quadrature | None:
    """Return the quadrature to try next, or None if no finer one would be worth its cost."""
    finer = quadrature.next_precise()
    if finer is None:
        return None
    coefficients = model.coefficients(found.parameters)
    needed = Quadrature.precise_for(data.responses, coefficients).count
    has_steps = found.still_moving.any() or np.abs(coefficients.slopes).max() >= MOST_SLOPE
    if has_steps and _exact_entries(data, model) is None:
        enough = max(needed, _NODES_FOR_STEPS)
        return Quadrature.precise(enough) if enough > quadrature.count else None
    return Quadrature.precise(max(finer.count, needed))


def _information(
    arrangement: ArrowheadOrder, curvature: Arrowhead[np.ndarray]
) -> ArrowheadInformation:
    return ArrowheadInformation(curvature, arrangement.position, arrangement.auxiliary.ravel())


def _low_rank_information(
    data: BlockedResponses, model: MMLModel, parameters: Vector, quadrature: Quadrature
) -> Routine[tuple[ArrowheadInformation, bool]]:
    # A steep item's curvature depends on the grid, so only that of the fit will do for it.
    slopes = model.coefficients(parameters).slopes
    is_smooth = np.abs(slopes).max() < _STEEP
    grid = quadrature.rough() if is_smooth else quadrature
    method = EStepOptions("probed", grid, _FOR_PROBES, single=True)
    sums, auxiliary, is_settled = yield from probe_information(data, model, parameters, method)
    arrangement = ArrowheadOrder.of(model, "items", auxiliary)
    job = arrangement.chain, sums
    (curvature,) = yield Request(hessian_kernel, (arrangement.sizes,), [job], data.build_of_steps)
    with_priors = curvature.plus_diagonal(arrangement.arranged(model.penalty.precision))
    return _information(arrangement, with_priors), is_settled


def _entries(data: BlockedResponses, model: MMLModel) -> int:
    """Return the size of the information. A model that is too large for it runs alone."""
    return _exact_entries(data, model) or _MOST_EXACT_ENTRIES


def mml_task(data: BlockedResponses, model: MMLModel) -> FitTask[MMLFit]:
    """Return the fit of a model as a task, which can run in one batch with others."""
    return FitTask(functools.partial(_fit, data, model), _STAGES, _entries(data, model))


def fit_all(problems: Sequence[tuple[BlockedResponses, MMLModel]]) -> list[MMLFit]:
    """Fit models as one batch. Their data and their shapes may differ."""
    return run_fits("Fitting the IRT model", [mml_task(*problem) for problem in problems])


class Refits(NamedTuple):
    """The optima of many models."""

    parameters: list[Vector]
    loglik: Float[np.ndarray, " models"]
    converged: Bool[np.ndarray, " models"]


def refit(data: BlockedResponses, models: Sequence[MMLModel], quadrature: Quadrature) -> Refits:
    """Return only the optima of many models of the same data, from starts near them."""

    def refitting(
        model: MMLModel, advance: Callable[[int], None]
    ) -> Routine[tuple[Vector, float, bool]]:
        method = _final_options(data, model, quadrature)._replace(tolerance=_FOR_STEPS)
        found = yield from _converge(data, model, model.start, method)
        advance(1)
        return found.parameters, found.loglik, found.converged

    tasks = [
        FitTask(functools.partial(refitting, model), stages=1, entries=_entries(data, model))
        for model in models
    ]
    parameters, loglik, converged = zip(*run_fits("Refitting the model", tasks))
    return Refits(list(parameters), np.array(loglik), np.array(converged))


_CHECKED_PARTS = 2
_CHECKED_PEOPLE = 2048
"""The grid is checked on so many people in each of so many parts."""


def _quadrature_error(
    data: BlockedResponses, model: MMLModel, method: EStepOptions, found: EMNewtonResult
) -> Routine[float]:
    """The change in the log-likelihood on a shifted, wider grid, judging by some parts."""
    every = padding.divide_up(len(data.parts), _CHECKED_PARTS)
    checked = [_first_people(part) for part in data.parts[::every]]
    shifted = method.quadrature.shifted()
    other = method._replace(quadrature=shifted, tolerance=passes.NO_MISSING_INFORMATION)
    at = model.coefficients(found.evaluated)
    there = yield from passes.evaluate(data, at, other, parts=checked)

    change = there.loglik
    people = 0
    for part, here in zip(checked, found.by_block[::every]):
        change = change - here[: part.people.used].sum()
        people += int(np.count_nonzero(part.rows[: part.people.used] >= 0))
    return float(abs(change)) * data.responses.answers.people / people


def _first_people(part: DataPart) -> DataPart:
    blocks = min(int(part.people.used), _CHECKED_PEOPLE // part.rows.shape[1])
    return part._replace(people=part.people._replace(used=np.array(blocks, np.int32)))


def _is_negligible(error: float, people: int, loglik: float) -> bool:
    rounding = 8 * np.finfo(settings.current().dtype).eps * abs(loglik)
    return bool(error < 5e-4 + 2e-7 * people + rounding)


# A fit that is only to score people by. It needs no information, so accelerated EM does it all.

_EAP_STOP = StoppingRule(max_steps=400, gain=1e-3, near_gain=0.05, near_move=0.1, stalled_gain=1e-5)
_EAP_FIRST_DAMPING = 3e-3
_TOLERATED_COARSENESS = 1.6
"""A grid's errors cancel over the people, so the items need fewer nodes than one person does."""


class EAPFit(NamedTuple):
    """The coefficients, the grid that they were fitted on, and one that resolves each posterior."""

    at: Coefficients
    grid: Quadrature
    fine_grid: Quadrature
    converged: bool


def fit_for_eap(data: BlockedResponses, model: MMLModel, earlier: EAPFit | None = None) -> EAPFit:
    """Fit from the model's start, or from an ``earlier`` fit of a model like it."""
    if earlier is not None:
        start = model.starting_at(earlier.at.items, earlier.at.trait).start
        at, converged = _by_em(data, model, start, earlier.grid, solver.WARM)
        return earlier._replace(at=at, converged=converged)

    grid = Quadrature.coarse_for(data.responses, model.coefficients(model.start))
    at, converged = _by_em(data, model, model.start, grid, _EAP_FIRST_DAMPING)
    fine_grid = Quadrature.coarse_for(data.responses, at)
    if fine_grid.count <= _TOLERATED_COARSENESS * grid.count:
        return EAPFit(at, grid, fine_grid, converged)
    return fit_for_eap(data, model, EAPFit(at, fine_grid, fine_grid, converged))


def _by_em(
    data: BlockedResponses,
    model: MMLModel,
    start: Vector,
    grid: Quadrature,
    damping: float,
) -> tuple[Coefficients, bool]:
    method = EStepOptions("em", grid, single=True)  # far finer than any score's own error
    found = run_routine(em_newton(data, model, start, method, _EAP_STOP, damping))
    return model.coefficients(found.parameters), found.converged
