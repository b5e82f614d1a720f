"""The rules of the three verdicts."""

import numpy as np
import pytest
from scipy import stats

from jaxdif.methods.audit.verdicts import Evidence, either_kind
from tests.support import close


def evidence(effect, std_error, crossing=0.0, p_adjusted=0.5, p_crossing=0.5):
    values = effect, std_error, crossing, 1.0, p_adjusted, p_crossing
    return Evidence(*(np.atleast_1d(value) for value in values))


def test_the_combined_p_value_is_uniform_without_dif():
    uniform, crossing = np.random.default_rng(0).random((2, 20_000))
    assert stats.kstest(either_kind(uniform, crossing), "uniform").pvalue > 0.01
    close(either_kind(uniform, np.full(20_000, np.nan)), uniform)


@pytest.mark.parametrize(
    ("given", "verdict"),
    [
        (evidence(-1.2, 0.2, p_adjusted=0.001), "review"),
        (evidence(-1.2, 0.6), "undecided"),  # large, but it may be chance
        (evidence(0.5, 0.1, p_adjusted=0.001), "negligible"),  # real, but small
        (evidence(0.9, 0.1, p_adjusted=0.001), "undecided"),
        (evidence(0.0, 0.60), "negligible"),
        (evidence(0.0, 0.61), "undecided"),  # nothing was found, and nothing is known
        (evidence(0.0, 0.2, crossing=1.5, p_adjusted=0.001, p_crossing=0.001), "review"),
        (evidence(0.0, 0.2, crossing=1.5), "undecided"),
        (evidence(0.6, 0.1, crossing=1.1, p_adjusted=0.001), "undecided"),
        (evidence(np.nan, np.nan, np.nan, np.nan, np.nan), "undecided"),
    ],
)
def test_each_verdict(given, verdict):
    assert given.verdicts(0.05).tolist() == [verdict]


@pytest.mark.parametrize("effect", [0, 0.4, 2.0])
def test_the_people_needed_give_a_verdict_four_times_in_five(effect):
    needed = evidence(effect, 0.9).people_needed(np.array([100.0]))[0]
    std_error = 0.9 * np.sqrt(100 / needed)
    drawn = np.random.default_rng(0).normal(effect, std_error, 4000)
    p_adjusted = 20 * 2 * stats.norm.sf(np.abs(drawn) / std_error)
    verdicts = evidence(drawn, std_error, p_adjusted=p_adjusted).verdicts(0.05)
    assert 0.78 < np.mean(verdicts != "undecided") < 0.999
