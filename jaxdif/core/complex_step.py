"""Derivatives in NumPy, by the complex step (Squire and Trapp, 1998)."""

from collections.abc import Callable

import numpy as np

_COMPLEX_STEP = 1e-30


def jacobian(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Derivatives along the last axis of ``point``, on a new last axis.

    For an analytic f, Im f(x + ih) / h is f'(x) to O(h²). Nothing is subtracted, so h can be tiny
    and the result is exact to rounding.
    """
    steps = 1j * _COMPLEX_STEP * np.eye(point.shape[-1])
    return np.stack([function(point + step).imag / _COMPLEX_STEP for step in steps], axis=-1)
