"""Whether data are streamed or taken whole, and the way from either to a sample.

Most calls bring a frame. So the readers, and the passes over chunks, are imported only when needed.
"""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Column, Frame, Label, Names
from jaxdif.data import frames
from jaxdif.data.frames import ItemKind, Selection, asks_for_theta, is_score
from jaxdif.data.io.chunks import NeedsWholeTable
from jaxdif.data.sample.chunk_passes import column_names
from jaxdif.data.sample.long import long_sample, read_compact_columns
from jaxdif.data.sample.sample import Sample
from jaxdif.data.sample.spooled import read_spooled, spooled_sample
from jaxdif.data.sample.wide import wide_sample

_NEED_PEOPLE = ("cluster", "replicates", "weights_by_group", "null", "long")
"""The keywords for which the sum of the chunks' counts is not enough."""


def is_unread(data: Frame) -> bool:
    """Whether data are a Dask frame or a path. A method gets only those that it can stream."""
    return frames.is_dask(data) or isinstance(data, str | os.PathLike)


def _is_large(path: str | os.PathLike[str]) -> bool:
    from jaxdif.data.io.reading import is_large

    return is_large(path)


def _can_stream(keywords: Mapping[str, object]) -> bool:
    data = keywords["data"]
    is_large_file = isinstance(data, str | os.PathLike) and _is_large(data)
    # A vector cannot be cut into the same chunks as the data.
    about_people = ("group", "weights", "booklet", "cluster")
    no_vectors = all(frames.is_name(keywords.get(name)) for name in about_people)
    replicates = keywords.get("replicates")
    no_tables = replicates is None or bool(frames.names_in(replicates))
    return (is_large_file or frames.is_dask(data)) and no_vectors and no_tables


def can_stream_counts(keywords: Mapping[str, object]) -> bool:
    """Whether a score-based call has data to stream, and needs nothing but their cell counts."""
    needs_people = any(keywords.get(name) is not None for name in _NEED_PEOPLE)
    match = keywords.get("match", Selection.match)
    on_score = is_score(match) and not asks_for_theta(match)
    return on_score and not needs_people and _can_stream(keywords)


def can_stream_answers(keywords: Mapping[str, object]) -> bool:
    """Whether a latent call has data to stream, and names all the columns that it needs."""
    covariates = keywords.get("covariates")
    is_list = isinstance(covariates, list | tuple | pd.Index)
    are_names = is_list and all(isinstance(name, str) for name in frames.as_list(covariates))
    return (frames.is_name(covariates) or are_names) and _can_stream(keywords)


def load_in_memory(data: Frame) -> Frame:
    """The data in memory."""
    if frames.is_dask(data):
        return data.compute()
    if isinstance(data, str | os.PathLike):
        from jaxdif.data.io import reading

        return reading.read(data)
    return data


def load_sample(data: Frame, group: Column, selection: Selection, kind: ItemKind) -> Sample:
    """A stream of a Dask frame or a file, or else an ordinary sample."""
    if selection.long is not None:
        from jaxdif.data.sample.long import long_as_wide_sample

        return long_as_wide_sample(frames.as_frame(load_in_memory(data)), group, selection, kind)
    if is_unread(data):
        from jaxdif.data.sample.streamed import streamed_sample

        stream = streamed_sample(data, group, selection, kind)
        if stream is not None:
            return stream
    return wide_sample(load_in_memory(data), group, selection, kind)


def load_answers(
    data: Frame,
    group: Column,
    kind: ItemKind,
    selection: Selection,
    *,
    covariates: Column,
    grouped: bool,
) -> Sample:
    """The checked answers, coded as items of this kind.

    Those of a large file or a Dask frame are spooled, unless they have one row an answer.
    """
    if is_unread(data):
        try:
            return _streamed(data, group, kind, selection, covariates, grouped)
        except NeedsWholeTable:
            data = load_in_memory(data)

    frame = frames.as_frame(data)
    table = None if covariates is None else _covariate_table(frame, covariates)
    if selection.long is not None:
        return long_sample(frame, group, selection, kind, table, grouped)
    return wide_sample(frame, group, selection, kind, table, grouped, most_items=limits.ITEMS)


def _streamed(
    data: Frame,
    group: Label,
    kind: ItemKind,
    selection: Selection,
    covariates: Names,
    grouped: bool,
) -> Sample:
    """Here all that describes the people is given by name."""
    named = [] if covariates is None else frames.as_list(covariates)
    if selection.long is None:
        answered = read_spooled(data, group, named, selection, kind)
        table = _covariate_table(answered.persons, named)
        return spooled_sample(answered, group, selection, kind, table, grouped)

    others = [
        name for name in (group, *selection.about_people.values(), *named) if name is not None
    ]
    frame = read_compact_columns(data, selection.long, [*others, *selection.replicate_names])
    table = _covariate_table(frame, named)
    return long_sample(frame, group, selection, kind, table, grouped, column_names(data))


def _covariate_table(frame: pd.DataFrame, given: Column) -> pd.DataFrame | None:
    """The covariates as numbers, from names, a vector or a table."""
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
