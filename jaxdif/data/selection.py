"""Which columns play which part."""

import dataclasses
from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Bool

from jaxdif.aliases import Column, ItemLabels, Label, Names
from jaxdif.data import frames
from jaxdif.errors import InputError

ItemKind: TypeAlias = Literal["binary", "ordinal", "nominal"]
"""How a method reads the responses: as right or wrong, as ordered scores, or as options."""

Extent: TypeAlias = Literal["whole", "chunk", "excerpt"]
"""What a frame is of the data. Chunks are not checked; an excerpt of them all is."""

THETA = "theta"
SCORES = ("zscore", "score", "rest", "logit", THETA)
"""The values of ``match`` that ask for a test score. Any other is the user's own variable."""


class ColumnName(str):
    """A value of ``match`` that is known to name a column, whatever else it could mean."""


@dataclasses.dataclass(frozen=True)
class Selection:
    """Which columns play which part. The fields are the keywords that `docs/data.md` describes."""

    long: Names | None = None
    items: Names | None = None
    exclude: Names | None = None
    reference: Label | None = None
    focal: Names | None = None
    min_group: int | None = None
    weights: Column | None = None
    booklet: Column | None = None
    cluster: Column | None = None
    replicates: Column | None = None
    fay: float | None = None
    replicate_factor: Names | None = None
    weights_by_group: str | None = None
    missing_codes: Names | None = None
    recode: ItemLabels | None = None
    levels: ItemLabels | None = None
    reverse: Names | None = None
    key: ItemLabels | None = None
    cut: ItemLabels | None = None
    match: Column = "zscore"
    missing: str = "available"
    anchor: Names | None = None

    @property
    def score(self) -> str | None:
        """The kind of test score to match on, or None if the user gives the matching variable."""
        return self.match if is_score(self.match) else None

    @property
    def about_people(self) -> dict[str, Column]:
        """The keywords that were given a column, or a vector, with a value for each person."""
        given = {
            "booklet": self.booklet,
            "weights": self.weights,
            "cluster": self.cluster,
            "match": self.match if self.score is None else None,
        }
        return {keyword: column for keyword, column in given.items() if column is not None}

    @property
    def replicate_names(self) -> list[Label]:
        """The columns of the replicate weights, if they are given by name."""
        return frames.names_in(self.replicates)

    @property
    def codes_items(self) -> bool:
        """Whether any keyword could make the items' scores other than their values."""
        given = (self.missing_codes, self.recode, self.levels, self.reverse, self.key, self.cut)
        return any(keyword is not None for keyword in given)

    def anchors(self, names: list[Label]) -> Bool[np.ndarray, " items"]:
        """The anchor items as a mask: all, unless ``anchor`` names some."""
        if self.anchor is None:
            return np.ones(len(names), bool)
        chosen = set(frames.names("anchor item", self.anchor, names))
        if not chosen:
            raise InputError("anchor is empty. Name one or more items, or leave it out.")
        return np.array([name in chosen for name in names])


def is_score(match: object) -> bool:
    """Whether a value of ``match`` asks for a test score."""
    return isinstance(match, str) and not isinstance(match, ColumnName) and match in SCORES


def asks_for_theta(match: object) -> bool:
    """Whether people are to be matched on their estimated trait."""
    return is_score(match) and match == THETA
