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
from jaxdif.methods.latent.score_test import design_effects
from jaxdif.methods.latent.score_test.pipeline import (
    ScoreTestAnalysis,
    analysis_of_fit,
    set_up_score_tests,
    with_flexible_models,
)
from jaxdif.methods.rmsd import statistics
from jaxdif.methods.rmsd.noise import CellCurves, CellMask, NoiseEstimator
from jaxdif.methods.rmsd.statistics import ByCell, CategoryWeights, Curve, GapCovariance, p_value
from jaxdif.runtime.batching import Routine, run_routine
from jaxdif.runtime.progress import progress
from jaxdif.stats.design import SamplingDesign

_STAGES = 2
"""The stages of the progress bar: the warm start, and the rounds."""
_WEAKER_PRIORS = 0.02
"""The factor on the priors' precision. Unlike a score test, an RMSD is biased by their pull."""
_MOST_FINENESS = 3
_SMOOTH_FROM = 100_000
"""The number of answers below which single people make steps in the curves, needing more nodes."""
_ROUGH_GAIN = 1e-4
"""The log-likelihood per answer that a rough fit leaves to gain: curves are off by under 0.01."""
_LEAST_WEIGHT = 0.1
"""A group's least total weight, over its effective size. Its trait's priors would outweigh less."""
_NEAR_THE_WORST = 0.6
"""The share of the largest RMSD in its item and its group that a cell needs to be freed, since
misfit leaks into those other cells.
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
        """The p-values of no misfit, or NaN where a cell alone makes up its item's curve."""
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
    sample: Sample, spec: ModelSpec, options: Options, curve: Curve, cutoff: float | None
) -> RMSDFit:
    """Fit the common curves and measure the cells. With ``purify``, free the worst in rounds."""
    design = _with_no_group_too_light(sample)
    sample = dataclasses.replace(sample, design=design)
    latent = with_flexible_models(sample, spec, options)
    blocks = latent.blocks
    prepared = set_up_score_tests(latent, blocks, latent.most_general_dif)
    candidates = [model.with_weaker_priors(_WEAKER_PRIORS) for model in prepared.models]
    freed = np.zeros_like(candidates[0].testable) if prepared.freed is None else prepared.freed
    answers = int(latent.responses.counts.sum())
    fineness = int(np.clip(_SMOOTH_FROM // answers, 1, _MOST_FINENESS))
    searches = options.purify and prepared.freed is None
    rough_goal = None
    if searches and blocks.is_large:
        rough_goal = _ROUGH_GAIN * answers / levenberg_marquardt.tolerance_factor(candidates[0])

    with progress("Fitting the common curves", _STAGES) as advance:
        goal = rough_goal or levenberg_marquardt.WARM_START_GAIN
        start = run_routine(levenberg_marquardt.best_warm_start(blocks, candidates, fineness, goal))
        advance(1)
        cutoffs = statistics.cutoffs(latent.points, curve, cutoff)
        rounds = _Rounds(
            latent, CategoryWeights.of(latent.points, curve), cutoffs, start.result, freed
        )
        rounds.run(searches, rough_goal)
        advance(1)

    likelihood = rounds.result.likelihood
    deff = design_effects.dif_design_effects(blocks, design, likelihood)
    anchor_set = AnchorSearch(likelihood, deff.of_dif).test(rounds.freed)
    fit = ScoreTestFit(
        final=anchor_set,
        initial=anchor_set,  # only the score tests tell the two apart
        design_effects=deff,
        converged=levenberg_marquardt.has_converged(rounds.result, anchor_set.solution),
        is_settled=rounds.is_settled,
        chosen=start.chosen,
        candidate_logliks=start.logliks,
    )
    return RMSDFit(analysis_of_fit(prepared, blocks, fit), rounds.measured, rounds.history)


class _Rounds:
    """The purification, which frees the worst cells and fits again until no more are flagged."""

    measured: MeasuredCells

    def __init__(
        self,
        latent: LatentSample,
        weights: CategoryWeights,
        cutoff: Float[np.ndarray, " items"],
        start: OptimizerResult,
        freed: DIFMask,
    ) -> None:
        self._latent = latent
        self._cells = CellCurves(start.likelihood, weights)
        self._cutoff = cutoff
        self._estimator = NoiseEstimator(latent.blocks, latent.sample.design)
        self.result = start
        self.freed = freed
        self.history: list[CellMask] = []
        self.is_settled = True

    def run(self, searches: bool, rough_goal: float | None) -> None:
        """Run the rounds. With a ``rough_goal``, rough fits and round 1's noise choose cells."""
        blocks = self._latent.blocks
        if rough_goal is None:
            self._optimise(converge_closely(blocks, self.result, self.freed))
        else:
            converge_roughly = functools.partial(levenberg_marquardt.converge, goal=rough_goal)
            self._search(converge_roughly, roughly=True)
            self._optimise(levenberg_marquardt.resume(blocks, self.result, self.freed))
            self.history.pop()  # that round is measured again
        if searches:
            self._search(converge_closely, roughly=False)
        else:
            self._measure(roughly=False)

    def _search(
        self,
        optimiser: Callable[[BlockedResponses, OptimizerResult, DIFMask], Routine[OptimizerResult]],
        roughly: bool,
    ) -> None:
        worst = self._measure(roughly)
        while worst.any() and len(self.history) <= self._latent.options.max_rounds:
            self.freed = self.freed | worst
            self._optimise(optimiser(self._latent.blocks, self.result, self.freed))
            worst = self._measure(roughly)
        self.is_settled = not worst.any()

    def _optimise(self, optimiser: Routine[OptimizerResult]) -> None:
        self.result = run_routine(optimiser)
        self._cells = dataclasses.replace(self._cells, likelihood=self.result.likelihood)

    def _measure(self, roughly: bool) -> DIFMask:
        """Record this round, and return the cells to free next."""
        options = self._latent.options
        noise = self._estimator.noise(self._cells, ~self.freed, roughly)
        self.measured = MeasuredCells(
            self._cells, noise, self._cutoff, options.alpha, options.adjust
        )
        self.history.append(self.measured.flagged)
        return _worst(self.measured, self.freed)


def _with_no_group_too_light(sample: Sample) -> SamplingDesign:
    """Scale up only a too light group's weights, since the groups' shares shape the curves."""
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
    """Return the cells to free next. Most of a group's stay constrained, and half of an item's."""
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
