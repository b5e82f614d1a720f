"""Starting values for logistic curves: by classical test theory."""

from typing import Any


def classical(x: Any, counts: Any, lower: Any, upper: Any) -> Any:
    """Curves ``[..., 4]`` from cells in rising order of x, in NumPy or JAX.

    The asymptotes come from the lowest and highest sixths of the people, the slope from the upper-lower
    index of the thirds, and the intercept from the proportion right. ``lower`` and ``upper`` bound the
    four coefficients.
    """
    xp = counts.__array_namespace__()
    people = counts.sum(axis=-1)
    share = people / xp.maximum(people.sum(axis=-1, keepdims=True), 1e-30)
    right = counts[..., 1] / xp.maximum(people, 1e-30)
    top = xp.cumsum(share, axis=-1)

    def mean(values: Any, first: float, last: float) -> Any:
        inside = xp.clip(top, first, last) - xp.clip(top - share, first, last)
        return (inside * values).sum(axis=-1) / (last - first)

    low, high, overall = mean(right, 0, 1 / 6), mean(right, 5 / 6, 1), mean(right, 0, 1)
    # The tails have not reached their asymptotes yet, so go half way on. EM cannot leave 0 or 1.
    c = xp.clip(xp.clip(xp.minimum(low, high) / 2, 0.01, 0.45), lower[..., 2], upper[..., 2])
    d = xp.clip(xp.clip((1 + xp.maximum(low, high)) / 2, 0.55, 0.99), lower[..., 3], upper[..., 3])
    middle = xp.clip((overall - c) / (d - c), 0.03, 0.97)
    rise = (mean(right, 2 / 3, 1) - mean(right, 0, 1 / 3)) / (d - c)
    run = xp.maximum(mean(x, 2 / 3, 1) - mean(x, 0, 1 / 3), 1e-6)
    slope = xp.clip(
        rise / (run * (0.125 + middle * (1 - middle) / 4)), lower[..., 1], upper[..., 1]
    )
    intercept = xp.log(middle / (1 - middle)) - slope * mean(x, 0, 1)
    return xp.stack([intercept, slope, c, d], axis=-1)
