"""The answers of a latent analysis, with the people's groups, weights and covariates."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, Int8
from scipy import sparse

from jaxdif.core import padding

# Everyone's answers on the host, whether the data are wide or long.

Members = Int[np.ndarray, " people"]
Respondents = Int[np.ndarray, " answers"] | slice

_CELLS_AT_ONCE = 1 << 24


class Answers:
    """For each item the category codes, from 0 or -1 if missing, and the people who gave them.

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
        self.is_wide = all(isinstance(own, slice) for own in self.respondents)

    @functools.cached_property
    def _by_person(self) -> sparse.csr_array:
        """Of long data."""
        ends = np.cumsum([0, *(len(own) for own in self.codes)])
        index_type = np.int32 if ends[-1] < 2**31 else np.int64
        entries = np.concatenate(self.codes) + np.int8(1)
        people = np.concatenate([np.asarray(own) for own in self.respondents], dtype=index_type)
        shape = self.people, self.items
        table = sparse.csc_array((entries, people, ends.astype(index_type)), shape).tocsr()
        table.eliminate_zeros()
        return table

    @functools.cached_property
    def lengths(self) -> Int[np.ndarray, " people"]:
        """How many answers each person gave."""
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
        """People by items. An entry is a code plus 1, so that only the answers are stored."""
        if not self.is_wide:
            return self._by_person[people]
        parts = [sparse.csr_array(self.dense(some) + np.int8(1)) for some in self.in_parts(people)]
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, "csr")

    def in_parts(self, people: Members) -> Iterator[Members]:
        """So few people at a time that their rows are small."""
        width = self.items if self.is_wide else int(self.lengths.mean()) + 1
        parts = padding.divide_up(len(people) * width, _CELLS_AT_ONCE)
        yield from np.array_split(people, max(parts, 1))

    def pattern_keys(self) -> Int[np.ndarray, " people"]:
        """A number that is the same for people who answered the same items.

        It is a sum of random numbers of 64 bits, so two other patterns as good as never share one.
        """
        of_item = np.random.default_rng(0).integers(0, 2**64, self.items, np.uint64)
        keys = np.zeros(self.people, np.uint64)
        for key, codes, respondents in zip(of_item, self.codes, self.respondents):
            keys[respondents] += key * (codes >= 0)
        return keys


# Each item's rough correlation with the trait, which is negative if it is keyed in reverse.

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


# The answers of a latent analysis, with the people's groups, weights and covariates.

_SAMPLED_PEOPLE = 4000
_SAMPLED_ANSWERS = 200
"""Starts come from so many people, or from as many as give the average item so many answers."""


@dataclasses.dataclass(frozen=True)
class Responses:
    """Unless an item is fixed, all its codes up to the highest occur.

    ``known_top`` is the highest code of each fixed item, which nobody here may have reached.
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
        # Each group has a cell for the missing answers, and then one for each category.
        cells = int(self._top.max()) + 2
        of_code_0 = self.group.astype(np.intp) * cells + 1
        by_item = [
            np.bincount(of_code_0[respondents] + codes, minlength=self.groups * cells)
            for codes, respondents in zip(self.answers.codes, self.answers.respondents)
        ]
        return np.reshape(by_item, (-1, self.groups, cells))[..., 1:].swapaxes(0, 1)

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
        wanted = max(_SAMPLED_PEOPLE, _SAMPLED_ANSWERS * people // answers_an_item)
        return np.arange(0, people, padding.divide_up(people, wanted))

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
        """Rough ones, for the starts."""
        if self.answers.items <= MOST_DECOMPOSED:
            return item_trait_correlations(self.answers.dense(self._sampled) + 1, self.components)
        return item_trait_correlations(self.answers.listed(self._sampled), self.components)


def _merged(
    label: Int[np.ndarray, " items"], listed: sparse.csr_array
) -> Int[np.ndarray, " items"]:
    """The labels, from 0, after joining each answer's set to that of the person's first."""
    # This import takes a tenth of a second, and most analyses never get here.
    from scipy.sparse import csgraph

    lengths = np.diff(listed.indptr)
    of_answer = label[listed.indices]
    of_first = np.repeat(of_answer[listed.indptr[:-1][lengths > 0]], lengths[lengths > 0])
    is_new = of_answer != of_first
    ends = of_first[is_new], of_answer[is_new]
    sets = label.max() + 1
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (sets, sets))
    return csgraph.connected_components(links, directed=False)[1][label]


# Which groups share enough items to be put on one scale.


def linked_to_first(has_item: Bool[np.ndarray, "groups items"]) -> Bool[np.ndarray, " groups"]:
    """The groups that a chain of common items ties to the first."""
    tied = np.arange(len(has_item)) == 0
    for _ in has_item:  # no chain is longer than there are groups
        reached = has_item[tied].any(axis=0)
        tied |= (has_item & reached).any(axis=1)
    return tied
