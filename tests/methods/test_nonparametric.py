import io

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxdif
from jaxdif import core
from jaxdif.methods.observed.kernel.bootstrap import draw_cell_sums
from jaxdif.runtime import progress
from tests import literal_kernel as literal
from tests.support import close, exam, zscore


def two_groups(people, tied):
    data = exam(people, 12, gap=0.4).drop(index=range(1, people // 4, 2))
    x = zscore(data.filter(like="i").sum(axis=1))
    x = x if tied else x + np.random.default_rng(1).normal(0, 0.3, len(x))
    parts = [values[data["g"] == g].to_numpy() for g in "AB" for values in (x, data["i0"])]
    return data, {} if tied else {"match": x}, parts


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("kernel", literal.KERNELS)
@pytest.mark.parametrize("variance", ["binary", "residual"])
@pytest.mark.parametrize("weight", [None, lambda x: x - 0.3])
def test_given_weights_equal_the_literal_version(tied, kernel, variance, weight):
    data, keywords, parts = two_groups(200, tied)
    result = jaxdif.nonparametric(
        data, "g", weighting=weight or "fixed", kernel=kernel, variance=variance, **keywords
    )
    mean, spread = literal.fixed(
        *parts, 100 ** (-7 / 24), kernel, weight or np.ones_like, variance == "residual"
    )
    close(
        result.tidy().loc["i0", ["mean_gap", "std_error", "statistic"]],
        [mean, spread**0.5, mean / spread**0.5],
        1e-9,
    )


@pytest.mark.filterwarnings("ignore:Small group")  # the literal version takes only few people
@pytest.mark.parametrize(("people", "tied"), [(200, True), (66, False)])
@pytest.mark.parametrize("kernel", literal.KERNELS)
def test_estimated_weights_equal_the_literal_version(people, tied, kernel):
    data, keywords, parts = two_groups(people, tied)
    table = jaxdif.nonparametric(
        data, "g", kernel=kernel, bandwidth=0.31, n_boot=20, **keywords
    ).tidy()
    close(table["statistic"]["i0"], literal.estimated(*parts, 0.31, kernel), 1e-9)


def test_the_error_of_merging_midpoints():
    data, keywords, parts = two_groups(140, tied=False)
    table = jaxdif.nonparametric(data, "g", bandwidth=0.3, n_boot=20, **keywords).tidy()
    close(table["statistic"]["i0"], literal.estimated(*parts, 0.3), 0, 0.01)


@pytest.mark.slow
def test_the_error_of_binning():
    data, keywords, _ = two_groups(2200, tied=False)
    keywords["items"] = ["i0", "i1", "i2"]
    for weighting, absolute, relative in (("fixed", 0.05, 0), ("estimated", 0, 0.05)):
        binned, exact = (
            jaxdif.nonparametric(
                data, "g", weighting=weighting, n_boot=20, bins=bins, **keywords
            ).tidy()["statistic"]
            for bins in (512, 2048)
        )
        close(binned, exact, absolute, relative)


@pytest.mark.parametrize("keywords", [{}, {"bootstrap": "mammen"}, {"weighting": "fixed"}])
@pytest.mark.usefixtures("full_compile")
def test_size_and_power(keywords):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=600).round(1), np.arange(600) % 2
    clean, crossing = 0.1 + 0.8 * expit(1.2 * x), expit((0.4 + 2 * g) * x)
    y = rng.random((600, 820)) < np.c_[np.tile(clean[:, None], 800), np.tile(crossing[:, None], 20)]
    flags = jaxdif.nonparametric(y, g, match=x, n_boot=199, **keywords).tidy()["dif"]
    assert 0.025 < flags[:800].mean() < 0.075
    assert flags[800:].mean() < 0.5 if "weighting" in keywords else flags[800:].mean() > 0.9


@pytest.mark.parametrize("scheme", ["bernoulli", "mammen"])
def test_cell_draws_have_the_moments_of_the_peoples(scheme):
    draws = draw_cell_sums(
        np.random.default_rng(0),
        np.array([[7.0, 3.0], [0, 0]]),
        np.array([0.4, 0.5]),
        200_000,
        scheme,
    )
    close(
        [draws[0].mean(), draws[0].var()],
        [4, 2.4 if scheme == "bernoulli" else 7 * 0.16 + 3 * 0.36],
        0.03,
    )
    assert not draws[1].any()


def test_p_values_follow_the_seed_only():
    data = exam(500)
    table = jaxdif.nonparametric(data, "g", n_boot=1200).tidy()
    shuffled = data.sample(frac=1, random_state=0).iloc[:, ::-1]
    for other in (jaxdif.nonparametric(data, "g", n_boot=1200, chunk_size=size) for size in (1, 3)):
        assert other.tidy()["p_value"].equals(table["p_value"])
    assert (
        jaxdif.nonparametric(shuffled, "g", n_boot=1200)
        .tidy()["p_value"][::-1]
        .equals(table["p_value"])
    )
    other = jaxdif.nonparametric(data, "g", n_boot=1200, seed=1).tidy()["p_value"]
    assert 0 < (np.abs(other - table["p_value"]) / table["p_error"]).max() < 6
    assert table["p_value"].min() >= 1 / 1201


@pytest.mark.usefixtures("full_compile")
def test_the_max_adjustment_controls_the_family_wise_error():
    tables = [
        jaxdif.nonparametric(exam(300, seed=s, shift=0), "g", n_boot=199, adjust="max").tidy()
        for s in range(200)
    ]
    assert 0.01 <= np.mean([table["dif"].any() for table in tables]) <= 0.09
    assert all((table["p_adjusted"] >= table["p_value"]).all() for table in tables)


def test_each_focal_group_is_compared_with_the_reference():
    data = exam(3000, groups=3)
    keywords = {"match": data.filter(like="i").sum(axis=1), "weighting": "fixed"}
    table = jaxdif.nonparametric(data, "g", **keywords).tidy()
    close(
        table["p_value_C"],
        jaxdif.nonparametric(data[data["g"] != "B"], "g", **keywords).tidy()["p_value"],
    )
    close(table["p_value"], np.minimum(2 * table[["p_value_B", "p_value_C"]].min(axis=1), 1))
    row = jaxdif.nonparametric(data, "g").tidy().loc["i0"]
    assert row["dif"] and row["focal"] == "C" and row["favors"] != "C"


def test_curves_bands_and_area():
    data, _, (x0, y0, x1, y1) = two_groups(600, tied=True)
    result, h = jaxdif.nonparametric(data, "g"), 300 ** (-7 / 24)
    weights = literal.weights(x1, x1, h)
    curve = result.predict(x1, "B", items="i0")
    close(curve["probability"], weights @ y1)
    error = np.sqrt(weights**2 @ (weights @ y1 * (1 - weights @ y1)))
    close(curve["ci_high"] - curve["ci_low"], 2 * 1.96 * error, 0.005, 0.1)
    close(
        result.tidy()["area"]["i0"], np.abs(weights @ y1 - literal.weights(x0, x1, h) @ y0).mean()
    )
    pooled = literal.weights(np.r_[x0, x1], x1, h) @ np.r_[y0, y1]
    close(result.predict(x1, "A", items="i0", fit="null")["probability"], pooled)
    assert result.tidy()["favors"]["i0"] == "A"


@pytest.mark.parametrize("weighting", ["estimated", "fixed"])
def test_trouble_gets_a_status(weighting):
    data = exam(400).assign(easy=1)
    x = np.random.default_rng(0).choice(
        [0, 1, 2, 9, 10, 30], 400, p=[0.6, 0.1, 0.1, 0.1, 0.08, 0.02]
    )
    x = np.where((data["g"] == "B") & (x == 0), 1, x)
    table = jaxdif.nonparametric(data, "g", match=x, weighting=weighting).tidy()
    assert table["status"].tolist() == ["ok"] * 10 + ["constant"]
    assert np.isfinite(table[["statistic", "p_value", "area"]][:10]).all(axis=None)
    apart = jaxdif.nonparametric(
        data, "g", match=x + 10 * (data["g"] == "B"), weighting=weighting
    ).tidy()[:10]
    assert (apart["status"] == "no overlap").all() and not apart["dif"].any()
    assert np.isfinite(apart["statistic"]).all()


def test_anchors_purification_and_missing_responses():
    data = exam(3000, shift=1.2)
    items = data.filter(like="i").mask(np.random.default_rng(0).random((3000, 10)) < 0.05)
    result = jaxdif.nonparametric(
        items, data["g"], purify=True, adjust="max", adjust_each_round=True
    )
    anchored = jaxdif.nonparametric(items, data["g"], anchor=items.columns[1:], adjust="max")
    assert result.flagged == ["i0"]
    pd.testing.assert_frame_equal(result.tidy(), anchored.tidy())
    assert (result.tidy()["n"] == items.count()).all()


def test_too_few_replicates_and_bad_options():
    with pytest.warns(jaxdif.JaxdifWarning, match="n_boot=200 at the very least"):
        jaxdif.nonparametric(exam(), "g", n_boot=199, adjust="holm")
    for keywords, message in (
        ({"weighting": "fixed", "adjust": "max"}, "needs bootstrap replicates"),
        ({"weighting": lambda x: x[:2]}, "a finite number for each"),
        ({"bandwidth": 0}, "bandwidth must be"),
        ({"n_boot": 10**9}, "n_boot must be"),
    ):
        with pytest.raises(jaxdif.InputError, match=message):
            jaxdif.nonparametric(exam(), "g", **keywords)


def test_a_long_run_shows_progress_on_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    jaxdif.nonparametric(exam(), "g")
    assert "Bootstrap" in screen.getvalue() and "100%" in screen.getvalue()


@pytest.mark.usefixtures("x64")
def test_the_core_statistic_under_jit():
    data = exam(400)
    x, counts = core.tabulate(data.iloc[:, :10].to_numpy(), (data["g"] == "B").to_numpy())
    design = core.kernel_design(x[0, 0], counts[0].sum(axis=-1))
    statistics = jax.jit(jax.vmap(core.kernel_statistic, (None, 0)))(design, counts[..., 1:])
    close(statistics[:, 0], jaxdif.nonparametric(data, "g").tidy()["statistic"])
