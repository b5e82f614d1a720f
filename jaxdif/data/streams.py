"""Whether data are streamed or taken whole, and the way from either to a sample.

Most calls bring a frame. So the readers, and the passes over chunks, are imported only when needed.
"""

import os
from collections.abc import Mapping

import pandas as pd

from jaxdif.aliases import Column, Frame
from jaxdif.data import frames
from jaxdif.data.frames import ItemKind, Selection, asks_for_theta, is_score
from jaxdif.data.gathering import wide_sample
from jaxdif.data.sample import Sample

_NEED_PEOPLE = ("cluster", "replicates", "weights_by_group", "null", "long")
"""The keywords for which the sum of the chunks' counts is not enough."""


def is_unread(data: Frame) -> bool:
    """Whether data are a Dask frame or a path. A method gets only those that it can stream."""
    return frames.is_dask(data) or isinstance(data, str | os.PathLike)


def _is_large(path: str | os.PathLike[str]) -> bool:
    from jaxdif.data.io import chunks

    return chunks.is_large(path)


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
        from jaxdif.data.answers.gathering import long_as_wide_sample

        return long_as_wide_sample(frames.as_frame(load_in_memory(data)), group, selection, kind)
    if is_unread(data):
        from jaxdif.data.streamed import streamed_sample

        stream = streamed_sample(data, group, selection, kind)
        if stream is not None:
            return stream
    return wide_sample(load_in_memory(data), group, selection, kind)
