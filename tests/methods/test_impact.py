"""The impact of DIF on scores, its remedies and corrected scores, against literal formulas."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import jaxdif
from benchmarks.studies.known_truth import Truth
from jaxdif.methods.impact.errors import Anchors
from tests.support import close, exam, survey, told

ANCHORS = [f"i{j}" for j in range(3, 10)]
THETA = np.linspace(-9, 9, 1801)


@functools.cache
def anchored():
    return jaxdif.irt_lr(exam(gap=0.5), "g", anchor=ANCHORS, dif="both", adjust="holm")


@functools.cache
def literal():
    """Both groups' curves on a fine grid, and their densities, from the result's own tables."""
    result = anchored()
    curves = result.predict(THETA).pivot_table("probability", ["group", "item"], "match")
    trait = result.trait()
    density = stats.norm.pdf(THETA, trait[["mean"]], trait[["sd"]])
    return curves.loc["A"].to_numpy(), curves.loc["B"].to_numpy(), density / density.sum(1)[:, None]


def by_sum_score(curves):
    """The chance of each sum score at each trait, from all answer patterns."""
    patterns = np.array(list(itertools.product([0, 1], repeat=len(curves))))
    likelihood = np.exp(patterns @ np.log(curves) + (1 - patterns) @ np.log1p(-curves))
    return pd.DataFrame(likelihood).groupby(patterns.sum(axis=1)).sum().to_numpy()


def test_the_impact_is_the_mean_gap_between_the_test_curves():
    reference, focal, (of_reference, of_focal) = literal()
    found = anchored().impact(passing=6).loc["B"]
    gap = (focal - reference).sum(axis=0)
    close(found[["signed", "unsigned"]], [gap @ of_focal, np.abs(gap) @ of_focal], atol=3e-4)
    close(anchored().item_impact()["signed"], (focal - reference) @ of_focal, atol=1e-5)

    scores = np.arange(11)
    own, fair = by_sum_score(focal) @ of_focal, by_sum_score(reference) @ of_focal
    in_reference = by_sum_score(reference) @ of_reference
    close(found[["pass_rate", "pass_rate_change"]], [own[6:].sum(), (own - fair)[6:].sum()], 1e-5)
    differences = found[["score_difference", "score_difference_corrected"]]
    close(differences, [(own - in_reference) @ scores, (fair - in_reference) @ scores], 1e-5)
    variances = [np.cov(scores, aweights=shares, ddof=0) for shares in (own, in_reference)]
    close(found["signed_in_sd"], found["signed"] / np.sqrt(np.mean(variances)), 1e-5)
    assert found["unsigned_low"] < found["unsigned"] < found["unsigned_high"]


def test_the_mean_that_ignores_dif_is_that_of_a_calibration_without_any():
    plain = jaxdif.calibrate(exam(gap=0.5), "g")
    close(anchored().impact()["trait_difference"], plain.trait().loc["B", "mean"], 1e-4)
    by_score_tests = jaxdif.irt_score(exam(gap=0.5), "g", model="2PL", trait="normal").impact()
    close(by_score_tests["trait_difference"], plain.trait().loc["B", "mean"], 0.005)
    with pytest.raises(jaxdif.InputError, match="none of its items may differ"):
        plain.impact()


def test_the_two_engines_agree_given_the_same_anchors():
    keywords = {"anchor": ANCHORS, "dif": "both", "model": "2PL", "trait": "normal"}
    found = jaxdif.irt_score(exam(gap=0.5), "g", **keywords).impact(passing=6)
    expected = anchored().impact(passing=6)
    close(found[["signed", "pass_rate_change"]], expected[["signed", "pass_rate_change"]], 0.005)
    close(found["std_error"], expected["std_error"], rtol=0.08)


def test_remedies():
    reference, focal, (_, of_focal) = literal()
    table = anchored().remedies(["i0", "i5"]).loc["B"]
    others = [1, 2, 3, 4, 6, 7, 8, 9]
    left = (focal - reference)[others].sum(axis=0) @ of_focal
    close(table["signed"], [anchored().impact().loc["B", "signed"], left, left], 1e-5)
    assert table["n_items"].to_dict() == {"keep": 10, "drop": 8, "separate": 10}

    information = np.gradient(focal, THETA, axis=1) ** 2 / (focal * (1 - focal))
    prior = anchored().trait().loc["B", "sd"] ** -2
    totals = [information.sum(axis=0), information[others].sum(axis=0), information.sum(axis=0)]
    close(table["reliability"], [own / (own + prior) @ of_focal for own in totals], 1e-4)
    assert anchored().flagged == ["i0"]
    pd.testing.assert_frame_equal(anchored().remedies(), anchored().remedies("i0"))


def test_peoples_scores_are_posterior_means_under_one_prior():
    reference, focal, densities = literal()
    data = exam(gap=0.5)
    answers = data.drop(columns="g").to_numpy()
    everyone = densities.mean(axis=0)
    mean = everyone @ THETA
    prior = stats.norm.pdf(THETA, mean, np.sqrt(everyone @ (THETA - mean) ** 2))

    def eap(curves):
        joint = np.exp(answers @ np.log(curves) + (1 - answers) @ np.log1p(-curves)) * prior
        return joint @ THETA / joint.sum(axis=1)

    found = anchored().scores()
    corrected = eap(np.r_[focal[:1], reference[1:]])
    close(found["eap"], eap(reference), 1e-5)
    close(found["eap_corrected"], np.where(data.g == "B", corrected, eap(reference)), 1e-5)
    close(found["sum_score"], answers.sum(axis=1))
    table = anchored().score_table()["sum_score_corrected"]
    close(found["sum_score_corrected"], table.loc[list(zip(data.g, answers.sum(axis=1)))])
    close(table["A"], np.arange(11))
    close(anchored().score_table([])["sum_score_corrected"]["B"], np.arange(11))


def test_corrected_scores_give_back_what_the_dif_took():
    """The same people answer once with the DIF and once without. Some omit items."""
    biased, fair = (exam(6000, gap=0.5, shift=shift) for shift in (1.5, 0))
    omitted = (np.arange(6000) % 3 == 0)[:, None] & (np.arange(11) == 4)
    result = jaxdif.irt_score(biased.mask(omitted), "g")
    is_focal = biased.g == "B"
    true = fair.mask(omitted).drop(columns="g").sum(axis=1)
    errors = result.scores()[["sum_score", "sum_score_corrected"]].sub(true, axis=0)
    assert (errors[~is_focal] == 0).all(axis=None)
    for _, own in errors[is_focal].groupby(omitted[is_focal, 4]):
        assert own["sum_score"].mean() < -0.2 and abs(own["sum_score_corrected"].mean()) < 0.04


@pytest.mark.usefixtures("full_compile")
@pytest.mark.slow
def test_the_interval_covers_the_truth_of_another_model():
    """Three items lean one way, so that a link on all items would hide them."""
    standardised = []
    for seed in range(30):
        truth = Truth(sizes=(2000, 2000), items=10, seed=seed)
        for item in range(3):
            truth.give(item, -1.8)
        found = told(lambda truth=truth: jaxdif.irt_score(truth.draw(), "group"))[0].impact()
        standardised.append((found["signed"][1] - truth.impact()[0]) / found["std_error"][1])
    assert abs(np.mean(standardised)) < 0.6 and 0.65 < np.std(standardised) < 1.45


def test_a_robust_link_sees_dif_that_is_too_slight_to_flag():
    anchors = Anchors(slope=np.ones(20), std_error=np.full(20, 0.1))
    true = np.r_[np.full(4, -0.3), np.zeros(16)]
    move, shifts = anchors.relinked(true - true.mean())  # the fit took their mean for ability
    close(move, 0.06, atol=0.002)
    close(shifts, true, atol=0.006)
    assert anchors.scatter(np.resize([0.1, -0.1], 20)) == 1
    close(anchors.scatter(np.resize([0.3, -0.3], 20)), np.sqrt(9 * 19 / stats.chi2.isf(0.05, 19)))


@pytest.mark.parametrize("method", [jaxdif.lord, jaxdif.ml1, jaxdif.rmsd])
def test_a_method_whose_link_hides_dif_gives_the_impact_of_the_score_tests(method):
    found = method(exam(gap=0.5), "g", model="2PL").impact().loc["B"]
    theta = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000), -0.5)
    rng = np.random.default_rng(0)
    slope = (rng.normal(size=1200), rng.uniform(1, 2, 10))[1][0]  # as `exam` draws it
    true = (expit(slope * (theta - 0.8)) - expit(slope * theta)).mean()
    assert found["ci_low"] < true < found["ci_high"] < 0


def test_the_order_of_rows_and_items_does_not_matter_and_swapped_groups_turn_the_sign():
    data = exam(gap=0.0)
    found = jaxdif.irt_score(data, "g").impact(passing=5)
    shuffled = data.sample(frac=1, random_state=0).iloc[:, ::-1]
    close(jaxdif.irt_score(shuffled, "g").impact(passing=5), found, atol=2e-3)
    swapped = jaxdif.irt_score(data, "g", reference="B").impact()
    close(swapped["signed"], -found["signed"], atol=0.01)


def test_points_and_constant_items_count_in_the_sum_score():
    data = survey()
    plain = jaxdif.irt_score(data, "g")
    halved = data.drop(columns="g").div(2).assign(g=data.g, all_alike=1.5)
    other, _ = told(lambda: jaxdif.irt_score(halved, "g"))
    expected, found = plain.impact(passing=25), other.impact(passing=25 / 2 + 1.5)
    close(found["signed"], expected["signed"] / 2, 1e-6)
    same = ["signed_in_sd", "pass_rate", "pass_rate_change", "pass_rate_change_low"]
    close(found[same], expected[same], 1e-6)
    close(
        other.scores()["sum_score_corrected"], plain.scores()["sum_score_corrected"] / 2 + 1.5, 1e-6
    )
    assert other.item_impact().loc["all_alike"].eq(0).all(axis=None)


def test_an_audit_has_a_row_for_each_grouping_and_corrects_each_group_for_its_own_items():
    data = exam(3000, groups=3, shift=1.2).assign(half=np.arange(3000) // 1500)
    result = jaxdif.audit(data, ["g", "half"])
    found = result.impact()
    assert found.index.tolist() == [("g", "B"), ("g", "C"), ("half", 1)]
    assert (found["ci_high"] < 0).tolist() == [False, True, False]
    shares = result.item_impact()
    assert shares.index.equals(result.tidy().index)
    close(shares["signed"].groupby(["grouping", "group"], sort=False).sum(), found["signed"])
    assert result.remedies().xs("drop", level="remedy")["n_items"].tolist() == [10, 9, 10]
    scores = result.scores(grouping="g")
    assert set(data.g[scores["eap"] != scores["eap_corrected"]]) == {"C"}
    with pytest.raises(jaxdif.InputError, match="one grouping at a time"):
        result.scores()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.impact(passing=11), "above 0 and at most 10"),
        (lambda result: result.impact(passing="60%"), "lowest sum score"),
        (lambda result: result.impact(level=95), "level"),
        (lambda result: result.remedies("i99"), "i99"),
        (lambda result: result.remedies([f"i{j}" for j in range(10)]), "no test left"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(jaxdif.InputError, match=message):
        call(anchored())


def test_slopes_that_differ_count_even_if_only_shifts_were_tested():
    truth = Truth(sizes=(6000, 6000), items=10, gap=1)
    truth.slopes[1, :2] *= 0.3
    data = truth.draw()
    found = jaxdif.irt_score(data, "group").impact().loc[1]
    signed, unsigned = truth.impact()
    assert found["ci_low"] < signed < found["ci_high"]
    close(found, jaxdif.audit(data, "group").impact().iloc[0])
    assert 0.1 < found["unsigned_low"] < unsigned < found["unsigned_high"]


def test_an_item_that_the_reference_lacks_is_set_against_the_other_groups():
    data = exam(6000, groups=4, shift=1.5)
    whole = jaxdif.irt_score(data, "g").item_impact().loc["i0", "signed"]
    data.loc[data.g == "A", "i0"] = np.nan
    lacking = jaxdif.irt_score(data, "g").item_impact().loc["i0", "signed"]
    assert whole["D"] < -0.25
    close(lacking, whole, atol=0.03)


def test_the_parts_of_by_are_stacked():
    data = pd.concat([exam(seed=seed).assign(form=seed) for seed in (0, 1)], ignore_index=True)
    parts = jaxdif.irt_score(data, "g", by="form")
    for accessor in ("impact", "item_impact", "remedies", "scores", "score_table"):
        close(getattr(parts, accessor)().loc[1], getattr(parts[1], accessor)())
    with pytest.raises(jaxdif.InputError, match="has no impact"):
        jaxdif.mantel_haenszel(data, "g", by="form").impact()


def test_a_refit_that_finds_dif_in_half_of_the_items_says_so():
    truth = Truth(sizes=(3000, 3000), items=10)
    for item, effect in enumerate([-3, 3, -2, 2, -3, 3]):
        truth.give(item, effect)
    result, _ = told(lambda: jaxdif.irt_score(truth.draw(), "group", purify=False))
    with pytest.warns(jaxdif.JaxdifWarning, match="impact is doubtful"):
        result.impact()
