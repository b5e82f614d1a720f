"""The wild bootstrap of the kernel test, on cell counts.

Counts are drawn on the host, since NumPy's binomial sampler is far faster on a CPU than JAX's.
"""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Array, Float, Int

from jaxdif.core import padding
from jaxdif.core.kernel import KernelDesign, kernel_statistic
from jaxdif.runtime import batching

BLOCK = 512
"""Replicates in one job. Each has its own random stream, so chunks and threads change no draw."""
_BYTES_AN_ENTRY = 16
"""A double for each of the two groups."""

# Mammen's (1993) two-point distribution, whose mean is 0 and whose next two moments are 1.
_LOW = (1 - np.sqrt(5)) / 2
_HIGH = (1 + np.sqrt(5)) / 2
_CHANCE_OF_HIGH = (np.sqrt(5) - 1) / (2 * np.sqrt(5))


def _mammen_sums(
    rng: np.random.Generator,
    answers: Int[np.ndarray, "cells 2"],
    m: Float[np.ndarray, "cells 1"],
    size: int,
) -> Float[np.ndarray, "cells replicates"]:
    """Each cell's sum of y* = m + v (y - m), where each person has their own multiplier v.

    Within a cell, all that matters is how many wrong and right answers get the high one.
    """
    high = rng.binomial(answers[..., None], _CHANCE_OF_HIGH, (len(m), 2, size))
    summed_v = _LOW * answers[..., None] + (_HIGH - _LOW) * high
    people = answers.sum(axis=1, keepdims=True)
    return people * m - m * summed_v[:, 0] + (1 - m) * summed_v[:, 1]


def draw(
    rng: np.random.Generator,
    counts: Float[np.ndarray, "*cells 2"],
    curve: Float[np.ndarray, "*#cells"],
    size: int,
    scheme: str,
) -> Float[np.ndarray, "*cells replicates"]:
    """Each cell's sum of bootstrap responses around the ``curve``.

    Replicates lie on the last axis, where the sampler sets up once a cell.
    """
    occupied = counts.any(axis=-1)
    answers = np.rint(counts[occupied]).astype(np.int64)
    m = np.broadcast_to(curve, occupied.shape)[occupied].clip(0, 1)[:, None]
    sums = np.zeros((*occupied.shape, size))
    if scheme == "bernoulli":
        sums[occupied] = rng.binomial(answers.sum(axis=1, keepdims=True), m, (len(m), size))
    else:
        sums[occupied] = _mammen_sums(rng, answers, m, size)
    return sums


def _statistics(jobs: tuple[KernelDesign[Array], Array], count: Array) -> Array:
    design, right = jobs
    return kernel_statistic(design, right)


def replicates(
    design: KernelDesign[np.ndarray],
    counts: Float[np.ndarray, "rows 2 cells 2"],
    null: Float[np.ndarray, "rows cells"],
    seeds: Sequence[Sequence[int]],
    n_boot: int,
    scheme: str,
    advance: Callable[[int], None],
) -> Float[np.ndarray, "rows replicates"]:
    """The statistic of every row's replicates, drawn around its ``null`` curve.

    ``advance`` hears how many more replicates have been drawn.
    """
    rows, groups, cells, _ = counts.shape
    blocks = padding.divide_up(n_boot, BLOCK)

    def load(jobs: np.ndarray) -> tuple[KernelDesign[np.ndarray], np.ndarray]:
        distinct, places = np.unique(jobs, return_inverse=True)  # padding repeats a job
        right = np.zeros((len(distinct), groups, cells, BLOCK))
        for table, job in zip(right, distinct):
            row, block = divmod(int(job), blocks)
            size = min(BLOCK, n_boot - block * BLOCK)
            rng = np.random.default_rng([*seeds[row], block])
            table[..., :size] = draw(rng, counts[row], null[row], size, scheme)
            advance(size)
        return KernelDesign(*(field[jobs // blocks] for field in design)), right[places]

    midpoints = design.mass.shape[1]
    job_bytes = _BYTES_AN_ENTRY * BLOCK * (cells + midpoints)
    by_job = batching.run(_statistics, (), load, rows * blocks, job_bytes)
    return by_job.reshape(rows, -1)[:, :n_boot]
