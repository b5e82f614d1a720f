"""Faults in the data are named, and sound data get no warning."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif.data.frames import Selection
from jaxdif.data.sample.loading import load_sample
from tests.support import exam, shared, survey, told

ITEMS = [f"i{j}" for j in range(8)]
SEEDS = range(5)


def doubts(data, **keywords):
    """The warnings that every method gets with its sample."""
    return load_sample(data, "g", Selection(**keywords), "ordinal").item_warnings


@pytest.mark.parametrize("make", [exam, survey])
def test_sound_data_of_any_size_are_left_in_peace(make):
    for seed in range(60):
        data = make(int(60 * 1.09**seed), 4 + seed % 13, seed=seed, gap=seed % 3 / 2)
        omitted = np.random.default_rng(seed).random(data.shape) < 0.2 * (seed % 2)
        assert not doubts(data.mask(omitted & (data.columns != "g")))


@pytest.mark.parametrize(
    ("name", "group", "exclude"),
    [
        ("anxiety", "gender", ["age", "education"]),
        ("gmat", "group", "criterion"),
        ("gmat_test", "group", "criterion"),
        ("msatb", "gender", None),
        ("msatb_test", "gender", None),
        ("learning_to_learn", "track", "score_9"),
        ("learning_to_learn_grade9", "track", "score_6"),
        ("verbal", "Gender", "Anger"),
    ],
)
def test_real_data_get_no_warning(name, group, exclude):
    key = shared(f"data/{name.replace('test', 'key')}.csv") if "test" in name else None
    assert not jaxdif.mantel_haenszel(
        shared(f"data/{name}.csv"), group, exclude=exclude, key=key
    ).notes


@pytest.mark.parametrize("turned", [["i2"], ["i0", "i3", "i6"], ["i1", "i3", "i5", "i7"]])
@pytest.mark.parametrize(("make", "ends"), [(exam, 1), (survey, 6)])
def test_exactly_the_reversed_items_are_named(make, ends, turned):
    for seed in SEEDS:
        data = make(800, 8, seed=seed, gap=0.5)
        data[turned] = ends - data[turned]
        (warning,) = doubts(data)
        assert [name for name in ITEMS if repr(name) in warning] == turned and "reverse" in warning
        assert not doubts(data, reverse=turned)


@pytest.mark.parametrize("groups", [2, 4])
def test_an_item_that_is_reversed_in_one_group(groups):
    for seed in SEEDS:
        data = exam(2400, groups=groups, seed=seed, gap=0.7)
        (warning,) = doubts(data.assign(i3=data["i3"].mask(data["g"] == "B", 1 - data["i3"])))
        assert "in group 'B', but not in all groups: 'i3'." in warning


def test_one_person_shows_no_scale():
    assert not doubts(survey().iloc[:2].assign(i0=[0, 1]))


def test_a_sample_of_large_or_chunked_data_shows_the_fault():
    data = survey(30_000)
    data["i4"] = (6 - data["i4"]).where(data.index % 2 == 1)  # booklets handed out in turn
    for form in (data, dask.dataframe.from_pandas(data, npartitions=3)):
        (warning,) = doubts(form)
        assert "'i4'" in warning


def test_chunks_that_are_sorted_by_score_are_sound():
    data = exam(6000, 8)
    in_order = data.iloc[data[ITEMS].sum(axis=1).argsort()].reset_index(drop=True)
    assert not doubts(dask.dataframe.from_pandas(in_order, npartitions=6))


@pytest.mark.parametrize("make", [exam, survey])
def test_an_item_of_another_scale(make):
    for seed in SEEDS:
        (warning,) = doubts(make(2000, 12, seed=seed).assign(i5=make(2000, seed=99)["i5"]))
        assert "unrelated to the rest: 'i5'." in warning


def test_items_that_form_no_scale():
    data = exam(2000)
    for seed, name in enumerate(data):
        data[name] = data[name].sample(frac=1, random_state=seed).to_numpy()
    (warning,) = doubts(data)
    assert "hardly correlate" in warning
    assert not doubts(data.assign(earlier=data.index), match="earlier")


def options(seed):
    rng = np.random.default_rng(seed)
    data = exam(1000, 12, seed=seed)
    key = rng.integers(0, 4, 12)
    for name, right in zip(data, key):
        data[name] = 1 + np.where(data[name], right, right + rng.integers(1, 4, len(data))) % 4
    return data, 1 + key


def test_a_forgotten_key_a_wrong_one_and_a_gap_in_it():
    for seed in SEEDS:
        data, key = options(seed)
        (forgotten,) = doubts(data)
        assert "with key" in forgotten and not doubts(data, key=key)
        (wrong,) = doubts(data, key=[1 + key[0] % 4, *key[1:]])
        assert "key may be wrong for 'i0':" in wrong
        assert "no key for 'i11'" in doubts(data, key=dict(zip(data, key[:-1])))[0]


@pytest.mark.parametrize(
    ("make", "code", "items"), [(survey, 0, ITEMS), (survey, 6, ["i3"]), (exam, 2, ITEMS)]
)
def test_a_code_that_behaves_like_an_omission(make, code, items):
    for seed in SEEDS:
        data = make(2000, 8, seed=seed)
        omitted = np.random.default_rng(seed + 10).random((2000, len(items))) < 0.04
        data[items] = data[items].mask(omitted, code)
        (warning,) = doubts(data)
        assert f"code {code} " in warning and "'i3'" in warning and "missing_codes" in warning
        assert not doubts(data, missing_codes=code)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([9, 9], "The code 9 of 'i1'"),
        ([98, 99], "The code 98, 99 of 'i1'"),
        ([-9, -8], "The code -9, -8 of 'i1'"),
        ([2.17, 3.4], "'i1' are fractions, such as 2.17, 3.4"),
        ([70, 79], "codes of 'i1' count as scores"),
    ],
)
def test_scores_that_are_something_else(values, expected):
    data = survey().astype({"i1": float})
    data.loc[[3, 4], "i1"] = values
    for keywords in ({}, {"cut": 3}, {"missing_codes": 0}):
        assert expected in doubts(data, **keywords)[0]


def test_a_gap_below_the_top_of_a_long_scale_is_chance():
    data = survey()
    nine = data.assign(**(data[ITEMS] + data[ITEMS[::-1]].to_numpy() - 1))
    assert not doubts(nine.assign(i1=nine["i1"].replace(8, 7)))


def test_half_points_and_a_long_scale_are_scores():
    data = survey()
    assert not doubts(data.assign(i1=(data["i1"] + 1) / 2, i2=data[ITEMS[2:6]].sum(axis=1) - 3))


@pytest.mark.parametrize("method", ["logistic", "calibrate"])
def test_the_warning_reaches_the_user_and_the_notes(method):
    data = exam()
    result, words = told(lambda: getattr(jaxdif, method)(data.assign(i1=1 - data["i1"]), "g"))
    assert "against the rest: 'i1'" in words and words.splitlines()[0] in result.notes


def booklets():
    data = exam(1200, 9).assign(book=np.arange(1200) // 2 % 2)
    data.loc[data["book"] == 0, ["i7", "i8"]] = np.nan
    data.loc[data["book"] == 1, ["i0", "i1"]] = np.nan
    return data


@pytest.mark.parametrize("chunks", [None, 3, 40])
def test_items_outside_a_booklet_are_never_wrong_and_drop_nobody(chunks):
    data = booklets()
    omitted = data.assign(i0=data["i0"].mask((data["i0"] == 0) & (data.index % 5 == 0)))
    form = omitted if chunks is None else dask.dataframe.from_pandas(omitted, npartitions=chunks)
    expected = jaxdif.mantel_haenszel(data, "g", booklet="book").tidy()
    wrong = jaxdif.mantel_haenszel(form, "g", booklet="book", missing="wrong")
    pd.testing.assert_frame_equal(wrong.tidy(), expected)
    dropped, _ = told(lambda: jaxdif.mantel_haenszel(form, "g", booklet="book", missing="drop"))
    assert dropped.n_dropped == data["i0"].count() - omitted["i0"].count() > 0


def test_booklets_that_nobody_named():
    (warning,) = doubts(booklets(), exclude="book", missing="wrong")
    assert "50% of the people count as wrong on 'i0', 'i1', 'i7', 'i8'" in warning


def test_an_item_that_a_group_never_saw_is_not_wrong_for_it():
    data = exam()
    unseen = data.assign(i1=data["i1"].where(data["g"] == "A"))
    result = jaxdif.mantel_haenszel(unseen, "g", missing="wrong")
    assert result.tidy().loc["i1", "status"] == "not given to a group"
    unseen.loc[1, "i1"] = 1  # one stray answer does not make the others wrong
    assert jaxdif.mantel_haenszel(unseen, "g", missing="wrong").tidy().loc["i1", "n"] == 601


def test_people_who_answered_nothing_do_not_score_zero():
    data = exam(items=8)
    absent = data.assign(**data[ITEMS].mask(data.index.to_series() < 100, axis=0))
    result, words = told(lambda: jaxdif.mantel_haenszel(absent, "g", missing="wrong"))
    assert "100 rows with no answers" in words
    pd.testing.assert_frame_equal(result.tidy(), jaxdif.mantel_haenszel(data[100:], "g").tidy())
