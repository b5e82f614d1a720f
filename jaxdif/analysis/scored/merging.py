"""Merge the categories of ratings that too few people of some group chose."""

import numpy as np
from jaxtyping import Bool, Int

from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING
from jaxdif.data.sample.sample import Sample
from jaxdif.results import text


def without_rare_categories(sample: Sample, least: int) -> tuple[Sample, list[str]]:
    """The sample as if those answers had been recoded, and a note that says how.

    A rare category joins the nearest one below it that is not rare, or else the lowest such.
    """
    items = []
    changed: dict[str, list[str]] = {}
    for name, item in zip(text.labels(sample.names), sample.items):
        target = _targets(_fewest_in_a_group(item, sample), least)
        items.append(_merged(item, target))
        if len(set(target)) < len(target):
            changed.setdefault(_in_words(item, target), []).append(name)
    if not changed:
        return sample, []
    merges = "; ".join(f"{how} in {', '.join(names)}" for how, names in changed.items())
    note = f"Merged the categories that under {least} people of some group chose: {merges}."
    return sample.with_items(items), [note]


def _fewest_in_a_group(item: Item, sample: Sample) -> Int[np.ndarray, " categories"]:
    """Among the groups that answered the item."""
    shape = len(sample.groups.names), len(item.categories)
    given = item.codes != MISSING
    if not given.any():
        return np.zeros(shape[1], int)
    cell = sample.groups.codes[given].astype(int) * shape[1] + item.codes[given]
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    return counts[counts.any(axis=1)].min(axis=0)


def _targets(fewest: Int[np.ndarray, " categories"], least: int) -> Int[np.ndarray, " categories"]:
    """The category that each becomes."""
    stays: Bool[np.ndarray, " categories"] = fewest >= least
    if stays.sum() < 2:  # an item needs two to be tested, so its commonest stay
        stays[np.argsort(-fewest, kind="stable")[:2]] = True
    return np.flatnonzero(stays)[np.maximum(stays.cumsum() - 1, 0)]


def _merged(item: Item, target: Int[np.ndarray, " categories"]) -> Item:
    kept, new_code = np.unique(target, return_inverse=True)
    if len(kept) == len(target):
        return item
    return item._replace(
        codes=np.append(new_code, MISSING).astype(np.int8)[item.codes],
        categories=[item.categories[place] for place in kept],
        points=item.points[kept],
    )


def _in_words(item: Item, target: Int[np.ndarray, " categories"]) -> str:
    """Such as "4 and 5 into 3"."""
    labels = np.array(text.labels(item.categories), object)
    moves = target != np.arange(len(target))
    phrases = []
    for kept in np.unique(target[moves]):
        phrases.append(f"{' and '.join(labels[moves & (target == kept)])} into {labels[kept]}")
    return ", ".join(phrases)
