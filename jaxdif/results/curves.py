"""What a result can ask of its fitted curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Label
from jaxdif.errors import InputError, choice
from jaxdif.inference.intervals import Interval
from jaxdif.results.about import About

FITS = ("full", "null")
"""The model with DIF, and the one without."""


class Band(NamedTuple):
    """Probabilities with the ends of their intervals. They are NaN where there is no curve."""

    probability: Float[np.ndarray, "items groups x categories"]
    low: Float[np.ndarray, "items groups x categories"]
    high: Float[np.ndarray, "items groups x categories"]


class Curves:
    """A method's fitted curves. The arguments are those of `DIFResult`'s methods."""

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> pd.DataFrame:
        raise InputError(f"{about.method} estimates no coefficients. Its results are in tidy().")

    def predict(self, x: np.ndarray, fit: str, level: float, cumulative: bool) -> Band:
        raise NotImplementedError


def is_irt(parametrization: str) -> bool:
    """Whether the user asks for discrimination and difficulty, not for intercept and slope."""
    return choice("parametrization", parametrization, ("intercept_slope", "irt")) == "irt"


def coefficient_table(
    *,
    item: Sequence[Label],
    parameter: Sequence[str],
    group: Sequence[Label],
    category: Sequence[Label],
    estimate: np.ndarray,
    std_error: np.ndarray,
    interval: Interval,
    at_bound: np.ndarray | bool,
) -> pd.DataFrame:
    """The frame of ``coef()``. Its labels stay the user's own objects."""
    return pd.DataFrame(
        {
            "item": pd.Series(item, dtype=object),
            "parameter": pd.Series(parameter, dtype=object),
            "group": pd.Series(group, dtype=object),
            "category": pd.Series(category, dtype=object),
            "estimate": estimate,
            "std_error": std_error,
            "ci_low": interval.low,
            "ci_high": interval.high,
            "at_bound": at_bound,
        }
    )
