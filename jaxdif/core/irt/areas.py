"""Lord's and Raju's statistics, from each group's item parameters on a common scale. NumPy or JAX."""

from typing import Any

from jaxtyping import Float

from jaxdif.core.binary import logistic_pair


def lord_statistic(
    estimates: Float[Any, "*batch groups parameters"],
    covariances: Float[Any, "*batch groups parameters parameters"],
) -> Float[Any, "*batch"]:
    """The chi-square for equal parameters in independent groups, on (groups - 1) * parameters df.

    It is the spread of the estimates about their precision-weighted mean. With two groups that is
    (v1 - v0)' (Σ0 + Σ1)⁻¹ (v1 - v0).
    """
    xp = estimates.__array_namespace__()
    precision = xp.linalg.inv(covariances)
    mean = xp.linalg.solve(precision.sum(axis=-3), (precision @ estimates[..., None]).sum(axis=-3))
    gap = estimates[..., None] - mean[..., None, :, :]
    return (gap * (precision @ gap)).sum(axis=(-3, -2, -1))


def raju_area(
    estimates: Float[Any, "*batch 2 2"],
    covariances: Float[Any, "*batch 2 2 2"],
    signed: bool = False,
) -> tuple[Float[Any, "*batch"], Float[Any, "*batch"]]:
    """The area between two groups' 2PL curves, from their (a, b), and its delta-method standard error.

    The signed area is b1 - b0. The unsigned one is |H| with H = 2 (a1 - a0) / (a0 a1) log(1 + exp(Y)) - (b1 - b0)
    and Y = a0 a1 (b1 - b0) / (a1 - a0). H itself is returned, since it is what is about normal.
    """
    xp = estimates.__array_namespace__()
    a0, a1, shift = (
        estimates[..., 0, 0],
        estimates[..., 1, 0],
        estimates[..., 1, 1] - estimates[..., 0, 1],
    )
    area, by_shift, by_width = shift, xp.ones_like(shift), xp.zeros_like(shift)
    if not signed:
        width = 1 / a0 - 1 / a1
        y = shift / xp.where(xp.abs(width) > 1e-12, width, 1e-12)
        tail, (up, down) = xp.log1p(xp.exp(-xp.abs(y))), logistic_pair(y)
        area = xp.sign(y) * shift + 2 * width * tail
        by_shift, by_width = up - down, 2 * (tail + xp.abs(y) * xp.minimum(up, down))
    gradient = xp.stack(
        [xp.stack([-by_width / a0**2, -by_shift], -1), xp.stack([by_width / a1**2, by_shift], -1)],
        -2,
    )
    return area, xp.sqrt(
        (gradient[..., :, None] * covariances * gradient[..., None, :]).sum(axis=(-3, -2, -1))
    )
