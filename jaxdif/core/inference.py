"""The pieces of inference that traced code and NumPy code share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxtyping import Bool, Float

if TYPE_CHECKING:
    from jaxdif.core.arrays import ArrayT


_LEAST_EIGENVALUE = 1e-14
"""An eigenvalue below this share of the largest is rounding error."""


def inverse(
    matrix: Float[ArrayT, "*batch size size"], used: Bool[ArrayT, "*batch size"]
) -> tuple[Float[ArrayT, "*batch size size"], Bool[ArrayT, "*batch"]]:
    """Return the inverse of a symmetric matrix, and whether the matrix is positive definite.

    Only the ``used`` rows and columns count; the others come back as zero. A direction without
    information gets a huge variance rather than NaN.
    """
    xp = matrix.__array_namespace__()
    pairs = used[..., :, None] & used[..., None, :]
    identity = xp.broadcast_to(xp.eye(used.shape[-1], dtype=matrix.dtype), matrix.shape)
    values, vectors = xp.linalg.eigh(xp.where(pairs, matrix, identity))
    floor = _LEAST_EIGENVALUE * xp.abs(values).max(axis=-1, keepdims=True) + 1e-300
    inverted = (vectors / xp.maximum(values, floor)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return xp.where(pairs, inverted, 0), values[..., 0] > 0


def inverse_information(
    observed: Float[ArrayT, "*batch size size"],
    expected: Float[ArrayT, "*batch size size"],
    used: Bool[ArrayT, "*batch size"],
) -> Float[ArrayT, "*batch size size"]:
    """Return the model-based covariance of a maximum likelihood estimate.

    It inverts the observed information. With an estimate on a bound that may be indefinite, and
    the expected information then serves.
    """
    xp = observed.__array_namespace__()
    from_observed, definite = inverse(observed, used)
    if xp.__name__ == "numpy" and definite.all():  # NumPy can skip the second factorisation
        return from_observed
    return xp.where(definite[..., None, None], from_observed, inverse(expected, used)[0])


def likelihood_ratio(
    loglik: Float[ArrayT, "*batch"], loglik_null: Float[ArrayT, "*batch"]
) -> Float[ArrayT, "*batch"]:
    """Return 2 (l1 - l0) for nested models, which only rounding can take below zero."""
    return loglik.__array_namespace__().maximum(2 * (loglik - loglik_null), 0)
