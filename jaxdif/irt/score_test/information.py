"""From each group's sums to the score and the information of all unknowns, in NumPy or JAX.

There are two ways to make that information an arrowhead matrix. With the groups as blocks it is
exact. With the items as blocks it has room for any number of items, but what lies between different
items is then kept in its largest directions only.

A *cell* is an item in a group. Its *departure* has one or two *terms*: a shift of all the item's
intercepts, and a change in its slope. All groups have cells, the reference too. The *directions*
say what one unit of each term adds to an item's coefficients.

In NumPy or JAX. It has two faults. With few people for each unknown, the other unknowns seem to
explain part of any score by chance. And if an answer is rare, a group that never gave it seems to
have next to no variance. Both would flag fair items, and make Newton's steps overshoot.
"""

import abc
import dataclasses
from typing import Generic, NamedTuple

from jaxtyping import Bool, Float, Shaped

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.arrowhead import Arrowhead
from jaxdif.irt.e_step.likelihood import GradientAndHessian, OPGSums
from jaxdif.irt.model.coefficients import MEAN, SLOPE, ItemFamily
from jaxdif.irt.score_test.lagrange_multiplier import DIF_PRECISION

# The unknowns of a model in which any item may depart from its common curve in any group.


class Parameters(NamedTuple, Generic[ArrayT]):
    """A value for each parameter: its estimate, its gradient, its prior, or whether it is free.

    Attributes
    ----------
    common, dif
        The items' coefficients that all groups share, and each group's DIF parameters.
    trait, regression
        Each group's trait, and the covariates' effects on its mean that all groups share. Either
        these or the groups' own effects in ``trait`` are constrained to zero.
    """

    common: Shaped[ArrayT, "items coefficients"]
    dif: Shaped[ArrayT, "groups items terms"]
    trait: Shaped[ArrayT, "groups trait"]
    regression: Shaped[ArrayT, " covariates"]


def group_items(
    point: Parameters[ArrayT], directions: Float[ArrayT, "items coefficients terms"]
) -> Float[ArrayT, "groups items coefficients"]:
    return point.common[None] + (directions[None] * point.dif[:, :, None]).sum(axis=-1)


def group_traits(point: Parameters[ArrayT], family: ItemFamily) -> Float[ArrayT, "groups trait"]:
    """Return each group's trait, with the covariates' shared effects in their places."""
    xp = point.trait.__array_namespace__()
    to_places = xp.eye(family.trait_size, dtype=point.trait.dtype)[family.trait_effects]
    return point.trait + (point.regression @ to_places)[None]


# From each group's sums to the score and the information of all unknowns, in NumPy or JAX.

_LEAST_SHARE_BETWEEN_ITEMS = 0.01
_TINY = 1e-9


def loglik_gradient(
    family: ItemFamily,
    sums: GradientAndHessian[ArrayT],
    directions: Float[ArrayT, "items coefficients terms"],
) -> Parameters[ArrayT]:
    """The log-likelihood's gradient."""
    of_cells = (sums.item_gradient[..., None] * directions[None]).sum(axis=2)
    of_regression = sums.trait_gradient[:, family.trait_effects].sum(axis=0)
    return Parameters(
        -sums.item_gradient.sum(axis=0), -of_cells, -sums.trait_gradient, -of_regression
    )


class ParameterOrder(abc.ABC):
    """An order of the parameters. The covariates' shared effects on the trait always come last."""

    @abc.abstractmethod
    def vector(
        self, values: Parameters[ArrayT], auxiliary: float = 0
    ) -> Shaped[ArrayT, " unknowns"]:
        """The values in this order. Any unknowns that are not the model's get ``auxiliary``."""

    @abc.abstractmethod
    def parameters(
        self, vector: Shaped[ArrayT, " unknowns"], like: Parameters[ArrayT]
    ) -> Parameters[ArrayT]:
        """The reverse of `vector`."""

    @abc.abstractmethod
    def information(
        self,
        sums: GradientAndHessian[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients terms"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        """Return the information in the ``sums``, with some ``added`` within each item.

        It lacks the rows of the covariates' shared effects.
        ``moves`` are the changes in a group's items that act as changes in its trait do. The sums
        are exact along them, so nothing is added there.
        """


class GroupBlocks(ParameterOrder):
    """A block is a group's trait and its cells. The corner has the common coefficients."""

    def vector(
        self, values: Parameters[ArrayT], auxiliary: float = 0
    ) -> Shaped[ArrayT, " unknowns"]:
        xp = values.common.__array_namespace__()
        blocks = xp.concat([values.trait, values.dif.reshape(len(values.trait), -1)], axis=1)
        return xp.concat([blocks.reshape(-1), values.common.reshape(-1), values.regression])

    def parameters(
        self, vector: Shaped[ArrayT, " unknowns"], like: Parameters[ArrayT]
    ) -> Parameters[ArrayT]:
        groups, of_trait = like.trait.shape
        in_blocks = like.trait.size + like.dif.size
        blocks = vector[:in_blocks].reshape(groups, -1)
        end = len(vector) - like.regression.size
        return Parameters(
            common=vector[in_blocks:end].reshape(like.common.shape),
            dif=blocks[:, of_trait:].reshape(like.dif.shape),
            trait=blocks[:, :of_trait],
            regression=vector[end:],
        )

    def information(
        self,
        sums: GradientAndHessian[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients terms"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        xp = directions.__array_namespace__()
        groups, items, size = sums.item_gradient.shape

        is_own = xp.eye(items, dtype=added.dtype)[None, :, :, None, None]
        among_items = sums.item_hessian + is_own * added[:, :, None]
        among_items = among_items.swapaxes(2, 3).reshape(groups, items * size, -1)
        along_moves = (added @ moves).reshape(groups, items * size, -1)
        square = moves.reshape(along_moves.shape).swapaxes(1, 2) @ along_moves
        square += _TINY * xp.eye(moves.shape[-1], dtype=added.dtype)[None]
        among_items -= along_moves @ xp.linalg.inv(square) @ along_moves.swapaxes(1, 2)
        with_trait = sums.cross_hessian.reshape(groups, items * size, -1)
        trait_rows = xp.concat(
            [sums.trait_hessian, _dif_rows(directions, with_trait).swapaxes(1, 2)], axis=2
        )
        border = xp.concat([with_trait.swapaxes(1, 2), _dif_rows(directions, among_items)], axis=1)
        blocks = xp.concat([trait_rows, _dif_rows(directions, border.swapaxes(1, 2))], axis=1)
        return Arrowhead(blocks, border, among_items.sum(axis=0))


def _dif_rows(
    directions: Float[ArrayT, "items coefficients terms"],
    rows: Float[ArrayT, "groups items*coefficients columns"],
) -> Float[ArrayT, "groups items*terms columns"]:
    """From rows for the items' coefficients, to rows for their departures."""
    groups, _, columns = rows.shape
    by_item = rows.reshape(groups, *directions.shape[:2], columns)
    return (directions.swapaxes(1, 2)[None] @ by_item).reshape(groups, -1, columns)


@dataclasses.dataclass(frozen=True)
class ItemBlocks(ParameterOrder):
    """A block is an item's common coefficients and its cells.

    The corner has each group's trait, and an auxiliary unknown for each of its ``moves``.
    Eliminating those brings back the information between items, as far as it bears on the moves.
    """

    moves: int

    def vector(
        self, values: Parameters[ArrayT], auxiliary: float = 0
    ) -> Shaped[ArrayT, " unknowns"]:
        xp = values.common.__array_namespace__()
        cells = values.dif.swapaxes(0, 1).reshape(len(values.common), -1)
        blocks = xp.concat([values.common, cells], axis=1)
        further = xp.full((len(values.trait), self.moves), auxiliary, values.trait.dtype)
        corner = xp.concat([values.trait, further], axis=1)
        return xp.concat([blocks.reshape(-1), corner.reshape(-1), values.regression])

    def parameters(
        self, vector: Shaped[ArrayT, " unknowns"], like: Parameters[ArrayT]
    ) -> Parameters[ArrayT]:
        items, size = like.common.shape
        groups = len(like.trait)
        in_blocks = like.common.size + like.dif.size
        blocks = vector[:in_blocks].reshape(items, -1)
        end = len(vector) - like.regression.size
        return Parameters(
            common=blocks[:, :size],
            dif=blocks[:, size:].reshape(items, groups, -1).swapaxes(0, 1),
            trait=vector[in_blocks:end].reshape(groups, -1)[:, : -self.moves],
            regression=vector[end:],
        )

    def information(
        self,
        sums: GradientAndHessian[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients terms"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        xp = directions.__array_namespace__()
        of_terms = directions.swapaxes(1, 2)[None]
        within = sums.item_hessian + added

        with_cells = within @ directions[None]
        among_cells = _block_diagonal((of_terms @ with_cells).swapaxes(0, 1))
        with_cells = _side_by_side(with_cells)
        common_rows = xp.concat([within.sum(axis=0), with_cells], axis=2)
        cell_rows = xp.concat([with_cells.swapaxes(1, 2), among_cells], axis=2)

        links = _cross_information(within, sums.trait_hessian, moves)
        cross = xp.concat([links.with_trait, links.with_auxiliary], axis=-1)
        cell_border = _block_diagonal((of_terms @ cross).swapaxes(0, 1))
        unlinked = xp.zeros((*sums.trait_gradient.shape, self.moves), directions.dtype)
        # A shape and the items can make up for each other. If both took a full step, it would be
        # two.
        is_shape = xp.arange(sums.cross_hessian.shape[-1]) >= self.moves
        of_shapes = masked(sums.trait_hessian, (is_shape[:, None] & is_shape[None])[None])
        trait_rows = xp.concat([sums.trait_hessian + of_shapes, unlinked], axis=2)
        auxiliary_rows = xp.concat([unlinked.swapaxes(1, 2), links.among_auxiliary], axis=2)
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


class _CrossInformation(NamedTuple, Generic[ArrayT]):
    """The information between the items and the corner, and among the auxiliary unknowns."""

    with_trait: Float[ArrayT, "groups items coefficients trait"]
    with_auxiliary: Float[ArrayT, "groups items coefficients moves"]
    among_auxiliary: Float[ArrayT, "groups moves moves"]


def _cross_information(
    within: Float[ArrayT, "groups items coefficients coefficients"],
    of_trait: Float[ArrayT, "groups trait trait"],
    moves: Float[ArrayT, "groups items coefficients moves"],
) -> _CrossInformation[ArrayT]:
    """A group's information on its items is taken to be I = B - R S⁻¹ R'.

    B has the blocks ``within`` items. Along the moves V the truth is known: V'I V = T, the
    information on the trait. It is shared out in proportion to B, as I V = B V (V'B V)⁻¹ T. Then
    R = B V - I V and S = V'B V - T give just that. The observed I V will not do here: its noise
    adds up over the items, until they seem to explain more than all of the trait's score.
    """
    xp = moves.__array_namespace__()
    count = moves.shape[-1]
    identity = xp.eye(count, dtype=moves.dtype)[None]
    along_moves = within @ moves
    if_independent = xp.einsum("gjka,gjkb->gab", moves, along_moves) + _TINY * identity
    with_trait = along_moves @ xp.linalg.solve(if_independent, of_trait[:, :count])[:, None]
    between = if_independent - of_trait[:, :count, :count]

    # If people give only an answer or two, next to nothing lies between items.
    least = _LEAST_SHARE_BETWEEN_ITEMS * if_independent
    is_linked = (xp.linalg.eigvalsh(between - least)[:, 0] > 0)[:, None, None]
    with_auxiliary = masked(along_moves - with_trait[..., :count], is_linked[..., None])
    return _CrossInformation(with_trait, with_auxiliary, xp.where(is_linked, between, identity))


# The penalised log-likelihood near one point, as a quadratic in all unknowns. In NumPy or JAX.


class NormalPrior(NamedTuple, Generic[ArrayT]):
    """Independent normal priors, in the order of an `ParameterOrder`."""

    mean: Float[ArrayT, " unknowns"]
    precision: Float[ArrayT, " unknowns"]


class Quadratic(NamedTuple, Generic[ArrayT]):
    """u'x - x'Ax / 2, for the ``gradient`` u and the ``information`` A.

    Its origin is the point, but with all departures at zero. So holding an unknown at zero means no
    departure, whatever the point had, and ``point`` says where that lies from the origin.
    """

    information: Arrowhead[ArrayT]
    gradient: Float[ArrayT, " unknowns"]
    point: Float[ArrayT, " unknowns"]


def _trait_equivalent_directions(
    family: ItemFamily,
    items: Float[ArrayT, "groups items coefficients"],
    trait: Float[ArrayT, "groups trait"],
) -> Float[ArrayT, "groups items coefficients moves"]:
    """The changes in the items that act as a rise in the trait's mean, its log SD, or an effect."""
    xp = items.__array_namespace__()
    identity = xp.eye(family.size, dtype=items.dtype)
    shift = identity[family.steps].sum(axis=0, keepdims=True)
    effects = identity[family.effects]
    # Stretching the trait about its mean m turns a θ + d into a (1 + e) θ + d - a m e.
    stretch = (
        identity[SLOPE, None]
        - trait[:, MEAN, None] * shift
        - trait[:, family.trait_effects] @ effects
    )
    groups = len(trait)
    rows = [xp.tile(shift, (groups, 1, 1)), stretch[:, None], xp.tile(effects, (groups, 1, 1))]
    for_slope_one = xp.concat(rows, axis=1).swapaxes(1, 2)
    return items[..., SLOPE, None, None] * for_slope_one[:, None]


def _with_regression(
    information: Arrowhead[ArrayT],
    family: ItemFamily,
    order: ParameterOrder,
    like: Parameters[ArrayT],
) -> Arrowhead[ArrayT]:
    """Add the rows of the covariates' shared effects, each of which moves all groups' traits."""
    xp = like.trait.__array_namespace__()
    zeros = Parameters(*(xp.zeros_like(values) for values in like))
    moves = []
    for unit in xp.eye(family.covariates, dtype=like.trait.dtype):
        trait = group_traits(zeros._replace(regression=unit), family)
        moves.append(order.vector(zeros._replace(trait=trait, regression=unit[:0])))

    blocks, border, corner = information
    columns = xp.stack([information.times(move) for move in moves], axis=1)
    with_blocks = columns[: -len(corner)].reshape(*blocks.shape[:2], -1)
    with_corner = columns[-len(corner) :]
    old_rows = xp.concat([corner, with_corner], axis=1)
    new_rows = xp.concat([with_corner.T, xp.stack(moves) @ columns], axis=1)
    return Arrowhead(
        blocks, xp.concat([border, with_blocks], axis=2), xp.concat([old_rows, new_rows])
    )


def quadratic_approximation(
    family: ItemFamily,
    arrangement: ParameterOrder,
    directions: Float[ArrayT, "items coefficients terms"],
    prior: NormalPrior[ArrayT],
    is_dif: Bool[ArrayT, " unknowns"],
    point: Parameters[ArrayT],
    sums: GradientAndHessian[ArrayT],
    added: Float[ArrayT, "groups items coefficients coefficients"],
) -> Quadratic[ArrayT]:
    """From each group's ``sums`` at the point, and the information ``added`` within items."""
    items, trait = group_items(point, directions), group_traits(point, family)
    moves = _trait_equivalent_directions(family, items, trait)
    information = arrangement.information(sums, added, directions, moves)
    if family.covariates:
        information = _with_regression(information, family, arrangement, point)
    information = information.plus_diagonal(prior.precision)

    here = arrangement.vector(point)
    score = arrangement.vector(loglik_gradient(family, sums, directions))
    score -= prior.precision * (here - prior.mean)
    departures = masked(here, is_dif)
    return Quadratic(information, score + information.times(departures), departures)


# Mend the cross-product of the scores where it is a poor estimate of the information.

_CHANCE_SHORTFALL = 0.3
"""By so much the cross-product often falls short. Mending that as well would slow the steps."""
_LEAST_RATIO = 0.6
"""Where surprising answers make the cross-product far larger, it is the safer of the two."""


class ItemInformation(NamedTuple, Generic[ArrayT]):
    """The information within each item: the cross-product, Louis's, and what the fit adds to it."""

    product: Float[ArrayT, "groups items coefficients coefficients"]
    louis: Float[ArrayT, "groups items coefficients coefficients"]
    added: Float[ArrayT, "groups items coefficients coefficients"]


def item_information(
    found: OPGSums[ArrayT], leverage: Float[ArrayT, "groups items"]
) -> ItemInformation[ArrayT]:
    """``leverage`` is the share of a score's variance that the other unknowns explain by chance."""
    xp = leverage.__array_namespace__()
    product = found.sums.item_hessian
    if product.ndim == 5:
        product = xp.einsum("gjjkl->gjkl", product)
    values, vectors = xp.linalg.eigh(found.louis_minus_opg - _CHANCE_SHORTFALL * product)
    gross_shortfall = (vectors * xp.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(2, 3)
    added = gross_shortfall + leverage[..., None, None] * product
    return ItemInformation(product, product + found.louis_minus_opg, added)


class Rescaling(NamedTuple, Generic[ArrayT]):
    """From the information that the fit used on each departure, to the best estimate of it.

    Attributes
    ----------
    ratio
        Of the best to the used, for each of an item's unknowns. It is 1 but for departures.
    centring
        Takes the groups' weighted mean from each cell's departure.
    """

    ratio: Float[ArrayT, "items unknowns"]
    centring: Float[ArrayT, "items unknowns unknowns"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def matrix(self, power: float) -> Float[ArrayT, "items unknowns unknowns"]:  # type: ignore[misc]
        """Multiplies each departure from the weighted mean by its ratio to this power."""
        xp = self.ratio.__array_namespace__()
        identity = xp.eye(self.ratio.shape[1], dtype=self.ratio.dtype)[None]
        return identity + (self.ratio**power - 1)[..., None] * self.centring


def louis_rescaling(
    family: ItemFamily,
    within: ItemInformation[ArrayT],
    leverage: Float[ArrayT, "groups items"],
    directions: Float[ArrayT, "items coefficients terms"],
) -> Rescaling[ArrayT]:
    """The best estimate is Louis's, plus what the sweep will take away by chance."""
    xp = leverage.__array_namespace__()
    groups, items = leverage.shape
    _, size, terms = directions.shape
    used = within.product + within.added
    best = within.louis + leverage[..., None, None] * within.product

    def of_cells(information: ArrayT) -> ArrayT:
        prior = DIF_PRECISION * xp.eye(terms, dtype=used.dtype)[None, None]
        return directions.swapaxes(1, 2)[None] @ information @ directions[None] + prior

    def of_effects(information: ArrayT) -> ArrayT:
        return xp.einsum("gjkk->jk", information) + DIF_PRECISION

    # A cell's terms share one ratio, the mean over its directions.
    cell_information = of_cells(used)
    by_cell = xp.einsum("gjmm->jg", xp.linalg.solve(cell_information, of_cells(best))) / terms
    is_effect = xp.arange(size) >= family.effects.start
    by_effect = xp.where(is_effect[None], of_effects(best) / of_effects(used), 1)
    ratio = xp.concat([by_effect, xp.repeat(by_cell, terms, axis=1)], axis=1)

    weight = xp.repeat(cell_information[..., 0, 0].T, terms, axis=1)
    share = terms * weight / weight.sum(axis=1, keepdims=True)
    share = xp.concat([xp.zeros((items, size), used.dtype), share], axis=1)
    term = xp.concat([xp.full(size, -1), xp.tile(xp.arange(terms), groups)])
    is_same_term = (term[:, None] == term[None]) & (term[None] >= 0)
    identity = xp.eye(len(term), dtype=used.dtype)
    centring = identity[None] - masked(share[:, None], is_same_term[None])
    return Rescaling(xp.maximum(ratio, _LEAST_RATIO), centring)
