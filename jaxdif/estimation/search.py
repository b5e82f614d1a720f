"""The search for the best optimum of nested models, whose likelihoods may have several."""

import dataclasses

import numpy as np

from jaxdif.core import solver
from jaxdif.estimation import restarts
from jaxdif.estimation.regressions import Optima, Regressions

_ROUNDS = 4
_MANY_CELLS, _COARSE_CELLS = 2048, 256
"""With a nearly continuous score, the search runs on merged cells, and only its winner on the exact ones."""


def nested(fits: Regressions, start: np.ndarray, *, multimodal: bool) -> Optima:
    """Fit full models (the first half of the fits) and the null models nested in them (the second half).

    No full fit ends worse than its null fit. If ``multimodal``, the fits are logistic curves on a
    standardised score, and the doubtful ones are restarted from a grid.
    """
    if fits.x.shape[-1] > _MANY_CELLS:
        start, multimodal = (
            nested(fits.coarse(_COARSE_CELLS), start, multimodal=multimodal).parameters,
            False,
        )
        fits = dataclasses.replace(fits, damping=solver.WARM)
    everyone = np.arange(len(start))
    items = len(start) // 2
    best = fits.solve(everyone, start)
    tables = _group_tables(fits) if multimodal else None
    changed = everyone
    for _ in range(_ROUNDS):
        behind = np.flatnonzero(best.value[:items] > best.value[items:])
        owner, restart = behind, fits.layout.spread(best.parameters)[items + behind]
        if tables is not None and len(changed):
            doubtful, elsewhere = _restarts(fits, tables, best, changed)
            owner, restart = np.r_[owner, doubtful], np.r_[restart, elsewhere]
        if not len(owner):
            break
        before = best
        best, changed = best.improved(owner, fits.solve(owner, restart))
        if not len(changed):
            break
        # Only a curve with one of its own beside it can gain from another look: the two may both move.
        changed = changed[~fits.layout.tied[changed].all(axis=1)]
        changed = changed[before.value[changed] - best.value[changed] > 1e-4]
    # A null fit is a point of the full model, so it can always stand in.
    null = best.take(slice(items, None))._replace(
        parameters=fits.layout.spread(best.parameters)[items:]
    )
    return best.improved(everyone[:items], null)[0]


def _group_tables(fits: Regressions) -> np.ndarray:
    tables = restarts.binned(fits.x, fits.counts)
    return tables.reshape(len(tables), *fits.layout.present.shape[1:], -1, 2).sum(axis=1)


def _restarts(
    fits: Regressions, tables: np.ndarray, best: Optima, among: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Starts that move one group's curve to a rival basin, or all groups' curves where they share a shape."""
    models = fits.layout
    among = among[models.free[among, 2:].any(axis=1)]
    current = models.coefficients(best.parameters)
    tied = models.tied[among]
    apart, together = (
        among[~tied[:, :2].all(axis=1)],
        among[(tied & models.free[among]).any(axis=1)],
    )
    fit, group = np.nonzero(models.groups[apart])
    fit = apart[fit]

    owner = np.r_[fit, together]
    if not len(owner):
        return owner, best.parameters[owner]
    table = np.r_[tables[fits.table[fit], group], tables[fits.table[together]].sum(axis=1)]
    curve = np.r_[current[fit, group], np.median(current[together], axis=1)]
    held = np.r_[models.tied[fit], ~models.free[together]]
    source, rival = restarts.rivals(
        table, curve, np.where(held, curve, models.lower), np.where(held, curve, models.upper)
    )

    groups = current.shape[1]
    moved = np.r_[np.arange(groups) == group[:, None], np.ones((len(together), groups), bool)][
        source
    ]
    owner = owner[source]
    moved = moved[:, :, None] | models.tied[owner][:, None]
    restart = best.parameters[owner]
    own = np.where(moved, rival[:, None], current[owner]).reshape(len(owner), current[0].size)
    restart[:, : own.shape[1]] = own
    return owner, restart
