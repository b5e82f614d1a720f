"""The result of a covariate model, with its tests, its saved form and its plot."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif.aliases import Frame, Label, Names
from jaxdif.core.covariates import WithCovariates
from jaxdif.core.inference import likelihood_ratio
from jaxdif.data import frames
from jaxdif.errors import InputError, check_between, check_choice, listing
from jaxdif.methods.formula.formulas import Formula
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.base import CoefficientRows, ItemResult
from jaxdif.results.dif import DIFResult
from jaxdif.results.records.format2 import Record
from jaxdif.results.records.parts import read_about
from jaxdif.results.report import style
from jaxdif.results.report.style import PLAIN, label
from jaxdif.results.summary import ItemColumns, group_facts
from jaxdif.stats import effects, estimates, significance, status
from jaxdif.stats.design import design_effect
from jaxdif.stats.estimates import Estimate, Interval
from jaxdif.stats.significance import chi_square_p_value, least_squares_ratio, wald_statistic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Tested = Bool[np.ndarray, " parameters"]
_SAME_IN_NESTED_FITS = ("prior", "weights", "cluster", "match", "anchor", "missing")
_FORMULA_FIELDS = ("text", "columns", "uses", "levels", "state")
_FIT_FIELDS = ("inverse_information", "estimated", "at_bound", "loss", "baseline_loglik")
"""The fields that a record holds under their own names, which therefore must not change."""
_WORSE_THAN_NULL = 1e-4
"""A full model that loses more than this to its null model has missed its optimum."""


@dataclasses.dataclass(frozen=True)
class CovariateFits:
    """Every item's fit of one formula. The parameters are those of the logit, of c, and of d.

    Attributes
    ----------
    estimate
        The parameters, which are NaN for a constant item, with their covariance.
    inverse_information
        The covariance that the model alone would give, from the expected information.
    estimated
        The mask of the free parameters.
    at_bound
        A flag each for c and d, true if it is 0 or 1 for somebody.
    loss, baseline_loglik
        The minimised objective, and the log-likelihood of one probability for everyone.
    """

    estimate: Estimate
    inverse_information: Float[np.ndarray, "items parameters parameters"]
    estimated: Bool[np.ndarray, " parameters"]
    at_bound: Bool[np.ndarray, "items 2"]
    loss: Float[np.ndarray, " items"]
    baseline_loglik: Float[np.ndarray, " items"]

    def wald(self, tested: _Tested) -> Float[np.ndarray, " items"]:
        """Return the Wald statistic of the hypothesis that the ``tested`` parameters are zero."""
        subset = Estimate(self.estimate.value[:, tested], _among(tested, self.estimate.covariance))
        return wald_statistic(subset, tested[tested], skip_singular=True)

    def design_effect(self, tested: _Tested) -> Float[np.ndarray, " items"]:
        """Return the divisor of those parameters' likelihood ratio under a sampling design."""
        model_based = _among(tested, self.inverse_information)
        under_design = _among(tested, self.estimate.covariance)
        return design_effect(model_based, under_design, tested[tested])


def _among(tested: _Tested, matrices: np.ndarray) -> np.ndarray:
    return matrices[:, tested][:, :, tested]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FitResult(ItemResult):
    """Every item's fit of one formula.

    A parameter is named by its part (b for the logit, c or d) and its column: ``c:Intercept``.
    """

    _about: About
    _table: ItemColumns
    _logit: Formula
    _asymptotes: Formula
    _fits: CovariateFits
    _people: pd.DataFrame | None = None  # their covariates, which a saved result lacks

    @property
    def _names(self) -> list[str]:
        parts = {"b": self._logit, "c": self._asymptotes, "d": self._asymptotes}
        return [f"{part}:{column}" for part, formula in parts.items() for column in formula.columns]

    @property
    def _estimated_names(self) -> set[str]:
        return {name for name, free in zip(self._names, self._fits.estimated) if free}

    def tidy(self) -> pd.DataFrame:
        """Return a frame of each item's fit, by ``item``.

        The columns are ``loglik``, ``aic``, ``bic``, ``rss``, ``n_parameters``, ``n``, ``status``
        and the solver's ``steps``.
        """
        return pd.DataFrame(self._table, self._index())

    def coef(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return a frame of the estimates in long form, as in `DIFResult.coef`.

        ``at_bound`` says that an asymptote is 0 or 1 for someone.
        """
        return self._coefficient_rows(level).frame()

    def _coefficient_rows(self, level: float) -> CoefficientRows:
        fits = self._fits
        item, place = np.nonzero(~np.isnan(fits.estimate.value) & fits.estimated)
        names = [self._names[k] for k in place]
        estimate = fits.estimate.value[item, place]
        std_error = fits.estimate.std_error[item, place]
        low, high = estimates.normal_interval(estimate, std_error, level)

        part = np.array(["bcd".index(name[0]) for name in names], int)
        is_asymptote = part > 0
        if self._asymptotes.columns == ["Intercept"]:  # the parameters are then proportions
            low = np.where(is_asymptote, np.maximum(low, 0), low)
            high = np.where(is_asymptote, np.minimum(high, 1), high)
        return CoefficientRows.of(
            item=[self._about.items[i] for i in item],
            parameter=names,
            group=[None] * len(names),
            category=[None] * len(names),
            estimate=estimate,
            std_error=std_error,
            interval=Interval(low, high),
            at_bound=is_asymptote & fits.at_bound[item, part - 1],
        )

    def predict(
        self, data: Frame = None, *, items: Names = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return a frame of the chance of a right answer, for each ``item`` and ``row``.

        It holds the ``probability``, ``ci_low``, ``ci_high``, and the asymptotes ``c`` and ``d``.

        Parameters
        ----------
        data
            The formulas' columns, ``score`` among them. Default: the people that were fitted.
        items
            One item or several. Default: all.
        level
            The confidence level.
        """
        frame = self._rows_to_predict(data)
        no_barrier = np.zeros((len(frame), 2))
        features = np.c_[self._logit.matrix(frame), self._asymptotes.matrix(frame), no_barrier]
        every_item = self._about.items
        chosen = every_item if items is None else frames.names("item", items, every_item)

        parts = []
        for item, value, covariance in zip(every_item, *self._fits.estimate):
            if item in chosen and not np.isnan(value).any():
                columns = self._predicted(item, Estimate(value, covariance), features, level)
                labels = {"item": [item] * len(frame), "row": frame.index.to_flat_index()}
                parts.append(pd.DataFrame(labels | columns))
        if not parts:
            raise InputError("None of these items has a fit. See the status in tidy().")
        return pd.concat(parts, ignore_index=True)

    def _rows_to_predict(self, data: Frame) -> pd.DataFrame:
        if data is not None:
            return frames.as_frame(pd.DataFrame(data) if isinstance(data, dict) else data)
        if self._people is None:
            raise InputError("A saved fit holds no people. Pass the rows to predict for.")
        return self._people

    def _predicted(
        self, item: Label, estimate: Estimate, features: np.ndarray, level: float
    ) -> dict[str, np.ndarray]:
        family = WithCovariates("ml", len(self._logit.columns))
        _, c, d = family.parts(estimate.value, features)
        if c.min() < -1e-6 or d.max() > 1 + 1e-6 or (c > d).any():
            raise InputError(
                f"Some rows lie so far outside the data that the asymptotes of {item!r} leave 0 "
                "to 1."
            )

        def right(parameters: np.ndarray) -> np.ndarray:
            return family.probabilities(parameters, features)[..., 1]

        probability = right(estimate.value).clip(0, 1)
        std_error = estimates.delta_errors(
            estimates.jacobian(right, estimate.value), estimate.covariance
        )
        interval = estimates.logit_interval(probability, std_error, level)
        return {
            "probability": probability,
            "ci_low": interval.low,
            "ci_high": interval.high,
            "c": c.clip(0, 1),
            "d": d.clip(0, 1),
        }

    def wald(self, variables: Names, *, adjust: str = "none", alpha: float = 0.05) -> DIFResult:
        """Return a `DIFResult` of the Wald test that every term with one of these variables is 0.

        That covers the terms of the logit and those of the asymptotes.
        """
        uses = [*self._logit.uses, *self._asymptotes.uses, *self._asymptotes.uses]
        known = sorted({name for used in uses for name in used})
        chosen = set(frames.names("variable", variables, known))
        involved = np.array([not chosen.isdisjoint(used) for used in uses])
        return self._wald(involved & self._fits.estimated, adjust, alpha)

    def test(
        self, null: FitResult, test: str = "lr", *, adjust: str = "none", alpha: float = 0.05
    ) -> DIFResult:
        """Return a `DIFResult` that tests this model against a fit of some of its terms.

        Parameters
        ----------
        null
            The smaller model, fitted to the same data.
        test
            ``"lr"`` or ``"wald"``.
        adjust, alpha
            The adjustment for multiple comparisons, and the significance level.
        """
        self._check_nested(null)
        dropped = self._estimated_names - null._estimated_names
        tested = np.array([name in dropped for name in self._names])
        if check_choice("test", test, ("lr", "wald")) == "wald":
            return self._wald(tested, adjust, alpha)
        return self._likelihood_ratio(null, tested, adjust, alpha)

    def _check_nested(self, null: FitResult) -> None:
        if not isinstance(null, FitResult) or not null._estimated_names < self._estimated_names:
            raise InputError(
                "The null must be a fit with some, but not all, of this model's terms. Call test "
                "on the larger model."
            )
        ours = self._about.options
        theirs = null._about.options
        same_options = all(ours.get(name) == theirs.get(name) for name in _SAME_IN_NESTED_FITS)
        same_loss = (ours["method"] == "nls") == (theirs["method"] == "nls")
        same_items = self._about.items == null._about.items
        same_people = np.array_equal(self._table["n"], null._table["n"])
        if not (same_options and same_loss and same_items and same_people):
            raise InputError(
                "Both models must be fitted in the same way to the same items and people. Pass "
                "items to both."
            )
        if (ours["c"], ours["d"]) != (theirs["c"], theirs["d"]):
            raise InputError(
                "Both models must fix the same asymptotes: on a bound, the chi-square test does "
                "not hold."
            )

    def _wald(self, tested: _Tested, adjust: str, alpha: float) -> DIFResult:
        valid = self._table["status"] == status.OK
        statistic = np.where(valid, self._fits.wald(tested), np.nan)
        table = self._test_table(statistic, tested, adjust, alpha)
        return DIFResult(self._about_test("Wald", tested, "", adjust, alpha), table)

    def _likelihood_ratio(
        self, null: FitResult, tested: _Tested, adjust: str, alpha: float
    ) -> DIFResult:
        options = self._about.options
        people = self._table["n"]
        design_based = "weights" in options or "cluster" in options
        if options["method"] == "nls" and not design_based:
            statistic = least_squares_ratio(self._fits.loss, null._fits.loss, people)
        else:
            statistic = likelihood_ratio(-self._fits.loss, -null._fits.loss)
        if design_based:
            statistic = statistic / self._fits.design_effect(tested)

        failed = self._fits.loss - null._fits.loss > _WORSE_THAN_NULL
        for fit in (self, null):
            failed |= fit._table["status"] == status.NOT_CONVERGED
        table = self._test_table(np.where(failed, np.nan, statistic), tested, adjust, alpha)
        table["status"][failed] = status.NOT_CONVERGED
        table["loglik_null"] = null._table["loglik"]
        table["effect"] = effects.nagelkerke_gain(
            table["loglik"], table["loglik_null"], self._fits.baseline_loglik, people
        )
        about = self._about_test("Likelihood ratio", tested, "Nagelkerke's ΔR²", adjust, alpha)
        return DIFResult(about, table)

    def _test_table(
        self, statistic: np.ndarray, tested: _Tested, adjust: str, alpha: float
    ) -> ItemColumns:
        check_choice("adjust", adjust, significance.ADJUSTMENTS)
        check_between("alpha", alpha, 0, 1)
        items = len(statistic)
        df = np.full(items, float(tested.sum()))
        p_value = chi_square_p_value(statistic, df)
        p_adjusted = significance.adjust(p_value, adjust)
        return {
            "statistic": statistic,
            "df": df,
            "p_value": p_value,
            "p_adjusted": p_adjusted,
            "dif": p_adjusted < alpha,
            "effect": np.full(items, np.nan),
            "effect_class": np.full(items, None),
            "favors": np.full(items, None),
            "n": self._table["n"],
            "status": self._table["status"].copy(),
            "loglik": self._table["loglik"],
        }

    def _about_test(
        self, test: str, tested: _Tested, effect: str, adjust: str, alpha: float
    ) -> About:
        return dataclasses.replace(
            self._about,
            title=f"{test} test of {listing(np.array(self._names)[tested])}",
            matching=self._about.title,
            effect=effect,
            alpha=alpha,
            adjust=adjust,
        )

    def _page(self) -> text.Page:
        columns = {"item": text.labels(self._about.items)}
        fits = self._fits
        for name, free, values in zip(self._names, fits.estimated, fits.estimate.value.T):
            if free:
                columns[text.printable(name)] = text.numbers(values, 3)
        columns["loglik"] = text.numbers(self._table["loglik"], 2)
        columns["status"] = list(self._table["status"])
        remarks = summary.remarks(self._about, self._table["status"])
        return text.Page(self._about.title, group_facts(self._about), columns, remarks)


def write_fit(result: FitResult) -> Record:
    record = Record("fit", tables={"items": result._table})
    for part, formula in (("logit", result._logit), ("asymptotes", result._asymptotes)):
        record.values |= {f"{part}_{name}": getattr(formula, name) for name in _FORMULA_FIELDS}
    fits = result._fits
    record.arrays = {"coefficients": fits.estimate.value, "covariance": fits.estimate.covariance}
    record.arrays |= {name: getattr(fits, name) for name in _FIT_FIELDS}
    return record


def read_fit(record: Record) -> FitResult:
    def formula(part: str) -> Formula:
        return Formula(**{name: record.values[f"{part}_{name}"] for name in _FORMULA_FIELDS})

    estimate = Estimate(record.arrays["coefficients"], record.arrays["covariance"])
    fits = CovariateFits(estimate, **{name: record.arrays[name] for name in _FIT_FIELDS})
    items = record.columns("items")
    return FitResult(read_about(record), items, formula("logit"), formula("asymptotes"), fits)


def plot_coefficients(figure: Figure, result: FitResult) -> None:
    """Plot a covariate model's estimates, with a panel for each parameter."""
    valid_items = result.tidy().query("status == 'ok'").index
    coef = result.coef()
    parts = style.panel_parts(coef[coef["item"].isin(valid_items)], "parameter")
    panels = style.panels(figure, len(parts), size=(3.4, style.height_of_list(len(valid_items))))
    for axes, (parameter, rows) in zip(panels, parts):
        y = range(len(rows))
        axes.hlines(y, rows["ci_low"], rows["ci_high"], color=PLAIN)
        axes.scatter(rows["estimate"], y, s=style.SMALL_POINT, c=PLAIN)
        style.name_rows(axes, rows["item"])
        axes.set(title=label(parameter), xlabel="estimate, with its 95% interval")
