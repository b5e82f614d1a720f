"""The tests of all items, the flags that follow from them, and the rounds of purification."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Real, Shaped

from jaxdif.aliases import Label
from jaxdif.errors import listing
from jaxdif.methods._shared.options import Options
from jaxdif.stats import significance
from jaxdif.stats.significance import westfall_young

ItemMask = Bool[np.ndarray, " items"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ItemTests:
    """One test for each item. An untested item is all NaN, and has a status that says why.

    Attributes
    ----------
    statistic, df, p_value
        The test. A method may lack the degrees of freedom, or the p-values as well.
    p_by_focal
        Each focal group's p-value, if the test yields one. ``contrasts()`` then uses it.
    flags
        The decisions of a method that has no p-values.
    effect, effect_class
        The size of the DIF, and "A", "B", "C" or None where a published rule exists.
    favors
        The index of the group that does best at equal ability (0 is the reference), or -1 or NaN.
    status
        A value of `jaxdif.stats.status`. Default: "ok".
    columns
        Further columns of ``tidy()``, by name and in order.
    replicates
        The observed statistic followed by its resampled values, for ``adjust="max"``.
    parameters
        The estimates of the full and of the null model, from which the curves are built later.
    """

    statistic: Float[np.ndarray, " items"]
    effect: Float[np.ndarray, " items"]
    favors: Real[np.ndarray, " items"]
    df: Real[np.ndarray, " items"] | None = None
    p_value: Float[np.ndarray, " items"] | None = None
    p_by_focal: Float[np.ndarray, "items focal"] | None = None
    flags: Bool[np.ndarray, " items"] | None = None
    effect_class: Shaped[np.ndarray, " items"] | None = None
    status: Shaped[np.ndarray, " items"] | None = None
    columns: dict[str, Shaped[np.ndarray, " items"]] = dataclasses.field(default_factory=dict)
    replicates: Float[np.ndarray, "items 1+replicates"] | None = None
    parameters: Float[np.ndarray, "items 2 parameters"] | None = None

    def __len__(self) -> int:
        return len(self.statistic)

    @property
    def p_or_nan(self) -> Float[np.ndarray, " items"]:
        """The p-values, which are all NaN for a method without any."""
        return np.full(len(self), np.nan) if self.p_value is None else self.p_value

    @property
    def count(self) -> int:
        """The number of items that have a p-value."""
        return int(np.count_nonzero(~np.isnan(self.p_or_nan)))


def favored_by(effect: np.ndarray) -> np.ndarray:
    """Return `ItemTests.favors` for two groups. A positive effect favours the focal group."""
    has_side = ~np.isnan(effect) & (effect != 0)
    return np.where(has_side, effect > 0, -1)


def favored_among(leads: Float[np.ndarray, "items focal"]) -> np.ndarray:
    """Return `ItemTests.favors` from focal groups' leads over the reference. NaN is skipped."""
    return np.nanargmax(np.c_[np.zeros(len(leads)), leads], axis=1)


@dataclasses.dataclass(frozen=True)
class Decisions:
    """The items that are flagged after all rounds of purification, with their tests.

    Attributes
    ----------
    tests, round
        The tests to report, and the round that they are from.
    p_adjusted, flagged
        The adjusted p-values, and the items that show DIF.
    history, ending, warnings
        Each round's flags (None without purification), why the rounds ended, and any warnings.
    """

    tests: ItemTests
    round: int
    p_adjusted: Float[np.ndarray, " items"]
    flagged: ItemMask
    history: Bool[np.ndarray, "rounds items"] | None
    ending: str
    warnings: list[str]


def _decide(tests: ItemTests, adjust: str, alpha: float) -> tuple[np.ndarray, ItemMask]:
    """Return the adjusted p-values and the flags."""
    if adjust == "max":
        assert tests.replicates is not None  # only a method with replicates takes "max"
        adjusted = westfall_young(tests.replicates)
    else:
        adjusted = significance.adjust(tests.p_or_nan, adjust)
    if tests.flags is not None:
        return adjusted, tests.flags == 1  # they are floats if an untested item made one NaN
    return adjusted, adjusted < alpha


class Purification:
    """Iterative purification, which takes flagged items out of the anchors until they settle.

    Test on `anchors`, pass the tests to `record`, and repeat until `done`. Without ``purify``
    there is one round.
    """

    def __init__(self, options: Options, names: list[Label], candidates: ItemMask) -> None:
        self._options = options
        self._names = names
        self._candidates = candidates
        self._tests: list[ItemTests] = []
        self._flags: list[ItemMask] = []
        self._anchors = [candidates]  # one set for each round so far, and for the next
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
        """Store one round's tests, and decide whether another round is needed."""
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
        wavering = [name for name, row in zip(self._names, flags.T) if row.any() and not row.all()]
        self._warnings.append(
            f"Purification fell into a cycle of {length} rounds, in which {listing(wavering)} went "
            "in and out. An item is flagged if any round of the cycle flags it; the statistics are "
            "those of the round with the most flags."
        )

    def verdict(self) -> Decisions:
        """Return the decisions of the last round, or of the rounds of a cycle."""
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
    """Return the decisions of a method that does not purify."""
    rounds = Purification(options, names, np.ones(len(names), bool))
    rounds.record(tests)
    return rounds.verdict()
