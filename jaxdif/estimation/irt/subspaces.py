"""The linear algebra of `probing`: subspaces of each group's item coefficients.

The items' information is B - O, where B lies within the items and O between them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Columns = Float[np.ndarray, "groups items*coefficients columns"]

_RIDGE = 1.0
"""About the information of five answers. Without it, chance in the least answered items would be
taken for the leading directions.
"""
_NO_INFORMATION = 1e-9
_FACTOR_ROUNDS = 4
_LEAST_FACTOR = 0.05


class Metric(NamedTuple):
    """B^(1/2) and B^(-1/2). Between two of the latter, O has eigenvalues below 1."""

    root: Float[np.ndarray, "groups items coefficients coefficients"]
    inverse_root: Float[np.ndarray, "groups items coefficients coefficients"]

    @classmethod
    def of(cls, blocks: Float[np.ndarray, "groups items coefficients coefficients"]) -> "Metric":
        values, vectors = np.linalg.eigh(blocks)
        roots = np.sqrt(np.abs(values) + _RIDGE)[..., None, :]
        # A coefficient without information, such as that of a missing category, takes no part.
        kept = vectors * (np.abs(values) > _NO_INFORMATION)[..., None, :]
        transposed = vectors.swapaxes(-1, -2)
        return cls((kept * roots) @ transposed, (kept / roots) @ transposed)


def times(blocks: np.ndarray, columns: Columns) -> Columns:
    return (blocks @ columns.reshape(*blocks.shape[:3], -1)).reshape(columns.shape)


class Subspace(NamedTuple):
    """Orthonormal columns V in the metric, and their ``images`` O V."""

    basis: Columns
    images: Columns

    def outside(self, columns: Columns) -> Columns:
        return columns - self.basis @ (self.basis.mT @ columns)

    def extended(self, columns: Columns, images: Columns) -> "Subspace":
        """With these columns, but for those that add nothing new, which become zero."""
        scale = 1 / np.maximum(lengths(columns), 1e-30)
        overlap = self.basis.mT @ columns
        columns = columns - self.basis @ overlap
        images = images - self.images @ overlap
        to_unit = _orthonormaliser(columns, scale)
        return Subspace(
            np.concatenate([self.basis, columns @ to_unit], axis=2),
            np.concatenate([self.images, images @ to_unit], axis=2),
        )

    def ritz(self) -> tuple[Float[np.ndarray, "groups columns"], "Subspace"]:
        """The eigenvalues and vectors of O within the subspace, the largest first."""
        projected = self.basis.mT @ self.images
        values, vectors = np.linalg.eigh((projected + projected.mT) / 2)
        vectors = vectors[..., ::-1]
        return values[:, ::-1], Subspace(self.basis @ vectors, self.images @ vectors)


def lengths(columns: Columns) -> Float[np.ndarray, "groups columns"]:
    return np.sqrt(np.einsum("gic,gic->gc", columns, columns))


def _orthonormaliser(
    columns: Columns, scale: Float[np.ndarray, "groups columns"]
) -> Float[np.ndarray, "groups columns columns"]:
    """It drops the directions that are very short, once the columns have been scaled."""
    values, vectors = np.linalg.eigh(scale[..., None] * (columns.mT @ columns) * scale[:, None])
    is_new = values > 1e-4
    return scale[..., None] * vectors * (is_new / np.sqrt(np.maximum(values, 1e-4)))[:, None]


def principal(residuals: Columns, excess: np.ndarray, count: int) -> Columns:
    """The leading directions among the residuals, each weighted by how far it is from enough."""
    weighted = residuals * (excess / np.maximum(lengths(residuals), 1e-30))[:, None]
    values, vectors = np.linalg.eigh(weighted.mT @ weighted)
    count = min(count, int((values > 1e-4 * values[:, -1:]).sum(axis=1).max()))
    return weighted @ vectors[..., values.shape[1] - count :]


def factors(space: Subspace, shape: tuple[int, ...]) -> tuple[Columns, np.ndarray]:
    """Y, and the blocks Δ of Y Y' within the items, so that O ≈ Y Y' - Δ.

    This is factor analysis, by iterated communalities. Each round takes Y from Nyström's formula
    A V (V' A V)^(-1/2) for A = O + Δ, which is exact on the subspace V.
    """
    within_items = np.zeros(shape)
    for turn in range(_FACTOR_ROUNDS):
        images = space.images + times(within_items, space.basis)
        projected = space.basis.mT @ images
        values, vectors = np.linalg.eigh((projected + projected.mT) / 2)
        weights = (values > _LEAST_FACTOR) / np.sqrt(np.maximum(values, _LEAST_FACTOR))
        loadings = images @ (vectors * weights[:, None])
        if turn < _FACTOR_ROUNDS - 1:  # the last Y must belong to the Δ that is returned
            by_item = loadings.reshape(*shape[:3], -1)
            within_items = by_item @ by_item.mT
    return loadings, within_items
