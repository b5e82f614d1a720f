"""The `Item`, and the coding of one column as a binary, ordinal or nominal item."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Int8

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames, labels, words
from jaxdif.data.labels import MISSING, Labels
from jaxdif.errors import InputError, listing, plain

_BINARY_DIGITS = {
    **dict.fromkeys(("0", "0.0"), 0),
    **dict.fromkeys(("1", "1.0"), 1),
    **dict.fromkeys(("", *frames.NO_VALUE), MISSING),
}
_NOT_BINARY = 2
"""The code of any other word, until it is refused."""
_BINARY_POINTS = np.array([0.0, 1.0])
_SMALL_TABLE = 100_000
"""The most cells of a table that `all_binary` codes in one piece."""
_FIRST_FEW = 64
"""This many people nearly always show that an item is informative, which spares reading all."""

Choices = dict[tuple[str, Label], Hashable]
"""The decisions that the coding inferred from the answers, by topic and item, booklet or group.

Chunks of one table can be added up only if they agree in these.
"""


class Levels(NamedTuple):
    """A scale of answers in words: its levels from low to high, and the rank of each spelling."""

    names: tuple[Label, ...]
    ranks: dict[str, int]

    @classmethod
    def of(cls, names: Sequence[Label]) -> "Levels":
        return cls(tuple(names), {_spelling(name): rank for rank, name in enumerate(names)})

    def rank(self, answer: Label) -> int | None:
        """Return an answer's rank, however it is spelled, or None if it is not on the scale."""
        return self.ranks.get(_spelling(answer))


def _spelling(answer: Label) -> str:
    return words.normal(frames.spelling(answer))


class Item(NamedTuple):
    """The answers to one item.

    Attributes
    ----------
    codes
        Each person's position in ``categories``, or `MISSING`.
    categories
        The answers' labels, from the lowest to the highest unless the item is keyed.
    points
        The score of each category.
    complete
        True only if no answer is missing, which allows shortcuts.
    is_keyed
        True if the categories are a key, which comes first, and unordered distractors.
    levels
        All levels of a scale in words, chosen or not. Each scores its position.
    """

    codes: Int8[np.ndarray, " people"]
    categories: list[Label]
    points: Float[np.ndarray, " categories"]
    complete: bool
    is_keyed: bool = False
    levels: tuple[Label, ...] = ()

    @property
    def is_binary(self) -> bool:
        """True if the categories score 0 and 1, so that the codes are also the points."""
        return self.points is _BINARY_POINTS or self.points.tolist() == [0, 1]

    def take(self, people: Bool[np.ndarray, " people"]) -> "Item":
        """Keep the people in a mask, and drop the ordered categories that none of them chose."""
        taken = self._replace(codes=self.codes[people])
        if self.is_keyed or self.is_binary:
            return taken
        return _without_unused_categories(taken)

    def scored(self, right: np.ndarray) -> "Item":
        """Return the binary item on which the categories in a mask are right."""
        new_code = np.append(right, MISSING).astype(np.int8)
        return _binary_item(new_code[self.codes], self.complete)

    def as_keyed(self) -> "Item":
        """Return a binary item as a keyed one, with the key 1 and the distractor 0."""
        codes = np.array([1, 0, MISSING], np.int8)[self.codes]
        return Item(codes, [1, 0], _BINARY_POINTS[::-1], self.complete, is_keyed=True)

    def with_wrong(self, omitted: Bool[np.ndarray, " people"], floor: float) -> "Item":
        """Score the omissions as the scale's lowest value, ``floor``, or as a new distractor."""
        if not omitted.any():
            return self
        if self.levels:
            floor = 0
        if self.is_keyed:
            codes = np.where(omitted, np.int8(len(self.points)), self.codes)
            categories = [*self.categories, "(missing)"]
            points = np.append(self.points, 0)
        elif self.is_binary or self.points[0] <= floor:
            codes = np.where(omitted, np.int8(0), self.codes)
            categories = self.categories
            points = self.points
        else:  # nobody chose the floor on this item, so it becomes a new first category
            codes = self.codes + (omitted | (self.codes != MISSING))
            categories = [self.levels[0] if self.levels else plain(floor), *self.categories]
            points = np.append(floor, self.points)
        complete = _is_complete(codes)
        return self._replace(codes=codes, categories=categories, points=points, complete=complete)


def _binary_item(codes: Int8[np.ndarray, " people"], complete: bool) -> Item:
    return Item(codes, [0, 1], _BINARY_POINTS, complete)


def _without_unused_categories(item: Item) -> Item:
    used = labels.occurring(item.codes)
    kept = Labels(item.codes, item.categories).reordered(used)
    return item._replace(codes=kept.codes, categories=kept.names, points=item.points[used])


def _is_complete(codes: Int[np.ndarray, " people"]) -> bool:
    return bool(codes.min() >= 0)


def _has_numpy_kind(values: pd.Series, kinds: str) -> bool:
    """Return whether a column has a NumPy dtype of these kinds. Nullable types have none."""
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in kinds


def _not_binary(values: pd.Series, bad: Bool[np.ndarray, " people"]) -> InputError:
    return InputError(
        f"{frames.cell(values, bad)}, but this method needs binary items (0/1, true/false or "
        f"yes/no). If the column is not an item, leave it out with exclude={values.name!r} "
        "(--exclude). Otherwise score it with key (--key), cut (--cut) or recode (--recode), or "
        "declare the value missing with missing_codes (--missing-codes)."
    )


def _binary_code(answer: Label) -> int:
    score = words.binary_score(answer)
    return _BINARY_DIGITS.get(labels.folded(answer), _NOT_BINARY) if score is None else score


def _binary_from_integers(values: pd.Series) -> Item:
    array = np.asarray(values.values)  # several times faster than to_numpy
    # Seen as unsigned, negative numbers are large, so one pass checks both ends.
    if array.view(f"u{array.itemsize}").max() > 1:
        raise _not_binary(values, (array != 0) & (array != 1))
    codes = array.view(np.int8) if array.itemsize == 1 else array.astype(np.int8)
    return _binary_item(codes, complete=True)


def binary(values: pd.Series) -> Item:
    """Code an item that is scored 0/1, true/false or yes/no."""
    if _has_numpy_kind(values, "biu"):
        return _binary_from_integers(values)
    if _has_numpy_kind(values, "f"):
        array = values.to_numpy()
        # Masks seen as bytes give 1 for a one and -1, which is MISSING, for NaN, without a copy.
        codes = (array == 1).view(np.int8) - np.isnan(array).view(np.int8)
        bad = (codes == 0) & (array != 0)
    else:
        index, answers = pd.factorize(values)
        word_codes = [_binary_code(word) for word in answers]
        codes = np.array([*word_codes, MISSING], np.int8)[index]
        bad = codes == _NOT_BINARY
    if bad.any():
        raise _not_binary(values, bad)
    return _binary_item(codes, _is_complete(codes))


def all_binary(frame: pd.DataFrame, names: list[Label]) -> list[Item] | None:
    """Code a small table of only 0 and 1 at once, as `binary` would. Return None for any other.

    In a small table, the overhead of each column takes longer than all its cells do.
    """
    if frame.size > _SMALL_TABLE or not frame.columns.is_unique:
        return None
    if not all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in set(frame.dtypes)):
        return None
    places = {name: place for place, name in enumerate(frame.columns.tolist())}
    table = frame.to_numpy().T[[places[name] for name in names]]
    is_right = table == 1
    if not (is_right | (table == 0)).all():
        return None
    return [_binary_item(codes, complete=True) for codes in is_right.view(np.int8)]


def is_in_binary_words(values: pd.Series) -> bool:
    """Return whether a column of labels holds nothing but words such as yes and no."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return False
    return all(words.binary_score(answer) is not None for answer in values.dropna().unique())


def on_levels(values: pd.Series, scale: Levels) -> Item:
    """Code an item whose answers score their rank on a scale."""
    answers = labels.factorize(values, "categories of an item", limits.CATEGORIES)
    ranks = [scale.rank(name) for name in answers.names]
    if None in ranks:
        raise InputError(
            f"{frames.cell(values, answers.codes == ranks.index(None))}, which is not among the "
            f"levels {listing(scale.names)}. Give all answers in order with levels (--levels), or "
            "declare this one missing with missing_codes (--missing-codes)."
        )
    item = _with_points(answers, np.array(ranks, float))
    categories = [scale.names[int(rank)] for rank in item.points]
    return item._replace(categories=categories, levels=scale.names)


def _with_points(answers: Labels, numbers: Float[np.ndarray, " names"]) -> Item:
    """Return the item whose labels score these numbers. Several labels may score the same."""
    points, rank = np.unique(numbers, return_inverse=True)
    codes = np.append(rank, MISSING).astype(np.int8)[answers.codes]
    return Item(codes, [plain(point) for point in points], points, _is_complete(codes))


def ordinal(values: pd.Series) -> Item:
    """Code an item with ordered categories: numbers, which are the points, or ordered levels."""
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
    answers = labels.factorize(values, "categories of an item", limits.CATEGORIES)
    numbers = pd.to_numeric(pd.Series(answers.names, dtype=object), errors="coerce").to_numpy(float)
    is_number = np.isfinite(numbers)

    # Ordered levels earn their rank, unless they are rising numbers, or yes and no in any order.
    are_rising_numbers = is_number.all() and (np.diff(numbers) > 0).all()
    if frames.has_ordered_levels(values) and not (are_rising_numbers or is_in_binary_words(values)):
        levels = tuple(plain(level) for level in values.dtype.categories)
        ranks = values.dtype.categories.get_indexer(answers.names).astype(float)
        return _with_points(answers, ranks)._replace(categories=answers.names, levels=levels)
    if all(_binary_code(name) != _NOT_BINARY for name in answers.names):
        return binary(values)

    if not is_number.all():
        first_word = np.argmin(is_number)
        raise InputError(
            f"{frames.cell(values, answers.codes == first_word)}, but an ordinal item needs "
            "numbers, or words whose order is known. Give that with levels (--levels), score "
            "options with key (--key), or declare the value missing with missing_codes. If the "
            f"column is not an item, leave it out with exclude={values.name!r} (--exclude)."
        )
    return _with_points(answers, numbers)


def nominal(values: pd.Series, right: list[Label], partial: bool) -> Item:
    """Code a multiple-choice item. An empty string is an answer; only NaN and None are missing.

    Several ``right`` answers become one category. Somebody must have given one of them, unless the
    values are ``partial`` or all missing.
    """
    options = labels.distinct(values, "categories of an item", limits.CATEGORIES, blank=True)
    places = [labels.find(answer, options.names) for answer in right]
    right_places = [place for place in places if place is not None]
    if options.names and not right_places and not partial:
        raise InputError(
            f"The key of item {values.name!r} is wrong: nobody answered {listing(right)}, but only "
            f"{listing(options.names)}. Several right answers are written as in A|C."
        )
    if len(right) > 1:
        key = "|".join(str(answer) for answer in right)
    else:
        key = options.names[right_places[0]] if right_places else right[0]

    wrong_places = [place for place in range(len(options.names)) if place not in right_places]
    new_code = np.zeros(len(options.names) + 1, np.int8)
    new_code[wrong_places] = 1 + np.arange(len(wrong_places))
    new_code[MISSING] = MISSING
    codes = new_code[options.codes]
    categories = [key, *(options.names[place] for place in wrong_places)]
    points = np.zeros(len(categories))
    points[0] = 1
    return Item(codes, categories, points, _is_complete(codes), is_keyed=True)


def lowest(coded: list[Item]) -> float:
    """Return the lowest score of any numeric item. Answers in words have their own scale."""
    in_numbers = [item for item in coded if len(item.points) and not item.levels]
    return min((item.points[0] for item in in_numbers), default=0.0)


def is_informative(
    item: Item, group: Int[np.ndarray, " people"], needed: Bool[np.ndarray, " groups"]
) -> bool:
    """Return whether the item's answers vary, and every ``needed`` group gave some."""

    def shown_by(people: slice) -> bool:
        codes = item.codes[people]
        if item.complete:
            return bool((codes != codes[0]).any())
        given = codes >= 0
        answers_by_group = np.bincount(group[people][given], minlength=len(needed))
        return bool(given.any() and answers_by_group[needed].all() and np.ptp(codes[given]) > 0)

    return shown_by(slice(_FIRST_FEW)) or shown_by(slice(None))
