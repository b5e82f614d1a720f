"""The formulas of the bias, against whole populations and against simulated statistics."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from jaxdif.methods._shared.type1_warning import common_shift, critical_value, rejection_rate
from jaxdif.methods.observed import matching_bias
from jaxdif.methods.observed.matching_bias import Strata

ITEMS = 12
DIFFICULTY = np.resize([-1.0, -0.3, 0.3, 0.8], ITEMS)
UNEQUAL = np.linspace(0.7, 2.0, ITEMS)


def population(slopes, guessing, studied_item_sign):
    """The exact table of fair items in groups 0.8 SD apart, by listing all patterns of answers."""
    theta = np.linspace(-6, 6, 61)
    right = guessing + (1 - guessing) * special.expit(slopes * (theta[:, None] - DIFFICULTY))
    patterns = np.array(list(itertools.product([0, 1], repeat=ITEMS)))
    chance = np.exp(patterns @ np.log(right).T + (1 - patterns) @ np.log1p(-right).T)
    counts = np.zeros((ITEMS, 1, 2, ITEMS + 1, 2))
    for group, item in itertools.product(range(2), range(ITEMS)):
        people = 1e5 * chance @ stats.norm.pdf(theta, -0.8 * group)
        score = patterns.sum(axis=1) + studied_item_sign * patterns[:, item]
        np.add.at(counts[item, 0, group], (score, patterns[:, item]), people)
    return Strata.of(counts, None, np.tile([0.0, 1.0], (ITEMS, 1)), np.arange(ITEMS + 1.0))


def exact_and_expected(slopes, guessing=0.0, studied_item_sign=0):
    strata = population(slopes, guessing, studied_item_sign)
    regressed = matching_bias.regression_to_the_mean(
        strata, np.ones(ITEMS, bool), np.full(ITEMS, studied_item_sign), np.array([float(ITEMS)])
    )
    return strata.excess[:, 0, 1].sum(axis=1), regressed.excess[:, 1, 0]


@pytest.mark.parametrize(("guessing", "studied_item_sign"), [(0, 0), (0.2, 0), (0.2, -1)])
def test_the_formula_gives_the_excess_of_a_population(guessing, studied_item_sign):
    exact, expected = exact_and_expected(UNEQUAL, guessing, studied_item_sign)
    assert np.linalg.norm(expected - exact) < 0.2 * np.linalg.norm(exact)


def test_rasch_items_in_their_own_score_have_next_to_no_bias():
    exact, expected = exact_and_expected(np.full(ITEMS, 1.3))
    with_unequal_slopes, _ = exact_and_expected(UNEQUAL)
    assert np.abs(exact).max() < 1e-6
    assert np.linalg.norm(expected) < 0.1 * np.linalg.norm(with_unequal_slopes)


def test_the_rate_is_that_of_simulated_statistics():
    terms = np.random.default_rng(0).normal([1.0, -0.5], np.sqrt(0.7), (200_000, 2))
    critical = critical_value(2, 0.05)
    simulated = ((terms**2).sum(axis=1) > critical).mean()
    assert rejection_rate(critical, 2, 1.25, 0.7) == pytest.approx(simulated, abs=3e-3)
    assert rejection_rate(critical, 2, 1e12) == 1


def test_a_common_shift_is_that_of_the_majority():
    slope = np.ones((3, 40))
    z = np.tile(stats.norm.ppf((np.arange(40) + 0.5) / 40).reshape(5, 8).T.ravel(), (3, 1))
    z[1:, :15] += 8
    z[2] -= 2
    shift = common_shift(z, slope)
    assert shift.size[:, 0] == pytest.approx([0, 0, -2], abs=0.2)
    assert shift.outlying[1].tolist() == [True] * 15 + [False] * 25
