import numpy as np
import pytest

from jaxdif.data import counting
from jaxdif.data.items import Item
from tests.support import close


@pytest.mark.parametrize("people", [50, 300_000])
@pytest.mark.parametrize(("categories", "gaps"), [(2, False), (2, True), (5, True)])
def test_packed_counts_equal_a_literal_count(people, categories, gaps):
    rng = np.random.default_rng(0)
    codes = rng.integers(-gaps, categories, (11, people)).astype(np.int8)
    key, weights = rng.integers(0, 7, people), rng.random(people)
    items = [
        Item(row, list(range(categories)), np.arange(categories) * 1.0, not gaps) for row in codes
    ]
    expected = np.zeros((11, 7, categories + 1))
    for table, row in zip(expected, codes):
        np.add.at(table, (key, row), weights)
    close(counting.count(items, key, 7, categories, weights), expected)
    total, answered = counting.totals(items, people)
    close(total, np.maximum(codes, 0).sum(axis=0))
    close(answered, (codes >= 0).sum(axis=0))
