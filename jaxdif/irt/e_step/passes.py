"""The E step from the host: all parts of the data through one program, added up by group."""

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
from jaxdif.irt.e_step import layout
from jaxdif.irt.e_step.layout import DataPart, split_into_parts
from jaxdif.irt.e_step.likelihood import (
    Curvature,
    EStepInput,
    GradientAndHessian,
    e_step_kernel,
    eap_kernel,
    posterior,
)
from jaxdif.irt.model.coefficients import Coefficients
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.model.responses import Responses
from jaxdif.runtime import programs
from jaxdif.runtime.batching import Request, Routine, answer_request
from jaxdif.runtime.spool import is_spooled, spooled_copies

NO_MISSING_INFORMATION = 1.0
"""The tolerance of a pass that is to skip the costly part of the Hessian."""
_MANY_ANSWERS = 400_000
"""From here on, the passes cost more than compiling further and better programs for them."""
_BYTES_AT_ONCE = 1 << 26
"""Of the results that wait to be added up."""
_FURTHER_COLUMNS = 32
"""A rough allowance in that size for the probes, or for the auxiliary coefficients."""
_SPOOLED_TOGETHER = 64
"""Each temporary file stays open, so one holds the arrays of so many parts."""


@dataclasses.dataclass(frozen=True)
class BlockedResponses:
    """Responses, laid out for the passes when first needed: on disk, if they lie there too."""

    responses: Responses

    @functools.cached_property
    def parts(self) -> list[DataPart]:
        parts = split_into_parts(self.responses)
        if not is_spooled(self.responses.answers.codes[0]):
            return list(parts)
        spooled: list[DataPart] = []
        while some := list(itertools.islice(parts, _SPOOLED_TOGETHER)):
            arrays, structure = jax.tree.flatten([(part.rows, part.people) for part in some])
            copies = jax.tree.unflatten(structure, spooled_copies(arrays))
            spooled += [DataPart(part.group, *copy) for part, copy in zip(some, copies)]
        return spooled

    @functools.cached_property
    def is_large(self) -> bool:
        return bool(self.responses.counts.sum() >= _MANY_ANSWERS)

    def build(self, single: bool = False) -> programs.Build:
        return programs.Build(single=single, tuned=self.is_large)

    @property
    def build_of_steps(self) -> programs.Build:
        """A step's cost does not grow with the people, so among many it is minor."""
        return self.build()._replace(minor=self.is_large)


class EStepOptions(NamedTuple):
    """How to take a pass: see `marginal.Pass`. It is in ``single`` precision if that will do."""

    curvature: Curvature
    quadrature: Quadrature
    tolerance: float = NO_MISSING_INFORMATION
    single: bool = False


class Summing(NamedTuple):
    """A kernel that gives each person's log-likelihood, and sums over the people."""

    passes: programs.Kernel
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
    at: Coefficients,
    method: EStepOptions,
    probes: Float[np.ndarray, "groups padded_items coefficients probes"] | None = None,
) -> list[EStepInput[np.ndarray]]:
    item_set, items, trait = at
    # The padding repeats the first item, which nobody answers there.
    source = padding.pad(np.arange(items.shape[1]), 0, layout.padded_items(items.shape[1]))
    items = items[:, source]
    valid = item_set.valid[source]
    curve = item_set.curve[source]
    if probes is None:
        probes = np.zeros((*items.shape, 0))
    nodes = method.quadrature.nodes
    tolerance = np.array(method.tolerance, float)
    return [
        EStepInput(people, items[g], trait[g], valid, curve, nodes, tolerance, probes[g])
        for g, _, people in parts
    ]


def in_rounds(parts: Sequence[DataPart], result_bytes: int) -> Iterator[Sequence[DataPart]]:
    """So few parts at a time that their results, of this size each, take little memory."""
    at_once = max(_BYTES_AT_ONCE // result_bytes, 4)
    for first in range(0, len(parts), at_once):
        yield parts[first : first + at_once]


def evaluate(
    data: BlockedResponses,
    at: Coefficients,
    method: EStepOptions,
    probes: np.ndarray | None = None,
    parts: Sequence[DataPart] | None = None,
) -> Routine[Evaluation]:
    """One pass over all parts, or over the given ones."""
    static = at.item_set.family, method.curvature
    kernel = Summing(e_step_kernel, static, has_all_pairs=method.curvature == "exact")
    return Evaluation(*(yield from summed(data, kernel, at, method, probes, parts)))


def summed(
    data: BlockedResponses,
    kernel: Summing,
    at: Coefficients,
    method: EStepOptions,
    probes: np.ndarray | None = None,
    parts: Sequence[DataPart] | None = None,
) -> Routine[tuple[list[Float[np.ndarray, " blocks"]], PyTree]]:
    """The log-likelihood of each part's blocks, and the kernel's sums, added up by group."""
    family = at.item_set.family
    coefficients = layout.padded_items(len(at.item_set.valid)) * family.size
    columns = coefficients if kernel.has_all_pairs else family.trait_size + _FURTHER_COLUMNS
    result_bytes = 8 * (coefficients * columns + data.parts[0].rows.size)

    by_block = []
    totals: list[np.ndarray] = []
    for some in in_rounds(parts or data.parts, result_bytes):
        some_jobs = jobs(some, at, method, probes)
        results = yield Request(kernel.passes, kernel.static, some_jobs, data.build(method.single))
        for part, (loglik, sums) in zip(some, results):
            arrays, structure = jax.tree.flatten(sums)
            totals = totals or [np.zeros((data.responses.groups, *own.shape)) for own in arrays]
            for total, own in zip(totals, arrays):
                total[part.group] += own
            by_block.append(loglik.sum(axis=1, dtype=float))
    return by_block, jax.tree.unflatten(structure, totals)


# One more pass after a fit, for each person's posterior or score vector.


def by_part(
    data: BlockedResponses,
    kernel: programs.Kernel,
    at: Coefficients,
    quadrature: Quadrature,
) -> Iterator[tuple[DataPart, PyTree]]:
    """What a kernel gives for each person, a part of the people at a time."""
    family = at.item_set.family
    result_bytes = 8 * data.parts[0].people.codes.size * family.size
    # A fit takes dozens of passes, and this is only one.
    build = data.build()._replace(minor=not data.is_large)
    for some in in_rounds(data.parts, result_bytes):
        some_jobs = jobs(some, at, EStepOptions("em", quadrature))
        request = Request(kernel, (family,), some_jobs, build)
        yield from zip(some, answer_request(request))


def eap_estimates(
    data: BlockedResponses, at: Coefficients, quadrature: Quadrature
) -> Float[np.ndarray, "people 2"]:
    """The mean and SD of each person's trait."""
    found = np.empty((data.responses.answers.people, 2))
    for part, moments in by_part(data, eap_kernel, at, quadrature):
        is_real = part.rows >= 0
        found[part.rows[is_real]] = np.stack(moments, axis=-1)[is_real]
    return found


# Some people's whole posteriors on the nodes of the trait, in NumPy.


def category_indicators(listed: sparse.csr_array, categories: int) -> sparse.csr_array:
    """The answers as ones, with a column for each item and, within it, each category."""
    people, items = listed.shape
    column = listed.indices * categories + (listed.data - 1)
    entries = np.ones(len(column), np.float32), column, listed.indptr
    return sparse.csr_array(entries, (people, items * categories))


def posterior_on_nodes(
    listed: sparse.csr_array,
    logs: Float[np.ndarray, "items nodes categories"],
    log_prior: Float[np.ndarray, " nodes"],
) -> Float[np.ndarray, "people nodes"]:
    """From the answers as `Answers.listed` gives them, and the items' log-probabilities."""
    _, nodes, categories = logs.shape
    loglik = category_indicators(listed, categories) @ logs.swapaxes(1, 2).reshape(-1, nodes)
    _, weights = posterior(loglik, log_prior)
    return weights
