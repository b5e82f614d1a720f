"""The regressions on several plausible values, pooled by Rubin's rules."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods.observed import matched_effects
from jaxdif.methods.observed.regression.model import TEST_NAMES
from jaxdif.methods.observed.regression.testing import RegressionTest
from jaxdif.results.about import About
from jaxdif.results.base import Lazy, table_of
from jaxdif.results.curves.base import FITS
from jaxdif.results.curves.regression import RegressionCurves, SplitCovariance
from jaxdif.results.dif import Contrasts, DIFResult, parts_of
from jaxdif.stats import effects, pooling, status
from jaxdif.stats.estimates import propagate
from jaxdif.stats.pooling import PooledTest


@dataclasses.dataclass(frozen=True)
class PlausibleFits:
    """The ``results`` of one test on each value. ``design_df`` is that of any replicate weights."""

    test: RegressionTest
    results: Sequence[DIFResult]
    design_df: float | None

    @property
    def _each(self) -> list[RegressionCurves]:
        each = [parts_of(result).curves for result in self.results]
        return [curves for curves in each if isinstance(curves, RegressionCurves)]

    @property
    def _tests_estimates(self) -> bool:
        """True if Wald's test is pooled. Asymptotes are far from normal, so only on request."""
        return self.test.procedure.test == "wald" or not self.test.model.multimodal

    def curves(self) -> RegressionCurves:
        parts = [curves.coefficients.value for curves in self._each]
        coefficients = dataclasses.replace(
            parts[0],
            values=np.mean([part.values for part in parts], axis=0),
            by_booklet=np.mean([np.asarray(part.by_booklet) for part in parts], axis=0),
        )
        full, null = (Lazy(functools.partial(_total_covariance, self._each, fit)) for fit in FITS)
        return dataclasses.replace(
            self._each[0],
            coefficients=Lazy.of(coefficients),
            covariance=SplitCovariance(full, null),
        )

    def described(self, about: About, usual_rule: str) -> tuple[About, str]:
        """Return the record with the test that is reported, and the rule that pooled it."""
        if not self._tests_estimates:
            return about, usual_rule
        title = about.title.replace(TEST_NAMES[self.test.procedure.test], TEST_NAMES["wald"])
        return dataclasses.replace(about, title=title), "the rule D1, or D2 where estimates fail"

    def retested(self, tests: ItemTests, pooled: Contrasts) -> tuple[ItemTests, Contrasts]:
        """Replace the rule D2 by D1 where the estimates are valid, and reclassify the effects."""
        if self._tests_estimates:
            tests, pooled = self._from_estimates(tests, pooled)
        columns = dict(tests.columns)
        if "delta" in columns:
            delta = pooled.effect[matched_effects.largest(pooled.effect)]
            columns["delta"] = np.where(np.isnan(tests.effect), np.nan, delta)
            columns["delta_class"] = effects.classes(columns["delta"], effects.DELTA_LIMITS)
        effect_class = effects.classes(tests.effect, effects.R_SQUARED_LIMITS)
        return dataclasses.replace(tests, effect_class=effect_class, columns=columns), pooled

    def _from_estimates(self, tests: ItemTests, pooled: Contrasts) -> tuple[ItemTests, Contrasts]:
        first = self._each[0]
        items, groups = first.present.shape
        shared_in_full, shared_in_null = first.coefficients.value.shared.swapaxes(0, 1)
        tested = (shared_in_null & ~shared_in_full)[:, None] & first.present[:, 1:, None]

        focal_less_reference = np.c_[-np.ones(groups - 1), np.eye(groups - 1)]
        contrast = np.kron(focal_less_reference, np.eye(first.size))
        differences = np.nan_to_num(_estimates(self._each, "full")) @ contrast.T
        within = propagate(contrast, np.nan_to_num(_mean_covariance(self._each, "full")))
        item_tests = pooling.from_estimates(
            differences, within, tested.reshape(items, -1), self.design_df
        )
        by_focal = within.reshape(*tested.shape, *tested.shape[1:])
        group_tests = pooling.from_estimates(
            differences.reshape(-1, *tested.shape),
            np.einsum("igkgl->igkl", by_focal),
            tested,
            self.design_df,
        )

        valid = self._valid(tests, item_tests)
        use_d1 = valid & ~np.isnan(item_tests.p_value)
        tests = dataclasses.replace(
            tests,
            statistic=np.where(use_d1, item_tests.statistic, tests.statistic),
            p_value=np.where(use_d1, item_tests.p_value, tests.p_or_nan),
        )
        use_d1 = valid[:, None] & tested.any(axis=2) & ~np.isnan(group_tests.p_value)
        p_value = np.where(use_d1, group_tests.p_value, pooled.p_value)
        return tests, dataclasses.replace(pooled, p_value=p_value)

    def _valid(self, tests: ItemTests, item_tests: PooledTest) -> Bool[np.ndarray, " items"]:
        """Mark the items whose differences are all finite and identified, with every value."""
        valid = ~np.isnan(tests.p_or_nan) & (item_tests.df == tests.df)
        for result in self.results:
            valid &= table_of(result)["status"] != status.SEPARATED
            valid &= table_of(result).get("replicates_troubled", 0) == 0
        return valid


def _estimates(each: list[RegressionCurves], fit: str) -> Float[np.ndarray, "values items _"]:
    return np.array([curves.values(fit).reshape(len(curves.present), -1) for curves in each])


def _mean_covariance(each: list[RegressionCurves], fit: str) -> Float[np.ndarray, "items _ _"]:
    mean = np.mean([curves.blocks(fit) for curves in each], axis=0)
    items, groups, size, *_ = mean.shape
    return mean.reshape(items, groups * size, groups * size)


def _total_covariance(each: list[RegressionCurves], fit: str) -> Float[np.ndarray, "items 1 _ _"]:
    return (_mean_covariance(each, fit) + pooling.between(_estimates(each, fit)))[:, None]
