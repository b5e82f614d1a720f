"""The effects of the score tests on ETS's scales, with their errors and their statuses."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Shaped

from jaxdif.irt.model.traits import Distributions
from jaxdif.irt.score_test.model import LEAST_ANSWERS
from jaxdif.methods.latent import effects
from jaxdif.methods.latent.effects import (
    GroupCurves,
    effects_and_crossings,
    expand_contrasts,
    in_either,
)
from jaxdif.methods.latent.fit import ItemCoefficients
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.methods.latent.score_test.statistics import ByContrast
from jaxdif.results.dif import Contrasts
from jaxdif.stats import status
from jaxdif.stats.estimates import delta_errors


@dataclasses.dataclass(frozen=True)
class EffectSizes:
    """The effect sizes of the kept items. Where the status allows no test, they are NaN."""

    analysis: ScoreTestAnalysis

    @functools.cached_property
    def statuses(self) -> Shaped[np.ndarray, "items contrasts"]:
        analysis = self.analysis
        compared = analysis.tests.is_compared
        counts = analysis.latent.responses.counts
        with_reference = (counts[1:] + counts[0] > 0).sum(axis=2).T

        def padded(mask: np.ndarray) -> np.ndarray:
            return np.pad(mask, ((0, 0), (0, compared.shape[1] - mask.shape[1])))

        return status.from_problems(
            (status.NOT_CONVERGED, np.full(compared.shape, not analysis.fit.converged)),
            (status.ANCHOR, np.broadcast_to(analysis.named_anchors[:, None], compared.shape)),
            (status.CONSTANT, padded(with_reference == 1)),
            (status.NO_OVERLAP, ~compared),
            (status.SMALL_GROUP, padded(in_either(counts.sum(axis=2) < LEAST_ANSWERS))),
            (status.NOT_GIVEN, padded(in_either(~analysis.latent.responses.seen))),
        )

    def where_tested(self, values: ByContrast) -> ByContrast:
        """Return the values, with NaN for the contrasts that have no test."""
        return np.where(self.statuses == status.OK, values, np.nan)

    @functools.cached_property
    def _curves(self) -> GroupCurves:
        tests = self.analysis.tests
        curves = GroupCurves.of(self.analysis.latent, tests.items, tests.trait)
        return curves._replace(item_set=tests.model.item_set)

    def _sets_of_curves(self, by_group: ItemCoefficients) -> list[GroupCurves]:
        """Return the groups' curves, and for each covariate those half an SD below and above."""
        model = self.analysis.model
        curves = self._curves._replace(items=by_group)
        sets = [curves] if model.groups > 1 else []
        reference_twice = Distributions(*(values[[0, 0]] for values in curves.trait))
        for place in range(model.family.covariates):
            half = by_group[0] @ self._half_step(place)
            items = np.stack([by_group[0] - half, by_group[0] + half])
            answers = np.ones(items.shape[:2])
            sets.append(curves._replace(items=items, trait=reference_twice, answers=answers))
        return sets

    def _half_step(self, covariate: int) -> Float[np.ndarray, "coefficients coefficients"]:
        """Return the map from an item's coefficients to their change over half a covariate's SD."""
        family = self.analysis.model.family
        step = np.zeros((family.size, family.size))
        step[family.effects.start + covariate, family.steps] = 0.5
        return step

    @property
    def may_cross(self) -> bool:
        return self.analysis.model.directions.shape[-1] > 1

    @functools.cached_property
    def _sizes(self) -> list[ByContrast]:
        sets = self._sets_of_curves(self.analysis.tests.items)
        by_set = [effects_and_crossings(curves, self.may_cross) for curves in sets]
        return [self.where_tested(np.hstack(parts)) for parts in zip(*by_set)]

    @property
    def signed(self) -> ByContrast:
        return self._sizes[0]

    @property
    def crossing(self) -> ByContrast:
        """The size of the crossing DIF, on the effect's scale. It is 0 if no slope may differ."""
        return self._sizes[1]

    @functools.cached_property
    def std_error(self) -> ByContrast:
        """The effects' errors, by the delta method in the common and the DIF parameters.

        A constrained item's estimate is one Newton step from the fit. The gradient is taken halfway
        along that step, where it is the mean slope, so the interval agrees with the score test.
        """
        model, tests = self.analysis.model, self.analysis.tests
        fitted = self.analysis.fit.final.likelihood.coefficients.items
        halfway = self._sets_of_curves((fitted + tests.items) / 2)
        by_set = [effects.pair_effects(curves).gradient for curves in halfway]
        in_first, in_second = np.split(np.hstack(by_set), 2, axis=2)

        # The first curve of a pair is always the reference's, and so is the second for a covariate.
        to_items = tests.to_items
        focal = model.groups - 1
        group_of_second = np.r_[1 : model.groups, np.zeros(model.family.covariates, int)]
        gradient = in_first @ to_items[:, 0]
        gradient += (in_second[:, :, None] @ to_items[:, group_of_second])[:, :, 0]
        for place in range(model.family.covariates):
            apart = in_second[:, focal + place] - in_first[:, focal + place]
            gradient[:, focal + place, : model.family.size] += apart @ self._half_step(place).T
        std_error = delta_errors(gradient, tests.item_parameters.covariance)
        return self.where_tested(std_error * np.sqrt(tests.design_effects))

    def contrasts(self, p_value: ByContrast) -> Contrasts:
        latent, p_value = self.analysis.latent, self.where_tested(p_value)
        return expand_contrasts(
            latent, self.signed, self.std_error, p_value, statuses=self.statuses
        )
