"""The shared pieces of inference, against statsmodels and literal formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from statsmodels.stats.multitest import multipletests

from jaxdif.core.inference import inverse
from jaxdif.irt.mml.covariance import Covariance
from jaxdif.stats import effects
from jaxdif.stats.design import SamplingDesign, cluster_factor, design_effect
from jaxdif.stats.estimates import Estimate, delta_errors, jacobian
from jaxdif.stats.significance import (
    ADJUSTMENTS,
    adjust,
    f_test,
    least_squares_ratio,
    too_few_replicates,
    wald_statistic,
)
from tests.support import close

RNG = np.random.default_rng(0)
X = sm.add_constant(RNG.normal(size=(400, 3)))
CLUSTERS = np.arange(400) // 10
Y = (X[:, 1] + RNG.normal(size=40)[CLUSTERS] + RNG.logistic(size=400) > 0).astype(float)
LOGIT = sm.Logit(Y, X).fit(disp=0)
LAST_TWO = np.array([False, False, True, True])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("holm", "holm"),
        ("bh", "fdr_bh"),
        ("by", "fdr_by"),
        ("bonferroni", "bonferroni"),
        ("hochberg", "simes-hochberg"),
    ],
)
def test_adjustments_equal_statsmodels(ours, theirs):
    p = np.random.default_rng(0).random(30).round(2) ** 3
    adjusted = adjust(np.r_[np.nan, p], ours)
    assert np.isnan(adjusted[0])
    close(adjusted[1:], multipletests(p, method=theirs)[1], 1e-12)


@pytest.mark.parametrize("method", ADJUSTMENTS)
def test_the_replicates_that_a_warning_asks_for_are_just_enough(method):
    def flags_a_lone_item(replicates):
        adjusted = adjust(np.r_[1 / (replicates + 1), np.ones(6)], method)[0]
        return adjusted.round(12) < 0.03  # under 'by', 604 replicates give exactly 0.03

    for replicates in range(1, 700):
        warned = bool(too_few_replicates(replicates, 7, method, 0.03))
        assert warned != flags_a_lone_item(replicates)


@pytest.mark.parametrize("clusters", [None, CLUSTERS])
def test_the_sandwich_equals_statsmodels_in_any_blocks(clusters):
    scores = LOGIT.model.score_obs(LOGIT.params)
    factor = 1
    if clusters is not None:
        scores = pd.DataFrame(scores).groupby(clusters).sum().to_numpy()
        factor = cluster_factor(len(scores))
    blocks = map(sparse.csr_array, np.array_split(scores, 7))
    ours = Covariance.of(LOGIT.cov_params()).sandwiched(blocks, factor).matrix()
    if clusters is None:
        close(ours, LOGIT.model.fit(disp=0, cov_type="HC0").cov_params())
    else:  # statsmodels also multiplies by (n - 1) / (n - k)
        theirs = LOGIT.model.fit(disp=0, cov_type="cluster", cov_kwds={"groups": clusters})
        close(ours * 399 / 396, theirs.cov_params())


def test_a_design_renumbers_the_clusters_that_are_left():
    design = SamplingDesign(np.arange(4.0), np.array([0, 2, 1, 2]))
    some = design.take(np.array([True, True, False, True]))
    assert some.clusters.tolist() == [0, 1, 1] and some.weights.tolist() == [0, 1, 3]


@pytest.mark.parametrize("skip_singular", [False, True])
def test_the_wald_statistic_equals_statsmodels(skip_singular):
    estimate = Estimate(LOGIT.params, LOGIT.cov_params())
    ours = wald_statistic(estimate, LAST_TWO, skip_singular=skip_singular)
    close(ours, LOGIT.wald_test(np.eye(4)[LAST_TWO], scalar=True).statistic)


def test_the_design_effect_is_the_mean_generalised_eigenvalue():
    model_based = LOGIT.cov_params()
    robust = LOGIT.model.fit(disp=0, cov_type="HC0").cov_params()
    ratio = np.linalg.solve(model_based[2:, 2:], robust[2:, 2:])
    close(design_effect(model_based, robust, LAST_TWO), np.linalg.eigvals(ratio).mean())


def test_the_f_test_equals_statsmodels():
    full, null = sm.OLS(Y, X).fit(), sm.OLS(Y, X[:, :2]).fit()
    ours = f_test(np.array(full.ssr), np.array(null.ssr), np.array(2), np.array(396))
    close(ours, full.compare_f_test(null)[:2])
    close(least_squares_ratio(full.ssr, null.ssr, 400), full.compare_lr_test(null)[0])


def test_nagelkerkes_gain_over_a_constant_is_his_r_squared():
    baseline = effects.baseline_loglik(np.array([[400 - Y.sum(), Y.sum()]]))
    close(baseline, LOGIT.llnull, 1e-6)
    cox_snell = 1 - np.exp(-LOGIT.llr / 400)
    expected = cox_snell / (1 - np.exp(LOGIT.llnull / 200))
    close(effects.nagelkerke_gain(LOGIT.llf, baseline, baseline, 400), expected)


def test_a_class_begins_at_its_limit():
    sizes = np.array([0.99, -1.0, 1.49, 1.5, -np.inf, np.nan])
    assert effects.classes(sizes, effects.DELTA_LIMITS).tolist() == ["A", "B", "B", "C", "C", None]


def test_the_delta_method_on_a_ratio():
    (top, bottom), covariance = LOGIT.params[:2], LOGIT.cov_params()[:2, :2]
    gradient = jacobian(lambda p: p[..., :1] / p[..., 1:], LOGIT.params[:2])
    by_hand = np.array([1 / bottom, -top / bottom**2])
    close(delta_errors(gradient, covariance), np.sqrt(by_hand @ covariance @ by_hand), 1e-14)


def test_a_direction_without_information_gets_a_huge_variance():
    matrix, definite = inverse(np.diag([4.0, 0.0, 7.0]), np.array([True, True, False]))
    assert not definite and matrix[0, 0] == 0.25 and matrix[1, 1] > 1e12 and matrix[2, 2] == 0
