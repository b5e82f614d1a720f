"""The map of an audit's verdicts, and the mark of each, as page, workbook and plot draw them."""

from typing import NamedTuple

from jaxdif.aliases import Label
from jaxdif.inference.verdicts import NEGLIGIBLE, UNDECIDED, VERDICTS
from jaxdif.results.audit_findings import Comparison, Findings
from jaxdif.results.report import maps
from jaxdif.results.report.maps import Mark

WORSE = Mark("worse", "▼", "v", "#A63D00", "#FAD9C3", "review: focal group does worse")
BETTER = Mark("better", "▲", "^", "#A63D00", "#FAD9C3", "review: focal group does better")
CROSSING = Mark("crossing", "✕", "X", "#A63D00", "#FAD9C3", "review: the curves cross")
OPEN = Mark("open", "◇", "D", "#005A8C", "#E1EEF7", "undecided: too few people")
UNTESTED = Mark("untested", "–", "_", "#005A8C", "#E1EEF7", "undecided: no test")
SMALL = Mark("small", "·", "o", "#666666", "#FFFFFF", "negligible")
TO_REVIEW = (WORSE, BETTER, CROSSING)
MARKS = (*TO_REVIEW, OPEN, UNTESTED, SMALL)


def mark(comparison: Comparison | None) -> Mark:
    if comparison is None or not comparison.is_tested:
        return UNTESTED
    if comparison.verdict == NEGLIGIBLE:
        return SMALL
    if comparison.verdict == UNDECIDED:
        return OPEN
    if comparison.crosses:
        return CROSSING
    return WORSE if comparison.effect < 0 else BETTER


class VerdictGrid(NamedTuple):
    """Items by focal groups.

    Attributes
    ----------
    columns
        Each one's grouping and group.
    rows
        By item, in the order of the test. An entry is None if a grouping lacks the item.
    selection
        If items were left out, words to put after a title that say so.
    """

    columns: list[tuple[Label, Label]]
    rows: dict[Label, list[Comparison | None]]
    selection: str


def verdict_grid(findings: Findings, most_items: int | None = None) -> VerdictGrid:
    """Of too many items, those with the gravest verdicts and then the largest effects."""

    def gravity(item: Label) -> tuple[int, float]:
        largest = max(own.size for own in findings.by_item[item])
        return VERDICTS.index(findings.item_verdicts[item]), -largest

    chosen = set(sorted(findings.by_item, key=gravity)[:most_items])
    columns = list(dict.fromkeys((own.grouping, own.group) for own in findings.comparisons))
    rows = {}
    for item, comparisons in findings.by_item.items():
        if item in chosen:
            by_column = {(own.grouping, own.group): own for own in comparisons}
            rows[item] = [by_column.get(column) for column in columns]
    return VerdictGrid(columns, rows, maps.selection(len(rows), len(findings.by_item)))
