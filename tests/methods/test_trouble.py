"""Troubled items get a status and leave the others alone. Bad input gets a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxdif
from tests.support import close, exam


@pytest.mark.parametrize("model", ["2PL", "4PL"])
def test_constant_and_unseen_items_leave_the_others_intact(model):
    data = exam()
    expected = jaxdif.logistic(data, "g", model=model, adjust="bh")
    data = data.assign(easy=1, unseen=data["i1"].where(data["g"] == "A"), empty=np.nan)
    result = jaxdif.logistic(data, "g", model=model, adjust="bh")
    table = result.tidy()
    assert table["status"][-3:].tolist() == [
        "constant",
        "not given to a group",
        "not given to a group",
    ]
    assert table["p_value"][-3:].isna().all() and not table["dif"][-3:].any()
    pd.testing.assert_frame_equal(table[:-3], expected.tidy(), check_dtype=False)
    pd.testing.assert_frame_equal(result.coef(), expected.coef())
    pd.testing.assert_frame_equal(result.predict(), expected.predict())
    close(result.response_styles(), expected.response_styles())
    assert "Left out of the matching score" in result.summary()


@pytest.mark.parametrize("model", ["2PL", "3PL", "4PL"])
@pytest.mark.parametrize("method", ["ml", "nls", "em", "plf"])
def test_separated_items(model, method):
    data = exam()
    score = data.filter(like="i").sum(axis=1)
    keywords = {"match": score, "model": model, "method": method}
    expected = jaxdif.logistic(data, "g", **keywords).tidy()
    data = data.assign(step=(score > 5) * 1, theirs=data["i1"].where(data["g"] == "A", 1))
    table = jaxdif.logistic(data, "g", **keywords).tidy()
    assert table["status"][-2:].tolist() == ["separated", "separated"]
    assert table["dif"]["theirs"] and table["favors"]["theirs"] == "B"
    assert not table["dif"]["step"]
    pd.testing.assert_frame_equal(table[:-2], expected)


def test_no_wald_test_under_separation():
    data = exam()
    table = jaxdif.logistic(
        data.assign(i1=data["i1"].where(data["g"] == "A", 1)), "g", test="wald"
    ).tidy()
    assert table["p_value"].isna().tolist() == [item == "i1" for item in table.index]


def test_a_group_of_five():
    data = exam()
    data.loc[:4, "g"] = "tiny"
    with pytest.raises(jaxdif.InputError, match="group 'tiny' has 5 people"):
        jaxdif.logistic(data[data["g"] != "B"], "g")
    with pytest.warns(jaxdif.JaxdifWarning, match="Small group: 'tiny'"):
        table = jaxdif.logistic(data, "g", min_group=1).tidy()
    assert (table["status"] == "small group").all()
    close(
        table[["p_value", "df", "n"]],
        jaxdif.logistic(data[5:], "g").tidy()[["p_value", "df", "n"]],
        1e-7,
    )


def test_a_missing_group_is_dropped_and_counted():
    data = exam()
    data.loc[:2, "g"] = [None, "", np.nan]
    with pytest.warns(jaxdif.JaxdifWarning, match="3 rows with a missing group"):
        result = jaxdif.logistic(data, "g")
    assert result.n_dropped == 3 and "3 rows with a missing group" in result.summary()
    pd.testing.assert_frame_equal(result.tidy(), jaxdif.logistic(data[3:], "g").tidy())


def test_every_form_of_the_same_data():
    data = exam()
    items, expected = data.drop(columns="g"), jaxdif.logistic(data, "g").tidy()["statistic"]
    forms = [
        (pl.DataFrame(data.to_dict("list")), "g"),
        (items.to_numpy(), data["g"].tolist()),
        (items.to_numpy(np.int8), data["g"].to_numpy()),
        (data, data["g"]),
        (items, data["g"].sample(frac=1, random_state=0)),
        *(
            (items.astype(dtype), data["g"])
            for dtype in (bool, float, "Int64", "boolean", "category", str)
        ),
        (items.map(["No", " yes"].__getitem__), data["g"].astype("category")),
    ]
    for form, group in forms:
        close(jaxdif.logistic(form, group).tidy()["statistic"], expected)


def test_the_reference_follows_category_or_numeric_order():
    data = exam()
    assert (
        jaxdif.logistic(data.assign(g=pd.Categorical(data["g"], ["Z", "B", "A"])), "g").reference
        == "B"
    )
    assert jaxdif.logistic(data.assign(g=data["g"].map({"A": 10, "B": 9})), "g").reference == 9


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"age": np.arange(1200) + 20}, {}, r"Column 'age' holds 20 in row 0.*exclude='age'"),
        ({"i3": [0.5] * 1200}, {}, "Column 'i3' holds 0.5"),
        ({"i3": -1}, {}, "Column 'i3' holds -1"),
        ({"g": "A"}, {}, "two or more groups"),
        ({"g": np.arange(1200) / 7}, {}, "1,200 distinct values"),
        ({"g": ["F", "f ", "M"] * 400}, {}, "both 'F' and 'f '"),
        ({}, {"reference": "C"}, "Unknown reference group 'C'"),
        ({}, {"model": "4pl"}, "Did you mean '4PL'"),
        ({}, {"model": {"i99": "2PL"}}, "Unknown item in model 'i99'"),
        ({}, {"model": "1PL", "dif": "nonuniform"}, "Nothing to test in item 'i0'"),
        ({}, {"dif": "xyz"}, "letters of 'abcd'"),
        ({}, {"match": "zcore"}, "Did you mean 'zscore'"),
        ({}, {"match": [1, 2]}, "one value for each of the 1,200 rows"),
        ({"x": np.inf}, {"match": "x"}, "finite number"),
        ({"x": 1.0}, {"match": "x", "purify": True}, "cannot be combined"),
        ({}, {"anchor": ["nope"]}, "Unknown anchor item 'nope'"),
        ({}, {"anchor": []}, "anchor is empty"),
        ({}, {"items": ["i0"]}, "two or more items"),
        ({}, {"items": ["i0", "i1", "g"]}, "cannot be an item"),
        ({}, {"alpha": 5}, "alpha must be"),
        ({}, {"adjust": "fdr"}, "Unknown adjust"),
        ({}, {"purify": "no"}, "True or False"),
        ({}, {"prior": "weak", "method": "nls"}, "needs a likelihood"),
        ({}, {"start": {"c": 0.9, "d": 0.1}}, "c < d"),
    ],
)
def test_bad_input(change, keywords, message):
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.logistic(exam().assign(**change), "g", **keywords)


def test_bad_tables():
    data = exam()
    for table, message in (
        (data[:0], "no rows"),
        (data.iloc[:, [0, 0, 10]], "unique"),
        ("none.csv", "Cannot read"),
        ([1, 2], "2-D array"),
    ):
        with pytest.raises(jaxdif.InputError, match=message):
            jaxdif.logistic(table, "g")
    with pytest.raises(TypeError, match="purfy"):
        jaxdif.logistic(data, "g", purfy=True)


def test_nothing_to_match_on():
    data = exam().assign(i1=1)
    with pytest.raises(jaxdif.InputError, match="same for everyone"):
        jaxdif.mantel_haenszel(data, "g", match=np.ones(len(data)))
    with pytest.raises(jaxdif.InputError, match="Every anchor is constant"):
        jaxdif.mantel_haenszel(data, "g", anchor=["i1"], include_tested=False)


def test_one_stray_person_leaves_the_score_alone():
    data = exam()
    stray = pd.concat([data, data[:1].assign(g="C", i1=np.nan, i2=np.nan)], ignore_index=True)
    with pytest.warns(jaxdif.JaxdifWarning, match="Small group: 'C'"):
        kept = jaxdif.logistic(stray, "g", min_group=1)
    close(kept.tidy()["statistic"], jaxdif.logistic(data, "g").tidy()["statistic"], 1e-6)
