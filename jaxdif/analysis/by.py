"""Many analyses in one call: ``by=``, and the batches and cluster that it shares with studies."""

import collections
import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.analysis import options
from jaxdif.analysis.scored import course as scored
from jaxdif.data import frames, labels, streams
from jaxdif.data.cells import Cells
from jaxdif.errors import InputError, holding, listing, warn
from jaxdif.results.by import ResultsBy
from jaxdif.results.dif import DIFResult
from jaxdif.runtime import settings, threads
from jaxdif.runtime.cluster import finished
from jaxdif.runtime.progress import progress

P = ParamSpec("P")
R = TypeVar("R")
_ONE_A_ROW = ("group", "weights", "booklet", "cluster", "match")
_BATCH_ROWS, _BATCH_ANALYSES = 1_000_000, 128


@dataclasses.dataclass
class Attempt:
    """One of many analyses: its result or the error that stopped it, and its warnings."""

    result: Any = None
    error: InputError | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        try:
            with holding(self.warnings):
                yield
        except InputError as error:
            self.result, self.error = None, error


def _settings(name: str, keywords: dict[str, Any]) -> settings.Settings:
    return options.checked(
        name, {key: keywords[key] for key in ("chunk_size", "dtype") if key in keywords}
    ).settings


def _round(attempts: list[Attempt]) -> None:
    """One round of every unfinished analysis. Those of one shape are tested as one table."""
    batches: dict[Any, list[tuple[Attempt, Cells]]] = collections.defaultdict(list)
    for attempt in attempts:
        with attempt.guard():
            cells = attempt.result.tabulate()
            batches[attempt.result.kin(cells)].append((attempt, cells))
    for batch in batches.values():
        cells, outcome = scored.test_rows(
            batch[0][0].result.method, Cells.stacked([cells for _, cells in batch])
        )
        size = len(cells) // len(batch)
        for place, (attempt, _) in enumerate(batch):
            rows = slice(place * size, (place + 1) * size)
            with attempt.guard():
                attempt.result.record(
                    cells.take(rows), {name: values[rows] for name, values in outcome.items()}
                )


def attempt_all(function: Callable[..., Any], calls: Sequence[dict[str, Any]]) -> list[Attempt]:
    """Call a method with each set of keywords, which differ only in their data. Bad data stop only their own call."""

    def begin(keywords: dict[str, Any]) -> Attempt:
        with (attempt := Attempt()).guard():
            attempt.result = inspect.unwrap(function)(**keywords)
        return attempt

    with settings.configured(_settings(function.__name__, calls[0])):
        attempts = threads.in_parallel(begin, calls)
        pending = [attempt for attempt in attempts if isinstance(attempt.result, scored.Analysis)]
        while unfinished := [
            attempt for attempt in pending if attempt.result and not attempt.result.rounds.done
        ]:
            _round(unfinished)
        for attempt in pending:
            with attempt.guard():
                attempt.result = attempt.result and attempt.result.result()
    return attempts


def _split(
    frame: pd.DataFrame, by: list[Any]
) -> tuple[list[Any], list[Any], list[np.ndarray], int]:
    """The names of the ``by`` columns, the keys, each key's rows, and the number of rows without a key."""
    columns = [frames.column(frame, "by", part) for part in by]
    if not columns:
        raise InputError("by is empty. Name a column, or leave it out.")
    coded = [labels.distinct(column, "values of by", limits.ANALYSES) for column in columns]
    table = pd.DataFrame({i: found.codes for i, found in enumerate(coded)})
    rows = {key: part.index for key, part in table[(table >= 0).all(axis=1)].groupby(list(table))}
    if not 0 < len(rows) <= limits.ANALYSES:
        raise InputError(
            f"by gives {len(rows):,} analyses, but from 1 to {limits.ANALYSES:,} are supported."
        )
    keys = [tuple(found.names[code] for found, code in zip(coded, key)) for key in rows]
    positions = [np.asarray(index) for index in rows.values()]
    names = [column.name for column in columns]
    return (
        names,
        keys if len(names) > 1 else [key[0] for key in keys],
        positions,
        len(frame) - sum(map(len, positions)),
    )


def _by(function: Callable[..., Any], keywords: dict[str, Any], by: Any, client: Any) -> ResultsBy:
    frame = frames.as_frame(keywords["data"])
    by = list(by) if isinstance(by, list | tuple) and len(by) != len(frame) else [by]
    names, keys, positions, lost = _split(frame, by)
    aligned = {
        name: frames.column(frame, name, keywords[name])
        for name in _ONE_A_ROW
        if not frames.is_name(keywords.get(name))
    }
    covariates: Any = keywords.get("covariates")
    if not frames.is_name(covariates) and len(covariates) == len(frame):
        aligned["covariates"] = pd.DataFrame(covariates).set_axis(frame.index)
    named = [keywords.get(name) for name in _ONE_A_ROW if name not in aligned]
    if keywords.get("exclude") is not None:
        named += frames.names("column", keywords["exclude"], frame.columns)
    spent = {frames.own_column(frame, part) for part in by} - {None, *named}
    aligned["data"] = frame.drop(columns=list(spent))
    calls = [
        keywords | {name: values.iloc[rows] for name, values in aligned.items()}
        for rows in positions
    ]

    size = int(np.clip(_BATCH_ROWS * len(calls) // len(frame), 1, _BATCH_ANALYSES))
    if client is not None:
        size = min(size, -(-len(calls) // (2 * max(len(getattr(client, "nthreads", dict)()), 1))))
    done = {}
    with progress("Analyses", len(calls)) as advance:
        tasks = {
            first: (function, calls[first : first + size]) for first in range(0, len(calls), size)
        }
        for first, batch in finished(attempt_all, tasks, client):
            done[first] = batch
            advance(len(batch))
    attempts = [attempt for first in sorted(done) for attempt in done[first]]
    if all(attempt.error for attempt in attempts):
        raise cast(InputError, attempts[0].error)

    causes = collections.defaultdict(list)
    for key, attempt in zip(keys, attempts):
        for message in [f"Not analysed. {attempt.error}"] if attempt.error else attempt.warnings:
            causes[message].append(key)
    notes = [f"Dropped {lost:,} rows with a missing value of by."] * bool(lost)
    if len(references := dict.fromkeys(a.result.reference for a in attempts if not a.error)) > 1:
        notes.append(
            f"The parts have different reference groups ({listing(references)}), so their effects' signs do "
            "not compare. Name one with reference."
        )
    notes += [f"For {listing(where)}: {message}" for message, where in causes.items()]
    for message in notes[:10] + [
        f"And {len(notes) - 10} more warnings; see the result's notes."
    ] * (len(notes) > 10):
        warn(message)
    return ResultsBy.of(names, keys, [attempt.result for attempt in attempts], notes, lost)


def _wrapped(function: Callable[..., Any], streaming: bool) -> Callable[..., Any]:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def run(*arguments: Any, by: Any = None, client: Any = None, **given: Any) -> Any:
        bound = signature.bind(*arguments, **given).arguments
        keywords = {**bound.pop("keywords", {}), **bound}
        if not (streaming and by is None and streams.suits(keywords)):
            keywords["data"] = streams.whole(keywords["data"])
        if by is not None:
            return _by(run, keywords, by, client)
        if client is not None:
            raise InputError("client spreads the analyses of by over a cluster, so it needs by.")
        with settings.configured(_settings(function.__name__, keywords)):
            result = function(**keywords)
            return result.run() if streaming else result

    return run


def analysis(function: Callable[P, R]) -> Callable[P, R]:
    """Give a method ``by`` and ``client``, files as data, and the engine's settings."""
    return _wrapped(function, streaming=False)


def score_based(function: Callable[P, scored.Analysis]) -> Callable[P, DIFResult]:
    """As `analysis`, for a method that returns its plan. The plan is run here, alone or in a batch with others."""
    run = _wrapped(function, streaming=True)
    run.__signature__ = inspect.signature(function).replace(return_annotation=DIFResult)  # type: ignore[attr-defined]
    return run
