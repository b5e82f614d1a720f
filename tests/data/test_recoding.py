"""Keys, words, value labels, recode and reverse all give the scores that coding by hand gives."""

import dask.dataframe
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from click.testing import CliRunner

import jaxdif
from jaxdif import InputError
from jaxdif.cli import main
from tests.support import close, exam, survey, told

EXAM = exam(600, 8)
SURVEY = survey(600)
ITEMS = [f"i{j}" for j in range(8)]
KEY = "ABCDABCD"
AGREE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
GERMAN = ["nie", "selten", "manchmal", "oft", "immer"]


def numbers(data, method=jaxdif.mantel_haenszel, **keywords):
    return method(data, "g", **keywords).tidy()[["statistic", "effect", "n"]]


def mapped(data, function, items=ITEMS):
    return data.assign(**data[items].map(function))


def chosen(items=ITEMS):
    """The exam as letters. A wrong answer is one of the two letters after the key."""
    data = EXAM.copy()
    for name, right in zip(items, KEY):
        wrong = ["ABCDAB"["ABCD".index(right) + 1 + row % 2] for row in data.index]
        data[name] = np.where(data[name], right, wrong)
    return data


@pytest.mark.parametrize("key", [KEY, KEY.lower(), "ABCD ABCD", " ".join(KEY), ", ".join(KEY)])
def test_a_typed_key(key):
    close(numbers(chosen(), key=key), numbers(EXAM))


@pytest.mark.parametrize(
    "text",
    [
        KEY,
        "\n".join(KEY),
        "Key\r\n" + "\r\n".join(KEY),
        "\n".join(f"{item},{right}" for item, right in zip(ITEMS, KEY)),
        "Question;Answer\n" + "\n".join(f"{item};{right}" for item, right in zip(ITEMS, KEY)),
        ",".join(ITEMS) + "\n" + ",".join(KEY),
    ],
)
def test_a_file_of_keys(text, tmp_path):
    (tmp_path / "key.txt").write_text(text)
    close(numbers(chosen(), key=tmp_path / "key.txt"), numbers(EXAM))


@pytest.mark.parametrize("two", [["A", "E"], ("E", "A"), {"A", "E"}, "A|E", "A or E"])
def test_several_right_answers(two):
    data = chosen()
    data.loc[(data["i0"] == "A") & (data.index % 3 == 0), "i0"] = "E"
    close(numbers(data, key=[two, *KEY[1:]]), numbers(EXAM))


@pytest.mark.parametrize("right", ["B or C", "-"])
def test_an_answer_that_looks_like_a_keys_notation(right):
    close(numbers(chosen().replace({"i0": {"A": right}}), key=[right, *KEY[1:]]), numbers(EXAM))


def test_several_right_answers_are_one_category_for_nominal():
    data = chosen()
    data.loc[(data["i0"] == "A") & (data.index % 3 == 0), "i0"] = "E"
    table = pd.DataFrame({"item": [*ITEMS, "i0"], "key": [*KEY, "E"]})
    close(numbers(data, jaxdif.nominal, key=table), numbers(chosen(), jaxdif.nominal, key=KEY))


@pytest.mark.parametrize("key", ["ABCDA---", dict(zip(ITEMS, "ABCDA")), [*"ABCDA", *[None] * 3]])
def test_keyed_items_beside_scored_ones(key):
    essay = {"i7": SURVEY["i7"] * EXAM["i7"]}
    close(numbers(chosen(ITEMS[:5]).assign(**essay), key=key), numbers(EXAM.assign(**essay)))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("ABCD", "each of the 8 items, not 4"),
        ("keys.txt1.csv", "no such file"),
        ("ABCDABC-", "no key for 'i7'"),
        (dict(zip(["I0", *ITEMS[1:]], KEY)), "while the key names 'I0'"),
        ("XBCDABCD", "nobody answered 'X'"),
    ],
)
def test_a_key_that_does_not_fit(key, message):
    with pytest.raises(InputError, match=message):
        numbers(chosen(), key=key)


@pytest.mark.parametrize(
    ("scale", "keywords"),
    [
        (AGREE, {}),
        (["NEVER", "rarely ", "Sometimes", "Often", "Always"], {}),
        (["1 - nie", "2 - selten", "3", "4 = oft", "(5) immer"], {}),
        (GERMAN, {"levels": GERMAN}),
        (GERMAN, {"levels": dict.fromkeys(ITEMS, GERMAN)}),
        (GERMAN, {"recode": dict(zip(GERMAN, range(5)))}),
        (AGREE[::-1], {"levels": AGREE[::-1]}),
    ],
)
def test_ratings_in_words_even_if_an_item_lacks_a_level(scale, keywords):
    data = SURVEY.assign(i1=SURVEY["i1"].replace(3, 2))
    close(numbers(mapped(data, lambda x: scale[x - 1]), **keywords), numbers(data))


def test_an_agreement_scale_without_a_middle_has_no_gap():
    four = mapped(SURVEY, lambda x: min(x, 4))
    close(numbers(mapped(four, lambda x: [*AGREE[:2], *AGREE[3:]][x - 1])), numbers(four))


def test_words_are_turned_cut_and_scored_wrong_as_their_numbers_are():
    data = SURVEY.assign(i1=SURVEY["i1"].mask(SURVEY.index % 9 == 0))
    worded = mapped(
        data.assign(i1=6 - data["i1"]), lambda x: x if pd.isna(x) else AGREE[int(x) - 1]
    )
    close(numbers(worded, reverse="i1", missing="wrong"), numbers(data, missing="wrong"))
    close(numbers(worded, reverse="i1", cut="Agree"), numbers(data, cut=4))


def test_a_word_off_the_scale_is_named():
    worded = mapped(SURVEY, lambda x: AGREE[x - 1])
    worded.loc[7, "i2"] = "Don't know"
    with pytest.raises(InputError, match=r"'i2' holds \"Don't know\" in row 7.*missing_codes"):
        numbers(worded)
    with pytest.raises(InputError, match="No item is answered in the levels"):
        numbers(SURVEY, levels=GERMAN)
    assert numbers(worded, missing_codes="don't know").loc["i2", "n"] == 599


@pytest.mark.parametrize("method", [jaxdif.mantel_haenszel, jaxdif.standardization])
def test_binary_items_in_any_words_or_codes(method):
    expected = numbers(EXAM, method)
    yes_first = pd.CategoricalDtype(["Yes", "No"], ordered=True)
    worded = mapped(EXAM, lambda x: "Yes" if x else "No").astype(dict.fromkeys(ITEMS, yes_first))
    close(numbers(worded, method), expected)
    close(numbers(mapped(EXAM, "ab".__getitem__), method, levels=["a", "b"]), expected)
    close(numbers(mapped(EXAM, lambda x: 2 - x), method, recode={2: 0}), expected)
    close(numbers(EXAM.assign(i3=1 - EXAM["i3"]), method, reverse=["i3"]), expected)


def test_a_table_of_numbers_is_coded_as_its_columns_are_one_by_one():
    numeric = EXAM.assign(g=EXAM["g"].eq("B").astype(int), i1=EXAM["i1"].astype(float))
    close(numbers(numeric, items=ITEMS[::-1]), numbers(EXAM, items=ITEMS[::-1]))
    with pytest.raises(InputError, match="'i2' holds 2 in row"):
        numbers(numeric.assign(i2=2 * EXAM["i2"]), jaxdif.standardization)


def test_recode_for_all_items_and_for_one():
    data = EXAM.assign(i1=1 - EXAM["i1"], i2=EXAM["i2"].mask(EXAM.index % 5 == 0, 8))
    data["i3"] = data["i3"].replace(1, 10)
    expected = numbers(EXAM.assign(i2=EXAM["i2"].mask(EXAM.index % 5 == 0)))
    close(numbers(data, recode={"10": 1, "i1": {0: 1, 1: 0}, "i2": {8: None}}), expected)
    assert "changed nothing" in told(lambda: numbers(EXAM, recode={7: 1}))[1]
    with pytest.raises(InputError, match="Unknown item in recode 'j1'"):
        numbers(EXAM, recode={"j1": {0: 1}})


def test_an_item_is_turned_on_the_whole_scale_though_it_lacks_an_end():
    data = SURVEY.assign(i1=SURVEY["i1"].replace(5, 4))
    close(numbers(data.assign(i1=6 - data["i1"]), reverse="i1", cut=3), numbers(data, cut=3))


def test_chunks_that_lack_a_level_or_an_end_are_coded_as_the_whole_is():
    data = SURVEY.sort_values(ITEMS, ignore_index=True)
    worded = mapped(data.assign(i0=6 - data["i0"]), lambda x: AGREE[x - 1], ITEMS[1:])
    chunks = dask.dataframe.from_pandas(worded, npartitions=20)
    close(numbers(chunks, reverse="i0", items=ITEMS), numbers(data))


def test_the_flags_of_coding(tmp_path):
    data = mapped(SURVEY.assign(i1=6 - SURVEY["i1"]), lambda x: GERMAN[x - 1], ITEMS[:4])
    data.assign(i7=data["i7"].replace(5, 55)).to_csv(tmp_path / "a.csv", index=False)
    flags = f"--group g --levels {','.join(GERMAN)} --reverse i1 --recode i7:55=5,9= --format csv"
    run = CliRunner().invoke(main, ["mantel-haenszel", str(tmp_path / "a.csv"), *flags.split()])
    statistics = [float(line.split(",")[1]) for line in run.stdout.splitlines()[1:]]
    close(statistics, numbers(SURVEY)["statistic"])


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    def write(data, labels):
        path = tmp_path / f"data.{request.param}"
        getattr(pyreadstat, f"write_{request.param}")(data, path, variable_value_labels=labels)
        return path

    return write


@pytest.mark.parametrize("words", [("Yes", "No"), ("Correct", "Incorrect")])
def test_right_is_1_and_wrong_is_2(labelled, words):
    omitted = EXAM.index % 7 == 0
    data = mapped(EXAM, lambda x: 2 - x)
    data.loc[omitted, "i2"] = 9
    path = labelled(data, {name: dict(enumerate(words, 1)) for name in ITEMS})
    expected = numbers(EXAM.assign(i2=EXAM["i2"].mask(omitted)))
    close(numbers(path, missing_codes=9), expected)
    assert "Yes earns less than no in 'i2'" in told(lambda: numbers(path))[1]


@pytest.mark.parametrize("items", [ITEMS, ["i2"]])  # labels that a scale shares, or one item's own
def test_a_labelled_value_goes_by_its_code_or_by_its_label(labelled, items):
    omitted = SURVEY.index % 7 == 0
    table = dict(enumerate([*GERMAN, "Refused"], 1))
    path = labelled(SURVEY.assign(i2=SURVEY["i2"].mask(omitted, 6)), dict.fromkeys(items, table))
    clean = SURVEY.assign(i2=SURVEY["i2"].mask(omitted))
    for keywords in ({"missing_codes": 6}, {"missing_codes": "refused"}, {"recode": {6: None}}):
        close(numbers(path, cut=4, **keywords), numbers(clean, cut=4))
    close(numbers(path, missing_codes=6, missing="wrong"), numbers(clean, missing="wrong"))
    close(numbers(jaxdif.read(path, missing_codes=6)), numbers(clean))
    assert "6 (Refused) of 'i2' counts as a score" in told(lambda: numbers(path))[1]


def test_a_key_of_labelled_options_goes_by_code_or_by_label(labelled):
    coded = mapped(chosen(), lambda letter: 1 + "ABCD".index(letter))
    path = labelled(coded, {name: dict(enumerate("ABCD", 1)) for name in ITEMS})
    for key in (KEY, "12341234"):
        close(numbers(path, key=key), numbers(EXAM))


def test_a_labelled_answer_is_merged_into_another_by_its_code(labelled):
    data = mapped(EXAM, lambda x: 2 - x)
    data.loc[(data["i2"] == 2) & (data.index % 3 == 0), "i2"] = 8
    path = labelled(data, {name: {1: "Yes", 2: "No", 8: "Don't know"} for name in ITEMS})
    for recode in ({8: 2}, {8: "No"}, {2: 0, 8: 0}, {1: 2, 2: 1, 8: 1}):
        close(numbers(path, recode=recode), numbers(EXAM))


def test_a_scale_that_is_coded_downward(labelled):
    table = dict(enumerate(AGREE[::-1], 1))
    path = labelled(mapped(SURVEY, lambda x: 6 - x), dict.fromkeys(ITEMS, table))
    assert "'Strongly agree' earns the least" in told(lambda: numbers(path))[1]
    with pytest.raises(InputError, match="is unclear"):
        numbers(path, cut="Agree")
    close(numbers(path, levels=AGREE, cut="Agree"), numbers(SURVEY, cut=4))
    close(numbers(path, reverse=ITEMS), numbers(SURVEY))


def test_labelled_groups_go_by_their_codes_too(labelled):
    data = EXAM.assign(g=np.resize([1, 2, 9], len(EXAM)))
    path = labelled(data, {"g": {1: "town", 2: "country", 9: "Refused"}})
    chosen_groups = jaxdif.mantel_haenszel(path, "g", reference=2, focal="1").groups
    assert list(chosen_groups) == ["country", "town"]
    assert "group column holds 'Refused'" in told(lambda: numbers(path, missing_codes=9))[1]


def test_numbered_answers_go_by_their_numbers_or_their_words():
    omitted = SURVEY.index % 7 == 0
    data = mapped(SURVEY, lambda x: f"{x} - {AGREE[x - 1]}")
    data.loc[omitted, "i2"] = "9 - Refused"
    clean = SURVEY.assign(i2=SURVEY["i2"].mask(omitted))
    close(numbers(data, missing_codes=9, cut="4 - Agree"), numbers(clean, cut=4))
    close(numbers(mapped(EXAM, lambda x: "1 - Yes" if x else "2 - No")), numbers(EXAM))


@pytest.mark.parametrize(
    "scale",
    [
        ["Not at all", "A little", "Somewhat", "Moderately", "Extremely"],
        ["1 time a year", "1 time a month", "1 time a week", "2 times a week", "3 times a week"],
    ],
)
def test_words_whose_order_is_not_sure_need_levels(scale):
    with pytest.raises(InputError, match="levels"):
        numbers(mapped(SURVEY, lambda x: scale[x - 1]))


def test_levels_in_the_order_of_the_alphabet():
    data = mapped(SURVEY, lambda x: AGREE[x - 1])
    data = data.astype(dict.fromkeys(ITEMS, pd.CategoricalDtype(sorted(AGREE), ordered=True)))
    assert "out of order" in told(lambda: numbers(data))[1]
    close(numbers(data, levels=AGREE), numbers(SURVEY))


def test_an_item_in_words_leaves_the_others_lowest_score_alone():
    data = SURVEY.assign(i1=SURVEY["i1"].mask(SURVEY.index % 9 == 0))
    worded = mapped(data, lambda x: AGREE[x - 1], ["i0"])
    close(numbers(worded, missing="wrong"), numbers(data, missing="wrong"))


@pytest.mark.parametrize("mark", ["Not reached", "*"])
def test_an_option_that_means_no_answer(mark):
    data = chosen()
    data.loc[:50, "i7"] = mark
    assert f"{mark!r} of 'i7' counts as a wrong option" in told(lambda: numbers(data, key=KEY))[1]


def test_keys_of_two_forms_are_not_merged():
    table = pd.DataFrame({"form": [1] * 8 + [2] * 8, "item": ITEMS * 2, "key": [*KEY, *KEY[::-1]]})
    with pytest.raises(InputError, match="names an item twice"):
        numbers(chosen(), key=table)


def test_an_impossible_date_stops_nothing(tmp_path):
    data = EXAM.assign(born=np.where(EXAM.index == 3, 9e15, 1.3e10))
    pyreadstat.write_sav(data, tmp_path / "a.sav", variable_format={"born": "DATE11"})
    found, words = told(lambda: numbers(tmp_path / "a.sav", exclude="born"))
    close(found, numbers(EXAM))
    assert "out of range" in words
