"""No person is taken for a header, and no header for a person."""

import numpy as np
import pandas as pd
import pytest

import jaxdif
from tests.data.io.support import DATA, ITEMS, csv, read, same, xlsx

QUESTIONS = [f"How far, on the whole,\ndo you agree with {name}?" for name in DATA]
TAGS = [f'{{"ImportId":"QID{j}"}}' for j in range(7)]
WORDS = DATA.assign(**DATA[ITEMS].replace({0: "Disagree", 1: "Agree"}))
both_formats = pytest.mark.parametrize("write", [csv, xlsx])


def below(rows, data=DATA):
    return pd.concat([pd.DataFrame(rows, columns=data.columns, dtype=object), data])


@both_formats
@pytest.mark.parametrize("data", [DATA, WORDS])
@pytest.mark.parametrize(
    "rows", [[QUESTIONS, TAGS], [QUESTIONS], [["-"] * 7], [QUESTIONS, ["points"] * 6 + [None]]]
)
def test_descriptions_are_left_out(write, data, rows):
    table, words = read(write(below(rows, data)))
    same(table, data)
    assert ("Left out" in words) == (TAGS not in rows)


@pytest.mark.parametrize("first", [["-"] * 6 + ["A"], ["absent"] * 6 + ["B"], [None] * 6 + ["A"]])
def test_a_person_without_answers_is_no_description(first):
    assert len(read(csv(below([first])))[0]) == len(DATA) + 1


def test_small_tables_keep_their_header_and_first_row():
    key = pd.DataFrame({"item": [f"Q{j}" for j in range(20)], "key": ["1|2", *[3] * 19]})
    table, words = read(csv(key))
    assert (list(table), len(table), words) == (["item", "key"], 20, "")


@both_formats
@pytest.mark.parametrize("details", [1, 5, 9])
def test_questions_that_span_their_parts(write, details):
    about = [f"detail {j}" for j in range(details)]
    data = DATA.assign(**dict.fromkeys(about, np.arange(60)))
    upper = ["Rate these", *[None] * 5, "g", *about]
    lower = [*ITEMS, "Response", *[None] * details]
    same(read(write(below([upper, lower], data), header=False))[0], data)


@both_formats
@pytest.mark.parametrize("data", [DATA, WORDS, DATA.assign(id=[f"P{i:03}" for i in range(60)])])
def test_no_header(write, data):
    table, words = read(write(data, header=False))
    same(table, data.set_axis([f"V{j + 1}" for j in range(data.shape[1])], axis=1))
    assert "no header" in words


def test_no_header_and_a_first_person_who_answered_little():
    content = "Spring exam\n,,,,,1,A\n" + csv(header=False)
    assert len(read(content)[0]) == len(read(content, skip=1)[0]) == len(DATA) + 1


@pytest.mark.parametrize("names", [range(6), range(1, 7), [1, 2, 4, 7, 8, 9]])
def test_numbers_can_be_names(names):
    table, words = read(csv(DATA[ITEMS].set_axis(names, axis=1)))
    assert (list(table), words) == ([str(name) for name in names], "")


def test_skip_insists_on_names_that_look_like_answers():
    letters = pd.DataFrame(np.random.default_rng(0).choice(list("ABC"), (30, 3)), columns=[*"ABC"])
    same(read(csv(letters), skip=0)[0], letters)


def test_skip_to_a_blank_line_or_past_the_end():
    same(read("Title\n\n" + csv(), skip=1)[0])
    for content in (csv(), xlsx()):
        with pytest.raises(jaxdif.InputError, match="skip passes the last row"):
            read(content, skip=100)
