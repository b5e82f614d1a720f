"""The destinations of a command's result: standard output, a saved file and a report."""

import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxdif.aliases import Keywords
from jaxdif.cli import impact
from jaxdif.cli.encoding import print_result
from jaxdif.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxdif.results.base import Result

_TABLE_FLAGS = ("fixed", "key", "testlets")
"""The flags that may name a file to read."""


def show_table(table: "pd.DataFrame", form: str | None) -> None:
    from jaxdif.results.report import tables

    writers = {"csv": tables.as_csv, "json": tables.as_json, "table": tables.as_text}
    print_result(writers[form or "table"](table), is_prose=False)


def _write_scores(result: "Result", path: str) -> None:
    from jaxdif.data.io.writing import write_atomically
    from jaxdif.results.report import tables

    write_atomically(path, tables.as_csv(impact.scores_of(result)))


def _is_same_file(path: str, other: str) -> bool:
    """Tell whether writing to ``path`` would overwrite ``other``, which may be standard input."""
    if other == "-":
        try:
            return os.path.samestat(os.fstat(sys.stdin.fileno()), os.stat(path))
        except (OSError, ValueError):
            return False
    if os.path.exists(path) and os.path.exists(other):
        return os.path.samefile(path, other)
    return os.path.realpath(path) == os.path.realpath(other)


class Output:
    """The destinations of a result. Their flags leave ``given``, and are checked up front."""

    def __init__(
        self, inputs: Sequence[str], given: Keywords, *, may_be_audit: bool = False
    ) -> None:
        self._form: str | None = given.pop("format")
        self._impact = impact.ImpactRequest.of(given)
        self._contrasts = bool(given.pop("contrasts", False))
        self._save: str | None = given.pop("save")
        self._reports: tuple[str, ...] = given.pop("report") or ()

        in_use = [*inputs, *(given[name] for name in _TABLE_FLAGS if given.get(name))]
        written = [("--save", self._save), ("--scores", self._impact.scores)]
        for flag, path in [*written, *(("--report", name) for name in self._reports)]:
            if path is None:
                continue
            if any(_is_same_file(path, other) for other in in_use):
                raise InputError(
                    f"{flag} would overwrite {path!r}, which this command also uses. Choose "
                    "another name."
                )
            if not os.path.isdir(os.path.dirname(path) or "."):
                raise InputError(f"The folder of {path!r} does not exist.")
            in_use.append(path)
        for path in self._reports:
            from jaxdif.outputs import reports

            reports.check(path, is_audit=may_be_audit)

    def deliver(self, result: "Result") -> None:
        if self._save is not None:
            result.save(self._save)
        for path in self._reports:
            result.report(path, passing=self._impact.passing)
        if self._impact.scores is not None:
            _write_scores(result, self._impact.scores)
        if self._impact.table is not None:
            show_table(self._impact.table_of(result), self._form)
        elif self._contrasts:
            if not hasattr(result, "contrasts"):
                raise InputError("Only a test of groups has contrasts. Leave out --contrasts.")
            show_table(result.contrasts(), self._form)
        elif self._form in (None, "table"):
            print_result(result.summary() + "\n", is_prose=True)
        else:
            show_table(result.tidy(), self._form)
