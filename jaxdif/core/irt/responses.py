"""Responses laid out for the engine, in NumPy, and the starting values that they suggest."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core import padding
from jaxdif.core.irt.marginal import People

_START_PEOPLE = 4000
_SMALL_BLOCK = 128
_LARGE_BLOCK = 512
"""The people in a block. With covariates each has their own trait, so blocks stay small."""
_ITEMS_WORTH_BLAS = 64
_TIE_BREAK = 1e-3
"""If both sides have equally many items, the side with the larger loadings is positive."""
_REST_TO_TRAIT = 1.08
"""The rest score has error, so an item correlates a little more with the trait itself."""
_MOST_CORRELATION = 0.8
_LEAST_VARIANCE = 0.05
_MOST_START_SLOPE = 2.5
"""These three keep a start moderate, however extreme the item is."""


@dataclasses.dataclass(frozen=True)
class Responses:
    """Category codes from 0, or -1 if missing. Unless an item is fixed, all its codes occur.

    ``known_top`` is the highest code of each fixed item, which nobody here may have reached.
    """

    codes: Int[np.ndarray, "people items"]
    group: Int[np.ndarray, " people"]
    groups: int
    weights: Float[np.ndarray, " people"]
    x: Float[np.ndarray, "people covariates"]
    known_top: Int[np.ndarray, " items"] | int = 1

    @functools.cached_property
    def _top(self) -> Int[np.ndarray, " items"]:
        return np.maximum(self.codes.max(axis=0), self.known_top)

    @functools.cached_property
    def counts(self) -> Int[np.ndarray, "groups items categories"]:
        categories = range(int(self._top.max()) + 1)
        by_group = []
        for group in range(self.groups):
            codes = self.codes[self.group == group]
            by_group.append([np.count_nonzero(codes == k, axis=0) for k in categories])
        return np.array(by_group).swapaxes(1, 2)

    @property
    def seen(self) -> Bool[np.ndarray, "groups items"]:
        return self.counts.max(axis=2) > 0

    @functools.cached_property
    def valid(self) -> Bool[np.ndarray, "items categories"]:
        return np.arange(self.counts.shape[2]) <= self._top[:, None]

    @functools.cached_property
    def rows(self) -> Int[np.ndarray, "blocks people"]:
        """The people in each block, or -1. The first few blocks sample every group fairly."""
        members = [np.flatnonzero(self.group == g) for g in range(self.groups)]
        largest_group = max(len(own) for own in members)
        most = _SMALL_BLOCK if self.x.shape[1] else _LARGE_BLOCK
        size = min(padding.bucket(largest_group, _SMALL_BLOCK), most)

        # A group's people are dealt to its blocks in turn, like cards.
        dealt = []
        for own in members:
            blocks = padding.divide_up(len(own), size)
            dealt.append(padding.pad(own, 0, blocks * size, -1).reshape(size, blocks).T)
        # Every group's first block comes first, then every group's second, and so on.
        turn = np.concatenate([np.arange(len(own)) for own in dealt])
        return np.concatenate(dealt)[np.argsort(turn, kind="stable")]

    @functools.cached_property
    def people(self) -> People[np.ndarray]:
        rows = padding.pad(self.rows, 0, padding.bucket(len(self.rows), 8), -1)
        real = rows >= 0
        return People(
            codes=np.where(real[..., None], self.codes[rows], -1).astype(np.int8),
            weights=self.weights[rows] * real,
            x=self.x[rows],
            group=self.group[rows[:, 0]].astype(np.int32),
            used=np.array(len(self.rows), np.int32),
        )

    @functools.cached_property
    def _sampled(self) -> tuple[np.ndarray, np.ndarray]:
        """Some people's standardised answers (0 if missing), and which they gave."""
        codes = self.codes[:: padding.divide_up(len(self.codes), _START_PEOPLE)]
        given = codes >= 0
        answers = np.maximum(given.sum(axis=0), 1)
        centred = given * (codes - (codes * given).sum(axis=0) / answers)
        sd = np.sqrt((centred**2).sum(axis=0) / answers)
        return centred / np.maximum(sd, 1e-6), given

    @functools.cached_property
    def components(self) -> Int[np.ndarray, " items"]:
        """A label for each set of items that people link by answering them together."""
        given = self.codes >= 0
        label = np.arange(given.shape[1])
        if given.all(axis=1).any():
            return np.zeros_like(label)
        distinct = np.unique(np.packbits(given, axis=1), axis=0)
        patterns = np.unpackbits(distinct, axis=1, count=len(label)).astype(np.float32)
        together = patterns.T @ patterns > 0

        # Each item takes the lowest label among those answered with it, until none changes.
        while True:
            lowest = np.where(together, label, label[:, None]).min(axis=1)
            if np.array_equal(lowest, label):
                return label
            label = lowest

    def _signs(self) -> Float[np.ndarray, " items"]:
        """1, or -1 for an item on the smaller side of its set's leading principal component."""
        scores, _ = self._sampled
        sign = np.ones(scores.shape[1])
        for label in np.unique(self.components):
            part = np.flatnonzero(self.components == label)
            own = scores[:, part]
            products = np.einsum("pj,pk->jk", own, own, optimize=len(part) > _ITEMS_WORTH_BLAS)
            _, vectors = np.linalg.eigh(products)
            leading = vectors[:, -1]
            majority = np.sign(leading).sum() + _TIE_BREAK * leading.sum()
            sign[part] = np.where(leading * majority < 0, -1, 1)
        return sign

    def _rest_correlations(self) -> Float[np.ndarray, " items"]:
        """Each item's correlation with the sum of the others, all turned the same way."""
        scores, given = self._sampled
        turned = scores * self._signs()
        rest = given * (turned.sum(axis=1, keepdims=True) - turned)
        spreads = np.sqrt((scores**2).sum(axis=0) * (rest**2).sum(axis=0))
        return (scores * rest).sum(axis=0) / np.maximum(spreads, 1e-9)

    def classical(self) -> tuple[np.ndarray, np.ndarray]:
        """Starting slopes and step intercepts, from each item's correlation with the rest.

        The leading principal component gives the signs, so reverse-keyed items start with negative
        slopes.
        """
        counts = self.counts.sum(axis=0) + 0.5 * self.valid
        share = counts / counts.sum(axis=1, keepdims=True)
        k = np.arange(counts.shape[1])
        mean = share @ k
        sd = np.sqrt(np.maximum(share @ k**2 - mean**2, _LEAST_VARIANCE))
        r = _REST_TO_TRAIT * self._rest_correlations()
        r = np.clip(r, -_MOST_CORRELATION, _MOST_CORRELATION)

        # As in discriminant analysis: normal traits within categories give these adjacent logits.
        slope = np.clip(r / ((1 - r**2) * sd), -_MOST_START_SLOPE, _MOST_START_SLOPE)
        odds = np.diff(np.log(np.maximum(counts, 0.5)), axis=1)
        spread = slope**2 * (1 - r**2)
        intercepts = odds - spread[:, None] * (k[1:] - 0.5 - mean[:, None])
        return slope, intercepts * self.valid[:, 1:]
