"""The IRT engine against mirt, and Lord's and Raju's statistics against difR."""

import numpy as np
import pytest

import jaxdif
from tests.support import close, real, reference, runs


@pytest.mark.parametrize("run", runs("mirt"))
def test_calibration_equals_mirt(run):
    expected, call = reference("mirt/estimates", run), reference("mirt/runs", run).iloc[0]
    name, model, kind = run.split("-")
    items, group, _ = real(name)
    keywords = (
        {"group": group, "anchor": items.columns[:1], "dif": "uniform"}
        if kind == "twogroup"
        else {}
    )
    fit = jaxdif.calibrate(items, model=model.upper(), **keywords)
    close(fit.loglik, call["loglik"], 1e-3)
    assert fit.n_parameters == call["n_parameters"]
    for label, rows in expected.groupby(expected["group"].astype(str)):
        theirs = rows[rows["item"] != "trait"]
        # mirt's intercepts are the running sums of the steps'.
        size = len(theirs) // items.shape[1]
        running = np.tril(np.ones((size, size)))
        running[1:, 0] = 0
        chain = np.kron(np.eye(items.shape[1]), running)
        close(
            chain @ fit.tidy(label).filter(regex=r"^(a|d\d?)$").to_numpy().ravel(),
            theirs["estimate"],
            0.01,
        )
        close(
            np.sqrt(np.diag(chain @ fit.covariance(group=label).to_numpy() @ chain.T)),
            theirs["se"],
            0,
            0.01,
        )
        close(fit.tidy(label)["se_a"], theirs["se"][::size], 0, 0.01)
    if kind == "twogroup":
        trait, theirs = fit.trait().loc[1], expected[expected["item"] == "trait"][2:]
        close([trait["mean"], trait["sd"] ** 2], theirs["estimate"], 0.01)
        close([trait["mean_error"], 2 * trait["sd"] * trait["sd_error"]], theirs["se"], 0, 0.01)
        free = jaxdif.ml1(items, group, model=model.upper()).loglik
        # One ordinal anchor item holds four intercepts equal,
        # where identification takes only one constraint.
        assert (
            abs(free - call["loglik"]) < 1e-3 if model == "2PL" else 0 < free - call["loglik"] < 6
        )


@pytest.mark.parametrize("name", ["gmat", "msatb", "verbal"])
def test_lord_and_raju_equal_difr(name):
    table = reference("difr/irt_parameters", f"lord-{name}-2PL").query("group != 'focal_rescaled'")
    expected = reference("difr/lord", f"lord-{name}-2PL")
    ours = jaxdif.lord(table, "group", reference="reference").tidy()
    close(
        ours[["statistic", "df", "p_value", "dif"]],
        expected[["statistic", "df", "p", "flagged"]],
        1e-6,
        1e-6,
    )
    for kind in ("signed", "unsigned"):
        expected = reference("difr/raju", f"raju-{name}-{kind}")
        ours = jaxdif.raju(table, "group", reference="reference", signed=kind == "signed").tidy()
        close(
            ours[["statistic", "std_error", "dif"]],
            expected[["statistic", "se", "flagged"]],
            1e-6,
            1e-6,
        )
        close(
            ours["effect"], expected["area"] if kind == "signed" else expected["area"].abs(), 1e-6
        )
        close(ours["p_value"], np.minimum(expected["p"], 2 - expected["p"]), 1e-6)


def test_lord_from_responses_is_near_difr():
    """ltm's 21 quadrature points are coarse, so the agreement is loose."""
    items, group, _ = real("msatb")
    ours, expected = jaxdif.lord(items, group).tidy(), reference("difr/lord", "lord-msatb-2PL")
    close(ours["statistic"], expected["statistic"], 0.1, 0.03)
