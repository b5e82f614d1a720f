"""The course of the fit: get near, free the clear departures, and repeat until both have settled.

The tests allow for a step that is still to be taken, so the fit need not converge to the last
digit. Functions that return a `Routine` are generators; see `jaxdif.estimation.irt.fitting`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.estimation.irt.passes import BlockedResponses
from jaxdif.estimation.irt.score import climbing
from jaxdif.estimation.irt.score.anchoring import AnchorSearch, AnchorSet
from jaxdif.estimation.irt.score.climbing import best_warm_start, tolerance_factor
from jaxdif.estimation.irt.score.model import DIFMask, ScoreTestModel
from jaxdif.estimation.irt.score.visits import LikelihoodAtPoint
from jaxdif.runtime.batching import Routine

STAGES = 3
"""Of a fit, for its progress bar: near, the first round, and the end."""

_MAX_ROUNDS_WITH_REANCHORING = 4
"""After so many, departures are only freed and no longer held again, so the search must end."""


class DesignEffects(NamedTuple):
    """Design effects, of a focal group's contrast with the reference, or of a covariate.

    The reference's own row is the mean of those of the focal groups.
    """

    of_sources: Float[np.ndarray, "sources items"]
    of_traits: Float[np.ndarray, " sources"]


class AnchorPlan(NamedTuple):
    """The departures to free, or None to search for them in at most so many rounds."""

    freed: DIFMask | None
    most_rounds: int


@dataclasses.dataclass(frozen=True)
class ScoreTestFit:
    """A fit, with the choice of anchors that it ended with.

    Attributes
    ----------
    last, first
        That choice on the quadratic at the end, and on the one with all departures at zero.
    is_settled
        False if the choice was still changing at the limit of the rounds.
    chosen, rival_logliks
        The place of the model among its rivals, and how well each fitted without DIF.
    """

    last: AnchorSet
    first: AnchorSet
    inflation: DesignEffects
    converged: bool
    is_settled: bool
    chosen: int
    rival_logliks: list[float]


def fit_with_anchors(
    data: BlockedResponses,
    rivals: Sequence[ScoreTestModel],
    inflation_at: Callable[[LikelihoodAtPoint], DesignEffects],
    plan: AnchorPlan,
    advance: Callable[[int], None],
) -> Routine[ScoreTestFit]:
    """Fit the best of the rival models."""
    arrival, chosen, logliks = yield from best_warm_start(data, rivals)
    inflation = inflation_at(arrival.visit)
    advance(1)

    first_search = AnchorSearch(arrival.visit, inflation.of_sources)
    if plan.freed is None:
        first = first_search.best(first_search.tested(np.zeros_like(rivals[0].compared)))
    else:
        first = first_search.tested(plan.freed)
    advance(1)

    size = tolerance_factor(rivals[chosen])
    following = first
    for rounds in range(1, plan.most_rounds + 1):
        arrival = yield from climbing.converge(data, arrival, following.freed)
        search = AnchorSearch(
            arrival.visit, inflation.of_sources, rounds < _MAX_ROUNDS_WITH_REANCHORING
        )
        last = search.tested(following.freed)
        following = search.best(last) if plan.freed is None else last
        # A change near the bound moves the fit so little that the quadratic holds without a pass.
        moved = last.visit.distance(following.solution, last.solution)
        is_settled = moved < climbing.WARM_START_GAIN * size
        if is_settled:
            last = following
            break
    advance(1)

    if not last.freed.any():
        first = last
    elif not np.array_equal(first.freed, last.freed):
        first = first_search.tested(last.freed)
    converged = climbing.has_converged(arrival, last.solution)
    return ScoreTestFit(last, first, inflation, converged, is_settled, chosen, logliks)
