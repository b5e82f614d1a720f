"""RMSD and MD, against their literal formulas and against known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, softmax

import jaxdif
from benchmarks.studies.known_truth import Truth
from tests.support import close, exam, survey, told

FIGURES = ["rmsd", "rmsd_corrected", "rmsd_high", "md", "std_error"]


def test_the_literal_formula_with_omissions_and_weights():
    data = exam(groups=3, gap=0.5)
    rng = np.random.default_rng(0)
    answers = data.drop(columns="g").mask(rng.random((1200, 10)) < 0.1)
    weights = rng.uniform(0.5, 2, 1200)
    found = jaxdif.rmsd(answers, data.g, model="2PL", weights=weights)
    fitted = jaxdif.calibrate(answers, data.g, weights=weights)
    close(found.trait()["mean"], fitted.trait()["mean"], atol=2e-3)

    theta = np.linspace(-7, 7, 281)
    curves = expit(np.outer(fitted.tidy()["a"], theta) + fitted.tidy()[["d"]].to_numpy())
    for group, trait in fitted.trait().iterrows():
        right, wrong = ((answers[data.g == group] == code).to_numpy() for code in (1, 0))
        density = softmax(stats.norm.logpdf(theta, trait["mean"], trait["sd"]))
        loglik = right @ np.log(curves) + wrong @ np.log1p(-curves)
        mass = softmax(loglik + np.log(density), axis=1) * weights[data.g == group, None]
        gaps = right.T @ mass / ((right | wrong).T @ mass) - curves
        cells = found.contrasts().xs(group, level="group")
        close(cells["rmsd"], np.sqrt(gaps**2 @ density), atol=3e-4)
        close(cells["md"], gaps @ density, atol=3e-4)


def test_without_dif_the_correction_takes_out_the_bias_and_the_test_keeps_its_size():
    tables = []
    for seed in range(25):
        data = Truth(sizes=(1000, 100, 100), items=10, seed=seed).draw()
        tables.append(told(lambda data=data: jaxdif.rmsd(data, "group"))[0].contrasts())
    small = pd.concat(tables).drop(0, level="group")
    assert small["rmsd"].mean() > 0.05 > 0.025 > small["rmsd_corrected"].mean()
    assert 0.02 < (small["p_value"] < 0.05).mean() < 0.08
    assert 0.85 < (small["md"] / small["std_error"]).std() < 1.15
    assert (small["rmsd_low"] == 0).mean() > 0.94


def test_partial_invariance_frees_the_cells_with_dif_and_mends_the_mean():
    truth = Truth(sizes=(1500,) * 4, items=10, gap=0.6)
    for item in range(3):
        truth.give(item, -2.5)
    data = truth.draw()
    plain, purified = (jaxdif.rmsd(data, "group", purify=purify) for purify in (False, True))
    cells = purified.contrasts()
    with_dif = [("Q0", 3), ("Q1", 3), ("Q2", 3)]
    assert cells.index[cells["dif"]].tolist() == cells.index[cells["own_parameters"]].tolist()
    assert cells.index[cells["dif"]].tolist() == with_dif
    assert (cells.loc[with_dif, "md"] < 0).all() and not plain.contrasts()["own_parameters"].any()
    assert plain.trait()["ci_high"][3] < -0.6 < purified.trait()["ci_high"][3]
    assert purified.trait()["ci_low"][3] < -0.6
    assert purified.tidy()["worst_group"].iloc[:3].tolist() == [3, 3, 3]
    assert "DIF in 3 of 40 cells" in purified.summary() and "items:" not in purified.summary()
    assert not jaxdif.rmsd(data, "group", cutoff=0.4).flagged


def test_the_reference_is_a_group_like_any_other():
    data = exam(3000, groups=3, shift=1.2)
    first, other = (jaxdif.rmsd(data, "g", reference=name, purify=True) for name in "AC")
    assert other.contrasts().query("own_parameters").index.tolist() == [("i0", "C")]
    expected = first.contrasts()
    close(other.contrasts().loc[expected.index, FIGURES], expected[FIGURES], atol=2e-3)


def test_the_order_and_the_layout_of_the_data_do_not_matter():
    data = survey(groups=3)
    expected = jaxdif.rmsd(data, "g", model="GRM").contrasts()
    long = data.reset_index().melt(["index", "g"]).sample(frac=1, random_state=0)
    found = jaxdif.rmsd(long, "g", model="GRM", long=["index", "variable", "value"], chunk_size=1)
    close(found.contrasts().loc[expected.index, FIGURES], expected[FIGURES], atol=2e-4)


def test_copies_of_people_add_no_precision_if_they_are_clusters():
    data = exam(600, groups=3)
    expected = jaxdif.rmsd(data, "g", model="2PL").contrasts()
    doubled = pd.concat([data, data], ignore_index=True)
    found = jaxdif.rmsd(doubled, "g", model="2PL", cluster=np.arange(1200) % 600).contrasts()
    close(
        found[["rmsd", "rmsd_high", "std_error"]],
        expected[["rmsd", "rmsd_high", "std_error"]],
        1e-3,
    )

    # The jackknife over 40 zones of those pairs estimates the same errors, if less precisely.
    zone = np.arange(1200) % 600 // 15
    replicates = (zone[:, None] != np.arange(40)) * 40 / 39
    design = {"weights": np.ones(1200), "replicates": replicates}
    jackknifed = jaxdif.rmsd(doubled, "g", model="2PL", **design).contrasts()
    close((jackknifed["std_error"] / expected["std_error"]).mean(), 1, atol=0.06)


def test_equal_weights_make_a_small_group_count_in_the_common_curve():
    """A 2PL's residuals add up to zero, so the two groups' MDs balance by their weights."""
    data = exam(3000, shift=1.2)
    data = data[(data.g == "A") | (np.arange(3000) < 600)]
    usual = jaxdif.rmsd(data, "g", model="2PL").contrasts().loc["i0", "md"]
    equal = (
        jaxdif.rmsd(data, "g", model="2PL", weights_by_group="equal").contrasts().loc["i0", "md"]
    )
    close(usual["A"] / usual["B"], -1 / 5, atol=0.01)
    close(equal["A"] / equal["B"], -1, atol=0.01)


def test_a_cell_without_enough_answers_says_so():
    data = exam(groups=3).assign(constant=1)
    data.loc[data.g == "B", "i1"] = np.nan
    data.loc[(data.g == "C") & (data.index > 20), "i2"] = np.nan
    result, _ = told(lambda: jaxdif.rmsd(data, "g"))
    cells = result.contrasts()
    assert cells["status"][cells["rmsd"].isna()].to_dict() == {
        ("i1", "B"): "not given to a group",
        ("i2", "C"): "small group",
        **{("constant", group): "constant" for group in "ABC"},
    }
    assert cells[cells["status"] == "ok"].notna().all(axis=None)


@pytest.mark.parametrize("keywords", [{"cutoff": 12}, {"cutoff": 0}, {"curve": "points"}])
def test_bad_arguments(keywords):
    with pytest.raises(jaxdif.InputError, match=next(iter(keywords))):
        jaxdif.rmsd(exam(), "g", **keywords)


def test_a_freed_cell_stays_flagged_where_the_others_hardly_determine_the_curve():
    data = exam()
    data.loc[(data.g == "A") & (data.index > 6), "i0"] = 1
    cell = jaxdif.rmsd(data, "g", purify=True).contrasts().loc["i0", "B"]
    assert cell["own_parameters"] and cell["effect_class"] == "C"
    close(cell["md"], data.groupby("g")["i0"].mean().diff()["B"], atol=0.01)
    assert cell["ci_high"] < -0.6 and cell["rmsd_corrected"] > 0.99 * cell["rmsd"]


@pytest.mark.parametrize(("curve", "cutoff"), [("probability", 0.032), ("score", 0.16 * 2**0.5)])
def test_the_usual_cutoff_suits_a_rating(curve, cutoff):
    cells = jaxdif.rmsd(survey(3000, groups=3), "g", curve=curve, purify=True).contrasts()
    close(cells["cutoff"], cutoff)
    assert cells.index[cells["dif"]].tolist() == [("i0", "C")]


def test_the_weights_of_a_large_country_get_a_warning():
    data = exam(groups=3)
    weights = data.g.map({"A": 1, "B": 50, "C": 2000})
    _, words = told(lambda: jaxdif.rmsd(data, "g", weights=weights))
    assert "People in 'C' have far larger weights" in words and "independent units" not in words
