"""Logistic DIF against statsmodels, SciPy and simulated truth."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import expit

import jaxdif
from jaxdif.core.logistic_models import MODELS
from tests.support import close, exam, zscore


def glm(y, x, g, **fit):
    full = sm.GLM(y, np.c_[np.ones(len(x)), x, g, x * g], sm.families.Binomial()).fit(
        tol=1e-12, **fit
    )
    return full, sm.GLM(y, np.c_[np.ones(len(x)), x], sm.families.Binomial()).fit(tol=1e-12)


def matching_values(data, match, item):
    items = data.filter(like="i")
    total = items.sum(axis=1)
    return {
        "zscore": zscore(total),
        "score": total,
        "rest": zscore(total - items[item]),
        "logit": np.log(np.maximum(total, 0.5) / np.maximum(items.shape[1] - total, 0.5)),
    }[match]


@pytest.mark.parametrize("match", ["zscore", "score", "rest", "logit", 500, 6000])
def test_2pl_equals_statsmodels(match):
    data = exam(match if isinstance(match, int) else 900)
    if isinstance(match, int):  # a continuous score, far from standardised
        x = (
            500
            + 30 * data.filter(like="i").sum(axis=1)
            + np.random.default_rng(1).normal(0, 40, len(data))
        )
    else:
        x = matching_values(data, match, "i0")
    result = jaxdif.logistic(data, "g", match=x if isinstance(match, int) else match)
    full, null = glm(data["i0"], x, data["g"] == "B")
    row, coef = result.tidy().loc["i0"], result.coef().query("item == 'i0'")
    assert coef["parameter"].tolist() == ["b0", "b1", "b2", "b3"]
    assert coef["group"].tolist() == ["A", "A", "B", "B"]
    close(coef[["estimate", "std_error"]], np.c_[full.params, full.bse], 1e-6)
    close(coef[["ci_low", "ci_high"]], full.conf_int(), 1e-6)
    close(
        row[["loglik", "loglik_null", "aic", "bic"]],
        [full.llf, null.llf, full.aic, full.bic_llf],
        1e-6,
    )
    close(row["p_value"], stats.chi2.sf(2 * (full.llf - null.llf), 2), 0, 1e-6)
    close(
        row["effect"],
        (full.pseudo_rsquared("cs") - null.pseudo_rsquared("cs"))
        / -np.expm1(2 * full.llnull / len(x)),
    )
    close(result.fitted()["i0"], full.fittedvalues, 1e-7)
    close(result.residuals("pearson")["i0"], full.resid_pearson, 1e-6)
    close(result.residuals("deviance")["i0"], full.resid_deviance, 1e-6)

    focal = x[data["g"] == "B"].to_numpy()
    one = np.ones(len(focal))
    gap = full.predict(np.c_[one, focal, one, focal]) - full.predict(
        np.c_[one, focal, 0 * one, 0 * one]
    )
    close(row["area"], np.abs(gap).mean(), 1e-7)
    assert row["favors"] == "A"
    band = full.get_prediction(np.c_[one, focal, one, focal][:5]).summary_frame()
    predicted = result.predict(focal[:5], "B", items="i0")
    close(
        predicted[["probability", "ci_low", "ci_high"]],
        band[["mean", "mean_ci_lower", "mean_ci_upper"]],
        1e-6,
    )


def test_sandwich_and_wald_equal_statsmodels():
    data = exam()
    result = jaxdif.logistic(data, "g", se="sandwich", test="wald")
    full, _ = glm(
        data["i1"], matching_values(data, "zscore", "i1"), data["g"] == "B", cov_type="HC0"
    )
    close(result.coef().query("item == 'i1'")["std_error"], full.bse, 1e-6)
    close(
        result.tidy().loc["i1", "statistic"],
        full.wald_test(np.eye(4)[2:], scalar=True).statistic,
        1e-6,
    )


def test_irt_form_equals_a_numerical_delta_method():
    data = exam()
    full, _ = glm(data["i0"], matching_values(data, "zscore", "i0"), data["g"] == "B")

    def irt(b):
        return np.array(
            [b[1], -b[0] / b[1], b[3], (b[0] * b[3] - b[1] * b[2]) / (b[1] * (b[1] + b[3]))]
        )

    slope = optimize.approx_fprime(full.params.to_numpy(), irt, 1e-8)
    coef = jaxdif.logistic(data, "g").coef("irt").query("item == 'i0'")
    assert coef["parameter"].tolist() == ["a", "b", "a_dif", "b_dif"]
    close(coef["estimate"], irt(full.params.to_numpy()), 1e-7)
    close(coef["std_error"], np.sqrt(np.diag(slope @ full.cov_params().to_numpy() @ slope.T)), 1e-6)


def four_pl(people, seed, items=1):
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=people), np.arange(people) % 2
    p = 0.2 + 0.05 * g + (0.7 - 0.1 * g) * expit(0.3 + 2.5 * x - 0.6 * g)
    return (rng.random((people, items)) < p[:, None]).astype(int), x, g


@pytest.mark.parametrize("method", ["ml", "nls", "em", "plf"])
def test_4pl_equals_scipy_on_people(method):
    y, x, g = four_pl(1500, 0)

    def loss(t):
        t = t.reshape(2, 4)[g]
        p = t[:, 2] + (t[:, 3] - t[:, 2]) * expit(t[:, 0] + t[:, 1] * x)
        return (
            np.sum((y[:, 0] - p) ** 2)
            if method == "nls"
            else -stats.bernoulli.logpmf(y[:, 0], p).sum()
        )

    bounds = 2 * [(None, None), (None, None), (1e-9, 0.5), (0.5, 1 - 1e-9)]
    best = optimize.minimize(
        loss, 2 * [0, 2, 0.2, 0.9], bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-8}
    )
    result = jaxdif.logistic(y, g, match=x, model="4PL", method=method)
    close(result.tidy()["rss"] if method == "nls" else -result.tidy()["loglik"], best.fun, 1e-6)
    close(result.coef()["estimate"], np.r_[best.x[:4], best.x[4:] - best.x[:4]], 2e-3)


def test_4pl_intervals_cover_the_truth():
    y, x, g = four_pl(20_000, 1, items=150)
    coef = jaxdif.logistic(y, g, match=x.round(2), model="4PL").coef()
    truth = np.tile([0.3, 2.5, 0.2, 0.9, -0.6, 0, 0.05, -0.05], 150)
    assert 0.93 < ((coef["ci_low"] < truth) & (truth < coef["ci_high"])).mean() < 0.97


@pytest.mark.parametrize("method", ["em", "plf"])
@pytest.mark.parametrize("model", ["3PLcg", "4PL"])
def test_plain_iterations_reach_the_maximum(method, model):
    y, x, g = four_pl(3000, 2, items=2)
    keywords = {"match": x.round(1), "model": model}
    plain = jaxdif.logistic(y, g, method=method, accelerate=False, **keywords).tidy()
    quick = jaxdif.logistic(y, g, method=method, **keywords).tidy()
    close(plain["loglik"], jaxdif.logistic(y, g, **keywords).tidy()["loglik"], 1e-4)
    assert (plain["status"] == "ok").all()
    assert (quick["steps"] < plain["steps"]).all()


@pytest.mark.parametrize("model", MODELS)
def test_every_model_lists_its_parameters(model):
    extra = {
        "Rasch": "", "1PL": "b1", "2PL": "b1 b3", "3PLcg": "b1 b3 c", "3PLdg": "b1 b3 d",
        "3PL": "b1 b3 c c_dif",
        "3PLc": "b1 b3 c c_dif", "3PLd": "b1 b3 d d_dif", "4PLcgdg": "b1 b3 c d",
        "4PL": "b1 b3 c d c_dif d_dif",
        "4PLcgd": "b1 b3 c d d_dif", "4PLd": "b1 b3 c d d_dif",
        "4PLcdg": "b1 b3 c d c_dif", "4PLc": "b1 b3 c d c_dif",
    }[model].split()  # fmt: skip
    result = jaxdif.logistic(exam(c=0.15), "g", model=model)
    coef, table = result.coef(), result.tidy()
    assert set(coef["parameter"]) == {"b0", "b2", *extra}
    assert (table["df"] == 1 + len({"b3", "c_dif", "d_dif"} & set(extra))).all()
    assert (table["loglik"] >= table["loglik_null"]).all()
    assert coef.drop(columns="category").notna().all(axis=None)
    asymptotes = coef[coef["parameter"].isin(["c", "d"])]
    assert asymptotes["ci_low"].ge(0).all() and asymptotes["ci_high"].le(1).all()
    assert (asymptotes["at_bound"] == asymptotes["estimate"].isin([0, 1])).all()


def test_options_by_item_equal_separate_runs():
    data = exam(c=0.15)
    mixed = jaxdif.logistic(
        data, "g", model={"i0": "3PL", "i1": "Rasch"}, dif={"i0": "c"}, shared={"i2": "a"}
    ).tidy()
    for item, keywords in {
        "i0": {"model": "3PL", "dif": "c"},
        "i1": {"model": "Rasch"},
        "i2": {"shared": "a"},
        "i3": {},
    }.items():
        pd.testing.assert_series_equal(
            mixed.loc[item], jaxdif.logistic(data, "g", **keywords).tidy().loc[item]
        )


def test_equal_intercepts_refer_to_the_users_origin():
    data = exam()
    x, g = matching_values(data, "score", "i0"), data["g"] == "B"
    crossing = sm.GLM(data["i0"], np.c_[np.ones(len(x)), x, x * g], sm.families.Binomial()).fit()
    close(
        jaxdif.logistic(data, "g", match="score", dif="b").tidy().loc["i0", "loglik_null"],
        crossing.llf,
        1e-7,
    )


@pytest.mark.parametrize("include_tested", [True, False])
def test_each_item_is_fitted_to_all_who_answered_it_on_the_completed_score(include_tested):
    data = exam()
    items = data.filter(like="i").mask(np.random.default_rng(2).random((len(data), 10)) < 0.1)
    anchors = ["i3", "i4", "i5", "i6", "i7", "i8"]
    result = jaxdif.logistic(
        items, data["g"], anchor=anchors, include_tested=include_tested, match="score"
    )
    for item in ("i0", "i3"):
        scored = items[list(dict.fromkeys(anchors + [item] * include_tested))]
        x = pd.Series(result._matching.values(items.columns.get_loc(item)))
        seen = items[item].notna()
        added = (x - scored.sum(axis=1))[seen]
        assert added.between(0, scored.isna().sum(axis=1)[seen]).all()
        full, _ = glm(items[item][seen], x[seen], data["g"][seen] == "B")
        close(result.tidy().loc[item, ["loglik", "n"]], [full.llf, seen.sum()], 1e-7)
        close(result.fitted()[item][seen], full.fittedvalues, 1e-7)


def test_missing_as_wrong_or_dropped():
    data = exam()
    data["i2"] = data["i2"].mask(data.index % 7 == 0)
    pd.testing.assert_frame_equal(
        jaxdif.logistic(data, "g", missing="wrong").tidy(),
        jaxdif.logistic(data.fillna(0), "g").tidy(),
    )
    with pytest.warns(jaxdif.JaxdifWarning, match="172 rows with a missing response"):
        dropped = jaxdif.logistic(data, "g", missing="drop")
    pd.testing.assert_frame_equal(dropped.tidy(), jaxdif.logistic(data.dropna(), "g").tidy())


@pytest.mark.parametrize("model", ["2PL", "3PLcg", "4PL"])
def test_order_chunks_and_reference_change_nothing(model):
    data = exam(c=0.15, d=0.95)
    result = jaxdif.logistic(data, "g", model=model)
    shuffled = data.sample(frac=1, random_state=0).iloc[:, ::-1]
    swapped = jaxdif.logistic(data, "g", model=model, reference="B")
    for other in (
        jaxdif.logistic(shuffled, "g", model=model),
        jaxdif.logistic(data, "g", model=model, chunk_size=3),
        swapped,
    ):
        table = other.tidy().loc[result.tidy().index]
        close(table[["p_value", "effect"]], result.tidy()[["p_value", "effect"]], 1e-7)
        assert (table["favors"] == result.tidy()["favors"]).all()
    sound = result.tidy().query("status == 'ok'").index
    ours, theirs = (r.coef().set_index("item").loc[sound] for r in (result, swapped))
    close(ours.query("group == 'B'")["estimate"], -theirs.query("group == 'A'")["estimate"], 1e-5)


def test_three_groups_equal_statsmodels():
    data = exam(1800, groups=3)
    x, dummies = (
        matching_values(data, "zscore", "i0").to_numpy(),
        pd.get_dummies(data["g"]).to_numpy(),
    )
    full = sm.GLM(data["i0"], np.c_[dummies, dummies * x[:, None]], sm.families.Binomial()).fit()
    row = jaxdif.logistic(data, "g").tidy().loc["i0"]
    close(row[["loglik", "df"]], [full.llf, 4], 1e-7)


@pytest.mark.usefixtures("full_compile")
def test_bootstrap_errors_are_near_the_models_and_repeatable():
    data = exam(2000, 6)
    model = jaxdif.logistic(data, "g").coef()["std_error"]
    errors = [
        jaxdif.logistic(data, "g", se="bootstrap", **k).coef()["std_error"]
        for k in ({}, {"chunk_size": 50}, {"seed": 1})
    ]
    close(errors[0], model, 0, 0.12)
    close(errors[0], errors[1], 1e-9)
    assert not np.allclose(errors[0], errors[2])


def test_troubled_replicates_are_counted():
    with pytest.warns(jaxdif.JaxdifWarning, match="replicates were separated"):
        table = jaxdif.logistic(
            exam(200, c=0.2), "g", model="4PL", se="bootstrap", n_boot=50
        ).tidy()
    assert table["boot_troubled"].between(0, 50).all() and table["boot_troubled"].any()


@pytest.mark.parametrize(
    ("model", "test"), [("2PL", "lr"), ("2PL", "wald"), ("3PLcg", "lr"), ("4PL", "lr")]
)
@pytest.mark.usefixtures("full_compile")
def test_the_weak_prior_keeps_fits_finite_and_the_size(model, test):
    rng = np.random.default_rng(3)
    x = rng.normal(size=200).round(1)
    p = (0.2 + 0.8 * expit(0.3 + 1.5 * x)) if model != "2PL" else expit(0.3 + 1.5 * x)
    y = rng.random((200, 2000)) < p[:, None]
    table = jaxdif.logistic(
        y, np.arange(200) % 2, match=x, model=model, test=test, prior="weak"
    ).tidy()
    assert (table["status"] == "ok").all()
    assert 0.01 < table["dif"].mean() < 0.065


def test_starts_lead_to_the_same_fit():
    data = exam(c=0.15)
    expected = jaxdif.logistic(data, "g", model="3PLcg").tidy()
    for start in ({"b0": 1, "b1": 0.5, "c": 0.4}, {"i0": {"b1": 4, "b3": -1}}):
        table = jaxdif.logistic(data, "g", model="3PLcg", start=start).tidy()
        close(table["loglik"], expected["loglik"], 1e-7)
        assert table["steps"]["i0"] != expected["steps"]["i0"]


def test_response_styles_follow_equation_6_on_the_input_rows():
    data = exam(c=0.2, d=0.9).set_axis([f"p{i}" for i in range(1200)])
    data.loc["p5", "g"] = None
    with pytest.warns(jaxdif.JaxdifWarning):
        result = jaxdif.logistic(data, "g", model="4PLcgdg")
    estimates = result.coef().pivot(index="item", columns="parameter", values="estimate")
    y, p = data.filter(like="i"), result.fitted()
    styles = result.response_styles()
    assert styles.index.equals(data.index) and styles.loc["p5"].isna().all()
    close(styles["guess"], (y * estimates["c"] / p).mean(axis=1))
    close(styles["slip"], ((1 - y) * (1 - estimates["d"]) / (1 - p)).mean(axis=1))
    close(styles.drop("p5").sum(axis=1), 1)


def test_new_data_models_and_rounds_compile_nothing():
    jaxdif.logistic(exam(1000, 20), "g").tidy()
    compiled = []

    def listener(event, duration, **_):
        compiled.extend([event] if event.endswith("backend_compile_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        for people, items, model in ((777, 12, "4PL"), (5000, 31, "3PLcg"), (300, 20, "Rasch")):
            jaxdif.logistic(
                exam(people, items, shift=1.5), "g", model=model, purify=True, alpha=0.01
            ).tidy()
        assert compiled == []
        jaxdif.logistic(exam(1000, 20), "g", chunk_size=5)
        assert len(compiled) == 1
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
