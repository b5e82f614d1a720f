"""Run many jobs through one program, in chunks over cores and devices, within a memory budget.

An algorithm is written as plain steps in a generator. Where it needs a program, it yields a
`Request`, and is sent the results. In each round, all requests for the same program are one batch.
"""

import collections
import contextlib
import contextvars
import functools
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int, PyTree

from jaxdif.core import padding
from jaxdif.runtime import programs, settings
from jaxdif.runtime.progress import progress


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
    return settings.cores() if _on_cpu() and jax.local_device_count() == 1 else 1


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

    return settings.in_parallel(run_chunk, range(0, jobs, chunk_jobs))


# Run many algorithms side by side, so that their calls of compiled programs form batches.

T = TypeVar("T")


class Request(NamedTuple):
    """Jobs for a kernel, as in `batching.run`. They may differ in shape."""

    kernel: programs.Kernel
    static: tuple[Hashable, ...]
    jobs: Sequence[PyTree]
    build: programs.Build = programs.USUAL


Routine = Generator[Request, list[PyTree], T]

_WORKING_BYTES = 4 << 20
"""A job is taken to need so much beyond its input. On a CPU each is then a call of its own, so a
batch needs no other program than a single fit does.
"""


def answer_request(request: Request) -> list[PyTree]:
    """The results of one request, outside any routine."""
    return _answered([request])[0]


def run_routine(routine: Routine[T]) -> T:
    return run_routines([routine])[0]


def run_routines(routines: Sequence[Routine[T]]) -> list[T]:
    """Each routine's result."""
    # On a CPU each core takes a cohort, so that none stands idle during another's host steps.
    cohorts = independent_workers()
    if len(routines) < 2 * cohorts:
        cohorts = 1
    shares = np.array_split(np.arange(len(routines)), cohorts)
    done = settings.in_parallel(lambda share: _together([routines[i] for i in share]), shares)
    return [result for results in done for result in results]


def _together(routines: Sequence[Routine[T]]) -> list[T]:
    results: dict[int, T] = {}
    replies: dict[int, list[PyTree] | None] = dict.fromkeys(range(len(routines)))
    while replies:
        requests = {}
        for place, reply in replies.items():
            try:
                routine = routines[place]
                requests[place] = next(routine) if reply is None else routine.send(reply)
            except StopIteration as end:
                results[place] = end.value
        replies = dict(zip(requests, _answered(list(requests.values()))))
    return [results[place] for place in range(len(routines))]


class _Program(NamedTuple):
    """What jobs have in common if they can be stacked."""

    kernel: programs.Kernel
    static: tuple[Hashable, ...]
    build: programs.Build
    structure: Hashable
    shapes: tuple[tuple[int, ...], ...]


class _RequestedJob(NamedTuple):
    request: int
    place: int
    leaves: list[np.ndarray]


def _answered(requests: list[Request]) -> list[list[PyTree]]:
    batches = collections.defaultdict(list)
    for number, (kernel, static, jobs, build) in enumerate(requests):
        for place, job in enumerate(jobs):
            leaves, structure = jax.tree.flatten(job)
            program = _Program(kernel, static, build, structure, tuple(a.shape for a in leaves))
            batches[program].append(_RequestedJob(number, place, leaves))

    replies: list[list[PyTree]] = [[None] * len(request.jobs) for request in requests]
    for program, batch in batches.items():
        for job, result in zip(batch, _run_batch(program, batch)):
            replies[job.request][job.place] = result
    return replies


def _run_batch(program: _Program, batch: list[_RequestedJob]) -> list[PyTree]:
    def load(jobs: np.ndarray) -> PyTree:
        if len(jobs) == 1:
            leaves = [np.asarray(leaf)[None] for leaf in batch[jobs[0]].leaves]
        else:
            leaves = [np.stack(same) for same in zip(*(batch[job].leaves for job in jobs))]
        return jax.tree.unflatten(program.structure, leaves)

    job_bytes = _WORKING_BYTES + sum(leaf.nbytes for leaf in batch[0].leaves)
    finished = chunks(program.kernel, program.static, load, len(batch), job_bytes, program.build)
    results = []
    for chunk in finished:
        leaves, structure = jax.tree.flatten(chunk)
        for job in range(len(leaves[0])):
            results.append(jax.tree.unflatten(structure, [leaf[job, ...] for leaf in leaves]))
    return results


# Fits as one batch

_ENTRIES_AT_ONCE = 20_000_000
"""The most entries in the information matrices of all fits that run side by side."""


class FitTask(NamedTuple, Generic[T]):
    """A fit that is ready to run, alone or side by side with others.

    Attributes
    ----------
    start, stages
        ``start(advance)`` gives the fit's routine, which reports so many stages to ``advance``.
    entries
        The size of its information matrices, which limits how many fits run at once.
    """

    start: Callable[[Callable[[int], None]], Routine[T]]
    stages: int
    entries: int


def run_fits(title: str, tasks: Sequence[FitTask[T]]) -> list[T]:
    """Return each task's fit. As many run at once as the memory allows, under one progress bar."""
    at_once = max(_ENTRIES_AT_ONCE // max(task.entries for task in tasks), 1)
    fits = []
    with progress(title, sum(task.stages for task in tasks)) as advance:
        for first in range(0, len(tasks), at_once):
            fits += run_routines([task.start(advance) for task in tasks[first : first + at_once]])
    return fits
