"""The closed-form tests against difR, statsmodels and literal versions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

import jaxdif
from tests.methods.test_polytomous import ratings
from tests.support import close, exam, four_groups, real, reference, runs

METHODS = {
    "mh": (
        "mantel_haenszel",
        "mh",
        {"statistic": "statistic", "odds_ratio": "alpha_mh", "effect": "delta_mh"},
    ),
    "gmh": ("mantel_haenszel", "gmh", {"statistic": "statistic", "df": "df", "p_value": "p"}),
    "sibtest": (
        "sibtest",
        "sibtest",
        {"statistic": "statistic", "df": "df", "effect": "beta", "p_value": "p"},
    ),
    "std": (
        "standardization",
        "std",
        {"effect": "p_dif", "odds_ratio": "alpha_std", "delta": "delta_std"},
    ),
    "bd": ("breslow_day", "breslow_day", {"statistic": "statistic", "df": "df", "p_value": "p"}),
    "tid": (
        "delta_plot",
        "delta_plot",
        {"effect": "distance", **{n: n for n in ("delta_focal", "axis_slope", "threshold")}},
    ),
}
TAGS = {
    "purify": {"purify": True},
    "uncorrected": {"correct": False},
    "nudif": {"dif": "crossing"},
    "trend": {"trend": True},
    "norm": {"threshold": "normal"},
    "reference": {"standard": "reference"},
    "total": {"standard": "total"},
}
CYCLES = {"sibtest-msatb-purify", "gmh-verbal-purify"}


@pytest.mark.parametrize("run", runs("difr", lambda run: run.split("-")[0] in METHODS))
def test_equal_to_difr(run):
    history = reference("difr/purification", run)
    kind, name, tag = run.split("-")
    function, file, columns = METHODS[kind]
    items, group, _ = real(name)
    keywords = {"anchor": items.columns[2:12]} if tag == "anchor" else TAGS.get(tag, {})
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore" if run in CYCLES else "error", "Purification fell into a cycle"
        )
        result = getattr(jaxdif, function)(
            items, four_groups() if kind == "gmh" else group, **keywords
        )
    if tag == "purify":
        theirs = history.pivot(index="step", columns="item", values="flagged")[items.columns]
        close(result.history[: len(theirs)], theirs[: len(result.history)])
    if run in CYCLES:
        assert result.flagged == theirs.columns[theirs[-4:].any()].tolist()
        return
    expected = (
        reference(f"difr/{file}", run)
        .set_index("item")
        .dropna(subset=list(columns.values()), how="all")
    )
    table = result.tidy().loc[expected.index]
    close(
        table[list(columns)], expected[list(columns.values())], 5.1e-5 if kind == "bd" else 1e-6
    )  # difBD rounds
    close(table["dif"], expected["flagged"])
    if kind == "mh":
        close((table["delta_error"] / 2.35) ** 2, expected["var_log_alpha"], 1e-6)


def test_mantel_haenszel_and_breslow_day_equal_statsmodels():
    data = exam(3000)
    score = data.filter(like="i").sum(axis=1)
    tables = [
        pd.crosstab(part["g"], 1 - part["i0"]).to_numpy()
        for s, part in data.groupby(score)
        if 0 < s < 10
    ]
    theirs, row = StratifiedTable(tables), jaxdif.mantel_haenszel(data, "g").tidy().loc["i0"]
    close(
        row[["statistic", "odds_ratio"]],
        [theirs.test_null_odds(correction=True).statistic, theirs.oddsratio_pooled],
    )
    close(row["delta_error"], 2.35 * theirs.logodds_pooled_se)
    assert row[["effect_class", "ets_class"]].tolist() == ["C", "C"]
    close(
        jaxdif.breslow_day(data, "g").tidy()["statistic"]["i0"], theirs.test_equal_odds().statistic
    )


def test_a_missing_response_is_left_out_of_mantel_haenszel():
    data = exam()
    data["i0"] = data["i0"].mask(data.index % 9 == 0)
    ours, deleted = (jaxdif.mantel_haenszel(d, "g").tidy().loc["i0"] for d in (data, data.dropna()))
    pd.testing.assert_series_equal(ours, deleted)


def test_mantels_test_equals_its_formula_on_codes_with_gaps():
    data, g, _ = ratings()
    data["q0"] = data["q0"].replace({9: 12, 10: 15})
    excess = variance = 0
    for _, part in data.assign(g=g).groupby(data.sum(axis=1)):
        if len(part) > 1:
            excess += (part["g"] * (part["q0"] - part["q0"].mean())).sum()
            variance += part["g"].sum() * (1 - part["g"]).sum() / len(part) * part["q0"].var()
    row = jaxdif.mantel_haenszel(data, g).tidy().loc["q0"]
    close(row["statistic"], excess**2 / variance)
    assert row["favors"] == 1 and row["effect_class"] == "B"
    cells = data["q0"].groupby([data.sum(axis=1), g]).agg(["mean", "size"]).unstack().dropna()
    close(
        row["effect"],
        np.average(cells["mean", 1] - cells["mean", 0], weights=cells["size", 1])
        / data["q0"].std(ddof=0),
    )


FUNCTIONS = [
    "logistic",
    "ordinal",
    "nonparametric",
    "mantel_haenszel",
    "sibtest",
    "standardization",
    "breslow_day",
    "delta_plot",
]


@pytest.mark.parametrize("function", [*FUNCTIONS, "ml1", "lord", "raju", "lasso", "irt_lr"])
def test_favors_names_the_right_group_whichever_is_the_reference(function):
    data, keywords = (
        exam(3000, gap=0.4),
        {"anchor": ["i5", "i6", "i7"]} if function == "irt_lr" else {},
    )
    for name in "AB":
        assert (
            getattr(jaxdif, function)(data, "g", reference=name, **keywords).tidy()["favors"]["i0"]
            == "A"
        )


@pytest.mark.parametrize("function", FUNCTIONS)
def test_troubled_items_and_order_change_nothing_else(function):
    data = exam()
    expected = getattr(jaxdif, function)(data, "g").tidy()
    data = (
        data.assign(easy=1, unseen=data["i1"].where(data["g"] == "A"))
        .sample(frac=1, random_state=0)
        .iloc[:, ::-1]
    )
    table = getattr(jaxdif, function)(data, "g").tidy()
    assert (
        table["status"][:2].tolist() == ["not given to a group", "constant"]
        and not table["dif"][:2].any()
    )
    close(
        table.loc[expected.index, ["statistic", "effect"]], expected[["statistic", "effect"]], 1e-7
    )


@pytest.mark.parametrize("function", ["mantel_haenszel", "standardization", "breslow_day"])
def test_groups_without_common_scores_get_a_status(function):
    data = exam()
    table = getattr(jaxdif, function)(data, "g", match=data["g"] == "A").tidy()
    assert (table["status"] == "no overlap").all() and not table["dif"].any()


def test_a_continuous_match_is_cut_into_ranges():
    data = exam()
    result = jaxdif.mantel_haenszel(
        data, "g", match=data.filter(like="i").sum(axis=1) + np.linspace(0, 0.5, 1200)
    )
    assert "in 24 ranges" in result.summary() and "i0" in result.flagged


def test_two_group_methods_refuse_three():
    with pytest.raises(jaxdif.InputError, match="compares two groups, not 3"):
        jaxdif.sibtest(exam(groups=3), "g")


def test_compare():
    data = exam()
    first, second = jaxdif.logistic(data, "g"), jaxdif.logistic(data, "g", exclude="i9")
    table = jaxdif.compare([first, second, jaxdif.delta_plot(data, "g")])
    assert table.index.equals(first.tidy().index) and table["flags"].equals(
        table.filter(like="_dif").sum(axis=1)
    )
    assert table["logistic2_status"]["i9"] == "not analysed"
    close(table["logistic_p_adjusted"], first.tidy()["p_value"])
