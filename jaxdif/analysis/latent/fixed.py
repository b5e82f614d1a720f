"""Known item parameters, from a user's table to the engine's coefficients."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from jaxdif.aliases import Frame, Label
from jaxdif.analysis import parameter_tables
from jaxdif.analysis.latent.fit import WILD
from jaxdif.analysis.latent.sample import LatentSample
from jaxdif.core.irt import setup
from jaxdif.core.irt.setup import FOR_RATINGS
from jaxdif.errors import InputError, listing
from jaxdif.results.calibration import Calibration

_ASYMPTOTES = (("c", 0.0, "3PL"), ("u", 1.0, "4PL"))
"""Each one's column, its value in a model without it, and the smallest model that has it."""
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
    """

    slope: float
    steps: dict[int, float]
    asymptotes: Float[np.ndarray, " 2"]
    categories: list[Label] | None
    is_sound: bool


@dataclasses.dataclass(frozen=True)
class Bank:
    """The known items by their names as text, and the calibration that they are from, if any."""

    items: dict[str, KnownItem]
    source: Calibration | None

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


def bank(fixed: Calibration | Frame, model: str) -> Bank:
    """The rows that give a difficulty, checked."""
    source = fixed if isinstance(fixed, Calibration) else None
    frame = parameter_tables.by_item(fixed)
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()]
        raise InputError(f"fixed lists {listing(repeated)} more than once.")

    slopes = _column(frame, "a", 1.0 if model == "Rasch" else np.nan)
    difficulties = parameter_tables.by_step(frame, "b", "a fixed parameter")
    intercepts = parameter_tables.by_step(frame, "d", "a fixed parameter")
    listed = ~np.isnan(difficulties) | ~np.isnan(intercepts)
    has_ratings = listed[:, 1:].any(axis=1)
    if has_ratings.all() and model not in FOR_RATINGS:
        raise InputError(
            f"The fixed items are ratings, but the {model} model is for binary items. Use "
            "model='GPCM' (--model GPCM), or 'PCM' if they were calibrated with that."
        )
    intercepts = np.where(np.isnan(difficulties), intercepts, -slopes[:, None] * difficulties)
    asymptotes = _asymptotes(frame, model, says_all=source is not None)
    is_sound = _are_sound(frame, slopes)

    categories = {} if source is None else dict(zip(source._about.items, source._about.categories))
    items = {}
    for row in np.flatnonzero(listed.any(axis=1)):
        name = frame.index[row]
        steps = {int(k) + 1: intercepts[row, k] for k in np.flatnonzero(listed[row])}
        labels = categories.get(name)
        items[str(name)] = KnownItem(slopes[row], steps, asymptotes[row], labels, is_sound[row])
    return Bank(items, source)


def _column(frame: pd.DataFrame, name: str, default: float = np.nan) -> np.ndarray:
    return parameter_tables.column(frame, name, "a fixed parameter", default)


def _asymptotes(frame: pd.DataFrame, model: str, *, says_all: bool) -> Float[np.ndarray, "items 2"]:
    """The logits of c and u. A calibration without one had none; a table just does not say."""
    columns = []
    for name, absent, smallest_model in _ASYMPTOTES:
        values = _column(frame, name, absent if says_all else np.nan)
        if model not in ("3PL", "4PL") and (np.abs(values - absent) > 0).any():
            raise InputError(
                f"fixed has asymptotes {name}, which the {model} model lacks. Pass "
                f"model={smallest_model!r}."
            )
        if ((values < 0) | (values > 1)).any():
            raise InputError("The fixed asymptotes c and u must lie between 0 and 1.")
        columns.append(np.clip(special.logit(values), -_LARGEST_LOGIT, _LARGEST_LOGIT))
    return np.stack(columns, axis=1)


def _are_sound(frame: pd.DataFrame, slopes: np.ndarray) -> Bool[np.ndarray, " items"]:
    """Only a calibration's own table, which has a status, tells of estimates that ran off."""
    if "status" not in frame:
        return np.ones(len(frame), bool)
    errors = frame.filter(regex=r"^se_(a|d\d*)$").max(axis=1).to_numpy(float)
    return ~((errors > WILD) | (np.abs(slopes) >= setup.MOST_SLOPE))


def coefficients(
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
            row[2:4] = item.asymptotes
    return values[data.kept]
