"""From binary responses to the cells of a regression on the sum score."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def by_sum_score(
    responses: Float[Array, "people items"], group: Int[Array, " people"], groups: int
) -> tuple[Float[Array, " cells"], Float[Array, "items groups cells 2"]]:
    """Every possible sum score, standardised, and the counts of wrong and right answers at it."""
    items = responses.shape[1]
    cells = items + 1
    score = responses.sum(axis=1)
    x = (jnp.arange(cells, dtype=score.dtype) - score.mean()) / score.std(ddof=1)

    answers = jnp.stack([1 - responses, responses], axis=-1)
    place = group * cells + score.astype(group.dtype)
    counts = jax.ops.segment_sum(answers, place, groups * cells).reshape(groups, cells, items, 2)
    return x, jnp.moveaxis(counts, 2, 0)
