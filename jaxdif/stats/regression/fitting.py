"""Fit many regressions from NumPy, in chunks through the queue, and keep each fit's best run."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import estimators, regression, solver
from jaxdif.core.estimators import Method, Stage, StageJob
from jaxdif.core.logistic_models import ParameterLayout, Parameters
from jaxdif.core.regression import Family, InformationMatrices, Problem
from jaxdif.runtime import batching

_FLAT = 1e-4
"""Below this curvature, a standard error exceeds 100 logits: the estimate is not really finite."""
_BETTER = 1e-7
"""A later run must gain this much to replace an earlier one, lest rounding pick the winner."""
_NOBODY = 1e-300
"""This stands in for an empty cell's people in a division."""
_FLOAT_BYTES = 8
_AUTODIFF_MEMORY = 32
"""The information holds two orders of derivatives for every cell: about this many jobs' worth."""


class Optima(NamedTuple):
    """A `SolverResult` for each fit, as NumPy arrays."""

    parameters: Parameters
    value: Float[np.ndarray, " fits"]
    converged: Bool[np.ndarray, " fits"]
    steps: Int[np.ndarray, " fits"]
    curvature: Float[np.ndarray, " fits"]

    @property
    def separated(self) -> Bool[np.ndarray, " fits"]:
        """The fits in which some estimate diverges."""
        return self.curvature < _FLAT

    def take(self, fits: slice | np.ndarray) -> "Optima":
        return Optima(*(field[fits] for field in self))

    def improved(
        self, fits: Int[np.ndarray, " runs"], runs: "Optima"
    ) -> tuple["Optima", Int[np.ndarray, " gained"]]:
        """Return the optima after more ``runs`` of the ``fits``, and the fits that gained."""
        if not (runs.value < self.value[fits] + _BETTER).any():
            return self, fits[:0]
        by_fit_then_value = np.lexsort((runs.value, fits))
        first_of_its_fit = np.diff(fits[by_fit_then_value], prepend=-1) > 0
        best_runs = by_fit_then_value[first_of_its_fit]
        owners = fits[best_runs]

        gain = self.value[owners] - runs.value[best_runs]
        newly_converged = runs.converged[best_runs] & ~self.converged[owners]
        wins = (gain > _BETTER) | ((gain > -_BETTER) & newly_converged)

        gained = owners[wins]
        updated = Optima(*(field.copy() for field in self))
        for field, winning in zip(updated, runs.take(best_runs[wins])):
            field[gained] = winning
        return updated, gained


class ReplicateTables(NamedTuple):
    """A batch of replicates' data, each with the fit that it repeats."""

    fit: Int[np.ndarray, " tables"]
    x: Float[np.ndarray, "tables strata cells"]
    counts: Float[np.ndarray, "tables strata cells categories"]


@dataclasses.dataclass(frozen=True)
class Regressions:
    """Regressions to be fitted.

    Attributes
    ----------
    family
        The shape of the curves, and the loss.
    x, counts
        Tables of data: each cell's matching value, and its people in each category.
    table
        The table of each fit. Fits can share one, as an item's full and null model do.
    layout
        The model of each fit.
    precision
        The precision of a centred normal prior on the curve of every stratum with data, or zero.
    method, accelerate
        The choice of the schedule; see `estimators.stages`.
    damping
        The damping of the first Newton step.
    """

    family: Family
    x: Float[np.ndarray, "tables strata cells"]
    counts: Float[np.ndarray, "tables strata cells categories"]
    table: Int[np.ndarray, " fits"]
    layout: ParameterLayout
    precision: Float[np.ndarray, " curve"]
    method: Method = "ml"
    accelerate: bool = True
    damping: float = solver.COLD

    def problems(self, fits: Int[np.ndarray, " chosen"]) -> Problem[np.ndarray]:
        """Return the data and the models of these fits, stacked."""
        table = self.table[fits]
        present = self.layout.present[fits].reshape(len(fits), -1, 1)
        return Problem(
            x=self.x[table],
            counts=self.counts[table].astype(float, copy=False),
            design=self.layout.design(fits),
            precision=np.where(present, self.precision, 0.0),
        )

    def coarse(self, cells: int) -> "Regressions":
        """Return the fits on at most this many cells, merging neighbours at their mean score."""
        if self.x.shape[-1] <= cells:
            return self
        edges = np.linspace(0, self.x.shape[-1], cells, endpoint=False).astype(int)
        counts = np.add.reduceat(self.counts, edges, axis=2)
        summed_x = np.einsum("tsck,tsc->tsc", self.counts, self.x)
        x = np.add.reduceat(summed_x, edges, axis=2) / np.maximum(counts.sum(axis=-1), _NOBODY)
        return dataclasses.replace(self, x=x, counts=counts)

    @functools.cached_property
    def job_bytes(self) -> int:
        """The size of one fit: its table, its design's matrix, and its Hessian."""
        strata = self.x.shape[1]
        parameters = self.layout.estimated.shape[1]
        table = self.x[0].size + self.counts[0].size
        matrix = strata * len(self.precision) * parameters
        return _FLOAT_BYTES * (table + matrix + parameters**2)

    def solve(
        self, fits: Int[np.ndarray, " runs"], starts: Float[np.ndarray, "runs parameters"]
    ) -> Optima:
        """Run the estimator once from each start. The steps are those of all its stages."""
        points = starts
        steps = np.zeros(len(fits), int)
        for stage in estimators.stages(self.method, self.accelerate):
            optima = self._run(stage, fits, points)
            points = optima.parameters
            steps += optima.steps
        return optima._replace(steps=steps)

    def refit(
        self, fit: np.ndarray, x: np.ndarray, counts: np.ndarray, parameters: Parameters
    ) -> Optima:
        """Fit `ReplicateTables`, each with the model and from the estimate of its ``fit``."""
        jobs = np.arange(len(fit))
        layout = self.layout.take(fit)
        repeated = dataclasses.replace(self, x=x, counts=counts, table=jobs, layout=layout)
        return repeated.solve(jobs, parameters[fit])

    def _run(self, stage: Stage, fits: np.ndarray, points: np.ndarray) -> Optima:
        def load(runs: np.ndarray) -> StageJob[np.ndarray]:
            problems = self.problems(fits[runs])
            design = problems.design
            return StageJob(
                problems,
                start=stage.starting_point(points[runs], design.lower, design.upper),
                max_steps=np.full(len(runs), stage.max_steps, np.int32),
                tolerance=np.full(len(runs), stage.tolerance),
                damping=np.full(len(runs), self.damping),
            )

        static = (self.family, stage.algorithm, batching.lanes(self.job_bytes))
        results = batching.run(estimators.solve_queue, static, load, len(fits), self.job_bytes)
        return Optima(*results)

    def information(
        self,
        fits: Int[np.ndarray, " chosen"],
        parameters: Float[np.ndarray, "chosen parameters"],
        squares: Float[np.ndarray, "tables strata cells categories"],
    ) -> InformationMatrices[np.ndarray]:
        """Return these fits' information. ``squares`` holds tables of summed squared weights."""

        def load(jobs: np.ndarray) -> tuple:
            tables = self.table[fits[jobs]]
            return self.problems(fits[jobs]), parameters[jobs], squares[tables].astype(float)

        job_bytes = self.job_bytes * _AUTODIFF_MEMORY
        return batching.run(_information, (self.family,), load, len(fits), job_bytes)

    def curves(self, parameters: Parameters) -> Float[np.ndarray, "fits strata curve"]:
        """Return every fit's curve in each stratum."""
        return self.layout.curves(parameters)


def _information(family: Family, jobs: tuple, count: Array) -> InformationMatrices[Array]:
    """Apply `regression.information` to a stack of its arguments."""
    return jax.vmap(functools.partial(regression.information, family))(*jobs)


def refit_replicates(
    fits: Regressions, parameters: Parameters, batches: Iterable[ReplicateTables]
) -> Optima:
    """Return the optimum of every table, in order.

    Each starts from the full sample's estimate. That takes few steps, and where the likelihood has
    several maxima it stays with the one whose error is wanted.
    """
    warm = dataclasses.replace(fits, damping=solver.WARM)
    optima = [warm.refit(*tables, parameters) for tables in batches]
    return Optima(*(np.concatenate(field) for field in zip(*optima)))
