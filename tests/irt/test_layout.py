"""Every answer lands in one slot, and the slots number about as many as the answers."""

import numpy as np
import pytest

from jaxdif.irt.e_step.layout import split_into_parts
from jaxdif.irt.model.responses import Answers, Responses

PEOPLE, ITEMS = 3000, 300


def given_items(design, rng):
    if design == "complete":
        return np.ones((PEOPLE, ITEMS), bool)
    if design == "adaptive":  # one person took them all
        given = rng.random((PEOPLE, ITEMS)) < rng.uniform(0.03, 0.1, (PEOPLE, 1))
        return given | (np.arange(PEOPLE) == 7)[:, None]
    in_booklet = np.arange(ITEMS) // 30 == rng.integers(0, 10, (PEOPLE, 1))
    kept = rng.random((PEOPLE, ITEMS)) > 0.03
    strays = rng.random((PEOPLE, ITEMS)) < 1e-4
    return in_booklet & kept | strays


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("design", ["complete", "adaptive", "booklets"])
def test_the_parts_hold_every_answer_once_in_few_slots(design, is_long):
    rng = np.random.default_rng(0)
    given = given_items(design, rng)
    codes = np.where(given, rng.integers(0, 3, given.shape), -1).astype(np.int8)
    answers = Answers(PEOPLE, list(codes.T))
    if is_long:
        respondents = [np.flatnonzero(column) for column in given.T]
        answers = Answers(PEOPLE, [c[own] for c, own in zip(codes.T, respondents)], respondents)
    group = rng.integers(0, 2, PEOPLE)
    responses = Responses(answers, group, 2, rng.uniform(1, 2, PEOPLE), np.zeros((PEOPLE, 0)))

    rebuilt = np.full_like(codes, -1)
    slots = 0
    forms = set()
    for own_group, rows, people in split_into_parts(responses):
        assert (group[rows[rows >= 0]] == own_group).all()
        assert people.weights.sum() == pytest.approx(responses.weights[rows[rows >= 0]].sum())
        items = np.arange(people.codes.shape[2]) if people.items is None else people.items
        forms.add(items.ndim)
        items = np.broadcast_to(items[:, None] if items.ndim == 2 else items, people.codes.shape)
        block, person, slot = np.nonzero(people.codes[: people.used] >= 0)
        rebuilt[rows[block, person], items[block, person, slot]] += (
            1 + people.codes[block, person, slot]
        )
        slots += people.codes[: people.used].size
    assert np.array_equal(rebuilt, codes)
    assert slots < 4 * given.sum()
    assert {"complete": 1, "booklets": 2, "adaptive": 3}[design] in forms


def test_items_that_nobody_answered_together_are_separate_components():
    given = np.arange(12) // 4 == (np.arange(9000) % 3)[:, None]
    given[8999, 0] = True  # the only link between two booklets, in a row that no sample has
    answers = Answers(9000, list(np.where(given, 1, -1).astype(np.int8).T))
    responses = Responses(answers, np.zeros(9000, int), 1, np.ones(9000), np.zeros((9000, 0)))
    assert responses.components.tolist() == [0] * 4 + [1] * 4 + [0] * 4
