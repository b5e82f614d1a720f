"""The tests that a swept information matrix gives, of single cells and of whole items.

In NumPy or JAX. A held departure gets Neyman's C(α) test: its score, made orthogonal to the scores
of all free unknowns. A free one gets Wald's, which in a quadratic log-likelihood is the same.
"""

from typing import Generic, NamedTuple

from jaxtyping import Bool, Float, Int

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.sweep import Swept

DIF_PRECISION = 3.0**-2
"""Of the normal prior on a departure. It keeps the estimate finite where a group all answer alike,
and weighs as much as about one answer.
"""
_LEAST_VARIANCE = 1e-12


def floored_inverse(
    matrix: Float[ArrayT, "sets size size"], used: Bool[ArrayT, "sets size"], floor: float | ArrayT
) -> Float[ArrayT, "sets size size"]:
    """The inverse of the ``used`` rows and columns, with each eigenvalue raised to the floor."""
    xp = matrix.__array_namespace__()
    pairs = used[:, :, None] & used[:, None]
    values, vectors = xp.linalg.eigh(masked(matrix, pairs))
    return masked((vectors / xp.maximum(values, floor)[:, None]) @ vectors.swapaxes(1, 2), pairs)


def matrix_times_vector(matrices: Float[ArrayT, "sets size size"], vectors: ArrayT) -> ArrayT:
    return (matrices @ vectors[..., None])[..., 0]


class DIFTests(NamedTuple, Generic[ArrayT]):
    """Each cell against the curve of the cells that are held: a chi-square, and the departure."""

    statistic: Float[ArrayT, " cells"]
    estimate: Float[ArrayT, "cells terms"]


def dif_tests(
    swept: Swept[ArrayT], places: Int[ArrayT, "cells terms"], free: Bool[ArrayT, "cells terms"]
) -> DIFTests[ArrayT]:
    xp = places.__array_namespace__()
    is_free = free[:, :1]
    vector = swept.vector[places]
    # This is the information of a held cell, and the covariance of a free one.
    matrix = swept.among(places)
    matrix = xp.where(is_free[..., None], -matrix, matrix)
    floor = xp.where(is_free, _LEAST_VARIANCE, DIF_PRECISION)
    solved = matrix_times_vector(floored_inverse(matrix, free == is_free, floor), vector)
    return DIFTests((solved * vector).sum(axis=1), xp.where(is_free, vector, solved))


class FreedItems(NamedTuple, Generic[ArrayT]):
    """Each item's unknowns, if all its departures were free. Other items stay as they are."""

    estimate: Float[ArrayT, "items unknowns"]
    covariance: Float[ArrayT, "items unknowns unknowns"]


def each_item_freed(
    swept: Swept[ArrayT],
    places: Int[ArrayT, "items unknowns"],
    free: Bool[ArrayT, "items unknowns"],
    tested: Bool[ArrayT, "items unknowns"],
) -> FreedItems[ArrayT]:
    """Each item's own sweep, of those ``tested`` unknowns that are not yet ``free``."""
    xp = places.__array_namespace__()
    matrix = swept.among(places)
    vector = swept.vector[places]
    entering = tested & ~free
    of_entering = floored_inverse(matrix, entering, DIF_PRECISION)

    # An entering unknown is its own estimate, and moves the free ones.
    identity = xp.eye(places.shape[1], dtype=matrix.dtype)[None]
    mixing = masked(identity - masked(matrix, free[..., None]), entering[:, None])
    estimate = masked(vector, free) + matrix_times_vector(mixing @ of_entering, vector)
    covariance = mixing @ of_entering @ mixing.swapaxes(1, 2)
    return FreedItems(estimate, covariance - masked(matrix, free[:, :, None] & free[:, None]))


def chi_square(
    estimate: Float[ArrayT, "sets size"],
    covariance: Float[ArrayT, "sets size size"],
    tested: Bool[ArrayT, "sets size"],
) -> Float[ArrayT, " sets"]:
    """For the hypothesis that the ``tested`` entries are all zero."""
    precision = floored_inverse(covariance, tested, _LEAST_VARIANCE)
    return (estimate * matrix_times_vector(precision, estimate)).sum(axis=1)
