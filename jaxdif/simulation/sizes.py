"""Refuse a simulation or a study that is past the limits, before anything is drawn."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.data import frames
from jaxdif.errors import InputError, check_int
from jaxdif.simulation.item_parameters import Items
from jaxdif.simulation.result import Condition

_LARGEST_INTEGER = 2**63 - 1


def group_sizes(n: int | Sequence[int] | np.ndarray, groups: int) -> list[int]:
    """Return the sizes as given, or an even split whose first groups take the remainder."""
    if frames.is_name(n):
        groups = check_int("groups", groups, 1, limits.GROUPS)
        each, left_over = divmod(check_int("n", n, groups, _LARGEST_INTEGER), groups)
        sizes = [each + 1 if group < left_over else each for group in range(groups)]
    else:
        sizes = [check_int("n", size, 1, _LARGEST_INTEGER) for size in frames.as_list(n)]
        check_int("The number of groups", len(sizes), 1, limits.GROUPS)
    if sum(sizes) > limits.SIMULATED_PEOPLE:
        raise InputError(
            f"n asks for {sum(sizes):,} people; the limit is {limits.SIMULATED_PEOPLE:,}. Lower n, "
            "or simulate in parts, each with a seed of its own."
        )
    return sizes


def check_responses(people: int, items: int) -> None:
    if people * items > limits.TABLE_ENTRIES:
        raise InputError(
            f"{people:,} people and {items:,} items are {people * items:,} responses; the limit is "
            f"{limits.TABLE_ENTRIES:,}. Lower n or items, or simulate in parts, each with a seed "
            "of its own."
        )


def check_options(people: int, categories: int) -> None:
    if people * categories > limits.SIMULATED_OPTIONS:
        raise InputError(
            f"{people:,} people with {categories} categories are {people * categories:,} chances "
            f"an item; the limit is {limits.SIMULATED_OPTIONS:,}. Lower n or categories."
        )


def check_conditions(conditions: int) -> None:
    if conditions > limits.CONDITIONS:
        raise InputError(
            f"The study has {conditions:,} conditions; the limit is {limits.CONDITIONS:,}. Cross "
            "fewer levels. An argument that is itself a sequence goes in a tuple, not a list."
        )


def check_data_sets(conditions: int, replications: int) -> None:
    if conditions * replications > limits.DATA_SETS:
        raise InputError(
            f"The study has {conditions * replications:,} data sets; the limit is "
            f"{limits.DATA_SETS:,}. Use fewer conditions or replications."
        )


def check_study(
    simulate: Callable[..., object], grid: list[Condition], replications: int, chunk: int
) -> None:
    """Check all conditions of `simulate`, or of a partial of it, before the first is run."""
    parameters = inspect.signature(simulate).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    responses = [_responses(defaults | dict(condition)) for condition in grid]

    total = sum(responses) * replications
    if total > limits.STUDY_RESPONSES:
        raise InputError(
            f"The study would draw {total:,} responses; the limit is {limits.STUDY_RESPONSES:,}. "
            "Use fewer people, conditions or replications."
        )
    per_chunk = max(responses) * min(chunk, replications)
    if per_chunk > limits.CHUNK_RESPONSES:
        raise InputError(
            f"A chunk of the study would hold {per_chunk:,} responses; the limit is "
            f"{limits.CHUNK_RESPONSES:,}. Use fewer people or, in Python, "
            f"chunk={limits.CHUNK_RESPONSES // max(responses)}."
        )


def is_partial_of(generate: Callable[..., object], function: Callable[..., object]) -> bool:
    """Return whether a generator is that function, with at most some keywords set."""
    if isinstance(generate, functools.partial):
        return generate.func is function and not generate.args
    return generate is function


def _responses(arguments: Condition) -> int:
    people = sum(group_sizes(arguments["n"], arguments["groups"]))
    items = _count_items(arguments["items"])
    check_responses(people, items)
    return people * items


def _count_items(items: Items) -> int:
    if isinstance(items, pd.DataFrame):
        return len(items)
    if isinstance(items, Mapping):
        return max((len(frames.as_list(values)) for values in items.values()), default=0)
    return check_int("items", items, 1, limits.ITEMS)
