"""The covariance of very many parameters, kept as small blocks and a few shared columns.

If the information is an arrowhead matrix, an estimate's error is e + F t. The part e is independent
between blocks, and t is the error of what they share, which reaches each parameter through F.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxdif.core import padding
from jaxdif.core.arrays import ArrayT
from jaxdif.core.arrowhead import Arrowhead
from jaxdif.core.inference import inverse

Rows = Float[np.ndarray, "arranged columns"]
Blocks = Float[np.ndarray, "blocks size size"]

_NO_INFORMATION = 1e-12
"""The floor on a block's eigenvalues, which gives a huge variance but no NaN."""
_LITTLE_INFORMATION = 0.04
"""The information for a standard error of 5, where an estimate diverges and is far from normal."""
_MOST_VARIANCE = 1e8
"""The cap that keeps the draws of an undetermined estimate finite."""
_ENTRIES_AT_ONCE = 1 << 23
_DENSE_SHARE = 0.05
"""The share of non-zero entries above which a dense product is faster than a sparse one."""


class CovarianceRoot(NamedTuple, Generic[ArrayT]):
    """A root of a `Covariance`: an error is blocks u + shared w, for standard normal u and v.

    u has a part for each block. w is ``coupling`` times u and v together, or without that just v.
    """

    blocks: Float[ArrayT, "blocks size size"]
    shared: Float[ArrayT, "parameters columns"]
    coupling: Float[ArrayT, "columns blocks*size+columns"] | None = None


def _blocks_times(blocks: Blocks, rows: Rows) -> Rows:
    """Multiply the rows by a matrix that has these blocks, and zeros in the shared rows."""
    count, size, _ = blocks.shape
    by_block = rows[: count * size].reshape(count, size, rows.shape[1])
    return padding.pad((blocks @ by_block).reshape(-1, rows.shape[1]), 0, len(rows))


def _of_eigenvalues(matrix: np.ndarray, changed: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return the symmetric matrix with the same eigenvectors, and a function of its eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * changed(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    return _of_eigenvalues(covariance, lambda values: np.sqrt(np.clip(values, 0, _MOST_VARIANCE)))


@dataclasses.dataclass(frozen=True)
class Covariance:
    """The covariance matrix D + F X F' + F E' + E F'. A plain matrix is the ``core`` alone.

    Attributes
    ----------
    position
        Each parameter's row. Rows come block by block, and then the shared ones.
    blocks, core, cross
        D, X and E: the covariance of e, that of t, and that between them if there is any.
    loadings
        F, or None for the identity.
    """

    core: Float[np.ndarray, "columns columns"]
    position: Int[np.ndarray, " parameters"]
    blocks: Blocks = dataclasses.field(default_factory=lambda: np.zeros((0, 0, 0)))
    loadings: Rows | None = None
    cross: Rows | None = None

    @classmethod
    def of(cls, matrix: Float[np.ndarray, "parameters parameters"]) -> "Covariance":
        return cls(matrix, np.arange(len(matrix)))

    @property
    def is_plain(self) -> bool:
        return self.loadings is None

    @property
    def _rows(self) -> int:
        return len(self.core if self.loadings is None else self.loadings)

    @functools.cached_property
    def _with_shared(self) -> Rows:
        """F X + E, the covariance of the errors with t."""
        assert self.loadings is not None
        return self.loadings @ self.core + (0 if self.cross is None else self.cross)

    def among(
        self, places: Int[np.ndarray, "*batch chosen"]
    ) -> Float[np.ndarray, "*batch chosen chosen"]:
        """Return the covariance of some parameters, for each of many sets of them."""
        rows = self.position[places]
        if self.loadings is None:
            return self.core[rows[..., :, None], rows[..., None, :]]
        sets = rows.reshape(-1, rows.shape[-1])
        parts = padding.divide_up(rows.size * len(self.core), _ENTRIES_AT_ONCE)
        results = [self._among_rows(chunk) for chunk in np.array_split(sets, min(parts, len(sets)))]
        return np.concatenate(results).reshape(*rows.shape, -1)

    def _among_rows(
        self, rows: Int[np.ndarray, "sets chosen"]
    ) -> Float[np.ndarray, "sets chosen chosen"]:
        assert self.loadings is not None
        loadings = self.loadings[rows]
        covariance = self._with_shared[rows] @ loadings.swapaxes(1, 2)
        if self.cross is not None:
            covariance += loadings @ self.cross[rows].swapaxes(1, 2)
        block, slot = np.divmod(rows, self.blocks.shape[1])
        in_one = (block[:, :, None] == block[:, None]) & (block < len(self.blocks))[:, None]
        which, row, column = np.nonzero(in_one)
        covariance[in_one] += self.blocks[block[which, row], slot[which, row], slot[which, column]]
        return covariance

    def matrix(self) -> Float[np.ndarray, "parameters parameters"]:
        return self.among(np.arange(len(self.position)))

    def times(self, columns: Float[np.ndarray, "parameters chosen"]) -> np.ndarray:
        """Multiply some columns by the covariance. They may have further rows, of padding."""
        arranged = np.zeros((self._rows, columns.shape[1]))
        arranged[self.position] = columns[: len(self.position)]
        if self.loadings is None:
            product = self.core @ arranged
        else:
            product = _blocks_times(self.blocks, arranged)
            product += self._with_shared @ (self.loadings.T @ arranged)
            if self.cross is not None:
                product += self.loadings @ (self.cross.T @ arranged)
        return padding.pad(product[self.position], 0, len(columns))

    def root(self) -> CovarianceRoot[np.ndarray]:
        """Return a root of a covariance that is not plain, with the rows of ``position``."""
        assert self.loadings is not None
        blocks = symmetric_root(self.blocks)
        if self.cross is None:
            return CovarianceRoot(blocks, self.loadings @ symmetric_root(self.core))

        # t is regressed on u, and what is left of it is independent.
        unwhitened = np.linalg.pinv(blocks, 1e-8, hermitian=True)
        on_u = _blocks_times(unwhitened, self.cross)[: blocks.shape[0] * blocks.shape[1]].T
        rest = symmetric_root(self.core - on_u @ on_u.T)
        return CovarianceRoot(blocks, self.loadings, np.c_[on_u, rest])

    def sandwiched(self, gradients: Iterable[sparse.csr_array], factor: float = 1) -> "Covariance":
        """Return the sandwich V M V of this V, with M = ``factor`` U'U for the units' gradients U.

        Each variance is exact. So are the covariances, unless a unit has gradients in two blocks.
        """
        parameters = len(self.position)
        ones = np.ones(parameters), (np.arange(parameters), self.position)
        arranging = sparse.csr_array(ones, (parameters, self._rows))
        with_shared = np.zeros((self._rows, len(self.core)))
        in_blocks = np.zeros_like(self.blocks)
        for chunk in gradients:
            arranged = chunk[:, :parameters] @ arranging
            in_blocks += _meat_in_blocks(arranged, self.blocks.shape)
            columns = np.unique(arranged.indices)
            nonzero = arranged[:, columns]
            if nonzero.nnz > _DENSE_SHARE * nonzero.shape[0] * nonzero.shape[1]:
                nonzero = nonzero.toarray()
            if self.loadings is None:
                with_shared[np.ix_(columns, columns)] += nonzero.T @ nonzero
            else:
                with_shared[columns] += nonzero.T @ (nonzero @ self.loadings[columns])

        # e is D U'1 and t is X F'U'1, so all their covariances follow from M F and M's blocks.
        with_t = factor * with_shared @ self.core
        if self.loadings is None:
            return dataclasses.replace(self, core=self.core @ with_t)
        return dataclasses.replace(
            self,
            core=self.core @ self.loadings.T @ with_t,
            blocks=factor * self.blocks @ in_blocks @ self.blocks,
            cross=_blocks_times(self.blocks, with_t),
        )


def _meat_in_blocks(gradients: sparse.csr_array, shape: tuple[int, ...]) -> Blocks:
    """Return the diagonal blocks of U'U, for the gradients U."""
    count, size, _ = shape
    if count * size == 0:
        return np.zeros(shape)
    # With a row for each unit and block, the product has nothing between blocks.
    in_blocks = gradients[:, : count * size].tocsr()
    in_blocks.sort_indices()
    new_block = np.flatnonzero(np.diff(in_blocks.indices // size)) + 1
    ends = np.union1d(in_blocks.indptr, new_block)
    entries = in_blocks.data, in_blocks.indices, ends
    apart = sparse.csr_array(entries, (len(ends) - 1, count * size))
    product = (apart.T @ apart).tocoo()
    meat = np.zeros((count * size, size))
    meat[product.row, product.col % size] = product.data
    return meat.reshape(shape)


class ArrowheadInformation(NamedTuple):
    """An information matrix, with each parameter's row, and the rows of any auxiliary ones."""

    matrix: Arrowhead[np.ndarray]
    position: Int[np.ndarray, " parameters"]
    auxiliary: Int[np.ndarray, " auxiliary"]

    def inverse(self, estimated: Bool[np.ndarray, " parameters"]) -> tuple[Covariance, bool]:
        """Return the covariance of the ``estimated`` parameters, and whether it is definite."""
        blocks, border, corner = self.matrix
        used = np.zeros(border.shape[0] * border.shape[1] + len(corner), bool)
        used[self.position] = estimated[: len(self.position)]
        used[self.auxiliary] = True
        in_blocks, shared = self.matrix.parts(used)
        if in_blocks.size == 0:
            core, is_definite = inverse(corner, shared)
            return Covariance(core, self.position), bool(is_definite)

        pairs = in_blocks[:, :, None] & in_blocks[:, None]
        values, vectors = np.linalg.eigh(np.where(pairs, blocks, np.eye(in_blocks.shape[1])))
        is_informed = values > _LITTLE_INFORMATION
        variances = 1 / np.maximum(values, _NO_INFORMATION)

        def with_variances(variances: np.ndarray) -> Blocks:
            return pairs * ((vectors * variances[:, None]) @ vectors.swapaxes(1, 2))

        # If nothing is shared, one empty column keeps the shapes.
        kept = np.flatnonzero(shared) if shared.any() else np.array([0])
        border = (border * shared)[..., kept]

        # A direction with little information counts as known to the rest, which it would spoil.
        regression = (with_variances(variances * is_informed) @ border).reshape(in_blocks.size, -1)
        complement = corner[np.ix_(kept, kept)] - border.reshape(in_blocks.size, -1).T @ regression
        core, is_definite = inverse(complement, shared[kept])
        loadings = np.r_[-regression, np.eye(len(corner))[:, kept]]
        covariance = Covariance(core, self.position, with_variances(variances), loadings)
        return covariance, bool(is_definite and (values > 0).all())
