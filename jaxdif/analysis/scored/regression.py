"""What the regression tests share: a full and a null model for every item, and the test between them."""

import functools
from typing import Any

import numpy as np
from scipy import special

from jaxdif import limits
from jaxdif.analysis import conclusion
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored import covariance
from jaxdif.analysis.scored.course import ScoreTest, on_rows
from jaxdif.core.binary import Logistic
from jaxdif.core.models import ParameterLayout
from jaxdif.core.regression import Family
from jaxdif.data.cells import Cells
from jaxdif.data.matching import Matching
from jaxdif.errors import InputError
from jaxdif.estimation import search
from jaxdif.estimation.regressions import Method, Optima, Regressions
from jaxdif.inference import status
from jaxdif.results.curves import Curves, Later
from jaxdif.runtime import settings

_SUMMARY_CELLS = 8192
"""Areas are taken over at most so many cells. Merging neighbours errs by the square of their tiny distance."""
TESTS = {"lr": "likelihood ratio test", "wald": "Wald test", "f": "F test"}
_DELTA_R2_CLASSES = (0.035, 0.07)  # Jodoin and Gierl (2001)


class RegressionTest(ScoreTest):
    """Subclasses give the family, the models, the starts, and the curves of the result.

    Arrays of fits hold every row's full model, then every row's null model. The solver sees a
    standardised score, whatever the scale of the user's.
    """

    effect = "Nagelkerke's ΔR²"
    common_grid = False
    family: Family
    method: Method = "ml"
    statistic = "lr"
    se = "model"
    accelerate = True
    n_boot = 0
    seed = 0
    multimodal = False

    def models(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        """The models of all fits. ``scale`` is the SD of each row's matching value."""
        raise NotImplementedError

    def start(
        self, fits: Regressions, center: np.ndarray, scale: np.ndarray, cells: Cells
    ) -> np.ndarray:
        """Each fit's first coefficients, by group."""
        raise NotImplementedError

    def slopes(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the intercepts and their slopes lie among ``size`` coefficients."""
        return np.array([0]), np.array([1])

    def precision(self, size: int) -> np.ndarray:
        """The prior's precision for each of the ``size`` entries of a curve."""
        return np.zeros(size)

    def remarks(
        self, cells: Cells, fits: Regressions, curves: np.ndarray, probabilities: np.ndarray
    ) -> Outcome:
        """Further columns, given the full models' curves and their probabilities in each cell."""
        return {}

    def curves(self, **fields: Any) -> Curves:
        raise NotImplementedError

    def fits(self, cells: Cells) -> tuple[Regressions, np.ndarray, np.ndarray]:
        """The fits of these rows, and the centre and scale of each row's score."""
        rows = len(cells)
        center, scale = cells.moments()
        models = self.models(cells, scale)
        if (size := models.estimated.shape[1]) > limits.PARAMETERS:
            raise InputError(
                f"An item's model has {size:,} parameters; the limit is {limits.PARAMETERS:,}. Merge groups "
                "or categories."
            )
        # "Equal intercepts but different slopes" says where the curves cross, so the origin must stay put.
        intercepts, slopes = self.slopes(models.free.shape[1])
        pinned = (
            (models.tied[:, intercepts] & ~models.tied[:, slopes])
            .any(axis=1)
            .reshape(2, rows)
            .any(axis=0)
        )
        center = np.where(pinned, 0, center)
        x = (cells.x.reshape(rows, -1, cells.x.shape[-1]) - center[:, None, None]) / scale[
            :, None, None
        ]
        counts = cells.counts.reshape(*x.shape, -1)
        precision = self.precision(
            models.free.shape[1] if models.basis is None else len(models.basis)
        )
        table = np.tile(np.arange(rows), 2)
        return (
            Regressions(
                self.family, x, counts, table, models, precision, self.method, self.accelerate
            ),
            center,
            scale,
        )

    def test(self, cells: Cells) -> Outcome:
        rows = len(cells)
        fits, center, scale = self.fits(cells)
        start = fits.layout.merge(
            self.start(fits, center, scale, cells), np.tile(cells.people.sum(axis=1), (2, 1))
        )
        best = search.nested(fits, start, multimodal=self.multimodal)
        curves = fits.curves(best.parameters).reshape(2, *fits.x.shape[:2], -1)

        def total(family: Family) -> np.ndarray:
            return np.einsum("fisck,isck->fi", family.losses(curves, fits.x), fits.counts)

        if settings.current().dtype != "float64":  # a difference of two long sums needs the digits
            present = fits.layout.present.reshape(*curves.shape[:3], 1)
            penalty = (0.5 * present * fits.precision * curves**2).sum(axis=(2, 3))
            best = best._replace(value=(total(self.family) + penalty).ravel())
        plain = self.method != "nls" and not fits.precision.any()
        loglik = -best.value.reshape(2, rows) if plain else -total(Logistic("ml"))
        rss = total(Logistic("nls")) if self.method == "nls" or self.statistic == "f" else None
        merged = fits.coarse(_SUMMARY_CELLS)
        probabilities = self.family.probabilities(curves[0], merged.x)

        n = np.einsum("isck->i", fits.counts)
        size = _identified(fits.layout).reshape(2, rows)
        outcome = self._decide(cells, fits, best, rss, size, n)
        effect = _nagelkerke(loglik, np.einsum("isck->ik", fits.counts))
        return {
            **outcome,
            "effect": effect,
            "effect_class": conclusion.classes(effect, *_DELTA_R2_CLASSES),
            "loglik": loglik[0],
            "loglik_null": loglik[1],
            "aic": 2 * size[0] - 2 * loglik[0],
            "bic": size[0] * np.log(cells.people.sum(axis=(1, 2))) - 2 * loglik[0],
            **self._gaps(cells, merged, curves[0], probabilities),
            **self.remarks(cells, merged, curves[0], probabilities),
            "steps": best.steps[:rows],
            "_parameters": best.parameters.reshape(2, rows, -1).swapaxes(0, 1),
        }

    def _decide(
        self,
        cells: Cells,
        fits: Regressions,
        best: Optima,
        rss: np.ndarray | None,
        size: np.ndarray,
        n: np.ndarray,
    ) -> Outcome:
        """The statistic, its p-value where that is sound, and the status."""
        rows = len(cells)
        df = size[0] - size[1]
        gain = np.maximum(best.value[rows:] - best.value[:rows], 0)
        extra = {}
        if rss is not None:
            extra = {"rss": rss[0], "rss_null": rss[1]}
            excess = np.maximum(rss[1] - rss[0], 0) / np.maximum(rss[0], 1e-300)
        if self.statistic == "f":
            extra["df_residual"] = np.maximum(n - size[0], 1)
            statistic = excess * extra["df_residual"] / np.maximum(df, 1)
        elif self.statistic == "wald":
            statistic = covariance.wald(self, cells, fits, best.parameters)
        elif cells.design_based:
            statistic = 2 * gain / covariance.design_effect(cells, fits, best.parameters)
        else:
            statistic = n * np.log1p(excess) if self.method == "nls" else 2 * gain
        if self.statistic == "f":
            p_value = special.fdtrc(df, extra["df_residual"], statistic)
        else:
            p_value = special.chdtrc(df, statistic)

        separated = best.separated.reshape(2, rows)
        failed = (~best.converged.reshape(2, rows) & ~separated).any(axis=0)
        state = np.full(rows, status.OK, object)
        state[separated.any(axis=0)] = status.SEPARATED
        state[failed] = status.NOT_CONVERGED
        state[df == 0] = status.NO_OVERLAP
        # The likelihood has a finite limit under separation, so its ratio holds. Standard errors do not.
        unsound = failed | (df == 0) | (separated[0] & (self.statistic == "wald"))
        statistic, p_value = (
            np.where(unsound, np.nan, statistic),
            np.where(unsound, np.nan, p_value),
        )
        return {"statistic": statistic, "df": df, "p_value": p_value, "status": state, **extra}

    def _gaps(
        self, cells: Cells, fits: Regressions, curves: np.ndarray, own: np.ndarray
    ) -> Outcome:
        """The area between the curves over the focal people, and the group that scores best at equal x."""
        rows, booklets, groups, _ = cells.x.shape
        points = np.nan_to_num(cells.points)
        people = np.einsum("isck->isc", fits.counts).reshape(rows, booklets, groups, -1)
        own = np.einsum("isck,ik->isc", own, points).reshape(people.shape)
        x, curves = fits.x.reshape(people.shape), curves.reshape(rows, booklets, groups, -1)
        if (x == x[:, :, :1]).all():
            reference, means = own[:, :, :1], np.einsum("ibgc,ibc->ig", own, people.sum(axis=2))
        else:
            expected = (
                np.einsum("ibgck,ik->ibgc", self.family.probabilities(curves[:, :, [g]], x), points)
                for g in range(groups)
            )
            reference = next(expected)
            means = np.stack(
                [np.einsum("ibgc,ibgc->i", e, people) for e in (reference, *expected)], axis=1
            )
        area = np.einsum("ibgc,ibgc->i", np.abs(own - reference)[:, :, 1:], people[:, :, 1:])
        favors = np.where(cells.people.any(axis=1), means, -np.inf).argmax(axis=1)
        return {"area": area / people[:, :, 1:].sum(axis=(1, 2, 3)), "_favors": favors}

    def _to_user_scale(
        self, models: ParameterLayout, center: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        """For each fit, the matrix that takes a curve's coefficients back to the user's scale of x."""
        size = models.free.shape[1]
        intercepts, slopes = self.slopes(size)
        back = np.tile(np.eye(size), (len(center), 1, 1))
        back[:, slopes, slopes] = 1 / scale[:, None]
        back[:, intercepts, slopes] = -(center / scale)[:, None]
        return np.tile(back, (2, 1, 1))

    def _coefficients(
        self, cells: Cells, parameters: np.ndarray, errors: bool, rows: Any
    ) -> Outcome:
        """Some rows' coefficients on the user's scale or, with ``errors``, their covariances."""
        cells, parameters = (
            cells.take(rows),
            parameters[rows].swapaxes(0, 1).reshape(-1, parameters.shape[-1]),
        )
        fits, center, scale = self.fits(cells)
        models = fits.layout
        maps = self._to_user_scale(models, center, scale)[:, None] @ models.matrix()
        maps = maps.reshape(*models.present.shape, *maps.shape[2:])
        share = np.tile(cells.people.sum(axis=2) / cells.people.sum(axis=(1, 2))[:, None], (2, 1))
        if errors:
            mean = np.einsum("fb,fbgkp->fgkp", share, maps).reshape(len(maps), -1, maps.shape[-1])
            matrix, troubled = covariance.estimate(
                self, cells, fits, parameters, np.arange(len(maps))
            )
            arrays = {"covariance": mean @ matrix @ mean.swapaxes(1, 2), "troubled": troubled}
        else:
            strata = np.einsum("fbgkp,fp->fbgk", maps, parameters)
            mean = np.einsum("fb,fbgk->fgk", share, strata)
            mean[..., models.offsets :] = strata[
                :, 0, :, models.offsets :
            ]  # exact, to stay on their bounds
            arrays = {
                "strata": strata,
                "coefficients": mean,
                "free": models.free,
                "tied": models.tied,
            }
        return {
            name: array.reshape(2, len(cells), *array.shape[1:]).swapaxes(0, 1)
            for name, array in arrays.items()
        }

    def _arrays(
        self, cells: Cells, outcome: Outcome, errors: bool, engine: settings.Settings
    ) -> Outcome:
        some = functools.partial(self._coefficients, cells, outcome["_parameters"], errors)
        with settings.configured(engine):
            return on_rows(some, cells, outcome["_tested"])

    def complete(
        self, cells: Cells, outcome: Outcome, matching: Matching
    ) -> tuple[Curves, list[str]]:
        estimates, errors = (
            Later(functools.partial(self._arrays, cells, outcome, errors, settings.current()))
            for errors in (False, True)
        )
        warnings = []
        if self.se == "bootstrap":
            outcome["boot_troubled"] = troubled = errors.value["troubled"][:, 0]
            if count := np.count_nonzero(troubled > 0):
                warnings.append(
                    f"In {count} items some bootstrap replicates were separated or did not converge (column "
                    'boot_troubled). They are kept, and inflate the standard errors; prior="weak" prevents this.'
                )
        present = cells.people.any(axis=1) & outcome["_tested"][:, None]
        return self.curves(estimates=estimates, errors=errors, present=present), warnings


def _identified(models: ParameterLayout) -> np.ndarray:
    """The number of parameters that each fit's strata can tell apart."""
    if models.present.shape[1] == 1:
        return models.estimated.sum(axis=1)
    # A booklet that only one group took confounds its offsets with that group's coefficients.
    used = models.present.reshape(len(models.present), -1, 1, 1) * models.estimated[:, None, None]
    matrix = (models.matrix() * used).reshape(len(used), -1, used.shape[-1])
    return np.linalg.matrix_rank(matrix.swapaxes(1, 2) @ matrix, hermitian=True)


def _nagelkerke(loglik: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The full model's R² less the null model's."""
    n = margin.sum(axis=1)
    baseline = special.xlogy(margin, margin / n[:, None]).sum(axis=1)
    r2 = np.expm1(np.minimum(2 * (baseline - loglik) / n, 50)) / np.expm1(2 * baseline / n)
    return np.maximum(r2[0] - r2[1], 0)
