"""Climb the likelihood of the score tests' model, with some departures free.

Functions that return a `Routine` are generators; see `jaxdif.estimation.irt.fitting`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdif.estimation.irt import quadrature
from jaxdif.estimation.irt.passes import Data
from jaxdif.estimation.irt.score import visits
from jaxdif.estimation.irt.score.model import BySource, ScoreModel
from jaxdif.estimation.irt.score.visits import Vector, Visit
from jaxdif.runtime.lockstep import Routine

NEAR_GAIN = 10.0
_FINAL_GAIN = 0.4
"""The log-likelihood that may be left to gain, when the search begins and when the fit ends."""
_STUCK_GAIN = 100.0
"""If an undamped step still promises so much at the end, the fit has failed."""
_UNKNOWNS_OF_A_TEST = 250
"""A larger model may leave more to gain, in proportion."""
_MOST_PASSES = 80
"""For each set of freed departures."""
_POLISHING_DAMPING = 10.0
_POLISHING_PASSES = 40
_POLISHED_GAIN = 2e-4
_REMEMBERED = 10
"""A polish ends after so many passes or with so little to gain, and mixes so many points."""
_LEAST_DAMPING = 2.0
_DAMPING_FACTOR = 5.0
_GOOD_STEP = 0.6
_POOR_STEP = 0.25
"""The shares of its predicted gain, at which a step lowers the damping or raises it."""
_ROUNDING = 1e-7
"""The relative error of a log-likelihood in single precision."""


class Arrival(NamedTuple):
    """Where a climb ended, how much its next step would gain, and with what damping."""

    visit: Visit
    gain: float
    damping: float
    converged: bool

    @classmethod
    def at(cls, visit: Visit) -> "Arrival":
        """To go on from a point that is near the maximum."""
        return cls(visit, NEAR_GAIN, _POLISHING_DAMPING, converged=False)


def size_of(model: ScoreModel) -> float:
    """In ordinary tests."""
    return max(np.count_nonzero(model.is_nuisance) / _UNKNOWNS_OF_A_TEST, 1)


def _climb(
    data: Data, here: Visit, freed: BySource, goal: float, damping: float
) -> Routine[Arrival]:
    """Levenberg and Marquardt's steps, until the next would gain less than the ``goal``."""
    model = here.model
    goal *= size_of(model)
    for _ in range(_MOST_PASSES):
        solution = here.maximum(freed, damping).solution
        predicted = here.gain(solution)
        if predicted < goal:
            return Arrival(here, predicted, damping, converged=True)

        there = yield from visits.visit(data, model, here.nodes, here.towards(solution, freed))
        achieved = (there.value - here.value + _ROUNDING * abs(here.value)) / predicted
        if achieved > _GOOD_STEP:
            damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        elif not achieved > _POOR_STEP:  # NaN too
            damping *= _DAMPING_FACTOR
        if achieved > 0:
            here = there
    return Arrival(here, predicted, damping, converged=False)


def _get_near(data: Data, model: ScoreModel, fineness: int, goal: float) -> Routine[Arrival]:
    """With all departures held."""
    nodes = quadrature.for_tests(data.responses, model.coefficients(model.start))
    nodes = np.linspace(nodes[0], nodes[-1], fineness * len(nodes))
    first = yield from visits.visit(data, model, nodes, model.start)
    damping = max(model.first_damping, _LEAST_DAMPING)
    return (yield from _climb(data, first, np.zeros_like(model.compared), goal, damping))


class Near(NamedTuple):
    """The best of some rival models without DIF, its place, and how well each fitted."""

    arrival: Arrival
    chosen: int
    logliks: list[float]


def best_near(
    data: Data, rivals: Sequence[ScoreModel], fineness: int = 1, goal: float = NEAR_GAIN
) -> Routine[Near]:
    """The grid has ``fineness`` times the nodes that a test needs."""
    arrivals = []
    for model in rivals:
        arrivals.append((yield from _get_near(data, model, fineness, goal)))
    logliks = [own.visit.loglik + own.gain for own in arrivals]
    chosen = int(np.argmax(logliks))
    return Near(arrivals[chosen], chosen, logliks)


def converge(
    data: Data, start: Arrival, freed: BySource, goal: float = _FINAL_GAIN
) -> Routine[Arrival]:
    """The first step is taken unchecked, since holding a departure again lowers the likelihood."""
    here = start.visit
    point = here.towards(here.maximum(freed, start.damping).solution, freed)
    there = yield from visits.visit(data, here.model, here.nodes, point)
    return (yield from _climb(data, there, freed, goal, start.damping))


def finish(data: Data, start: Arrival, freed: BySource) -> Routine[Arrival]:
    """Go on from a rough fit with the same departures free, unless it is there already."""
    return _climb(data, start.visit, freed, _FINAL_GAIN, start.damping)


def converge_closely(data: Data, start: Arrival, freed: BySource) -> Routine[Arrival]:
    """For figures that, unlike the tests, do not allow for a step that is still to be taken."""
    arrival = yield from converge(data, start, freed)
    if data.is_large or not arrival.converged:
        return arrival
    return (yield from _polish(data, arrival, freed))


def _polish(data: Data, start: Arrival, freed: BySource) -> Routine[Arrival]:
    """Go on from a fit that is near enough for tests, by Anderson's (1965) acceleration.

    In a small sample the information is rough, so that plain steps take hundreds of passes. Each
    step here goes to the mixture of the last few points at which the plain step would be shortest.
    """
    best = here = start.visit
    model = here.model
    points, steps = [], []
    for _ in range(_POLISHING_PASSES):
        solution = here.maximum(freed, _POLISHING_DAMPING).solution
        if here.gain(solution) < _POLISHED_GAIN:
            break
        points.append(model.arrangement.vector(here.point))
        steps.append(solution - here.quadratic.point)
        moves, changes = (np.diff(own[-_REMEMBERED:], axis=0) for own in (points, steps))
        weighted = np.array([here.quadratic.information.times(own) for own in changes])
        if len(changes):
            mixture = np.linalg.lstsq(weighted @ changes.T, weighted @ steps[-1], rcond=1e-10)[0]
            solution = solution - mixture @ (moves + changes)
        here = yield from visits.visit(data, model, here.nodes, here.towards(solution, freed))
        if not here.value > best.value - NEAR_GAIN:  # NaN too
            break
        best = max(best, here, key=lambda own: own.value)
    return start._replace(visit=best)


def has_converged(arrival: Arrival, undamped: Vector) -> bool:
    """Steps that keep failing are damped until they gain nothing, which is no convergence."""
    visit = arrival.visit
    return arrival.converged and visit.gain(undamped) < _STUCK_GAIN * size_of(visit.model)
