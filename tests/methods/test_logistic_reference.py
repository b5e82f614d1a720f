"""Logistic DIF against the paper's tables and difNLR's results."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxdif
from tests.support import close, four_groups, real, reference, runs

PAPER = {
    "anxiety_binary": (
        "anxiety",
        "3PLd",
        {"R6": 0.0008, "R7": 0.0377, "R10": 0.0309, "R21": 0.0348, "R29": 0.0405},
    ),
    "learning_to_learn": (
        "learning_to_learn",
        "3PLc",
        {"1A": 0.0061, "1D": 0.0090, "6F": 0.0429, "6H": 0.0322, "7B": 0.0485},
    ),
}
STOPPED_EARLY = {
    ("anxiety", "null"): [],
    ("anxiety", "full"): ["R1", "R22"],
    ("learning_to_learn", "null"): ["1A", "5C", "5D", "6G"],
    ("learning_to_learn", "full"): ["2C", "3", "5B", "5E", "5F"],
}
TAGS = {
    "anchor": {"include_tested": False},
    "BH": {"adjust": "bh"},
    "holm": {"adjust": "holm"},
    "udif": {"dif": "uniform"},
    "nudif": {"dif": "nonuniform"},
    "c": {"dif": "c"},
    "purify": {"purify": True, "include_tested": False},
    "purify_BH": {"purify": True, "include_tested": False, "adjust": "bh"},
    "sandwich_W": {"se": "sandwich", "test": "wald"},
    "W": {"test": "wald"},
    "F": {"test": "f"},
    "score": {"match": "score"},
    "zrestscore": {"match": "rest"},
}
FAULTY = {"gmat-3PLcg-mle-F", "msatb-2PL-mle-F", "msatb-3PLc-nls-W"}
SHORT = (
    "msatb-2PL-mle-score"  # R stops 8e-4 below the maximum; difR's raw-score fits check this option
)


def analyse(run):
    expected = reference("difnlr/tests", run).set_index("item")
    name, model, method, *tag = run.split("-")
    items, group, keywords = real(name)
    keywords |= TAGS[tag[0]] if tag else {}
    if tag == ["anchor"]:
        keywords["anchor"] = items.columns[2:12]
    method = {"mle": "ml", "irls": "ml"}.get(method, method)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Purification fell into a cycle")
        return jaxdif.logistic(items, group, model=model, method=method, **keywords), expected


def by_name(coef):
    return coef.assign(parameter=coef["parameter"].str.replace("_dif", "Dif")).set_index(
        ["item", "parameter"]
    )


@pytest.mark.parametrize("method", ["ml", "em", "plf"])
@pytest.mark.parametrize("name", PAPER)
def test_the_papers_examples(name, method):
    label, model, p_values = PAPER[name]
    items, group, keywords = real(name)
    result = jaxdif.logistic(items, group, model=model, method=method, **keywords)
    assert result.flagged == list(p_values)
    close(result.tidy().loc[result.flagged, "p_value"], list(p_values.values()), 5.1e-5)
    ml = jaxdif.logistic(items, group, model=model, **keywords).tidy()
    close(result.tidy()[["loglik", "loglik_null"]], ml[["loglik", "loglik_null"]], 1e-3)
    table = reference("papers/estimates").query("data == @label and method == 'em'")
    for fit, kind in (("null", "simple"), ("full", "group")):
        printed = table[(table["model"] == kind) & ~table["item"].isin(STOPPED_EARLY[label, fit])]
        printed = by_name(printed)["estimate"]
        assert len(printed) > 80
        close(by_name(result.coef(fit=fit)).loc[printed.index, "estimate"], printed, 0.03)


def test_the_papers_response_styles():
    items, group, keywords = real("anxiety_binary")
    slip = jaxdif.logistic(items, group, model="3PLd", **keywords).response_styles()["slip"]
    assert slip.idxmax() == 272 - 1
    close(slip[[272 - 1, 264 - 1]], [0.20, 0.06], 0.005)
    # The paper finds the same pupil, but prints 0.38 where eq. (6) gives 0.15.
    items, group, _ = real("learning_to_learn")
    assert (
        jaxdif.logistic(items, group, model="3PLc").response_styles()["guess"].idxmax() == 486 - 1
    )


@pytest.mark.parametrize(
    "run", runs("difnlr", lambda run: not run.startswith("gmat-2PL") or "purify" not in run)
)
def test_fits_are_at_least_as_good_as_difnlrs(run):
    result, expected = analyse(run)
    table = result.tidy()
    assert table["p_value"].notna().all()
    if "-nls" in run:
        ours, theirs = -table[["rss", "rss_null"]], -expected[["rss_large", "rss_small"]]
        slack = 1e-7  # the files have 10 digits
    else:
        ours, theirs = (
            table[["loglik", "loglik_null"]],
            expected[["bernoulli_loglik_large", "bernoulli_loglik_small"]],
        )
        slack = 1e-4
    gain = ours.to_numpy() - theirs.to_numpy()
    assert np.nanmin(gain) > -slack
    if run.split("-")[1] in ("Rasch", "1PL", "2PL") and run != SHORT:
        assert np.nanmax(gain) < 1e-4
    same = (np.abs(gain) < 1e-4).all(axis=1) & expected["statistic"].notna()
    if run not in FAULTY and run.split("-")[2] not in ("em", "plf"):
        assert same.sum() >= 10
        close(table["df"][same], expected["df"][same])
        close(
            table["statistic"][same],
            expected["statistic"][same],
            2e-3,
            5e-3 if run.endswith("W") else 0,
        )
        close(table["p_adjusted"][same], expected["p_adjusted"][same], 2e-3)
        assert (table["dif"] == expected["flagged"])[same].all()


@pytest.mark.parametrize(
    "run", runs("difnlr", lambda run: "2PL" in run and "purify" not in run and run != SHORT)
)
def test_estimates_and_errors_equal_difnlrs(run):
    result, _ = analyse(run)
    for fit, theirs in (("full", "large"), ("null", "small")):
        expected = by_name(
            reference("difnlr/estimates", run).query(
                "fit == @theirs", local_dict={"theirs": theirs}
            )
        )
        ours = by_name(result.coef(fit=fit))
        assert set(ours.index) == set(expected.index)
        close(ours.loc[expected.index, "estimate"], expected["estimate"], 1e-3)
        close(ours.loc[expected.index, "std_error"], expected["se"], 0, 2e-3)


@pytest.mark.parametrize("run", runs("difnlr", lambda run: "purify" in run))
def test_purification_follows_difnlr(run):
    result, _ = analyse(run)
    theirs = (
        reference("difnlr/purification", run).pivot(index="step", columns="item", values="flagged")
        == 1
    )
    theirs, history = theirs[result.history.columns], result.history
    rounds = min(len(history), len(theirs))
    assert (history[:rounds].to_numpy() == theirs[:rounds].to_numpy()).all()
    if run.startswith("gmat-2PL") and "BH" not in run:
        assert "cycle" in result.summary()
        assert result.flagged == theirs.columns[theirs[-4:].any()].tolist()


def test_wald_tests_the_difference_of_asymptotes():
    assert len(analyse("msatb-3PLc-nls-W")[0].flagged) == 1


@pytest.mark.parametrize("run", runs("difr", lambda run: run.startswith("logistic")))
def test_statistics_and_effects_equal_difrs(run):
    expected = reference("difr/logistic", run).set_index("item").dropna(subset="statistic")
    call = reference("difr/runs", run)["call"].item()
    items, group, _ = real(run.split("-")[1])
    keywords = {"dif": "nonuniform" if "nudif" in call else "uniform" if "udif" in call else "both"}
    keywords |= {"purify": "purify" in call, "test": "wald" if "Wald" in call else "lr"}
    table = jaxdif.logistic(items, group, match="score", **keywords).tidy().loc[expected.index]
    close(
        table["statistic"], expected["statistic"], 1e-6, 1e-3 if "Wald" in call else 0
    )  # glm's last weights
    # difR's divisor 1 - L0^(2/n) becomes 1 where L0 underflows, which leaves Cox and Snell's R².
    p, n = items.mean(), len(items)
    baseline = n * (p * np.log(p) + (1 - p) * np.log(1 - p))
    undone = -np.expm1(2 * baseline / n) / (1 - np.exp(baseline) ** (2 / n))
    close(table["effect"] * undone, expected["delta_r2"], 1e-7)
    pd.testing.assert_series_equal(table["dif"], expected["flagged"] == 1, check_names=False)


@pytest.mark.parametrize(
    ("tag", "dif"), [("both", "both"), ("udif", "uniform"), ("nudif", "nonuniform")]
)
def test_four_groups_equal_difr(tag, dif):
    expected = reference("difr/genlogistic", f"genlogistic-verbal-{tag}")
    table = jaxdif.logistic(real("verbal")[0], four_groups(), dif=dif).tidy()
    close(table[["statistic", "df", "effect"]], expected[["statistic", "df", "delta_r2"]], 1e-6)
