"""A symmetric matrix that is block diagonal but for its last rows and columns.

    | A1       B1 |
    |     A2   B2 |
    | B1' B2'  C  |

Given the shared parameters, those of different blocks are independent. So the cost of a solve grows
only linearly with the number of blocks.
"""

from typing import Generic, NamedTuple

from jax import numpy as jnp
from jax.scipy import linalg
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import linear_systems
from jaxdif.core.arrays import ArrayT, Scalar, Vector


class Arrowhead(NamedTuple, Generic[ArrayT]):
    """The matrices A, B and C. A vector has each block's entries in turn, then the shared ones."""

    blocks: Float[ArrayT, "blocks own own"]
    border: Float[ArrayT, "blocks own shared"]
    corner: Float[ArrayT, "shared shared"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def parts(self, vector: ArrayT) -> tuple[ArrayT, ArrayT]:  # type: ignore[misc]
        """Split a vector into its entries by block, and its shared ones."""
        blocks, size, _ = self.border.shape
        return vector[: blocks * size].reshape(blocks, size), vector[blocks * size :]

    def times(self, vector: ArrayT) -> ArrayT:  # type: ignore[misc]
        xp = vector.__array_namespace__()
        local, shared = self.parts(vector)
        by_block = (self.blocks * local[:, None]).sum(axis=2) + self.border @ shared
        in_shared = xp.tensordot(local, self.border) + self.corner @ shared
        return xp.concat([by_block.ravel(), in_shared])

    def plus_diagonal(self, values: ArrayT) -> "Arrowhead[ArrayT]":  # type: ignore[misc]
        xp = values.__array_namespace__()
        local, shared = self.parts(values)
        identity = xp.eye(local.shape[1], dtype=local.dtype)[None]
        blocks = self.blocks + local[..., None] * identity
        return Arrowhead(blocks, self.border, self.corner + xp.diag(shared))


class ArrowheadSizes(NamedTuple):
    """The number of blocks, the size of each (``own``), and the size of the corner."""

    blocks: int
    own: int
    shared: int

    @property
    def in_blocks(self) -> int:
        return self.blocks * self.own

    @property
    def length(self) -> int:
        return self.in_blocks + self.shared

    @property
    def entries(self) -> int:
        return self.in_blocks * (self.own + self.shared) + self.shared**2

    def entry(self, row: Int[Array, "*#shape"], column: Int[Array, "*#shape"]) -> Array:
        """Return flat indices: the rows of A and B, then those of C. B' lies past the end."""
        width = self.own + self.shared
        in_blocks = column < self.in_blocks
        in_corner = column - self.in_blocks
        in_row = jnp.where(in_blocks, column % max(self.own, 1), self.own + in_corner)
        corner_entry = self.in_blocks * width + (row - self.in_blocks) * self.shared + in_corner
        shared_row_entry = jnp.where(in_blocks, self.entries, corner_entry)
        return jnp.where(row < self.in_blocks, row * width + in_row, shared_row_entry)

    def matrix(self, entries: Float[ArrayT, " entries"]) -> Arrowhead[ArrayT]:
        width = self.own + self.shared
        rows = entries[: self.in_blocks * width].reshape(self.blocks, self.own, width)
        corner = entries[self.in_blocks * width :].reshape(self.shared, self.shared)
        return Arrowhead(rows[..., : self.own], rows[..., self.own :], corner)


class _Factors(NamedTuple):
    """Cholesky's factors L of the blocks, L⁻¹ B, and the factor of the Schur complement."""

    blocks: Float[Array, "blocks own own"]
    border: Float[Array, "blocks*own shared"]
    corner: Float[Array, "shared shared"]


class ArrowheadSystem:
    """An `Arrowhead` as the `linear_systems.System` of a Newton step."""

    def __init__(self, matrix: Arrowhead[Array]) -> None:
        self.matrix = matrix

    def _scale(self) -> Vector:
        local = jnp.diagonal(self.matrix.blocks, axis1=1, axis2=2)
        return jnp.abs(_joined(local, jnp.diag(self.matrix.corner))) + 1

    def damped(self, damping: Scalar) -> "ArrowheadSystem":
        return ArrowheadSystem(self.matrix.plus_diagonal(damping * self._scale()))

    def times(self, vector: Vector) -> Vector:
        return self.matrix.times(vector)

    def largest(self, values: Vector) -> Vector:
        """Take the maximum by block, so that one diverging item does not slow thousands."""
        local, shared = self.matrix.parts(values)
        in_shared = shared.max()
        by_block = jnp.maximum(local.max(axis=1, keepdims=True), in_shared)
        return _joined(jnp.broadcast_to(by_block, local.shape), jnp.full_like(shared, in_shared))

    def solve(self, right: Vector, fixed: Bool[Array, " parameters"]) -> tuple[Vector, Scalar]:
        # The fixed parameters move to the right side, which keeps the system symmetric.
        right = jnp.where(fixed, right, right - self.times(jnp.where(fixed, right, 0)))
        reduced = self._with_identity_for(fixed)
        scale = jnp.where(fixed, 0, self._scale())
        factors = linear_systems.with_least_ridge(
            lambda ridge: _factorised(reduced.plus_diagonal(ridge * scale)), right.dtype
        )

        local, shared = self.matrix.parts(right)
        local = linalg.solve_triangular(factors.blocks, local[..., None], lower=True)
        shared = linalg.cho_solve((factors.corner, True), shared - local.ravel() @ factors.border)
        local -= (factors.border @ shared).reshape(local.shape)
        local = linalg.solve_triangular(factors.blocks, local, lower=True, trans="T")
        pivots = _joined(jnp.diagonal(factors.blocks, axis1=1, axis2=2), jnp.diag(factors.corner))
        return _joined(local, shared), jnp.min(pivots**2)

    def _with_identity_for(self, fixed: Bool[Array, " parameters"]) -> Arrowhead[Array]:
        blocks, border, corner = self.matrix
        local, shared = self.matrix.parts(fixed)
        emptied = Arrowhead(
            jnp.where(local[:, :, None] | local[:, None], 0, blocks),
            jnp.where(local[:, :, None] | shared[None, None], 0, border),
            jnp.where(shared[:, None] | shared[None], 0, corner),
        )
        return emptied.plus_diagonal(fixed.astype(corner.dtype))


def _joined(local: Array, shared: Array) -> Vector:
    return jnp.concatenate([local.ravel(), shared])


def _factorised(matrix: Arrowhead[Array]) -> _Factors:
    blocks = jnp.linalg.cholesky(matrix.blocks)
    border = linalg.solve_triangular(blocks, matrix.border, lower=True)
    border = border.reshape(-1, len(matrix.corner))
    return _Factors(blocks, border, jnp.linalg.cholesky(matrix.corner - border.T @ border))
