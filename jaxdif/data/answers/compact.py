"""Read some columns of large data with one row an answer, in as little memory as will hold them."""

import functools

import pandas as pd

from jaxdif.aliases import Frame, Label, Names
from jaxdif.data import frames, labels, passes
from jaxdif.data.io.chunks import join_chunks
from jaxdif.errors import InputError, plain


def read_compact_columns(data: Frame, long: Names, others: list[Label]) -> pd.DataFrame:
    """These columns of a file or a Dask frame, with narrow integers, and text as categories."""
    _, _, response = long
    wanted = [*long, *others]
    parts: dict[Label, list[pd.Series]] = {name: [] for name in wanted}
    were_text: set[Label] = set()
    for columns, texts in passes.reduced(data, functools.partial(_compact, wanted), wanted):
        were_text.update(texts)
        for name, column in columns.items():
            parts[name].append(column)
    if not parts[response]:
        raise InputError("The data have no rows.")

    whole = {}
    for name in list(parts):
        column = join_chunks(parts.pop(name), holds_answers=name == response)
        if name in were_text and isinstance(column.dtype, pd.CategoricalDtype):
            # Text is taken in sorted order, and categories in their own.
            in_order = sorted(column.cat.categories, key=lambda text: labels.sort_key(plain(text)))
            column = column.cat.reorder_categories(in_order)
        whole[name] = column.array
    return pd.DataFrame(whole, copy=False)


def _compact(wanted: list[Label], rows: pd.DataFrame) -> tuple[dict[Label, pd.Series], list[Label]]:
    """A chunk's columns, and the names of those that were text."""
    columns = {}
    texts = []
    for name in frames.names("column", wanted, [*rows.columns, *frames.index_names(rows)]):
        column = frames.column(rows, "column", name).reset_index(drop=True)
        if column.dtype.kind == "i":
            column = pd.to_numeric(column, downcast="integer")
        elif pd.api.types.is_string_dtype(column.dtype):
            column = column.astype("category")
            texts.append(name)
        columns[name] = column.copy()  # a view would keep the whole chunk alive
    return columns, texts
