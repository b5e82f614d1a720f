"""Files that look like something else, and must be read as what they are."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxdif
from tests.support import exam, survey, told


def read(tmp_path, text, **keywords):
    (tmp_path / "a.csv").write_text(text)
    return told(lambda: jaxdif.read(tmp_path / "a.csv", **keywords))


@pytest.mark.parametrize("name", ["license_exam.csv", "recitation.csv", "thread_measures.csv"])
def test_an_exam_is_not_taken_for_a_zips_documentation(name, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for member in (name, "pilot.csv", "LICENSE.txt"):
            archive.writestr(member, exam(60).to_csv(index=False))
    with pytest.raises(jaxdif.InputError, match=name):
        jaxdif.read(tmp_path / "a.zip")


def test_a_first_person_with_a_word_in_a_file_without_a_header(tmp_path):
    data = exam(60).astype({"i3": object})
    data.loc[0, "i3"] = "x"
    table, words = read(tmp_path, data.to_csv(index=False, header=False))
    assert len(table) == 60 and "no header" in words


def test_a_first_person_who_was_absent(tmp_path):
    data = exam(60).drop(columns="g").astype(object).assign(name=[f"P{i} Doe" for i in range(60)])
    data.iloc[0, :-1] = "absent"
    assert len(read(tmp_path, data.to_csv(index=False))[0]) == 60


def test_skip_keeps_a_row_that_looks_like_questions(tmp_path):
    text = "a,b,c\nwhy,how,when\n" + "1,0,1\n0,1,1\n" * 10
    table, words = read(tmp_path, text)
    assert len(table) == 20 and "skip=0" in words and len(read(tmp_path, text, skip=0)[0]) == 21


@pytest.mark.parametrize(("names", "answers"), [("2345", "12345"), ("ABCD", "ABCDE")])
def test_names_that_run_on_like_answers(names, answers, tmp_path):
    data = survey(60, 4).set_axis([*names, "B2"], axis=1).replace(dict(enumerate(answers, 1)))
    table, words = read(tmp_path, data.replace({"B2": {"B": "B2"}}).to_csv(index=False))
    assert list(table) == [*names, "B2"] and not words


def test_a_measurement_with_one_trailing_zero_stays_a_number(tmp_path):
    grades = [f"{grade:.1f}" for grade in np.linspace(2, 4, 41)]
    table, words = read(
        tmp_path, pd.DataFrame({"x": 1, "gpa": [*grades, "3.10"]}).to_csv(index=False)
    )
    assert table["gpa"].dtype == float and not words


def test_response_strings_whose_answers_differ_in_width(tmp_path):
    table, _ = read(tmp_path, 'g,x\nA,"10,2,,3"\nB,"1,2,3,4"\n', split="x")
    assert table.fillna(-1).to_numpy().tolist() == [["A", 10, 2, -1, 3], ["B", 1, 2, 3, 4]]
    with pytest.raises(jaxdif.InputError, match="more or fewer ','"):
        read(tmp_path, 'g,x\nA,"10,2,3"\nB,"1,2,3,4"\nB,"1,2,3,4"\n', split="x")
