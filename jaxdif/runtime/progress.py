"""A progress bar on standard error, which appears only once a run has proved long."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 2.0
"""The seconds before a bar appears."""

_showing = threading.Lock()


def _watched() -> bool:
    """Tell whether standard error goes to a terminal or a notebook."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return on_terminal or "ipykernel" in sys.modules


class _Bar:
    """A bar that counts finished work from any thread, and appears after `PATIENCE` seconds."""

    def __init__(self, label: str, total: int) -> None:
        self._label = label
        self._total = total
        self._done = 0
        self._began = time.monotonic()
        self._lock = threading.Lock()
        self._display: Progress | None = None
        # The bar is due even if the first unit of work is still under way.
        self._alarm = threading.Timer(PATIENCE, self._wake)
        self._alarm.daemon = True
        self._alarm.start()

    def _wake(self) -> None:
        with self._lock:
            if self._display is None:
                self._show()

    def advance(self, units: int) -> None:
        with self._lock:
            self._done += units
            if self._display is None and time.monotonic() - self._began >= PATIENCE:
                self._show()
            if self._display is not None:
                self._display.update(self._display.task_ids[0], completed=self._done)

    def _show(self) -> None:
        # Most runs are short, and need not pay for importing Rich.
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        self._display = Progress(console=console, transient=True, redirect_stdout=False)
        self._display.add_task(self._label, total=self._total, completed=self._done)
        self._display.start()

    def close(self) -> None:
        self._alarm.cancel()
        self._alarm.join()
        if self._display is not None:
            self._display.stop()


@contextlib.contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes finished units of work. Only the outermost bar shows."""
    if not _watched() or not _showing.acquire(blocking=False):
        yield lambda units: None
        return
    bar = _Bar(label, total)
    try:
        yield bar.advance
    finally:
        _showing.release()
        bar.close()
