"""Tables of item parameters, as users give them to fix items or to link scales."""

import numpy as np
import pandas as pd

from jaxdif.aliases import Frame
from jaxdif.data import frames
from jaxdif.results.calibration import Calibration


def by_item(given: Calibration | Frame) -> pd.DataFrame:
    """The table, indexed by its column ``item`` if it has one."""
    frame = given.tidy() if isinstance(given, Calibration) else frames.as_frame(given)
    return frame.set_index("item") if "item" in frame else frame


def column(frame: pd.DataFrame, name: str, what: str, default: float = np.nan) -> np.ndarray:
    """A column as numbers, or the default if the table lacks it. ``what`` is for the error."""
    if name not in frame:
        return np.full(len(frame), default)
    return frames.numbers(frame[name], what)
