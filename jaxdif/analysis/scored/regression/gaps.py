"""How far the groups' fitted curves lie apart."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.data.sample.cells import Cells
from jaxdif.stats.regression.fitting import Regressions


class RegressionGaps(NamedTuple):
    """The mean gap to the reference curve over the focal people, and the group that does best."""

    area: Float[np.ndarray, " rows"]
    favors: Int[np.ndarray, " rows"]


def gaps_between_curves(
    cells: Cells,
    fits: Regressions,
    curves: Float[np.ndarray, "rows strata curve"],
    probabilities: Float[np.ndarray, "rows strata cells categories"],
) -> RegressionGaps:
    """From each stratum's curve, and its probabilities in the stratum's own cells."""
    rows, booklets, groups, _ = cells.x.shape
    shape = rows, booklets, groups, -1
    points = np.nan_to_num(cells.points)
    people = np.einsum("isck->isc", fits.counts).reshape(shape)
    x = fits.x.reshape(shape)
    own_points = np.einsum("isck,ik->isc", probabilities, points).reshape(shape)

    # A group does best if its curve gives the most points to the people of all groups.
    if (x == x[:, :, :1]).all():  # on a common grid, every curve is known in every cell
        reference_points = own_points[:, :, :1]
        totals = np.einsum("ibgc,ibc->ig", own_points, people.sum(axis=2))
    else:
        totals = np.empty((rows, groups))
        for group in range(groups):
            curve = curves.reshape(shape)[:, :, [group]]
            others = np.arange(groups) != group
            chances = fits.family.probabilities(curve, x[:, :, others])
            expected = own_points.copy()
            expected[:, :, others] = np.einsum("ibgck,ik->ibgc", chances, points)
            totals[:, group] = np.einsum("ibgc,ibgc->i", expected, people)
            if group == 0:
                reference_points = expected

    focal_gaps = np.abs(own_points - reference_points)[:, :, 1:]
    focal_people = people[:, :, 1:]
    area = np.einsum("ibgc,ibgc->i", focal_gaps, focal_people) / focal_people.sum(axis=(1, 2, 3))
    has_answers = cells.people.any(axis=1)
    return RegressionGaps(area, favors=np.where(has_answers, totals, -np.inf).argmax(axis=1))
