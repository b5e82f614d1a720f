"""Cuts, omitted answers, missing codes and vectors mean what the user meant, or say why not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif import InputError, JaxdifWarning
from tests.support import close, exam

ITEMS = ["r0", "r1", "r2"]
LEVELS = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)


def ratings():
    """Three items scored 0 to 2, each the sum of two binary ones."""
    data = exam(600, 6)
    sums = {name: data[f"i{j}"] + data[f"i{j + 3}"] for j, name in enumerate(ITEMS)}
    return pd.DataFrame(sums).assign(g=data["g"])


def statistics(data, group="g", **keywords):
    return jaxdif.mantel_haenszel(data, group, **keywords).tidy()["statistic"]


def worded(data):
    """The ratings as ordered levels."""
    data = data.copy()
    for name in ITEMS:
        codes = data[name].fillna(-1).astype(int)
        data[name] = pd.Categorical.from_codes(codes, dtype=LEVELS)
    return data


def with_zeros_omitted(data):
    return data.assign(r0=data["r0"].replace(0, np.nan))


@pytest.mark.parametrize(
    "cut", [[1, 2, 2], pd.Series([1, 2, 2]), pd.Series({"r2": 2, "r0": 1, "r1": 2})]
)
def test_cuts_by_item(cut):
    data = ratings()
    scored = (data[ITEMS] >= [1, 2, 2]).assign(g=data["g"])
    close(statistics(data, cut=cut), statistics(scored))


def test_too_few_cuts():
    with pytest.raises(InputError, match="each of the 3 items"):
        statistics(ratings(), cut=[1, 2])


def test_a_cut_at_a_level_that_nobody_chose():
    data = ratings()
    data["r0"] = data["r0"].replace(1, 2)
    close(statistics(worded(data), cut="mid"), statistics(data, cut=1))


def test_an_omitted_rating_earns_the_scales_lowest_value():
    data = ratings()
    omitted = with_zeros_omitted(data)
    close(statistics(omitted, missing="wrong"), statistics(data))
    close(statistics(worded(omitted), missing="wrong"), statistics(data))


def test_an_omitted_rating_earns_the_lowest_value_even_if_its_chunk_lacks_that():
    data = ratings()
    top_first = data[ITEMS].min(axis=1).sort_values(ascending=False).index
    omitted = with_zeros_omitted(data).loc[top_first].reset_index(drop=True)
    omitted.loc[0, "r1"] = np.nan
    chunked = dd.from_pandas(omitted, npartitions=12)
    close(statistics(chunked, missing="wrong"), statistics(omitted.fillna(0)))


def test_a_missing_code_in_the_matching_column_is_pointed_out():
    data = exam()
    data = data.assign(earlier=np.where(data.index < 30, -99, data.index % 7))
    with pytest.warns(JaxdifWarning, match="match column holds -99"):
        statistics(data, match="earlier", missing_codes=[-99])


def test_a_vector_that_cannot_be_aligned():
    data = exam()
    each_label_twice = np.arange(len(data)) // 2
    shuffled = data.set_axis(each_label_twice).sample(frac=1, random_state=0)
    with pytest.raises(InputError, match="another order"):
        statistics(shuffled.drop(columns="g"), shuffled["g"].sort_index())
