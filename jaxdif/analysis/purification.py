"""Decide which items show DIF, and purify the anchors of them."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Generic, TypeVar

import numpy as np

from jaxdif.analysis.options import Options
from jaxdif.errors import listing
from jaxdif.inference.adjustment import adjust
from jaxdif.inference.monte_carlo import step_down

Outcome = dict[str, Any]
"""A test's arrays, with one row an item. Names without a leading underscore are columns of ``tidy()``."""
T = TypeVar("T")


def decide(outcome: Outcome, adjustment: str, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Adjusted p-values and flags. A method without p-values brings its own flags."""
    adjusted = (
        step_down(outcome["_replicates"])
        if adjustment == "max"
        else adjust(outcome["p_value"], adjustment)
    )
    return adjusted, outcome["_flag"] == 1 if "_flag" in outcome else adjusted < alpha


@dataclasses.dataclass
class Purification(Generic[T]):
    """The rounds of one analysis. Test on `anchors`, pass the outcome to `record`, and repeat until `done`.

    Without ``purify`` there is one round.
    """

    options: Options
    names: list[Hashable]
    candidates: np.ndarray
    history: list[np.ndarray] = dataclasses.field(default_factory=list)
    rounds: list[tuple[Outcome, T]] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    ending: str = ""
    _cycle: int = 1

    @property
    def done(self) -> bool:
        return bool(self.ending)

    @property
    def anchors(self) -> np.ndarray:
        """The anchors of the next round."""
        return self.candidates & ~self.history[-1] if self.history else self.candidates

    def record(self, outcome: Outcome, state: T) -> None:
        """Take one round's outcome, with whatever the method needs to keep of that round."""
        options = self.options
        earlier = [self.candidates, *(self.candidates & ~flags for flags in self.history)]
        self.rounds.append((outcome, state))
        self.history.append(
            decide(outcome, options.adjust if options.adjust_each_round else "none", options.alpha)[
                1
            ]
        )
        repeats = [(anchors == self.anchors).all() for anchors in earlier]
        if not options.purify:
            self.ending = "off"
        elif repeats[-1]:
            self.ending = "converged"
        elif any(repeats):
            self.ending, self._cycle = "cycle", len(repeats) - repeats.index(True)
            flags = np.array(self.history[-self._cycle :])
            wavering = [
                self.names[i] for i in np.flatnonzero(flags.any(axis=0) & ~flags.all(axis=0))
            ]
            self.warnings.append(
                f"Purification fell into a cycle of {self._cycle} rounds, in which {listing(wavering)} went "
                "in and out. An item is flagged if any round of the cycle flags it; the statistics are "
                "those of the round with the most flags."
            )
        elif self.anchors.sum() < 2:
            self.ending = "no anchors"
            self.warnings.append(
                "Purification stopped, since fewer than two anchor items were left. The results are those "
                "of its last round. Name trusted items with anchor, or adjust in each round."
            )
        elif len(self.history) > options.max_rounds:
            self.ending = "round limit"
            self.warnings.append(
                f"Purification had not settled after max_rounds={options.max_rounds}. The results are those "
                "of its last round."
            )

    def conclusion(self) -> tuple[Outcome, T]:
        """The round to report, its outcome completed with ``p_adjusted`` and ``dif``."""
        rounds = self.rounds[-self._cycle :]
        decisions = [
            decide(outcome, self.options.adjust, self.options.alpha) for outcome, _ in rounds
        ]
        best = int(np.argmax([flags.sum() for _, flags in decisions]))
        outcome, state = rounds[best]
        flagged = np.any([flags for _, flags in decisions], axis=0)
        return {**outcome, "p_adjusted": decisions[best][0], "dif": flagged}, state
