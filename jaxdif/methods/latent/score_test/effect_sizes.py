"""The effects of the score tests on ETS's scales, with their errors and their statuses."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Shaped

from jaxdif.irt.model.traits import Distributions
from jaxdif.irt.score_test.model import LEAST_ANSWERS
from jaxdif.methods.latent import effects
from jaxdif.methods.latent.effects import GroupCurves, in_either
from jaxdif.methods.latent.fit import ItemCoefficients
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.methods.latent.score_test.statistics import ByContrast
from jaxdif.results.contrasts import Contrasts
from jaxdif.stats import status
from jaxdif.stats.estimates import delta_errors


@dataclasses.dataclass(frozen=True)
class EffectSizes:
    """Of the kept items. Where the status allows no test, all figures are NaN."""

    analysis: ScoreTestAnalysis

    @functools.cached_property
    def statuses(self) -> Shaped[np.ndarray, "items contrasts"]:
        analysis = self.analysis
        compared = analysis.tests.is_compared
        counts = analysis.data.responses.counts
        with_reference = (counts[1:] + counts[0] > 0).sum(axis=2).T

        def of_groups(mask: np.ndarray) -> np.ndarray:
            return np.pad(mask, ((0, 0), (0, compared.shape[1] - mask.shape[1])))

        return status.from_problems(
            (status.NOT_CONVERGED, np.full(compared.shape, not analysis.fit.converged)),
            (status.ANCHOR, np.broadcast_to(analysis.anchors[:, None], compared.shape)),
            (status.CONSTANT, of_groups(with_reference == 1)),
            (status.NO_OVERLAP, ~compared),
            (status.SMALL_GROUP, of_groups(in_either(counts.sum(axis=2) < LEAST_ANSWERS))),
            (status.NOT_GIVEN, of_groups(in_either(~analysis.data.responses.seen))),
        )

    def where_tested(self, values: ByContrast) -> ByContrast:
        return np.where(self.statuses == status.OK, values, np.nan)

    @functools.cached_property
    def _curves(self) -> GroupCurves:
        found = self.analysis.tests
        curves = GroupCurves.of(self.analysis.data, found.items, found.trait)
        return curves._replace(item_set=found.model.item_set)

    def _sets_of_curves(self, by_group: ItemCoefficients) -> list[GroupCurves]:
        """Those of the groups. Then for each covariate, those half an SD below and above."""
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
        """From an item's coefficients to the change in them for half an SD of a covariate."""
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
        by_set = [effects.pair_sizes(curves, self.may_cross) for curves in sets]
        return [self.where_tested(np.hstack(parts)) for parts in zip(*by_set)]

    @property
    def signed(self) -> ByContrast:
        return self._sizes[0]

    @property
    def crossing(self) -> ByContrast:
        return self._sizes[1]

    @functools.cached_property
    def std_error(self) -> ByContrast:
        """By the delta method, in each item's common coefficients and departures.

        A held item's estimate is one step from the fit. The gradient is taken halfway along that
        step, where it is the mean slope, so that the interval agrees with the score test.
        """
        model, found = self.analysis.model, self.analysis.tests
        fitted = self.analysis.fit.final.likelihood.coefficients.items
        halfway = self._sets_of_curves((fitted + found.items) / 2)
        by_set = [effects.pair_effects(curves).gradient for curves in halfway]
        in_first, in_second = np.split(np.hstack(by_set), 2, axis=2)

        # The first curve of a pair is always the reference's, and so is the second for a covariate.
        to_items = found.to_items
        focal = model.groups - 1
        group_of_second = np.r_[1 : model.groups, np.zeros(model.family.covariates, int)]
        gradient = in_first @ to_items[:, 0]
        gradient += (in_second[:, :, None] @ to_items[:, group_of_second])[:, :, 0]
        for place in range(model.family.covariates):
            apart = in_second[:, focal + place] - in_first[:, focal + place]
            gradient[:, focal + place, : model.family.size] += apart @ self._half_step(place).T
        std_error = delta_errors(gradient, found.item_parameters.covariance)
        return self.where_tested(std_error * np.sqrt(found.design_effects))

    def contrasts(self, p_value: ByContrast) -> Contrasts:
        latent, p_value = self.analysis.data, self.where_tested(p_value)
        return effects.of_all_items(
            latent, self.signed, self.std_error, p_value, statuses=self.statuses
        )
