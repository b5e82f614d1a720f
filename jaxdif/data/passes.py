"""One pass over data larger than memory, in which each chunk is checked and tallied alone."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif.aliases import Column, Frame
from jaxdif.data import frames, gathering
from jaxdif.data.checks import glimpse
from jaxdif.data.completion import ItemCurves
from jaxdif.data.counting import Tally
from jaxdif.data.files import chunks
from jaxdif.data.groups import LeftOut
from jaxdif.data.sample import Sample
from jaxdif.data.selection import ItemKind, Selection
from jaxdif.inference.design import SamplingDesign

_EXCERPT_ROWS = 1024
"""Enough for the checks from just a few chunks, and little to keep of many."""


class Chunk(NamedTuple):
    """What is kept of a chunk of rows.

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
        In the first pass, a few of its rows as they came, for the checks.
    """

    outline: Sample
    sizes: list[int]
    tally: Tally | None
    weight: float
    group_dtype: np.dtype | pd.api.extensions.ExtensionDtype
    excerpt: pd.DataFrame | None


class Scoring(NamedTuple):
    """How a pass scores the people: the arguments of `Sample.tally`, and the sample's curves."""

    scored: Bool[np.ndarray, " items"]
    own_part: Int[np.ndarray, " items"] | None = None
    curves: ItemCurves | None = None


def is_dask(data: object) -> bool:
    """Whether this is a Dask frame. It is told without Dask, which need not be installed."""
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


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


def _reduced(
    group: Column,
    selection: Selection,
    kind: ItemKind,
    left_out: LeftOut,
    scoring: Scoring | None,
    rows: pd.DataFrame,
) -> Chunk | None:
    if not len(rows):
        return None
    people = gathering.gather(rows, group, selection, kind, extent="chunk")
    people = people.without_groups(left_out)
    excerpt = None
    if scoring is None:
        excerpt = rows.iloc[glimpse.spread_rows(len(rows), _EXCERPT_ROWS)].copy()
    tally = None
    if len(people):
        scoring = scoring or Scoring(selection.anchors(people.names))
        completing = dataclasses.replace(people, item_curves=scoring.curves)
        tally = completing.tally(scoring.scored, scoring.own_part)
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
    scoring: Scoring | None,
) -> list[Chunk]:
    """Read a Dask frame or a file once, and tally its chunks.

    With None the score is on the anchors, since before the first pass nobody knows the items.
    """
    reduce = functools.partial(_reduced, group, selection, kind, left_out, scoring)
    if is_dask(data):
        import dask

        tasks = [dask.delayed(reduce)(partition) for partition in data.to_delayed()]
        reduced = list(dask.compute(*tasks))
    else:
        reduced = [reduce(rows) for rows in chunks.read(data)]
    return [chunk for chunk in reduced if chunk is not None]
