"""The host side of the engine: shape buckets, and chunks over cores and devices under a memory budget."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxdif.runtime import programs
from jaxdif.runtime.settings import current
from jaxdif.runtime.threads import in_parallel

_CPU_CHUNK, _ACCELERATOR_CHUNK = (4 << 20, 128), (256 << 20, 4096)
"""The most bytes of input, and the most jobs, in one device's chunk."""
_CPU_LANES = 16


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
        results = programs.call(
            kernel, static, (chunk, counts if devices > 1 else counts[0]), dtype, devices
        )
        return jax.tree.map(lambda a: a[real.ravel()], results)

    parts = in_parallel(one, range(0, jobs, size * devices))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *a: np.concatenate(a), *parts)
