"""A symmetric matrix that is block diagonal but for its last rows and columns.

    | A1       B1 |
    |     A2   B2 |
    | B1' B2'  C  |

Given the shared unknowns, those of different blocks are independent. So the cost of a solve grows
only linearly with the number of blocks.
"""

from typing import Generic, NamedTuple

from jax import numpy as jnp
from jax.scipy import linalg
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import linear_systems
from jaxdif.core.arrays import ArrayT, Scalar, Vector


class Arrowhead(NamedTuple, Generic[ArrayT]):
    """The A, B and C. A vector has each block's entries in turn, and then the shared ones."""

    blocks: Float[ArrayT, "blocks own own"]
    border: Float[ArrayT, "blocks own shared"]
    corner: Float[ArrayT, "shared shared"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def parts(self, vector: ArrayT) -> tuple[ArrayT, ArrayT]:  # type: ignore[misc]
        """A vector's entries by block, and its shared ones."""
        blocks, own, _ = self.border.shape
        return vector[: blocks * own].reshape(blocks, own), vector[blocks * own :]

    def times(self, vector: ArrayT) -> ArrayT:  # type: ignore[misc]
        xp = vector.__array_namespace__()
        own, shared = self.parts(vector)
        of_blocks = (self.blocks * own[:, None]).sum(axis=2) + self.border @ shared
        of_shared = xp.tensordot(own, self.border) + self.corner @ shared
        return xp.concat([of_blocks.ravel(), of_shared])

    def plus_diagonal(self, values: ArrayT) -> "Arrowhead[ArrayT]":  # type: ignore[misc]
        xp = values.__array_namespace__()
        own, shared = self.parts(values)
        identity = xp.eye(own.shape[1], dtype=own.dtype)[None]
        blocks = self.blocks + own[..., None] * identity
        return Arrowhead(blocks, self.border, self.corner + xp.diag(shared))


class ArrowheadSizes(NamedTuple):
    """The shape of an `Arrowhead`, and where its entries lie in one flat array."""

    blocks: int
    own: int
    shared: int

    @property
    def all_own(self) -> int:
        return self.blocks * self.own

    @property
    def length(self) -> int:
        return self.all_own + self.shared

    @property
    def entries(self) -> int:
        return self.all_own * (self.own + self.shared) + self.shared**2

    def entry(self, row: Int[Array, "*#shape"], column: Int[Array, "*#shape"]) -> Array:
        """The rows of A and B come first, and then those of C. An entry of B' is past the end."""
        width = self.own + self.shared
        is_own = column < self.all_own
        in_corner = column - self.all_own
        in_row = jnp.where(is_own, column % max(self.own, 1), self.own + in_corner)
        of_corner = self.all_own * width + (row - self.all_own) * self.shared + in_corner
        of_shared_row = jnp.where(is_own, self.entries, of_corner)
        return jnp.where(row < self.all_own, row * width + in_row, of_shared_row)

    def matrix(self, entries: Float[ArrayT, " entries"]) -> Arrowhead[ArrayT]:
        width = self.own + self.shared
        rows = entries[: self.all_own * width].reshape(self.blocks, self.own, width)
        corner = entries[self.all_own * width :].reshape(self.shared, self.shared)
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
        own = jnp.diagonal(self.matrix.blocks, axis1=1, axis2=2)
        return jnp.abs(_joined(own, jnp.diag(self.matrix.corner))) + 1

    def damped(self, damping: Scalar) -> "ArrowheadSystem":
        return ArrowheadSystem(self.matrix.plus_diagonal(damping * self._scale()))

    def times(self, vector: Vector) -> Vector:
        return self.matrix.times(vector)

    def largest(self, values: Vector) -> Vector:
        """Each block has its own, so that one wild item does not hold back thousands."""
        own, shared = self.matrix.parts(values)
        of_shared = shared.max()
        of_blocks = jnp.maximum(own.max(axis=1, keepdims=True), of_shared)
        return _joined(jnp.broadcast_to(of_blocks, own.shape), jnp.full_like(shared, of_shared))

    def solve(self, right: Vector, held: Bool[Array, " parameters"]) -> tuple[Vector, Scalar]:
        # The held unknowns move to the right side, which keeps the system symmetric.
        right = jnp.where(held, right, right - self.times(jnp.where(held, right, 0)))
        reduced = self._with_identity_for(held)
        scale = jnp.where(held, 0, self._scale())
        factors = linear_systems.with_least_ridge(
            lambda ridge: _factorised(reduced.plus_diagonal(ridge * scale)), right.dtype
        )

        own, shared = self.matrix.parts(right)
        own = linalg.solve_triangular(factors.blocks, own[..., None], lower=True)
        shared = linalg.cho_solve((factors.corner, True), shared - own.ravel() @ factors.border)
        own -= (factors.border @ shared).reshape(own.shape)
        own = linalg.solve_triangular(factors.blocks, own, lower=True, trans="T")
        pivots = _joined(jnp.diagonal(factors.blocks, axis1=1, axis2=2), jnp.diag(factors.corner))
        return _joined(own, shared), jnp.min(pivots**2)

    def _with_identity_for(self, held: Bool[Array, " parameters"]) -> Arrowhead[Array]:
        blocks, border, corner = self.matrix
        own, shared = self.matrix.parts(held)
        emptied = Arrowhead(
            jnp.where(own[:, :, None] | own[:, None], 0, blocks),
            jnp.where(own[:, :, None] | shared[None, None], 0, border),
            jnp.where(shared[:, None] | shared[None], 0, corner),
        )
        return emptied.plus_diagonal(held.astype(corner.dtype))


def _joined(own: Array, shared: Array) -> Vector:
    return jnp.concatenate([own.ravel(), shared])


def _factorised(matrix: Arrowhead[Array]) -> _Factors:
    blocks = jnp.linalg.cholesky(matrix.blocks)
    border = linalg.solve_triangular(blocks, matrix.border, lower=True)
    border = border.reshape(-1, len(matrix.corner))
    return _Factors(blocks, border, jnp.linalg.cholesky(matrix.corner - border.T @ border))
