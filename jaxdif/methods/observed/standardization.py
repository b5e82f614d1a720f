"""The standardised difference in proportions right."""

import dataclasses
from typing import Literal, Unpack, get_args

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxdif.aliases import Column, Frame
from jaxdif.data.sample.cells import Cells, stratified
from jaxdif.data.sample.loading import load_sample
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import check_between, check_choice
from jaxdif.methods._shared.conclusion import SignedEffects
from jaxdif.methods._shared.item_tests import ItemTests, favored_by
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods.observed import matched_effects
from jaxdif.methods.observed.base import CONSTANT, SAME_SCORE, Round, Sensitivity
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.stratified import TableTest, require_two_groups
from jaxdif.results.dif import Contrasts
from jaxdif.stats import effects, status, tables
from jaxdif.stats.status import from_problems

Standard = Literal["focal", "reference", "total"]

STANDARDIZATION = Description(
    name="standardization",
    title="Standardisation DIF",
    effect="difference in proportions right, focal less reference",
    explanation=(
        f"{SAME_SCORE}, and flags an item if their shares of right answers differ by more than a "
        "set amount."
    ),
    refuses=("adjust", "adjust_each_round", "alpha", "cluster"),
    takes_replicates=True,  # for the errors of its contrasts
)


@observed_score_method(STANDARDIZATION)
def standardization(
    data: Frame,
    group: Column,
    *,
    standard: Standard = "focal",
    threshold: float = 0.1,
    bins: int | None = None,
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Flag items by the focal less the reference proportion right, averaged over equal scores.

    There are no p-values.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two groups.
    standard
        Whose scores weight the average.
    threshold
        A larger difference either way flags the item.
    bins
        The most strata. Default: one for each matching value, but a continuous variable is cut into
        ranges.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with the difference as both ``statistic`` and ``effect``, and with
        ``dif``, ``effect_class``, ``favors``, ``odds_ratio`` and ``delta``. ``contrasts()`` adds
        the difference's standard error.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.standardization(jaxdif.read("examples/exam.csv"), "gender", threshold=0.08).flagged
    ['Item3', 'Item8']

    References
    ----------
    - Dorans and Kulick (1986), Journal of Educational Measurement 23, 355-368.
    """
    options = check_options(STANDARDIZATION, keywords)
    check_choice("standard", standard, get_args(Standard))
    threshold = check_between("threshold", threshold, 0, 1)
    sample = load_sample(data, group, options, "binary")
    require_two_groups(STANDARDIZATION.name, sample)

    arguments = {"standard": standard, "bins": bins, "threshold": threshold}
    decision = f"a difference beyond ±{threshold:g}"
    call = Call(STANDARDIZATION, arguments, options).described(decision=decision)
    return ObservedAnalysis(call, _Standardization(sample, bins, standard, threshold), sample)


class _Standardization(TableTest):
    def __init__(self, sample: Sample, bins: int | None, standard: str, threshold: float) -> None:
        super().__init__(sample, bins)
        self._standard = standard
        self._threshold = threshold

    def test(self, cells: Cells) -> ItemTests:
        reference, focal = _proportions_right(cells, self._standard)
        gap = focal - reference

        # The odds ratio is always that of the focal group's own scores.
        reference, focal = _proportions_right(cells, "focal")
        with np.errstate(invalid="ignore"):  # both proportions may be 0, or both 1
            log_odds = special.logit(reference) - special.logit(focal)
        return ItemTests(
            statistic=gap,
            flags=np.abs(gap) > self._threshold,
            effect=gap,
            effect_class=effects.classes(gap, effects.PROPORTION_LIMITS),
            favors=favored_by(gap),
            status=from_problems((status.NO_OVERLAP, np.isnan(gap))),
            columns={"odds_ratio": np.exp(log_odds), "delta": effects.DELTA * log_odds},
        )

    def reclassified(self, tests: ItemTests, pooled: Contrasts) -> tuple[ItemTests, Contrasts]:
        """Return the flags and classes of the mean gap over plausible values."""
        gap = tests.effect
        classes = effects.classes(gap, effects.PROPORTION_LIMITS)
        tests = dataclasses.replace(
            tests,
            flags=np.abs(gap) > self._threshold,
            effect_class=classes,
            favors=favored_by(gap),
            columns=tests.columns | {"odds_ratio": np.exp(tests.columns["delta"] / effects.DELTA)},
        )
        return tests, dataclasses.replace(pooled, effect_class=classes[:, None])

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        return Sensitivity(CONSTANT, threshold=self._threshold)

    def signed_effects(self, cells: Cells) -> SignedEffects:
        counts = stratified(cells.counts)
        gap, variance = tables.mean_gaps(counts, cells.points, _weights(counts, self._standard))
        std_error = np.sqrt(variance * matched_effects.design_effects(cells))
        effect_class = effects.classes(gap, effects.PROPORTION_LIMITS)
        return SignedEffects(gap, std_error, effect_class, STANDARDIZATION.effect)


def _weights(counts: tables.Table, standard: str) -> Float[np.ndarray, "rows 1 strata"]:
    people = counts.sum(axis=-1)
    by_standard = {"reference": people[:, 0], "focal": people[:, 1], "total": people.sum(axis=1)}
    return by_standard[standard][:, None]


def _proportions_right(cells: Cells, standard: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the reference's and focal group's proportions right, at the ``standard``'s scores."""
    counts = stratified(cells.counts)
    reference, focal = tables.standardised_means(counts, cells.points, _weights(counts, standard))
    return reference[:, 0], focal[:, 0]
