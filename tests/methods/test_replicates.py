"""Errors and tests from replicate weights, against a loop over those weights."""

import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxdif
from jaxdif.data.sample import replicated
from jaxdif.methods import catalogue
from tests.support import told
from tests.surveys import ITEMS, students, with_replicates

DATA = students(school_dif=0.3)
JK2, NAMES, FACTORS = with_replicates(DATA, "JK2")


def analysed(method, data, weights="w", **keywords):
    """Warnings are allowed, since a single replicate's call drops the rows of weight zero."""
    function = getattr(jaxdif, method)
    return told(lambda: function(data, "g", items=ITEMS, weights=weights, **keywords))[0]


def looped(estimate, names, factors):
    """The standard errors, from the estimates under each column of weights."""
    deviations = np.array([estimate(name) - estimate("w") for name in names])
    return np.sqrt(np.tensordot(factors, deviations**2, 1))


def rated(data):
    """Three categories, from each item and a coin."""
    coins = np.random.default_rng(1).integers(2, size=(len(data), len(ITEMS)))
    return data.assign(**(data[ITEMS] + coins))


@pytest.mark.parametrize(
    ("method", "kind", "keywords"),
    [
        ("logistic", "JK1", {}),
        ("logistic", "BRR", {"match": "score"}),
        ("logistic", "TIMSS", {"match": "rest"}),
        ("logistic", "JKn", {"anchor": ITEMS[1:5], "model": "Rasch"}),
        ("ordinal", "JK2", {}),
        ("nominal", "JK2", {"key": [2] * len(ITEMS)}),
    ],
)
def test_coefficients_have_the_errors_of_a_loop_over_weighted_calls(method, kind, keywords):
    data, names, factors = with_replicates(DATA if method == "logistic" else rated(DATA), kind)
    fay = 0.5 if kind == "BRR" else None
    result = analysed(method, data, replicates=names, fay=fay, **keywords)
    singles = {name: analysed(method, data, name, **keywords) for name in ["w", *names]}
    for fit in ("full", "null"):
        estimates = {name: own.coef(fit=fit)["estimate"] for name, own in singles.items()}
        found = result.coef(fit=fit)
        assert found["estimate"].to_numpy() == pytest.approx(estimates["w"].to_numpy())
        # A replicate's SD of the score has n - 1 for the full sample's n.
        expected = looped(estimates.get, names, factors)
        assert found["std_error"].to_numpy() == pytest.approx(expected, rel=2e-3)


def test_errors_and_walds_test_agree_with_scipy():
    x = JK2["pv1"].to_numpy()
    design = np.c_[np.ones(len(x)), x, JK2["g"], x * JK2["g"]]

    def estimate(weights):
        def score(b):
            return design.T @ (JK2[weights] * (JK2["i0"] - special.expit(design @ b)))

        return optimize.root(score, np.zeros(4), tol=1e-12).x

    deviations = np.array([estimate(name) - estimate("w") for name in NAMES])
    covariance = deviations.T @ deviations
    wald = estimate("w")[2:] @ np.linalg.solve(covariance[2:, 2:], estimate("w")[2:])

    result = analysed("logistic", JK2, replicates=NAMES, match="pv1", test="wald")
    errors = result.coef().query("item == 'i0'")["std_error"].to_numpy()
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-5)
    assert result.tidy().loc["i0", "statistic"] == pytest.approx(wald, rel=1e-5)
    hotelling = stats.f.sf(wald * 7 / (8 * 2), 2, 7)  # of 2 differences, with 8 zones
    assert result.tidy().loc["i0", "p_value"] == pytest.approx(hotelling, rel=1e-4)
    assert "8 replicate weights (the paired jackknife, JK2)" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("method", "groups", "keywords"),
    [
        ("mantel_haenszel", 3, {"booklet": np.arange(640) % 2}),
        ("mantel_haenszel", 2, {"missing": "wrong", "match": "rest"}),
        ("standardization", 2, {}),
        ("delta_plot", 2, {}),
        ("logistic", 2, {}),
    ],
)
def test_contrasts_have_the_errors_of_a_loop(method, groups, keywords):
    data, names, factors = with_replicates(students(groups=groups), "JK2")
    result = analysed(method, data, replicates=names, **keywords)

    def effect(weights):
        return analysed(method, data, weights, **keywords).contrasts()["effect"].to_numpy()

    errors = result.contrasts()["std_error"].to_numpy()
    assert errors == pytest.approx(looped(effect, names, factors))
    if method == "mantel_haenszel" and groups == 2:
        assert result.tidy()["delta_error"].to_numpy() == pytest.approx(errors)


def test_the_likelihood_ratio_is_divided_by_the_design_effect_of_the_scores():
    x, weights = JK2["pv1"].to_numpy(), JK2["w"] / JK2["w"].mean()
    design = np.c_[np.ones(len(x)), x, JK2["g"], x * JK2["g"]]

    def fitted(columns):
        def score(b):
            return columns.T @ (weights * (JK2["i0"] - special.expit(columns @ b)))

        return special.expit(columns @ optimize.root(score, np.zeros(columns.shape[1])).x)

    full, null = fitted(design), fitted(design[:, :2])
    gains = stats.bernoulli.logpmf(JK2["i0"], full) - stats.bernoulli.logpmf(JK2["i0"], null)
    bread = np.linalg.inv(design.T @ (design * (weights * null * (1 - null)).to_numpy()[:, None]))
    changes = JK2[NAMES].sub(JK2["w"], axis=0).to_numpy() / JK2["w"].mean()
    steps = changes.T @ (design * (JK2["i0"] - null).to_numpy()[:, None]) @ bread
    design_effect = np.trace(np.linalg.solve(bread[2:, 2:], (steps.T @ steps)[2:, 2:])) / 2
    statistic = 2 * weights @ gains / design_effect

    found = analysed("logistic", JK2, replicates=NAMES, match="pv1").tidy().loc["i0"]
    assert found["statistic"] == pytest.approx(statistic, rel=1e-5)
    assert found["p_value"] == pytest.approx(stats.f.sf(statistic / 2, 2, 2 * 8), rel=1e-4)


def test_mantel_haenszel_takes_the_variance_of_its_sum_from_the_replicates():
    """The strata are ranges of the score, in which each person must be found again."""
    result = analysed("mantel_haenszel", JK2, replicates=NAMES, bins=3, match="score")
    alone = analysed("mantel_haenszel", JK2, match="score", bins=3, cluster=np.arange(640))
    score = JK2[ITEMS].sum(axis=1)
    people = score.value_counts().sort_index()
    stratum = score.map(((people.cumsum() - people / 2) / 640 * 3).astype(int))

    def centred(column):
        totals = (JK2[column] * JK2["w"]).groupby(stratum).transform("sum")
        return JK2[column] - totals / JK2["w"].groupby(stratum).transform("sum")

    excess = centred("g") * centred("i0")
    replicated = ((excess @ JK2[NAMES].sub(JK2["w"], axis=0)) ** 2).sum()
    independent = ((excess * JK2["w"]) ** 2).sum() * 640 / 639
    statistic = alone.tidy().loc["i0", "statistic"] * independent / replicated
    assert result.tidy().loc["i0", "statistic"] == pytest.approx(statistic)
    assert result.tidy().loc["i0", "p_value"] == pytest.approx(stats.f.sf(statistic, 1, 8))


def test_small_blocks_change_nothing(monkeypatch):
    expected = analysed("logistic", JK2, replicates=NAMES)
    monkeypatch.setattr(replicated, "_BLOCK_ENTRIES", 100)
    monkeypatch.setattr(replicated, "_KEPT_ENTRIES", 0)
    found = analysed("logistic", JK2, replicates=NAMES)
    for table in ("tidy", "coef", "contrasts"):
        both = getattr(found, table)(), getattr(expected, table)()
        pd.testing.assert_frame_equal(*both, check_dtype=False)


@pytest.mark.parametrize("given", [NAMES, JK2[NAMES].to_numpy()])
def test_each_part_of_by_has_its_own_replicates(given):
    data = JK2.assign(half=JK2.index % 2)
    parts = analysed("logistic", data, replicates=given, by="half")
    alone = analysed("logistic", data[data["half"] == 1], replicates=NAMES)
    pd.testing.assert_frame_equal(parts[1].tidy(), alone.tidy())
    pd.testing.assert_frame_equal(parts[1].coef(), alone.coef())


def test_long_data_and_saved_results_keep_the_errors(tmp_path):
    expected = analysed("logistic", JK2, replicates=NAMES)
    rows = JK2.reset_index().melt(["index", "g", "w", *NAMES], ITEMS)
    found = analysed("logistic", rows, replicates=NAMES, long=["index", "variable", "value"])
    found.save(tmp_path / "result.json")
    loaded = jaxdif.load(tmp_path / "result.json")
    pd.testing.assert_frame_equal(loaded.coef(fit="null"), expected.coef(fit="null"))


def test_a_replicate_without_a_finite_estimate_is_kept_and_told():
    # In the focal group, only school 1 ever answers wrongly, and the first replicate drops it.
    data = JK2.assign(i5=JK2["i5"].where((JK2["g"] == 0) | (JK2["school"] == 1), 1))
    keywords = {"items": ITEMS, "weights": "w", "replicates": NAMES}
    with pytest.warns(jaxdif.JaxdifWarning, match="the fit of 'i5' was separated"):
        result = jaxdif.logistic(data, "g", **keywords)
    assert result.tidy()["replicates_troubled"].tolist() == [0, 0, 0, 0, 0, 1]
    row = jaxdif.mantel_haenszel(data, "g", **keywords).contrasts().loc[("i5", 1)]
    assert np.isfinite(row["effect"]) and np.isinf(row["std_error"])
    assert row["status"] == "separated"


def test_walds_test_needs_a_degree_of_freedom_for_each_difference():
    data, names, _ = with_replicates(students(groups=6), "JK2")
    with pytest.raises(jaxdif.InputError, match=r"10 differences .* replicates have 8"):
        analysed("logistic", data, replicates=names, test="wald")


@pytest.mark.parametrize("keywords", [{"se": "bootstrap"}, {"test": "f"}, {"null": "irt"}])
@pytest.mark.parametrize("design", [{"replicates": NAMES}, {"weights": None}])
def test_what_needs_independent_people_is_refused(keywords, design):
    with pytest.raises(jaxdif.InputError, match="weights"):
        analysed("logistic", JK2, weights_by_group="equal", **design, **keywords)


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_a_method_without_weights_takes_none_of_the_keywords_of_surveys(name):
    taken = set(inspect.signature(getattr(jaxdif, name)).parameters)
    of_surveys = {"replicates", "fay", "replicate_factor", "weights_by_group"}
    takes_all = {"weights", "group"} <= taken
    assert taken & of_surveys == (of_surveys if takes_all else set())
