"""Known item parameters, from a user's table to the engine's coefficients."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxdif.aliases import Frame
from jaxdif.analysis import parameter_tables
from jaxdif.analysis.latent.sample import LatentSample
from jaxdif.errors import InputError, listing
from jaxdif.results.calibration import Calibration

_ASYMPTOTES = (("c", 0.0, "3PL"), ("u", 1.0, "4PL"))
"""Each one's column, its value in a model without it, and the smallest model that has it."""
_LARGEST_LOGIT = 40
"""An asymptote of exactly 0 or 1, to rounding."""


def fixed_table(fixed: Calibration | Frame, model: str) -> pd.DataFrame:
    """The rows that give a difficulty, by the item's name as text."""
    frame = parameter_tables.by_item(fixed)
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()]
        raise InputError(f"fixed lists {listing(repeated)} more than once.")

    for name, absent, smallest_model in _ASYMPTOTES:
        if name not in frame:
            # A calibration without the asymptote had none. A table just does not say.
            frame = frame.assign(**{name: absent if isinstance(fixed, Calibration) else np.nan})
        elif model not in ("3PL", "4PL"):
            values = parameter_tables.column(frame, name, "an asymptote")
            if (np.abs(values - absent) > 0).any():
                raise InputError(
                    f"fixed has asymptotes {name}, which the {model} model lacks. Pass "
                    f"model={smallest_model!r}."
                )
    has_difficulty = frame.filter(regex=r"^[bd]\d*$").notna().any(axis=1).to_numpy()
    return frame.set_axis(frame.index.astype(str))[has_difficulty]


def coefficients(
    data: LatentSample, fixed: pd.DataFrame
) -> Float[np.ndarray, "items coefficients"]:
    """The coefficients of the fixed items, and NaN for the others."""
    family = data.family
    fixed = fixed.reindex([str(name) for name in data.names])

    def column(name: str, default: float = np.nan) -> np.ndarray:
        return parameter_tables.column(fixed, name, "a fixed parameter", default)

    slope = column("a", 1.0 if data.model == "Rasch" else np.nan)

    def intercept(step: int | str) -> np.ndarray:
        difficulty = column(f"b{step}")
        return np.where(np.isnan(difficulty), column(f"d{step}"), -slope * difficulty)

    known = np.full((len(fixed), family.size), np.nan)
    known[:, 0] = slope
    has_extra_step = np.zeros(len(fixed), bool)
    if family.categories == 2:
        known[:, 1] = intercept("")
    else:
        for step in range(1, family.categories):
            known[:, step] = intercept(step)
        has_extra_step = ~np.isnan(intercept(family.categories))

    given_steps = ~np.isnan(known[:, family.steps])
    listed = given_steps.any(axis=1)
    if not listed.any():
        raise InputError(
            "fixed gives no difficulty for any item of the data. Index it by item, with columns a "
            "and b."
        )
    steps_differ = (given_steps != data.responses.valid[:, 1:]).any(axis=1) | has_extra_step
    wrong = listed & (steps_differ | np.isnan(slope))
    if wrong.any():
        raise InputError(
            "fixed needs a slope, and one difficulty for each step that occurs in the data, for "
            f"{listing(data.names[wrong])}."
        )

    if family.asymptotes:
        asymptotes = np.c_[column("c"), column("u")]
        if ((asymptotes < 0) | (asymptotes > 1)).any():
            raise InputError("The fixed asymptotes c and u must lie between 0 and 1.")
        known[:, 2:4] = np.clip(special.logit(asymptotes), -_LARGEST_LOGIT, _LARGEST_LOGIT)
    known[~listed] = np.nan
    return known
