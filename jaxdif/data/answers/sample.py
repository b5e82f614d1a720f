"""A sample whose items hold only the answers that were given."""

import dataclasses
from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np
from jaxtyping import Bool, Int

from jaxdif.data.items import Item, is_informative
from jaxdif.data.labels import MISSING
from jaxdif.data.sample import Sample


@dataclasses.dataclass(frozen=True, kw_only=True)
class AnswerLists(Sample):
    """A sample for the latent methods. It has no scores or tables.

    An item is ``complete`` only if every person answered it.

    Attributes
    ----------
    given_to
        For each item, the people whose answers its codes are, in rising order.
    """

    lists_answers: ClassVar[bool] = True

    given_to: list[Int[np.ndarray, " answers"]]

    def respondents(self, item: int) -> Int[np.ndarray, " answers"]:
        return self.given_to[item]

    def answered_any(self) -> Bool[np.ndarray, " people"]:
        codes = np.concatenate([item.codes for item in self.items])
        answered = np.zeros(len(self), bool)
        answered[np.concatenate(self.given_to)[codes != MISSING]] = True
        return answered

    def informative(self, needed: Bool[np.ndarray, " groups"]) -> Bool[np.ndarray, " items"]:
        groups = self.groups.codes
        pairs = zip(self.items, self.given_to)
        return np.array([is_informative(item, groups[people], needed) for item, people in pairs])

    def with_items(self, items: Iterable[Item]) -> Self:
        everyone = len(self)
        marked = []
        for item in items:
            complete = len(item.codes) == everyone and bool((item.codes != MISSING).all())
            marked.append(item if item.complete == complete else item._replace(complete=complete))
        return dataclasses.replace(self, items=marked)

    def take(self, keep: Bool[np.ndarray, " people"]) -> Self:
        new_place = (keep.cumsum() - 1).astype(np.int32)
        items = []
        given_to = []
        for item, people in zip(self.items, self.given_to):
            stays = keep.take(people)
            items.append(item.take(stays))
            given_to.append(new_place.take(people[stays]))
        return dataclasses.replace(self._take_people(keep), given_to=given_to).with_items(items)

    def without_empty_lists(self) -> Self:
        """An item that nobody was given gets one missing answer, so that it has a lowest code."""
        items = list(self.items)
        given_to = list(self.given_to)
        for place, people in enumerate(self.given_to):
            if not len(people):
                items[place] = items[place]._replace(codes=np.array([MISSING], np.int8))
                given_to[place] = np.zeros(1, np.int32)
        return dataclasses.replace(self, items=items, given_to=given_to)
