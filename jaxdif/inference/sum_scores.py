"""The joint distribution of an item and the sum score, by the Lord-Wingersky recursion."""

import numpy as np
from jaxtyping import Bool, Float, Int


def _with_item(scores: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The distribution of a score after one more item."""
    return scores * (1 - right[..., None]) + np.roll(scores, 1, axis=-1) * right[..., None]


def right_given_score(
    others: Float[np.ndarray, "groups items nodes"],
    own: Float[np.ndarray, "groups items nodes"],
    density: Float[np.ndarray, " nodes"],
    scored: Bool[np.ndarray, " items"],
    added: Int[np.ndarray, " items"],
) -> Float[np.ndarray, "items groups scores"]:
    """P(item right | score, group), for the scores 0, 1, ...

    An item's score is that on the other ``scored`` items, plus its own answer if ``added``. Its chance of a right
    answer at each node of the trait is ``own`` where it is the tested item, and ``others`` where it is not.
    """
    groups, items, nodes = own.shape
    table = np.empty((items, groups, int(scored.sum()) + 2))

    def descend(scores: np.ndarray, first: int, last: int) -> None:
        """``scores`` covers every item outside the range. Halving it takes J log J steps in all, not J²."""
        if last - first == 1:
            right, wrong = (
                np.einsum("gq,gqs->gs", p * density, scores)
                for p in (own[:, first], 1 - own[:, first])
            )
            right = np.roll(right, added[first], axis=-1)
            table[first] = right / np.maximum(right + wrong, 1e-300)
            return
        middle = (first + last) // 2
        for inside, outside in (
            ((first, middle), (middle, last)),
            ((middle, last), (first, middle)),
        ):
            grown = scores
            for item in np.flatnonzero(scored[slice(*outside)]) + outside[0]:
                grown = _with_item(grown, others[:, item])
            descend(grown, *inside)

    descend(np.broadcast_to(np.eye(table.shape[2])[0], (groups, nodes, table.shape[2])), 0, items)
    return table
