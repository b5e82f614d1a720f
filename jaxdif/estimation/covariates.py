"""Fit the 4PL model with covariates."""

import numpy as np
from jaxtyping import Float


def corners(z: Float[np.ndarray, "rows features"]) -> Float[np.ndarray, "corners features"]:
    """The rows at which a linear function of z can be extreme. The columns' span must hold the constant."""
    z = np.unique(z, axis=0)
    if len(z) == z.shape[1] or z.shape[1] > 7:
        return z
    flat = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)[0][:, : z.shape[1] - 1]
    if flat.shape[1] == 1:
        return z[[flat.argmin(), flat.argmax()]]
    from scipy.spatial import ConvexHull

    return z[ConvexHull(flat).vertices]
