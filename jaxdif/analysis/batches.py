"""Many calls of one method at once, for ``by`` and for studies."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterator, Sequence

from jaxdif.aliases import Keywords
from jaxdif.analysis import options
from jaxdif.analysis.latent.unfinished import PendingFit, fit_together
from jaxdif.analysis.scored.batches import _finish_scored, run
from jaxdif.analysis.scored.course import ObservedAnalysis
from jaxdif.errors import InputError, collect_warnings
from jaxdif.results.by import ItemResult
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


def _finish_latent(begun: list[tuple[Attempt, PendingFit[ItemResult]]]) -> None:
    """Fit all models as one batch, and then conclude each analysis."""

    def finish(place: int) -> None:
        attempt, analysis = begun[place]
        with attempt.guard():
            attempt.result = analysis.finish(fits[place])

    if begun:
        fits = fit_together([analysis for _, analysis in begun])
        in_parallel(finish, range(len(begun)))
