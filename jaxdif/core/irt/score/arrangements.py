"""From each group's sums to the score and the information of all unknowns, in NumPy or JAX.

There are two ways to make that information an arrowhead matrix. With the groups as blocks it is
exact. With the items as blocks it has room for any number of items, but what lies between different
items is then kept in its two largest directions only.
"""

import abc

from jaxtyping import Float, Shaped

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.arrowhead import Arrowhead
from jaxdif.core.irt.marginal import Sums
from jaxdif.core.irt.score.unknowns import Unknowns

MOVES = 2
"""The first coefficients of a trait, its mean and its log SD, move all items' curves together."""
_LEAST_SHARE_BETWEEN_ITEMS = 0.01
_TINY = 1e-9


def score(
    sums: Sums[ArrayT], directions: Float[ArrayT, "items coefficients terms"]
) -> Unknowns[ArrayT]:
    """The log-likelihood's gradient."""
    of_cells = (sums.item_gradient[..., None] * directions[None]).sum(axis=2)
    return Unknowns(-sums.item_gradient.sum(axis=0), -of_cells, -sums.trait_gradient)


class Arrangement(abc.ABC):
    """An order of the unknowns."""

    @abc.abstractmethod
    def vector(
        self, values: Unknowns[ArrayT], auxiliary: float | ArrayT = 0
    ) -> Shaped[ArrayT, " unknowns"]:
        """The values in this order. Any unknowns that are not the model's get ``auxiliary``."""

    @abc.abstractmethod
    def unknowns(
        self, vector: Shaped[ArrayT, " unknowns"], like: Unknowns[ArrayT]
    ) -> Unknowns[ArrayT]:
        """The reverse of `vector`."""

    @abc.abstractmethod
    def information(
        self,
        sums: Sums[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients terms"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        """That of the ``sums``, with some ``added`` within each item.

        ``moves`` are the changes in a group's items that act as changes in its trait do. The sums
        are exact along them, so nothing is added there.
        """


class ByGroup(Arrangement):
    """A block is a group's trait and its cells. The corner has the common coefficients."""

    def vector(
        self, values: Unknowns[ArrayT], auxiliary: float | ArrayT = 0
    ) -> Shaped[ArrayT, " unknowns"]:
        xp = values.common.__array_namespace__()
        blocks = xp.concat([values.trait, values.cells.reshape(len(values.trait), -1)], axis=1)
        return xp.concat([blocks.reshape(-1), values.common.reshape(-1)])

    def unknowns(
        self, vector: Shaped[ArrayT, " unknowns"], like: Unknowns[ArrayT]
    ) -> Unknowns[ArrayT]:
        groups, of_trait = like.trait.shape
        blocks = vector[: -like.common.size].reshape(groups, -1)
        return Unknowns(
            common=vector[-like.common.size :].reshape(like.common.shape),
            cells=blocks[:, of_trait:].reshape(like.cells.shape),
            trait=blocks[:, :of_trait],
        )

    def information(
        self,
        sums: Sums[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients terms"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        xp = directions.__array_namespace__()
        groups, items, size = sums.item_gradient.shape

        is_own = xp.eye(items, dtype=added.dtype)[None, :, :, None, None]
        among_items = sums.among_items + is_own * added[:, :, None]
        among_items = among_items.swapaxes(2, 3).reshape(groups, items * size, -1)
        along_moves = (added @ moves).reshape(groups, items * size, -1)
        square = moves.reshape(along_moves.shape).swapaxes(1, 2) @ along_moves
        square += _TINY * xp.eye(moves.shape[-1], dtype=added.dtype)[None]
        among_items -= along_moves @ xp.linalg.inv(square) @ along_moves.swapaxes(1, 2)
        with_trait = sums.cross.reshape(groups, items * size, -1)
        trait_rows = xp.concat(
            [sums.among_borders, _of_cells(directions, with_trait).swapaxes(1, 2)], axis=2
        )
        border = xp.concat([with_trait.swapaxes(1, 2), _of_cells(directions, among_items)], axis=1)
        blocks = xp.concat([trait_rows, _of_cells(directions, border.swapaxes(1, 2))], axis=1)
        return Arrowhead(blocks, border, among_items.sum(axis=0))


def _of_cells(
    directions: Float[ArrayT, "items coefficients terms"],
    rows: Float[ArrayT, "groups items*coefficients columns"],
) -> Float[ArrayT, "groups items*terms columns"]:
    """From rows for the items' coefficients, to rows for their departures."""
    groups, _, columns = rows.shape
    by_item = rows.reshape(groups, *directions.shape[:2], columns)
    return (directions.swapaxes(1, 2)[None] @ by_item).reshape(groups, -1, columns)


class ByItem(Arrangement):
    """A block is an item's common coefficients and its cells.

    The corner has each group's trait, and two auxiliary unknowns for the group. Eliminating those
    brings back the information between items, as far as it bears on the trait's mean and SD.
    What bears on its shape is lost, so the items could seem to explain all of the shape's score.
    The information on the shapes counts twice, which keeps the matrix well away from singular.
    """

    def vector(
        self, values: Unknowns[ArrayT], auxiliary: float | ArrayT = 0
    ) -> Shaped[ArrayT, " unknowns"]:
        xp = values.common.__array_namespace__()
        cells = values.cells.swapaxes(0, 1).reshape(len(values.common), -1)
        blocks = xp.concat([values.common, cells], axis=1)
        further = xp.full((len(values.trait), MOVES), auxiliary, values.trait.dtype)
        corner = xp.concat([values.trait, further], axis=1)
        return xp.concat([blocks.reshape(-1), corner.reshape(-1)])

    def unknowns(
        self, vector: Shaped[ArrayT, " unknowns"], like: Unknowns[ArrayT]
    ) -> Unknowns[ArrayT]:
        items, size = like.common.shape
        groups = len(like.trait)
        in_blocks = like.common.size + like.cells.size
        blocks = vector[:in_blocks].reshape(items, -1)
        return Unknowns(
            common=blocks[:, :size],
            cells=blocks[:, size:].reshape(items, groups, -1).swapaxes(0, 1),
            trait=vector[in_blocks:].reshape(groups, -1)[:, :-MOVES],
        )

    def information(
        self,
        sums: Sums[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients terms"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        xp = directions.__array_namespace__()
        of_terms = directions.swapaxes(1, 2)[None]
        sums = sums._replace(among_items=sums.among_items + added)

        with_cells = sums.among_items @ directions[None]
        among_cells = _block_diagonal((of_terms @ with_cells).swapaxes(0, 1))
        with_cells = _side_by_side(with_cells)
        common_rows = xp.concat([sums.among_items.sum(axis=0), with_cells], axis=2)
        cell_rows = xp.concat([with_cells.swapaxes(1, 2), among_cells], axis=2)

        with_auxiliary, among_auxiliary = _between_items(sums, moves[..., :MOVES])
        cross = xp.concat([sums.cross, with_auxiliary], axis=-1)
        cell_border = _block_diagonal((of_terms @ cross).swapaxes(0, 1))
        unlinked = xp.zeros((*sums.trait_gradient.shape, MOVES), directions.dtype)
        is_shape = xp.arange(sums.cross.shape[-1]) >= moves.shape[-1]
        of_shapes = masked(sums.among_borders, (is_shape[:, None] & is_shape[None])[None])
        trait_rows = xp.concat([sums.among_borders + of_shapes, unlinked], axis=2)
        auxiliary_rows = xp.concat([unlinked.swapaxes(1, 2), among_auxiliary], axis=2)
        return Arrowhead(
            blocks=xp.concat([common_rows, cell_rows], axis=1),
            border=xp.concat([_side_by_side(cross), cell_border], axis=1),
            corner=_block_diagonal(xp.concat([trait_rows, auxiliary_rows], axis=1)[None])[0],
        )


def _side_by_side(
    by_group: Float[ArrayT, "groups items rows columns"],
) -> Float[ArrayT, "items rows groups*columns"]:
    return by_group.transpose(1, 2, 0, 3).reshape(*by_group.shape[1:3], -1)


def _block_diagonal(
    blocks: Float[ArrayT, "batch blocks rows columns"],
) -> Float[ArrayT, "batch blocks*rows blocks*columns"]:
    xp = blocks.__array_namespace__()
    batch, count, rows, _ = blocks.shape
    is_own = xp.eye(count, dtype=blocks.dtype)[None, :, None, :, None]
    return (blocks[:, :, :, None] * is_own).reshape(batch, count * rows, -1)


def _between_items(
    sums: Sums[ArrayT], moves: Float[ArrayT, "groups items coefficients 2"]
) -> tuple[Float[ArrayT, "groups items coefficients 2"], Float[ArrayT, "groups 2 2"]]:
    """R and S, so that a group's information on its items is about B - R S⁻¹ R'.

    B has the blocks within items. The true information I is known along the moves V, as the
    information with the trait's mean and SD. So R = B V - I V and S = V' R make it exact there.
    """
    xp = moves.__array_namespace__()
    within = sums.among_items @ moves
    excess = within - sums.cross[..., :MOVES]
    square = xp.einsum("gjka,gjkb->gab", moves, excess)
    square = (square + square.swapaxes(1, 2)) / 2

    # If people give only an answer or two, next to nothing lies between items.
    scale = xp.einsum("gjka,gjka->g", moves, within)
    is_linked = xp.linalg.eigvalsh(square)[:, 0] > _LEAST_SHARE_BETWEEN_ITEMS * scale
    identity = xp.eye(MOVES, dtype=moves.dtype)[None]
    square = xp.where(is_linked[:, None, None], square, identity)
    return masked(excess, is_linked[:, None, None, None]), square
