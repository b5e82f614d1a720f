"""Fit many regressions from the host: chunks of jobs through the queue, keeping each fit's best run."""

import dataclasses
import functools
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxdif.core import estimators, regression, solver
from jaxdif.core.models import ParameterLayout
from jaxdif.core.regression import Family, Information, Problem
from jaxdif.runtime import batching

Method = Literal["ml", "nls", "em", "plf"]

_FLAT = 1e-4
"""Below this curvature, a standard error exceeds 100 logits: the estimate is not really finite."""
_BETTER = 1e-7
"""A later run must gain this much to replace an earlier one, so that rounding does not pick the winner."""


class Optima(NamedTuple):
    """A `Solution` for each fit, as NumPy arrays."""

    parameters: Float[np.ndarray, "fits parameters"]
    value: np.ndarray
    converged: np.ndarray
    steps: np.ndarray
    curvature: np.ndarray

    @property
    def separated(self) -> np.ndarray:
        return self.curvature < _FLAT

    def take(self, fits: Any) -> "Optima":
        return Optima(*(field[fits] for field in self))

    def improved(self, fits: np.ndarray, runs: "Optima") -> tuple["Optima", np.ndarray]:
        """These estimates after more runs of some fits, and which fits gained."""
        order = np.lexsort((runs.value, fits))
        best = order[np.r_[True, np.diff(fits[order]) > 0]]
        gain = self.value[fits[best]] - runs.value[best]
        best = best[
            (gain > _BETTER)
            | ((gain > -_BETTER) & runs.converged[best] & ~self.converged[fits[best]])
        ]
        fields = [field.copy() for field in self]
        for field, new in zip(fields, runs):
            field[fits[best]] = new[best]
        return Optima(*fields), fits[best]


@dataclasses.dataclass(frozen=True)
class Regressions:
    """Regressions to be fitted. Fit ``i`` is ``models[i]`` on table ``table[i]``, so fits can share data."""

    family: Family
    x: Float[np.ndarray, "tables strata cells"]
    counts: Float[np.ndarray, "tables strata cells categories"]
    table: Int[np.ndarray, " fits"]
    layout: ParameterLayout
    precision: Float[np.ndarray, " curve"]
    method: Method = "ml"
    accelerate: bool = True
    damping: float = estimators.COLD

    def problems(self, fits: np.ndarray) -> Any:
        """Some fits, as a `Problem` of NumPy arrays."""
        table = self.table[fits]
        present = self.layout.present[fits].reshape(len(fits), -1, 1)
        x: Any = self.x[table]
        counts: Any = self.counts[table].astype(float, copy=False)
        return Problem(x, counts, self.layout.design(fits), present * self.precision)

    def coarse(self, cells: int) -> "Regressions":
        """The same fits on at most so many cells: runs of neighbours are merged at their mean score."""
        if self.x.shape[-1] <= cells:
            return self
        edges = np.linspace(0, self.x.shape[-1], cells, endpoint=False).astype(int)
        counts = np.add.reduceat(self.counts, edges, axis=2)
        moment = np.add.reduceat(np.einsum("tsck,tsc->tsc", self.counts, self.x), edges, axis=2)
        return dataclasses.replace(
            self, x=moment / np.maximum(counts.sum(axis=-1), 1e-300), counts=counts
        )

    @functools.cached_property
    def job_bytes(self) -> int:
        strata, size = self.x.shape[1], self.layout.estimated.shape[1]
        return 8 * (
            self.x[0].size + self.counts[0].size + (strata * len(self.precision) + size) * size
        )

    def solve(self, fits: np.ndarray, starts: np.ndarray) -> Optima:
        """Run the estimator once from each start."""
        if self.method in ("ml", "nls"):
            return self._run("newton", fits, starts, solver.MAX_STEPS, 0.0)
        if self.method == "em":
            lower, upper = (bound[fits] for bound in self.layout.bounds)
            margin = np.where(
                upper - lower == 1, 1e-3, 0
            )  # an asymptote of exactly 0 or 1 traps EM
            starts = np.clip(starts, lower + margin, upper - margin)
        if not self.accelerate:
            return self._run(self.method, fits, starts, *estimators.PLAIN_SWEEPS)
        swept = self._run(self.method, fits, starts, *estimators.SWEEPS_BEFORE_NEWTON)
        finished = self._run("newton", fits, swept.parameters, solver.MAX_STEPS, 0.0)
        return finished._replace(steps=swept.steps + finished.steps)

    def _run(
        self, algorithm: str, fits: np.ndarray, starts: np.ndarray, steps: int, gain: float
    ) -> Optima:
        def load(jobs: np.ndarray) -> estimators.Job:
            limits: Any = (
                np.full(len(jobs), steps, np.int32),
                np.full(len(jobs), gain),
                np.full(len(jobs), self.damping),
            )
            start: Any = starts[jobs]
            return estimators.Job(self.problems(fits[jobs]), start, *limits)

        width = batching.lanes(self.job_bytes)
        result = batching.run(
            estimators.solve_queue, (self.family, algorithm, width), load, len(fits), self.job_bytes
        )
        return Optima(
            result.parameters,
            result.value,
            result.converged,
            result.steps.astype(int),
            result.curvature,
        )

    def information(self, fits: np.ndarray, parameters: np.ndarray, squares: np.ndarray) -> Any:
        """The `Information` of some fits. ``squares`` holds the tables of squared weights."""

        def load(jobs: np.ndarray) -> Any:
            return (
                self.problems(fits[jobs]),
                parameters[jobs],
                squares[self.table[fits[jobs]]].astype(float),
            )

        return batching.run(_information, (self.family,), load, len(fits), self.job_bytes * 32)

    def curves(self, parameters: np.ndarray) -> Float[np.ndarray, "fits strata curve"]:
        """Every fit's curve in each stratum."""
        booklets, size = self.layout.present.shape[1], self.layout.free.shape[1]
        own = self.layout.coefficients(parameters)
        offsets = np.zeros((len(own), booklets, 1, size))
        later = parameters[:, own[0].size :].reshape(len(own), booklets - 1, self.layout.offsets)
        offsets[:, 1:, 0, : self.layout.offsets] = later
        coefficients = (own[:, None] + offsets).reshape(len(own), -1, size)
        return coefficients if self.layout.basis is None else coefficients @ self.layout.basis.T


def _information(family: Family, jobs: Any, count: Any) -> Information:
    return jax.vmap(functools.partial(regression.information, family))(*jobs)
