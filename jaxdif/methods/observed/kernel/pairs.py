"""Compare one focal group with the reference on one item, for many such pairs at once."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxdif.core import kernel, padding
from jaxdif.core.kernel import KernelDesign
from jaxdif.core.wild_bootstrap import Scheme
from jaxdif.data.sample.cells import Cells
from jaxdif.errors import InputError
from jaxdif.methods._shared import rows
from jaxdif.methods.observed.kernel.bootstrap import bootstrap_statistics
from jaxdif.runtime.progress import progress
from jaxdif.stats.regression.bootstrap import check_draws
from jaxdif.stats.significance import monte_carlo_p_values, normal_p_value

WeightFunction = Callable[[np.ndarray], ArrayLike]

_MOST_SEPARATION = 0.95
"""Groups are not compared if a person of one outscores a person of the other more often."""
_SMOOTHER_ENTRIES = 1 << 22
"""The entries of the smoothing matrices that are held at once."""


@dataclasses.dataclass(frozen=True)
class KernelSettings:
    """The arguments of `jaxdif.nonparametric`, and each item's random stream.

    With ``calibrated``, the draws of an IRT null take the place of the bootstrap.
    """

    weighting: str | WeightFunction
    n_boot: int
    bootstrap: Scheme
    kernel: str
    bandwidth: float | None
    variance: str
    calibrated: bool
    seed: int
    streams: list[int]

    @property
    def estimates_weights(self) -> bool:
        return self.weighting == "estimated"

    def bandwidth_for(self, reference_size: float) -> float:
        return self.bandwidth or kernel.default_bandwidth(reference_size)


@dataclasses.dataclass(frozen=True)
class PairTests:
    """The tests of pairs. Arranged by item and focal group, they are NaN for an absent group.

    Attributes
    ----------
    summed_gap
        The size of the gap between the curves, summed over the focal group's people.
    lead
        The focal less the reference curve, averaged over the people of both.
    overlap
        True if the groups' scores overlap enough to compare them.
    replicates
        The statistic followed by its replicates, if there is a bootstrap.
    mean_gap, std_error
        The weighted reference less focal curve, and its error, if the weights are given.
    """

    statistic: Float[np.ndarray, "*pairs"]
    p_value: Float[np.ndarray, "*pairs"]
    summed_gap: Float[np.ndarray, "*pairs"]
    lead: Float[np.ndarray, "*pairs"]
    overlap: Bool[np.ndarray, "*pairs"]
    replicates: Float[np.ndarray, "*pairs 1+replicates"] | None = None
    mean_gap: Float[np.ndarray, "*pairs"] | None = None
    std_error: Float[np.ndarray, "*pairs"] | None = None


def test_pairs(cells: Cells, settings: KernelSettings) -> PairTests:
    """Test every item in every focal group against the reference."""
    focal_sizes = cells.people[:, 0, 1:]
    present = np.flatnonzero(focal_sizes)
    if settings.estimates_weights and not settings.calibrated:
        check_draws(len(present), 2 * cells.x.shape[-1], settings.n_boot)
    size = max(_SMOOTHER_ENTRIES // cells.x.shape[-1] ** 2, 1)
    blocks = [present[first : first + size] for first in range(0, len(present), size)]
    parts = []
    with progress("Bootstrap", len(present) * settings.n_boot) as advance:
        for block in blocks:
            row, focal = np.unravel_index(block, focal_sizes.shape)
            parts.append(_test_block(cells, row, focal + 1, settings, advance))
    flat = rows.spread(parts, blocks, focal_sizes.size)
    return rows.map_arrays(lambda array: array.reshape(focal_sizes.shape + array.shape[1:]), flat)


def _test_block(
    cells: Cells,
    row: Int[np.ndarray, " pairs"],
    focal: Int[np.ndarray, " pairs"],
    settings: KernelSettings,
    advance: Callable[[int], None],
) -> PairTests:
    both_groups = np.c_[np.zeros_like(focal), focal]
    counts = cells.counts[row[:, None], 0, both_groups]
    people = counts.sum(axis=-1).round()
    right = counts[..., 1]
    design, pooled_smoother = designs(cells.x[row, 0, 0], people, settings)

    curves = np.einsum("igdc,igc->igd", design.smoother, right)
    gap = curves[:, 1] - curves[:, 0]
    tests = functools.partial(
        PairTests,
        summed_gap=(np.abs(gap) * people[:, 1]).sum(axis=-1),
        lead=(gap * people.sum(axis=1)).sum(axis=-1) / people.sum(axis=(1, 2)),
        overlap=_overlap(people),
    )
    if not settings.estimates_weights:
        z, mean_gap, std_error = linear_test(design, counts, settings)
        return tests(z, normal_p_value(z), mean_gap=mean_gap, std_error=std_error)

    statistic = kernel.kernel_statistic(design, right[..., None])[:, 0]
    if settings.calibrated:  # the p-value only marks the pair as tested
        return tests(statistic, np.ones(len(row)))
    null_curve = np.einsum("idc,ic->id", pooled_smoother, right.sum(axis=1))
    seeds = [(settings.seed, settings.streams[j], g) for j, g in zip(cells.item[row], focal)]
    drawn = bootstrap_statistics(
        design, counts, null_curve, seeds, settings.n_boot, settings.bootstrap, advance
    )
    replicates = np.c_[statistic, drawn]
    return tests(statistic, monte_carlo_p_values(replicates), replicates=replicates)


def linear_test(
    design: KernelDesign, counts: Float[np.ndarray, "pairs 2 cells 2"], settings: KernelSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return z, the mean gap and its error under given weights. One design may serve all pairs."""
    mean_gap, variance = kernel.linear_statistic(design, counts, settings.variance == "residual")
    std_error = np.sqrt(variance)
    varies = std_error > 1e-10 * np.abs(design.mass).sum(axis=1)
    return mean_gap / np.where(varies, std_error, np.nan), mean_gap, std_error


def _overlap(people: Float[np.ndarray, "pairs 2 cells"]) -> Bool[np.ndarray, " pairs"]:
    share = people / people.sum(axis=-1, keepdims=True)
    reference_below = share[:, 0].cumsum(axis=-1) - share[:, 0] / 2  # a tie counts half
    focal_outscores = (share[:, 1] * reference_below).sum(axis=-1)
    return np.maximum(focal_outscores, 1 - focal_outscores) <= _MOST_SEPARATION


def designs(
    x: Float[np.ndarray, "pairs cells"],
    people: Float[np.ndarray, "pairs 2 cells"],
    settings: KernelSettings,
) -> tuple[KernelDesign, Float[np.ndarray, "pairs cells cells"]]:
    """Return each pair's design, and the smoother of its two groups together."""
    weight = None
    if callable(settings.weighting):
        weight = functools.partial(_checked_weights, settings.weighting)

    # Items without missing answers have the same people, and share one design.
    distinct: list[KernelDesign] = []
    pooled = []
    place_of: dict[bytes, int] = {}
    places = []
    for values, sizes in zip(x, people):
        key = values.tobytes() + sizes.tobytes()
        if key not in place_of:
            place_of[key] = len(distinct)
            bandwidth = settings.bandwidth_for(sizes[0].sum())
            distinct.append(kernel.kernel_design(values, sizes, settings.kernel, bandwidth, weight))
            pooled.append(kernel.smoother(sizes.sum(axis=0), settings.kernel, bandwidth))
        places.append(place_of[key])

    # A sum score has under two midpoints a cell, so that much padding fits every round.
    most = max(len(design.mass) for design in distinct)
    midpoints = padding.bucket(most, least=2 * min(x.shape[1], 128))

    def padded(arrays: list[np.ndarray]) -> np.ndarray:
        return np.stack([padding.pad(array, -1, midpoints) for array in arrays])[places]

    stacked = KernelDesign(
        smoother=np.stack([design.smoother for design in distinct])[places],
        cell=padded([np.asarray(design.cell) for design in distinct]),
        mass=padded([np.asarray(design.mass) for design in distinct]),
        ratio=padded([np.asarray(design.ratio) for design in distinct]),
    )
    return stacked, np.stack(pooled)[places]


def _checked_weights(function: WeightFunction, x: np.ndarray) -> np.ndarray:
    weights = np.asarray(function(x), float)
    if weights.shape not in ((), x.shape) or not np.isfinite(weights).all() or not weights.any():
        raise InputError(
            "The weighting function must return a finite number for each matching value, not all "
            "zero."
        )
    return weights
