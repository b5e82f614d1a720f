"""Resolve the user's tables, vectors and column names, and say which column plays which part."""

import dataclasses
import math
from collections.abc import Collection, Hashable, Iterable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif import limits
from jaxdif.aliases import Column, Frame, ItemLabels, Label, Names
from jaxdif.errors import InputError, plain, unknown

NO_VALUE = (".", "na", "n/a", "#n/a", "nan", "null", "<na>", "#null!")
"""The words that programs write for a missing number, in lower case."""

ItemKind: TypeAlias = Literal["binary", "ordinal", "nominal"]
"""The way a method reads the responses: as right or wrong, as ordered scores, or as options."""
Extent: TypeAlias = Literal["whole", "chunk", "excerpt"]
"""The part of the data that a frame is. Chunks are not checked; an excerpt of them all is."""
THETA = "theta"
SCORES = ("zscore", "score", "rest", "logit", THETA)
"""The values of ``match`` that ask for a test score. Any other is the user's own variable."""


class ColumnName(str):
    """A value of ``match`` that is known to name a column, whatever else it could mean."""


@dataclasses.dataclass(frozen=True)
class Selection:
    """The keywords that choose and code the columns, as `docs/data.md` describes them."""

    long: Names | None = None
    items: Names | None = None
    exclude: Names | None = None
    reference: Label | None = None
    focal: Names | None = None
    min_group: int | None = None
    weights: Column | None = None
    booklet: Column | None = None
    cluster: Column | None = None
    replicates: Column | None = None
    fay: float | None = None
    replicate_factor: Names | None = None
    weights_by_group: str | None = None
    missing_codes: Names | None = None
    recode: ItemLabels | None = None
    levels: ItemLabels | None = None
    reverse: Names | None = None
    key: ItemLabels | None = None
    cut: ItemLabels | None = None
    match: Column = "zscore"
    missing: str = "available"
    anchor: Names | None = None

    @property
    def score(self) -> str | None:
        """The kind of test score to match on, or None if the user gives the matching variable."""
        return self.match if is_score(self.match) else None

    @property
    def about_people(self) -> dict[str, Column]:
        """The keywords that were given a column, or a vector, with a value for each person."""
        given = {
            "booklet": self.booklet,
            "weights": self.weights,
            "cluster": self.cluster,
            "match": self.match if self.score is None else None,
        }
        return {keyword: column for keyword, column in given.items() if column is not None}

    @property
    def replicate_names(self) -> list[Label]:
        """The columns of the replicate weights, if they are given by name."""
        return names_in(self.replicates)

    @property
    def codes_items(self) -> bool:
        """True if any keyword could make the items' scores other than their values."""
        given = (self.missing_codes, self.recode, self.levels, self.reverse, self.key, self.cut)
        return any(keyword is not None for keyword in given)

    def anchors(self, items: list[Label]) -> Bool[np.ndarray, " items"]:
        """Return a mask of the anchor items: all, unless ``anchor`` names some."""
        if self.anchor is None:
            return np.ones(len(items), bool)
        chosen = set(names("anchor item", self.anchor, items))
        if not chosen:
            raise InputError("anchor is empty. Name one or more items, or leave it out.")
        return np.array([name in chosen for name in items])


class _WithRepeatedNames(pd.DataFrame):
    """A frame in which some columns share a name. That is an error only once the name is used."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return _WithRepeatedNames

    def __getitem__(self, key: Label) -> Label:
        shared = self.columns[self.columns.duplicated()]
        for name in key if isinstance(key, list) else [key]:
            if is_name(name) and not isinstance(name, slice) and name in shared:
                raise repeated(name)
        return super().__getitem__(key)


def repeated(name: Label) -> InputError:
    """Return the error for using a name that several columns have."""
    return InputError(
        f"Several columns are called {plain(name)!r}, but one that is used needs a unique name. "
        "Rename them, or if they are not needed, leave them out with exclude (--exclude)."
    )


def _is_polars(value: object) -> bool:
    """Recognise Polars by the type's module, so that it need not be installed."""
    return type(value).__module__.startswith("polars")


def _from_polars(column: Column) -> pd.Categorical | np.ndarray:
    """Return a Polars column's values. An Enum keeps the order of its levels."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()


def _to_pandas(data: Frame) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars(data) and hasattr(data, "collect"):  # a LazyFrame
        data = data.collect()
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return data.to_pandas()
    if _is_polars(data) and hasattr(data, "get_columns"):
        columns = {column.name: _from_polars(column) for column in data.get_columns()}
        return pd.DataFrame(columns, copy=False)
    if isinstance(data, np.ma.MaskedArray):
        return pd.DataFrame(np.ma.filled(data.astype(float), np.nan))
    try:
        array = np.asarray(data)
    except ValueError:  # rows of different lengths
        array = None
    if array is None or array.ndim != 2:
        raise InputError(
            "The data must be a DataFrame or a 2-D array with one row a person, not "
            f"{type(data).__name__}. Open a file with jaxdif.read(path)."
        )
    return pd.DataFrame(array, copy=False)


def as_frame(data: Frame) -> pd.DataFrame:
    """Convert a pandas, Polars or Arrow table to pandas. An array gets the columns 0, 1, ..."""
    frame = _to_pandas(data)
    if not len(frame):
        raise InputError("The data have no rows.")
    if frame.columns.is_unique:
        return frame
    guarded = _WithRepeatedNames(frame)
    guarded.attrs = frame.attrs
    return guarded


def index_names(frame: pd.DataFrame) -> list[Label]:
    """Return the named levels of the index, which serve as columns but are never items."""
    return [name for name in frame.index.names if name is not None and name not in frame.columns]


def in_any_case(name: str, known: Collection[Label]) -> Label:
    """Return the one known name that differs at most in letter case, or else ``name``."""
    alike = {other for other in known if str(other).casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 else name


def is_name(value: object) -> bool:
    """Return whether an argument is a single value, such as a column's name, and no vector."""
    return isinstance(value, str) or not isinstance(value, Iterable)


def as_list(given: Names) -> list[Label]:
    """Return one value or several as a list."""
    return [given] if is_name(given) else list(given)


def names(what: str, wanted: Names, known: Collection[Label]) -> list[Label]:
    """Return one name or several as a list without repeats. Refuse any that is not known."""
    chosen = as_list(wanted)
    available = set(known)
    for name in chosen:
        # True equals 1, so a mask would otherwise pass for the names of an array's columns.
        could_be_name = isinstance(name, Hashable) and not isinstance(name, bool | np.bool_)
        if not could_be_name or name not in available:
            raise unknown(what, name, known)
    return list(dict.fromkeys(chosen))


def _in_order_of(frame: pd.DataFrame, what: str, vector: pd.Series) -> pd.Series:
    """Align a Series to the frame by its row labels, or leave it if it has other labels."""
    if vector.index.nlevels != frame.index.nlevels:
        return vector
    if vector.index.equals(frame.index) or not frame.index.isin(vector.index).all():
        return vector
    if vector.index.is_unique and frame.index.is_unique:
        return vector.reindex(frame.index)
    if len(vector) == len(frame) and not vector.index.is_unique:
        raise InputError(
            f"{what} has the data's row labels in another order, and some occur twice, so its rows "
            "cannot be matched to the data's. Make it a column of the data."
        )
    return vector


def is_dask(data: object) -> bool:
    """Return whether this is a Dask frame, without importing Dask, which may be absent."""
    return type(data).__module__.startswith("dask") and hasattr(data, "to_delayed")


def column(frame: pd.DataFrame, what: str, value: Column) -> pd.Series:
    """Return the column that ``value`` names, or ``value`` as a vector with one entry a row."""
    if isinstance(value, str) and value in frame.columns:
        return frame[value]
    if is_name(value):
        (name,) = names(f"{what} column", value, frame.columns.tolist() + index_names(frame))
        if name in frame.columns:
            return frame[name]
        return frame.index.get_level_values(name).to_series(index=frame.index)
    if _is_polars(value):
        value = pd.Series(_from_polars(value), name=value.name)
    elif type(value).__module__.startswith("pyarrow") and hasattr(value, "to_pandas"):
        value = value.to_pandas()
    elif isinstance(value, pd.Series):
        value = _in_order_of(frame, what, value)
    if np.ndim(value) != 1 or len(value) != len(frame):
        raise InputError(
            f"{what} must be a column name or one value for each of the {len(frame):,} rows, "
            f"but has shape {np.shape(value)}."
        )
    if not isinstance(value, pd.Series):
        if hasattr(value, "device"):  # an array, possibly of JAX or PyTorch
            value = np.asarray(value)
        value = pd.Series(value, name=what)
    return value.set_axis(frame.index)


def names_in(given: Column) -> list[Label]:
    """Return the column names in an argument that takes several. A table holds none."""
    is_table = len(getattr(given, "shape", ())) > 1
    if given is None or is_table:
        return []
    entries = as_list(given)
    return entries if all(is_name(entry) for entry in entries) else []


def is_several(frame: pd.DataFrame, given: Column) -> bool:
    """Return whether an argument that may be one column or vector stands for several.

    A list is a list of names, unless it is as long as the data: then it is one vector.
    """
    if is_name(given) or not isinstance(given, list | tuple | pd.Index):
        return len(getattr(given, "shape", ())) == 2
    if len(given) in (0, len(frame)):
        return False
    return isinstance(given[0], str) or (is_name(given[0]) and given[0] in frame.columns)


def table(frame: pd.DataFrame, what: str, given: Column) -> pd.DataFrame:
    """Return the columns that ``given`` names, or ``given`` as a table with the frame's rows."""
    listed = names_in(given)
    if listed:
        chosen = names(f"column in {what}", listed, frame.columns)
        if len(chosen) < len(listed):
            twice = next(name for name in chosen if listed.count(name) > 1)
            raise InputError(f"{what} names the column {plain(twice)!r} twice. Name it once.")
        return frame[chosen]

    try:
        values = _to_pandas(given)
    except InputError:
        values = pd.DataFrame()
    if isinstance(given, pd.DataFrame):
        places = _in_order_of(frame, what, pd.Series(np.arange(len(values)), values.index))
        values = values if places.index.equals(values.index) else values.iloc[places.to_numpy()]
    if len(values) != len(frame) or values.empty:
        raise InputError(
            f"{what} must be a list of column names, or a table with a row for each of the "
            f"{len(frame):,} rows, but has shape {values.shape}."
        )
    return values.set_axis(frame.index)


def source_columns(frame: pd.DataFrame, given: Column) -> list[Label]:
    """Return the labels of the columns that ``given`` names or holds; see `source_column`."""
    if given is None or not hasattr(given, "columns"):
        return names_in(given)
    sources = [source_column(frame, values) for _, values in table(frame, "a table", given).items()]
    return [name for name in sources if name is not None]


def columns(frame: pd.DataFrame, wanted: list[Label]) -> dict[Label, pd.Series]:
    """Return several columns by name."""
    if not frame.columns.is_unique or 2 * len(wanted) < frame.shape[1]:
        return {name: frame[name] for name in wanted}
    every_column = dict(frame.items())  # which takes half the time of looking each one up
    return {name: every_column[name] for name in wanted}


def source_column(frame: pd.DataFrame, value: Column) -> Label | None:
    """Return the name of the column that ``value`` names or is, as in ``group=data["sex"]``.

    It is None for any other vector, and for a level of the index.
    """
    if is_name(value):
        return None if value in index_names(frame) else value
    name = getattr(value, "name", None)
    if name is None or name not in frame.columns:
        return None
    vector = column(frame, "vector", value)
    original = frame[name]
    same_values = vector.equals(original) or vector.astype(object).equals(original.astype(object))
    return name if same_values else None


def cell(values: pd.Series, bad: Bool[np.ndarray, " rows"]) -> str:
    """Describe the first bad value of a column and its row, for a message."""
    row = int(np.argmax(bad))
    where = f"{values.index.name or 'row'} {plain(values.index[row])!r}"
    return f"Column {values.name!r} holds {plain(values.iloc[row])!r} in {where}"


def numbers(values: pd.Series, what: str) -> Float[np.ndarray, " rows"]:
    """Return a column as finite numbers, with NaN where it is missing."""
    source = values.astype(object) if isinstance(values.dtype, pd.CategoricalDtype) else values
    converted = pd.to_numeric(source, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~np.isfinite(converted) & values.notna().to_numpy()
    if bad.any():
        raise InputError(
            f"{cell(values, bad)}, but {what} must be a finite number. Correct it or leave it "
            "empty; if the decimal mark is unclear, name it with decimal (--decimal)."
        )
    return converted


def has_ordered_levels(values: pd.Series) -> bool:
    """Return whether a column is an ordered Categorical."""
    return bool(getattr(values.dtype, "ordered", False))


def spelling(value: Label) -> str:
    """Return a code in a canonical spelling, so that 9, 9.0 and " 9" are the same."""
    text = str(plain(value)).strip().casefold()
    without_fraction = text.removesuffix(".0")
    is_whole_number = without_fraction.lstrip("-").isdigit()
    return without_fraction if is_whole_number else text


def codes_in(values: pd.Series, codes: set[str]) -> list[Label]:
    """Return the distinct values of a column whose `spelling` is among the codes."""
    return [value for value in values.dropna().unique() if spelling(value) in codes]


def blanked(values: pd.Series, codes: set[str]) -> pd.Series:
    """Return the column with its missing codes made missing, however they are spelled."""
    is_numeric = values.dtype.kind in "biuf"
    if is_numeric and codes <= set(NO_VALUE):  # numbers hold no such words: spare the search
        return values
    present = codes_in(values, codes)
    return values.mask(values.isin(present)) if present else values


def is_score(match: object) -> bool:
    """Return whether a value of ``match`` asks for a test score."""
    return isinstance(match, str) and not isinstance(match, ColumnName) and match in SCORES


def asks_for_theta(match: object) -> bool:
    """Return whether people are to be matched on their estimated trait."""
    return is_score(match) and match == THETA


def check_table_size(*shape: int) -> None:
    """Refuse a table that would exhaust the memory."""
    entries = math.prod(map(float, shape))
    if entries > limits.TABLE_ENTRIES:
        raise InputError(
            "The table of items, groups, matching values and categories would have "
            f"{entries:,.0f} entries; the limit is {limits.TABLE_ENTRIES:,}. Round the matching "
            "variable, or pass fewer items at a time."
        )
