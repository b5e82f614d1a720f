"""The course of the fit: get near, free the clear departures, and repeat until both have settled.

The tests allow for a step that is still to be taken, so the fit need not converge to the last
digit. Functions that return a `Routine` are generators; see `jaxdif.estimation.irt.fitting`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.estimation.irt import quadrature
from jaxdif.estimation.irt.passes import Data
from jaxdif.estimation.irt.score import visits
from jaxdif.estimation.irt.score.anchoring import Choice, Search
from jaxdif.estimation.irt.score.model import BySource, ScoreModel
from jaxdif.estimation.irt.score.visits import Visit
from jaxdif.runtime.lockstep import Routine

STAGES = 3
"""Of a fit, for its progress bar: near, the first round, and the end."""

_NEAR_GAIN = 10.0
_FINAL_GAIN = 0.4
"""The log-likelihood that may be left to gain, when the search begins and when the fit ends."""
_STUCK_GAIN = 100.0
"""If an undamped step still promises so much at the end, the fit has failed."""
_UNKNOWNS_OF_A_TEST = 250
"""A larger model may leave more to gain, in proportion."""
_MOST_PASSES = 80
"""For each set of freed departures."""
_LEAST_DAMPING = 2.0
_DAMPING_FACTOR = 5.0
_GOOD_STEP = 0.6
_POOR_STEP = 0.25
"""The shares of its predicted gain, at which a step lowers the damping or raises it."""
_ROUNDING = 1e-7
"""The relative error of a log-likelihood in single precision."""
_ROUNDS_OF_SECOND_THOUGHTS = 4
"""After so many, departures are only freed and no longer held again, so the search must end."""


class Inflation(NamedTuple):
    """Design effects, of a focal group's contrast with the reference, or of a covariate.

    The reference's own row is the mean of those of the focal groups.
    """

    of_sources: Float[np.ndarray, "sources items"]
    of_traits: Float[np.ndarray, " sources"]


class Plan(NamedTuple):
    """The departures to free, or None to search for them in at most so many rounds."""

    freed: BySource | None
    most_rounds: int


@dataclasses.dataclass(frozen=True)
class ScoreFit:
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

    last: Choice
    first: Choice
    inflation: Inflation
    converged: bool
    is_settled: bool
    chosen: int
    rival_logliks: list[float]


class _Arrival(NamedTuple):
    """Where a climb ended, how much its next step would gain, and with what damping."""

    visit: Visit
    gain: float
    damping: float
    converged: bool


def _size(model: ScoreModel) -> float:
    """In ordinary tests."""
    return max(np.count_nonzero(model.is_nuisance) / _UNKNOWNS_OF_A_TEST, 1)


def _climb(
    data: Data, here: Visit, freed: BySource, goal: float, damping: float
) -> Routine[_Arrival]:
    """Levenberg and Marquardt's steps, until the next would gain less than the ``goal``."""
    model = here.model
    goal *= _size(model)
    for _ in range(_MOST_PASSES):
        solution = here.maximum(freed, damping).solution
        predicted = here.gain(solution)
        if predicted < goal:
            return _Arrival(here, predicted, damping, converged=True)

        there = yield from visits.visit(data, model, here.nodes, here.towards(solution, freed))
        achieved = (there.value - here.value + _ROUNDING * abs(here.value)) / predicted
        if achieved > _GOOD_STEP:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif not achieved > _POOR_STEP:  # NaN too
            damping *= _DAMPING_FACTOR
        if achieved > 0:
            here = there
    return _Arrival(here, predicted, damping, converged=False)


def _get_near(data: Data, model: ScoreModel) -> Routine[_Arrival]:
    """With all departures held."""
    nodes = quadrature.for_tests(data.responses, model.coefficients(model.start))
    first = yield from visits.visit(data, model, nodes, model.start)
    damping = max(model.first_damping, _LEAST_DAMPING)
    return (yield from _climb(data, first, np.zeros_like(model.compared), _NEAR_GAIN, damping))


def _converge(data: Data, start: _Arrival, freed: BySource) -> Routine[_Arrival]:
    """The first step is taken unchecked, since holding a departure again lowers the likelihood."""
    here = start.visit
    point = here.towards(here.maximum(freed, start.damping).solution, freed)
    there = yield from visits.visit(data, here.model, here.nodes, point)
    return (yield from _climb(data, there, freed, _FINAL_GAIN, start.damping))


def fit(
    data: Data,
    rivals: Sequence[ScoreModel],
    inflation_at: Callable[[Visit], Inflation],
    plan: Plan,
    advance: Callable[[int], None],
) -> Routine[ScoreFit]:
    """Fit the best of the rival models."""
    arrivals = []
    for model in rivals:
        arrivals.append((yield from _get_near(data, model)))
    logliks = [own.visit.loglik + own.gain for own in arrivals]
    chosen = int(np.argmax(logliks))
    arrival = arrivals[chosen]
    inflation = inflation_at(arrival.visit)
    advance(1)

    first_search = Search(arrival.visit, inflation.of_sources)
    if plan.freed is None:
        first = first_search.best(first_search.tested(np.zeros_like(rivals[0].compared)))
    else:
        first = first_search.tested(plan.freed)
    advance(1)

    size = _size(rivals[chosen])
    following = first
    for rounds in range(1, plan.most_rounds + 1):
        arrival = yield from _converge(data, arrival, following.freed)
        search = Search(arrival.visit, inflation.of_sources, rounds < _ROUNDS_OF_SECOND_THOUGHTS)
        last = search.tested(following.freed)
        following = search.best(last) if plan.freed is None else last
        # A change near the bound moves the fit so little that the quadratic holds without a pass.
        is_settled = last.visit.distance(following.solution, last.solution) < _NEAR_GAIN * size
        if is_settled:
            last = following
            break
    advance(1)

    if not last.freed.any():
        first = last
    elif not np.array_equal(first.freed, last.freed):
        first = first_search.tested(last.freed)
    # Steps that keep failing are damped until they gain nothing, which is no convergence.
    converged = arrival.converged and last.visit.gain(last.solution) < _STUCK_GAIN * size
    return ScoreFit(last, first, inflation, converged, is_settled, chosen, logliks)
