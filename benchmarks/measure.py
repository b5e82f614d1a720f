"""Clocks, memory gauges, and data."""

import importlib
import statistics
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
YARDSTICKS = SHARED / "yardsticks"
LONG = ["person", "item", "answer"]
"""The columns of the yardsticks' surveys and banks."""


def once(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def warm(function, seconds=1.5, least=3):
    """The median time of repeated calls, after one that is not timed."""
    function()
    times, end = [], time.perf_counter() + seconds
    while len(times) < least or time.perf_counter() < end:
        times.append(once(function))
    return statistics.median(times)


def alternating(*functions, rounds=5):
    """Each one's median time. They take turns, so a machine that drifts treats them alike."""
    times = [[once(function) for function in functions] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times)]


def allocated(function):
    """The most bytes that Python and NumPy hold during a call, beyond what they held before."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_memory():
    """This process's peak resident size so far, in GB."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would include the parent's size before exec
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    import resource

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / 1e9
    )


def clock(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def line(label, text):
    print(f"{label:<63} {text}", flush=True)


def timed(label, function, **keywords):
    """Print the first and the warm time of a call, and return the latter."""
    first, seconds = once(function), warm(function, **keywords)
    line(
        label,
        f"warm {clock(seconds)}, first call {clock(first)}, process peak {peak_memory():.2f} GB",
    )
    return seconds


def versus(label, theirs, ours):
    line(
        f"  {label}",
        "not installed" if theirs is None else f"{clock(theirs)}: {theirs / ours:,.1f} times ours",
    )


def relative(label, ours, theirs):
    line(f"  {label}", f"{clock(theirs)}: ours is {ours / theirs:,.2f} times that")


def shared(name):
    """A data set from the shared folder, or None."""
    if not (DATA / name).exists():
        line(name, "skipped: ../shared/data is absent")
        return None
    return pd.read_csv(DATA / name)


def yardstick(name):
    """A module of the shared folder's generators and NumPy prototypes."""
    if not YARDSTICKS.exists():
        raise FileNotFoundError(YARDSTICKS)
    if str(YARDSTICKS) not in sys.path:
        sys.path.insert(0, str(YARDSTICKS))
    return importlib.import_module(name)


def simulated(people, items, *, c=0.15, d=0.95, dtype=np.int64, seed=0):
    """Binary items without DIF, and a last column ``group``."""
    rng = np.random.default_rng(seed)
    theta = rng.normal(size=people)
    table = np.empty((people, items + 1), dtype, order="F")
    for j in range(items):
        table[:, j] = rng.random(people) < c + (d - c) * expit(
            rng.uniform(1, 2) * (theta - rng.uniform(-1.2, 1.2))
        )
    table[:, items] = rng.integers(0, 2, people)
    return pd.DataFrame(
        table, columns=[*(f"Item{j + 1}" for j in range(items)), "group"], copy=False
    )
