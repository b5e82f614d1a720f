"""Starting values for logistic curves by classical test theory, and their pooling over groups."""

from jaxtyping import Float

from jaxdif.core import regression
from jaxdif.core.arrays import ArrayT
from jaxdif.core.regression import Design

_NOBODY = 1e-30
"""Stands in for an empty cell's people in a division."""
_WINDOWS = ((0, 1 / 6), (5 / 6, 1), (0, 1 / 3), (2 / 3, 1), (0, 1))
"""The lowest and the highest sixth of the people, the same for thirds, and everyone."""
_C_RANGE = (0.01, 0.45)
_D_RANGE = (0.55, 0.99)
"""The asymptotes start apart, and off 0 and 1, which EM cannot leave."""
_HEIGHT_RANGE = (0.03, 0.97)
"""Keeps the logit of a very easy or very hard item within 3.5 of zero."""
_LEAST_RUN = 1e-6
"""Stands in for the distance between the thirds if everyone has the same x."""
_STEEPEST = 0.25
"""The logistic function's derivative at its middle."""
_FAR = 1e6
"""Stands in for an infinite bound, which times a zero of the design would give NaN."""


def classical_start(
    x: Float[ArrayT, "*batch cells"],
    counts: Float[ArrayT, "*batch cells 2"],
    lower: Float[ArrayT, "*#batch 4"],
    upper: Float[ArrayT, "*#batch 4"],
) -> Float[ArrayT, "*batch 4"]:
    """Curves (b0, b1, c, d) between ``lower`` and ``upper``, from cells in rising order of x.

    The asymptotes come from the lowest and highest sixths of the people, the slope from the
    upper-lower index of the thirds, and the intercept from the proportion right.
    """
    xp = counts.__array_namespace__()
    people = counts.sum(axis=-1)
    share = people / xp.maximum(people.sum(axis=-1, keepdims=True), _NOBODY)
    right = counts[..., 1] / xp.maximum(people, _NOBODY)
    share_up_to = xp.cumsum(share, axis=-1)

    # The means over the people between two quantiles of x. A cell may count in part.
    first, last = xp.asarray(_WINDOWS, share.dtype).T.reshape(2, -1, *[1] * share.ndim)
    inside = share_up_to[None].clip(first, last) - (share_up_to - share)[None].clip(first, last)
    weight = inside / (last - first)
    low_tail, high_tail, low_third, high_third, overall = (weight * right[None]).sum(axis=-1)
    _, _, low_third_x, high_third_x, mean_x = (weight * x[None]).sum(axis=-1)

    # The tails have not reached their asymptotes yet, so go half way on.
    c = xp.clip(xp.minimum(low_tail, high_tail) / 2, *_C_RANGE)
    c = c.clip(lower[..., 2], upper[..., 2])
    d = xp.clip((1 + xp.maximum(low_tail, high_tail)) / 2, *_D_RANGE)
    d = d.clip(lower[..., 3], upper[..., 3])

    # The logistic function's mean height between the asymptotes, and its rise between the thirds.
    height = xp.clip((overall - c) / (d - c), *_HEIGHT_RANGE)
    rise = (high_third - low_third) / (d - c)
    run = xp.maximum(high_third_x - low_third_x, _LEAST_RUN)

    # Over so long a run the mean derivative is below h (1 - h), and depends less on the height h.
    derivative = _STEEPEST / 2 + height * (1 - height) / 4
    slope = xp.clip(rise / (run * derivative), lower[..., 1], upper[..., 1])
    intercept = xp.log(height / (1 - height)) - slope * mean_x
    return xp.stack([intercept, slope, c, d], axis=-1)


def curve_bounds(
    design: Design[ArrayT],
) -> tuple[Float[ArrayT, "strata curve"], Float[ArrayT, "strata curve"]]:
    """The lowest and the highest curves that a design allows."""
    lower = regression.curves(design, design.lower.clip(-_FAR, _FAR))
    upper = regression.curves(design, design.upper.clip(-_FAR, _FAR))
    return lower, upper


def pooled_start(
    starts: Float[ArrayT, "*batch groups #values"], weights: Float[ArrayT, "*batch groups #values"]
) -> Float[ArrayT, "*batch values"]:
    """The start of what groups share: the mean of their own starts, weighted by counts.

    It is zero where no group has any weight.
    """
    xp = starts.__array_namespace__()
    share = weights / xp.maximum(weights.sum(axis=-2, keepdims=True), 1)
    return (share * starts).sum(axis=-2)


def parameters_near(
    design: Design[ArrayT], curves: Float[ArrayT, "strata curve"]
) -> Float[ArrayT, " parameters"]:
    """Each parameter, `pooled_start` with equal weights from all the coefficients that it sets."""
    sets = design.matrix.reshape(curves.size, -1)
    return pooled_start(curves.reshape(-1, 1), weights=sets)
