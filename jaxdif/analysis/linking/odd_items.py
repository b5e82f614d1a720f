"""The common items that a link must not rest on, and the words that say why."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxdif.aliases import Label
from jaxdif.analysis.linking.scales import Scale
from jaxdif.errors import InputError, listing
from jaxdif.irt.model.items import FOR_RATINGS, MODELS
from jaxdif.methods.latent.calibration import parameter_tables


class UsableItems(NamedTuple):
    """For each scale, the rows of its table that can link it."""

    usable: list[Bool[np.ndarray, " rows"]]
    warnings: list[str]
    notes: list[str]


def screen_common_items(named: dict[Label, Scale]) -> UsableItems:
    scales = list(named.values())
    scales_with = Counter(item for scale in scales for item in scale.step_numbers)
    common = [item for item, count in scales_with.items() if count > 1]
    fullest = {item: _with_most_steps(item, scales) for item in common}
    for item in common:
        if len(fullest[item].step_numbers[item]) > 1:
            _require_one_kind_of_steps(item, scales)

    found = UsableItems([], [], [])
    for name, scale in named.items():
        items = scale.table.index.get_level_values("item")
        own_common = [item for item in scale.step_numbers if item in fullest]
        unlike = [item for item in own_common if not _steps_match(item, scale, fullest[item])]
        falls = scale.table["a"].to_numpy() <= 0
        found.usable.append(~(scale.vague | falls | items.isin(unlike)))

        opening = f"In {name!r}, the link does not rest on"
        is_common = items.isin(common)
        vague = items[is_common & scale.vague].unique()
        falling = items[is_common & falls & ~scale.vague].unique()
        if len(vague):
            found.notes.append(f"{opening} {listing(vague)}: {parameter_tables.CAUSE}.")
        if len(falling):
            found.warnings.append(
                f"{opening} items whose slope is not positive: {listing(falling)}. Rescore a "
                "reverse-keyed item before it is calibrated."
            )
        if unlike:
            found.warnings.append(
                f"{opening} some ratings: the categories of {listing(unlike)} differ between the "
                "calibrations, so their steps cannot be matched. Merge rare categories to use them."
            )
    return found


def _require_one_kind_of_steps(item: Label, scales: list[Scale]) -> None:
    names = {name for scale in scales if (name := scale.models.get(item)) in FOR_RATINGS}
    if len({MODELS[name].curve for name in names}) > 1:
        raise InputError(
            f"{item!r} was calibrated with the {' and the '.join(sorted(names))}, whose steps mean "
            "different things. Calibrate it with the same model on every scale."
        )


def _with_most_steps(item: Label, scales: list[Scale]) -> Scale:
    return max(scales, key=lambda scale: len(scale.step_numbers.get(item, ())))


def _steps_match(item: Label, first: Scale, second: Scale) -> bool:
    """Steps are matched by their place, so only the highest categories may be absent."""
    if first.categories and second.categories:
        pairs = zip(first.categories[item], second.categories[item])
        return all(ours == theirs for ours, theirs in pairs)
    # Other programs close up an unused category, so a table's fewer steps could be any of them.
    return first.step_numbers[item] == second.step_numbers[item]
