"""Fit the full and the null model of every row, and test the one against the other."""

import dataclasses
import functools
from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.core.binary import Logistic
from jaxdif.core.inference import likelihood_ratio
from jaxdif.core.logistic_models import ParameterLayout
from jaxdif.core.regression import Family
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import listing
from jaxdif.methods._shared import rows
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods.observed import matched_effects, screening
from jaxdif.methods.observed.base import CellCountTest, Extras, NullDraws, Round, Sensitivity
from jaxdif.methods.observed.regression import errors
from jaxdif.methods.observed.regression.model import (
    NestedFits,
    Procedure,
    RegressionModel,
    for_both,
)
from jaxdif.methods.observed.regression.null_draws import likelihood_ratios
from jaxdif.results.base import Lazy
from jaxdif.results.curves.regression import RegressionCoefficients, SplitCovariance
from jaxdif.runtime import settings
from jaxdif.runtime.settings import Settings
from jaxdif.stats import effects, significance, status
from jaxdif.stats.estimates import propagate
from jaxdif.stats.regression.fitting import Optima, Regressions
from jaxdif.stats.regression.search import fit_nested
from jaxdif.stats.significance import design_p_value, least_squares_ratio
from jaxdif.stats.status import from_problems
from jaxdif.stats.tables import ratio

_SUMMARY_CELLS = 8192
"""Areas are taken over at most so many cells. Merging neighbours errs by their squared distance."""
_BOTH = slice(None)
_FULL = slice(0, 1)
_NULL = slice(1, 2)
"""The slices that select both models, the full one, or the null one."""


class _Losses(NamedTuple):
    """The fit of the full model (first) and the null model to each row.

    ``objective`` is what was minimised, with any prior. ``rss`` is there if the test needs it.
    """

    objective: Float[np.ndarray, "2 rows"]
    loglik: Float[np.ndarray, "2 rows"]
    rss: Float[np.ndarray, "2 rows"] | None


class _Comparison(NamedTuple):
    statistic: Float[np.ndarray, " rows"]
    p_value: Float[np.ndarray, " rows"]
    columns: dict[str, np.ndarray]


@dataclasses.dataclass
class RegressionTest(CellCountTest):
    """The likelihood ratio, Wald or F test of a full against a null regression."""

    model: RegressionModel
    procedure: Procedure

    common_grid = False

    def test(self, cells: Cells) -> ItemTests:
        fits = self.model.fits(cells, self.procedure)
        start = self.model.first_parameters(fits)
        best = fit_nested(fits.regressions, start, multimodal=self.model.multimodal)
        curves = fits.split(fits.regressions.curves(best.parameters))
        losses = self._losses(fits, best, curves)
        size, size_null = fits.split(identified_parameters(fits.layout))
        df = size - size_null
        comparison = self._compare(fits, best, losses, size, df)
        statuses, valid = self._statuses(fits, best, df)

        loglik, loglik_null = losses.loglik
        margin = np.einsum("isck->ik", fits.regressions.counts)
        baseline = effects.baseline_loglik(margin)
        effect = effects.nagelkerke_gain(loglik, loglik_null, baseline, margin.sum(axis=1))
        merged = fits.regressions.coarse(_SUMMARY_CELLS)
        probabilities = self.model.family.probabilities(curves[0], merged.x)
        area, favors = _gaps_between_curves(cells, merged, curves[0], probabilities)
        return ItemTests(
            statistic=np.where(valid, comparison.statistic, np.nan),
            df=df,
            p_value=np.where(valid, comparison.p_value, np.nan),
            effect=effect,
            effect_class=effects.classes(effect, effects.R_SQUARED_LIMITS),
            favors=favors,
            status=statuses,
            columns={
                **comparison.columns,
                "loglik": loglik,
                "loglik_null": loglik_null,
                "aic": effects.aic(loglik, size),
                "bic": effects.bic(loglik, size, cells.people.sum(axis=(1, 2))),
                "area": area,
                **self.model.columns(cells, merged, curves[0], probabilities),
                "steps": best.steps[: fits.rows],
            },
            parameters=fits.split(best.parameters).swapaxes(0, 1),
        )

    def statistics(self, typical: Cells, right: NullDraws) -> Float[np.ndarray, " tables"]:
        values = likelihood_ratios(self.model, self.procedure, typical, right)
        is_left = np.isnan(values)
        if is_left.any():
            values[is_left] = super().statistics(typical, right[..., is_left])
        return values

    def _losses(self, fits: NestedFits, best: Optima, curves: np.ndarray) -> _Losses:
        regressions = fits.regressions

        def total(family: Family) -> np.ndarray:
            by_answer = family.losses(curves, regressions.x)
            return np.einsum("fisck,isck->fi", by_answer, regressions.counts)

        objective = fits.split(best.value)
        if settings.current().dtype != "float64":  # a difference of two long sums needs the digits
            present = fits.layout.present.reshape(*curves.shape[:3], 1)
            penalty = (0.5 * present * regressions.precision * curves**2).sum(axis=(2, 3))
            objective = total(self.model.family) + penalty

        # Only logistic curves can be fitted by least squares or with a prior, or have an F test.
        least_squares = self.procedure.method == "nls"
        is_likelihood = not least_squares and not regressions.precision.any()
        loglik = -objective if is_likelihood else -total(Logistic("ml"))
        needs_rss = least_squares or self.procedure.test == "f"
        return _Losses(objective, loglik, total(Logistic("nls")) if needs_rss else None)

    def _compare(
        self, fits: NestedFits, best: Optima, losses: _Losses, size: np.ndarray, df: np.ndarray
    ) -> _Comparison:
        people = np.einsum("isck->i", fits.regressions.counts)
        columns = {}
        if losses.rss is not None:
            rss, rss_null = losses.rss
            columns = {"rss": rss, "rss_null": rss_null}

        if self.procedure.test == "f":
            columns["df_residual"] = np.maximum(people - size, 1)
            f_test = significance.f_test(rss, rss_null, df, columns["df_residual"])
            return _Comparison(f_test.statistic, f_test.p_value, columns)
        if self.procedure.test == "wald":
            statistic = errors.wald(fits, self.procedure, best.parameters)
        elif self.procedure.method == "nls" and not fits.cells.design_based:
            statistic = least_squares_ratio(rss, rss_null, people)
        else:
            statistic = likelihood_ratio(-losses.objective[0], -losses.objective[1])
            if fits.cells.design_based:
                statistic /= errors.design_effect(fits, best.parameters)
        inverted = df if self.procedure.test == "wald" else 1
        p_value = design_p_value(statistic, df, fits.cells.design_df, inverted)
        return _Comparison(statistic, p_value, columns)

    def _statuses(
        self, fits: NestedFits, best: Optima, df: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's status, and whether its test is valid."""
        separated = fits.split(best.separated)
        failed = (~fits.split(best.converged) & ~separated).any(axis=0)
        statuses = from_problems(
            (status.SEPARATED, separated.any(axis=0)),
            (status.NOT_CONVERGED, failed),
            (status.NO_OVERLAP, df == 0),
        )
        valid = ~failed & (df != 0)
        # Under separation the likelihood has a finite limit, so its ratio holds. Standard errors
        # do not.
        if self.procedure.test == "wald":
            valid &= ~separated[0]
        return statuses, valid

    def fits_of(self, last: Round, subset: rows.Rows) -> tuple[NestedFits, errors.Parameters]:
        """Return the regressions of a subset of a round's rows, and their fitted parameters."""
        assert last.tests.parameters is not None
        fits = self.model.fits(last.cells.take(subset), self.procedure)
        return fits, np.concatenate(last.tests.parameters[subset].swapaxes(0, 1))

    def sensitivity(self, last: Round, strata: Cells) -> Sensitivity:
        def null_points(subset: rows.Rows) -> Float[np.ndarray, "subset booklets strata"]:
            fits, parameters = self.fits_of(last, subset)
            _, null_curves = fits.split(fits.regressions.curves(parameters))
            x = strata.x[subset].reshape(*null_curves.shape[:2], -1)
            standardised = (x - fits.center[:, None, None]) / fits.scale[:, None, None]
            chances = self.model.family.probabilities(null_curves, standardised)
            people = strata.counts[subset].sum(axis=-1)
            points = np.einsum("isck,ik->isc", chances, np.nan_to_num(strata.points[subset]))
            return ratio((people * points.reshape(people.shape)).sum(axis=2), people.sum(axis=2))

        curve = screening.on_rows(null_points, last.cells, last.tested)
        trends = self.model.tested_trends()
        return Sensitivity(trends, curve=np.nan_to_num(curve), curve_terms=self.model.curve_terms)

    def further_effects(self, last: Round, strata: Cells) -> dict[str, np.ndarray]:
        if not isinstance(self.model.family, Logistic):
            return {}
        return matched_effects.delta_columns(strata, last.tested)

    def extras(self, last: Round, sample: Sample) -> Extras:
        fitted = _FittedRound(self, last, settings.current())
        covariance = Lazy(fitted.covariance)
        columns = {}
        warnings = []
        if self.procedure.se == "bootstrap":  # its warnings are due now, so it cannot be lazy
            uncertainty = fitted.uncertainty()
            covariance = Lazy.of(uncertainty.covariance)
            columns["boot_troubled"] = uncertainty.troubled[:, 0]
            troubled_items = np.count_nonzero(columns["boot_troubled"] > 0)
            if troubled_items:
                remedy = "" if self.procedure.method == "nls" else '; prior="weak" prevents this'
                warnings.append(
                    f"In {troubled_items} items some bootstrap replicates were separated or did "
                    "not converge (column boot_troubled). They are kept, and inflate the standard "
                    f"errors{remedy}."
                )
        elif last.cells.replicates is not None:
            uncertainty = fitted.uncertainty(_FULL)
            null_covariance = Lazy(functools.partial(fitted.covariance, _NULL))
            covariance = SplitCovariance(Lazy.of(uncertainty.covariance), null_covariance)
            columns["replicates_troubled"] = uncertainty.troubled[:, 0]
            warnings = _replicate_warnings(last.tests, uncertainty.troubled[:, 0], sample)
        present = last.cells.people.any(axis=1) & last.tested[:, None]
        return Extras(
            curves=self.model.curves(Lazy(fitted.coefficients), covariance, present),
            columns=columns,
            warnings=warnings,
            notes=self.model.notes(last.tests.columns, sample.names),
        )


def _replicate_warnings(tests: ItemTests, troubled: np.ndarray, sample: Sample) -> list[str]:
    """Warn of items whose fit is valid, but not under every replicate weight."""
    is_valid = ~np.isin(np.asarray(tests.status), [status.SEPARATED, status.NOT_CONVERGED])
    names = list(compress(sample.names, is_valid & (troubled > 0)))
    if not names:
        return []
    return [
        f"Under some replicate weights, the fit of {listing(names)} was separated or did not "
        "converge (column replicates_troubled). Those replicates are kept, so the standard errors "
        "are not to be trusted. A likelihood ratio test still holds."
    ]


def identified_parameters(layout: ParameterLayout) -> Int[np.ndarray, " fits"]:
    """Count the parameters that each fit's strata identify."""
    fits, booklets, _ = layout.present.shape
    if booklets == 1:
        return layout.estimated.sum(axis=1)
    # A booklet that only one group took confounds its offsets with that group's coefficients.
    used = layout.present.reshape(fits, -1, 1, 1) & layout.estimated[:, None, None]
    matrix = (layout.matrix() * used).reshape(fits, -1, used.shape[-1])
    return np.linalg.matrix_rank(matrix.swapaxes(1, 2) @ matrix, hermitian=True)


def _gaps_between_curves(
    cells: Cells,
    fits: Regressions,
    curves: Float[np.ndarray, "rows strata curve"],
    probabilities: Float[np.ndarray, "rows strata cells categories"],
) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Return the focal people's mean gap to the reference curve, and the group that does best.

    ``probabilities`` are those of each stratum's curve in the stratum's own cells.
    """
    rows, booklets, groups, _ = cells.x.shape
    shape = rows, booklets, groups, -1
    points = np.nan_to_num(cells.points)
    people = np.einsum("isck->isc", fits.counts).reshape(shape)
    x = fits.x.reshape(shape)
    group_points = np.einsum("isck,ik->isc", probabilities, points).reshape(shape)

    # A group does best if its curve gives the most points to the people of all groups.
    if (x == x[:, :, :1]).all():  # on a common grid, every curve is known in every cell
        reference_points = group_points[:, :, :1]
        totals = np.einsum("ibgc,ibc->ig", group_points, people.sum(axis=2))
    else:
        totals = np.empty((rows, groups))
        for group in range(groups):
            curve = curves.reshape(shape)[:, :, [group]]
            others = np.arange(groups) != group
            chances = fits.family.probabilities(curve, x[:, :, others])
            expected = group_points.copy()
            expected[:, :, others] = np.einsum("ibgck,ik->ibgc", chances, points)
            totals[:, group] = np.einsum("ibgc,ibgc->i", expected, people)
            if group == 0:
                reference_points = expected

    focal_gaps = np.abs(group_points - reference_points)[:, :, 1:]
    focal_people = people[:, :, 1:]
    area = np.einsum("ibgc,ibgc->i", focal_gaps, focal_people) / focal_people.sum(axis=(1, 2, 3))
    has_answers = cells.people.any(axis=1)
    return area, np.where(has_answers, totals, -np.inf).argmax(axis=1)


@dataclasses.dataclass(frozen=True)
class _Uncertainty:
    """Each fit's covariance, and the number of its replicates that separated or failed."""

    covariance: Float[np.ndarray, "items fits groups*coefficients groups*coefficients"]
    troubled: Int[np.ndarray, "items fits"]


@dataclasses.dataclass(frozen=True)
class _FittedRound:
    """The last round, which gives coefficients and covariances on the user's scale when asked.

    ``engine`` holds the settings of the call, which has returned by then.
    """

    test: RegressionTest
    last: Round
    engine: Settings

    def coefficients(self) -> RegressionCoefficients:
        fitted = screening.on_rows(self._coefficients, self.last.cells, self.last.tested)
        # An untested item's masks came back as NaN.
        return dataclasses.replace(
            fitted, estimated=fitted.estimated == 1, shared=fitted.shared != 0
        )

    def uncertainty(self, models: slice = _BOTH) -> _Uncertainty:
        estimate = functools.partial(self._uncertainty, models)
        with settings.configured(self.engine):
            return screening.on_rows(estimate, self.last.cells, self.last.tested)

    def covariance(self, models: slice = _BOTH) -> np.ndarray:
        return self.uncertainty(models).covariance

    def _coefficients(self, subset: rows.Rows) -> RegressionCoefficients:
        fits, parameters = self.test.fits_of(self.last, subset)
        by_booklet = np.einsum("fbgkp,fp->fbgk", self._to_user_scale(fits), parameters)
        values = np.einsum("fb,fbgk->fgk", _booklet_shares(fits), by_booklet)
        # What the booklets share is copied, not averaged, to stay exactly on its bounds.
        common = slice(fits.layout.offsets, None)
        values[..., common] = by_booklet[:, 0, :, common]
        by_fit = RegressionCoefficients(values, fits.layout.free, fits.layout.tied, by_booklet)
        return _by_row(fits, by_fit)

    def _uncertainty(self, models: slice, subset: rows.Rows) -> _Uncertainty:
        fits, parameters = self.test.fits_of(self.last, subset)
        which = fits.split(np.arange(len(parameters)))[models].ravel()
        matrices, troubled = errors.covariance_of(fits, self.test.procedure, parameters, which)
        to_mean = np.einsum("fb,fbgkp->fgkp", _booklet_shares(fits), self._to_user_scale(fits))
        to_mean = to_mean.reshape(len(parameters), -1, parameters.shape[1])
        return _by_row(fits, _Uncertainty(propagate(to_mean[which], matrices), troubled))

    def _to_user_scale(
        self, fits: NestedFits
    ) -> Float[np.ndarray, "fits booklets groups coefficients parameters"]:
        """Return the map from the parameters to each stratum's coefficients in the user's x.

        b0 + b1 (x - center) / scale has the slope b1 / scale, and the intercept b0 - b1 center /
        scale.
        """
        layout = fits.layout
        size = layout.free.shape[1]
        intercepts, slopes = self.test.model.lines(size)
        unscale = np.tile(np.eye(size), (fits.rows, 1, 1))
        unscale[:, slopes, slopes] = 1 / fits.scale[:, None]
        unscale[:, intercepts, slopes] = -(fits.center / fits.scale)[:, None]
        by_stratum = for_both(unscale)[:, None] @ layout.matrix()
        return by_stratum.reshape(*layout.present.shape, size, -1)


def _booklet_shares(fits: NestedFits) -> Float[np.ndarray, "fits booklets"]:
    people = fits.cells.people.sum(axis=2)
    return for_both(people / people.sum(axis=1, keepdims=True))


def _by_row(fits: NestedFits, by_fit: rows.R) -> rows.R:
    """Rearrange a record over the fits as one over the rows, with the models on its second axis."""

    def swapped(array: np.ndarray) -> np.ndarray:
        return array.reshape(-1, fits.rows, *array.shape[1:]).swapaxes(0, 1)

    return rows.map_arrays(swapped, by_fit)
