"""The coefficients of a test's items and of a group's trait, and the curves that they give.

An item's coefficients are its slope a, one intercept d for each step between categories, the logits
of a lower and an upper asymptote if any item has them, and one effect for each covariate. A trait's
are its mean, its log SD, one effect on the mean for each covariate, and the weights of its shape.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core.arrays import ArrayT
from jaxdif.irt.model import traits
from jaxdif.irt.model.items import CURVES, ItemModel, ItemParts

SLOPE = 0
"""The place of the slope among an item's coefficients. `ItemFamily` has the places that vary."""
MEAN = 0
LOG_SD = 1
MOMENTS = slice(2)
"""The places of the mean, of the log SD, and of both among a trait's coefficients."""


@dataclasses.dataclass(frozen=True)
class ItemFamily:
    """The static description of a test's items and traits, on which a compiled program depends.

    Attributes
    ----------
    categories
        The largest number of categories of any item.
    asymptotes, covariates
        True if any item has asymptotes; and the number of covariates.
    complete
        True if nobody left out an item. No result depends on it.
    curves
        The kinds of curve in the test. By default all items are generalised partial credit items,
        which with two categories are 2PL, or else all have asymptotes.
    bumps
        The number of weights in a trait's shape, which is 0 if it is normal.
    upper
        False if the items with asymptotes have only the lower one, which saves a coefficient.
    """

    categories: int = 2
    asymptotes: bool = False
    covariates: int = 0
    complete: bool = False
    curves: tuple[str, ...] = ()
    bumps: int = 0
    upper: bool = True

    @property
    def exponential(self) -> bool:
        """True if a person's answers enter the posterior only through their weighted sum."""
        return self.complete and self._curves == ("adjacent",) and not self.covariates

    @property
    def _curves(self) -> tuple[str, ...]:
        return self.curves or (("asymptotic",) if self.asymptotes else ("adjacent",))

    @property
    def size(self) -> int:
        """The number of coefficients of an item."""
        return self.categories + (1 + self.upper) * self.asymptotes + self.covariates

    @property
    def steps(self) -> slice:
        """The places of the intercepts among an item's coefficients."""
        return slice(1, self.categories)

    @property
    def ends(self) -> slice:
        """The places of the asymptotes' logits among an item's coefficients."""
        return slice(self.categories, self.effects.start)

    @property
    def effects(self) -> slice:
        """The places of the covariates' effects among an item's coefficients."""
        return slice(self.size - self.covariates, self.size)

    @property
    def trait_size(self) -> int:
        """The number of coefficients of a trait."""
        return 2 + self.covariates + self.bumps

    @property
    def trait_effects(self) -> slice:
        """The places of the covariates' effects among a trait's coefficients."""
        return slice(2, 2 + self.covariates)

    @property
    def shape(self) -> slice:
        """The places of the shape's weights among a trait's coefficients."""
        return slice(2 + self.covariates, self.trait_size)

    def log_probabilities(
        self,
        item: Float[ArrayT, "*batch coefficients"],
        valid: Bool[ArrayT, "*batch categories"],
        theta: Float[ArrayT, " nodes"],
        x: Float[ArrayT, " covariates"] | None = None,
        curve: Int[ArrayT, "*batch"] | None = None,
    ) -> Float[ArrayT, "*batch nodes categories"]:
        """Return each category's log-probability at each ``theta``, in NumPy or JAX.

        Only ``valid`` categories can occur. ``curve`` is each item's place among several `curves`.
        """
        xp = item.__array_namespace__()
        linear_predictor = item[..., SLOPE, None] * theta.reshape(*[1] * (item.ndim - 1), -1)
        if x is not None and self.covariates:
            linear_predictor += (item[..., self.effects] @ x)[..., None]
        parts = ItemParts(linear_predictor, item[..., self.steps], item[..., self.ends], valid)

        first, *others = self._curves
        logs = CURVES[first].log_probabilities(parts)
        for place, name in enumerate(others, 1):
            if curve is None:
                raise ValueError("Items with several kinds of curve need the argument curve.")
            has_it = (curve == place)[..., None, None]
            logs = xp.where(has_it, CURVES[name].log_probabilities(parts), logs)
        return logs

    def origin_and_unit(
        self, trait: Float[ArrayT, "*batch trait"]
    ) -> tuple[Float[ArrayT, "*batch 1"], Float[ArrayT, "*batch 1"]]:
        """Return the origin and unit: at a node z the trait is origin + unit z, plus effects."""
        mean, log_sd = trait[..., MEAN, None], trait[..., LOG_SD, None]
        return traits.origin_and_unit(mean, log_sd, trait[..., self.shape])

    def distributions(self, trait: Float[np.ndarray, "groups trait"]) -> traits.Distributions:
        """Return the distribution of each group's trait, for people at the covariates' means."""
        return traits.Distributions(trait[:, MEAN], trait[:, LOG_SD], trait[:, self.shape])

    def standardised(
        self,
        items: Float[ArrayT, "*groups items coefficients"],
        trait: Float[ArrayT, "*groups trait"],
    ) -> Float[ArrayT, "*groups items coefficients"]:
        """Return the same curves as functions of z, which for a normal trait is standard normal.

        The quadrature then fits each group, however narrow or far off it is.
        """
        xp = items.__array_namespace__()
        a = items[..., SLOPE, None]
        trait = trait[..., None, :]
        origin, unit = self.origin_and_unit(trait)
        steps = items[..., self.steps] + a * origin
        effects = items[..., self.effects] + a * trait[..., self.trait_effects]
        return xp.concat([a * unit, steps, items[..., self.ends], effects], axis=-1)


class ItemSet(NamedTuple):
    """The items of a test without their coefficients. ``curve`` indexes the family's curves."""

    family: ItemFamily
    valid: Bool[np.ndarray, "items categories"]
    curve: Int[np.ndarray, " items"]

    @classmethod
    def of(
        cls,
        models: Sequence[ItemModel],
        valid: Bool[np.ndarray, "items categories"],
        covariates: int = 0,
        bumps: int = 0,
    ) -> "ItemSet":
        curves, curve = np.unique([model.curve for model in models], return_inverse=True)
        asymptotes = any(model.asymptotes for model in models)
        family = ItemFamily(
            valid.shape[1], asymptotes, covariates, curves=tuple(curves.tolist()), bumps=bumps
        )
        return cls(family, valid, curve.astype(np.int32))

    def log_probabilities(
        self, items: Float[np.ndarray, "*batch items coefficients"], theta: np.ndarray
    ) -> Float[np.ndarray, "*batch items nodes categories"]:
        """Return each category's log-probability, for people at the covariates' means."""
        return self.family.log_probabilities(items, self.valid, theta, curve=self.curve)

    @property
    def is_binary(self) -> Bool[np.ndarray, " items"]:
        return self.valid.sum(axis=1) == 2

    def take(self, items: np.ndarray | list[int]) -> "ItemSet":
        return ItemSet(self.family, self.valid[items], self.curve[items])


class Coefficients(NamedTuple):
    """Every group's items and trait: the form in which any fit reaches the E step."""

    item_set: ItemSet
    items: Float[np.ndarray, "groups items coefficients"]
    trait: Float[np.ndarray, "groups trait"]

    @property
    def slopes(self) -> Float[np.ndarray, "groups items"]:
        return self.items[..., SLOPE]

    @property
    def distributions(self) -> traits.Distributions:
        """The groups' traits, for people at the covariates' means."""
        return self.item_set.family.distributions(self.trait)

    def log_probabilities(
        self, nodes: Float[np.ndarray, " nodes"]
    ) -> Float[np.ndarray, "groups items nodes categories"]:
        """Return the items' log-probabilities at the quadrature nodes of each group's trait."""
        standardised = self.item_set.family.standardised(self.items, self.trait)
        return self.item_set.log_probabilities(standardised, nodes)

    def log_weights(self, nodes: Float[np.ndarray, " nodes"]) -> Float[np.ndarray, "groups nodes"]:
        """Return the log of each group's quadrature weights, which are the prior of its trait."""
        return traits.log_weights(self.trait[:, self.item_set.family.shape], nodes)
