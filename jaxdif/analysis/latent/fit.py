"""A fitted latent model, with its covariance and its troubles."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.analysis.latent import sandwich
from jaxdif.errors import listing
from jaxdif.irt.e_step.passes import eap_estimates
from jaxdif.irt.mml.covariance import Covariance
from jaxdif.irt.mml.fit import MMLFit, fit_all
from jaxdif.irt.mml.model import MOST_SLOPE, ByCoefficient, MMLModel
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.results.trait import Trait
from jaxdif.runtime import settings
from jaxdif.stats import status
from jaxdif.stats.estimates import standard_errors

ItemCoefficients = Float[np.ndarray, "groups items coefficients"]
ItemCovariance = Float[np.ndarray, "items groups*coefficients groups*coefficients"]

UNDETERMINED_ERROR = 30.0
"""An item's coefficient with a larger standard error is not really estimated."""
_UNDETERMINED_TRAIT_ERROR = 5.0
"""Likewise for a trait's mean or log SD."""


class ItemTerms(NamedTuple):
    """Where the items' coefficients lie in the parameter vector.

    A coefficient is a constant, plus the sum over its terms of ``scale * parameters[place]``. Term
    0 is what the groups share, and term 1 a focal group's difference. For the lasso, term 1 is the
    positive part of that difference and term 2 the negative part.
    """

    place: Int[np.ndarray, "terms groups items coefficients"]
    scale: Float[np.ndarray, "terms groups items coefficients"]

    @classmethod
    def of(cls, model: MMLModel) -> "ItemTerms":
        place, _ = model.split(model.structure.place)
        scale, _ = model.split(model.structure.scale)
        return cls(place, scale)


def _of_coefficients(
    covariance: Covariance,
    place: Int[np.ndarray, "terms sets coefficients"],
    scale: Float[np.ndarray, "terms sets coefficients"],
) -> Float[np.ndarray, "sets coefficients coefficients"]:
    """The covariance within each set of coefficients."""
    used = [term for term in range(len(scale)) if term == 0 or scale[term].any()]
    place, scale = (np.concatenate(part[used], axis=1) for part in (place, scale))
    of_terms = scale[:, :, None] * covariance.among(place) * scale[:, None]
    terms = len(used)
    return of_terms.reshape(len(place), terms, -1, terms, place.shape[1] // terms).sum(axis=(1, 3))


@dataclasses.dataclass(frozen=True)
class LatentFit:
    """A fit to a sample. Under weights or clusters, its covariance is the sandwich."""

    data: LatentSample
    optimum: MMLFit

    @classmethod
    def of(cls, data: LatentSample, model: MMLModel) -> "LatentFit":
        return cls(data, *fit_all([(data.laid_out, model)]))

    # Estimates

    @functools.cached_property
    def _coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.optimum.model.coefficients(self.optimum.parameters)

    @property
    def items(self) -> ItemCoefficients:
        return self._coefficients[0]

    @property
    def trait_values(self) -> Float[np.ndarray, "groups trait"]:
        """Each group's mean and log SD, and the effects of the covariates."""
        return self._coefficients[1]

    @functools.cached_property
    def terms(self) -> ItemTerms:
        return ItemTerms.of(self.optimum.model)

    @functools.cached_property
    def posteriors(self) -> Float[np.ndarray, "people 2"]:
        """The mean and SD of each person's trait. They take one more pass over the people."""
        with settings.configured(self.data.options.settings):
            optimum = self.optimum
            return eap_estimates(optimum.data, optimum.coefficients, optimum.grid)

    # Covariances

    @functools.cached_property
    def _inverted(self) -> tuple[Covariance, bool]:
        return self.optimum.information.inverse(self.optimum.model.free)

    @property
    def inverse_information(self) -> Covariance:
        return self._inverted[0]

    @property
    def is_identified(self) -> bool:
        """Whether the information is positive definite."""
        return self._inverted[1]

    def under_design(self, inverse_information: Covariance) -> Covariance:
        """The covariance that the sampling design calls for."""
        design = self.data.sample.design
        if not design.is_complex:
            return inverse_information
        with settings.configured(self.data.options.settings):
            return sandwich._sandwich_covariance(self.optimum, design, inverse_information)

    @functools.cached_property
    def covariance(self) -> Covariance:
        return self.under_design(self.inverse_information)

    def by_item(self, covariance: Covariance) -> ItemCovariance:
        """For each item the covariance of all groups' coefficients, from that of the parameters."""
        groups, items, size = self.items.shape
        if not self.terms.scale[1:].any():  # one group stands for all
            of_one = _of_coefficients(covariance, *(part[:1, 0] for part in self.terms))
            return np.tile(of_one, (1, groups, groups))
        place, scale = (
            part.swapaxes(1, 2).reshape(-1, items, groups * size) for part in self.terms
        )
        return _of_coefficients(covariance, place, scale)

    @functools.cached_property
    def item_covariance(self) -> ItemCovariance:
        return self.by_item(self.covariance)

    @functools.cached_property
    def item_errors(self) -> ItemCoefficients:
        groups, items, size = self.items.shape
        return standard_errors(self.item_covariance).reshape(items, groups, size).swapaxes(0, 1)

    @functools.cached_property
    def trait_errors(self) -> Float[np.ndarray, "groups trait"]:
        model = self.optimum.model
        _, place = model.split(model.structure.place[:1])
        _, scale = model.split(model.structure.scale[:1])
        return standard_errors(_of_coefficients(self.covariance, place, scale))

    def trait(self) -> Trait:
        return self.data.trait(self.trait_values, self.trait_errors)

    # Trouble

    @functools.cached_property
    def wild(self) -> ByCoefficient:
        """The coefficients that run off, or that the data do not determine."""
        at_steepest = np.abs(self.items[..., :1]) >= MOST_SLOPE
        creeping = (self.optimum.creeping[self.terms.place] & (self.terms.scale != 0)).any(axis=0)
        return (self.item_errors > UNDETERMINED_ERROR) | at_steepest | creeping

    @property
    def wild_items(self) -> Bool[np.ndarray, " items"]:
        return self.wild.max(axis=(0, 2))

    @property
    def troubles(self) -> list[status.Trouble]:
        failed = np.full(len(self.wild_items), not self.optimum.converged)
        return [
            (status.SEPARATED if self.is_identified else status.SINGULAR, self.wild_items),
            (status.NOT_CONVERGED, failed),
        ]

    def warnings(self) -> list[str]:
        optimum = self.optimum
        located = self.data.family.shape.start  # the weights of a shape have priors
        found = []
        if not optimum.converged:
            found.append("The fit did not converge, so there are no tests. Try a smaller model.")
        if (
            not self.is_identified
            or (self.trait_errors[:, :located] > _UNDETERMINED_TRAIT_ERROR).any()
        ):
            where = listing(self.data.names[self.wild_items]) or "the trait's distribution"
            found.append(
                "The information matrix is not positive definite, or barely so: the data do not "
                f"determine the parameters of {where}. Their standard errors are shown as huge. "
                "Look for duplicate items, tiny groups or empty categories."
            )
        if not optimum.accurate:
            found.append(
                f"On {optimum.nodes} quadrature nodes the log-likelihood is uncertain by "
                f"{optimum.quadrature_error:.2g}. Look for items that nearly duplicate each other, "
                "or that have too few answers for their slopes."
            )
        if not optimum.is_settled:
            found.append(
                "So many items are linked so loosely that their standard errors are approximate, "
                "and may be too small."
            )
        all_are_fixed = not self.terms.scale.any()
        return found if all_are_fixed else found + self.data.about_separate_sets()

    def notes(self) -> list[str]:
        return self.data.notes(self.items[0, :, 0], self.item_errors[0, :, 0])
