import itertools

import numpy as np
import pytest

from jaxdif.methods.observed.irt_null.probabilities import right_given_answered, right_given_score
from tests.support import close

RNG = np.random.default_rng(0)
OTHERS, OWN = RNG.random((2, 5, 3))
OTHERS[0, 0], OTHERS[1, 1], OTHERS[3, 2] = 0.5, 0, 1
DENSITY = RNG.random(3)
SCORED = np.array([1, 1, 0, 1, 1], bool)
PATTERNS = np.array(list(itertools.product((0, 1), repeat=5)))


def over_all_patterns(item, in_score, added):
    """P(item right | score), for the scores 0, 1, ..."""
    is_tested = np.arange(5) == item
    right = np.where(is_tested[:, None], OWN, OTHERS)
    chance = np.where(PATTERNS[..., None], right, 1 - right).prod(axis=1) @ DENSITY
    score = PATTERNS @ np.where(is_tested, added, in_score)
    return np.bincount(score, chance * PATTERNS[:, item]) / np.bincount(score, chance)


@pytest.mark.parametrize("added", [0, 1])
def test_lord_wingersky_equals_a_sum_over_all_patterns(added):
    table = right_given_score(OTHERS[None], OWN[None], DENSITY[None], SCORED, np.full(5, added))
    for item in range(5):
        expected = over_all_patterns(item, SCORED, added)
        close(table[item, 0, : len(expected)], expected)


@pytest.mark.parametrize("studied_item_sign", [np.zeros(5, int), 1 * ~SCORED, -1 * SCORED])
def test_so_does_the_transform_for_any_answers_and_omissions(studied_item_sign):
    codes = np.array(list(itertools.product((-1, 0, 1), repeat=5)))
    total = (codes[:, SCORED] == 1).sum(axis=1)
    answered = codes[:, SCORED].T >= 0
    found = right_given_answered(OTHERS, OWN, DENSITY, SCORED, studied_item_sign, answered, total)
    for person, item in zip(*np.nonzero(codes >= 0)):
        answer = codes[person, item] * abs(studied_item_sign[item])
        in_score = SCORED & (codes[person] >= 0)
        by_score = over_all_patterns(item, in_score, SCORED[item] + studied_item_sign[item])
        close(
            found[answer, item, person], by_score[total[person] + studied_item_sign[item] * answer]
        )


@pytest.mark.parametrize("studied_item_sign", [0, -1])
def test_scores_far_below_guessing_keep_their_chances(studied_item_sign):
    """Equal items are exchangeable, so each is right in total / answered of the cases."""
    items, given = 120, 110
    curves = np.tile([0.3, 0.5, 0.9], (items, 1))
    total = np.arange(12)
    answered = np.tile(np.arange(items)[:, None] < given, len(total))
    found = right_given_answered(
        curves,
        curves,
        DENSITY,
        np.ones(items, bool),
        np.full(items, studied_item_sign),
        answered,
        total,
    )
    expected = total / given
    if studied_item_sign:  # such a rest score leaves only the lowest node
        expected = np.full(len(total), 0.3)
    np.testing.assert_allclose(found[0, 0], expected, atol=1e-6)
