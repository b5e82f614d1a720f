"""One more pass after a fit, for each person's posterior or score vector."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int, PyTree
from scipy import sparse

from jaxdif.core.irt.layout import DataPart
from jaxdif.core.irt.persons import LoglikGradients, eap_kernel, gradient_kernel
from jaxdif.core.irt.setup import MMLModel
from jaxdif.estimation.irt import passes
from jaxdif.estimation.irt.fitting import MMLFit
from jaxdif.estimation.irt.passes import BlockedResponses, Coefficients, EStepOptions
from jaxdif.runtime import programs
from jaxdif.runtime.batching import Request, answer_request


def by_part(
    data: BlockedResponses,
    kernel: programs.Kernel,
    at: Coefficients,
    nodes: Float[np.ndarray, " nodes"],
) -> Iterator[tuple[DataPart, PyTree]]:
    """What a kernel gives for each person, a part of the people at a time."""
    family = at.item_set.family
    result_bytes = 8 * data.parts[0].people.codes.size * family.size
    # A fit takes dozens of passes, and this is only one.
    build = data.build()._replace(minor=not data.is_large)
    for some in passes.in_rounds(data.parts, result_bytes):
        jobs = passes.jobs(some, at, EStepOptions("em", nodes))
        request = Request(kernel, (family,), jobs, build)
        yield from zip(some, answer_request(request))


def eap_estimates(
    data: BlockedResponses, at: Coefficients, nodes: Float[np.ndarray, " nodes"]
) -> Float[np.ndarray, "people 2"]:
    """The mean and SD of each person's trait."""
    found = np.empty((data.responses.answers.people, 2))
    for part, moments in by_part(data, eap_kernel, at, nodes):
        is_real = part.rows >= 0
        found[part.rows[is_real]] = np.stack(moments, axis=-1)[is_real]
    return found


def person_gradients(fit: MMLFit) -> Iterator[tuple[Int[np.ndarray, " people"], sparse.csr_array]]:
    """Some people at a time, with the gradients of their log-likelihoods in the parameters."""
    for part, gradients in by_part(fit.data, gradient_kernel, fit.coefficients, fit.grid):
        to_parameters = _chain_rule(fit.model, part.group)
        in_coefficients = _in_coefficients(part, gradients, to_parameters.shape[0])
        yield part.rows[part.rows >= 0], in_coefficients @ to_parameters


def _in_coefficients(
    part: DataPart, gradients: LoglikGradients[np.ndarray], count: int
) -> sparse.csr_array:
    """People by a group's ``count`` coefficients: those of all items, and then of its trait."""
    is_real = part.rows >= 0
    # An empty slot has a gradient of zero, so any item will do for it.
    items = np.where(part.people.codes >= 0, part.slot_items, 0)[is_real]

    # Every row has as many entries: each slot's coefficients, and then the trait's, which are last.
    size = gradients.items.shape[-1]
    of_trait = gradients.trait[is_real]
    trait_columns = np.broadcast_to(np.arange(count - of_trait.shape[1], count), of_trait.shape)
    item_columns = size * items[..., None] + np.arange(size)
    columns = np.c_[item_columns.reshape(len(items), -1), trait_columns]
    values = np.c_[gradients.items[is_real].reshape(len(items), -1), of_trait]
    row_starts = columns.shape[1] * np.arange(len(items) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (len(items), count))


def _chain_rule(model: MMLModel, group: int) -> sparse.csr_array:
    """The derivatives of a group's coefficients in the parameters."""

    def of_group(flat: np.ndarray) -> Float[np.ndarray, "terms coefficients"]:
        items, trait = model.split(flat)
        return np.c_[items[:, group].reshape(len(flat), -1), trait[:, group]]

    place = of_group(model.structure.place)
    scale = of_group(model.structure.scale)
    term, coefficient = np.nonzero(scale)
    entries = scale[term, coefficient], (coefficient, place[term, coefficient])
    return sparse.csr_array(entries, (place.shape[1], len(model.start)))
