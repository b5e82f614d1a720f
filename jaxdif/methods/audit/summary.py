"""An audit's findings in words and small tables, and the summary that is made of them.

The summary fits one screen however large the audit is. The report and the workbook share the words.
"""

import collections
import math
import textwrap
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxdif.aliases import Label
from jaxdif.methods.audit.findings import Check, Comparison, Findings
from jaxdif.methods.audit.verdicts import NEGLIGIBLE, REVIEW, UNDECIDED, VERDICTS
from jaxdif.results import text
from jaxdif.results.text import TextColumns, counted, group_name, named, printable
from jaxdif.stats import status

_SCREEN_LINES = 40
_MOST_ROWS = 20
_PRIORITY_ROWS = 6
"""The number of rows to review that are kept even if warnings must be cut to their names."""
_MOST_GROUPINGS = 5
_MOST_WARNINGS = 5
_MOST_NAMED = 4
_LONGEST_WARNING = 380
"""The most characters of a warning, which make four lines."""
NO_EVIDENCE = (
    'Not finding DIF is no evidence of fairness. Only "negligible" says that the DIF is small, and '
    "only for these groups, against the test as a whole."
)
_WHY_UNTESTED = {
    status.CONSTANT: "everyone gave the same answer",
    status.NOT_GIVEN: "the group or the reference has no answers",
    status.SMALL_GROUP: "the group or the reference has too few answers",
    status.ANCHOR: "named as an anchor, and so taken to be fair",
    status.NOT_CONVERGED: "the model could not be fitted",
    status.SEPARATED: "a group all answered alike",
    status.NO_OVERLAP: "the groups have too little in common",
}
Signed = Callable[[float], str]
"""A format for signed numbers. An HTML page has a real minus sign, which a terminal may lack."""


class _Room(NamedTuple):
    """The number of rows to review, of warnings in full, and of names in a sentence that fit."""

    rows: int
    warnings: int
    names: int


def summary_page(findings: Findings) -> text.Page:
    """Return the fullest summary that fits the screen."""
    for room in _shrinking_room():
        fullest = _page(findings, room)
        if len(text.terminal(fullest).splitlines()) <= _SCREEN_LINES:
            break
    return fullest


def _shrinking_room() -> Iterator[_Room]:
    for rows in range(_MOST_ROWS, _PRIORITY_ROWS, -1):
        yield _Room(rows, _MOST_WARNINGS, _MOST_NAMED)
    for warnings in range(_MOST_WARNINGS, -1, -1):
        yield _Room(_PRIORITY_ROWS, warnings, _MOST_NAMED)
    for rows in range(_PRIORITY_ROWS, 0, -1):
        yield _Room(rows, 0, 1)


def _page(findings: Findings, room: _Room) -> text.Page:
    steps = next_steps(findings)
    steps.append('For a panel, write report("dif.html") or "dif.xlsx" (--report).')
    return text.Page(
        title=f"{findings.about.title} of {scope(findings)}",
        facts=[
            ("Verdict", headline(findings, room.names)),
            ("Effect", limits(findings)),
        ],
        columns=_narrow(_counts(findings)),
        details=_to_review(findings, room.rows),
        remarks=[
            *review_legend(findings.to_review[: room.rows]),
            *undecided(findings, room.names),
            *untested(findings, min(room.names, 2)),
            NO_EVIDENCE,
            *_warnings(findings, room.warnings),
            f"Next: {' '.join(steps)}",
        ],
    )


def _counts(findings: Findings) -> TextColumns:
    """Return the table of `counts`, in which the last of many groupings share a row."""
    columns = counts(findings)
    if len(findings.groupings) <= _MOST_GROUPINGS:
        return columns
    kept = _MOST_GROUPINGS - 1
    others = list(findings.groupings)[kept:]
    verdicts = [row.verdict for row in findings.comparisons if row.grouping in others]
    last = {verdict: f"{verdicts.count(verdict):,}" for verdict in VERDICTS}
    last["grouping"] = f"{len(others)} more"
    return {name: [*values[:kept], last.get(name, "")] for name, values in columns.items()}


def _to_review(findings: Findings, most: int) -> list[text.Detail]:
    rows = findings.to_review
    if not rows:
        return []
    heading = "To review, the largest first."
    if len(rows) > most:
        heading = f"To review: the {most} largest of {len(rows):,} findings; tidy() has all."
    heading += " MH is Mantel-Haenszel's class."
    return [text.Detail(heading, _narrow(review_table(findings, rows[:most])))]


def _narrow(columns: TextColumns) -> TextColumns:
    return {name: [text.shortened(cell) for cell in cells] for name, cells in columns.items()}


def _warnings(findings: Findings, most: int) -> list[str]:
    """Return the first warnings in full, and a line that names the others."""
    lines = []
    for check in findings.warnings[:most]:
        line = printable(f"Warning ({check_name(check)}): {check.finding}")
        lines.append(textwrap.shorten(line, _LONGEST_WARNING, placeholder=" …"))

    pointers = []
    if not findings.warnings:
        pointers.append("The checks of the data found nothing to warn of.")
    if others := findings.warnings[most:]:
        names = named((check.check for check in others), _MOST_WARNINGS)
        pointers.append(f"See checks() for {counted(len(others), 'warning')} on {names}.")
    if notes := findings.other_notes:
        pointers.append(f"See notes, or the report, for {counted(len(notes), 'remark')}.")
    return [*lines, " ".join(pointers)] if pointers else lines


def focal_name(findings: Findings, grouping: Label, group: Label) -> str:
    """Return a focal group's name, with its grouping if several could have a group "other"."""
    if len(findings.groupings) == 1:
        return group_name(grouping, group)
    return f"{printable(grouping)}: {printable(group)}"


def scope(findings: Findings) -> str:
    """Return the numbers of items and people, and the groupings, as words for a title."""
    people = max(sum(about.sizes) for about in findings.groupings.values())
    items = counted(len(findings.by_item), "item")
    return f"{items} and {people:,} people, by {named(findings.groupings, 4)}"


def headline(findings: Findings, most_named: int) -> str:
    """Return the line that counts the items by verdict, and names those to review."""
    items = len(findings.by_item)
    review, undecided, negligible = (len(findings.items_with(verdict)) for verdict in VERDICTS)
    if negligible == items:
        return f"No item to review. DIF is negligible in all {items:,} items."
    first = "No item to review"
    if review:
        names = named((row.item for row in findings.to_review), most_named)
        first = f"Review {review:,} of {items:,} items: {names}"
    return f"{first}. Undecided: {undecided:,}. Negligible for every group: {negligible:,}."


def counts(findings: Findings) -> TextColumns:
    """Return a table of each grouping's groups, and of its comparisons by verdict."""
    tally = collections.Counter((row.grouping, row.verdict) for row in findings.comparisons)
    columns: TextColumns = collections.defaultdict(list)
    for grouping, about in findings.groupings.items():
        reference, *focal = text.labels(about.groups)
        sizes = about.sizes[1:]
        span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
        compared = focal[0] if len(focal) == 1 else f"{len(focal):,} groups"
        columns["grouping"].append(printable(grouping))
        columns["reference (people)"].append(f"{reference} ({about.sizes[0]:,})")
        columns["focal (people)"].append(f"{compared} ({span})")
        for verdict in VERDICTS:
            columns[verdict].append(f"{tally[grouping, verdict]:,}")
    return dict(columns)


def limits(findings: Findings) -> str:
    """Return the scale of the effects, and where class A ends on it."""
    in_use = sorted({row.limit for row in findings.comparisons}, reverse=True)
    scale = findings.about.effect.removesuffix(", focal less reference")
    return f"{scale}; class A ends at {' and '.join(f'±{limit:g}' for limit in in_use)}"


def at_disadvantage(comparison: Comparison) -> str:
    """Return the name of the group that scores lower at equal ability."""
    if comparison.crosses:
        return "varies by ability"
    if comparison.effect > 0:
        return group_name(comparison.grouping, comparison.reference)
    if comparison.alike:
        return f"all but {group_name(comparison.grouping, comparison.reference)}"
    return group_name(comparison.grouping, comparison.group)


def pattern(comparison: Comparison) -> str:
    """Return the kind of DIF: uniform, crossing, or a reference that stands apart."""
    if comparison.alike:
        return "reference apart"
    return f"crossing, {comparison.crossing:.2f}" if comparison.crosses else "uniform"


def who(findings: Findings, comparison: Comparison) -> str:
    """Return the focal group's name, or the number of groups that differ alike."""
    if not comparison.alike:
        return focal_name(findings, comparison.grouping, comparison.group)
    share = f"{comparison.alike} of {comparison.among} groups"
    return share if len(findings.groupings) == 1 else f"{printable(comparison.grouping)}: {share}"


def _in_ascii(value: float) -> str:
    return f"{value:+z.2f}"


def _effect(row: Comparison, signed: Signed) -> str:
    return f"{signed(row.effect)} ({signed(row.ci_low)}, {signed(row.ci_high)})"


def _class(letter: str | None) -> str:
    return letter if isinstance(letter, str) else "-"


def review_table(
    findings: Findings, rows: list[Comparison], signed: Signed = _in_ascii
) -> TextColumns:
    return {
        "item": [printable(row.item) for row in rows],
        "group": [who(findings, row) for row in rows],
        "disadvantaged": [at_disadvantage(row) for row in rows],
        "effect (95% interval)": [_effect(row, signed) for row in rows],
        "DIF": [pattern(row) for row in rows],
        "class": [_class(row.effect_class) for row in rows],
        "MH": [_class(row.mh_class) for row in rows],
    }


def review_legend(rows: list[Comparison]) -> list[str]:
    """Return the lines that explain the unusual entries of these rows."""
    lines = []
    if any(row.crosses for row in rows):
        lines.append("Crossing: the figure is the gap among the weakest and the strongest people.")
    if any(row.alike for row in rows):
        lines.append(
            "Reference apart: the reference stands apart from nearly all groups. One typical group "
            "is shown."
        )
    return lines


def undecided_table(findings: Findings, rows: list[Comparison], signed: Signed) -> TextColumns:
    return {
        "item": [printable(row.item) for row in rows],
        "group": [who(findings, row) for row in rows],
        "effect (95% interval)": [_effect(row, signed) for row in rows],
        "answers": [f"{row.n:,}" for row in rows],
        "needed": [f"{row.n_needed:,.0f}" for row in rows],
    }


def undecided(findings: Findings, most_named: int) -> list[str]:
    """Return a line on what is undecided for want of people, and how many it would take."""
    rows = findings.too_few
    if not rows:
        return []
    by_growth = sorted(rows, key=lambda row: row.n_needed / row.n)
    middle = by_growth[math.ceil(len(rows) / 2) - 1]
    which = "it" if len(rows) == 1 else "half of them"
    names = named((row.item for row in rows), most_named)
    return [
        f"Undecided: {counted(len(rows), 'comparison')} ({names}). To decide {which} takes about "
        f"{middle.n_needed / middle.n:,.1f} times the people in both groups: "
        f"{middle.n_needed:,.0f} focal answers, where there are {middle.n:,}."
    ]


def why_untested(name: str) -> str:
    return _WHY_UNTESTED.get(name, name)


def untested(findings: Findings, most_named: int) -> list[str]:
    """Return a line on why some comparisons have no test, if there are any."""
    causes = [
        f"{counted(len(rows), 'comparison')} of {named((row.item for row in rows), most_named)} "
        f"({why_untested(name)})"
        for name, rows in findings.untested.items()
    ]
    return [f"Undecided, with no test: {'; '.join(causes)}."] if causes else []


def check_name(check: Check) -> str:
    if check.grouping is None:
        return check.check
    return f"{check.check}, by {printable(check.grouping)}"


def next_steps(findings: Findings) -> list[str]:
    verdicts = set(findings.item_verdicts.values())
    steps = []
    if findings.warnings:
        steps.append("Read the warnings first.")
    if REVIEW in verdicts:
        steps.append("Have content experts read the items to review: DIF alone is not bias.")
    if UNDECIDED in verdicts:
        steps.append("Do not count undecided items as cleared.")
    if verdicts == {NEGLIGIBLE}:
        steps.append("No item needs action for these groups.")
    return steps
