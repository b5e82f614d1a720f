"""The one description of a latent model, from which both optimisers set up their fits.

A person's row x of the design matrix has an indicator for each group, and then the covariates.
Four *roles* are linear in it:

    an item's intercepts   d + x'γ          the trait's mean     x'β
    an item's slope        a + x'ζ          the trait's log SD   x'ω

The γ and ζ are the *DIF parameters*. Each role uses only some columns of the design matrix, and a
`LatentDesign` says which. The methods differ in that, and in what they do with the fit.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.irt.model import traits
from jaxdif.irt.model.coefficients import LOG_SD, MEAN, SLOPE, ItemFamily, ItemSet
from jaxdif.irt.model.items import ItemModel
from jaxdif.irt.model.responses import Responses

DIFMask = Bool[np.ndarray, "columns items"]
"""A flag for each item in each column of the design matrix: the groups, and then the covariates."""
CoefficientMask = Bool[np.ndarray, "groups items coefficients"]

NO_ASYMPTOTES = (-40.0, 40.0)
"""The logits of c = 0 and u = 1."""
_ASYMPTOTE_MEANS = (-1.4, 2.5)
_ASYMPTOTE_SD = 1.0
"""The prior SD of the logits of c and u. Its 90% ranges are c 0.05 to 0.56, and u 0.70 to 0.98."""


class LatentDesign(NamedTuple):
    """The columns of the design matrix that each role uses."""

    intercepts: DIFMask
    slopes: DIFMask
    mean: Bool[np.ndarray, " columns"]
    log_sd: Bool[np.ndarray, " columns"]

    @classmethod
    def without_dif(cls, responses: Responses) -> "LatentDesign":
        """Return the design in which only the traits differ: the means, and the groups' SDs."""
        is_group = np.arange(responses.groups + responses.x.shape[1]) < responses.groups
        no_dif = np.zeros((len(is_group), responses.answers.items), bool)
        return cls(no_dif, no_dif, mean=np.ones_like(is_group), log_sd=is_group)


class ItemStarts(NamedTuple):
    """The items' starting values, which of them are estimated, and the precision of any prior.

    A prior is normal, and centred on the starting value.
    """

    value: Float[np.ndarray, "items coefficients"]
    is_estimated: Bool[np.ndarray, "items coefficients"]
    precision: Float[np.ndarray, "items coefficients"]


@dataclasses.dataclass(frozen=True)
class LatentModel:
    """An IRT model of some responses.

    Attributes
    ----------
    flexible
        False for normal traits, on which a covariate has one β. True if each group's trait has its
        own shape and its own β. A β that is wrongly shared makes fair items look unfair.
    fixed_items
        Known coefficients, and NaN for the others. They set the scale, so the reference group's
        trait is then estimated.
    fixed_traits
        Known means and log SDs, and NaN for the others. A trait with a known mean is normal.
    """

    responses: Responses
    item_models: Sequence[ItemModel]
    design: LatentDesign
    flexible: bool = False
    fixed_items: Float[np.ndarray, "items coefficients"] | None = None
    fixed_traits: Float[np.ndarray, "groups 2"] | None = None

    def __post_init__(self) -> None:
        covariates = slice(self.responses.groups, None)
        if self.design.slopes[covariates].any() or self.design.log_sd[covariates].any():
            raise ValueError("In the E step, only groups can change a slope or the trait's SD.")

    def with_design(self, **roles: np.ndarray) -> "LatentModel":
        """Return the model in which these roles use other columns."""
        return dataclasses.replace(self, design=self.design._replace(**roles))

    def unlinked(self) -> "LatentModel":
        """Return the model in which every group's trait has the mean 0, and so a scale of its own.

        Where the slopes differ, each SD is 1 too. Such groups cannot share an item that the
        reference was not given, so the first group that answered it stands in for the reference.
        """
        intercepts, slopes, mean, log_sd = self.design
        seen = self.responses.seen
        is_later = np.zeros_like(intercepts)
        is_later[: len(seen)] = seen & ~seen[0] & (seen.cumsum(axis=0) > 1)
        slopes_differ = slopes.any()
        return self.with_design(
            intercepts=intercepts | is_later,
            slopes=slopes | (is_later & slopes_differ),
            mean=np.zeros_like(mean),
            log_sd=log_sd & ~slopes_differ,
        )

    @functools.cached_property
    def item_set(self) -> ItemSet:
        covariates = self.responses.x.shape[1]
        bumps = traits.BUMPS if self.flexible else 0
        return ItemSet.of(self.item_models, self.responses.valid, covariates, bumps)

    @property
    def dif_coefficients(self) -> CoefficientMask:
        """The coefficients in which each focal group differs from the reference.

        The reference group's own row holds the covariates' effects on the items.
        """
        family = self.item_set.family
        groups = self.responses.groups
        intercepts, slopes, _, _ = self.design
        differs = np.zeros((groups, len(self.item_models), family.size), bool)
        differs[1:, :, SLOPE] = slopes[1:groups]
        differs[1:, :, family.steps] = intercepts[1:groups, :, None] & self.responses.valid[:, 1:]
        differs[0, :, family.effects] = intercepts[groups:].T
        return differs

    def item_starts(self, family: ItemFamily) -> ItemStarts:
        """Return the starts of the coefficients that all groups share, in a family's layout."""
        responses = self.responses
        value, precision = np.zeros((2, len(self.item_models), family.size))
        is_estimated = np.zeros(value.shape, bool)
        is_estimated[:, family.steps] = responses.valid[:, 1:]

        # Half an answer more in each category keeps the starts finite.
        counts = responses.counts.sum(axis=0) + 0.5 * responses.valid
        shares = counts / counts.sum(axis=1, keepdims=True)
        names = np.array([model.name for model in self.item_models])
        for name, model in {model.name: model for model in self.item_models}.items():
            rows = names == name
            slopes, intercepts = model.start(shares[rows], responses.trait_correlations[rows])
            value[rows, SLOPE] = slopes if model.slope == "own" else 1
            value[rows, family.steps] = intercepts * responses.valid[rows, 1:]
            is_estimated[rows, SLOPE] = model.slope != "one"
            if family.asymptotes:
                has_asymptote = np.arange(2) < model.asymptotes
                logits = np.where(has_asymptote, _ASYMPTOTE_MEANS, NO_ASYMPTOTES)
                is_estimated[rows, family.ends] = has_asymptote[: 1 + family.upper]
                value[rows, family.ends] = logits[: 1 + family.upper]
                precision[rows, family.ends] = _ASYMPTOTE_SD**-2
        return ItemStarts(value, is_estimated, precision)

    def estimated_traits(self, items_set_unit: bool) -> Bool[np.ndarray, "groups trait"]:
        """Return the coefficients of the traits that are estimated.

        The reference group's mean is the origin of the scale, and its SD the unit, unless the items
        set them.
        """
        family = self.item_set.family
        groups = self.responses.groups
        has_fixed_items = self.fixed_items is not None
        is_estimated = np.ones((groups, family.trait_size), bool)
        is_estimated[:, MEAN] = self.design.mean[:groups]
        is_estimated[:, LOG_SD] = self.design.log_sd[:groups]
        is_estimated[:, family.trait_effects] = self.design.mean[groups:]
        is_estimated[0, MEAN] = has_fixed_items
        is_estimated[0, LOG_SD] = has_fixed_items or items_set_unit
        if self.fixed_traits is not None:
            is_unknown = np.isnan(self.fixed_traits)
            is_estimated[:, [MEAN, LOG_SD]] &= is_unknown
            is_estimated[:, family.shape] = is_unknown[:, [MEAN]]
        return is_estimated
