"""The engine's settings within one call, its threads, and those of BLAS."""

import contextlib
import contextvars
import dataclasses
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import threadpoolctl

Task = TypeVar("Task")
Result = TypeVar("Result")
_THREAD_PREFIX = "jaxdif"


@dataclasses.dataclass(frozen=True)
class Settings:
    """The most jobs in one call of a compiled program, and the precision that it runs in."""

    chunk_size: int | None = None
    dtype: str = "float64"


_settings = contextvars.ContextVar("settings", default=Settings())  # noqa: B039 (it is frozen)


def current() -> Settings:
    """Return the settings of the innermost `configured` block."""
    return _settings.get()


@contextlib.contextmanager
def configured(settings: Settings) -> Iterator[None]:
    """Run a block under these settings."""
    token = _settings.set(settings)
    try:
        with _one_blas_thread:
            yield
    finally:
        _settings.reset(token)


class _OneBlasThread:
    """A context that limits BLAS to one thread while any analysis runs.

    The engine's matrices are small and it has threads of its own; idle BLAS threads would spin on
    the cores that those need. The limit holds for the whole process, so the first analysis to begin
    sets it, and the last to end lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._analyses = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._analyses == 0:
                self._limit = _libraries(len(sys.modules)).limit(limits=1, user_api="blas")
            self._analyses += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._analyses -= 1
            if self._analyses == 0:
                self._limit.restore_original_limits()


@functools.lru_cache(1)
def _libraries(modules: int) -> threadpoolctl.ThreadpoolController:
    """Find the loaded BLAS libraries, anew whenever an import has changed the count of modules."""
    return threadpoolctl.ThreadpoolController()


_one_blas_thread = _OneBlasThread()


def cores() -> int:
    """Count the cores that this process may use, or all of them if the system does not tell."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return one pool a process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(cores(), _THREAD_PREFIX)


def in_parallel(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Map ``function`` over the tasks on all cores: XLA and NumPy release the GIL."""
    # A thread of the pool that waited for the pool could wait for ever.
    in_pool = threading.current_thread().name.startswith(_THREAD_PREFIX)
    if len(tasks) < 2 or in_pool:
        return [function(task) for task in tasks]

    context = contextvars.copy_context()  # it holds the caller's settings
    return list(_pool(os.getpid()).map(lambda task: context.copy().run(function, task), tasks))
