"""The sweep of an arrowhead matrix, against its definition on the written-out matrix."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdif.core import sweep
from jaxdif.core.arrowhead import Arrowhead
from tests.latent_support import dense
from tests.support import close

BLOCKS, OWN, SHARED = 3, 4, 5


def problem(seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(BLOCKS, 20, OWN + SHARED))
    products = roots.swapaxes(1, 2) @ roots
    matrix = Arrowhead(
        products[:, :OWN, :OWN], products[:, :OWN, OWN:], products[:, OWN:, OWN:].sum(axis=0)
    )
    size = BLOCKS * OWN + SHARED
    return matrix, rng.normal(size=size), rng.random(size) < 0.6


def by_definition(matrix, score, free):
    held = ~free
    inverse = np.linalg.inv(matrix[np.ix_(free, free)])
    regression = matrix[np.ix_(held, free)] @ inverse
    swept = np.zeros_like(matrix)
    swept[np.ix_(free, free)] = -inverse
    swept[np.ix_(held, free)] = regression
    swept[np.ix_(free, held)] = regression.T
    swept[np.ix_(held, held)] = matrix[np.ix_(held, held)] - regression @ matrix[np.ix_(free, held)]
    vector = np.zeros_like(score)
    vector[free] = inverse @ score[free]
    vector[held] = score[held] - regression @ score[free]
    return swept, vector


@pytest.mark.parametrize("seed", range(4))
def test_every_entry_is_that_of_the_definition(seed):
    matrix, score, free = problem(seed)
    expected, vector = by_definition(dense(matrix), score, free)
    most_free = matrix.parts(free)[0].sum(axis=1).max()
    found = sweep.Sweep(matrix, score, free, most_free)
    swept = found.swept()
    order = np.random.default_rng(seed).permutation(len(score))
    close(swept.among(order[None])[0], expected[np.ix_(order, order)])
    close(swept.diagonal(), np.diag(expected))
    close(swept.vector, vector)
    close(found.solution, vector * free)
    close(matrix.times(score), dense(matrix) @ score)


def test_an_indefinite_matrix_raises_on_the_host_and_is_nan_when_traced(x64):
    matrix, score, _ = problem(0)
    matrix = matrix._replace(corner=-matrix.corner)
    free = np.ones(len(score), bool)
    with pytest.raises(np.linalg.LinAlgError):
        sweep.Sweep(matrix, score, free, OWN)
    assert jnp.isnan(jax.jit(lambda *a: sweep.Sweep(*a, OWN).solution)(matrix, score, free)).any()
