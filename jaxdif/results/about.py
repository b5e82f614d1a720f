"""The record of an analysis."""

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class About:
    """What was run, how, and on whom. The first group is the reference."""

    method: str
    title: str
    effect: str
    options: dict[str, Any]
    alpha: float
    adjust: str
    items: list[Any]
    categories: list[list[Any]]
    groups: list[Any]
    sizes: list[int]
    dropped: dict[str, int]
    matching: str = ""
    group_column: Any = None
    decision: str = ""
    """The rule for a flag, where it is not a p-value below alpha."""
    purification: str = "off"
    notes: list[str] = dataclasses.field(default_factory=list)
