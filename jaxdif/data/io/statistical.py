"""Read SPSS, Stata, SAS and R files, with their value labels and declared missing values."""

import collections
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames, value_labels, words
from jaxdif.data.io.formats import R_WORKSPACE
from jaxdif.errors import InputError, listing, plain, require, warn

if TYPE_CHECKING:
    from rdata.parser import RData, RObject

T = TypeVar("T")
LabelTable = dict[Label, str]

_ANSWER_WORDS = {"yes", "no", "true", "false"}
_COLUMNS_OF_A_SCALE = 3
"""Value labels that this many columns share are those of a rating scale."""

_ROW_NAMES = "row name"
Attributes = Mapping[str, Label]


def read_labelled(raw: bytes, form: str, labels: bool, encoding: str | None) -> pd.DataFrame:
    """Return the table in a file of a `labelled_format`, with declared missing values as NaN."""
    pyreadstat = require("pyreadstat", "stats", "Reading SPSS, Stata and SAS files")
    reader = getattr(pyreadstat, f"read_{form}")
    keywords = {"encoding": encoding} if encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        # Pyreadstat wants a path, but the content may have come from a pipe or an archive.
        path = os.path.join(folder, "data")
        with open(path, "wb") as file:
            file.write(raw)
        try:
            frame, metadata = _read_despite_dates(reader, path, keywords)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise InputError(str(error)) from None
    if not labels:
        return frame
    tables = {
        name: {code: label.strip() for code, label in table.items()}
        for name, table in metadata.variable_value_labels.items()
    }
    value_labels.attach(frame, tables)
    return with_labels(frame)


def _read_despite_dates(reader: Callable[..., T], path: str, keywords: dict[str, str]) -> T:
    """Read dates as numbers if one is impossible, which would stop pyreadstat altogether."""
    try:
        return reader(path, **keywords)
    except (OverflowError, ValueError):
        content = reader(path, disable_datetime_conversion=True, **keywords)
    warn("A date in the file is out of range, so its dates and times are read as plain numbers.")
    return content


def with_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Put labels in place of codes, except on a rating scale, whose codes are scores."""
    tables = {name: dict(table.by_code) for name, table in value_labels.of(frame).items()}
    sharing = collections.Counter(_wording(table) for table in tables.values())
    for name, table in tables.items():
        codes = sorted(frame[name].dropna().unique())
        if _hides_yes_and_no(table):
            table = {code: str(plain(code)) for code in codes} | table
        distinct_labels = {table[code] for code in codes if code in table}
        if len(distinct_labels) < len(codes):  # some code has no label, or none of its own
            continue
        labels = [table[code] for code in codes]
        # Options such as A to D, and yes and no, say more than their codes.
        are_answers = all(len(label) == 1 or label.casefold() in _ANSWER_WORDS for label in labels)
        is_scale = sharing[_wording(table)] >= _COLUMNS_OF_A_SCALE
        if are_answers or _hides_yes_and_no(table) or not is_scale:
            frame[name] = pd.Categorical(frame[name], codes, ordered=True).rename_categories(labels)
    return frame


def _wording(table: LabelTable) -> frozenset[tuple[Label, str]]:
    """Return value labels without regard to case and spacing, in which they often slip."""
    return frozenset((code, words.normal(label)) for code, label in table.items())


def _hides_yes_and_no(table: LabelTable) -> bool:
    """Return whether the labels hold words such as yes and no, under codes other than 1 and 0."""
    scores = {code: words.binary_score(label) for code, label in table.items()}
    scores = {code: score for code, score in scores.items() if score is not None}
    return len(set(scores.values())) == 2 and scores != {0: 0, 1: 1}


def read_r_file(raw: bytes, wanted: str | None, encoding: str | None) -> pd.DataFrame:
    """Return the wanted data frame or matrix in an .rds or .RData file, or the only one."""
    rdata = require("rdata", "stats", "Reading R's files")
    with warnings.catch_warnings():
        # It warns of each class that it reads as the underlying type, such as a tibble or a date.
        warnings.filterwarnings("ignore", category=UserWarning)
        parsed = rdata.parser.parse_data(raw)
        converter = rdata.conversion.SimpleConverter(
            _CONSTRUCTORS, default_encoding=encoding or parsed.extra.encoding or "utf-8"
        )
        tables: dict[str, pd.DataFrame] = {}
        unreadable = []
        for tag, stored in _objects(parsed, is_workspace=bool(R_WORKSPACE.match(raw))):
            name = "" if tag is None else str(converter.convert(tag))
            try:
                tables.update(_tables_in(converter.convert(stored), name))
            except (AssertionError, NotImplementedError, TypeError):
                unreadable.append(name)  # such as a function or a model, which rdata may not know

    if not tables:
        raise InputError(
            "it holds no data frame or numeric matrix. In R, save as.data.frame() of the answers."
        )
    if wanted is not None:
        return tables[frames.names("table", wanted, tables)[0]]
    if len(tables) > 1:
        raise InputError(
            f"it holds {len(tables)} tables ({listing(tables)}). Choose one with "
            "jaxdif.read(path, sheet=...) or --sheet."
        )
    (name,) = tables
    if unreadable:
        warn(f"The table {name!r} was read. The file's {listing(unreadable)} could not be.")
    return tables[name]


def _objects(parsed: "RData", is_workspace: bool) -> Iterator[tuple["RObject | None", "RObject"]]:
    """Yield each object's name and the object. A workspace is a linked list of them."""
    node = parsed.object
    if not is_workspace:
        yield None, node
        return
    while node.tag is not None:
        stored, following = node.value
        yield node.tag, stored
        node = following


def _tables_in(value: Label, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the object if it is a table, or else the tables in a list, under R's names."""
    if isinstance(value, pd.DataFrame):
        yield name, value
    elif getattr(value, "ndim", None) == 2:
        yield name, _matrix(value, "V")
    elif isinstance(value, dict):
        for key, part in value.items():
            yield from _tables_in(part, f"{name}${key}" if name else str(key))


def _with_gaps(vector: Label) -> np.ndarray:
    """Convert a vector that marks NA by a mask to floats with NaN. TRUE becomes 1."""
    if np.ma.is_masked(vector):
        return np.ma.filled(vector.astype(float), np.nan)
    return np.asarray(vector)


def _with_row_names(frame: pd.DataFrame, names: Label) -> pd.DataFrame:
    """Make the row names the index, unless they only number the rows."""
    if names is None or np.asarray(names).dtype.kind not in "UO":
        return frame
    return frame.set_axis(pd.Index(np.asarray(names).tolist(), name=_ROW_NAMES))


def _matrix(matrix: Label, prefix: str) -> pd.DataFrame:
    """Convert a matrix, which rdata gives as an xarray if its rows or columns have names."""
    frame = pd.DataFrame(_with_gaps(matrix))
    row_names = names = None
    if hasattr(matrix, "dims"):
        row_names, names = (matrix.indexes.get(axis) for axis in matrix.dims)
    if names is None:
        names = [f"{prefix}{j + 1}" for j in range(frame.shape[1])]
    return _with_row_names(frame.set_axis([str(name) for name in names], axis=1), row_names)


def _factor(codes: Label, attributes: Attributes) -> pd.Categorical:
    # R counts from 1, and a level may itself be NA. The code 0 stands for a missing value.
    levels = [None if level is None else str(level) for level in attributes["levels"]]
    positions = np.nan_to_num(_with_gaps(codes)).astype(int)
    values = np.array([None, *levels], object)[positions]
    categories = [level for level in levels if level is not None]
    return pd.Categorical(values, categories, ordered="ordered" in attributes["class"])


def _labelled(codes: Label, attributes: Attributes) -> pd.Series:
    """Convert a column that haven read from SPSS or Stata, blanking declared missing values."""
    values = pd.Series(_with_gaps(codes))
    is_missing = values.isin(np.asarray(attributes.get("na_values", [])))
    if "na_range" in attributes:
        is_missing |= values.between(*np.asarray(attributes["na_range"]))
    values = values.mask(is_missing)
    labels: Label = attributes.get("labels")
    if hasattr(labels, "to_series"):  # a vector of codes, whose names are the labels
        pairs = labels.to_series().dropna().items()
        values.attrs["labels"] = [[plain(code), str(label)] for label, code in pairs]
    return values


def _data_frame(columns: Mapping[str, Label], attributes: Attributes) -> pd.DataFrame:
    """Convert a data frame. A column that is a matrix gives MATRIX.COLUMN, as R prints it."""
    parts = []
    label_pairs = {}
    for name in map(str, attributes["names"]):
        column = columns[name]
        if getattr(column, "ndim", None) == 2:
            inner = column if isinstance(column, pd.DataFrame) else _matrix(column, prefix="")
            names = [f"{name}.{part}" for part in inner] if inner.shape[1] > 1 else [name]
            parts.append(inner.reset_index(drop=True).set_axis(names, axis=1))
        elif isinstance(column, pd.Series | pd.Categorical | list):
            parts.append(pd.Series(column, name=name))
            if labels := getattr(column, "attrs", {}).get("labels"):
                label_pairs[name] = labels
        elif not isinstance(column, dict):  # a date in parts, which is no answer and no group
            parts.append(pd.Series(_with_gaps(column), name=name))
    if len({len(part) for part in parts}) > 1:
        raise InputError("a column is a matrix of text. In R, make ordinary columns of it.")
    frame = pd.concat(parts, axis=1) if parts else pd.DataFrame()
    frame = _with_row_names(frame, attributes["row.names"])
    return value_labels.with_pairs(frame, label_pairs)


_CONSTRUCTORS = {
    "data.frame": _data_frame,
    "factor": _factor,
    "ordered": _factor,
    "haven_labelled": _labelled,
}
"""The converter for each of R's classes."""
