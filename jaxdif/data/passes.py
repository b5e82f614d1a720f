"""One pass over data larger than memory."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdif.data import gathering
from jaxdif.data.counting import Tally
from jaxdif.data.files import chunks
from jaxdif.data.sample import Sample
from jaxdif.data.selection import ItemKind, Selection
from jaxdif.inference.design import SamplingDesign


def _is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


class _Part(NamedTuple):
    """What is kept of a chunk: its sample without the people, and their tally."""

    empty: Sample
    sizes: list[int]
    tally: Tally | None
    weight: float
    order: Any


def _part(
    group: Any,
    selection: Selection,
    kind: ItemKind,
    scored: Callable[..., np.ndarray],
    chunk: pd.DataFrame,
) -> _Part | None:
    if not len(chunk):
        return None
    people = gathering.gather(chunk, group, selection, kind, partial=True)
    none = np.zeros(0, np.int8)
    empty = dataclasses.replace(
        people,
        items=[item._replace(codes=none) for item in people.items],
        groups=people.groups._replace(codes=none),
        booklets=people.booklets and people.booklets._replace(codes=none),
        design=SamplingDesign(),
        index=pd.RangeIndex(0),
        rows=None,
    )
    weight = len(people) if people.design.weights is None else float(people.design.weights.sum())
    return _Part(
        empty,
        people.sizes,
        people.tally(scored(people.names)) if len(people) else None,
        weight,
        chunk[group].dtype,
    )


def _parts(data: Any, function: Callable[[pd.DataFrame], _Part | None]) -> list[_Part]:
    if _is_dask(data):
        import dask

        parts = dask.compute(*map(dask.delayed(function), data.to_delayed()))
    else:
        parts = tuple(map(function, chunks.read(data)))
    return [part for part in parts if part is not None]
