"""Some people's whole posteriors on the nodes of the trait, in NumPy."""

import numpy as np
from jaxtyping import Float
from scipy import sparse, special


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
    return special.softmax(loglik + log_prior, axis=1)
