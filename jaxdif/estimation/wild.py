"""The wild bootstrap of the kernel test, on cell counts.

Counts are drawn on the host, since NumPy's binomial sampler is far faster on a CPU than JAX's.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdif.core.kernel import KernelDesign, kernel_statistic
from jaxdif.runtime import batching

BLOCK = 512
"""Replicates in one job. Each job has its own random stream, so chunks and threads change no draw."""

_ROOT = np.sqrt(5)
_LOW, _HIGH, _CHANCE_OF_HIGH = (1 - _ROOT) / 2, (1 + _ROOT) / 2, (_ROOT - 1) / (2 * _ROOT)


def draw(
    rng: np.random.Generator,
    counts: Float[np.ndarray, "*cells 2"],
    curve: np.ndarray,
    size: int,
    scheme: str,
) -> Float[np.ndarray, "*cells replicates"]:
    """Each cell's sum of bootstrap responses around the ``curve``.

    Replicates lie on the last axis, where the sampler sets up once a cell.
    """
    used = counts.any(axis=-1)
    answers, m = (
        np.rint(counts[used]).astype(np.int64),
        np.broadcast_to(curve, used.shape)[used].clip(0, 1)[:, None],
    )
    people = answers.sum(axis=1, keepdims=True)
    sums = np.zeros((*used.shape, size))
    if scheme == "bernoulli":
        sums[used] = rng.binomial(people, m, (len(m), size))
    else:
        # Mammen: y* = m + v (y - m). Within a cell, only how many wrong and right answers get the high v
        # matters.
        high = rng.binomial(answers[..., None], _CHANCE_OF_HIGH, (len(m), 2, size))
        v = _LOW * answers[..., None] + (_HIGH - _LOW) * high
        sums[used] = people * m - m * v[:, 0] + (1 - m) * v[:, 1]
    return sums


def _statistics(jobs: Any, count: Any) -> Any:
    return kernel_statistic(*jobs)


def replicates(
    design: KernelDesign,
    counts: Float[np.ndarray, "rows 2 cells 2"],
    null: Float[np.ndarray, "rows cells"],
    seeds: Sequence[Sequence[int]],
    n_boot: int,
    scheme: str,
    advance: Callable[[int], None],
) -> Float[np.ndarray, "rows replicates"]:
    """The statistic of every row's replicates, drawn around its ``null`` curve. ``advance`` hears of progress."""
    blocks = -(-n_boot // BLOCK)

    def load(jobs: np.ndarray) -> Any:
        distinct, places = np.unique(jobs, return_inverse=True)  # padding repeats a job
        right = np.zeros((len(distinct), *counts.shape[1:3], BLOCK))
        for table, job in zip(right, distinct):
            row, block = divmod(int(job), blocks)
            size = min(BLOCK, n_boot - block * BLOCK)
            rng = np.random.default_rng([*seeds[row], block])
            table[..., :size] = draw(rng, counts[row], null[row], size, scheme)
            advance(size)
        return KernelDesign(*(array[jobs // blocks] for array in design)), right[places]

    job_bytes = 16 * BLOCK * (counts.shape[2] + design.mass.shape[1])
    return batching.run(_statistics, (), load, len(counts) * blocks, job_bytes).reshape(
        len(counts), -1
    )[:, :n_boot]
