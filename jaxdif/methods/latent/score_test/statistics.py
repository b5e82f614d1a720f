"""The score (Lagrange multiplier) tests of each item and each contrast (Glas, 1998).

Let γ be an item's DIF parameters, η the free parameters, g the gradient of the log-posterior and I
the information. For an item whose γ is constrained to 0,

    g* = g[γ] − I[γ,η] I[η,η]⁻¹ g[η]
    I* = I[γ,γ] − I[γ,η] I[η,η]⁻¹ I[η,γ]
    T  = g*ᵀ I*⁻¹ g* = Q(d, V) = dᵀ V⁻¹ d

where d = I*⁻¹ g* is one Newton step from 0, and V = I*⁻¹ its covariance. For a freed item, d and V
are the final fit's, and d₀ and V₀ those of one step from the fit without DIF. Then

    T  = max(Q(d, V), min(Q(d₀, V₀), Q(d, V₀)))

Each step and its covariance are first rescaled, as `jaxdif.irt.score_test.information` explains. T
is divided by its design effect, and referred to a chi-square with a degree of freedom for each
difference. For a freed item, that distribution is an approximation.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.irt.model.coefficients import MOMENTS, SLOPE
from jaxdif.irt.score_test import lagrange_multiplier
from jaxdif.irt.score_test.anchor_selection import ConstrainedSolution, ScoreTestFit
from jaxdif.irt.score_test.information import SLOPE_DIF, louis_rescaling
from jaxdif.irt.score_test.lagrange_multiplier import each_item_freed, matrix_times_vector
from jaxdif.irt.score_test.model import ScoreTestModel
from jaxdif.stats.estimates import Estimate, error_from_variance, propagate
from jaxdif.stats.tables import ratio

ByContrast = Float[np.ndarray, "items contrasts"]
"""The contrasts are the focal groups against the reference, and then the covariates."""


class ContrastTests(NamedTuple):
    """Each contrast's chi-square, and its parts for uniform and for crossing DIF, on 1 df each.

    For the difference Δa in slopes, crossing = Δa² / Var(Δa). The rest, uniform, tests the
    intercepts given equal slopes. For an anchor they are independent. For a freed item the module's
    T is taken of each apart, so they need not add up.
    """

    statistic: ByContrast
    uniform: ByContrast
    crossing: ByContrast
    df: Int[np.ndarray, "items contrasts"]


@dataclasses.dataclass(frozen=True)
class ScoreTests:
    """A fit's tests. Each item in turn is freed in all columns, while the others stay as fitted.

    So one group's DIF never leaks into another's contrast on the same item.
    """

    fit: ScoreTestFit

    @property
    def model(self) -> ScoreTestModel:
        return self.fit.final.likelihood.model

    # Estimates

    @functools.cached_property
    def item_parameters(self) -> Estimate:
        """Each item's common coefficients and DIF parameters, under independent sampling."""
        return self._each_item_freed(self.fit.final)

    @functools.cached_property
    def _item_parameters_from_no_dif(self) -> Estimate:
        """The `item_parameters` that one Newton step from the fit without DIF gives."""
        return self._each_item_freed(self.fit.initial)

    def _each_item_freed(self, solution: ConstrainedSolution) -> Estimate:
        model, likelihood = self.model, solution.likelihood
        places = model.item_places
        free = model.free(solution.freed)[places]
        estimate, covariance = each_item_freed(solution.swept, places, free, self._tested)

        # A step is a gradient over its information, and its variance is one over the information.
        rescaling = louis_rescaling(
            model.family, likelihood.item_information, self._effective_per_person, model.directions
        )
        opg_step = estimate - likelihood.quadratic.current[places]
        step = matrix_times_vector(rescaling.matrix(-1), opg_step)
        fitted = model.order.vector(likelihood.parameters)[places]
        return Estimate(fitted + step, propagate(rescaling.matrix(-0.5), covariance))

    @functools.cached_property
    def _tested(self) -> Bool[np.ndarray, "items parameters"]:
        """A mask of all groups' DIF parameters, the reference's too.

        Only their prior tells them from the common coefficients, but tests use just differences.
        """
        model = self.model
        return model.order.vector(model.dif_mask(model.testable), False)[model.item_places]

    @functools.cached_property
    def _variances(self) -> Float[np.ndarray, " parameters"]:
        """The variances of the nuisance parameters, under independent sampling."""
        return -self.fit.final.swept.diagonal() * self.model.is_nuisance

    @functools.cached_property
    def _effective_per_person(self) -> Float[np.ndarray, "groups items"]:
        """The parameters per person, each counted by the data's share of its precision."""
        model = self.model
        counted = model.is_nuisance * (1 - model.prior.precision * self._variances)
        per_person = model.parameters_per_person(model.order.parameters(counted, model.start))
        return per_person / (1 + model.nominal_per_person.mean())

    @functools.cached_property
    def to_items(self) -> Float[np.ndarray, "items groups coefficients parameters"]:
        """The linear map from an item's parameters to its coefficients in each group."""
        model = self.model
        _, size, kinds = model.directions.shape
        identity = np.eye(model.item_places.shape[1])
        dif_rows = identity[size:].reshape(model.groups, kinds, -1)
        return identity[:size] + model.directions[:, None] @ dif_rows

    @functools.cached_property
    def items(self) -> Float[np.ndarray, "groups items coefficients"]:
        return np.einsum("jgku,ju->gjk", self.to_items, self.item_parameters.value)

    @functools.cached_property
    def trait(self) -> Float[np.ndarray, "groups trait"]:
        """The traits at the last E step. A shape's next step is too uncertain to take unchecked."""
        return self.fit.final.likelihood.coefficients.trait

    @property
    def slope_errors(self) -> Float[np.ndarray, " items"]:
        """The standard errors of the common slopes, under independent sampling."""
        return error_from_variance(self._variances[self.model.places.common[:, SLOPE]])

    @property
    def trait_errors(self) -> Float[np.ndarray, "groups trait"]:
        """The traits' standard errors. A covariate's is that of its mean effect over the groups."""
        model = self.model
        effects = model.family.trait_effects
        design_effects = self.fit.design_effects.of_traits
        variances = self._variances[model.places.trait]
        variances[:, MOMENTS] *= design_effects[: model.groups, None]
        pooled = self._variances[model.places.regression] + model.shares**2 @ variances[:, effects]
        variances[:, effects] = pooled * design_effects[model.groups :]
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
        """Return each item's chi-square and its degrees of freedom, which are 0 without a test."""
        model = self.model

        def chi_square(estimate: Estimate, items: np.ndarray) -> np.ndarray:
            return lagrange_multiplier.chi_square(*estimate, self._tested[items])

        # What all groups share is no DIF.
        in_groups = np.maximum(model.testable[: model.groups].sum(axis=0) - 1, 0)
        df = in_groups * model.has_dif_kind.sum(axis=1) + model.family.covariates
        return self._statistic(chi_square) / self.item_design_effects, df

    @functools.cached_property
    def of_contrasts(self) -> ContrastTests:
        """Each contrast's tests. Only an item whose slope may differ has a test of crossing."""
        model = self.model
        has_kind = np.repeat(model.has_dif_kind[:, None], self.is_compared.shape[1], axis=1)
        has_kind[:, model.groups - 1 :, SLOPE_DIF:] = False  # covariates change no slope
        has_kind &= self.is_compared[..., None]
        kinds = has_kind.shape[-1]

        def chi_squares(estimate: Estimate, items: np.ndarray) -> np.ndarray:
            difference, covariance = self._differences(estimate)
            flat = difference.reshape(-1, kinds), covariance.reshape(-1, kinds, kinds)
            tested = has_kind[items].reshape(-1, kinds)
            whole = lagrange_multiplier.chi_square(*flat, tested)
            is_slope = np.arange(kinds) == SLOPE_DIF
            crossing = lagrange_multiplier.chi_square(*flat, tested & is_slope)
            parts = np.stack([whole, np.maximum(whole - crossing, 0), crossing], axis=-1)
            return parts.reshape(*difference.shape[:2], -1)

        by_part = np.moveaxis(self._statistic(chi_squares), -1, 0)
        whole, uniform, crossing = by_part / self.design_effects
        return ContrastTests(whole, uniform, crossing, has_kind.sum(axis=2))

    def shifts(self) -> tuple[ByContrast, ByContrast]:
        """Return each contrast's intercept difference at equal slopes, and its standard error."""
        difference, covariance = self._differences(self.item_parameters)
        shift, variance = difference[..., 0], covariance[..., 0, 0]
        if difference.shape[-1] > 1:
            regression = ratio(covariance[..., 0, 1], covariance[..., 1, 1])
            shift = shift - regression * difference[..., 1]
            variance = variance - regression * covariance[..., 0, 1]
        return shift, error_from_variance(variance * self.design_effects)

    def _statistic(self, chi_square: Callable[[Estimate, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the module's T: a constrained item's score test, and the like for a freed one.

        A freed item's Wald test is weak: its DIF trades off against guessing, and its variance
        grows with its size (Hauck and Donner, 1977). Its score test from the fit without DIF is
        strong, but biased by large DIF in other items. So the final estimate caps it.
        """
        has_freed = self.fit.final.freed.sum(axis=0) > 0
        statistic = chi_square(self.item_parameters, np.arange(len(has_freed)))
        if has_freed.any():
            freed = np.flatnonzero(has_freed)
            one_step, covariance = (part[freed] for part in self._item_parameters_from_no_dif)
            score_test = chi_square(Estimate(one_step, covariance), freed)
            cap = chi_square(Estimate(self.item_parameters.value[freed], covariance), freed)
            statistic[freed] = np.maximum(statistic[freed], np.minimum(score_test, cap))
        return statistic

    def _differences(self, estimate: Estimate) -> Estimate:
        """Return each contrast's differences in intercept and slope. A covariate has the first."""
        model = self.model
        kinds = model.directions.shape[-1]
        identity = np.eye(model.item_places.shape[1])
        group_rows = identity[model.family.size :].reshape(model.groups, kinds, -1)
        covariate_rows = identity[model.family.effects][:, None] * (np.arange(kinds) == 0)[:, None]
        rows = np.r_[group_rows[1:] - group_rows[0], covariate_rows]

        value, covariance = estimate
        cross_covariance = covariance @ rows.reshape(-1, len(identity)).T
        cross_covariance = cross_covariance.reshape(*value.shape, *rows.shape[:2]).swapaxes(1, 2)
        return Estimate(np.einsum("cmu,ju->jcm", rows, value), rows @ cross_covariance)
