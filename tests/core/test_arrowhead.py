"""Arrowhead matrices and the covariances that they give, against the same written out."""

import jax
import numpy as np
import pytest
from scipy import sparse

from jaxdif.core import linear_systems
from jaxdif.core.arrowhead import Arrowhead, ArrowheadSystem
from jaxdif.irt.mml.covariance import ArrowheadInformation
from tests.latent_support import dense
from tests.support import close

BLOCKS, OWN, SHARED = 4, 3, 5
LENGTH = BLOCKS * OWN + SHARED


def scores(rng, units=400):
    """Each unit has scores in one block, and in the shared columns."""
    block = np.r_[np.arange(BLOCKS).repeat(OWN), np.full(SHARED, -1)]
    has = (block == rng.integers(0, BLOCKS, (units, 1))) | (block == -1)
    return has * (rng.normal(size=(units, LENGTH)) + rng.normal(size=(units, 1)))


def example(rng):
    units = scores(rng)
    whole = units.T @ units
    rows = np.arange(BLOCKS * OWN).reshape(BLOCKS, OWN)
    blocks = whole[rows[:, :, None], rows[:, None]]
    return Arrowhead(blocks, whole[rows][..., -SHARED:], whole[-SHARED:, -SHARED:])


@pytest.mark.usefixtures("x64")
def test_a_damped_solve_with_held_unknowns_equals_the_dense_one():
    rng = np.random.default_rng(0)
    matrix = example(rng)
    right = rng.normal(size=LENGTH)
    held = np.arange(LENGTH) % 5 == 1

    def solved(kind):
        return jax.jit(lambda matrix: kind(matrix).damped(0.1).solve(right, held)[0])

    close(solved(ArrowheadSystem)(matrix), solved(linear_systems.Dense)(dense(matrix)))


@pytest.mark.parametrize("sandwiched", [False, True])
def test_a_factored_covariance_equals_the_inverse_or_the_sandwich(sandwiched):
    rng = np.random.default_rng(1)
    matrix = example(rng)
    position = rng.permutation(LENGTH - 1)  # the last row is an auxiliary parameter
    estimated = np.arange(len(position)) % 7 > 0
    used = np.r_[position[estimated], LENGTH - 1]
    expected = np.zeros((LENGTH, LENGTH))
    expected[np.ix_(used, used)] = np.linalg.inv(dense(matrix)[np.ix_(used, used)])
    expected = expected[np.ix_(position, position)]

    covariance, is_definite = ArrowheadInformation(
        matrix, position, np.array([LENGTH - 1])
    ).inverse(estimated)
    if sandwiched:
        units = 2 * scores(rng)[:, position]
        covariance = covariance.sandwiched(map(sparse.csr_array, np.array_split(units, 3)))
        expected = expected @ units.T @ units @ expected
    assert is_definite
    close(covariance.matrix(), expected)
    close(covariance.times(np.eye(len(position))), expected)

    blocks, shared, coupling = covariance.root()
    own = dense(Arrowhead(blocks, np.zeros((BLOCKS, OWN, SHARED)), np.zeros((SHARED, SHARED))))
    root = np.c_[own[:, : BLOCKS * OWN], 0 * shared]
    root += np.c_[0 * root[:, : BLOCKS * OWN], shared] if coupling is None else shared @ coupling
    close((root @ root.T)[np.ix_(position, position)], expected)
