"""The interface of a test on an observed score."""

import dataclasses
from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.methods._shared import rows
from jaxdif.methods._shared.conclusion import SignedEffects
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Options
from jaxdif.methods.observed import matched_effects
from jaxdif.methods.observed.matching_bias import ByStratum
from jaxdif.results.curves.base import Curves

SAME_SCORE = "It compares people of different groups who have the same matching score"
"""The opening words of these methods' explanations."""

NullDraws = Float[np.ndarray, "groups cells tables"]
"""The right answers to one binary item in many tables, which have the same people in each cell."""
CONSTANT = np.array([True, False, False])
LINEAR = np.array([False, True, False])
QUADRATIC = np.array([False, False, True])
"""The trends of a gap between groups over the score: constant, linear and quadratic."""


@dataclasses.dataclass(frozen=True)
class Round:
    """One test of all items: the cells that it saw, its outcome, and the rows that it covers."""

    cells: Cells
    tests: ItemTests
    tested: Bool[np.ndarray, " rows"]

    def take(self, subset: rows.Rows) -> "Round":
        return Round(self.cells.take(subset), rows.take(self.tests, subset), self.tested[subset])


@dataclasses.dataclass(frozen=True)
class Extras:
    """The curves, columns and messages that a method adds to the result of its last round."""

    curves: Curves | None = None
    columns: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """The gaps that a test responds to, which give its Type I error rate under a biased match.

    Attributes
    ----------
    trends
        The trends that it tests, each orthogonal to those of lower degree.
    dispersion
        The ratio of its terms' true variance to the variance that it assumes.
    weight, correction
        Each stratum's weight, and what is added to the focal group's lead there, if the test
        corrects two groups' gaps itself.
    threshold
        The mean gap in points that flags an item, for a test without p-values.
    curve, curve_terms
        The points that a regression's null model expects in each stratum, and how many
        coefficients shape that curve.
    """

    trends: Bool[np.ndarray, "*rows 3"]
    dispersion: float = 1.0
    weight: ByStratum | None = None
    correction: ByStratum | None = None
    threshold: float | None = None
    curve: ByStratum | None = None
    curve_terms: int = 2


class CellCountTest:
    """A test that sees the data only as cell counts. A subclass needs no more than `test`.

    Attributes
    ----------
    least_group
        A group with fewer answers to an item is left out of that item's test.
    common_grid
        True if a cell must have the same matching value in every group.
    matches_people
        True if it compares people of equal score, and so has that score's bias.
    bins
        The most distinct matching values. More are cut into ranges.
    """

    least_group: ClassVar[int] = 10
    common_grid: ClassVar[bool] = True
    matches_people: ClassVar[bool] = True
    bins: int | None = None

    def test(self, cells: Cells) -> ItemTests:
        """Test every row, each on its own: they may be items of different data sets.

        Each row has answers that vary, from the reference group and at least one other.
        """
        raise NotImplementedError

    def statistics(self, typical: Cells, right: NullDraws) -> Float[np.ndarray, " tables"]:
        """Return only the statistic of each table, for the draws of a calibrated null.

        ``typical`` is the one row that they were drawn for, with the answers that are expected.
        """
        tables = typical.take(np.zeros(right.shape[-1], int))
        return self.test(tables.with_right(np.moveaxis(right, -1, 0)[:, None])).statistic

    def tabulate(
        self, sample: Sample, options: Options, anchors: Bool[np.ndarray, " items"]
    ) -> tuple[Matching, Cells]:
        """Return one round's matching and cells. The sample already holds any estimated trait."""
        score = options.score if sample.match is None else None
        bins = self.ranges(sample, options)
        matching = Matching(sample, score, anchors, options.include_tested, self.common_grid, bins)
        return matching, matching.cells

    def ranges(self, sample: Sample, options: Options) -> int | None:
        """Return the `bins` of one round."""
        return self.bins

    def signed_effects(self, cells: Cells) -> SignedEffects:
        """Return the effects of ``contrasts()``, for every row and focal group."""
        return matched_effects.on_ets_scales(cells, matched_effects.design_effects(cells))

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        """Return what the test responds to. The default is uniform DIF."""
        return Sensitivity(CONSTANT)

    def further_effects(self, last: Round, strata: Cells) -> dict[str, np.ndarray]:
        """Return the columns of ``tidy()`` that need strata of equal matching value."""
        return {}

    def extras(self, last: Round, sample: Sample) -> Extras:
        return Extras()
