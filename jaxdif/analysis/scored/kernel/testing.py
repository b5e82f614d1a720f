"""An item's kernel test, from the tests of its focal groups."""

import functools

import numpy as np

from jaxdif.aliases import Label
from jaxdif.analysis.scored import screening, stratified
from jaxdif.analysis.scored.base import (
    LEVEL,
    SLOPE,
    CellCountTest,
    Extras,
    Redrawn,
    Round,
    Sensitivity,
)
from jaxdif.analysis.scored.kernel.bands import smoothed_steps
from jaxdif.analysis.scored.kernel.pairs import KernelSettings, test_pairs
from jaxdif.analysis.scored.kernel.redrawn import NullDrawTests
from jaxdif.data.frames import asks_for_theta
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.sample import Sample
from jaxdif.methods._shared.item_tests import ItemTests, favored_among
from jaxdif.methods._shared.options import Options
from jaxdif.results.base import Lazy
from jaxdif.results.curves.smoothed import SmoothedCurves
from jaxdif.stats import status
from jaxdif.stats.significance import (
    monte_carlo_error,
    monte_carlo_p_values,
    standardised_replicates,
    too_few_replicates,
)
from jaxdif.stats.status import from_troubles


class KernelTest(CellCountTest):
    def __init__(
        self, settings: KernelSettings, bins: int, groups: list[Label], options: Options
    ) -> None:
        self.bins = bins
        self._settings = settings
        self._focal_groups = groups[1:]
        self._options = options
        self._redrawn = NullDrawTests(settings)

    def ranges(self, sample: Sample, options: Options) -> int | None:
        if self.bins is not None and asks_for_theta(options.match):
            return min(self.bins, stratified.ranges_of_trait(sample))
        return self.bins

    def statistics(self, typical: Cells, right: Redrawn) -> np.ndarray:
        return self._redrawn.statistics(typical, right)

    def test(self, cells: Cells) -> ItemTests:
        pairs = test_pairs(cells, self._settings)
        compared = pairs.overlap == 1  # it is NaN for an absent group
        p_by_focal = np.where(compared, pairs.p_value, np.nan)
        tested = ~np.isnan(p_by_focal)

        # The reported group has the smallest p-value, or else at least a statistic.
        rank = np.where(tested, p_by_focal, 2 + np.isnan(pairs.statistic))
        focal = rank.argmin(axis=1)
        reported = np.arange(len(cells)), focal
        area = np.nansum(pairs.summed_gap, axis=1) / cells.people[:, 0, 1:].sum(axis=1)
        columns = {"area": area}

        replicates = None
        if pairs.replicates is None:  # Bonferroni's bound over the focal groups
            p_value = np.minimum(p_by_focal[reported] * tested.sum(axis=1), 1)
        else:  # the largest standardised statistic among them
            scaled = standardised_replicates(pairs.replicates)
            replicates = np.fmax.reduce(np.where(tested[..., None], scaled, np.nan), axis=1)
            p_value = np.where(tested.any(axis=1), monte_carlo_p_values(replicates), np.nan)
            columns["p_error"] = monte_carlo_error(p_value, self._settings.n_boot)
        if pairs.mean_gap is not None and pairs.std_error is not None:
            columns["mean_gap"] = pairs.mean_gap[reported]
            columns["std_error"] = pairs.std_error[reported]
        if len(self._focal_groups) > 1 and not self._settings.calibrated:
            columns["focal"] = np.fromiter(self._focal_groups, object)[focal]
            for name, own in zip(self._focal_groups, p_by_focal.T):
                columns[f"p_value_{name}"] = own

        return ItemTests(
            statistic=pairs.statistic[reported],
            p_value=p_value,
            p_by_focal=None if self._settings.calibrated else p_by_focal,
            effect=area,
            favors=favored_among(pairs.lead),
            status=from_troubles(
                (status.SEPARATED, (compared & ~tested).any(axis=1)),
                (status.NO_OVERLAP, (pairs.overlap == 0).any(axis=1)),
            ),
            columns=columns,
            replicates=replicates,
        )

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        return Sensitivity(LEVEL | SLOPE if self._settings.estimates_weights else LEVEL)

    def extras(self, last: Round, sample: Sample) -> Extras:
        of_rows = functools.partial(smoothed_steps, last.cells, self._settings)
        steps = Lazy(functools.partial(screening.on_rows, of_rows, last.cells, last.tested))
        warnings = []
        if last.tests.replicates is not None and not self._settings.calibrated:
            warnings = too_few_replicates(
                self._settings.n_boot, last.tests.count, self._options.adjust, self._options.alpha
            )
        return Extras(curves=SmoothedCurves(steps), warnings=warnings)
