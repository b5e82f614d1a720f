"""The pooled tests keep their level where the imputations are proper."""

import numpy as np
import pytest
from scipy import stats

from jaxdif.stats import pooling

DATA_SETS, VALUES, PARAMETERS = 20_000, 10, 3
MISSING = 0.5
"""The variance between the imputations, where that within each is 1."""


@pytest.fixture(scope="module")
def estimates():
    rng = np.random.default_rng(0)
    observed = rng.normal(0, np.sqrt(1 + MISSING), (DATA_SETS, PARAMETERS))
    return observed + rng.normal(0, np.sqrt(MISSING), (VALUES, DATA_SETS, PARAMETERS))


def test_d1_rejects_five_percent(estimates):
    test = pooling.from_estimates(estimates, np.eye(PARAMETERS), np.ones(PARAMETERS, bool), None)
    assert np.mean(test.p_value < 0.05) == pytest.approx(0.05, abs=0.005)


def test_d2_rejects_about_five_percent(estimates):
    chi_squares = (estimates**2).sum(axis=2)
    df = np.full(chi_squares.shape, PARAMETERS)
    test = pooling.from_tests(chi_squares, df, stats.chi2.sf(chi_squares, df))
    # Its authors promise only a rough p-value, since it sees no directions.
    assert 0.025 < np.mean(test.p_value < 0.05) < 0.1
