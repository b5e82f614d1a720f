"""Apply ``missing=``: tell omissions from the items that a person was never given."""

import dataclasses
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Real

from jaxdif.data import items
from jaxdif.data.items import Choices, Item
from jaxdif.data.labels import MISSING
from jaxdif.data.sample import counting
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import listing

S = TypeVar("S", bound=Sample)

_STRAY_SHARE = 0.02
"""A booklet or group was not given an item that a smaller share answered: those may be miscoded."""
_LEAST_GROUP = 10
"""In a smaller group, everyone may omit an item that they were given."""
_MANY_OMITTED = 0.3
"""This large a share of the people does not skip an item by choice."""


class _Administered(NamedTuple):
    """The items that each booklet holds, and that each group was given in any booklet."""

    by_booklet: Bool[np.ndarray, "booklets items"]
    by_group: Bool[np.ndarray, "groups items"]

    @classmethod
    def of(cls, sample: Sample) -> "_Administered":
        booklets, groups, categories = sample.shape
        table = counting.count(sample.items, sample.strata, booklets * groups, categories)
        people = table[0].sum(axis=-1).reshape(booklets, groups)
        answers = table[..., :-1].sum(axis=-1).T.reshape(booklets, groups, -1)
        by_booklet = in_booklet(answers.sum(axis=1), people.sum(axis=1, keepdims=True))
        could_answer = people.T @ by_booklet
        by_group = answers.sum(axis=0) > _STRAY_SHARE * could_answer
        return cls(by_booklet, by_group | (could_answer < _LEAST_GROUP))

    def omitted(self, sample: Sample, item: int) -> Bool[np.ndarray, " people"]:
        """Return a mask of the people who were given an item, and did not answer it."""
        is_missing = sample.items[item].codes == MISSING
        by_stratum = np.outer(self.by_booklet[:, item], self.by_group[:, item]).ravel()
        return is_missing if by_stratum.all() else is_missing & by_stratum[sample.strata]

    def choices(self, sample: Sample) -> Choices:
        """Return these masks as `Choices`, on which the chunks of one table must agree."""
        booklets = [None] if sample.booklets is None else sample.booklets.names
        choices: Choices = {}
        for name, row in zip(booklets, self.by_booklet):
            choices["booklet", name] = row.tobytes()
        for name, row in zip(sample.groups.names, self.by_group):
            choices["group", name] = row.tobytes()
        return choices


def treat_omissions(sample: S, missing: str) -> S:
    """Score the omissions as wrong, or drop the people who have any, as ``missing`` says."""
    if missing == "available" or not len(sample):
        return sample
    # Where only the items that were given have a row, nothing need be inferred.
    administered = None if sample.lists_answers else _Administered.of(sample)
    choices = sample.choices | ({} if administered is None else administered.choices(sample))

    def omitted(place: int) -> Bool[np.ndarray, " respondents"]:
        if administered is None:
            return sample.items[place].codes == MISSING
        return administered.omitted(sample, place)

    if missing == "drop":
        omitted_any = np.zeros(len(sample), bool)
        for place, item in enumerate(sample.items):
            if not item.complete:
                omitted_any[sample.respondents(place)] |= omitted(place)
        kept = sample.without({"a missing response": omitted_any})
        return dataclasses.replace(kept, choices=choices)

    floor = items.lowest(sample.items)
    choices["floor", None] = floor
    share = np.zeros(len(sample.items))

    def scored(place: int, item: Item) -> Item:
        if item.complete:
            return item
        is_omitted = omitted(place)
        share[place] = np.count_nonzero(is_omitted) / len(sample)
        return item.with_wrong(is_omitted, floor)

    sample = sample.with_items(scored(place, item) for place, item in enumerate(sample.items))
    warnings = [*sample.item_warnings, *_about_many_omissions(sample, share)]
    return dataclasses.replace(sample, choices=choices, item_warnings=warnings)


def in_booklet(
    answers: Real[np.ndarray, "booklets items"], people: Real[np.ndarray, "booklets 1"]
) -> Bool[np.ndarray, "booklets items"]:
    """Return the items that each booklet holds. A single form holds all that anyone answered."""
    if len(answers) == 1:
        return answers > 0
    return answers > _STRAY_SHARE * people


def _about_many_omissions(sample: Sample, share: Float[np.ndarray, " items"]) -> list[str]:
    """Return a warning if the data look as if they had booklets that nobody named."""
    often = [name for name, omitted in zip(sample.names, share) if omitted >= _MANY_OMITTED]
    booklets_tell = sample.booklets is not None and not sample.lists_answers
    if booklets_tell or len(often) < 2:
        return []
    return [
        f"Up to {share.max():.0%} of the people count as wrong on {listing(often)} for want of an "
        "answer. If they were never given these items, use missing='available'."
    ]
