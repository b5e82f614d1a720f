"""Which columns play which part."""

import dataclasses
from typing import Any

SCORES = ("zscore", "score", "rest", "logit")


@dataclasses.dataclass(frozen=True)
class Selection:
    """Which columns play which part. The fields are the keywords that `docs/data.md` describes."""

    items: Any = None
    exclude: Any = None
    reference: Any = None
    weights: Any = None
    booklet: Any = None
    cluster: Any = None
    missing_codes: Any = None
    key: Any = None
    cut: Any = None
    match: Any = "zscore"
    missing: str = "available"

    @property
    def score(self) -> str | None:
        """The kind of test score to match on, or None if the user gives the matching variable."""
        return self.match if isinstance(self.match, str) and self.match in SCORES else None
