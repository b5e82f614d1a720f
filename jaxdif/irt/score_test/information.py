"""The gradient and the OPG information of the score tests' model, in NumPy or JAX.

An item has one or two *kinds* of DIF parameter in each group, the reference too: a shift of all its
intercepts, and a change in its slope. The *directions* say what one unit of each kind adds to the
item's coefficients.

The information is an arrowhead matrix. With the groups as its diagonal blocks, it keeps all pairs
of items. With the items as blocks it has room for any number of them, but between items it keeps
only the largest directions.

The outer product of gradients (OPG) has two faults. With few people per parameter, the other
parameters seem to explain part of any gradient by chance. And a group that never gave a rare answer
seems to have next to no variance. Both would flag fair items and make the steps overshoot. So
within each item and group, the fit uses

    A = (1 + h) OPG + [L - 1.3 OPG]₊ + the prior's precision.

Here h is the number of parameters per person, and [.]₊ keeps the positive eigenvalues. L is Louis's
(1982) information, with the expected in place of the observed curvature at a known trait; for the
2PL they are equal. The final tests then divide each step in the DIF, and its variance, by

    r = max(0.6, the mean eigenvalue of A⁻¹ (L + h' OPG + the prior's precision)),

taken on the DIF parameters. In h', a parameter counts only as far as the data, and not its prior,
determine it. These corrections are jaxdif's own.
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

INTERCEPT_DIF = 0
SLOPE_DIF = 1
"""The places of the two kinds of DIF parameter."""

_LEAST_SHARE_BETWEEN_ITEMS = 0.01
_TINY = 1e-9

_CHANCE_SHORTFALL = 0.3
"""The share by which the OPG often falls short by chance. Correcting it would slow the steps."""
_LEAST_RATIO = 0.6
"""The floor on the rescaling. Where surprising answers inflate the OPG, it is the safer one."""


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
    dif: Shaped[ArrayT, "groups items kinds"]
    trait: Shaped[ArrayT, "groups trait"]
    regression: Shaped[ArrayT, " covariates"]


def group_items(
    point: Parameters[ArrayT], directions: Float[ArrayT, "items coefficients kinds"]
) -> Float[ArrayT, "groups items coefficients"]:
    """Return each group's item coefficients: the common ones plus the group's DIF."""
    return point.common[None] + (directions[None] * point.dif[:, :, None]).sum(axis=-1)


def group_traits(point: Parameters[ArrayT], family: ItemFamily) -> Float[ArrayT, "groups trait"]:
    """Return each group's trait, with the covariates' shared effects in their places."""
    xp = point.trait.__array_namespace__()
    to_places = xp.eye(family.trait_size, dtype=point.trait.dtype)[family.trait_effects]
    return point.trait + (point.regression @ to_places)[None]


class ParameterOrder(abc.ABC):
    """An order of the parameters. The covariates' shared effects on the trait always come last."""

    @abc.abstractmethod
    def vector(
        self, values: Parameters[ArrayT], auxiliary: float = 0
    ) -> Shaped[ArrayT, " parameters"]:
        """Return the values in this order, with ``auxiliary`` for any auxiliary parameters."""

    @abc.abstractmethod
    def parameters(
        self, vector: Shaped[ArrayT, " parameters"], like: Parameters[ArrayT]
    ) -> Parameters[ArrayT]:
        """Return the values in a vector by kind, which is the inverse of `vector`."""

    @abc.abstractmethod
    def information(
        self,
        sums: GradientAndHessian[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients kinds"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        """Return the information in the ``sums``, with some ``added`` within each item.

        It lacks the rows of the covariates' shared effects.
        ``moves`` are the changes in a group's items that act as changes in its trait do. The sums
        are exact along them, so nothing is added there.
        """


class GroupBlocks(ParameterOrder):
    """The order with a block for each group's trait and DIF, and the common items in the corner."""

    def vector(
        self, values: Parameters[ArrayT], auxiliary: float = 0
    ) -> Shaped[ArrayT, " parameters"]:
        xp = values.common.__array_namespace__()
        blocks = xp.concat([values.trait, values.dif.reshape(len(values.trait), -1)], axis=1)
        return xp.concat([blocks.reshape(-1), values.common.reshape(-1), values.regression])

    def parameters(
        self, vector: Shaped[ArrayT, " parameters"], like: Parameters[ArrayT]
    ) -> Parameters[ArrayT]:
        groups, trait_size = like.trait.shape
        in_blocks = like.trait.size + like.dif.size
        blocks = vector[:in_blocks].reshape(groups, -1)
        end = len(vector) - like.regression.size
        return Parameters(
            common=vector[in_blocks:end].reshape(like.common.shape),
            dif=blocks[:, trait_size:].reshape(like.dif.shape),
            trait=blocks[:, :trait_size],
            regression=vector[end:],
        )

    def information(
        self,
        sums: GradientAndHessian[ArrayT],
        added: Float[ArrayT, "groups items coefficients coefficients"],
        directions: Float[ArrayT, "items coefficients kinds"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        xp = directions.__array_namespace__()
        groups, items, size = sums.item_gradient.shape

        is_same_item = xp.eye(items, dtype=added.dtype)[None, :, :, None, None]
        among_items = sums.item_hessian + is_same_item * added[:, :, None]
        among_items = among_items.swapaxes(2, 3).reshape(groups, items * size, -1)
        # Project the addition C off the moves V, which leaves C - C V (V'C V)⁻¹ V'C.
        along_moves = (added @ moves).reshape(groups, items * size, -1)
        square = moves.reshape(along_moves.shape).swapaxes(1, 2) @ along_moves
        square += _TINY * xp.eye(moves.shape[-1], dtype=added.dtype)[None]
        among_items -= along_moves @ xp.linalg.inv(square) @ along_moves.swapaxes(1, 2)
        with_trait = sums.cross_hessian.reshape(groups, items * size, -1)
        trait_with_dif = _dif_rows(directions, with_trait).swapaxes(1, 2)
        trait_rows = xp.concat([sums.trait_hessian, trait_with_dif], axis=2)
        border = xp.concat([with_trait.swapaxes(1, 2), _dif_rows(directions, among_items)], axis=1)
        blocks = xp.concat([trait_rows, _dif_rows(directions, border.swapaxes(1, 2))], axis=1)
        return Arrowhead(blocks, border, among_items.sum(axis=0))


@dataclasses.dataclass(frozen=True)
class ItemBlocks(ParameterOrder):
    """The order with a block for each item's common coefficients and DIF parameters.

    The corner has each group's trait, and an auxiliary parameter for each of its ``moves``.
    Eliminating those brings back the information between items, as far as it bears on the moves.
    """

    moves: int

    def vector(
        self, values: Parameters[ArrayT], auxiliary: float = 0
    ) -> Shaped[ArrayT, " parameters"]:
        xp = values.common.__array_namespace__()
        dif = values.dif.swapaxes(0, 1).reshape(len(values.common), -1)
        blocks = xp.concat([values.common, dif], axis=1)
        further = xp.full((len(values.trait), self.moves), auxiliary, values.trait.dtype)
        corner = xp.concat([values.trait, further], axis=1)
        return xp.concat([blocks.reshape(-1), corner.reshape(-1), values.regression])

    def parameters(
        self, vector: Shaped[ArrayT, " parameters"], like: Parameters[ArrayT]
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
        directions: Float[ArrayT, "items coefficients kinds"],
        moves: Float[ArrayT, "groups items coefficients moves"],
    ) -> Arrowhead[ArrayT]:
        xp = directions.__array_namespace__()
        to_dif = directions.swapaxes(1, 2)[None]
        within = sums.item_hessian + added

        with_dif = within @ directions[None]
        among_dif = _block_diagonal((to_dif @ with_dif).swapaxes(0, 1))
        with_dif = _side_by_side(with_dif)
        common_rows = xp.concat([within.sum(axis=0), with_dif], axis=2)
        dif_rows = xp.concat([with_dif.swapaxes(1, 2), among_dif], axis=2)

        links = _cross_information(within, sums.trait_hessian, moves)
        cross = xp.concat([links.with_trait, links.with_auxiliary], axis=-1)
        dif_border = _block_diagonal((to_dif @ cross).swapaxes(0, 1))
        unlinked = xp.zeros((*sums.trait_gradient.shape, self.moves), directions.dtype)
        # A shape and the items can make up for each other, so full steps in both would overshoot.
        is_shape = xp.arange(sums.cross_hessian.shape[-1]) >= self.moves
        among_shapes = masked(sums.trait_hessian, (is_shape[:, None] & is_shape[None])[None])
        trait_rows = xp.concat([sums.trait_hessian + among_shapes, unlinked], axis=2)
        auxiliary_rows = xp.concat([unlinked.swapaxes(1, 2), links.among_auxiliary], axis=2)
        return Arrowhead(
            blocks=xp.concat([common_rows, dif_rows], axis=1),
            border=xp.concat([_side_by_side(cross), dif_border], axis=1),
            corner=_block_diagonal(xp.concat([trait_rows, auxiliary_rows], axis=1)[None])[0],
        )


class NormalPrior(NamedTuple, Generic[ArrayT]):
    """Independent normal priors on the parameters, as vectors in a `ParameterOrder`."""

    mean: Float[ArrayT, " parameters"]
    precision: Float[ArrayT, " parameters"]


class Quadratic(NamedTuple, Generic[ArrayT]):
    """The log-posterior as u'x - x'Ax / 2, for the ``linear_term`` u and the ``information`` A.

    In x, a nuisance parameter's entry is a step from its current estimate, but a DIF parameter's
    entry is its value. So constraining an entry to zero means no DIF, whatever the estimate was.
    ``current`` is the x of the current estimates, at which the gradient is u - A x.
    """

    information: Arrowhead[ArrayT]
    linear_term: Float[ArrayT, " parameters"]
    current: Float[ArrayT, " parameters"]


def quadratic_approximation(
    family: ItemFamily,
    order: ParameterOrder,
    directions: Float[ArrayT, "items coefficients kinds"],
    prior: NormalPrior[ArrayT],
    is_dif: Bool[ArrayT, " parameters"],
    point: Parameters[ArrayT],
    sums: GradientAndHessian[ArrayT],
    added: Float[ArrayT, "groups items coefficients coefficients"],
) -> Quadratic[ArrayT]:
    """Expand the log-posterior at a point, with the correction ``added`` within each item."""
    items, trait = group_items(point, directions), group_traits(point, family)
    moves = _trait_equivalent_directions(family, items, trait)
    information = order.information(sums, added, directions, moves)
    if family.covariates:
        information = _with_regression(information, family, order, point)
    information = information.plus_diagonal(prior.precision)

    vector = order.vector(point)
    gradient = order.vector(_loglik_gradient(family, sums, directions))
    gradient -= prior.precision * (vector - prior.mean)
    dif = masked(vector, is_dif)
    return Quadratic(information, gradient + information.times(dif), dif)


def _loglik_gradient(
    family: ItemFamily,
    sums: GradientAndHessian[ArrayT],
    directions: Float[ArrayT, "items coefficients kinds"],
) -> Parameters[ArrayT]:
    """Return the log-likelihood's gradient in the parameters, from each group's sums."""
    dif = (sums.item_gradient[..., None] * directions[None]).sum(axis=2)
    regression = sums.trait_gradient[:, family.trait_effects].sum(axis=0)
    # The E step's sums are derivatives of minus the log-likelihood.
    return Parameters(-sums.item_gradient.sum(axis=0), -dif, -sums.trait_gradient, -regression)


def _dif_rows(
    directions: Float[ArrayT, "items coefficients kinds"],
    rows: Float[ArrayT, "groups items*coefficients columns"],
) -> Float[ArrayT, "groups items*kinds columns"]:
    """Turn rows for the items' coefficients into rows for their DIF parameters."""
    groups, _, columns = rows.shape
    by_item = rows.reshape(groups, *directions.shape[:2], columns)
    return (directions.swapaxes(1, 2)[None] @ by_item).reshape(groups, -1, columns)


def _side_by_side(
    by_group: Float[ArrayT, "groups items rows columns"],
) -> Float[ArrayT, "items rows groups*columns"]:
    return by_group.transpose(1, 2, 0, 3).reshape(*by_group.shape[1:3], -1)


def _block_diagonal(
    blocks: Float[ArrayT, "batch blocks rows columns"],
) -> Float[ArrayT, "batch blocks*rows blocks*columns"]:
    xp = blocks.__array_namespace__()
    batch, count, rows, _ = blocks.shape
    is_diagonal = xp.eye(count, dtype=blocks.dtype)[None, :, None, :, None]
    return (blocks[:, :, :, None] * is_diagonal).reshape(batch, count * rows, -1)


class _CrossInformation(NamedTuple, Generic[ArrayT]):
    """The information between the items and the corner, and among the auxiliary parameters."""

    with_trait: Float[ArrayT, "groups items coefficients trait"]
    with_auxiliary: Float[ArrayT, "groups items coefficients moves"]
    among_auxiliary: Float[ArrayT, "groups moves moves"]


def _cross_information(
    within: Float[ArrayT, "groups items coefficients coefficients"],
    among_traits: Float[ArrayT, "groups trait trait"],
    moves: Float[ArrayT, "groups items coefficients moves"],
) -> _CrossInformation[ArrayT]:
    """Approximate a group's information on its items by I = B - R S⁻¹ R'.

    B has the blocks ``within`` items. Along the moves V the truth is known: V'I V = T, the
    information on the trait. It is shared out in proportion to B, as I V = B V (V'B V)⁻¹ T. Then
    R = B V - I V and S = V'B V - T give just that. The observed I V will not do here: its noise
    adds up over the items, until they seem to explain more than all of the trait's gradient.
    """
    xp = moves.__array_namespace__()
    count = moves.shape[-1]
    identity = xp.eye(count, dtype=moves.dtype)[None]
    along_moves = within @ moves
    if_independent = xp.einsum("gjka,gjkb->gab", moves, along_moves) + _TINY * identity
    with_trait = along_moves @ xp.linalg.solve(if_independent, among_traits[:, :count])[:, None]
    between = if_independent - among_traits[:, :count, :count]

    # If people give only an answer or two, next to nothing lies between items.
    least = _LEAST_SHARE_BETWEEN_ITEMS * if_independent
    is_linked = (xp.linalg.eigvalsh(between - least)[:, 0] > 0)[:, None, None]
    with_auxiliary = masked(along_moves - with_trait[..., :count], is_linked[..., None])
    return _CrossInformation(with_trait, with_auxiliary, xp.where(is_linked, between, identity))


def _trait_equivalent_directions(
    family: ItemFamily,
    items: Float[ArrayT, "groups items coefficients"],
    trait: Float[ArrayT, "groups trait"],
) -> Float[ArrayT, "groups items coefficients moves"]:
    """Return the *moves*: changes in the items that act as ones in the mean, log SD or effects."""
    xp = items.__array_namespace__()
    identity = xp.eye(family.size, dtype=items.dtype)
    shift = identity[family.steps].sum(axis=0, keepdims=True)
    effects = identity[family.effects]
    # Stretching the trait about its mean m turns a θ + d into a (1 + e) θ + d - a m e.
    stretch = identity[SLOPE, None] - trait[:, MEAN, None] * shift
    stretch = stretch - trait[:, family.trait_effects] @ effects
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
    border = xp.concat([border, with_blocks], axis=2)
    return Arrowhead(blocks, border, xp.concat([old_rows, new_rows]))


class ItemInformation(NamedTuple, Generic[ArrayT]):
    """The information within each item: the OPG, Louis's, and the correction added to the OPG."""

    opg: Float[ArrayT, "groups items coefficients coefficients"]
    louis: Float[ArrayT, "groups items coefficients coefficients"]
    added: Float[ArrayT, "groups items coefficients coefficients"]


def item_information(
    sums: OPGSums[ArrayT], per_person: Float[ArrayT, "groups items"]
) -> ItemInformation[ArrayT]:
    """Return the terms of the module's A, for the h that is ``per_person``."""
    xp = per_person.__array_namespace__()
    opg = sums.sums.item_hessian
    if opg.ndim == 5:
        opg = xp.einsum("gjjkl->gjkl", opg)
    values, vectors = xp.linalg.eigh(sums.louis_minus_opg - _CHANCE_SHORTFALL * opg)
    gross_shortfall = (vectors * xp.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(2, 3)
    added = gross_shortfall + per_person[..., None, None] * opg
    return ItemInformation(opg, opg + sums.louis_minus_opg, added)


class Rescaling(NamedTuple, Generic[ArrayT]):
    """The rescaling of the fit's information on the DIF parameters to its best estimate.

    Attributes
    ----------
    ratio
        The best information over that used. It is 1 for all but the DIF parameters.
    centring
        The matrix that subtracts the groups' weighted mean from each group's DIF parameters.
    """

    ratio: Float[ArrayT, "items parameters"]
    centring: Float[ArrayT, "items parameters parameters"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def matrix(self, power: float) -> Float[ArrayT, "items parameters parameters"]:  # type: ignore[misc]
        """Return the matrix that multiplies the centred DIF by its ratio to this power."""
        xp = self.ratio.__array_namespace__()
        identity = xp.eye(self.ratio.shape[1], dtype=self.ratio.dtype)[None]
        return identity + (self.ratio**power - 1)[..., None] * self.centring


def louis_rescaling(
    family: ItemFamily,
    within: ItemInformation[ArrayT],
    per_person: Float[ArrayT, "groups items"],
    directions: Float[ArrayT, "items coefficients kinds"],
) -> Rescaling[ArrayT]:
    """Return the module's r, for the h' that is ``per_person``."""
    xp = per_person.__array_namespace__()
    groups, items = per_person.shape
    _, size, kinds = directions.shape
    used = within.opg + within.added
    best = within.louis + per_person[..., None, None] * within.opg

    def on_dif(information: ArrayT) -> ArrayT:
        prior = DIF_PRECISION * xp.eye(kinds, dtype=used.dtype)[None, None]
        return directions.swapaxes(1, 2)[None] @ information @ directions[None] + prior

    def on_effects(information: ArrayT) -> ArrayT:
        return xp.einsum("gjkk->jk", information) + DIF_PRECISION

    # A group's DIF parameters for an item share one ratio, the mean over their directions.
    dif_information = on_dif(used)
    by_group = xp.einsum("gjmm->jg", xp.linalg.solve(dif_information, on_dif(best))) / kinds
    is_effect = xp.arange(size) >= family.effects.start
    by_effect = xp.where(is_effect[None], on_effects(best) / on_effects(used), 1)
    ratio = xp.concat([by_effect, xp.repeat(by_group, kinds, axis=1)], axis=1)

    weight = xp.repeat(dif_information[..., 0, 0].T, kinds, axis=1)
    share = kinds * weight / weight.sum(axis=1, keepdims=True)
    share = xp.concat([xp.zeros((items, size), used.dtype), share], axis=1)
    kind = xp.concat([xp.full(size, -1), xp.tile(xp.arange(kinds), groups)])
    is_same_kind = (kind[:, None] == kind[None]) & (kind[None] >= 0)
    identity = xp.eye(len(kind), dtype=used.dtype)
    centring = identity[None] - masked(share[:, None], is_same_kind[None])
    return Rescaling(xp.maximum(ratio, _LEAST_RATIO), centring)
