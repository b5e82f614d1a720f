"""The traced wild bootstrap, against one that draws every person's response in NumPy."""

import functools
import re

import jax
import numpy as np
import pytest
from scipy import stats

from jaxdif import core

pytestmark = pytest.mark.usefixtures("x64")
REPLICATES = 20_000
MOST_PEOPLE = 60

# Some cells are empty, and some have one person.
PEOPLE = np.array([[1, 9, 40, 60, 25, 0], [0, 20, 55, 30, 8, 1]])
RIGHT = np.array([[0, 2, 15, 41, 22, 0], [0, 3, 27, 17, 8, 1]])
COUNTS = np.stack([PEOPLE - RIGHT, RIGHT], axis=-1).astype(float)
CURVE = np.array([0, 0.2, 0.45, 0.65, 0.9, 1])
DESIGN = core.kernel_design(np.arange(6.0), PEOPLE)


def bootstrap(scheme):
    return functools.partial(core.kernel_bootstrap, most_people=MOST_PEOPLE, scheme=scheme)


@functools.cache
def of_two_keys(scheme):
    """One program for all tests of a scheme."""
    program = jax.jit(jax.vmap(bootstrap(scheme), (0, None, None, None, None)))
    keys = jax.random.wrap_key_data(np.array([[0, 0], [0, 1]], np.uint32))
    return lambda counts, numbers: np.asarray(program(keys, DESIGN, counts, CURVE, numbers))


def by_person(scheme):
    rng = np.random.default_rng(0)
    root = np.sqrt(5)
    right = np.zeros((*PEOPLE.shape, REPLICATES))
    for (group, cell), people in np.ndenumerate(PEOPLE):
        m = CURVE[cell]
        answers = np.arange(people)[:, None] < RIGHT[group, cell]
        uniform = rng.random((people, REPLICATES))
        v = np.where(uniform < (root + 1) / (2 * root), 1 - root, 1 + root) / 2
        responses = uniform < m if scheme == "bernoulli" else m + v * (answers - m)
        right[group, cell] = responses.sum(axis=0)
    return core.kernel_statistic(DESIGN, right)


@pytest.mark.parametrize("scheme", ["bernoulli", "mammen"])
def test_p_values_are_those_of_drawing_by_person(scheme):
    ours = of_two_keys(scheme)(COUNTS, np.arange(REPLICATES)).ravel()
    theirs = by_person(scheme)
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001
    for p_value in (0.05, 0.01, 0.002):
        error = np.sqrt(p_value / len(ours) + p_value / len(theirs))
        assert abs(np.mean(ours > np.quantile(theirs, 1 - p_value)) - p_value) < 3.3 * error


@pytest.mark.parametrize("scheme", ["bernoulli", "mammen"])
def test_a_replicate_follows_from_its_key_and_its_number(scheme):
    order = np.random.default_rng(0).permutation(REPLICATES)
    drawn = of_two_keys(scheme)(COUNTS, np.arange(REPLICATES))
    np.testing.assert_allclose(of_two_keys(scheme)(COUNTS, order), drawn[:, order], rtol=1e-12)
    for first, second in ((drawn[0], drawn[1]), (drawn[0, 1:], drawn[0, :-1])):
        assert stats.spearmanr(first, second).pvalue > 0.001


def test_a_cell_beyond_the_bound_gives_nan():
    assert np.isnan(of_two_keys("bernoulli")(COUNTS + 1, np.arange(REPLICATES))).all()


@pytest.mark.parametrize("scheme", ["bernoulli", "mammen"])
def test_it_lowers_for_accelerators_in_single_precision(scheme):
    single = jax.tree.map(
        lambda array: array.astype(np.float32) if array.dtype == float else array,
        (DESIGN, COUNTS, CURVE),
    )
    export = jax.export.export(jax.jit(bootstrap(scheme)), platforms=("cuda", "tpu"))
    exported = export(np.zeros(2, np.uint32), *single, np.arange(8))
    assert exported.out_avals[0].dtype == np.float32
    assert not re.search(r"custom_call|stablehlo\.(send|outfeed)", exported.mlir_module())


def test_an_unknown_scheme_is_refused():
    with pytest.raises(ValueError, match="not 'normal'"):
        jax.eval_shape(bootstrap("normal"), np.zeros(2, np.uint32), DESIGN, COUNTS, CURVE, [0])
