"""Run many algorithms side by side, so that their calls of compiled programs form batches.

An algorithm is written as plain steps in a generator. Where it needs a program, it yields a
`Request`, and is sent the results. In each round, all requests for the same program are one batch.
"""

import collections
from collections.abc import Generator, Hashable, Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxdif.runtime import batching, programs, threads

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
    cohorts = batching.independent_workers()
    if len(routines) < 2 * cohorts:
        cohorts = 1
    shares = np.array_split(np.arange(len(routines)), cohorts)
    done = threads.in_parallel(lambda share: _together([routines[i] for i in share]), shares)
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
    chunks = batching.chunks(
        program.kernel, program.static, load, len(batch), job_bytes, program.build
    )
    results = []
    for chunk in chunks:
        leaves, structure = jax.tree.flatten(chunk)
        for job in range(len(leaves[0])):
            results.append(jax.tree.unflatten(structure, [leaf[job, ...] for leaf in leaves]))
    return results
