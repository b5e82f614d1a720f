"""The graded model, mixed tests, chosen models and flexible traits, on simulated truth."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, softmax

import jaxdif
from tests.support import close, exam, survey, told

ITEMS = [f"i{j}" for j in range(8)]
STEPS = ["d1", "d2", "d3", "d4"]


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("ml1", {}), ("irt_lr", {"anchor": ITEMS[4:]}), ("lord", {"purify": True})],
)
def test_the_graded_model_finds_the_shifted_item(name, keywords):
    data = survey(2400, gap=0.5)
    result = getattr(jaxdif, name)(data, "g", model="GRM", alpha=0.002, **keywords)
    assert result.flagged == ["i0"]
    assert result.contrasts().loc[("i0", "B"), "effect"] < -0.25
    close(result.trait().loc["B", "mean"], -0.5, 0.15)
    chances = result.predict([0.2], "A", items="i1", cumulative=True)["probability"]
    slope, *intercepts = result.coef().query("item == 'i1' and group == 'A'")["estimate"]
    close(chances, [1, *expit(0.2 * slope + np.array(intercepts))])


def without_a_category(group):
    data = survey(1200, shift=0)
    data.loc[(data["g"] == group) & (data["i1"] == 3), "i1"] = 2
    return data


@pytest.mark.parametrize("group", ["A", "B"])
def test_a_category_that_one_group_leaves_unused_closes_up(group):
    data = without_a_category(group)
    anchors = [item for item in ITEMS if item != "i1"]
    fit = jaxdif.calibrate(data, "g", model="GRM", anchor=anchors, dif="uniform")
    assert (fit.tidy()["status"] == "ok").all()
    row = fit.tidy(group).loc["i1"]
    assert row["d2"] == row["d3"] and row["d1"] > row["d2"] > row["d4"]

    # No other intercepts do better for that group, with all else as it is.
    theta = np.linspace(-6, 6, 121)
    trait = fit.trait().loc[group]
    answers = data.loc[data["g"] == group, ITEMS] - 1

    def loss(intercepts):
        joint = stats.norm.pdf(theta, trait["mean"], trait["sd"])
        for item, own in fit.tidy(group).iterrows():
            d = np.sort(intercepts)[::-1] if item == "i1" else own[STEPS].to_numpy(float)
            at_least = expit(own["a"] * theta + np.r_[np.inf, d, -np.inf][:, None])
            joint = joint * -np.diff(at_least, axis=0)[answers[item]]
        return -np.log(joint.sum(axis=1)).sum()

    ours = row[STEPS].to_numpy(float)
    apart = ours + np.array([0, 0.1, -0.1, 0])
    searched = optimize.minimize(loss, apart, method="COBYLA", options={"maxiter": 40})
    assert loss(ours) < searched.fun + 1e-6

    test = told(lambda: jaxdif.irt_lr(data, "g", model="GRM", anchor=anchors))[0].tidy()
    equal = jaxdif.calibrate(data, "g", model="GRM")
    close(test.loc["i1", ["statistic", "df"]], [2 * (fit.loglik - equal.loglik), 4], 1e-3)
    for method in (jaxdif.ml1, functools.partial(jaxdif.lasso, n_penalties=4)):
        result, words = told(lambda method=method: method(data, "g", model="GRM"))
        assert "i1" in result.flagged and "converge" not in words


def test_a_category_that_everyone_leaves_unused_keeps_the_others_labels():
    data = survey(1200, shift=0)
    data["i1"] = data["i1"].replace(3, 2)
    fit = jaxdif.calibrate(data, "g", model="GRM")
    assert fit.tidy().loc["i1", STEPS].isna().tolist() == [False, True, False, False]
    assert fit.coef().query("item == 'i1' and parameter == 'd'")["category"].tolist() == [2, 4, 5]


def mixed(guessing, graded, people=6000):
    """Ten binary items, and six ratings from 0 to 4."""
    rng = np.random.default_rng(0)
    theta = rng.normal(size=(people, 1))
    chance = guessing + (1 - guessing) * expit(
        np.linspace(1.2, 2.2, 10) * theta + np.resize([-1, 0, -2], 10)
    )
    cuts = np.array([-2, -0.5, 0.5, 2])
    if graded:
        ratings = np.digitize(2 * theta + rng.logistic(size=(people, 6)), cuts)
    else:
        shares = softmax(np.c_[0 * theta, np.cumsum(theta - cuts[[1, 0, 3, 2]], axis=1)], axis=1)
        ratings = (rng.random((people, 6, 1)) > shares.cumsum(axis=1)[:, None]).sum(axis=2)
    return pd.DataFrame(np.c_[rng.random(chance.shape) < chance, ratings]).add_prefix("q")


@pytest.mark.parametrize(
    ("guessing", "graded", "chosen"), [(0.2, True, ["3PL", "GRM"]), (0, False, ["2PL", "GPCM"])]
)
@pytest.mark.slow
def test_auto_chooses_the_models_that_made_the_data(guessing, graded, chosen):
    fit = jaxdif.calibrate(mixed(guessing, graded), model="auto")
    table = fit.tidy()
    assert table["model"].tolist() == [chosen[0]] * 10 + [chosen[1]] * 6
    assert " and ".join(chosen) in fit.summary()
    assert (np.abs(table["a"][:10] - np.linspace(1.2, 2.2, 10)) < 4 * table["se_a"][:10]).all()
    if guessing:
        assert table["c"].notna().tolist() == [True] * 10 + [False] * 6 and "u" not in table


def test_a_mixed_calibration_scores_people_from_its_file_or_its_table(tmp_path):
    data = mixed(0.2, True, 2000)
    models = {name: "3PL" if place < 10 else "GRM" for place, name in enumerate(data)}
    fit = jaxdif.calibrate(data, model=models)
    fit.save(tmp_path / "fit.json")
    loaded = jaxdif.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.tidy(), fit.tidy())
    for fixed in (loaded, fit.tidy()):
        scored, _ = told(functools.partial(jaxdif.calibrate, data[:5], model="auto", fixed=fixed))
        close(scored.eap, fit.eap[:5], 1e-4)
    with pytest.raises(jaxdif.InputError, match=r"calibrated with the GRM.*model='GRM'"):
        jaxdif.calibrate(data.iloc[:, 10:], model="GPCM", fixed=fit)
    with pytest.raises(jaxdif.InputError, match="does not say which model"):
        jaxdif.calibrate(data, model="auto", fixed=fit.tidy().drop(columns="model"))


def test_graded_calibrations_link_to_each_other_but_not_to_partial_credit_ones():
    parts = [rows[ITEMS] for _, rows in survey(4000, shift=0, gap=0.5).groupby("g")]
    first, second = (jaxdif.calibrate(rows, model="GRM") for rows in parts)
    close(jaxdif.link(first, second).tidy()["estimate"], [-0.5, 1], 0.1)
    with pytest.raises(jaxdif.InputError, match="with the GPCM and the GRM"):
        jaxdif.link(first, jaxdif.calibrate(parts[1], model="GPCM"))


@pytest.mark.slow
def test_a_flexible_trait_recovers_a_skewed_group(tmp_path):
    rng = np.random.default_rng(0)
    group = np.arange(20_000) % 2
    skewed = (rng.gamma(2, size=20_000) - 2) / np.sqrt(2)
    theta = np.where(group, skewed - 0.5, rng.normal(size=20_000))[:, None]
    data = pd.DataFrame(rng.random((20_000, 16)) < expit(1.6 * (theta - np.linspace(-2, 2, 16))))
    normal = told(lambda: jaxdif.ml1(data, group, alpha=0.01))[0]
    flexible = jaxdif.ml1(data, group, trait="flexible", alpha=0.01)
    assert flexible.loglik > normal.loglik + 50 and len(flexible.flagged) <= 1

    flexible.save(tmp_path / "result.json")
    loaded = jaxdif.load(tmp_path / "result.json")
    close(loaded.trait()[["mean", "sd"]], [[0, 1], [-0.5, 1]], 0.06)
    close(loaded.trait()["skewness"], [0, np.sqrt(2)], 0.35)
    x, density = loaded.plot(kind="trait").axes[0].lines[1].get_data()
    truth = stats.gamma(2, -0.5 - np.sqrt(2), 1 / np.sqrt(2))
    close(np.cumsum(density) * (x[1] - x[0]), truth.cdf(x), 0.05)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("calibrate", {"model": "graded"}, "model 'graded'"),
        ("calibrate", {"trait": "skewed"}, "trait 'skewed'"),
        ("calibrate", {"model": {"nope": "GRM"}}, "item in model 'nope'"),
        ("calibrate", {"model": {"r": "2PL"}}, "2PL model is for binary items.*'r'"),
        ("lord", {"model": {"i0": "4PL"}}, "model '4PL'"),
        ("lord", {"model": {"r": "PCM"} | dict.fromkeys(ITEMS, "2PL")}, "mixes 2PL and PCM"),
    ],
)
def test_bad_models(name, keywords, message):
    data = exam(items=8)
    data["r"] = data["i0"] + data["i1"]
    with pytest.raises(jaxdif.InputError, match=message):
        told(lambda: getattr(jaxdif, name)(data, "g", **keywords))
