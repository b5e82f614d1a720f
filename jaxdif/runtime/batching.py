"""Run many jobs through one program, in chunks over cores and devices, within a memory budget."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int, PyTree

from jaxdif.core import padding
from jaxdif.runtime import programs, settings, threads


class _Budget(NamedTuple):
    """The most bytes of input, and the most jobs, in one device's part of a chunk."""

    input_bytes: int
    jobs: int


_CPU = _Budget(input_bytes=4 << 20, jobs=128)
"""Small chunks, so that there are enough of them to keep all cores busy."""
_ACCELERATOR = _Budget(input_bytes=256 << 20, jobs=4096)
"""Large chunks, so that one call fills the device."""
_CPU_CACHE_BYTES = 128 << 10
_CPU_LANES = 16
"""Enough to fill the vector registers. More lanes would only stand idle at the queue's end."""
_WORTH_SHARING = 1 << 19
"""Jobs that would fit in one chunk are dealt to all cores, if they have so many bytes together."""
_KEPT_DEALS = 256
"""An iteration deals the same few jobs in every round."""

_listener: contextvars.ContextVar[Callable[[int], None] | None] = contextvars.ContextVar(
    "listener", default=None
)


@contextlib.contextmanager
def reporting(advance: Callable[[int], None]) -> Iterator[None]:
    """Within a block, tell ``advance`` how many jobs each finished chunk had."""
    token = _listener.set(advance)
    try:
        yield
    finally:
        _listener.reset(token)


@functools.cache
def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def independent_workers() -> int:
    """How many batches can run side by side: one a core, or one for all devices together."""
    return threads.cores() if _on_cpu() and jax.local_device_count() == 1 else 1


def capacity(job_bytes: int) -> int:
    """How many jobs of this size one device takes in a call."""
    budget = _CPU if _on_cpu() else _ACCELERATOR
    fitting = max(budget.input_bytes // job_bytes, 1)
    power_of_two = 1 << (fitting.bit_length() - 1)
    return min(power_of_two, settings.current().chunk_size or budget.jobs)


def lanes(job_bytes: int) -> int:
    """How many jobs iterate side by side: on a CPU those that its cache holds, elsewhere all."""
    if not _on_cpu():
        return capacity(job_bytes)
    in_cache = max(_CPU_CACHE_BYTES // job_bytes, 1)
    return min(capacity(job_bytes), _CPU_LANES, in_cache)


class _Chunk(NamedTuple):
    """Jobs dealt out evenly to the devices. Each device's part is padded to the same length.

    Attributes
    ----------
    job
        The job in each place. The padding repeats the last one.
    real
        The places that are not padding.
    counts
        How many real jobs each device has.
    """

    job: Int[np.ndarray, " places"]
    real: Bool[np.ndarray, " places"]
    counts: Int[np.ndarray, " devices"]


@functools.lru_cache(_KEPT_DEALS)
def _deal(first: int, count: int, devices: int, size: int) -> _Chunk:
    """So many jobs from the ``first`` on, in parts of ``size`` places."""
    share = padding.divide_up(count, devices)
    dealt_before = share * np.arange(devices)
    counts = np.clip(count - dealt_before, 0, share).astype(np.int32)
    real = np.arange(size) < counts[:, None]
    offset = np.where(real, np.arange(size) + dealt_before[:, None], count - 1)
    return _Chunk(first + offset.ravel(), real.ravel(), counts)


def run(
    kernel: programs.Kernel,
    static: tuple[Hashable, ...],
    load: Callable[[np.ndarray], object],
    jobs: int,
    job_bytes: int,
) -> PyTree:
    """Run any number of jobs through one compiled program, a chunk at a time.

    ``load(indices)`` gives those jobs stacked on a leading axis, and
    ``kernel(*static, chunk, count)`` their results. Every chunk has the same length, and only its
    first ``count`` jobs are real. With several devices, each takes an equal part of every chunk.
    The result is the kernel's own container, with NumPy arrays for all jobs.
    """
    parts = chunks(kernel, static, load, jobs, job_bytes)
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def chunks(
    kernel: programs.Kernel,
    static: tuple[Hashable, ...],
    load: Callable[[np.ndarray], object],
    jobs: int,
    job_bytes: int,
    build: programs.Build = programs.USUAL,
) -> list[PyTree]:
    """The results of `run`, chunk by chunk."""
    devices = jax.local_device_count() if jobs > 1 else 1
    # On a CPU, compiling a program for a lone job would cost more than running the padding.
    size = capacity(job_bytes) if jobs > 1 or _on_cpu() else 1
    chunk_jobs = size * devices
    if jobs <= chunk_jobs and jobs * job_bytes >= _WORTH_SHARING:
        chunk_jobs = padding.divide_up(jobs, independent_workers())
    dtype = settings.current().dtype
    advance = _listener.get()

    def run_chunk(first: int) -> PyTree:
        chunk = _deal(first, min(chunk_jobs, jobs - first), devices, size)
        count = chunk.counts if devices > 1 else chunk.counts[0]
        results = programs.call(kernel, static, (load(chunk.job), count), dtype, devices, build)
        if advance is not None:
            advance(int(chunk.counts.sum()))
        if chunk.real.all():
            return results
        return jax.tree.map(lambda array: array[chunk.real], results)

    return threads.in_parallel(run_chunk, range(0, jobs, chunk_jobs))
