"""Restarts for logistic curves, from a grid of the other basins that a fit may have."""

import functools

import numpy as np
from jaxtyping import Float

from jaxdif.core.binary import Logistic, logistic_pair

_BIN_WIDTH = 0.1
_BINS = np.arange(-35, 36) * _BIN_WIDTH
_SLOPES = np.array([0.35, 0.7, 1.2, 2.0, 3.3, 5.5, 10.0, 20.0])
_LOCATIONS = np.arange(-15, 16) * 0.2
_RIVAL = 8.0
"""A basin is worth a restart if its chi-square is within this of the best on the grid."""
_STEEPER = 3.0
_MOST_RIVALS = 3


def binned(x: np.ndarray, counts: np.ndarray) -> Float[np.ndarray, "*batch bins 2"]:
    """The counts of standardised scores on the grid's own cells."""
    batch, bins = counts.shape[:-2], len(_BINS)
    nearest = np.clip(np.rint((x - _BINS[0]) / _BIN_WIDTH), 0, bins - 1).astype(np.intp)
    rows = int(np.prod(batch))
    index = (nearest + bins * np.arange(rows).reshape(*batch, 1)).ravel()
    tables = [np.bincount(index, counts[..., k].ravel(), rows * bins) for k in range(2)]
    return np.stack(tables, axis=-1).reshape(*batch, bins, 2)


@functools.cache
def _shapes() -> tuple[np.ndarray, np.ndarray]:
    """Every grid point's logistic function on the bins, and its square."""
    up = logistic_pair(_SLOPES[:, None] * (_BINS[:, None, None] - _LOCATIONS))[0].reshape(
        len(_BINS), -1
    )
    up = np.where(up < 1e-9, 0, up).astype(np.float32)  # subnormal numbers are slow
    return up, up**2


def _profile(
    table: np.ndarray, current: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> list[np.ndarray]:
    """Chi-square, c and d at each grid point. The curve is linear in c and d, so this is least squares."""
    p = np.clip(Logistic().probabilities(current, _BINS)[..., 1], 0.03, 0.97)
    weight, right = (
        (t / (p * (1 - p))).astype(np.float32) for t in (table.sum(axis=-1), table[..., 1])
    )
    up, square = _shapes()
    # Row by row: one large product would wake BLAS's threads, which then spin for longer than the whole fit.
    one, dd, yd = ((a[:, None] @ b)[:, 0] for a, b in ((weight, up), (weight, square), (right, up)))
    dd += 1e-3
    cd = one - dd
    cc, yc = (
        np.abs(weight.sum(axis=1, keepdims=True) - one - cd) + 1e-3,
        right.sum(axis=1, keepdims=True) - yd,
    )
    (c_low, d_low), (c_high, d_high) = (
        bound.T[2:, :, None].astype(np.float32) for bound in (lower, upper)
    )

    def within(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(values, low), high)

    c = within((yc * dd - yd * cd) / np.maximum(cc * dd - cd**2, 1e-6), c_low, c_high)
    d = within((yd - c * cd) / dd, d_low, d_high)
    c = within((yc - d * cd) / cc, c_low, c_high)
    chi_square = c * (c * cc + 2 * (d * cd - yc)) + d * (d * dd - 2 * yd)
    return [np.where(c < d - 0.02, chi_square, np.inf), c, d]


def rivals(
    table: Float[np.ndarray, "curves bins 2"],
    current: Float[np.ndarray, "curves 4"],
    lower: Float[np.ndarray, "curves 4"],
    upper: Float[np.ndarray, "curves 4"],
) -> tuple[np.ndarray, Float[np.ndarray, "restarts 4"]]:
    """Restarts for doubtful fits: which curve each belongs to, and where it starts.

    A fit is doubtful if the grid of slopes and locations has a local optimum that is about as good as
    its best point, and is not where the fit already is. Large samples have none.
    """
    sign = np.where(current[:, 1] < 0, -1, 1)
    rising = current * np.stack([np.ones_like(sign), sign, *2 * [np.ones_like(sign)]], axis=1)
    table = np.where(sign[:, None, None] < 0, table[:, ::-1], table)
    chi_square, c, d = _profile(table, rising, lower, upper)

    surface = np.full((len(table), len(_SLOPES) + 2, len(_LOCATIONS) + 2), np.inf, np.float32)
    surface[:, 1:-1, 1:-1] = chi_square.reshape(len(table), len(_SLOPES), -1)
    near = np.minimum(np.minimum(surface[:, :-2], surface[:, 1:-1]), surface[:, 2:])
    near = np.minimum(np.minimum(near[:, :, :-2], near[:, :, 1:-1]), near[:, :, 2:]).reshape(
        len(table), -1
    )
    excess = chi_square - np.minimum(chi_square.min(axis=1, keepdims=True), 1e30)
    rival = (chi_square <= near) & (excess < _RIVAL)
    # A second optimum can hide on a ridge that the chi-square sees as level, so try its steep end too.
    steep = np.where(
        np.repeat(_SLOPES, len(_LOCATIONS)) > _STEEPER * rising[:, 1:2], excess, np.inf
    )
    end = np.arange(len(table)), steep.argmin(axis=1)
    rival[end] |= steep[end] < _RIVAL
    curve, point = np.nonzero(rival)

    slope, location = _SLOPES[point // len(_LOCATIONS)], _LOCATIONS[point % len(_LOCATIONS)]
    b0, b1 = rising[curve, 0], rising[curve, 1]
    elsewhere = (
        (b1 > 1.7 * slope) | (slope > 1.7 * b1) | (np.abs(b0 + b1 * location) > 0.5 + 0.15 * b1)
    )
    order = np.flatnonzero(elsewhere)
    order = order[np.lexsort((chi_square[curve, point][order], curve[order]))]
    order = order[
        np.arange(len(order)) - np.searchsorted(curve[order], curve[order]) < _MOST_RIVALS
    ]
    starts = np.stack(
        [-slope * location, sign[curve] * slope, c[curve, point], d[curve, point]], axis=1
    )
    return curve[order], starts[order]
