"""Run the E step from NumPy: one pass of a compiled kernel over all the data, summed by group.

A function that returns a `Routine` is a generator, and does not call its kernel itself. It yields a
`Request`, which names the kernel and its jobs. `jaxdif.runtime.batching` compiles the kernel, runs
it in one batch with the requests of other fits, and sends the results back. So read ``yield from
routine(...)`` as a plain call. Ordinary code calls a routine through `run_routine` or `run_fits`.
"""

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree
from scipy import sparse

from jaxdif.core import padding
from jaxdif.irt.e_step import layout, likelihood
from jaxdif.irt.e_step.layout import DataPart, split_into_parts
from jaxdif.irt.e_step.likelihood import Curvature, EStepInput, GradientAndHessian
from jaxdif.irt.model.coefficients import Coefficients
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.model.responses import Responses
from jaxdif.runtime import programs
from jaxdif.runtime.batching import Request, Routine, answer_request
from jaxdif.runtime.spool import is_spooled, spooled_copies

NO_MISSING_INFORMATION = 1.0
"""The tolerance of an E step that skips the missing information, the costly part of a Hessian."""
_MANY_ANSWERS = 400_000
"""The number of answers from which the E steps cost more than compiling better programs does."""
_BYTES_AT_ONCE = 1 << 26
"""The most bytes of results that wait to be added up."""
_FURTHER_COLUMNS = 32
"""A rough allowance in that size for the probes, or for the auxiliary coefficients."""
_SPOOLED_TOGETHER = 64
"""The number of parts that share a temporary file, since each file stays open."""


@dataclasses.dataclass(frozen=True)
class BlockedResponses:
    """Responses that are put in blocks when first needed: on disk, if the answers lie there."""

    responses: Responses

    @functools.cached_property
    def parts(self) -> list[DataPart]:
        parts = split_into_parts(self.responses)
        if not is_spooled(self.responses.answers.codes[0]):
            return list(parts)
        spooled: list[DataPart] = []
        while chunk := list(itertools.islice(parts, _SPOOLED_TOGETHER)):
            arrays, structure = jax.tree.flatten([(part.rows, part.people) for part in chunk])
            copies = jax.tree.unflatten(structure, spooled_copies(arrays))
            spooled += [DataPart(part.group, *copy) for part, copy in zip(chunk, copies)]
        return spooled

    @functools.cached_property
    def is_large(self) -> bool:
        return bool(self.responses.counts.sum() >= _MANY_ANSWERS)

    def build(self, single: bool = False) -> programs.Build:
        return programs.Build(single=single, tuned=self.is_large)

    @property
    def build_of_steps(self) -> programs.Build:
        """The build of a Newton or M step, whose cost is minor beside E steps on large data."""
        return self.build()._replace(minor=self.is_large)


class EStepOptions(NamedTuple):
    """The settings of an E step. It runs in ``single`` precision where that is enough.

    Only `evaluate` reads the ``curvature``, which is None for other kernels. See `EStepInput` for
    the ``tolerance``.
    """

    curvature: Curvature | None
    quadrature: Quadrature
    tolerance: float = NO_MISSING_INFORMATION
    single: bool = False


class SummingKernel(NamedTuple):
    """A kernel that gives each person's log-likelihood, and sums over the people."""

    function: programs.Kernel
    static: tuple[Hashable, ...]
    has_all_pairs: bool


class Evaluation(NamedTuple):
    """The log-likelihood of each part's blocks, and each group's sums."""

    by_block: list[Float[np.ndarray, " blocks"]]
    sums: GradientAndHessian[np.ndarray]

    @property
    def loglik(self) -> Float[np.ndarray, ""]:
        return np.array(np.concatenate(self.by_block).sum())


def jobs(
    parts: Sequence[DataPart],
    coefficients: Coefficients,
    options: EStepOptions,
    probes: Float[np.ndarray, "groups padded_items coefficients probes"] | None = None,
) -> list[EStepInput[np.ndarray]]:
    """Return the kernel's input for each part: its people, and their group's coefficients."""
    item_set, items, trait = coefficients
    # The padding repeats the first item, which nobody answers there.
    padded = padding.pad(np.arange(items.shape[1]), 0, layout.padded_items(items.shape[1]))
    items = items[:, padded]
    valid = item_set.valid[padded]
    curve = item_set.curve[padded]
    if probes is None:
        probes = np.zeros((*items.shape, 0))
    nodes = options.quadrature.nodes
    tolerance = np.array(options.tolerance, float)
    return [
        EStepInput(people, items[g], trait[g], valid, curve, nodes, tolerance, probes[g])
        for g, _, people in parts
    ]


def _in_chunks(parts: Sequence[DataPart], result_bytes: int) -> Iterator[Sequence[DataPart]]:
    """Yield so few parts at a time that their results, of this size each, take little memory."""
    at_once = max(_BYTES_AT_ONCE // result_bytes, 4)
    for first in range(0, len(parts), at_once):
        yield parts[first : first + at_once]


def evaluate(
    blocks: BlockedResponses,
    coefficients: Coefficients,
    options: EStepOptions,
    probes: np.ndarray | None = None,
    parts: Sequence[DataPart] | None = None,
) -> Routine[Evaluation]:
    """Run the E step on all parts of the data, or on the given ones."""
    assert options.curvature is not None
    static = coefficients.item_set.family, options.curvature
    kernel = SummingKernel(likelihood.e_step_kernel, static, options.curvature == "exact")
    return Evaluation(*(yield from summed(blocks, kernel, coefficients, options, probes, parts)))


def summed(
    blocks: BlockedResponses,
    kernel: SummingKernel,
    coefficients: Coefficients,
    options: EStepOptions,
    probes: np.ndarray | None = None,
    parts: Sequence[DataPart] | None = None,
) -> Routine[tuple[list[Float[np.ndarray, " blocks"]], PyTree]]:
    """Return the log-likelihood of each part's blocks, and the kernel's sums by group."""
    family = coefficients.item_set.family
    rows = layout.padded_items(len(coefficients.item_set.valid)) * family.size
    columns = rows if kernel.has_all_pairs else family.trait_size + _FURTHER_COLUMNS
    result_bytes = 8 * (rows * columns + blocks.parts[0].rows.size)

    groups, build = blocks.responses.groups, blocks.build(options.single)
    by_block = []
    totals: list[np.ndarray] = []
    for chunk in _in_chunks(parts or blocks.parts, result_bytes):
        inputs = jobs(chunk, coefficients, options, probes)
        results = yield Request(kernel.function, kernel.static, inputs, build)
        for part, (loglik, sums) in zip(chunk, results):
            arrays, structure = jax.tree.flatten(sums)
            totals = totals or [np.zeros((groups, *array.shape)) for array in arrays]
            for total, array in zip(totals, arrays):
                total[part.group] += array
            by_block.append(loglik.sum(axis=1, dtype=float))
    return by_block, jax.tree.unflatten(structure, totals)


def results_by_part(
    blocks: BlockedResponses,
    kernel: programs.Kernel,
    coefficients: Coefficients,
    quadrature: Quadrature,
) -> Iterator[tuple[DataPart, PyTree]]:
    """Yield each part of the people with a kernel's results for each person in it."""
    family = coefficients.item_set.family
    result_bytes = 8 * blocks.parts[0].people.codes.size * family.size
    # A fit takes dozens of E steps, and this is only one.
    build = blocks.build()._replace(minor=not blocks.is_large)
    for chunk in _in_chunks(blocks.parts, result_bytes):
        inputs = jobs(chunk, coefficients, EStepOptions(curvature=None, quadrature=quadrature))
        request = Request(kernel, (family,), inputs, build)
        yield from zip(chunk, answer_request(request))


def eap_estimates(
    blocks: BlockedResponses, coefficients: Coefficients, quadrature: Quadrature
) -> Float[np.ndarray, "people 2"]:
    """Return the posterior mean (EAP) and SD of each person's trait."""
    estimates = np.empty((blocks.responses.answers.people, 2))
    for part, moments in results_by_part(blocks, likelihood.eap_kernel, coefficients, quadrature):
        is_real = part.rows >= 0
        estimates[part.rows[is_real]] = np.stack(moments, axis=-1)[is_real]
    return estimates


def category_indicators(listed: sparse.csr_array, categories: int) -> sparse.csr_array:
    """Return the answers as ones, with a column for each item and, within it, each category."""
    people, items = listed.shape
    column = listed.indices * categories + (listed.data - 1)
    entries = np.ones(len(column), np.float32), column, listed.indptr
    return sparse.csr_array(entries, (people, items * categories))


def posterior_on_nodes(
    listed: sparse.csr_array,
    logs: Float[np.ndarray, "items nodes categories"],
    log_prior: Float[np.ndarray, " nodes"],
) -> Float[np.ndarray, "people nodes"]:
    """Return each person's posterior in NumPy, from answers in the form of `Answers.listed`."""
    _, nodes, categories = logs.shape
    loglik = category_indicators(listed, categories) @ logs.swapaxes(1, 2).reshape(-1, nodes)
    _, weights = likelihood.posterior(loglik, log_prior)
    return weights
