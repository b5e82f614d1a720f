"""Build what a test's result holds: its `About` record, warnings, item table and contrasts."""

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
from jaxdif.results.dif import Contrasts
from jaxdif.results.summary import ItemColumns
from jaxdif.stats import effects, significance, status
from jaxdif.stats.design import Replicates

ByFocal = Float[np.ndarray, "items focal"]

DELTA = "ETS delta"
_MEAN_DIFFERENCE = "standardised mean difference"


def about_call(call: Call) -> About:
    """Return the part of an analysis's record that does not depend on the data."""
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
    """Return the record of what was run on whom. Warnings are raised, and notes only stored."""
    input_warnings = [*sample.item_warnings, *sample.warnings]
    for message in input_warnings:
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
        notes=[*input_warnings, *_replicate_notes(sample.design.replicates), *notes],
    )
    return raise_warnings(record, warnings, verdict)


def _replicate_notes(replicates: Replicates | None) -> list[str]:
    """Return a note that names the replication scheme, which may have been inferred."""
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
    """Raise the warnings, and return the record with them before its other notes."""
    if verdict is not None:
        record = dataclasses.replace(record, purification=verdict.ending)
        warnings = [*verdict.warnings, *warnings]
    # Whole groups were dropped on request or with a warning of their own, so a note is enough.
    whole_groups = {cause: rows for cause, rows in record.dropped.items() if cause in GROUP_CAUSES}
    others = {cause: rows for cause, rows in record.dropped.items() if cause not in whole_groups}
    if whole_groups:
        notes = [*record.notes, f"Dropped {describe(whole_groups)}."]
        record = dataclasses.replace(record, notes=notes)
    if others:
        warnings = [f"Dropped {describe(others)}.", *warnings]
    for message in warnings:
        warn(message)
    return dataclasses.replace(record, notes=[*warnings, *record.notes])


def item_table(verdict: Decisions, groups: list[Label], answers: np.ndarray) -> ItemColumns:
    """Return the columns of a test's ``tidy()``."""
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
    """Effect sizes, negative where the focal group is at a disadvantage, and their meaning."""

    effect: ByFocal
    std_error: ByFocal
    effect_class: Shaped[np.ndarray, "items focal"]
    meaning: str

    @classmethod
    def on_ets_scales(
        cls, effect: ByFocal, std_error: ByFocal, is_binary: Bool[np.ndarray, " items"]
    ) -> "SignedEffects":
        """Classify ETS deltas of binary items, and standardised mean differences of the others."""
        effect_class = effects.classes_on_ets_scales(effect, is_binary[:, None])
        return cls(effect, std_error, effect_class, ets_scales_in_words(is_binary))


def ets_scales_in_words(is_binary: Bool[np.ndarray, " items"]) -> str:
    """Return the name of the effect size of binary items, of ratings, or of a mix of both."""
    if is_binary.all():
        return f"{DELTA}, focal less reference"
    if not is_binary.any():
        return f"{_MEAN_DIFFERENCE}, focal less reference"
    return f"{DELTA} for binary items, {_MEAN_DIFFERENCE} for ratings, focal less reference"


def adjust_contrasts(p_value: ByFocal, adjust: str) -> ByFocal:
    """Return the p-values, adjusted over all items and focal groups as one family."""
    # Contrasts keep no resampled statistics. Holm's rule bounds the same error rate without them.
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
    """Return the contrasts, giving each effect that is not finite a status that says why."""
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
