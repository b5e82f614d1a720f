"""The Excel workbook of an audit. Unlike the page, it holds every row."""

from __future__ import annotations

import functools
import io
import math
import os
from typing import TYPE_CHECKING

from jaxdif.aliases import Label
from jaxdif.data.io.writing import write_atomically
from jaxdif.methods.audit import plots, report
from jaxdif.methods.audit import summary as words
from jaxdif.methods.audit.findings import Findings
from jaxdif.methods.audit.result import AuditResult
from jaxdif.methods.impact import wording
from jaxdif.methods.impact.findings import GroupImpact, group_impacts, has_impact
from jaxdif.results.report import frame, tables
from jaxdif.results.report.maps import Mark
from jaxdif.results.report.tables import Sheet
from jaxdif.results.text import printable

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_ROWS = 1_048_575
"""Excel's limit for a sheet, less the header. A longer table goes on in a further sheet."""
_MOST_DIGITS = 15
"""The most digits of a whole number, such as an item's code, that Excel does not round."""
_MOST_NAMED = 30
_WIDEST = 100
"""The widest column, in characters. Longer text is wrapped."""
_FILTER_BUTTON = 4
_ROWS_MEASURED = 1000
_HEADER_FILL = "EEEEEE"
_IMPACT = {
    "signed": "points",
    "ci_low": "95% from",
    "ci_high": "to",
    "signed_in_sd": "in SDs",
    "unsigned": "unsigned points",
    "score_difference": "difference with DIF",
    "score_difference_corrected": "difference without DIF",
}
_PASSING = {
    "pass_rate": "pass rate",
    "pass_rate_change": "change by DIF",
    "pass_rate_change_low": "change from",
    "pass_rate_change_high": "change to",
}
_REMEDIES = {
    "n_items": "items",
    "signed": "points",
    "signed_in_sd": "in SDs",
    "unsigned": "unsigned points",
    "reliability": "reliability",
    "reference_reliability": "reference's reliability",
}
_FORMATS = {
    **dict.fromkeys(["effect", "ci_low", "ci_high", "95% from", "to", "mh_effect"], "0.00"),
    **dict.fromkeys(["std_error", "crossing", "crossing size"], "0.00"),
    **dict.fromkeys(["p_value", "p_adjusted", "p_crossing"], "0.0000"),
    **dict.fromkeys(["n", "n_needed", "answers"], "#,##0"),
    **dict.fromkeys([*_IMPACT.values(), "corrected score"], "0.00"),
    **dict.fromkeys(_PASSING.values(), "0.0%"),
    **dict.fromkeys(["reliability", "reference's reliability", "share in points"], "0.000"),
}
_COLUMNS = {
    "n, n_needed": "The focal group's answers, and about how many would decide an open verdict.",
    "ci_low, ci_high": "The 95% interval of the effect, whose standard error is std_error.",
    "p_value, p_adjusted": "The test of DIF of either kind, before and after the adjustment.",
    "crossing, p_crossing": "How widely the curves cross, and the test of that.",
    "limit": "Where class A ends for this item.",
    "status": "Why there is no test, if it is not ok.",
}
_IMPACT_EXPLANATIONS = {
    "Impact": wording.INTRODUCTION,
    "unsigned points": "The mean size of the gap, so that gaps in opposite directions add up.",
    "difference with and without DIF": "The group's mean score less its reference's, in points.",
    "Item shares": "Each item's part of the impact. A group's shares add up to its points.",
    "Remedies": f"They are for each group's items to review. {wording.ABOUT_REMEDIES}",
    "Corrected scores": (
        "The sum score that a person who answered every item would have got without the DIF in "
        "the group's items to review. A group that is not listed needs no correction, or has no "
        "table because few took its whole test."
    ),
}


def write(result: AuditResult, path: str | os.PathLike[str], passing: float | None) -> None:
    """Write the audit as an Excel workbook."""
    from openpyxl import Workbook

    findings = result._findings
    groups = group_impacts(result, passing) if has_impact(result) else []
    sheets = [
        _summary(findings, groups),
        _to_review(findings),
        _verdicts(findings),
        _map(findings),
        *_impact_sheets(groups, passing),
        _checks(findings),
        _method(findings, groups),
    ]
    book = Workbook(write_only=True)
    for sheet in sheets:
        for part, start in enumerate(range(0, max(len(sheet.rows), 1), _MOST_ROWS), 1):
            name = sheet.name if part == 1 else f"{sheet.name} {part}"
            _add_sheet(book, sheet._replace(name=name, rows=sheet.rows[start : start + _MOST_ROWS]))

    content = io.BytesIO()
    book.save(content)
    write_atomically(path, content.getvalue())


# The content of the sheets


def _summary(findings: Findings, groups: list[GroupImpact]) -> Sheet:
    rows = [("Verdict", words.headline(findings, _MOST_NAMED))]
    for grouping, reference, focal, *counts in zip(*words.counts(findings).values()):
        tally = ", ".join(map(" ".join, zip(counts, ("to review", "undecided", "negligible"))))
        rows.append((f"By {grouping}", f"{focal} against {reference}. Comparisons: {tally}."))
    if groups:
        rows.append(("Does it matter?", _impact_summary(groups)))
    undecided = words.undecided(findings, _MOST_NAMED) + words.untested(findings, _MOST_NAMED)
    rows += [("Still open", line) for line in undecided]
    rows += [(f"Warning ({words.check_name(check)})", check.finding) for check in findings.warnings]
    rows.append(("Bear in mind", words.NO_EVIDENCE))
    rows.append(("What to do", " ".join(words.next_steps(findings))))
    rows.append(("Effect", words.limits(findings)))
    rows.append(("Map", "; ".join(f"{mark.symbol} {mark.meaning}" for mark in plots.MARKS)))
    return Sheet("Summary", [findings.about.title, words.scope(findings)], rows, has_filter=False)


def _to_review(findings: Findings) -> Sheet:
    header = ["item", "grouping", "group", "reference", "disadvantaged", "DIF", "effect"]
    header += ["95% from", "to", "crossing size", "class", "MH class", "answers"]
    header += ["decision", "reason"]  # left empty, for the panel to fill in
    rows = []
    for row in findings.to_review:
        group = f"{row.alike} of {row.among}, such as {row.group}" if row.alike else row.group
        labels = [row.item, row.grouping, group, row.reference]
        in_words = [words.at_disadvantage(row), words.pattern(row).partition(",")[0]]
        sizes = [row.effect, row.ci_low, row.ci_high, row.crossing]
        rows.append([*labels, *in_words, *sizes, row.effect_class, row.mh_class, row.n])
    return Sheet("To review", header, rows, labels=1)


def _verdicts(findings: Findings) -> Sheet:
    """Return the sheet that holds ``tidy()``."""
    values = findings.table.astype(object).to_numpy().tolist()
    labels = [(row.grouping, row.group, row.item) for row in findings.comparisons]
    rows = [[*key, *row] for key, row in zip(labels, values)]
    return Sheet("Verdicts", ["grouping", "group", "item", *findings.table], rows, labels=3)


def _map(findings: Findings) -> Sheet:
    grid = plots.verdict_grid(findings)
    header = ["item", "verdict", *(words.focal_name(findings, *column) for column in grid.columns)]
    rows = [
        [item, findings.item_verdicts[item], *map(plots.mark_of, comparisons)]
        for item, comparisons in grid.rows.items()
    ]
    return Sheet("Map", header, rows, labels=2)


def _checks(findings: Findings) -> Sheet:
    notes = [(None, None, "note", note) for note in findings.other_notes]
    return Sheet("Checks", ["check", "grouping", "status", "finding"], [*findings.checks, *notes])


def _method(findings: Findings, groups: list[GroupImpact]) -> Sheet:
    versions = ", ".join(f"{name} {version}" for name, version in frame.versions().items())
    rows = [
        ("DIF", report.INTRODUCTION),
        *report.method_paragraphs(findings),
        *_COLUMNS.items(),
        *(_IMPACT_EXPLANATIONS.items() if groups else ()),
        ("To repeat this run", " ".join(frame.call(findings.about).split())),
        ("Written with", versions),
    ]
    return Sheet("Method", ["topic", "in plain words"], rows, has_filter=False)


def _impact_summary(groups: list[GroupImpact]) -> str:
    """Return the impact in a few sentences, for the first sheet."""
    lines = [wording.headline(groups), wording.partial_test(groups), wording.LIMIT]
    return " ".join(line for line in lines if line)


def _impact_sheets(groups: list[GroupImpact], passing: float | None) -> list[Sheet]:
    """Return the impact's sheets that have any rows. Unlike the page, they have all groups."""
    every = [_impact(groups, passing), _shares(groups), _remedies(groups), _scores(groups)]
    return [sheet for sheet in every if sheet.rows]


def _by_group(name: str, header: list[str], rows: list[tuple[GroupImpact, list[Label]]]) -> Sheet:
    labelled = [[impact.grouping, impact.group, *row] for impact, row in rows]
    return Sheet(name, ["grouping", "group", *header], labelled, labels=2)


def _impact(groups: list[GroupImpact], passing: float | None) -> Sheet:
    columns = _IMPACT if passing is None else _IMPACT | _PASSING
    rows = []
    for impact in groups:
        figures = [impact.row[name] for name in columns]
        in_words = wording.sentences(impact, passing)
        rows.append((impact, [impact.about.groups[0], wording.reading(impact), *figures, in_words]))
    return _by_group("Impact", ["reference", "the impact is", *columns.values(), "in words"], rows)


def _shares(groups: list[GroupImpact]) -> Sheet:
    rows = [
        (impact, [item, share, "yes" if is_chosen else None])
        for impact in groups
        for item, share, is_chosen in zip(impact.about.items, impact.shares.tolist(), impact.chosen)
    ]
    return _by_group("Item shares", ["item", "share in points", "to review"], rows)


def _remedies(groups: list[GroupImpact]) -> Sheet:
    rows = []
    for impact in groups:
        if impact.remedies is not None:
            for remedy, row in impact.remedies[list(_REMEDIES)].to_dict("index").items():
                rows.append((impact, [wording.REMEDIES[remedy], *row.values()]))
    return _by_group("Remedies", ["remedy for the items to review", *_REMEDIES.values()], rows)


def _scores(groups: list[GroupImpact]) -> Sheet:
    rows = [(impact, list(pair)) for impact in groups for pair in impact.corrected_scores.items()]
    return _by_group("Corrected scores", ["sum score", "corrected score"], rows)


# Writing and styling the cells


def _add_sheet(book: Workbook, sheet: Sheet) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    page = book.create_sheet(sheet.name)
    page.freeze_panes = f"{get_column_letter(sheet.labels + 1)}2"
    widths = _widths(sheet)
    for column, width in enumerate(widths, 1):
        page.column_dimensions[get_column_letter(column)].width = width
    if sheet.has_filter:
        page.auto_filter.ref = f"A1:{get_column_letter(len(widths))}{len(sheet.rows) + 1}"

    header = [_cell(page, name) for name in sheet.header]
    for cell in header:
        cell.font = Font(bold=True)
        cell.fill = PatternFill("solid", fgColor=_HEADER_FILL)
    page.append(header)

    wrapped = Alignment(wrap_text=True, vertical="top")
    has_prose = _WIDEST in widths
    for row in sheet.rows:
        cells = [_cell(page, value) for value in row]
        for name, cell in zip(sheet.header, cells):
            if name in _FORMATS:
                cell.number_format = _FORMATS[name]
            if has_prose:
                cell.alignment = wrapped
        page.append(cells)


def _widths(sheet: Sheet) -> list[int]:
    widths = [len(name) + _FILTER_BUTTON for name in sheet.header]
    for row in sheet.rows[:_ROWS_MEASURED]:
        for column, value in enumerate(row):
            if isinstance(value, str | int):
                widths[column] = max(widths[column], len(str(value)) + 2)
    return [min(width, _WIDEST) for width in widths]


def _cell(page: Worksheet, value: Label) -> Cell:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, Mark):
        cell = WriteOnlyCell(page, value.symbol)
        cell.font, cell.fill, cell.alignment = _mark_style(value)
        return cell
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return WriteOnlyCell(page)
    is_exact = isinstance(value, int) and abs(value) < 10**_MOST_DIGITS
    if is_exact or (isinstance(value, float) and math.isfinite(value)):
        return WriteOnlyCell(page, value)

    cell = WriteOnlyCell(page, printable(value))
    if cell.data_type != "s" or cell.value.startswith(tables.FORMULA_STARTS):
        cell.data_type = "s"  # not a formula, as "=A1" would be, nor an error, as "#N/A"
        cell.quotePrefix = True  # and it stays text when someone edits it
    return cell


@functools.cache
def _mark_style(mark: Mark) -> tuple[Font, PatternFill, Alignment]:
    from openpyxl.styles import Alignment, Font, PatternFill

    fill = PatternFill("solid", fgColor=mark.fill.removeprefix("#"))
    return Font(color=mark.color.removeprefix("#")), fill, Alignment(horizontal="center")
