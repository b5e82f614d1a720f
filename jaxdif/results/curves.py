"""What a result knows of its items' curves: the fitted ones, and the observed proportions."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxdif.data.cells import Cells, distinct_values
from jaxdif.errors import InputError, between
from jaxdif.results.about import About

T = TypeVar("T")
FITS = ("full", "null")
QUANTILES = np.array(
    [0.0005, 0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995, 0.9995]
)
"""What is kept of a Monte Carlo distribution."""
_POINTS = 24


class Later(Generic[T]):
    """A value that is computed when first needed. Most callers want only the tests, and need not wait."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @classmethod
    def of(cls, value: T) -> "Later[T]":
        """A value that is already there."""
        return cls(functools.partial(copy.copy, value))

    @functools.cached_property
    def value(self) -> T:
        return self._compute()


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval spans on each side."""
    return float(special.ndtri(0.5 + between("level", level, 0, 1) / 2))


def percentile_interval(
    quantiles: Float[np.ndarray, "*batch quantiles"], level: float
) -> list[np.ndarray]:
    """The ends of an interval, interpolated between the `QUANTILES` on the normal scale."""
    z, units = normal_quantile(level), np.eye(len(QUANTILES))
    return [
        quantiles @ [np.interp(end, special.ndtri(QUANTILES), unit) for unit in units]
        for end in (-z, z)
    ]


class Curves:
    """A method's fitted curves."""

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> pd.DataFrame:
        raise InputError(f"{about.method} estimates no coefficients. Its results are in tidy().")

    def predict(
        self, x: np.ndarray, fit: str, level: float, cumulative: bool
    ) -> tuple[np.ndarray, ...]:
        """Probabilities and the two ends of their intervals, each ``[items, groups, x, categories]``."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Observed:
    """Answers counted in a few ranges of the matching value, with each range's mean value."""

    x: Float[np.ndarray, "items groups ranges"]
    counts: Float[np.ndarray, "items groups ranges categories"]
    span: Float[np.ndarray, " 2"]

    @classmethod
    def later(cls, cells: Cells) -> Later["Observed"]:
        return Later(functools.partial(cls.of, cells))

    @classmethod
    def of(cls, cells: Cells) -> "Observed":
        rows, _, groups, _, categories = cells.counts.shape
        x, counts = np.zeros((rows, groups, _POINTS)), np.zeros((rows, groups, _POINTS, categories))
        ends = []
        for row in np.flatnonzero(cells.people.any(axis=(1, 2))):
            people = cells.counts[row].sum(axis=-1)
            used = np.nonzero(people)
            values = cells.x[row][used]
            index = distinct_values(values, people[used], _POINTS)[1]
            np.add.at(counts[row], (used[1], index), cells.counts[row][used])
            np.add.at(x[row], (used[1], index), (people * cells.x[row])[used])
            ends += [values.min(), values.max()]
        return cls(
            x / np.maximum(counts.sum(axis=-1), 1e-300), counts, np.array([min(ends), max(ends)])
        )


def coefficient_table(rows: dict[str, Any], level: float) -> pd.DataFrame:
    """The frame of ``coef()``. ``low`` and ``high`` in ``rows`` are the limits that intervals are cut at."""
    margin = normal_quantile(level) * np.asarray(rows["std_error"])
    labels = {
        name: pd.Series(rows[name], dtype=object)
        for name in ("item", "parameter", "group", "category")
    }
    return pd.DataFrame(
        {
            **labels,
            "estimate": rows["estimate"],
            "std_error": rows["std_error"],
            "ci_low": np.maximum(rows["estimate"] - margin, rows["low"]),
            "ci_high": np.minimum(rows["estimate"] + margin, rows["high"]),
            "at_bound": rows["at_bound"],
        }
    )
