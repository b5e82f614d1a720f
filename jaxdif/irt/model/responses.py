"""The answers of a latent analysis, with the people's groups, weights and covariates."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, Int8
from scipy import sparse

from jaxdif.core import padding

Members = Int[np.ndarray, " people"]
Respondents = Int[np.ndarray, " answers"] | slice
ByItem = Float[np.ndarray, " items"]
Table: TypeAlias = np.ndarray | sparse.csr_array
"""A table of people by items."""

_ENTRIES_AT_ONCE = 1 << 24
_TIE_BREAK = 1e-3
"""The weight that makes the side with larger loadings positive, if both have as many items."""
_REST_TO_TRAIT = 1.08
"""The factor by which an item correlates more with the trait than with the noisy rest score."""
_MOST_CORRELATION = 0.8
"""The cap that keeps starting values moderate, however extreme the item is."""
_MOST_DECOMPOSED = 500
"""The most items whose principal component is worth its cost. Their table must be dense."""
_LEAST_VARIANCE = 1e-12
_REVERSING_ROUNDS = 20

_SAMPLED_PEOPLE = 4000
_SAMPLED_ANSWERS = 200
"""The subsample for starting values: so many people, or enough for so many answers an item."""


class Answers:
    """Each item's category codes, from 0 or -1 if missing, and the people who gave them.

    Wide data have a code for every person, so their ``respondents`` are slices. They may lie on
    disk, since only some people's rows are ever taken at once.
    """

    def __init__(
        self,
        people: int,
        codes: Sequence[Int8[np.ndarray, " answers"]],
        respondents: Sequence[Respondents] | None = None,
    ) -> None:
        self.people = people
        self.items = len(codes)
        self.codes = codes
        self.respondents = respondents or [slice(None)] * len(codes)
        self.is_wide = all(isinstance(rows, slice) for rows in self.respondents)

    @functools.cached_property
    def _by_person(self) -> sparse.csr_array:
        """The answers of long data as a table of people by items, whose entries are codes + 1."""
        ends = np.cumsum([0, *(len(codes) for codes in self.codes)])
        index_type = np.int32 if ends[-1] < 2**31 else np.int64
        entries = np.concatenate(self.codes) + np.int8(1)
        people = np.concatenate([np.asarray(rows) for rows in self.respondents], dtype=index_type)
        shape = self.people, self.items
        table = sparse.csc_array((entries, people, ends.astype(index_type)), shape).tocsr()
        table.eliminate_zeros()
        return table

    @functools.cached_property
    def lengths(self) -> Int[np.ndarray, " people"]:
        """The number of answers that each person gave."""
        if not self.is_wide:
            return np.diff(self._by_person.indptr)
        lengths = np.zeros(self.people, np.int32)
        for codes in self.codes:
            lengths += codes >= 0
        return lengths

    def dense(self, people: Members) -> Int8[np.ndarray, "people items"]:
        if self.is_wide:
            return np.array([codes[people] for codes in self.codes]).T
        return self._by_person[people].toarray() - np.int8(1)

    def listed(self, people: Members) -> sparse.csr_array:
        """Return a sparse table of people by items. An entry is a code plus 1, and 0 if missing."""
        if not self.is_wide:
            return self._by_person[people]
        parts = [sparse.csr_array(self.dense(part) + np.int8(1)) for part in self.in_parts(people)]
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, "csr")

    def in_parts(self, people: Members) -> Iterator[Members]:
        """Yield so few people at a time that their rows take little memory."""
        width = self.items if self.is_wide else int(self.lengths.mean()) + 1
        parts = padding.divide_up(len(people) * width, _ENTRIES_AT_ONCE)
        yield from np.array_split(people, max(parts, 1))

    def pattern_keys(self) -> Int[np.ndarray, " people"]:
        """Return a number that is the same for people who answered the same items.

        It is a sum of random numbers of 64 bits, so two other patterns as good as never share one.
        """
        item_keys = np.random.default_rng(0).integers(0, 2**64, self.items, np.uint64)
        keys = np.zeros(self.people, np.uint64)
        for key, codes, respondents in zip(item_keys, self.codes, self.respondents):
            keys[respondents] += key * (codes >= 0)
        return keys


@dataclasses.dataclass(frozen=True)
class Responses:
    """The answers, with each person's group, weight and covariates ``x``.

    All codes of an item occur up to its highest, unless the item is fixed. ``known_top`` is the
    highest code of each fixed item, which nobody in these data may have reached.
    """

    answers: Answers
    group: Int[np.ndarray, " people"]
    groups: int
    weights: Float[np.ndarray, " people"]
    x: Float[np.ndarray, "people covariates"]
    known_top: Int[np.ndarray, " items"] | int = 1

    @functools.cached_property
    def _top(self) -> Int[np.ndarray, " items"]:
        tops = [codes.max(initial=0) for codes in self.answers.codes]
        return np.maximum(np.array(tops, int), self.known_top)

    @functools.cached_property
    def counts(self) -> Int[np.ndarray, "groups items categories"]:
        # Each group has a bin for the missing answers, and then one for each category.
        bins = int(self._top.max()) + 2
        bin_of_zero = self.group.astype(np.intp) * bins + 1
        by_item = [
            np.bincount(bin_of_zero[respondents] + codes, minlength=self.groups * bins)
            for codes, respondents in zip(self.answers.codes, self.answers.respondents)
        ]
        return np.reshape(by_item, (-1, self.groups, bins))[..., 1:].swapaxes(0, 1)

    @property
    def shares(self) -> Float[np.ndarray, " groups"]:
        """Each group's share of the people's weights."""
        return np.bincount(self.group, self.weights, self.groups) / self.weights.sum()

    @functools.cached_property
    def seen(self) -> Bool[np.ndarray, "groups items"]:
        return self.counts.max(axis=2) > 0

    @functools.cached_property
    def valid(self) -> Bool[np.ndarray, "items categories"]:
        return np.arange(self.counts.shape[2]) <= self._top[:, None]

    @functools.cached_property
    def _sampled(self) -> Members:
        people = self.answers.people
        answers_an_item = max(self.counts.sum() // self.answers.items, 1)
        size = max(_SAMPLED_PEOPLE, _SAMPLED_ANSWERS * people // answers_an_item)
        return np.arange(0, people, padding.divide_up(people, size))

    @functools.cached_property
    def components(self) -> Int[np.ndarray, " items"]:
        """A label for each set of items that people link by answering them together."""
        answers = self.answers
        label = np.arange(answers.items)
        if answers.lengths.max() == answers.items:
            return np.zeros_like(label)
        label = _merged(label, answers.listed(self._sampled))
        for people in answers.in_parts(np.arange(answers.people)):
            if label.any():
                label = _merged(label, answers.listed(people))
        return label

    @functools.cached_property
    def trait_correlations(self) -> Float[np.ndarray, " items"]:
        """Each item's rough correlation with the trait, which is negative if keyed in reverse."""
        if self.answers.items <= _MOST_DECOMPOSED:
            return _item_trait_correlations(self.answers.dense(self._sampled) + 1, self.components)
        return _item_trait_correlations(self.answers.listed(self._sampled), self.components)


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
        varies = variance > _LEAST_VARIANCE
        scale = np.where(varies, np.maximum(variance, _LEAST_VARIANCE) ** -0.5, 0)
        return cls(entries * scale - given * (mean * scale), given, answers * (scale > 0))

    def rest_correlations(self, signs: ByItem) -> ByItem:
        """Return each item's correlation with the sum of the others, each times its sign."""
        total = self.values @ signs
        with_total = total @ self.values
        # As Σ z² = n and s = ±1, Σ z (t - s z) = Σ z t - s n. Σ (t - s z)² expands likewise.
        with_rest = with_total - signs * self.answers
        rest_squares = total**2 @ self.given - 2 * signs * with_total + self.answers
        return with_rest / np.sqrt(np.maximum(self.answers * rest_squares, _LEAST_VARIANCE))


def _item_trait_correlations(entries: Table, components: Int[np.ndarray, " items"]) -> ByItem:
    """Return rough correlations from codes + 1. In each of the ``components`` most are positive."""
    scores = _Standardised.of(entries)
    if len(components) <= _MOST_DECOMPOSED:
        r = scores.rest_correlations(_principal_signs(scores, components))
    else:
        r = _reverse_coded_correlations(scores)
    return np.clip(_REST_TO_TRAIT * r, -_MOST_CORRELATION, _MOST_CORRELATION)


def _principal_signs(scores: _Standardised, components: Int[np.ndarray, " items"]) -> ByItem:
    """Return 1, or -1 for an item on the smaller side of its set's first principal component."""
    products = scores.values.T @ scores.values
    signs = np.ones(len(components))
    for label in np.unique(components):
        part = np.flatnonzero(components == label)
        _, vectors = np.linalg.eigh(products[np.ix_(part, part)])
        leading = vectors[:, -1]
        majority = np.sign(leading).sum() + _TIE_BREAK * leading.sum()
        signs[part] = np.where(leading * majority < 0, -1, 1)
    return signs


def _reverse_coded_correlations(scores: _Standardised) -> ByItem:
    """Return the item-rest correlations, reverse-coding in rounds the items that are negative."""
    signs = np.ones(len(scores.answers))
    for _ in range(_REVERSING_ROUNDS):
        r = scores.rest_correlations(signs)
        following = np.where(r < 0, -1.0, 1.0)
        # A few flat items change sides by chance, and have no bearing on the others.
        if np.abs(r[following != signs]).sum() <= 0.01 * np.abs(r).sum():
            break
        signs = following
    return r


def _merged(
    label: Int[np.ndarray, " items"], listed: sparse.csr_array
) -> Int[np.ndarray, " items"]:
    """Return the labels, from 0, after joining each answer's set to that of the person's first."""
    # This import takes a tenth of a second, and most analyses never get here.
    from scipy.sparse import csgraph

    lengths = np.diff(listed.indptr)
    answer_label = label[listed.indices]
    first_label = np.repeat(answer_label[listed.indptr[:-1][lengths > 0]], lengths[lengths > 0])
    is_new = answer_label != first_label
    ends = first_label[is_new], answer_label[is_new]
    sets = label.max() + 1
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (sets, sets))
    return csgraph.connected_components(links, directed=False)[1][label]


def linked_to_first(has_item: Bool[np.ndarray, "groups items"]) -> Bool[np.ndarray, " groups"]:
    """Return a mask of the groups that a chain of common items links to the first."""
    tied = np.arange(len(has_item)) == 0
    for _ in has_item:  # no chain is longer than there are groups
        reached = has_item[tied].any(axis=0)
        tied |= (has_item & reached).any(axis=1)
    return tied
