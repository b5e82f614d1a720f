"""The smoothed curves that a result keeps, with a bootstrap band around each."""

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.scored.kernel.pairs import KernelSettings
from jaxdif.core import kernel, padding
from jaxdif.data.sample.cells import Cells
from jaxdif.estimation.wild import draw_cell_sums
from jaxdif.methods._shared import rows
from jaxdif.results.curves.smoothed import Steps
from jaxdif.stats.estimates import QUANTILES

_MOST_KNOTS = 128
_REPLICATES = 1999


def smoothed_steps(cells: Cells, settings: KernelSettings, some: rows.Rows) -> Steps:
    """The curves of some rows."""
    cells = cells.take(some)
    by_item = [
        _item_steps(x, counts, settings, settings.streams[item])
        for x, counts, item in zip(cells.x[:, 0, 0], cells.counts[:, 0], cells.item)
    ]
    return rows.map_arrays(lambda *arrays: np.stack(arrays), *by_item)


def _item_steps(
    x: Float[np.ndarray, " cells"],
    counts: Float[np.ndarray, "groups cells 2"],
    settings: KernelSettings,
    stream: int,
) -> Steps:
    everyone = counts.sum(axis=0, keepdims=True)
    counts = np.concatenate([counts, everyone])
    people = counts.sum(axis=-1)
    smoother = kernel.smoother(people, settings.kernel, settings.bandwidth_for(people[0].sum()))
    curves = np.einsum("gdc,gc->gd", smoother, counts[..., 1])
    curves[~people.any(axis=1)] = np.nan

    knots = _knots(x[people[-1] > 0], min(len(x), _MOST_KNOTS))
    cell = np.searchsorted(x, knots, "right") - 1
    generator = np.random.default_rng([settings.seed, stream])
    draws = draw_cell_sums(generator, counts, curves, _REPLICATES, settings.bootstrap)
    quantiles = np.quantile(smoother[:, cell] @ draws, QUANTILES, axis=-1)
    # Smoothing twice flattens the curve, so a band keeps only the spread about the draws' mean.
    flattening = np.einsum("gdc,gc->gd", smoother[:, cell], people * curves) - curves[:, cell]
    return Steps(knots, curves[:, cell].clip(0, 1), np.moveaxis(quantiles - flattening, 0, -1))


def _knots(occurring: np.ndarray, count: int) -> np.ndarray:
    """The values that occur, with the last repeated; or, if they are too many, an even grid."""
    if len(occurring) <= count:
        return padding.pad(occurring, 0, count, occurring[-1])
    return np.linspace(occurring[0], occurring[-1], count)
