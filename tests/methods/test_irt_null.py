import itertools

import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif.data.sample.matching import Matching
from jaxdif.methods.observed.base import CellCountTest
from jaxdif.methods.observed.irt_null import draws, p_values
from jaxdif.methods.observed.irt_null import model as null_model
from jaxdif.methods.observed.irt_null.model import NullModel
from jaxdif.methods.observed.irt_null.probabilities import null_probabilities
from tests.support import close, told


@pytest.fixture(scope="module")
def large():
    return jaxdif.simulate(40_000, 20, model="3PL", gap=1, dif=0.3, n_dif=3).data


@pytest.fixture(scope="module")
def small():
    return jaxdif.simulate(600, 8, groups=3, gap=0.5, dif=1, n_dif=1).data


def with_omissions(data, rates):
    """Each group omits answers at its own rate."""
    items = data.drop(columns="group")
    rate = np.array(rates)[data["group"].to_numpy(int), None]
    omitted = np.random.default_rng(0).random(items.shape) < rate
    return items.mask(omitted).assign(group=data["group"])


def assert_only_the_shifted_items_stand_out(result):
    table = result.tidy()
    assert table["dif"][:3].all() and table["dif"][3:].sum() <= 1
    assert (table["favors"][:3] == 0).all()
    assert "lets 'Item1', 'Item2', 'Item3' differ" in result.notes[-1]


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        ("mantel_haenszel", {}),
        ("logistic", {}),
        ("nonparametric", {}),
        ("nonparametric", {"weighting": "fixed"}),
        ("mantel_haenszel", {"match": "rest", "purify": True}),
        ("mantel_haenszel", {"bins": 5}),
    ],
)
def test_calibration_keeps_the_dif_and_removes_the_false_flags(large, function, keywords):
    ordinary = getattr(jaxdif, function)(large, "group", n_boot=199, **keywords | {"purify": False})
    assert len(ordinary.flagged) > 8 and "--null irt" in ordinary.notes[-1]
    result = getattr(jaxdif, function)(
        large, "group", null="irt", n_boot=399, alpha=0.01, **keywords
    )
    assert_only_the_shifted_items_stand_out(result)


def test_it_does_so_when_one_group_omits_far_more(large):
    data = with_omissions(large, [0.01, 0.15])
    ordinary = jaxdif.mantel_haenszel(data, "group")
    assert len(ordinary.flagged) > 8 and "--null irt" in ordinary.notes[-1]
    result = jaxdif.mantel_haenszel(data, "group", null="irt", n_boot=399, alpha=0.01)
    assert_only_the_shifted_items_stand_out(result)


@pytest.mark.parametrize("omits", [False, True])
@pytest.mark.parametrize(
    "keywords",
    [{}, {"match": "rest"}, {"anchor": [*"abc"]}, {"anchor": [*"abc"], "include_tested": False}],
)
def test_the_chances_are_those_of_a_population_that_follows_the_model(monkeypatch, omits, keywords):
    # With chances of 1/4, 1/2 and 3/4 at two nodes, all patterns can occur in exact proportion.
    quarters = np.array([[1, 2], [2, 3], [1, 3], [2, 2]])
    densities = np.array([[1, 1], [2, 1]])
    answers = np.array(list(itertools.product((0, 1), repeat=4)))
    by_node = np.where(answers[..., None], quarters, 4 - quarters).prod(axis=1)
    parts = []
    for group, density in enumerate(densities):
        everyone = pd.DataFrame(answers.repeat(by_node @ density, axis=0), columns=[*"abcd"])
        for omitted in [[], ["a"], ["bd"[group]], ["b", "c"]][: 4 if omits else 1]:
            parts.append(everyone.drop(columns=omitted).assign(group=group))

    chances = np.broadcast_to(quarters / 4, (2, 4, 2))
    monkeypatch.setattr(
        null_model, "fit_null_model", lambda *_: NullModel(chances, chances, densities, [], [])
    )
    seen: list[tuple[Matching, np.ndarray]] = []
    by_cell = null_probabilities

    def recorded(model, matching):
        seen.append((matching, by_cell(model, matching)))
        return seen[-1][1]

    monkeypatch.setattr(p_values, "null_probabilities", recorded)
    data = pd.concat(parts, ignore_index=True)
    told(lambda: jaxdif.mantel_haenszel(data, "group", null="irt", n_boot=19, **keywords))
    ((matching, chance),) = seen
    counts = matching.cells.counts
    close(chance * counts.sum(axis=-1), counts[..., 1], 1e-3)


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        ("mantel_haenszel", {}),
        ("mantel_haenszel", {"focal": [1]}),
        ("mantel_haenszel", {"focal": [1], "correct": False}),
        ("nonparametric", {}),
        ("nonparametric", {"weighting": "fixed"}),
        ("logistic", {}),
        ("logistic", {"model": "Rasch"}),
        ("logistic", {"dif": "nonuniform", "match": "score"}),
        ("logistic", {"prior": "weak"}),
    ],
)
def test_a_draw_gets_the_statistic_that_data_would(monkeypatch, small, function, keywords):
    seen = []
    statistics = draws._statistics

    def recorded(test, typical, right):
        seen.append((test, typical, right.copy(), statistics(test, typical, right)))
        return seen[-1][-1]

    monkeypatch.setattr(draws, "_statistics", recorded)
    told(lambda: getattr(jaxdif, function)(small, "group", null="irt", n_boot=7, **keywords))
    assert len(seen) == 8
    for test, typical, right, found in seen:
        if function != "nonparametric":
            close(found, CellCountTest.statistics(test, typical, right), 1e-5)
            continue
        tables = typical.take(np.zeros(8, int)).with_right(np.moveaxis(right, -1, 0)[:, None])
        close(found, np.abs(test.test(tables.pairs()).statistic).reshape(8, 2).max(axis=1))


@pytest.mark.parametrize("model", ["Rasch", "1PL", "2PL", "3PL", "4PL"])
def test_every_null_model_copes_with_omissions_and_a_constant_item(small, model):
    data = with_omissions(small.assign(Item8=1), [0, 0.1, 0.2])
    result = jaxdif.mantel_haenszel(data, "group", null="irt", null_model=model, n_boot=199)
    table = result.tidy()
    assert table["p_value"][:7].idxmin() == "Item1" and table["p_value"][1:7].median() > 0.1
    assert table["status"].iloc[7] == "constant" and not table["failed_draws"].any()


@pytest.mark.parametrize(("items", "shifted"), [(4, 1), (10, 5)])
def test_a_warning_says_when_half_of_the_items_have_dif(items, shifted):
    data = jaxdif.simulate(10_000, items, dif=1, n_dif=shifted).data
    _, words = told(lambda: jaxdif.mantel_haenszel(data, "group", null="irt", n_boot=99))
    assert ("Half of the items or more" in words) == (2 * shifted >= items)


def test_two_codes_other_than_0_and_1_give_the_same_p_values(small):
    shifted = (small + 1).assign(group=small["group"])
    first, second = (
        jaxdif.mantel_haenszel(data, "group", null="irt", n_boot=199).tidy()
        for data in (small, shifted)
    )
    close(second["statistic_centered"], first["statistic_centered"], 1e-4)
    close(second["p_value"], first["p_value"], 0.1)


def test_the_seed_alone_sets_the_p_values(large):
    first, second = (
        jaxdif.logistic(large, "group", null="irt", n_boot=99, chunk_size=size).tidy()
        for size in (None, 16)
    )
    assert first["p_value"].equals(second["p_value"])


def test_no_advice_without_a_gap_and_clear_refusals(small):
    data = jaxdif.simulate(20_000, 8).data
    assert jaxdif.logistic(data, "group").notes == []
    with pytest.raises(jaxdif.InputError, match="no weights"):
        jaxdif.logistic(data, "group", null="irt", weights=np.ones(20_000))
    for unfit in (small["Item1"] + small["Item2"], 2 * small["Item1"]):
        with pytest.raises(jaxdif.InputError, match=r"binary items.*unlike 'Item1'. Leave"):
            jaxdif.mantel_haenszel(small.assign(Item1=unfit), "group", null="irt")


def test_an_untestable_first_item_does_not_upset_compiling_ahead():
    data = jaxdif.simulate(600, 9).data.assign(Item1=1)
    result, _ = told(lambda: jaxdif.logistic(data, "group", null="irt", n_boot=99))
    table = result.tidy()
    assert table["status"].iloc[0] == "constant" and table["p_value"].iloc[1:].notna().all()
