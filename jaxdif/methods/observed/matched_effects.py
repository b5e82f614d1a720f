"""Each focal group's effect among people of equal score, on ETS's scales."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.data.sample import replicated
from jaxdif.data.sample.cells import Cells, stratified
from jaxdif.methods._shared.conclusion import SignedEffects
from jaxdif.stats import effects, tables
from jaxdif.stats.design import cluster_meat
from jaxdif.stats.tables import point_ranges, ratio


def is_binary(points: tables.Points) -> Bool[np.ndarray, " rows"]:
    """Mark the items with no score between their lowest and highest, such as those with a key."""
    fewest, most = point_ranges(points)
    is_between = (points > fewest[:, None]) & (points < most[:, None])
    return is_between.sum(axis=1) == 0


def on_ets_scales(cells: Cells, design_effect: Float[np.ndarray, "#rows #focal"]) -> SignedEffects:
    """Return ETS delta for a binary item, and the standardised mean difference for a rating.

    The design effect multiplies the variances. The cells must have a common grid.
    """
    counts = stratified(cells.counts)
    binary = is_binary(cells.points)
    log_odds, log_odds_variance = tables.log_odds_ratios(_wrong_and_right(counts, cells.points))
    effect = effects.DELTA * log_odds
    variance = effects.DELTA**2 * log_odds_variance

    if not binary.all():
        counts = counts[~binary]
        points = np.nan_to_num(cells.points[~binary])
        focal_people = counts[:, 1:].sum(axis=-1)
        gap, gap_variance = tables.mean_gaps(counts, points, focal_people)
        item_variance = _item_variance(counts, points)[:, None]
        effect[~binary] = gap / np.sqrt(item_variance)
        variance[~binary] = gap_variance / item_variance
    return SignedEffects.on_ets_scales(effect, np.sqrt(variance * design_effect), binary)


def largest(effect: tables.ByFocal) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Return the index of each row's largest effect, which represents its focal groups."""
    return np.arange(len(effect)), np.nan_to_num(np.abs(effect), nan=-1).argmax(axis=1)


def delta_columns(cells: Cells, tested: Bool[np.ndarray, " rows"]) -> dict[str, np.ndarray]:
    """Return the Mantel-Haenszel delta of binary items, and its class by size, for ``tidy()``."""
    log_odds, _ = tables.log_odds_ratios(stratified(cells.counts))
    delta = np.where(tested, effects.DELTA * log_odds[largest(log_odds)], np.nan)
    return {"delta": delta, "delta_class": effects.classes(delta, effects.DELTA_LIMITS)}


def _wrong_and_right(counts: tables.Table, points: tables.Points) -> tables.Table:
    """Collapse the table to two categories: less than full credit, and full credit."""
    if counts.shape[-1] == 2 and (points[:, 0] < points[:, 1]).all():
        return counts
    _, most = point_ranges(points)
    is_right = points == most[:, None]
    return counts @ np.stack([~is_right, is_right], axis=-1)[:, None].astype(float)


def _item_variance(counts: tables.Table, points: tables.Points) -> Float[np.ndarray, " rows"]:
    """Return each item's variance over all groups together, or NaN if its answers do not vary."""
    margin = np.einsum("igsk->ik", counts)
    share = ratio(margin, margin.sum(axis=1, keepdims=True))
    mean = (share * points).sum(axis=1, keepdims=True)
    variance = (share * (points - mean) ** 2).sum(axis=1)
    return np.where(variance > 0, variance, np.nan)


def excess_points(cells: Cells) -> tables.ExcessPoints:
    """Return the Cochran-Mantel-Haenszel sums, with the design effect of any sampling design."""
    squares = None if cells.squares is None else stratified(cells.squares)
    sums = tables.excess_points(stratified(cells.counts), np.nan_to_num(cells.points), squares)
    if cells.replicates is not None:
        return sums._replace(design_effect=_replicate_effect(cells))
    if cells.clusters is None:
        return sums
    return sums._replace(design_effect=_cluster_effect(cells))


def design_effects(cells: Cells) -> Float[np.ndarray, "#rows #focal"]:
    """Return the design effect of each focal group's comparison with the reference."""
    if not cells.design_based:
        return np.ones((len(cells), 1))
    if cells.clusters is not None:
        return _cluster_effect(cells.pairs(), around_estimate=True).reshape(len(cells), -1)
    return excess_points(cells.pairs()).design_effect.reshape(len(cells), -1)


def _cluster_effect(cells: Cells, around_estimate: bool = False) -> Float[np.ndarray, " rows"]:
    """Return the variance of the clusters' totals of the excess, over that of independent people.

    A test takes it under the null hypothesis. A standard error takes it ``around_estimate``, or
    else the DIF itself would add up within the clusters, and pass for a design effect.
    """
    assert cells.clusters is not None
    design_effects = []
    for counts, points, clusters in zip(cells.counts, np.nan_to_num(cells.points), cells.clusters):
        contributions = _excess_of_one_answer(counts, points)
        if around_estimate:
            contributions = _centred_by_group(counts, contributions)
        clustered = np.trace(cluster_meat(clusters @ contributions))
        independent = (counts.ravel() @ contributions**2).sum()
        design_effects.append(ratio(clustered, independent))
    return np.array(design_effects)


def _centred_by_group(
    counts: Float[np.ndarray, "booklets groups cells categories"],
    contributions: Float[np.ndarray, "entries groups"],
) -> Float[np.ndarray, "entries groups"]:
    by_entry = contributions.reshape(*counts.shape, -1)
    totals = np.einsum("bgck,bgckh->gh", counts, by_entry)
    means = ratio(totals, np.einsum("bgck->g", counts)[:, None])
    return (by_entry - means[:, None, None]).reshape(contributions.shape)


def _replicate_effect(cells: Cells) -> Float[np.ndarray, " rows"]:
    """Return the variance of the excess over the replicates, over that of independent people."""
    rows = zip(cells.counts, np.nan_to_num(cells.points))
    contributions = np.array([_excess_of_one_answer(counts, points) for counts, points in rows])
    contributions = contributions.reshape(*cells.counts.shape, -1)
    changes = replicated.changes_in_sums(cells, contributions).sum(axis=(2, 3))
    variance = np.einsum("ir,irg->i", cells.factors, changes**2)
    independent = np.einsum("ibgck,ibgckh->i", cells.counts, contributions**2)
    return ratio(variance, independent)


def with_replicate_errors(
    effects_of: Callable[[Cells], SignedEffects], cells: Cells
) -> SignedEffects:
    """Return the effects, with standard errors from recomputing them under any replicate weights.

    An error is infinite if some replicate has no finite effect.
    """
    signed = effects_of(dataclasses.replace(cells, replicates=None))
    if cells.replicates is None:
        return signed
    by_replicate = np.concatenate(
        [effects_of(reweighted).effect for _, reweighted in replicated.tables(cells)]
    )
    with np.errstate(invalid="ignore"):  # both may be infinite
        deviations = (
            by_replicate.reshape(len(cells), -1, by_replicate.shape[1]) - signed.effect[:, None]
        )
    variance = np.einsum("ir,irf->if", cells.factors, deviations**2)
    std_error = np.where(np.isnan(variance), np.inf, np.sqrt(variance))
    return signed._replace(std_error=np.where(np.isfinite(signed.effect), std_error, np.nan))


def _excess_of_one_answer(
    counts: Float[np.ndarray, "booklets groups cells categories"],
    points: Float[np.ndarray, " categories"],
) -> Float[np.ndarray, "entries groups"]:
    """Return what an answer in each entry of the table adds to each group's excess.

    That is (its own group - the stratum's shares) times (its points - the stratum's mean).
    """
    groups = counts.shape[1]
    stratum_size = counts.sum(axis=(1, 3))
    stratum_mean = ratio(counts.sum(axis=1) @ points, stratum_size)
    share = ratio(counts.sum(axis=3), stratum_size[:, None])
    leverage = np.eye(groups)[:, None] - share.swapaxes(1, 2)[:, None]
    deviation = (points - stratum_mean[:, None, :, None]) * (counts > 0)
    return (leverage[:, :, :, None] * deviation[..., None]).reshape(-1, groups)
