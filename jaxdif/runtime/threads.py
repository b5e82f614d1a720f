"""The engine's own threads, and those of BLAS."""

import contextvars
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import threadpoolctl

from jaxdif.runtime import programs

T = TypeVar("T")
R = TypeVar("R")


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


one_blas_thread = _OneBlasThread()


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
