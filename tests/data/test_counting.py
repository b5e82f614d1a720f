"""The fast passes over people give what a literal count gives."""

import numpy as np
import pytest

from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING
from jaxdif.data.sample import counting
from tests.support import close

ITEMS = 11  # a prime, so that the last byte of packed answers is never full
KEYS = 7


@pytest.mark.parametrize("people", [50, 300_000])  # one block of people, and several
@pytest.mark.parametrize(("categories", "complete"), [(2, True), (2, False), (5, False)])
def test_packed_counts_equal_a_literal_count(people, categories, complete):
    rng = np.random.default_rng(0)
    lowest_code = 0 if complete else MISSING
    codes = rng.integers(lowest_code, categories, (ITEMS, people)).astype(np.int8)
    key = rng.integers(0, KEYS, people)
    weights = rng.random(people)
    points = np.arange(categories, dtype=float)
    items = [Item(row, list(range(categories)), points, complete) for row in codes]

    expected = np.zeros((ITEMS, KEYS, categories + 1))
    for table, row in zip(expected, codes):
        np.add.at(table, (key, row), weights)
    close(counting.count(items, key, KEYS, categories, weights), expected)

    total, answered = counting.totals(items, people)
    close(total, np.maximum(codes, 0).sum(axis=0))
    close(answered, (codes != MISSING).sum(axis=0))
