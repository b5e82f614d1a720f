"""The Mantel-Haenszel test; also for many groups and ordinal items."""

import dataclasses
from typing import Unpack

import numpy as np
from jaxtyping import Float

from jaxdif.aliases import Column, Frame
from jaxdif.data.sample.cells import Cells, stratified
from jaxdif.data.sample.loading import load_sample
from jaxdif.data.sample.sample import Sample
from jaxdif.methods._shared.conclusion import ets_scales_in_words
from jaxdif.methods._shared.item_tests import ItemTests, favored_among
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods.observed import matched_effects
from jaxdif.methods.observed.base import SAME_SCORE, NullDraws
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.irt_null import p_values
from jaxdif.methods.observed.irt_null.p_values import Null, NullModelName
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.stratified import TableTest, statuses
from jaxdif.results.dif import Contrasts
from jaxdif.stats import effects, tables
from jaxdif.stats.significance import design_p_value, quadratic_form_test
from jaxdif.stats.tables import ratio

MANTEL_HAENSZEL = Description(
    name="mantel_haenszel",
    title="Mantel-Haenszel DIF",
    effect="ETS delta, focal less reference",
    explanation=(
        f"{SAME_SCORE}, and flags an item if one group does better on it across the scores."
    ),
)


@observed_score_method(MANTEL_HAENSZEL)
def mantel_haenszel(
    data: Frame,
    group: Column,
    *,
    correct: bool = True,
    bins: int | None = None,
    n_boot: int = 999,
    null: Null | None = None,
    null_model: NullModelName = "3PL",
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Test for uniform DIF by Mantel and Haenszel's method, among people with the same score.

    With more than two groups it is the generalised test, and with ordinal items Mantel's. The
    effect is the ETS delta for a binary item, and the standardised mean difference for a rating.
    Below zero it favors the reference.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
        Items are binary or ordinal.
    group
        A column name or a vector, with two or more groups.
    correct
        The continuity correction, which applies to binary items in two groups.
    bins
        The most strata. Default: one for each matching value, but a continuous variable is cut into
        ranges.
    n_boot
        The draws of the null.
    null
        ``"irt"`` takes the p-values from draws of an IRT model without DIF. They then stay true in
        large samples whose groups differ in ability.
    null_model
        The IRT model that the null is drawn from.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``p_value``, ``p_adjusted``, ``dif``, ``effect``,
        ``favors`` and ``odds_ratio``. Binary items also get ``delta``, ``delta_error`` and, without
        ``null``, ``ets_class``. ``contrasts()`` gives each focal group's effect.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> result = jaxdif.mantel_haenszel(data, "gender", purify=True, adjust="bh")
    >>> result.tidy().query("dif")["favors"].to_dict()
    {'Item3': 'male', 'Item8': 'female'}

    References
    ----------
    - Mantel and Haenszel (1959), Journal of the National Cancer Institute 22, 719-748.
    - Holland and Thayer (1988), in Wainer and Braun, Test validity: its use for DIF.
    - Mantel (1963), Journal of the American Statistical Association 58, 690-700: ordinal items.
    - Penfield (2001), Applied Measurement in Education 14, 235-259: many groups.
    """
    options = check_options(MANTEL_HAENSZEL, keywords)
    calibration = p_values.requested(null, null_model, n_boot, options)
    sample = load_sample(data, group, options, "ordinal")
    ets_alpha = options.alpha if calibration is None else None
    test = _MantelHaenszel(sample, correct=correct, bins=bins, ets_alpha=ets_alpha)

    title = MANTEL_HAENSZEL.title
    effect = ets_scales_in_words(test.binary_items)
    if test.is_ordinal:
        title = "Mantel DIF"
    if test.is_generalised:
        title = f"Generalised {title}"
        effect = f"{effect} (the largest)"
    call = Call(MANTEL_HAENSZEL, {"correct": correct, "bins": bins, "null": null}, options)
    return ObservedAnalysis(call.described(title=title, effect=effect), test, sample, calibration)


class _MantelHaenszel(TableTest):
    """The Mantel-Haenszel test, with its forms for several groups and for ratings.

    ``ets_alpha`` is the level of ETS's full rule, or None if the p-values will be replaced.
    """

    def __init__(
        self, sample: Sample, *, correct: bool, bins: int | None, ets_alpha: float | None
    ) -> None:
        super().__init__(sample, bins)
        _, groups, categories = sample.shape
        self.is_generalised = groups > 2
        self.is_ordinal = categories > 2
        self.binary_items = matched_effects.is_binary(sample.points)
        self._correct = correct
        self._ets_alpha = ets_alpha

    def statistics(self, typical: Cells, right: NullDraws) -> Float[np.ndarray, " tables"]:
        """Return `_chi_square` of each table, computing only once what depends on group sizes."""
        people = typical.counts[0, 0].sum(axis=-1).round()
        size = people.sum(axis=0)[:, None]
        share = ratio(people[1:].T, size)
        total = right.sum(axis=0)
        excess = right[1:].sum(axis=1).T - total.T @ share
        if self._correct and excess.shape[1] == 1:
            excess = np.abs(excess) - 0.5

        # The hypergeometric covariance of a stratum is its spread times diag(share) - share share'.
        spread = total * (size - total) * ratio(np.ones(1), size - 1)
        multinomial = share[:, :, None] * (np.eye(share.shape[1]) - share[:, None])
        statistic, df = quadratic_form_test(excess, np.tensordot(spread.T, multinomial, 1))
        return np.where(df > 0, statistic, np.nan)

    def _chi_square(self, cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the statistic divided by the design effect, its df, and that design effect."""
        sums = matched_effects.excess_points(cells)
        design_effect = sums.design_effect

        # The groups' excesses add up to zero, so the reference group's is left out.
        excess = sums.excess[:, 1:]
        is_one_pair = excess.shape[1] == 1
        if self._correct and is_one_pair:  # by half the step between a binary item's two scores
            is_binary = np.count_nonzero(~np.isnan(cells.points), axis=1) == 2
            step = np.where(is_binary, np.abs(cells.points[:, 1] - cells.points[:, 0]), 0)
            excess = np.abs(excess) - 0.5 * step[:, None]
        statistic, df = quadratic_form_test(excess, sums.covariance[:, 1:, 1:])
        return np.where(df > 0, ratio(statistic, design_effect), np.nan), df, design_effect

    def test(self, cells: Cells) -> ItemTests:
        statistic, df, design_effect = self._chi_square(cells)
        p_value = design_p_value(statistic, df, cells.design_df)
        if cells.replicates is None:
            signed = matched_effects.on_ets_scales(cells, design_effect[:, None])
        else:
            signed = matched_effects.with_replicate_errors(self.signed_effects, cells)
        log_odds, _ = tables.log_odds_ratios(stratified(cells.counts))

        reported = matched_effects.largest(signed.effect)
        effect = signed.effect[reported]
        columns = {"odds_ratio": np.exp(log_odds[reported])}
        columns |= self._delta_columns(cells.item, effect, signed.std_error[reported], p_value)
        finite = np.isfinite(log_odds[reported])
        if cells.replicates is not None:
            finite &= ~np.isinf(signed.std_error[reported])
        return ItemTests(
            statistic=statistic,
            df=df,
            p_value=p_value,
            effect=effect,
            effect_class=signed.effect_class[reported],
            favors=np.where(df > 0, favored_among(signed.effect), -1),
            status=statuses(overlap=df > 0, finite=finite),
            columns=columns,
        )

    def _delta_columns(
        self, item: np.ndarray, effect: np.ndarray, std_error: np.ndarray, p_value: np.ndarray
    ) -> dict[str, np.ndarray]:
        if not self.binary_items.any():
            return {}
        is_binary = self.binary_items[item]
        delta = np.where(is_binary, effect, np.nan)
        std_error = np.where(is_binary, std_error, np.nan)
        columns = {"delta": delta, "delta_error": std_error}
        if self._ets_alpha is not None:
            columns["ets_class"] = effects.ets_classes(delta, std_error, p_value, self._ets_alpha)
        return columns

    def reclassified(self, tests: ItemTests, pooled: Contrasts) -> tuple[ItemTests, Contrasts]:
        """Return the tests with the effects and classes pooled over plausible values."""
        reported = matched_effects.largest(pooled.effect)
        is_tested = ~np.isnan(tests.p_or_nan)
        effect = np.where(is_tested, pooled.effect[reported], np.nan)
        std_error = np.where(is_tested, pooled.std_error[reported], np.nan)
        item, _ = reported
        columns = tests.columns | self._delta_columns(item, effect, std_error, tests.p_or_nan)
        pooled_odds = np.exp(effect / effects.DELTA)
        columns["odds_ratio"] = np.where(self.binary_items, pooled_odds, columns["odds_ratio"])
        tests = dataclasses.replace(
            tests,
            effect=effect,
            effect_class=np.where(is_tested, pooled.effect_class[reported], np.array(None)),
            favors=np.where(is_tested, favored_among(pooled.effect), -1),
            columns=columns,
        )
        return tests, pooled
