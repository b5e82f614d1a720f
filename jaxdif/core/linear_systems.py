"""Newton's linear system, in which some unknowns are held, and the matrix may be indefinite."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxdif.core.arrays import Matrix, Scalar, Vector

Held = Bool[Array, " parameters"]

_MOST_ELIMINATED = 32
"""Past so many unknowns, one call of LAPACK a lane is quicker than elimination in all at once."""
_FIRST_RIDGE = 1e-6
_RIDGE_GROWTH = 4
_MOST_RIDGE = 1e6
"""A matrix that so large a ridge cannot make definite is not finite, and the search gives up."""


def solve(matrix: Matrix, right: Vector, held: Held) -> tuple[Vector, Scalar]:
    """The solution of ``matrix @ x = right`` for the unknowns not ``held``, and the least pivot.

    The held unknowns are equal to ``right``. An indefinite matrix is made definite on the way, so
    that a Newton step still goes downhill.
    """
    if len(right) <= _MOST_ELIMINATED:
        return _eliminate(matrix, right, held)
    return _factorise(matrix, right, held)


class _Elimination(NamedTuple):
    """The matrix with the right side beside it, and the least pivot so far."""

    system: Float[Array, "parameters parameters+1"]
    least_pivot: Scalar


def _eliminate(matrix: Matrix, right: Vector, held: Held) -> tuple[Vector, Scalar]:
    """Gauss-Jordan elimination, which vectorises over lanes. It takes each pivot as positive."""
    size = len(right)
    floor = jnp.finfo(matrix.dtype).eps ** 2

    def clear_first_column(_: Array, state: _Elimination) -> _Elimination:
        system = state.system
        pivot = jnp.maximum(jnp.abs(system[0, 0]), floor)
        pivot_row = system[:1, 1:] / pivot
        other_rows = system[1:, 1:] - system[1:, :1] * pivot_row
        # With the column dropped and the pivot's row last, the next pivot is again in the corner.
        rotated = jnp.concatenate([other_rows, pivot_row])
        same_shape = jnp.pad(rotated, ((0, 0), (0, 1)))
        return _Elimination(same_shape, jnp.minimum(state.least_pivot, pivot))

    rows = jnp.where(held[:, None], jnp.eye(size, dtype=matrix.dtype), matrix)
    first = _Elimination(
        system=jnp.concatenate([rows, right[:, None]], axis=1),
        least_pivot=jnp.full((), jnp.inf, matrix.dtype),
    )
    last = jax.lax.fori_loop(0, size, clear_first_column, first)
    return last.system[:, 0], last.least_pivot


class _Attempt(NamedTuple):
    """A Cholesky factor, NaN if the attempt failed, and the ridge to try next."""

    next_ridge: Scalar
    factor: Matrix


def _factorise(matrix: Matrix, right: Vector, held: Held) -> tuple[Vector, Scalar]:
    """Cholesky's method, raising the diagonal by a growing ridge until it succeeds."""
    identity = jnp.eye(len(right), dtype=matrix.dtype)
    # The held unknowns move to the right side, which keeps the system symmetric.
    system = jnp.where(held[:, None] | held[None, :], identity, matrix)
    right = jnp.where(held, right, right - matrix @ jnp.where(held, right, 0))

    def attempt(last: _Attempt) -> _Attempt:
        ridge = last.next_ridge
        scale = jnp.where(held[:, None], 0, jnp.abs(system) + 1)
        factor = jnp.linalg.cholesky(system + ridge * identity * scale)
        return _Attempt(jnp.maximum(_RIDGE_GROWTH * ridge, _FIRST_RIDGE), factor)

    def worth_another(last: _Attempt) -> Bool[Array, ""]:
        return jnp.isnan(last.factor).any() & (last.next_ridge < _MOST_RIDGE)

    none_yet = _Attempt(jnp.zeros((), matrix.dtype), jnp.full_like(identity, jnp.nan))
    factor = jax.lax.while_loop(worth_another, attempt, none_yet).factor
    return jax.scipy.linalg.cho_solve((factor, True), right), jnp.min(jnp.diag(factor) ** 2)
