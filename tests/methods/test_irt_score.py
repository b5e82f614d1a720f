"""irt_score: against likelihood ratios and known truth, and what must not change its answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import jaxdif
from benchmarks.studies.known_truth import Truth
from jaxdif.irt.score_test import model
from tests.support import close, exam, shared, survey, told

PLAIN = {"model": "2PL", "trait": "normal"}


@pytest.fixture(scope="module")
def data():
    return exam(c=0.15, gap=0.5)


@pytest.fixture(scope="module")
def result(data):
    return jaxdif.irt_score(data, "g")


def likelihood_ratios(data, group, items, **keywords):
    """Each item is freed in turn, and the model is fitted again."""
    others = {item: [name for name in data if name not in (item, group)] for item in items}
    tables = {item: jaxdif.irt_lr(data, group, anchor=others[item], **keywords) for item in items}
    return np.array([tables[item].tidy().statistic[item] for item in items])


@pytest.mark.parametrize("dif", ["uniform", "both"])
def test_the_first_round_is_close_to_the_likelihood_ratios(dif):
    data = exam(4000, shift=0.3, gap=0.5)
    items = ["i0", "i1", "i2", "i3"]
    first = jaxdif.irt_score(data, "g", dif=dif, purify=False, **PLAIN).tidy()
    expected = likelihood_ratios(data, "g", items, dif=dif, **PLAIN)
    assert expected[0] > 10 and first["anchored"].all()
    close(first.statistic[items], expected, atol=0.15, rtol=0.05)


def test_a_gap_in_a_large_sample_flags_no_more_fair_items_than_chance():
    """The curves are normal ogives with slipping, and the trait is skewed."""
    statistics, by_score = [], []
    for seed in range(4):
        truth = Truth(sizes=(4000, 4000), items=16, gap=1, seed=seed)
        truth.give(0, -1.2)
        group = np.repeat([0, 1], 4000)
        data = truth.draw(
            truth.means[group] + truth.rng.gamma(2, size=8000) / 2**0.5 - 2**0.5, group
        )
        table = jaxdif.irt_score(data, "group").tidy()
        assert table.p_value.iloc[0] < 1e-6 and not table["anchored"].iloc[0]
        statistics += table.statistic.iloc[1:].tolist()
        matched, _ = told(lambda data=data: jaxdif.mantel_haenszel(data, "group", purify=True))
        by_score += matched.tidy().dif.iloc[1:].tolist()
    assert stats.kstest(statistics, stats.chi2(1).cdf).pvalue > 0.01
    assert np.mean(by_score) > 0.15  # so the data are hard ones


def test_one_sided_dif_in_two_items_of_five_is_found():
    truth = Truth(sizes=(4000, 4000), items=15, gap=1)
    for item in range(6):
        truth.give(item, -1.3)
    result = jaxdif.irt_score(truth.draw(), "group", adjust="holm")
    assert result.flagged == [f"Q{item}" for item in range(6)]
    close(result.trait()["mean"], [0, -1], atol=0.1)


@pytest.mark.parametrize("rated", [0, 4])
def test_the_effects_are_those_of_the_true_curves(rated):
    truth = Truth(sizes=(4000, 4000), items=12, rated=rated, seed=1)
    truth.give(0, -1.5)
    truth.give(11, 0.25 if rated else 1.0)
    contrasts = jaxdif.irt_score(truth.draw(), "group").contrasts()
    true = [truth.effect(item) for item in range(12)]
    errors = (contrasts.effect - true) / contrasts.std_error
    assert 0.001 < stats.chi2.sf((errors**2).sum(), 12) < 0.999
    assert contrasts.std_error.iloc[0] < 0.2 and contrasts.effect_class.iloc[0] in "BC"


def test_the_better_model_of_ratings_is_chosen_and_named():
    result = jaxdif.irt_score(survey(3000), "g", adjust="holm")
    assert result.flagged == ["i0"] and "The GRM was chosen" in result.notes[0]
    assert result.tidy().loc["i0", ["df", "favors"]].tolist() == [1, "A"]


def test_the_order_of_rows_and_items_and_the_chunks_change_nothing(data, result):
    shuffled = data.sample(frac=1, random_state=0).iloc[:, ::-1]
    other = jaxdif.irt_score(shuffled, "g", chunk_size=1).tidy().loc[result.tidy().index]
    close(other[["statistic", "effect"]], result.tidy()[["statistic", "effect"]], atol=1e-3)


def test_swapping_the_groups_turns_the_effects(data, result):
    swapped = jaxdif.irt_score(data, "g", reference="B").contrasts()
    close(-swapped.effect, result.contrasts().effect, atol=0.05)
    close(swapped.std_error, result.contrasts().std_error, rtol=0.05)


def test_one_row_an_answer_gives_the_same(data):
    gaps = data.assign(i3=data["i3"].mask(data.index % 3 == 0))
    answers = gaps.reset_index().melt(["index", "g"]).dropna()
    long = jaxdif.irt_score(answers, "g", long=["index", "variable", "value"])
    close(long.tidy().statistic, jaxdif.irt_score(gaps, "g").tidy().statistic, atol=1e-4)


def test_the_items_as_blocks_give_nearly_the_exact_tests(monkeypatch):
    data = exam(4000, 16, c=0.15, gap=0.5)
    exact = jaxdif.irt_score(data, "g").contrasts()
    monkeypatch.setattr(model, "_MOST_BY_GROUP", 0)
    by_item = jaxdif.irt_score(data, "g").contrasts()
    close(by_item.effect, exact.effect, atol=0.05)
    close(by_item.std_error, exact.std_error, rtol=0.06)


def test_anchors_alone_set_the_scale():
    """Most items are harder for the focal group, which only the user can know."""
    truth = Truth(sizes=(4000, 4000), items=12)
    for item in range(8):
        truth.give(item, -1.5)
    data, anchors = truth.draw(), ["Q9", "Q10", "Q11"]
    table = jaxdif.irt_score(data, "group", anchor=anchors, adjust="holm").tidy()
    assert table.dif.tolist() == [True] * 8 + [False] * 4
    assert (table.status[anchors] == "anchor").all() and table.p_value[anchors].isna().all()
    close(table.effect.iloc[:8], -1.5, atol=0.45)


def test_dif_in_half_of_the_items_gets_a_warning():
    truth = Truth(sizes=(4000, 4000), items=12)
    for item, effect in enumerate([-1.6, 1.6, -1.2, 1.2, -0.9, 0.9, 2.0]):
        truth.give(item, effect)
    _, words = told(lambda: jaxdif.irt_score(truth.draw(), "group"))
    assert "half of the items or more show DIF for 1" in words


def test_a_group_with_dif_spoils_no_other_groups_contrast():
    result = jaxdif.irt_score(exam(6000, groups=4, shift=1), "g")
    p_value = result.contrasts().loc["i0", "p_value"]
    assert p_value["D"] < 1e-10 and (p_value[["B", "C"]] > 0.01).all()
    assert (result.tidy().df == 3).all()


def test_a_reference_that_stands_apart_is_named():
    result = jaxdif.irt_score(exam(6000, groups=4, shift=1), "g", reference="D")
    assert (result.contrasts().loc["i0", "ci_low"] > 1).all()
    assert "On 'i0' it is the reference group, 'D', that stands apart" in " ".join(result.notes)


def test_a_small_group_that_all_answer_an_easy_item_rightly_is_not_flagged():
    rng = np.random.default_rng(0)
    data = exam(1240, shift=0).assign(g=["B"] * 40 + ["A"] * 1200)
    data["i1"] = np.where(data["g"] == "B", 1, rng.random(1240) < 0.97)
    result, _ = told(lambda: jaxdif.irt_score(data, "g"))
    assert result.tidy().p_value["i1"] > 0.1


def test_a_group_that_all_fail_an_easy_item_is_flagged_clearly(data):
    table = jaxdif.irt_score(data.assign(i1=data["i1"] * (data["g"] == "A")), "g").tidy()
    assert table.p_value["i1"] < 1e-20 and table.effect["i1"] < -5


def test_items_without_a_comparison_say_why(data):
    odd = data.assign(
        i1=1,
        i2=data["i2"].mask(data["g"] == "B"),
        i3=data["i3"].mask((data["g"] == "B") & (data.index > 10)),
    )
    result, _ = told(lambda: jaxdif.irt_score(odd, "g"))
    for table in (result.tidy(), result.contrasts().droplevel("group")):
        assert table.status.iloc[1:4].tolist() == [
            "constant",
            "not given to a group",
            "small group",
        ]
        assert table.p_value.isna().tolist() == [False, True, True, True] + [False] * 6


def test_copying_each_person_within_a_cluster_adds_no_evidence(data):
    thrice = pd.concat([data.assign(person=data.index)] * 3, ignore_index=True)
    clustered = jaxdif.irt_score(thrice, "g", cluster="person", **PLAIN).contrasts()
    close(
        clustered.std_error, jaxdif.irt_score(data, "g", **PLAIN).contrasts().std_error, rtol=0.03
    )


def test_weights_act_on_the_estimates_as_copies_do_and_widen_the_errors(data):
    weights = 1 + 4 * (data.index % 5 == 0)
    weighted = jaxdif.irt_score(data, "g", weights=weights, **PLAIN).contrasts()
    copied = data.loc[data.index.repeat(weights)].rename_axis("person").reset_index()
    copies = jaxdif.irt_score(copied, "g", cluster="person", **PLAIN).contrasts()
    close(weighted.effect, copies.effect, atol=0.03)
    close(weighted.std_error, copies.std_error, rtol=0.06)
    kish = len(weights) * np.sum(weights**2.0) / np.sum(weights) ** 2
    unweighted = jaxdif.irt_score(data, "g", **PLAIN).contrasts()
    close((weighted.std_error / unweighted.std_error).mean(), kish**0.5, rtol=0.06)


def test_dif_along_a_covariate_is_told_from_its_effect_on_the_trait():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 1500)
    standard = (age - age.mean()) / age.std()
    theta = 0.6 * standard + rng.normal(size=1500)
    logits = (
        1.3 * theta[:, None] + np.linspace(-1, 1, 10) - np.outer(standard, np.arange(10) == 4) / 2
    )
    data = (
        pd.DataFrame((rng.random(logits.shape) < expit(logits)) * 1).add_prefix("i").assign(age=age)
    )
    result = jaxdif.irt_score(data, covariates="age", adjust="holm", **PLAIN)
    row = result.contrasts().loc[("i4", "age")]
    assert result.flagged == ["i4"] and row.ci_low < -2.35 / 2 < row.ci_high
    close(result.trait().loc["age", "mean"], 0.6 / age.std(), rtol=0.15)


def test_by_and_study_run_it(data, result):
    twice = pd.concat([data.assign(year=1), data.assign(year=2)], ignore_index=True)
    close(jaxdif.irt_score(twice, "g", by="year")[2].tidy().statistic, result.tidy().statistic)
    table = jaxdif.study({"n": 1000, "items": 10, "dif": 1.0}, "irt_score", replications=4).tidy()
    assert table["power"].iloc[0] > 0.7


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"group": None}, "needs a group, covariates, or both"),
        ({"dif": "nonuniform"}, "Unknown dif"),
        ({"purify": "yes"}, "True or False"),
        ({"model": "Rasch", "dif": "both"}, "one slope for all items"),
        ({"anchor": [f"i{j}" for j in range(10)]}, "No item is left to test"),
    ],
)
def test_bad_arguments_are_refused(data, keywords, message):
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.irt_score(data, **{"group": "g"} | keywords)


def test_the_known_dif_of_real_data_is_found():
    msatb = jaxdif.irt_score(shared("data/msatb.csv"), "gender", adjust="bh")
    assert msatb.flagged == ["Item49"] and msatb.tidy().favors["Item49"] == 1
    gmat = jaxdif.irt_score(
        shared("data/gmat.csv"), "group", exclude="criterion", dif="both", adjust="bh"
    )
    assert gmat.flagged == ["Item1", "Item2"]
    assert gmat.tidy().crossing["Item1"] == 0 and gmat.tidy().crossing["Item2"] > 1


@pytest.mark.parametrize("anchor", [None, ["Q1", "Q2", "Q4", "Q5"]])
def test_a_long_test_with_few_people_and_much_dif_keeps_its_size(anchor):
    truth = Truth(sizes=(400, 400), items=120, gap=1)
    has_dif = np.arange(120) % 3 == 0
    truth.places[1, has_dif] += 0.8
    result, _ = told(lambda: jaxdif.irt_score(truth.draw(), "group", anchor=anchor))
    flagged = result.tidy().dif
    assert flagged[~has_dif].mean() < 0.12 and flagged[has_dif].mean() > 0.7


def test_how_much_each_group_weighs_changes_nothing(data, result):
    weighted = jaxdif.irt_score(data, "g", weights=np.where(data["g"] == "A", 1000, 1)).contrasts()
    close(weighted.effect, result.contrasts().effect, atol=1e-3)
    close(weighted.std_error, result.contrasts().std_error, rtol=0.01)


@pytest.mark.parametrize(
    ("change", "keywords", "warning"),
    [
        (
            {"w": lambda d: np.where(d.index == 1, 1000, 1)},
            {"weights": "w"},
            "In group 'B' the",
        ),
        ({"c": lambda d: (d.index % 80) * (d.g == "A")}, {"cluster": "c"}, "only 1 independent"),
        ({"copy": lambda d: d.i3}, {}, "all but determine 'i3', 'copy'"),
        (
            {f"i{j}": lambda d, j=j: d[f"i{j}"] * (d.g == "A") for j in range(10)},
            {},
            "Hardly anyone",
        ),
    ],
)
def test_data_that_cannot_bear_the_tests_get_a_warning(data, change, keywords, warning):
    _, words = told(lambda: jaxdif.irt_score(data.assign(**change), "g", **keywords))
    assert warning in words


def test_a_named_model_that_misfits_unequal_groups_gets_a_warning():
    data = exam(6000, c=0.25, gap=1, shift=0)
    _, words = told(lambda: jaxdif.irt_score(data, "g", model="Rasch", trait="normal"))
    assert "The Rasch model misses the answers" in words


def test_a_groups_only_common_item_is_not_tested():
    data = exam(1800, groups=3)
    data.loc[data["g"] == "C", [f"i{j}" for j in range(1, 10)]] = np.nan
    result, _ = told(lambda: jaxdif.irt_score(data, "g"))
    assert result.contrasts().loc["i0", "status"].to_dict() == {"B": "ok", "C": "no overlap"}


@pytest.mark.parametrize("trait", ["normal", "flexible"])
@pytest.mark.slow
def test_covariates_mean_the_same_as_in_calibrate(trait):
    """The groups differ in their slopes on age, which only a flexible trait allows for."""
    rng = np.random.default_rng(0)
    group = (np.arange(3000) % 3 == 0).astype(int)
    age = rng.normal(size=3000)
    theta = np.where(group, 0.1, 0.7) * age + rng.normal(-0.5 * group)
    logit = 1.5 * (theta[:, None] - np.linspace(-1, 1, 8))
    data = pd.DataFrame(logit > rng.logistic(size=logit.shape)).add_prefix("i").assign(age=age)
    keywords = {"model": "2PL", "trait": trait, "covariates": "age"}

    tested = jaxdif.irt_score(data, group, purify=False, **keywords)
    calibrated = jaxdif.calibrate(data, group, **keywords)
    close(tested.loglik, calibrated.loglik, atol=1.5)
    close(tested.trait().loc["age", "mean"], calibrated.trait().loc["age", "mean"], atol=0.02)
    errors = [result.trait().loc["age", "mean_error"] for result in (tested, calibrated)]
    close(*errors, rtol=0.25)
