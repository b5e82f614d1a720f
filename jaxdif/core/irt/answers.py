"""Everyone's answers on the host, whether the data are wide or long."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int, Int8
from scipy import sparse

from jaxdif.core import padding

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
