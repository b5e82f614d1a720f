"""Plots, pages and sheets say what impact() says, in words that fit it. Nothing is fitted here."""

import dataclasses
import html
import re

import numpy as np
import openpyxl
import pytest
from scipy import stats
from scipy.special import expit

import jaxdif
from jaxdif.methods.audit import report
from jaxdif.results.by import ResultsBy
from tests.audits import SAVED, saved_audit, with_impact
from tests.support import close

HARDER = [-1.0] * 4 + [0.0] * 6
CANCELLING = [-1.0, -1.0, 1.0, 1.0] + [0.0] * 6
ONE_HARDER = [-1.0] + [0.0] * 9
FAIR = [0.0] * 10

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(autouse=True)
def no_item_cards(monkeypatch):
    monkeypatch.setattr(report, "_MOST_CARDS", 0)


def of_two(shifts, **keywords):
    return with_impact(np.array([shifts]), ["home", "away"], **keywords)


def many():
    """Group 20 has no DIF, and the others the more the further they are from it."""
    shifts = np.outer(20 - np.arange(1, 40), HARDER) / 15
    return with_impact(shifts, [f"land{number}" for number in range(40)])


def page_of(result, folder, **keywords):
    result.report(folder / "page.html", **keywords)
    return (folder / "page.html").read_text(encoding="utf-8")


def words_of(result, folder, **keywords):
    """Return the plain text of the impact section alone."""
    _, _, rest = page_of(result, folder, **keywords).partition('<h2 id="impact">')
    section = re.sub("<[^>]+>", " ", rest.partition("<h2")[0])
    return " ".join(html.unescape(section).replace("−", "-").split())


def test_the_plot_has_the_curves_their_gap_and_the_people():
    of_scores, of_gap, of_people = of_two(HARDER).plot(kind="impact").axes
    theta, fair = of_scores.lines[0].get_data()
    own = expit(1.5 * theta[:, None] + HARDER).sum(axis=1)
    close(fair, 10 * expit(1.5 * theta))
    close(of_scores.lines[1].get_ydata(), own)
    close(of_gap.lines[0].get_ydata(), own - fair)

    x, y = of_gap.collections[0].get_paths()[0].vertices.T
    close(np.abs(y - np.interp(x, theta, own - fair)), np.full(len(x), 1.959964 * 0.05), 1e-6)
    x, y = of_people.collections[0].get_paths()[0].vertices.T
    close(y[y > 0] / y.max(), np.exp(-(x[y > 0] ** 2) / 2))


def test_the_plot_of_many_groups_lists_all_and_draws_the_worst():
    result = many()
    table = result.impact().loc["country"]
    first, second, *stacks = result.plot(kind="impact").axes
    names = [own.get_text() for axes in (first, second) for own in axes.get_yticklabels()]
    assert names == table["signed_in_sd"].sort_values().index.tolist()
    worst = table.loc[names[0]]
    ends = first.collections[0].get_segments()[0][:, 0]
    close(ends, worst[["ci_low", "ci_high"]] / worst["score_sd"])
    drawn = [axes.get_title("left") for axes in stacks[:3]]
    assert set(drawn) < {"land1", "land2", "land38", "land39"}
    assert len(stacks) == 3 * 3


@pytest.mark.parametrize(
    ("shifts", "keywords", "said", "unsaid"),
    [
        (HARDER, {}, "lowers the test score of “away” by enough to matter", "cancel"),
        (-np.array(HARDER), {}, "raises the test score of “away” by enough", "lower than"),
        (ONE_HARDER, {"std_error": 0.08}, "may be large enough to matter", "too wide"),
        (ONE_HARDER, {"std_error": 0.5}, "too wide to say", "That is small"),
        (ONE_HARDER, {"std_error": 0.01}, "small, though more than chance", "may be chance"),
        (CANCELLING, {}, "Items cancel", "enough to matter"),
        (FAIR, {}, "the same as “home”", "What could be done"),
        (FAIR, {"slopes": 0.7}, "behind at some levels of ability", "may be chance"),
        ([-1.0] * 10, {}, "would have no test left", "What could be done"),
        (HARDER, {"exposure": 1 / 3}, "on average 33% of the items", "→"),
        (HARDER, {"exposure": 0.95}, "→", "few if any"),
    ],
)
def test_the_words_fit_the_case(shifts, keywords, said, unsaid, tmp_path):
    words = words_of(of_two(shifts, **keywords), tmp_path)
    assert said in words
    assert unsaid not in words
    assert "DIF that all items share alike cannot be seen" in words


def test_the_page_has_the_figures_of_the_accessors(tmp_path):
    result = of_two(HARDER)
    words = words_of(result, tmp_path, passing=6)
    row = result.impact(6).iloc[0]
    assert (
        f"{-row['signed']:.2f} points lower than “home” ({-row['signed_in_sd']:.2f} SD; 95% "
        f"interval {row['ci_low']:.2f} to {row['ci_high']:.2f} points)"
    ) in words
    assert f"away home {row['score_difference']:.2f} 0.00" in words
    assert f"Q0 (to review) {result.item_impact()['signed'].iloc[0]:.2f}" in words
    reliabilities = " ".join(f"{value:.3f}" for value in result.remedies()["reliability"])
    assert f"reliability {reliabilities}" in words
    corrected = result.score_table().loc["country", "away"]["sum_score_corrected"]
    assert re.findall(r"(\d+) → ([\d.]+)", words) == [
        (str(score), f"{fair:.1f}") for score, fair in corrected.items()
    ]

    # Without DIF the ten items are alike, so the score is binomial at each ability.
    fair_rate = stats.norm.expect(lambda theta: stats.binom.sf(5, 10, expit(1.5 * theta)))
    assert f"{row['pass_rate']:.1%} of the group pass, and {fair_rate:.1%} would without" in words
    assert f"lowers the pass rate of “away” by {-100 * row['pass_rate_change']:.1f}" in words
    assert "pass mark" not in words_of(result, tmp_path)


def test_forty_groups_are_all_listed_but_only_three_are_told(tmp_path):
    words = words_of(many(), tmp_path)
    assert words.count("At equal ability") == 3
    for number in range(1, 40):
        assert re.search(f"land{number} (small|not small|may matter) ", words)


def test_a_group_with_no_item_left_leaves_the_others_their_remedies(tmp_path):
    result = with_impact(np.array([[-1.0] * 10, HARDER]), ["home", "lost", "away"])
    words = words_of(result, tmp_path)
    assert "without the 10 items to review, this group would have no test left" in words
    assert "items in the test 10 6 10" in words


def test_the_workbook_holds_every_group(tmp_path):
    result = with_impact(np.array([HARDER, FAIR, CANCELLING]), ["home", "=1+1", "fair", "<b>"])
    result.report(tmp_path / "audit.xlsx", passing=6)
    book = openpyxl.load_workbook(tmp_path / "audit.xlsx")

    def column(sheet, name):
        header, *rows = book[sheet].values
        return [row[header.index(name)] for row in rows]

    impact = result.impact(6)
    assert column("Impact", "group") == ["=1+1", "fair", "<b>"]
    close(column("Impact", "points"), impact["signed"])
    close(column("Impact", "change by DIF"), impact["pass_rate_change"])
    close(column("Item shares", "share in points"), result.item_impact()["signed"])
    remedies = result.remedies().drop("fair", level="group")
    close(column("Remedies", "reliability"), remedies["reliability"])
    scores = result.score_table().drop(["home", "fair"], level="group")
    close(column("Corrected scores", "corrected score"), scores["sum_score_corrected"])
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}

    page = page_of(result, tmp_path)
    assert "<h3>&lt;b&gt;</h3>" in page
    assert "“<b>”" not in page


@pytest.mark.parametrize("name", ["audit", "irt_score", "calibrate", "logistic", "by"])
def test_without_an_impact_there_is_a_page_but_no_pass_rate_or_plot(name, tmp_path):
    result = jaxdif.load(SAVED / f"{name}.json")
    with pytest.raises(jaxdif.InputError, match=r"passing.*Run irt_score"):
        result.report(tmp_path / "page.html", passing=3)
    assert not list(tmp_path.iterdir())
    assert "Does it matter?" not in page_of(result, tmp_path)
    with pytest.raises(jaxdif.InputError, match=r"impact|one part"):
        result.plot(kind="impact")


def test_a_grouping_without_an_impact_is_named(tmp_path):
    result = of_two(HARDER)
    old = saved_audit()
    table = result._stacked(
        {"country": result._table.loc["country"], "gender": old._table.loc["gender"]}
    )
    parts = result._results | {"gender": old._results["gender"]}
    words = words_of(dataclasses.replace(result, _table=table, _results=parts), tmp_path, passing=6)
    assert "The impact by gender is unknown" in words
    assert "“country: away” scores on average" in words


@pytest.mark.parametrize("passing", [0, 11, "6", True, float("nan")])
def test_a_bad_pass_mark_writes_nothing(passing, tmp_path):
    with pytest.raises(jaxdif.InputError, match="lowest sum score that passes"):
        of_two(HARDER).report(tmp_path / "page.html", passing=passing)
    assert not list(tmp_path.iterdir())


def test_other_pages_have_the_section_by_their_method_or_if_it_is_asked_for(tmp_path):
    result = jaxdif.load(SAVED / "impact.json")
    assert "i0 (flagged)" in words_of(result, tmp_path)
    by = ResultsBy.of(["wave"], [1, 2], [result, result], [], 0)
    assert page_of(by, tmp_path, passing=4).count("With a pass mark of 4") == 2

    other = dataclasses.replace(result, _about=dataclasses.replace(result._about, method="lasso"))
    assert not words_of(other, tmp_path)
    assert "With a pass mark of 4" in words_of(other, tmp_path, passing=4)
