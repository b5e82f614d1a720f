"""The Mantel-Haenszel test, with its forms for several groups and for ratings."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.analysis.item_tests import ItemTests, favored_among
from jaxdif.analysis.scored.stratified import TableTest, statuses, stratified
from jaxdif.data.cells import Cells
from jaxdif.data.sample import Sample
from jaxdif.inference import effects, tables
from jaxdif.inference.design import cluster_meat
from jaxdif.inference.statistics import chi_square_p_value, score_statistic
from jaxdif.inference.tables import ratio


class _ChiSquare(NamedTuple):
    """The statistic, which is already divided by the design effect."""

    statistic: Float[np.ndarray, " rows"]
    df: Int[np.ndarray, " rows"]
    design_effect: Float[np.ndarray, " rows"]


class MantelHaenszel(TableTest):
    """``ets_alpha`` is the level of ETS's full rule, or None if the p-values will be replaced."""

    def __init__(
        self, sample: Sample, *, correct: bool, bins: int | None, ets_alpha: float | None
    ) -> None:
        super().__init__(sample, bins)
        _, groups, categories = sample.shape
        self.is_generalised = groups > 2
        self.is_ordinal = categories > 2
        self._correct = correct and not self.is_generalised
        self._ets_alpha = ets_alpha

    def statistics(self, cells: Cells) -> np.ndarray:
        return self._chi_square(cells).statistic

    def _chi_square(self, cells: Cells) -> _ChiSquare:
        squares = None if cells.squares is None else stratified(cells.squares)
        sums = tables.excess_points(stratified(cells.counts), np.nan_to_num(cells.points), squares)
        design_effect = sums.design_effect if cells.clusters is None else _cluster_effect(cells)

        # The groups' excesses add up to zero, so the reference group's is left out.
        excess = sums.excess[:, 1:]
        if self._correct:  # by half the step between the two scores of a binary item
            is_binary = np.count_nonzero(~np.isnan(cells.points), axis=1) == 2
            step = np.where(is_binary, np.abs(cells.points[:, 1] - cells.points[:, 0]), 0)
            excess = np.abs(excess) - 0.5 * step[:, None]
        statistic, df = score_statistic(excess, sums.covariance[:, 1:, 1:])
        statistic = np.where(df > 0, ratio(statistic, design_effect), np.nan)
        return _ChiSquare(statistic, df, design_effect)

    def test(self, cells: Cells) -> ItemTests:
        statistic, df, design_effect = self._chi_square(cells)
        p_value = chi_square_p_value(statistic, df)
        counts = stratified(cells.counts)
        log_odds, variance = tables.log_odds_ratios(counts)
        if self.is_ordinal:
            by_focal = _mean_differences(counts, np.nan_to_num(cells.points))
            limits = effects.MEAN_DIFFERENCE_LIMITS
        else:
            by_focal = effects.DELTA * log_odds
            limits = effects.DELTA_LIMITS

        # Of several focal groups, the one with the largest effect is reported.
        reported = np.arange(len(cells)), np.nan_to_num(np.abs(by_focal), nan=-1).argmax(axis=1)
        effect = by_focal[reported]
        columns = {"odds_ratio": np.exp(log_odds[reported])}
        if not self.is_ordinal:
            std_error = abs(effects.DELTA) * np.sqrt(variance[reported] * design_effect)
            columns["delta"] = effect
            columns["delta_error"] = std_error
            if self._ets_alpha is not None:
                columns["ets_class"] = effects.ets_classes(
                    effect, std_error, p_value, self._ets_alpha
                )
        return ItemTests(
            statistic=statistic,
            df=df,
            p_value=p_value,
            effect=effect,
            effect_class=effects.classes(effect, limits),
            favors=np.where(df > 0, favored_among(by_focal), -1),
            status=statuses(overlap=df > 0, finite=np.isfinite(log_odds[reported])),
            columns=columns,
        )


def _mean_differences(counts: tables.Table, points: tables.Points) -> tables.ByFocal:
    """Each focal group's mean less the reference's, on the focal group's strata, in item SDs."""
    focal_people = counts[:, 1:].sum(axis=-1)
    reference, focal = tables.standardised_means(counts, points, focal_people)
    share = np.einsum("igsk->ik", counts) / np.einsum("igsk->i", counts)[:, None]
    variance = (share * points**2).sum(axis=1) - (share * points).sum(axis=1) ** 2
    return (focal - reference) / np.sqrt(variance)[:, None]


def _cluster_effect(cells: Cells) -> Float[np.ndarray, " rows"]:
    """The variance of the clusters' totals of the excess, over that of independent people."""
    assert cells.clusters is not None
    design_effects = []
    for counts, points, clusters in zip(cells.counts, np.nan_to_num(cells.points), cells.clusters):
        scores = _excess_of_one_answer(counts, points)
        clustered = np.trace(cluster_meat(clusters @ scores))
        independent = (counts.ravel() @ scores**2).sum()
        design_effects.append(ratio(clustered, independent))
    return np.array(design_effects)


def _excess_of_one_answer(
    counts: Float[np.ndarray, "booklets groups cells categories"],
    points: Float[np.ndarray, " categories"],
) -> Float[np.ndarray, "entries groups"]:
    """What an answer in each entry of the table adds to each group's excess.

    That is (its own group - the stratum's shares) times (its points - the stratum's mean).
    """
    groups = counts.shape[1]
    stratum_size = counts.sum(axis=(1, 3))
    stratum_mean = ratio(counts.sum(axis=1) @ points, stratum_size)
    share = ratio(counts.sum(axis=3), stratum_size[:, None])
    leverage = np.eye(groups)[:, None] - share.swapaxes(1, 2)[:, None]
    deviation = (points - stratum_mean[:, None, :, None]) * (counts > 0)
    return (leverage[:, :, :, None] * deviation[..., None]).reshape(-1, groups)
