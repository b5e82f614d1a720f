"""The three nested ordinal regressions of Choi, Gibbons and Crane (2011).

The first has the matching value alone, the second adds the group, and the third their interaction.
The test that ``dif`` asks for compares two of them, so one more fit gives all comparisons.
"""

import dataclasses
from typing import Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float

from jaxdif.core import solver
from jaxdif.core.inference import likelihood_ratio
from jaxdif.data.frames import asks_for_theta
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_between, check_choice, listing
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Options
from jaxdif.methods.observed.base import Extras, Round, Sensitivity
from jaxdif.methods.observed.regression import errors
from jaxdif.methods.observed.regression.model import NestedFits
from jaxdif.methods.observed.regression.polytomous import OrdinalModel, Sharing
from jaxdif.methods.observed.regression.testing import RegressionTest, identified_parameters
from jaxdif.results import summary
from jaxdif.runtime import settings
from jaxdif.stats import effects
from jaxdif.stats.significance import design_p_value
from jaxdif.stats.tables import ratio

CriterionName = Literal["test", "any_test", "r2_change", "slope_change"]
Threshold = float | Literal["simulated"] | None

_COMPARISONS = ("uniform", "nonuniform", "both")
_P_VALUES = [f"p_value_{dif}" for dif in _COMPARISONS]
MEASURES = [*_P_VALUES, *(f"r2_change_{dif}" for dif in _COMPARISONS), "slope_change"]
"""The columns by which an item can be flagged."""

_USUAL_THRESHOLDS = {"r2_change": 0.02, "slope_change": 0.1}
"""The default thresholds, from Choi, Gibbons and Crane (2011)."""
_KINDS = {"uniform": "uniform", "nonuniform": "nonuniform", "both": "both kinds of"}
_MODELS = {"uniform": (1, 0), "nonuniform": (2, 1), "both": (2, 0)}
"""The places of each comparison's full and null model among the three."""
_SLOPE = 1
"""The slope's place among the parameters, in the models in which the groups share it."""


def measure_direction(measure: str) -> int:
    """Return 1 for a measure that rises with the DIF, and -1 for one that falls."""
    return -1 if measure in _P_VALUES else 1


@dataclasses.dataclass(frozen=True)
class Criterion:
    """The rule by which `jaxdif.ordinal` flags. ``size`` is an effect's fixed threshold, if any."""

    name: str
    dif: str
    size: float | None = None
    is_simulated: bool = False

    @classmethod
    def of(
        cls, name: str, threshold: Threshold, dif: str, test: str, options: Options
    ) -> "Criterion":
        check_choice("criterion", name, get_args(CriterionName))
        is_effect = name in _USUAL_THRESHOLDS
        is_simulated = isinstance(threshold, str)
        if test == "wald" and not is_effect and (is_simulated or name == "any_test"):
            raise InputError(
                "The nested tests and their simulated thresholds are likelihood ratio tests. Use "
                'test="lr".'
            )
        if isinstance(threshold, str):
            check_choice("threshold", threshold, ("simulated",))
            _require_a_model(options)
            return cls(name, dif, is_simulated=True)
        if not is_effect:
            if threshold is not None:
                raise InputError(
                    f"criterion={name!r} flags by p-values, so set its level with alpha (--alpha). "
                    'A number in threshold is for criterion="r2_change" or "slope_change".'
                )
            return cls(name, dif)

        if options.adjust != "none":
            raise InputError(
                f"criterion={name!r} flags by a fixed size, so there is nothing to adjust. Leave "
                "adjust out."
            )
        size = _USUAL_THRESHOLDS[name] if threshold is None else threshold
        return cls(name, dif, check_between("threshold", size, 0, 1))

    @property
    def deciding(self) -> list[str]:
        """The columns that can flag an item."""
        by_name = {
            "test": [f"p_value_{self.dif}"],
            "any_test": _P_VALUES,
            "r2_change": [f"r2_change_{self.dif}"],
            "slope_change": ["slope_change"],
        }
        return by_name[self.name]

    def applied(self, tests: ItemTests, df: dict[str, np.ndarray]) -> ItemTests:
        """Return the tests as this criterion reads them. ``df`` is that of each comparison."""
        columns = tests.columns
        if self.size is not None:
            return dataclasses.replace(tests, flags=columns[self.deciding[0]] >= self.size)
        if self.name != "any_test":
            return tests
        p_values = np.array([columns[name] for name in _P_VALUES])
        smallest = np.nan_to_num(p_values, nan=np.inf).argmin(axis=0)
        return dataclasses.replace(
            tests,
            statistic=smallest.choose([columns[f"statistic_{dif}"] for dif in _COMPARISONS]),
            df=smallest.choose([df[dif] for dif in _COMPARISONS]),
            p_value=smallest.choose(p_values),
        )

    def in_words(self, options: Options, draws: int) -> str:
        """Describe the rule for a flag, or return nothing if it is the usual one."""
        measure = {
            "test": "the test",
            "any_test": "the smallest p of the three nested tests",
            "r2_change": f"the change in McFadden's R² by {_KINDS[self.dif]} DIF",
            "slope_change": "the proportional change in the slope",
        }[self.name]
        if self.size is not None:
            return f"{measure} is {self.size:g} or more"
        level = summary.level(options.alpha, options.adjust)
        if self.is_simulated:
            return f"{measure}, against {draws:,} draws without DIF: {level}"
        return f"{measure}: {level}" if self.name == "any_test" else ""


def _require_a_model(options: Options) -> None:
    if not asks_for_theta(options.match):
        raise InputError(
            'threshold="simulated" draws from the model of the trait, so it needs match="theta" '
            "(--match theta), and data without a column of that name."
        )
    if options.cluster is not None or options.replicates is not None:
        raise InputError(
            'threshold="simulated" draws each person on their own, so it takes no cluster or '
            "replicates. Leave out one or the other."
        )


class _Fit(NamedTuple):
    """One of the three models, for every row. The log-likelihood is NaN where it failed."""

    parameters: Float[np.ndarray, "rows parameters"]
    loglik: Float[np.ndarray, " rows"]


@dataclasses.dataclass
class NestedTests(RegressionTest):
    """The ordinal regression test, with all three comparisons of the nested models."""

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
            size, size_null = fits.split(identified_parameters(fits.layout))
            df[dif] = size - size_null
            statistic = np.where(df[dif] > 0, self._statistic(tests, dif, fits, full, null), np.nan)
            columns[f"statistic_{dif}"] = statistic
            columns[f"p_value_{dif}"] = design_p_value(statistic, df[dif], cells.design_df)
            changes[f"r2_change_{dif}"] = effects.mcfadden_gain(full.loglik, null.loglik, baseline)
        changes["slope_change"] = _slope_change(*models[:2])
        extended = dataclasses.replace(tests, columns=tests.columns | columns | changes)
        return self.criterion.applied(extended, df)

    def _pairs(self, cells: Cells) -> dict[str, NestedFits]:
        """Return each comparison's full and null models, on the same tables."""
        fits = self.model.fits(cells, self.procedure)
        pairs = {}
        for dif in _COMPARISONS:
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
        other = next(dif for dif in _COMPARISONS if dif != asked)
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
    """Fit only the full models (``half`` is 0), or only the null models (1)."""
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
    """Return the proportional change in the slope when the group enters the model."""
    slope = alone.parameters[:, _SLOPE]
    change = ratio(np.abs(with_group.parameters[:, _SLOPE] - slope), np.abs(slope))
    return np.where(np.isnan(alone.loglik + with_group.loglik), np.nan, change)
