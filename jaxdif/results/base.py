"""The base classes of all results, and the functions that read their private fields.

``save()``, ``plot()`` and ``report()`` do their work in `jaxdif.outputs`, which imports the result
classes, so they import it when called. It is the one exception to the layers in ``pyproject.toml``.
"""

import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped

from jaxdif.aliases import Label, Names
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.summary import ItemColumns
from jaxdif.stats.estimates import Interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

NOT_ANALYSED = "not analysed"
"""The status of an item in a table of several results, if one of them lacks it."""


class CoefficientRows(NamedTuple):
    """The columns of ``coef()``. A study reads these, since a frame is slow to build."""

    item: Shaped[np.ndarray, " rows"]
    parameter: Shaped[np.ndarray, " rows"]
    group: Shaped[np.ndarray, " rows"]
    category: Shaped[np.ndarray, " rows"]
    estimate: Float[np.ndarray, " rows"]
    std_error: Float[np.ndarray, " rows"]
    ci_low: Float[np.ndarray, " rows"]
    ci_high: Float[np.ndarray, " rows"]
    at_bound: Bool[np.ndarray, " rows"]

    @classmethod
    def of(
        cls,
        *,
        item: Sequence[Label],
        parameter: Sequence[str],
        group: Sequence[Label],
        category: Sequence[Label],
        estimate: np.ndarray,
        std_error: np.ndarray,
        interval: Interval,
        at_bound: np.ndarray | bool,
    ) -> "CoefficientRows":
        """Build the rows. The labels stay the user's own objects, even if they are tuples."""
        labels = [np.fromiter(column, object) for column in (item, parameter, group, category)]
        return cls._make([*labels, estimate, std_error, *interval, np.full(len(item), at_bound)])

    def take(self, rows: np.ndarray) -> "CoefficientRows":
        return CoefficientRows(*(column[rows] for column in self))

    def followed_by(self, other: "CoefficientRows") -> "CoefficientRows":
        return CoefficientRows(*(np.concatenate(pair) for pair in zip(self, other)))

    def frame(self) -> pd.DataFrame:
        # Unless it is told the type, pandas turns labels into strings or dates of its own.
        columns = [pd.Series(column, dtype=column.dtype) for column in self]
        return pd.DataFrame(dict(zip(self._fields, columns)))


def _itself(value: T) -> T:
    return value


class Lazy(Generic[T]):
    """A value that is computed when first needed, since most callers want only the tests.

    Results travel between the workers of a cluster, so give it a function that can be pickled:
    a method or a `functools.partial`, not a lambda.
    """

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @classmethod
    def of(cls, value: T) -> "Lazy[T]":
        """Wrap a value that is already computed."""
        return cls(functools.partial(_itself, value))

    @functools.cached_property
    def value(self) -> T:
        return self._compute()


class Result:
    """The base of all results, which print as their summary in a terminal and in a notebook."""

    _about: About

    def _page(self) -> text.Page:
        """Return the content of the summary."""
        raise NotImplementedError

    def _index(self) -> pd.Index:
        return pd.Index(self._about.items, name="item", tupleize_cols=False)

    def tidy(self) -> pd.DataFrame:
        """Return the main table."""
        raise NotImplementedError

    @property
    def reference(self) -> Label:
        """The reference group's label."""
        return self._about.groups[0]

    @property
    def groups(self) -> dict[Label, int]:
        """The number of people in each group, the reference first."""
        return dict(zip(self._about.groups, self._about.sizes))

    @property
    def n_dropped(self) -> int:
        """The number of input rows that could not be used. `notes` says why."""
        return sum(self._about.dropped.values())

    @property
    def notes(self) -> list[str]:
        """The warnings and remarks that the summary ends with."""
        return list(self._about.notes)

    def summary(self) -> str:
        """Return the description of the analysis and its table, as text."""
        return text.terminal(self._page())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, without any person's data. `jaxdif.load` opens it."""
        from jaxdif.outputs.saving import save

        save(self, path)

    def plot(self, items: Names = None, *, kind: str | None = None) -> "Figure":
        """Return a matplotlib figure: the curves of some items, or else the method's overview.

        Parameters
        ----------
        items
            The items whose curves to draw. Default for ``kind="curves"``: the flagged ones.
        kind
            ``"overview"`` or ``"curves"``; for latent models also ``"trait"``, for ML1
            ``"intervals"`` or ``"profile"``, for the delta plot ``"delta"``, for linking
            ``"link"``, for `rmsd` ``"map"``, and for an audit ``"map"`` or ``"intervals"``. A
            result that has an ``impact()`` also has ``"impact"``.
        """
        from jaxdif.outputs.figures import plot

        return plot(self, items, kind)

    def report(self, path: str | os.PathLike[str], *, passing: float | None = None) -> None:
        """Write one self-contained HTML page, for readers who are not statisticians.

        An audit is written as an Excel workbook instead, if the path ends in ``.xlsx``.

        Parameters
        ----------
        path
            The file to write.
        passing
            The lowest sum score that passes, for a result that has an ``impact()``. The report
            then tells what the DIF does to each group's pass rate.
        """
        from jaxdif.outputs.reports import write

        write(self, path, passing)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return text.notebook(self._page())


class ItemResult(Result):
    """A result with a row for each item: what a method that takes data returns without ``by``."""

    _table: ItemColumns

    def _coefficient_rows(self, level: float) -> CoefficientRows:
        raise NotImplementedError


# A public attribute of a result is a promise to users. So its fields are private, and the rest of
# the package reads them through functions such as these.


def about_of(result: Result) -> About:
    """Return the record of what was run, and on whom."""
    return result._about


def page_of(result: Result) -> text.Page:
    """Return the content of a result's summary."""
    return result._page()


def table_of(result: ItemResult) -> ItemColumns:
    """Return the columns of ``tidy()`` as arrays, which is far quicker than making the frame."""
    return result._table


def coefficient_rows_of(result: ItemResult, level: float) -> CoefficientRows:
    """Return the columns of ``coef()`` as arrays."""
    return result._coefficient_rows(level)
