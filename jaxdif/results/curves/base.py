"""The interface of a result's fitted curves."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.errors import InputError, check_choice
from jaxdif.results.about import About
from jaxdif.results.base import CoefficientRows

FITS = ("full", "null")
"""The model with DIF, and the one without."""


class Band(NamedTuple):
    """Probabilities with the ends of their intervals. They are NaN where there is no curve."""

    probability: Float[np.ndarray, "items groups x categories"]
    low: Float[np.ndarray, "items groups x categories"]
    high: Float[np.ndarray, "items groups x categories"]


class Curves:
    """A method's fitted curves. The arguments are those of `DIFResult`'s methods."""

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> CoefficientRows:
        raise InputError(f"{about.method} estimates no coefficients. Its results are in tidy().")

    def predict(self, x: np.ndarray, fit: str, level: float, cumulative: bool) -> Band:
        raise NotImplementedError


def is_irt(parametrization: str) -> bool:
    """Return whether the user asks for discrimination and difficulty, not intercept and slope."""
    return check_choice("parametrization", parametrization, ("intercept_slope", "irt")) == "irt"
