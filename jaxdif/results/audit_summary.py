"""The summary of an audit, which fits one screen however many items and groups there are."""

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from jaxdif.inference.verdicts import VERDICTS
from jaxdif.results import audit_words as words
from jaxdif.results import text
from jaxdif.results.audit_findings import Findings
from jaxdif.results.text import TextColumns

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
    steps = words.next_steps(findings)
    steps.append('For a panel, write report("dif.html") or "dif.xlsx" (--report).')
    return text.Page(
        title=f"{findings.about.title} of {words.scope(findings)}",
        facts=[
            ("Verdict", words.headline(findings, room.names)),
            ("Effect", words.limits(findings)),
        ],
        columns=_narrow(_counts(findings)),
        details=_to_review(findings, room.rows),
        remarks=[
            *words.review_legend(findings.to_review[: room.rows]),
            *words.undecided(findings, room.names),
            *words.untested(findings, min(room.names, 2)),
            words.NO_EVIDENCE,
            *_warnings(findings, room.warnings),
            f"Next: {' '.join(steps)}",
        ],
    )


def _counts(findings: Findings) -> TextColumns:
    """Of many groupings, the last ones share a row."""
    columns = words.counts(findings)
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
    return [text.Detail(heading, _narrow(words.review_table(findings, rows[:most])))]


def _narrow(columns: TextColumns) -> TextColumns:
    return {name: [text.shortened(cell) for cell in cells] for name, cells in columns.items()}


def _warnings(findings: Findings, most: int) -> list[str]:
    """The first checks that warn in full, and the others by name."""
    lines = []
    for check in findings.warnings[:most]:
        line = text.printable(f"Warning ({words.check_name(check)}): {check.finding}")
        lines.append(textwrap.shorten(line, _LONGEST_WARNING, placeholder=" …"))

    pointers = []
    if not findings.warnings:
        pointers.append("No check of the data warns.")
    if others := findings.warnings[most:]:
        names = text.named((check.check for check in others), _MOST_WARNINGS)
        pointers.append(f"See checks() for {text.counted(len(others), 'warning')} on {names}.")
    if notes := findings.other_notes:
        pointers.append(f"See notes, or the report, for {text.counted(len(notes), 'remark')}.")
    return [*lines, " ".join(pointers)] if pointers else lines
