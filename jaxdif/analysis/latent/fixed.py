"""Known item parameters, from a user's table to the engine's coefficients."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from jaxdif.aliases import Frame, Label
from jaxdif.analysis import parameter_tables
from jaxdif.analysis.latent.fit import UNDETERMINED_ERROR
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, listing
from jaxdif.irt.mml.model import MOST_SLOPE
from jaxdif.irt.model.items import FOR_RATINGS, MODELS, ItemModel
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods._shared.model_spec import AUTO, ModelSpec
from jaxdif.results.calibration import Calibration

_ASYMPTOTES = {"c": 0.0, "u": 1.0}
"""Each one's column, and its value in a model without it."""
_WITH_ASYMPTOTES = ("2PL", "3PL", "4PL")
_LARGEST_LOGIT = 40
"""An asymptote of exactly 0 or 1, to rounding."""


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
        The labels, which a table does not give.
    is_sound
        False if the estimates ran off, so that they would rule out answers that do occur.
    model
        The one that it was calibrated with, if that is known.
    """

    slope: float
    steps: dict[int, float]
    asymptotes: Float[np.ndarray, " 2"]
    categories: list[Label] | None
    is_sound: bool
    model: str | None

    @property
    def asymptotes_needed(self) -> int:
        """Those that a model must have: 1 for a lower one, and 2 if there is an upper one."""
        has_lower, has_upper = np.abs(self.asymptotes) < _LARGEST_LOGIT
        return 2 if has_upper else int(has_lower)


@dataclasses.dataclass(frozen=True)
class Bank:
    """The known items by their names as text, and the calibration that they are from, if any."""

    items: dict[str, KnownItem]
    source: Calibration | None

    def differing(self, names: list[Label]) -> list[Label]:
        """Those of these items that had parameters by group. The bank has the reference's."""
        if self.source is None:
            return []
        is_shared = self.source._curves.coefficients.value.shared[:, 0].min(axis=1)
        by_group = {str(name) for name, own in zip(self.source._about.items, is_shared) if not own}
        return [name for name in names if str(name) in by_group]

    def trait_of(self, group: Label) -> tuple[float, float]:
        """The mean and SD of this group in the calibration, or else of all its people."""
        if self.source is None:
            return 0.0, 1.0
        sizes = self.source.groups
        names = list(sizes)
        mean, sd = self.source.trait()[["mean", "sd"]].to_numpy()[: len(names)].T
        share = np.eye(len(names))[names.index(group)] if group in sizes else list(sizes.values())
        overall = np.average(mean, weights=share)
        variance = np.average(sd**2 + (mean - overall) ** 2, weights=share)
        return float(overall), float(np.sqrt(variance))


def read_bank(fixed: Calibration | Frame, wanted: ModelSpec) -> Bank:
    """The rows that give a difficulty, checked."""
    source = fixed if isinstance(fixed, Calibration) else None
    frame = parameter_tables.by_item(fixed)
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()]
        raise InputError(f"fixed lists {listing(repeated)} more than once.")

    is_rasch = isinstance(wanted.model, str) and wanted.model == "Rasch"
    slopes = _column(frame, "a", 1.0 if is_rasch else np.nan)
    difficulties = parameter_tables.by_step(frame, "b", "a fixed parameter")
    intercepts = parameter_tables.by_step(frame, "d", "a fixed parameter")
    listed = ~np.isnan(difficulties) | ~np.isnan(intercepts)
    has_ratings = listed[:, 1:].any(axis=1)
    calibrated_with = parameter_tables.models(fixed, frame)
    if has_ratings.all() and wanted.kind == "binary":
        theirs = next(filter(None, calibrated_with), None)
        other = "" if theirs else ", or 'PCM' or 'GRM' if they were calibrated with that"
        raise InputError(
            f"The fixed items are ratings, but the {wanted.model} model is for binary items. Use "
            f"model={theirs or 'GPCM'!r} (--model {theirs or 'GPCM'}){other}."
        )
    intercepts = np.where(np.isnan(difficulties), intercepts, -slopes[:, None] * difficulties)
    asymptotes = _asymptotes(frame, says_all=source is not None)
    is_sound = _are_sound(frame, slopes)

    categories = {} if source is None else dict(zip(source._about.items, source._about.categories))
    items = {}
    for row in np.flatnonzero(listed.any(axis=1)):
        name = frame.index[row]
        steps = {int(k) + 1: intercepts[row, k] for k in np.flatnonzero(listed[row])}
        labels = categories.get(name)
        items[str(name)] = KnownItem(
            slopes[row], steps, asymptotes[row], labels, is_sound[row], calibrated_with[row]
        )
    return Bank(items, source)


def known_models(sample: Sample, wanted: ModelSpec, known: dict[int, KnownItem]) -> dict[int, str]:
    """The model of each known item, by its place: the one asked for if it can hold the item."""
    asked = wanted.by_item(sample)
    found = {}
    for place, item in known.items():
        name = sample.names[place]
        found[place] = _own_model(name, item) if asked[place] == AUTO else asked[place]
        _check_model(name, item, MODELS[found[place]])
    return found


def _own_model(name: Label, item: KnownItem) -> str:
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


def _column(frame: pd.DataFrame, name: str, default: float = np.nan) -> np.ndarray:
    return parameter_tables.column(frame, name, "a fixed parameter", default)


def _asymptotes(frame: pd.DataFrame, *, says_all: bool) -> Float[np.ndarray, "items 2"]:
    """The logits of c and u. A calibration without one had none; a table just does not say."""
    columns = []
    for name, absent in _ASYMPTOTES.items():
        values = _column(frame, name)
        if says_all:
            values = np.nan_to_num(values, nan=absent)
        if ((values < 0) | (values > 1)).any():
            raise InputError("The fixed asymptotes c and u must lie between 0 and 1.")
        columns.append(np.clip(special.logit(values), -_LARGEST_LOGIT, _LARGEST_LOGIT))
    return np.stack(columns, axis=1)


def _are_sound(frame: pd.DataFrame, slopes: np.ndarray) -> Bool[np.ndarray, " items"]:
    """Only a calibration's own table, which has a status, tells of estimates that ran off."""
    if "status" not in frame:
        return np.ones(len(frame), bool)
    errors = frame.filter(regex=r"^se_(a|d\d*)$").max(axis=1).to_numpy(float)
    return ~((errors > UNDETERMINED_ERROR) | (np.abs(slopes) >= MOST_SLOPE))


def known_coefficients(
    data: LatentSample, known: list[KnownItem | None]
) -> Float[np.ndarray, "items coefficients"]:
    """The coefficients of the kept items that are known, and NaN for the others."""
    family = data.family
    values = np.full((len(known), family.size), np.nan)
    for row, item in zip(values, known):
        if item is None:
            continue
        row[0] = item.slope
        row[1 : 1 + len(item.steps)] = list(item.steps.values())
        if family.asymptotes:
            row[family.ends] = item.asymptotes
    return values[data.kept]
