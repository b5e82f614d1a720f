"""Choose the route from the user's data to a `Sample`.

Observed-score methods call `load_sample`, and latent methods `load_answers`. The routes are:

    Data                 load_sample                 load_answers
    wide, in memory      wide.wide_sample            wide.wide_sample
    wide, unread         streamed.streamed_sample    spooled.spooled_sample
    long, in memory      long.long_as_wide_sample    long.long_sample
    long, unread         as if in memory             long.long_sample, on compact columns

Unread data are a Dask frame or a large file, and are read in chunks. Callers load any other file
first; see `can_stream_counts` and `can_stream_answers`. If the chunks cannot tell what the whole
table holds, they raise `NeedsWholeTable`, and the route for data in memory is taken after all.
"""

import contextlib
import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Column, Frame, Label, Names
from jaxdif.data import frames
from jaxdif.data.frames import ItemKind, Selection, asks_for_theta, is_score
from jaxdif.data.io import reading
from jaxdif.data.io.chunks import NeedsWholeTable
from jaxdif.data.sample.chunk_passes import column_names
from jaxdif.data.sample.long import long_as_wide_sample, long_sample, read_compact_columns
from jaxdif.data.sample.sample import Sample
from jaxdif.data.sample.spooled import read_spooled, spooled_sample
from jaxdif.data.sample.streamed import streamed_sample
from jaxdif.data.sample.wide import wide_sample

_NEED_PEOPLE = ("cluster", "replicates", "weights_by_group", "null", "long")
"""The keywords that need each person's row, so that the chunks' summed counts are not enough."""


def load_sample(data: Frame, group: Column, selection: Selection, kind: ItemKind) -> Sample:
    """Return the sample for an observed-score method, with items of this kind."""
    if is_unread(data) and selection.long is None:
        with contextlib.suppress(NeedsWholeTable):
            return streamed_sample(data, group, selection, kind)

    frame = frames.as_frame(load_in_memory(data))
    if selection.long is not None:
        return long_as_wide_sample(frame, group, selection, kind)
    return wide_sample(frame, group, selection, kind)


def load_answers(
    data: Frame,
    group: Column,
    kind: ItemKind,
    selection: Selection,
    *,
    covariates: Column,
    grouped: bool,
) -> Sample:
    """Return the sample for a latent method. Unless ``grouped``, one group will do."""
    if is_unread(data):
        with contextlib.suppress(NeedsWholeTable):
            return _answers_from_chunks(data, group, kind, selection, covariates, grouped)

    frame = frames.as_frame(load_in_memory(data))
    table = None if covariates is None else _covariate_table(frame, covariates)
    if selection.long is not None:
        return long_sample(frame, group, selection, kind, table, grouped)
    return wide_sample(frame, group, selection, kind, table, grouped, most_items=limits.ITEMS)


def is_unread(data: Frame) -> bool:
    """Return whether the data are a Dask frame or a path, which a method is to stream."""
    return frames.is_dask(data) or isinstance(data, str | os.PathLike)


def can_stream_counts(keywords: Mapping[str, object]) -> bool:
    """Return whether an observed-score call has data to stream, and needs only cell counts."""
    needs_people = any(keywords.get(name) is not None for name in _NEED_PEOPLE)
    match = keywords.get("match", Selection.match)
    on_score = is_score(match) and not asks_for_theta(match)
    return on_score and not needs_people and _can_stream(keywords)


def can_stream_answers(keywords: Mapping[str, object]) -> bool:
    """Return whether a latent call has data to stream, and names all the columns it needs."""
    covariates = keywords.get("covariates")
    is_list = isinstance(covariates, list | tuple | pd.Index)
    are_names = is_list and all(isinstance(name, str) for name in frames.as_list(covariates))
    return (frames.is_name(covariates) or are_names) and _can_stream(keywords)


def load_in_memory(data: Frame) -> Frame:
    """Compute a Dask frame or read a file. Return any other data as they are."""
    if frames.is_dask(data):
        return data.compute()
    if isinstance(data, str | os.PathLike):
        return reading.read(data)
    return data


def _can_stream(keywords: Mapping[str, object]) -> bool:
    data = keywords["data"]
    is_large_file = isinstance(data, str | os.PathLike) and reading.is_large(data)
    # A vector cannot be cut into the same chunks as the data.
    about_people = ("group", "weights", "booklet", "cluster")
    no_vectors = all(frames.is_name(keywords.get(name)) for name in about_people)
    replicates = keywords.get("replicates")
    no_tables = replicates is None or bool(frames.names_in(replicates))
    return (is_large_file or frames.is_dask(data)) and no_vectors and no_tables


def _answers_from_chunks(
    data: Frame,
    group: Label,
    kind: ItemKind,
    selection: Selection,
    covariates: Names,
    grouped: bool,
) -> Sample:
    """Read a Dask frame or a file in chunks. Every column about people must be given by name."""
    covariate_names = [] if covariates is None else frames.as_list(covariates)
    if selection.long is None:
        spooled = read_spooled(data, group, covariate_names, selection, kind)
        table = _covariate_table(spooled.persons, covariate_names)
        return spooled_sample(spooled, group, selection, kind, table, grouped)

    about_people = (group, *selection.about_people.values(), *covariate_names)
    others = [name for name in about_people if name is not None]
    frame = read_compact_columns(data, selection.long, [*others, *selection.replicate_names])
    table = _covariate_table(frame, covariate_names)
    return long_sample(frame, group, selection, kind, table, grouped, column_names(data))


def _covariate_table(frame: pd.DataFrame, given: Column) -> pd.DataFrame | None:
    """Return the covariates as numbers, from names, a vector or a table."""
    # A list is a list of names, unless it is as long as the data: then it is one vector.
    is_names = isinstance(given, list | tuple | pd.Index) and len(given) != len(frame)
    if frames.is_name(given) or is_names:
        table = frame[frames.names("covariate", given, frame.columns)]
    else:
        is_table = np.ndim(given) == 2
        table = frames.as_frame(
            given if is_table else frames.column(frame, "covariate", given).to_frame()
        )
        # An array's columns are numbered, and become x1, x2, ...
        table = table.rename(columns=lambda name: name if isinstance(name, str) else f"x{name + 1}")
    columns = {
        name: frames.numbers(frames.column(frame, "covariates", table[name]), "a covariate")
        for name in table
    }
    return pd.DataFrame(columns) if columns else None
