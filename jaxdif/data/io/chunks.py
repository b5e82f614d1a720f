"""Read large Parquet and text files a chunk of rows at a time, and join a column's chunks."""

import functools
import os
from collections.abc import Iterator

import pandas as pd
from pandas.api.types import union_categoricals

from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.data.io import columnar, text, tidying
from jaxdif.data.io.reading import BYTES_PER_CELL, FilePath, error_context, file_head, is_parquet
from jaxdif.errors import plain

CHUNK = 8_000_000
"""The number of cells in one chunk."""


class NeedsWholeTable(Exception):
    """The signal that the chunks cannot tell what the whole table holds."""


def read(path: FilePath, wanted: list[Label] | None = None) -> Iterator[pd.DataFrame]:
    """Yield tidy chunks, indexed by their rows' places in the file unless it has a named index.

    Of Parquet, only the ``wanted`` columns are read.
    """
    path = os.path.expanduser(path)
    with error_context(path):
        status = os.stat(path)
        pairs = _lookalikes(path, (status.st_mtime_ns, status.st_size))
        decimal = None
        chunks: Iterator[pd.DataFrame]
        if is_parquet(path):
            chunks = _parquet_chunks(path, wanted)
        else:
            layout = _layout(path)
            layout.header.warn_if_unsure()
            decimal = layout.likely_decimal
            chunks = _text_chunks(path, layout, list(pairs))
            pairs = {layout.names[place]: pair for place, pair in pairs.items()}
        for name, pair in pairs.items():
            tidying.warn_of_lookalikes(name, pair)

        rows = 0
        for chunk in chunks:
            if tidying.is_blank(chunk):
                continue
            tidy = tidying.tidy(chunk, decimal, verbatim=pairs, rows_before=rows)
            rows += len(tidy)
            yield tidy


def names(path: FilePath) -> tuple[list[str], list[str]]:
    """Return all names in a large file, and those of its columns alone, without a named index."""
    path = os.path.expanduser(path)
    with error_context(path):
        if is_parquet(path):
            empty = columnar.as_frame(columnar.dataset(path).schema.empty_table())
        else:
            empty = pd.DataFrame(columns=_layout(path).names)
    index = [tidying.clean_name(name) for name in frames.index_names(empty)]
    columns = [tidying.clean_name(name) for name in empty.columns if name]
    return [*index, *columns], columns


def _layout(path: str) -> text.Layout:
    head = file_head(path)
    whole_lines = head[: head.rfind(b"\n") + 1] or head
    return text.find_layout(text.decode(whole_lines, encoding=None), delimiter=None, skip=None)


def _blocks(path: str, layout: text.Layout) -> Iterator[bytes]:
    """Yield the text below the header, in blocks of whole rows with Unix line ends."""
    # In Latin-1 every byte is a character, so this reads lines whatever the encoding is.
    with open(path, encoding="latin-1") as file:
        for _ in range(layout.lines_before_data):
            file.readline()
        while block := file.read(BYTES_PER_CELL * CHUNK):
            lines = [block, file.readline()]
            quotes = block.count('"') + lines[-1].count('"')
            while quotes % 2 and lines[-1]:  # a quoted field goes on in the next line
                lines.append(file.readline())
                quotes += lines[-1].count('"')
            yield "".join(lines).encode("latin-1")


@functools.lru_cache(maxsize=1)
def _lookalikes(path: str, _version: tuple[int, int]) -> dict[Label, tuple[str, str]]:
    """Find the columns that must stay text, which no chunk can tell alone. Every pass asks."""
    if is_parquet(path):
        texts = columnar.text_columns(columnar.dataset(path).schema)
        tables = columnar.batches(path, CHUNK // len(texts) + 1, texts) if texts else ()
        return tidying.lookalike_pairs(table.to_pandas(ignore_metadata=True) for table in tables)
    layout = _layout(path)
    suspects: set[int] = set()
    for block in _blocks(path, layout):
        suspects |= tidying.lookalike_suspects(block, layout.delimiter, len(layout.names))
    if not suspects:
        return {}
    bodies = (block.decode(errors="replace") for block in _blocks(path, layout))
    return tidying.lookalike_pairs(text.as_written(body, layout, suspects) for body in bodies)


def _text_chunks(path: str, layout: text.Layout, verbatim: list[int]) -> Iterator[pd.DataFrame]:
    lines_before = layout.lines_before_data
    for block in _blocks(path, layout):
        body = text.decode(block, encoding=None, lines_before=lines_before)
        yield text.parse(body, layout, decimal=None, lines_before=lines_before, as_text=verbatim)
        lines_before += block.count(b"\n")


def _parquet_chunks(path: str, wanted: list[Label] | None) -> Iterator[pd.DataFrame]:
    stored = columnar.dataset(path).schema.names
    needed = [name for name in stored if tidying.clean_name(name) in (wanted or ())]
    # If a name is wrong, the message should offer all that there are.
    is_subset = wanted is not None and len(needed) == len(set(wanted))
    size = max(CHUNK // len(needed if is_subset else stored), 1)
    for table in columnar.batches(path, size, needed if is_subset else None):
        yield columnar.as_frame(table)


def join_chunks(parts: list[pd.Series], *, holds_answers: bool = False) -> pd.Series:
    """Join the chunks of one column, as the whole column would have been read.

    Some chunks of a text file may be read as numbers and others as text. That does no harm to
    answers, but among other labels it loses the difference between 007 and 7.
    """
    filled = [part for part in parts if part.notna().any()]
    if any(_is_text(part) for part in filled) and any(_is_numeric(part) for part in filled):
        if not holds_answers:
            raise NeedsWholeTable
        parts = [_as_text(part) if _is_numeric(part) else part for part in parts]
    coded = [part for part in filled if isinstance(part.dtype, pd.CategoricalDtype)]
    if not coded:
        return pd.concat(parts)

    if any(part.dtype != coded[0].dtype and part.cat.ordered for part in coded):
        raise NeedsWholeTable  # the chunks do not say how their levels interleave
    levels = [pd.Categorical([], part.cat.categories.astype(object)) for part in coded]
    others = [part for part in parts if not isinstance(part.dtype, pd.CategoricalDtype)]
    levels += [pd.Categorical([], pd.Index(part.dropna().unique(), object)) for part in others]
    categories = union_categoricals(levels).categories.infer_objects()
    # `astype` alone would take any order of the same categories for the right one.
    as_categorical = [part.astype("category").cat for part in parts]
    ordered = coded[0].cat.ordered
    return pd.concat([part.set_categories(categories, ordered=ordered) for part in as_categorical])


def _is_numeric(part: pd.Series) -> bool:
    return part.dtype.kind in "iuf"


def _is_text(part: pd.Series) -> bool:
    return not _is_numeric(part) and isinstance(part.dropna().iloc[0], str)


def _as_text(part: pd.Series) -> pd.Series:
    return part.map({number: str(plain(number)) for number in part.dropna().unique()})
