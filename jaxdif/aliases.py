"""Names for the things that users bring, whose types the package cannot know.

This is the only module that may import `typing.Any`.
"""

from typing import Any, TypeAlias

Label: TypeAlias = Any
"""A user's name or value for an item, a column, a group, a category or a part of ``by``."""

Frame: TypeAlias = Any
"""A user's table: a pandas, Polars or Dask frame, a 2-D array, or for most methods a path."""

Column: TypeAlias = Any
"""A column of a user's frame: its name, or a vector with one value a row."""

Names: TypeAlias = Any
"""One label or several, in any container."""

ItemLabels: TypeAlias = Any
"""A user's labels, one for each item: a dict, a Series, a list in item order, or a small frame."""

Loaded: TypeAlias = Any
"""The result in a user's saved file, whose class only the file knows."""

Keywords: TypeAlias = dict[str, Label]
"""The arguments of a user's call by name: their frames, labels and settings."""
