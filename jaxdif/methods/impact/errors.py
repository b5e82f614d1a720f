"""Intervals for the gap between two test curves, and the robust link that their errors include.

An anchor was only not shown to have DIF. If all count in full, the DIF that went unnoticed passes
for a gap in ability, and the impact comes out too small, with far too narrow an interval. So where
a search chose the anchors, the link is estimated anew by Welsch's robust weights, and the anchors'
residuals count as DIF (compare Halpin, 2024).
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
"""The width of Welsch's weight, exp(-z² / 2 width²) at z standard errors. With a wider one the
interval narrows, and misses more of the DIF that is too slight to flag.
"""
_ROUNDS = 10
_ALPHA = 0.05
_DRAWN_AT_ONCE = 1 << 18
_TINY = 1e-9


class GapErrors(NamedTuple):
    """The covariance of the gap at a focal group's nodes, and the group's quadrature weights."""

    covariance: Float[np.ndarray, "nodes nodes"]
    density: ByNode

    def std_error(self, weights: ByNode) -> np.ndarray:
        """Return the standard error of a weighted sum of the gaps, which needs no draws."""
        return error_from_variance(weights @ self.covariance @ weights)

    def unsigned_interval(self, gap: ByNode, level: float, seed: int) -> Interval:
        """Return an interval for the mean absolute gap, from one batch of draws around the gap.

        Error alone makes an absolute gap positive, so the draws' lower quantile would never reach
        zero. The lower end is instead the smallest multiple of the gap that a test would accept.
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
    """The move of the focal group's mean, and the DIF in each anchor's intercepts."""

    move: Float[np.ndarray, "*draws"]
    shifts: ByAnchor


class Anchors(NamedTuple):
    """The anchors' slopes, and the standard errors of the gaps between the groups' intercepts."""

    slope: Float[np.ndarray, " anchors"]
    std_error: Float[np.ndarray, " anchors"]

    def relinked(self, gaps: ByAnchor) -> Relinked:
        """Return the robust link, by iteratively reweighted least squares from the fit's link."""
        predictor = (self.slope / self.std_error).astype(gaps.dtype)
        z = gaps / self.std_error.astype(gaps.dtype)
        move = np.zeros(gaps.shape[:-1], gaps.dtype)
        for _ in range(_ROUNDS):
            weights = _weights(z - move[..., None] * predictor)
            move = (weights * z) @ predictor / (weights @ predictor**2 + _TINY)
        residuals = z - move[..., None] * predictor
        return Relinked(move, (1 - _weights(residuals)) * residuals * self.std_error)

    def scatter(self, gaps: Float[np.ndarray, " anchors"]) -> float:
        """Return the least factor on the errors, from 1 up, at which the gaps pass a χ² test."""
        df = len(gaps) - 1
        chi_square = df * np.mean((gaps / self.std_error) ** 2)
        return float(np.sqrt(max(chi_square / special.chdtri(df, _ALPHA), 1)))

    def drawn(self, draws: int, scatter: float, generator: np.random.Generator) -> Relinked:
        """Return the robust links of draws in which the anchors lean to neither side."""
        predictor = self.slope / self.std_error
        direction = predictor / np.linalg.norm(predictor)
        batches = []
        at_once = max(_DRAWN_AT_ONCE // len(predictor), 1)
        for first in range(0, draws, at_once):
            z = generator.standard_normal((min(at_once, draws - first), len(predictor)), np.float32)
            # The fit has put into its link what all the errors have in common.
            residuals = scatter * (z - np.outer(z @ direction, direction))
            gaps = residuals * self.std_error / np.sqrt(np.maximum(1 - direction**2, _TINY))
            batches.append(self.relinked(gaps.astype(np.float32)))
        return Relinked(*(np.concatenate(part) for part in zip(*batches)))


def _weights(z: ByAnchor) -> ByAnchor:
    return np.exp(-0.5 / _WIDTH**2 * z**2)
