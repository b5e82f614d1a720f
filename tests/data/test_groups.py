"""Choosing groups with focal and min_group, and doubts about their labels."""

import dask.dataframe
import pandas as pd
import pytest

import jaxdif
from jaxdif.data import groups
from tests.support import close, exam, told

DATA = exam(1200, groups=4)


def relabelled(label, people):
    data = exam().replace({"g": {"A": "female", "B": "male"}})
    data.loc[: people - 1, "g"] = label
    return data


@pytest.mark.parametrize("method", ["mantel_haenszel", "logistic", "sibtest", "lord"])
def test_focal_gives_the_analysis_of_the_chosen_groups(method):
    test = getattr(jaxdif, method)
    chosen = test(DATA, "g", reference="B", focal="D")
    close(chosen.tidy()["statistic"], test(DATA.query("g in ['B', 'D']"), "g").tidy()["statistic"])
    assert chosen.groups == {"B": 300, "D": 300} and chosen.n_dropped == 600
    assert "Dropped 600 rows with a group that was not chosen." in chosen.notes


def test_the_default_reference_is_the_first_group_that_is_not_focal():
    assert list(jaxdif.mantel_haenszel(DATA, "g", focal=["d", "A"]).groups) == ["B", "D", "A"]


@pytest.mark.parametrize("method", ["mantel_haenszel", "logistic", "lord"])
def test_a_tiny_group_is_named_and_left_out(method):
    data = relabelled("diverse", 4)
    test = getattr(jaxdif, method)
    result, words = told(lambda: test(data, "g"))
    assert "'diverse' (n = 4)" in words and result.reference == "female" and result.n_dropped == 4
    close(result.tidy()["statistic"], test(data[4:], "g").tidy()["statistic"])


@pytest.mark.parametrize(
    ("keywords", "people", "expected"),
    [
        ({"min_group": 1}, 4, ["diverse", "female", "male"]),
        ({"focal": "diverse"}, 4, ["female", "diverse"]),
        ({"min_group": 50}, 40, ["female", "male"]),
        ({}, 12, ["diverse", "female", "male"]),
    ],
)
def test_min_group_decides_and_a_small_group_is_never_silent(keywords, people, expected):
    data = relabelled("diverse", people)
    result, words = told(lambda: jaxdif.mantel_haenszel(data, "g", **keywords))
    assert list(result.groups) == expected and f"'diverse' (n = {people})" in words


def test_chunks_leave_out_the_same_groups():
    data = pd.concat([DATA, relabelled("typo", 3)[:3]], ignore_index=True)
    chunks = dask.dataframe.from_pandas(data, npartitions=5)
    for keywords in ({}, {"focal": ["D", "C"], "purify": True}):
        whole, said = told(lambda: jaxdif.mantel_haenszel(data, "g", **keywords))  # noqa: B023
        streamed, words = told(lambda: jaxdif.mantel_haenszel(chunks, "g", **keywords))  # noqa: B023
        pd.testing.assert_frame_equal(streamed.tidy(), whole.tidy())
        assert words == said and streamed.groups == whole.groups


def test_a_few_groups_can_be_chosen_among_more_than_the_limit():
    data = DATA.assign(g=DATA["g"].mask(DATA["g"] > "B", DATA.index.astype(str)))
    assert list(jaxdif.mantel_haenszel(data, "g", reference="A", focal="B").groups) == ["A", "B"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"focal": "E"}, "Unknown focal group 'E'"),
        ({"focal": []}, "focal is empty"),
        ({"focal": "A", "reference": "A"}, "both the reference and a focal"),
        ({"focal": list("ABCD")}, "No reference and focal group are left"),
        ({"min_group": 301}, "No reference and focal group are left"),
        ({"min_group": 301, "reference": "B"}, "'B' has 300 people"),
        ({"min_group": 0.5}, "whole number"),
    ],
)
def test_an_impossible_choice_is_refused(keywords, message):
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.mantel_haenszel(DATA, "g", **keywords)


@pytest.mark.parametrize(
    "slip", ["femal", "fmeale", "femele", "female.", "fémale", "f", "ｆｅｍａｌｅ"]
)
def test_a_rare_misspelling_is_named_even_if_it_is_large_enough(slip):
    _, words = told(lambda: jaxdif.mantel_haenszel(relabelled(slip, 25), "g"))
    assert f"{slip!r} (n = 25) may be a misspelling of 'female'" in words


@pytest.mark.parametrize(
    "pair", [("male", "female"), ("Form A", "Form B"), ("grade10", "grade11"), (1, 10), ("F", "M")]
)
def test_labels_that_are_meant_to_differ_are_no_misspellings(pair):
    assert not groups._may_stand_for(*pair)
