import itertools

import numpy as np
import pytest

import jaxdif
from jaxdif.inference import sum_scores
from tests.support import close


@pytest.mark.parametrize("added", [0, 1])
def test_lord_wingersky_equals_a_sum_over_all_patterns(added):
    rng = np.random.default_rng(0)
    others, own, density, scored = (
        *rng.random((2, 1, 5, 3)),
        rng.random(3),
        np.array([1, 1, 0, 1, 1], bool),
    )
    table = sum_scores.right_given_score(others, own, density, scored, np.full(5, added))
    patterns = np.array(list(itertools.product((0, 1), repeat=5)))
    for j in range(5):
        p = np.where((np.arange(5) == j)[:, None], own[0], others[0])
        chance = np.where(patterns[..., None], p, 1 - p).prod(axis=1) @ density
        score = patterns @ np.where(np.arange(5) == j, added, scored)
        expected = np.bincount(score, chance * patterns[:, j]) / np.bincount(score, chance)
        close(table[j, 0, : len(expected)], expected)


@pytest.fixture(scope="module")
def large():
    return jaxdif.simulate(40_000, 20, model="3PL", gap=1, dif=0.3, n_dif=3).data


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        ("mantel_haenszel", {}),
        ("logistic", {}),
        ("nonparametric", {}),
        ("nonparametric", {"weighting": "fixed"}),
        ("mantel_haenszel", {"match": "rest", "purify": True}),
    ],
)
def test_calibration_keeps_the_dif_and_removes_the_false_flags(large, function, keywords):
    ordinary = getattr(jaxdif, function)(large, "group", n_boot=199, **keywords | {"purify": False})
    assert len(ordinary.flagged) > 8 and "--null irt" in ordinary.notes[-1]
    result = getattr(jaxdif, function)(
        large, "group", null="irt", n_boot=399, alpha=0.01, **keywords
    )
    table = result.tidy()
    assert (
        table["dif"][:3].all() and table["dif"][3:].sum() <= 1 and (table["favors"][:3] == 0).all()
    )
    assert "lets 'Item1', 'Item2', 'Item3' differ" in result.notes[-1]


def test_the_seed_alone_sets_the_p_values(large):
    first, second = (
        jaxdif.logistic(large, "group", null="irt", n_boot=99, chunk_size=size).tidy()
        for size in (None, 16)
    )
    assert first["p_value"].equals(second["p_value"])


def test_no_advice_without_a_gap_and_clear_refusals():
    data = jaxdif.simulate(20_000, 8).data
    assert jaxdif.logistic(data, "group").notes == []
    with pytest.raises(jaxdif.InputError, match="no weights"):
        jaxdif.logistic(data, "group", null="irt", weights=np.ones(20_000))
    with pytest.raises(jaxdif.InputError, match='missing="wrong"'):
        jaxdif.logistic(data.assign(Item1=data["Item1"].mask(data.index == 3)), "group", null="irt")
