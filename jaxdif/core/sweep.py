"""The sweep operator on an arrowhead matrix, in NumPy or JAX.

Take a quadratic log-likelihood with the information A and the gradient u. Sweeping the free
parameters F maximises it over them, while the constrained ones, H, stay at zero. That leaves

    matrix   FF: -A_FF⁻¹      HF: A_HF A_FF⁻¹      HH: A_HH - A_HF A_FF⁻¹ A_FH
    vector   F: A_FF⁻¹ u_F    H: u_H - A_HF A_FF⁻¹ u_F

So F get their estimates and covariance, and H the efficient gradient and information of a score
test (Goodnight, 1979). The blocks are swept first, and then the corner.
"""

from typing import Generic, NamedTuple

from jaxtyping import Bool, Float, Int

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.arrowhead import Arrowhead


def _reduced(
    matrix: Float[ArrayT, "*batch size size"], used: Bool[ArrayT, "*batch size"]
) -> Float[ArrayT, "*batch size size"]:
    """Return the ``used`` rows and columns, with those of the identity in place of the others.

    If that is not positive definite, NumPy raises `LinAlgError`, and JAX gives NaN.
    """
    xp = matrix.__array_namespace__()
    size = used.shape[-1]
    identity = xp.eye(size, dtype=matrix.dtype).reshape(*[1] * (used.ndim - 1), size, size)
    reduced = xp.where(used[..., :, None] & used[..., None, :], matrix, identity)
    zero_or_nan = 0 * xp.linalg.cholesky(reduced)[..., -1:, -1:]
    return reduced + zero_or_nan


class Swept(NamedTuple, Generic[ArrayT]):
    """The swept matrix is a base, less L V L' for the ``loadings`` L and the corner's inverse V.

    Attributes
    ----------
    blocks, corner, shared_fixed
        The base is the matrix after the blocks' sweep, but for the rows of the corner's free
        parameters. Its border is in the loadings' first rows.
    weighted
        The product L V.
    """

    blocks: Float[ArrayT, "blocks own own"]
    corner: Float[ArrayT, "shared shared"]
    shared_fixed: Bool[ArrayT, " shared"]
    loadings: Float[ArrayT, "parameters shared"]
    weighted: Float[ArrayT, "parameters shared"]
    vector: Float[ArrayT, " parameters"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def among(  # type: ignore[misc]
        self, places: Int[ArrayT, "sets size"]
    ) -> Float[ArrayT, "sets size size"]:
        """Return the swept matrix of the parameters at ``places``, for each set of places."""
        xp = self.vector.__array_namespace__()
        size = self.blocks.shape[1]
        in_blocks = len(self.blocks) * size
        is_shared = places >= in_blocks
        row = xp.minimum(places, in_blocks - 1)
        column = xp.maximum(places - in_blocks, 0)
        block = xp.where(is_shared, -1, row // size)

        # Two parameters lie in one block, in a block and the corner, or both in the corner.
        within = self.blocks.reshape(in_blocks, size)[row[:, :, None], (row % size)[:, None]]
        within = masked(within, block[:, :, None] == block[:, None])
        is_fixed_shared = is_shared & self.shared_fixed[column]
        across = self.loadings[row[:, :, None], column[:, None]]
        across = masked(across, ~is_shared[:, :, None] & is_fixed_shared[:, None])
        both_shared = is_shared[:, :, None] & is_shared[:, None]
        base = xp.where(both_shared, self.corner[column[:, :, None], column[:, None]], within)
        through_corner = self.weighted[places] @ self.loadings[places].swapaxes(1, 2)
        return base + across + across.swapaxes(1, 2) - through_corner

    def diagonal(self) -> Float[ArrayT, " parameters"]:  # type: ignore[misc]
        xp = self.vector.__array_namespace__()
        by_block = xp.diagonal(self.blocks, axis1=1, axis2=2).reshape(-1)
        base = xp.concat([by_block, xp.diagonal(self.corner)])
        return base - xp.einsum("us,us->u", self.weighted, self.loadings)


class Sweep(Generic[ArrayT]):
    """The maximum over the ``free`` parameters, of which a block has at most ``most_free``.

    Its ``solution`` holds the estimates, with zeros for the constrained parameters.
    """

    def __init__(
        self,
        information: Arrowhead[ArrayT],
        gradient: Float[ArrayT, " parameters"],
        free: Bool[ArrayT, " parameters"],
        most_free: int,
    ) -> None:
        xp = gradient.__array_namespace__()
        block_gradient, shared_gradient = information.parts(gradient)
        block_free, shared_free = information.parts(free)
        self._information: Arrowhead[ArrayT] = information
        self._block_fixed: ArrayT = ~block_free
        self._shared_fixed: ArrayT = ~shared_free

        # Few of a block's parameters are free. Each row of `picks` takes one of them, or none.
        rank = xp.cumsum(block_free.astype(int), axis=1) - 1
        is_picked = block_free[:, None] & (rank[:, None] == xp.arange(most_free)[None, :, None])
        self._picks: ArrayT = is_picked.astype(gradient.dtype)
        self._free_rows: ArrayT = self._picks @ information.blocks
        among_free = self._free_rows @ self._picks.swapaxes(1, 2)
        self._block_inverse: ArrayT = xp.linalg.inv(_reduced(among_free, is_picked.any(axis=2)))

        # Sweep the blocks. The gradient rides along as one more column of the border.
        self._block_gradient: ArrayT = block_gradient
        free_gradient = self._picks @ block_gradient[..., None]
        free_border = xp.concat([self._picks @ information.border, free_gradient], axis=2)
        self._regression: ArrayT = self._block_inverse @ free_border
        explained = _stacked(free_border)[:, :-1].T @ _stacked(self._regression)
        corner = xp.concat([information.corner, shared_gradient[:, None]], axis=1)
        self._corner: ArrayT = corner - explained

        # Solve the corner that is left, and then each block given the corner.
        self._among_shared: ArrayT = _reduced(self._corner[:, :-1], shared_free)
        shared = xp.linalg.solve(self._among_shared, masked(self._corner[:, -1], shared_free))
        # A row of [border | gradient] times this is its gradient, less what the corner explains.
        self._less_shared: ArrayT = xp.concat([-shared, xp.ones(1, gradient.dtype)])
        local = (self._regression @ self._less_shared)[:, None] @ self._picks
        self.solution: ArrayT = xp.concat([local.reshape(-1), shared])

    def swept(self) -> Swept[ArrayT]:
        """Return the whole swept matrix and vector, which cost far more than the solution."""
        xp = self.solution.__array_namespace__()
        block_fixed, shared_fixed = self._block_fixed, self._shared_fixed

        # A free parameter's row is its estimate. A fixed one's loses what the free ones explain.
        mixing = (self._picks - masked(self._free_rows, block_fixed[:, None])).swapaxes(1, 2)
        blocks = masked(self._information.blocks, block_fixed[:, :, None] & block_fixed[:, None])
        blocks -= mixing @ self._block_inverse @ mixing.swapaxes(1, 2)
        border = mixing @ self._regression[..., :-1]
        border += masked(self._information.border, block_fixed[..., None])
        after_blocks = masked(self._block_gradient, block_fixed)
        after_blocks = after_blocks + (mixing @ self._regression[..., -1:])[..., 0]
        local = after_blocks + border @ self._less_shared[:-1]

        # The corner's sweep reaches every row through its loadings on the free shared parameters.
        corner = self._corner[:, :-1]
        identity = xp.eye(len(corner), dtype=corner.dtype)
        loadings = xp.concat([_stacked(border), xp.where(shared_fixed[:, None], corner, -identity)])
        shared_gradient = self._corner @ self._less_shared
        shared = xp.where(shared_fixed, shared_gradient, -self._less_shared[:-1])
        return Swept(
            blocks=blocks,
            corner=masked(corner, shared_fixed[:, None] & shared_fixed[None]),
            shared_fixed=shared_fixed,
            loadings=loadings,
            weighted=loadings @ masked(xp.linalg.inv(self._among_shared), ~shared_fixed[None]),
            vector=xp.concat([local.reshape(-1), shared]),
        )


def _stacked(by_block: Float[ArrayT, "blocks rows columns"]) -> Float[ArrayT, "all_rows columns"]:
    return by_block.reshape(-1, by_block.shape[-1])
