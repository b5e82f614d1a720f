"""The latent-trait methods on simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from scipy.special import expit, softmax

import jaxdif
from tests.support import close, told

A, D = np.linspace(1, 2, 12), np.resize([0.8, -0.5, 0.1], 12)
NAMES = [f"i{j}" for j in range(12)]
GAMMA = np.r_[-1.0, 0.9, np.zeros(10)]


def latent(people=3000, *, a=A, gamma=GAMMA, zeta=0.0, c=0.0, groups=2, seed=0):
    """The last group's trait is N(0.5, 0.8²), and its items differ by gamma and zeta."""
    rng = np.random.default_rng(seed)
    g = np.arange(people) % groups
    last = (g == groups - 1)[:, None]
    theta = np.where(last, 0.5, 0) + np.where(last, 0.8, 1) * rng.normal(size=(people, 1))
    p = c + (1 - c) * expit(a * np.exp(zeta * last) * theta + D + gamma * last)
    return pd.DataFrame(1 * (rng.random(p.shape) < p), columns=NAMES).assign(
        g=np.array(list("ABC"))[g]
    )


def near(estimates, errors, truth):
    """Within four standard errors, which are themselves small enough to mean something."""
    assert np.max(errors) < 0.35
    assert (
        np.abs(np.asarray(estimates, float) - truth) <= 4 * np.asarray(errors, float) + 1e-9
    ).all()


def recovered(result, parameter, truth, group=None):
    rows = result.coef().query("parameter == @parameter")
    rows = rows if group is None else rows[rows["group"] == group]
    near(rows["estimate"], rows["std_error"], truth)


@pytest.mark.usefixtures("full_compile")
def test_ml1_recovers_the_truth():
    result = jaxdif.ml1(latent(), "g", adjust="bh", alpha=0.01)
    table, trait = result.tidy(), result.trait()
    assert result.flagged == ["i0", "i1"] and table["favors"][:2].tolist() == ["A", "B"]
    for parameter, truth in (("gamma", GAMMA), ("a", A), ("d", D)):
        recovered(result, parameter, truth)
    near(trait[["mean", "sd"]], trait[["mean_error", "sd_error"]].to_numpy(), [[0, 1], [0.5, 0.8]])
    assert trait["ci_low"]["B"] < trait["mean"]["B"] < trait["ci_high"]["B"]
    assert table.loc[table["effect"] == 0, "p_value"].tolist() == [1]
    profile = result.profile()
    assert profile["c"][profile["h"].idxmin()] == pytest.approx(0, abs=1e-9)
    assert not result.identification()["doubtful"].any()
    gamma = result.coef().query("parameter == 'gamma'")
    close(gamma["ci_high"] - gamma["ci_low"], 2 * 1.96 * gamma["std_error"], 0, 0.1)
    curve = result.predict([0.0], "B", items="i0")
    close(
        curve["probability"],
        expit(result.coef().query("item == 'i0' and parameter != 'a'")["estimate"].sum()),
    )


@pytest.mark.parametrize("keywords", [{}, {"model": "1PL"}, {"dif": "both"}, {"power": 0.5}])
def test_ml1_does_not_depend_on_the_order_of_items_or_rows(keywords):
    data = latent(a=np.r_[0, A[1:]])  # an item without discrimination comes first
    first, second = (
        told(lambda d=d: jaxdif.ml1(d, "g", **keywords))[0]
        for d in (data, data.sample(frac=1, random_state=0).iloc[:, ::-1])
    )
    close(
        *(
            r.coef().set_index(["item", "parameter"]).sort_index()["estimate"]
            for r in (first, second)
        ),
        1e-5,
    )
    close(first.tidy()["p_value"], second.tidy()["p_value"][::-1], 1e-3)
    assert (first.tidy()["status"] == "ok").all() and "i1" in first.flagged


def test_ml1_with_nonuniform_dif():
    zeta = np.r_[0, 0, -0.7, np.zeros(9)]
    result = jaxdif.ml1(latent(zeta=zeta), "g", dif="both", alpha=0.002)
    assert result.flagged == ["i0", "i1", "i2"] and (result.tidy()["df"] == 2).all()
    recovered(result, "zeta", zeta)
    recovered(result, "gamma", GAMMA)
    near(result.trait()["sd"], result.trait()["sd_error"], [1, 0.8])


def test_ml1_with_three_groups():
    result = jaxdif.ml1(latent(groups=3), "g", alpha=0.002)
    assert result.flagged == ["i0", "i1"]
    recovered(result, "gamma", 0, "B")
    recovered(result, "gamma", GAMMA, "C")


def test_ml1_and_calibrate_with_a_covariate():
    rng = np.random.default_rng(0)
    age = rng.normal(40, 10, (1000, 1))
    p = expit(A * (0.04 * (age - 40) + rng.normal(size=(1000, 1))) + D + GAMMA / 15 * (age - 40))
    data = pd.DataFrame(1 * (rng.random(p.shape) < p), columns=NAMES).assign(age=age)
    result = jaxdif.ml1(data, covariates="age", alpha=0.002)
    assert result.flagged == ["i0", "i1"]
    recovered(result, "gamma", GAMMA / 15, "age")
    for trait in (result.trait(), jaxdif.calibrate(data, covariates=["age"]).trait()):
        near(trait["mean"]["age"], trait["mean_error"]["age"], 0.04)


def test_ml1_with_ordinal_items():
    rng = np.random.default_rng(0)
    g = np.arange(3000) % 2
    logit = A * (0.5 * g + rng.normal(size=3000))[:, None] + D + GAMMA * g[:, None]
    p = softmax(np.stack([0 * logit, logit + 0.5, 2 * logit], axis=-1), axis=-1)
    codes = (rng.random((3000, 12, 1)) > p.cumsum(axis=-1)).sum(axis=-1)
    result, _ = told(lambda: jaxdif.ml1(np.array([1, 2, 10])[codes], g, model="GPCM", alpha=0.002))
    assert result.flagged == [0, 1]
    recovered(result, "gamma", np.repeat(GAMMA, 2))
    assert result.coef()["category"].dropna()[:2].tolist() == [2, 10]
    close(result.predict([0.3], items=0).groupby("group")["probability"].sum(), 1)


def test_ml1_warns_when_the_scale_is_in_doubt():
    with pytest.warns(jaxdif.JaxdifWarning, match="ML1 condition is doubtful.*flat"):
        jaxdif.ml1(latent(a=1.5, gamma=np.resize([1.2, 0], 12)), "g")
    with pytest.warns(jaxdif.JaxdifWarning, match="in one direction"):
        jaxdif.ml1(latent(a=1.5, gamma=np.r_[np.full(5, 1.2), np.zeros(7)]), "g")


def test_reverse_keyed_items_only_flip_their_signs():
    data = latent()
    flipped = data.assign(**{name: 1 - data[name] for name in NAMES[:8:2]})
    plain = jaxdif.ml1(data, "g")
    result, _ = told(lambda: jaxdif.ml1(flipped, "g"))
    close(
        result.tidy()["effect"],
        plain.tidy()["effect"] * np.r_[np.resize([-1, 1], 8), np.ones(4)],
        1e-4,
    )
    close(result.trait()["mean"], plain.trait()["mean"], 1e-4)
    assert "reverse-keyed items: 'i0', 'i2', 'i4', 'i6'" in result.summary()


def test_empty_rows_constant_items_and_items_that_a_group_lacks():
    data = latent()
    padded = pd.concat([data.assign(easy=1), pd.DataFrame({"g": ["A", "B"]})], ignore_index=True)
    with pytest.warns(jaxdif.JaxdifWarning, match="2 rows with no answers"):
        result = jaxdif.ml1(padded, "g")
    close(result.tidy()["effect"][:12], jaxdif.ml1(data, "g").tidy()["effect"])
    assert result.tidy()["status"]["easy"] == "constant"
    data = data.assign(
        i5=data["i5"].where(data["g"] == "A"), i6=data["i6"].where(data["g"] == "A", 1)
    )
    table = jaxdif.ml1(data, "g").tidy()
    assert table["status"][5:7].tolist() == ["not given to a group", "separated"]
    assert table["p_value"].isna().tolist() == [name == "i5" for name in NAMES]
    assert table["dif"][["i0", "i1", "i6"]].all()


def test_booklets_that_share_no_item():
    data = latent(6000)
    late = np.arange(12) % 2 == 1
    apart = data[NAMES].mask((data.index.to_numpy() // 2 % 2 == 0)[:, None] == late)
    with pytest.warns(jaxdif.JaxdifWarning, match="booklets that share no item"):
        recovered(jaxdif.ml1(apart, data["g"]), "gamma", GAMMA)
    for method in (jaxdif.ml1, jaxdif.calibrate, jaxdif.lord, jaxdif.lasso):
        with pytest.raises(jaxdif.InputError, match="Group 'B' shares no item"):
            method(data[NAMES].mask((data["g"] == "A").to_numpy()[:, None] == late), data["g"])


def test_an_information_matrix_that_is_not_positive_definite_is_reported():
    """Where a group answers just one item, its trait's mean and SD cannot both be told."""
    data = latent()
    data[NAMES[1:]] = data[NAMES[1:]].where(data["g"] == "A")
    with pytest.warns(jaxdif.JaxdifWarning, match="not positive definite"):
        jaxdif.calibrate(data, "g")


@pytest.mark.parametrize(
    ("model", "truth"),
    [("3PL", {"c": 0.2}), ("4PL", {"c": 0.2}), ("1PL", {"a": 1.4}), ("Rasch", {"a": 1.0})],
)
def test_calibrate_recovers_each_model(model, truth):
    fit = jaxdif.calibrate(latent(20_000, gamma=0, **truth), "g", model=model)
    table = fit.tidy()
    near(table["a"], table["se_a"], truth.get("a", A))
    near(table["d"], table["se_d"], D)
    near(fit.trait()["mean"], fit.trait()["mean_error"], [0, 0.5])
    assert ("c" in table, "u" in table) == (model in ("3PL", "4PL"), model == "4PL")


def test_fixed_parameters_set_the_scale_and_eap_equals_an_integral():
    data = latent(gamma=0)
    focal = data[data["g"] == "B"].drop(columns="g")
    fit = jaxdif.calibrate(focal, fixed=pd.DataFrame({"a": A, "b": -D / A}, NAMES)[:8])
    (_, trait), table = next(fit.trait().iterrows()), fit.tidy()
    near(trait[["mean", "sd"]], trait[["mean_error", "sd_error"]], [0.5, 0.8])
    near(table["a"], table["se_a"], A)
    assert (table["se_a"][:8] == 0).all() and fit.n_parameters == 10

    def moment(k):
        def weight(t):
            p = expit(table["a"] * t + table["d"])
            return (
                t**k
                * np.where(focal.iloc[7], p, 1 - p).prod()
                * np.exp(-0.5 * ((t - trait["mean"]) / trait["sd"]) ** 2)
            )

        return integrate.quad(weight, -6, 6, epsabs=0)[0]

    mean = moment(1) / moment(0)
    assert fit.scores().index.equals(focal.index)
    close(fit.scores().iloc[7], [mean, np.sqrt(moment(2) / moment(0) - mean**2)], 1e-5)
    close(jaxdif.calibrate(focal, fixed=fit).loglik, fit.loglik, 1e-4)


def test_whole_weights_equal_repeated_rows():
    data = latent(1000)
    weights = 1 + np.arange(1000) % 3
    weighted, repeated = (
        jaxdif.calibrate(data, "g", weights=weights),
        jaxdif.calibrate(data.loc[data.index.repeat(weights)], "g"),
    )
    close(weighted.tidy()[["a", "d"]], repeated.tidy()[["a", "d"]], 1e-4)
    ratio = weighted.tidy()["se_a"] / jaxdif.calibrate(data, "g").tidy()["se_a"]
    close(ratio.mean(), np.sqrt(np.mean(weights**2)) / weights.mean(), 0.04)


@pytest.mark.parametrize("dif", ["uniform", "both"])
def test_irt_lr_equals_separate_calibrations(dif):
    data = latent()
    result = jaxdif.irt_lr(data, "g", anchor=NAMES[6:], dif=dif, alpha=0.002)
    full, null = (
        jaxdif.calibrate(data, "g", anchor=anchor, dif=dif).loglik
        for anchor in (NAMES[6:], ["i0", *NAMES[6:]])
    )
    table = result.tidy()
    close(table.loc["i0", ["statistic", "df"]], [2 * (full - null), 1 + (dif == "both")], 1e-4)
    assert result.flagged == ["i0", "i1"] and table["favors"][:2].tolist() == ["A", "B"]
    assert (table["status"][6:] == "anchor").all() and table["p_value"][6:].isna().all()


def test_the_lasso_selects_the_truth_and_its_path_is_ordered():
    data = latent()
    result = jaxdif.lasso(data, "g")
    path = result.path()
    assert result.flagged == ["i0", "i1"] and result.tidy()["favors"][:2].tolist() == ["A", "B"]
    assert (
        path["items"][0] == [] and path["items"][1] != [] and path["loglik"].is_monotonic_increasing
    )
    close(path["loglik"][0], jaxdif.calibrate(data, "g").loglik, 1e-4)
    close(path["loglik"].iloc[-1], jaxdif.ml1(data, "g").loglik, 1.0)
    close(path["bic"].min(), jaxdif.calibrate(data, "g", anchor=NAMES[2:], dif="uniform").bic, 1e-3)


@pytest.mark.parametrize("method", [jaxdif.lord, jaxdif.raju])
@pytest.mark.parametrize(
    ("model", "truth"), [("1PL", {"a": 1.4}), ("2PL", {}), ("3PL", {"c": 0.15})]
)
def test_lord_and_raju_with_purification(method, model, truth):
    result = method(latent(8000, **truth), "g", model=model, purify=True, alpha=0.001)
    assert result.flagged == ["i0", "i1"] and result.tidy()["favors"][:2].tolist() == ["A", "B"]
    close(result.trait()["mean"]["B"], 0.5, 0.1)
    curves = result.predict(np.linspace(-12, 12, 2401), items="i0").pivot(
        index="match", columns="group", values="probability"
    )
    close(result.tidy()["effect"]["i0"], 0.01 * (curves["A"] - curves["B"]).abs().sum(), 1e-3)


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        ("irt_lr", {}, "needs anchor"),
        ("irt_lr", {"anchor": NAMES}, "No item is left"),
        ("ml1", {"purify": True}, "does not support purify"),
        ("ml1", {"match": "rest"}, "does not support match"),
        ("ml1", {"power": 2}, "power"),
        ("ml1", {"model": "1PL", "dif": "both"}, "one slope"),
        ("ml1", {"items": NAMES[:2]}, "three or more items"),
        ("ml1", {"covariates": np.ones(3000)}, "covariate is constant"),
        (
            "calibrate",
            {"fixed": pd.DataFrame({"a": [1], "b": [0]}, ["other"])},
            "no difficulty for any item",
        ),
        ("lord", {"anchor": "i3"}, "two or more anchor items"),
    ],
)
def test_bad_input(method, keywords, message):
    with pytest.raises(jaxdif.InputError, match=message):
        getattr(jaxdif, method)(latent(), "g", **keywords)


@pytest.mark.parametrize("seed", range(10, 14))
def test_a_far_group_with_slopes_of_its_own_is_not_fitted_as_its_mirror_image(seed):
    data = jaxdif.simulate(400, 10, gap=-2.5, seed=seed).data
    result, _ = told(lambda: jaxdif.ml1(data, "group", dif="both", n_draws=200))
    assert result.trait().loc[1, "mean"] > 1.5


@pytest.mark.parametrize("method", [jaxdif.ml1, jaxdif.lord])
def test_items_that_the_reference_was_not_given_do_not_pull_the_focal_groups_together(method):
    data = jaxdif.simulate(6000, 12, groups=3, gap=[1, -1]).data
    data[["Item1", "Item2"]] = data[["Item1", "Item2"]].where(data["group"] != 0)
    result = method(data, "group", alpha=0.001)
    close(result.trait()["mean"], [0, -1, 1], 0.15)
    assert result.flagged == []


def test_few_clusters_in_each_group_get_a_warning():
    data = latent(groups=3)
    with pytest.warns(jaxdif.JaxdifWarning, match="as few as 10 clusters in a group"):
        jaxdif.lord(data, "g", cluster=np.arange(3000) % 30)
    assert jaxdif.lord(data, "g", cluster=np.arange(3000) % 150).notes == []


def test_a_fixed_calibration_whose_groups_differ_gets_a_warning():
    data = latent()
    fit = jaxdif.calibrate(data, "g", anchor=NAMES[2:])
    with pytest.warns(jaxdif.JaxdifWarning, match="groups differ on 'i0', 'i1', but everyone"):
        jaxdif.calibrate(data, "g", fixed=fit)


def test_ml1s_interval_for_the_mean_leans_against_one_sided_dif():
    """Items that favor the focal group pull its mean up, by about a third of its error here."""
    result, _ = told(lambda: jaxdif.ml1(latent(gamma=np.r_[1.0, 1, 1, np.zeros(9)]), "g"))
    trait = result.trait().loc["B"]
    lean = (trait["ci_low"] + trait["ci_high"]) / 2 - trait["mean"]
    assert -0.8 < lean / trait["mean_error"] < -0.2


def test_a_table_of_item_parameters_may_be_a_dask_frame():
    dataframe = pytest.importorskip("dask.dataframe")
    columns = {"item": NAMES * 2, "g": np.repeat(["A", "B"], 12), "a": np.tile(A, 2)}
    table = pd.DataFrame(columns).assign(b=np.r_[D, D + GAMMA], se_a=0.1, se_b=0.1, cov_ab=0.0)
    lazy = jaxdif.lord(dataframe.from_pandas(table, npartitions=2), "g")
    close(lazy.tidy()["statistic"], jaxdif.lord(table, "g").tidy()["statistic"])
