"""One odd item, or one unused category, spoils nothing else in a latent model or a link."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import jaxdif
from tests.methods.test_latent import GAMMA, NAMES, A, D, latent, near
from tests.support import close, survey, told


@functools.cache
def ratings():
    """Partial credit items scored 1 to 3, with a slope of 1.3. Group 1 is 0.5 ahead."""
    rng = np.random.default_rng(0)
    g = np.arange(3000) % 2
    logit = 1.3 * (0.5 * g + rng.normal(size=3000))[:, None] + D + GAMMA * g[:, None]
    totals = np.stack([0 * logit, logit + 0.5, 2 * logit], axis=-1)
    scores = 1 + (totals + rng.gumbel(size=totals.shape)).argmax(axis=-1)
    return pd.DataFrame(scores, columns=NAMES).assign(g=g)


@functools.cache
def bank():
    return jaxdif.calibrate(ratings(), "g", model="GPCM")


@pytest.mark.parametrize("method", [jaxdif.lord, jaxdif.raju])
def test_a_flat_item_is_not_linked_by(method):
    data = latent(a=np.r_[A[:11], 0], gamma=np.r_[np.zeros(11), 1])
    result, words = told(lambda: method(data, "g", alpha=0.001))
    assert "does not rest on 'i11'" in words
    close(result.tidy()["statistic"], method(data, "g", anchor=NAMES[:11]).tidy()["statistic"])
    assert result.flagged == (["i11"] if method is jaxdif.lord else [])
    row = result.contrasts().loc["i11"]
    near(row["effect"] / 2.35, row["std_error"] / 2.35, 1)


@pytest.mark.parametrize(
    "odd", [{"a": 0.03, "b": -35}, {"a": -1.2}, {"a": 0.0}, {"b": -6, "se_b": 2}]
)
def test_links_leave_an_odd_item_out_and_name_it(odd):
    first = pd.DataFrame({"a": A, "b": -D / A, "se_b": 0.05}, NAMES)
    second = first.assign(b=first["b"] - 0.4)
    second.loc["i3", list(odd)] = list(odd.values())
    result, words = told(lambda: jaxdif.link(first, second, correct=False))
    assert "does not rest on" in words and "'i3'" in words
    close(result.tidy()["estimate"], [0.4, 1])
    assert result.parameters().loc["focal", "drift_b"].isna().tolist() == list(first.index == "i3")


@pytest.mark.parametrize("method", [jaxdif.ml1, jaxdif.lord])
def test_a_category_that_one_group_never_uses_is_dif(method):
    data = ratings().copy()
    data.loc[data["g"] == 1, "i5"] = data["i5"].replace(3, 2)
    result, words = told(lambda: method(data, "g", model="GPCM", alpha=0.001))
    assert "i5" in result.flagged and "never gave an answer to 'i5'" in words
    assert result.contrasts().loc[("i5", 1), "effect"] < -0.25


@pytest.mark.parametrize("name", ["ml1", "lord", "irt_lr"])
def test_an_item_that_one_of_three_groups_gets_all_wrong_is_flagged(name):
    data = latent(groups=3, gamma=0)
    data.loc[data["g"] == "C", "i2"] = 0
    keywords = {"anchor": NAMES[6:]} if name == "irt_lr" else {}
    result, _ = told(lambda: getattr(jaxdif, name)(data, "g", alpha=0.001, **keywords))
    assert result.flagged == ["i2"]
    table = result.contrasts().loc["i2"]
    assert table["status"].tolist() == ["ok", "separated"] and table["effect"]["C"] == -np.inf
    assert table["p_value"]["C"] < 1e-10 and table["p_value"]["B"] > 0.001


def test_lord_on_ratings_and_the_partial_credit_model():
    result = jaxdif.lord(ratings(), "g", model="GPCM", anchor=NAMES[2:], alpha=0.001)
    assert result.flagged == ["i0", "i1"] and (result.tidy()["df"] == 3).all()
    theta = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000), 0.5)

    def mean_score(intercept):
        logit = 1.3 * theta + intercept
        return (softmax([0 * logit, logit + 0.5, 2 * logit], axis=0).T @ [1, 2, 3]).mean()

    gaps = np.array([mean_score(d + gamma) - mean_score(d) for d, gamma in zip(D, GAMMA)])
    table = result.contrasts()
    near(table["effect"], table["std_error"], gaps / ratings()[NAMES].std().to_numpy())

    table = jaxdif.calibrate(ratings(), "g", model="PCM", anchor=NAMES[2:]).tidy()
    assert table["a"].nunique() == 1
    near(table[["a", "d1"]], table[["se_a", "se_d1"]], np.c_[np.full(12, 1.3), D + 0.5])


def test_a_step_keeps_its_number_when_a_lower_category_is_unused(tmp_path):
    data = ratings().assign(i4=ratings()["i4"].where(ratings()["i4"] > 1))
    fit, words = told(lambda: jaxdif.calibrate(data, "g", model="GPCM"))
    fit.save(tmp_path / "bank.json")
    row = jaxdif.load(tmp_path / "bank.json").tidy().loc["i4"]
    assert np.isnan(row["d1"]) and "'i4'" in words
    near(row["d2"], row["se_d2"], D[4] - 0.5)

    # The known item has no step from 1 to 2, so it cannot be held for people who chose 1.
    with pytest.warns(jaxdif.JaxdifWarning, match="answers to 'i4' for which fixed has no step"):
        again = jaxdif.calibrate(ratings(), "g", model="GPCM", fixed=fit.tidy())
    assert (again.tidy()["se_a"] > 0).tolist() == [name == "i4" for name in NAMES]


@pytest.mark.parametrize("as_table", [False, True])
def test_a_few_people_are_scored_by_their_posterior(as_table):
    few = ratings().query("g == 0 and i0 != 2 and i1 != 1")[:3].assign(i7=np.nan)
    table = bank().tidy()
    fixed = table if as_table else bank()
    fit, words = told(lambda: jaxdif.calibrate(few, "g", model="GPCM", fixed=fixed))
    assert "trait is not estimated" in words

    theta = np.linspace(-6, 6, 601)
    posterior = np.tile(stats.norm.pdf(theta), (3, 1))
    for name, (a, d1, d2) in table[["a", "d1", "d2"]].drop("i7").iterrows():
        chances = softmax([0 * theta, a * theta + d1, 2 * a * theta + d1 + d2], axis=0)
        posterior *= chances[few[name] - 1]
    close(fit.eap, posterior @ theta / posterior.sum(axis=1), 1e-4)


@pytest.mark.parametrize(
    ("name", "items", "groups", "keywords", "cause"),
    [
        ("lord", 1501, 40, {}, "3,002 parameters, and 117,078 more by which 40 groups may differ"),
        ("calibrate", 1501, 200, {}, "in 200 groups have 240,160,000 covariances"),
        ("irt_lr", 600, 2, {"anchor": [0, 1]}, "598 fits of a model with 1,798 item parameters"),
    ],
)
def test_a_model_past_the_limits_is_refused_with_its_cause(name, items, groups, keywords, cause):
    data = np.random.default_rng(0).integers(0, 2, (10 * groups + 40, items))
    with pytest.raises(jaxdif.InputError, match=f"{cause}; the limit"):
        told(lambda: getattr(jaxdif, name)(data, np.arange(len(data)) % groups, **keywords))


def test_a_reversed_item_does_not_mirror_the_trait_of_a_model_with_one_slope():
    data = survey(1800, 10, shift=0, gap=0.7)
    for name in ("i2", "i5", "i8"):
        turned = data.assign(**{name: 6 - data[name]})
        fit, words = told(lambda turned=turned: jaxdif.calibrate(turned, "g", model="PCM"))
        assert fit.trait().loc["B", "mean"] < -0.4 and "reverse" in words
    with pytest.raises(jaxdif.InputError, match="model='PCM'"):
        jaxdif.calibrate(data.iloc[:1], exclude="g", fixed=fit)
