"""The covariance of a regression's estimates, from its information matrices."""

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core.inference import inverse, inverse_information
from jaxdif.core.regression import Information
from jaxdif.inference.design import sandwich

Covariances = Float[np.ndarray, "fits parameters parameters"]
Used = Bool[np.ndarray, "fits parameters"]


def from_information(
    information: Information,
    used: Used,
    *,
    robust: bool,
    residual_variance: Float[np.ndarray, " fits"] | None,
) -> Covariances:
    """The covariance of the ``used`` parameters.

    It is the sandwich if ``robust``. Otherwise it is the model's own, which for least squares
    needs the ``residual_variance``.
    """
    if not robust and residual_variance is not None:
        # s² (JᵀJ)⁻¹, and the expected Hessian of the sum of squares is 2 JᵀJ.
        return 2 * residual_variance[:, None, None] * inverse_expected(information, used)
    bread = inverse_information(
        np.asarray(information.observed), np.asarray(information.expected), used
    )
    return sandwich(bread, np.asarray(information.meat)) if robust else bread


def inverse_expected(information: Information, used: Used) -> Covariances:
    return inverse(np.asarray(information.expected), used)[0]


def residual_variance(rss: np.ndarray, people: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """s² of least squares fits."""
    return rss / np.maximum(people - parameters, 1)


def from_replicates(draws: Float[np.ndarray, "fits replicates parameters"]) -> Covariances:
    """The sample covariance of bootstrap estimates."""
    centred = draws - draws.mean(axis=1, keepdims=True)
    return centred.swapaxes(1, 2) @ centred / (draws.shape[1] - 1)
