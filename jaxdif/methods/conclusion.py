"""From a test's arrays to the result that the user gets."""

import dataclasses
from typing import Any

import numpy as np

from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample, describe
from jaxdif.errors import warn
from jaxdif.methods.options import Options, recorded
from jaxdif.methods.purification import Outcome, Purification
from jaxdif.results.about import About
from jaxdif.results.curves import Curves
from jaxdif.results.dif import DIFResult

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
    name: str, title: str, effect: str, arguments: dict[str, Any], data: Sample, options: Options
) -> About:
    """The record of what was run on whom."""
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
        sizes=[int(np.count_nonzero(data.groups.codes == g)) for g in range(len(data.groups.names))],
        dropped=data.dropped,
    )


def result(
    about: About,
    data: Sample,
    outcome: Outcome,
    rounds: Purification[Any],
    notes: list[str],
    warnings: list[str],
    curves: Curves | None,
    observed: Any,
    matching: Matching | None,
) -> DIFResult:
    """Build the result, and raise its warnings."""
    items = len(data.names)
    blank = {
        "effect_class": np.full(items, None),
        "statistic": np.full(items, np.nan),
        "df": np.full(items, np.nan),
    }
    table: Outcome = {name: outcome.get(name, blank.get(name)) for name in _FIRST}
    table |= {name: values for name, values in outcome.items() if name not in table and name[0] != "_"}
    table["df"] = table["df"].astype(float)
    favored = np.nan_to_num(outcome["_favors"], nan=-1).astype(int)
    table["favors"] = np.fromiter([*about.groups, None], object)[favored]

    warnings = [
        *([f"Dropped {describe(data.dropped)}."] if data.dropped else []),
        *rounds.warnings,
        *warnings,
    ]
    for message in warnings:
        warn(message)
    about = dataclasses.replace(about, notes=[*warnings, *notes], purification=rounds.ending)
    history = np.array(rounds.history) if rounds.options.purify else None
    return DIFResult(about, table, history, curves, observed, matching)
