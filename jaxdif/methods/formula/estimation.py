"""Fit the 4PL model with covariates, c + (d - c) logistic(x'b), where c and d are linear in z."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from jaxdif.core import estimators
from jaxdif.core.binary import Loss
from jaxdif.core.covariates import WithCovariates
from jaxdif.core.estimators import Method, loss_of
from jaxdif.core.logistic_models import ParameterLayout
from jaxdif.errors import InputError
from jaxdif.runtime import batching
from jaxdif.runtime.progress import progress
from jaxdif.stats.regression.fitting import Optima, Regressions


class _Start(NamedTuple):
    """Values of c and d, with the factor on the coefficients of a plain logistic regression."""

    c: float
    d: float
    stretch: float


_PLAIN_START = _Start(0.01, 0.99, 1.0)
_STARTS = (
    _Start(0.1, 0.95, 1.3),
    _PLAIN_START,
    _Start(0.25, 0.99, 1.8),
    _Start(0.01, 0.8, 1.8),
    _Start(0.25, 0.8, 3.0),
    _Start(0.45, 0.95, 4.0),
    _Start(0.1, 0.6, 5.0),
)
_BARRIER_WEIGHTS = 10.0 ** -np.arange(1, 7)
_STEEPEST_START = 8
_MOST_HULL_COLUMNS = 7
"""In more dimensions a convex hull takes too long, and every distinct row counts as a corner."""


class Asymptotes(NamedTuple):
    """The values of c and d, or None for one that is estimated."""

    c: float | None
    d: float | None

    @property
    def estimated(self) -> list[bool]:
        return [self.c is None, self.d is None]

    @property
    def lowest(self) -> float:
        return 0.0 if self.c is None else self.c

    @property
    def highest(self) -> float:
        return 1.0 if self.d is None else self.d


@dataclasses.dataclass(frozen=True)
class Basis:
    """The solver's coordinates, as matrices that x and z are multiplied by.

    x is standardised. The coefficients of z become the asymptotes at some independent ``corners``
    of the data. If those are all the corners, the limits 0 and 1 are then a box.
    """

    logit: Float[np.ndarray, "x x"]
    asymptote: Float[np.ndarray, "z z"]
    corners: Float[np.ndarray, "corners z"]

    @classmethod
    def of(cls, x: Float[np.ndarray, "people x"], z: Float[np.ndarray, "people z"]) -> "Basis":
        nearest_to_one = z @ np.linalg.lstsq(z, np.ones(len(z)))[0]
        if not np.allclose(nearest_to_one, 1):
            raise InputError("The formula of the asymptotes needs an intercept.")
        all_corners = _corners(z)
        asymptote = np.linalg.inv(_independent_rows(all_corners))
        return cls(_standardising(x), asymptote, all_corners @ asymptote)

    @property
    def is_box(self) -> bool:
        return len(self.corners) == len(self.asymptote)

    @property
    def to_user_scale(self) -> Float[np.ndarray, "parameters parameters"]:
        return linalg.block_diag(self.logit, self.asymptote, self.asymptote)

    def features(self, x: np.ndarray, z: np.ndarray) -> Float[np.ndarray, "people features"]:
        # Rounding makes a corner exactly a unit vector, so that its asymptote can lie on a bound.
        return np.c_[x @ self.logit, (z @ self.asymptote).round(12)]

    def by_part(self, logit: float, c: float, d: float) -> np.ndarray:
        """Expand one value for each of the three parts to one for each parameter."""
        sizes = len(self.logit), len(self.asymptote), len(self.asymptote)
        return np.repeat([logit, c, d], sizes)


def _standardising(x: np.ndarray) -> np.ndarray:
    """Return the matrix that scales the columns of x, and centres them if one is constant."""
    is_constant = np.ptp(x, axis=0) == 0
    center = np.where(is_constant.any() & ~is_constant, x.mean(axis=0), 0)
    to_one = is_constant / np.where(is_constant, x[0], 1)
    root_mean_square = np.sqrt(((x - center) ** 2).mean(axis=0))
    return (np.eye(x.shape[1]) - np.outer(to_one, center)) / root_mean_square


def _corners(z: Float[np.ndarray, "people z"]) -> Float[np.ndarray, "corners z"]:
    """Return the rows at which a linear function of z can be extreme. z must span the constant."""
    z = np.unique(z, axis=0)
    columns = z.shape[1]
    if len(z) == columns or columns > _MOST_HULL_COLUMNS:
        return z
    # The constant takes up one dimension, so the rows lie in a flat of one fewer.
    flat = np.linalg.svd(z - z.mean(axis=0), full_matrices=False).U[:, : columns - 1]
    if columns == 2:
        return z[[flat.argmin(), flat.argmax()]]
    from scipy.spatial import ConvexHull

    return z[ConvexHull(flat).vertices]


def _independent_rows(rows: np.ndarray) -> np.ndarray:
    """Return the rows that are linearly independent of those before them."""
    chosen = rows[:0]
    for row in rows:
        grown = np.vstack([chosen, row])
        if np.linalg.matrix_rank(grown) == len(grown):
            chosen = grown
        if len(chosen) == rows.shape[1]:
            break
    return chosen


@dataclasses.dataclass(frozen=True)
class CovariateOptima:
    """Every item's regression and its best optimum, in the solver's ``basis``."""

    basis: Basis
    regressions: Regressions
    best: Optima

    def total_loss(self, loss: Loss) -> Float[np.ndarray, " items"]:
        family = WithCovariates(loss, len(self.basis.logit))
        by_answer = family.losses(self.best.parameters, self.regressions.x[0, 0])
        return np.einsum("ick,ick->i", by_answer, self.regressions.counts[:, 0])

    def at_bound(self) -> Bool[np.ndarray, "items 2"]:
        """Tell for each item whether c, and whether d, is 0 or 1 at some corner."""
        asymptotes = self.best.parameters[:, len(self.basis.logit) :]
        at_corners = asymptotes.reshape(len(asymptotes), 2, -1) @ self.basis.corners.T
        reached = 1e-12 if self.basis.is_box else 1e-5  # a barrier only ever gets close
        return (np.minimum(at_corners, 1 - at_corners) < reached).any(axis=-1)


def fit_items(
    basis: Basis,
    features: Float[np.ndarray, "cells features"],
    counts: Float[np.ndarray, "items 1 cells 2"],
    known: Asymptotes,
    *,
    prior_precision: float,
    method: Method,
    accelerate: bool,
) -> CovariateOptima:
    """Fit every item from a few starts. A barrier enforces constraints that are not a box."""
    items = len(counts)
    no_barrier = np.zeros((len(features), 2))
    regressions = Regressions(
        family=WithCovariates(loss_of(method), len(basis.logit)),
        x=_for_all_items(features, no_barrier, items),
        counts=counts,
        table=np.arange(items),
        layout=_layout(basis, known, items),
        precision=basis.by_part(prior_precision, 0, 0),
        method=method,
        accelerate=accelerate,
    )
    barrier = no_barrier if basis.is_box else _barrier(basis, features, known)

    def with_barrier(weight: float) -> Regressions:
        return dataclasses.replace(regressions, x=_for_all_items(features, weight * barrier, items))

    every_item = regressions.table
    later_weights = _BARRIER_WEIGHTS[1:] if barrier.any() else np.zeros(0)
    # Each item is solved for its plain start, from every start, and with each later barrier.
    stages = len(estimators.stages(method, accelerate))
    plain_stages = len(estimators.stages("ml", accelerate))
    jobs = items * (plain_stages + stages * (count_starts(known) + len(later_weights)))
    with progress("Fitting", jobs) as advance, batching.reporting(advance):
        starts = _starts(regressions, basis, known)
        item_of_run = np.tile(every_item, len(starts))
        runs = with_barrier(_BARRIER_WEIGHTS[0]).solve(item_of_run, np.concatenate(starts))
        best, _ = runs.take(every_item).improved(item_of_run, runs)
        for weight in later_weights:
            best = with_barrier(weight).solve(every_item, best.parameters)
    return CovariateOptima(basis, regressions, best)


def count_starts(known: Asymptotes) -> int:
    """Return how many times each item is fitted."""
    return len(_STARTS) if any(known.estimated) else 1


def _for_all_items(features: np.ndarray, barrier: np.ndarray, items: int) -> np.ndarray:
    cells = np.c_[features, barrier]
    return np.broadcast_to(cells, (items, 1, *cells.shape))


def _layout(basis: Basis, known: Asymptotes, items: int) -> ParameterLayout:
    free = np.tile(basis.by_part(True, *known.estimated), (items, 1))
    low, high = (0, 1) if basis.is_box else (-np.inf, np.inf)
    return ParameterLayout(
        free=free,
        shared=free,
        default=np.tile(basis.by_part(0, known.lowest, known.highest), (items, 1)),
        present=np.ones((items, 1, 1), bool),
        lower=basis.by_part(-np.inf, low, low),
        upper=basis.by_part(np.inf, high, high),
        offsets=0,
    )


def _barrier(basis: Basis, features: np.ndarray, known: Asymptotes) -> Float[np.ndarray, "cells 2"]:
    """Return the barrier's weights: 1 for each estimated asymptote, in one cell at each corner."""
    z = features[:, len(basis.logit) :]
    barrier = np.zeros((len(features), 2))
    for corner in basis.corners:
        barrier[np.abs(z - corner).sum(axis=1).argmin()] = known.estimated
    return barrier


def _starts(regressions: Regressions, basis: Basis, known: Asymptotes) -> list[np.ndarray]:
    """Return starts for all items, each a plain logistic regression stretched between c and d."""
    layout = regressions.layout
    in_logit = basis.by_part(True, False, False)
    flat_curve = np.tile(basis.by_part(0.0, 0.0, 1.0), (len(regressions.table), 1))
    plain_layout = dataclasses.replace(layout, free=layout.free & in_logit, default=flat_curve)
    plain = dataclasses.replace(regressions, layout=plain_layout, method="ml")
    logistic = plain.solve(regressions.table, flat_curve).parameters
    logistic = logistic.clip(-_STEEPEST_START, _STEEPEST_START)

    starts = []
    span = known.highest - known.lowest
    for start in _STARTS if any(known.estimated) else [_PLAIN_START]:
        c = known.lowest + span * start.c if known.c is None else known.c
        d = known.lowest + span * start.d if known.d is None else known.d
        starts.append(np.where(in_logit, start.stretch * logistic, basis.by_part(0, c, d)))
    return starts
