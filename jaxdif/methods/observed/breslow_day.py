"""The Breslow-Day test for non-uniform DIF."""

import dataclasses
from typing import Unpack

import numpy as np

from jaxdif.aliases import Column, Frame
from jaxdif.data.sample.cells import Cells, stratified
from jaxdif.data.sample.loading import load_sample
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.methods._shared.item_tests import ItemTests, favored_by
from jaxdif.methods._shared.options import Call, Description, Options, SharedKeywords, check_options
from jaxdif.methods.observed.base import LINEAR, QUADRATIC, SAME_SCORE, Round, Sensitivity
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.stratified import TableTest, require_two_groups, statuses
from jaxdif.stats import effects, tables
from jaxdif.stats.significance import chi_square_p_value

BRESLOW_DAY = Description(
    name="breslow_day",
    title="Breslow-Day DIF",
    effect="ETS delta of the common odds ratio, which is not what is tested",
    explanation=(
        f"{SAME_SCORE}, and flags an item if a group's advantage changes from low scores to high."
    ),
    refuses=("weights", "cluster"),
)

_THIN_STRATA_BIAS = 0.38
"""Thin strata inflate the statistic by about this over √df, for a Type I error rate of 9%."""


@observed_score_method(BRESLOW_DAY)
def breslow_day(
    data: Frame,
    group: Column,
    *,
    trend: bool = False,
    bins: int | None = None,
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Test for non-uniform DIF: that the odds ratio changes with the score.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two groups.
    trend
        Test only for a linear trend in the odds ratio, on 1 df.
    bins
        The most strata. Default: one for each matching value, but a continuous variable is cut into
        ranges.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``df``, ``p_value``, ``p_adjusted`` and ``dif``. Its
        ``effect`` and ``favors`` describe the common odds ratio, as ETS delta, which is not what is
        tested.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.breslow_day(jaxdif.read("examples/exam.csv"), "gender", adjust="bh").flagged
    []

    References
    ----------
    - Breslow and Day (1980), Statistical methods in cancer research, volume I.
    - Penfield (2003), Alberta Journal of Educational Research 49, 231-243: the trend test of DIF.
    """
    options = check_options(BRESLOW_DAY, keywords)
    if options.score == "zscore":
        # The strata are the same, and the published trend test uses the raw score.
        options = dataclasses.replace(options, match="score")
    sample = load_sample(data, group, options, "binary")
    require_two_groups(BRESLOW_DAY.name, sample)
    call = Call(BRESLOW_DAY, {"trend": trend, "bins": bins}, options)
    return ObservedAnalysis(call, _BreslowDay(sample, bins, trend), sample)


class _BreslowDay(TableTest):
    def __init__(self, sample: Sample, bins: int | None, trend: bool) -> None:
        super().__init__(sample, bins)
        self._trend = trend

    def tabulate(
        self, sample: Sample, options: Options, anchors: np.ndarray
    ) -> tuple[Matching, Cells]:
        if sample.match is not None:  # the trend statistic is not quite free of the origin
            sample = dataclasses.replace(sample, match=sample.match - sample.match.mean())
        return super().tabulate(sample, options, anchors)

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        if self._trend:
            return Sensitivity(LINEAR)
        assert last.tests.df is not None
        usual_df = max(np.nanmean(last.tests.df), 1)
        return Sensitivity(LINEAR | QUADRATIC, dispersion=1 + _THIN_STRATA_BIAS / np.sqrt(usual_df))

    def test(self, cells: Cells) -> ItemTests:
        counts = stratified(cells.counts)
        by_focal, _ = tables.log_odds_ratios(counts)
        log_odds = by_focal[:, 0]
        scores = stratified(cells.x)[:, 0] if self._trend else None
        statistic, df = tables.breslow_day(counts, log_odds, scores)
        statistic = np.where(df > 0, statistic, np.nan)
        delta = effects.DELTA * log_odds
        return ItemTests(
            statistic=statistic,
            df=df,
            p_value=chi_square_p_value(statistic, df),
            effect=delta,
            favors=favored_by(delta),
            status=statuses(overlap=(df > 0) | np.isinf(log_odds), finite=np.isfinite(log_odds)),
        )
