"""Monte Carlo studies."""

import inspect
import itertools
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import jaxdif
from jaxdif import limits
from jaxdif.analysis import by as many
from jaxdif.analysis.options import recorded
from jaxdif.errors import InputError, choice, warn, whole
from jaxdif.results.about import About
from jaxdif.results.study import StudyResult
from jaxdif.runtime import cluster, threads
from jaxdif.runtime.progress import progress
from jaxdif.simulation import scoring
from jaxdif.simulation.generators import Simulation, simulate
from jaxdif.storage import checkpoints

_METHODS = (
    *(
        "logistic",
        "nonparametric",
        "ordinal",
        "nominal",
        "mantel_haenszel",
        "sibtest",
        "standardization",
    ),
    *("breslow_day", "delta_plot", "ml1", "irt_lr", "lasso", "lord", "raju", "calibrate", "fit"),
)


def study(
    conditions: Any,
    methods: Any = "logistic",
    replications: int = 200,
    *,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk: int = 50,
    generate: Callable[..., Simulation] = simulate,
    client: Any = None,
) -> StudyResult:
    """Run methods on simulated data, and count how often they are right.

    Every method sees the same data sets. A fit that fails is counted and never redrawn. The results depend on
    ``seed`` alone, not on chunks, interruptions or the cluster.

    Parameters
    ----------
    conditions
        Arguments of `simulate`: a dict, whose lists are crossed into a grid, or a list of dicts.
    methods
        A method's name, a list of names, or a dict from a label to a name or to ``(name, keywords)``.
    replications
        The data sets of each condition.
    checkpoint
        A folder for finished chunks. Run the same call again to go on from them.
    chunk
        The replications that are fitted as one batch.
    generate
        Your own function of a condition and ``seed`` that returns a `Simulation`.
    client
        A Dask client, to run the chunks on its cluster.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.study({"n": [200, 2000], "dif": 0.6}, "mantel_haenszel", 50)
    >>> (result.tidy()["power"] > 0.8).tolist()
    [False, True]
    """
    grid, plans = _grid(conditions), _plans(methods)
    whole("replications", replications, 2, limits.REPLICATES)
    whole("seed", seed, 0, 2**63 - 1)
    whole("chunk", chunk, 1, limits.REPLICATES)
    tasks, files = {}, {}
    for (place, condition), first in itertools.product(
        enumerate(grid), range(0, replications, chunk)
    ):
        arguments = generate, condition, plans, seed, first, min(first + chunk, replications)
        tasks[place, first] = arguments
        if checkpoint is not None:
            files[place, first] = checkpoints.path_of(checkpoint, [*map(recorded, arguments)])
    done = _resumed(checkpoint, files)
    with progress("Study", len(tasks)) as advance:
        advance(len(done))
        for name, part in cluster.finished(
            _run_chunk, {name: task for name, task in tasks.items() if name not in done}, client
        ):
            done[name] = part
            if name in files:
                checkpoints.save(files[name], part)
            advance(1)

    records = [
        [record for first in range(0, replications, chunk) for record in done[place, first]]
        for place in range(len(grid))
    ]
    for label in plans:
        if all(errors := [record[label].get("error") for some in records for record in some]):
            raise InputError(f"Every replication of {label!r} failed. {errors[0]}")
    options = {
        "conditions": recorded(grid),
        "methods": recorded(plans),
        "replications": replications,
        "seed": seed,
    }
    about = About(
        "study",
        f"Monte Carlo study: {replications:,} simulated data sets a condition",
        "",
        options,
        0.05,
        "none",
        [],
        [],
        [],
        [],
        {},
    )
    return StudyResult.of(about, options["conditions"], list(plans), records)


def _grid(conditions: Any) -> list[dict[str, Any]]:
    if isinstance(conditions, Mapping):
        levels = [
            value if isinstance(value, list | range) else [value] for value in conditions.values()
        ]
        conditions = [dict(zip(conditions, values)) for values in itertools.product(*levels)]
    if (
        not isinstance(conditions, list)
        or not conditions
        or not all(isinstance(c, Mapping) and "seed" not in c for c in conditions)
    ):
        raise InputError(
            "conditions must be a dict of simulate's arguments, or a list of such dicts, without seed."
        )
    return conditions


def _plans(methods: Any) -> dict[str, tuple[str, dict[str, Any]]]:
    if not isinstance(methods, Mapping):
        methods = {
            getattr(m, "__name__", m): m
            for m in (methods if isinstance(methods, list | tuple) else [methods])
        }
    plans = {}
    for label, plan in methods.items():
        name, keywords = (
            plan
            if isinstance(plan, tuple | list)
            else (label, plan)
            if isinstance(plan, Mapping)
            else (plan, {})
        )
        plans[label] = choice("method", getattr(name, "__name__", name), _METHODS), dict(keywords)
    if not plans:
        raise InputError("A study needs one or more methods.")
    return plans


def _resumed(folder: Any, files: dict[Any, str]) -> dict[Any, Any]:
    """The chunks that are already there. A damaged one is computed again."""
    done: dict[Any, Any] = {}
    try:
        if folder is not None:
            os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {os.fspath(folder)!r} as the checkpoint folder: {error.strerror}."
        ) from error
    for name, path in files.items():
        try:
            done |= {name: checkpoints.load(path)} if os.path.exists(path) else {}
        except InputError as error:
            warn(f"{error} That chunk is computed again.")
    return done


def _call(name: str, keywords: dict[str, Any], simulation: Simulation, seed: int) -> dict[str, Any]:
    call = {"data": simulation.data, "items": simulation.truth.index.tolist()}
    if (
        "group" in simulation.data
        and "group" in inspect.signature(getattr(jaxdif, name)).parameters
    ):
        call["group"] = "group"
    if "key" in simulation.truth:
        call["key"] = simulation.truth["key"]
    return call | {"seed": seed} | keywords


def _run_chunk(
    generate: Callable[..., Simulation],
    condition: dict[str, Any],
    plans: dict[str, Any],
    seed: int,
    first: int,
    last: int,
) -> list[dict[str, Any]]:
    """For each replication and method: its shares of the rates and of each parameter's errors, or what stopped it."""
    simulations = [
        generate(**condition, seed=(seed, replication)) for replication in range(first, last)
    ]
    records: list[dict[str, Any]] = [{} for _ in simulations]
    for label, (name, keywords) in plans.items():
        calls = [_call(name, keywords, simulation, seed) for simulation in simulations]
        attempts = many.attempt_all(getattr(jaxdif, name), calls)

        def score(pair: tuple[many.Attempt, Simulation]) -> dict[str, Any]:
            attempt, simulation = pair
            rates = scoring.decisions(attempt.result, simulation) | {
                "warned": (bool(attempt.warnings), 1)
            }
            found = {"": rates} | (
                {} if attempt.error else scoring.estimates(attempt.result, simulation)
            )
            shares = {
                part: {key: np.asarray(pair, float).tolist() for key, pair in some.items()}
                for part, some in found.items()
            }
            return {"shares": shares} | ({"error": str(attempt.error)} if attempt.error else {})

        for record, scored in zip(
            records, threads.in_parallel(score, list(zip(attempts, simulations)))
        ):
            record[label] = scored
    return records
