"""The counter-based generator against JAX's, and the inversion against SciPy's distribution."""

import jax
import numpy as np
import pytest
from jax.extend.random import threefry2x32_p
from scipy import stats

from jaxdif.core import random_draws
from jaxdif.core.random_draws import table_length, threefry_words

pytestmark = pytest.mark.usefixtures("x64")
WORDS = 2**32


def test_the_words_are_those_of_jax():
    key, first, second = np.random.default_rng(0).integers(WORDS, size=(3, 2), dtype=np.uint32)
    expected = jax.jit(threefry2x32_p.bind)(*key, first, second)
    np.testing.assert_array_equal(jax.jit(threefry_words)(key, first, second), expected)


@pytest.mark.parametrize(
    ("dtype", "most", "relative"),
    [("float64", 80, 1e-10), ("float64", 5_000_000, 1e-10), ("float32", 5_000_000, 1e-3)],
)
def test_every_word_gives_its_quantile(dtype, most, relative):
    """A draw rises with its word, so this checks the whole distribution, to its farthest words."""
    sizes = [0, 1, 2, 7, 80, most // 70, most]
    chances = [0, 1e-9, 1e-4, 0.03, 0.2764, 0.5, 0.9, 1 - 1e-6, 1]
    trials, chance = (grid.ravel().astype(dtype) for grid in np.meshgrid(sizes, chances))
    from_end = np.r_[0, np.geomspace(1, WORDS / 2, 300), np.linspace(0, WORDS / 2, 500)]
    from_end = from_end.astype(np.uint32)
    words = np.tile(np.r_[from_end, ~from_end], (len(trials), 1))

    drawn = jax.jit(random_draws.invert, static_argnums=3)(words, trials, chance, most)
    assert drawn.dtype == dtype
    drawn = np.asarray(drawn, float)
    exact = stats.binom(trials[:, None].astype(int), chance[:, None].astype(float))
    assert ((drawn >= 0) & (drawn <= trials[:, None])).all()

    # Each half is measured from its own end, so the tolerance is relative in both tails.
    low, high = np.split(drawn, 2, axis=1)
    level = (from_end + 0.5) / WORDS
    for before, through in (
        (exact.cdf(low - 1), exact.cdf(low)),
        (exact.sf(high), exact.sf(high - 1)),
    ):
        slack = relative * level + 0.5 / WORDS  # the tail beyond the table is under half a word
        assert (before <= level + slack).all()
        assert (level - slack <= through).all()


@pytest.mark.parametrize("trials", [1, 20, 80, 81, 1280, 10**6, 10**8])
def test_no_word_falls_beyond_a_table(trials):
    chance = np.linspace(0, 0.999, 1000)
    last = np.floor((trials + 1) * chance) + table_length(trials) - 1
    assert stats.binom.sf(last, trials, chance).max() < 0.5 / WORDS
