"""Ordinal and nominal DIF against difNLR and statsmodels."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel

import jaxdif
from jaxdif import core
from jaxdif.core import polytomous
from tests.support import close, exam, real, reference, runs, shared, zscore

DIF = {"both": "both", "udif": "uniform", "nudif": "nonuniform"}


def estimates_equal(result, expected, label):
    for fit, theirs in (("full", "large"), ("null", "small")):
        coef, rows = result.coef(fit=fit), expected[expected["fit"] == theirs]
        ours = coef.set_index(["item", coef.apply(label, axis=1)])[["estimate", "std_error"]]
        assert len(ours) == len(rows)
        ours = ours.loc[list(zip(rows["item"], rows["parameter"]))]
        yield ours, rows


@pytest.mark.parametrize("run", runs("diford"))
def test_ordinal_equals_difnlr(run):
    expected = reference("diford/tests", run)
    _, model, tag = run.split("-")
    result = jaxdif.ordinal(*real("anxiety")[:2], model=model, dif=DIF[tag])
    ours = result.tidy()[["statistic", "df", "loglik", "loglik_null", "dif"]]
    close(ours, expected[["statistic", "df", "loglik_large", "loglik_small", "flagged"]], 1e-3)

    def label(row):
        return row["parameter"] + (f"_{row['category'] - 1}" if row["parameter"] == "b0" else "")

    for ours, rows in estimates_equal(result, reference("diford/estimates", run), label):
        close(ours["estimate"], rows["estimate"], 1e-3)
        # VGAM uses the expected information, which equals the observed only for adjacent logits.
        close(ours["std_error"], rows["se"], 0, 1e-3 if model == "adjacent" else 0.1)


@pytest.mark.parametrize("run", runs("ddfmlr"))
def test_nominal_equals_difnlr(run):
    expected = reference("ddfmlr/tests", run)
    name, tag = run.split("-")
    key = pd.read_csv(shared(f"data/{name.removesuffix('_test')}_key.csv"))
    result = jaxdif.nominal(*real(name)[:2], key=key, dif=DIF[tag])
    table = result.tidy()
    close(table[["df", "dif"]], expected[["df", "flagged"]])
    gain = (
        table[["loglik", "loglik_null"]].to_numpy()
        - expected[["loglik_large", "loglik_small"]].to_numpy()
    )
    assert gain.min() > -1e-6
    if name == "msatb_test":  # R stops up to 0.012 short where a rare option is separated
        assert gain.max() < 0.013 and (table["rare_categories"] > 0).sum() >= 18
        return
    close(table["statistic"], expected["statistic"], 1e-3)
    estimates = reference("ddfmlr/estimates", run).assign(
        parameter=lambda t: t["parameter"] + t["option"]
    )
    for ours, rows in estimates_equal(
        result, estimates, lambda row: row["parameter"] + row["category"]
    ):
        # R stops about 1e-4 below the maximum, so up to sqrt(2e-4) standard errors from it.
        close((ours["estimate"].to_numpy() - rows["estimate"]) / rows["se"], 0, 0.015)
        close(ours["std_error"], rows["se"], 0, 0.005)


def ratings(people=1500, tops=(10, 4, 2, 1, 3, 4), seed=0):
    """Items with different numbers of categories. The first is rated higher in group 1."""
    rng = np.random.default_rng(seed)
    g, theta = np.arange(people) % 2, rng.normal(size=people)
    columns = {}
    for j, top in enumerate(tops):
        k = np.arange(top + 1)
        logits = (
            np.outer(1.5 / top**0.5 * (theta + 0.7 * g * (j == 0)), k - top / 2)
            - (k - top / 2) ** 2 / top
        )
        columns[f"q{j}"] = (rng.random((people, 1)) > softmax(logits, axis=1).cumsum(axis=1)).sum(
            axis=1
        )
    data = pd.DataFrame(columns)
    x = zscore(data.sum(axis=1)).to_numpy()
    return data, g, np.c_[x, g, x * g]


@pytest.mark.parametrize("family", [polytomous.Multinomial(), polytomous.Cumulative()])
@pytest.mark.usefixtures("x64")
def test_hand_derivatives_equal_autodiff(family):
    x, counts = (
        jnp.linspace(-2, 2, 9),
        jnp.asarray(np.random.default_rng(0).integers(0, 9, (9, 4)), float),
    )
    curve = jnp.array([1.0, 0.1, -1.2, 0.8, 0.9, 1.0])
    expected = core.with_derivatives(lambda curve: jnp.sum(counts * family.losses(curve, x)))(curve)
    for ours, theirs in zip(family.derivatives(curve, x, counts), expected):
        close(ours, theirs, 1e-9)


@pytest.mark.parametrize("item", ["q0", "q2"])
def test_cumulative_logits_equal_statsmodels_with_codes_up_to_10(item):
    data, g, design = ratings()
    theirs = OrderedModel(data[item], design, distr="logit").fit(
        method="bfgs", gtol=1e-8, maxiter=2000, disp=False
    )
    for form in (data, data.astype(str)):
        result = jaxdif.ordinal(form, g, model="cumulative")
        close(result.tidy()["loglik"][item], theirs.llf, 1e-6)
    coef = result.coef().query("item == @item").set_index("parameter")
    close(
        coef.loc[["b1", "b2", "b3"], ["estimate", "std_error"]],
        np.c_[theirs.params, theirs.bse][:3],
        1e-4,
    )
    assert coef.loc["b0", "category"].tolist() == list(range(1, data[item].max() + 1))
    expected = theirs.predict(np.array([[0.5, 1, 0.5]]))[0]
    close(result.predict(0.5, 1, items=item)["probability"], expected, 1e-5)
    close(
        result.predict(0.5, 1, items=item, cumulative=True)["probability"],
        expected[::-1].cumsum()[::-1],
        1e-5,
    )
    irt = result.coef("irt").query("item == @item").set_index("parameter")["estimate"]
    b0, (b1, b2, b3) = coef["estimate"]["b0"], coef["estimate"][["b1", "b2", "b3"]]
    close(np.c_[irt["b"], irt["b_dif"]], np.c_[-b0 / b1, (b0 * b3 - b1 * b2) / (b1 * (b1 + b3))])


@pytest.mark.parametrize("model", ["adjacent", "cumulative"])
def test_codes_with_gaps_and_labels_are_ordered_categories(model):
    data, g, design = ratings()
    expected = jaxdif.ordinal(data, g, model=model, match=design[:, 0]).tidy()
    assert expected["dif"]["q0"] and expected["favors"]["q0"] == 1
    labels = pd.CategoricalDtype(["never", "unused", "often", "always"], ordered=True)
    other = data.assign(
        q1=data["q1"] ** 2, q2=data["q2"].map({0: "never", 1: "often", 2: "always"}).astype(labels)
    )
    with pytest.warns(jaxdif.JaxdifWarning, match="'q1' count as scores"):
        result = jaxdif.ordinal(other, g, model=model, match=design[:, 0])
    close(result.tidy()["statistic"], expected["statistic"])
    with pytest.raises(jaxdif.InputError, match="words whose order is known"):
        jaxdif.ordinal(other.assign(q2=data["q2"].map(dict(enumerate("xzw")))), g)


def test_binary_items_give_logistic_regression():
    data = exam()
    expected = jaxdif.logistic(data, "g").tidy()[["statistic", "effect", "area"]]
    for result in (
        jaxdif.ordinal(data, "g"),
        jaxdif.ordinal(data, "g", model="cumulative"),
        jaxdif.nominal(data, "g", key=[1] * 10),
    ):
        close(result.tidy()[expected.columns], expected, 1e-7)
        assert result.tidy()["favors"]["i0"] == "A"


def test_nominal_equals_statsmodels_and_finds_the_distractor():
    data, key = (
        jaxdif.read("examples/choices.csv"),
        jaxdif.read("examples/key.csv").set_index("item")["key"],
    )
    x, g = (
        zscore((data[key.index].to_numpy() == key.to_numpy()).sum(axis=1)),
        data["gender"] == "male",
    )
    theirs = sm.MNLogit(data["Item4"].map("DABC".index), np.c_[np.ones(len(x)), x, g, x * g]).fit(
        disp=False
    )
    result = jaxdif.nominal(data, "gender", key=key)
    close(result.tidy()["loglik"]["Item4"], theirs.llf, 1e-7)
    ours = result.coef().query("item == 'Item4'").pivot(index="parameter", columns="category")
    close(ours["estimate"], theirs.params, 1e-6)
    close(ours["std_error"], theirs.bse, 1e-6)
    gap = np.asarray(theirs.params)[2:, 1]
    wald = gap @ np.linalg.solve(np.asarray(theirs.cov_params())[6:8, 6:8], gap)
    close(result.distractors().loc[("Item4", "B"), "statistic"], wald, 1e-5)
    close(
        jaxdif.nominal(data, "gender", key=key.tolist(), reference="male").tidy()["p_value"],
        result.tidy()["p_value"],
    )


@pytest.mark.filterwarnings("ignore:The key may be wrong")  # it is made up
def test_rare_and_absent_categories_are_reported():
    data, g, _ = ratings()
    data.loc[(g == 1) & (data["q1"] == 2), "q1"] = 3
    ordinal, nominal = (
        jaxdif.ordinal(data, g, model="cumulative"),
        jaxdif.nominal(data, g, key=[5, 4, 2, 1, 3, 4]),
    )
    assert (ordinal.tidy()["status"]["q1"], nominal.tidy()["status"]["q1"]) == ("ok", "separated")
    for result in (ordinal, nominal):
        assert result.tidy()["rare_categories"]["q1"] == 1 and "'q1'" in result.notes[-1]
        assert result.tidy()["p_value"].notna().all()
    assert nominal.distractors()["status"]["q1", 2] == "separated"


def test_bad_keys():
    data = jaxdif.read("examples/choices.csv")
    for key, message in (
        (["A"], "each of the 12 items"),
        ({"Item1": "A"}, "no key for 'Item2'"),
        (["E"] * 12, "nobody answered 'E'"),
    ):
        with pytest.raises(jaxdif.InputError, match=message):
            jaxdif.nominal(data, "gender", key=key)
