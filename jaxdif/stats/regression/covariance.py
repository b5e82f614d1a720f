"""The covariance of a regression's estimates, from its information matrices."""

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxdif.core import regression
from jaxdif.core.inference import inverse, inverse_information
from jaxdif.core.regression import InformationMatrices
from jaxdif.stats.design import cluster_meat, sandwich
from jaxdif.stats.estimates import jacobian
from jaxdif.stats.regression.fitting import Regressions

Covariances = Float[np.ndarray, "fits parameters parameters"]
_Used = Bool[np.ndarray, "fits parameters"]


def information(
    fits: Regressions,
    which: Int[np.ndarray, " chosen"],
    parameters: Float[np.ndarray, "chosen parameters"],
    squares: Float[np.ndarray, "tables strata cells categories"],
    clusters: Shaped[np.ndarray, " tables"] | None,
) -> InformationMatrices:
    """Return the information of the chosen fits, with the meat that their design calls for.

    ``squares`` holds the sums of the squared weights. ``clusters`` has, for each table, a sparse
    matrix of every cluster's weight in each entry.
    """
    independent = fits.information(which, parameters, squares)
    if clusters is None:
        return independent
    meats = [
        cluster_meat(clusters[fits.table[fit]] @ _gradients(fits, fit, point))
        for fit, point in zip(which, parameters)
    ]
    return independent._replace(meat=np.stack(meats))


def _gradients(
    fits: Regressions, fit: int, point: np.ndarray
) -> Float[np.ndarray, "entries parameters"]:
    """Return the gradient of the loss of one answer, in each occupied entry of a fit's table."""
    design = fits.layout.design(fit)
    table = fits.table[fit]

    def losses(parameters: np.ndarray) -> np.ndarray:
        return fits.family.losses(regression.curves(design, parameters), fits.x[table]).ravel()

    occupied = fits.counts[table].ravel() > 0
    return jacobian(losses, point) * occupied[:, None]


def from_information(
    information: InformationMatrices,
    used: _Used,
    *,
    robust: bool,
    residual_variance: Float[np.ndarray, " fits"] | None,
) -> Covariances:
    """Return the covariance of the ``used`` parameters.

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


def inverse_expected(information: InformationMatrices, used: _Used) -> Covariances:
    return inverse(np.asarray(information.expected), used)[0]


def residual_variance(rss: np.ndarray, people: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Return the residual variance s² of least squares fits."""
    return rss / np.maximum(people - parameters, 1)


def from_replicates(draws: Float[np.ndarray, "fits replicates parameters"]) -> Covariances:
    """Return the sample covariance of bootstrap estimates."""
    centred = draws - draws.mean(axis=1, keepdims=True)
    return centred.swapaxes(1, 2) @ centred / (draws.shape[1] - 1)
