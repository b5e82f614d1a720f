"""The host side of the engine: shape buckets, compiled programs, and chunks under a memory budget."""

import contextlib
import contextvars
import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
import threadpoolctl
from jaxtyping import PyTree

T = TypeVar("T")
R = TypeVar("R")

_CHUNK_BYTES = 4 << 20
_MOST_JOBS = 128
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
                self.limit = _libraries(len(_programs)).limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


@functools.lru_cache(1)
def _libraries(programs: int) -> threadpoolctl.ThreadpoolController:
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


_programs: dict[Hashable, Any] = {}
_compiling = threading.Lock()


def _compile(kernel: Callable[..., PyTree], static: tuple[Any, ...], arguments: PyTree) -> Any:
    lowered = jax.jit(functools.partial(kernel, *static)).lower(*arguments)
    if jax.default_backend() == "cpu":
        # The older emitters halve the compile time. An XLA that has lost the option compiles without it.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return lowered.compile({"xla_cpu_use_fusion_emitters": False})
    return lowered.compile()


def call(kernel: Callable[..., PyTree], static: tuple[Any, ...], *arguments: PyTree) -> Any:
    """``kernel(*static, *arguments)`` compiled, in double precision, with NumPy arrays in and out."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (kernel, static, structure, *((a.shape, a.dtype) for a in leaves))
    with jax.enable_x64(True):
        if key not in _programs:
            with _compiling:
                if key not in _programs:
                    _programs[key] = _compile(kernel, static, arguments)
        return jax.tree.map(np.asarray, _programs[key](*arguments))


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


def capacity(job_bytes: int) -> int:
    """How many jobs of this size make a chunk."""
    fitting = 1 << (max(_CHUNK_BYTES // job_bytes, 1).bit_length() - 1)
    return min(fitting, current().chunk_size or _MOST_JOBS)


def lanes(job_bytes: int) -> int:
    """How many jobs iterate side by side: on a CPU as many as stay in its cache, elsewhere a whole chunk."""
    most = capacity(job_bytes)
    return min(most, _CPU_LANES, max((128 << 10) // job_bytes, 1)) if jax.default_backend() == "cpu" else most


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
    """
    size = capacity(job_bytes)

    def one(first: int) -> PyTree:
        count = min(size, jobs - first)
        chunk = load(np.minimum(np.arange(first, first + size), jobs - 1))
        return jax.tree.map(lambda a: a[:count], call(kernel, static, chunk, np.asarray(count, np.int32)))

    parts = in_parallel(one, range(0, jobs, size))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *a: np.concatenate(a), *parts)


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later processes start faster.

    This is JAX's persistent cache, and so holds for the whole process. The default folder is
    ``$JAXDIF_CACHE``, or ``jaxdif`` in the user's cache folder.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path = os.fspath(folder or os.environ.get("JAXDIF_CACHE") or os.path.join(home, "jaxdif"))
    with contextlib.suppress(OSError):
        os.makedirs(path, mode=0o700, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", path)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
