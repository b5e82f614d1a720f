"""Tables of item parameters, as users give them to fix items or to link scales.

A difficulty is b = -d / a. With a slope near zero, or with next to no wrong answers, it can lie
anywhere, and one such value would outweigh all the others in a mean or an SD.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif import limits
from jaxdif.aliases import Frame
from jaxdif.data import frames
from jaxdif.irt.model.items import MODELS
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.results.base import about_of

_MOST_ERROR_RATIO = 8.0
"""The largest ratio to the median error. Weak items of good tests and questionnaires reach 7."""
_LEAST_SLOPE_Z = 1.5
"""A slope within this many standard errors of zero could as well have the other sign."""
CAUSE = "a slope near zero, or nearly everyone giving one answer, leaves the difficulty too vague"


def by_item(given: Calibration | Frame) -> pd.DataFrame:
    """Return the table of parameters, indexed by its column ``item`` if it has one."""
    frame = given.tidy() if isinstance(given, Calibration) else frames.as_frame(given)
    return frame.set_index("item") if "item" in frame else frame


def models(given: Calibration | Frame, frame: pd.DataFrame) -> list[str | None]:
    """Return the model of each row of ``frame``, which is ``by_item(given)``, or else None."""
    if "model" in frame:
        return [name if name in MODELS else None for name in frame["model"]]
    model = about_of(given).options["model"] if isinstance(given, Calibration) else None
    return [model] * len(frame)


def column(frame: pd.DataFrame, name: str, what: str, default: float = np.nan) -> np.ndarray:
    """Return a column as numbers, or the default if it is absent. ``what`` is for the error."""
    if name not in frame:
        return np.full(len(frame), default)
    return frames.numbers(frame[name], what)


def by_step(frame: pd.DataFrame, stem: str, what: str) -> Float[np.ndarray, "items steps"]:
    """Return the columns b1, b2, ... for the stem b, NaN where absent. A plain b is step 1."""
    values = np.full((len(frame), limits.CATEGORIES - 1), np.nan)
    names = set(frame.columns.tolist())
    for step in range(1, limits.CATEGORIES):
        if f"{stem}{step}" in names:
            values[:, step - 1] = column(frame, f"{stem}{step}", what)
    values[:, 0] = np.where(np.isnan(values[:, 0]), column(frame, stem, what), values[:, 0])
    return values


def imprecise_difficulties(
    slope: Float[np.ndarray, " items"],
    slope_error: Float[np.ndarray, " items"],
    difficulty_error: Float[np.ndarray, "items steps"],
) -> Bool[np.ndarray, "items steps"]:
    """Return which difficulties are too vague for a link. NaN is absent; an error of 0, exact."""
    size = np.abs(slope)
    typical_slope = _median_above_zero(size)
    # A difficulty's error goes with 1 / slope, which tells of a flat item even without errors.
    is_flat = size * _MOST_ERROR_RATIO < typical_slope
    could_be_flat = (size < _LEAST_SLOPE_Z * slope_error) & (size < typical_slope)
    is_noisy = difficulty_error > _MOST_ERROR_RATIO * _median_above_zero(difficulty_error)
    return (is_flat | could_be_flat)[:, None] | is_noisy


def _median_above_zero(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else np.nan
