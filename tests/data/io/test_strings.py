import pandas as pd
import pytest

import jaxdif
from tests.data.io.support import DATA, ITEMS, csv, parquet, read, same, xlsx

STRINGS = DATA[ITEMS].astype(str).sum(axis=1)
EXPECTED = DATA.set_axis([*(f"s_{j}" for j in range(1, 7)), "g"], axis=1)


def with_strings(strings):
    return pd.DataFrame({"s": strings, "g": DATA["g"]})


@pytest.mark.parametrize("write", [csv, xlsx, parquet])
@pytest.mark.parametrize("omitted", [" ", "."])
@pytest.mark.parametrize("answers", ["01", "AC"])
def test_leading_zeros_letters_and_omissions(write, omitted, answers):
    cells = DATA[ITEMS].map(lambda score: answers[score])
    gaps = pd.DataFrame([[(i + j) % 5 == 0 for j in range(6)] for i in range(60)], columns=ITEMS)
    table, words = read(write(with_strings(cells.mask(gaps, omitted).sum(axis=1))), split="s")
    expected = (DATA[ITEMS] if answers == "01" else cells).mask(gaps).assign(g=DATA["g"])
    same(table, expected.set_axis(EXPECTED.columns, axis=1))
    assert words == ""


def test_separators_are_no_items():
    same(read(csv(with_strings(STRINGS.map(",".join))), split="S")[0], EXPECTED)
    blocks = " " + STRINGS.str[:3] + " " + STRINGS.str[3:]
    same(read(csv(with_strings(blocks)), split="s")[0], EXPECTED)


def test_without_a_header():
    table, _ = read(csv(with_strings(STRINGS), header=False), split="V1")
    same(table.set_axis(EXPECTED.columns, axis=1), EXPECTED)


@pytest.mark.parametrize("write", [xlsx, parquet])
def test_numbers_get_their_zeros_back(write):
    table, words = read(write(with_strings(STRINGS.astype(int))), split="s")
    same(table, EXPECTED)
    assert "leading zeros were put back" in words


def test_a_short_string_ends_in_omissions():
    table, words = read(csv(with_strings(["01", *STRINGS[1:]])), split="s")
    assert table.iloc[0, :6].fillna(-1).tolist() == [0, 1, -1, -1, -1, -1]
    assert "'01' in data row 1" in words


@pytest.mark.parametrize(
    ("strings", "message"),
    [
        (["0101011", *STRINGS[1:]], "'0101011' in data row 1, but nearly all"),
        (STRINGS.astype(int), "dropped the leading zeros"),
        (["1.01E+19", *STRINGS[1:]], "lost some of its digits"),
        (None, "is empty"),
    ],
)
def test_strings_that_cannot_be_trusted(strings, message):
    with pytest.raises(jaxdif.InputError, match=message):
        read(csv(with_strings(strings)), split="s")
