"""Run a Monte Carlo study in chunks, which can be checkpointed and spread over a cluster."""

import functools
import inspect
import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Keywords, Label, Names
from jaxdif.data.frames import THETA, ColumnName, asks_for_theta
from jaxdif.errors import InputError, check_choice, check_int, warn
from jaxdif.methods import catalogue
from jaxdif.methods._shared import batches
from jaxdif.methods._shared.options import recorded
from jaxdif.results.about import About
from jaxdif.runtime import cluster
from jaxdif.runtime.progress import progress
from jaxdif.runtime.settings import in_parallel
from jaxdif.simulation import checkpoints, sizes
from jaxdif.simulation.checkpoints import Unidentifiable, chunk_path, load_chunk, save_chunk
from jaxdif.simulation.evaluation import evaluate_result
from jaxdif.simulation.generators import Simulation, simulate
from jaxdif.simulation.result import Condition, Replication, StudyResult

if TYPE_CHECKING:
    from distributed import Client

_EXPLANATION = (
    "It analyses simulated data with known DIF, and counts how often each method is right."
)


class _Plan(NamedTuple):
    """A method by name, with the keywords to call it with."""

    method: str
    keywords: Keywords


class _StudyChunk(NamedTuple):
    """The replications from ``first`` up to ``last`` of one condition, with all that defines them.

    Checkpoint files are named by these fields, in this order.
    """

    generate: Callable[..., Simulation]
    condition: Condition
    plans: dict[Label, _Plan]
    seed: int
    first: int
    last: int


_ChunkName = tuple[int, int]
"""The index of a chunk's condition in the grid, and its first replication."""


def study(
    conditions: Condition | Sequence[Condition],
    methods: Names = "logistic",
    replications: int = 200,
    *,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk: int = 50,
    generate: Callable[..., Simulation] = simulate,
    client: "Client | None" = None,
) -> StudyResult:
    """Run methods on simulated data, and count how often they are right.

    Every method sees the same data sets. A fit that fails is counted and never redrawn. The results
    depend on ``seed`` alone, not on chunks, interruptions or the cluster.

    Parameters
    ----------
    conditions
        Arguments of `simulate`: a dict, whose lists are crossed into a grid, or a list of dicts.
    methods
        A method's name, a list of names, or a dict from a label to a name or to
        ``(name, keywords)``. The method itself, or a partial of it, can stand for a name.
    replications
        The number of data sets in each condition.
    seed
        The seed of the data, and of any draws of the methods.
    checkpoint
        A folder for finished chunks. Run the same call again to go on from them. After a change of
        the arguments, or of the code or data behind ``generate``, the chunks are computed anew.
    chunk
        The number of replications that are fitted as one batch.
    generate
        Your own function of a condition and ``seed`` that returns a `Simulation`.
    client
        A Dask client, to run the chunks on its cluster.

    Returns
    -------
    StudyResult
        ``tidy()`` has a row for each condition and method, with the Type I error rate ``size``,
        ``power``, ``fdr``, ``fwer``, ``auc`` and the shares of converged fits. ``estimates()`` has
        the parameters' ``bias``, ``rmse`` and ``coverage``. Each has a Monte Carlo ``*_error``.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.study({"n": [200, 2000], "dif": 0.6}, "mantel_haenszel", 50)
    >>> (result.tidy()["power"] > 0.8).tolist()
    [False, True]
    """
    grid = _grid(conditions)
    plans = _plans(methods)
    check_int("replications", replications, 2, limits.REPLICATES)
    check_int("seed", seed, 0, limits.SEED)
    check_int("chunk", chunk, 1, limits.REPLICATES)
    sizes.check_data_sets(len(grid), replications)
    if sizes.is_partial_of(generate, simulate):
        sizes.check_study(generate, grid, replications, chunk)

    chunks = {}
    for place, condition in enumerate(grid):
        for first in range(0, replications, chunk):
            last = min(first + chunk, replications)
            chunks[place, first] = _StudyChunk(generate, condition, plans, seed, first, last)
    done = _run_all(chunks, checkpoint, client)

    records: list[list[Replication]] = [[] for _ in grid]
    for place, first in chunks:
        records[place] += done[place, first]
    _require_some_success(plans, records)
    about = About(
        method="study",
        title=f"Monte Carlo study: {replications:,} simulated data sets a condition",
        explanation=_EXPLANATION,
        options={
            "conditions": recorded(grid),
            "methods": recorded(plans),
            "replications": replications,
            "seed": seed,
        },
    )
    return StudyResult.of(about, about.options["conditions"], list(plans), records)


def _grid(conditions: Condition | Sequence[Condition]) -> list[Condition]:
    if isinstance(conditions, Mapping):
        levels = [
            value if isinstance(value, list | range) else [value] for value in conditions.values()
        ]
        sizes.check_conditions(math.prod(len(values) for values in levels))
        names = list(conditions)
        conditions = [dict(zip(names, values)) for values in itertools.product(*levels)]

    def is_condition(value: object) -> bool:
        return isinstance(value, Mapping) and "seed" not in value

    if not (isinstance(conditions, list) and conditions and all(map(is_condition, conditions))):
        raise InputError(
            "conditions must be a dict of simulate's arguments, or a list of such dicts, without "
            "seed."
        )
    sizes.check_conditions(len(conditions))
    return conditions


def _label_of(method: Label) -> Label:
    """Return the label of a method that is given as a name, a function or a partial."""
    if isinstance(method, functools.partial):
        keywords = [f"{name}={value}" for name, value in recorded(method.keywords).items()]
        return f"{_label_of(method.func)}({', '.join(keywords)})"
    return getattr(method, "__name__", method)


def _plan(method: Label, keywords: Keywords) -> _Plan:
    if isinstance(method, functools.partial) and not method.args:
        return _plan(method.func, method.keywords | keywords)
    name = check_choice("method", _label_of(method), catalogue.NAMES)
    if callable(method) and method is not catalogue.load(name):
        raise InputError(
            f"A study runs only jaxdif's own methods, and this {name} is another function. Give "
            f"the method as ({name!r}, keywords)."
        )
    return _Plan(name, keywords)


def _plans(methods: Names) -> dict[Label, _Plan]:
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        methods = {_label_of(method): method for method in listed}
    plans = {}
    for label, plan in methods.items():
        if isinstance(plan, tuple | list):
            method, keywords = plan
        elif isinstance(plan, Mapping):  # the label is then the method's name
            method, keywords = label, plan
        else:
            method, keywords = plan, {}
        plans[label] = _plan(method, dict(keywords))
    if not plans:
        raise InputError("A study needs one or more methods.")
    return plans


def _run_all(
    chunks: dict[_ChunkName, _StudyChunk],
    folder: str | os.PathLike[str] | None,
    client: "Client | None",
) -> dict[_ChunkName, list[Replication]]:
    """Return each chunk's replications: loaded from ``folder``, or else run and saved there."""
    paths = {}
    if folder is not None:
        _make_folder(folder)
        paths = _paths(chunks, folder)
    done = _resumed(paths)

    tasks = {name: (chunk,) for name, chunk in chunks.items() if name not in done}
    with progress("Study", len(chunks)) as advance:
        advance(len(done))
        for name, replications in cluster.finished(_run_chunk, tasks, client):
            done[name] = replications
            if name in paths:
                save_chunk(paths[name], replications)
            advance(1)
    return done


def _paths(
    chunks: dict[_ChunkName, _StudyChunk], folder: str | os.PathLike[str]
) -> dict[_ChunkName, str]:
    """Return each chunk's file, named by its definition, or none if that cannot be identified."""
    definitions: dict[int, list[object]] = {}
    paths = {}
    for (place, first), chunk in chunks.items():
        if place not in definitions:
            try:
                definitions[place] = _definition(chunk)
            except Unidentifiable as error:
                warn(
                    f"No checkpoint is read or written: the study depends on {error}, so a later "
                    "run could not be told to be the same. Create that object within the function "
                    "that uses it."
                )
                return {}
        numbers = [chunk.seed, chunk.first, chunk.last]
        paths[place, first] = chunk_path(folder, definitions[place] + recorded(numbers))
    return paths


def _definition(chunk: _StudyChunk) -> list[object]:
    """Return what a condition's chunks share: plain arguments of `simulate`, or else a digest."""
    shared = [chunk.generate, chunk.condition, chunk.plans]
    if chunk.generate is simulate and _is_plain([chunk.condition, chunk.plans]):
        return recorded(shared)
    return [checkpoints.digest(shared)]


def _is_plain(value: object) -> bool:
    """Return whether `recorded` keeps all of a value."""
    if isinstance(value, pd.DataFrame):
        return value.columns.is_unique and _is_plain(dict(value.items()))
    if isinstance(value, pd.Series):
        return value.index.is_unique and _is_plain(value.to_dict())
    if isinstance(value, Mapping):
        return _is_plain(list(value.items()))
    if isinstance(value, np.ndarray | pd.Index):
        return _is_plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return all(_is_plain(entry) for entry in value)
    return value is None or isinstance(value, str | int | float | np.number | np.bool_)


def _make_folder(folder: str | os.PathLike[str]) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {os.fspath(folder)!r} as the checkpoint folder: {error.strerror}."
        ) from error


def _resumed(paths: dict[_ChunkName, str]) -> dict[_ChunkName, list[Replication]]:
    """Load the chunks that are already saved. A damaged one is left out, to be computed again."""
    done = {}
    for name, path in paths.items():
        if os.path.exists(path):
            try:
                done[name] = load_chunk(path)
            except InputError as error:
                warn(f"{error} That chunk is computed again.")
    return done


def _run_chunk(chunk: _StudyChunk) -> list[Replication]:
    numbers = range(chunk.first, chunk.last)
    simulations = [chunk.generate(**chunk.condition, seed=(chunk.seed, n)) for n in numbers]
    replications: list[Replication] = [{} for _ in simulations]
    for label, plan in chunk.plans.items():
        method = catalogue.load(plan.method)
        takes_group = "group" in inspect.signature(method).parameters
        calls = [
            _data_keywords(simulation, takes_group) | {"seed": chunk.seed} | plan.keywords
            for simulation in simulations
        ]
        if asks_for_theta(plan.keywords.get("match")) and THETA in simulations[0].data:
            calls = [call | {"match": ColumnName(THETA)} for call in calls]  # as in a single call
        pairs = list(zip(batches.attempt_all(method, calls), simulations))
        performances = in_parallel(lambda pair: evaluate_result(*pair), pairs)
        for replication, performance in zip(replications, performances):
            replication[label] = performance
    return replications


def _data_keywords(simulation: Simulation, takes_group: bool) -> Keywords:
    keywords = {"data": simulation.data, "items": simulation.truth.index.tolist()}
    if takes_group and "group" in simulation.data:
        keywords["group"] = "group"
    if "key" in simulation.truth:
        keywords["key"] = simulation.truth["key"]
    return keywords


def _require_some_success(plans: dict[Label, _Plan], records: list[list[Replication]]) -> None:
    """Raise the error of a method that never worked, since it was probably called wrongly."""
    for label in plans:
        errors = [replication[label].get("error") for runs in records for replication in runs]
        if all(errors):
            raise InputError(f"Every replication of {label!r} failed. {errors[0]}")
