"""The chance of a right answer that the IRT null gives each cell, if the tested item has no DIF."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.data.labels import MISSING
from jaxdif.data.sample.matching import Matching
from jaxdif.runtime.progress import progress
from jaxdif.runtime.settings import in_parallel
from jaxdif.stats.tables import ratio

if TYPE_CHECKING:
    from jaxdif.methods.observed.irt_null.model import NullModel

ByCell = Float[np.ndarray, "rows booklets groups cells"]

_PATTERNS_AT_ONCE = 2048
"""The patterns in a block: enough to outweigh setting up the items' terms anew for each block."""
_Distribution = Float[np.ndarray, "groups nodes scores"]
_LEAST_CHANCE = 1e-300
_LEAST_BY_TRANSFORM = 1e-10
"""A transform gives a score's chance to about 1e-16, so a rarer score would be lost in rounding."""


def null_probabilities(model: "NullModel", matching: Matching) -> ByCell:
    """Return each cell's chance: by its score if that is a number right, or else by its people."""
    items = matching.sample.items
    has_ranges = matching.bins is not None and matching.bins <= len(items)
    if has_ranges or not all(item.is_binary and item.complete for item in items):
        return _over_people(model, matching)

    by_score = right_given_score(
        others=model.as_fitted,
        tested=model.without_dif,
        density=model.density,
        scored=matching.scored,
        added=matching.scored + matching.studied_item_sign,
    )
    score_of_cell = np.rint(matching.scores).astype(int)
    return by_score[:, None, :, score_of_cell].clip(0, 1)


def _over_people(model: "NullModel", matching: Matching) -> ByCell:
    """Return the mean chance of each cell's people.

    A completed score follows from which items a person answered and how many of them rightly. So
    given these two, their cell tells no more of their answer, however scores are completed.
    """
    pattern, by_pattern = _by_pattern(model, matching)
    people = matching.cells.counts.sum(axis=-1)
    expected = np.zeros(people.shape)
    for item, answers in enumerate(matching.sample.items):
        answered = answers.codes != MISSING
        # Where an item has a score of its own, a person's answer to it says which score that is.
        answer = answers.codes[answered] if matching.studied_item_sign[item] else 0
        chances = by_pattern[answer, item, pattern[answered]]
        size = people[item].size  # also the place of those who have no score
        totals = np.bincount(matching.places(item)[answered], chances, size + 1)
        expected[item] = totals[:size].reshape(people[item].shape)
    return ratio(expected, people).clip(0, 1)


def _by_pattern(
    model: "NullModel", matching: Matching
) -> tuple[Int[np.ndarray, " people"], Float[np.ndarray, "answers items patterns"]]:
    """Return each person's pattern, and the patterns' chances.

    People of one pattern have the same group, scored items answered, and number right on those.
    """
    sample = matching.sample
    codes = np.array([item.codes for item in sample.items])[matching.scored]
    answered = codes != MISSING
    total = np.count_nonzero(codes == 1, axis=0)
    group = sample.groups.codes
    pattern = group.astype(np.int64) * (len(codes) + 1) + total
    # Every eight items split the patterns further. Numbering them anew prevents overflow.
    for eight_items in np.packbits(answered, axis=0):
        _, example, pattern = np.unique(
            pattern * 256 + eight_items, return_index=True, return_inverse=True
        )

    # `example` has one person of each pattern, sorted by group. No block has two groups.
    ends = np.flatnonzero(np.diff(group[example])) + 1
    blocks = np.split(example, np.union1d(ends, np.arange(len(example))[::_PATTERNS_AT_ONCE][1:]))
    with progress("Null chances", len(example)) as advance:

        def block_chances(people: Int[np.ndarray, " block"]) -> np.ndarray:
            block_group = group[people[0]]
            chances = right_given_answered(
                others=model.as_fitted[block_group],
                tested=model.without_dif[block_group],
                density=model.density[block_group],
                scored=matching.scored,
                studied_item_sign=matching.studied_item_sign,
                answered=answered[:, people],
                total=total[people],
            )
            advance(len(people))
            return chances.astype(np.float32)  # a table as large as the data

        return pattern, np.concatenate(in_parallel(block_chances, blocks), axis=-1)


def right_given_score(
    others: Float[np.ndarray, "groups items nodes"],
    tested: Float[np.ndarray, "groups items nodes"],
    density: Float[np.ndarray, "groups nodes"],
    scored: Bool[np.ndarray, " items"],
    added: Int[np.ndarray, " items"],
) -> Float[np.ndarray, "items groups scores"]:
    """Return P(item right | score, group) for scores 0, 1, ..., by Lord and Wingersky's recursion.

    Parameters
    ----------
    others, tested
        Each item's chance of a right answer at the quadrature nodes: where it is part of another
        item's score, and where it is the tested item.
    density
        The trait's density at the nodes, up to a factor.
    scored, added
        An item's score is that on the other ``scored`` items, plus its own answer if ``added``.
    """
    groups, items, nodes = tested.shape
    scores = int(scored.sum()) + 2
    table = np.empty((items, groups, scores))

    def including(distribution: _Distribution, subset: range) -> _Distribution:
        for item in subset:
            if scored[item]:
                distribution = _with_item(distribution, others[:, item])
        return distribution

    def fill(rest: _Distribution, subset: range) -> None:
        """Fill in some items, given the distribution of the score on all the other ones."""
        if len(subset) > 1:
            # Halving takes J log J steps in all, where leaving out each item anew would take J².
            first, second = subset[: len(subset) // 2], subset[len(subset) // 2 :]
            fill(including(rest, second), first)
            fill(including(rest, first), second)
            return
        item = subset[0]
        right = np.einsum("gq,gqs->gs", tested[:, item] * density, rest)
        wrong = np.einsum("gq,gqs->gs", (1 - tested[:, item]) * density, rest)
        right = np.roll(right, added[item], axis=-1)
        table[item] = right / np.maximum(right + wrong, _LEAST_CHANCE)

    surely_zero = np.eye(scores)[0]
    fill(np.broadcast_to(surely_zero, (groups, nodes, scores)), range(items))
    return table


def _with_item(scores: _Distribution, right: Float[np.ndarray, "groups nodes"]) -> _Distribution:
    """Return the distribution of a score after one more item, which is right with this chance."""
    rising = scores * right[..., None]
    after = scores - rising
    after[..., 1:] += rising[..., :-1]
    return after


def right_given_answered(
    others: Float[np.ndarray, "items nodes"],
    tested: Float[np.ndarray, "items nodes"],
    density: Float[np.ndarray, " nodes"],
    scored: Bool[np.ndarray, " items"],
    studied_item_sign: Int[np.ndarray, " items"],
    answered: Bool[np.ndarray, "scored people"],
    total: Int[np.ndarray, " people"],
) -> Float[np.ndarray, "answers items people"]:
    """Return `right_given_score` for people of one group who each answered different items.

    The recursion would have to be run for each person. But the Fourier transform of a score's
    distribution is the product of those of its items, so its log is a matrix product for all
    people, and to leave an item out is to divide by it. The recursion is left only the totals that
    the model all but rules out, such as those far below guessing on a long test.

    The chances are at the score of a wrong answer and, if any ``studied_item_sign`` makes it
    another, of a right one. They mean nothing for an item that the person did not answer.

    Parameters
    ----------
    answered, total
        Which of the scored items each person answered, and how many rightly.
    studied_item_sign
        An item's score is the total plus so many times its own answer.
    """
    chances, total_chance = _by_transform(
        others, tested, density, scored, studied_item_sign, answered, total
    )
    items = np.arange(len(scored))
    answer = np.arange(len(chances))[:, None]
    for person in np.flatnonzero(total_chance < _LEAST_BY_TRANSFORM * density.sum()):
        in_score = scored.copy()
        in_score[scored] = answered[:, person]
        table = right_given_score(
            others[None], tested[None], density[None], in_score, scored + studied_item_sign
        )
        score = np.maximum(total[person] + studied_item_sign * answer, 0)
        chances[..., person] = table[items, 0, score]
    return chances


def _by_transform(
    others: Float[np.ndarray, "items nodes"],
    tested: Float[np.ndarray, "items nodes"],
    density: Float[np.ndarray, " nodes"],
    scored: Bool[np.ndarray, " items"],
    studied_item_sign: Int[np.ndarray, " items"],
    answered: Bool[np.ndarray, "scored people"],
    total: Int[np.ndarray, " people"],
) -> tuple[Float[np.ndarray, "answers items people"], Float[np.ndarray, " people"]]:
    """Return the chances of `right_given_answered`, and that of each person's total."""
    # There is room for one score past either end. With an odd number of them, no item's transform
    # is zero, and the frequencies other than 0 come in conjugate pairs.
    scores = (int(scored.sum()) + 2) | 1
    angle = 2j * np.pi * np.arange(scores // 2 + 1) / scores
    multiplicity = np.where(angle == 0, 1, 2)

    # How far the score on the other items lies from the total, by the answer that the person gave
    # and by the one whose chance is wanted. `shift` moves the inverse transform to that score.
    answer = np.arange(1 + studied_item_sign.any())[:, None]
    offset = np.array(
        [studied_item_sign * answer, studied_item_sign * answer - (scored + studied_item_sign)]
    )
    shift = multiplicity * np.exp(-offset[..., None] * angle)

    # A person's transform has a factor for each answered item, and one that moves their total to 0.
    exponents = np.vstack([answered, total]).T.astype(float)
    joint = np.zeros((offset.size, len(total)))
    total_chance = np.zeros(len(total))
    for node, share in enumerate(density):
        right = (scored * others[:, node])[:, None]
        item_transforms = 1 - right + right * np.exp(angle)
        logs = np.vstack([np.log(item_transforms[scored]), -angle])
        # Viewed as pairs of reals, complex numbers take half the work in a matrix product.
        person_transforms = np.exp((exponents @ logs.view(float)).view(complex))
        total_chance += share / scores * (person_transforms @ multiplicity).real
        answer_chances = share * np.array([1 - tested[:, node], tested[:, node]])[:, None, :, None]
        terms = (answer_chances * shift / item_transforms).reshape(offset.size, -1)
        joint += (
            terms.conj().view(float) @ person_transforms.view(float).T
        )  # the product's real part

    wrong, right = np.maximum(joint, _LEAST_CHANCE).reshape(*offset.shape, -1)
    return right / (wrong + right), total_chance
