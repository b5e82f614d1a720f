"""Arrange the people in blocks for the E step, in the way that leaves the fewest slots empty.

All sizes come from a few buckets, so that similar data share their compiled programs.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Int8
from scipy import sparse

from jaxdif.core import padding
from jaxdif.irt.e_step.blocks import PersonBlocks
from jaxdif.irt.model.responses import Answers, Members, Responses

_Form = Literal["all items", "booklets", "listed"]

_BLOCK_PEOPLE: dict[_Form, int] = {"all items": 256, "booklets": 64, "listed": 64}
"""The people in a block. More make faster products, but leave a booklet's last block emptier."""
_PEOPLE_WITH_COVARIATES = 32
"""The people in a block if each has tables of their own, which should stay in the cache."""
_LISTED_COST = 4
"""The cost of a slot with each person's own item, relative to a slot in a matrix product."""
_FEW_ITEMS = 48
"""The number of items up to which no layout saves enough to be worth another program."""
_ITEM_GRAIN = 8
_COMMONEST_LENGTH = 20
_MOST_BOOKLETS = 512
_LEAST_IN_A_BOOKLET = 16
"""The fewest people who answered exactly a booklet's items. Others may have omitted some."""
_SMALL_PART = 4096
_LARGE_PART = 32_768
"""The people in one part. Small parts keep all cores busy, but each part tabulates all items."""
_MANY_ITEMS = 512
_MANY_PEOPLE = 1 << 19


class DataPart(NamedTuple):
    """The people of one job. ``rows`` are their places in the data, and -1 for padding."""

    group: int
    rows: Int[np.ndarray, "blocks people"]
    people: PersonBlocks[np.ndarray]

    @property
    def slot_items(self) -> Int[np.ndarray, "blocks people slots"]:
        """The item in each person's slots."""
        codes, items = self.people.codes, self.people.items
        if items is None:
            items = np.arange(codes.shape[2])
        elif items.ndim == 2:  # the people of a block have the same items
            items = items[:, None]
        return np.broadcast_to(items, codes.shape)


class _Booklets(NamedTuple):
    """The items of each booklet, and each person's booklet, or -1 if none has all their items."""

    has_item: Bool[np.ndarray, "booklets items"]
    booklet: Int[np.ndarray, " people"]


class _Stack(NamedTuple):
    """People whose blocks have one shape."""

    form: _Form
    members: Members
    slots: int
    booklets: _Booklets | None = None


def padded_items(items: int) -> int:
    """Return the padded number of items: 16, 20, 24, 32, 40 or 48, and then ever coarser."""
    if 2 * _ITEM_GRAIN < items <= _COMMONEST_LENGTH:
        return _COMMONEST_LENGTH
    in_grains = padding.divide_up(items, _ITEM_GRAIN) * _ITEM_GRAIN
    return max(in_grains, 2 * _ITEM_GRAIN) if items <= _FEW_ITEMS else padding.fine_bucket(items)


def split_into_parts(responses: Responses) -> Iterator[DataPart]:
    """Yield all the people, in parts of one group each."""
    for stack in _stacks(responses):
        rows_by_group = _blocks_by_group(responses, stack)
        length = _blocks_in_a_part(responses, rows_by_group)
        for group, rows in rows_by_group.items():
            for chunk in np.array_split(rows, padding.divide_up(len(rows), length)):
                yield _filled(responses, stack, group, chunk, length)


def _stacks(responses: Responses) -> list[_Stack]:
    """Return the stacks that cost least, where the cost is the number of slots."""
    answers = responses.answers
    everyone = np.arange(answers.people)
    all_slots = padded_items(answers.items)
    if all_slots <= _FEW_ITEMS or answers.lengths.mean() > all_slots / 2:
        return [_Stack("all items", everyone, all_slots)]

    plain = _without_booklets(answers, everyone)
    booklets = _booklets(answers)
    if booklets is None:
        return plain
    has_one = booklets.booklet >= 0
    slots = padding.fine_bucket(int(booklets.has_item.sum(axis=1).max()))
    in_booklets = _Stack("booklets", everyone[has_one], slots, booklets)
    with_booklets = [in_booklets, *_without_booklets(answers, everyone[~has_one])]
    return min(plain, with_booklets, key=lambda stacks: _cost(responses, stacks))


def _without_booklets(answers: Answers, people: Members) -> list[_Stack]:
    """List each person's own items in stacks of similar length, unless all items cost less."""
    all_slots = padded_items(answers.items)
    lengths, length_index = np.unique(answers.lengths[people], return_inverse=True)
    # Short tests join the typical one, since each stack is a program to compile.
    typical = int(np.median(answers.lengths[people])) if len(people) else 0
    slots = np.array([padding.fine_bucket(max(int(n), typical)) for n in lengths], int)
    slots = np.where(_LISTED_COST * slots < all_slots, slots, all_slots)[length_index]
    return [
        _Stack("listed" if size < all_slots else "all items", people[slots == size], int(size))
        for size in np.unique(slots)
    ]


def _cost(responses: Responses, stacks: list[_Stack]) -> int:
    total = 0
    for stack in stacks:
        size = _BLOCK_PEOPLE[stack.form]
        blocks = padding.divide_up(np.bincount(_block_keys(responses, stack)), size).sum()
        total += blocks * size * stack.slots * (_LISTED_COST if stack.form == "listed" else 1)
    return total


def _booklets(answers: Answers) -> _Booklets | None:
    """Return the sets of items that many people answered, except those within another set."""
    _, example, pattern_of, counts = np.unique(
        answers.pattern_keys(), return_index=True, return_inverse=True, return_counts=True
    )
    commonest = np.argsort(-counts, kind="stable")[: 4 * _MOST_BOOKLETS]
    commonest = commonest[counts[commonest] >= _LEAST_IN_A_BOOKLET]
    if not len(commonest):
        return None
    candidates = answers.listed(example[commonest])
    lies_within = _within(candidates, candidates)
    booklets = candidates[np.flatnonzero(lies_within.sum(axis=1) == 1)[:_MOST_BOOKLETS]]

    pattern_booklets = []
    for chunk in np.array_split(example, padding.divide_up(len(example), _SMALL_PART)):
        holds = _within(answers.listed(chunk), booklets)
        pattern_booklets.append(np.where(holds.any(axis=1), holds.argmax(axis=1), -1))
    return _Booklets(booklets.toarray() > 0, np.concatenate(pattern_booklets)[pattern_of])


def _within(rows: sparse.csr_array, others: sparse.csr_array) -> Bool[np.ndarray, "rows others"]:
    """Return whether each row's items all lie within each row of the others."""
    shared = rows.sign().astype(np.int32) @ others.sign().astype(np.int32).T
    return shared.toarray() == np.diff(rows.indptr)[:, None]


def _block_keys(responses: Responses, stack: _Stack) -> Int[np.ndarray, " members"]:
    """Return a key that is equal for people who can share a block, and rises with the group."""
    group = responses.group[stack.members].astype(np.int32)
    if stack.booklets is None:
        return group
    return group * len(stack.booklets.has_item) + stack.booklets.booklet[stack.members]


def _blocks_by_group(
    responses: Responses, stack: _Stack
) -> dict[int, Int[np.ndarray, "blocks people"]]:
    size = _PEOPLE_WITH_COVARIATES if responses.x.shape[1] else _BLOCK_PEOPLE[stack.form]
    keys = _block_keys(responses, stack)
    order = np.argsort(keys, kind="stable")
    with_key = np.bincount(keys)
    places = padding.divide_up(with_key, size) * size

    # Each key begins a new block, so its people move on by the padding of the earlier keys.
    padding_before = np.cumsum(places - with_key) - (places - with_key)
    flat = np.full(places.sum(), -1, np.int32)
    flat[np.arange(len(order)) + padding_before[keys[order]]] = stack.members[order]
    rows = flat.reshape(-1, size)
    group = responses.group[rows[:, 0]]
    return {int(index): rows[group == index] for index in np.unique(group)}


def _blocks_in_a_part(responses: Responses, rows_by_group: dict[int, np.ndarray]) -> int:
    answers = responses.answers
    largest = max(rows_by_group.values(), key=len)
    people = _SMALL_PART
    if answers.items > _MANY_ITEMS or answers.people > _MANY_PEOPLE:
        people = min(padding.bucket(largest.size, _SMALL_PART), _LARGE_PART)
        people = 1 << (people - 1).bit_length()
    return people // largest.shape[1]


def _filled(
    responses: Responses, stack: _Stack, group: int, rows: np.ndarray, length: int
) -> DataPart:
    used = np.array(len(rows), np.int32)
    rows = padding.pad(rows, 0, length, -1)
    is_real = rows >= 0
    members = rows[is_real]
    codes = np.full((*rows.shape, stack.slots), -1, np.int8)
    items = None
    if stack.form == "all items":
        codes[is_real, : responses.answers.items] = responses.answers.dense(members)
    else:
        items = _fill_slots(codes, stack, rows, responses.answers.listed(members))
    weights = responses.weights[rows] * is_real
    return DataPart(group, rows, PersonBlocks(codes, weights, responses.x[rows], items, used))


def _fill_slots(
    codes: Int8[np.ndarray, "blocks people slots"],
    stack: _Stack,
    rows: Int[np.ndarray, "blocks people"],
    listed: sparse.csr_array,
) -> Int[np.ndarray, "blocks *people slots"]:
    """Put the answers in their slots, and return the slots' items. An empty slot has item 0."""
    lengths = np.diff(listed.indptr)
    first_slot = np.flatnonzero(rows >= 0) * stack.slots
    if stack.booklets is None:
        places = np.repeat(first_slot - listed.indptr[:-1], lengths) + np.arange(listed.nnz)
        items = np.zeros(codes.shape, np.int32)
        items.reshape(-1)[places] = listed.indices
    else:
        has_item = stack.booklets.has_item[stack.booklets.booklet[rows[:, 0]]]
        slot_of = np.cumsum(has_item, axis=1, dtype=np.int32) - 1
        block_of_answer = np.repeat(np.nonzero(rows >= 0)[0], lengths)
        places = np.repeat(first_slot, lengths) + slot_of[block_of_answer, listed.indices]
        items = np.zeros((len(rows), stack.slots), np.int32)
        block, item = np.nonzero(has_item)
        items[block, slot_of[block, item]] = item
    codes.reshape(-1)[places] = listed.data - 1
    return items
