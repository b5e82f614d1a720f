"""The record of an analysis."""

import dataclasses
from typing import Any

_SAME_SCORE = "It compares people of different groups who have the same matching score"
_SAME_TRAIT = (
    "It fits a model of the ability behind all answers, and compares people of equal ability"
)
_METHODS = {
    "logistic": (
        f"{_SAME_SCORE}. A curve of the chance of a right answer is fitted for each group, and an item is "
        "flagged if the curves differ by more than chance."
    ),
    "ordinal": (
        f"{_SAME_SCORE}, and flags an item if one group tends to choose higher categories, or to rise "
        "through them faster."
    ),
    "nominal": f"{_SAME_SCORE}, and flags an item if the groups are drawn to different options.",
    "nonparametric": (
        f"{_SAME_SCORE}. Each group's share of right answers is smoothed without assuming a shape, and an "
        "item is flagged if the curves differ by more than chance."
    ),
    "mantel_haenszel": f"{_SAME_SCORE}, and flags an item if one group does better on it across the scores.",
    "sibtest": (
        f"{_SAME_SCORE}, allowing for the score's measurement error, and flags an item if their shares of "
        "right answers differ."
    ),
    "standardization": (
        f"{_SAME_SCORE}, and flags an item if their shares of right answers differ by more than a set amount."
    ),
    "breslow_day": f"{_SAME_SCORE}, and flags an item if a group's advantage changes from low scores to high.",
    "delta_plot": (
        "It sets each item's difficulty in one group against that in the other, and flags the items that "
        "stray from the common trend."
    ),
    "ml1": (
        f"{_SAME_TRAIT}. No item has to be trusted in advance: the method assumes only that most items are "
        "fair, or that unfairness runs both ways."
    ),
    "irt_lr": (
        f"{_SAME_TRAIT}. The anchor items are trusted to be fair, and each other item is tested against them."
    ),
    "lasso": f"{_SAME_TRAIT}. It selects the fewest items whose differences explain the data.",
    "lord": (
        f"{_SAME_TRAIT}. An item is flagged if its difficulty or discrimination differs between the groups."
    ),
    "raju": f"{_SAME_TRAIT}. An item is flagged if the area between the groups' curves is larger than chance.",
    "fit": "It describes the chance of a right answer to each item by the variables of a formula.",
    "study": "It analyses simulated data with known DIF, and counts how often each method is right.",
    "calibrate": (
        "It estimates how hard each item is (b), and how sharply it separates more able from less able "
        "people (a)."
    ),
}
_LINKING = (
    "It uses the items that the groups have in common to put their abilities on one scale. The linking "
    "error says how much the result would change with other items, and the standard error how much with "
    "other people."
)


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

    @property
    def explanation(self) -> str:
        """The method in plain words."""
        return _METHODS.get(self.method, _LINKING)
