"""A progress bar on standard error, which appears only once a run has proved long."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

PATIENCE = 2.0
_showing = threading.Lock()


def _watched() -> bool:
    return (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes finished units of work, from any thread. Only the outermost bar shows."""
    if not _watched() or not _showing.acquire(blocking=False):
        yield lambda units: None
        return
    start, lock, done = time.monotonic(), threading.Lock(), 0
    bar: Any = None

    def advance(units: int) -> None:
        nonlocal bar, done
        with lock:
            done += units
            if bar is None and time.monotonic() - start >= PATIENCE:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bar.add_task(label, total=total, completed=done)
                bar.start()
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        _showing.release()
        if bar is not None:
            bar.stop()
