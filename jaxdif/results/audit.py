"""The result of an audit."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.inference.verdicts import REVIEW
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import Result
from jaxdif.results.latent import LatentResult

OK = "ok"
WARNING = "warning"
NOT_CHECKED = "not checked"


class Check(NamedTuple):
    """One row of ``checks()``. A check of the test as a whole has no ``grouping``."""

    check: str
    grouping: Label
    status: str
    finding: str


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class AuditResult(Result):
    """What `audit` returns. Print it for the verdicts; `tidy` has the numbers."""

    _about: About  # its groups are those of the first grouping
    _table: pd.DataFrame
    _checks: list[Check]
    _results: dict[Label, LatentResult]  # each grouping's score tests, for its curves and traits

    @staticmethod
    def index_of(rows: Sequence[tuple[Label, ...]], names: list[str]) -> pd.MultiIndex:
        """Levels in the order of appearance, so that pandas finds rows without sorting them."""
        columns = [pd.Index(labels, object, tupleize_cols=False) for labels in zip(*rows)]
        codes, levels = zip(*(column.factorize() for column in columns))
        return pd.MultiIndex([level.infer_objects() for level in levels], codes, names=names)

    def tidy(self) -> pd.DataFrame:
        """A row for each grouping, focal group and item, with its ``verdict``."""
        return self._table.copy()

    def checks(self) -> pd.DataFrame:
        """Each ``check`` of the data, with its ``grouping``, its ``status`` and its ``finding``."""
        return pd.DataFrame(self._checks, dtype=object)

    @property
    def flagged(self) -> list[Label]:
        """The items to review, for any group."""
        to_review = set(
            self._table.index[self._table["verdict"] == REVIEW].get_level_values("item")
        )
        return [item for item in self._about.items if item in to_review]

    def _page(self) -> text.Page:
        to_review = self._table[self._table["verdict"] == REVIEW]
        return text.Page(self._about.title, [], text.as_columns(to_review[["effect"]]), [])
