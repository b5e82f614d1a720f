"""The passes over people: sum scores, and every item's counts by a key."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.data.cells import check_size
from jaxdif.data.items import Item
from jaxdif.runtime import threads

_BLOCK = 1 << 17
_PACKED_BINS = 1 << 15


def totals(items: list[Item], people: int) -> tuple[np.ndarray, np.ndarray | int]:
    """Each person's points on these items, and how many of them they answered."""
    binary = all(item.is_binary for item in items)
    small = np.int8 if len(items) < 128 else np.int16
    total = np.zeros(people, small if binary else float)
    answered: np.ndarray | int = len(items)
    for item in items:
        if binary:
            total += item.codes if item.complete else item.codes > 0
        else:
            total += np.append(item.points, 0)[item.codes]
        if not item.complete:
            answered = np.subtract(answered, item.codes < 0, dtype=small)
    return total, answered


def count(
    items: list[Item],
    key: np.ndarray,
    keys: int,
    categories: int,
    weights: np.ndarray | None = None,
) -> Float[np.ndarray, "items keys categories+1"]:
    """The people (or their weight) with each key and answer. The last category is the missing answer.

    Counting is the slow step, so as many items as fit in a byte are counted at once, as digits of one number.
    """
    gaps = not all(item.complete for item in items)
    base = categories + gaps
    digits = 1
    while base ** (digits + 1) <= min(256, _PACKED_BINS // keys, len(key) // keys):
        digits += 1
    patterns = base**digits
    places = base ** np.arange(digits - 1, -1, -1)
    answer = np.arange(patterns)[:, None] // places % base - gaps
    unpack = np.eye(categories + 1)[answer].reshape(patterns, -1)
    packs = range(0, len(items), digits)

    def block(rows: slice) -> np.ndarray:
        offset = key[rows].astype(np.intp) * patterns
        table = np.empty((len(packs), keys, patterns))
        for pack, first in enumerate(packs):
            packed = np.zeros(len(offset), np.uint8)
            for item, place in zip(items[first : first + digits], places):
                packed += (item.codes[rows].view(np.uint8) + np.uint8(gaps)) * np.uint8(place)
            chosen = None if weights is None else weights[rows]
            table[pack] = np.bincount(offset + packed, chosen, keys * patterns).reshape(
                keys, patterns
            )
        return table

    size = max(_BLOCK, 4 * keys * patterns)
    blocks = threads.in_parallel(
        block, [slice(first, first + size) for first in range(0, len(key), size)]
    )
    table = (sum(blocks[1:], blocks[0]) @ unpack).reshape(len(packs), keys, digits, categories + 1)
    return table.swapaxes(1, 2).reshape(-1, keys, categories + 1)[: len(items)]


class Tally(NamedTuple):
    """Counts by stratum, points on the scored items, and the number of those answered. Tallies add up.

    ``tables`` holds the sums of the weights' powers 0, 1 and 2, or just the first without weights.
    """

    stratum: np.ndarray
    total: np.ndarray
    answered: np.ndarray
    tables: Float[np.ndarray, "powers items keys categories+1"]


def powers(weights: np.ndarray | None) -> list[np.ndarray | None]:
    return [None] if weights is None else [None, weights, weights**2]


def occupied(key: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The keys that occur, and each person's position among them."""
    if size > 4 * len(key) + 100_000:
        return np.unique(key, return_inverse=True)
    seen = np.zeros(size, bool)
    seen[key] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1)[key]


def tally(
    items: list[Item],
    scored: np.ndarray,
    stratum: np.ndarray,
    strata: int,
    categories: int,
    weights: np.ndarray | None,
) -> Tally:
    total, answered = totals([item for item, counts in zip(items, scored) if counts], len(stratum))
    if total.dtype.kind == "f":
        values, total = np.unique(total.round(9), return_inverse=True)
    else:
        values = np.arange(int(total.max()) + 1.0)
    fewest = int(np.min(answered))
    shape = (strata, len(values), int(np.max(answered)) - fewest + 1)
    size = shape[0] * shape[1] * shape[2]
    key = (stratum.astype(np.int32 if size < 2**31 else np.int64) * shape[1] + total) * shape[2] + (
        answered - fewest
    )
    keys, key = occupied(key, size) if size > 256 else (np.arange(size), key)
    check_size(len(items), len(keys), categories + 1)
    tables = np.stack(
        [count(items, key, len(keys), categories, power) for power in powers(weights)]
    )
    stratum, value, extra = np.unravel_index(keys, shape)
    return Tally(stratum, values[value], fewest + extra, tables)
