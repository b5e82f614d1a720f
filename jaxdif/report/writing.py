"""Which report a result and a path ask for."""

import os

from jaxdif.errors import InputError, require
from jaxdif.report import audit_page, page, workbook
from jaxdif.results.audit import AuditResult
from jaxdif.results.base import Result

Path = str | os.PathLike[str]


def _is_workbook(path: Path) -> bool:
    return os.fspath(path).lower().endswith(".xlsx")


def check(path: Path, *, is_audit: bool) -> None:
    """Refuse a report that cannot be written. A command asks before its work, not after."""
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


def write(result: Result, path: Path) -> None:
    check(path, is_audit=isinstance(result, AuditResult))
    if not isinstance(result, AuditResult):
        page.write(result, path)
    elif _is_workbook(path):
        workbook.write(result._findings, path)
    else:
        audit_page.write(result, path)
