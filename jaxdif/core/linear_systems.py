"""Newton's linear system, in which some parameters are fixed, and which may be indefinite."""

from collections.abc import Callable
from typing import Protocol, Self

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool

from jaxdif.core.arrays import Matrix, Scalar, Vector
from jaxdif.core.lanes import Tree

_Fixed = Bool[Array, " parameters"]

_MOST_ELIMINATED = 32
"""Past this many parameters, a call of LAPACK for each lane beats elimination in all at once."""
_FIRST_RIDGE = 1e-6
_RIDGE_GROWTH = 4
_MOST_RIDGE = 1e6
"""A matrix that so large a ridge cannot make definite is not finite, and the search gives up."""


class System(Protocol):
    """A symmetric matrix H, in whatever form it is kept."""

    def damped(self, damping: Scalar) -> Self:
        """Return H + λ diag(|H| + 1)."""

    def times(self, vector: Vector) -> Vector: ...

    def solve(self, right: Vector, fixed: _Fixed) -> tuple[Vector, Scalar]:
        """Return the x that solves H x = ``right`` in the free parameters, and the least pivot.

        The fixed parameters are equal to ``right``. An indefinite matrix is made definite on the
        way, so that a Newton step still goes downhill.
        """

    def largest(self, values: Vector) -> Array:
        """Return for each parameter the largest value among those that move in step with it."""


class Dense:
    """A plain matrix as a `System`."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def damped(self, damping: Scalar) -> "Dense":
        identity = jnp.eye(len(self.matrix), dtype=self.matrix.dtype)
        return Dense(self.matrix + damping * identity * (jnp.abs(self.matrix) + 1))

    def times(self, vector: Vector) -> Vector:
        return jnp.sum(self.matrix * vector[None, :], axis=1)

    def solve(self, right: Vector, fixed: _Fixed) -> tuple[Vector, Scalar]:
        method = _eliminate if len(right) <= _MOST_ELIMINATED else _factorise
        return method(self.matrix, right, fixed)

    def largest(self, values: Vector) -> Array:
        return jnp.max(values)


def _eliminate(matrix: Matrix, right: Vector, fixed: _Fixed) -> tuple[Vector, Scalar]:
    """Solve by Gauss-Jordan elimination, which vectorises over lanes. Pivots count as positive."""
    size = len(right)
    floor = jnp.finfo(matrix.dtype).eps ** 2

    def clear_first_column(_: Array, state: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
        system, least_pivot = state
        pivot = jnp.maximum(jnp.abs(system[0, 0]), floor)
        pivot_row = system[:1, 1:] / pivot
        other_rows = system[1:, 1:] - system[1:, :1] * pivot_row
        # With the column dropped and the pivot's row last, the next pivot is again in the corner.
        rotated = jnp.concatenate([other_rows, pivot_row])
        same_shape = jnp.pad(rotated, ((0, 0), (0, 1)))
        return same_shape, jnp.minimum(least_pivot, pivot)

    rows = jnp.where(fixed[:, None], jnp.eye(size, dtype=matrix.dtype), matrix)
    augmented = jnp.concatenate([rows, right[:, None]], axis=1)
    no_pivot = jnp.full((), jnp.inf, matrix.dtype)
    solved, least_pivot = jax.lax.fori_loop(0, size, clear_first_column, (augmented, no_pivot))
    return solved[:, 0], least_pivot


def _factorise(matrix: Matrix, right: Vector, fixed: _Fixed) -> tuple[Vector, Scalar]:
    """Solve by Cholesky's method."""
    identity = jnp.eye(len(right), dtype=matrix.dtype)
    # The fixed parameters move to the right side, which keeps the system symmetric.
    system = jnp.where(fixed[:, None] | fixed[None, :], identity, matrix)
    right = jnp.where(fixed, right, right - matrix @ jnp.where(fixed, right, 0))
    scale = identity * jnp.where(fixed[:, None], 0, jnp.abs(system) + 1)
    factor = with_least_ridge(
        lambda ridge: jnp.linalg.cholesky(system + ridge * scale), right.dtype
    )
    return jax.scipy.linalg.cho_solve((factor, True), right), jnp.min(jnp.diag(factor) ** 2)


def with_least_ridge(factorise: Callable[[Scalar], Tree], dtype: DTypeLike) -> Tree:
    """Call ``factorise(ridge)`` with a ridge that grows from zero, until it gives no NaN."""

    def attempt(last: tuple[Scalar, Tree]) -> tuple[Scalar, Tree]:
        ridge, _ = last
        return jnp.maximum(_RIDGE_GROWTH * ridge, _FIRST_RIDGE), factorise(ridge)

    def worth_another(last: tuple[Scalar, Tree]) -> Bool[Array, ""]:
        next_ridge, factors = last
        failed = jnp.array([jnp.isnan(part).any() for part in jax.tree.leaves(factors)])
        return failed.any() & (next_ridge < _MOST_RIDGE)

    zero = jnp.zeros((), dtype)
    none_yet = jax.tree.map(lambda a: jnp.full_like(a, jnp.nan), jax.eval_shape(factorise, zero))
    return jax.lax.while_loop(worth_another, attempt, (zero, none_yet))[1]
