import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import jaxdif
from jaxdif.simulation import studies
from tests.support import close


def test_binary_curves_and_traits_are_as_stated():
    items = pd.DataFrame(
        {"a": [1.2, 4.2], "b": [0.3, 0], "c": 0.1, "d": [0.9, 1], "e": [0, 0.85], "g": [0, -0.5]}
    )
    made = jaxdif.simulate(
        [60_000, 30_000, 30_000],
        items,
        gap=[0.5, -1],
        sd=0.8,
        dif={"Item1": {"b": [0, 0.5]}},
        skew=0.7,
    )
    t, g = made.theta, made.data["group"]
    close(
        pd.Series(t).groupby(g).agg(["mean", "std", stats.skew]),
        [[0, 1, 0.7], [-0.5, 0.8, 0.7], [1, 0.8, 0.7]],
        0.06,
    )
    p = np.c_[
        0.1 + 0.8 * expit(1.2 * (t - 0.3 - 0.5 * (g == 2))),
        0.1 + 0.9 * expit(4.2 * (t - 0.85 * t**2 + 0.5 * t**5)),
    ]
    close(
        (made.data[["Item1", "Item2"]] - p).groupby([g, pd.qcut(t, 2)], observed=True).mean(),
        0,
        0.03,
    )
    assert made.truth["dif"].tolist() == [True, False] and made.parameters["b"][2, "Item1"] == 0.8
    assert made.data.equals(
        jaxdif.simulate(
            [60_000, 30_000, 30_000],
            items,
            gap=[0.5, -1],
            sd=0.8,
            dif={"Item1": {"b": [0, 0.5]}},
            skew=0.7,
        ).data
    )


@pytest.mark.slow
def test_polytomous_truth_is_found():
    data, truth = jaxdif.simulate(6000, 8, model="nominal", dif={"distractor": 0.7})
    table = jaxdif.nominal(data, "group", key=truth["key"], alpha=1e-4).tidy()
    assert table["dif"].equals(truth["dif"]) and table["distractor"]["Item1"] == "B"
    result = jaxdif.study(
        {"n": 3000, "items": 8, "model": "GPCM", "dif": 0.5, "gap": 0.5},
        {"ml1": {"model": "GPCM"}},
        8,
    )
    assert result.tidy()["power"].item() == 1
    assert (result.estimates()["bias"].abs() < 0.05).all() and result.estimates()["coverage"][
        "ml1", "d"
    ] > 0.88


def test_a_study_equals_a_loop_over_its_data_sets():
    condition = {"n": 400, "items": 8, "dif": 0.7, "n_dif": 2, "observed_trait": 0}
    result = jaxdif.study(condition, {"2PL": ("logistic", {"match": "theta"})}, 30, seed=3, chunk=7)
    flags, errors = [], []
    for replication in range(30):
        data, truth = jaxdif.simulate(**condition, seed=(3, replication))
        alone = jaxdif.logistic(data, "group", match="theta")
        flags.append(alone.tidy()["dif"])
        errors.append(alone.coef().query("parameter == 'b1'")["estimate"].to_numpy() - truth["a"])
    flags, row = np.array(flags), result.tidy().iloc[0]
    fdr = flags[:, 2:].sum(axis=1) / np.maximum(flags.sum(axis=1), 1)
    close(
        row[["size", "power", "fdr", "fdr_error", "converged"]],
        [flags[:, 2:].mean(), flags[:, :2].mean(), fdr.mean(), stats.sem(fdr), 1],
    )
    close(
        result.estimates().loc[("2PL", "b1"), ["bias", "rmse"]],
        [np.mean(errors), np.sqrt(np.mean(np.square(errors)))],
        1e-7,
    )


def test_failed_fits_are_counted_and_bad_options_raised():
    result = jaxdif.study({"n": [12, 300], "items": 5}, "logistic", 4)
    assert result.tidy()["failed"].tolist() == [1, 0] and "4 analyses failed" in result.summary()
    with pytest.raises(jaxdif.InputError, match=r"Every replication.*Unknown model"):
        jaxdif.study({}, {"logistic": {"model": "5PL"}}, 2)


@pytest.mark.slow
def test_a_study_resumes_with_identical_results(tmp_path, monkeypatch):
    arguments = {"n": [300, 600], "items": 8, "dif": 0.5}, ["mantel_haenszel", "nonparametric"], 12
    expected, run, calls = jaxdif.study(*arguments, chunk=12).tidy(), studies._run_chunk, []

    def interrupted(*task):
        calls.append(task)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run(*task)

    monkeypatch.setattr(studies, "_run_chunk", interrupted)
    with pytest.raises(KeyboardInterrupt):
        jaxdif.study(*arguments, chunk=5, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(
        jaxdif.study(*arguments, chunk=5, checkpoint=tmp_path).tidy(), expected, check_exact=True
    )
    assert len(calls) == 7
    next(tmp_path.iterdir()).write_text("{")
    with pytest.warns(jaxdif.JaxdifWarning, match="computed again"):
        assert jaxdif.study(*arguments, chunk=5, checkpoint=tmp_path).tidy().equals(expected)
    assert (
        not jaxdif.study(*arguments, chunk=5, checkpoint=tmp_path, seed=1).tidy().equals(expected)
    )


def test_estimates_are_scored_only_on_the_simulations_scale():
    alone = jaxdif.study({"n": 900, "items": 8, "groups": 1}, "calibrate", 3).estimates()
    close(alone["bias"], [0, 0], 0.15)
    assert jaxdif.study({"n": 900, "items": 8}, {"ml1": {"reference": 1}}, 2).estimates().empty


@pytest.mark.parametrize(
    "keywords",
    [
        {"n": []},
        {"items": {"a": 1}},
        {"groups": 1, "gap": 1},
        {"model": "GPCM", "dif": {"c": 0.2}},
        {"dif": {"distractor": 1}},
    ],
)
def test_what_a_simulation_would_ignore_is_refused(keywords):
    with pytest.raises(jaxdif.InputError):
        jaxdif.simulate(**keywords)
