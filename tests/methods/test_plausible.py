"""Plausible values, against Rubin's rules applied to one call for each."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import jaxdif
from jaxdif.cli import main
from tests.support import told
from tests.surveys import ITEMS, students, with_replicates

VALUES = ["pv1", "pv2", "pv3"]
DATA, NAMES, _ = with_replicates(students(), "JK2")
SURVEY = {"weights": "w", "replicates": NAMES}


def analysed(method, match, data=DATA, **keywords):
    return getattr(jaxdif, method)(data, "g", items=ITEMS, match=match, **keywords)


def check_rubins_rules(pooled, singles, column):
    estimates = np.array([own[column] for own in singles])
    within = np.mean([own["std_error"] ** 2 for own in singles], axis=0)
    total = within + (1 + 1 / 3) * estimates.var(axis=0, ddof=1)
    assert pooled[column].to_numpy() == pytest.approx(estimates.mean(axis=0))
    assert pooled["std_error"].to_numpy() == pytest.approx(np.sqrt(total))


def d2(chi_squares, k):
    """Li, Meng, Raghunathan and Rubin (1991), for three imputations."""
    r = (1 + 1 / 3) * np.sqrt(chi_squares).var(axis=0, ddof=1)
    f = (chi_squares.mean(axis=0) / k - (3 + 1) / (3 - 1) * r) / (1 + r)
    return stats.f.sf(f, k, k ** (-3 / 3) * (3 - 1) * (1 + 1 / r) ** 2)


@pytest.mark.parametrize("design", [{}, SURVEY])
def test_coefficients_and_contrasts_follow_rubins_rules(design):
    pooled = analysed("logistic", VALUES, **design)
    singles = [analysed("logistic", name, **design) for name in VALUES]
    for fit in ("full", "null"):
        check_rubins_rules(pooled.coef(fit=fit), [own.coef(fit=fit) for own in singles], "estimate")
    check_rubins_rules(pooled.contrasts(), [own.contrasts() for own in singles], "effect")
    assert pooled.tidy()["delta"].tolist() == pooled.contrasts()["effect"].tolist()


@pytest.mark.parametrize("design", [{}, SURVEY])
def test_one_difference_has_the_t_test_of_rubin(design):
    """D1 of one parameter is that test, while there are few values."""
    keywords = {"dif": "uniform", **design}
    rows = [analysed("logistic", name, **keywords).coef() for name in VALUES]
    rows = [own[own["parameter"] == "b2"] for own in rows]
    estimates = np.array([own["estimate"] for own in rows])
    within = np.mean([own["std_error"] ** 2 for own in rows], axis=0)
    between = (1 + 1 / 3) * estimates.var(axis=0, ddof=1)
    df = (3 - 1) * (1 + within / between) ** 2
    if design:
        df = 1 / (1 / df + 1 / 8)
    expected = 2 * stats.t.sf(np.abs(estimates.mean(axis=0)) / np.sqrt(within + between), df)
    pooled = analysed("logistic", VALUES, **keywords)
    assert pooled.tidy()["p_value"].to_numpy() == pytest.approx(expected)
    assert pooled.contrasts()["p_value"].to_numpy() == pytest.approx(expected)


def test_equal_values_give_walds_test_of_one():
    pooled = analysed("logistic", DATA[["pv1"]].to_numpy().repeat(5, axis=1))
    single = analysed("logistic", "pv1", test="wald")
    pd.testing.assert_frame_equal(pooled.tidy(), single.tidy())
    pd.testing.assert_frame_equal(pooled.predict(), single.predict())
    pd.testing.assert_frame_equal(pooled.fitted(), single.fitted())


@pytest.mark.parametrize("groups", [2, 3])
def test_mantel_haenszel_pools_its_chi_squares(groups):
    data = students(groups=groups)
    pooled = analysed("mantel_haenszel", VALUES, data, adjust="bonferroni")
    singles = [analysed("mantel_haenszel", name, data) for name in VALUES]
    expected = d2(np.array([own.tidy()["statistic"] for own in singles]), groups - 1)
    assert pooled.tidy()["p_value"].to_numpy() == pytest.approx(expected)
    assert pooled.tidy()["p_adjusted"].to_numpy() == pytest.approx(np.minimum(6 * expected, 1))
    by_group = [own.contrasts() for own in singles]
    check_rubins_rules(pooled.contrasts(), by_group, "effect")
    of_pairs = d2(stats.chi2.isf([own["p_value"] for own in by_group], 1), 1)
    assert pooled.contrasts()["p_value"].to_numpy() == pytest.approx(of_pairs)
    assert set(pooled.tidy()["delta_error"]) <= set(pooled.contrasts()["std_error"])


def test_standardization_flags_by_the_mean_gap():
    gaps = np.array([analysed("standardization", name).tidy()["effect"] for name in VALUES])
    size = abs(gaps[:, 0].mean())
    assert analysed("standardization", VALUES, threshold=size - 1e-9).flagged == ["i0"]
    assert analysed("standardization", VALUES, threshold=size + 1e-9).flagged == []


def test_a_separated_item_keeps_its_likelihood_ratio():
    data = DATA.assign(i5=DATA["i5"] | DATA["g"])
    row = analysed("logistic", VALUES, data).tidy().loc["i5"]
    ratios = [analysed("logistic", name, data).tidy().loc["i5", "statistic"] for name in VALUES]
    assert row["status"] == "separated"
    assert row["p_value"] == pytest.approx(d2(np.array(ratios), 2), abs=0)


def test_the_values_are_no_items_however_they_are_given():
    data = DATA[[*ITEMS, "g", *VALUES]]
    expected = analysed("mantel_haenszel", VALUES).tidy()
    rows = data.reset_index().melt(["index", "g", *VALUES], ITEMS)
    parts = jaxdif.mantel_haenszel(data.assign(all=1), "g", match=data[VALUES], by="all")
    for found in (
        jaxdif.mantel_haenszel(data, "g", match=VALUES),
        jaxdif.mantel_haenszel(data, "g", match=data[VALUES]),
        jaxdif.mantel_haenszel(rows, "g", match=VALUES, long=["index", "variable", "value"]),
        parts[1],
    ):
        pd.testing.assert_frame_equal(found.tidy(), expected)


@pytest.mark.parametrize("match", [["pv1"], DATA["pv1"].tolist()])
def test_one_name_or_a_list_as_long_as_the_data_is_one_variable(match):
    expected = analysed("mantel_haenszel", "pv1").tidy()
    pd.testing.assert_frame_equal(analysed("mantel_haenszel", match).tidy(), expected)


def test_whoever_lacks_a_value_is_dropped_from_all_analyses():
    data = DATA.assign(pv2=DATA["pv2"].mask(DATA.index < 3))
    with pytest.warns(jaxdif.JaxdifWarning) as caught:
        found = analysed("mantel_haenszel", VALUES, data)
    messages = [str(warning.message) for warning in caught]
    assert messages.count("Dropped 3 rows with a missing matching value.") == 1
    expected, _ = told(lambda: analysed("mantel_haenszel", VALUES, DATA[3:]))
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())


def test_the_result_is_saved_and_says_how_it_was_pooled(tmp_path):
    result, words = told(lambda: analysed("logistic", VALUES, **SURVEY))
    assert "Rubin's rules" in words and "3 plausible values ('pv1', 'pv2', 'pv3')" in str(result)
    result.save(tmp_path / "result.json")
    loaded = jaxdif.load(tmp_path / "result.json")
    for table in ("tidy", "coef", "contrasts", "predict"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(result, table)())


def test_the_command_takes_ranges_and_patterns(tmp_path):
    DATA.drop(columns="school").to_csv(tmp_path / "data.csv", index=False)
    flags = "--group g --match PV* --weights w --replicates r0-r7 --replicate-factor jk2"
    arguments = ["mantel-haenszel", str(tmp_path / "data.csv"), *flags.split()]
    done = CliRunner().invoke(main, [*arguments, "--save", str(tmp_path / "result.json")])
    assert done.exit_code == 0, done.output
    expected = analysed("mantel_haenszel", VALUES, **SURVEY).tidy()
    pd.testing.assert_frame_equal(jaxdif.load(tmp_path / "result.json").tidy(), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysed("logistic", ["pv1", "pv9"]), "Unknown column in match 'pv9'"),
        (lambda: analysed("logistic", ["pv1", "pv1"]), "'pv1' twice"),
        (lambda: analysed("logistic", ["pv1", "i1"]), "'i1' cannot be an item"),
        (lambda: analysed("logistic", VALUES, DATA.assign(pv2=1)), "the same for everyone"),
        (lambda: analysed("logistic", VALUES, purify=True), "your own matching variable"),
        (lambda: analysed("nonparametric", VALUES), "cannot pool plausible values"),
        (lambda: analysed("sibtest", VALUES), "does not support match"),
        (lambda: jaxdif.fit(DATA, "score", items=ITEMS, match=VALUES), "Give match one column"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jaxdif.InputError, match=message):
        call()
