"""An audit in a record of format 2, and back. The names in quotes are in users' files."""

import pandas as pd

from jaxdif.methods.latent.result import LatentResult
from jaxdif.results.audit import AuditResult, Check, index_of
from jaxdif.results.records.format2 import Record
from jaxdif.results.records.parts import read_about

_LABELS = ["grouping", "group", "item"]


def write_audit(result: AuditResult, parts: list[Record | None]) -> Record:
    """``parts`` are the records of its groupings."""
    rows = result._findings.comparisons
    verdicts = {
        "grouping": [row.grouping for row in rows],
        "group": [row.group for row in rows],
        "item": [row.item for row in rows],
        **{name: column.to_numpy() for name, column in result._table.items()},
    }
    checks = {
        "check": [check.check for check in result._checks],
        "grouping": [check.grouping for check in result._checks],
        "status": [check.status for check in result._checks],
        "finding": [check.finding for check in result._checks],
    }
    return Record(
        "audit",
        values={"groupings": list(result._results)},
        tables={"verdicts": verdicts, "checks": checks},
        parts=parts,
    )


def read_audit(record: Record, parts: list[LatentResult]) -> AuditResult:
    columns = record.columns("verdicts")
    labels = zip(*(columns.pop(name).tolist() for name in _LABELS))
    table = pd.DataFrame(columns, index_of(list(labels), _LABELS))
    found = record.lists("checks")
    checks = zip(found["check"], found["grouping"], found["status"], found["finding"])
    results = dict(zip(record.values["groupings"], parts, strict=True))
    return AuditResult(read_about(record), table, [Check(*row) for row in checks], results)
