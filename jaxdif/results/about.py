"""The record of an analysis."""

import dataclasses

from jaxdif.aliases import Label


@dataclasses.dataclass(frozen=True, kw_only=True)
class About:
    """What was run, how, and on whom. The summary and the report are written from it.

    Attributes
    ----------
    method, title, explanation
        The function's name, the summary's heading, and the method in plain words.
    options
        The keywords of the call, as plain data.
    effect, matching
        What the ``effect`` column measures, and what people were matched on, in words.
    alpha, adjust, decision
        The rule for a flag. ``decision`` words it, where it is not a p-value below alpha.
    items, categories
        The items' names, and the labels of each one's categories.
    groups, sizes, group_column
        The groups with the reference first, their sizes, and the column that held them.
    dropped
        The rows of the input that could not be used, counted by cause.
    purification, notes
        The reason why purification ended, and the warnings and remarks.
    """

    method: str
    title: str
    explanation: str
    options: dict[str, Label]
    effect: str = ""
    matching: str = ""
    alpha: float = 0.05
    adjust: str = "none"
    decision: str = ""
    items: list[Label] = dataclasses.field(default_factory=list)
    categories: list[list[Label]] = dataclasses.field(default_factory=list)
    groups: list[Label] = dataclasses.field(default_factory=list)
    sizes: list[int] = dataclasses.field(default_factory=list)
    group_column: Label = None
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)
    purification: str = "off"
    notes: list[str] = dataclasses.field(default_factory=list)
