"""What a result can ask of its fitted curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped

from jaxdif.aliases import Label
from jaxdif.errors import InputError, check_choice
from jaxdif.results.about import About
from jaxdif.stats.estimates import Interval

FITS = ("full", "null")
"""The model with DIF, and the one without."""


class Band(NamedTuple):
    """Probabilities with the ends of their intervals. They are NaN where there is no curve."""

    probability: Float[np.ndarray, "items groups x categories"]
    low: Float[np.ndarray, "items groups x categories"]
    high: Float[np.ndarray, "items groups x categories"]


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
        """The labels stay the user's own objects, even if they are tuples."""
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


class Curves:
    """A method's fitted curves. The arguments are those of `DIFResult`'s methods."""

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> CoefficientRows:
        raise InputError(f"{about.method} estimates no coefficients. Its results are in tidy().")

    def predict(self, x: np.ndarray, fit: str, level: float, cumulative: bool) -> Band:
        raise NotImplementedError


def is_irt(parametrization: str) -> bool:
    """Whether the user asks for discrimination and difficulty, not for intercept and slope."""
    return check_choice("parametrization", parametrization, ("intercept_slope", "irt")) == "irt"
