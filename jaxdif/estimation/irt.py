"""Fit latent models from the host: a warm start, a quadrature that checks itself, and the information."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxdif.core.irt import estimate
from jaxdif.core.irt.estimate import IRTFit, IRTProblem
from jaxdif.core.irt.setup import IRTModel, Responses, effort, quadrature
from jaxdif.runtime import batching, settings

NODE_COUNTS = (48, 72, 112, 176, 288, 448)
_FINEST_SPACING = 1.25
"""In posterior SDs. The trapezoid rule's relative error is then 2 exp(-2 π² / 1.25²), or 7e-6, for the
worst placed person.
"""
_WARM_PEOPLE, _CHECKED_PEOPLE = 1024, 2048
_FINAL_ACCURACY = 1e-7
_BLOCKS_IN_A_BATCH = 32


class PersonBatch(NamedTuple):
    """Some people's posterior mean and SD of the trait, and their log-likelihoods' gradients."""

    people: Int[np.ndarray, " people"]
    mean: Float[np.ndarray, " people"]
    sd: Float[np.ndarray, " people"]
    scores: Float[np.ndarray, "people parameters"]


@dataclasses.dataclass(frozen=True)
class MarginalFit:
    """A fitted model. ``quadrature_error`` is the change in the log-likelihood on a shifted, wider grid."""

    responses: Responses
    model: IRTModel
    parameters: np.ndarray
    loglik: float
    information: np.ndarray
    converged: bool
    nodes: int
    quadrature_error: float

    @property
    def accurate(self) -> bool:
        rounding = 8 * np.finfo(settings.current().dtype).eps * abs(self.loglik)
        return bool(self.quadrature_error < 5e-4 + 2e-7 * len(self.responses.codes) + rounding)

    def gradient(self) -> np.ndarray:
        """The log-likelihood's gradient, which is not zero in the parameters that are held."""
        model = dataclasses.replace(self.model, start=self.parameters)
        return np.asarray(
            _run(
                estimate.newton,
                self.responses,
                [model],
                quadrature(self.nodes),
                effort(1, 0, accuracy=1),
            ).gradient[0]
        )

    def person_batches(self) -> Iterator[PersonBatch]:
        """Everyone's posterior and score, some thousands of people at a time."""
        for first in range(0, len(self.responses.rows), _BLOCKS_IN_A_BATCH):
            yield self._person_batch(first)

    def _person_batch(self, first: int) -> PersonBatch:
        people = self.responses.people
        shared = self.model.structure, quadrature(self.nodes), self.parameters

        def load(jobs: np.ndarray) -> Any:
            blocks = type(people)(
                *(array[first + jobs] for array in people[:-1]), jobs.astype(np.int32)
            )
            return *jax.tree.map(
                lambda a: np.broadcast_to(a, (len(jobs), *a.shape)), shared
            ), blocks

        rows = self.responses.rows[first : first + _BLOCKS_IN_A_BATCH]
        mean, sd, scores = batching.run(
            estimate.persons, (self.model.family,), load, len(rows), _working_bytes(self.responses)
        )
        real = rows >= 0
        return PersonBatch(rows[real], mean[real], sd[real], scores[real])


def _working_bytes(responses: Responses) -> int:
    return (4 << 20) + responses.people.codes.nbytes


def _run(
    kernel: Any,
    responses: Responses,
    models: Sequence[IRTModel],
    nodes: np.ndarray,
    how: Any,
    blocks: int | None = None,
) -> Any:
    """One batch: many models of the same responses."""
    people = (
        responses.people if blocks is None else responses.people._replace(used=np.int32(blocks))
    )
    grid: Any = nodes

    def load(jobs: np.ndarray) -> Any:
        problems = [
            IRTProblem(people, models[j].structure, models[j].penalty, grid, models[j].start, how)
            for j in jobs
        ]
        return jax.tree.map(
            lambda *a: np.stack(a) if len(a) > 1 else np.asarray(a[0])[None], *problems
        )

    return batching.run(kernel, (models[0].family,), load, len(models), _working_bytes(responses))


def refit(responses: Responses, models: Sequence[IRTModel], nodes: int) -> IRTFit:
    """Fit many models of the same shape from starts near their optima."""
    return _run(estimate.newton, responses, models, quadrature(nodes), effort(damping=1e-6))


def _nodes_needed(responses: Responses, model: IRTModel, parameters: np.ndarray) -> int:
    """The smallest grid that resolves the narrowest posterior: that at the peak of the test information."""
    items = model.family.standardised(*model.coefficients(parameters))
    k = np.arange(model.family.categories)
    p = np.exp(model.family.log_probabilities(items, model.structure.valid, np.linspace(-3, 3, 25)))
    information = (items[..., :1] ** 2 * (p @ k**2 - (p @ k) ** 2)).sum(axis=1).max()
    information *= np.mean(responses.codes[:1000] >= 0)
    spacing = _FINEST_SPACING / np.sqrt(1 + information * (0.6 if model.family.asymptotes else 1))
    return next((n for n in NODE_COUNTS if np.diff(quadrature(n))[0] <= spacing), NODE_COUNTS[-1])


def fit(responses: Responses, model: IRTModel) -> MarginalFit:
    """Fit one model, on ever finer grids until the likelihood no longer depends on them."""
    nodes = _nodes_needed(responses, model, model.start)
    dense, damping, gain = model.free.sum() <= estimate.MOST_DENSE, 1e-2, 1e-5

    def run(kernel: Any, grid: np.ndarray, how: Any, blocks: int | None = None) -> Any:
        return jax.tree.map(lambda a: a[0], _run(kernel, responses, [model], grid, how, blocks))

    few = responses.groups * -(-_WARM_PEOPLE // responses.rows.shape[1])
    if model.warm:
        damping = 1e-5
    elif dense and len(responses.rows) >= 3 * few:
        # The prior of the parameters' starts keeps a category that the subsample lacks from running off.
        whole, steadied = (
            model,
            model.penalty._replace(mean=model.start, precision=model.penalty.precision + 0.05),
        )
        model = dataclasses.replace(model, penalty=steadied)
        start = run(
            estimate.newton, quadrature(NODE_COUNTS[0]), effort(20, 1.0, accuracy=1e-2), few
        ).parameters
        # In a large sample the likelihood is so nearly quadratic that a longer last step is safe.
        model, damping, gain = (
            dataclasses.replace(whole, start=start),
            1e-6,
            1e-2 if model.family.exponential else gain,
        )
        nodes = _nodes_needed(responses, model, start)
    while True:
        grid = quadrature(nodes)
        if dense:
            best = run(estimate.newton, grid, effort(damping=damping, gain=gain))
            parameters, converged = best.parameters, best.converged
        else:
            parameters, converged, _ = run(estimate.lbfgs, grid, effort(gain=1e-7))
        model, damping = dataclasses.replace(model, start=parameters), 1e-6
        exact = dense and model.family.exponential
        final = (
            best if exact else run(estimate.newton, grid, effort(1, 0, accuracy=_FINAL_ACCURACY))
        )
        some = min(
            len(responses.rows), responses.groups * _CHECKED_PEOPLE // responses.rows.shape[1]
        )
        here, there = (
            run(estimate.newton, points, effort(1, 0, accuracy=1), some).loglik
            for points in (grid, 1.05 * grid + (grid[1] - grid[0]) / 2)
        )
        error = float(abs(there - here)) * len(responses.rows) / some
        fitted = MarginalFit(
            responses,
            model,
            final.parameters,
            float(final.loglik),
            final.information,
            bool(converged),
            nodes,
            error,
        )
        if fitted.accurate or nodes == NODE_COUNTS[-1]:
            return fitted
        nodes = max(
            NODE_COUNTS[NODE_COUNTS.index(nodes) + 1], _nodes_needed(responses, model, parameters)
        )
