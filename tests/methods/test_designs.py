"""Booklets, survey weights and clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import jaxdif
from tests.support import close, exam, zscore

B = np.linspace(-1.5, 1.5, 24)


def rasch(rng, theta, b=B):
    return pd.DataFrame(1.0 * (rng.logistic(size=(len(theta), len(b))) < theta[:, None] - b))


def false_positives(function, make, count, **keywords):
    return np.mean(
        [
            getattr(jaxdif, function)(make(np.random.default_rng(s)), "g", **keywords).tidy()["dif"]
            for s in range(count)
        ]
    )


def booklets(rng):
    """Three partial booklets of unequal difficulty, which the groups take unequally often."""
    g = np.arange(2400) % 2
    form = np.where(rng.random(2400) < 0.4, 2 * g, rng.integers(0, 3, 2400))
    return (
        rasch(rng, rng.normal(size=2400) - 0.5 * g)
        .mask(np.arange(24) // 8 == form[:, None])
        .assign(g=g, form=form)
    )


def weighted(rng):
    """The weights vary tenfold, and rise with ability."""
    theta = rng.normal(size=2000)
    return rasch(rng, theta).assign(
        g=np.arange(2000) % 2, w=np.exp(0.3 * theta + rng.uniform(-1, 1, 2000))
    )


def schools(rng):
    """Whole schools are in one group, and each finds some items easier."""
    school = np.arange(3000) // 25
    b = B + rng.normal(0, 0.7, (120, 24))[school]
    return pd.DataFrame(1 * (rng.logistic(size=b.shape) < rng.normal(size=(3000, 1)) - b)).assign(
        g=school % 2, s=school
    )


@pytest.mark.parametrize(
    ("function", "count"),
    [
        ("logistic", 60),
        ("ordinal", 60),
        ("mantel_haenszel", 60),
        ("sibtest", 60),
        ("breslow_day", 200),  # 60 samples cannot tell its size from the upper limit
    ],
)
@pytest.mark.slow
def test_size_with_booklets(function, count):
    """`benchmarks.studies.booklets` has 200 samples for every method."""
    assert 0.03 < false_positives(function, booklets, count, booklet="form") < 0.07


@pytest.mark.parametrize(
    ("function", "keywords"),
    [("logistic", {}), ("logistic", {"test": "wald"}), ("ordinal", {}), ("mantel_haenszel", {})],
)
@pytest.mark.slow
def test_size_with_weights(function, keywords):
    assert 0.03 < false_positives(function, weighted, 60, weights="w", **keywords) < 0.07


@pytest.mark.parametrize("function", ["logistic", "mantel_haenszel"])
@pytest.mark.slow
def test_size_with_clusters(function):
    assert false_positives(function, schools, 5, exclude="s") > 0.1
    assert 0.03 < false_positives(function, schools, 40, cluster="s") < 0.08


@pytest.mark.parametrize(
    "function",
    [
        "logistic",
        "ordinal",
        "mantel_haenszel",
        "standardization",
        "delta_plot",
        "ml1",
        "lord",
        "irt_lr",
    ],
)
def test_the_scale_of_the_weights_changes_nothing(function):
    data, w = exam(), np.random.default_rng(0).uniform(0.2, 3, 1200)
    keywords = {"anchor": ["i5", "i6", "i7"]} if function == "irt_lr" else {}
    first, second, plain = (
        getattr(jaxdif, function)(data, "g", weights=v, **keywords).tidy()[["statistic", "effect"]]
        for v in (w, 1e4 * w, None)
    )
    close(first, second, 1e-6)
    assert not np.allclose(first, plain, equal_nan=True)


@pytest.mark.parametrize(
    ("function", "keyword"),
    [
        ("nonparametric", "weights"),
        ("nonparametric", "booklet"),
        ("sibtest", "cluster"),
        ("breslow_day", "weights"),
        ("lasso", "weights"),
        ("delta_plot", "booklet"),
    ],
)
def test_other_methods_refuse(function, keyword):
    with pytest.raises(jaxdif.InputError, match=f"{function} does not support {keyword}"):
        getattr(jaxdif, function)(exam(), "g", **{keyword: np.ones(1200)})


def test_the_weighted_and_clustered_sandwiches_equal_their_formula():
    data, rng = exam(), np.random.default_rng(0)
    w, school, x = (
        rng.uniform(0.2, 3, 1200),
        rng.integers(0, 40, 1200),
        data.filter(like="i").sum(axis=1),
    )
    design = np.c_[np.ones(1200), x, data["g"] == "B", x * (data["g"] == "B")]
    beta = sm.GLM(data["i0"], design, sm.families.Binomial(), freq_weights=w).fit(tol=1e-12).params
    p = expit(design @ beta)
    bread, scores = (
        np.linalg.inv(design.T @ (design * (w * p * (1 - p))[:, None])),
        design * (w * (data["i0"] - p)).to_numpy()[:, None],
    )
    for cluster, totals in (
        (None, scores),
        (school, (40 / 39) ** 0.5 * pd.DataFrame(scores).groupby(school).sum().to_numpy()),
    ):
        expected = np.c_[beta, np.sqrt(np.diag(bread @ totals.T @ totals @ bread))]
        keywords = {"match": "score", "weights": w, "cluster": cluster}
        close(
            jaxdif.logistic(data, "g", **keywords).coef()[["estimate", "std_error"]][:4],
            expected,
            1e-6,
        )
        close(
            jaxdif.fit(data, "score * g", model="2PL", **keywords).coef()[
                ["estimate", "std_error"]
            ][:4],
            expected,
            1e-6,
        )


def test_booklets_have_their_own_intercept_and_slope():
    data = booklets(np.random.default_rng(0))
    x = data.iloc[:, :24].sum(axis=1).groupby(data["form"]).transform(zscore)
    seen = data[0].notna()
    x, g, last = x[seen], data["g"][seen], data["form"][seen] == 2
    theirs = sm.GLM(
        data[0][seen], np.c_[np.ones(len(x)), x, g, x * g, last, x * last], sm.families.Binomial()
    ).fit()
    result = jaxdif.logistic(data, "g", booklet="form")
    close(result.tidy().loc[0, ["loglik", "aic", "df"]], [theirs.llf, theirs.aic, 2], 1e-6)
    close(result.fitted()[0][seen], theirs.fittedvalues, 1e-6)


def test_clusters_that_mean_nothing_do_not_widen_the_error_of_a_large_effect():
    data = exam(4000, shift=1.5)
    plain, clustered = (
        jaxdif.mantel_haenszel(data, "g", cluster=cluster).contrasts().loc["i0", "std_error"]
        for cluster in (None, np.arange(4000) // 40)
    )
    close(clustered, plain, rtol=0.2)
