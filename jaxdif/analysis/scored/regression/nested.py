"""The three nested ordinal regressions of Choi, Gibbons and Crane (2011).

The first has the matching value alone, the second adds the group, and the third their interaction.
The test that ``dif`` asks for compares two of them, so one more fit gives all comparisons.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.scored.base import Extras, Round, Sensitivity
from jaxdif.analysis.scored.regression import errors
from jaxdif.analysis.scored.regression.criteria import COMPARISONS, MEASURES, Criterion
from jaxdif.analysis.scored.regression.model import NestedFits
from jaxdif.analysis.scored.regression.polytomous import OrdinalModel, Sharing
from jaxdif.analysis.scored.regression.testing import RegressionTest, _identified_parameters
from jaxdif.core import solver
from jaxdif.core.inference import likelihood_ratio
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import listing
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.runtime import settings
from jaxdif.stats import effects
from jaxdif.stats.significance import design_p_value
from jaxdif.stats.tables import ratio

_MODELS = {"uniform": (1, 0), "nonuniform": (2, 1), "both": (2, 0)}
"""The places of each comparison's full and null model among the three."""
_SLOPE = 1
"""Its place among the parameters, in the models in which the groups share it."""


class _Fit(NamedTuple):
    """One of the three models, for every row. The log-likelihood is NaN where it failed."""

    parameters: Float[np.ndarray, "rows parameters"]
    loglik: Float[np.ndarray, " rows"]


@dataclasses.dataclass
class NestedTests(RegressionTest):
    model: OrdinalModel
    criterion: Criterion

    def test(self, cells: Cells) -> ItemTests:
        tests = super().test(cells)
        pairs = self._pairs(cells)
        models = self._three_models(tests, pairs)
        baseline = effects.baseline_loglik(np.einsum("ibgck->ik", cells.counts))

        columns = {}
        changes = {}
        df = {}
        for dif, fits in pairs.items():
            full, null = (models[place] for place in _MODELS[dif])
            size, size_null = fits.split(_identified_parameters(fits.layout))
            df[dif] = size - size_null
            statistic = np.where(df[dif] > 0, self._statistic(tests, dif, fits, full, null), np.nan)
            columns[f"statistic_{dif}"] = statistic
            columns[f"p_value_{dif}"] = design_p_value(statistic, df[dif], cells.design_df)
            changes[f"r2_change_{dif}"] = effects.mcfadden_gain(full.loglik, null.loglik, baseline)
        changes["slope_change"] = _slope_change(*models[:2])
        extended = dataclasses.replace(tests, columns=tests.columns | columns | changes)
        return self.criterion.applied(extended, df)

    def _pairs(self, cells: Cells) -> dict[str, NestedFits]:
        """Each comparison's models, on the same tables."""
        fits = self.model.fits(cells, self.procedure)
        pairs = {}
        for dif in COMPARISONS:
            layout = self.model.testing(Sharing.of(dif)).layout(cells, fits.scale)
            regressions = dataclasses.replace(fits.regressions, layout=layout)
            pairs[dif] = dataclasses.replace(fits, regressions=regressions)
        return pairs

    def _three_models(self, tests: ItemTests, pairs: dict[str, NestedFits]) -> list[_Fit]:
        assert tests.parameters is not None
        asked = self.criterion.dif
        parameters = tests.parameters.swapaxes(0, 1)
        logliks = np.array([tests.columns["loglik"], tests.columns["loglik_null"]])
        logliks[:, np.isnan(tests.statistic) & (self.procedure.test == "lr")] = np.nan
        models = dict(zip(_MODELS[asked], map(_Fit, parameters, logliks)))

        # The missing model is in both other comparisons. It starts from the null model's curves.
        fits = pairs[asked]
        _, start = fits.split(fits.layout.spread(np.concatenate(parameters)))
        (missing,) = {0, 1, 2} - models.keys()
        other = next(dif for dif in COMPARISONS if dif != asked)
        models[missing] = _fitted(pairs[other], _MODELS[other].index(missing), start)
        return [models[place] for place in range(3)]

    def _statistic(
        self, tests: ItemTests, dif: str, fits: NestedFits, full: _Fit, null: _Fit
    ) -> Float[np.ndarray, " rows"]:
        if dif == self.criterion.dif and self.procedure.test == "lr":
            return tests.statistic
        statistic = likelihood_ratio(full.loglik, null.loglik)
        if fits.cells.design_based:
            statistic /= errors.design_effect(fits, np.r_[full.parameters, null.parameters])
        return statistic

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        if self.criterion.size is None:
            return super().sensitivity(last, strata)
        # A bias that is small but significant does not reach a fixed size.
        return Sensitivity(trends=np.zeros(3, bool))

    def extras(self, last: Round, sample: Sample) -> Extras:
        extras = super().extras(last, sample)
        has_gaps = np.isnan([last.tests.columns[name] for name in MEASURES]).any(axis=0)
        has_gaps &= ~np.isnan(last.tests.statistic)
        if not has_gaps.any():
            return extras
        names = listing([name for name, has_gap in zip(sample.names, has_gaps) if has_gap])
        note = (
            f"Not all nested tests could be made for {names}: a model did not converge, or the "
            "booklets leave it nothing to test."
        )
        return dataclasses.replace(extras, notes=[*extras.notes, note])


def _fitted(fits: NestedFits, half: int, start: Float[np.ndarray, "rows parameters"]) -> _Fit:
    """Only the full models (``half`` is 0), or only the null models (1)."""
    regressions = dataclasses.replace(fits.regressions, damping=solver.WARM)
    which = half * fits.rows + np.arange(fits.rows)
    best = regressions.solve(which, start)
    loglik = -best.value
    if settings.current().dtype != "float64":  # a difference of two long sums needs the digits
        curves = fits.layout.take(which).curves(best.parameters)
        by_answer = regressions.family.losses(curves, regressions.x)
        loglik = -np.einsum("isck,isck->i", by_answer, regressions.counts)
    return _Fit(best.parameters, np.where(best.converged | best.separated, loglik, np.nan))


def _slope_change(alone: _Fit, with_group: _Fit) -> Float[np.ndarray, " rows"]:
    """How far the slope moves when the group enters, as a share of what it was."""
    slope = alone.parameters[:, _SLOPE]
    change = ratio(np.abs(with_group.parameters[:, _SLOPE] - slope), np.abs(slope))
    return np.where(np.isnan(alone.loglik + with_group.loglik), np.nan, change)
