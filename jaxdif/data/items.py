"""One item's column as category codes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.data import frames, labels
from jaxdif.errors import InputError, listing, plain

MISSING = -1
_WORDS = {
    "0": 0,
    "1": 1,
    "0.0": 0,
    "1.0": 1,
    "false": 0,
    "true": 1,
    "no": 0,
    "yes": 1,
} | dict.fromkeys(("", *frames.NO_VALUE), MISSING)
_ZERO_ONE = np.array([0.0, 1.0])


class Item(NamedTuple):
    """Each person's category (or `MISSING`), the categories' labels, and the points that each earns."""

    codes: np.ndarray
    categories: list[Any]
    points: np.ndarray
    complete: bool

    @property
    def is_binary(self) -> bool:
        return self.points is _ZERO_ONE or np.array_equal(self.points, _ZERO_ONE)

    @property
    def is_keyed(self) -> bool:
        """Whether the categories are a key, which comes first, and unordered distractors."""
        return isinstance(self, _Keyed)

    def take(self, people: np.ndarray | slice) -> "Item":
        """Some people. Ordered categories close up over those that none of them chose."""
        codes = self.codes[people]
        if self.is_keyed or self.is_binary:
            return self._replace(codes=codes)
        used = np.flatnonzero(np.bincount(codes[codes >= 0]))
        kept = labels.Labels(codes, self.categories).reordered(used)
        return Item(kept.codes, kept.names, self.points[used], self.complete)

    def with_missing_wrong(self, floor: float) -> "Item":
        """Missing answers as the scale's lowest value, or among distractors as a category of their own."""
        if self.complete:
            return self
        if not self.is_keyed:
            if self.is_binary or self.points[0] <= floor:
                return self._replace(codes=np.maximum(self.codes, 0), complete=True)
            return Item(
                self.codes + 1, [plain(floor), *self.categories], np.r_[floor, self.points], True
            )
        codes = np.where(self.codes == MISSING, np.int8(len(self.points)), self.codes)
        return _Keyed(codes, [*self.categories, "(missing)"], np.append(self.points, 0), True)


class _Keyed(Item):
    pass


def binary(values: pd.Series) -> Item:
    """An item scored 0/1, true/false or yes/no."""
    kind = values.dtype.kind if isinstance(values.dtype, np.dtype) else "O"
    if kind in "biu":
        array = values.to_numpy()
        # Seen as unsigned, negative numbers are large, so one pass checks both ends.
        if array.view(f"u{array.itemsize}").max() <= 1:
            return Item(
                array.view(np.int8) if array.itemsize == 1 else array.astype(np.int8),
                [0, 1],
                _ZERO_ONE,
                True,
            )
        bad = (array != 0) & (array != 1)
    else:
        if kind == "f":
            array = values.to_numpy()
            codes = (array == 1).view(np.int8) - np.isnan(array).view(np.int8)
            bad = (codes == 0) & (array != 0)
        else:
            index, uniques = pd.factorize(values)
            known = [_WORDS.get(str(value).strip().casefold(), 2) for value in uniques]
            codes = np.array([*known, MISSING], np.int8)[index]
            bad = codes == 2
        if not bad.any():
            return Item(codes, [0, 1], _ZERO_ONE, bool(codes.min() >= 0))
    raise InputError(
        f"{frames.cell(values, bad)}, but this method needs binary items (0/1, true/false or yes/no). If the "
        f"column is not an item, leave it out with exclude={values.name!r} (--exclude). Otherwise score it "
        "with key (--key) or cut (--cut), or declare the value missing with missing_codes (--missing-codes)."
    )


def ordinal(values: pd.Series) -> Item:
    """An item with ordered categories: numbers, which are also their points, or an ordered Categorical."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        array = values.to_numpy()
        low, high = int(array.min()), int(array.max())
        if (low, high) == (0, 1):
            return binary(values)
        if high - low < limits.CATEGORIES:
            points = np.arange(low, high + 1)
            return Item((array - low).astype(np.int8), points.tolist(), 1.0 * points, True).take(
                slice(None)
            )
    found = labels.factorize(values, "categories of an item", limits.CATEGORIES)
    codes, complete = found.codes.astype(np.int8), bool(found.codes.min() >= 0)
    numeric = pd.to_numeric(pd.Series(found.names, dtype=object), errors="coerce").to_numpy(float)
    numbers = np.isfinite(numeric)
    if getattr(values.dtype, "ordered", False) and not (
        numbers.all() and (np.diff(numeric) > 0).all()
    ):
        return Item(
            codes,
            found.names,
            values.dtype.categories.get_indexer(found.names).astype(float),
            complete,
        )
    if all(str(name).strip().casefold() in _WORDS for name in found.names):
        return binary(values)
    if not numbers.all():
        raise InputError(
            f"{frames.cell(values, codes == np.argmin(numbers))}, but an ordinal item needs numbers or an "
            "ordered pandas Categorical. If the column is not an item, leave it out with "
            f"exclude={values.name!r} (--exclude)."
        )
    points, rank = np.unique(numeric, return_inverse=True)
    return Item(
        np.append(rank, MISSING).astype(np.int8)[codes], [*map(plain, points)], points, complete
    )


def nominal(values: pd.Series, key: Any, partial: bool) -> Item:
    """A multiple-choice item. An empty string is an answer of its own; only NaN and None are missing.

    Somebody must have given the key, unless the values are ``partial`` or all missing.
    """
    found = labels.distinct(values, "categories of an item", limits.CATEGORIES, blank=True)
    try:
        right = labels.position("key", key, found.names)
    except InputError:
        if found.names and not partial:
            raise InputError(
                f"The key of item {values.name!r} is wrong: nobody answered {key!r}, but only "
                f"{listing(found.names)}."
            ) from None
        right, found = len(found.names), found._replace(names=[*found.names, key])
    found = found.reordered([right, *(i for i in range(len(found.names)) if i != right)])
    return _Keyed(
        found.codes.astype(np.int8),
        found.names,
        np.eye(len(found.names))[0],
        bool(found.codes.min() >= 0),
    )


def lowest(coded: list[Item]) -> float:
    """The fewest points that any item's answer earns."""
    return min((item.points[0] for item in coded if len(item.points)), default=0.0)


def is_informative(item: Item, group: np.ndarray, needed: np.ndarray) -> bool:
    """Whether the item's answers vary, and every group in the mask ``needed`` gave some."""
    # The first few people nearly always settle it.
    for rows in (slice(0, 64), slice(None)):
        codes = item.codes[rows]
        if item.complete:
            if (codes != codes[0]).any():
                return True
            continue
        given = codes >= 0
        seen = np.bincount(group[rows][given], minlength=len(needed))
        if given.any() and seen[needed].all() and np.ptp(codes[given]) > 0:
            return True
    return False
