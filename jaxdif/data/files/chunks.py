"""Large Parquet and text files, a chunk of rows at a time."""

import codecs
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from jaxdif.data.files import labelled, text, tidying
from jaxdif.data.files.reading import PARQUET_SIGNATURE
from jaxdif.errors import InputError, require

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

FilePath = str | os.PathLike[str]

LARGE = 30_000_000
"""A file with more cells is streamed."""
CHUNK = 8_000_000
"""The cells in one chunk."""
_BYTES_A_CELL = 2
"""In a text file of responses: a digit and a delimiter."""


def _head(path: FilePath) -> bytes:
    with open(path, "rb") as file:
        return file.read(text.HEAD_LENGTH)


def _open_parquet(path: FilePath) -> "ParquetFile":
    require("pyarrow", "parquet", "Reading Parquet")
    from pyarrow import parquet

    try:
        return parquet.ParquetFile(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {os.fspath(path)!r}: {error}") from error


def _is_utf8_text(head: bytes) -> bool:
    try:
        # An incremental decoder allows the head to end within a character.
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return b"\0" not in head


def is_large(path: FilePath) -> bool:
    """Whether this is a Parquet or UTF-8 text file that is worth streaming."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    head = _head(path)
    if head.startswith(PARQUET_SIGNATURE):
        size = _open_parquet(path).metadata
        return bool(size.num_rows * size.num_columns > LARGE)
    return (
        os.path.getsize(path) > _BYTES_A_CELL * LARGE
        and _is_utf8_text(head)
        and labelled.kind(head, os.fspath(path)) is None
    )


def _rows_in_a_chunk(columns: int) -> int:
    return max(CHUNK // columns, 1)


def _parquet_chunks(file: "ParquetFile") -> Iterator[pd.DataFrame]:
    for batch in file.iter_batches(_rows_in_a_chunk(file.metadata.num_columns)):
        chunk = batch.to_pandas(split_blocks=True).reset_index(drop=True)
        yield tidying.tidy(chunk)


def _text_chunks(path: FilePath) -> Iterator[pd.DataFrame]:
    head = _head(path)
    whole_lines = head[: head.rfind(b"\n") + 1] or head
    layout = text.find_layout(text.decode(whole_lines, encoding=None), delimiter=None, skip=None)
    with open(path, encoding="utf-8-sig") as file:
        for _ in range(layout.lines_before_data):
            file.readline()
        rows = _rows_in_a_chunk(len(layout.names))
        reader = pd.read_csv(file, chunksize=rows, **layout.parser_keywords())
        while True:
            # The filter of warnings must not stay in force while the caller has a chunk.
            with text.strict_parsing():
                chunk = next(reader, None)
            if chunk is None:
                return
            yield tidying.tidy(chunk.set_axis(layout.names, axis=1), layout.likely_decimal)


def read(path: FilePath) -> Iterator[pd.DataFrame]:
    """Tidy chunks, indexed by their rows' places in the file."""
    is_parquet = _head(path).startswith(PARQUET_SIGNATURE)
    chunks = _parquet_chunks(_open_parquet(path)) if is_parquet else _text_chunks(path)
    rows = 0
    try:
        for chunk in chunks:
            places = pd.RangeIndex(rows, rows + len(chunk))
            rows += len(chunk)
            yield chunk.set_axis(places)
    except (OSError, ValueError, pd.errors.ParserWarning) as error:
        raise InputError(f"Cannot read {os.fspath(path)!r} after row {rows:,}: {error}") from error
