"""Which columns play which part."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import numpy as np

from jaxdif.data import frames
from jaxdif.errors import InputError

ItemKind: TypeAlias = Literal["binary", "ordinal", "nominal"]
"""How a method reads the responses: as right or wrong, as ordered scores, or as options."""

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
    anchor: Any = None

    @property
    def score(self) -> str | None:
        """The kind of test score to match on, or None if the user gives the matching variable."""
        return self.match if isinstance(self.match, str) and self.match in SCORES else None

    def anchors(self, names: list[Hashable]) -> np.ndarray:
        """The anchor items as a mask: all, unless ``anchor`` names some."""
        if self.anchor is None:
            return np.ones(len(names), bool)
        chosen = set(frames.names("anchor item", self.anchor, names))
        if not chosen:
            raise InputError("anchor is empty. Name one or more items, or leave it out.")
        return np.array([name in chosen for name in names])
