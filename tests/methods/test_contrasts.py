"""Each focal group against the reference, in the score-based tests."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.multitest import multipletests

import jaxdif
from jaxdif.cli import main
from tests.support import close, exam, survey

ITEMS = [f"i{j}" for j in range(10)]
COLUMNS = [
    "effect",
    "std_error",
    "ci_low",
    "ci_high",
    "p_value",
    "p_adjusted",
    "effect_class",
    "n",
    "status",
]
DATA = exam(2400, groups=3, shift=1.2)


def test_a_delta_and_its_error_are_those_of_the_pairs_common_odds_ratio():
    table = jaxdif.mantel_haenszel(DATA, "g", adjust="bh").contrasts(level=0.9)
    assert list(table.index.names) == ["item", "group"] and list(table) == COLUMNS
    pair = DATA[DATA["g"] != "B"]
    strata = [
        pd.crosstab(rows["g"], rows["i0"]) for _, rows in pair.groupby(pair[ITEMS].sum(axis=1))
    ]
    pooled = StratifiedTable([t.to_numpy() for t in strata if t.shape == (2, 2)])
    row = table.loc["i0", "C"]
    close(row["effect"], 2.35 * pooled.logodds_pooled)
    close(row["std_error"], 2.35 * pooled.logodds_pooled_se)
    close(row["ci_high"], row["effect"] + 1.6448536 * row["std_error"], atol=1e-6)
    close(table["p_adjusted"], multipletests(table["p_value"], method="fdr_bh")[1])
    assert (row["effect_class"], row["n"], row["status"]) == ("C", 800, "ok")
    assert table.loc[("i0", "B"), "effect_class"] == "A"


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        ("mantel_haenszel", {}),
        ("mantel_haenszel", {"weights": "w", "cluster": "school", "booklet": "book"}),
        ("logistic", {}),
        ("logistic", {"weights": "w", "cluster": "school"}),
        ("nominal", {"key": [1] * 10}),
    ],
)
def test_a_contrast_is_the_analysis_of_its_two_groups_alone(method, keywords):
    rows = np.arange(len(DATA))
    # Each group's weights have the same mean, so that leaving one out does not rescale them.
    data = DATA.assign(w=1 + rows // 3 % 4, school=rows // 30, book=rows // 12 % 2)
    test = getattr(jaxdif, method)
    together = test(data, "g", items=ITEMS, **keywords).contrasts().xs("C", level="group")
    alone = test(data[data["g"] != "B"], "g", items=ITEMS, **keywords)
    close(together["p_value"], alone.tidy()["p_value"], atol=1e-6)
    close(together[COLUMNS[:4]], alone.contrasts()[COLUMNS[:4]])


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        *[(name, {}) for name in ("logistic", "ordinal", "sibtest", "standardization")],
        *[(name, {}) for name in ("breslow_day", "delta_plot")],
        ("logistic", {"match": "theta"}),
        ("nonparametric", {"n_boot": 99}),
    ],
)
def test_a_negative_effect_means_that_the_focal_group_is_harmed(method, keywords):
    data = DATA[DATA["g"] != "B"]
    noise = np.random.default_rng(0).normal(0, 0.3, len(data))
    data = data.assign(theta=data[ITEMS].sum(axis=1) + noise)
    test = getattr(jaxdif, method)
    harmed = test(data, "g", items=ITEMS, **keywords).contrasts().loc["i0", "C"]
    helped = test(data, "g", items=ITEMS, reference="C", **keywords).contrasts().loc["i0", "A"]
    assert harmed["ci_high"] < 0 < helped["ci_low"]


def test_the_interval_of_a_rating_covers_as_often_as_it_says():
    tables = [
        jaxdif.mantel_haenszel(survey(600, groups=3, shift=0, seed=seed), "g").contrasts()
        for seed in range(40)
    ]
    z = pd.concat(tables).eval("effect / std_error")
    assert 0.9 < z.std() < 1.1 and 0.03 < (z.abs() > 1.96).mean() < 0.075


def test_binary_items_keep_their_delta_beside_ratings():
    data = DATA.assign(essay=survey(2400)["i1"], total=DATA[ITEMS].sum(axis=1))
    mixed = jaxdif.mantel_haenszel(data, "g", match="total")
    binary = jaxdif.mantel_haenszel(data, "g", match="total", items=ITEMS)
    rated = jaxdif.mantel_haenszel(data, "g", match="total", items=["essay"])
    pd.testing.assert_frame_equal(mixed.tidy().loc[ITEMS], binary.tidy())
    expected = pd.concat([binary.contrasts(), rated.contrasts()])
    pd.testing.assert_frame_equal(mixed.contrasts(), expected)
    assert "delta for binary items" in mixed.summary()


def test_the_kernel_test_and_the_irt_null_give_each_group_a_p_value_of_their_kind():
    kernel = jaxdif.nonparametric(DATA, "g", n_boot=99)
    close(kernel.contrasts()["p_value"].xs("B", level="group"), kernel.tidy()["p_value_B"])
    drawn = jaxdif.mantel_haenszel(DATA, "g", null="irt", null_model="2PL", n_boot=199).contrasts()
    assert drawn.loc[("i0", "C"), "p_value"] == 1 / 200 < drawn.loc[("i0", "B"), "p_value"]


def test_a_comparison_that_cannot_be_made_has_a_status():
    data = DATA.assign(
        i1=DATA["i1"].mask(DATA["g"] == "B"), i2=DATA["i2"].mask(DATA["g"] == "C", 0)
    )
    table = jaxdif.mantel_haenszel(data, "g").contrasts()
    assert table.loc["i1", "status"].tolist() == ["not given to a group", "ok"]
    assert table.loc["i2", "status"].tolist() == ["ok", "separated"]
    assert table[table["status"] == "ok"].notna().all(axis=None)


def test_contrasts_are_in_the_summary_the_report_the_saved_file_and_the_command(tmp_path):
    result = jaxdif.mantel_haenszel(DATA, "g", adjust="holm")
    effect = f"{result.contrasts().loc[('i0', 'C'), 'ci_low']:.3f}"
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(effect in text for text in (result.summary(), result._repr_html_(), page))

    result.save(tmp_path / "saved.json")
    pd.testing.assert_frame_equal(
        jaxdif.load(tmp_path / "saved.json").contrasts(), result.contrasts()
    )
    DATA.to_csv(tmp_path / "data.csv", index=False)
    for command in (["mantel-haenszel", "data.csv", "--group", "g"], ["show", "saved.json"]):
        name, file, *flags = command
        words = [name, str(tmp_path / file), *flags, "--contrasts", "--format", "json"]
        rows = json.loads(CliRunner().invoke(main, words).stdout)
        close([row["effect"] for row in rows], result.contrasts()["effect"])


def test_the_parts_of_by_have_their_own_contrasts():
    data = DATA.assign(wave=np.arange(len(DATA)) // 1200)
    table = jaxdif.mantel_haenszel(data, "g", by="wave").contrasts()
    pd.testing.assert_frame_equal(
        table.loc[1], jaxdif.mantel_haenszel(DATA[1200:], "g").contrasts()
    )
