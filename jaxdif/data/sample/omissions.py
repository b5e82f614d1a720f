"""Which missing answers are omissions, and which belong to items that a person was never given."""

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
"""A booklet or group was not given an item that fewer answered: those may be miscoded."""
_LEAST_GROUP = 10
"""Fewer people may all omit an item that they were given."""
_MANY_OMITTED = 0.3
"""So many people do not skip an item by choice."""


class _Given(NamedTuple):
    """The items that each booklet holds, and that each group was given in any booklet."""

    by_booklet: Bool[np.ndarray, "booklets items"]
    by_group: Bool[np.ndarray, "groups items"]

    @classmethod
    def of(cls, sample: Sample) -> "_Given":
        booklets, groups, categories = sample.shape
        table = counting.count(sample.items, sample.strata, booklets * groups, categories)
        people = table[0].sum(axis=-1).reshape(booklets, groups)
        answers = table[..., :-1].sum(axis=-1).T.reshape(booklets, groups, -1)
        by_booklet = in_booklet(answers.sum(axis=1), people.sum(axis=1, keepdims=True))
        could_answer = people.T @ by_booklet
        by_group = answers.sum(axis=0) > _STRAY_SHARE * could_answer
        return cls(by_booklet, by_group | (could_answer < _LEAST_GROUP))

    def omitted(self, sample: Sample, item: int) -> Bool[np.ndarray, " people"]:
        """Who was given an item, and did not answer it."""
        is_missing = sample.items[item].codes == MISSING
        by_stratum = np.outer(self.by_booklet[:, item], self.by_group[:, item]).ravel()
        return is_missing if by_stratum.all() else is_missing & by_stratum[sample.strata]

    def choices(self, sample: Sample) -> Choices:
        booklets = [None] if sample.booklets is None else sample.booklets.names
        found: Choices = {}
        for name, row in zip(booklets, self.by_booklet):
            found["booklet", name] = row.tobytes()
        for name, row in zip(sample.groups.names, self.by_group):
            found["group", name] = row.tobytes()
        return found


def treat_omissions(sample: S, missing: str) -> S:
    """The sample with its omissions scored as wrong, or without the people who have any."""
    if missing == "available" or not len(sample):
        return sample
    # Where only the items that were given have a row, nothing need be inferred.
    given = None if sample.lists_answers else _Given.of(sample)
    choices = sample.choices | ({} if given is None else given.choices(sample))

    def omitted(place: int) -> Bool[np.ndarray, " respondents"]:
        if given is None:
            return sample.items[place].codes == MISSING
        return given.omitted(sample, place)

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
    doubts = [*sample.item_warnings, *_about_many_omissions(sample, share)]
    return dataclasses.replace(sample, choices=choices, item_warnings=doubts)


def in_booklet(
    answers: Real[np.ndarray, "booklets items"], people: Real[np.ndarray, "booklets 1"]
) -> Bool[np.ndarray, "booklets items"]:
    """The items that each booklet holds. A single form holds all that anyone answered."""
    if len(answers) == 1:
        return answers > 0
    return answers > _STRAY_SHARE * people


def _about_many_omissions(sample: Sample, share: Float[np.ndarray, " items"]) -> list[str]:
    """A warning if the data look as if they had booklets that nobody named."""
    often = [name for name, own in zip(sample.names, share) if own >= _MANY_OMITTED]
    booklets_tell = sample.booklets is not None and not sample.lists_answers
    if booklets_tell or len(often) < 2:
        return []
    return [
        f"Up to {share.max():.0%} of the people count as wrong on {listing(often)} for want of an "
        "answer. If they were never given these items, use missing='available'."
    ]
