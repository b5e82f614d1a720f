"""The chance of a right answer that the IRT null gives each cell, if the tested item has no DIF."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxdif.data.labels import MISSING
from jaxdif.data.sample.matching import Matching
from jaxdif.inference import sum_scores
from jaxdif.runtime.progress import progress
from jaxdif.runtime.settings import in_parallel
from jaxdif.stats.tables import ratio

if TYPE_CHECKING:
    from jaxdif.analysis.latent.null_model import NullModel

ByCell = Float[np.ndarray, "rows booklets groups cells"]

_KINDS_AT_ONCE = 2048
"""Enough to outweigh setting up the items' terms, which each block does anew."""


def null_probabilities(model: "NullModel", matching: Matching) -> ByCell:
    """By the score where a cell is one number of right answers, and otherwise by its people."""
    items = matching.sample.items
    has_ranges = matching.bins is not None and matching.bins <= len(items)
    if has_ranges or not all(item.is_binary and item.complete for item in items):
        return _over_people(model, matching)

    by_score = sum_scores.right_given_score(
        others=model.as_fitted,
        own=model.without_dif,
        density=model.density,
        scored=matching.scored,
        added=matching.scored + matching.own_part,
    )
    score_of_cell = np.rint(matching.scores).astype(int)
    return by_score[:, None, :, score_of_cell].clip(0, 1)


def _over_people(model: "NullModel", matching: Matching) -> ByCell:
    """The mean of the chances of each cell's people.

    A completed score follows from which items a person answered and how many of them rightly. So
    given these two, their cell tells no more of their answer, however scores are completed.
    """
    kind, by_kind = _by_kind(model, matching)
    people = matching.cells.counts.sum(axis=-1)
    expected = np.zeros(people.shape)
    for item, own in enumerate(matching.sample.items):
        answered = own.codes != MISSING
        # Where an item has a score of its own, a person's answer to it says which score that is.
        answer = own.codes[answered] if matching.own_part[item] else 0
        chances = by_kind[answer, item, kind[answered]]
        size = people[item].size  # also the place of those who have no score
        totals = np.bincount(matching.places(item)[answered], chances, size + 1)
        expected[item] = totals[:size].reshape(people[item].shape)
    return ratio(expected, people).clip(0, 1)


def _by_kind(
    model: "NullModel", matching: Matching
) -> tuple[Int[np.ndarray, " people"], Float[np.ndarray, "answers items kinds"]]:
    """Each person's kind, and the kinds' chances.

    People of one kind have the same group, scored items answered, and number right on those.
    """
    sample = matching.sample
    codes = np.array([item.codes for item in sample.items])[matching.scored]
    answered = codes != MISSING
    total = np.count_nonzero(codes == 1, axis=0)
    group = sample.groups.codes
    kind = group.astype(np.int64) * (len(codes) + 1) + total
    # Each byte of the pattern splits the kinds further. Numbering them anew prevents overflow.
    for eight_items in np.packbits(answered, axis=0):
        _, example, kind = np.unique(
            kind * 256 + eight_items, return_index=True, return_inverse=True
        )

    # `example` has one person of each kind. They are sorted by group, and no block has two groups.
    ends = np.flatnonzero(np.diff(group[example])) + 1
    blocks = np.split(example, np.union1d(ends, np.arange(len(example))[::_KINDS_AT_ONCE][1:]))
    with progress("Null chances", len(example)) as advance:

        def of_block(people: Int[np.ndarray, " some"]) -> np.ndarray:
            own_group = group[people[0]]
            chances = sum_scores.right_given_answered(
                others=model.as_fitted[own_group],
                own=model.without_dif[own_group],
                density=model.density[own_group],
                scored=matching.scored,
                own_part=matching.own_part,
                answered=answered[:, people],
                total=total[people],
            )
            advance(len(people))
            return chances.astype(np.float32)  # a table as large as the data

        return kind, np.concatenate(in_parallel(of_block, blocks), axis=-1)
