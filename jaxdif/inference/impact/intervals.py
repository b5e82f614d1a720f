"""Intervals for the gap between two test curves, from the covariance of its errors."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.errors import check_between
from jaxdif.inference.impact.curves import ByNode
from jaxdif.irt.mml.covariance import symmetric_root
from jaxdif.stats.estimates import Interval, error_from_variance, normal_interval

DRAWS = 2000
_HALVINGS = 14


class GapErrors(NamedTuple):
    """Of the gap at each node of a focal group, which has this ``density``."""

    covariance: Float[np.ndarray, "nodes nodes"]
    density: ByNode

    def std_error(self, weights: ByNode) -> np.ndarray:
        """Of a weighted sum of the gaps. Its draws would be normal, so it takes none."""
        return error_from_variance(weights @ self.covariance @ weights)

    def unsigned_interval(self, gap: ByNode, level: float, seed: int) -> Interval:
        """From one batch of draws around the gap.

        Error alone makes a gap's size positive, so the draws' lower quantile would never reach
        zero. The lower end is instead the smallest multiple of the gap under which the estimate
        would be no surprise.
        """
        upper = (1 + check_between("level", level, 0, 1)) / 2
        normal = np.random.default_rng(seed).standard_normal((DRAWS, len(gap)))
        errors = normal @ symmetric_root(self.covariance)
        size = np.abs(gap) @ self.density

        def highest_drawn(multiple: float) -> np.ndarray:
            return np.quantile(np.abs(multiple * gap + errors) @ self.density, upper)

        too_small, enough = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (too_small + enough) / 2
            if highest_drawn(middle) < size:
                too_small = middle
            else:
                enough = middle

        # The size is never less than that of the signed gap.
        signed = normal_interval(np.abs(gap @ self.density), self.std_error(self.density), level)
        low = np.maximum(too_small * size, signed.low)
        return Interval(low, np.maximum(highest_drawn(1), signed.high))
