"""The penalised log-likelihood near one point, as a quadratic in all unknowns. In NumPy or JAX."""

from typing import Generic, NamedTuple

from jaxtyping import Bool, Float

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.arrowhead import Arrowhead
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.marginal import GradientAndHessian
from jaxdif.core.irt.score.arrangements import ParameterOrder, loglik_gradient
from jaxdif.core.irt.score.unknowns import Parameters, group_items


class NormalPrior(NamedTuple, Generic[ArrayT]):
    """Independent normal priors, in the order of an `ParameterOrder`."""

    mean: Float[ArrayT, " unknowns"]
    precision: Float[ArrayT, " unknowns"]


class Quadratic(NamedTuple, Generic[ArrayT]):
    """u'x - x'Ax / 2, for the ``score`` u and the ``information`` A.

    Its origin is the point, but with all departures at zero. So holding an unknown at zero means no
    departure, whatever the point had, and ``point`` says where that lies from the origin.
    """

    information: Arrowhead[ArrayT]
    score: Float[ArrayT, " unknowns"]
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
    stretch = identity[:1] - trait[:, :1] * shift - trait[:, family.trait_effects] @ effects
    groups = len(trait)
    rows = [xp.tile(shift, (groups, 1, 1)), stretch[:, None], xp.tile(effects, (groups, 1, 1))]
    for_slope_one = xp.concat(rows, axis=1).swapaxes(1, 2)
    return items[..., :1, None] * for_slope_one[:, None]


def quadratic_approximation(
    family: ItemFamily,
    arrangement: ParameterOrder,
    directions: Float[ArrayT, "items coefficients terms"],
    prior: NormalPrior[ArrayT],
    is_departure: Bool[ArrayT, " unknowns"],
    point: Parameters[ArrayT],
    sums: GradientAndHessian[ArrayT],
    added: Float[ArrayT, "groups items coefficients coefficients"],
) -> Quadratic[ArrayT]:
    """From each group's ``sums`` at the point, and the information ``added`` within items."""
    moves = _trait_equivalent_directions(family, group_items(point, directions), point.trait)
    information = arrangement.information(sums, added, directions, moves)
    information = information.plus_diagonal(prior.precision)

    here = arrangement.vector(point)
    score = arrangement.vector(loglik_gradient(sums, directions))
    score -= prior.precision * (here - prior.mean)
    departures = masked(here, is_departure)
    return Quadratic(information, score + information.times(departures), departures)
