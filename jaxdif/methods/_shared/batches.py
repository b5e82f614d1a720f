"""Run one method on many data sets as a batch: the parts of ``by``, or a study's replications."""

import abc
import collections
import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Column, Keywords, Label
from jaxdif.data import frames, labels
from jaxdif.data.long import listing_all_items
from jaxdif.errors import InputError, collect_warnings, listing, warn
from jaxdif.methods._shared import options
from jaxdif.methods._shared.options import PER_PERSON
from jaxdif.results.base import ItemResult
from jaxdif.results.by import ResultsBy
from jaxdif.runtime import cluster, settings
from jaxdif.runtime.progress import progress

if TYPE_CHECKING:
    from distributed import Client

    from jaxdif.runtime.batching import FitTask

R = TypeVar("R", covariant=True)
Fit = TypeVar("Fit")

Method = Callable[..., ItemResult]
"""A public function that takes response data."""

_BATCH_ROWS = 1_000_000
_BATCH_ANALYSES = 128
"""The most rows and the most analyses in a batch, which bound its memory."""
_MOST_WARNINGS = 10


@dataclasses.dataclass
class Attempt:
    """One of many analyses: its result or the error that stopped it, and its warnings."""

    result: ItemResult | None = None
    error: InputError | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Store a block's warnings and any `InputError`, instead of raising them."""
        try:
            with collect_warnings(self.warnings):
                yield
        except InputError as error:
            self.error = error


class Pending(abc.ABC, Generic[R]):
    """An analysis whose data are checked, and which is ready to run alone or in a batch."""

    @abc.abstractmethod
    def run(self) -> R:
        """Run this analysis alone, and return its result."""

    @classmethod
    @abc.abstractmethod
    def run_together(cls, analyses: list[tuple[Attempt, Self]]) -> None:
        """Run many analyses as one batch, and put each result or error in its attempt."""


class PendingFit(Pending[R]):
    """A latent analysis that waits for its main fit, from which ``finish`` makes the result."""

    def __init__(self, task: "FitTask[Fit]", finish: Callable[[Fit], R]) -> None:
        self._task = task
        self._finish = finish

    def run(self) -> R:
        (fit,) = self._fit_all([self])
        return self._finish(fit)

    @classmethod
    def run_together(cls, analyses: "list[tuple[Attempt, PendingFit]]") -> None:
        fits = cls._fit_all([analysis for _, analysis in analyses])

        def finish(index: int) -> None:
            attempt, analysis = analyses[index]
            with attempt.guard():
                attempt.result = analysis._finish(fits[index])

        settings.in_parallel(finish, range(len(analyses)))

    @classmethod
    def _fit_all(cls, analyses: "list[PendingFit]") -> list:
        from jaxdif.runtime.batching import run_fits  # it needs JAX, which not every method does

        return run_fits("Fitting the IRT model", [analysis._task for analysis in analyses])


def attempt_all(method: Method, calls: Sequence[Keywords]) -> list[Attempt]:
    """Call a method with each set of keywords, which differ only in their data.

    Bad data stop only their own call.
    """
    set_up = vars(method)["_set_up"]

    def prepare(keywords: Keywords) -> tuple[Attempt, Pending[ItemResult] | None]:
        attempt = Attempt()
        with attempt.guard():
            outcome = set_up(**keywords)
            if isinstance(outcome, Pending):
                return attempt, outcome
            attempt.result = outcome
        return attempt, None

    with settings.configured(options.settings_of(calls[0])):
        prepared = settings.in_parallel(prepare, calls)
        pending = [(attempt, analysis) for attempt, analysis in prepared if analysis is not None]
        if pending:
            _, first = pending[0]
            first.run_together(pending)
    return [attempt for attempt, _ in prepared]


class _Parts(NamedTuple):
    """The columns that split the data, and each part's key and rows."""

    names: list[Label]
    keys: list[Label]
    rows: list[np.ndarray]


def run_by(
    method: Method, keywords: Keywords, by: Column, client: "Client | None"
) -> ResultsBy[ItemResult]:
    """Call a method on each part of the data. Bad data stop only their own part, with a note."""
    frame = frames.as_frame(keywords["data"])
    # A list is a list of columns, unless it is as long as the data: then it is one vector.
    is_several = isinstance(by, list | tuple) and len(by) != len(frame)
    columns = list(by) if is_several else [by]
    parts = _split(frame, columns)

    by_person = _by_person(frame, keywords, columns)
    calls = [
        keywords | {name: values.iloc[rows] for name, values in by_person.items()}
        for rows in parts.rows
    ]
    attempts = _attempt_in_batches(method, calls, len(frame), client)
    errors = [attempt.error for attempt in attempts if attempt.error]
    if len(errors) == len(attempts):
        raise errors[0]

    n_dropped = len(frame) - sum(len(rows) for rows in parts.rows)
    notes = _notes(parts.keys, attempts, n_dropped)
    for message in notes[:_MOST_WARNINGS]:
        warn(message)
    if len(notes) > _MOST_WARNINGS:
        warn(f"And {len(notes) - _MOST_WARNINGS} more warnings; see the result's notes.")
    results = [attempt.result for attempt in attempts]
    return ResultsBy.of(parts.names, parts.keys, results, notes, n_dropped)


def _split(frame: pd.DataFrame, by: list[Column]) -> _Parts:
    columns = [frames.column(frame, "by", column) for column in by]
    if not columns:
        raise InputError("by is empty. Name a column, or leave it out.")
    coded = [labels.distinct(column, "values of by", limits.ANALYSES) for column in columns]
    codes = pd.DataFrame({index: column.codes for index, column in enumerate(coded)})
    grouped = codes[(codes >= 0).all(axis=1)].groupby(list(codes))
    if not 0 < grouped.ngroups <= limits.ANALYSES:
        raise InputError(
            f"by gives {grouped.ngroups:,} analyses, but from 1 to {limits.ANALYSES:,} are "
            "supported."
        )

    parts = _Parts([column.name for column in columns], keys=[], rows=[])
    for combination, members in grouped:
        key = tuple(column.names[code] for column, code in zip(coded, combination))
        parts.keys.append(key if len(key) > 1 else key[0])
        parts.rows.append(np.asarray(members.index))
    return parts


def _by_person(
    frame: pd.DataFrame, keywords: Keywords, by: list[Column]
) -> dict[str, pd.DataFrame | pd.Series]:
    """Return the arguments that have a row for each person, and so must be split too."""
    by_person = {}
    still_needed = []
    for name in ("group", *PER_PERSON, "replicates"):
        value = keywords.get(name)
        is_several = name == "replicates" or (name == "match" and frames.is_several(frame, value))
        if frames.is_name(value):
            still_needed.append(value)
        elif not is_several:
            by_person[name] = frames.column(frame, name, value)
        elif frames.names_in(value):
            still_needed += frames.names_in(value)
        else:
            by_person[name] = frames.table(frame, name, value)
    covariates: Column = keywords.get("covariates")
    if not frames.is_name(covariates) and len(covariates) == len(frame):
        by_person["covariates"] = pd.DataFrame(covariates).set_axis(frame.index)
    if keywords.get("long") is not None:  # then no other column is taken for an item
        by_person["data"] = listing_all_items(frame, keywords["long"])
        return by_person
    if keywords.get("exclude") is not None:
        still_needed += frames.names("column", keywords["exclude"], frame.columns)

    # The columns of `by` would otherwise be taken for items.
    only_for_by = {frames.source_column(frame, column) for column in by} - {None, *still_needed}
    by_person["data"] = frame.drop(columns=list(only_for_by))
    return by_person


def _attempt_in_batches(
    method: Method, calls: list[Keywords], people: int, client: "Client | None"
) -> list[Attempt]:
    size = int(np.clip(_BATCH_ROWS * len(calls) // people, 1, _BATCH_ANALYSES))
    if client is not None:
        # Two batches a worker keep all of them busy. An invalid client is refused later.
        workers = len(client.nthreads()) if hasattr(client, "nthreads") else 1
        size = min(size, math.ceil(len(calls) / (2 * max(workers, 1))))

    tasks = {first: (method, calls[first : first + size]) for first in range(0, len(calls), size)}
    done: dict[int, list[Attempt]] = {}
    with progress("Analyses", len(calls)) as advance:
        for first, attempts in cluster.finished(attempt_all, tasks, client):
            done[first] = attempts
            advance(len(attempts))
    return [attempt for first in tasks for attempt in done[first]]


def _notes(keys: list[Label], attempts: list[Attempt], n_dropped: int) -> list[str]:
    """Return the parts' warnings and errors. A message that several share is given once."""
    notes = []
    if n_dropped:
        notes.append(f"Dropped {n_dropped:,} rows with a missing value of by.")
    results = [attempt.result for attempt in attempts if attempt.result is not None]
    references = dict.fromkeys(result.reference for result in results)
    if len(references) > 1:
        notes.append(
            f"The parts have different reference groups ({listing(references)}), so their "
            "effects' signs do not compare. Name one with reference."
        )

    affected = collections.defaultdict(list)
    for key, attempt in zip(keys, attempts):
        messages = [f"Not analysed. {attempt.error}"] if attempt.error else attempt.warnings
        for message in messages:
            affected[message].append(key)
    return notes + [f"For {listing(parts)}: {message}" for message, parts in affected.items()]
