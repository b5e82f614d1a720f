"""Fit the common curves, and give the worst cells parameters of their own, in rounds."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.data.sample.sample import Sample
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.model.description import DIFMask
from jaxdif.irt.score_test import levenberg_marquardt
from jaxdif.irt.score_test.anchor_selection import AnchorSearch, ScoreTestFit, ranks
from jaxdif.irt.score_test.levenberg_marquardt import OptimizerResult, converge_closely
from jaxdif.irt.score_test.model import LEAST_ANSWERS
from jaxdif.methods._shared.conclusion import adjust_contrasts
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods._shared.model_spec import ModelSpec
from jaxdif.methods._shared.options import Options
from jaxdif.methods.latent.score_test import design_effects, pipeline
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis, with_flexible_models
from jaxdif.methods.rmsd import statistics
from jaxdif.methods.rmsd.noise import CellCurves, CellMask, NoiseEstimator
from jaxdif.methods.rmsd.statistics import ByCell, CategoryWeights, Curve, GapCovariance, p_value
from jaxdif.runtime.batching import Routine, run_routine
from jaxdif.runtime.progress import progress
from jaxdif.stats.design import SamplingDesign

_STAGES = 2
"""For the progress bar: near the common curves, and the rounds."""
_WEAKER_PRIORS = 0.02
"""Unlike a score test, an RMSD does not allow for a fit that is off the maximum."""
_MOST_FINENESS = 3
_SMOOTH_FROM = 100_000
"""With fewer answers, single people make steps in the observed curves, which need more nodes."""
_ROUGH_GAIN = 1e-4
"""For each answer. With so much log-likelihood left to gain, the curves are off by under 0.01."""
_LEAST_WEIGHT = 0.1
"""Of a group's effective size. A lighter group would be outweighed by its trait's priors."""
_NEAR_THE_WORST = 0.6
"""Misfit leaks into its item's other cells, and into its group's. So a cell is freed only with this
share of the largest RMSD among those.
"""


@dataclasses.dataclass(frozen=True)
class MeasuredCells:
    """All cells at the end of a round, with the rule for a flag."""

    cells: CellCurves
    noise: GapCovariance
    cutoff: Float[np.ndarray, " items"]
    alpha: float
    adjust: str

    @property
    def is_measured(self) -> CellMask:
        return self.cells.likelihood.model.answers >= LEAST_ANSWERS

    @property
    def corrected(self) -> ByCell:
        return statistics.corrected(self.cells.gaps.squared, self.noise.bias)

    @property
    def p_value(self) -> ByCell:
        """A cell that alone makes up its item's curve is not compared with anything."""
        is_tested = self.cells.likelihood.model.testable
        return np.where(is_tested, p_value(self.cells.gaps.squared, self.noise), np.nan)

    @property
    def p_adjusted(self) -> ByCell:
        return adjust_contrasts(self.p_value, self.adjust)

    @property
    def flagged(self) -> CellMask:
        return (self.corrected > self.cutoff) & (self.p_adjusted < self.alpha)


class RMSDFit(NamedTuple):
    """The fit, its cells, and each round's flags."""

    analysis: ScoreTestAnalysis
    measured: MeasuredCells
    history: list[CellMask]


def fit_partial_invariance(
    sample: Sample, wanted: ModelSpec, options: Options, curve: Curve, cutoff: float | None
) -> RMSDFit:
    design = _with_no_group_too_light(sample)
    sample = dataclasses.replace(sample, design=design)
    data = with_flexible_models(sample, wanted, options)
    laid_out = data.blocks
    prepared = pipeline.prepare(data, laid_out, data.fullest_dif)
    rivals = [model.with_weaker_priors(_WEAKER_PRIORS) for model in prepared.models]
    freed = np.zeros_like(rivals[0].testable) if prepared.freed is None else prepared.freed
    answers = int(data.responses.counts.sum())
    fineness = int(np.clip(_SMOOTH_FROM // answers, 1, _MOST_FINENESS))
    searches = options.purify and prepared.freed is None
    rough_goal = None
    if searches and laid_out.is_large:
        rough_goal = _ROUGH_GAIN * answers / levenberg_marquardt.tolerance_factor(rivals[0])

    with progress("Fitting the common curves", _STAGES) as advance:
        goal = rough_goal or levenberg_marquardt.WARM_START_GAIN
        near = run_routine(levenberg_marquardt.best_warm_start(laid_out, rivals, fineness, goal))
        advance(1)
        cutoffs = statistics.cutoffs(data.points, curve, cutoff)
        rounds = _Rounds(data, CategoryWeights.of(data.points, curve), cutoffs, near.result, freed)
        rounds.run(searches, rough_goal)
        advance(1)

    visit = rounds.arrival.likelihood
    inflation = design_effects.dif_design_effects(laid_out, design, visit)
    choice = AnchorSearch(visit, inflation.of_dif).test(rounds.freed)
    fit = ScoreTestFit(
        final=choice,
        initial=choice,  # only the score tests tell the two apart
        design_effects=inflation,
        converged=levenberg_marquardt.has_converged(rounds.arrival, choice.solution),
        is_settled=rounds.is_settled,
        chosen=near.chosen,
        rival_logliks=near.logliks,
    )
    return RMSDFit(pipeline.concluded(prepared, laid_out, fit), rounds.measured, rounds.history)


class _Rounds:
    """Free the worst cells and fit again, until no more are flagged."""

    measured: MeasuredCells

    def __init__(
        self,
        data: LatentSample,
        yardstick: CategoryWeights,
        cutoff: Float[np.ndarray, " items"],
        start: OptimizerResult,
        freed: DIFMask,
    ) -> None:
        self._data = data
        self._cells = CellCurves(start.likelihood, yardstick)
        self._cutoff = cutoff
        self._estimator = NoiseEstimator(data.blocks, data.sample.design)
        self.arrival = start
        self.freed = freed
        self.history: list[CellMask] = []
        self.is_settled = True

    def run(self, searches: bool, rough_goal: float | None) -> None:
        """With a ``rough_goal``, rough fits and the first round's noise do to choose cells by."""
        laid_out = self._data.blocks
        if rough_goal is None:
            self._go(converge_closely(laid_out, self.arrival, self.freed))
        else:
            converge_roughly = functools.partial(levenberg_marquardt.converge, goal=rough_goal)
            self._search(converge_roughly, roughly=True)
            self._go(levenberg_marquardt.resume(laid_out, self.arrival, self.freed))
            self.history.pop()  # that round is measured again
        if searches:
            self._search(converge_closely, roughly=False)
        else:
            self._measure(roughly=False)

    def _search(
        self,
        climb: Callable[[BlockedResponses, OptimizerResult, DIFMask], Routine[OptimizerResult]],
        roughly: bool,
    ) -> None:
        worst = self._measure(roughly)
        while worst.any() and len(self.history) <= self._data.options.max_rounds:
            self.freed = self.freed | worst
            self._go(climb(self._data.blocks, self.arrival, self.freed))
            worst = self._measure(roughly)
        self.is_settled = not worst.any()

    def _go(self, climb: Routine[OptimizerResult]) -> None:
        self.arrival = run_routine(climb)
        self._cells = dataclasses.replace(self._cells, likelihood=self.arrival.likelihood)

    def _measure(self, roughly: bool) -> DIFMask:
        """Record this round, and give the cells to free next."""
        options = self._data.options
        left = self._estimator.noise(self._cells, ~self.freed, roughly)
        self.measured = MeasuredCells(
            self._cells, left, self._cutoff, options.alpha, options.adjust
        )
        self.history.append(self.measured.flagged)
        return _worst(self.measured, self.freed)


def _with_no_group_too_light(sample: Sample) -> SamplingDesign:
    """The groups keep their shares of the weights, which shape the common curves."""
    design, group = sample.design, sample.groups.codes
    if design.weights is None:
        return design
    to_effective = design_effects.to_effective_sizes(group, design.weights)
    factor = np.maximum(_LEAST_WEIGHT * to_effective, 1)[group]
    replicates = design.replicates
    if replicates is not None:
        replicates = dataclasses.replace(replicates, weights=replicates.weights * factor[:, None])
    return dataclasses.replace(design, weights=design.weights * factor, replicates=replicates)


def _worst(measured: MeasuredCells, freed: DIFMask) -> DIFMask:
    """The cells to free next. Most of a group's cells stay held, and half of an item's."""
    model = measured.cells.likelihood.model
    size = np.where(measured.flagged, measured.corrected, 0)
    if model.groups == 2:  # the focal group's parameters stand for both
        size[1] = size.max(axis=0)
    room_in_group = (model.most_freed - freed.sum(axis=1))[:, None]
    room_in_item = model.testable.sum(axis=0) // 2 - freed.sum(axis=0)
    size *= model.candidates & ~freed & (room_in_group > 0) & (room_in_item > 0)

    worst_beside = np.maximum(size.max(axis=0), size.max(axis=1, keepdims=True))
    size *= size >= _NEAR_THE_WORST * worst_beside
    has_room = (ranks(size, axis=0) < room_in_item) & (ranks(size, axis=1) < room_in_group)
    return (size > 0) & has_room
