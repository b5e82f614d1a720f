"""The summary of an audit, which fits one screen however many items and groups there are."""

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

_SCREEN = 40
"""In lines."""
_MOST_ROWS = 20
_FAIR_ROWS = 6
"""Up to so many rows to review come before the wording of a warning."""
_MOST_GROUPINGS = 5
_MOST_WARNINGS = 5
_MOST_NAMED = 4
_LONGEST_WARNING = 380
"""Four lines."""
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
"""How a number with a sign is written. A page has a real minus sign, which a terminal may lack."""


class _Room(NamedTuple):
    """How many rows to review, warnings in full, and names in a sentence there is room for."""

    rows: int
    warnings: int
    names: int


def summary_page(findings: Findings) -> text.Page:
    """The fullest page that fits the screen."""
    for room in _ever_less():
        fullest = _page(findings, room)
        if len(text.terminal(fullest).splitlines()) <= _SCREEN:
            break
    return fullest


def _ever_less() -> Iterator[_Room]:
    for rows in range(_MOST_ROWS, _FAIR_ROWS, -1):
        yield _Room(rows, _MOST_WARNINGS, _MOST_NAMED)
    for warnings in range(_MOST_WARNINGS, -1, -1):
        yield _Room(_FAIR_ROWS, warnings, _MOST_NAMED)
    for rows in range(_FAIR_ROWS, 0, -1):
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
    """Of many groupings, the last ones share a row."""
    columns = counts(findings)
    if len(findings.groupings) <= _MOST_GROUPINGS:
        return columns
    kept = _MOST_GROUPINGS - 1
    others = list(findings.groupings)[kept:]
    verdicts = [own.verdict for own in findings.comparisons if own.grouping in others]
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
    """The first checks that warn in full, and the others by name."""
    lines = []
    for check in findings.warnings[:most]:
        line = printable(f"Warning ({check_name(check)}): {check.finding}")
        lines.append(textwrap.shorten(line, _LONGEST_WARNING, placeholder=" …"))

    pointers = []
    if not findings.warnings:
        pointers.append("No check of the data warns.")
    if others := findings.warnings[most:]:
        names = named((check.check for check in others), _MOST_WARNINGS)
        pointers.append(f"See checks() for {counted(len(others), 'warning')} on {names}.")
    if notes := findings.other_notes:
        pointers.append(f"See notes, or the report, for {counted(len(notes), 'remark')}.")
    return [*lines, " ".join(pointers)] if pointers else lines


def focal_name(findings: Findings, grouping: Label, group: Label) -> str:
    """Several groupings may each have a group "yes" or "other"."""
    if len(findings.groupings) == 1:
        return group_name(grouping, group)
    return f"{printable(grouping)}: {printable(group)}"


def scope(findings: Findings) -> str:
    people = max(sum(own.sizes) for own in findings.groupings.values())
    items = counted(len(findings.by_item), "item")
    return f"{items} and {people:,} people, by {named(findings.groupings, 4)}"


def headline(findings: Findings, most_named: int) -> str:
    """The verdicts on the items."""
    items = len(findings.by_item)
    review, undecided, negligible = (len(findings.items_with(verdict)) for verdict in VERDICTS)
    if negligible == items:
        return f"No item to review. DIF is negligible in all {items:,} items."
    first = "No item to review"
    if review:
        names = named((own.item for own in findings.to_review), most_named)
        first = f"Review {review:,} of {items:,} items: {names}"
    return f"{first}. Undecided: {undecided:,}. Negligible for every group: {negligible:,}."


def counts(findings: Findings) -> TextColumns:
    """Who was compared in each grouping, and how many comparisons got each verdict."""
    tally = collections.Counter((own.grouping, own.verdict) for own in findings.comparisons)
    columns: TextColumns = collections.defaultdict(list)
    for grouping, own in findings.groupings.items():
        reference, *focal = text.labels(own.groups)
        sizes = own.sizes[1:]
        span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
        who = focal[0] if len(focal) == 1 else f"{len(focal):,} groups"
        columns["grouping"].append(printable(grouping))
        columns["reference (people)"].append(f"{reference} ({own.sizes[0]:,})")
        columns["focal (people)"].append(f"{who} ({span})")
        for verdict in VERDICTS:
            columns[verdict].append(f"{tally[grouping, verdict]:,}")
    return dict(columns)


def limits(findings: Findings) -> str:
    """The scale of the effects, and where class A ends on it."""
    found = sorted({own.limit for own in findings.comparisons}, reverse=True)
    scale = findings.about.effect.removesuffix(", focal less reference")
    return f"{scale}; class A ends at {' and '.join(f'±{limit:g}' for limit in found)}"


def at_disadvantage(comparison: Comparison) -> str:
    if comparison.crosses:
        return "varies by ability"
    if comparison.effect > 0:
        return group_name(comparison.grouping, comparison.reference)
    if comparison.alike:
        return f"all but {group_name(comparison.grouping, comparison.reference)}"
    return group_name(comparison.grouping, comparison.group)


def pattern(comparison: Comparison) -> str:
    if comparison.alike:
        return "reference apart"
    return f"crossing, {comparison.crossing:.2f}" if comparison.crosses else "uniform"


def who(findings: Findings, comparison: Comparison) -> str:
    """The focal group, or how many there are that differ alike."""
    if not comparison.alike:
        return focal_name(findings, comparison.grouping, comparison.group)
    share = f"{comparison.alike} of {comparison.among} groups"
    return share if len(findings.groupings) == 1 else f"{printable(comparison.grouping)}: {share}"


def _in_ascii(value: float) -> str:
    return f"{value:+z.2f}"


def _effect(own: Comparison, signed: Signed) -> str:
    return f"{signed(own.effect)} ({signed(own.ci_low)}, {signed(own.ci_high)})"


def _class(letter: str | None) -> str:
    return letter if isinstance(letter, str) else "-"


def review_table(
    findings: Findings, rows: list[Comparison], signed: Signed = _in_ascii
) -> TextColumns:
    return {
        "item": [printable(own.item) for own in rows],
        "group": [who(findings, own) for own in rows],
        "disadvantaged": [at_disadvantage(own) for own in rows],
        "effect (95% interval)": [_effect(own, signed) for own in rows],
        "DIF": [pattern(own) for own in rows],
        "class": [_class(own.effect_class) for own in rows],
        "MH": [_class(own.mh_class) for own in rows],
    }


def review_legend(rows: list[Comparison]) -> list[str]:
    """What the unusual entries of these rows mean."""
    lines = []
    if any(own.crosses for own in rows):
        lines.append("Crossing: the figure is the gap among the weakest and the strongest people.")
    if any(own.alike for own in rows):
        lines.append(
            "Reference apart: the reference stands apart from nearly all groups. One typical group "
            "is shown."
        )
    return lines


def undecided_table(findings: Findings, rows: list[Comparison], signed: Signed) -> TextColumns:
    return {
        "item": [printable(own.item) for own in rows],
        "group": [who(findings, own) for own in rows],
        "effect (95% interval)": [_effect(own, signed) for own in rows],
        "answers": [f"{own.n:,}" for own in rows],
        "needed": [f"{own.n_needed:,.0f}" for own in rows],
    }


def undecided(findings: Findings, most_named: int) -> list[str]:
    """What is undecided for want of people, and about how many it would take."""
    rows = findings.too_few
    if not rows:
        return []
    by_growth = sorted(rows, key=lambda own: own.n_needed / own.n)
    middle = by_growth[math.ceil(len(rows) / 2) - 1]
    which = "it" if len(rows) == 1 else "half of them"
    names = named((own.item for own in rows), most_named)
    return [
        f"Undecided: {counted(len(rows), 'comparison')} ({names}). To decide {which} takes about "
        f"{middle.n_needed / middle.n:,.1f} times the people in both groups: "
        f"{middle.n_needed:,.0f} focal answers, where there are {middle.n:,}."
    ]


def why_untested(name: str) -> str:
    return _WHY_UNTESTED.get(name, name)


def untested(findings: Findings, most_named: int) -> list[str]:
    """Why some comparisons have no test."""
    causes = [
        f"{counted(len(rows), 'comparison')} of {named((own.item for own in rows), most_named)} "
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
