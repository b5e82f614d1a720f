"""How far chance moves each cell's observed curve from the common one.

A cell's gaps e are a sum over its people, and so is the score s of its item's common coefficients.
Estimating those takes up part of the gaps, which leaves (Haberman, Sinharay and Chon, 2013)

    e - B I⁻¹ Σ s,

where B is the covariance of e and s, I is the item's information, and Σ is over the groups that
share the curve. With two groups that is about half of the variance.
"""

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.latent.rmsd.cells import CellCurves, CellMask
from jaxdif.analysis.latent.rmsd.moments import GroupMoments, Moments
from jaxdif.inference.rmsd import GapCovariance
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.stats.design import SamplingDesign
from jaxdif.stats.tables import ratio

_MOVED = 0.01
"""A cell's noise hardly changes until its gaps have moved by this RMSD."""
_MOST_TAKEN_UP = 0.98
"""A cell that alone makes up its curve would keep no variance, and the fit's last digits would pass
for misfit.
"""
_TINY = 1e-12


class NoiseEstimator:
    """The cells' noise, round after round. Only the few that have changed are redone."""

    def __init__(self, data: BlockedResponses, design: SamplingDesign) -> None:
        self._data = data
        self._design = design
        self._moments: list[np.ndarray] = []
        self._gaps = np.zeros(0)
        self._held = np.zeros(0, bool)

    def noise(self, cells: CellCurves, held: CellMask, roughly: bool) -> GapCovariance:
        """After the common curves were fitted to the ``held`` cells. ``roughly`` redoes none."""
        gaps = cells.gaps.values
        is_stale = np.full(held.shape, not self._moments)
        if not self._moments:
            self._gaps, self._held = gaps.copy(), held.copy()
        elif not roughly:
            is_stale = (np.linalg.norm(gaps - self._gaps, axis=-1) > _MOVED) | (held != self._held)
        self._gaps[is_stale], self._held[is_stale] = gaps[is_stale], held[is_stale]

        for group in np.flatnonzero(is_stale.any(axis=1)).tolist():
            items = np.flatnonzero(is_stale[group])
            of_group = GroupMoments(cells, self._data, self._design, group)
            for some in of_group.in_parts(items):
                found = of_group.of(some, held[group, some])
                if not self._moments:
                    self._moments = [np.zeros((*held.shape, *own.shape[1:])) for own in found]
                for kept, own in zip(self._moments, found):
                    kept[group, some] = own
        return _left(cells, Moments(*self._moments), held)


def _left(cells: CellCurves, moments: Moments, held: CellMask) -> GapCovariance:
    mixing = _mixing(cells, moments, held)

    # The covariance that is left is C + Z M Z', for this mixing M.
    mixed = mixing @ moments.products
    in_columns = moments.through + moments.products @ mixed
    spread = moments.trace_of_square + _trace(2 * mixing @ moments.through + mixed @ mixed)
    found = GapCovariance(
        bias=moments.trace + _trace(mixed),
        spread=spread,
        along=ratio(in_columns[..., -2, -2], moments.products[..., -2, -2]),
        of_md=in_columns[..., -1, -1],
    )
    return GapCovariance(*(np.maximum(own, _TINY**2) for own in found))


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.trace(matrices, axis1=-2, axis2=-1)


def _mixing(
    cells: CellCurves, moments: Moments, held: CellMask
) -> Float[np.ndarray, "groups items columns columns"]:
    model = cells.visit.model
    size = model.family.size
    is_held = held[..., None, None]
    prior = model.prior.precision[model.places.common] + _TINY
    inverse = np.linalg.inv(
        (is_held * moments.information).sum(axis=0) + prior[..., None] * np.eye(size)
    )
    mixing = np.zeros_like(moments.products)
    mixing[..., :size, :size] = inverse @ (is_held * moments.of_score).sum(axis=0) @ inverse
    mixing[..., :size, size:-2] = mixing[..., size:-2, :size] = is_held * -inverse
    return _MOST_TAKEN_UP * mixing
