"""Read Parquet files and folders, and Feather files."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from jaxdif.errors import InputError, require

if TYPE_CHECKING:
    import pyarrow
    from pyarrow.dataset import Dataset

PARQUET_SIGNATURE = b"PAR1"
SIGNATURES = (PARQUET_SIGNATURE, b"ARROW1")
_UNNAMED_INDEX = ("__index_level_", "__null_dask_index__")
"""The prefixes of the column in which pandas and Dask store an index without a name."""


def read(raw: bytes) -> pd.DataFrame:
    """Return the table in a Parquet or Feather file."""
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    from pyarrow import ipc, parquet

    source = arrow.BufferReader(raw)
    if raw.startswith(PARQUET_SIGNATURE):
        return as_frame(parquet.ParquetFile(source, page_checksum_verification=True).read())
    return as_frame(ipc.open_file(source).read_all())


def dataset(path: str) -> "Dataset":
    """Open a Parquet file, or a folder of them with columns in its paths, as in ``group=F/``."""
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    from pyarrow import dataset as datasets

    if not os.path.isdir(path):
        return datasets.dataset(path, format="parquet")
    if os.path.isdir(os.path.join(path, "_delta_log")):
        raise InputError(
            "it is a Delta table, whose files also hold deleted rows. Export it as plain Parquet."
        )
    try:
        folder = datasets.dataset(path, format="parquet", partitioning="hive")
        schemas = [fragment.physical_schema for fragment in folder.get_fragments()]
    except arrow.ArrowInvalid as error:
        raise InputError(f"it is a folder, but not of sound Parquet files alone. {error}") from None
    if not schemas:
        raise InputError("it is a folder without Parquet files. Name a file.")
    # Left alone, Arrow would keep only the first file's columns, and take 01 and 1 for one value.
    stored = arrow.unify_schemas(schemas, promote_options="permissive")
    in_paths = [(name, arrow.string()) for name in folder.schema.names if name not in stored.names]
    schema = arrow.schema([*stored, *in_paths], stored.metadata)
    return datasets.dataset(path, schema, format="parquet", partitioning="hive")


def batches(path: str, rows: int, columns: list[str] | None = None) -> Iterator["pyarrow.Table"]:
    """Yield a file or folder in tables of about this many rows, with one in memory at a time."""
    import pyarrow
    from pyarrow import parquet

    if not os.path.isdir(path):
        for batch in parquet.ParquetFile(path).iter_batches(rows, columns=columns):
            yield pyarrow.Table.from_batches([batch])
        return
    # A folder may hold thousands of small files, which are better analysed together.
    pending = []
    for batch in dataset(path).to_batches(
        columns=columns, batch_size=rows, batch_readahead=1, fragment_readahead=1
    ):
        pending.append(batch)
        if sum(len(part) for part in pending) >= rows:
            yield pyarrow.Table.from_batches(pending)
            pending = []
    if pending:
        yield pyarrow.Table.from_batches(pending)


def text_columns(schema: "pyarrow.Schema") -> list[str]:
    """Return the names of the columns of strings."""
    return [field.name for field in schema if str(field.type) in ("string", "large_string")]


def as_frame(table: "pyarrow.Table") -> pd.DataFrame:
    """Convert to NumPy's types, whatever pandas wrote the table from, and keep a named index."""
    written_by_pandas = table.schema.pandas_metadata or {}
    stored_index = [
        name for name in written_by_pandas.get("index_columns", ()) if name in table.column_names
    ]
    unnamed = [name for name in table.column_names if name.startswith(_UNNAMED_INDEX)]
    named = [name for name in stored_index if name not in unnamed]
    table = table.drop_columns(unnamed).replace_schema_metadata()
    frame = table.to_pandas(split_blocks=True)
    return frame.set_index(named) if named else frame
