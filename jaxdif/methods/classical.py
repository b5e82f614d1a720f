"""Standardisation, the Breslow-Day test and the delta plot."""

import dataclasses
from typing import Any, Unpack

import numpy as np
from scipy import special

from jaxdif.analysis import conclusion, options
from jaxdif.analysis.by import score_based
from jaxdif.analysis.options import Options, Shared
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored import course as scored
from jaxdif.data import streams
from jaxdif.data.cells import Cells
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError, between, choice
from jaxdif.inference import tables
from jaxdif.methods.mantel_haenszel import DELTA, TableTest, statuses, stratified

_NO_P_VALUES = ("adjust", "adjust_each_round")


@score_based
def standardization(
    data: Any,
    group: Any,
    *,
    standard: str = "focal",
    threshold: float = 0.1,
    bins: int | None = None,
    **keywords: Unpack[Shared],
) -> scored.Analysis:
    """The focal less the reference group's proportion right, averaged over equal scores. There are no p-values.

    Parameters
    ----------
    data, group
        As in `logistic`, with two groups.
    standard
        Whose scores weight the average: the ``"focal"`` group's, the ``"reference"``'s, or the ``"total"``.
    threshold
        A larger difference either way flags the item.
    bins
        As in `mantel_haenszel`.
    **keywords
        The options of every test.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.standardization(jaxdif.read("examples/exam.csv"), "gender", threshold=0.08).flagged
    ['Item3', 'Item8']
    """
    chosen = options.checked(
        "standardization", keywords, refuse=(*_NO_P_VALUES, "alpha", "cluster")
    )
    arguments = {
        "standard": choice("standard", standard, ("focal", "reference", "total")),
        "bins": bins,
    }
    people = streams.gather(data, group, chosen, "binary")
    method = Standardization(
        people, chosen.alpha, arguments | {"threshold": between("threshold", threshold, 0, 1)}
    )
    method.decision = f"a difference beyond ±{threshold:g}"
    return scored.Analysis(method, people, chosen)


@score_based
def breslow_day(
    data: Any,
    group: Any,
    *,
    trend: bool = False,
    bins: int | None = None,
    **keywords: Unpack[Shared],
) -> scored.Analysis:
    """Test for non-uniform DIF: that the odds ratio changes with the score.

    Parameters
    ----------
    data, group
        As in `logistic`, with two groups.
    trend
        Test only for a linear trend, on 1 df.
    bins
        As in `mantel_haenszel`.
    **keywords
        The options of every test, but for weights.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.breslow_day(jaxdif.read("examples/exam.csv"), "gender", adjust="bh").flagged
    []
    """
    chosen = options.checked("breslow_day", keywords, refuse=("weights",))
    if (
        chosen.score == "zscore"
    ):  # the strata are the same, and the published trend test uses the raw score
        chosen = dataclasses.replace(chosen, match="score")
    people = streams.gather(data, group, chosen, "binary")
    return scored.Analysis(
        BreslowDay(people, chosen.alpha, {"trend": trend, "bins": bins}), people, chosen
    )


@score_based
def delta_plot(
    data: Any, group: Any, *, threshold: float | str = 1.5, **keywords: Unpack[Shared]
) -> scored.Analysis:
    """Flag the items far from the major axis of two groups' difficulties on the delta scale.

    Parameters
    ----------
    data, group
        As in `logistic`, with two groups.
    threshold
        A distance, or ``"normal"`` for the normal quantile at ``alpha`` times the SD of the anchors' distances.
    **keywords
        The options of every test that apply. The anchors determine the axis.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.delta_plot(jaxdif.read("examples/exam.csv"), "gender", threshold="normal").flagged
    ['Item3', 'Item8']
    """
    chosen = options.checked(
        "delta_plot",
        keywords,
        refuse=(*_NO_P_VALUES, "match", "include_tested", "booklet", "cluster"),
    )
    if threshold != "normal":
        between("threshold, unless it is 'normal',", threshold, 0, np.inf)
    people = streams.gather(data, group, chosen, "binary")
    method = DeltaPlot(people, chosen.alpha, {"threshold": threshold})
    method.decision = "a distance beyond " + (
        f"the normal threshold at {chosen.alpha:g}" if threshold == "normal" else f"±{threshold}"
    )
    return scored.Analysis(method, people, chosen)


def _sided(effect: np.ndarray) -> Outcome:
    """An effect that is positive where the item favors the focal group."""
    return {"effect": effect, "_favors": np.where(np.isnan(effect) | (effect == 0), -1, effect > 0)}


class Standardization(TableTest):
    name, title, effect = (
        "standardization",
        "Standardisation DIF",
        "difference in proportions right, focal less reference",
    )

    def test(self, cells: Cells) -> Outcome:
        counts = stratified(cells.counts)
        people = counts.sum(axis=-1)
        weights = {
            "focal": people[:, 1:],
            "reference": people[:, :1],
            "total": people.sum(axis=1, keepdims=True),
        }
        chosen, by_focal = (
            np.hstack(tables.standardised_means(counts, cells.points, weights[name]))
            for name in (self.arguments["standard"], "focal")
        )
        gap = chosen[:, 1] - chosen[:, 0]
        with np.errstate(invalid="ignore"):
            log_odds = -np.diff(special.logit(by_focal))[:, 0]
        return _sided(gap) | {
            "statistic": gap,
            "effect_class": conclusion.classes(gap, 0.05, 0.1),
            "status": statuses(~np.isnan(gap)),
            "odds_ratio": np.exp(log_odds),
            "delta": DELTA * log_odds,
            "_flag": np.abs(gap) > self.arguments["threshold"],
        }


class BreslowDay(TableTest):
    name, title, effect = (
        "breslow_day",
        "Breslow-Day DIF",
        "ETS delta of the common odds ratio, which is not what is tested",
    )

    def cells(self, data: Sample, options: Options, anchors: np.ndarray) -> tuple[Matching, Cells]:
        if data.match is not None:  # the trend statistic is not quite free of the origin
            data = dataclasses.replace(data, match=data.match - data.match.mean())
        return super().cells(data, options, anchors)

    def test(self, cells: Cells) -> Outcome:
        counts = stratified(cells.counts)
        log_odds = tables.log_odds_ratios(counts)[0][:, 0]
        statistic, df = tables.breslow_day(
            counts, log_odds, stratified(cells.x)[:, 0] if self.arguments["trend"] else None
        )
        statistic = np.where(df > 0, statistic, np.nan)
        return _sided(DELTA * log_odds) | {
            "statistic": statistic,
            "df": df,
            "p_value": special.chdtrc(df, statistic),
            "status": statuses((df > 0) | np.isinf(log_odds), np.isfinite(log_odds)),
        }


class DeltaPlot(TableTest):
    name, title, effect = (
        "delta_plot",
        "Delta plot DIF",
        "distance from the major axis, positive if easier for the focal group",
    )
    matched = False

    def cells(self, data: Sample, options: Options, anchors: np.ndarray) -> tuple[Matching, Cells]:
        matching = Matching(data, "score", np.ones_like(anchors))
        totals = np.einsum("ibgck->igk", matching.cells.counts)
        deltas = 13 - 4 * special.ndtri(
            np.clip(tables.ratio(totals[..., 1], totals.sum(axis=-1)), 0.001, 0.999)
        )
        used = deltas[anchors & totals.any(axis=2).all(axis=1)]
        if len(used) < 3 or np.cov(used.T)[0, 1] <= 1e-12:
            raise InputError(
                "The delta plot needs three or more anchor items whose difficulties rise together in both "
                "groups."
            )
        intercept, slope = tables.major_axis(used)
        normal = np.array([slope, -1]) / np.hypot(slope, 1)
        threshold = self.arguments["threshold"]
        if threshold == "normal":
            threshold = -special.ndtri(self.alpha / 2) * np.std(used @ normal, ddof=1)
        distance = (deltas - [0, intercept]) @ normal
        extra = np.c_[distance, deltas, np.tile([intercept, slope, threshold], (len(deltas), 1))]
        return matching, dataclasses.replace(matching.cells, extra=extra)

    def test(self, cells: Cells) -> Outcome:
        assert cells.extra is not None
        names = (
            "statistic",
            "delta_reference",
            "delta_focal",
            "axis_intercept",
            "axis_slope",
            "threshold",
        )
        outcome = dict(zip(names, cells.extra.T))
        distance = outcome["statistic"]
        return outcome | _sided(distance) | {"_flag": np.abs(distance) > outcome["threshold"]}
