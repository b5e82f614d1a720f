import numpy as np
import pytest
from scipy import stats

from jaxdif.methods.observed.irt_null.draws import binomial_draws


@pytest.mark.parametrize("most", [3000, 10**6])
def test_the_draws_are_binomial_and_independent(most):
    trials = np.array([1, 7, 40, 40, 900, 5000, most, most, 12, 12])
    chance = np.array([0.3, 0.5, 0.02, 0.97, 0.6, 1e-4, 0.5, 0.25, 0, 1])
    drawn = binomial_draws(np.random.default_rng(0), trials, chance, 100_000)
    assert (drawn[-2] == 0).all() and (drawn[-1] == 12).all()
    for own, n, p in zip(drawn[:-2], trials, chance):
        counts, times = np.unique(own, return_counts=True)
        assert counts[0] >= 0 and counts[-1] <= n
        distance = np.abs(times.cumsum() / len(own) - stats.binom.cdf(counts, n, p)).max()
        assert distance < stats.kstwo.isf(1e-4, len(own))
    correlations = np.corrcoef(np.r_[drawn[:-2, 1:], drawn[:-2, :-1]])
    assert np.abs(correlations - np.eye(16)).max() < 4.5 / np.sqrt(100_000)


def test_values_rarer_than_a_bucket_come_up_as_often_as_they_should():
    drawn = binomial_draws(np.random.default_rng(0), np.array([14]), np.array([0.5]), 1 << 21)
    expected = stats.binom.pmf(np.arange(15), 14, 0.5) * drawn.size
    assert stats.chisquare(np.bincount(drawn[0].astype(int)), expected).pvalue > 1e-4
