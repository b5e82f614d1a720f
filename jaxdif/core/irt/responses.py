"""Responses laid out for the engine, in NumPy, and the starting values that they suggest."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core import padding
from jaxdif.core.irt.marginal import People

_START_PEOPLE = 4000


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
        categories = int(self._top.max()) + 1
        parts = (self.codes[self.group == g] for g in range(self.groups))
        return np.array(
            [[np.count_nonzero(part == k, axis=0) for k in range(categories)] for part in parts]
        ).swapaxes(1, 2)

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
        size = min(padding.bucket(max(map(len, members)), 128), 128 if self.x.shape[1] else 512)
        dealt = [
            padding.pad(m, 0, -(-len(m) // size) * size, -1).reshape(size, -1).T for m in members
        ]
        return np.concatenate(dealt)[
            np.argsort(np.concatenate([np.arange(len(d)) for d in dealt]), kind="stable")
        ]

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
        codes = self.codes[:: -(-len(self.codes) // _START_PEOPLE)]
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
        patterns = np.unpackbits(
            np.unique(np.packbits(given, axis=1), axis=0), axis=1, count=len(label)
        ).astype("f")
        together = patterns.T @ patterns > 0
        while not np.array_equal(
            label, lowest := np.where(together, label, label[:, None]).min(axis=1)
        ):
            label = lowest
        return label

    def classical(self) -> tuple[np.ndarray, np.ndarray]:
        """Starting slopes and step intercepts, from each item's correlation with the rest.

        The leading principal component gives the signs, so reverse-keyed items start with negative
        slopes.
        """
        scores, given = self._sampled
        sign = np.ones(scores.shape[1])
        for label in np.unique(self.components):
            part = np.flatnonzero(self.components == label)
            leading = np.linalg.eigh(
                np.einsum("pj,pk->jk", scores[:, part], scores[:, part], optimize=len(part) > 64)
            )[1][:, -1]
            sign[part] = np.where(
                leading * (np.sign(leading).sum() + 1e-3 * leading.sum()) < 0, -1, 1
            )
        rest = given * ((scores * sign).sum(axis=1, keepdims=True) - scores * sign)
        r = (scores * rest).sum(axis=0) / np.maximum(
            np.sqrt((scores**2).sum(axis=0) * (rest**2).sum(axis=0)), 1e-9
        )
        counts = self.counts.sum(axis=0) + 0.5 * self.valid
        share = counts / counts.sum(axis=1, keepdims=True)
        k = np.arange(counts.shape[1])
        mean = share @ k
        r = np.clip(1.08 * r, -0.8, 0.8)
        slope = np.clip(
            r / ((1 - r**2) * np.sqrt(np.maximum(share @ k**2 - mean**2, 0.05))), -2.5, 2.5
        )
        # As in discriminant analysis: normal traits within categories give these adjacent logits.
        odds = np.diff(np.log(np.maximum(counts, 0.5)), axis=1)
        spread = slope**2 * (1 - r**2)
        return slope, (odds - spread[:, None] * (k[1:] - 0.5 - mean[:, None])) * self.valid[:, 1:]
