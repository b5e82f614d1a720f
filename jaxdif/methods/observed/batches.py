"""Many tests on an observed score at once: their items are the rows of one table."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import ParamSpec, Self, cast

from jaxdif.data.sample.cells import Cells
from jaxdif.errors import InputError
from jaxdif.methods._shared.batches import Attempt, Pending
from jaxdif.methods._shared.options import Description
from jaxdif.methods._shared.public import make_public
from jaxdif.methods.observed import screening
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.results.dif import DIFResult

P = ParamSpec("P")

_Pending = tuple[Attempt, ObservedAnalysis]
"""An analysis that has rounds of purification to go."""


def observed_score_method(
    description: Description,
) -> Callable[[Callable[P, ObservedAnalysis]], Callable[P, DIFResult]]:
    """Make a public method of a function that sets up an `ObservedAnalysis`."""

    def decorate(function: Callable[P, ObservedAnalysis]) -> Callable[P, DIFResult]:
        @functools.wraps(function)
        def set_up(*positional: P.args, **named: P.kwargs) -> _PendingTest:
            return _PendingTest(function(*positional, **named))

        public = make_public(set_up, description, DIFResult, needs_only_counts=True)
        return cast(Callable[P, DIFResult], public)

    return decorate


@dataclasses.dataclass(frozen=True)
class _PendingTest(Pending[DIFResult]):
    analysis: ObservedAnalysis

    def run(self) -> DIFResult:
        return _run(self.analysis)

    @classmethod
    def run_together(cls, analyses: list[tuple[Attempt, Self]]) -> None:
        pairs = [(attempt, test.analysis) for attempt, test in analyses]
        _run_rounds([pair for pair in pairs if not pair[1].has_plausible_values])
        for attempt, analysis in pairs:
            if analysis.has_plausible_values:
                with attempt.guard():
                    attempt.result = _run(analysis)


def _run(analysis: ObservedAnalysis) -> DIFResult:
    """Run one analysis. Its plausible values, if it has any, share their batches."""
    if not analysis.has_plausible_values:
        return analysis.run()

    from jaxdif.methods.observed import plausible_values  # it needs JAX

    pending = [(Attempt(), member) for member in plausible_values.for_each_value(analysis)]
    _run_rounds(pending)
    results = []
    warnings = []
    for attempt, _ in pending:
        if attempt.error is not None:
            raise attempt.error
        assert isinstance(attempt.result, DIFResult)
        results.append(attempt.result)
        warnings += attempt.warnings
    return plausible_values.pool_results(analysis, results, warnings)


def _run_rounds(pending: list[_Pending]) -> None:
    """Take all analyses through their rounds together."""
    while pending:
        for batch in _batches(pending):
            _test_together(batch)
        pending = [
            (attempt, analysis)
            for attempt, analysis in pending
            if attempt.error is None and not analysis.done
        ]


def _batches(pending: list[_Pending]) -> list[list[tuple[_Pending, Cells]]]:
    """Tabulate each analysis's next round, and group the cells that can be stacked."""
    batches: dict[Hashable, list[tuple[_Pending, Cells]]] = collections.defaultdict(list)
    for attempt, analysis in pending:
        with attempt.guard():
            cells = analysis.tabulate()
            batches[analysis.batch_key(cells)].append(((attempt, analysis), cells))
    return list(batches.values())


def _test_together(batch: list[tuple[_Pending, Cells]]) -> None:
    """Run one round of several analyses, with their items as the rows of one table."""
    (first_attempt, first), first_cells = batch[0]
    try:
        together = screening.test_rows(first.test, Cells.stacked([cells for _, cells in batch]))
    except InputError as error:
        if len(batch) == 1:
            first_attempt.error = error
        else:  # it may be the fault of only one
            for member in batch:
                _test_together([member])
        return
    items = len(first_cells)
    for position, ((attempt, analysis), _) in enumerate(batch):
        with attempt.guard():
            analysis.record(together.take(slice(position * items, (position + 1) * items)))
            if analysis.done:
                attempt.result = analysis.result()
