"""Lord's and Raju's statistics, from groups' item parameters on a common scale. NumPy or JAX."""

from typing import Generic, NamedTuple

from jaxtyping import Float

from jaxdif.core.arrays import ArrayT, logistic_pair

_LEAST_WIDTH = 1e-12
"""Equal slopes count as differing by this much, at which the area has reached its limit."""


def lord_statistic(
    estimates: Float[ArrayT, "*batch groups parameters"],
    covariances: Float[ArrayT, "*batch groups parameters parameters"],
) -> Float[ArrayT, "*batch"]:
    """Compute Lord's statistic for equal item parameters in independent groups.

    It is the spread of the estimates about their precision-weighted mean. With two groups that is
    (v1 - v0)' (Σ0 + Σ1)⁻¹ (v1 - v0).

    Returns
    -------
    array
        The chi-square, which has (groups - 1) * parameters degrees of freedom.
    """
    xp = estimates.__array_namespace__()
    columns = estimates[..., None]
    precision = xp.linalg.inv(covariances)
    mean = xp.linalg.solve(precision.sum(axis=-3), (precision @ columns).sum(axis=-3))
    gap = columns - mean[..., None, :, :]
    return (gap * (precision @ gap)).sum(axis=(-3, -2, -1))


class _Area(NamedTuple, Generic[ArrayT]):
    """An area, and its derivatives in the shift b1 - b0 and in the width 1/a0 - 1/a1."""

    value: Float[ArrayT, "*batch"]
    by_shift: Float[ArrayT, "*batch"]
    by_width: Float[ArrayT, "*batch"]


def _unsigned_area(shift: ArrayT, width: ArrayT) -> _Area[ArrayT]:
    """Return H = 2 width log(1 + exp(Y)) - shift, with Y = shift / width.

    Y is huge where the slopes are close, so the logarithm is split: max(Y, 0) + log(1 + exp(-|Y|)).
    """
    xp = shift.__array_namespace__()
    y = shift / xp.where(xp.abs(width) > _LEAST_WIDTH, width, _LEAST_WIDTH)
    tail = xp.log1p(xp.exp(-xp.abs(y)))
    up, down = logistic_pair(y)
    return _Area(
        value=xp.sign(y) * shift + 2 * width * tail,
        by_shift=up - down,
        by_width=2 * (tail + xp.abs(y) * xp.minimum(up, down)),
    )


def raju_area(
    estimates: Float[ArrayT, "*batch 2 2"],
    covariances: Float[ArrayT, "*batch 2 2 2"],
    signed: bool = False,
) -> tuple[Float[ArrayT, "*batch"], Float[ArrayT, "*batch"]]:
    """Compute Raju's (1988) area between two groups' 2PL curves, from their (a, b).

    The signed area is b1 - b0. The unsigned one is |H|, with

        H = 2 (a1 - a0) / (a0 a1) log(1 + exp(Y)) - (b1 - b0),  Y = a0 a1 (b1 - b0) / (a1 - a0)

    Returns
    -------
    area, std_error
        The signed area or H itself, which is about normal, and its error by the delta method.
    """
    xp = estimates.__array_namespace__()
    a0 = estimates[..., 0, 0]
    a1 = estimates[..., 1, 0]
    shift = estimates[..., 1, 1] - estimates[..., 0, 1]
    if signed:
        area = _Area(shift, by_shift=xp.ones_like(shift), by_width=xp.zeros_like(shift))
    else:
        area = _unsigned_area(shift, width=1 / a0 - 1 / a1)

    in_reference = xp.stack([-area.by_width / a0**2, -area.by_shift], axis=-1)
    in_focal = xp.stack([area.by_width / a1**2, area.by_shift], axis=-1)
    gradient = xp.stack([in_reference, in_focal], axis=-2)
    terms = gradient[..., :, None] * covariances * gradient[..., None, :]
    return area.value, xp.sqrt(terms.sum(axis=(-3, -2, -1)))
