"""Linking against sirt, the closed forms, literal refits and simulation."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import jaxdif
from jaxdif import core
from tests.support import close, reference

METHODS = [
    "log_mean_mean",
    "mean_mean",
    "mean_sigma",
    "robust",
    "haebara",
    "robust_haebara",
    "stocking_lord",
    "fixed",
    "concurrent",
]


def bank(items=20):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"a": rng.uniform(0.7, 1.6, items), "b": rng.normal(0.3, 1, items)}).rename(
        "i{}".format
    )


def seen_by(table, mean, sd, f=0.0, e=0.0):
    """The parameters as a group with this trait, and this DIF, would calibrate them."""
    return table.assign(a=table["a"] * np.exp(f) * sd, b=(table["b"] + e - mean) / sd)


def drifted(seed=1, items=20):
    f, e = np.random.default_rng(seed).normal(0, [[0.15], [0.3]], (2, items))
    return seen_by(bank(items), -0.4, 1.3, f, e + f)


@pytest.mark.parametrize("method", METHODS)
def test_noiseless_parameters_give_back_the_truth(method):
    table = bank()
    result = jaxdif.link(table, seen_by(table, -0.4, 1.3)[::-1][3:], method=method)
    close(result.tidy()[["estimate", "linking_error"]], [[-0.4, 0], [1.3, 0]])
    close(result.parameters().loc["focal"][["a", "b"]], table[::-1][3:])
    waves = [
        table[:10],
        seen_by(table, 0.3, 0.8)[5:15],
        seen_by(table, 0.9, 1.4)[10:],
        seen_by(table, -0.2, 1.1)[12:],
    ]
    close(
        jaxdif.link_chain(waves, method=method).tidy()["estimate"], [0.3, 0.8, 0.9, 1.4, -0.2, 1.1]
    )
    scales = (
        table[:14],
        seen_by(table, 0.2, 1.2)[6:],
        seen_by(table, -0.5, 0.7)[:14],
        seen_by(table, 0.1, 0.9)[6:],
    )
    close(jaxdif.link_trend(*scales, method=method).tidy()["estimate"], [0.6, 0.2])


def test_the_sandwiches_equal_equations_26_and_27():
    first, second = bank(), drifted()
    result = jaxdif.link(first, second)
    mean, sd = result.tidy()["estimate"]
    f, e = np.log(second["a"] / first["a"] / sd), sd * second["b"] + mean - first["b"]
    close(result.parameters().loc["focal"][["drift_log_a", "drift_b"]], np.c_[f, e])
    gap, (tau_a, tau_ab, _, tau_b) = mean - first["b"].mean(), np.cov(f, e).ravel()
    expected = np.sqrt(np.array([tau_b + gap**2 * tau_a - 2 * gap * tau_ab, sd**2 * tau_a]) / 20)
    for error, factor in (("bosw", 1), ("esw", 1), ("osw", 0.95**0.5)):
        close(jaxdif.link(first, second, error=error).tidy()["linking_error"], factor * expected)


@pytest.mark.parametrize("method", ["log_mean_mean", "mean_sigma", "robust", "stocking_lord"])
def test_the_jackknife_equals_literal_refits(method):
    first, second = bank().assign(testlet=np.arange(20) // 3), drifted()
    table = jaxdif.link(first, second, method=method, error="jackknife", testlets="testlet").tidy()
    refits = [
        jaxdif.link(first[first["testlet"] != h], second, method=method).tidy()["estimate"]
        for h in range(7)
    ]
    close(
        table["linking_error"],
        np.sqrt(6 / 7 * sum((refit - table["estimate"]) ** 2 for refit in refits)),
    )


def test_the_1pl_cases_reduce_to_equations_28_60_and_79():
    b = bank(24)[["b"]]
    # Effects that are orthogonal and centred over every set of items below, as the formulas assume.
    e1, e2, e3, e4 = (
        np.tile(row, 3)
        for row in 0.2
        * np.array([[1, -1] * 4, [1, 1, -1, -1] * 2, [1] * 4 + [-1] * 4, [1, -1, -1, 1] * 2])
    )

    def error(result):
        return result.tidy()["linking_error"].iloc[-2]

    for kind in ("bosw", "esw"):
        close(error(jaxdif.link(b, b + e1[:, None], error=kind)), e1.std(ddof=1) / 24**0.5)
        waves = [b[:16], b + e1[:, None], (b + (e1 + 2 * e2)[:, None])[8:]]
        close(
            error(jaxdif.link_chain(waves, error=kind)) ** 2,
            e1[:16].var(ddof=1) / 16 + (2 * e2[8:]).var(ddof=1) / 16,
        )
    later = b + e2[:, None]
    result = jaxdif.link_trend(
        b[:16],
        later[8:],
        (b + (e1 + e3)[:, None])[:16],
        (later + (e1 + e4)[:, None])[8:],
        error="esw",
    )
    dif, drift, interaction = result.components()["variance_b"]
    close([dif, drift, dif + interaction], [0.04 * 8 / 7, 0.02 * 8 / 7, 0.08 * 16 / 15])
    close(error(result) ** 2, dif * (2 / 16 - 2 * 8 / 16**2) + 2 * drift / 8 + interaction * 2 / 16)


def test_fixed_and_concurrent_calibration_follow_equations_84_and_94():
    first, e = bank(), np.random.default_rng(0).normal(0, 0.3, 20)
    for method in ("fixed", "concurrent"):
        table = jaxdif.link(
            first, seen_by(first, -0.4, 1.3, e=e), method=method, error="esw"
        ).tidy()

        def weight(mean, sd):
            alpha = first["a"] / np.sqrt((first["a"] * sd) ** 2 + 1.702**2)
            tau = alpha * (first["b"] - mean)
            return alpha**2 * stats.norm.pdf(tau) ** 2 / (stats.norm.cdf(tau) * stats.norm.sf(tau))

        w = (
            weight(*table["estimate"])
            if method == "fixed"
            else 1 / (1 / weight(*table["estimate"]) + 1 / weight(0, 1))
        )
        close(
            table.loc["mean", ["estimate", "linking_error"]],
            [-0.4 - w @ e / w.sum(), np.sqrt(w @ w) / w.sum() * e.std(ddof=1)],
        )


def test_robust_methods_resist_outliers():
    second = seen_by(bank(), -0.4, 1.3, e=1.5 * (np.arange(20) < 3))
    bias = {
        m: abs(jaxdif.link(bank(), second, method=m, power=0.5).tidy()["estimate"]["mean"] + 0.4)
        for m in ("robust", "robust_haebara", "log_mean_mean", "haebara")
    }
    assert (
        bias["robust"] < bias["log_mean_mean"] / 5 and bias["robust_haebara"] < bias["haebara"] / 5
    )


@pytest.mark.slow
def test_equal_to_sirt():
    table, values = reference("sirt/item_parameters"), reference("sirt/linking")
    s1, s2, s3 = (part for _, part in table.groupby("study"))

    def theirs(call, *quantities):
        rows = values[values["call"].str.contains(call, regex=False) & (values["unit"] != "S1")]
        return (
            rows.pivot(index="unit", columns="quantity", values="value")[list(quantities)]
            .dropna()
            .to_numpy()
            .ravel()
        )

    close(
        jaxdif.link(s1, s2).tidy()["estimate"] * [-1, 1],
        theirs("haberman(P2, estimation = 'OLS'", "Bt", "At"),
        1e-7,
    )
    close(
        jaxdif.link(s1, [s2, s3], joint=True).tidy()["estimate"] * [-1, 1, -1, 1],
        theirs("haberman(P3, estimation = 'OLS'", "Bt", "At"),
        1e-6,
    )
    for method, name in (("haebara", "Hae"), ("stocking_lord", "SL")):
        for scale, kind in (("focal", "asymm"), ("both", "symm")):
            ours = jaxdif.link(
                s1, s2, method=method, scale=scale, theta=np.linspace(-6, 6, 101)
            ).tidy()
            close(
                ours["estimate"], theirs(f"method = '{name}', type = '{kind}'", "mu", "sigma"), 1e-5
            )

    rasch = functools.partial(
        jaxdif.link, s1.drop(columns="a"), s2.drop(columns="a"), theta=np.linspace(-4, 4, 100)
    )
    close(
        rasch().tidy().loc["mean"][:2] * [-1, 1],
        theirs("equating.rasch(", "Mean.Mean", "linkerror"),
        1e-7,
    )
    shifts = [
        -rasch(method=method).tidy()["estimate"]["mean"] for method in ("haebara", "stocking_lord")
    ]
    close(shifts, theirs("equating.rasch(", "Haebara", "Stocking.Lord"), 2e-4)
    for testlets, call in (("unit", "(s1$unit"), (None, "(s1$item")):
        ours = rasch(method="stocking_lord", error="jackknife", testlets=testlets).tidy()
        close(ours["linking_error"]["mean"], theirs(call, "linkerror.jackknife"), 2e-4)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("method", "error"),
    [
        ("log_mean_mean", "esw"),
        ("haebara", "bosw"),
        ("stocking_lord", "bosw"),
        ("mean_sigma", "bosw"),
    ],
)
@pytest.mark.slow
def test_errors_match_the_spread_over_a_batch_of_replications_with_testlets(method, error):
    rng, table = np.random.default_rng(0), bank(60)
    effects = rng.normal(0, [0.1, 0.2], (1500, 60, 2)) + rng.normal(
        0, [0.05, 0.2], (1500, 30, 2)
    ).repeat(2, axis=1)
    first = np.c_[np.log(table["a"]), table["b"]]
    second = np.stack(
        [first[:, 0] + effects[..., 0] + np.log(1.3), (first[:, 1] + effects[..., 1] + 0.4) / 1.3],
        axis=-1,
    )
    run = functools.partial(core.link_parameters, core.Linking(core.LinkMethod(method), error))
    linked = jax.jit(
        jax.vmap(lambda own: run(core.link_scales([first, own], unit=np.arange(60) // 2))),
        compiler_options={"xla_backend_optimization_level": 1},  # it runs long enough to repay that
    )(second)
    close(
        np.sqrt(np.einsum("rtkk->rk", linked.linking)).mean(axis=0),
        linked.estimate[:, 0].std(axis=0),
        0,
        0.1,
    )


def test_derived_quantities():
    result = jaxdif.link(bank(), drifted())
    (mean, sd), matrix = result.tidy()["estimate"], result._links.linking[0]
    z = (np.array([-1, 0.5]) - mean) / sd
    gradient = -np.array([np.diff(stats.norm.pdf(z))[0], np.diff(z * stats.norm.pdf(z))[0]]) / sd
    close(
        result.proportion(-1, 0.5).iloc[0, :2],
        [np.diff(stats.norm.cdf(z))[0], np.sqrt(gradient @ matrix @ gradient)],
    )
    gradient = np.array([1, stats.norm.ppf(0.9)])
    close(
        result.percentile(0.9).iloc[0, :2],
        [gradient @ [mean, sd], np.sqrt(gradient @ matrix @ gradient)],
    )


def test_the_sampling_error_is_taken_out_of_the_linking_error():
    first, second = bank()[["b"]], drifted()[["b"]]
    raw = (second - first)["b"].var() / 20
    row = jaxdif.link(first.assign(se_b=0.1), second.assign(se_b=0.2)).tidy().loc["mean"]
    close(row[1:] ** 2, [raw - 0.05 / 20, 0.05 / 20, raw, raw])
    with pytest.warns(jaxdif.JaxdifWarning, match="below zero, and is cut to zero"):
        row = jaxdif.link(first.assign(se_b=2), second).tidy().loc["mean"]
    assert row["linking_error"] == 0 and row["total_error"] == row["standard_error"] > 0


@pytest.mark.filterwarnings("ignore:The corrected linking variance")
def test_from_calibrations_the_standard_error_is_that_of_a_concurrent_fit():
    rng, table = np.random.default_rng(0), bank(12)
    theta = rng.normal([0, -0.4], [1, 1.3], (3000, 2)).T[..., None]
    answers = 1 * (
        rng.random((2, 3000, 12)) < expit(table["a"].to_numpy() * (theta - table["b"].to_numpy()))
    )
    ours = jaxdif.link(*map(jaxdif.calibrate, answers), method="haebara").tidy()
    joint = jaxdif.calibrate(np.concatenate(answers), np.repeat([0, 1], 3000)).trait().loc[1]
    close(ours["estimate"], joint[["mean", "sd"]], 0.02)
    close(ours["standard_error"], joint[["mean_error", "sd_error"]], 0, 0.1)
    assert (ours["linking_error"] < ours["linking_error_uncorrected"]).all()


def test_bad_input():
    table = bank()
    for call, message in (
        (lambda: jaxdif.link(table, table[:2]), "2 common items"),
        (lambda: jaxdif.link(table, table.assign(a=-table["a"])), "not positive.*'i0'"),
        (lambda: jaxdif.link(table, table.iloc[[0, 0, 1, 2]]), "'i0' more than once"),
        (
            lambda: jaxdif.link_chain([table, table[:10], table[10:]]),
            "chain is broken: 'wave3' has 0 common items with 'wave2'",
        ),
        (lambda: jaxdif.link(table, table[["a"]]), "no column b"),
        (lambda: jaxdif.link(table, table.assign(b=0), method="mean_sigma"), "no solution"),
        (lambda: jaxdif.link(table.assign(t=1), table, testlets="t"), "one testlet"),
    ):
        with pytest.raises(jaxdif.InputError, match=message):
            call()
