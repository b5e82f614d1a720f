"""Match a new sample's answers to the categories of known items, which it need not all use."""

from typing import NamedTuple

import numpy as np

from jaxdif.aliases import Label
from jaxdif.analysis.latent.fixed import Bank, KnownItem
from jaxdif.analysis.latent.steps import Places, Points, category_places, rating_scales
from jaxdif.data import labels
from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, listing, plain


class BankCodedSample(NamedTuple):
    """The sample with its known items coded as in the bank.

    For each item, ``known`` has its parameters if they hold, and ``places`` its steps' numbers.
    """

    sample: Sample
    known: list[KnownItem | None]
    places: list[Places]
    warnings: list[str]


def without_bank(sample: Sample) -> BankCodedSample:
    return BankCodedSample(sample, [None] * len(sample.items), category_places(sample.items), [])


def code_as_in_bank(sample: Sample, bank: Bank) -> BankCodedSample:
    listed = _listed(sample, bank)
    scales = rating_scales(sample.items)
    if bank.source is None:
        wanted = _categories_from_table(sample, listed, scales)
    else:
        wanted = _categories_from_labels(sample, listed)

    items = list(sample.items)
    _, known, places, _ = without_bank(sample)
    unsound = []
    unlike = []
    for column, item in listed.items():
        recoded = _recoded(items[column], wanted[column])
        if not item.is_sound:
            unsound.append(sample.names[column])
        elif recoded is None:
            unlike.append(sample.names[column])
        else:
            items[column] = recoded
            known[column] = item
            numbers = list(item.steps)
            places[column] = np.array([numbers[0] - 1, *numbers])

    faults = []
    if unsound:
        faults.append(f"The estimates of {listing(unsound)} in fixed ran off to infinity.")
    if unlike:
        faults.append(f"The data have answers to {listing(unlike)} for which fixed has no step.")
    if not any(known):
        raise InputError(f"{' '.join(faults)} So no item is left to set the scale.")
    warnings = [f"{fault} Such an item is not held fixed." for fault in faults]
    if differing := bank.differing([name for name, item in zip(sample.names, known) if item]):
        warnings.append(
            f"In fixed, the groups differ on {listing(differing)}, but everyone here gets the "
            "reference group's parameters. To score another group on its own, give fixed the table "
            "that tidy() has for it."
        )
    return BankCodedSample(sample.with_items(items), known, places, warnings)


def _listed(sample: Sample, bank: Bank) -> dict[int, KnownItem]:
    """The known items that somebody answered, by their place in the sample."""
    listed = {}
    for column, (name, answers) in enumerate(zip(sample.names, sample.answers)):
        if answers and str(name) in bank.items:
            listed[column] = bank.items[str(name)]
    if not listed:
        raise InputError(
            "fixed gives no difficulty for any item of the data. Index it by item, with columns a "
            "and b."
        )
    no_slope = [sample.names[column] for column, item in listed.items() if np.isnan(item.slope)]
    if no_slope:
        raise InputError(f"fixed needs a slope, in the column a, for {listing(no_slope)}.")
    return listed


def _recoded(item: Item, categories: list[Label]) -> Item | None:
    """The item with these categories, or None if somebody gave another answer."""
    code_of = {str(plain(label)): code for code, label in enumerate(categories)}
    new_code = np.array([*(code_of.get(str(label), MISSING) for label in item.categories), MISSING])
    if (new_code[labels.occurring(item.codes)] == MISSING).any():
        return None
    codes = new_code.astype(np.int8)[item.codes]
    return Item(codes, categories, np.arange(len(categories), dtype=float), item.complete)


def _categories_from_labels(sample: Sample, listed: dict[int, KnownItem]) -> dict[int, list[Label]]:
    """The calibration's own categories, unless the data give all of them other names."""
    theirs = {column: item.categories or [] for column, item in listed.items()}
    ours = {column: sample.items[column].categories for column in listed}
    ratings = [column for column in listed if theirs[column] != [0, 1]] or list(listed)
    as_many = all(len(ours[column]) == len(theirs[column]) for column in listed)
    are_renamed = all(_recoded(sample.items[column], theirs[column]) is None for column in ratings)
    return ours if as_many and are_renamed else theirs


def _categories_from_table(
    sample: Sample, listed: dict[int, KnownItem], scales: list[Points]
) -> dict[int, list[Label]]:
    """The categories that a table's steps lead from and to. It has their numbers, but no labels."""
    most_steps = max(max(item.steps) for item in listed.values())
    found = {}
    lowest = None
    for column, known in listed.items():
        item = sample.items[column]
        numbers = list(known.steps)
        scale = scales[column]
        if len(scale) - 1 not in (numbers[-1], most_steps):  # the sample shows only part of it
            if lowest is None:
                lowest = _lowest_score(sample, listed, most_steps)
            start = 0 if numbers == [1] and item.points[-1] <= 1 else lowest
            scale = start + np.arange(numbers[-1] + 1.0)

        # The first step may come from any lower category, if those between were not used.
        is_lower = scale[0] <= item.points[0] < scale[numbers[0]]
        bottom = item.points[0] if is_lower else scale[numbers[0] - 1]
        label_of = dict(zip(item.points, item.categories))
        found[column] = [label_of.get(score, plain(score)) for score in (bottom, *scale[numbers])]
    return found


def _lowest_score(sample: Sample, listed: dict[int, KnownItem], most_steps: int) -> float:
    """Where the ratings' scale starts, if the answers leave no doubt about it."""
    ratings = [sample.items[column] for column, item in listed.items() if max(item.steps) > 1]
    if not ratings:
        return 0.0
    given = np.concatenate([item.points[labels.occurring(item.codes)] for item in ratings])
    if given.min() == 0 or np.ptp(given) >= most_steps:
        return float(given.min())
    if given.min() > 0 and given.max() == most_steps + 1:
        return 1.0
    raise InputError(
        f"The answers run from {given.min():g} to {given.max():g}, which does not tell where they "
        f"lie among the {most_steps + 1} categories of the table in fixed. Give fixed the "
        "calibration itself, which knows its categories."
    )
