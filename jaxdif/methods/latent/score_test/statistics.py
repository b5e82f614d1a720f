"""From the end of a fit to the tests: of each item, and of each of its sources of DIF."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.irt.model.coefficients import MOMENTS, SLOPE
from jaxdif.irt.score_test import lagrange_multiplier
from jaxdif.irt.score_test.anchor_selection import AnchorSet, ScoreTestFit
from jaxdif.irt.score_test.information import louis_rescaling
from jaxdif.irt.score_test.lagrange_multiplier import each_item_freed, matrix_times_vector
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.stats.estimates import Estimate, error_from_variance, propagate
from jaxdif.stats.tables import ratio

ByContrast = Float[np.ndarray, "items contrasts"]
"""The contrasts are the focal groups against the reference, and then the covariates."""


class ContrastTests(NamedTuple):
    """Chi-squares: the whole, and its two independent parts. Only slopes that may differ cross."""

    statistic: ByContrast
    uniform: ByContrast
    crossing: ByContrast
    df: Int[np.ndarray, "items contrasts"]


@dataclasses.dataclass(frozen=True)
class ScoreTests:
    """Each item is freed in turn in all sources, while the other items stay as the fit has them.

    So one group's DIF never leaks into another's contrast on the same item.
    """

    fit: ScoreTestFit

    @property
    def model(self) -> ScoreTestModel:
        return self.fit.final.likelihood.model

    # Estimates

    @functools.cached_property
    def item_parameters(self) -> Estimate:
        """Each item's common coefficients and departures, under independent sampling."""
        return self._each_item_freed(self.fit.final)

    @functools.cached_property
    def _from_no_dif(self) -> Estimate:
        """The same, as one step from the fit without any departure."""
        return self._each_item_freed(self.fit.initial)

    def _each_item_freed(self, choice: AnchorSet) -> Estimate:
        model, visit = self.model, choice.likelihood
        places = model.item_places
        free = model.free(choice.freed)[places]
        estimate, covariance = each_item_freed(choice.swept, places, free, self._tested)

        # A step is a score over its information, and its variance is one over the information.
        rescaling = louis_rescaling(
            model.family, visit.item_information, self._leverage, model.directions
        )
        step = matrix_times_vector(rescaling.matrix(-1), estimate - visit.quadratic.point[places])
        here = model.order.vector(visit.parameters)[places]
        return Estimate(here + step, propagate(rescaling.matrix(-0.5), covariance))

    @functools.cached_property
    def _tested(self) -> Bool[np.ndarray, "items unknowns"]:
        model = self.model
        return model.order.vector(model.dif_mask(model.testable), False)[model.item_places]

    @functools.cached_property
    def _variances(self) -> Float[np.ndarray, " unknowns"]:
        """Of the nuisance unknowns, under independent sampling."""
        return -self.fit.final.swept.diagonal() * self.model.is_nuisance

    @functools.cached_property
    def _leverage(self) -> Float[np.ndarray, "groups items"]:
        """An unknown counts for the share of its precision that the cross-product gives it."""
        model = self.model
        worth = model.is_nuisance * (1 - model.prior.precision * self._variances)
        leverage = model.leverage(model.order.parameters(worth, model.start))
        return leverage / (1 + model.most_leverage.mean())

    @functools.cached_property
    def to_items(self) -> Float[np.ndarray, "items groups coefficients unknowns"]:
        """The linear map from an item's `unknowns` to its coefficients in each group."""
        model = self.model
        _, size, terms = model.directions.shape
        identity = np.eye(model.item_places.shape[1])
        of_cells = identity[size:].reshape(model.groups, terms, -1)
        return identity[:size] + model.directions[:, None] @ of_cells

    @functools.cached_property
    def items(self) -> Float[np.ndarray, "groups items coefficients"]:
        return np.einsum("jgku,ju->gjk", self.to_items, self.item_parameters.value)

    @functools.cached_property
    def trait(self) -> Float[np.ndarray, "groups trait"]:
        """That of the last pass. A shape's next step is too uncertain to be taken unchecked."""
        return self.fit.final.likelihood.coefficients.trait

    @property
    def slope_errors(self) -> Float[np.ndarray, " items"]:
        """Of the common curves, under independent sampling."""
        return error_from_variance(self._variances[self.model.places.common[:, SLOPE]])

    @property
    def trait_errors(self) -> Float[np.ndarray, "groups trait"]:
        """The standard errors. Those of the covariates' effects are of their mean over groups."""
        model = self.model
        effects = model.family.trait_effects
        design_effects = self.fit.design_effects.of_traits
        variances = self._variances[model.places.trait]
        variances[:, MOMENTS] *= design_effects[: model.groups, None]
        of_mean = self._variances[model.places.regression] + model.shares**2 @ variances[:, effects]
        variances[:, effects] = of_mean * design_effects[model.groups :]
        return error_from_variance(variances)

    # Design effects

    @property
    def design_effects(self) -> ByContrast:
        return self.fit.design_effects.of_dif[1:].T

    @functools.cached_property
    def item_design_effects(self) -> Float[np.ndarray, " items"]:
        """The mean design effect of an item's contrasts."""
        counts = self.model.testable[1:].T
        mean = (self.design_effects * counts).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
        return np.where(counts.any(axis=1), mean, 1)

    # Tests

    @functools.cached_property
    def is_compared(self) -> Bool[np.ndarray, "items contrasts"]:
        compared = self.model.testable.copy()
        compared[: self.model.groups] &= compared[0]
        return compared[1:].T

    def of_items(self) -> tuple[Float[np.ndarray, " items"], Int[np.ndarray, " items"]]:
        """Each item's chi-square and its degrees of freedom, which are 0 if there is no test."""
        model = self.model

        def chi_square(estimate: Estimate, items: np.ndarray) -> np.ndarray:
            return lagrange_multiplier.chi_square(*estimate, self._tested[items])

        # What all groups share is no DIF.
        in_groups = np.maximum(model.testable[: model.groups].sum(axis=0) - 1, 0)
        df = in_groups * model.has_term.sum(axis=1) + model.family.covariates
        return self._best_of(chi_square) / self.item_design_effects, df

    @functools.cached_property
    def of_contrasts(self) -> ContrastTests:
        model = self.model
        has_term = np.repeat(model.has_term[:, None], self.is_compared.shape[1], axis=1)
        has_term[:, model.groups - 1 :, 1:] = False
        has_term &= self.is_compared[..., None]
        terms = has_term.shape[-1]

        def chi_squares(estimate: Estimate, items: np.ndarray) -> np.ndarray:
            gap, covariance = self._gaps(estimate)
            flat = gap.reshape(-1, terms), covariance.reshape(-1, terms, terms)
            tested = has_term[items].reshape(-1, terms)
            whole = lagrange_multiplier.chi_square(*flat, tested)
            crossing = lagrange_multiplier.chi_square(*flat, tested & (np.arange(terms) == 1))
            parts = np.stack([whole, np.maximum(whole - crossing, 0), crossing], axis=-1)
            return parts.reshape(*gap.shape[:2], -1)

        whole, uniform, crossing = (
            np.moveaxis(self._best_of(chi_squares), -1, 0) / self.design_effects
        )
        return ContrastTests(whole, uniform, crossing, has_term.sum(axis=2))

    def shifts(self) -> tuple[ByContrast, ByContrast]:
        """Each contrast's gap in the intercepts if the slopes are equal, and its standard error."""
        gap, covariance = self._gaps(self.item_parameters)
        shift, variance = gap[..., 0], covariance[..., 0, 0]
        if gap.shape[-1] > 1:
            regression = ratio(covariance[..., 0, 1], covariance[..., 1, 1])
            shift = shift - regression * gap[..., 1]
            variance = variance - regression * covariance[..., 0, 1]
        return shift, error_from_variance(variance * self.design_effects)

    def _best_of(self, chi_square: Callable[[Estimate, np.ndarray], np.ndarray]) -> np.ndarray:
        """A held item's score test, and for a freed one a test that is as good.

        A freed item's Wald test is weak: its departure trades off against guessing, and against its
        own size (Hauck and Donner, 1977). Its score test from the fit without DIF is not. But that
        is biased by large DIF in other items, so it counts only as far as the final estimate bears
        it out.
        """
        has_freed = self.fit.final.freed.sum(axis=0) > 0
        statistic = chi_square(self.item_parameters, np.arange(len(has_freed)))
        if has_freed.any():
            freed = np.flatnonzero(has_freed)
            early, covariance = (part[freed] for part in self._from_no_dif)
            of_score = chi_square(Estimate(early, covariance), freed)
            borne_out = chi_square(Estimate(self.item_parameters.value[freed], covariance), freed)
            statistic[freed] = np.maximum(statistic[freed], np.minimum(of_score, borne_out))
        return statistic

    def _gaps(self, of_items: Estimate) -> Estimate:
        """Each contrast's terms. A covariate has only the first."""
        model = self.model
        terms = model.directions.shape[-1]
        identity = np.eye(model.item_places.shape[1])
        of_groups = identity[model.family.size :].reshape(model.groups, terms, -1)
        of_covariates = identity[model.family.effects][:, None] * (np.arange(terms) == 0)[:, None]
        rows = np.r_[of_groups[1:] - of_groups[0], of_covariates]

        value, covariance = of_items
        with_gaps = covariance @ rows.reshape(-1, len(identity)).T
        with_gaps = with_gaps.reshape(*value.shape, *rows.shape[:2]).swapaxes(1, 2)
        return Estimate(np.einsum("cmu,ju->jcm", rows, value), rows @ with_gaps)
