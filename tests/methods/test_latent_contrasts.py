"""The latent tests' contrasts, against the truth and against plain integrals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import jaxdif
from tests.methods.test_latent import GAMMA, NAMES, A, D, latent, near
from tests.support import close

TESTS = {"ml1": {}, "irt_lr": {"anchor": NAMES[6:]}, "lord": {"anchor": NAMES[6:]}}


@pytest.mark.parametrize("name", TESTS)
def test_each_group_has_its_own_effect_and_test(name):
    result = getattr(jaxdif, name)(latent(groups=3), "g", **TESTS[name])
    table = pickle.loads(pickle.dumps(result)).contrasts().loc[NAMES[:6]]
    fair, unfair = (table.xs(group, level="group") for group in "BC")
    # Under uniform DIF the odds ratio is the same at every ability.
    for rows, truth in ((fair, 0), (unfair, GAMMA[:6])):
        near(rows["effect"] / 2.35, rows["std_error"] / 2.35, truth)
    assert unfair["p_value"][:2].max() < 0.001 < fair["p_value"].min()
    assert (table["n"] == 1000).all() and (table["status"] == "ok").all()


def test_one_focal_group_has_the_items_own_test(tmp_path):
    result = jaxdif.irt_lr(latent(), "g", anchor=NAMES[6:], adjust="bh")
    table = result.contrasts().droplevel("group")
    close(table[["p_value", "p_adjusted"]], result.tidy()[["p_value", "p_adjusted"]])
    gamma = result.coef().query("parameter == 'gamma'")
    close(table[["effect", "std_error"]][:6], 2.35 * gamma[["estimate", "std_error"]])
    assert (table["status"][6:] == "anchor").all() and table["effect"][6:].isna().all()
    result.save(tmp_path / "result.json")
    close(jaxdif.load(tmp_path / "result.json").contrasts()["effect"], table["effect"])


def test_the_lasso_has_no_p_values_and_errors_only_for_what_it_selects():
    table = jaxdif.lasso(latent(), "g").contrasts()
    assert table["p_value"].isna().all()
    near(table["effect"][:2] / 2.35, table["std_error"][:2] / 2.35, GAMMA[:2])
    assert (table["effect"][2:] == 0).all() and table["std_error"][2:].isna().all()


def parameter_table():
    """Groups A, B and C. B is 0.5 ahead, and its first item is harder and steeper."""
    reference = pd.DataFrame({"item": NAMES, "a": A, "b": -D / A, "g": "A"})
    focal = reference.assign(b=reference["b"] - 0.5, g="B")
    focal.loc[0, ["a", "b"]] = 1.6, -0.6
    table = pd.concat([reference, focal, reference.assign(g="C")], ignore_index=True)
    return table.assign(se_a=0.1, se_b=0.08, cov_ab=0.0)


def test_a_tables_effect_is_the_odds_ratio_in_strata_of_the_trait():
    result = jaxdif.raju(parameter_table(), "g", focal="B", anchor=NAMES[1:])
    theta = np.linspace(-8, 8, 4001)
    in_a, in_b = expit(A[0] * theta + D[0]), expit(1.6 * (theta - 0.5 + 0.6))
    weight = 1 / (1 / stats.norm.pdf(theta) + 1 / stats.norm.pdf(theta, 0.5))
    odds_ratio = weight @ (in_a * (1 - in_b)) / (weight @ (in_b * (1 - in_a)))
    close(result.contrasts()["effect"], np.r_[-2.35 * np.log(odds_ratio), np.zeros(11)], 1e-4)


def test_a_tables_errors_include_those_of_the_link():
    table = parameter_table().query("g != 'C'").groupby("g").head(4)

    def contrasts(parameters):
        return jaxdif.lord(parameters, "g", anchor=NAMES[1:4]).contrasts()

    variance = 0
    for row in table.index:
        for name in "ab":
            moved = table.copy()
            moved.loc[row, name] += 1e-5 * table.loc[row, f"se_{name}"]
            variance += ((contrasts(moved)["effect"] - contrasts(table)["effect"]) / 1e-5) ** 2
    # The first item's curves cross, so its effect also moves with the strata, which count as known.
    close(contrasts(table)["std_error"][1:], np.sqrt(variance)[1:], 0, 1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({}, "Choose one focal group with focal"), ({"min_group": 50}, "takes no min_group")],
)
def test_a_table_names_the_keyword_that_chooses_groups(keywords, message):
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.raju(parameter_table(), "g", **keywords)
