"""The Mantel-Haenszel test, and what the other tests on stratified tables share with it."""

from typing import Any, Unpack

import numpy as np
from scipy import special

from jaxdif.analysis import conclusion, options
from jaxdif.analysis.by import score_based
from jaxdif.analysis.options import Shared
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored import course as scored
from jaxdif.analysis.scored import irt_null
from jaxdif.data import streams
from jaxdif.data.cells import Cells
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError, whole
from jaxdif.inference import status, tables
from jaxdif.inference.design import cluster_meat

DELTA = -2.35
"""From a log odds ratio to the ETS delta scale."""
DELTA_CLASSES = (1.0, 1.5)
_ORDINAL_CLASSES = (0.17, 0.25)


@score_based
def mantel_haenszel(
    data: Any,
    group: Any,
    *,
    correct: bool = True,
    bins: int | None = None,
    n_boot: int = 999,
    null: str | None = None,
    null_model: str = "3PL",
    **keywords: Unpack[Shared],
) -> scored.Analysis:
    """The Mantel-Haenszel test of uniform DIF, among people with the same score.

    With more than two groups it is the generalised test, and with ordinal items Mantel's. The effect is the
    ETS delta, or if any item is ordinal the standardised mean difference. Below zero it favors the reference.

    Parameters
    ----------
    data, group
        As in `logistic`; items may also be ordinal.
    correct
        The continuity correction, which applies to binary items in two groups.
    bins
        The most strata. Default: one for each matching value, but a continuous variable is cut into ranges.
    null, null_model
        ``null="irt"`` takes p-values from ``n_boot`` draws of an IRT model without DIF (``null_model``). They then
        stay true in large samples whose groups differ in ability.
    **keywords
        The options of every test.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.mantel_haenszel(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="bh")
    >>> result.tidy().query("dif")["favors"].to_dict()
    {'Item3': 'male', 'Item8': 'female'}
    """
    chosen = options.checked("mantel_haenszel", keywords)
    people = streams.gather(data, group, chosen, "ordinal")
    method = MantelHaenszel(people, chosen.alpha, {"correct": correct, "bins": bins})
    return scored.Analysis(
        irt_null.attached(method, chosen, null, null_model, n_boot), people, chosen
    )


def stratified(array: np.ndarray) -> np.ndarray:
    """An array of cells with the booklets folded into the strata: rows, groups, strata, and any categories."""
    return array.swapaxes(1, 2).reshape(len(array), array.shape[2], -1, *array.shape[4:])


def statuses(tested: np.ndarray, finite: np.ndarray | bool = True) -> np.ndarray:
    return np.where(
        tested, np.where(finite, status.OK, status.SEPARATED), status.NO_OVERLAP
    ).astype(object)


class TableTest(scored.ScoreTest):
    """A test on the table of groups by strata of equal score."""

    least_group = 1
    two_groups = True

    def __init__(self, people: Sample, alpha: float, arguments: dict[str, Any]) -> None:
        self.arguments, self.alpha = arguments, alpha
        if self.two_groups and len(people.groups.names) > 2:
            raise InputError(
                f"{self.name} compares two groups, not {len(people.groups.names)}. Pass two at a time, or "
                "use mantel_haenszel or logistic."
            )
        if arguments.get("bins") is not None:
            self.bins = whole("bins", arguments["bins"], 2, 100_000)
        elif people.match is not None and len(np.unique(people.match)) > max(len(people) // 5, 100):
            self.bins = int(np.clip(len(people) // 50, 10, 200))


def _cluster_effect(cells: Cells) -> np.ndarray:
    """The variance of the clusters' totals of the statistic, over that of independent people."""
    effects = []
    for counts, points, weights in zip(
        cells.counts, np.nan_to_num(cells.points), np.asarray(cells.clusters)
    ):
        total, groups = counts.sum(axis=(1, 3)), counts.shape[1]
        mean, share = (
            tables.ratio(counts.sum(axis=1) @ points, total),
            tables.ratio(counts.sum(axis=3), total[:, None]),
        )
        leverage = np.eye(groups)[:, None] - share.swapaxes(1, 2)[:, None]
        scores = (
            leverage[:, :, :, None]
            * (points - mean[:, None, :, None])[..., None]
            * (counts > 0)[..., None]
        )
        scores = scores.reshape(-1, groups)
        effects.append(
            tables.ratio(
                np.trace(cluster_meat(weights @ scores)), (counts.ravel() @ scores**2).sum()
            )
        )
    return np.array(effects)


class MantelHaenszel(TableTest):
    name = "mantel_haenszel"
    two_groups = False

    def __init__(self, people: Sample, alpha: float, arguments: dict[str, Any]) -> None:
        super().__init__(people, alpha, arguments)
        self.ordinal, many = people.shape[2] > 2, people.shape[1] > 2
        self.corrected = arguments["correct"] and not many
        self.effect = "standardised mean difference" if self.ordinal else "ETS delta"
        self.effect += ", focal less reference" + " (the largest)" * many
        self.title = "Generalised " * many + (
            "Mantel DIF" if self.ordinal else "Mantel-Haenszel DIF"
        )

    def statistic(self, cells: Cells) -> tuple[np.ndarray, np.ndarray, tables.ExcessPoints]:
        squares = None if cells.squares is None else stratified(cells.squares)
        sums = tables.excess_points(stratified(cells.counts), np.nan_to_num(cells.points), squares)
        if cells.clusters is not None:
            sums = sums._replace(design_effect=_cluster_effect(cells))
        excess, variance = sums.excess[:, 1:], sums.covariance[:, 1:, 1:]
        if self.corrected:
            binary = np.count_nonzero(~np.isnan(cells.points), axis=1) == 2
            excess = (
                np.abs(excess)
                - 0.5 * (binary * np.abs(cells.points[:, 1] - cells.points[:, 0]))[:, None]
            )
        if variance.shape[1] == 1:
            df = 1 * (variance[:, 0, 0] > 1e-9)
            statistic = tables.ratio(excess[:, 0] ** 2, variance[:, 0, 0])
        else:
            df = np.linalg.matrix_rank(variance, 1e-9, hermitian=True)
            statistic = np.einsum(
                "ia,iab,ib->i", excess, np.linalg.pinv(variance, 1e-12, hermitian=True), excess
            )
        return np.where(df > 0, tables.ratio(statistic, sums.design_effect), np.nan), df, sums

    def statistics(self, cells: Cells) -> np.ndarray:
        return self.statistic(cells)[0]

    def test(self, cells: Cells) -> Outcome:
        statistic, df, sums = self.statistic(cells)
        counts, points, p_value = (
            stratified(cells.counts),
            np.nan_to_num(cells.points),
            special.chdtrc(df, statistic),
        )
        logs, variances = tables.log_odds_ratios(counts)
        effects = DELTA * logs
        if self.ordinal:
            reference, focal = tables.standardised_means(counts, points, counts[:, 1:].sum(axis=-1))
            share = np.einsum("igsk->ik", counts) / np.einsum("igsk->i", counts)[:, None]
            effects = (focal - reference) / np.sqrt(
                (share * points**2).sum(axis=1) - (share * points).sum(axis=1) ** 2
            )[:, None]
        largest = np.arange(len(cells)), np.nan_to_num(np.abs(effects), nan=-1).argmax(axis=1)
        effect = effects[largest]
        outcome = {
            "statistic": statistic,
            "df": df,
            "p_value": p_value,
            "effect": effect,
            "effect_class": conclusion.classes(
                effect, *(_ORDINAL_CLASSES if self.ordinal else DELTA_CLASSES)
            ),
            "status": statuses(df > 0, np.isfinite(logs[largest])),
            "odds_ratio": np.exp(logs[largest]),
            "_favors": np.where(
                df > 0, np.nanargmax(np.c_[np.zeros(len(df)), effects], axis=1), -1
            ),
        }
        if self.ordinal:
            return outcome
        error = -DELTA * np.sqrt(variances[largest] * sums.design_effect)
        # The ETS rule: B is significant, and C is significantly above 1 as well.
        ceiling = np.where(
            p_value < self.alpha,
            np.where(np.abs(effect) - 1 <= -special.ndtri(self.alpha) * error, 1, np.inf),
            0,
        )
        ets = conclusion.classes(np.minimum(np.abs(effect), ceiling), *DELTA_CLASSES)
        return (
            outcome
            | {"delta": effect, "delta_error": error}
            | ({} if self.null else {"ets_class": ets})
        )
