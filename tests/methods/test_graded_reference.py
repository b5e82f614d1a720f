"""The graded model on the anxiety ratings, against R's mirt 1.45.1.

The calls, with ``Y`` the items R1 to R29 and ``g`` the gender, all had ``itemtype = "graded", SE =
TRUE, TOL = 1e-7, quadpts = 121, technical = list(NCYCLES = 20000, theta_lim = c(-8, 8))``:

- ``mirt(Y, 1)``
- ``multipleGroup(Y, 1, group = factor(g), invariance = c("free_means", "free_var", anchors))``

An item has its estimates of a and d1 to d4, and their errors. A trait has its mean and variance.
"""

import pytest

import jaxdif
from tests.support import close, real

RUNS = {
    "one group": {
        "fit": (-17420.413284, 145),
        "items": {
            (None, "R1"): (
                [3.4462, -1.6963, -4.3085, -6.9959, -9.693],
                [0.2373, 0.1955, 0.2851, 0.4343, 0.7042],
            ),
            (None, "R17"): (
                [3.5024, -3.7505, -6.2911, -8.8405, -11.1359],
                [0.2925, 0.3084, 0.4509, 0.6667, 1.0507],
            ),
            (None, "R25"): (
                [1.3713, 1.0472, -0.2089, -1.8871, -3.5533],
                [0.0968, 0.1032, 0.0961, 0.1202, 0.1873],
            ),
        },
    },
    "two groups": {
        "fit": (-17416.835162, 147),
        "items": {
            (0, "R2"): (
                [3.171, -2.1227, -4.8415, -7.4604, -10.6225],
                [0.2463, 0.2363, 0.3314, 0.4816, 0.934],
            ),
            (1, "R29"): (
                [3.4317, -1.6721, -4.2986, -7.3043, -10.2106],
                [0.2542, 0.236, 0.3082, 0.457, 0.7704],
            ),
        },
        "trait": ([0.1998, 0.9751], [0.07434, 0.11627]),
    },
    "three items free": {
        "free": ["R3", "R10", "R20"],
        "fit": (-17406.421397, 162),
        "items": {
            (0, "R3"): (
                [3.4727, -2.6172, -4.8006, -7.5986, -9.6002],
                [0.375, 0.3364, 0.4708, 0.7297, 1.0133],
            ),
            (1, "R3"): (
                [3.6263, -2.806, -5.2553, -8.1283, -10.7178],
                [0.3605, 0.3436, 0.4816, 0.7074, 1.0544],
            ),
            (1, "R20"): (
                [3.3004, -1.8398, -3.7153, -6.2311, -8.557],
                [0.309, 0.2785, 0.3502, 0.5045, 0.7178],
            ),
            (1, "R8"): (
                [1.6129, -1.1548, -2.6085, -4.7872, -6.7776],
                [0.1346, 0.1358, 0.1687, 0.2799, 0.5664],
            ),
        },
        "trait": ([0.2007, 0.9674], [0.07429, 0.1156]),
    },
}


@pytest.mark.parametrize("name", RUNS)
def test_the_graded_model_equals_mirt(name):
    run = RUNS[name]
    items, group, _ = real("anxiety")
    anchors = items.columns.drop(run.get("free", []))
    fit = jaxdif.calibrate(items, group if "trait" in run else None, model="GRM", anchor=anchors)
    close([fit.loglik, fit.n_parameters], run["fit"], 1e-3)
    for (label, item), (estimates, errors) in run["items"].items():
        row = fit.tidy(label).loc[item]
        close(row.filter(regex=r"^(a|d\d)$"), estimates, 0.01)
        close(row.filter(regex=r"^se_(a|d\d)$"), errors, 0, 0.01)
    if "trait" in run:
        trait = fit.trait().loc[1]
        close([trait["mean"], trait["sd"] ** 2], run["trait"][0], 0.01)
        close([trait["mean_error"], 2 * trait["sd"] * trait["sd_error"]], run["trait"][1], 0, 0.01)
