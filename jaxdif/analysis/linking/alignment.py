"""Match the items of several scales by name, and check that they can be linked."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif.aliases import ItemLabels, Label
from jaxdif.analysis.linking.odd_items import screen_common_items
from jaxdif.analysis.linking.scales import Scale
from jaxdif.core import padding
from jaxdif.core.link_methods import Tuning
from jaxdif.core.linking import Linking, Scales
from jaxdif.data import frames
from jaxdif.errors import InputError, listing
from jaxdif.irt.model.responses import linked_to_first

_LEAST_COMMON = 3
_ABSENT_ITEM = (0.0, 0.0, 0.0, 1.0)
"""Harmless values of (log a, b, c, u), for where a scale lacks an item."""


@dataclasses.dataclass(frozen=True)
class CommonItems:
    """All scales' rows, each an item's step, in one order.

    ``present`` says which scales can be linked by each row, and ``unit`` is its independent unit:
    its testlet, or else its item. The ``warnings`` and ``notes`` name the rows that cannot.
    """

    names: list[Label]
    scales: list[Scale]
    rows: pd.MultiIndex
    present: Bool[np.ndarray, "scales rows"]
    unit: Int[np.ndarray, " rows"]
    warnings: list[str]
    notes: list[str]

    @classmethod
    def of(cls, named: dict[Label, Scale], testlets: ItemLabels) -> "CommonItems":
        scales = list(named.values())
        if len({scale.has_slopes for scale in scales}) > 1:
            raise InputError(
                "Some tables have a column a and some do not. Give slopes in all, or in none."
            )
        rows = scales[0].table.index.append([scale.table.index for scale in scales[1:]]).unique()
        screened = screen_common_items(named)
        linking_rows = [scale.table.index[own] for scale, own in zip(scales, screened.usable)]
        present = np.array([rows.isin(own) for own in linking_rows])
        unit = _units(testlets, scales, rows.get_level_values("item"))
        return cls(list(named), scales, rows, present, unit, screened.warnings, screened.notes)

    @property
    def items(self) -> pd.Index:
        """Each row's item."""
        return self.rows.get_level_values("item")

    @property
    def is_common(self) -> Bool[np.ndarray, " rows"]:
        return self.present.sum(axis=0) > 1

    def check(self, linking: Linking) -> None:
        """Refuse a link with too few common items."""
        names = self.names
        if linking.joint:
            tied = linked_to_first(self.present)
            if not tied.all():
                raise InputError(
                    f"No chain of common items ties {names[tied.argmin()]!r} to {names[0]!r}. "
                    "Items are matched by name."
                )
        for child, parent in enumerate(linking.parents, 1):
            common = self.present[child] & (
                self.is_common if linking.joint else self.present[parent]
            )
            count = self.items[common].nunique()
            if count < _LEAST_COMMON:
                opening = "The chain is broken: " if any(linking.parents) else ""
                other = "the others" if linking.joint else repr(names[parent])
                fault = (
                    f"{opening}{names[child]!r} has {count} common items with {other}, but a link "
                    f"needs at least {_LEAST_COMMON}. Items are matched by name."
                )
                raise InputError(" ".join([fault, *self.warnings, *self.notes]))
            if len(set(self.unit[common])) < 2:
                raise InputError(
                    f"The common items of {names[child]!r} lie in one testlet, but a linking error "
                    "needs two or more."
                )

    def for_engine(self, tuning: Tuning) -> Scales:
        """The common rows as arrays, padded to a bucket."""
        common = np.flatnonzero(self.is_common)
        size = padding.bucket(len(common))
        items = np.tile(_ABSENT_ITEM, (len(self.scales), size, 1))
        sampling = None
        if any(scale.sampling is not None for scale in self.scales):
            sampling = np.zeros((len(self.scales), 2 * size, 2 * size))

        for number, scale in enumerate(self.scales):
            target = np.flatnonzero(self.present[number, common])
            source = scale.table.index.get_indexer(self.rows[common[target]])
            a, b, c, u = scale.table[["a", "b", "c", "u"]].to_numpy(float)[source].T
            items[number, target] = np.c_[np.log(a), b, c, u]
            if sampling is not None and scale.sampling is not None:
                sampling[number][_block(target)] = scale.sampling[_block(source)]

        present = padding.pad(self.present[:, common], 1, size)
        unit, _ = pd.factorize(self.unit[common])
        return Scales(items, present, padding.pad(unit, 0, size), tuning, sampling)


def _block(rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """The index of these rows' (log a, b) in a covariance matrix."""
    places = np.c_[2 * rows, 2 * rows + 1].ravel()
    return np.ix_(places, places)


def _units(testlets: ItemLabels, scales: list[Scale], items: pd.Index) -> np.ndarray:
    if testlets is None:
        return pd.factorize(items)[0]
    by_item = _testlet_series(testlets, scales).dropna().groupby(level=0)
    torn = by_item.nunique() > 1
    if torn.any():
        raise InputError(f"The tables put {listing(torn.index[torn])} in different testlets.")
    testlet_of = by_item.first().to_dict()
    if not testlet_of.keys() & set(items):
        raise InputError("testlets names none of the items.")
    # The flag keeps a lone item apart from a testlet of the same name.
    units = [(item in testlet_of, testlet_of.get(item, item)) for item in items]
    return pd.factorize(pd.Series(units))[0]


def _testlet_series(testlets: ItemLabels, scales: list[Scale]) -> pd.Series:
    """The testlets by item, from a column's name, a table, a mapping, or a list in item order."""
    if frames.is_name(testlets):
        tables = [scale.table for scale in scales if testlets in scale.table]
        if not tables:
            raise InputError(
                f"No table has a column {testlets!r}. Give testlets as a mapping from item to "
                "testlet."
            )
        return pd.concat([table[testlets].droplevel("step") for table in tables])
    if isinstance(testlets, pd.DataFrame):
        if len(testlets.columns) < 2:
            raise InputError(
                "A table of testlets needs the column item, and one with each item's testlet."
            )
        return testlets.set_index(frames.names("column", "item", testlets.columns)).iloc[:, 0]
    if isinstance(testlets, Mapping | pd.Series):
        return pd.Series(testlets)
    return frames.column(pd.DataFrame(index=list(scales[0].step_numbers)), "testlets", testlets)
