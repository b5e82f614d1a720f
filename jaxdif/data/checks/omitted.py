"""A code at the end of a rating scale that behaves like no answer at all."""

import collections
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Label
from jaxdif.data.checks.glimpse import Subsample, standardised
from jaxdif.errors import listing

_LOWEST = -1
_HIGHEST = 1
_MOST_CODES = 6
"""Only the commonest ends are tried, since each takes a pass over the answers."""
_CLEAR = 4.0
"""The standard errors by which an end's people must fall short of the next category's."""
_RARE = 0.2
"""A commoner code must fail in all items together. Without it too little is left of people's level
to judge single items, since some people shun the middle of a scale."""


class _End(NamedTuple):
    """One score at one end of some items: who chose it, and who chose the category beside it."""

    side: int
    rows: Int[np.ndarray, " some"]
    chosen: Bool[np.ndarray, "some people"]
    beside: Bool[np.ndarray, "some people"]

    @classmethod
    def of(cls, glimpse: Subsample, side: int, rows: Int[np.ndarray, " some"]) -> "_End":
        last = np.array([len(glimpse.items[row].points) - 1 for row in rows])
        category = np.where(side == _LOWEST, 0, last)[:, None]
        codes = glimpse.codes[rows]
        return cls(side, rows, chosen=codes == category, beside=codes == category - side)


def codes_like_omissions(glimpse: Subsample, direction: Float[np.ndarray, " items"]) -> list[str]:
    """A warning for each such code.

    Those who choose the end of a scale are further out, on the other items too, than those who
    choose the next category. Those who merely gave no answer are of every level.
    """
    rows_of_end: dict[tuple[int, float], list[int]] = collections.defaultdict(list)
    for row, item in enumerate(glimpse.items):
        if len(item.points) > 2 and not item.is_keyed:
            rows_of_end[_LOWEST, item.points[0]].append(row)
            rows_of_end[_HIGHEST, item.points[-1]].append(row)

    ends = [_End.of(glimpse, side, np.array(rows)) for (side, _), rows in rows_of_end.items()]
    ends = sorted(ends, key=lambda end: -len(end.rows))[:_MOST_CODES]

    # A false end would distort the test of a true one. It is the rarer, so it is put aside first.
    warnings = []
    trusted = glimpse.seen.copy()
    for end in sorted(ends, key=lambda end: end.chosen.mean()):
        is_false = _falls_short(glimpse, trusted, direction, end)
        if is_false.any():
            rows = end.rows[is_false]
            trusted[rows] &= ~end.chosen[is_false]
            code = glimpse.items[rows[0]].categories[0 if end.side == _LOWEST else -1]
            warnings.append(_warning(code, [glimpse.names[row] for row in rows]))
    return warnings


def _warning(code: Label, names: list[Label]) -> str:
    return (
        f"The code {code!r} counts as a score in {listing(names)}, but people of every level give "
        "it. If it means no answer, say so with missing_codes (--missing-codes), or for single "
        "items with recode."
    )


def _falls_short(
    glimpse: Subsample, trusted: Bool[np.ndarray, "items people"], direction: np.ndarray, end: _End
) -> Bool[np.ndarray, " some"]:
    """The items in which this end fails the test, alone or all together."""
    # A person's level is their mean on the other items, without the code that is in doubt.
    rows = end.rows
    trusted = trusted.copy()
    trusted[rows] &= ~end.chosen
    standard = standardised(glimpse.points, trusted) * direction[:, None].astype(np.float32)
    others = trusted.sum(axis=0) - trusted[rows]
    level = (standard.sum(axis=0) - standard[rows]) / np.maximum(others, 1)
    outward = level * (end.side * direction[rows, None])
    at_end = end.chosen & (others > 0)
    beside_end = end.beside & (others > 0)

    choosers = at_end.sum(axis=1)
    neighbours = beside_end.sum(axis=1)
    lead = (outward * at_end).sum(axis=1) / np.maximum(choosers, 1)
    lead -= (outward * beside_end).sum(axis=1) / np.maximum(neighbours, 1)
    # The lead's variance is the level's over this effective number of people.
    weight = choosers * neighbours / np.maximum(choosers + neighbours, 1)
    bound = -_CLEAR * level.std()
    if weight @ lead < bound * np.sqrt(weight.sum()):
        return (lead < 0) & (weight > 0)
    is_rare = end.chosen.mean() < _RARE
    return (lead * np.sqrt(weight) < bound) & is_rare
