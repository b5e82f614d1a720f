"""The latent methods under replicate weights."""

import numpy as np
import pandas as pd
import pytest

import jaxdif
from tests.surveys import ITEMS, students, with_replicates

DATA, NAMES, _ = with_replicates(students(40, 40, school_dif=0.4), "JK1")


def test_one_step_gives_the_errors_of_refitting_a_calibration():
    """Fay's 0.9 moves the weights so little that the step is all of a refit."""
    data, names, factors = with_replicates(students(8, 200), "BRR", fay=0.9)

    def coef(weights, **keywords):
        return jaxdif.calibrate(data, items=ITEMS, weights=weights, **keywords).coef()

    found = coef("w", replicates=names, fay=0.9)
    deviations = np.array([coef(name)["estimate"] - found["estimate"] for name in names])
    expected = np.sqrt(factors @ deviations**2)
    assert found["std_error"].to_numpy() == pytest.approx(expected, rel=0.02)


def test_the_jackknife_of_schools_gives_irt_score_the_errors_of_clusters():
    keywords = {"items": ITEMS, "weights": "w", "model": "2PL"}
    found = jaxdif.irt_score(DATA, "g", replicates=NAMES, **keywords)
    expected = jaxdif.irt_score(DATA, "g", cluster="school", **keywords)
    # They differ in how many units they count, and so in the allowance for few.
    errors = [own.contrasts()["std_error"] for own in (found, expected)]
    pd.testing.assert_series_equal(*errors, rtol=0.02)
