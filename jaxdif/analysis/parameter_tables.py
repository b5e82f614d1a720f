"""Tables of item parameters, as users give them to fix items or to link scales."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif import limits
from jaxdif.aliases import Frame
from jaxdif.data import frames
from jaxdif.irt.model.items import MODELS
from jaxdif.results.calibration import Calibration


def by_item(given: Calibration | Frame) -> pd.DataFrame:
    """The table, indexed by its column ``item`` if it has one."""
    frame = given.tidy() if isinstance(given, Calibration) else frames.as_frame(given)
    return frame.set_index("item") if "item" in frame else frame


def models(given: Calibration | Frame, frame: pd.DataFrame) -> list[str | None]:
    """The model of each row of ``frame``, which is `by_item` of what was given, if that tells."""
    if "model" in frame:
        return [name if name in MODELS else None for name in frame["model"]]
    return [given._about.options["model"] if isinstance(given, Calibration) else None] * len(frame)


def column(frame: pd.DataFrame, name: str, what: str, default: float = np.nan) -> np.ndarray:
    """A column as numbers, or the default if the table lacks it. ``what`` is for the error."""
    if name not in frame:
        return np.full(len(frame), default)
    return frames.numbers(frame[name], what)


def by_step(frame: pd.DataFrame, stem: str, what: str) -> Float[np.ndarray, "items steps"]:
    """The columns b1, b2, ... for the stem b, with NaN where there is none. A plain b is step 1."""
    values = np.full((len(frame), limits.CATEGORIES - 1), np.nan)
    names = set(frame.columns.tolist())
    for step in range(1, limits.CATEGORIES):
        if f"{stem}{step}" in names:
            values[:, step - 1] = column(frame, f"{stem}{step}", what)
    values[:, 0] = np.where(np.isnan(values[:, 0]), column(frame, stem, what), values[:, 0])
    return values
