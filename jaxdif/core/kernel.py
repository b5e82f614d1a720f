"""Nearest-neighbour kernel curves of two groups, and the statistics that compare them.

The groups' curves are compared at the midpoints of all pairs of their matching values (Hladká,
*Statistical models for detection of differential item functioning*, chapter 3). All that depends
only on those values is worked out once, in NumPy, as a `KernelDesign`. The statistics are then
products of its matrices with the counts of right answers, in NumPy or JAX.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.core.arrays import ArrayT

_EDGE_ROUNDING = 1e-12
"""A rank on the edge of the uniform window is inside it, however it was rounded."""
_FARTHEST_SQUARE = 400
"""A Gaussian kernel is level past 20 bandwidths, so that it never underflows."""
_SAME_MIDPOINT = 1e-9
"""Midpoints closer than this share of the range of x differ only by rounding."""
_MOST_MIDPOINTS = 1024
"""The densities take time and memory in the square of this."""
_ROUNDING_ULPS = 100
"""A curve within this many units in the last place of 0 or 1 has no variance."""

# These keep the quotients finite for an empty group, one without spread, and a midpoint far from
# all of a group's values. The largest ratio is finite in single precision too.
_LEAST_WEIGHT = 1e-300
_LEAST_SD = 1e-100
_LEAST_DENSITY = 1e-150
_MOST_RATIO = 1e30

KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "uniform": lambda u: (np.abs(u) <= 1 + _EDGE_ROUNDING).astype(float),
    "gaussian": lambda u: np.exp(-0.5 * np.minimum(u**2, _FARTHEST_SQUARE)),
}
"""The kernels, each up to a factor that the smoother divides out."""


class KernelDesign(NamedTuple, Generic[ArrayT]):
    """All that the comparison of two groups' curves needs from their matching values.

    Attributes
    ----------
    smoother
        The matrix that takes a group's right answers by cell to its curve at each cell.
    cell
        The last cell at or below each midpoint. The curves are steps, so have its value there.
    mass
        The share of all pairs of people with each midpoint, times any weight function.
    ratio
        (1 - λ) e / f0 and λ e / f1, with λ the reference group's share of the people, and f and e
        the densities of the matching values and of the midpoints.
    """

    smoother: Float[ArrayT, "*batch 2 cells cells"]
    cell: Int[ArrayT, "*batch midpoints"]
    mass: Float[ArrayT, "*batch midpoints"]
    ratio: Float[ArrayT, "*batch 2 midpoints"]


def default_bandwidth(reference_size: float) -> float:
    """Return n^(-7/24), midway between the exponents -1/3 and -1/4 that the theory allows."""
    return reference_size ** (-7 / 24)


def smoother(
    people: Float[np.ndarray, "*batch cells"], kernel: str, bandwidth: float
) -> Float[np.ndarray, "*batch cells cells"]:
    """Return kernel weights in the distance between ranks, as a matrix from cells to cells."""
    rank = people.cumsum(axis=-1) / np.maximum(people.sum(axis=-1, keepdims=True), 1)
    occupied = people[..., None, :] > 0
    distance = np.where(occupied, np.abs(rank[..., :, None] - rank[..., None, :]), np.inf)
    weights = np.where(occupied, KERNELS[kernel](distance / bandwidth), 0)

    # Below a group's lowest score, many ties there can leave the window empty.
    is_nearest = distance == distance.min(axis=-1, keepdims=True)
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, is_nearest)
    return weights / np.maximum(weights @ people[..., None], _LEAST_WEIGHT)


def _sd(values: np.ndarray, share: np.ndarray) -> float:
    mean = np.sum(share * values)
    return float(np.sqrt(np.sum(share * (values - mean) ** 2)))


def _density(
    points: np.ndarray, values: np.ndarray, share: np.ndarray, n: float, sd: float
) -> np.ndarray:
    """Estimate a density with a Gaussian kernel of the oversmoothed bandwidth 1.14 SD n^(-1/5)."""
    sample_sd = max(sd * np.sqrt(n / max(n - 1, 1)), _LEAST_SD)
    bandwidth = 1.14 * sample_sd * n**-0.2
    heights = KERNELS["gaussian"]((points[:, None] - values) / bandwidth)
    return (heights * share).sum(axis=1) / (bandwidth * np.sqrt(2 * np.pi))


class _Midpoints(NamedTuple):
    """The distinct midpoints of all pairs of a reference and a focal person, in rising order.

    Attributes
    ----------
    value, cell
        The midpoint, and the last occupied cell at or below it.
    share, mass
        Its share of the pairs, and that times the weight function.
    """

    value: Float[np.ndarray, " midpoints"]
    cell: Int[np.ndarray, " midpoints"]
    share: Float[np.ndarray, " midpoints"]
    mass: Float[np.ndarray, " midpoints"]

    def merged(self) -> "_Midpoints":
        """Merge the midpoints of each cell into one, at their mean."""
        cell, edges = np.unique(self.cell, return_index=True)
        share = np.add.reduceat(self.share, edges)
        mean = np.add.reduceat(self.share * self.value, edges) / share
        return _Midpoints(mean, cell, share, np.add.reduceat(self.mass, edges))


def _midpoints(
    x: Float[np.ndarray, " cells"],
    people: Float[np.ndarray, "2 cells"],
    share: Float[np.ndarray, "2 cells"],
    weight: Callable[[np.ndarray], np.ndarray] | None,
) -> _Midpoints:
    reference = np.flatnonzero(people[0])
    focal = np.flatnonzero(people[1])
    occupied = np.union1d(reference, focal)
    # If everyone has the same x there is one midpoint, and any grain will do.
    grain = _SAME_MIDPOINT * (x[occupied[-1]] - x[occupied[0]]) or 1.0

    pair_midpoint = (x[reference, None] + x[focal]).ravel() / 2
    pair_share = np.outer(share[0, reference], share[1, focal]).ravel()
    order = np.argsort(pair_midpoint)
    first_of_each = np.flatnonzero(np.diff(pair_midpoint[order], prepend=-np.inf) > grain)
    value = pair_midpoint[order[first_of_each]]
    summed_share = np.add.reduceat(pair_share[order], first_of_each)

    cell = occupied[np.searchsorted(x[occupied], value + grain) - 1]
    mass = summed_share if weight is None else summed_share * weight(value)
    return _Midpoints(value, cell, summed_share, mass)


def kernel_design(
    x: Float[np.ndarray, " cells"],
    people: Float[np.ndarray, "2 cells"],
    kernel: str = "epanechnikov",
    bandwidth: float | None = None,
    weight: Callable[[np.ndarray], np.ndarray] | None = None,
) -> KernelDesign[np.ndarray]:
    """Prepare to compare a reference and a focal group, with ``people`` at each rising ``x``.

    The number of midpoints depends on the values, so this runs in NumPy, outside ``jit``. Past
    1,024 distinct midpoints, those between two neighbouring cells are merged at their mean. That is
    exact for the curves and the weight function; only the densities are then read at fewer points.

    Returns
    -------
    KernelDesign
        The ``smoother`` of each group, and the ``cell``, ``mass`` and ``ratio`` of each midpoint.
    """
    x = np.asarray(x, float)
    people = np.asarray(people, float)
    n = people.sum(axis=1)
    share = people / n[:, None]

    midpoints = _midpoints(x, people, share, weight)
    sd = _sd(midpoints.value, midpoints.share)
    if len(midpoints.value) > _MOST_MIDPOINTS:
        midpoints = midpoints.merged()

    grid = midpoints.value
    midpoint_density = _density(grid, grid, midpoints.share, n[0] * n[1], sd)
    densities = np.array([_density(grid, x, share[g], n[g], _sd(x, share[g])) for g in range(2)])
    other_share = n[::-1, None] / n.sum()
    ratio = other_share * midpoint_density / np.maximum(densities, _LEAST_DENSITY)

    if bandwidth is None:
        bandwidth = default_bandwidth(n[0])
    return KernelDesign(
        smoother=smoother(people, kernel, bandwidth),
        cell=midpoints.cell,
        mass=midpoints.mass,
        ratio=np.minimum(ratio, _MOST_RATIO),
    )


def answer_variance(curves: Float[ArrayT, "*batch"]) -> Float[ArrayT, "*batch"]:
    """Return m (1 - m), which is 0 for a curve that only rounding keeps from 0 or 1."""
    xp = curves.__array_namespace__()
    variance = curves * (1 - curves)
    return xp.where(variance > _ROUNDING_ULPS * xp.finfo(curves.dtype).eps, variance, 0)


def kernel_statistic(
    design: KernelDesign[ArrayT], right: Float[ArrayT, "*batch 2 cells replicates"]
) -> Float[ArrayT, "*batch replicates"]:
    """Compare two groups' kernel curves with estimated optimal weights, in NumPy or traced JAX.

    The statistic is the mean over midpoints of (m0 - m1)² / (ratio0 m0 (1 - m0) + ratio1 m1
    (1 - m1)). A midpoint where neither curve has any variance adds nothing.

    Returns
    -------
    array
        The statistic for each replicate of the counts of ``right`` answers.
    """
    xp = right.__array_namespace__()
    curves = xp.take_along_axis(design.smoother @ right, design.cell[..., None, :, None], axis=-2)
    gap = curves[..., 0, :, :] - curves[..., 1, :, :]

    variance = answer_variance(curves) * design.ratio[..., None]
    gap_variance = variance[..., 0, :, :] + variance[..., 1, :, :]

    varies = gap_variance > 0
    terms = design.mass[..., None] * gap**2 / xp.where(varies, gap_variance, 1)
    return xp.where(varies, terms, 0).sum(axis=-2)


def linear_statistic(
    design: KernelDesign[np.ndarray], counts: Float[np.ndarray, "rows 2 cells 2"], residual: bool
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """Return the mean weighted gap m0 - m1 under given weights, and its variance.

    The gap is a sum of c_p Y_p over people, so its variance sums c_p² times each answer's variance:
    the squared ``residual``, or else m (1 - m).
    """
    at_midpoints = np.take_along_axis(design.smoother, design.cell[:, None, :, None], axis=2)
    loading = np.einsum("is,igsc->igc", design.mass, at_midpoints)
    wrong = counts[..., 0]
    right = counts[..., 1]
    means = (loading * right).sum(axis=-1)

    curves = np.clip(np.einsum("igdc,igc->igd", design.smoother, right), 0, 1)
    if residual:
        cell_variance = right * (1 - curves) ** 2 + wrong * curves**2
    else:
        cell_variance = (wrong + right) * curves * (1 - curves)
    return means[:, 0] - means[:, 1], (loading**2 * cell_variance).sum(axis=(1, 2))
