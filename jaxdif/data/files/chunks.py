"""Large Parquet and text files, a chunk of rows at a time."""

import codecs
import os
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxdif.data.files import labelled, text, tidying
from jaxdif.errors import InputError, require

LARGE = 30_000_000
"""A file with more cells (or for text, twice as many bytes) is streamed."""
CHUNK = 8_000_000
"""The cells in one chunk."""


def _head(path: Any) -> bytes:
    with open(path, "rb") as file:
        return file.read(1 << 20)


def _parquet(path: Any) -> Any:
    require("pyarrow", "parquet", "Reading Parquet")
    from pyarrow import parquet

    try:
        return parquet.ParquetFile(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {os.fspath(path)!r}: {error}") from error


def is_large(path: Any) -> bool:
    """Whether this is a Parquet or UTF-8 text file that is worth streaming."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    head = _head(path)
    if head.startswith(b"PAR1"):
        size = _parquet(path).metadata
        return bool(size.num_rows * size.num_columns > LARGE)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return (
        os.path.getsize(path) > 2 * LARGE
        and b"\0" not in head
        and not labelled.kind(head, os.fspath(path))
    )


def _text(path: Any) -> Iterator[tuple[pd.DataFrame, str | None]]:
    head = _head(path)
    delimiter, names, before = text.layout(
        text.decode(head[: head.rfind(b"\n") + 1] or head, None), None, None
    )
    with open(path, encoding="utf-8-sig") as file:
        for _ in range(before):
            file.readline()
        chunks = pd.read_csv(
            file, chunksize=max(CHUNK // len(names), 1), **text.parsing(delimiter, len(names))
        )
        while True:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                if (chunk := next(chunks, None)) is None:
                    return
            yield chunk.set_axis(names, axis=1), ";" if delimiter == ";" else None


def read(path: Any) -> Iterator[pd.DataFrame]:
    """Tidy chunks, indexed by their rows' places in the file."""
    if _head(path).startswith(b"PAR1"):
        file = _parquet(path)
        batches = file.iter_batches(max(CHUNK // file.metadata.num_columns, 1))
        chunks: Any = (
            (batch.to_pandas(split_blocks=True).reset_index(drop=True), None) for batch in batches
        )
    else:
        chunks = _text(path)
    rows = 0
    try:
        for chunk, decimal in chunks:
            chunk = tidying.tidy(chunk, decimal, False, ())
            yield chunk.set_axis(pd.RangeIndex(rows, rows := rows + len(chunk)))
    except (OSError, ValueError, pd.errors.ParserWarning) as error:
        raise InputError(f"Cannot read {os.fspath(path)!r} after row {rows:,}: {error}") from error
