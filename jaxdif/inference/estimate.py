"""An estimate with its covariance, and the delta method."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Estimate(NamedTuple):
    """Estimated parameters with their covariance. Leading axes hold separate fits."""

    value: Float[np.ndarray, "*batch parameters"]
    covariance: Float[np.ndarray, "*batch parameters parameters"]

    @property
    def std_error(self) -> Float[np.ndarray, "*batch parameters"]:
        return standard_errors(self.covariance)

    def mapped(self, matrix: Float[np.ndarray, "rows parameters"]) -> "Estimate":
        """The estimate of ``matrix @ parameters``."""
        return Estimate(self.value @ matrix.T, propagate(matrix, self.covariance))


def propagate(
    matrix: Float[np.ndarray, "*batch rows parameters"],
    covariance: Float[np.ndarray, "*batch parameters parameters"],
) -> Float[np.ndarray, "*batch rows rows"]:
    """A V A', the covariance of a linear map of the parameters."""
    return matrix @ covariance @ matrix.swapaxes(-1, -2)


def error_from_variance(variance: np.ndarray) -> np.ndarray:
    """The standard error from a variance, which rounding may have left just below zero."""
    return np.sqrt(np.maximum(variance, 0))


def standard_errors(
    covariance: Float[np.ndarray, "*batch parameters parameters"],
) -> Float[np.ndarray, "*batch parameters"]:
    return error_from_variance(np.diagonal(covariance, axis1=-2, axis2=-1))


def delta_errors(
    gradients: Float[np.ndarray, "*batch values parameters"],
    covariance: Float[np.ndarray, "*batch parameters parameters"],
) -> Float[np.ndarray, "*batch values"]:
    """The standard error sqrt(g' V g) of each function of the parameters, from its gradient g."""
    return error_from_variance(np.einsum("...p,...p->...", gradients @ covariance, gradients))
