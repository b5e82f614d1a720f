"""audit: its table, its verdicts on known truth, and its checks."""

import numpy as np
import pandas as pd
import pytest

import jaxdif
from benchmarks.studies.known_truth import Truth
from jaxdif.stats import significance
from tests.support import close, exam, shared, told

CONTRASTS = ["effect", "std_error", "ci_low", "ci_high", "p_value", "p_adjusted", "effect_class"]


@pytest.fixture(scope="module")
def data():
    """Q0 has DIF by group, Q1 has crossing curves, and nothing differs by the other column."""
    truth = Truth(sizes=(3000, 3000), items=16)
    truth.give(0, -1.6)
    truth.give(1, 0, slope_ratio=3)
    tongue = truth.rng.choice(["a", "b", "c"], 6000, p=[0.6, 0.39, 0.01])
    return truth.draw().assign(tongue=tongue)


@pytest.fixture(scope="module")
def result(data):
    return jaxdif.audit(data, ["group", "tongue"])


def findings(result):
    """The checks that warn."""
    return result.checks().query("status == 'warning'").groupby("check")["finding"].sum().to_dict()


def test_the_table_has_a_row_for_each_grouping_group_and_item(result):
    table = result.tidy()
    assert table.index.names == ["grouping", "group", "item"] and len(table) == 3 * 16
    assert {*CONTRASTS, "n", "status", "verdict", "mh_class", "n_needed"} <= set(table)
    close(table.p_adjusted, significance.adjust(table.p_value.to_numpy(), "bh"))


def test_the_verdicts_follow_the_truth(result):
    table = result.tidy()
    assert result.flagged == ["Q0", "Q1"]
    assert table.loc[("group", 1), "verdict"].tolist() == ["review"] * 2 + ["negligible"] * 14
    assert abs(table.loc[("group", 1, "Q1"), "effect"]) < 0.5
    assert (table.loc[("tongue", "b"), "verdict"] == "negligible").all()


def test_a_tiny_group_is_not_cleared_and_is_told_how_many_it_would_take(result):
    tiny = result.tidy().loc[("tongue", "c")]
    assert (tiny.verdict == "undecided").all() and (tiny.n_needed >= 2 * tiny.n).all()
    assert result.tidy().query("verdict != 'undecided'").n_needed.isna().all()
    assert set(findings(result)) == {"small groups"} and "'c'" in findings(result)["small groups"]


def test_the_familiar_class_is_that_of_mantel_haenszel(data, result):
    known = jaxdif.mantel_haenszel(data, "group", exclude="tongue").tidy()
    own = result.tidy().loc[("group", 1)]
    close(own.mh_effect, known.delta)
    assert own.mh_class.tolist() == known.ets_class.tolist()


def test_with_booklets_the_familiar_effect_is_matched_on_the_trait(data, result):
    given = np.arange(16) % 3 != np.arange(len(data))[:, None] % 3
    booklets = data.iloc[:, :16].where(given).assign(group=data["group"])
    table = jaxdif.audit(booklets, "group").tidy()
    # Leaving out a third of the answers moves an effect by an SD of about 0.13.
    close(table.mh_effect, result.tidy().loc["group"].mh_effect, atol=0.4)


def test_groups_are_chosen_by_grouping(data):
    chosen = jaxdif.audit(data, ["group", "tongue"], reference={"group": 1}, focal={"tongue": "b"})
    assert chosen.tidy().index.droplevel("item").unique().tolist() == [
        ("group", 0),
        ("tongue", "b"),
    ]
    assert chosen.tidy().loc[("group", 0, "Q0"), "effect"] > 1


def test_a_missing_group_loses_the_row_for_that_grouping_only(data):
    gaps = data.assign(tongue=data["tongue"].mask(data.index < 50))
    result, words = told(lambda: jaxdif.audit(gaps, ["group", "tongue"]))
    assert result.tidy().loc[("group", 1), "n"].eq(3000).all()
    assert "Dropped 50 rows" in words and "Dropped 50 rows" in findings(result)["people"]


@pytest.mark.parametrize(
    ("groups", "keywords", "message"),
    [
        ([], {}, "audit needs groups"),
        (["group", "tounge"], {}, "tongue"),
        (["group", "tongue"], {"reference": 0}, "must say which it is for"),
        (["group", "tongue"], {"reference": {"sex": 0}}, "Unknown grouping in reference"),
        ("group", {"purify": True}, "audit does not support purify"),
        ("group", {"by": "tongue"}, "audit does not support by"),
    ],
)
def test_bad_arguments_are_refused(data, groups, keywords, message):
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.audit(data, groups, **keywords)


def checked(truth, **draws):
    result, _ = told(lambda: jaxdif.audit(truth.draw(**draws), "group"))
    return findings(result)


def test_two_items_on_one_passage_are_named():
    truth = Truth(items=16)
    passage = truth.rng.normal(0, 2, (2000, 1)) * np.isin(np.arange(16), [3, 7])
    truth.slopes[:, [3, 7]] = 1.2
    found = checked(truth, nudge=passage)
    assert "'Q3' and 'Q7'" in found["dependence"] and "dimensions" not in found


def test_a_second_dimension_is_seen():
    truth = Truth(items=16)
    second = truth.rng.normal(0, 0.7, (2000, 1)) * np.where(np.arange(16) < 8, 1, -1)
    one_side, _, other_side = checked(truth, nudge=second)["dimensions"].partition("as against")
    named = [{j for j in range(16) if f"'Q{j}'" in side} for side in (one_side, other_side)]
    first, second = ({j // 8 for j in side} for side in named)
    assert len(named[0]) > 4 and len(first) == 1 and not first & second


def test_an_item_whose_curve_falls_again_misfits():
    truth = Truth(sizes=(2000, 2000), items=16)
    group = np.repeat([0, 1], 2000)
    theta = truth.rng.normal(truth.means[group])
    truth.slopes[:, 5] = 1.5
    misled = np.outer(-4 * np.maximum(theta - 0.3, 0), np.arange(16) == 5)
    assert "misses the answers to 'Q5'." in checked(truth, theta=theta, nudge=misled)["item fit"]


def test_dif_in_two_items_of_five_is_called_much():
    truth = Truth(sizes=(3000, 3000), items=15)
    for item in range(6):
        truth.give(item, -1.3)
    assert "Up to 40% of the items" in checked(truth)["too much DIF"]


def test_a_short_test_and_a_reversed_item_are_reported():
    data = exam(items=5)
    result, words = told(lambda: jaxdif.audit(data.assign(i2=1 - data["i2"]), "g"))
    assert {"reliability", "coding", "item fit"} <= set(findings(result))
    assert "run against the rest: 'i2'" in words


def test_real_data():
    assert jaxdif.audit(shared("data/msatb.csv"), "gender").flagged == ["Item49"]
    gmat = jaxdif.audit(shared("data/gmat.csv"), "group", exclude="criterion")
    assert gmat.flagged == ["Item1", "Item2"]
    verbal = jaxdif.audit(shared("data/verbal.csv"), "Gender", exclude="Anger").tidy()
    assert "negligible" not in set(verbal.verdict)  # 73 men clear no item


def test_the_anxiety_scale_by_three_groupings():
    data = pd.read_csv(shared("data/anxiety.csv"))
    table = jaxdif.audit(data, ["age", "gender", "education"]).tidy()
    # lordif's own example flags these three by age, and R1 and R2.
    assert set(table.query("verdict == 'review'").index) == {
        ("age", 1, f"R{j}") for j in (9, 11, 24)
    }


def test_much_slight_dif_is_seen_in_the_scatter_of_the_anchors():
    truth = Truth(sizes=(500, 500), items=40)
    for item in range(30):
        truth.give(item, 0.6 if item % 2 else -0.6)
    assert "too slight to single out" in checked(truth)["too much DIF"]
