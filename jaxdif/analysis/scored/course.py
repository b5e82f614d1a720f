"""The course of every score-based test: tabulate, screen the items, test, purify, and build the result."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxdif.analysis import conclusion
from jaxdif.analysis.options import Options
from jaxdif.analysis.purification import Outcome, Purification
from jaxdif.data.cells import Cells
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError, listing
from jaxdif.inference import status
from jaxdif.results.curves import Curves, Observed
from jaxdif.results.dif import DIFResult

if TYPE_CHECKING:
    from jaxdif.analysis.scored.irt_null import IRTNull

_LARGE_GAP, _LARGE_SIGNAL = 0.3, 250
_SCORES = {
    "zscore": "standardised score",
    "score": "score",
    "rest": "standardised rest score",
    "whole rest": "rest score",
    "logit": "logit score",
}


class ScoreTest:
    """A method, with its own options checked. It sees the data only as cells."""

    name: ClassVar[str]
    effect: str
    """What the ``effect`` column measures."""
    least_group: ClassVar[int] = 10
    """A group with fewer answers to an item is left out of its test."""
    common_grid: ClassVar[bool] = True
    bins: int | None = None

    title: str
    decision = ""
    null: "IRTNull | None" = None
    matched: ClassVar[bool] = True
    arguments: dict[str, Any]
    """The method's own keywords, for the record."""

    def cells(self, data: Sample, options: Options, anchors: np.ndarray) -> tuple[Matching, Cells]:
        """The matching of one round, and its cells."""
        matching = Matching(
            data, options.score, anchors, options.include_tested, self.common_grid, self.bins
        )
        return matching, matching.cells

    def test(self, cells: Cells) -> Outcome:
        """Test every row. Each has two or more categories, the reference group, and another group."""
        raise NotImplementedError

    def statistics(self, cells: Cells) -> np.ndarray:
        """Only the statistic of every row, for the draws of a calibrated null."""
        return self.test(cells)["statistic"]

    def complete(
        self, cells: Cells, outcome: Outcome, matching: Matching
    ) -> tuple[Curves | None, list[str]]:
        """The last round's fitted curves, and any warnings."""
        return None, []

    def notes(self, outcome: Outcome, matching: Matching) -> list[str]:
        """Remarks on the last round, for the summary."""
        return []


def screen(cells: Cells, least: int) -> tuple[Cells, np.ndarray, np.ndarray]:
    """The cells without groups too small to compare, each row's status, and the rows that can be tested."""
    sizes = cells.people.sum(axis=1)
    enough = sizes >= least
    cells = cells.only(np.broadcast_to(enough[:, None], cells.people.shape))
    varies = np.count_nonzero(np.einsum("ibgck->ik", cells.counts), axis=1) > 1
    compared = enough[:, 0] & enough[:, 1:].any(axis=1)
    state = np.full(len(cells), status.OK, object)
    state[~enough.all(axis=1)] = status.SMALL_GROUP
    state[(sizes == 0).any(axis=1)] = status.NOT_GIVEN
    state[compared & ~varies] = status.CONSTANT
    return cells, state, compared & varies


def on_rows(function: Callable[[Any], Outcome], cells: Cells, rows: np.ndarray) -> Outcome:
    """``function(row indices)`` over blocks of the rows in a mask. The other rows get NaN or None."""
    blocks = [np.flatnonzero(rows[block]) + block.start for block in cells.blocks()]
    if len(blocks) == 1 and rows.all():
        return function(slice(None))
    outcome: Outcome = {}
    for block in filter(len, blocks):
        for name, values in function(block).items():
            if name not in outcome:
                blank = None if values.dtype == object else np.nan
                outcome[name] = np.full((len(cells), *values.shape[1:]), blank)
            outcome[name][block] = values
    return outcome


def test_rows(method: ScoreTest, cells: Cells) -> tuple[Cells, Outcome]:
    """Screen and test. Trouble in one row gives it a status, and leaves the others alone."""
    cells, state, testable = screen(cells, method.least_group)
    outcome = on_rows(lambda rows: method.test(cells.take(rows)), cells, testable)
    if "status" in outcome:
        state = np.where(testable & (outcome["status"] != status.OK), outcome["status"], state)
    n = cells.people.sum(axis=(1, 2)).astype(int)
    return cells, {
        "p_value": np.full(len(cells), np.nan),
        **outcome,
        "status": state,
        "n": n,
        "_tested": testable,
    }


def _scorable(data: Sample, options: Options) -> tuple[np.ndarray, list[str]]:
    """The anchors, less the items that would shift the scores and tell nothing of ability."""
    anchors = options.anchors(data.names)
    if options.score is None:
        if data.match is not None and not np.ptp(data.match):
            raise InputError(
                "The matching variable is the same for everyone, so it cannot match people."
            )
        return anchors, []
    needed = np.array(data.sizes) >= ScoreTest.least_group
    useful = data.informative(needed)
    if (
        options.anchor is not None
        and not (anchors & useful).any()
        and not (anchors & data.informative(np.zeros_like(needed))).any()
    ):
        raise InputError(
            "Every anchor is constant, so their score cannot match people. Choose other anchors."
        )
    # Where groups took different forms, most items miss some group. Then the prorated score is all there is.
    if 2 * (anchors & useful).sum() < anchors.sum():
        useful[:] = True
    if (anchors & useful).sum() < 2 and (options.anchor is None or options.score == "rest"):
        raise InputError(
            "A score needs two or more items that vary. Add items, or name a column with match."
        )
    left = [name for name, out in zip(data.names, anchors & ~useful) if out]
    note = f"Left out of the matching score, being constant or not given to every group: {listing(left)}."
    return anchors & useful, [note] if left else []


class Analysis:
    """One method on one sample, a round at a time, so that many analyses can share their batches."""

    def __init__(self, method: ScoreTest, data: Sample, options: Options) -> None:
        self.method, self.data, self.options = method, data, options
        anchors, self.notes = _scorable(data, options)
        self.rounds = Purification[tuple[Matching, Cells]](options, data.names, anchors)

    def tabulate(self) -> Cells:
        """The cells of the next round."""
        self.matching, cells = self.method.cells(self.data, self.options, self.rounds.anchors)
        return cells

    def kin(self, cells: Cells) -> Hashable:
        """Analyses from one call whose rows can be tested together have the same value."""
        labels = (
            self.data.names,
            self.data.groups.names,
            [item.categories for item in self.data.items],
        )
        return cells.counts.shape, repr(labels)

    def record(self, cells: Cells, outcome: Outcome) -> None:
        """Take the round's screened cells and their outcome."""
        if not outcome["_tested"].any():
            raise _nothing_to_test(self.data, self.matching.cells, self.method)
        if self.method.null is not None:
            outcome = self.method.null.calibrated(self.method, self.matching, cells, outcome)
        self.rounds.record(outcome, (self.matching, cells))

    def result(self) -> DIFResult:
        method, options = self.method, self.options
        outcome, (matching, cells) = self.rounds.conclusion()
        curves, warnings = method.complete(cells, outcome, matching)
        warnings += _unmatched(matching)
        notes = self.notes + method.notes(outcome, matching)
        if method.null is not None:
            warnings, notes = warnings + method.null.warnings(outcome), notes + method.null.notes()
        elif "null" in method.arguments and matching.score:
            notes += _advice(cells)
        more = {
            "matching": _matched_on(matching, options) * method.matched,
            "notes": notes,
            "decision": method.decision,
        }
        about = conclusion.about(
            method.name, method.title, method.effect, method.arguments, self.data, options, **more
        )
        observed = Observed.later(cells.only(outcome["_tested"][:, None, None]))
        people = matching if len(self.data.groups.codes) else None
        return DIFResult(
            *conclusion.parts(about, outcome, self.rounds, warnings), curves, observed, people
        )

    def run(self) -> DIFResult:
        while not self.rounds.done:
            self.record(*test_rows(self.method, self.tabulate()))
        return self.result()


def _advice(cells: Cells) -> list[str]:
    """A note if the groups differ so much, and are so large, that matching on a score will flag fair items."""
    row = cells.people.sum(axis=(1, 2)).argmax()
    people = np.einsum("bgck->bgc", cells.counts[row])
    size = np.maximum(people.sum(axis=(0, 2)), 1e-300)
    mean = (people * cells.x[row]).sum(axis=(0, 2)) / size
    sd = np.sqrt((people * (cells.x[row] - mean[:, None]) ** 2).sum() / size.sum())
    gap = np.abs(mean[1:] - mean[0]) / max(sd, 1e-12)
    if not ((gap >= _LARGE_GAP) & (gap**2 / (1 / size[1:] + 1 / size[0]) >= _LARGE_SIGNAL)).any():
        return []
    return [
        f"The sample is large, and the groups' scores differ by {gap.max():.1f} SD. Unless the items are "
        "Rasch items, a test matched on the score then flags fair items too often. Calibrate the p-values "
        "with null='irt' (--null irt)."
    ]


def _matched_on(matching: Matching, options: Options) -> str:
    within = ", within booklets" if matching.sample.booklets else ""
    if matching.score is None:
        given = (
            f"column {options.match!r}" if isinstance(options.match, str) else "the given values"
        )
        cut = matching.bins and len(np.unique(matching.values(0))) > matching.bins
        return given + f" in {matching.bins} ranges" * bool(cut) + within
    added = "rest" not in matching.score and options.include_tested and not matching.scored.all()
    tested = (
        " plus the tested item" if added and (options.purify or options.anchor is not None) else ""
    )
    return f"{_SCORES[matching.score]} on {matching.scored.sum()} items{tested}{within}"


def _unmatched(matching: Matching) -> list[str]:
    """A warning if some answers come from people who answered no item of the score."""
    if all(item.complete for item in matching.sample.items):
        return []
    lost = matching.sample.answers.sum() - matching.cells.people.sum()
    return (
        [f"Left out {lost:,.0f} answers of people who answered no item of the matching score."]
        if lost
        else []
    )


def _nothing_to_test(data: Sample, cells: Cells, method: ScoreTest) -> InputError:
    most = cells.people.sum(axis=1).max(axis=0)
    for name, size in zip(data.groups.names, most):
        if size < method.least_group:
            return InputError(
                f"No item can be tested: group {name!r} has {size:.0f} people at most on an item, and "
                f"{method.name} needs {method.least_group} in each group. Merge it with another group, or "
                "leave it out."
            )
    return InputError("No item can be tested: each is constant, or was not given to two groups.")
