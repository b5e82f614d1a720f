"""From a test's arrays to the result that the user gets."""

import dataclasses
from typing import Any

import numpy as np

from jaxdif.analysis.options import Options, recorded
from jaxdif.analysis.purification import Outcome, Purification
from jaxdif.data.sample import Sample, describe
from jaxdif.errors import warn
from jaxdif.results.about import About

_FIRST = (
    "statistic",
    "df",
    "p_value",
    "p_adjusted",
    "dif",
    "effect",
    "effect_class",
    "favors",
    "n",
    "status",
)


def classes(effect: np.ndarray, moderate: float, large: float) -> np.ndarray:
    """A (negligible), B (moderate) or C (large), by the size of the effect."""
    size = np.abs(effect)
    return np.array(["A", "B", "C", None])[
        np.where(np.isnan(size), 3, (size >= moderate) * 1 + (size >= large))
    ]


def about(
    name: str,
    title: str,
    effect: str,
    arguments: dict[str, Any],
    data: Sample,
    options: Options,
    **more: Any,
) -> About:
    """The record of what was run on whom."""
    for message in data.warnings:
        warn(message)
    more["notes"] = [*data.warnings, *more.get("notes", ())]
    return About(
        method=name,
        title=title,
        effect=effect,
        options={**recorded(arguments), **options.changed()},
        alpha=options.alpha,
        adjust=options.adjust,
        items=data.names,
        categories=[item.categories for item in data.items],
        groups=data.groups.names,
        sizes=data.sizes,
        dropped=data.dropped,
        group_column=data.group_column,
        **more,
    )


def announced(about: About, warnings: list[str]) -> About:
    """Raise the warnings, and put them before the record's other notes."""
    warnings = [*([f"Dropped {describe(about.dropped)}."] if about.dropped else []), *warnings]
    for message in warnings:
        warn(message)
    return dataclasses.replace(about, notes=[*warnings, *about.notes])


def parts(
    about: About, outcome: Outcome, rounds: Purification[Any], warnings: list[str]
) -> tuple[About, Outcome, Any]:
    """What every `DIFResult` begins with: the record, the table and the history."""
    table: Outcome = {name: outcome.get(name) for name in _FIRST}
    table |= {
        name: values for name, values in outcome.items() if name not in table and name[0] != "_"
    }
    for name in ("statistic", "df"):
        table[name] = np.asarray(outcome.get(name, np.full(len(about.items), np.nan)), float)
    table["effect_class"] = outcome.get("effect_class", np.full(len(about.items), None))
    table["favors"] = np.fromiter([*about.groups, None], object)[
        np.nan_to_num(outcome["_favors"], nan=-1).astype(int)
    ]
    about = announced(
        dataclasses.replace(about, purification=rounds.ending), [*rounds.warnings, *warnings]
    )
    return about, table, np.array(rounds.history) if rounds.options.purify else None
