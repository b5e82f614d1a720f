"""Fixed item parameters: read from a user's table, checked, and matched to a sample."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import special

from jaxdif.aliases import Frame, Label
from jaxdif.data import labels
from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, listing, plain
from jaxdif.irt.mml.model import MOST_SLOPE
from jaxdif.irt.model.coefficients import SLOPE
from jaxdif.irt.model.items import FOR_RATINGS, MODELS, ItemModel
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods._shared.model_spec import AUTO, ModelSpec
from jaxdif.methods.latent.calibration import parameter_tables
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.latent.fit import UNDETERMINED_ERROR
from jaxdif.results.base import about_of

_WHAT = "a fixed parameter"
"""What an error calls an entry of the table."""
_ASYMPTOTES = {"c": 0.0, "u": 1.0}
"""Each asymptote's column, and its value in a model without it."""
_WITH_ASYMPTOTES = ("2PL", "3PL", "4PL")
_LARGEST_LOGIT = 40
"""The size of the logit that stands for an asymptote of exactly 0 or 1."""
Places = Int[np.ndarray, " categories"]
"""Each category's place on the scale, from 0. A step has the number of the place it leads to."""
Points = Float[np.ndarray, " categories"]


@dataclasses.dataclass(frozen=True)
class KnownItem:
    """One item of a bank.

    Attributes
    ----------
    steps
        Each step's intercept, by the step's number, in rising order.
    asymptotes
        The logits of c and u, which are NaN if they are not given.
    categories
        The categories' labels, which a table does not give.
    is_usable
        False if the estimates diverged, so that they would rule out answers that do occur.
    model
        The model that the item was calibrated with, if that is known.
    """

    slope: float
    steps: dict[int, float]
    asymptotes: Float[np.ndarray, " 2"]
    categories: list[Label] | None
    is_usable: bool
    model: str | None

    @property
    def asymptotes_needed(self) -> int:
        """The number that a model must have: 1 for a lower asymptote, 2 if there is an upper."""
        has_lower, has_upper = np.abs(self.asymptotes) < _LARGEST_LOGIT
        return 2 if has_upper else int(has_lower)


@dataclasses.dataclass(frozen=True)
class Bank:
    """The known items by their names as text, and the calibration that they are from, if any."""

    items: dict[str, KnownItem]
    source: Calibration | None

    def differing(self, names: list[Label]) -> list[Label]:
        """Return those items that had parameters by group. The bank has the reference's."""
        if self.source is None:
            return []
        is_shared = self.source._curves.coefficients.value.shared[:, 0].min(axis=1)
        items = about_of(self.source).items
        by_group = {str(item) for item, shared in zip(items, is_shared) if not shared}
        return [name for name in names if str(name) in by_group]

    def trait_of(self, group: Label) -> tuple[float, float]:
        """Return this group's mean and SD in the calibration, or else those of all its people."""
        if self.source is None:
            return 0.0, 1.0
        sizes = self.source.groups
        names = list(sizes)
        mean, sd = self.source.trait()[["mean", "sd"]].to_numpy()[: len(names)].T
        share = np.eye(len(names))[names.index(group)] if group in sizes else list(sizes.values())
        overall = np.average(mean, weights=share)
        variance = np.average(sd**2 + (mean - overall) ** 2, weights=share)
        return float(overall), float(np.sqrt(variance))


def read_bank(fixed: Calibration | Frame, spec: ModelSpec) -> Bank:
    """Return the bank of the rows that give a difficulty, after checking them."""
    source = fixed if isinstance(fixed, Calibration) else None
    frame = parameter_tables.by_item(fixed)
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()]
        raise InputError(f"fixed lists {listing(repeated)} more than once.")

    is_rasch = isinstance(spec.model, str) and spec.model == "Rasch"
    slopes = parameter_tables.column(frame, "a", _WHAT, 1.0 if is_rasch else np.nan)
    difficulties = parameter_tables.by_step(frame, "b", _WHAT)
    intercepts = parameter_tables.by_step(frame, "d", _WHAT)
    listed = ~np.isnan(difficulties) | ~np.isnan(intercepts)
    has_ratings = listed[:, 1:].any(axis=1)
    calibrated_with = parameter_tables.models(fixed, frame)
    if has_ratings.all() and spec.kind == "binary":
        theirs = next(filter(None, calibrated_with), None)
        other = "" if theirs else ", or 'PCM' or 'GRM' if they were calibrated with that"
        raise InputError(
            f"The fixed items are ratings, but the {spec.model} model is for binary items. Use "
            f"model={theirs or 'GPCM'!r} (--model {theirs or 'GPCM'}){other}."
        )
    intercepts = np.where(np.isnan(difficulties), intercepts, -slopes[:, None] * difficulties)
    asymptotes = _asymptotes(frame, says_all=source is not None)
    is_usable = _are_usable(frame, slopes)

    about = None if source is None else about_of(source)
    categories = {} if about is None else dict(zip(about.items, about.categories))
    items = {}
    for row in np.flatnonzero(listed.any(axis=1)):
        name = frame.index[row]
        steps = {int(k) + 1: intercepts[row, k] for k in np.flatnonzero(listed[row])}
        labels = categories.get(name)
        items[str(name)] = KnownItem(
            slopes[row], steps, asymptotes[row], labels, is_usable[row], calibrated_with[row]
        )
    return Bank(items, source)


def known_models(sample: Sample, spec: ModelSpec, known: dict[int, KnownItem]) -> dict[int, str]:
    """Return each known item's model by its place, and refuse one that cannot hold the item."""
    asked = spec.by_item(sample)
    models = {}
    for place, item in known.items():
        name = sample.names[place]
        models[place] = _implied_model(name, item) if asked[place] == AUTO else asked[place]
        _check_model(name, item, MODELS[models[place]])
    return models


def _implied_model(name: Label, item: KnownItem) -> str:
    if item.model is not None:
        return item.model
    if len(item.steps) > 1:
        raise InputError(
            f"fixed does not say which model the steps of {name!r} belong to. Give it a column "
            f"'model', or name one of {listing(FOR_RATINGS)} in model (--model)."
        )
    return _WITH_ASYMPTOTES[item.asymptotes_needed]


def _check_model(name: Label, item: KnownItem, model: ItemModel) -> None:
    if item.asymptotes_needed and not model.asymptotes:
        column = list(_ASYMPTOTES)[item.asymptotes_needed - 1]
        raise InputError(
            f"fixed has asymptotes {column}, which the {model.name} model lacks. Pass "
            f"model={_WITH_ASYMPTOTES[item.asymptotes_needed]!r}."
        )
    if len(item.steps) == 1:
        return
    if not model.takes_ratings:
        raise InputError(
            f"fixed has several steps for {name!r}, which the {model.name} model lacks. Pass "
            f"model={item.model or 'GPCM'!r}."
        )
    if item.model is not None and MODELS[item.model].curve != model.curve:
        raise InputError(
            f"{name!r} was calibrated with the {item.model}, whose steps are not those of the "
            f"{model.name}. Pass model={item.model!r}, or 'auto'."
        )
    if model.has_ordered_intercepts and (np.diff(list(item.steps.values())) > 0).any():
        raise InputError(
            f"The steps of {name!r} in fixed are out of order, which the {model.name} does not "
            "allow. If they are from a partial credit model, pass model='GPCM'."
        )


def _asymptotes(frame: pd.DataFrame, *, says_all: bool) -> Float[np.ndarray, "items 2"]:
    """Return the logits of c and u. A calibration without one had none; a table does not say."""
    columns = []
    for name, absent in _ASYMPTOTES.items():
        values = parameter_tables.column(frame, name, _WHAT)
        if says_all:
            values = np.nan_to_num(values, nan=absent)
        if ((values < 0) | (values > 1)).any():
            raise InputError("The fixed asymptotes c and u must lie between 0 and 1.")
        columns.append(np.clip(special.logit(values), -_LARGEST_LOGIT, _LARGEST_LOGIT))
    return np.stack(columns, axis=1)


def _are_usable(frame: pd.DataFrame, slopes: np.ndarray) -> Bool[np.ndarray, " items"]:
    """Return whose estimates did not diverge. Only a calibration's table, with a status, tells."""
    if "status" not in frame:
        return np.ones(len(frame), bool)
    errors = frame.filter(regex=r"^se_(a|d\d*)$").max(axis=1).to_numpy(float)
    return ~((errors > UNDETERMINED_ERROR) | (np.abs(slopes) >= MOST_SLOPE))


def known_coefficients(
    latent: LatentSample, known: list[KnownItem | None]
) -> Float[np.ndarray, "items coefficients"]:
    """Return the coefficients of the kept items that are known, and NaN for the others."""
    family = latent.family
    values = np.full((len(known), family.size), np.nan)
    for row, item in zip(values, known):
        if item is None:
            continue
        row[SLOPE] = item.slope
        row[1 : 1 + len(item.steps)] = list(item.steps.values())
        if family.asymptotes:
            row[family.ends] = item.asymptotes
    return values[latent.kept]


# Where a rating's categories lie on its scale, so that an unused one shifts no step's number


def _rating_scales(items: list[Item]) -> list[Points]:
    """Return each item's scale: its levels, or the longest evenly spaced scale with its scores."""
    distinct = {tuple(item.points): _filled(item.points) for item in items}
    even = [scale for scale in distinct.values() if len(set(np.diff(scale))) == 1]
    longest_first = sorted(even, key=len, reverse=True)

    scales = {}
    for points, filled in distinct.items():
        holding = (scale for scale in longest_first if np.isin(points, scale).all())
        scales[points] = next(holding, filled)
    return [
        np.arange(len(item.levels), dtype=float) if item.levels else scales[tuple(item.points)]
        for item in items
    ]


def _filled(points: Points) -> Points:
    """Fill in each single score that is absent between scores that rise by one."""
    gaps = set(np.diff(points))
    return np.arange(points[0], points[-1] + 1) if gaps == {1, 2} else points


def _category_places(items: list[Item]) -> list[Places]:
    scales = _rating_scales(items)
    return [np.searchsorted(scale, item.points) for item, scale in zip(items, scales)]


def places_table(by_item: list[Places], categories: int) -> Int[np.ndarray, "items categories"]:
    """Return a row of places for each item. Those beyond its last category are not used."""
    rows = np.tile(np.arange(categories), (len(by_item), 1))
    for row, places in zip(rows, by_item):
        if len(places):
            beyond = places[-1] + 1 + np.arange(categories)
            row[:] = np.r_[places, beyond][:categories]
    return rows


# Matching a new sample's answers to the known items' categories, which it need not all use


class BankCodedSample(NamedTuple):
    """The sample with its known items coded as in the bank.

    For each item, ``known`` has its parameters if they hold, and ``places`` its steps' numbers.
    """

    sample: Sample
    known: list[KnownItem | None]
    places: list[Places]
    warnings: list[str]


def without_bank(sample: Sample) -> BankCodedSample:
    return BankCodedSample(sample, [None] * len(sample.items), _category_places(sample.items), [])


def code_as_in_bank(sample: Sample, bank: Bank) -> BankCodedSample:
    listed = _listed(sample, bank)
    scales = _rating_scales(sample.items)
    if bank.source is None:
        categories = _categories_from_table(sample, listed, scales)
    else:
        categories = _categories_from_labels(sample, listed)

    items = list(sample.items)
    _, known, places, _ = without_bank(sample)
    unusable = []
    unlike = []
    for column, item in listed.items():
        recoded = _recoded(items[column], categories[column])
        if not item.is_usable:
            unusable.append(sample.names[column])
        elif recoded is None:
            unlike.append(sample.names[column])
        else:
            items[column] = recoded
            known[column] = item
            numbers = list(item.steps)
            places[column] = np.array([numbers[0] - 1, *numbers])

    faults = []
    if unusable:
        faults.append(f"The estimates of {listing(unusable)} in fixed ran off to infinity.")
    if unlike:
        faults.append(f"The data have answers to {listing(unlike)} for which fixed has no step.")
    if not any(known):
        raise InputError(f"{' '.join(faults)} So no item is left to set the scale.")
    warnings = [f"{fault} Such an item is not held fixed." for fault in faults]
    if differing := bank.differing([name for name, item in zip(sample.names, known) if item]):
        warnings.append(
            f"In fixed, the groups differ on {listing(differing)}, but everyone here gets the "
            "reference group's parameters. To score another group on its own, give fixed the table "
            "that tidy() has for it."
        )
    return BankCodedSample(sample.with_items(items), known, places, warnings)


def _listed(sample: Sample, bank: Bank) -> dict[int, KnownItem]:
    """Return the known items that somebody answered, by their place in the sample."""
    listed = {}
    for column, (name, answers) in enumerate(zip(sample.names, sample.answers)):
        if answers and str(name) in bank.items:
            listed[column] = bank.items[str(name)]
    if not listed:
        raise InputError(
            "fixed gives no difficulty for any item of the data. Index it by item, with columns a "
            "and b."
        )
    no_slope = [sample.names[column] for column, item in listed.items() if np.isnan(item.slope)]
    if no_slope:
        raise InputError(f"fixed needs a slope, in the column a, for {listing(no_slope)}.")
    return listed


def _recoded(item: Item, categories: list[Label]) -> Item | None:
    """Return the item with these categories, or None if somebody gave another answer."""
    code_of = {str(plain(label)): code for code, label in enumerate(categories)}
    new_code = np.array([*(code_of.get(str(label), MISSING) for label in item.categories), MISSING])
    if (new_code[labels.occurring(item.codes)] == MISSING).any():
        return None
    codes = new_code.astype(np.int8)[item.codes]
    return Item(codes, categories, np.arange(len(categories), dtype=float), item.complete)


def _categories_from_labels(sample: Sample, listed: dict[int, KnownItem]) -> dict[int, list[Label]]:
    """Return the calibration's categories, unless the data give all of them other names."""
    theirs = {column: item.categories or [] for column, item in listed.items()}
    ours = {column: sample.items[column].categories for column in listed}
    ratings = [column for column in listed if theirs[column] != [0, 1]] or list(listed)
    as_many = all(len(ours[column]) == len(theirs[column]) for column in listed)
    are_renamed = all(_recoded(sample.items[column], theirs[column]) is None for column in ratings)
    return ours if as_many and are_renamed else theirs


def _categories_from_table(
    sample: Sample, listed: dict[int, KnownItem], scales: list[Points]
) -> dict[int, list[Label]]:
    """Return the categories that a table's steps join. It has their numbers, but no labels."""
    most_steps = max(max(item.steps) for item in listed.values())
    categories = {}
    lowest = None
    for column, known in listed.items():
        item = sample.items[column]
        numbers = list(known.steps)
        scale = scales[column]
        if len(scale) - 1 not in (numbers[-1], most_steps):  # the sample shows only part of it
            if lowest is None:
                lowest = _lowest_score(sample, listed, most_steps)
            start = 0 if numbers == [1] and item.points[-1] <= 1 else lowest
            scale = start + np.arange(numbers[-1] + 1.0)

        # The first step may come from any lower category, if those between were not used.
        is_lower = scale[0] <= item.points[0] < scale[numbers[0]]
        bottom = item.points[0] if is_lower else scale[numbers[0] - 1]
        label_of = dict(zip(item.points, item.categories))
        scores = bottom, *scale[numbers]
        categories[column] = [label_of.get(score, plain(score)) for score in scores]
    return categories


def _lowest_score(sample: Sample, listed: dict[int, KnownItem], most_steps: int) -> float:
    """Return the lowest score of the ratings' scale, or refuse if the answers leave it open."""
    ratings = [sample.items[column] for column, item in listed.items() if max(item.steps) > 1]
    if not ratings:
        return 0.0
    given = np.concatenate([item.points[labels.occurring(item.codes)] for item in ratings])
    if given.min() == 0 or np.ptp(given) >= most_steps:
        return float(given.min())
    if given.min() > 0 and given.max() == most_steps + 1:
        return 1.0
    raise InputError(
        f"The answers run from {given.min():g} to {given.max():g}, which does not tell where they "
        f"lie among the {most_steps + 1} categories of the table in fixed. Give fixed the "
        "calibration itself, which knows its categories."
    )
