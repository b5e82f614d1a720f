"""The covariate model against logistic, statsmodels, SciPy and simulated truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize
from scipy.special import expit

import jaxdif
from tests.support import close, exam, real, shared, zscore


@pytest.mark.parametrize("method", ["ml", "nls", "em", "plf"])
def test_a_group_formula_equals_logistic(method):
    data = exam(4000, c=0.15, d=0.95)
    full = jaxdif.fit(data, "score * g", asymptotes="g", method=method)
    test = full.test(jaxdif.fit(data, "score", exclude="g", method=method))
    expected = jaxdif.logistic(data, "g", model="4PL", method=method)
    columns = ["statistic", "df", "loglik", "loglik_null", "effect"]
    close(test.tidy()[columns], expected.tidy()[columns], 1e-4)
    ours = full.coef().set_index(["item", "parameter"])
    names = {
        "b0": "b:Intercept",
        "b1": "b:score",
        "b3": "b:score:g[T.B]",
        "c": "c:Intercept",
        "d_dif": "d:g[T.B]",
    }
    theirs = expected.coef().query("parameter in @names")
    ours = ours.loc[list(zip(theirs["item"], theirs["parameter"].map(names)))]
    close(ours[["estimate", "std_error"]], theirs[["estimate", "std_error"]], 1e-4, 1e-3)


def test_equal_to_logistic_on_real_data():
    items, group, _ = real("msatb")
    full = jaxdif.fit(items.assign(g=group), "score * g", asymptotes="g")
    close(full.tidy()["loglik"], jaxdif.logistic(items, group, model="4PL").tidy()["loglik"], 1e-6)


def people(n, items=1, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "theta": rng.normal(size=n),
            "age": rng.uniform(20, 60, n),
            "sex": np.resize(["f", "m"], n),
        }
    )
    male, age = 1 * (data["sex"] == "m"), data["age"]
    c = 0.1 + 0.1 * male
    p = c + (0.9 - c) * expit(-0.8 + 2.5 * data["theta"] + 0.4 * male + 0.02 * age)
    return data.join(
        pd.DataFrame(1 * (rng.random((n, items)) < p.to_numpy()[:, None])).add_prefix("y")
    )


@pytest.mark.parametrize("keywords", [{"asymptotes": None}, {"model": "2PL"}, {"c": 0, "d": 1}])
def test_fixed_asymptotes_equal_a_glm(keywords):
    data, formula = people(800), "theta * sex + age + I(age ** 2)"
    theirs = smf.glm(f"y0 ~ {formula}", data, family=sm.families.Binomial()).fit(tol=1e-12)
    result = jaxdif.fit(data, formula, **keywords)
    ours = result.coef().set_index("parameter").loc["b:" + theirs.params.index]
    close(ours[["estimate", "std_error"]], np.c_[theirs.params, theirs.bse], 1e-6)
    close(result.tidy()[["loglik", "aic"]].iloc[0], [theirs.llf, theirs.aic], 1e-7)
    new = pd.DataFrame({"theta": [0.5, -1], "sex": "m", "age": [30, 45]})
    band = theirs.get_prediction(new).summary_frame()
    close(result.predict(new)[["probability", "ci_low"]], band[["mean", "mean_ci_lower"]], 1e-6)
    close(
        result.wald("sex").tidy()["statistic"],
        theirs.wald_test("sex[T.m] = 0, theta:sex[T.m] = 0", scalar=True).statistic,
        1e-5,
    )
    with pytest.raises(jaxdif.InputError, match="Cannot apply"):
        result.predict(new.assign(sex="x"))


@pytest.mark.usefixtures("full_compile")
@pytest.mark.slow
def test_coverage_with_a_continuous_covariate():
    coef = jaxdif.fit(people(5000, 200), "theta + sex + age", asymptotes="sex").coef()
    truth = coef["parameter"].map(
        {
            "b:Intercept": -0.8,
            "b:theta": 2.5,
            "b:sex[T.m]": 0.4,
            "b:age": 0.02,
            "c:Intercept": 0.1,
            "c:sex[T.m]": 0.1,
        }
        | {"d:Intercept": 0.9, "d:sex[T.m]": 0}
    )
    assert 0.93 < truth.between(coef["ci_low"], coef["ci_high"]).mean() < 0.97


@pytest.mark.parametrize("method", ["ml", "em", "plf"])
@pytest.mark.parametrize("asymptotes", ["age", "sex + age"])
def test_asymptotes_stay_within_limits_at_scipys_optimum(asymptotes, method):
    data = people(600)
    data["y0"] = 1 * (
        np.random.default_rng(1).random(600)
        < (data["age"] - 20) / 150 + 0.72 * expit(3 * data["theta"])
    )
    result = jaxdif.fit(data, "theta", asymptotes=asymptotes, method=method, items="y0")
    predicted = result.predict()
    assert (predicted["c"] < predicted["d"]).all() and result.coef()["at_bound"].any()
    z = np.c_[np.ones(600), zscore(data["age"]), data["sex"] == "m"][:, : 2 + ("sex" in asymptotes)]

    def loss(t):
        c, d = t[2:].reshape(2, -1) @ z.T
        p = np.clip(c + (d - c) * expit(t[0] + t[1] * data["theta"].to_numpy()), 1e-12, 1 - 1e-12)
        return -np.log(np.where(data["y0"], p, 1 - p)).mean()

    limits = optimize.LinearConstraint(np.c_[np.zeros((1200, 2)), np.kron(np.eye(2), z)], 0, 1)
    start = np.r_[0, 2, np.kron([0.15, 0.85], np.eye(z.shape[1])[0])]
    best = optimize.minimize(
        loss, start, method="SLSQP", constraints=limits, tol=1e-13, options={"maxiter": 500}
    )
    close(result.tidy()["loglik"], -600 * best.fun, 1e-4)


def test_dif_in_change_matches_on_the_earlier_score():
    data = jaxdif.read(shared("data/learning_to_learn_grade9.csv"))
    full, null = (
        jaxdif.fit(data, f, model="2PL", items=data.columns[:41])
        for f in ("score_6 * track", "score_6")
    )
    expected = jaxdif.logistic(data, "track", match="score_6")
    close(full.test(null).tidy()["p_value"], expected.tidy()["p_value"], 1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y0 ~ theta", "right-hand side"),
        ("theta +* age", "Cannot read"),
        ("thta", "Did you mean 'theta'"),
        ("theta + I(2 * theta)", "not independent"),
        ("log(theta)", "Cannot apply|not finite"),
        ("print(theta)", "may use arithmetic"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.fit(people(100), formula, items="y0")


def test_models_that_are_not_nested():
    first, second = (
        jaxdif.fit(people(300), formula, items="y0", model="2PL")
        for formula in ("theta + age", "sex")
    )
    with pytest.raises(jaxdif.InputError, match="some, but not all"):
        first.test(second)
