"""The minimal L1 condition: among equivalent models, take the one whose DIF effects are smallest.

The functions take NumPy or JAX arrays, with any leading axes, such as one of Monte Carlo draws.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    from jaxdif.core.arrays import ArrayT


_KINK_ROUNDING = 1e-12
"""Rounding leaves a gap of 1e-16 at a kink, which a small power would blow up."""


def tie(dtype: DTypeLike) -> float:
    """Return how close to a half a share of the weight must be for the minimum to be flat."""
    return max(1e-9, 16 * float(np.finfo(dtype).eps))


def kinks(values: ArrayT, slopes: ArrayT) -> ArrayT:
    """Return values / slopes, where each term of the sum is zero. A term without slope gives 0."""
    xp = values.__array_namespace__()
    has_slope = slopes != 0
    return xp.where(has_slope, values / xp.where(has_slope, slopes, 1), 0)


def weighted_quantiles(
    values: Float[ArrayT, "*batch terms"], slopes: Float[ArrayT, "*batch terms"], *shares: float
) -> list[Float[ArrayT, "*batch"]]:
    """Return the quantiles of values / slopes, with the weights |slopes|.

    Each is the first of the sorted ratios at which the summed weight reaches that share.
    """
    xp = values.__array_namespace__()
    ratios = kinks(values, slopes)
    order = xp.argsort(ratios, axis=-1)
    summed = xp.cumsum(xp.take_along_axis(xp.abs(slopes), order, axis=-1), axis=-1)
    total = summed[..., -1:]

    quantiles = []
    for share in shares:
        rank = (summed < share * total).sum(axis=-1, keepdims=True)
        term = xp.take_along_axis(order, rank, axis=-1)
        quantiles.append(xp.take_along_axis(ratios, term, axis=-1)[..., 0])
    return quantiles


def profile(
    values: Float[ArrayT, "*batch terms"],
    slopes: Float[ArrayT, "*batch terms"],
    c: Float[ArrayT, "*batch"],
    power: float = 1.0,
) -> Float[ArrayT, "*batch"]:
    """Return h(c), the sum of |values - c * slopes| to the ``power``."""
    xp = values.__array_namespace__()
    gaps = xp.abs(values - c[..., None] * slopes)
    rounding = _KINK_ROUNDING + 4 * float(np.finfo(gaps.dtype).eps) * xp.abs(values)
    return (xp.where(gaps > rounding, gaps, 0) ** power).sum(axis=-1)


def least_deviation(
    values: Float[ArrayT, "*batch terms"], slopes: Float[ArrayT, "*batch terms"], power: float = 1.0
) -> Float[ArrayT, "*batch"]:
    """Minimise the sum of |values - c * slopes| to a ``power`` of at most 1, exactly.

    For power 1 this is the median of values / slopes with weights |slopes|; where the minimum is
    flat, its middle. Below 1 the sum is concave between its kinks, so the minimum is the best kink.

    Returns
    -------
    array
        The best c, with the leading axes of the arguments.

    Examples
    --------
    >>> import numpy as np
    >>> from jaxdif import core
    >>> float(core.least_deviation(np.array([0.5, 1.0, 4.0]), np.array([1.0, 2.0, 1.0])))
    0.5
    """
    xp = values.__array_namespace__()
    if power == 1:
        margin = tie(xp.result_type(values, slopes, 1.0))
        low, high = weighted_quantiles(values, slopes, 0.5 - margin, 0.5 + margin)
        return (low + high) / 2

    points = xp.sort(kinks(values, slopes), axis=-1)
    # One kink at a time, since all at once would take memory in the square of the terms.
    heights = [profile(values, slopes, points[..., k], power) for k in range(points.shape[-1])]
    lowest = xp.stack(heights, axis=-1).argmin(axis=-1, keepdims=True)
    return xp.take_along_axis(points, lowest, axis=-1)[..., 0]
