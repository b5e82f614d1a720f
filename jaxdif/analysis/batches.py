"""Many calls of one method at once, for ``by`` and for studies."""

import collections
import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Hashable, Iterator, Sequence

from jaxdif.aliases import Keywords
from jaxdif.analysis import options
from jaxdif.analysis.scored import screening
from jaxdif.analysis.scored.course import Analysis
from jaxdif.data.cells import Cells
from jaxdif.errors import InputError, holding
from jaxdif.results.by import ItemResult
from jaxdif.runtime import settings, threads

Method = Callable[..., ItemResult]
"""A public function that takes data."""


@dataclasses.dataclass
class Attempt:
    """One of many analyses: its result or the error that stopped it, and its warnings."""

    result: ItemResult | None = None
    error: InputError | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Keep a block's warnings and any error of its input, instead of raising them."""
        try:
            with holding(self.warnings):
                yield
        except InputError as error:
            self.error = error


_Pending = tuple[Attempt, Analysis]
"""A score-based analysis that has rounds to go."""


def attempt_all(method: Method, calls: Sequence[Keywords]) -> list[Attempt]:
    """Call a method with each set of keywords, which differ only in their data.

    Bad data stop only their own call.
    """
    # Under its decorator, a score-based method returns its analysis before running it.
    undecorated = inspect.unwrap(method)

    def begin(keywords: Keywords) -> tuple[Attempt, Analysis | None]:
        attempt = Attempt()
        with attempt.guard():
            outcome = undecorated(**keywords)
            if isinstance(outcome, Analysis):
                return attempt, outcome
            attempt.result = outcome
        return attempt, None

    with settings.configured(options.settings_of(calls[0])):
        begun = threads.in_parallel(begin, calls)
        pending = [(attempt, analysis) for attempt, analysis in begun if analysis is not None]
        while pending:
            for batch in _batches(pending):
                _test_together(batch)
            pending = [pair for pair in pending if not _is_over(*pair)]
    return [attempt for attempt, _ in begun]


def _is_over(attempt: Attempt, analysis: Analysis) -> bool:
    return attempt.error is not None or analysis.done


def _batches(pending: list[_Pending]) -> list[list[tuple[_Pending, Cells]]]:
    """The cells of each analysis's next round, sorted into those that can be stacked."""
    batches: dict[Hashable, list[tuple[_Pending, Cells]]] = collections.defaultdict(list)
    for attempt, analysis in pending:
        with attempt.guard():
            cells = analysis.tabulate()
            batches[analysis.batch_key(cells)].append(((attempt, analysis), cells))
    return list(batches.values())


def _test_together(batch: list[tuple[_Pending, Cells]]) -> None:
    """One round of several analyses, whose items are tested as the rows of one table."""
    (_, first), first_cells = batch[0]
    together = screening.test_rows(first.test, Cells.stacked([cells for _, cells in batch]))
    items = len(first_cells)
    for place, ((attempt, analysis), _) in enumerate(batch):
        with attempt.guard():
            analysis.record(together.take(slice(place * items, (place + 1) * items)))
            if analysis.done:
                attempt.result = analysis.result()
