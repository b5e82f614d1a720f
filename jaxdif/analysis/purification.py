"""Decide which items show DIF, and purify the anchors of them."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.aliases import Label
from jaxdif.analysis.item_tests import ItemTests
from jaxdif.analysis.options import Options
from jaxdif.errors import listing
from jaxdif.stats import significance
from jaxdif.stats.significance import westfall_young

ItemMask = Bool[np.ndarray, " items"]


@dataclasses.dataclass(frozen=True)
class Decisions:
    """The outcome of all rounds.

    Attributes
    ----------
    tests, round
        The tests to report, and the round that they are from.
    p_adjusted, flagged
        The decision.
    history, ending, warnings
        With purification: each round's flags, how it ended, and what was wrong with that.
    """

    tests: ItemTests
    round: int
    p_adjusted: Float[np.ndarray, " items"]
    flagged: ItemMask
    history: Bool[np.ndarray, "rounds items"] | None
    ending: str
    warnings: list[str]


def _decide(tests: ItemTests, adjust: str, alpha: float) -> tuple[np.ndarray, ItemMask]:
    """The adjusted p-values and the flags."""
    if adjust == "max":
        assert tests.replicates is not None  # only a method with replicates takes "max"
        adjusted = westfall_young(tests.replicates)
    else:
        adjusted = significance.adjust(tests.p_or_nan, adjust)
    if tests.flags is not None:
        return adjusted, tests.flags == 1  # they are floats if an untested item made one NaN
    return adjusted, adjusted < alpha


class Purification:
    """The rounds of one analysis.

    Test on `anchors`, pass the tests to `record`, and repeat until `done`. Without ``purify``
    there is one round.
    """

    def __init__(self, options: Options, names: list[Label], candidates: ItemMask) -> None:
        self._options = options
        self._names = names
        self._candidates = candidates
        self._tests: list[ItemTests] = []
        self._flags: list[ItemMask] = []
        self._anchors = [candidates]  # of each round so far, and of the next
        self._ending = ""
        self._warnings: list[str] = []
        self._cycle = 1  # how many of the last rounds count in the verdict

    @property
    def done(self) -> bool:
        return bool(self._ending)

    @property
    def anchors(self) -> ItemMask:
        """The anchors of the next round."""
        return self._anchors[-1]

    def record(self, tests: ItemTests) -> None:
        """Take one round's tests, and see whether another round is needed."""
        options = self._options
        adjust = options.adjust if options.adjust_each_round else "none"
        _, flags = _decide(tests, adjust, options.alpha)
        anchors = self._candidates & ~flags
        seen_in = [np.array_equal(anchors, earlier) for earlier in self._anchors]
        self._tests.append(tests)
        self._flags.append(flags)
        self._anchors.append(anchors)

        if not options.purify:
            self._ending = "off"
        elif seen_in[-1]:
            self._ending = "converged"
        elif any(seen_in):
            self._end_in_cycle(len(seen_in) - seen_in.index(True))
        elif anchors.sum() < 2:
            self._ending = "no anchors"
            self._warnings.append(
                "Purification stopped, since fewer than two anchor items were left. The results "
                "are those of its last round. Name trusted items with anchor."
            )
        elif len(self._tests) > options.max_rounds:
            self._ending = "round limit"
            self._warnings.append(
                f"Purification had not settled after max_rounds={options.max_rounds}. The results "
                "are those of its last round."
            )

    def _end_in_cycle(self, length: int) -> None:
        self._ending = "cycle"
        self._cycle = length
        flags = np.array(self._flags[-length:])
        wavering = [name for name, own in zip(self._names, flags.T) if own.any() and not own.all()]
        self._warnings.append(
            f"Purification fell into a cycle of {length} rounds, in which {listing(wavering)} went "
            "in and out. An item is flagged if any round of the cycle flags it; the statistics are "
            "those of the round with the most flags."
        )

    def verdict(self) -> Decisions:
        """The decision of the last round, or of the rounds of a cycle."""
        options = self._options
        adjusted = {}
        flags = {}
        for number in range(len(self._tests) - self._cycle, len(self._tests)):
            tests = self._tests[number]
            adjusted[number], flags[number] = _decide(tests, options.adjust, options.alpha)
        reported = max(flags, key=lambda number: flags[number].sum())
        return Decisions(
            tests=self._tests[reported],
            round=reported,
            p_adjusted=adjusted[reported],
            flagged=np.any(list(flags.values()), axis=0),
            history=np.array(self._flags) if options.purify else None,
            ending=self._ending,
            warnings=self._warnings,
        )


def single_round(tests: ItemTests, options: Options, names: list[Label]) -> Decisions:
    """The verdict of a method that does not purify."""
    rounds = Purification(options, names, np.ones(len(names), bool))
    rounds.record(tests)
    return rounds.verdict()
