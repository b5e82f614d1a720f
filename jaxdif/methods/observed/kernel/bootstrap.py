"""Run the wild bootstrap of the kernel test: many items' replicates, in jobs of equal size."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxdif.core import padding
from jaxdif.core.arrays import ArrayT
from jaxdif.core.kernel import KernelDesign
from jaxdif.core.random_draws import table_length
from jaxdif.core.wild_bootstrap import Scheme, cell_sums, kernel_bootstrap
from jaxdif.runtime import batching

_FEWEST_REPLICATES = 256
"""A smaller ``n_boot`` is padded to this, and shares its program."""
_USUAL_REPLICATES = 512
"""A job's replicates: enough to outweigh passing its design, few enough to share among cores."""
_REPLICATES_AN_ENTRY = 2
"""The least replicates to an entry of a job's lookup tables, so that making them costs little."""
_BYTES_AN_ENTRY = 16
"""An entry holds a double for each of the two groups."""
_SMALL_BOUND = 80
_USUAL_BOUND = 1280
"""The most people in a cell that tables of 32 and of 128 entries serve. Each bound has a program of
its own, so these lie far apart. Longer tables are costly, so they only double."""


class _BootstrapJob(NamedTuple, Generic[ArrayT]):
    """Some replicates of one row, numbered from ``first`` on."""

    key: UInt32[ArrayT, "*jobs 2"]
    design: KernelDesign[ArrayT]
    counts: Float[ArrayT, "*jobs 2 cells 2"]
    null: Float[ArrayT, "*jobs cells"]
    first: Int[ArrayT, "*jobs"]


def _statistics(
    scheme: Scheme, most_people: int, size: int, jobs: _BootstrapJob[Array], count: Array
) -> Float[Array, "jobs size"]:
    def run_job(job: _BootstrapJob[Array]) -> Array:
        key = jax.random.wrap_key_data(job.key, impl="threefry2x32")
        numbers = job.first + jnp.arange(size, dtype=job.first.dtype)
        return kernel_bootstrap(
            key, job.design, job.counts, job.null, numbers, most_people=most_people, scheme=scheme
        )

    return jax.vmap(run_job)(jobs)


def _bound(people: float) -> int:
    if people <= _SMALL_BOUND:
        return _SMALL_BOUND
    bound = _USUAL_BOUND
    while bound < people:
        bound *= 4  # a table grows with the square root
    return bound


def bootstrap_statistics(
    design: KernelDesign[np.ndarray],
    counts: Float[np.ndarray, "rows 2 cells 2"],
    null: Float[np.ndarray, "rows cells"],
    seeds: Sequence[Sequence[int]],
    n_boot: int,
    scheme: Scheme,
    advance: Callable[[int], None],
) -> Float[np.ndarray, "rows replicates"]:
    """Return the statistic of every row's replicates, drawn around its ``null`` curve.

    A draw follows from its row's seed and its own number, so chunks and devices change none.
    ``advance`` is told how many more replicates have been begun.
    """
    rows, _, cells, _ = counts.shape
    keys = np.array([np.random.SeedSequence(seed).generate_state(2) for seed in seeds])
    most_people = _bound(counts.sum(axis=-1).max())
    entries = table_length(most_people)
    best_size = max(_USUAL_REPLICATES, _REPLICATES_AN_ENTRY * entries)
    size = min(best_size, padding.bucket(n_boot, _FEWEST_REPLICATES))
    jobs_a_row = padding.divide_up(n_boot, size)

    def load(jobs: np.ndarray) -> _BootstrapJob[np.ndarray]:
        row, part = np.divmod(jobs, jobs_a_row)
        first = part * size
        _, distinct = np.unique(jobs, return_index=True)  # padding repeats a job
        advance(int(np.minimum(n_boot - first[distinct], size).sum()))
        job_design = KernelDesign(*(field[row] for field in design))
        return _BootstrapJob(keys[row], job_design, counts[row], null[row], first)

    midpoints = design.mass.shape[1]
    job_bytes = _BYTES_AN_ENTRY * (size * (cells + midpoints) + entries * cells)
    static = (scheme, most_people, size)
    by_job = batching.run(_statistics, static, load, rows * jobs_a_row, job_bytes)
    return by_job.reshape(rows, -1)[:, :n_boot]


def draw_cell_sums(
    rng: np.random.Generator,
    counts: Float[np.ndarray, "*cells 2"],
    curve: Float[np.ndarray, "*#cells"],
    size: int,
    scheme: Scheme,
) -> Float[np.ndarray, "*cells replicates"]:
    """Draw each cell's sum of bootstrap responses in NumPy, for too few to repay compiling."""

    def successes(trials: np.ndarray, chance: np.ndarray) -> np.ndarray:
        # Replicates lie on the last axis, where the sampler sets up once a cell.
        whole = trials.astype(np.int64)
        return rng.binomial(whole[..., None], chance[..., None], (*trials.shape, size))

    occupied = counts.any(axis=-1)
    at_occupied = np.broadcast_to(curve, occupied.shape)[occupied]
    sums = np.zeros((*occupied.shape, size))
    sums[occupied] = cell_sums(successes, counts[occupied], at_occupied, scheme)
    return sums
