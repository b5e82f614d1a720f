"""Fitting latent models from NumPy: every route leads to the same fit."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxdif
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.mml import fit as fitting
from jaxdif.irt.mml import newton_step
from jaxdif.irt.mml.fit import fit_all, refit
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.items import MODELS
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.runtime import batching, programs
from jaxdif.runtime.batching import run_routines
from tests.latent_support import described, responses_of
from tests.support import close, exam, told


def chained_forms(people=4000, forms=6):
    """Each form has 12 items, and shares only 2 with the next. The groups are the grades."""
    rng = np.random.default_rng(0)
    form = np.arange(people) % forms
    items = 10 * forms + 2
    theta = rng.normal(0.3 * (form // 2), 1)[:, None]
    chance = expit(rng.uniform(1, 2, items) * (theta - rng.normal(0.3, 0.6, items)))
    given = (np.arange(items) - 10 * form[:, None]) // 12 == 0
    return pd.DataFrame(np.where(given, rng.random(given.shape) < chance, np.nan)), form // 2


def test_em_with_probed_information_equals_newton_with_the_exact_one(monkeypatch):
    data, grade = chained_forms()
    exact = jaxdif.calibrate(data, grade)
    monkeypatch.setattr(fitting, "MOST_EXACT", 0)
    probed = jaxdif.calibrate(data, grade)
    assert not probed._joint.value.covariance.is_plain
    close(probed.loglik, exact.loglik, 0.01)
    close(probed.tidy()[["a", "d"]], exact.tidy()[["a", "d"]], 0.01)
    close(probed.tidy()[["se_a", "se_d"]], exact.tidy()[["se_a", "se_d"]], 0, 0.02)
    close(probed.trait(), exact.trait(), 0.005, 0.02)


@pytest.mark.parametrize("design", [None, "weights", "cluster"])
def test_blocks_by_group_equal_the_plain_matrix(monkeypatch, tmp_path, design):
    data = exam(1500, 8, groups=3)
    columns = {"weights": 1 + np.arange(1500) % 4, "cluster": np.arange(1500) // 10}
    keywords = {design: columns[design]} if design else {}

    def results():
        fit = jaxdif.calibrate(data, "g", anchor=["i6", "i7"], **keywords)
        fit.save(tmp_path / "fit.json")
        loaded = jaxdif.load(tmp_path / "fit.json")
        return loaded, told(lambda: jaxdif.ml1(data, "g", **keywords))[0]

    plain, plain_test = results()
    monkeypatch.setattr(newton_step, "MOST_DENSE", 0)
    blocks, blocks_test = results()
    assert blocks._joint.value.covariance.is_plain == (design == "cluster")
    close(blocks.covariance(group="C"), plain.covariance(group="C"), 1e-6)
    close(blocks.trait(), plain.trait(), 1e-6)
    close(blocks_test.coef()["std_error"], plain_test.coef()["std_error"], 0, 0.05)
    close(blocks_test.tidy()["p_value"], plain_test.tidy()["p_value"], 0.03)


def test_the_quadrature_refines_itself_for_steep_items(monkeypatch):
    rng = np.random.default_rng(0)
    codes = rng.logistic(size=(500, 16)) < 7 * (rng.normal(size=(500, 1)) - np.linspace(-1, 1, 16))
    data = BlockedResponses(responses_of(codes))
    monkeypatch.setattr(Quadrature, "precise_for", lambda *_: Quadrature.precise(48))
    (fit,) = fit_all([(data, build_mml_model(described(data.responses, [MODELS["2PL"]] * 16)))])
    assert fit.quadrature.count > 48
    assert fit.accurate
    started = dataclasses.replace(fit.model, start=fit.parameters)
    finest = refit(data, [started], Quadrature.precise(448))
    close(fit.loglik, finest.loglik[0], 1e-3)


def test_after_21_items_23_compile_nothing():
    for method in (jaxdif.calibrate, jaxdif.ml1):
        method(exam(900, 21), "g")
        compiled = programs.count()
        method(exam(1100, 23, seed=1), "g")
        assert programs.count() == compiled


def test_the_parts_of_by_are_one_batch_and_equal_separate_calls(monkeypatch):
    data = exam(1800, 8).assign(site=np.arange(1800) // 600)
    batches = []
    run_all = run_routines
    monkeypatch.setattr(
        batching, "run_routines", lambda own: batches.append(len(own)) or run_all(own)
    )
    together = jaxdif.ml1(data, "g", by="site")
    assert [size for size in batches if size > 1] == [3]  # each also rehearses alone
    for site, rows in data.groupby("site"):
        alone = jaxdif.ml1(rows, "g", exclude="site")
        pd.testing.assert_frame_equal(together[site].tidy(), alone.tidy())
