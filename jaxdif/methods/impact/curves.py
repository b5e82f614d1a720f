"""Every group's expected scores, and the sizes of the gaps between them (Meade, 2010)."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxdif.irt.model.coefficients import ItemSet
from jaxdif.irt.model.items import MODELS
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.model.traits import Distributions
from jaxdif.stats.tables import ratio

NODES = Quadrature(61, reach=5).nodes
"""The quadrature nodes of each group's trait, as standard scores. Saved results rely on them."""
_FINE_NODES = Quadrature(1401, reach=7).nodes
NUDGE = 1e-4
"""The step on the trait, for a slope by central differences."""
_LEFT_OUT_OF_A_TAIL = 0.005
"""The share of a group, in each tail, that the search for the largest gap leaves out."""

ItemMask = Bool[np.ndarray, " items"]
ByNode = Float[np.ndarray, " nodes"]
ByItemAndNode = Float[np.ndarray, "items nodes"]


class ItemScores(NamedTuple):
    """The mean and the variance of each item's points, at each node of a trait."""

    mean: ByItemAndNode
    variance: ByItemAndNode


@dataclasses.dataclass(frozen=True)
class ExpectedScoreCurves:
    """All groups' items and traits on one scale, for people at the means of any covariates.

    A group's *test* is all the items that it was given.

    Attributes
    ----------
    models, points
        Each item's model, and the points of its categories, with NaN past its last.
    exposure, people
        The share of a group who answered each item, and the groups' relative sizes.
    constant
        The points of the items that everyone answered alike, which the model leaves out.
    """

    models: list[str]
    points: Float[np.ndarray, "items categories"]
    items: Float[np.ndarray, "groups items coefficients"]
    trait: Distributions
    exposure: Float[np.ndarray, "groups items"]
    people: Float[np.ndarray, " groups"]
    constant: float

    @functools.cached_property
    def item_set(self) -> ItemSet:
        return ItemSet.of([MODELS[name] for name in self.models], ~np.isnan(self.points))

    @property
    def given(self) -> Bool[np.ndarray, "groups items"]:
        return self.exposure > 0

    @functools.cached_property
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return self.trait.points(NODES)

    def theta(self, group: int) -> ByNode:
        return self._quadrature[0][group]

    def density(self, group: int) -> ByNode:
        """Return the group's quadrature weights: its share at each node."""
        return self._quadrature[1][group]

    @property
    def fair_items(self) -> Float[np.ndarray, "items coefficients"]:
        """The reference group's coefficients. For an item that it lacks, those the others share."""
        return self.items[0]

    def corrected_items(
        self, group: int, has_dif: ItemMask
    ) -> Float[np.ndarray, "items coefficients"]:
        """Return the group's coefficients for the items with DIF, and the fair ones otherwise."""
        return np.where(has_dif[:, None], self.items[group], self.fair_items)

    def chances(
        self, items: np.ndarray, theta: ByNode
    ) -> Float[np.ndarray, "items nodes categories"]:
        return np.exp(self.item_set.log_probabilities(items, theta))

    def scores(self, items: np.ndarray, theta: ByNode) -> ItemScores:
        chances = self.chances(items, theta)
        points = np.nan_to_num(self.points)[..., None]
        mean = (chances @ points)[..., 0]
        return ItemScores(mean, (chances @ points**2)[..., 0] - mean**2)

    def reliability(self, group: int, used: ItemMask) -> float:
        """Return the marginal reliability of the EAP: the group's mean of I / (I + 1 / SD²).

        An item adds to the information I in proportion to the people who answered it, so this
        holds for booklets too.
        """
        theta = self.theta(group)
        below, above = (
            self.item_set.log_probabilities(self.items[group], theta + step)
            for step in (-NUDGE, NUDGE)
        )
        slopes = (above - below) / (2 * NUDGE)
        item_information = (self.chances(self.items[group], theta) * slopes**2).sum(axis=-1)
        information = (self.exposure[group] * used) @ item_information
        precision = np.exp(-2 * self.trait.log_sd[group])
        return float(self.density(group) @ (information / (information + precision)))

    @property
    def common_prior(self) -> tuple[ByNode, ByNode]:
        """The nodes and weights of one normal trait, with the mean and SD of everyone together.

        Scores rest on it, so that two people with the same answers differ only through DIF.
        """
        mean, sd = self.trait.pooled(self.people / self.people.sum())
        everyone = Distributions.normal(np.array([mean]), np.log([sd]))
        # A person's posterior may be far narrower than a group, and lie far out.
        theta, density = everyone.points(Quadrature(141, reach=7).nodes)
        return theta[0], density[0]

    def pair(self, focal: int) -> "CurvePair":
        fair = self.fair_items
        return CurvePair(
            given=self.given[focal],
            density=self.density(focal),
            actual=self.scores(self.items[focal], self.theta(focal)),
            fair=self.scores(fair, self.theta(focal)),
            reference_density=self.density(0),
            reference=self.scores(fair, self.theta(0)),
        )


class GapSizes(NamedTuple):
    """The sizes of the gap between two expected-score curves, over the focal group.

    ``signed`` is the mean gap, ``unsigned`` the mean absolute gap, and ``largest`` the gap furthest
    from zero, with its sign. ``standardised`` is Cohen's d between the two expected scores.
    """

    signed: np.ndarray
    unsigned: np.ndarray
    largest: np.ndarray
    standardised: np.ndarray


@dataclasses.dataclass(frozen=True)
class CurvePair:
    """A focal group's test at its nodes, on its ``actual`` curves and on the ``fair`` ones.

    ``reference`` is the same test at the nodes of the reference group.
    """

    given: ItemMask
    density: ByNode
    actual: ItemScores
    fair: ItemScores
    reference_density: ByNode
    reference: ItemScores

    def gap(self, used: ItemMask) -> ByNode:
        """Return the gap in expected score on some items. Below zero, the focal group loses."""
        return (self.given & used) @ (self.actual.mean - self.fair.mean)

    def item_sizes(self) -> GapSizes:
        return self._sizes(self.actual.mean, self.fair.mean)

    def test_sizes(self, used: ItemMask) -> GapSizes:
        counted = self.given & used
        return self._sizes(counted @ self.actual.mean, counted @ self.fair.mean)

    def _sizes(self, actual: np.ndarray, fair: np.ndarray) -> GapSizes:
        gap = actual - fair
        below = np.cumsum(self.density)
        above = 1 - below + self.density
        central = gap[..., np.minimum(below, above) > _LEFT_OUT_OF_A_TAIL]
        furthest = np.abs(central).argmax(axis=-1, keepdims=True)
        signed = gap @ self.density
        pooled = (_variance(actual, self.density) + _variance(fair, self.density)) / 2
        return GapSizes(
            signed=signed,
            unsigned=np.abs(gap) @ self.density,
            largest=np.take_along_axis(central, furthest, axis=-1)[..., 0],
            standardised=ratio(np.asarray(signed), np.sqrt(pooled)),
        )

    def score_sd(self, used: ItemMask) -> float:
        """Return the sum score's SD within groups: the root of the two groups' mean variance."""
        counted = self.given & used

        def variance(scores: ItemScores, density: ByNode) -> np.ndarray:
            return _variance(counted @ scores.mean, density) + counted @ scores.variance @ density

        focal = variance(self.actual, self.density)
        reference = variance(self.reference, self.reference_density)
        return float(np.sqrt((focal + reference) / 2))

    def lead(self, focal: ItemScores) -> float:
        """Return the focal group's mean sum score on these curves, less the reference's."""
        reference_mean = self.reference.mean @ self.reference_density
        return float(self.given @ (focal.mean @ self.density - reference_mean))


def _variance(curve: np.ndarray, density: ByNode) -> np.ndarray:
    return (curve - (curve @ density)[..., None]) ** 2 @ density


def trait_differences(trait: Distributions) -> Float[np.ndarray, " focal"]:
    """Return each focal group's mean trait less the reference's, in the reference's SDs.

    The mean of a flexible trait hangs on its far tail, which guessing hides. So there it is the
    normal score of the group's median among the reference, which for normal traits is the same.
    """
    if trait.shape.size == 0:
        return (trait.mean[1:] - trait.mean[0]) / np.exp(trait.log_sd[0])
    theta, density = trait.points(_FINE_NODES)
    below = density.cumsum(axis=1) - density / 2
    medians = [np.interp(0.5, shares, nodes) for shares, nodes in zip(below[1:], theta[1:])]
    return special.ndtri(np.interp(medians, theta[0], below[0]))
