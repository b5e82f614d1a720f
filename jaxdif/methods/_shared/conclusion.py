"""From a verdict to what the user gets: the record, the warnings and the table."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Real, Shaped

from jaxdif.aliases import Label
from jaxdif.data.groups import GROUP_CAUSES
from jaxdif.data.sample.sample import Sample, describe
from jaxdif.errors import warn
from jaxdif.methods._shared.item_tests import Decisions
from jaxdif.methods._shared.options import Call, recorded
from jaxdif.results.about import About
from jaxdif.results.contrasts import Contrasts
from jaxdif.results.summary import ItemColumns
from jaxdif.stats import effects, significance, status
from jaxdif.stats.design import Replicates

ByFocal = Float[np.ndarray, "items focal"]

DELTA = "ETS delta"
_MEAN_DIFFERENCE = "standardised mean difference"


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
    about_input = [*sample.item_warnings, *sample.warnings]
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


class SignedEffects(NamedTuple):
    """Effects that are below zero where the focal group is at a disadvantage, and their meaning."""

    effect: ByFocal
    std_error: ByFocal
    effect_class: Shaped[np.ndarray, "items focal"]
    meaning: str

    @classmethod
    def on_ets_scales(
        cls, effect: ByFocal, std_error: ByFocal, is_binary: Bool[np.ndarray, " items"]
    ) -> "SignedEffects":
        """From deltas for the binary items, and standardised mean differences for the others."""
        effect_class = effects.classes_on_ets_scales(effect, is_binary[:, None])
        return cls(effect, std_error, effect_class, ets_scales_in_words(is_binary))


def ets_scales_in_words(is_binary: Bool[np.ndarray, " items"]) -> str:
    if is_binary.all():
        return f"{DELTA}, focal less reference"
    if not is_binary.any():
        return f"{_MEAN_DIFFERENCE}, focal less reference"
    return f"{DELTA} for binary items, {_MEAN_DIFFERENCE} for ratings, focal less reference"


def adjust_contrasts(p_value: ByFocal, adjust: str) -> ByFocal:
    """The p-values, adjusted over all items and groups at once."""
    # The pairs' replicates are not kept. Holm's rule bounds the same error rate without them.
    rule = "holm" if adjust == "max" else adjust
    return significance.adjust(p_value.ravel(), rule).reshape(p_value.shape)


def make_contrasts(
    signed: SignedEffects,
    *,
    p_value: ByFocal,
    p_adjusted: ByFocal,
    answers: Real[np.ndarray, "items focal"],
    statuses: Shaped[np.ndarray, "items focal"],
) -> Contrasts:
    """The contrasts, in which an effect that is not finite always has a status that says why."""
    is_ok = statuses == status.OK
    statuses = np.where(is_ok & np.isinf(signed.effect), status.SEPARATED, statuses)
    statuses = np.where(is_ok & np.isnan(signed.effect), status.NO_OVERLAP, statuses)
    return Contrasts(
        meaning=signed.meaning,
        effect=signed.effect,
        std_error=np.where(np.isfinite(signed.effect), signed.std_error, np.nan),
        effect_class=signed.effect_class,
        p_value=p_value,
        p_adjusted=p_adjusted,
        n=np.rint(answers).astype(int),
        status=statuses,
    )
