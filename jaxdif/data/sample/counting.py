"""The loops over people: compute sum scores, and count every item's answers by a key.

A key is a whole number from 0 that stands for all that people are counted by, such as their
booklet, group and score.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from jaxdif.data.frames import check_table_size
from jaxdif.data.items import Item
from jaxdif.runtime.settings import in_parallel

Weights = Float[np.ndarray, " people"] | None

_BLOCK_PEOPLE = 1 << 17
"""A thread counts this many people at a time, whose keys stay in the processor's cache."""
_PEOPLE_A_BIN = 4
"""Clearing and adding up a table pays only if there are a few people for each of its bins."""
_PACKED_BINS = 1 << 15
"""A larger table of packed answers would leave the cache."""
_PEOPLE_A_ROW = 16
"""A bin that holds a row of replicate weights is slow to unpack, and so needs more of them."""
_BYTE_PATTERNS = 256
_FLAGS_A_PERSON = 4
_ALWAYS_CHEAP_FLAGS = 100_000
"""A flag for each possible key beats sorting, up to a few flags a person plus this many."""
_FEW_KEYS = 256
"""With no more possible keys than this, finding the unused ones costs more than counting them."""
_DECIMALS = 9
"""Scores that agree to this many decimals are the same, whatever order they were summed in."""


def rounded(scores: np.ndarray) -> np.ndarray:
    """Return scores without the rounding errors that would tell equal ones apart."""
    return scores.round(_DECIMALS)


class Totals(NamedTuple):
    """Each person's points on some items, and how many they answered: one number if all did."""

    total: Real[np.ndarray, " people"]
    answered: Int[np.ndarray, " people"] | int


def totals(items: list[Item], people: int) -> Totals:
    """Return each person's sum score on these items, and their number of answers."""
    all_binary = all(item.is_binary for item in items)
    # The narrowest type that can hold a count of items makes the fastest pass.
    narrow = np.int8 if len(items) <= np.iinfo(np.int8).max else np.int16
    total = np.zeros(people, narrow if all_binary else float)
    answered: np.ndarray | int = len(items)
    for item in items:
        if not all_binary:
            total += np.append(item.points, 0)[item.codes]  # a missing answer takes the 0
        elif item.complete:
            total += item.codes
        else:
            total += item.codes > 0
        if not item.complete:
            answered = np.subtract(answered, item.codes < 0, dtype=narrow)
    return Totals(total, answered)


class _Packing(NamedTuple):
    """A packing of the answers to several items as the digits of one byte, called a pattern.

    Attributes
    ----------
    base
        The number of values of a digit.
    shift
        The number added to a code to give its digit: 1 if the digit 0 stands for a missing answer.
    digits
        The number of items in a byte.
    """

    base: int
    shift: int
    digits: int

    @classmethod
    def densest(cls, items: list[Item], categories: int, keys: int, people: int) -> "_Packing":
        """Pack as many digits as fit in a byte, while the table of keys by patterns is small."""
        shift = 0 if all(item.complete for item in items) else 1
        base = categories + shift
        most_patterns = min(_BYTE_PATTERNS, _PACKED_BINS // keys, people // keys)
        digits = 1
        while base ** (digits + 1) <= most_patterns:
            digits += 1
        return cls(base, shift, digits)

    @property
    def patterns(self) -> int:
        return int(self.base**self.digits)

    @property
    def place_values(self) -> list[int]:
        return [self.base**power for power in reversed(range(self.digits))]

    def pack(self, items: list[Item], rows: slice, people: int) -> Int[np.ndarray, " block"]:
        """Return the patterns of the ``people`` in some rows."""
        pattern = np.zeros(people, np.uint8)
        place_values = self.place_values[: len(items)]
        for item, place_value in zip(items, place_values):
            pattern += item.codes[rows].view(np.uint8) * place_value
        # As a byte, the missing code -1 is 255, which the shift wraps around to 0.
        pattern += self.shift * sum(place_values)
        return pattern

    def unpack(
        self, counts: Float[np.ndarray, "packs keys patterns"], categories: int
    ) -> Float[np.ndarray, "packs*digits keys categories+1"]:
        """Return each item's counts, as the margins of the patterns' counts."""
        packs, keys, _ = counts.shape
        digit = np.arange(self.patterns)[:, None] // np.array(self.place_values) % self.base
        # A missing answer's code -1 takes the last of the unit vectors.
        holds_answer = np.eye(categories + 1)[digit - self.shift]
        margins = counts @ holds_answer.reshape(self.patterns, -1)
        margins = margins.reshape(packs, keys, self.digits, categories + 1)
        return margins.swapaxes(1, 2).reshape(-1, keys, categories + 1)


def count(
    items: list[Item],
    key: Int[np.ndarray, " people"],
    keys: int,
    categories: int,
    weights: Weights = None,
) -> Float[np.ndarray, "items keys categories+1"]:
    """Count the people (or sum their weights) by key and answer. The last category is missing.

    Counting is the slow step, so as many items as fit in a byte are counted at once.
    """
    packing = _Packing.densest(items, categories, keys, len(key))
    patterns = packing.patterns
    bins = keys * patterns
    starts = range(0, len(items), packing.digits)
    packs = [items[start : start + packing.digits] for start in starts]

    def count_block(rows: slice) -> Float[np.ndarray, "packs bins"]:
        first_bin = key[rows].astype(np.intp) * patterns
        block_weights = None if weights is None else weights[rows]
        table = np.empty((len(packs), bins))
        for index, pack in enumerate(packs):
            pattern = packing.pack(pack, rows, len(first_bin))
            table[index] = np.bincount(first_bin + pattern, block_weights, bins)
        return table

    size = max(_BLOCK_PEOPLE, _PEOPLE_A_BIN * bins)
    blocks = [slice(start, start + size) for start in range(0, len(key), size)]
    first, *others = in_parallel(count_block, blocks)
    by_pattern = sum(others, first).reshape(len(packs), keys, patterns)
    # The last pack may have spare digits.
    return packing.unpack(by_pattern, categories)[: len(items)]


def count_each(
    items: list[Item],
    key: Int[np.ndarray, " people"],
    keys: int,
    categories: int,
    weights: Float[np.ndarray, "people columns"],
) -> Float[np.ndarray, "items columns keys categories+1"]:
    """Count as `count` does, under each of many columns of weights."""
    from scipy import sparse  # slow to import, and only replicate weights need it

    people, columns = weights.shape
    packing = _Packing.densest(items, categories, keys, people // _PEOPLE_A_ROW)
    first_bin = key.astype(np.intp) * packing.patterns
    shape = (keys * packing.patterns, people)
    tables = []
    for start in range(0, len(items), packing.digits):
        pack = items[start : start + packing.digits]
        bins = first_bin + packing.pack(pack, slice(None), people)
        # The product with this matrix adds each person's row of weights to their bin.
        membership = sparse.csc_array((np.ones(people), bins, np.arange(people + 1)), shape)
        by_pattern = (membership @ weights).T.reshape(1, columns * keys, packing.patterns)
        tables.append(packing.unpack(by_pattern, categories)[: len(pack)])
    return np.concatenate(tables).reshape(len(items), columns, keys, categories + 1)


class Tally(NamedTuple):
    """Every item's answers, counted by stratum, score and number of answers. Tallies add up.

    Attributes
    ----------
    stratum
        Each key's booklet and group, as in `Sample.strata`.
    total
        Each key's points on the scored items.
    answered
        Each key's number of answers to the scored items. Completed omissions count in both.
    tables
        The sums of each of the weights' `powers`. The last category is the missing answer.
    """

    stratum: Int[np.ndarray, " keys"]
    total: Float[np.ndarray, " keys"]
    answered: Real[np.ndarray, " keys"]
    tables: Float[np.ndarray, "powers items keys categories+1"]

    @property
    def people(self) -> Float[np.ndarray, "items keys categories+1"]:
        """The unweighted counts."""
        return self.tables[0]

    @property
    def keys(self) -> Float[np.ndarray, "keys 3"]:
        return np.column_stack([self.stratum, self.total, self.answered])

    @classmethod
    def empty(
        cls, keys: Float[np.ndarray, "keys 3"], like: "Tally", items: int, categories: int
    ) -> "Tally":
        """Return a tally of zeros on these keys, to add others into."""
        check_table_size(items, len(keys), categories + 1)
        tables = np.zeros((len(like.tables), items, len(keys), categories + 1))
        return cls(keys[:, 0].astype(int), keys[:, 1], keys[:, 2], tables)


def common_keys(
    keys_by_tally: list[Float[np.ndarray, "_ 3"]],
) -> tuple[Float[np.ndarray, "keys 3"], list[Int[np.ndarray, " _"]]]:
    """Return the union of several tallies' keys, and the positions of each tally's among them."""
    keys, place = np.unique(np.concatenate(keys_by_tally), axis=0, return_inverse=True)
    ends = np.cumsum([len(part) for part in keys_by_tally])
    return keys, np.split(place, ends[:-1])


def powers(weights: Weights) -> list[Weights]:
    """Return the weights to the powers 0, 1 and 2, or only 0 if unweighted. None means ones."""
    return [None] if weights is None else [None, weights, weights**2]


def occupied(
    key: Int[np.ndarray, " people"], size: int
) -> tuple[Int[np.ndarray, " keys"], Int[np.ndarray, " people"]]:
    """Return which of ``size`` possible keys occur, and each person's position among them."""
    if size > _FLAGS_A_PERSON * len(key) + _ALWAYS_CHEAP_FLAGS:
        return np.unique(key, return_inverse=True)
    seen = np.zeros(size, bool)
    seen[key] = True
    position = np.cumsum(seen, dtype=np.int32) - 1
    return np.flatnonzero(seen), position[key]


def _score_levels(
    total: Real[np.ndarray, " people"],
) -> tuple[Float[np.ndarray, " scores"], Int[np.ndarray, " people"]]:
    """Return the scores in rising order, and each person's position among them."""
    if total.dtype.kind == "f":
        return np.unique(rounded(total), return_inverse=True)
    return np.arange(int(total.max()) + 1, dtype=float), total  # a number right is its own position


def tally(
    items: list[Item],
    totals: Totals,
    stratum: Int[np.ndarray, " people"],
    strata: int,
    categories: int,
    weights: Weights,
) -> Tally:
    """Count the answers to the items by the people's strata and totals."""
    total, answered = totals
    scores, level = _score_levels(total)
    fewest_answered = int(np.min(answered))
    answer_counts = int(np.max(answered)) - fewest_answered + 1

    # A key is a flat index into this shape. It is built in place, which is faster than by
    # np.ravel_multi_index.
    shape = (strata, len(scores), answer_counts)
    size = math.prod(shape)
    key_type: type = np.int32 if size <= np.iinfo(np.int32).max else np.int64
    key: Int[np.ndarray, " people"] = stratum.astype(key_type)
    key *= len(scores)
    key += level
    key *= answer_counts
    key += answered - fewest_answered
    if size > _FEW_KEYS:
        keys, key = occupied(key, size)
    else:
        keys = np.arange(size)

    check_table_size(len(items), len(keys), categories + 1)
    tables = [count(items, key, len(keys), categories, power) for power in powers(weights)]
    key_stratum, key_level, above_fewest = np.unravel_index(keys, shape)
    return Tally(key_stratum, scores[key_level], fewest_answered + above_fewest, np.stack(tables))
