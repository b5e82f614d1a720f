"""The sweep operator on an arrowhead matrix, in NumPy or JAX.

Take a quadratic log-likelihood with the information A and the score u. Sweeping the free unknowns F
maximises it over them, while the others, H, stay at zero. That leaves

    matrix   FF: -A_FF⁻¹      HF: A_HF A_FF⁻¹      HH: A_HH - A_HF A_FF⁻¹ A_FH
    vector   F: A_FF⁻¹ u_F    H: u_H - A_HF A_FF⁻¹ u_F

So the free unknowns get their estimates and covariance, and the held ones their efficient scores
and information (Goodnight, 1979). The blocks are swept first, and then the corner.
"""

from typing import Generic, NamedTuple

from jaxtyping import Bool, Float, Int

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.arrowhead import Arrowhead


def _reduced(
    matrix: Float[ArrayT, "*batch size size"], used: Bool[ArrayT, "*batch size"]
) -> Float[ArrayT, "*batch size size"]:
    """The ``used`` rows and columns, with those of the identity in place of the others.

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
    blocks, corner, shared_held
        The base is the matrix after the blocks' sweep, but for the rows of the corner's free
        unknowns. Its border is in the loadings' first rows.
    weighted
        L V.
    """

    blocks: Float[ArrayT, "blocks own own"]
    corner: Float[ArrayT, "shared shared"]
    shared_held: Bool[ArrayT, " shared"]
    loadings: Float[ArrayT, "unknowns shared"]
    weighted: Float[ArrayT, "unknowns shared"]
    vector: Float[ArrayT, " unknowns"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def among(  # type: ignore[misc]
        self, places: Int[ArrayT, "sets some"]
    ) -> Float[ArrayT, "sets some some"]:
        """The matrix of some unknowns, for each of many sets of them."""
        xp = self.vector.__array_namespace__()
        own = self.blocks.shape[1]
        in_blocks = len(self.blocks) * own
        is_shared = places >= in_blocks
        row = xp.minimum(places, in_blocks - 1)
        column = xp.maximum(places - in_blocks, 0)
        block = xp.where(is_shared, -1, row // own)

        # Two unknowns lie in one block, in a block and the corner, or both in the corner.
        within = self.blocks.reshape(in_blocks, own)[row[:, :, None], (row % own)[:, None]]
        within = masked(within, block[:, :, None] == block[:, None])
        is_held_shared = is_shared & self.shared_held[column]
        across = self.loadings[row[:, :, None], column[:, None]]
        across = masked(across, ~is_shared[:, :, None] & is_held_shared[:, None])
        both_shared = is_shared[:, :, None] & is_shared[:, None]
        base = xp.where(both_shared, self.corner[column[:, :, None], column[:, None]], within)
        through_corner = self.weighted[places] @ self.loadings[places].swapaxes(1, 2)
        return base + across + across.swapaxes(1, 2) - through_corner

    def diagonal(self) -> Float[ArrayT, " unknowns"]:  # type: ignore[misc]
        xp = self.vector.__array_namespace__()
        of_blocks = xp.diagonal(self.blocks, axis1=1, axis2=2).reshape(-1)
        base = xp.concat([of_blocks, xp.diagonal(self.corner)])
        return base - xp.einsum("us,us->u", self.weighted, self.loadings)


class Sweep(Generic[ArrayT]):
    """The maximum over the ``free`` unknowns. At most ``most_free`` of them lie in any one block.

    Attributes
    ----------
    solution
        The estimates, with zeros for the held unknowns.
    """

    def __init__(
        self,
        information: Arrowhead[ArrayT],
        score: Float[ArrayT, " unknowns"],
        free: Bool[ArrayT, " unknowns"],
        most_free: int,
    ) -> None:
        xp = score.__array_namespace__()
        own_score, shared_score = information.parts(score)
        own_free, shared_free = information.parts(free)
        self._information: Arrowhead[ArrayT] = information
        self._own_held: ArrayT = ~own_free
        self._shared_held: ArrayT = ~shared_free

        # Few of a block's unknowns are free. Each row of `picks` takes one of them, or none.
        rank = xp.cumsum(own_free.astype(int), axis=1) - 1
        is_picked = own_free[:, None] & (rank[:, None] == xp.arange(most_free)[None, :, None])
        self._picks: ArrayT = is_picked.astype(score.dtype)
        self._free_rows: ArrayT = self._picks @ information.blocks
        among_free = self._free_rows @ self._picks.swapaxes(1, 2)
        self._own_inverse: ArrayT = xp.linalg.inv(_reduced(among_free, is_picked.any(axis=2)))

        # Sweep the blocks. The score rides along as one more column of the border.
        self._own_score: ArrayT = own_score
        free_score = self._picks @ own_score[..., None]
        free_border = xp.concat([self._picks @ information.border, free_score], axis=2)
        self._regression: ArrayT = self._own_inverse @ free_border
        explained = _stacked(free_border)[:, :-1].T @ _stacked(self._regression)
        self._corner: ArrayT = (
            xp.concat([information.corner, shared_score[:, None]], axis=1) - explained
        )

        # Solve the corner that is left, and then each block given the corner.
        self._among_shared: ArrayT = _reduced(self._corner[:, :-1], shared_free)
        shared = xp.linalg.solve(self._among_shared, masked(self._corner[:, -1], shared_free))
        # A row of [border | score] times this vector is its score, less what the corner explains.
        self._less_shared: ArrayT = xp.concat([-shared, xp.ones(1, score.dtype)])
        own = (self._regression @ self._less_shared)[:, None] @ self._picks
        self.solution: ArrayT = xp.concat([own.reshape(-1), shared])

    def swept(self) -> Swept[ArrayT]:
        """All of the swept matrix and vector, which costs far more than the solution."""
        xp = self.solution.__array_namespace__()
        own_held, shared_held = self._own_held, self._shared_held

        # A free unknown's row is its own estimate. A held one's loses what the free ones explain.
        mixing = (self._picks - masked(self._free_rows, own_held[:, None])).swapaxes(1, 2)
        blocks = masked(self._information.blocks, own_held[:, :, None] & own_held[:, None])
        blocks -= mixing @ self._own_inverse @ mixing.swapaxes(1, 2)
        border = mixing @ self._regression[..., :-1]
        border += masked(self._information.border, own_held[..., None])
        own_scores = (
            masked(self._own_score, own_held) + (mixing @ self._regression[..., -1:])[..., 0]
        )
        own = own_scores + border @ self._less_shared[:-1]

        # The corner's sweep then reaches every row through its loadings on the free shared
        # unknowns.
        corner = self._corner[:, :-1]
        of_shared = xp.where(shared_held[:, None], corner, -xp.eye(len(corner), dtype=corner.dtype))
        loadings = xp.concat([_stacked(border), of_shared])
        shared_scores = self._corner @ self._less_shared
        shared = xp.where(shared_held, shared_scores, -self._less_shared[:-1])
        return Swept(
            blocks=blocks,
            corner=masked(corner, shared_held[:, None] & shared_held[None]),
            shared_held=shared_held,
            loadings=loadings,
            weighted=loadings @ masked(xp.linalg.inv(self._among_shared), ~shared_held[None]),
            vector=xp.concat([own.reshape(-1), shared]),
        )


def _stacked(by_block: Float[ArrayT, "blocks rows columns"]) -> Float[ArrayT, "all_rows columns"]:
    return by_block.reshape(-1, by_block.shape[-1])
