"""The joint distribution of an item and the sum score, by the Lord-Wingersky recursion."""

import numpy as np
from jaxtyping import Bool, Float, Int

_Distribution = Float[np.ndarray, "groups nodes scores"]


def _with_item(scores: _Distribution, right: Float[np.ndarray, "groups nodes"]) -> _Distribution:
    """The distribution of a score after one more item, which is right with this chance."""
    one_higher = np.roll(scores, 1, axis=-1)
    return scores * (1 - right[..., None]) + one_higher * right[..., None]


def right_given_score(
    others: Float[np.ndarray, "groups items nodes"],
    own: Float[np.ndarray, "groups items nodes"],
    density: Float[np.ndarray, " nodes"],
    scored: Bool[np.ndarray, " items"],
    added: Int[np.ndarray, " items"],
) -> Float[np.ndarray, "items groups scores"]:
    """P(item right | score, group), for the scores 0, 1, ...

    Parameters
    ----------
    others, own
        Each item's chance of a right answer at the nodes of the trait: where it is part of another
        item's score, and where it is the tested item.
    density
        The trait's density at the nodes, up to a factor.
    scored, added
        An item's score is that on the other ``scored`` items, plus its own answer if ``added``.
    """
    groups, items, nodes = own.shape
    scores = int(scored.sum()) + 2
    table = np.empty((items, groups, scores))

    def including(distribution: _Distribution, some: range) -> _Distribution:
        for item in some:
            if scored[item]:
                distribution = _with_item(distribution, others[:, item])
        return distribution

    def fill(rest: _Distribution, some: range) -> None:
        """Fill in some items, given the distribution of the score on all the other ones."""
        if len(some) > 1:
            # Halving takes J log J steps in all, where leaving out each item anew would take J².
            first, second = some[: len(some) // 2], some[len(some) // 2 :]
            fill(including(rest, second), first)
            fill(including(rest, first), second)
            return
        item = some[0]
        right = np.einsum("gq,gqs->gs", own[:, item] * density, rest)
        wrong = np.einsum("gq,gqs->gs", (1 - own[:, item]) * density, rest)
        right = np.roll(right, added[item], axis=-1)
        table[item] = right / np.maximum(right + wrong, 1e-300)

    surely_zero = np.eye(scores)[0]
    fill(np.broadcast_to(surely_zero, (groups, nodes, scores)), range(items))
    return table
