"""Each item's rough correlation with the trait, which is negative if it is keyed in reverse."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

ByItem = Float[np.ndarray, " items"]
Table: TypeAlias = np.ndarray | sparse.csr_array
"""People by items."""

_TIE_BREAK = 1e-3
"""If both sides have equally many items, the side with the larger loadings is positive."""
_REST_TO_TRAIT = 1.08
"""The rest score has error, so an item correlates a little more with the trait itself."""
_MOST_CORRELATION = 0.8
"""Keeps a start moderate, however extreme the item is."""
MOST_DECOMPOSED = 500
"""The most items whose principal component is worth its cost. Their table must be dense."""
_LEAST_VARIANCE = 1e-12
_TURNING_ROUNDS = 20


class _Standardised(NamedTuple):
    """The answers, each item's with mean 0 and SD 1. ``given`` is 1 where there is an answer."""

    values: Table
    given: Table
    answers: ByItem

    @classmethod
    def of(cls, entries: Table) -> "_Standardised":
        given = (entries > 0).astype(float)
        entries = entries * given
        everyone = np.ones(entries.shape[0])
        answers = everyone @ given
        mean = everyone @ entries / np.maximum(answers, 1)
        variance = everyone @ (entries * entries) / np.maximum(answers, 1) - mean**2
        scale = np.where(
            variance > _LEAST_VARIANCE, np.maximum(variance, _LEAST_VARIANCE) ** -0.5, 0
        )
        return cls(entries * scale - given * (mean * scale), given, answers * (scale > 0))

    def rest_correlations(self, signs: ByItem) -> ByItem:
        """Each item's correlation with the sum of the others, which are turned by their signs."""
        total = self.values @ signs
        with_total = total @ self.values
        # With sum(z²) = n and s = ±1: sum(z (t - s z)) = sum(z t) - s n. sum((t - s z)²) expands
        # too.
        with_rest = with_total - signs * self.answers
        rest_squares = total**2 @ self.given - 2 * signs * with_total + self.answers
        return with_rest / np.sqrt(np.maximum(self.answers * rest_squares, _LEAST_VARIANCE))


def item_trait_correlations(entries: Table, components: Int[np.ndarray, " items"]) -> ByItem:
    """From codes plus 1, with 0 for no answer. Most of each of ``components`` are positive."""
    scores = _Standardised.of(entries)
    if len(components) <= MOST_DECOMPOSED:
        r = scores.rest_correlations(_principal_signs(scores, components))
    else:
        r = _turned_until_they_agree(scores)
    return np.clip(_REST_TO_TRAIT * r, -_MOST_CORRELATION, _MOST_CORRELATION)


def _principal_signs(scores: _Standardised, components: Int[np.ndarray, " items"]) -> ByItem:
    """1, or -1 for an item on the smaller side of its set's leading principal component."""
    products = scores.values.T @ scores.values
    signs = np.ones(len(components))
    for label in np.unique(components):
        part = np.flatnonzero(components == label)
        _, vectors = np.linalg.eigh(products[np.ix_(part, part)])
        leading = vectors[:, -1]
        majority = np.sign(leading).sum() + _TIE_BREAK * leading.sum()
        signs[part] = np.where(leading * majority < 0, -1, 1)
    return signs


def _turned_until_they_agree(scores: _Standardised) -> ByItem:
    """The rest correlations, after turning the items that run against the rest, in rounds."""
    signs = np.ones(len(scores.answers))
    for _ in range(_TURNING_ROUNDS):
        r = scores.rest_correlations(signs)
        following = np.where(r < 0, -1.0, 1.0)
        # A few flat items change sides by chance, and have no bearing on the others.
        if np.abs(r[following != signs]).sum() <= 0.01 * np.abs(r).sum():
            break
        signs = following
    return r
