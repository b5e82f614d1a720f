"""One item's column as category codes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Int8

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames, labels
from jaxdif.data.labels import MISSING, Labels
from jaxdif.errors import InputError, listing, plain

_BINARY_WORDS = {
    **dict.fromkeys(("0", "0.0", "false", "no"), 0),
    **dict.fromkeys(("1", "1.0", "true", "yes"), 1),
    **dict.fromkeys(("", *frames.NO_VALUE), MISSING),
}
_NOT_BINARY = 2
"""The code of any other word, until it is refused."""
_BINARY_POINTS = np.array([0.0, 1.0])
_FIRST_FEW = 64
"""So many people nearly always show that an item is informative, which spares a pass over all."""


class Item(NamedTuple):
    """The answers to one item.

    Attributes
    ----------
    codes
        Each person's position in ``categories``, or `MISSING`.
    categories
        The answers' labels, from the lowest to the highest unless the item is keyed.
    points
        What each category earns.
    complete
        True only if no answer is missing, which allows shortcuts.
    is_keyed
        Whether the categories are a key, which comes first, and unordered distractors.
    """

    codes: Int8[np.ndarray, " people"]
    categories: list[Label]
    points: Float[np.ndarray, " categories"]
    complete: bool
    is_keyed: bool = False

    @property
    def is_binary(self) -> bool:
        """Whether the categories earn 0 and 1, so that the codes are also the points."""
        return self.points is _BINARY_POINTS or np.array_equal(self.points, _BINARY_POINTS)

    def take(self, people: Bool[np.ndarray, " people"]) -> "Item":
        """Some people. Ordered categories close up over those that none of them chose."""
        taken = self._replace(codes=self.codes[people])
        if self.is_keyed or self.is_binary:
            return taken
        return _without_unused_categories(taken)

    def scored(self, right: np.ndarray) -> "Item":
        """The binary item on which the categories in a mask are right."""
        new_code = np.append(right, MISSING).astype(np.int8)
        return _binary_item(new_code[self.codes], self.complete)

    def with_missing_wrong(self, floor: float) -> "Item":
        """Missing answers as the scale's lowest value, ``floor``, or as one more distractor."""
        if self.complete:
            return self
        if self.is_keyed:
            codes = np.where(self.codes == MISSING, np.int8(len(self.points)), self.codes)
            categories = [*self.categories, "(missing)"]
            points = np.append(self.points, 0)
            return Item(codes, categories, points, complete=True, is_keyed=True)
        if self.is_binary or self.points[0] <= floor:
            return self._replace(codes=np.maximum(self.codes, 0), complete=True)
        # Nobody chose the floor on this item, so it becomes a new first category.
        categories = [plain(floor), *self.categories]
        points = np.append(floor, self.points)
        return Item(self.codes + 1, categories, points, complete=True)


def _binary_item(codes: Int8[np.ndarray, " people"], complete: bool) -> Item:
    return Item(codes, [0, 1], _BINARY_POINTS, complete)


def _without_unused_categories(item: Item) -> Item:
    used = labels.occurring(item.codes)
    kept = Labels(item.codes, item.categories).reordered(used)
    return Item(kept.codes, kept.names, item.points[used], item.complete)


def _is_complete(codes: Int[np.ndarray, " people"]) -> bool:
    return bool(codes.min() >= 0)


def _has_numpy_kind(values: pd.Series, kinds: str) -> bool:
    """Whether a column is a NumPy array of one of these kinds. Nullable pandas types are not."""
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in kinds


def _not_binary(values: pd.Series, bad: Bool[np.ndarray, " people"]) -> InputError:
    return InputError(
        f"{frames.cell(values, bad)}, but this method needs binary items (0/1, true/false or "
        f"yes/no). If the column is not an item, leave it out with exclude={values.name!r} "
        "(--exclude). Otherwise score it with key (--key) or cut (--cut), or declare the value "
        "missing with missing_codes (--missing-codes)."
    )


def _binary_from_integers(values: pd.Series) -> Item:
    array = values.to_numpy()
    # Seen as unsigned, negative numbers are large, so one pass checks both ends.
    if array.view(f"u{array.itemsize}").max() > 1:
        raise _not_binary(values, (array != 0) & (array != 1))
    codes = array.view(np.int8) if array.itemsize == 1 else array.astype(np.int8)
    return _binary_item(codes, complete=True)


def binary(values: pd.Series) -> Item:
    """An item scored 0/1, true/false or yes/no."""
    if _has_numpy_kind(values, "biu"):
        return _binary_from_integers(values)
    if _has_numpy_kind(values, "f"):
        array = values.to_numpy()
        # Masks seen as bytes give 1 for a one and -1, which is MISSING, for NaN, without a copy.
        codes = (array == 1).view(np.int8) - np.isnan(array).view(np.int8)
        bad = (codes == 0) & (array != 0)
    else:
        index, words = pd.factorize(values)
        word_codes = [_BINARY_WORDS.get(labels.folded(word), _NOT_BINARY) for word in words]
        codes = np.array([*word_codes, MISSING], np.int8)[index]
        bad = codes == _NOT_BINARY
    if bad.any():
        raise _not_binary(values, bad)
    return _binary_item(codes, _is_complete(codes))


def ordinal(values: pd.Series) -> Item:
    """An item with ordered categories: numbers, which are also the points, or ordered levels."""
    if _has_numpy_kind(values, "iu"):
        # Integers in a narrow range need no search for their distinct values.
        array = values.to_numpy()
        low = int(array.min())
        high = int(array.max())
        if low == 0 and high == 1:
            return binary(values)
        if high - low < limits.CATEGORIES:
            scale = np.arange(low, high + 1)
            codes = (array - low).astype(np.int8)
            item = Item(codes, scale.tolist(), scale.astype(float), complete=True)
            return _without_unused_categories(item)
    return _ordinal_from_labels(values)


def _ordinal_from_labels(values: pd.Series) -> Item:
    found = labels.factorize(values, "categories of an item", limits.CATEGORIES)
    codes = found.codes.astype(np.int8)
    complete = _is_complete(found.codes)
    numbers = pd.to_numeric(pd.Series(found.names, dtype=object), errors="coerce").to_numpy(float)
    is_number = np.isfinite(numbers)

    # Ordered levels earn their rank, unless they are rising numbers themselves.
    are_rising_numbers = is_number.all() and (np.diff(numbers) > 0).all()
    if frames.has_ordered_levels(values) and not are_rising_numbers:
        ranks = values.dtype.categories.get_indexer(found.names)
        return Item(codes, found.names, ranks.astype(float), complete)
    if all(labels.folded(name) in _BINARY_WORDS for name in found.names):
        return binary(values)
    if not is_number.all():
        first_word = np.argmin(is_number)
        raise InputError(
            f"{frames.cell(values, codes == first_word)}, but an ordinal item needs numbers or an "
            "ordered pandas Categorical. If the column is not an item, leave it out with "
            f"exclude={values.name!r} (--exclude)."
        )
    # Numbers written as text were sorted as text, and two spellings may be one number.
    points, rank = np.unique(numbers, return_inverse=True)
    new_code = np.append(rank, MISSING).astype(np.int8)
    return Item(new_code[codes], [plain(point) for point in points], points, complete)


def nominal(values: pd.Series, key: Label, partial: bool) -> Item:
    """A multiple-choice item. An empty string is an answer; only NaN and None are missing.

    Somebody must have given the key, unless the values are ``partial`` or all missing.
    """
    options = labels.distinct(values, "categories of an item", limits.CATEGORIES, blank=True)
    try:
        right = labels.position("key", key, options.names)
    except InputError:
        if options.names and not partial:
            raise InputError(
                f"The key of item {values.name!r} is wrong: nobody answered {key!r}, but only "
                f"{listing(options.names)}."
            ) from None
        right = len(options.names)
        options = Labels(options.codes, [*options.names, key])
    options = options.with_first(right)
    points = np.zeros(len(options.names))
    points[0] = 1
    codes = options.codes.astype(np.int8)
    return Item(codes, options.names, points, _is_complete(codes), is_keyed=True)


def lowest(coded: list[Item]) -> float:
    """The fewest points that any item's first category earns."""
    return min((item.points[0] for item in coded if len(item.points)), default=0.0)


def is_informative(
    item: Item, group: Int[np.ndarray, " people"], needed: Bool[np.ndarray, " groups"]
) -> bool:
    """Whether the item's answers vary, and every group in the mask ``needed`` gave some."""

    def shown_by(people: slice) -> bool:
        codes = item.codes[people]
        if item.complete:
            return bool((codes != codes[0]).any())
        given = codes >= 0
        answers_by_group = np.bincount(group[people][given], minlength=len(needed))
        return bool(given.any() and answers_by_group[needed].all() and np.ptp(codes[given]) > 0)

    return shown_by(slice(_FIRST_FEW)) or shown_by(slice(None))
