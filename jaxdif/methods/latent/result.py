"""The result of a latent test of DIF, its item curves, and its saved form."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif.aliases import Label
from jaxdif.core.arrays import logistic_pair
from jaxdif.errors import InputError
from jaxdif.irt.model.coefficients import SLOPE, ItemSet
from jaxdif.irt.model.items import MODELS
from jaxdif.methods.impact.result import Impact, Remedies, read_impact, write_impact
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import CoefficientRows, Lazy
from jaxdif.results.curves import regression
from jaxdif.results.curves.base import Curves
from jaxdif.results.curves.regression import CoefficientFunction, RegressionCurves, Term
from jaxdif.results.dif import DIFResult
from jaxdif.results.records import parts
from jaxdif.results.records.format2 import Record
from jaxdif.results.trait import HasTrait, Trait
from jaxdif.stats.estimates import percentile_interval

_DRAWN_COLUMNS = ("item", "parameter", "group", "category", "estimate", "std_error")


@dataclasses.dataclass(frozen=True)
class DrawnEffects:
    """The DIF parameters as rows of ``coef()``, with errors and intervals from random draws.

    ``group`` holds a focal group or a covariate, and ``parameter`` is gamma or zeta.
    """

    item: list[Label]
    parameter: list[str]
    group: list[Label]
    category: list[Label]
    estimate: Float[np.ndarray, " rows"]
    std_error: Float[np.ndarray, " rows"]
    quantiles: Float[np.ndarray, "rows quantiles"]

    def rows(self, level: float) -> CoefficientRows:
        return CoefficientRows.of(
            item=self.item,
            parameter=self.parameter,
            group=self.group,
            category=self.category,
            estimate=self.estimate,
            std_error=self.std_error,
            interval=percentile_interval(self.quantiles, level),
            at_bound=False,
        )


def _log_slope(coefficients: np.ndarray) -> np.ndarray:
    """Return log |a|, in a form that takes complex numbers."""
    return np.log(coefficients[..., SLOPE] ** 2) / 2


def _asymptote(place: int) -> CoefficientFunction:
    return lambda coefficients: logistic_pair(coefficients[..., place])[0]


@dataclasses.dataclass(frozen=True)
class LatentCurves(RegressionCurves):
    """The curves of IRT items, whose coefficients are as in `jaxdif.irt.model.coefficients`.

    Attributes
    ----------
    has_category, asymptotes
        The categories of each item, and whether the items have asymptotes.
    covariates, covariate_sd
        The covariates' names, and the SDs that are the units of their coefficients.
    drawn
        The DIF parameters to report, if not those that the coefficients imply.
    models
        Each item's model, which is None if it was left out. Without them all items have one model,
        which is not the graded one.
    """

    has_category: Bool[np.ndarray, "items categories"]
    asymptotes: bool
    covariates: list[Label]
    covariate_sd: Float[np.ndarray, " covariates"]
    drawn: DrawnEffects | None = None
    models: list[str | None] | None = None

    @functools.cached_property
    def item_set(self) -> ItemSet:
        usual = "4PL" if self.asymptotes else "GPCM"
        names = self.models or [usual] * len(self.has_category)
        models = [MODELS[name or usual] for name in names]
        return ItemSet.of(models, self.has_category, len(self.covariates))

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        logs = self.item_set.log_probabilities(coefficients.swapaxes(0, 1), x)
        return np.exp(logs).swapaxes(0, 1)

    def terms(self, irt: bool) -> Iterator[Term]:
        if irt:
            yield Term("a", "a_dif", regression.entry(SLOPE), [SLOPE])
        else:
            yield Term("a", None, regression.entry(SLOPE), [SLOPE])
            yield Term(None, "zeta", _log_slope, [SLOPE])
        categories = self.item_set.family.categories
        for step in range(1, categories):
            category = step if categories > 2 else None
            if irt:
                difficulty = regression.difficulty(regression.entry(step), SLOPE)
                yield Term("b", "b_dif", difficulty, [step, SLOPE], category)
            else:
                yield Term("d", "gamma", regression.entry(step), [step], category)
        if self.asymptotes:
            for place, name in enumerate("cu", self.item_set.family.ends.start):
                yield Term(name, None, _asymptote(place), [place], probability=True)

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> CoefficientRows:
        implied = super().coef(about, parametrization, fit, level)
        if self.drawn is None:
            return implied
        drawn = self.drawn.rows(level)
        if parametrization == "irt":  # the groups then have a_dif and b_dif instead
            drawn = drawn.take(np.flatnonzero([group in self.covariates for group in drawn.group]))
        undrawn = implied.take(~np.isin(implied.parameter, ["gamma", "zeta"]))
        rows = undrawn.followed_by(drawn)
        place = {item: position for position, item in enumerate(about.items)}
        return rows.take(np.argsort([place[item] for item in rows.item], kind="stable"))


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """The tables that only some latent methods have. `LatentResult` describes their columns."""

    profile: pd.DataFrame | None = None
    identification: pd.DataFrame | None = None
    path: pd.DataFrame | None = None


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LatentResult(DIFResult, Remedies, HasTrait):
    """A `DIFResult` from an IRT model, which also has the groups' traits.

    Attributes
    ----------
    loglik
        The marginal log-likelihood.
    """

    loglik: float
    _trait: Trait
    _diagnostics: Diagnostics
    _impact: Lazy[Impact] | None = None

    def _facts(self) -> list[text.Fact]:
        return [*super()._facts(), *self._trait.facts(self.loglik)]

    def _flagged_by_group(self) -> Bool[np.ndarray, "items focal"]:
        flagged = self._table["dif"].astype(bool)[:, None]
        focal = len(self._about.groups) - 1
        if focal == 1 or self._contrasts is None:
            return flagged.repeat(focal, axis=1)
        pairs = self._contrasts.value
        # The lasso has no p-values, but leaves at zero what it did not select.
        is_selected = np.isnan(pairs.p_adjusted) & (np.abs(pairs.effect) > 0)
        return flagged & ((pairs.p_adjusted < self._about.alpha) | is_selected)[:, :focal]

    def trait(self, level: float = 0.95) -> pd.DataFrame:
        """Return each group's trait ``mean`` and ``sd``, their errors, and the mean's interval.

        A covariate's row holds, as its ``mean``, the change in the trait for one unit of it. A
        flexible trait also has its ``skewness`` and its excess ``kurtosis``.
        """
        return self._trait.frame(level)

    def profile(self) -> pd.DataFrame:
        """Return ``ml1``'s total DIF ``h`` for each shift ``c`` of the trait's mean.

        There is a profile for each focal ``group`` or covariate.
        """
        return _copy_of(self._diagnostics.profile, "profile", "ml1")

    def identification(self) -> pd.DataFrame:
        """Return how firmly ``ml1``'s condition fixes the scale, by focal group or covariate.

        From ``c_low`` to ``c_high`` the profile is nearly level, and ``flatness`` is that width in
        typical standard errors. ``imbalance`` is the net share of the items' weight that shows DIF
        in one direction.
        """
        table = _copy_of(self._diagnostics.identification, "identification", "ml1")
        return table.set_index("group")

    def path(self) -> pd.DataFrame:
        """Return ``lasso``'s path: each ``penalty``, ``loglik``, refit's ``bic`` and ``items``."""
        return _copy_of(self._diagnostics.path, "path", "lasso")


def _copy_of(table: pd.DataFrame | None, accessor: str, method: str) -> pd.DataFrame:
    if table is None:
        raise InputError(f"{accessor}() is available for {method} only.")
    return table.copy()


def write_latent_curves(curves: Curves, record: Record) -> None:
    assert isinstance(curves, LatentCurves)
    parts.write_coefficients(curves, record)
    record.values["curves"] = "latent"
    record.values["asymptotes"] = curves.asymptotes
    record.values["covariates"] = curves.covariates
    record.arrays["covariate_sd"] = curves.covariate_sd
    record.arrays["has_category"] = curves.has_category
    if curves.models is not None:
        record.values["item_models"] = curves.models
    if curves.drawn is not None:
        record.tables["effects"] = {name: getattr(curves.drawn, name) for name in _DRAWN_COLUMNS}
        record.arrays["effects_quantiles"] = curves.drawn.quantiles


def read_latent_curves(record: Record) -> LatentCurves:
    common = parts.read_coefficients(record)
    return LatentCurves(
        common.coefficients,
        common.covariance,
        common.present,
        has_category=record.arrays["has_category"],
        asymptotes=record.values["asymptotes"],
        covariates=record.values["covariates"],
        covariate_sd=record.arrays["covariate_sd"],
        drawn=_read_effects(record) if "effects" in record.tables else None,
        models=record.values.get("item_models"),
    )


def _read_effects(record: Record) -> DrawnEffects:
    columns = record.columns("effects")
    return DrawnEffects(
        item=columns["item"].tolist(),
        parameter=columns["parameter"].tolist(),
        group=columns["group"].tolist(),
        category=columns["category"].tolist(),
        estimate=columns["estimate"],
        std_error=columns["std_error"],
        quantiles=record.arrays["effects_quantiles"],
    )


def write_latent(result: LatentResult) -> Record:
    record = parts.write_dif(result, write_latent_curves)
    record.kind = "latent"
    record.values["loglik"] = result.loglik
    parts.write_trait(result._trait, record)
    write_impact(result._impact, record)
    for name, frame in vars(result._diagnostics).items():
        if frame is not None:
            record.tables[name] = frame.to_dict("list")
    return record


def read_latent(record: Record) -> LatentResult:
    def optional(name: str) -> pd.DataFrame | None:
        return pd.DataFrame(record.lists(name)) if name in record.tables else None

    return LatentResult(
        **vars(parts.read_dif(record, read_latent_curves)),
        loglik=record.values["loglik"],
        _trait=parts.read_trait(record),
        _impact=read_impact(record),
        _diagnostics=Diagnostics(optional("profile"), optional("identification"), optional("path")),
    )
