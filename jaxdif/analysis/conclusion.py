"""From a verdict to what the user gets: the record, the warnings and the table."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxdif.aliases import Label
from jaxdif.analysis.options import Call, recorded
from jaxdif.analysis.purification import Decisions
from jaxdif.data.groups import GROUP_CAUSES
from jaxdif.data.sample.sample import Sample, describe
from jaxdif.errors import warn
from jaxdif.results.about import About
from jaxdif.results.summary import ItemColumns
from jaxdif.stats.design import Replicates


def about_call(call: Call) -> About:
    """The part of the record that the call alone gives."""
    description = call.description
    return About(
        method=description.name,
        title=description.title,
        explanation=description.explanation,
        effect=description.effect,
        decision=description.decision,
        options={**recorded(call.arguments), **call.options.changed()},
        alpha=call.options.alpha,
        adjust=call.options.adjust,
    )


def record_analysis(
    call: Call,
    sample: Sample,
    *,
    matching: str = "",
    verdict: Decisions | None = None,
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> About:
    """The record of what was run on whom. Its warnings are raised now, and its notes only kept."""
    about_input = [*sample.doubts, *sample.warnings]
    for message in about_input:
        warn(message)
    record = dataclasses.replace(
        about_call(call),
        matching=matching,
        items=sample.names,
        categories=[item.categories for item in sample.items],
        groups=sample.groups.names,
        sizes=sample.sizes,
        group_column=sample.group_column,
        dropped=sample.dropped,
        notes=[*about_input, *_of_replicates(sample.design.replicates), *notes],
    )
    return raise_warnings(record, warnings, verdict)


def _of_replicates(replicates: Replicates | None) -> list[str]:
    """A note on the scheme, since the user may have left it to be recognised."""
    if replicates is None:
        return []
    low, high = replicates.factors.min(), replicates.factors.max()
    factors = f"the factor {low:.4g}" if low == high else f"factors from {low:.4g} to {high:.4g}"
    return [
        f"Standard errors and tests rest on {len(replicates.factors)} replicate weights "
        f"({replicates.scheme}), with {factors} and {replicates.df:.4g} degrees of freedom."
    ]


def raise_warnings(
    record: About, warnings: Sequence[str], verdict: Decisions | None = None
) -> About:
    """Raise the warnings, and put them before the record's other notes."""
    if verdict is not None:
        record = dataclasses.replace(record, purification=verdict.ending)
        warnings = [*verdict.warnings, *warnings]
    # The rows of whole groups went at the user's wish, or with a warning that names the groups.
    of_groups = {cause: rows for cause, rows in record.dropped.items() if cause in GROUP_CAUSES}
    others = {cause: rows for cause, rows in record.dropped.items() if cause not in of_groups}
    if of_groups:
        notes = [*record.notes, f"Dropped {describe(of_groups)}."]
        record = dataclasses.replace(record, notes=notes)
    if others:
        warnings = [f"Dropped {describe(others)}.", *warnings]
    for message in warnings:
        warn(message)
    return dataclasses.replace(record, notes=[*warnings, *record.notes])


def item_table(verdict: Decisions, groups: list[Label], answers: np.ndarray) -> ItemColumns:
    """The columns of a test's ``tidy()``."""
    tests = verdict.tests
    assert tests.status is not None  # the screening, or the latent fit, gave each item one
    items = len(tests)
    group_or_none = np.fromiter([*groups, None], object)
    favored = np.nan_to_num(tests.favors, nan=-1).astype(int)
    return {
        "statistic": tests.statistic.astype(float),
        "df": np.full(items, np.nan) if tests.df is None else tests.df.astype(float),
        "p_value": tests.p_or_nan,
        "p_adjusted": verdict.p_adjusted,
        "dif": verdict.flagged,
        "effect": tests.effect,
        "effect_class": np.full(items, None) if tests.effect_class is None else tests.effect_class,
        "favors": group_or_none[favored],
        "n": answers,
        "status": tests.status,
        **tests.columns,
    }
