"""Many calls of one method at once, for ``by`` and for studies."""

import collections
import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Hashable, Iterator, Sequence

from jaxdif.aliases import Keywords
from jaxdif.analysis import options
from jaxdif.analysis.latent.unfinished import PendingFit, fit_together
from jaxdif.analysis.scored import screening
from jaxdif.analysis.scored.course import ObservedAnalysis
from jaxdif.data.sample.cells import Cells
from jaxdif.errors import InputError, collect_warnings
from jaxdif.results.by import ItemResult
from jaxdif.results.dif import DIFResult
from jaxdif.runtime import settings
from jaxdif.runtime.settings import in_parallel

Method = Callable[..., ItemResult]
"""A public function that takes data."""
Outcome = ItemResult | ObservedAnalysis | PendingFit[ItemResult]
"""What such a function returns under its decorator: a result, or an analysis yet to be run."""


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
            with collect_warnings(self.warnings):
                yield
        except InputError as error:
            self.error = error


_Pending = tuple[Attempt, ObservedAnalysis]
"""A score-based analysis that has rounds to go."""


def attempt_all(method: Method, calls: Sequence[Keywords]) -> list[Attempt]:
    """Call a method with each set of keywords, which differ only in their data.

    Bad data stop only their own call.
    """
    undecorated = inspect.unwrap(method)

    def begin(keywords: Keywords) -> tuple[Attempt, Outcome | None]:
        attempt = Attempt()
        with attempt.guard():
            outcome = undecorated(**keywords)
            if isinstance(outcome, ObservedAnalysis | PendingFit):
                return attempt, outcome
            attempt.result = outcome
        return attempt, None

    with settings.configured(options.settings_of(calls[0])):
        begun = in_parallel(begin, calls)
        _finish_latent([(attempt, own) for attempt, own in begun if isinstance(own, PendingFit)])
        scored = [(attempt, own) for attempt, own in begun if isinstance(own, ObservedAnalysis)]
        _finish_scored([pair for pair in scored if not pair[1].has_plausible_values])
        for attempt, analysis in scored:
            if analysis.has_plausible_values:
                with attempt.guard():
                    attempt.result = run(analysis)
    return [attempt for attempt, _ in begun]


def run(analysis: ObservedAnalysis) -> DIFResult:
    """The result of one analysis. Its plausible values, if it has any, share their batches."""
    if not analysis.has_plausible_values:
        return analysis.run()

    from jaxdif.analysis.scored import plausible
    from jaxdif.analysis.scored.plausible import pool_results  # it needs JAX

    pending = [(Attempt(), own) for own in plausible.for_each_value(analysis)]
    _finish_scored(pending)
    results = []
    warnings = []
    for attempt, _ in pending:
        if attempt.error is not None:
            raise attempt.error
        assert isinstance(attempt.result, DIFResult)
        results.append(attempt.result)
        warnings += attempt.warnings
    return pool_results(analysis, results, warnings)


def _finish_scored(pending: list[_Pending]) -> None:
    """Take all analyses through their rounds together."""
    while pending:
        for batch in _batches(pending):
            _test_together(batch)
        pending = [pair for pair in pending if not _is_over(*pair)]


def _finish_latent(begun: list[tuple[Attempt, PendingFit[ItemResult]]]) -> None:
    """Fit all models as one batch, and then conclude each analysis."""

    def finish(place: int) -> None:
        attempt, analysis = begun[place]
        with attempt.guard():
            attempt.result = analysis.finish(fits[place])

    if begun:
        fits = fit_together([analysis for _, analysis in begun])
        in_parallel(finish, range(len(begun)))


def _is_over(attempt: Attempt, analysis: ObservedAnalysis) -> bool:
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
    for place, ((attempt, analysis), _) in enumerate(batch):
        with attempt.guard():
            analysis.record(together.take(slice(place * items, (place + 1) * items)))
            if analysis.done:
                attempt.result = analysis.result()
