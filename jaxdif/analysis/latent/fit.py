"""A fitted latent model, with its covariance and its troubles."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.analysis.latent.sample import ByCoefficient, LatentSample
from jaxdif.core.inference import inverse
from jaxdif.core.irt import setup
from jaxdif.core.irt.setup import IRTModel
from jaxdif.errors import listing
from jaxdif.estimation import irt
from jaxdif.estimation.irt import MarginalFit
from jaxdif.inference import status
from jaxdif.inference.design import MeatOfPeople, sandwich
from jaxdif.inference.estimate import delta_errors, standard_errors
from jaxdif.results.trait import Trait
from jaxdif.runtime import settings

ItemCoefficients = Float[np.ndarray, "groups items coefficients"]
ItemCovariance = Float[np.ndarray, "items groups*coefficients groups*coefficients"]
Square = Float[np.ndarray, "parameters parameters"]

WILD = 30.0
"""An item's coefficient with a larger standard error is not really estimated."""
_WILD_TRAIT = 5.0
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
    def of(cls, model: IRTModel) -> "ItemTerms":
        items, _ = model.coefficients(model.start)

        def of_items(flat: np.ndarray) -> np.ndarray:
            return flat[:, : items.size].reshape(-1, *items.shape)

        structure = model.structure
        return cls(of_items(np.asarray(structure.place)), of_items(np.asarray(structure.scale)))


class Persons(NamedTuple):
    """Each person's posterior mean and SD of the trait, and the meat that their scores give."""

    mean: Float[np.ndarray, " people"]
    sd: Float[np.ndarray, " people"]
    meat: Square


@dataclasses.dataclass(frozen=True)
class LatentFit:
    """A fit to a sample. Under weights or clusters, its covariance is the sandwich."""

    data: LatentSample
    optimum: MarginalFit

    @classmethod
    def of(cls, data: LatentSample, model: IRTModel) -> "LatentFit":
        return cls(data, irt.fit(data.responses, model))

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
    def persons(self) -> Persons:
        """One more pass over the people, which is made only if it is needed."""
        sample = self.data.sample
        mean = np.empty(len(sample))
        sd = np.empty(len(sample))
        meat = MeatOfPeople(sample.design, len(self.optimum.parameters))
        with settings.configured(self.data.options.settings):
            for batch in self.optimum.person_batches():
                mean[batch.people] = batch.mean
                sd[batch.people] = batch.sd
                meat.add(batch.people, batch.scores)
        return Persons(mean, sd, meat.total())

    # Covariances

    @functools.cached_property
    def _inverted(self) -> tuple[np.ndarray, np.ndarray]:
        return inverse(self.optimum.information, self.optimum.model.free)

    @property
    def inverse_information(self) -> Square:
        return self._inverted[0]

    @property
    def is_identified(self) -> bool:
        """Whether the information is positive definite."""
        return bool(self._inverted[1])

    def under_design(self, inverse_information: Square) -> Square:
        """The covariance that the sampling design calls for."""
        if not self.data.sample.design.is_complex:
            return inverse_information
        return sandwich(inverse_information, self.persons.meat)

    @functools.cached_property
    def covariance(self) -> Square:
        return self.under_design(self.inverse_information)

    def by_item(self, covariance: Square) -> ItemCovariance:
        """For each item the covariance of all groups' coefficients, from that of the parameters."""
        groups, items, size = self.items.shape
        index = self.terms.place.swapaxes(1, 2).reshape(-1, items, groups * size)
        scale = self.terms.scale.swapaxes(1, 2).reshape(-1, items, groups * size)
        used = [term for term in range(len(scale)) if scale[term].any()]
        total = np.zeros((items, groups * size, groups * size))
        for row in used:
            for column in used:
                block = covariance[index[row][:, :, None], index[column][:, None]]
                total += scale[row][:, :, None] * block * scale[column][:, None]
        return total

    @functools.cached_property
    def item_covariance(self) -> ItemCovariance:
        return self.by_item(self.covariance)

    @functools.cached_property
    def item_errors(self) -> ItemCoefficients:
        groups, items, size = self.items.shape
        return standard_errors(self.item_covariance).reshape(items, groups, size).swapaxes(0, 1)

    @functools.cached_property
    def trait_errors(self) -> Float[np.ndarray, "groups trait"]:
        return delta_errors(self.optimum.model.trait_jacobian(), self.covariance)

    def trait(self) -> Trait:
        return self.data.trait(self.trait_values, self.trait_errors)

    # Trouble

    @functools.cached_property
    def wild(self) -> ByCoefficient:
        """The coefficients that run off, or that the data do not determine."""
        at_steepest = np.abs(self.items[..., :1]) >= setup.MOST_SLOPE
        return (self.item_errors > WILD) | at_steepest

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
        found = []
        if not optimum.converged:
            found.append("The fit did not converge, so there are no tests. Try a smaller model.")
        if not self.is_identified or (self.trait_errors > _WILD_TRAIT).any():
            where = listing(self.data.names[self.wild_items]) or "the trait's distribution"
            found.append(
                "The information matrix is not positive definite, or barely so: the data do not "
                f"determine the parameters of {where}. Their standard errors are shown as huge. "
                "Look for duplicate items, tiny groups or empty categories."
            )
        if not optimum.accurate:
            found.append(
                f"Even on {optimum.nodes} quadrature nodes the log-likelihood is uncertain by "
                f"{optimum.quadrature_error:.2g}. Look for items that nearly duplicate each other."
            )
        separate_sets = len(np.unique(self.data.responses.components))
        all_are_fixed = not self.terms.scale.any()
        if separate_sets > 1 and not all_are_fixed:
            found.append(
                f"The items fall into {separate_sets} sets that nobody answered across, as in "
                "booklets that share no item. They are on one scale only if the booklets were "
                "assigned at random within groups."
            )
        return found

    def notes(self) -> list[str]:
        falling = self.items[0, :, 0] < -2 * self.item_errors[0, :, 0]
        if not falling.any():
            return []
        return [f"Negative slopes, as in reverse-keyed items: {listing(self.data.names[falling])}."]
