"""Set aside what cannot be tested, so that a problem in one item leaves the others alone."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Shaped

from jaxdif.data.frames import asks_for_theta
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, listing
from jaxdif.methods._shared import rows
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Options
from jaxdif.methods.observed.base import CellCountTest, Round
from jaxdif.stats import status
from jaxdif.stats.status import from_problems

R = TypeVar("R")


class Screened(NamedTuple):
    """The cells without their too small groups, the rows that can be tested, and all statuses."""

    cells: Cells
    testable: Bool[np.ndarray, " rows"]
    statuses: Shaped[np.ndarray, " rows"]


def screen(test: CellCountTest, cells: Cells) -> Screened:
    """Drop the groups that are too small, and find the rows that can still be tested."""
    sizes = cells.people.sum(axis=1)
    large_enough = sizes >= test.least_group
    cells = cells.only(np.broadcast_to(large_enough[:, None], cells.people.shape))
    compared = large_enough[:, 0] & large_enough[:, 1:].any(axis=1)
    varies = np.count_nonzero(np.einsum("ibgck->ik", cells.counts), axis=1) > 1
    statuses = from_problems(
        (status.SMALL_GROUP, ~large_enough.all(axis=1)),
        (status.NOT_GIVEN, (sizes == 0).any(axis=1)),
        (status.CONSTANT, compared & ~varies),
    )
    return Screened(cells, compared & varies, statuses)


def test_rows(test: CellCountTest, cells: Cells) -> Round:
    """Test the rows that can be tested, and give every row a status."""
    cells, testable, statuses = screen(test, cells)
    if testable.any():
        tests = on_rows(lambda subset: test.test(cells.take(subset)), cells, testable)
    else:
        blank = np.full(len(cells), np.nan)
        tests = ItemTests(statistic=blank, effect=blank, favors=blank)
    if tests.status is not None:  # a problem that the test reports prevails
        statuses = np.where(testable & (tests.status != status.OK), tests.status, statuses)
    return Round(cells, dataclasses.replace(tests, status=statuses), testable)


def on_rows(
    function: Callable[[rows.Rows], R], cells: Cells, chosen: Bool[np.ndarray, " rows"]
) -> R:
    """Apply ``function`` to the chosen rows, a block at a time. The others get NaN or None."""
    blocks = [np.flatnonzero(chosen[block]) + block.start for block in cells.blocks()]
    if len(blocks) == 1 and chosen.all():
        return function(slice(None))
    blocks = [block for block in blocks if len(block)]
    return rows.spread([function(block) for block in blocks], blocks, len(cells))


def scorable_items(
    sample: Sample, options: Options, *, takes_match: bool
) -> tuple[Bool[np.ndarray, " items"], list[str]]:
    """Return the anchors, less those that would shift the scores and tell nothing of ability.

    If there are such items, a note names them.
    """
    anchors = options.anchors(sample.names)
    if options.score is None:
        if sample.match is not None and not np.ptp(sample.match):
            raise InputError(
                "The matching variable is the same for everyone, so it cannot match people."
            )
        return anchors, []

    needed_groups = np.array(sample.sizes) >= CellCountTest.least_group
    useful = anchors & sample.informative(needed_groups)
    if options.anchor is not None and not useful.any():
        varying = sample.informative(np.zeros_like(needed_groups))
        if not (anchors & varying).any():
            raise InputError(
                "Every anchor is constant, so their score cannot match people. Choose other "
                "anchors."
            )
    if asks_for_theta(options.match):  # its model copes with such items
        return anchors, []
    # Where groups took different forms, most items miss some group. The completed score on all of
    # them is then all there is.
    if 2 * useful.sum() < anchors.sum():
        useful = anchors
    if useful.sum() < 2 and (options.anchor is None or options.score == "rest"):
        alternative = ", or name a column with match" if takes_match else ""
        raise InputError(f"A score needs two or more items that vary. Add items{alternative}.")

    left_out = [name for name, out in zip(sample.names, anchors & ~useful) if out]
    if not left_out:
        return useful, []
    return useful, [
        "Left out of the matching score, being constant or not given to every group: "
        f"{listing(left_out)}."
    ]


def nothing_to_test(method: str, test: CellCountTest, sample: Sample, cells: Cells) -> InputError:
    """Return the error for data in which the screening left no item."""
    most_answers = cells.people.sum(axis=1).max(axis=0)
    for name, size in zip(sample.groups.names, most_answers):
        if size < test.least_group:
            return InputError(
                f"No item can be tested: group {name!r} has {size:.0f} people at most on an item, "
                f"and {method} needs {test.least_group} in each group. Merge it with another "
                "group, or leave it out."
            )
    return InputError("No item can be tested: each is constant, or was not given to two groups.")
