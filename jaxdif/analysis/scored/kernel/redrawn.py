"""The kernel statistics of a calibrated null's draws, which all have one design."""

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.scored.base import Redrawn
from jaxdif.analysis.scored.kernel import pairs
from jaxdif.analysis.scored.kernel.pairs import KernelSettings
from jaxdif.core import kernel
from jaxdif.core.kernel import KernelDesign
from jaxdif.data.sample.cells import Cells


class NullDrawTests:
    """It keeps each focal group's last design, which items without missing answers share."""

    def __init__(self, settings: KernelSettings) -> None:
        self._settings = settings
        self._last: dict[int, tuple[bytes, KernelDesign]] = {}

    def statistics(self, typical: Cells, right: Redrawn) -> Float[np.ndarray, " tables"]:
        """See `ScoreTest.statistics`. A table's is the largest over the focal groups."""
        people = typical.counts[0, 0].sum(axis=-1).round()
        by_focal = []
        for focal in (1 + np.flatnonzero(people[1:].any(axis=1))).tolist():
            pair = slice(0, focal + 1, focal)
            design = self._design(focal, typical.x[0, 0, 0], people[pair])
            if self._settings.estimates_weights:
                by_focal.append(_with_estimated_weights(design, right[pair]))
                continue
            of_pair = np.moveaxis(right[pair], -1, 0)
            counts = np.stack([people[pair] - of_pair, of_pair], axis=-1)
            z, _, _ = pairs.linear_test(design, counts, self._settings)
            by_focal.append(np.abs(z))
        return np.fmax.reduce(by_focal)

    def _design(
        self, focal: int, x: Float[np.ndarray, " cells"], people: Float[np.ndarray, "2 cells"]
    ) -> KernelDesign:
        key = x.tobytes() + people.tobytes()
        last = self._last.get(focal)
        if last is None or last[0] != key:
            design, _ = pairs.designs(x[None], people[None], self._settings)
            last = self._last[focal] = key, design
        return last[1]


def _with_estimated_weights(
    design: KernelDesign, right: Float[np.ndarray, "2 cells tables"]
) -> Float[np.ndarray, " tables"]:
    """`kernel.kernel_statistic`, by matrix products, which NumPy runs much faster than gathers."""
    smoother, cell, mass, ratio = (np.asarray(field[0]) for field in design)
    cells = right.shape[1]
    in_cell = cell[:, None] == np.arange(cells)
    curves = smoother @ right

    to_midpoints = np.hstack(list(in_cell * ratio[:, :, None]))
    gap_variance = to_midpoints @ kernel.answer_variance(curves).reshape(2 * cells, -1)
    gap_variance[gap_variance == 0] = np.inf
    weight = (in_cell.T * mass) @ (1 / gap_variance)
    gap = curves[0] - curves[1]
    return np.einsum("ct,ct,ct->t", weight, gap, gap)
