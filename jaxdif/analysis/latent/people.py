"""The people of a latent analysis, from the user's data."""

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Column, Frame, Label, Names
from jaxdif.analysis.options import Options
from jaxdif.data import frames, passes, streams
from jaxdif.data.answers.compact import read_compact_columns
from jaxdif.data.answers.gathering import long_sample
from jaxdif.data.frames import ItemKind
from jaxdif.data.gathering import wide_sample
from jaxdif.data.io.chunks import NeedsWholeTable
from jaxdif.data.sample import Sample
from jaxdif.data.spooling import read_spooled, spooled_sample
from jaxdif.data.streams import load_in_memory


def gather(
    data: Frame,
    group: Column,
    kind: ItemKind,
    options: Options,
    *,
    covariates: Column,
    grouped: bool,
) -> Sample:
    """The checked answers, coded as items of this kind.

    Those of a large file or a Dask frame are spooled, unless they have one row an answer.
    """
    if streams.is_unread(data):
        try:
            return _streamed(data, group, kind, options, covariates, grouped)
        except NeedsWholeTable:
            data = load_in_memory(data)

    frame = frames.as_frame(data)
    table = None if covariates is None else _covariate_table(frame, covariates)
    if options.long is not None:
        return long_sample(frame, group, options, kind, table, grouped)
    return wide_sample(frame, group, options, kind, table, grouped, most_items=limits.ITEMS)


def _streamed(
    data: Frame, group: Label, kind: ItemKind, options: Options, covariates: Names, grouped: bool
) -> Sample:
    """Here all that describes the people is given by name."""
    named = [] if covariates is None else frames.as_list(covariates)
    if options.long is None:
        answered = read_spooled(data, group, named, options, kind)
        table = _covariate_table(answered.persons, named)
        return spooled_sample(answered, group, options, kind, table, grouped)

    others = [name for name in (group, *options.about_people.values(), *named) if name is not None]
    frame = read_compact_columns(data, options.long, [*others, *options.replicate_names])
    table = _covariate_table(frame, named)
    return long_sample(frame, group, options, kind, table, grouped, passes.column_names(data))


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
