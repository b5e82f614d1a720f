"""Angoff's delta plot."""

import dataclasses
from typing import Literal, Unpack

import numpy as np
from scipy import special

from jaxdif.aliases import Column, Frame
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.loading import load_sample
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_between
from jaxdif.methods._shared.item_tests import ItemTests, favored_by
from jaxdif.methods._shared.options import Call, Description, Options, SharedKeywords, check_options
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.stratified import TableTest, require_two_groups
from jaxdif.stats import tables

DELTA_PLOT = Description(
    name="delta_plot",
    title="Delta plot DIF",
    effect="distance from the major axis, positive if easier for the focal group",
    explanation=(
        "It sets each item's difficulty in one group against that in the other, and flags the "
        "items that stray from the common trend."
    ),
    refuses=("adjust", "adjust_each_round", "match", "include_tested", "booklet", "cluster"),
    takes_replicates=True,  # for the errors of its contrasts
)

_COLUMNS = ("delta_reference", "delta_focal", "axis_intercept", "axis_slope", "threshold")


@observed_score_method(DELTA_PLOT)
def delta_plot(
    data: Frame,
    group: Column,
    *,
    threshold: float | Literal["normal"] = 1.5,
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Flag the items far from the major axis of two groups' difficulties on the delta scale.

    The anchors determine the axis.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two groups.
    threshold
        The distance that flags an item, or ``"normal"`` for the normal quantile at ``alpha`` times
        the SD of the anchors' distances.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with its distance from the axis as ``effect`` (positive if easier for the
        focal group), ``dif``, ``delta_reference``, ``delta_focal``, ``axis_intercept``,
        ``axis_slope`` and ``threshold``. There are no p-values.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.delta_plot(jaxdif.read("examples/exam.csv"), "gender", threshold="normal").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Angoff and Ford (1973), Journal of Educational Measurement 10, 95-105.
    - Magis and Facon (2012), British Journal of Mathematical and Statistical Psychology 65,
      302-321: the normal threshold.
    """
    options = check_options(DELTA_PLOT, keywords)
    if threshold == "normal":
        distance = None
        decision = f"a distance beyond the normal threshold at {options.alpha:g}"
    else:
        distance = check_between("threshold, unless it is 'normal',", threshold, 0, np.inf)
        decision = f"a distance beyond ±{threshold}"
    sample = load_sample(data, group, options, "binary")
    require_two_groups(DELTA_PLOT.name, sample)
    call = Call(DELTA_PLOT, {"threshold": threshold}, options).described(decision=decision)
    return ObservedAnalysis(call, _DeltaPlot(sample, distance), sample)


class _DeltaPlot(TableTest):
    """The delta plot. Its axis depends on all items, so `tabulate`, which sees all, fits it.

    The cells' ``extra`` carries each row's distance, followed by its `_COLUMNS`.
    """

    matches_people = False

    def __init__(self, sample: Sample, threshold: float | None) -> None:
        super().__init__(sample)
        self._threshold = threshold

    def tabulate(
        self, sample: Sample, options: Options, anchors: np.ndarray
    ) -> tuple[Matching, Cells]:
        matching = Matching(sample, "score", np.ones_like(anchors))
        answers = np.einsum("ibgck->igk", matching.cells.counts)
        right = tables.ratio(answers[..., 1], answers.sum(axis=-1))
        # ETS's scale of difficulty has mean 13 and SD 4. The clip keeps it finite.
        deltas = 13 - 4 * special.ndtri(np.clip(right, 0.001, 0.999))

        both_answered = answers.any(axis=2).all(axis=1)
        on_axis = deltas[anchors & both_answered]
        if len(on_axis) < 3 or np.cov(on_axis.T)[0, 1] <= 1e-12:
            raise InputError(
                "The delta plot needs three or more anchor items whose difficulties rise together "
                "in both groups."
            )
        intercept, slope = tables.major_axis(on_axis)
        perpendicular = np.array([slope, -1]) / np.hypot(slope, 1)
        distance = (deltas - [0, intercept]) @ perpendicular
        threshold = self._threshold
        if threshold is None:
            threshold = -special.ndtri(options.alpha / 2) * np.std(on_axis @ perpendicular, ddof=1)

        axis_columns = np.tile([intercept, slope, threshold], (len(deltas), 1))
        extra = np.c_[distance, deltas, axis_columns]
        return matching, dataclasses.replace(matching.cells, extra=extra)

    def test(self, cells: Cells) -> ItemTests:
        assert cells.extra is not None
        distance, *others = cells.extra.T
        columns = dict(zip(_COLUMNS, others))
        return ItemTests(
            statistic=distance,
            flags=np.abs(distance) > columns["threshold"],
            effect=distance,
            favors=favored_by(distance),
            columns=columns,
        )
