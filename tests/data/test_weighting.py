"""Replicate weights and equal groups, on their way into a sample."""

import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif.data.frames import Selection
from jaxdif.data.sample.wide import wide_sample
from tests.surveys import ITEMS, students, with_replicates

DATA = students().drop(columns=["pv1", "pv2", "pv3"])
JK1, NAMES, _ = with_replicates(DATA, "JK1")


def gathered(data, replicates=NAMES, **keywords):
    selection = Selection(weights="w", replicates=replicates, exclude="school", **keywords)
    return wide_sample(data, "g", selection, "binary")


@pytest.mark.parametrize(("kind", "df"), [("JK1", 15), ("JK2", 8), ("TIMSS", 8), ("JKn", 13)])
@pytest.mark.parametrize("decimals", [2, 12])
def test_a_jackknife_is_told_from_its_weights(kind, df, decimals):
    data, names, factors = with_replicates(DATA, kind)
    sample = gathered(data.round(decimals), names)
    assert sample.names == ITEMS and not sample.warnings
    assert sample.design.replicates.factors == pytest.approx(factors)
    assert sample.design.replicates.df == pytest.approx(df)


@pytest.mark.parametrize("kind", ["JK1", "JK2", "TIMSS", "JKn"])
def test_after_adjustments_only_the_stratified_jackknife_must_be_stated(kind):
    data, names, factors = with_replicates(DATA, kind)
    data[names] *= np.random.default_rng(0).normal(1, 0.02, data[names].shape)
    stated = None
    if kind == "JKn":
        with pytest.raises(jaxdif.InputError, match=r"for certain.*replicate_factor"):
            gathered(data, names)
        stated = factors
    found = gathered(data, names, replicate_factor=stated).design.replicates
    assert found.factors == pytest.approx(factors)


@pytest.mark.parametrize("stated", [None, "JK1"])
def test_columns_that_repeat_the_weight_are_no_units_of_the_jackknife(stated):
    found = gathered(JK1.assign(idle=JK1["w"]), [*NAMES, "idle"], replicate_factor=stated)
    assert found.design.replicates.factors == pytest.approx(np.full(17, 15 / 16))


@pytest.mark.parametrize("fay", [0, 0.3, 0.5])
def test_balanced_half_samples_need_their_own_fay(fay):
    data, names, factors = with_replicates(DATA, "BRR", fay)
    sample = gathered(data, names, fay=fay)
    assert sample.design.replicates.factors == pytest.approx(factors) and not sample.warnings
    with pytest.raises(jaxdif.InputError, match=rf"give fay \(--fay\), probably {fay:g}\."):
        gathered(data, names)
    (warning,) = gathered(data, names, fay=(1 + fay) / 2).warnings
    assert "about 2 times what they should be" in warning


def test_countries_with_different_schemes_are_not_taken_for_one():
    paired, halves = (with_replicates(DATA, kind, 0.3)[0] for kind in ("TIMSS", "BRR"))
    with pytest.raises(jaxdif.InputError, match="analyse each alone"):
        gathered(pd.concat([*[paired] * 12, halves], ignore_index=True))
    (warning,) = gathered(pd.concat([paired[::2], halves], ignore_index=True), fay=0.3).warnings
    assert "33% of the people" in warning


@pytest.mark.parametrize("given", [NAMES, JK1[NAMES], JK1[NAMES][::-1]])
def test_replicates_follow_their_rows_and_the_scale_of_the_weights(given):
    data = JK1.assign(g=JK1["g"].mask(JK1.index < 5))
    sample = gathered(data, given)
    assert sample.names == ITEMS
    expected = JK1[NAMES][5:] / JK1["w"][5:].mean()
    assert sample.design.replicates.weights == pytest.approx(expected.to_numpy())


def test_equal_groups_scale_the_weights_and_their_replicates_alike():
    design = gathered(JK1, weights_by_group="equal").design
    assert np.bincount(JK1["g"], design.weights) == pytest.approx([320, 320])
    ratios = JK1[NAMES].div(JK1["w"], axis=0).to_numpy()
    assert design.replicates.weights == pytest.approx(ratios * design.weights[:, None])


@pytest.mark.parametrize("weights", [None, "w"])
def test_equal_groups_are_senate_weights(weights):
    data = DATA[(DATA["g"] == 0) | (DATA.index % 3 == 0)]
    given = data[weights] if weights else pd.Series(1, data.index)
    senate = given / given.groupby(data["g"]).transform("sum")
    found = jaxdif.mantel_haenszel(
        data, "g", items=ITEMS, weights=weights, weights_by_group="equal"
    )
    expected = jaxdif.mantel_haenszel(data, "g", items=ITEMS, weights=senate)
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (JK1.assign(r3=JK1["r3"].mask(JK1.index == 7)), {}, "'r3' holds nan in row 7"),
        (JK1.assign(r3=-JK1["r3"]), {}, "'r3' holds -.* in row 0.*negative"),
        (JK1.assign(r3="x"), {}, "'r3' holds 'x'"),
        (JK1, {"replicates": JK1[NAMES].div(JK1["w"], axis=0)}, "factors around 1"),
        (JK1.assign(w=JK1["w"] / 40), {}, "typically 40 times the weights"),
        (JK1.assign(g=JK1["school"] == 3), {}, "group True has the weight 0 in the replicate 'r3'"),
        (JK1, {"replicates": [*NAMES, "w"]}, "'w' holds the weights of the full sample"),
        (JK1, {"replicates": [*NAMES, "r1"]}, "'r1' twice"),
        (JK1, {"replicates": [*NAMES, "r99"]}, "Unknown column in replicates 'r99'"),
        (JK1, {"replicates": "r1"}, "Only 1 of the replicates"),
        (JK1, {"replicates": np.ones((5, 16))}, r"640 rows, but has shape \(5, 16\)"),
        (JK1, {"items": [*ITEMS, "r1"]}, "'r1' cannot be an item"),
        (JK1, {"cluster": "school"}, "Leave out cluster or replicates"),
        (JK1, {"weights": None}, "needs the weights of the full sample"),
        (JK1, {"replicates": None, "fay": 0.5}, "needs replicates"),
        (JK1, {"fay": 1}, "fay must be a number from 0 to below 1"),
        (JK1, {"fay": 0.5, "replicate_factor": 1}, "Leave out one of them"),
        (JK1, {"replicate_factor": [1, 1]}, "2 entries, but there are 16"),
        (JK1, {"replicate_factor": -1}, "above 0"),
        (JK1, {"replicate_factor": "JK3"}, "Unknown replicate_factor"),
        (JK1, {"weights_by_group": "same"}, "Unknown weights_by_group"),
    ],
)
def test_bad_input_is_named(data, keywords, message):
    usual = {"items": ITEMS, "weights": "w", "replicates": NAMES}
    with pytest.raises(jaxdif.InputError, match=message):
        jaxdif.mantel_haenszel(data, "g", **usual | keywords)
