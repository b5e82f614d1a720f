"""An audit's summary is one screen that says what tidy() says, and its tables keep their labels."""

import numpy as np
import pytest

from jaxdif.methods.audit.findings import Check
from tests.audits import made_up, renamed, saved_audit

TWO_GROUPS = {"sex": ["f", "m"]}


@pytest.fixture(scope="module")
def result():
    return saved_audit()


def rows_to_review(result):
    """The cells of the summary's table."""
    table = result.summary().split("\n\n")[4]
    return [[cell.strip() for cell in line.split("  ") if cell] for line in table.splitlines()[2:]]


def prose(result):
    return " ".join(result.summary().split())


def test_rows_say_who_is_at_a_disadvantage_the_largest_first(result):
    audit = made_up(
        result,
        TWO_GROUPS,
        np.array([[1.2, 0.1, -2.0, 0.3, 0.8]]),
        verdict=["review", "negligible", "review", "review", "undecided"],
        crossing=[1.2, 0.1, 2.0, 1.6, 0.8],
    )
    assert rows_to_review(audit) == [
        ["Q2", "m", "m", "-2.00 (-2.39, -1.61)", "uniform", "C", "A"],
        ["Q3", "m", "varies by ability", "+0.30 (-0.09, +0.69)", "crossing, 1.60", "A", "A"],
        ["Q0", "m", "f", "+1.20 (+0.81, +1.59)", "uniform", "B", "A"],
    ]
    assert audit.flagged == ["Q0", "Q2", "Q3"]
    assert "sex f (500) m (500) 3 1 1" in prose(audit)
    assert "(Q4). To decide it takes about 3.0 times the people" in prose(audit)
    assert "1,500 focal answers, where there are 500" in prose(audit)


def test_ratings_and_binary_items_are_ranked_by_their_own_limits(result):
    audit = made_up(result, TWO_GROUPS, np.array([[1.5, 0.4]]), verdict="review", limit=[1, 0.17])
    assert [row[0] for row in rows_to_review(audit)] == ["Q1", "Q0"]


def test_a_reference_that_stands_apart_is_one_row_which_hides_no_other(result):
    effects = np.zeros((8, 2))
    effects[:, 0] = [-1.5] * 7 + [-4]
    effects[:4, 1] = 2  # half of the groups are not nearly all
    rows = rows_to_review(made_up(result, {"land": list("abcdefghi")}, effects))
    assert rows[0][:3] == ["Q0", "7 of 8 groups", "all but a"]
    assert rows[0][4] == "reference apart"
    assert [row[:2] for row in rows[1:]] == [["Q0", "i"], *(["Q1", group] for group in "bcde")]


def test_a_clean_test_is_not_called_fair(result):
    text = prose(made_up(result, TWO_GROUPS, np.zeros((1, 8))))
    assert "No item to review. DIF is negligible in all 8 items." in text
    assert "no evidence of fairness" in text


def test_rows_without_a_test_say_why(result):
    assert "4 comparisons of Q5 (everyone gave the same answer)" in prose(result)
    assert "1 comparison of Q4 (the group or the reference has no answers)" in prose(result)
    assert "nan" not in prose(result).lower()


@pytest.mark.parametrize(
    ("items", "groups", "groupings", "warnings"),
    [(8, 2, 1, 0), (120, 40, 1, 3), (3000, 2, 1, 1), (30, 3, 20, 60)],
)
def test_the_summary_is_one_screen(result, items, groups, groupings, warnings):
    effects = np.random.default_rng(0).normal(size=(groupings * (groups - 1), items))
    audit = made_up(
        result,
        {f"grouping {k}": [f"group {g}" for g in range(groups)] for k in range(groupings)},
        effects,
        checks=[Check(f"check {k}", None, "warning", "Long. " * 200) for k in range(warnings)],
        items=[f"{'A very long name ' * 10}{number}" for number in range(items)],
    )
    lines = audit.summary().splitlines()
    assert len(lines) <= 40
    assert len(rows_to_review(audit)) >= min(5, (abs(effects) >= 1).sum())
    assert ("tidy() has all" in prose(audit)) == (items > 8)
    assert ("check 0" in prose(audit)) == (warnings > 0)


def test_names_cannot_steer_a_terminal_or_a_notebook(result):
    audit = renamed(result, {"Q1": "<b>\x1b[2J"})
    assert "\x1b" not in audit.summary()
    assert "<b>" not in audit._repr_html_()
    assert "<td>&lt;b&gt;\\x1b[2J</td>" in audit._repr_html_()


@pytest.mark.parametrize(
    "groupings",
    [
        {"year": [1, 3, 2], "sex": ["m", "f"], "learner": [True, False]},
        {"year": [0, 2, 3], "school": [0, 1, 2, 3], "dose": [0, 2.5]},
        {"mother": ["x", "a", "b"], "father": ["x", "b", "a"]},
    ],
)
def test_rows_are_found_without_a_warning_and_keep_their_labels(result, groupings):
    focal = [(name, group) for name, groups in groupings.items() for group in groups[1:]]
    effects = np.arange(2.0 * len(focal)).reshape(-1, 2)
    table = made_up(result, groupings, effects, items=["z", "a"]).tidy()
    assert {(name, repr(group)) for name, group, _ in table.index} == {
        (name, repr(group)) for name, group in focal
    }
    for labels, own in zip(focal, effects):
        assert table.loc[labels, "effect"].to_dict() == {"z": own[0], "a": own[1]}
        assert table.loc[(*labels, "a"), "effect"] == own[1]
        assert len(table.loc[labels]) == 2


def test_true_in_one_grouping_does_not_rename_the_1_of_another(result):
    audit = made_up(result, {"learner": [False, True], "year": [0, 1]}, np.array([[2.0], [3.0]]))
    assert audit.tidy().loc[("learner", True, "Q0"), "effect"] == 2
    assert repr(audit.tidy().loc["year"].index[0][0]) != "True"
    assert [row[1] for row in rows_to_review(audit)] == ["year: 1", "learner: True"]


def test_groups_and_reference_go_by_grouping_if_there_are_several(result):
    assert result.reference == {"gender": "female", "learner": False, "year": 0}
    assert result.groups["gender"] == {"female": 750, "male": 750}
    assert result.n_dropped == 1500 - sum(result.groups["year"].values()) == 3
    one = made_up(result, TWO_GROUPS, np.zeros((1, 2)))
    assert (one.reference, one.groups) == ("f", {"f": 500, "m": 500})
