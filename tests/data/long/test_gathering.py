"""Data with one row an answer give the sample that their wide form gives."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxdif
from jaxdif import InputError, limits
from jaxdif.data import value_labels
from jaxdif.data.sample.matching import Matching
from jaxdif.results.curves.observed import Observed, observed_by_trait
from tests.data.support import (
    CODINGS,
    WORDS,
    assert_same,
    dense,
    gathered,
    used_columns,
    with_background,
)
from tests.support import close, survey, told

LONG = ["person", "item", "response"]


def answers_of(people=300, share=0.75):
    """Shuffled rows, of which some are absent and some empty. Person 103 answered nothing."""
    wide = with_background(survey(people, 6, groups=3)).assign(person=np.arange(people) + 100)
    others = [name for name in wide if not name.startswith("i")]
    rows = wide.melt(others, var_name="item", value_name="response")
    rows = rows.sample(frac=share, random_state=0).sort_values("item", kind="stable")
    is_empty = (np.arange(len(rows)) % 41 == 0) | (rows["person"] == 103)
    return rows.assign(response=rows["response"].mask(is_empty)).reset_index(drop=True)


ROWS = answers_of()


def both(rows, **keywords):
    wide = jaxdif.widen(rows[LONG + used_columns(keywords)])
    return gathered(rows, long=LONG, **keywords), gathered(wide, **keywords)


@pytest.mark.parametrize("case", CODINGS)
def test_every_coding_gives_what_the_wide_form_gives(case):
    respell, keywords = CODINGS[case]
    rows = ROWS if respell is None else ROWS.assign(response=respell(ROWS["response"]))
    sample, expected = both(rows, **keywords)
    assert_same(sample, expected)
    assert sum(len(item.codes) for item in sample.items) < len(rows)


@pytest.mark.parametrize("labelled", [False, True])
def test_value_labels(labelled):
    rows = ROWS.assign(g=ROWS["g"].map({"A": 1, "B": 2, "C": 3}))
    labels = dict(enumerate([*WORDS[:4], "Refused"], 1))
    if labelled:
        rows["response"] = rows["response"].map(labels).astype("category")
    value_labels.attach(rows, {"response": labels, "g": {1: "A", 2: "B", 3: "C"}})
    sample, expected = both(rows, reference="B")
    assert_same(sample, expected)
    assert "Refused" in sample.item_warnings[0]
    assert_same(*both(rows, missing_codes="Refused"))


def test_sorted_integers_and_a_check_on_an_excerpt():
    rows = answers_of(5000).dropna().sort_values("person", ascending=False, kind="stable")
    turned = rows["response"].mask(rows["item"] == "i2", 6 - rows["response"])
    sample, expected = both(rows.assign(response=turned.astype(np.int8)))
    assert_same(sample, expected)
    assert "run against the rest: 'i2'" in sample.item_warnings[0]


def test_vectors_index_levels_and_values_given_in_one_row_only():
    once = ROWS["g"].mask(ROWS["person"].duplicated())
    rows = ROWS[LONG].set_index(["person", "item"])
    vectors = {"weights": ROWS["w"].to_numpy(), "covariates": ROWS[["age"]].to_numpy()}
    sample = gathered(rows, once.to_numpy(), long=LONG, **vectors)
    expected = gathered(ROWS.rename(columns={"age": "x1"}), long=LONG, weights="w", covariates="x1")
    assert_same(sample, dataclasses.replace(expected, group_column=None))


def test_only_a_row_with_a_missing_response_is_an_omission():
    rows = ROWS[ROWS["g"].notna() & (ROWS["person"] != 103)]
    filled = gathered(rows.fillna({"response": 1}), long=LONG)
    assert_same(gathered(rows, long=LONG, missing="wrong"), filled)

    omitting = rows["person"][rows["response"].isna()].unique()
    sample = gathered(rows, long=LONG, missing="drop")
    assert sample.dropped == {"a missing response": len(omitting)}
    others = gathered(rows[~rows["person"].isin(omitting)], long=LONG)
    np.testing.assert_array_equal(dense(sample), dense(others))


@pytest.mark.parametrize("missing", ["wrong", "drop"])
def test_omissions_where_every_item_has_a_row(missing):
    assert_same(*both(answers_of(share=1), missing=missing))


def test_an_item_that_only_a_dropped_group_was_given():
    rows = ROWS[(ROWS["item"] != "i5") | (ROWS["g"] == "C")]
    sample, expected = both(rows, focal="B")
    assert_same(sample, expected)
    assert sample.items[-1].codes.max() == -1
    assert sample.informative(np.ones(2, bool)).tolist() == [True] * 5 + [False]


@pytest.mark.parametrize(
    ("rows", "keywords", "message"),
    [
        (pd.concat([ROWS, ROWS[5:6]]), {}, r"Person \d+ has several rows for item 'i0'"),
        (ROWS.assign(person=ROWS["person"].mask(ROWS.index == 4)), {}, "nan in row 4, but every"),
        (ROWS.assign(g=ROWS["g"].mask(ROWS.index == 4, "Z")), {}, "group needs one value.*'Z'"),
        (ROWS.assign(w=ROWS.index), {"weights": "w"}, "weights needs one value.* column 'w'"),
        (ROWS.assign(age=ROWS.index), {"covariates": "age"}, "covariate needs one value"),
        (ROWS, {"long": ["item", "person", "response"]}, "in that order"),
        (ROWS.dropna(), {"long": ["person", "response", "item"]}, "in that order"),
        (ROWS, {"long": ["person", "item"]}, "three column names"),
        (ROWS, {"long": ["person", "item", "item"]}, "three different"),
        (ROWS, {"long": ["person", "item", "respons"]}, "Did you mean 'response'"),
        (ROWS, {"exclude": "i9"}, "Unknown item 'i9'"),
        (ROWS, {"items": "i1", "exclude": "i1"}, "No item is left"),
        (ROWS, {"kind": "binary"}, r"Column 'i0' holds \d in person \d+, but this method needs"),
        (ROWS.assign(response=ROWS.index / 7), {}, "Column 'i0' has .* distinct values"),
    ],
)
def test_bad_input(rows, keywords, message):
    with pytest.raises(InputError, match=message):
        gathered(rows, **{"long": LONG} | keywords)


def test_swapped_columns_without_a_group():
    sample = gathered(ROWS, None, long=["item", "person", "response"])
    assert "Are the two columns swapped?" in sample.item_warnings[-1]


@pytest.mark.parametrize(("items", "top"), [(150, 1), (150, 3), (limits.ITEMS_IN_A_SCORE + 10, 1)])
def test_a_sparse_bank_raises_no_alarm(items, top):
    rng = np.random.default_rng(0)
    people, length = 6000, 10
    given = rng.integers(0, items // length, (people, length)) * length + np.arange(length)
    logit = rng.normal(size=(people, 1)) - rng.normal(size=items)[given]
    columns = [
        np.arange(people).repeat(length),
        given.ravel(),
        rng.binomial(top, expit(logit)).ravel(),
    ]
    rows = pd.DataFrame(dict(zip(LONG, columns))).assign(g=columns[0] % 2)
    sample = gathered(rows, long=LONG)
    assert (sample.warnings, sample.item_warnings) == ([], [])
    assert sample.answers.sum() == len(rows)


def test_observed_answers_are_those_of_the_matched_table(monkeypatch):
    monkeypatch.setattr("jaxdif.data.sample.sample._ENTRIES_AT_ONCE", 4000)
    sample, wide = both(ROWS, weights="w")
    scores = np.random.default_rng(0).normal(size=len(wide))
    kept = np.ones(6, bool)
    cells = Matching(dataclasses.replace(wide, match=scores), None, kept, bins=128).cells
    expected = Observed.of(cells)
    for found in (observed_by_trait(sample, scores, kept), observed_by_trait(wide, scores, kept)):
        for field in ("x", "counts", "span"):
            close(getattr(found, field), getattr(expected, field))


@pytest.mark.parametrize("by", [None, "form"])
def test_a_score_based_method_widens(by):
    # The parts meet the items in different orders, but the cuts keep their meaning.
    rows = pd.concat([ROWS[ROWS["form"] == 0], ROWS[ROWS["form"] == 1][::-1]])
    keywords = {"cut": [2, 3, 4, 3, 2], "by": by}
    wide = jaxdif.widen(rows[[*LONG, "g", "form"]])
    left_out = ["i1"] if by else ["i1", "form"]
    expected, _ = told(lambda: jaxdif.mantel_haenszel(wide, "g", exclude=left_out, **keywords))
    found, _ = told(lambda: jaxdif.mantel_haenszel(rows, "g", long=LONG, exclude="i1", **keywords))
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())
