"""The base of the tests on contingency tables, and their strata of equal score."""

import dataclasses

import numpy as np

from jaxdif.data.frames import asks_for_theta
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_int
from jaxdif.methods._shared.options import Options
from jaxdif.methods.observed.base import CellCountTest
from jaxdif.stats import status
from jaxdif.stats.status import from_problems

_PEOPLE_IN_A_RANGE = 50
_PEOPLE_IN_A_RANGE_OF_TRAIT = 20
"""The items rise steeply with their own trait, so the groups would differ within a wider range."""
_FEWEST_RANGES = 10
_MOST_RANGES = 200


class TableTest(CellCountTest):
    """A test in closed form. It needs no least size of a group, since it fits nothing."""

    least_group = 1

    def __init__(self, sample: Sample, bins: int | None = None) -> None:
        self.bins = default_bins(sample) if bins is None else check_int("bins", bins, 2, 100_000)

    def ranges(self, sample: Sample, options: Options) -> int | None:
        if self.bins is None and asks_for_theta(options.match):
            return ranges_of_trait(sample)
        return self.bins


def default_bins(sample: Sample) -> int | None:
    """Return the number of ranges for a continuous matching variable, and otherwise None."""
    if sample.match is None or not _is_continuous(sample.match):
        return None
    return _ranges_by_size(sample, _PEOPLE_IN_A_RANGE)


def _ranges_by_size(sample: Sample, people: int) -> int:
    ranges = len(sample) // people
    return min(max(ranges, _FEWEST_RANGES), _MOST_RANGES)


def ranges_of_trait(sample: Sample) -> int:
    """Return the number of ranges for an estimated trait: at most the sum score's values.

    People of equal estimate may have given the very same answers, which leaves nothing to compare.
    """
    steps = sum(len(np.unique(item.points)[1:]) for item in sample.items)
    return min(_ranges_by_size(sample, _PEOPLE_IN_A_RANGE_OF_TRAIT), steps + 1)


def _is_continuous(values: np.ndarray) -> bool:
    """Tell whether there are over 100 distinct values, with under five people to each."""
    return len(np.unique(values)) > max(len(values) // 5, 100)


def as_strata(matching: Matching, cells: Cells, options: Options) -> Cells:
    """Return the cells as strata of equal matching value, which a regression's need not be."""
    if matching.score is not None or matching.common_grid:
        return cells
    sample = matching.sample
    bins = ranges_of_trait(sample) if asks_for_theta(options.match) else default_bins(sample)
    return dataclasses.replace(matching, common_grid=True, bins=bins).cells


def require_two_groups(method: str, sample: Sample) -> None:
    groups = len(sample.groups.names)
    if groups > 2:
        raise InputError(
            f"{method} compares two groups, not {groups}. Choose one focal group with focal= "
            "(--focal), or use mantel_haenszel or logistic."
        )


def statuses(overlap: np.ndarray, finite: np.ndarray) -> np.ndarray:
    """Return each row's status, given whether its groups share strata and its effect is finite."""
    return from_problems((status.SEPARATED, ~finite), (status.NO_OVERLAP, ~overlap))
