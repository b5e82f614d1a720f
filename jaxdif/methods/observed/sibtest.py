"""SIBTEST, with the regression correction."""

import dataclasses
from typing import Literal, NamedTuple, Unpack

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Column, Frame
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.loading import load_sample
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_choice
from jaxdif.methods._shared.conclusion import SignedEffects
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Call, Description, Options, SharedKeywords, check_options
from jaxdif.methods.observed.base import CONSTANT, LINEAR, SAME_SCORE, Round, Sensitivity
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.stratified import TableTest, require_two_groups
from jaxdif.stats import effects, status
from jaxdif.stats.significance import chi_square_p_value
from jaxdif.stats.status import from_problems
from jaxdif.stats.tables import moments, ratio

SIBTEST = Description(
    name="sibtest",
    title="SIBTEST",
    effect="beta, reference less focal",
    explanation=(
        f"{SAME_SCORE}, allowing for the score's measurement error, and flags an item if their "
        "shares of right answers differ."
    ),
    refuses=("match", "include_tested", "weights", "cluster"),
)

_LEAST_STRATUM = 6
"""The fewest people that each group must have in a stratum for it to count."""
_DISPERSION = 1.2
"""The factor on beta's variance, which leaves out the correction's own error. It gives the 7% Type
I error rate of simulations in which the groups differ but the correction is right."""
_ByStratum = Float[np.ndarray, "rows booklets strata"]


@observed_score_method(SIBTEST)
def sibtest(
    data: Frame,
    group: Column,
    *,
    dif: Literal["uniform", "crossing"] = "uniform",
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Test binary items by SIBTEST with the regression correction, or by the crossing test.

    People are matched on the anchors without the tested item. The effect is beta, reference less
    focal.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two groups.
    dif
        Which DIF to test.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``p_value``, ``p_adjusted``, ``dif`` and ``favors``,
        and beta as the ``effect``, with its ``std_error`` and ``effect_class``.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.sibtest(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Shealy and Stout (1993), Psychometrika 58, 159-194.
    - Chalmers (2018), Psychometrika 83, 376-386: the crossing test.
    """
    options = check_options(SIBTEST, keywords)
    crossing = check_choice("dif", dif, ("uniform", "crossing")) == "crossing"
    if crossing and options.booklet is not None:
        raise InputError(
            "The crossing test needs one score scale, so it does not support booklet. Use logistic."
        )
    sample = load_sample(data, group, options, "binary")
    require_two_groups(SIBTEST.name, sample)

    call = Call(SIBTEST, {"dif": dif}, options).described(title=f"SIBTEST: {dif} DIF")
    if crossing:
        call = call.described(effect="beta, the gap's change across the crossing")
    return ObservedAnalysis(call, _Sibtest(sample, crossing=crossing), sample)


class _CorrectedStrata(NamedTuple):
    """The two groups at each score that occurs.

    ``gap`` is the reference's less the focal group's corrected proportion right, and ``variance``
    is its variance. ``raw_gap`` is uncorrected. Only the ``used`` strata have gaps.
    """

    score: _ByStratum
    people: Float[np.ndarray, "rows booklets 2 strata"]
    used: Bool[np.ndarray, "rows booklets strata"]
    gap: _ByStratum
    raw_gap: _ByStratum
    variance: _ByStratum


class _Sibtest(TableTest):
    """SIBTEST. The cells' ``extra`` holds the reliability of each score, by booklet and group."""

    def __init__(self, sample: Sample, *, crossing: bool) -> None:
        super().__init__(sample)
        self._crossing = crossing

    def tabulate(
        self, sample: Sample, options: Options, anchors: np.ndarray
    ) -> tuple[Matching, Cells]:
        matching = Matching(sample, "whole rest", anchors)
        reliability = _reliability(matching.cells, anchors, matching.sizes)
        return matching, dataclasses.replace(matching.cells, extra=reliability)

    def signed_effects(self, cells: Cells) -> SignedEffects:
        uniform = self._test(cells, crossing=False)
        assert uniform.effect_class is not None
        return SignedEffects(
            effect=-uniform.effect[:, None],
            std_error=uniform.columns["std_error"][:, None],
            effect_class=uniform.effect_class[:, None],
            meaning="corrected difference in proportions right, focal less reference",
        )

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        assert strata.extra is not None
        corrected = _corrected_strata(strata, reliability=strata.extra)
        cell = np.argsort(_occurring_first(strata)[:, :, 0], axis=-1)
        weight = corrected.used * corrected.people.sum(axis=2)
        return Sensitivity(
            CONSTANT | LINEAR if self._crossing else CONSTANT,
            dispersion=_DISPERSION,
            weight=np.take_along_axis(weight, cell, axis=-1),
            correction=np.take_along_axis(corrected.raw_gap - corrected.gap, cell, axis=-1),
        )

    def test(self, cells: Cells) -> ItemTests:
        return self._test(cells, crossing=self._crossing)

    def _test(self, cells: Cells, *, crossing: bool) -> ItemTests:
        assert cells.extra is not None
        strata = _corrected_strata(cells, reliability=cells.extra)
        weight = strata.used * strata.people.sum(axis=2)
        weight = ratio(weight, weight.sum(axis=(1, 2), keepdims=True))

        # The crossing test has a beta on each side of the crossing, and the uniform test just one.
        sides = _sides_of_crossing(strata) if crossing else np.ones((1, 1, 1, 1), bool)
        betas = (sides * weight * strata.gap).sum(axis=(2, 3))
        variances = (sides * weight**2 * strata.variance).sum(axis=(2, 3))
        df = np.count_nonzero(variances, axis=0)
        overall = betas.sum(axis=0)

        booklet_is_used = strata.used.any(axis=-1, keepdims=True)
        reliable = ((cells.extra > 0) | ~booklet_is_used).all(axis=(1, 2))

        def where_valid(values: np.ndarray) -> np.ndarray:
            return np.where(reliable & (df > 0), values, np.nan)

        statistic = where_valid(ratio(betas**2, variances).sum(axis=0))
        beta = where_valid(np.abs(betas[0] - betas[1]) if crossing else overall)
        return ItemTests(
            statistic=statistic,
            df=df,
            p_value=chi_square_p_value(statistic, df),
            effect=beta,
            effect_class=effects.classes(beta, effects.BETA_LIMITS),
            favors=where_valid(overall < 0),
            status=from_problems((status.NO_OVERLAP, df == 0), (status.UNRELIABLE, ~reliable)),
            columns={"std_error": where_valid(np.sqrt(variances.sum(axis=0)))},
        )


def _reliability(
    cells: Cells, anchors: np.ndarray, sizes: Float[np.ndarray, "booklets groups"]
) -> Float[np.ndarray, "rows booklets groups"]:
    """Return Cronbach's alpha of each row's score, which is on the anchors less the row's item.

    With missing answers it is that of a test as long as the mean number of anchors answered.
    """
    answers = cells.people * anchors[:, None, None]
    right = ratio(np.einsum("ibgc->ibg", cells.counts[..., 1]), cells.people)
    item_variance = ratio(right * (1 - right) * cells.people, cells.people - 1)
    summed_variance = answers * item_variance

    other_answers = answers.sum(axis=0) - answers
    mean_item_variance = ratio(summed_variance.sum(axis=0) - summed_variance, other_answers)
    length = ratio(other_answers, sizes)

    # alpha = k / (k - 1) (1 - mean item variance / (k variance of the mean answer))
    _, score_sd = moments(cells.x, cells.counts.sum(axis=-1))
    other_anchors = np.maximum(anchors.sum() - anchors, 1)
    mean_answer_sd = score_sd[..., 0] / other_anchors[:, None, None]
    return ratio(length, length - 1) * (1 - ratio(mean_item_variance, length * mean_answer_sd**2))


def _occurring_first(cells: Cells) -> Int[np.ndarray, "rows booklets 1 cells"]:
    """Return the order that puts empty cells last, so that neighbours are scores that occur."""
    occurs = np.einsum("ibgck->ibc", cells.counts) > 0
    return np.argsort(~occurs[:, :, None], axis=-1, kind="stable")


def _corrected_strata(cells: Cells, reliability: np.ndarray) -> _CorrectedStrata:
    """Apply the regression correction: move each group's proportions to a common true score."""
    order = _occurring_first(cells)
    people = np.take_along_axis(cells.counts.sum(axis=-1), order, axis=-1)
    score = np.take_along_axis(cells.x, order, axis=-1)
    right = ratio(np.take_along_axis(cells.counts[..., 1], order, axis=-1), people)

    # Kelley's true score shrinks the score towards the group's own mean.
    mean, _ = moments(score, people)
    true_score = mean + reliability[..., None] * (score - mean)
    slope = ratio(_across_neighbours(right), _across_neighbours(true_score))
    corrected = right + slope * (true_score.mean(axis=2, keepdims=True) - true_score)

    variance = ratio(right * (1 - right), people - 1)
    place = np.arange(score.shape[-1])
    occurring = np.count_nonzero(people.any(axis=2), axis=-1, keepdims=True)
    has_neighbours = (place > 0) & (place < occurring - 1)
    used = has_neighbours & ((people >= _LEAST_STRATUM) & (variance > 0)).all(axis=2)
    gap = used * (corrected[:, :, 0] - corrected[:, :, 1])
    raw_gap = used * (right[:, :, 0] - right[:, :, 1])
    return _CorrectedStrata(score[:, :, 0], people, used, gap, raw_gap, variance.sum(axis=2))


def _across_neighbours(values: np.ndarray) -> np.ndarray:
    """Return the next stratum's value less the previous one's."""
    return np.roll(values, -1, axis=-1) - np.roll(values, 1, axis=-1)


def _sides_of_crossing(strata: _CorrectedStrata) -> Bool[np.ndarray, "2 rows booklets strata"]:
    """Mark the strata above, and those below, where a line through the gaps crosses zero."""
    larger_group = strata.people.max(axis=2)
    everyone = strata.people.sum(axis=(2, 3))[..., None]
    weight = np.where(larger_group > 0.01 * everyone, larger_group, 0)
    center, _ = moments(strata.score, weight)
    level, _ = moments(strata.gap, weight)
    centred = strata.score - center
    slope = ratio(
        (weight * centred * strata.gap).sum(axis=-1, keepdims=True),
        (weight * centred**2).sum(axis=-1, keepdims=True),
    )
    crossing = center - level / np.where(slope != 0, slope, 1e-30)
    above = strata.score > _to_one_digit(crossing)  # as the published software rounds it
    return np.array([above, ~above])


def _to_one_digit(values: np.ndarray) -> np.ndarray:
    unit = 10 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    return np.rint(values / unit) * unit
