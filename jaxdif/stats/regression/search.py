"""The search for the best optimum of nested models, whose likelihoods may have several.

Given its slope and location, a curve is linear in c and d. So a weighted least squares fit of these
two at every point of a grid maps the whole likelihood, cheaply and in single precision.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core import solver
from jaxdif.core.arrays import logistic_pair
from jaxdif.core.binary import Logistic
from jaxdif.core.logistic_models import Parameters
from jaxdif.stats.regression.fitting import Optima, Regressions

Curves = Float[np.ndarray, "curves 4"]
Tables = Float[np.ndarray, "curves bins 2"]
OnGrid = Float[np.ndarray, "curves points"]
GroupTables = Float[np.ndarray, "tables groups bins 2"]
"""Each group's counts on the bins of the restarts' grid."""

# The bins span 3.5 SDs of the score to each side, and the grid's locations 3.
_BIN_WIDTH = 0.1
_BINS = np.arange(-35, 36) * _BIN_WIDTH
_SLOPES = np.array([0.35, 0.7, 1.2, 2.0, 3.3, 5.5, 10.0, 20.0])
_LOCATIONS = np.arange(-15, 16) * 0.2
_POINT_SLOPE = np.repeat(_SLOPES, len(_LOCATIONS))
_POINT_LOCATION = np.tile(_LOCATIONS, len(_SLOPES))

_NEGLIGIBLE = 1e-9
"""A curve below this is taken as 0, since its square would lead to slow subnormal numbers."""
_VARIANCE_RANGE = (0.03, 0.97)
"""The weights 1 / (p (1 - p)) take p within this, so that no bin outweighs the rest."""
_RIDGE = 1e-3
_LEAST_DETERMINANT = 1e-6
"""These keep c and d finite where the data do not reach an asymptote."""
_LEAST_RISE = 0.02
"""With less than this between c and d, the slope and the location mean nothing."""
_HUGE = 1e30
"""This stands in for the least chi-square where all are infinite, and cannot be subtracted."""

_NEAR_BEST = 8.0
"""A basin is worth a restart if its chi-square is within this of the best on the grid."""
_STEEPER = 3.0
"""The steep end of a ridge has at least this many times the current slope."""
_OTHER_SLOPE = 1.7
"""Slopes that differ by more than this factor, about one step of the grid, are in other basins."""
_OTHER_LOGIT = 0.5
_OTHER_LOCATION = 0.15
"""Locations are in other basins if they differ by more than this, plus _OTHER_LOGIT / slope."""
_MOST_RESTARTS = 3
"""The most restarts of one curve, since each costs a fit."""

_ROUNDS = 4
"""The most rounds of restarts. Each looks again only at the fits that the last one improved."""
_REAL_GAIN = 1e-4
"""A fit that gains less has only settled in the basin that it was in."""
_MANY_CELLS = 2048
_COARSE_CELLS = 256
"""With a nearly continuous score the search runs on merged cells, and only its winner on all."""

# The coefficients of a logistic curve.
_LOGIT = slice(0, 2)
_ASYMPTOTES = slice(2, None)


class _Restarts(NamedTuple):
    """Further runs: the fit that each belongs to, and where it starts."""

    fit: Int[np.ndarray, " runs"]
    start: Float[np.ndarray, "runs parameters"]


class _FittedCurves(NamedTuple):
    """Fitted curves that may have a better optimum elsewhere.

    Attributes
    ----------
    fit, groups
        The fit that each belongs to, and the groups that a restart would move.
    table, curve
        The _binned counts of those groups, and their curve.
    fixed
        The coefficients that a restart must keep.
    """

    fit: Int[np.ndarray, " curves"]
    groups: Bool[np.ndarray, "curves groups"]
    table: Float[np.ndarray, "curves bins 2"]
    curve: Float[np.ndarray, "curves 4"]
    fixed: Bool[np.ndarray, "curves 4"]


def fit_nested(fits: Regressions, start: Parameters, *, multimodal: bool) -> Optima:
    """Fit full models (the first half of the fits) and the null models nested in them (the rest).

    No full fit ends worse than its null fit. If ``multimodal``, the fits are logistic curves on a
    standardised score, and the doubtful ones are restarted from a grid.
    """
    if fits.x.shape[-1] <= _MANY_CELLS:
        return _search(fits, start, multimodal)
    rough = _search(fits.coarse(_COARSE_CELLS), start, multimodal)
    exact = dataclasses.replace(fits, damping=solver.WARM)
    return _search(exact, rough.parameters, multimodal=False)


def _search(fits: Regressions, start: np.ndarray, multimodal: bool) -> Optima:
    everyone = np.arange(len(start))
    best = fits.solve(everyone, start)
    tables = _group_tables(fits) if multimodal else None

    unsettled = everyone
    for _ in range(_ROUNDS):
        runs = _from_nulls(fits, best)
        if tables is not None and len(unsettled):
            more = _from_grid(fits, tables, best, unsettled)
            runs = _Restarts(*(np.concatenate(fields) for fields in zip(runs, more)))
        if not len(runs.fit):
            break
        before = best
        best, gained = best.improved(runs.fit, fits.solve(runs.fit, runs.start))
        if not len(gained):
            break
        # Another look helps only where groups have curves of their own, of which two may be astray.
        has_own_curves = ~fits.layout.tied[gained].all(axis=1)
        moved = before.value[gained] - best.value[gained] > _REAL_GAIN
        unsettled = gained[has_own_curves & moved]

    # A null fit is a point of the full model, so it can always stand in.
    if (_lead_of_full(best) < _REAL_GAIN).any():
        nulls = _nulls_as_full(fits, best)
        best, _ = best.improved(np.arange(len(nulls.value)), nulls)
    return best


def _lead_of_full(best: Optima) -> Float[np.ndarray, " rows"]:
    """Return how much better each full model fits than its null model."""
    full, null = best.value.reshape(2, -1)
    with np.errstate(invalid="ignore"):  # both may have failed
        return null - full


def _nulls_as_full(fits: Regressions, best: Optima) -> Optima:
    """Return each null model's optimum, in the parameters of its full model."""
    spread = best._replace(parameters=fits.layout.spread(best.parameters))
    return spread.take(slice(len(best.value) // 2, None))


def _from_nulls(fits: Regressions, best: Optima) -> _Restarts:
    """Restart each full model that is worse than its null model from there."""
    behind = np.flatnonzero(_lead_of_full(best) < 0)
    if not len(behind):
        return _Restarts(behind, best.parameters[:0])
    return _Restarts(behind, _nulls_as_full(fits, best).parameters[behind])


def _group_tables(fits: Regressions) -> GroupTables:
    by_stratum = _binned(fits.x, fits.counts)
    _, booklets, groups = fits.layout.present.shape
    return by_stratum.reshape(len(by_stratum), booklets, groups, -1, 2).sum(axis=1)


def _group_curves(
    fits: Regressions, tables: GroupTables, current: np.ndarray, among: np.ndarray
) -> _FittedCurves:
    """Return each group's curve, in the fits that give it an intercept or a slope of its own."""
    layout = fits.layout
    apart = among[~layout.tied[among, _LOGIT].all(axis=1)]
    place, group = np.nonzero(layout.groups[apart])
    fit = apart[place]
    return _FittedCurves(
        fit,
        groups=np.arange(current.shape[1]) == group[:, None],
        table=tables[fits.table[fit], group],
        curve=current[fit, group],
        fixed=layout.tied[fit],
    )


def _common_curves(
    fits: Regressions, tables: GroupTables, current: np.ndarray, among: np.ndarray
) -> _FittedCurves:
    """Return one curve for all groups, in the fits where they share an estimated coefficient."""
    layout = fits.layout
    fit = among[(layout.tied[among] & layout.free[among]).any(axis=1)]
    return _FittedCurves(
        fit,
        groups=np.ones((len(fit), current.shape[1]), bool),
        table=tables[fits.table[fit]].sum(axis=1),
        curve=_median_curve(current[fit]),
        fixed=~layout.free[fit],
    )


def _median_curve(curves: Float[np.ndarray, "fits groups 4"]) -> Float[np.ndarray, "fits 4"]:
    """Return the median over groups. NumPy's own takes ten times as long on so few numbers."""
    ordered = np.sort(curves, axis=1)
    groups = curves.shape[1]
    return (ordered[:, (groups - 1) // 2] + ordered[:, groups // 2]) / 2


def _from_grid(
    fits: Regressions, tables: GroupTables, best: Optima, among: Int[np.ndarray, " chosen"]
) -> _Restarts:
    """Return starts that move one group's curve to another basin, or all groups' together."""
    layout = fits.layout
    # With known asymptotes there is no other basin to look for.
    among = among[layout.free[among, _ASYMPTOTES].any(axis=1)]
    current = layout.coefficients(best.parameters)
    by_group = _group_curves(fits, tables, current, among)
    common = _common_curves(fits, tables, current, among)
    curves = _FittedCurves(*(np.concatenate(fields) for fields in zip(by_group, common)))
    if not len(curves.fit):
        return _Restarts(curves.fit, best.parameters[:0])

    lower = np.where(curves.fixed, curves.curve, layout.lower)
    upper = np.where(curves.fixed, curves.curve, layout.upper)
    curve, restart = _restart_points(curves.table, curves.curve, lower, upper)

    # A tied coefficient moves in all groups. The booklets' offsets stay as they are.
    fit = curves.fit[curve]
    moves = curves.groups[curve][:, :, None] | layout.tied[fit][:, None]
    coefficients = np.where(moves, restart[:, None], current[fit])
    size = current[0].size
    start = best.parameters[fit]
    start[:, :size] = coefficients.reshape(len(fit), size)
    return _Restarts(fit, start)


# The grid of slopes and locations


def _binned(
    x: Float[np.ndarray, "*batch cells"], counts: Float[np.ndarray, "*batch cells 2"]
) -> Float[np.ndarray, "*batch bins 2"]:
    """Return the counts of standardised scores in the bins of the grid."""
    batch = counts.shape[:-2]
    tables = math.prod(batch)
    bins = len(_BINS)
    nearest = np.rint((x - _BINS[0]) / _BIN_WIDTH).clip(0, bins - 1).astype(np.intp)
    place = (nearest + bins * np.arange(tables).reshape(*batch, 1)).ravel()
    wrong = np.bincount(place, counts[..., 0].ravel(), tables * bins)
    right = np.bincount(place, counts[..., 1].ravel(), tables * bins)
    return np.stack([wrong, right], axis=-1).reshape(*batch, bins, 2)


@functools.cache
def _shapes() -> tuple[Float[np.ndarray, "bins points"], Float[np.ndarray, "bins points"]]:
    """Return every grid point's logistic function on the bins, and its square."""
    up, _ = logistic_pair(_POINT_SLOPE * (_BINS[:, None] - _POINT_LOCATION))
    up = np.where(up < _NEGLIGIBLE, 0, up).astype(np.float32)
    return up, up**2


class _NormalEquations(NamedTuple):
    """The weighted sums of products in the regression y = c * down + d * up.

    The letters c and d stand for their regressors. So ``cd`` is the sum of down * up.
    """

    cc: OnGrid
    cd: OnGrid
    dd: OnGrid
    yc: OnGrid
    yd: OnGrid


def _normal_equations(table: Tables, current: Curves) -> _NormalEquations:
    """Return the sums, weighted by the inverse binomial variance under the ``current`` curves."""
    people = table[..., 0] + table[..., 1]
    occupied = np.flatnonzero(people.any(axis=0))  # a sum score fills only some of the bins
    chances = Logistic().probabilities(current, _BINS[occupied])
    p = chances[..., 1].clip(*_VARIANCE_RANGE)
    variance = p * (1 - p)
    weight = (people[:, occupied] / variance).astype(np.float32)
    weighted_y = (table[:, occupied, 1] / variance).astype(np.float32)

    # The sums with down follow from down = 1 - up.
    up, up_squared = (shape[occupied] for shape in _shapes())
    sum_of_up = weight @ up
    dd = weight @ up_squared + _RIDGE
    yd = weighted_y @ up
    cd = sum_of_up - dd
    cc = np.abs(weight.sum(axis=1, keepdims=True) - sum_of_up - cd) + _RIDGE
    yc = weighted_y.sum(axis=1, keepdims=True) - yd
    return _NormalEquations(cc, cd, dd, yc, yd)


class _Profile(NamedTuple):
    """The best c and d at each grid point, and their chi-square up to a constant."""

    chi_square: OnGrid
    c: OnGrid
    d: OnGrid


def _profile(table: Tables, current: Curves, lower: Curves, upper: Curves) -> _Profile:
    cc, cd, dd, yc, yd = _normal_equations(table, current)
    c_low, d_low = lower.T[2:, :, None].astype(np.float32)
    c_high, d_high = upper.T[2:, :, None].astype(np.float32)

    def within(values: OnGrid, low: np.ndarray, high: np.ndarray) -> OnGrid:
        return np.minimum(np.maximum(values, low), high)

    # The free solution for c, then each given the other, so that one on a bound moves the other.
    determinant = np.maximum(cc * dd - cd**2, _LEAST_DETERMINANT)
    c = within((yc * dd - yd * cd) / determinant, c_low, c_high)
    d = within((yd - c * cd) / dd, d_low, d_high)
    c = within((yc - d * cd) / cc, c_low, c_high)

    chi_square = c * (c * cc + 2 * (d * cd - yc)) + d * (d * dd - 2 * yd)
    return _Profile(np.where(c < d - _LEAST_RISE, chi_square, np.inf), c, d)


def _local_minima(chi_square: OnGrid) -> Bool[np.ndarray, "curves points"]:
    """Mark the grid points that none of their eight neighbours is below."""
    curves = len(chi_square)
    framed = np.full((curves, len(_SLOPES) + 2, len(_LOCATIONS) + 2), np.inf, np.float32)
    framed[:, 1:-1, 1:-1] = chi_square.reshape(curves, len(_SLOPES), -1)
    least = np.minimum(np.minimum(framed[:, :-2], framed[:, 1:-1]), framed[:, 2:])
    least = np.minimum(np.minimum(least[:, :, :-2], least[:, :, 1:-1]), least[:, :, 2:])
    return chi_square <= least.reshape(curves, -1)


def _promising(chi_square: OnGrid, rising: Curves) -> Bool[np.ndarray, "curves points"]:
    """Mark the local minima that are about as good as the best."""
    excess = chi_square - np.minimum(chi_square.min(axis=1, keepdims=True), _HUGE)
    promising = _local_minima(chi_square) & (excess < _NEAR_BEST)

    # A second optimum can hide on a ridge that the chi-square sees as level. So try its steep end.
    is_steep = _STEEPER * rising[:, 1:2] < _POINT_SLOPE
    steep_excess = np.where(is_steep, excess, np.inf)
    curve = np.arange(len(rising))
    point = steep_excess.argmin(axis=1)
    promising[curve, point] |= steep_excess[curve, point] < _NEAR_BEST
    return promising


def _is_elsewhere(rising: Curves, point: Int[np.ndarray, " curves"]) -> Bool[np.ndarray, " curves"]:
    """Mark the curves that are in another basin than their grid point."""
    b0 = rising[:, 0]
    b1 = rising[:, 1]
    slope = _POINT_SLOPE[point]
    other_slope = (b1 > _OTHER_SLOPE * slope) | (slope > _OTHER_SLOPE * b1)
    logit_at_point = b0 + b1 * _POINT_LOCATION[point]
    return other_slope | (np.abs(logit_at_point) > _OTHER_LOGIT + _OTHER_LOCATION * b1)


def _best_few(curve: np.ndarray, chi_square: np.ndarray) -> np.ndarray:
    """Return the indices of each curve's best few candidates, by curve and then by chi-square."""
    order = np.lexsort((chi_square, curve))
    rank = np.arange(len(order)) - np.searchsorted(curve[order], curve[order])
    return order[rank < _MOST_RESTARTS]


def _restart_points(
    table: Tables, current: Curves, lower: Curves, upper: Curves
) -> tuple[Int[np.ndarray, " restarts"], Float[np.ndarray, "restarts 4"]]:
    """Return restarts for doubtful fits: the curve that each belongs to, and its start.

    A fit is doubtful if the grid of slopes and locations has a local optimum that is about as good
    as its best point, and is not where the fit already is. Large samples have none.
    """
    # The grid has rising curves only, so a falling one is mirrored in x.
    falling = current[:, 1] < 0
    rising = current
    if falling.any():
        rising = current.copy()
        rising[falling, 1] *= -1
        table = np.where(falling[:, None, None], table[:, ::-1], table)
    profile = _profile(table, rising, lower, upper)

    promising = np.flatnonzero(_promising(profile.chi_square, rising))  # faster than in two axes
    curve, point = np.divmod(promising, len(_POINT_SLOPE))
    elsewhere = np.flatnonzero(_is_elsewhere(rising[curve], point))
    kept = elsewhere[_best_few(curve[elsewhere], profile.chi_square[curve, point][elsewhere])]
    curve = curve[kept]
    point = point[kept]

    slope = _POINT_SLOPE[point]
    b0 = -slope * _POINT_LOCATION[point]
    b1 = np.where(falling[curve], -slope, slope)
    return curve, np.stack([b0, b1, profile.c[curve, point], profile.d[curve, point]], axis=1)
