"""Fit latent models from the host, with a warm start and a quadrature that checks itself."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core.irt import estimate
from jaxdif.core.irt.estimate import Descent, Effort, IRTFit, IRTProblem, PersonsJob
from jaxdif.core.irt.marginal import People
from jaxdif.core.irt.responses import Responses
from jaxdif.core.irt.setup import IRTModel, effort, quadrature
from jaxdif.runtime import batching, settings
from jaxdif.runtime.progress import progress

NODE_COUNTS = (48, 72, 112, 176, 288, 448)
_FINEST_SPACING = 1.25
"""In posterior SDs. The trapezoid rule's relative error is then 2 exp(-2 π² / 1.25²), or 7e-6,
for the worst placed person.
"""
_WARM_PEOPLE = 1024
_CHECKED_PEOPLE = 2048
_FINAL_ACCURACY = 1e-7
_BLOCKS_IN_A_BATCH = 32
_INFORMATION_ENTRIES = 1 << 20
"""Each refit returns its information matrix. Only about so many entries are held at once."""
_STAGES = 3
"""Of a fit, for its progress bar: the optimum, the information, and the quadrature's check."""


class PersonBatch(NamedTuple):
    """Some people's posterior mean and SD of the trait, and their log-likelihoods' gradients."""

    people: Int[np.ndarray, " people"]
    mean: Float[np.ndarray, " people"]
    sd: Float[np.ndarray, " people"]
    scores: Float[np.ndarray, "people parameters"]


@dataclasses.dataclass(frozen=True)
class MarginalFit:
    """A fitted model. ``quadrature_error`` is the log-likelihood's change on another grid."""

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
        evaluation = effort(1, 0, accuracy=1)
        return _newton(self.responses, model, quadrature(self.nodes), evaluation).gradient

    def person_batches(self) -> Iterator[PersonBatch]:
        """Everyone's posterior and score, some thousands of people at a time."""
        for first in range(0, len(self.responses.rows), _BLOCKS_IN_A_BATCH):
            yield self._person_batch(first)

    def _person_batch(self, first: int) -> PersonBatch:
        people = self.responses.people
        nodes = quadrature(self.nodes)

        def load(jobs: np.ndarray) -> PersonsJob[np.ndarray]:
            def repeated(array: np.ndarray) -> np.ndarray:
                return np.broadcast_to(array, (len(jobs), *array.shape))

            blocks = first + jobs
            block = People(
                codes=people.codes[blocks],
                weights=people.weights[blocks],
                x=people.x[blocks],
                group=people.group[blocks],
                used=jobs.astype(np.int32),
            )
            structure = jax.tree.map(repeated, self.model.structure)
            return PersonsJob(structure, repeated(nodes), repeated(self.parameters), block)

        rows = self.responses.rows[first : first + _BLOCKS_IN_A_BATCH]
        mean, sd, scores = batching.run(
            estimate.persons, (self.model.family,), load, len(rows), _working_bytes(self.responses)
        )
        real = rows >= 0
        return PersonBatch(rows[real], mean[real], sd[real], scores[real])


def _working_bytes(responses: Responses) -> int:
    return (4 << 20) + responses.people.codes.nbytes


def _loader(
    responses: Responses,
    models: Sequence[IRTModel],
    nodes: np.ndarray,
    how: Effort[np.ndarray],
    blocks: int | None = None,
) -> Callable[[np.ndarray], IRTProblem[np.ndarray]]:
    """The loader of one batch: many models of the same responses, or of their first ``blocks``."""
    people = responses.people
    if blocks is not None:
        people = people._replace(used=np.array(blocks, np.int32))

    def load(jobs: np.ndarray) -> IRTProblem[np.ndarray]:
        problems = [
            IRTProblem(people, models[j].structure, models[j].penalty, nodes, models[j].start, how)
            for j in jobs
        ]
        return jax.tree.map(
            lambda *a: np.stack(a) if len(a) > 1 else np.asarray(a[0])[None], *problems
        )

    return load


def _newton(
    responses: Responses,
    model: IRTModel,
    nodes: np.ndarray,
    how: Effort[np.ndarray],
    blocks: int | None = None,
) -> IRTFit[np.ndarray]:
    load = _loader(responses, [model], nodes, how, blocks)
    fits = batching.run(estimate.newton, (model.family,), load, 1, _working_bytes(responses))
    return jax.tree.map(lambda a: a[0], fits)


def _lbfgs(responses: Responses, model: IRTModel, nodes: np.ndarray) -> Descent[np.ndarray]:
    load = _loader(responses, [model], nodes, effort(gain=1e-7))
    fits = batching.run(estimate.lbfgs, (model.family,), load, 1, _working_bytes(responses))
    return jax.tree.map(lambda a: a[0], fits)


class Refits(NamedTuple):
    """The optima of many models."""

    parameters: Float[np.ndarray, "models parameters"]
    loglik: Float[np.ndarray, " models"]
    converged: Bool[np.ndarray, " models"]


def refit(responses: Responses, models: Sequence[IRTModel], nodes: int) -> Refits:
    """Fit many models of the same shape from starts near their optima."""
    static = (models[0].family,)
    at_once = max(_INFORMATION_ENTRIES // len(models[0].start) ** 2, os.cpu_count() or 1)
    parts = []
    with progress("Refitting the model", len(models)) as advance:
        for first in range(0, len(models), at_once):
            some = models[first : first + at_once]
            load = _loader(responses, some, quadrature(nodes), effort(damping=1e-6))
            fits = batching.run(estimate.newton, static, load, len(some), _working_bytes(responses))
            parts.append((fits.parameters, fits.loglik, fits.converged))
            advance(len(some))
    return Refits(*(np.concatenate(column) for column in zip(*parts)))


def _nodes_needed(responses: Responses, model: IRTModel, parameters: np.ndarray) -> int:
    """The smallest grid that resolves the narrowest posterior, where the test tells most."""
    items = model.family.standardised(*model.coefficients(parameters))
    k = np.arange(model.family.categories)
    p = np.exp(model.family.log_probabilities(items, model.structure.valid, np.linspace(-3, 3, 25)))
    information = (items[..., :1] ** 2 * (p @ k**2 - (p @ k) ** 2)).sum(axis=1).max()
    information *= np.mean(responses.codes[:1000] >= 0)
    spacing = _FINEST_SPACING / np.sqrt(1 + information * (0.6 if model.family.asymptotes else 1))
    return next((n for n in NODE_COUNTS if np.diff(quadrature(n))[0] <= spacing), NODE_COUNTS[-1])


def _quadrature_error(responses: Responses, model: IRTModel, grid: np.ndarray) -> float:
    """The change in the log-likelihood at the start on a shifted, wider grid, from some blocks."""
    blocks, block_size = responses.rows.shape
    some = min(blocks, responses.groups * _CHECKED_PEOPLE // block_size)
    other_grid = 1.05 * grid + (grid[1] - grid[0]) / 2
    evaluation = effort(1, 0, accuracy=1)
    here = _newton(responses, model, grid, evaluation, some).loglik
    there = _newton(responses, model, other_grid, evaluation, some).loglik
    return float(abs(there - here)) * blocks / some


def fit(responses: Responses, model: IRTModel) -> MarginalFit:
    """Fit one model, on ever finer grids until the likelihood no longer depends on them."""
    with progress("Fitting the IRT model", _STAGES) as advance:
        return _fit(responses, model, advance)


def _fit(responses: Responses, model: IRTModel, advance: Callable[[int], None]) -> MarginalFit:
    nodes = _nodes_needed(responses, model, model.start)
    dense = model.free.sum() <= estimate.MOST_DENSE
    damping = 1e-2
    gain = 1e-5

    few = responses.groups * -(-_WARM_PEOPLE // responses.rows.shape[1])
    if model.warm:
        damping = 1e-5
    elif dense and len(responses.rows) >= 3 * few:
        # A prior around the start keeps a category that the subsample lacks from running off.
        prior = model.penalty._replace(mean=model.start, precision=model.penalty.precision + 0.05)
        steadied = dataclasses.replace(model, penalty=prior)
        rough = effort(20, 1.0, accuracy=1e-2)
        start = _newton(responses, steadied, quadrature(NODE_COUNTS[0]), rough, few).parameters
        model = dataclasses.replace(model, start=start)
        damping = 1e-6
        # In a large sample the likelihood is so nearly quadratic that a longer last step is safe.
        if model.family.exponential:
            gain = 1e-2
        nodes = _nodes_needed(responses, model, start)
    while True:
        grid = quadrature(nodes)
        best: IRTFit[np.ndarray] | Descent[np.ndarray]
        if dense:
            best = _newton(responses, model, grid, effort(damping=damping, gain=gain))
        else:
            best = _lbfgs(responses, model, grid)
        model = dataclasses.replace(model, start=best.parameters)
        damping = 1e-6
        advance(1)
        if isinstance(best, IRTFit) and model.family.exponential:  # its information is exact
            final = best
        else:
            final = _newton(responses, model, grid, effort(1, 0, accuracy=_FINAL_ACCURACY))
        advance(1)
        fitted = MarginalFit(
            responses,
            model,
            final.parameters,
            float(final.loglik),
            final.information,
            bool(best.converged),
            nodes,
            _quadrature_error(responses, model, grid),
        )
        if fitted.accurate or nodes == NODE_COUNTS[-1]:
            return fitted
        advance(-2)  # both stages begin again, on a finer grid
        nodes = max(
            NODE_COUNTS[NODE_COUNTS.index(nodes) + 1], _nodes_needed(responses, model, model.start)
        )
