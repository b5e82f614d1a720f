"""Cuts, omitted answers, missing codes and vectors mean what the user meant, or say that they cannot."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif import InputError, JaxdifWarning
from tests.support import close, exam

LEVELS = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)


def ratings():
    """Three items scored 0 to 2."""
    data = exam(600, 6)
    return pd.DataFrame({f"r{j}": data[f"i{j}"] + data[f"i{j + 3}"] for j in range(3)}).assign(
        g=data["g"]
    )


def statistics(data, group="g", **keywords):
    return jaxdif.mantel_haenszel(data, group, **keywords).tidy()["statistic"]


def worded(data):
    return data.assign(
        **{
            name: pd.Categorical.from_codes(data[name].fillna(-1).astype(int), dtype=LEVELS)
            for name in data.columns[:-1]
        }
    )


@pytest.mark.parametrize(
    "cut", [[1, 2, 2], pd.Series([1, 2, 2]), pd.Series({"r2": 2, "r0": 1, "r1": 2})]
)
def test_cuts_by_item(cut):
    data = ratings()
    close(
        statistics(data, cut=cut), statistics((data.iloc[:, :3] >= [1, 2, 2]).assign(g=data["g"]))
    )
    with pytest.raises(InputError, match="each of the 3 items"):
        statistics(data, cut=[1, 2])


def test_a_cut_at_a_level_that_nobody_chose():
    data = ratings().assign(r0=lambda table: table["r0"].replace(1, 2))
    close(statistics(worded(data), cut="mid"), statistics(data, cut=1))


def test_an_omitted_rating_earns_the_scales_lowest_value():
    data = ratings()
    omitted = data.assign(r0=data["r0"].replace(0, np.nan))
    for form in (omitted, worded(omitted)):
        close(statistics(form, missing="wrong"), statistics(data))
    top_first = omitted.loc[
        data.iloc[:, :3].min(axis=1).sort_values(ascending=False).index
    ].reset_index(drop=True)
    top_first.loc[0, "r1"] = np.nan
    close(
        statistics(dd.from_pandas(top_first, npartitions=12), missing="wrong"),
        statistics(top_first.fillna(0)),
    )


def test_a_missing_code_in_the_matching_column_is_pointed_out():
    data = exam().assign(earlier=lambda table: np.where(table.index < 30, -99, table.index % 7))
    with pytest.warns(JaxdifWarning, match="match column holds -99"):
        statistics(data, match="earlier", missing_codes=[-99])


def test_a_vector_that_cannot_be_aligned():
    data = exam().set_axis(np.arange(1200) // 2).sample(frac=1, random_state=0)
    with pytest.raises(InputError, match="another order"):
        statistics(data.drop(columns="g"), data["g"].sort_index())
