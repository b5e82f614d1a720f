"""Read the calibrations that are to be linked, and match and screen their common items."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import linalg

from jaxdif.aliases import Frame, ItemLabels, Label
from jaxdif.core import padding
from jaxdif.core.link_methods import Tuning
from jaxdif.core.linking import Linking, Scales
from jaxdif.data import frames
from jaxdif.errors import InputError, listing
from jaxdif.irt.model.items import FOR_RATINGS, MODELS
from jaxdif.irt.model.responses import linked_to_first
from jaxdif.methods.latent.calibration import parameter_tables
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.latent.fit import UNDETERMINED_ERROR
from jaxdif.results.base import about_of
from jaxdif.stats import status

Sampling = Float[np.ndarray, "2*rows 2*rows"]

NUMBER = "step number"
"""The column of `Scale.table` with the steps' numbers, named so as not to hide a user's column."""
_LEAST_COMMON = 3
_ABSENT_ITEM = (0.0, 0.0, 0.0, 1.0)
"""The harmless values of (log a, b, c, u) that stand in where a scale lacks an item."""


@dataclasses.dataclass(frozen=True)
class Scale:
    """A calibration's usable items.

    Attributes
    ----------
    table
        The parameters a, b, c and u, and any other columns of the user's, by item and step. The
        index counts the steps from 0, and `NUMBER` is each step's number in b1, b2, ...
    imprecise
        The rows whose difficulty is too imprecise to link by.
    sampling
        The covariance of all rows' (log a, b), or None if they count as exact.
    has_slopes
        True if the slopes were given, and not just taken as 1.
    people
        The size of the calibration sample, or 0 for a table.
    categories, models
        Each item's category labels (a table has none), and its model (None if a table lacks it).
    left_out
        The items whose estimates cannot be trusted.
    """

    table: pd.DataFrame
    imprecise: Bool[np.ndarray, " rows"]
    sampling: Sampling | None
    has_slopes: bool
    people: int
    categories: dict[Label, list[Label]]
    models: dict[Label, str | None]
    left_out: list[Label]

    @functools.cached_property
    def step_numbers(self) -> dict[Label, list[int]]:
        """The numbers of each item's steps, in the items' order."""
        numbers: dict[Label, list[int]] = {}
        for (item, _), number in zip(self.table.index, self.table[NUMBER]):
            numbers.setdefault(item, []).append(number)
        return numbers


def read_scale(name: Label, given: Calibration | Frame) -> Scale:
    """Read the usable items of a `Calibration`, or of a user's table of item parameters."""
    all_items = parameter_tables.by_item(given)
    frame = _usable(name, all_items).rename_axis("item")
    table = _by_step(name, frame)

    if isinstance(given, Calibration):
        columns = ["b" if "b" in frame else f"b{number}" for number in table[NUMBER]]
        items = table.index.get_level_values("item")
        labels = [(item, parameter) for item, b in zip(items, columns) for parameter in ("a", b)]
        sampling = given.covariance("irt").loc[labels, labels].to_numpy()
        categories = dict(zip(about_of(given).items, about_of(given).categories))
        people = sum(given.groups.values())
    else:
        sampling = _given_covariance(name, frame) if "se_b" in frame else None
        categories = {}
        people = 0
    if sampling is not None:  # from a to log a, by the delta method
        factor = np.c_[1 / table["a"].replace(0, np.inf), np.ones(len(table))].ravel()
        sampling = sampling * np.outer(factor, factor)
    left_out = all_items.index.difference(frame.index, sort=False).tolist()
    models = dict(zip(frame.index, parameter_tables.models(given, frame)))
    return Scale(
        table, _imprecise(frame), sampling, "a" in frame, people, categories, models, left_out
    )


def _imprecise(frame: pd.DataFrame) -> Bool[np.ndarray, " rows"]:
    has_step = ~np.isnan(parameter_tables.by_step(frame, "b", "an item parameter"))
    errors = parameter_tables.by_step(frame, "se_b", "an item parameter")
    slope, slope_error = _column(frame, "a", 1.0), _column(frame, "se_a", 0.0)
    return parameter_tables.imprecise_difficulties(slope, slope_error, errors)[has_step]


def _column(frame: pd.DataFrame, name: str, default: float) -> np.ndarray:
    return parameter_tables.column(frame, name, "an item parameter", default)


def _usable(name: Label, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the items whose estimates can be trusted."""
    if frame.index.nlevels > 1:
        raise InputError(
            f"{name!r} must be indexed by item alone. Select one group, as in table.loc[group]."
        )
    if "status" in frame:
        # An item that some group lacks is as good as any, if the others determine it.
        determined = frame.filter(regex="^se_[ad]").max(axis=1) < UNDETERMINED_ERROR
        partly_given = (frame["status"] == status.NOT_GIVEN) & determined
        frame = frame[(frame["status"] == status.OK) | partly_given]
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()].unique()
        raise InputError(
            f"{name!r} lists {listing(repeated)} more than once. Item names must be unique."
        )
    return frame


def _by_step(name: Label, frame: pd.DataFrame) -> pd.DataFrame:
    """Check the parameters, and return them with a row for each difficulty."""
    if frame.filter(regex=r"^b\d*$").columns.empty:
        raise InputError(
            f"{name!r} has no column b of difficulties. Give a frame indexed by item, with the "
            "columns a and b."
        )
    a = _column(frame, "a", 1.0)
    b = parameter_tables.by_step(frame, "b", "an item parameter")
    has_step = ~np.isnan(b)
    incomplete = np.isnan(a) | ~has_step.any(axis=1)
    if incomplete.any():
        raise InputError(
            f"{name!r} has a missing parameter for {listing(frame.index[incomplete])}. Add it, or "
            "leave the item's row out."
        )
    c = np.nan_to_num(_column(frame, "c", 0.0), nan=0.0)
    u = np.nan_to_num(_column(frame, "u", 1.0), nan=1.0)
    impossible = ~((c >= 0) & (c < u) & (u <= 1))
    if impossible.any():
        raise InputError(
            f"{name!r} needs asymptotes with 0 <= c < u <= 1 for "
            f"{listing(frame.index[impossible])}."
        )

    item, column = np.nonzero(has_step)
    step = has_step.cumsum(axis=1)[has_step] - 1
    index = pd.MultiIndex.from_arrays([frame.index[item], step], names=["item", "step"])
    parameters = {"a": a[item], "b": b[has_step], "c": c[item], "u": u[item], NUMBER: column + 1}
    return frame.iloc[item].assign(**parameters).set_axis(index)


def _given_covariance(name: Label, frame: pd.DataFrame) -> Sampling:
    """Return the covariance of all (a, b) from a table's errors, with none between items."""
    se_a = _column(frame, "se_a", 0.0)
    se_b = _column(frame, "se_b", 0.0)
    cov_ab = _column(frame, "cov_ab", 0.0)
    possible = (se_a >= 0) & (se_b >= 0) & (np.abs(cov_ab) <= se_a * se_b * (1 + 1e-9))
    if not possible.all():
        raise InputError(
            f"{name!r} has missing or impossible standard errors for "
            f"{listing(frame.index[~possible])}."
        )
    return linalg.block_diag(*np.c_[se_a**2, cov_ab, cov_ab, se_b**2].reshape(-1, 2, 2))


def standardised_scale(scale: Scale, calibration: Calibration) -> Scale:
    """Rescale so that the group is standard normal, as it is not under Rasch or fixed items."""
    assert scale.sampling is not None
    trait = calibration.trait().iloc[0]
    sd = trait["sd"]
    b = (scale.table["b"].to_numpy() - trait["mean"]) / sd
    ones = np.ones(len(b))
    factor = np.c_[ones, ones / sd].ravel()

    # How all (log a, b) move with one standard error of the mean, and of the SD.
    with_mean = np.c_[np.zeros(len(b)), -ones].ravel() * trait["mean_error"] / sd
    with_sd = np.c_[ones, -b].ravel() * trait["sd_error"] / sd
    trait_covariance = np.outer(with_mean, with_mean) + np.outer(with_sd, with_sd)
    return dataclasses.replace(
        scale,
        table=scale.table.assign(a=scale.table["a"] * sd, b=b),
        sampling=scale.sampling * np.outer(factor, factor) + trait_covariance,
    )


class _UsableRows(NamedTuple):
    """The rows of each scale's table that can link it, and messages on those that cannot."""

    usable: list[Bool[np.ndarray, " rows"]]
    warnings: list[str]
    notes: list[str]


def _screen_common_items(named: dict[Label, Scale]) -> _UsableRows:
    scales = list(named.values())
    scales_with = Counter(item for scale in scales for item in scale.step_numbers)
    common = [item for item, count in scales_with.items() if count > 1]
    fullest = {item: _with_most_steps(item, scales) for item in common}
    for item in common:
        if len(fullest[item].step_numbers[item]) > 1:
            _require_one_kind_of_steps(item, scales)

    screened = _UsableRows([], [], [])
    for name, scale in named.items():
        items = scale.table.index.get_level_values("item")
        shared = [item for item in scale.step_numbers if item in fullest]
        unlike = [item for item in shared if not _steps_match(item, scale, fullest[item])]
        falls = scale.table["a"].to_numpy() <= 0
        screened.usable.append(~(scale.imprecise | falls | items.isin(unlike)))

        opening = f"In {name!r}, the link does not rest on"
        is_common = items.isin(common)
        imprecise = items[is_common & scale.imprecise].unique()
        falling = items[is_common & falls & ~scale.imprecise].unique()
        if len(imprecise):
            screened.notes.append(f"{opening} {listing(imprecise)}: {parameter_tables.CAUSE}.")
        if len(falling):
            screened.warnings.append(
                f"{opening} items whose slope is not positive: {listing(falling)}. Rescore a "
                "reverse-keyed item before it is calibrated."
            )
        if unlike:
            screened.warnings.append(
                f"{opening} some ratings: the categories of {listing(unlike)} differ between the "
                "calibrations, so their steps cannot be matched. Merge rare categories to use them."
            )
    return screened


def _require_one_kind_of_steps(item: Label, scales: list[Scale]) -> None:
    names = {name for scale in scales if (name := scale.models.get(item)) in FOR_RATINGS}
    if len({MODELS[name].curve for name in names}) > 1:
        raise InputError(
            f"{item!r} was calibrated with the {' and the '.join(sorted(names))}, whose steps mean "
            "different things. Calibrate it with the same model on every scale."
        )


def _with_most_steps(item: Label, scales: list[Scale]) -> Scale:
    return max(scales, key=lambda scale: len(scale.step_numbers.get(item, ())))


def _steps_match(item: Label, first: Scale, second: Scale) -> bool:
    """Return whether two scales' steps match by position. Only top categories may be absent."""
    if first.categories and second.categories:
        pairs = zip(first.categories[item], second.categories[item])
        return all(ours == theirs for ours, theirs in pairs)
    # Other programs close up an unused category, so a table's fewer steps could be any of them.
    return first.step_numbers[item] == second.step_numbers[item]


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
        screened = _screen_common_items(named)
        linking_rows = [scale.table.index[mask] for scale, mask in zip(scales, screened.usable)]
        present = np.array([rows.isin(index) for index in linking_rows])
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
        """Return the common rows as arrays, padded to a standard size to spare compiling."""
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
    """Return the index of these rows' (log a, b) in a covariance matrix."""
    places = np.c_[2 * rows, 2 * rows + 1].ravel()
    return np.ix_(places, places)


def _units(testlets: ItemLabels, scales: list[Scale], items: pd.Index) -> np.ndarray:
    if testlets is None:
        return pd.factorize(items)[0]
    by_item = _testlet_series(testlets, scales).dropna().groupby(level=0)
    conflicting = by_item.nunique() > 1
    if conflicting.any():
        raise InputError(
            f"The tables put {listing(conflicting.index[conflicting])} in different testlets."
        )
    testlet_of = by_item.first().to_dict()
    if not testlet_of.keys() & set(items):
        raise InputError("testlets names none of the items.")
    # The flag keeps a lone item apart from a testlet of the same name.
    units = [(item in testlet_of, testlet_of.get(item, item)) for item in items]
    return pd.factorize(pd.Series(units))[0]


def _testlet_series(testlets: ItemLabels, scales: list[Scale]) -> pd.Series:
    """Return the testlets by item, from a column name, a table, a mapping or an ordered list."""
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
