"""The host side of the engine: shape buckets, and chunks over cores and devices under a memory budget."""

import contextlib
import contextvars
import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
import threadpoolctl
from jaxtyping import PyTree

from jaxdif.runtime import programs

T = TypeVar("T")
R = TypeVar("R")

_CPU_CHUNK, _ACCELERATOR_CHUNK = (4 << 20, 128), (256 << 20, 4096)
"""The most bytes of input, and the most jobs, in one device's chunk."""
_CPU_LANES = 16


@dataclasses.dataclass(frozen=True)
class Settings:
    """How the engine runs. ``chunk_size`` caps the jobs in one call of a compiled program."""

    chunk_size: int | None = None
    dtype: str = "float64"


_settings = contextvars.ContextVar("settings", default=Settings())  # noqa: B039 (it is frozen)
current = _settings.get


class _OneBlasThread:
    """While any analysis runs, BLAS gets one thread. The engine's matrices are small and it has threads of its
    own; idle BLAS threads would spin on the cores that those need.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _libraries(programs.count()).limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


@functools.lru_cache(1)
def _libraries(compiled: int) -> threadpoolctl.ThreadpoolController:
    """The loaded BLAS libraries, looked up again after each new program, which may have loaded another."""
    return threadpoolctl.ThreadpoolController()


_one_blas_thread = _OneBlasThread()


@contextlib.contextmanager
def configured(settings: Settings) -> Iterator[None]:
    """Run a block under these settings."""
    token = _settings.set(settings)
    try:
        with _one_blas_thread:
            yield
    finally:
        _settings.reset(token)


def bucket(size: int, least: int = 32) -> int:
    """The padded size that ``size`` is compiled at: a power of two, or past 1,024 at most 25% more."""
    power = 1 << (max(size, least) - 1).bit_length()
    grain = power if power <= 1024 else power // 8
    return -(-max(size, 1) // grain) * grain


def pad(array: np.ndarray, axis: int, size: int, value: float = 0) -> np.ndarray:
    """Lengthen one axis to ``size``."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([array, np.full(shape, value, array.dtype)], axis=axis)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(_cores(), "jaxdif")


def in_parallel(function: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """``function`` of every task, on all cores. Compiled programs and NumPy both release the GIL."""
    if len(tasks) < 2 or threading.current_thread().name.startswith("jaxdif"):
        return [function(task) for task in tasks]
    context = contextvars.copy_context()
    return list(_pool(os.getpid()).map(lambda task: context.copy().run(function, task), tasks))


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def capacity(job_bytes: int) -> int:
    """How many jobs of this size one device takes in a call."""
    budget, most = _CPU_CHUNK if _on_cpu() else _ACCELERATOR_CHUNK
    return min(1 << (max(budget // job_bytes, 1).bit_length() - 1), current().chunk_size or most)


def lanes(job_bytes: int) -> int:
    """How many jobs iterate side by side: on a CPU as many as stay in its cache, elsewhere a whole chunk."""
    most = capacity(job_bytes)
    return min(most, _CPU_LANES, max((128 << 10) // job_bytes, 1)) if _on_cpu() else most


def each(function: Callable[[PyTree], PyTree], jobs: PyTree) -> PyTree:
    """``vmap``, except over a single job, where it would only turn loops and branches into selections."""
    if jax.tree.leaves(jobs)[0].shape[0] > 1:
        return jax.vmap(function)(jobs)
    return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], jobs)))


def run(
    kernel: Callable[..., PyTree],
    static: tuple[Any, ...],
    load: Callable[[np.ndarray], PyTree],
    jobs: int,
    job_bytes: int,
) -> Any:
    """Run any number of jobs through one compiled program, a chunk at a time.

    ``load(indices)`` gives those jobs stacked on a leading axis, and ``kernel(*static, chunk, count)``
    their results. Every chunk has the same length, and only its first ``count`` jobs are real.
    With several devices, each takes an equal part of every chunk.
    """
    devices = jax.local_device_count() if jobs > 1 else 1
    size, dtype = capacity(job_bytes) if jobs > 1 or _on_cpu() else 1, current().dtype

    def one(first: int) -> PyTree:
        count = min(size * devices, jobs - first)
        share = -(-count // devices)
        counts = np.clip(count - share * np.arange(devices), 0, share).astype(np.int32)
        places = np.arange(size) + share * np.arange(devices)[:, None]
        real = np.arange(size) < counts[:, None]
        chunk = load(first + np.where(real, places, count - 1).ravel())
        results = programs.call(kernel, static, (chunk, counts if devices > 1 else counts[0]), dtype, devices)
        return jax.tree.map(lambda a: a[real.ravel()], results)

    parts = in_parallel(one, range(0, jobs, size * devices))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *a: np.concatenate(a), *parts)
