"""Nearest-neighbour kernel curves of two groups, and the statistics that compare them.

The groups' curves are compared at the midpoints of all pairs of their matching values. All that depends
only on those values is worked out once, in NumPy, as a `KernelDesign`. The statistics are then products of
its matrices with the counts of right answers, in NumPy or JAX.
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.core.arrays import ArrayT

KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "uniform": lambda u: 1.0 * (np.abs(u) <= 1 + 1e-12),
    "gaussian": lambda u: np.exp(-0.5 * np.minimum(u**2, 400)),
}
"""Up to a factor, which the smoother divides out."""

_MOST_MIDPOINTS = 1024


class KernelDesign(NamedTuple, Generic[ArrayT]):
    """What the comparison of two groups needs to know of their matching values.

    Attributes
    ----------
    smoother
        Takes a group's right answers by cell to its curve at each cell.
    cell
        For each midpoint, the last cell at or below it. The curves are steps, so they have that cell's value.
    mass
        The share of all pairs of people with each midpoint, times the weight function if there is one.
    ratio
        (1 - λ) e / f0 and λ e / f1, with f and e the densities of the matching values and of the midpoints.
    """

    smoother: Float[ArrayT, "*batch 2 cells cells"]
    cell: Int[ArrayT, "*batch midpoints"]
    mass: Float[ArrayT, "*batch midpoints"]
    ratio: Float[ArrayT, "*batch 2 midpoints"]


def default_bandwidth(reference_size: Any) -> Any:
    """The middle of the exponents from -1/3 to -1/4 that the theory allows."""
    return reference_size ** (-7 / 24)


def smoother(
    people: Float[np.ndarray, "*batch cells"], kernel: str, bandwidth: float
) -> np.ndarray:
    """Kernel weights in the distance between ranks, as a matrix from cells to cells."""
    rank = people.cumsum(axis=-1) / np.maximum(people.sum(axis=-1, keepdims=True), 1)
    distance = np.where(
        people[..., None, :] > 0, np.abs(rank[..., :, None] - rank[..., None, :]), np.inf
    )
    weights = KERNELS[kernel](distance / bandwidth) * np.isfinite(distance)
    # Below a group's lowest score, many ties there can leave the window empty. The nearest cell then serves.
    weights = np.where(
        weights.any(axis=-1, keepdims=True),
        weights,
        distance == distance.min(axis=-1, keepdims=True),
    )
    return weights / np.maximum(weights @ people[..., None], 1e-300)


def _density(
    at: np.ndarray, values: np.ndarray, share: np.ndarray, n: float, spread: float
) -> np.ndarray:
    """A Gaussian kernel estimate from n values, with the oversmoothed bandwidth 1.14 SD n^(-1/5)."""
    width = 1.14 * max(spread * np.sqrt(n / max(n - 1, 1)), 1e-100) * n**-0.2
    squared = np.minimum(((at[:, None] - values) / width) ** 2, 400)
    return (np.exp(-0.5 * squared) * share).sum(axis=1) / (width * np.sqrt(2 * np.pi))


def _spread(values: np.ndarray, share: np.ndarray) -> float:
    return float(np.sqrt(np.sum(share * (values - np.sum(share * values)) ** 2)))


def kernel_design(
    x: Float[np.ndarray, " cells"],
    people: Float[np.ndarray, "2 cells"],
    kernel: str = "epanechnikov",
    bandwidth: float | None = None,
    weight: Callable[[np.ndarray], np.ndarray] | None = None,
) -> KernelDesign:
    """Prepare the comparison of a reference and a focal group with so many ``people`` at each rising ``x``.

    The number of midpoints depends on the values, so this runs in NumPy, outside ``jit``. Past 1,024
    distinct midpoints, those between two neighbouring cells are merged at their mean. That is exact for
    the curves and the weight function; only the densities are then read at fewer points.
    """
    x, people = np.asarray(x, float), np.asarray(people, float)
    n = people.sum(axis=1)
    share = people / n[:, None]
    first, second = (np.flatnonzero(group) for group in people)
    used = np.union1d(first, second)
    grain = 1e-9 * (x[used[-1]] - x[used[0]]) or 1.0
    pairs = (x[first, None] + x[second]).ravel() / 2
    order = np.argsort(pairs)
    edges = np.flatnonzero(np.diff(pairs[order], prepend=-np.inf) > grain)
    midpoints = pairs[order[edges]]
    mass = np.add.reduceat(np.outer(share[0, first], share[1, second]).ravel()[order], edges)
    cell = used[np.searchsorted(x[used], midpoints + grain) - 1]
    weighted = mass if weight is None else mass * weight(midpoints)
    spread = _spread(midpoints, mass)
    if len(midpoints) > _MOST_MIDPOINTS:
        cell, edges = np.unique(cell, return_index=True)
        moment, mass, weighted = (
            np.add.reduceat(values, edges) for values in (mass * midpoints, mass, weighted)
        )
        midpoints = moment / mass

    middle = _density(midpoints, midpoints, mass, n[0] * n[1], spread)
    own = np.array([_density(midpoints, x, share[g], n[g], _spread(x, share[g])) for g in range(2)])
    ratio = np.minimum(n[::-1, None] / n.sum() * middle / np.maximum(own, 1e-150), 1e30)
    bandwidth = default_bandwidth(n[0]) if bandwidth is None else bandwidth
    return KernelDesign(smoother(people, kernel, bandwidth), cell, weighted, ratio)


def kernel_statistic(design: KernelDesign, right: Float[Any, "*batch 2 cells replicates"]) -> Any:
    """The statistic with estimated optimal weights, for each replicate of the counts of right answers.

    It is the mean over midpoints of (m0 - m1)² / (ratio0 m0 (1 - m0) + ratio1 m1 (1 - m1)). A midpoint where
    neither curve has any variance adds nothing. Works in NumPy, and in JAX under ``jit`` and ``vmap``.
    """
    xp = right.__array_namespace__()
    curves = xp.take_along_axis(design.smoother @ right, design.cell[..., None, :, None], axis=-2)
    variance = curves * (1 - curves)
    variance = (
        xp.where(variance > 100 * xp.finfo(curves.dtype).eps, variance, 0) * design.ratio[..., None]
    )
    divisor = variance[..., 0, :, :] + variance[..., 1, :, :]
    gap = curves[..., 0, :, :] - curves[..., 1, :, :]
    terms = xp.where(
        divisor > 0, design.mass[..., None] * gap**2 / xp.where(divisor > 0, divisor, 1), 0
    )
    return terms.sum(axis=-2)


def linear_statistic(
    design: KernelDesign, counts: Float[np.ndarray, "rows 2 cells 2"], residual: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean weighted gap m0 - m1 under given weights, and its variance.

    The gap is a sum of c_p Y_p over people, so its variance sums c_p² times each answer's variance: the
    squared ``residual``, or else m (1 - m).
    """
    rows = np.take_along_axis(design.smoother, design.cell[:, None, :, None], axis=2)
    loading = np.einsum("is,igsc->igc", design.mass, rows)
    wrong, right = counts[..., 0], counts[..., 1]
    curves = np.clip(np.einsum("igdc,igc->igd", design.smoother, right), 0, 1)
    spread = (
        right * (1 - curves) ** 2 + wrong * curves**2
        if residual
        else (wrong + right) * curves * (1 - curves)
    )
    totals = (loading * right).sum(axis=-1)
    return totals[:, 0] - totals[:, 1], (loading**2 * spread).sum(axis=(1, 2))
