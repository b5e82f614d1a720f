"""Choose the report for a kind of result and a file name, and write it."""

import os
from collections.abc import Mapping

from jaxdif.errors import InputError, require
from jaxdif.methods.audit import report, workbook
from jaxdif.methods.audit.result import AuditResult
from jaxdif.methods.impact.findings import require_impact
from jaxdif.methods.rmsd import report as rmsd_page
from jaxdif.methods.rmsd.result import RMSDResult
from jaxdif.outputs import page
from jaxdif.results.base import Result, about_of
from jaxdif.results.by import ResultsBy, parts_by_heading
from jaxdif.results.records.files import Path


def _is_workbook(path: Path) -> bool:
    return os.fspath(path).lower().endswith(".xlsx")


def check(path: Path, *, is_audit: bool) -> None:
    """Refuse a report that cannot be written, so that a command can fail before its analysis."""
    if not _is_workbook(path):
        require("jinja2", "report", "The report")
        require("matplotlib", "report", "The report")
    elif is_audit:
        require("openpyxl", "excel", "A workbook")
    else:
        raise InputError(
            f"Only an audit can be written as a workbook, so not {os.fspath(path)!r}. End the name "
            "in .html, or save tidy() as a table (--format csv)."
        )


def write(result: Result, path: Path, passing: float | None = None) -> None:
    check(path, is_audit=isinstance(result, AuditResult))
    parts: Mapping[str, Result] = {"": result}
    notes = []  # a lone result's are among the remarks of its section
    if isinstance(result, ResultsBy):
        parts, notes = parts_by_heading(result), about_of(result).notes
    if passing is not None:
        require_impact(list(parts.values()))

    rmsd_parts = {name: part for name, part in parts.items() if isinstance(part, RMSDResult)}
    if rmsd_parts:
        rmsd_page.write(about_of(result), rmsd_parts, notes, path, passing)
    elif not isinstance(result, AuditResult):
        page.write(about_of(result), parts, notes, path, passing)
    elif _is_workbook(path):
        workbook.write(result, path, passing)
    else:
        report.write(result, path, passing)
