"""An item's kernel test, from the tests of its focal groups, and its smoothed curves."""

import functools

import numpy as np
from jaxtyping import Float

from jaxdif.aliases import Label
from jaxdif.core import kernel, padding
from jaxdif.core.kernel import KernelDesign
from jaxdif.data.frames import asks_for_theta
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.sample import Sample
from jaxdif.methods._shared import rows
from jaxdif.methods._shared.item_tests import ItemTests, favored_among
from jaxdif.methods._shared.options import Options
from jaxdif.methods.observed import base, screening, stratified
from jaxdif.methods.observed.base import CellCountTest, Extras, NullDraws, Round, Sensitivity
from jaxdif.methods.observed.kernel import pairs
from jaxdif.methods.observed.kernel.bootstrap import draw_cell_sums
from jaxdif.methods.observed.kernel.pairs import KernelSettings
from jaxdif.results.base import Lazy
from jaxdif.results.curves.smoothed import SmoothedCurves, Steps
from jaxdif.stats import significance, status
from jaxdif.stats.estimates import QUANTILES
from jaxdif.stats.status import from_problems

_MOST_KNOTS = 128
_REPLICATES = 1999


class KernelTest(CellCountTest):
    def __init__(
        self, settings: KernelSettings, bins: int, groups: list[Label], options: Options
    ) -> None:
        self.bins = bins
        self._settings = settings
        self._focal_groups = groups[1:]
        self._options = options
        # Each focal group's last design, which items without missing answers share.
        self._last_design: dict[int, tuple[bytes, KernelDesign]] = {}

    def ranges(self, sample: Sample, options: Options) -> int | None:
        if self.bins is not None and asks_for_theta(options.match):
            return min(self.bins, stratified.ranges_of_trait(sample))
        return self.bins

    def test(self, cells: Cells) -> ItemTests:
        by_pair = pairs.test_pairs(cells, self._settings)
        compared = by_pair.overlap == 1  # it is NaN for an absent group
        p_by_focal = np.where(compared, by_pair.p_value, np.nan)
        tested = ~np.isnan(p_by_focal)

        # The reported group has the smallest p-value, or else at least a statistic.
        rank = np.where(tested, p_by_focal, 2 + np.isnan(by_pair.statistic))
        focal = rank.argmin(axis=1)
        reported = np.arange(len(cells)), focal
        area = np.nansum(by_pair.summed_gap, axis=1) / cells.people[:, 0, 1:].sum(axis=1)
        columns = {"area": area}

        replicates = None
        if by_pair.replicates is None:  # Bonferroni's bound over the focal groups
            p_value = np.minimum(p_by_focal[reported] * tested.sum(axis=1), 1)
        else:  # the largest standardised statistic among them
            scaled = significance.standardised_replicates(by_pair.replicates)
            replicates = np.fmax.reduce(np.where(tested[..., None], scaled, np.nan), axis=1)
            p_value = np.where(
                tested.any(axis=1), significance.monte_carlo_p_values(replicates), np.nan
            )
            columns["p_error"] = significance.monte_carlo_error(p_value, self._settings.n_boot)
        if by_pair.mean_gap is not None and by_pair.std_error is not None:
            columns["mean_gap"] = by_pair.mean_gap[reported]
            columns["std_error"] = by_pair.std_error[reported]
        if len(self._focal_groups) > 1 and not self._settings.calibrated:
            columns["focal"] = np.fromiter(self._focal_groups, object)[focal]
            for name, p_values in zip(self._focal_groups, p_by_focal.T):
                columns[f"p_value_{name}"] = p_values

        return ItemTests(
            statistic=by_pair.statistic[reported],
            p_value=p_value,
            p_by_focal=None if self._settings.calibrated else p_by_focal,
            effect=area,
            favors=favored_among(by_pair.lead),
            status=from_problems(
                (status.SEPARATED, (compared & ~tested).any(axis=1)),
                (status.NO_OVERLAP, (by_pair.overlap == 0).any(axis=1)),
            ),
            columns=columns,
            replicates=replicates,
        )

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        if self._settings.estimates_weights:
            return Sensitivity(base.CONSTANT | base.LINEAR)
        return Sensitivity(base.CONSTANT)

    def extras(self, last: Round, sample: Sample) -> Extras:
        smooth = functools.partial(_smoothed_steps, last.cells, self._settings)
        steps = Lazy(functools.partial(screening.on_rows, smooth, last.cells, last.tested))
        warnings = []
        if last.tests.replicates is not None and not self._settings.calibrated:
            warnings = significance.too_few_replicates(
                self._settings.n_boot, last.tests.count, self._options.adjust, self._options.alpha
            )
        return Extras(curves=SmoothedCurves(steps), warnings=warnings)

    def statistics(self, typical: Cells, right: NullDraws) -> Float[np.ndarray, " tables"]:
        """Return each drawn table's largest statistic over the focal groups."""
        people = typical.counts[0, 0].sum(axis=-1).round()
        by_focal = []
        for focal in (1 + np.flatnonzero(people[1:].any(axis=1))).tolist():
            pair = slice(0, focal + 1, focal)
            design = self._design(focal, typical.x[0, 0, 0], people[pair])
            if self._settings.estimates_weights:
                by_focal.append(_with_estimated_weights(design, right[pair]))
                continue
            pair_right = np.moveaxis(right[pair], -1, 0)
            counts = np.stack([people[pair] - pair_right, pair_right], axis=-1)
            z, _, _ = pairs.linear_test(design, counts, self._settings)
            by_focal.append(np.abs(z))
        return np.fmax.reduce(by_focal)

    def _design(
        self, focal: int, x: Float[np.ndarray, " cells"], people: Float[np.ndarray, "2 cells"]
    ) -> KernelDesign:
        key = x.tobytes() + people.tobytes()
        last = self._last_design.get(focal)
        if last is None or last[0] != key:
            design, _ = pairs.designs(x[None], people[None], self._settings)
            last = self._last_design[focal] = key, design
        return last[1]


def _smoothed_steps(cells: Cells, settings: KernelSettings, subset: rows.Rows) -> Steps:
    """Return the smoothed curves of a subset of the rows, with a bootstrap band around each."""
    cells = cells.take(subset)
    by_item = [
        _item_steps(x, counts, settings, settings.streams[item])
        for x, counts, item in zip(cells.x[:, 0, 0], cells.counts[:, 0], cells.item)
    ]
    return rows.map_arrays(lambda *arrays: np.stack(arrays), *by_item)


def _item_steps(
    x: Float[np.ndarray, " cells"],
    counts: Float[np.ndarray, "groups cells 2"],
    settings: KernelSettings,
    stream: int,
) -> Steps:
    everyone = counts.sum(axis=0, keepdims=True)
    counts = np.concatenate([counts, everyone])
    people = counts.sum(axis=-1)
    smoother = kernel.smoother(people, settings.kernel, settings.bandwidth_for(people[0].sum()))
    curves = np.einsum("gdc,gc->gd", smoother, counts[..., 1])
    curves[~people.any(axis=1)] = np.nan

    knots = _knots(x[people[-1] > 0], min(len(x), _MOST_KNOTS))
    cell = np.searchsorted(x, knots, "right") - 1
    generator = np.random.default_rng([settings.seed, stream])
    draws = draw_cell_sums(generator, counts, curves, _REPLICATES, settings.bootstrap)
    quantiles = np.quantile(smoother[:, cell] @ draws, QUANTILES, axis=-1)
    # Smoothing twice flattens the curve, so a band keeps only the spread about the draws' mean.
    flattening = np.einsum("gdc,gc->gd", smoother[:, cell], people * curves) - curves[:, cell]
    return Steps(knots, curves[:, cell].clip(0, 1), np.moveaxis(quantiles - flattening, 0, -1))


def _knots(occurring: np.ndarray, count: int) -> np.ndarray:
    """Return the values that occur, padded with the last; or an even grid if they are too many."""
    if len(occurring) <= count:
        return padding.pad(occurring, 0, count, occurring[-1])
    return np.linspace(occurring[0], occurring[-1], count)


def _with_estimated_weights(
    design: KernelDesign, right: Float[np.ndarray, "2 cells tables"]
) -> Float[np.ndarray, " tables"]:
    """Compute `kernel.kernel_statistic` by matrix products, which in NumPy beat gathers."""
    smoother, cell, mass, ratio = (np.asarray(field[0]) for field in design)
    cells = right.shape[1]
    in_cell = cell[:, None] == np.arange(cells)
    curves = smoother @ right

    to_midpoints = np.hstack(list(in_cell * ratio[:, :, None]))
    gap_variance = to_midpoints @ kernel.answer_variance(curves).reshape(2 * cells, -1)
    gap_variance[gap_variance == 0] = np.inf
    weight = (in_cell.T * mass) @ (1 / gap_variance)
    gap = curves[0] - curves[1]
    return np.einsum("ct,ct,ct->t", weight, gap, gap)
