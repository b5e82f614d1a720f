"""The Type I error rate to expect of a test, given the bias of matching on an observed score."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.matching import Matching
from jaxdif.methods._shared import type1_warning
from jaxdif.methods._shared.options import Options
from jaxdif.methods._shared.type1_warning import Cause, Type1Error
from jaxdif.methods.observed import matched_effects, matching_bias
from jaxdif.methods.observed.base import CellCountTest, Round, Sensitivity
from jaxdif.methods.observed.matching_bias import TRENDS, Covariance, Strata, Sums
from jaxdif.methods.observed.remarks import ScoreGap
from jaxdif.stats.tables import point_ranges, ratio

if TYPE_CHECKING:
    from jaxdif.methods.observed.theta.estimates import TraitFit


_HARMLESS_Z = 0.75
"""The items' largest harmless median z. Less its own error, it would raise 5% to about 10%."""
_HARMLESS_P = 0.45
"""Items with a median z of `_HARMLESS_Z` have a median p-value below this."""
_LEAST_VARIANCE = 1e-6
"""A ridge on the variance of a sum of points, which drops a trend that the strata cannot show."""
_LEAST_CHANCE_PART = 0.05
"""The least random share of a statistic's variance. Groups that hardly overlap would leave none."""

_PURIFY = "Or take the items with DIF out of the score, with purify=True (--purify)."
_WRONG_CURVES = (
    "The fitted curves miss the items' true shape, which looks like DIF since the groups lie on "
    "different parts of them."
)
_WRONG_MODEL = (
    "The groups differ, and the model of the trait misses the items' true shape, as it does where "
    "people guess, so people of equal estimate are not equally able."
)


def expected_type1_error(
    test: CellCountTest,
    last: Round,
    matching: Matching,
    cells: Cells,
    options: Options,
    trait: TraitFit | None = None,
) -> Type1Error | None:
    """Return the rate and its causes, if too high. ``cells`` are strata of equal matching value."""
    # Between groups with like scores, only a shift that most items share can do harm.
    gap = ScoreGap.of(cells)
    are_alike = not gap.is_clear
    if are_alike and 2 * (last.tests.p_or_nan > _HARMLESS_P).sum() >= len(cells):
        return None
    score = _Score.of(matching, cells) if trait is None else _Score.of_trait(trait, cells)
    strata = Strata.of(cells.counts, cells.squares, cells.points, score.values)
    if are_alike and not _most_items_favor_one_group(strata):
        return None

    sensitivity = test.sensitivity(last, cells)
    design_effect = np.ones(len(cells))
    if cells.design_based:
        design_effect = matched_effects.excess_points(cells).design_effect
    if sensitivity.weight is not None:
        strata = strata.weighted(sensitivity.weight)
    biases = _Biases.of(strata, design_effect, sensitivity, matching, score, options)
    statistic = _Statistic(strata, sensitivity, biases.misfit.covariance, design_effect)

    has_test = ~np.isnan(last.tests.statistic) & (statistic.trends > 0)
    if not has_test.any():
        return None
    fair = has_test & ~biases.outlying
    if 2 * fair.sum() < has_test.sum():  # so large a sample shows every flaw of the formula
        fair = has_test
    df = statistic.trends if last.tests.df is None else last.tests.df

    def rates(alpha: float) -> tuple[float, float]:
        return statistic.rates(biases.total, fair, df[fair], alpha)

    if not type1_warning.is_too_high(*rates(type1_warning.USUAL_LEVEL), has_test.sum()):
        return None

    def weight(sums: Sums) -> float:
        return float(statistic.noncentrality(sums)[fair].mean())

    reason = _unreliable_score(gap, biases.regressed.reliability) if trait is None else _WRONG_MODEL
    causes = [
        Cause(reason, weight(biases.regressed.excess)),
        Cause(_WRONG_CURVES, weight(biases.misfit.excess)),
        _common_shift_cause(weight(biases.common), matching, score, options),
    ]
    return Type1Error(*rates(options.alpha), causes)


class _Score(NamedTuple):
    """The strata's scores in points, and how many of its items a person answered on average.

    A variable that is no sum of these items keeps its own ``values``, and ``answered`` is None. For
    an estimated trait, ``weights`` says how much a point on each item counts in it.
    """

    values: Float[np.ndarray, "*rows_and_booklets strata"]
    answered: Float[np.ndarray, " booklets"] | None
    weights: matching_bias.ByStratum | None = None

    @classmethod
    def of_trait(cls, trait: TraitFit, cells: Cells) -> _Score:
        values = cells.x[:, :, 0]  # the same for every item and booklet
        return cls(values, None, trait.item_weights(values[0, 0])[:, None])

    @classmethod
    def of(cls, matching: Matching, cells: Cells) -> _Score:
        if matching.score is None:
            return cls._of_given_variable(cells)
        answers = cells.people[matching.scored].sum(axis=(0, 2))
        answered = ratio(answers, matching.sizes.sum(axis=1))
        if matching.score != "logit":
            return cls(matching.scores, answered)
        fewest, most = point_ranges(cells.points)
        ranges = most - fewest
        whole_range = ranges[matching.scored].sum() + matching.studied_item_sign * ranges
        return cls(whole_range[:, None, None] * scipy.special.expit(matching.scores), answered)

    @classmethod
    def _of_given_variable(cls, cells: Cells) -> _Score:
        """Treat a variable as the sum score if all groups have the same total in each stratum."""
        earned = np.einsum("ibgck,ik->bgc", cells.counts, np.nan_to_num(cells.points))
        people = np.einsum("ibgck->ibgc", cells.counts).max(axis=0)
        total = ratio(earned.sum(axis=1), people.sum(axis=1))
        if not np.allclose(earned, people * total[:, None]):
            return cls(cells.x[:, :, 0], None)
        answers = cells.people.sum(axis=2)
        return cls(total, ratio(answers.sum(axis=0), answers.max(axis=0)))


def _most_items_favor_one_group(strata: Strata) -> bool:
    """Tell whether the items' median z lies beyond the harmless bound, for some group."""
    variance = strata.excess_variance.sum(axis=(1, 3))
    z = ratio(strata.excess.sum(axis=(1, 3)), np.sqrt(variance))
    same_side = np.maximum((z > _HARMLESS_Z).sum(axis=0), (z < -_HARMLESS_Z).sum(axis=0))
    return bool((2 * same_side > (variance > 0).sum(axis=0)).any())


@dataclasses.dataclass(frozen=True)
class _Biases:
    """The bias that each cause adds to the sums of an item without DIF.

    Attributes
    ----------
    regressed
        Regression to the groups' means, as far as the test leaves it uncorrected.
    misfit
        A regression curve of the wrong shape.
    common, outlying
        The remaining shift that most items share, and the outliers from it, which may have DIF.
    """

    regressed: matching_bias.Regressed
    misfit: matching_bias.Misfit
    common: Sums
    outlying: Bool[np.ndarray, " rows"]

    @classmethod
    def of(
        cls,
        strata: Strata,
        design_effect: Float[np.ndarray, " rows"],
        sensitivity: Sensitivity,
        matching: Matching,
        score: _Score,
        options: Options,
    ) -> _Biases:
        within = strata.covariance
        nothing = np.zeros(within.shape[:-1])
        regressed = matching_bias.Regressed(nothing, np.nan)
        if score.answered is not None:
            regressed = matching_bias.regression_to_the_mean(
                strata, matching.scored, matching.studied_item_sign, score.answered
            )
        elif score.weights is not None:
            regressed = matching_bias.regression_on_the_trait(strata, score.weights)
        misfit = matching_bias.Misfit(nothing, np.zeros_like(within))
        if sensitivity.curve is not None:
            misfit = matching_bias.curve_misfit(strata, sensitivity.curve, sensitivity.curve_terms)

        # If a group's scores are all too low by one point, each item shows that by its slope.
        one_point = strata.sums(strata.overlap * strata.item_slope[:, :, None])
        unexplained = strata.sums(strata.excess) - regressed.excess
        error = np.sqrt(within[..., 0, 0] * design_effect[:, None])
        slope = ratio(one_point[..., 0], error)
        if options.anchor is not None:  # the user vouches for these, and most others may have DIF
            slope = slope * matching.scored[:, None]
        shift = type1_warning.common_shift(ratio(unexplained[..., 0], error).T, slope.T)
        if sensitivity.correction is not None:
            corrected = regressed.excess + strata.excess_of_lead(sensitivity.correction)
            regressed = regressed._replace(excess=corrected)
        common = shift.size * one_point
        return cls(regressed, misfit, common, outlying=shift.outlying.max(axis=0))

    @property
    def total(self) -> Sums:
        return self.regressed.excess + self.misfit.excess + self.common


def _unreliable_score(gap: ScoreGap, reliability: float) -> str:
    return (
        f"{gap.in_words()}, and the score is too rough for a sample of this size (reliability "
        f"{reliability:.2f}), so people of equal score are not equally able."
    )


def _common_shift_cause(
    weight: float, matching: Matching, score: _Score, options: Options
) -> Cause:
    reason = "the score holds items with DIF"
    if score.weights is not None:
        reason = "the trait's estimate holds items with DIF, or its model does not fit"
    elif score.answered is None:
        reason = "the matching variable measures ability only roughly"
    elif not all(item.complete for item in matching.sample.items):
        reason = f"the groups answered different items, or {reason}"
    can_purify = options.score is not None and not options.purify
    text = f"Most items lean towards the same group, as they do if {reason}."
    return Cause(text, weight, remedy=_PURIFY if can_purify else "")


class _Statistic:
    """The test as a sum of squares: of each group's excess, and of its trends in the score."""

    def __init__(
        self,
        strata: Strata,
        sensitivity: Sensitivity,
        between: Covariance,
        design_effect: Float[np.ndarray, " rows"],
    ) -> None:
        # Cholesky's factor takes out of each trend what the lower ones explain.
        within = strata.covariance
        covariance = within + between
        ridge = _LEAST_VARIANCE * (1 + covariance[..., :1, :1]) * np.eye(TRENDS)
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance + ridge))
        self._design_effect = design_effect
        self._dispersion = sensitivity.dispersion

        # Each group is set against all others. With these weights that counts each df once.
        size = strata.people.sum(axis=(1, 3))
        others = (size > 0) * (1 - ratio(size, size.sum(axis=1, keepdims=True)))
        self._weight = others[..., None] * np.atleast_2d(sensitivity.trends)[:, None]
        self.trends = np.rint(self._weight.sum(axis=(1, 2)))

        # The strata's own means are known, so their part of the statistic is not left to chance.
        known = np.einsum("igab,igbc,igac->iga", self._whitener, between, self._whitener)
        self._known = (self._weight * known).sum(axis=(1, 2))

        self._fixed_critical = None
        if sensitivity.threshold is not None:
            at_threshold = sensitivity.threshold * strata.overlap[:, :, 0].sum(axis=(1, 2))
            self._fixed_critical = ratio(at_threshold**2, within[:, 0, 0, 0] * design_effect)

    def noncentrality(self, sums: Sums) -> Float[np.ndarray, " rows"]:
        z = (self._whitener @ sums[..., None])[..., 0]
        return ratio((self._weight * z**2).sum(axis=(1, 2)), self._design_effect)

    def rates(
        self, bias: Sums, rows: Bool[np.ndarray, " rows"], df: np.ndarray, alpha: float
    ) -> tuple[float, float]:
        """Return these rows' mean Type I error rate, with the bias and without."""
        critical = type1_warning.critical_value(df, alpha)
        if self._fixed_critical is not None:
            critical = self._fixed_critical[rows]
        by_chance = np.maximum(1 - self._known[rows] / df, _LEAST_CHANCE_PART)
        variance = by_chance * self._dispersion
        biased = type1_warning.rejection_rate(
            critical, df, self.noncentrality(bias)[rows], variance
        )
        return float(biased.mean()), float(scipy.special.chdtrc(df, critical).mean())
