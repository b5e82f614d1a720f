"""One pass over data larger than memory, in which each chunk is reduced alone."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif.aliases import Column, Frame, Label
from jaxdif.data import frames
from jaxdif.data.checks.subsample import spread_rows
from jaxdif.data.frames import ItemKind, Selection
from jaxdif.data.groups import LeftOut
from jaxdif.data.io import chunks
from jaxdif.data.sample.completion import ItemCurves
from jaxdif.data.sample.counting import Tally
from jaxdif.data.sample.sample import Sample
from jaxdif.data.sample.wide import wide_sample
from jaxdif.errors import InputError
from jaxdif.stats.design import SamplingDesign

T = TypeVar("T")

_PARTITIONS_AT_ONCE = 8
"""This many partitions keep a few cores busy. What is kept of them must fit in memory together."""
_EXCERPT_ROWS = 1024
"""This many rows of just a few chunks suffice for the checks, and are little to keep of many."""


class Chunk(NamedTuple):
    """The summary that is kept of a chunk of rows.

    Attributes
    ----------
    outline
        Its sample without the people: the items, categories, groups and booklets that it has, its
        warnings and its dropped rows.
    sizes
        The number of people in each of those groups.
    tally
        Their answers, or None if all rows were dropped.
    weight
        The sum of their weights, on the user's scale.
    group_dtype
        The type of the group's column, which orders the groups if it is categorical.
    excerpt
        A few of its rows as they came, for the checks. Only the first pass keeps them.
    """

    outline: Sample
    sizes: list[int]
    tally: Tally | None
    weight: float
    group_dtype: np.dtype | pd.api.extensions.ExtensionDtype
    excerpt: pd.DataFrame | None


class SumScoreRule(NamedTuple):
    """The score that a pass computes: the arguments of `Sample.tally`, and the item curves."""

    scored: Bool[np.ndarray, " items"]
    studied_item_sign: Int[np.ndarray, " items"] | None = None
    curves: ItemCurves | None = None


def column_names(data: Frame) -> list[Label]:
    """Return the column names of a Dask frame or a file."""
    return list(data.columns) if frames.is_dask(data) else chunks.names(data)[1]


def reduced(
    data: Frame,
    reduce: Callable[[pd.DataFrame], T],
    columns: list[Label] | None = None,
    at_once: int | None = _PARTITIONS_AT_ONCE,
) -> Iterator[T]:
    """Yield ``reduce`` of each chunk of a Dask frame or a file that has rows, in order.

    Other ``columns`` than these need not be read. Dask computes ``at_once`` partitions, or all.
    """
    if not frames.is_dask(data):
        yield from (reduce(rows) for rows in chunks.read(data, columns) if len(rows))
        return
    import dask

    if columns is not None and set(columns) <= set(data.columns):
        data = data[list(dict.fromkeys(columns))]
    task = dask.delayed(functools.partial(_unless_empty, reduce))
    tasks = [task(partition) for partition in data.to_delayed()]
    step = at_once or len(tasks)
    for first in range(0, len(tasks), step):
        yield from (kept for kept in dask.compute(*tasks[first : first + step]) if kept is not None)


def _unless_empty(reduce: Callable[[pd.DataFrame], T], rows: pd.DataFrame) -> T | None:
    return reduce(rows) if len(rows) else None


def check_same_items(names: list[Label], in_first_chunk: list[Label]) -> None:
    if names != in_first_chunk:
        raise InputError("The chunks of the data have different columns. Give every column a name.")


def _without_people(sample: Sample) -> Sample:
    nobody = np.zeros(0, np.int8)
    return dataclasses.replace(
        sample,
        items=[item._replace(codes=nobody) for item in sample.items],
        groups=sample.groups._replace(codes=nobody),
        booklets=None if sample.booklets is None else sample.booklets._replace(codes=nobody),
        design=SamplingDesign(),
        index=pd.RangeIndex(0),
        rows=None,
    )


def _tallied(
    group: Column,
    selection: Selection,
    kind: ItemKind,
    left_out: LeftOut,
    scoring: SumScoreRule | None,
    rows: pd.DataFrame,
) -> Chunk:
    people = wide_sample(rows, group, selection, kind, extent="chunk")
    people = people.without_groups(left_out)
    excerpt = None
    if scoring is None:
        excerpt = rows.iloc[spread_rows(len(rows), _EXCERPT_ROWS)].copy()
    tally = None
    if len(people):
        scoring = scoring or SumScoreRule(selection.anchors(people.names))
        completing = dataclasses.replace(people, item_curves=scoring.curves)
        tally = completing.tally(scoring.scored, scoring.studied_item_sign)
    weights = people.design.weights
    weight = len(people) if weights is None else float(weights.sum())
    group_dtype = frames.column(rows, "group", group).dtype
    return Chunk(_without_people(people), people.sizes, tally, weight, group_dtype, excerpt)


def tally_chunks(
    data: Frame,
    group: Column,
    selection: Selection,
    kind: ItemKind,
    left_out: LeftOut,
    scoring: SumScoreRule | None,
) -> list[Chunk]:
    """Read a Dask frame or a file once, and tally its chunks.

    Without ``scoring`` the score is on the anchors, since the first pass does not know the items.
    """
    reduce = functools.partial(_tallied, group, selection, kind, left_out, scoring)
    return list(reduced(data, reduce, at_once=None))
