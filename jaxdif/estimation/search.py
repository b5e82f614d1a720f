"""The search for the best optimum of nested models, whose likelihoods may have several."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core import solver
from jaxdif.estimation import restarts
from jaxdif.estimation.regressions import Optima, Regressions
from jaxdif.estimation.restarts import restart_points

GroupTables = Float[np.ndarray, "tables groups bins 2"]
"""Each group's counts on the bins of the restarts' grid."""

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


class _Suspects(NamedTuple):
    """Fitted curves that may have a rival.

    Attributes
    ----------
    fit, groups
        The fit that each belongs to, and the groups that a rival would move.
    table, curve
        The binned counts of those groups, and their curve.
    held
        The coefficients that a rival must keep.
    """

    fit: Int[np.ndarray, " curves"]
    groups: Bool[np.ndarray, "curves groups"]
    table: Float[np.ndarray, "curves bins 2"]
    curve: Float[np.ndarray, "curves 4"]
    held: Bool[np.ndarray, "curves 4"]


def fit_nested(
    fits: Regressions, start: Float[np.ndarray, "fits parameters"], *, multimodal: bool
) -> Optima:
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
            more = _from_rivals(fits, tables, best, unsettled)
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
    """How much better each full model fits than its null model."""
    full, null = best.value.reshape(2, -1)
    with np.errstate(invalid="ignore"):  # both may have failed
        return null - full


def _nulls_as_full(fits: Regressions, best: Optima) -> Optima:
    """Each null model's optimum, in the parameters of its full model."""
    spread = best._replace(parameters=fits.layout.spread(best.parameters))
    return spread.take(slice(len(best.value) // 2, None))


def _from_nulls(fits: Regressions, best: Optima) -> _Restarts:
    """Restart each full model that is worse than its null model from there."""
    behind = np.flatnonzero(_lead_of_full(best) < 0)
    if not len(behind):
        return _Restarts(behind, best.parameters[:0])
    return _Restarts(behind, _nulls_as_full(fits, best).parameters[behind])


def _group_tables(fits: Regressions) -> GroupTables:
    by_stratum = restarts.binned(fits.x, fits.counts)
    _, booklets, groups = fits.layout.present.shape
    return by_stratum.reshape(len(by_stratum), booklets, groups, -1, 2).sum(axis=1)


def _own_curves(
    fits: Regressions, tables: GroupTables, current: np.ndarray, among: np.ndarray
) -> _Suspects:
    """Each group's curve, in the fits that give it an intercept or a slope of its own."""
    layout = fits.layout
    apart = among[~layout.tied[among, _LOGIT].all(axis=1)]
    place, group = np.nonzero(layout.groups[apart])
    fit = apart[place]
    return _Suspects(
        fit,
        groups=np.arange(current.shape[1]) == group[:, None],
        table=tables[fits.table[fit], group],
        curve=current[fit, group],
        held=layout.tied[fit],
    )


def _common_curves(
    fits: Regressions, tables: GroupTables, current: np.ndarray, among: np.ndarray
) -> _Suspects:
    """One curve for all groups, in the fits where they share an estimated coefficient."""
    layout = fits.layout
    fit = among[(layout.tied[among] & layout.free[among]).any(axis=1)]
    return _Suspects(
        fit,
        groups=np.ones((len(fit), current.shape[1]), bool),
        table=tables[fits.table[fit]].sum(axis=1),
        curve=_median_curve(current[fit]),
        held=~layout.free[fit],
    )


def _median_curve(curves: Float[np.ndarray, "fits groups 4"]) -> Float[np.ndarray, "fits 4"]:
    """Over the groups. NumPy's own median takes ten times as long on so few numbers."""
    ordered = np.sort(curves, axis=1)
    groups = curves.shape[1]
    return (ordered[:, (groups - 1) // 2] + ordered[:, groups // 2]) / 2


def _from_rivals(
    fits: Regressions, tables: GroupTables, best: Optima, among: Int[np.ndarray, " some"]
) -> _Restarts:
    """Starts that move one group's curve to a rival basin, or the curves of all groups together."""
    layout = fits.layout
    # With known asymptotes there is no other basin to look for.
    among = among[layout.free[among, _ASYMPTOTES].any(axis=1)]
    current = layout.coefficients(best.parameters)
    own = _own_curves(fits, tables, current, among)
    common = _common_curves(fits, tables, current, among)
    suspects = _Suspects(*(np.concatenate(fields) for fields in zip(own, common)))
    if not len(suspects.fit):
        return _Restarts(suspects.fit, best.parameters[:0])

    lower = np.where(suspects.held, suspects.curve, layout.lower)
    upper = np.where(suspects.held, suspects.curve, layout.upper)
    suspect, rival = restart_points(suspects.table, suspects.curve, lower, upper)

    # A tied coefficient moves in all groups. The booklets' offsets stay as they are.
    fit = suspects.fit[suspect]
    moves = suspects.groups[suspect][:, :, None] | layout.tied[fit][:, None]
    coefficients = np.where(moves, rival[:, None], current[fit])
    size = current[0].size
    start = best.parameters[fit]
    start[:, :size] = coefficients.reshape(len(fit), size)
    return _Restarts(fit, start)
