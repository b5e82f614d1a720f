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

T = TypeVar("T")


class _Budget(NamedTuple):
    """The most bytes of input, and the most jobs, in one device's part of a chunk."""

    input_bytes: int
    jobs: int


_CPU = _Budget(input_bytes=4 << 20, jobs=128)
"""A CPU's budget. Its chunks are small, so that there are enough to keep all cores busy."""
_ACCELERATOR = _Budget(input_bytes=256 << 20, jobs=4096)
"""An accelerator's budget. Its chunks are large, so that one call fills the device."""
_CPU_CACHE_BYTES = 128 << 10
_CPU_LANES = 16
"""The lanes that fill the vector registers. More would only stand idle at the queue's end."""
_PARALLEL_BYTES = 1 << 19
"""The total size from which jobs that would fit in one chunk are split among all cores."""
_CACHED_LAYOUTS = 256
"""The number of chunk layouts that are kept. An optimiser needs the same few in every round."""
_WORKING_BYTES = 4 << 20
"""The memory that a requested job is taken to need beyond its input. On a CPU each job is then a
call of its own, so a batch needs no other program than a single fit does."""
_ENTRIES_AT_ONCE = 20_000_000
"""The most entries in the information matrices of all fits that run side by side."""

_listener = contextvars.ContextVar[Callable[[int], None] | None]("listener", default=None)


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


def _workers() -> int:
    """Return how many batches can run side by side: one a core, or one for all devices."""
    return settings.cores() if _on_cpu() and jax.local_device_count() == 1 else 1


def _capacity(job_bytes: int) -> int:
    """Return how many jobs of this size one device takes in a call."""
    budget = _CPU if _on_cpu() else _ACCELERATOR
    fitting = max(budget.input_bytes // job_bytes, 1)
    power_of_two = 1 << (fitting.bit_length() - 1)
    return min(power_of_two, settings.current().chunk_size or budget.jobs)


def lanes(job_bytes: int) -> int:
    """Return how many jobs iterate side by side: those that fit in a CPU's cache, or else all."""
    if not _on_cpu():
        return _capacity(job_bytes)
    in_cache = max(_CPU_CACHE_BYTES // job_bytes, 1)
    return min(_capacity(job_bytes), _CPU_LANES, in_cache)


class _Chunk(NamedTuple):
    """Jobs dealt out evenly to the devices. Each device's part is padded to the same length.

    Attributes
    ----------
    job
        The job in each place. The padding repeats the last one.
    real
        The places that are not padding.
    counts
        The number of real jobs on each device.
    """

    job: Int[np.ndarray, " places"]
    real: Bool[np.ndarray, " places"]
    counts: Int[np.ndarray, " devices"]


@functools.lru_cache(_CACHED_LAYOUTS)
def _chunk_layout(first: int, count: int, devices: int, size: int) -> _Chunk:
    """Lay out ``count`` jobs, from ``first`` on, in one part of ``size`` places a device."""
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
    parts = _run_chunks(kernel, static, load, jobs, job_bytes)
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def _run_chunks(
    kernel: programs.Kernel,
    static: tuple[Hashable, ...],
    load: Callable[[np.ndarray], object],
    jobs: int,
    job_bytes: int,
    build: programs.Build = programs.USUAL,
) -> list[PyTree]:
    """Run jobs as `run` does, and return the results chunk by chunk."""
    devices = jax.local_device_count() if jobs > 1 else 1
    # On a CPU, compiling a program for a lone job would cost more than running the padding.
    size = _capacity(job_bytes) if jobs > 1 or _on_cpu() else 1
    chunk_jobs = size * devices
    if jobs <= chunk_jobs and jobs * job_bytes >= _PARALLEL_BYTES:
        chunk_jobs = padding.divide_up(jobs, _workers())
    dtype = settings.current().dtype
    advance = _listener.get()

    def run_chunk(first: int) -> PyTree:
        chunk = _chunk_layout(first, min(chunk_jobs, jobs - first), devices, size)
        count = chunk.counts if devices > 1 else chunk.counts[0]
        results = programs.call(kernel, static, (load(chunk.job), count), dtype, devices, build)
        if advance is not None:
            advance(int(chunk.counts.sum()))
        if chunk.real.all():
            return results
        return jax.tree.map(lambda array: array[chunk.real], results)

    return settings.in_parallel(run_chunk, range(0, jobs, chunk_jobs))


class Request(NamedTuple):
    """A routine's jobs for one kernel, which is called as in `run`. They may differ in shape."""

    kernel: programs.Kernel
    static: tuple[Hashable, ...]
    jobs: Sequence[PyTree]
    build: programs.Build = programs.USUAL


Routine = Generator[Request, list[PyTree], T]
"""An algorithm that yields requests, is sent their results, and returns its own."""


def answer_request(request: Request) -> list[PyTree]:
    """Run one request outside any routine, and return a result for each job."""
    return _answer_all([request])[0]


def run_routine(routine: Routine[T]) -> T:
    """Run one routine to its end, and return its result."""
    return run_routines([routine])[0]


def run_routines(routines: Sequence[Routine[T]]) -> list[T]:
    """Run routines side by side, and return the result of each."""
    # On a CPU each core takes a cohort, so that none stands idle during another's NumPy steps.
    cohorts = _workers()
    if len(routines) < 2 * cohorts:
        cohorts = 1
    shares = [share.tolist() for share in np.array_split(np.arange(len(routines)), cohorts)]
    done = settings.in_parallel(lambda share: _run_cohort([routines[i] for i in share]), shares)
    return [result for results in done for result in results]


def _run_cohort(routines: Sequence[Routine[T]]) -> list[T]:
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
        replies = dict(zip(requests, _answer_all(list(requests.values()))))
    return [results[place] for place in range(len(routines))]


class _Program(NamedTuple):
    """The kernel and the shapes that jobs must share to be stacked in one batch."""

    kernel: programs.Kernel
    static: tuple[Hashable, ...]
    build: programs.Build
    structure: Hashable
    shapes: tuple[tuple[int, ...], ...]


class _RequestedJob(NamedTuple):
    request: int
    place: int
    leaves: list[np.ndarray]


def _answer_all(requests: list[Request]) -> list[list[PyTree]]:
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
            leaves = [np.stack(arrays) for arrays in zip(*(batch[job].leaves for job in jobs))]
        return jax.tree.unflatten(program.structure, leaves)

    job_bytes = _WORKING_BYTES + sum(leaf.nbytes for leaf in batch[0].leaves)
    chunks = _run_chunks(program.kernel, program.static, load, len(batch), job_bytes, program.build)
    results = []
    for chunk in chunks:
        leaves, structure = jax.tree.flatten(chunk)
        for job in range(len(leaves[0])):
            results.append(jax.tree.unflatten(structure, [leaf[job, ...] for leaf in leaves]))
    return results


class FitTask(NamedTuple, Generic[T]):
    """A fit that is ready to run, alone or side by side with others.

    Attributes
    ----------
    start, stages
        The fit's routine is ``start(advance)``. It reports ``stages`` steps to ``advance``.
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
