"""The score tests (Lagrange multiplier tests) of DIF (Glas, 1998), in NumPy or JAX.

A constrained DIF parameter d gets Neyman's C(α) form of the test, with its gradient u made
orthogonal to those of all free parameters f. With the information A,

    χ² = v' W⁻¹ v,   v = u_d - A_df A_ff⁻¹ u_f,   W = A_dd - A_df A_ff⁻¹ A_fd.

Sweeping A on f gives every v and W at once. A free DIF parameter gets Wald's test, which in a
quadratic log-likelihood is the same.
"""

from typing import Generic, NamedTuple

from jaxtyping import Bool, Float, Int

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.sweep import Swept

DIF_PRECISION = 3.0**-2
"""The precision of the normal prior on a DIF parameter. It keeps the estimate finite where a group
all answer alike, and weighs as much as about one answer.
"""
_LEAST_VARIANCE = 1e-12


class DIFTests(NamedTuple, Generic[ArrayT]):
    """The chi-square and the estimate of each set of DIF parameters, against the common curve."""

    statistic: Float[ArrayT, " sets"]
    estimate: Float[ArrayT, "sets kinds"]


def dif_tests(
    swept: Swept[ArrayT], places: Int[ArrayT, "sets kinds"], free: Bool[ArrayT, "sets kinds"]
) -> DIFTests[ArrayT]:
    """Test the DIF parameters in each row of ``places``, which belong to one item and column."""
    xp = places.__array_namespace__()
    is_free = free[:, :1]
    vector = swept.vector[places]
    # This is the information of constrained parameters, and the covariance of free ones.
    matrix = swept.among(places)
    matrix = xp.where(is_free[..., None], -matrix, matrix)
    floor = xp.where(is_free, _LEAST_VARIANCE, DIF_PRECISION)
    solved = matrix_times_vector(_floored_inverse(matrix, free == is_free, floor), vector)
    return DIFTests((solved * vector).sum(axis=1), xp.where(is_free, vector, solved))


class FreedItems(NamedTuple, Generic[ArrayT]):
    """Each item's parameters if all its DIF parameters were freed, and no other item's."""

    estimate: Float[ArrayT, "items parameters"]
    covariance: Float[ArrayT, "items parameters parameters"]


def each_item_freed(
    swept: Swept[ArrayT],
    places: Int[ArrayT, "items parameters"],
    free: Bool[ArrayT, "items parameters"],
    tested: Bool[ArrayT, "items parameters"],
) -> FreedItems[ArrayT]:
    """Sweep each item alone on those of its ``tested`` parameters that are not yet ``free``."""
    xp = places.__array_namespace__()
    matrix = swept.among(places)
    vector = swept.vector[places]
    entering = tested & ~free
    inverse = _floored_inverse(matrix, entering, DIF_PRECISION)

    # Freeing a parameter also moves the estimates of those that were free already.
    identity = xp.eye(places.shape[1], dtype=matrix.dtype)[None]
    mixing = masked(identity - masked(matrix, free[..., None]), entering[:, None])
    estimate = masked(vector, free) + matrix_times_vector(mixing @ inverse, vector)
    covariance = mixing @ inverse @ mixing.swapaxes(1, 2)
    return FreedItems(estimate, covariance - masked(matrix, free[:, :, None] & free[:, None]))


def chi_square(
    estimate: Float[ArrayT, "sets size"],
    covariance: Float[ArrayT, "sets size size"],
    tested: Bool[ArrayT, "sets size"],
) -> Float[ArrayT, " sets"]:
    """Return Wald's statistic for the hypothesis that the ``tested`` entries are all zero."""
    precision = _floored_inverse(covariance, tested, _LEAST_VARIANCE)
    return (estimate * matrix_times_vector(precision, estimate)).sum(axis=1)


def _floored_inverse(
    matrix: Float[ArrayT, "sets size size"], used: Bool[ArrayT, "sets size"], floor: float | ArrayT
) -> Float[ArrayT, "sets size size"]:
    """Invert the ``used`` rows and columns, with each eigenvalue raised to the floor."""
    xp = matrix.__array_namespace__()
    pairs = used[:, :, None] & used[:, None]
    values, vectors = xp.linalg.eigh(masked(matrix, pairs))
    return masked((vectors / xp.maximum(values, floor)[:, None]) @ vectors.swapaxes(1, 2), pairs)


def matrix_times_vector(matrices: Float[ArrayT, "sets size size"], vectors: ArrayT) -> ArrayT:
    return (matrices @ vectors[..., None])[..., 0]
