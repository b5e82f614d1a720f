"""The covariance of nested fits, and the statistics that rest on it."""

import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core.regression import InformationMatrices
from jaxdif.data.sample import replicated
from jaxdif.errors import InputError
from jaxdif.methods.observed.regression.model import NestedFits, Procedure
from jaxdif.stats import design
from jaxdif.stats.estimates import Estimate, jacobian, propagate
from jaxdif.stats.regression import covariance
from jaxdif.stats.regression.bootstrap import refit_bootstrap
from jaxdif.stats.regression.covariance import Covariances
from jaxdif.stats.regression.fitting import ReplicateTables, refit_replicates
from jaxdif.stats.significance import wald_statistic

Parameters = Float[np.ndarray, "fits parameters"]
Which = Int[np.ndarray, " subset"]


def covariance_of(
    fits: NestedFits, procedure: Procedure, parameters: Parameters, which: Which
) -> tuple[Covariances, Int[np.ndarray, " subset"]]:
    """Return the covariance of some fits, and how many replicates of each separated or failed."""
    regressions = fits.regressions
    if fits.cells.replicates is not None:
        return _from_replicate_weights(fits, parameters, which)
    if procedure.se == "bootstrap":
        draws, troubled = refit_bootstrap(
            regressions, parameters, which, procedure.n_boot, procedure.seed
        )
        return covariance.from_replicates(draws), troubled

    used = fits.layout.estimated[which]
    residual_variance = None
    if procedure.method == "nls":
        table = regressions.table[which]
        curves = regressions.curves(parameters)[which]
        squares = regressions.family.losses(curves, regressions.x[table])
        rss = np.einsum("fsck,fsck->f", squares, regressions.counts[table])
        people = fits.cells.people.sum(axis=(1, 2))[table]
        residual_variance = covariance.residual_variance(rss, people, used.sum(axis=1))
    matrices = covariance.from_information(
        _information(fits, parameters, which),
        used,
        robust=procedure.se == "sandwich" or fits.cells.design_based,
        residual_variance=residual_variance,
    )
    return matrices, np.zeros(len(which), int)


def _from_replicate_weights(
    fits: NestedFits, parameters: Parameters, which: Which
) -> tuple[Covariances, Int[np.ndarray, " subset"]]:
    rows = fits.regressions.table[which]
    cells = fits.cells.take(rows)

    def batches() -> Iterator[ReplicateTables]:
        for place, tables in replicated.tables(cells):
            row = rows[place, None, None]
            x = tables.x.reshape(len(place), -1, tables.x.shape[-1])
            x = (x - fits.center[row]) / fits.scale[row]
            yield ReplicateTables(which[place], x, tables.counts.reshape(*x.shape, -1))

    best = refit_replicates(fits.regressions, parameters, batches())
    estimates = best.parameters.reshape(len(which), -1, parameters.shape[1])
    deviations = (estimates - parameters[which, None]) * fits.layout.estimated[which, None]
    troubled = (best.separated | ~best.converged).reshape(len(which), -1).sum(axis=1)
    return design.replicate_covariance(deviations, cells.factors), troubled


def _replicate_meat(fits: NestedFits, parameters: Parameters) -> Covariances:
    """Return the replicate covariance of the full models' gradients, at their ``parameters``."""
    cells = fits.cells
    full = fits.layout.take(np.arange(fits.rows))
    losses = functools.partial(fits.regressions.family.losses, x=fits.regressions.x)
    gradients = jacobian(losses, full.curves(parameters)).reshape(*cells.counts.shape, -1)
    by_curve = replicated.changes_in_sums(cells, gradients)
    matrix = full.design(np.arange(fits.rows)).matrix
    to_parameters = matrix.reshape(fits.rows, -1, matrix.shape[-1])
    sums = by_curve.reshape(*by_curve.shape[:2], -1) @ to_parameters
    return design.replicate_covariance(sums, cells.factors)


def _information(fits: NestedFits, parameters: Parameters, which: Which) -> InformationMatrices:
    counts = fits.regressions.counts
    squares = counts if fits.cells.squares is None else fits.cells.squares.reshape(counts.shape)
    return covariance.information(
        fits.regressions, which, parameters[which], squares, fits.cells.clusters
    )


def _differences(
    fits: NestedFits,
) -> tuple[Float[np.ndarray, "differences parameters"], Bool[np.ndarray, "rows differences"]]:
    """Return the map to the focal less the reference coefficients, and which are tested."""
    layout = fits.layout
    groups = layout.present.shape[2]
    size = layout.free.shape[1]
    focal_less_reference = np.c_[-np.ones(groups - 1), np.eye(groups - 1)]
    contrast = np.zeros(((groups - 1) * size, layout.estimated.shape[1]))
    contrast[:, : groups * size] = np.kron(focal_less_reference, np.eye(size))

    tied_in_full, tied_in_null = fits.split(layout.tied)
    focal_has_data = layout.groups[: fits.rows, 1:]
    tested = (tied_in_null & ~tied_in_full)[:, None] & focal_has_data[:, :, None]
    return contrast, tested.reshape(fits.rows, -1)


def wald(fits: NestedFits, procedure: Procedure, parameters: Parameters) -> np.ndarray:
    """Return the Wald statistic of the differences that the null model sets to zero."""
    full = np.arange(fits.rows)
    matrices, _ = covariance_of(fits, procedure, parameters, full)
    contrast, tested = _differences(fits)
    design_df = fits.cells.design_df
    if design_df is not None and (tested.sum(axis=1) > design_df).any():
        raise InputError(
            f"Wald's test of {tested.sum(axis=1).max()} differences needs as many degrees of "
            f"freedom, but the replicates have {design_df.min():.4g}. Use test='lr' (--test lr), "
            "or compare fewer groups with focal (--focal)."
        )
    return wald_statistic(Estimate(parameters[full], matrices).mapped(contrast), tested)


def design_effect(fits: NestedFits, parameters: Parameters) -> np.ndarray:
    """Return the divisor of each row's likelihood ratio under a sampling design.

    It is that of the full model at the null fit, where it is finite even under separation.
    """
    full = np.arange(fits.rows)
    _, at_null = fits.split(fits.layout.spread(parameters))
    information = _information(fits, at_null, full)
    bread = covariance.inverse_expected(information, fits.layout.estimated[full])
    meat = np.asarray(information.meat)
    if fits.cells.replicates is not None:
        meat = _replicate_meat(fits, at_null)
    robust = design.sandwich(bread, meat)
    contrast, tested = _differences(fits)
    return design.design_effect(propagate(contrast, bread), propagate(contrast, robust), tested)
