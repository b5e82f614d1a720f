"""Kernel-smoothed curves with their bootstrap bands."""

import dataclasses

import numpy as np

from jaxdif.errors import choice
from jaxdif.results.curves import FITS, Curves, Later, percentile_interval


@dataclasses.dataclass(frozen=True)
class SmoothedCurves(Curves):
    """Step functions. ``steps`` holds each item's ``knots``, and ``curves`` and their ``quantiles`` there.

    The curves are those of each group, and lastly that of all groups together.
    """

    steps: Later[dict[str, np.ndarray]]

    def predict(
        self, x: np.ndarray, fit: str, level: float, cumulative: bool
    ) -> tuple[np.ndarray, ...]:
        knots, curves, quantiles = (
            self.steps.value[name] for name in ("knots", "curves", "quantiles")
        )
        ends = percentile_interval(quantiles, level)
        arrays = np.stack([curves, np.clip(ends[0], 0, curves), np.clip(ends[1], curves, 1)])
        own = arrays[:, :, :-1]
        arrays = (
            own
            if choice("fit", fit, FITS) == "full"
            else np.where(np.isnan(own), np.nan, arrays[:, :, -1:])
        )
        step = np.maximum((knots[:, None] <= x[:, None] + 1e-9).sum(axis=-1) - 1, 0)
        right = np.take_along_axis(arrays, step[None, :, None], axis=-1)
        return tuple(
            np.stack([np.ones_like(right) if cumulative else 1 - right[[0, 2, 1]], right], axis=-1)
        )
