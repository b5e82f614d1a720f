"""Fit by marginal maximum likelihood: warm start, converge, check the quadrature, get information.

| Data | Warm start | Convergence | Information |
|---|---|---|---|
| Small | Newton, with a rough Hessian | Newton | Exact |
| Many answers | Accelerated EM, in single precision | Newton | Exact |
| Many items | The same | Accelerated EM | Low rank, from probes |

`jaxdif.irt.e_step.passes` explains the functions that return a `Routine`.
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
"""The most entries that all groups' exact information matrices may have together."""

_NEWTON_WARM_START = StoppingRule(max_steps=100, gain=1e-5, near_gain=0.05)
_EM_WARM_START = StoppingRule(max_steps=60, gain=1e-3, near_gain=0.02, stalled_gain=5e-4)
_NEWTON_FINAL_STOP = StoppingRule(max_steps=200, gain=1e-5, near_gain=1e-2, near_move=2e-3)
_EM_FINAL_STOP = StoppingRule(
    max_steps=400, gain=2e-5, near_gain=2e-3, near_move=2e-2, stalled_gain=1e-5
)
_ONE_E_STEP = StoppingRule(max_steps=1, gain=0.0, near_gain=0)
_FIRST_DAMPING = 3e-3
_STEEP = 6.0
_NODES_FOR_STEEP_ITEMS = 112
"""The nodes for a bank with a few diverging slopes, as most have. These keep such items from
pinning the whole scale, and more would cost everyone for the sake of a few people.
"""

# The relative error allowed in the missing information. A trait's variance errs about ten times as
# much. Only a small model can afford the digits that show a matrix to be singular.
_STEP_TOLERANCE = 3e-3
_LARGE_TOLERANCE = 1e-4
_SMALL_TOLERANCE = 1e-6
_PROBE_TOLERANCE = 4e-3

_STAGES = 3
"""The stages on the progress bar: the warm start, convergence, and the information."""

_CHECKED_PARTS = 2
_CHECKED_PEOPLE = 2048
"""The number of parts in which the quadrature is checked, and the most people in each."""

_EAP_STOP = StoppingRule(max_steps=400, gain=1e-3, near_gain=0.05, near_move=0.1, stalled_gain=1e-5)
_TOLERATED_COARSENESS = 1.6
"""The factor by which a fit needs fewer nodes than an EAP, as errors cancel over the people."""


@dataclasses.dataclass(frozen=True)
class MMLFit:
    """A model fitted by marginal maximum likelihood.

    Attributes
    ----------
    still_moving
        The parameters that were still moving when the optimiser stalled.
    is_settled
        False if probes could not account for the information between the items.
    quadrature_error, accurate
        The log-likelihood's change on another quadrature, and whether that is negligible.
    """

    blocks: BlockedResponses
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
        """Return the log-likelihood's gradient, which is not zero in constrained parameters."""
        options = _final_options(self.blocks, self.model, self.quadrature)
        options = options._replace(tolerance=NO_MISSING_INFORMATION)
        evaluation = em_newton(self.blocks, self.model, self.parameters, options, _ONE_E_STEP, 1)
        return self.model.penalty.gradient(self.parameters) - run_routine(evaluation).gradient


def mml_task(blocks: BlockedResponses, model: MMLModel) -> FitTask[MMLFit]:
    """Return the fit of a model as a task, which can run in one batch with others."""
    return FitTask(functools.partial(_fit, blocks, model), _STAGES, _entries(blocks, model))


def fit_all(problems: Sequence[tuple[BlockedResponses, MMLModel]]) -> list[MMLFit]:
    """Fit models as one batch. Their data and their shapes may differ."""
    return run_fits("Fitting the IRT model", [mml_task(*problem) for problem in problems])


class Refits(NamedTuple):
    """The optima of many models."""

    parameters: list[Vector]
    loglik: Float[np.ndarray, " models"]
    converged: Bool[np.ndarray, " models"]


def refit(blocks: BlockedResponses, models: Sequence[MMLModel], quadrature: Quadrature) -> Refits:
    """Return only the optima of many models of the same data, from starts near them."""

    def refitting(
        model: MMLModel, advance: Callable[[int], None]
    ) -> Routine[tuple[Vector, float, bool]]:
        options = _final_options(blocks, model, quadrature)._replace(tolerance=_STEP_TOLERANCE)
        result = yield from _converge(blocks, model, model.start, options)
        advance(1)
        return result.parameters, result.loglik, result.converged

    tasks = [
        FitTask(functools.partial(refitting, model), stages=1, entries=_entries(blocks, model))
        for model in models
    ]
    parameters, loglik, converged = zip(*run_fits("Refitting the model", tasks))
    return Refits(list(parameters), np.array(loglik), np.array(converged))


class EAPFit(NamedTuple):
    """Fitted coefficients, the fit's quadrature, and one that resolves each posterior."""

    coefficients: Coefficients
    quadrature: Quadrature
    fine_quadrature: Quadrature
    converged: bool


def fit_for_eap(blocks: BlockedResponses, model: MMLModel, earlier: EAPFit | None = None) -> EAPFit:
    """Fit by EM alone, as EAPs need no information. An ``earlier`` fit gives the start."""
    if earlier is not None:
        start = model.starting_at(earlier.coefficients.items, earlier.coefficients.trait).start
        fitted, converged = _by_em(blocks, model, start, earlier.quadrature, solver.WARM)
        return earlier._replace(coefficients=fitted, converged=converged)

    coarse = Quadrature.coarse_for(blocks.responses, model.coefficients(model.start))
    fitted, converged = _by_em(blocks, model, model.start, coarse, _FIRST_DAMPING)
    fine = Quadrature.coarse_for(blocks.responses, fitted)
    if fine.count <= _TOLERATED_COARSENESS * coarse.count:
        return EAPFit(fitted, coarse, fine, converged)
    return fit_for_eap(blocks, model, EAPFit(fitted, fine, fine, converged))


def _exact_entries(blocks: BlockedResponses, model: MMLModel) -> int | None:
    """Return the size of the exact information, or None if that is too large."""
    coefficients = layout.padded_items(len(model.structure.valid)) * model.family.size
    entries = blocks.responses.groups * coefficients**2
    return entries if coefficients <= MOST_EXACT and entries <= _MOST_EXACT_ENTRIES else None


def _final_options(
    blocks: BlockedResponses, model: MMLModel, quadrature: Quadrature
) -> EStepOptions:
    if _exact_entries(blocks, model) is None:
        return EStepOptions("em", quadrature)
    tolerance = _LARGE_TOLERANCE if blocks.is_large else _SMALL_TOLERANCE
    return EStepOptions("exact", quadrature, tolerance)


def _warm_start(
    blocks: BlockedResponses, model: MMLModel, quadrature: Quadrature
) -> Routine[EMNewtonResult]:
    """Fit to a loose tolerance. EM is far cheaper, but for small data not worth two programs."""
    final = _final_options(blocks, model, quadrature)
    start = model.start
    if blocks.is_large or final.curvature == "em":
        options = EStepOptions("em", quadrature.rough(), single=True)
        result = yield from em_newton(blocks, model, start, options, _EM_WARM_START, _FIRST_DAMPING)
        if result.converged or final.curvature == "em":
            return result
        start = result.parameters
    options = final._replace(tolerance=_STEP_TOLERANCE)
    return (yield from em_newton(blocks, model, start, options, _NEWTON_WARM_START, _FIRST_DAMPING))


def _converge(
    blocks: BlockedResponses, model: MMLModel, start: Vector, options: EStepOptions
) -> Routine[EMNewtonResult]:
    rule = _EM_FINAL_STOP if options.curvature == "em" else _NEWTON_FINAL_STOP
    if model.penalty.cost.any():  # even a short last step can let another effect enter a lasso
        rule = rule._replace(near_gain=10 * rule.gain)
    return em_newton(blocks, model, start, options, rule, solver.WARM)


def _fit(
    blocks: BlockedResponses, model: MMLModel, advance: Callable[[int], None]
) -> Routine[MMLFit]:
    """Fit on ever finer quadratures, until the likelihood no longer depends on them."""
    responses = blocks.responses
    start = model.start
    quadrature = Quadrature.precise_for(responses, model.coefficients(start))
    if not model.warm:
        near = yield from _warm_start(blocks, model, quadrature)
        start = model.unmirrored(near.parameters, responses.seen)
        if blocks.is_large:
            quadrature = Quadrature.precise_for(responses, model.coefficients(start))
    advance(1)

    failures = 0
    while True:
        options = _final_options(blocks, model, quadrature)
        result = yield from _converge(blocks, model, start, options)
        error = yield from _quadrature_error(blocks, model, options, result)
        accurate = _is_negligible(error, responses.answers.people, result.loglik)
        # A finer quadrature gets one chance to mend a fit that did not converge.
        failures += not result.converged
        if accurate or failures > 1:
            break
        finer = _finer_quadrature(blocks, model, result, quadrature)
        if finer is None:
            break
        start = result.parameters
        quadrature = finer
    advance(1)

    is_settled = True
    if options.curvature == "exact":
        information = _information(result.order, result.curvature)
    else:
        information, is_settled = yield from _low_rank_information(
            blocks, model, result.parameters, quadrature
        )
    advance(1)
    return MMLFit(
        blocks=blocks,
        model=model,
        parameters=result.parameters,
        loglik=result.loglik,
        converged=result.converged,
        information=information,
        still_moving=result.still_moving,
        is_settled=is_settled,
        quadrature=quadrature,
        quadrature_error=error,
        accurate=accurate,
    )


def _finer_quadrature(
    blocks: BlockedResponses, model: MMLModel, result: EMNewtonResult, quadrature: Quadrature
) -> Quadrature | None:
    """Return the quadrature to try next, or None if no finer one would be worth its cost."""
    finer = quadrature.next_precise()
    if finer is None:
        return None
    coefficients = model.coefficients(result.parameters)
    needed = Quadrature.precise_for(blocks.responses, coefficients).count
    has_diverged = result.still_moving.any() or np.abs(coefficients.slopes).max() >= MOST_SLOPE
    if has_diverged and _exact_entries(blocks, model) is None:
        enough = max(needed, _NODES_FOR_STEEP_ITEMS)
        return Quadrature.precise(enough) if enough > quadrature.count else None
    return Quadrature.precise(max(finer.count, needed))


def _information(order: ArrowheadOrder, curvature: Arrowhead[np.ndarray]) -> ArrowheadInformation:
    return ArrowheadInformation(curvature, order.position, order.auxiliary.ravel())


def _low_rank_information(
    blocks: BlockedResponses, model: MMLModel, parameters: Vector, quadrature: Quadrature
) -> Routine[tuple[ArrowheadInformation, bool]]:
    # A steep item's curvature depends on the quadrature, so only that of the fit will do for it.
    slopes = model.coefficients(parameters).slopes
    is_smooth = np.abs(slopes).max() < _STEEP
    rule = quadrature.rough() if is_smooth else quadrature
    options = EStepOptions("probed", rule, _PROBE_TOLERANCE, single=True)
    sums, auxiliary, is_settled = yield from probe_information(blocks, model, parameters, options)
    order = ArrowheadOrder.of(model, "items", auxiliary)
    job = order.chain, sums
    (curvature,) = yield Request(hessian_kernel, (order.sizes,), [job], blocks.build_of_steps)
    with_priors = curvature.plus_diagonal(order.arranged(model.penalty.precision))
    return _information(order, with_priors), is_settled


def _entries(blocks: BlockedResponses, model: MMLModel) -> int:
    """Return the size of the information. A model that is too large for it runs alone."""
    return _exact_entries(blocks, model) or _MOST_EXACT_ENTRIES


def _quadrature_error(
    blocks: BlockedResponses, model: MMLModel, options: EStepOptions, result: EMNewtonResult
) -> Routine[float]:
    """Return the log-likelihood's change on a shifted, wider quadrature, from a subsample."""
    every = padding.divide_up(len(blocks.parts), _CHECKED_PARTS)
    checked = [_first_people(part) for part in blocks.parts[::every]]
    shifted = options.quadrature.shifted()
    other = options._replace(quadrature=shifted, tolerance=NO_MISSING_INFORMATION)
    coefficients = model.coefficients(result.evaluated)
    evaluation = yield from passes.evaluate(blocks, coefficients, other, parts=checked)

    change = evaluation.loglik
    people = 0
    for part, logliks in zip(checked, result.by_block[::every]):
        change = change - logliks[: part.people.used].sum()
        people += int(np.count_nonzero(part.rows[: part.people.used] >= 0))
    return float(abs(change)) * blocks.responses.answers.people / people


def _first_people(part: DataPart) -> DataPart:
    used = min(int(part.people.used), _CHECKED_PEOPLE // part.rows.shape[1])
    return part._replace(people=part.people._replace(used=np.array(used, np.int32)))


def _is_negligible(error: float, people: int, loglik: float) -> bool:
    rounding = 8 * np.finfo(settings.current().dtype).eps * abs(loglik)
    return bool(error < 5e-4 + 2e-7 * people + rounding)


def _by_em(
    blocks: BlockedResponses, model: MMLModel, start: Vector, quadrature: Quadrature, damping: float
) -> tuple[Coefficients, bool]:
    options = EStepOptions("em", quadrature, single=True)  # far finer than any EAP's own error
    result = run_routine(em_newton(blocks, model, start, options, _EAP_STOP, damping))
    return model.coefficients(result.parameters), result.converged
