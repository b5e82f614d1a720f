"""Each item's rough correlation with the trait, which is negative if it is keyed in reverse."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

ByItem = Float[np.ndarray, " items"]

_TIE_BREAK = 1e-3
"""If both sides have equally many items, the side with the larger loadings is positive."""
_REST_TO_TRAIT = 1.08
"""The rest score has error, so an item correlates a little more with the trait itself."""
_MOST_CORRELATION = 0.8
"""Keeps a start moderate, however extreme the item is."""
_MOST_DECOMPOSED = 500
"""The most items whose principal component is worth its cost."""
_TURNING_ROUNDS = 20


class _Standardised(NamedTuple):
    """The answers, each item's with mean 0 and SD 1."""

    person: Int[np.ndarray, " answers"]
    item: Int[np.ndarray, " answers"]
    value: Float[np.ndarray, " answers"]
    shape: tuple[int, int]

    @classmethod
    def of(cls, listed: sparse.csr_array) -> "_Standardised":
        person = np.repeat(np.arange(listed.shape[0]), np.diff(listed.indptr))
        raw = cls(person, listed.indices.astype(np.intp), listed.data.astype(float), listed.shape)
        answers = np.maximum(raw.by_item(np.ones(len(person))), 1)
        centred = raw.value - (raw.by_item(raw.value) / answers)[raw.item]
        sd = np.sqrt(raw.by_item(centred**2) / answers)
        return raw._replace(value=centred / np.maximum(sd, 1e-6)[raw.item])

    def by_item(self, values: Float[np.ndarray, " answers"]) -> ByItem:
        return np.bincount(self.item, values, self.shape[1])

    def rest_correlations(self, signs: ByItem) -> ByItem:
        """Each item's correlation with the sum of the others, which are turned by their signs."""
        turned = self.value * signs[self.item]
        rest = np.bincount(self.person, turned)[self.person] - turned
        spreads = np.sqrt(self.by_item(self.value**2) * self.by_item(rest**2))
        return self.by_item(self.value * rest) / np.maximum(spreads, 1e-9)


def with_trait(listed: sparse.csr_array, components: Int[np.ndarray, " items"]) -> ByItem:
    """From `Answers.listed`. In each of the ``components`` most items come out positive."""
    scores = _Standardised.of(listed)
    if len(components) <= _MOST_DECOMPOSED:
        r = scores.rest_correlations(_principal_signs(scores, components))
    else:
        r = _turned_until_they_agree(scores)
    return np.clip(_REST_TO_TRAIT * r, -_MOST_CORRELATION, _MOST_CORRELATION)


def _principal_signs(scores: _Standardised, components: Int[np.ndarray, " items"]) -> ByItem:
    """1, or -1 for an item on the smaller side of its set's leading principal component."""
    table = np.zeros(scores.shape)
    table[scores.person, scores.item] = scores.value
    products = table.T @ table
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
    signs = np.ones(scores.shape[1])
    for _ in range(_TURNING_ROUNDS):
        r = scores.rest_correlations(signs)
        following = np.where(r < 0, -1.0, 1.0)
        # A few flat items change sides by chance, and have no bearing on the others.
        if np.abs(r[following != signs]).sum() <= 0.01 * np.abs(r).sum():
            break
        signs = following
    return r
