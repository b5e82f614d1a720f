"""Many calls of one method at once, for ``by`` and for studies."""

import collections
import contextlib
import dataclasses
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Column, Keywords, Label
from jaxdif.data import frames, labels
from jaxdif.data.long import listing_all_items
from jaxdif.errors import InputError, collect_warnings, listing, warn
from jaxdif.methods._shared import options
from jaxdif.methods._shared.options import ONE_A_PERSON
from jaxdif.methods.latent.pending_fit import PendingFit, fit_together
from jaxdif.methods.observed.batches import _finish_scored, run
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.results.by import ItemResult, ResultsBy
from jaxdif.runtime import cluster, settings
from jaxdif.runtime.progress import progress
from jaxdif.runtime.settings import in_parallel

if TYPE_CHECKING:
    from distributed import Client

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


# ``by=``: one analysis for each part of the data.

_BATCH_ROWS = 1_000_000
_BATCH_ANALYSES = 128
"""A batch is kept below both sizes, to bound its memory."""
_MOST_WARNINGS = 10


class _Parts(NamedTuple):
    """The columns that split the data, and each part's key and rows."""

    names: list[Label]
    keys: list[Label]
    rows: list[np.ndarray]


def run_by(
    method: Method, keywords: Keywords, by: Column, client: "Client | None"
) -> ResultsBy[ItemResult]:
    """Call a method on each part. A part with bad data gets a note, and stops no other."""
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

    lost = len(frame) - sum(len(rows) for rows in parts.rows)
    notes = _notes(parts.keys, attempts, lost)
    for message in notes[:_MOST_WARNINGS]:
        warn(message)
    if len(notes) > _MOST_WARNINGS:
        warn(f"And {len(notes) - _MOST_WARNINGS} more warnings; see the result's notes.")
    results = [attempt.result for attempt in attempts]
    return ResultsBy.of(parts.names, parts.keys, results, notes, lost)


def _split(frame: pd.DataFrame, by: list[Column]) -> _Parts:
    columns = [frames.column(frame, "by", column) for column in by]
    if not columns:
        raise InputError("by is empty. Name a column, or leave it out.")
    coded = [labels.distinct(column, "values of by", limits.ANALYSES) for column in columns]
    codes = pd.DataFrame({place: column.codes for place, column in enumerate(coded)})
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
    """The arguments that have a row for each person, and so must be split too."""
    by_person = {}
    still_needed = []
    for name in ("group", *ONE_A_PERSON, "replicates"):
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
    spent = {frames.own_column(frame, column) for column in by} - {None, *still_needed}
    by_person["data"] = frame.drop(columns=list(spent))
    return by_person


def _attempt_in_batches(
    method: Method, calls: list[Keywords], people: int, client: "Client | None"
) -> list[Attempt]:
    size = int(np.clip(_BATCH_ROWS * len(calls) // people, 1, _BATCH_ANALYSES))
    if client is not None:
        # Two batches a worker keep all of them busy. A false client is refused further on.
        workers = len(client.nthreads()) if hasattr(client, "nthreads") else 1
        size = min(size, math.ceil(len(calls) / (2 * max(workers, 1))))

    tasks = {first: (method, calls[first : first + size]) for first in range(0, len(calls), size)}
    done: dict[int, list[Attempt]] = {}
    with progress("Analyses", len(calls)) as advance:
        for first, attempts in cluster.finished(attempt_all, tasks, client):
            done[first] = attempts
            advance(len(attempts))
    return [attempt for first in tasks for attempt in done[first]]


def _notes(keys: list[Label], attempts: list[Attempt], lost: int) -> list[str]:
    """What went wrong. A message that several parts share is given once."""
    notes = []
    if lost:
        notes.append(f"Dropped {lost:,} rows with a missing value of by.")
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
    return notes + [f"For {listing(where)}: {message}" for message, where in affected.items()]
