"""Some people's whole posteriors on the nodes of the trait, in NumPy."""

import numpy as np
from jaxtyping import Float
from scipy import sparse, special


def on_nodes(
    listed: sparse.csr_array,
    logs: Float[np.ndarray, "items nodes categories"],
    log_prior: Float[np.ndarray, " nodes"],
) -> Float[np.ndarray, "people nodes"]:
    """From the answers as `Answers.listed` gives them, and the items' log-probabilities."""
    items, nodes, categories = logs.shape
    column = listed.indices * categories + (listed.data - 1)
    entries = np.ones(len(column), logs.dtype), column, listed.indptr
    chosen = sparse.csr_array(entries, (listed.shape[0], items * categories))
    loglik = chosen @ logs.swapaxes(1, 2).reshape(-1, nodes)
    return special.softmax(loglik + log_prior, axis=1)
