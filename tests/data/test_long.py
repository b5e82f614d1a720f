import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif.data import value_labels
from tests.data.io.support import DATA, ITEMS, same

LONG = DATA.reset_index(names="person").melt(["person", "g"], ITEMS, "item", "response")


def test_columns_of_each_response_are_left_out():
    extra = LONG.assign(time=np.sqrt(LONG.index), clicks=[[i] for i in LONG.index])
    with pytest.warns(jaxdif.JaxdifWarning, match="'time' differs within person 0; 'clicks'"):
        same(jaxdif.widen(extra))


def test_the_person_and_item_may_be_the_index():
    same(jaxdif.widen(LONG.set_index(["person", "item"])))


def test_waves():
    second = LONG.assign(response=1 - LONG["response"])[LONG["person"] < 40]
    waves = pd.concat([LONG.assign(term="fall"), second.assign(term="spring")])
    with pytest.warns(jaxdif.JaxdifWarning, match="a row for each value of 'term'"):
        wide = jaxdif.widen(waves)
    turned = DATA.assign(**(1 - DATA[ITEMS]))[:40]
    same(wide, pd.concat([DATA.assign(term="fall"), turned.assign(term="spring")]))
    assert list(wide.index) == [*range(60), *range(40)]


def test_a_column_that_differs_by_chance_is_no_wave():
    long = LONG.assign(option=np.random.default_rng(0).choice(list("ABC"), len(LONG)))
    with pytest.raises(jaxdif.InputError, match=r"'i0' before\. The repeats differ in 'option'"):
        jaxdif.widen(pd.concat([long, long[:1].assign(option="D")]))


def test_each_item_gets_the_value_labels_of_the_response():
    answers = [[0, "no"], [1, "yes"]]
    wide = jaxdif.widen(value_labels.with_pairs(LONG.copy(), {"response": answers}))
    assert value_labels.pairs_of(wide) == dict.fromkeys(ITEMS, answers)
