"""An audit's page, workbook and plots say what tidy() says. Nothing is fitted here."""

import base64
import dataclasses
import html
import re
import sys

import numpy as np
import openpyxl
import pytest

import jaxdif
from jaxdif.methods.audit import report, workbook
from jaxdif.results.report import maps
from tests.audits import SAVED, renamed, saved_audit
from tests.support import close

ODD_NAMES = {"Q1": "=1+1", "Q2": "<b>$x_$</b>", "Q3": "#N/A", "Q4": "a\x1bb", "Q5": 10**17 + 1}


@pytest.fixture(scope="module")
def result():
    return saved_audit()


def page_of(result, folder):
    result.report(folder / "audit.html")
    return (folder / "audit.html").read_text(encoding="utf-8")


def sheets_of(result, folder):
    result.report(folder / "audit.XLSX")
    with open(folder / "audit.XLSX", "rb") as file:
        return openpyxl.load_workbook(file)


def symbol(row):
    if row["status"] != "ok":
        return "–"
    if row["verdict"] != "review":
        return {"undecided": "◇", "negligible": "·"}[row["verdict"]]
    if abs(row["effect"]) < row["limit"]:
        return "✕"
    return "▼" if row["effect"] < 0 else "▲"


def symbols_by_item(result):
    found = {}
    for (_, _, item), row in result.tidy().iterrows():
        found.setdefault(item, []).append(symbol(row))
    return found


def map_in(page):
    rows = re.findall(r'<th scope="row">(.*?)</th>(.*?)</tr>', page)
    return {item: re.findall("<td[^>]*>(.)", cells) for item, cells in rows}


def test_the_map_tells_every_verdict_without_colour(result, tmp_path, no_pictures):
    page = page_of(result, tmp_path)
    assert map_in(page) == symbols_by_item(result)
    assert {name.split(",")[0] for name in re.findall("<h3>(.*?)</h3>", page)} == {*result.flagged}
    for finding in result.checks()["finding"]:
        assert finding in html.unescape(page)
    assert "data, ['gender', 'learner', 'year']" in html.unescape(page)


def test_a_large_page_keeps_the_items_to_review_and_says_what_it_left(
    result, tmp_path, no_pictures, monkeypatch
):
    monkeypatch.setattr(maps, "_MOST_ITEMS", len(result.flagged))
    monkeypatch.setattr(report, "_MOST_CARDS", 1)
    page = page_of(result, tmp_path)
    assert list(map_in(page)) == result.flagged
    assert f"{len(result.flagged)} items of most concern, of 8" in page
    assert page.count("<article>") == 1
    assert "Only the first 1 are drawn" in page


def test_the_page_stands_alone_and_names_stay_text(result, tmp_path):
    long_names = {"Q6": "Which of these is the best summary of the second passage?" * 3}
    page = page_of(renamed(result, ODD_NAMES | long_names), tmp_path)
    assert "<b>$" not in page
    assert "\x1b" not in page
    assert "&lt;b&gt;$x_$&lt;/b&gt;" in page
    for address in re.findall('(?:src|href)="([^"]*)', page):
        assert address.startswith(("data:", "#"))
    pictures = [base64.b64decode(code).decode() for code in re.findall('base64,([^"]+)', page)]
    assert "<b>$x_$</b>" in html.unescape("".join(pictures))


def test_an_audit_without_any_test_still_reports(result, tmp_path):
    table = result._table.assign(verdict="undecided", status="not converged")
    table[table.select_dtypes(float).columns.drop("limit")] = np.nan
    failed = dataclasses.replace(result, _table=table)
    page = page_of(failed, tmp_path)
    assert "No comparison could be tested" in page
    assert "the model could not be fitted" in page
    assert sheets_of(failed, tmp_path)["To review"].max_row == 1


def test_the_workbook_holds_tidy_and_the_map(result, tmp_path):
    book = sheets_of(result, tmp_path)
    assert book.sheetnames == ["Summary", "To review", "Verdicts", "Map", "Checks", "Method"]
    table = result.tidy()
    header, *rows = book["Verdicts"].values
    columns = dict(zip(header, zip(*rows)))
    assert [row[:3] for row in rows] == table.index.tolist()
    assert columns["group"][8] is True
    assert list(columns["verdict"]) == table["verdict"].tolist()
    close(np.array(columns["effect"], float), table["effect"], 1e-12)
    assert (book["Verdicts"].freeze_panes, book["Verdicts"].auto_filter.ref) == ("D2", "A1:S33")

    _, *rows = book["Map"].values
    assert {item: marks for item, _, *marks in rows} == symbols_by_item(result)
    assert book["To review"].max_row - 1 == (table["verdict"] == "review").sum()


def test_labels_stay_text_in_the_workbook(result, tmp_path):
    book = sheets_of(renamed(result, ODD_NAMES), tmp_path)
    items = [row[0].value for row in book["Map"]["A2:A6"]]
    assert items == ["=1+1", "<b>$x_$</b>", "#N/A", "a\\x1bb", "100000000000000001"]
    kinds = {cell.data_type for sheet in book for row in sheet for cell in row}
    assert not kinds & {"f", "e"}


def test_a_table_too_long_for_a_sheet_goes_on_in_another(result, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 20)
    book = sheets_of(result, tmp_path)
    rows = [*list(book["Verdicts"].values)[1:], *list(book["Verdicts 2"].values)[1:]]
    assert [row[:3] for row in rows] == result.tidy().index.tolist()


def test_a_workbook_that_cannot_be_written(result, tmp_path, monkeypatch):
    with pytest.raises(jaxdif.InputError, match="Cannot write"):
        result.report(tmp_path / "nowhere" / "audit.xlsx")
    with pytest.raises(jaxdif.InputError, match="Only an audit"):
        jaxdif.load(SAVED / "logistic.json").report(tmp_path / "dif.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(jaxdif.InputError, match=r"jaxdif\[excel\]"):
        result.report(tmp_path / "audit.xlsx")
    assert not list(tmp_path.iterdir())


def test_intervals_are_of_90_and_95_percent_against_each_scales_limits(result):
    binary, ratings, *_ = result.plot(kind="intervals").axes
    for axes, item, limit in ((binary, "Q1", 1), (ratings, "Q6", 0.17)):
        row = result.tidy().loc[("gender", "male", item)]
        assert axes.get_yticklabels()[0].get_text() == item
        lines = [own for own in axes.collections if hasattr(own, "get_segments")]
        ends = [line[:, 0] for own in lines for line in own.get_segments() if line[0, 1] == 0]
        close(
            ends, row["effect"] + np.outer([1.959964, 1.644854], [-1, 1]) * row["std_error"], 1e-6
        )
        close(axes.patches[0].get_x(), -limit)


def test_the_overview_is_a_map_unless_there_is_one_focal_group(result):
    assert result.plot().axes[0].get_title("left") == "Verdicts"
    one = dataclasses.replace(
        result, _table=result._table[:8], _results={"gender": result._results["gender"]}
    )
    assert one.plot().axes[0].get_title("left") == "male, against female"
    with pytest.raises(jaxdif.InputError, match="Did you mean 'Q1'"):
        result.plot("q1")


@pytest.mark.parametrize("item", ["Q1", "Q6"])
def test_curves_are_the_predicted_mean_scores_of_the_groups_concerned(result, item):
    (axes,) = result.plot(item).axes
    assert [own.get_text() for own in axes.get_legend().get_texts()] == [
        "female (reference)",
        "male",
    ]
    x, drawn = axes.lines[1].get_data()
    predicted = result._results["gender"].predict(x, "male", items=item)
    answers = predicted["category"]
    share = (answers - answers.min()) / (answers.max() - answers.min())
    close(drawn, (share * predicted["probability"]).groupby(predicted["match"]).sum())


def test_every_item_can_be_drawn_even_without_a_test(result):
    assert len(result.plot(["Q4", "Q5"]).axes) == 6


def test_dif_along_a_covariate_is_drawn_and_worded_as_that(tmp_path):
    result = jaxdif.load(SAVED / "irt_score.json")
    assert result.contrasts().loc[("Q2", "age"), "effect"] > 1
    (axes,) = result.plot("Q2").axes
    assert axes.get_legend().get_title().get_text() == "age"
    younger, older = (line.get_ydata() for line in axes.lines)
    assert (older > younger).all()
    page = page_of(result, tmp_path)
    assert "Favors people with a higher age." in page
    assert "<td>Q2</td><td>age</td>" in page


def test_the_page_has_real_minus_signs(result, tmp_path, no_pictures):
    figures = re.findall(r"[ >(]([-−])\d+\.\d\d\b", page_of(result, tmp_path).partition("<h1>")[2])
    assert set(figures) == {"−"}
