"""Simulated tests whose true effects are known, from curves that `irt_score` does not fit.

Binary items are normal ogives with guessing and slipping. Ratings are cut from a normal variable.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import ndtr

THETA = np.linspace(-7, 7, 281)
CUTS = np.array([-1.3, -0.4, 0.4, 1.3])


@dataclasses.dataclass
class Truth:
    """The last group is ``gap`` lower, and is the one with DIF. The last items are the ratings."""

    sizes: tuple[int, ...] = (1000, 1000)
    items: int = 20
    rated: int = 0
    gap: float = 0.5
    seed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.means = np.linspace(0, -self.gap, len(self.sizes))
        self.slopes = np.tile(self.rng.uniform(0.5, 1.2, self.items), (len(self.sizes), 1))
        places = np.minimum(self.rng.normal(-0.3, 0.6, self.items), 0.5)  # leaves room for DIF
        self.places = np.tile(places, (len(self.sizes), 1))

    def is_rated(self, item):
        return item >= self.items - self.rated

    def at_least(self, item, group, theta):
        """The chance of each score from 1 up or a higher one."""
        pull = self.slopes[group, item] * (theta - self.places[group, item])
        if self.is_rated(item):
            return ndtr(1.3 * pull[:, None] - CUTS)
        return 0.15 + 0.83 * ndtr(pull[:, None])

    def effect(self, item, group=-1):
        """ETS's delta on strata of the trait itself, or the mean gap in SDs of the item."""
        density = stats.norm.pdf(THETA, self.means[:, None]) * np.array(self.sizes)[:, None]
        curves = np.array([self.at_least(item, g, THETA) for g in range(len(self.sizes))])
        expected = curves.sum(axis=2)
        if self.is_rated(item):
            squares = curves @ (2 * np.arange(len(CUTS)) + 1)
            mean, square = (np.average(own, weights=density) for own in (expected, squares))
            gap = np.average(expected[group] - expected[0], weights=density[group])
            return gap / np.sqrt(square - mean**2)
        weight = density[0] * density[group] / (density[0] + density[group])
        ahead = weight @ (expected[0] * (1 - expected[group]))
        behind = weight @ (expected[group] * (1 - expected[0]))
        return -2.35 * np.log(ahead / behind)

    def _last_group(self):
        """Its share at each value of the trait, and its curves with and without the DIF."""
        density = stats.norm.pdf(THETA, self.means[-1])
        own, fair = ([self.at_least(j, g, THETA) for j in range(self.items)] for g in (-1, 0))
        return density / density.sum(), own, fair

    def impact(self):
        """The last group's mean gap in the expected sum score, and the mean of its size."""
        density, own, fair = self._last_group()
        gap = sum((one - other).sum(axis=1) for one, other in zip(own, fair))
        return density @ gap, density @ np.abs(gap)

    def pass_rate_change(self, passing):
        density, own, fair = self._last_group()

        def pass_rate(curves):
            by_item = [-np.diff(curve, prepend=1, append=0) for curve in curves]
            # The Fourier transform of a sum's distribution is the product of its terms'.
            scores = sum(curve.shape[1] for curve in curves) + 1
            transform = np.prod([np.fft.rfft(chances, scores) for chances in by_item], axis=0)
            return density @ np.fft.irfft(transform, scores) @ (np.arange(scores) >= passing)

        return pass_rate(own) - pass_rate(fair)

    def give(self, item, effect, slope_ratio=1.0):
        """Change the item's slope in the last group, and then move it until it has this effect."""
        self.slopes[-1, item] *= slope_ratio

        def excess(place):
            self.places[-1, item] = place
            return self.effect(item) - effect

        excess(optimize.brentq(excess, -8, 8))

    def draw(self, theta=None, group=None, nudge=0.0):
        """``nudge`` is added to each person's trait on each item."""
        if group is None:
            group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        if theta is None:
            theta = self.rng.normal(self.means[group])
        nudge = np.broadcast_to(nudge, (len(group), self.items))
        answers = {}
        for item in range(self.items):
            chances = self.at_least(item, group, theta + nudge[:, item])
            answers[f"Q{item}"] = (self.rng.random((len(group), 1)) < chances).sum(axis=1)
        return pd.DataFrame(answers).assign(group=group)
