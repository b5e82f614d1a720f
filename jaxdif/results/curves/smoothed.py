"""Kernel-smoothed curves with their bootstrap bands."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxdif.errors import check_choice
from jaxdif.results.base import Lazy
from jaxdif.results.curves.base import FITS, Band, Curves
from jaxdif.stats.estimates import percentile_interval


@dataclasses.dataclass(frozen=True)
class Steps:
    """Step functions: the chance of a right answer from each knot up to the next.

    The curves are those of each group, and lastly that of all groups together. ``quantiles``
    describes the bootstrap distribution of each height.
    """

    knots: Float[np.ndarray, "items knots"]
    heights: Float[np.ndarray, "items groups+1 knots"]
    quantiles: Float[np.ndarray, "items groups+1 knots quantiles"]


@dataclasses.dataclass(frozen=True)
class SmoothedCurves(Curves):
    """Kernel-smoothed curves. The null model's curve is that of all groups together."""

    steps: Lazy[Steps]

    def predict(self, x: np.ndarray, fit: str, level: float, cumulative: bool) -> Band:
        steps = self.steps.value
        interval = percentile_interval(steps.quantiles, level)
        pooled = check_choice("fit", fit, FITS) == "null"
        knots_passed = (steps.knots[:, None] <= x[:, None] + 1e-9).sum(axis=-1)
        step = np.maximum(knots_passed - 1, 0)

        def evaluate(heights: np.ndarray) -> np.ndarray:
            by_group = heights[:, :-1]
            if pooled:  # a group without answers still gets no curve
                by_group = np.where(np.isnan(by_group), np.nan, heights[:, -1:])
            return np.take_along_axis(by_group, step[:, None], axis=-1)

        right = evaluate(steps.heights)
        low = evaluate(np.clip(interval.low, 0, steps.heights))
        high = evaluate(np.clip(interval.high, steps.heights, 1))
        if cumulative:
            certain = np.ones_like(right)
            wrong = Band(certain, certain, certain)
        else:
            wrong = Band(1 - right, 1 - high, 1 - low)
        return Band(*(np.stack(pair, axis=-1) for pair in zip(wrong, (right, low, high))))
