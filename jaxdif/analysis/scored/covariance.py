"""Covariances of regression estimates, and the tests that rest on them."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdif.core import regression
from jaxdif.core.inference import inverse
from jaxdif.core.models import ParameterLayout
from jaxdif.core.regression import Information
from jaxdif.data.cells import Cells
from jaxdif.estimation.regressions import Regressions
from jaxdif.inference.design import cluster_meat
from jaxdif.results.regression import jacobian

if TYPE_CHECKING:
    from jaxdif.analysis.scored.regression import RegressionTest

_BOOTSTRAP_ENTRIES = 1 << 23


def clustered(
    information: Information,
    fits: Regressions,
    parameters: np.ndarray,
    which: np.ndarray,
    clusters: Any,
) -> Information:
    """The information with its meat summed by cluster. ``clusters`` has a sparse matrix for each table, or is None."""
    if clusters is None:
        return information
    meat = []
    for fit, table in zip(which, fits.table[which]):
        design = fits.layout.design(fit)

        def losses(point: np.ndarray, design: Any = design, table: int = table) -> np.ndarray:
            return fits.family.losses(regression.curves(design, point), fits.x[table]).ravel()

        scores = jacobian(losses, parameters[fit]) * (fits.counts[table].ravel() > 0)[:, None]
        meat.append(cluster_meat(clusters[table] @ scores))
    stacked: Any = np.stack(meat)
    return information._replace(meat=stacked)


def _information(
    cells: Cells, fits: Regressions, parameters: np.ndarray, which: np.ndarray
) -> Information:
    squares = fits.counts if cells.squares is None else cells.squares.reshape(fits.counts.shape)
    return clustered(
        fits.information(which, parameters[which], squares), fits, parameters, which, cells.clusters
    )


def _bread(information: Information, used: np.ndarray) -> np.ndarray:
    """The inverse observed information. On a bound that may be indefinite; then the expected one serves."""
    bread, definite = inverse(np.asarray(information.observed), used)
    bread[~definite] = inverse(np.asarray(information.expected)[~definite], used[~definite])[0]
    return bread


def from_information(
    information: Information, used: np.ndarray, sandwich: bool, residual: np.ndarray | None
) -> np.ndarray:
    """The covariance of the ``used`` parameters. For least squares, give the ``residual`` variances."""
    if sandwich:
        bread = _bread(information, used)
        return bread @ information.meat @ bread
    if residual is None:
        return _bread(information, used)
    # s² (JᵀJ)⁻¹, and the expected Hessian of the sum of squares is 2 JᵀJ.
    return 2 * residual[:, None, None] * inverse(np.asarray(information.expected), used)[0]


def estimate(
    test: "RegressionTest",
    cells: Cells,
    fits: Regressions,
    parameters: np.ndarray,
    which: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of some fits' parameters, and how many bootstrap replicates of each gave trouble."""
    if test.se == "bootstrap":
        return _bootstrap(fits, parameters, which, test.n_boot, test.seed)
    used, table, residual = fits.layout.estimated[which], fits.table[which], None
    if test.method == "nls":
        rss = np.einsum(
            "fsck,fsck->f",
            fits.family.losses(fits.curves(parameters)[which], fits.x[table]),
            fits.counts[table],
        )
        residual = rss / np.maximum(cells.people.sum(axis=(1, 2))[table] - used.sum(axis=1), 1)
    sandwich = test.se == "sandwich" or cells.design_based
    return from_information(
        _information(cells, fits, parameters, which), used, sandwich, residual
    ), np.zeros(len(which), int)


def _bootstrap(
    fits: Regressions, parameters: np.ndarray, which: np.ndarray, replicates: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Redraw each cell's answers from the fitted curve, and refit all replicates of all fits as one batch."""
    table = fits.table[which]
    people = fits.counts[table].sum(axis=-1).astype(np.int64)
    probabilities = fits.family.probabilities(fits.curves(parameters)[which], fits.x[table])
    # Every fit has its own copy of one stream, so its draws depend on neither its place nor the chunks.
    streams = [np.random.default_rng(seed) for _ in which]
    step = max(_BOOTSTRAP_ENTRIES // probabilities.size, 1)
    draws, troubled = [], np.zeros(len(which), int)
    for first in range(0, replicates, step):
        size = min(step, replicates - first)
        counts = np.concatenate(
            [
                rng.multinomial(n, p, (size, *n.shape))
                for rng, n, p in zip(streams, people, probabilities)
            ]
        )
        owner, jobs = np.repeat(which, size), np.arange(len(counts))
        again = dataclasses.replace(
            fits,
            x=fits.x[fits.table[owner]],
            counts=counts,
            table=jobs,
            layout=fits.layout.take(owner),
        )
        best = again.solve(jobs, parameters[owner])
        draws.append(best.parameters.reshape(len(which), size, -1))
        troubled += (best.separated | ~best.converged).reshape(len(which), size).sum(axis=1)
    centred = np.concatenate(draws, axis=1)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred.swapaxes(1, 2) @ centred / (replicates - 1), troubled


def _contrasts(models: ParameterLayout) -> tuple[np.ndarray, np.ndarray]:
    """Focal less reference coefficients as a matrix on the parameters, and which of them each row tests."""
    rows, (_, _, groups), size = len(models.free) // 2, models.present.shape, models.free.shape[1]
    matrix = np.zeros(((groups - 1) * size, models.estimated.shape[1]))
    matrix[:, : groups * size] = np.kron(
        np.c_[-np.ones(groups - 1), np.eye(groups - 1)], np.eye(size)
    )
    tested = (models.tied[rows:] & ~models.tied[:rows])[:, None] & models.groups[:rows, 1:, None]
    return matrix, tested.reshape(rows, -1)


def wald(
    test: "RegressionTest", cells: Cells, fits: Regressions, parameters: np.ndarray
) -> np.ndarray:
    """The Wald statistic of the differences that the null model sets to zero."""
    contrast, tested = _contrasts(fits.layout)
    matrix, _ = estimate(test, cells, fits, parameters, np.arange(len(cells)))
    difference = parameters[: len(cells)] @ contrast.T
    return np.einsum(
        "ia,iab,ib->i", difference, inverse(contrast @ matrix @ contrast.T, tested)[0], difference
    )


def design_effect(cells: Cells, fits: Regressions, parameters: np.ndarray) -> np.ndarray:
    """Rao and Scott's divisor for a weighted likelihood ratio: the mean design effect of the tested differences.

    It is taken at the null fit, where it stays finite even if the full fit is separated.
    """
    rows = np.arange(len(cells))
    contrast, tested = _contrasts(fits.layout)
    information = _information(cells, fits, fits.layout.spread(parameters)[len(rows) :], rows)
    half = contrast @ inverse(np.asarray(information.expected), fits.layout.estimated[rows])[0]
    ratio = inverse(half @ contrast.T, tested)[0] @ half @ information.meat @ half.swapaxes(1, 2)
    return np.maximum(np.trace(ratio, axis1=1, axis2=2) / np.maximum(tested.sum(axis=1), 1), 1e-12)
