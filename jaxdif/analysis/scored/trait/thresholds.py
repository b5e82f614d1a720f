"""Thresholds for the nested regressions, from replicas of the data without DIF."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.scored.base import CellCountTest, Round
from jaxdif.analysis.scored.regression import criteria
from jaxdif.analysis.scored.regression.criteria import measure_direction
from jaxdif.analysis.scored.trait.estimates import TraitFit
from jaxdif.analysis.scored.trait.replicas import test_replicas
from jaxdif.data.sample.matching import Matching
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Options
from jaxdif.stats.significance import monte_carlo_p_values, too_few_replicates

_Evidence = dict[str, Float[np.ndarray, "items draws"]]
"""Each of the `criteria.MEASURES`, with the sign that makes it rise with the DIF."""
_DECIMALS = 1
"""Of the trait in a draw. That leaves the regressions few cells, and hardly adds to its error."""


@dataclasses.dataclass
class SimulatedThresholds:
    """Those of one analysis. They are drawn in the first round, and serve them all.

    ``deciding`` names the columns that can flag an item.
    """

    deciding: list[str]
    n_boot: int
    options: Options
    _drawn: _Evidence | None = None

    def calibrated(
        self, test: CellCountTest, matching: Matching, fit: TraitFit, plain: Round
    ) -> Round:
        """The round with its thresholds, and with the p-values that the draws give."""
        if self._drawn is None:
            self._drawn = self._draw(test, matching, fit)
        drawn = self._drawn
        columns = dict(plain.tests.columns)
        tested = ~np.isnan(plain.tests.p_or_nan)

        for name, evidence in drawn.items():
            threshold = measure_direction(name) * self._threshold(evidence)
            columns[f"{name}_threshold"] = np.where(tested, threshold, np.nan)
        columns["failed_draws"] = tested * np.isinf(list(drawn.values())).any(axis=0).sum(axis=1)

        # An item is beyond a threshold just if its p-value from the draws is below alpha.
        p_values = []
        for name in self.deciding:
            observed = measure_direction(name) * columns[name]
            p_value = monte_carlo_p_values(np.c_[observed, drawn[name]])
            p_values.append(np.where(np.isnan(observed), np.nan, p_value))
        tests = dataclasses.replace(
            plain.tests, p_value=np.fmin.reduce(p_values), flags=None, columns=columns
        )
        return dataclasses.replace(plain, tests=tests)

    def _draw(self, test: CellCountTest, matching: Matching, fit: TraitFit) -> _Evidence:
        without_dif = np.broadcast_to(fit.without_dif, fit.at.items.shape)
        tests = test_replicas(test, matching, fit, without_dif, self.n_boot, _DECIMALS)
        drawn = {}
        for name in criteria.MEASURES:
            values = tests.columns.get(name, np.full(len(tests), np.nan))
            evidence = measure_direction(name) * values.reshape(self.n_boot, -1).T
            drawn[name] = np.where(np.isnan(evidence), np.inf, evidence)  # so p can only rise
        return drawn

    def _threshold(self, evidence: Float[np.ndarray, "items draws"]) -> Float[np.ndarray, " items"]:
        """The draw that an item must pass for (1 + draws as large) / (draws + 1) < alpha."""
        rank = math.ceil(round(self.options.alpha * (self.n_boot + 1), 9)) - 1
        if rank < 1:
            return np.full(len(evidence), np.inf)
        return np.sort(evidence, axis=1)[:, -rank]

    def warnings(self, tests: ItemTests) -> list[str]:
        options = self.options
        found = too_few_replicates(self.n_boot, tests.count, options.adjust, options.alpha)
        if tests.columns["failed_draws"].any():
            found.append(
                "Some draws gave no statistic (column failed_draws). They count as the most "
                "extreme, which makes the thresholds stricter."
            )
        return found
