"""Intervals for the gap between two test curves, from the covariance of its errors.

An anchor was only not shown to have DIF. If all count in full, the DIF that went unnoticed passes
for a gap in ability, and the impact comes out too small, with far too narrow an interval. So the
link is estimated anew by Welsch's robust weights, and what it leaves over counts as DIF (compare
Halpin, 2024).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxdif.errors import check_between
from jaxdif.irt.mml.covariance import symmetric_root
from jaxdif.methods.impact.curves import ByNode
from jaxdif.stats.estimates import Interval, error_from_variance, normal_interval

ByAnchor = Float[np.ndarray, "*draws anchors"]

DRAWS = 2000
_HALVINGS = 14
_WIDTH = 1.0
"""An anchor weighs exp(-z² / 2 width²) at z standard errors. With a wider one the interval narrows,
and misses more of the DIF that is too slight to flag.
"""
_ROUNDS = 10
_SURPRISE = 0.05
_DRAWN_AT_ONCE = 1 << 18
_TINY = 1e-9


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


class Relinked(NamedTuple):
    """How far the focal group's mean moves, and the DIF in each anchor's intercepts."""

    move: Float[np.ndarray, "*draws"]
    shifts: ByAnchor


class Anchors(NamedTuple):
    """Their slopes, and the standard errors of the gaps between the groups' intercepts."""

    slope: Float[np.ndarray, " anchors"]
    std_error: Float[np.ndarray, " anchors"]

    def relinked(self, gaps: ByAnchor) -> Relinked:
        """Iterated weighted least squares, from the fit's own link."""
        pull = (self.slope / self.std_error).astype(gaps.dtype)
        z = gaps / self.std_error.astype(gaps.dtype)
        move = np.zeros(gaps.shape[:-1], gaps.dtype)
        for _ in range(_ROUNDS):
            weights = _weights(z - move[..., None] * pull)
            move = (weights * z) @ pull / (weights @ pull**2 + _TINY)
        left = z - move[..., None] * pull
        return Relinked(move, (1 - _weights(left)) * left * self.std_error)

    def scatter(self, gaps: Float[np.ndarray, " anchors"]) -> float:
        """The least factor on the errors under which these gaps are no surprise, from 1 up."""
        df = len(gaps) - 1
        chi_square = df * np.mean((gaps / self.std_error) ** 2)
        return float(np.sqrt(max(chi_square / special.chdtri(df, _SURPRISE), 1)))

    def drawn(self, draws: int, scatter: float, generator: np.random.Generator) -> Relinked:
        """`relinked`, for batches of draws in which the anchors lean to neither side."""
        pull = self.slope / self.std_error
        direction = pull / np.linalg.norm(pull)
        batches = []
        at_once = max(_DRAWN_AT_ONCE // len(pull), 1)
        for first in range(0, draws, at_once):
            z = generator.standard_normal((min(at_once, draws - first), len(pull)), np.float32)
            # The fit has put into its link what all the errors have in common.
            residuals = scatter * (z - np.outer(z @ direction, direction))
            gaps = residuals * self.std_error / np.sqrt(np.maximum(1 - direction**2, _TINY))
            batches.append(self.relinked(gaps.astype(np.float32)))
        return Relinked(*(np.concatenate(part) for part in zip(*batches)))


def _weights(z: ByAnchor) -> ByAnchor:
    return np.exp(-0.5 / _WIDTH**2 * z**2)
