"""The flags that ask what a result's DIF does to scores."""

import dataclasses
from typing import TYPE_CHECKING

from jaxdif.aliases import Keywords
from jaxdif.cli import flags
from jaxdif.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxdif.results.base import Result

_TABLES = {
    "impact": "Print what the DIF does to the sum score, with a row for each focal group.",
    "item_impact": "Print each item's share of that.",
    "remedies": "Print what dropping the flagged items, or scoring them by group, would do.",
    "score_table": "Print the corrected score for each group and sum score.",
}
"""The help of each flag that prints a table, by the name of the result's accessor."""


def _flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


FLAGS = [
    *(flags.switch(_flag_name(name), help) for name, help in _TABLES.items()),
    flags.flag("--passing", "The lowest passing sum score, for --impact and --report.", float),
]
SCORES = flags.flag(
    "--scores", "Also write each person's plain and corrected scores, as CSV.", metavar="FILE"
)


@dataclasses.dataclass(frozen=True)
class ImpactRequest:
    """The table to print, the passing score, and the file for the people's scores."""

    table: str | None
    passing: float | None
    scores: str | None

    @classmethod
    def of(cls, given: Keywords) -> "ImpactRequest":
        """Take the flags out of ``given``. A passing score alone asks for the impact."""
        tables = [name for name in _TABLES if given.pop(name, None)]
        passing = given.pop("passing", None)
        printed = [*tables, *(["contrasts"] if given.get("contrasts") else [])]
        if len(printed) > 1:
            raise InputError(
                f"{' and '.join(map(_flag_name, printed))} each print a table. Choose one. With "
                "--save, jaxdif show can print the others."
            )
        if passing is not None and not given.get("report") and tables != ["impact"]:
            if printed:
                raise InputError("--passing goes with --impact or --report.")
            tables = ["impact"]
        return cls(tables[0] if tables else None, passing, given.pop("scores", None))

    def table_of(self, result: "Result") -> "pd.DataFrame":
        assert self.table is not None
        keywords = {"passing": self.passing} if self.table == "impact" else {}
        return _call_accessor(result, self.table, keywords)


def scores_of(result: "Result") -> "pd.DataFrame":
    """Return each person's scores. An audit of several groupings has columns for each."""
    import pandas as pd

    from jaxdif.methods.audit.result import AuditResult, groupings_of

    if not isinstance(result, AuditResult) or len(groupings_of(result)) == 1:
        return _call_accessor(result, "scores", {})
    parts = [result.scores(grouping=name).add_prefix(f"{name}_") for name in groupings_of(result)]
    return pd.concat(parts, axis=1)


def _call_accessor(result: "Result", accessor: str, keywords: Keywords) -> "pd.DataFrame":
    if not hasattr(result, accessor):
        raise InputError(
            f"{_flag_name(accessor)} needs the result of a latent test, such as audit or irt-score."
        )
    return getattr(result, accessor)(**keywords)
