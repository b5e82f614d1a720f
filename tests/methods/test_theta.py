"""``match="theta"``, against a 2PL that is fitted and scored here in a plain loop."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import jaxdif
from jaxdif import InputError
from jaxdif.runtime import programs
from tests.support import close, exam, told

NODES = np.linspace(-6, 6, 41)
TOO_MANY = "Too many fair items"


@pytest.fixture(scope="module")
def data():
    return exam(items=16, gap=0.7)


def plain_trait(answers, focal, own=(), weights=1):
    """The standardised EAPs under a prior for all, by EM with the ``own`` items split by group."""
    split = [np.where(focal == group, answers[:, j], np.nan) for j in own for group in (0, 1)]
    answers = np.column_stack([np.delete(answers, own, axis=1), *split])
    right, wrong = answers == 1, answers == 0
    weights = np.broadcast_to(weights, focal.shape)

    def joint(items, mean, sd):
        logits = items[0][:, None] * NODES + items[1][:, None]
        prior = special.log_softmax(-0.5 * ((NODES - mean[:, None]) / sd[:, None]) ** 2, axis=1)
        return right @ special.log_expit(logits) + wrong @ special.log_expit(-logits) + prior

    def loss(vector):
        items, mean, sd = vector[2:].reshape(2, -1), focal * vector[0], np.exp(focal * vector[1])
        logs = joint(items, mean, sd)
        mass = weights[:, None] * special.softmax(logs, axis=1)
        chance = special.expit(items[0][:, None] * NODES + items[1][:, None])
        residual = right.T @ mass - ((right | wrong).T @ mass) * chance
        z = (NODES - vector[0]) / np.exp(vector[1])
        of_focal = mass[focal == 1].sum(axis=0)
        of_focal -= of_focal.sum() * special.softmax(-0.5 * z**2)
        in_trait = [of_focal @ z / np.exp(vector[1]), of_focal @ z**2]
        gradient = np.r_[in_trait, residual @ NODES, residual.sum(axis=1)]
        return -weights @ special.logsumexp(logs, axis=1), -gradient

    start = np.r_[0, 0, np.repeat([1.0, 0.0], answers.shape[1])]
    best = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-11).x
    means, sds = focal * best[0], np.exp(focal * best[1])
    mean = np.average(means, weights=weights)
    sd = np.sqrt(np.average(sds**2 + (means - mean) ** 2, weights=weights))
    posterior = special.softmax(joint(best[2:].reshape(2, -1), np.r_[mean], np.r_[sd]), axis=1)
    return (posterior @ NODES - mean) / sd


def trait_of(data, **keywords):
    answers = data.drop(columns="g").to_numpy(float)
    return plain_trait(answers, (data["g"] == "B").to_numpy(int), **keywords)


def run(method, data, **keywords):
    return told(lambda: method(data, "g", **{"match": "theta"} | keywords))[0]


def test_the_trait_is_the_eap_under_a_common_prior(data):
    result = run(jaxdif.logistic, data)
    expected = run(jaxdif.logistic, data, match=trait_of(data))
    close(result.fitted(), expected.fitted(), atol=0.003)
    close(result.coef()["estimate"], expected.coef()["estimate"], atol=0.01)
    assert "latent trait, estimated by a 2PL on 16 items" in str(result)


def test_purification_frees_the_flagged_items_as_anchors_do(data, tmp_path):
    result = run(jaxdif.logistic, data, purify=True, alpha=0.001)
    assert result.flagged == ["i0"]
    expected = run(jaxdif.logistic, data, match=trait_of(data, own=[0]))
    close(result.fitted(), expected.fitted(), atol=0.003)
    close(run(jaxdif.logistic, data, anchor=data.columns[1:16]).fitted(), result.fitted(), 0.003)

    result.save(tmp_path / "result.json")
    assert "1 of them with parameters by group" in str(jaxdif.load(tmp_path / "result.json"))

    compiled = programs.count()
    assert run(jaxdif.logistic, data, purify=True, alpha=0.3).history.sum(axis=1).max() > 3
    assert programs.count() == compiled


def test_weights_and_missing_answers(data):
    rng = np.random.default_rng(0)
    gaps = data.drop(columns="g").mask(rng.random((len(data), 16)) < 0.2).assign(g=data["g"])
    weights = rng.uniform(0.5, 2, len(data))
    result = run(jaxdif.mantel_haenszel, gaps, weights=weights)
    trait = trait_of(gaps, weights=weights)
    expected = run(jaxdif.mantel_haenszel, gaps, weights=weights, match=trait, bins=17)
    close(result.contrasts()["effect"], expected.contrasts()["effect"], atol=0.05)
    assert "in 17 ranges" in str(result)


def test_options_count_as_right_or_wrong(data):
    options = data.replace({1: "A", 0: "B"})
    result = run(jaxdif.nominal, options, key="A" * 16)
    close(result.tidy()["statistic"], run(jaxdif.logistic, data).tidy()["statistic"], atol=1e-5)


def test_parts_and_long_data_give_the_same(data):
    alone = run(jaxdif.mantel_haenszel, data, purify=True).tidy()["statistic"]
    twice = pd.concat([data.assign(wave=1), data.assign(wave=2)], ignore_index=True)
    parts = run(jaxdif.mantel_haenszel, twice, purify=True, by="wave")
    close(parts.tidy()["statistic"], np.tile(alone, 2))
    long = data.reset_index().melt(["index", "g"])
    listed = run(jaxdif.mantel_haenszel, long, purify=True, long=["index", "variable", "value"])
    close(listed.tidy()["statistic"][alone.index], alone, atol=0.05)


def test_a_column_named_theta_comes_first(data):
    own = np.arange(len(data)) % 7
    result = run(jaxdif.mantel_haenszel, data.assign(theta=own))
    close(result.tidy()["p_value"], run(jaxdif.mantel_haenszel, data, match=own).tidy()["p_value"])
    assert "column 'theta' of the data (no trait was estimated)" in str(result)


def test_fit_takes_the_trait_as_its_score(data):
    items = data.drop(columns="g")
    trait = plain_trait(items.to_numpy(float), np.zeros(len(data), int))
    estimated = jaxdif.fit(items, "score", asymptotes=None, match="theta")
    expected = jaxdif.fit(items, "score", asymptotes=None, match=trait)
    close(estimated.coef()["estimate"], expected.coef()["estimate"], atol=0.01)


def test_simulated_thresholds(data):
    keywords = {"criterion": "r2_change", "threshold": "simulated", "n_boot": 99, "alpha": 0.1}
    table = run(jaxdif.ordinal, exam(items=16, shift=0), **keywords).tidy()
    # With groups alike the chi-square holds, so a tenth of the draws have p below 0.1.
    for kind in ("uniform", "nonuniform", "both"):
        assert table[f"p_value_{kind}_threshold"].mean() == pytest.approx(0.1, abs=0.035)
    assert table["dif"].equals(table["r2_change_both"] > table["r2_change_both_threshold"])
    assert "i0" in run(jaxdif.ordinal, data, **keywords).flagged


@pytest.mark.parametrize(
    ("method", "people", "keywords", "cause"),
    [
        (jaxdif.mantel_haenszel, {}, {"purify": True}, None),
        (jaxdif.logistic, {"gap": 0}, {"purify": True}, None),
        (jaxdif.logistic, {"gap": 0}, {"anchor": ["i1", "i2"]}, "So few anchors"),
        (jaxdif.breslow_day, {"items": 6}, {"purify": True}, TOO_MANY),
        (jaxdif.logistic, {"gap": 1.5, "c": 0.3, "shift": 0}, {}, "true shape"),
    ],
)
def test_it_warns_just_where_fair_items_are_flagged(method, people, keywords, cause):
    answers = exam(**{"items": 16, "gap": 0.7} | people)
    _, words = told(lambda: method(answers, "g", match="theta", **keywords))
    assert cause in words if cause else TOO_MANY not in words


@pytest.mark.parametrize(
    ("method", "keywords", "words"),
    [
        (jaxdif.sibtest, {}, "does not support match"),
        (jaxdif.delta_plot, {}, "does not support match"),
        (jaxdif.logistic, {"null": "irt"}, "sum score"),
        (jaxdif.logistic, {"include_tested": False}, "include_tested"),
        (jaxdif.logistic, {"items": ["i0", "i1"]}, "three or more items"),
    ],
)
def test_refusals(data, method, keywords, words):
    with pytest.raises(InputError, match=words):
        method(data, "g", match="theta", **keywords)
