"""The nested ordinal regressions, their criteria, and lordif's own example."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxdif
from jaxdif import InputError
from jaxdif.data.frames import Selection
from jaxdif.data.sample.wide import wide_sample
from jaxdif.methods.observed.ordinal import without_rare_categories
from tests.support import close, shared, survey, told

KINDS = ("uniform", "nonuniform", "both")

# lordif 0.4.2 with mirt 1.45.1: lordif(Anxiety[paste0("R", 1:29)], Anxiety$age)$stats, its columns
# ncat, chi12, chi23, chi13, the three pseudo*.McFadden in that order, and beta12.
LORDIF_FLAGS = ["R9", "R11", "R18", "R24"]
LORDIF = """
R1   3 0.4416 0.0139 0.0361 0.0005 0.0047 0.0051 0.0074
R2   3 0.0718 0.1386 0.0660 0.0026 0.0018 0.0044 0.0204
R3   3 0.5833 0.8181 0.8379 0.0003 0.0000 0.0003 0.0053
R4   4 0.0311 0.3179 0.0595 0.0025 0.0005 0.0030 0.0201
R5   3 0.4809 0.9660 0.7793 0.0004 0.0000 0.0004 0.0051
R6   3 0.4608 0.0120 0.0325 0.0004 0.0047 0.0051 0.0062
R7   3 0.0198 0.7862 0.0637 0.0033 0.0000 0.0033 0.0131
R8   3 0.9058 0.6171 0.8763 0.0000 0.0002 0.0002 0.0019
R9   3 0.0003 0.9041 0.0015 0.0088 0.0000 0.0088 0.0634
R10  3 0.0942 0.6811 0.2265 0.0024 0.0001 0.0025 0.0048
R11  3 0.0004 0.7619 0.0020 0.0084 0.0001 0.0084 0.0588
R12  3 0.5351 0.3114 0.4943 0.0002 0.0006 0.0009 0.0064
R13  3 0.6850 0.1376 0.3058 0.0001 0.0016 0.0017 0.0052
R14  3 0.7748 0.6016 0.8376 0.0001 0.0002 0.0002 0.0031
R15  3 0.5201 0.5500 0.6801 0.0003 0.0003 0.0006 0.0054
R16  3 0.3382 0.9432 0.6306 0.0005 0.0000 0.0006 0.0089
R17  2 0.7358 0.1091 0.2618 0.0002 0.0038 0.0039 0.0042
R18  4 0.0023 0.5596 0.0079 0.0049 0.0002 0.0051 0.0235
R19  3 0.7153 0.5522 0.7841 0.0001 0.0003 0.0004 0.0030
R20  3 0.0293 0.8761 0.0919 0.0036 0.0000 0.0036 0.0111
R21  3 0.8802 0.1485 0.3481 0.0000 0.0016 0.0016 0.0028
R22  3 0.7068 0.9410 0.9292 0.0001 0.0000 0.0001 0.0028
R23  3 0.0864 0.6803 0.2112 0.0018 0.0001 0.0019 0.0131
R24  4 0.0001 0.7530 0.0004 0.0087 0.0001 0.0088 0.0497
R25  4 0.4488 0.9590 0.7497 0.0003 0.0000 0.0003 0.0090
R26  3 0.7891 0.8902 0.9557 0.0000 0.0000 0.0001 0.0022
R27  3 0.1555 0.7892 0.3519 0.0013 0.0000 0.0013 0.0143
R28  3 0.2833 0.8678 0.5547 0.0007 0.0000 0.0007 0.0074
R29  3 0.1608 0.4119 0.2672 0.0014 0.0005 0.0019 0.0144
"""


def test_lordifs_example():
    data = pd.read_csv(shared("data/anxiety.csv"))
    p_values = [f"p_value_{kind}" for kind in KINDS]
    changes = [*(f"r2_change_{kind}" for kind in KINDS), "slope_change"]
    expected = pd.read_csv(io.StringIO(LORDIF), sep=r"\s+", names=["size", *p_values, *changes])
    result = jaxdif.ordinal(
        data.iloc[:, :29],
        data["age"],
        model="cumulative",
        match="theta",
        purify=True,
        criterion="any_test",
        alpha=0.01,
        min_category=5,
    )
    table = result.tidy()
    assert result.flagged == LORDIF_FLAGS
    assert "Too many fair items" not in str(result)
    close(table[changes], expected[changes], atol=0.002)
    close(np.sqrt(table[p_values]), np.sqrt(expected[p_values]), atol=0.025)
    sizes = result.predict(0, group=0).groupby("item", sort=False).size()
    assert sizes.tolist() == expected["size"].tolist()


@pytest.fixture(scope="module")
def ratings():
    return survey()


def ordinal(data, **keywords):
    return told(lambda: jaxdif.ordinal(data, "g", **keywords))[0]


@pytest.mark.parametrize("keywords", [{}, {"weights": np.arange(1200) % 3 + 1}])
def test_the_nested_tests_are_those_of_three_calls(ratings, keywords):
    alone = {kind: ordinal(ratings, dif=kind, **keywords).tidy() for kind in KINDS}
    for table in alone.values():
        for kind in KINDS:
            close(table[f"statistic_{kind}"], alone[kind]["statistic"], atol=1e-5)
            close(table[f"p_value_{kind}"], alone[kind]["p_value"], atol=1e-5)


def test_the_changes_follow_their_formulas(ratings):
    uniform = ordinal(ratings, dif="uniform")
    fits = uniform.tidy()
    counts = ratings.drop(columns="g").apply(pd.Series.value_counts)
    baseline = special.xlogy(counts, counts / len(ratings)).sum()
    slope, first = (
        uniform.coef(fit=fit).query("parameter == 'b1'")["estimate"].to_numpy()
        for fit in ("full", "null")
    )
    table = ordinal(ratings).tidy()
    gain = (1 - fits["loglik"] / baseline) - (1 - fits["loglik_null"] / baseline)
    close(table["r2_change_uniform"], gain)
    close(table["r2_change_both"], gain + table["r2_change_nonuniform"])
    close(table["slope_change"], np.abs(slope / first - 1), atol=1e-6)


def test_each_criterion_flags_by_its_column(ratings):
    table = ordinal(ratings).tidy()
    smallest = table[[f"p_value_{kind}" for kind in KINDS]].min(axis=1)
    by_any = ordinal(ratings, criterion="any_test", adjust="bonferroni").tidy()
    close(by_any["p_value"], smallest)
    close(stats.chi2.sf(by_any["statistic"], by_any["df"]), smallest)
    assert by_any["dif"].equals(8 * smallest < 0.05)

    for keywords, column in [
        ({"criterion": "r2_change"}, "r2_change_both"),
        ({"criterion": "r2_change", "dif": "nonuniform"}, "r2_change_nonuniform"),
        ({"criterion": "slope_change"}, "slope_change"),
    ]:
        median = table[column].median()
        result = ordinal(ratings, threshold=median, **keywords)
        assert result.tidy()["dif"].equals(table[column] > median)
        assert f"{table[column].max():.4f}" in str(result)


def test_a_flag_by_size_drives_purification(ratings):
    result = ordinal(ratings, criterion="r2_change", threshold=0.01, purify=True)
    anchored = ordinal(ratings, anchor=ratings.columns[1:8])
    assert result.flagged == ["i0"]
    close(result.tidy()["statistic"], anchored.tidy()["statistic"])


def test_rare_categories_are_merged_as_recoding_would(ratings):
    data = ratings.copy()
    focal = data["g"] == "B"
    for item, rare in {"i1": [1], "i2": [3], "i3": [4, 5]}.items():
        data.loc[focal & data[item].isin(rare) & (data.index > 6), item] = 2
    merged, words = told(lambda: jaxdif.ordinal(data, "g", min_category=5))
    by_hand = data.replace({"i1": {1: 2}, "i2": {3: 2}, "i3": {4: 3, 5: 3}})
    close(merged.tidy()["statistic"], ordinal(by_hand).tidy()["statistic"])
    assert "1 into 2 in i1; 3 into 2 in i2; 4 and 5 into 3 in i3" in words


def test_an_item_keeps_two_categories(ratings):
    sample = wide_sample(ratings, "g", Selection(), "ordinal")
    merged, _ = without_rare_categories(sample, 500)
    assert all(set(item.codes) == {0, 1} for item in merged.items)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"criterion": "R2"}, "r2_change"),
        ({"threshold": 0.02}, "alpha"),
        ({"criterion": "slope_change", "threshold": -1}, "threshold"),
        ({"criterion": "r2_change", "adjust": "bh"}, "nothing to adjust"),
        ({"criterion": "any_test", "test": "wald"}, "likelihood ratio"),
        ({"threshold": "simulated"}, 'match="theta"'),
        ({"threshold": "simulated", "match": "theta", "cluster": np.arange(1200)}, "cluster"),
        ({"min_category": 0}, "min_category"),
    ],
)
def test_refusals(ratings, keywords, words):
    with pytest.raises(InputError, match=words):
        jaxdif.ordinal(ratings, "g", **keywords)
