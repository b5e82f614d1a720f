"""The result of a covariate model."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxdif.core.covariates import WithCovariates
from jaxdif.data import frames
from jaxdif.data.formulas import Formula
from jaxdif.errors import InputError, between, choice, listing
from jaxdif.inference import adjustment, status
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.base import Result
from jaxdif.results.curves import coefficient_table
from jaxdif.results.dif import DIFResult
from jaxdif.results.regression import jacobian, logit_interval


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FitResult(Result):
    """Every item's fit of one formula. A parameter is named by its part and its column, as in ``c:Intercept``."""

    _about: About
    _table: dict[str, np.ndarray]
    _logit: Formula
    _asymptotes: Formula
    _arrays: dict[str, np.ndarray]
    _people: pd.DataFrame | None = None

    @property
    def _names(self) -> list[str]:
        parts = ("b", self._logit), ("c", self._asymptotes), ("d", self._asymptotes)
        return [f"{part}:{column}" for part, formula in parts for column in formula.columns]

    @property
    def _estimated(self) -> set[str]:
        return {name for name, free in zip(self._names, self._arrays["free"]) if free}

    def tidy(self) -> pd.DataFrame:
        """One row an item: how well the model fits, and the status."""
        return pd.DataFrame(self._table, self._index())

    def coef(self, *, level: float = 0.95) -> pd.DataFrame:
        """The estimates in long form, as in `DIFResult.coef`. ``at_bound`` says that an asymptote is 0 or 1
        for someone.
        """
        values, names = self._arrays["coefficients"], np.array(self._names)
        item, k = np.nonzero(~np.isnan(values) & self._arrays["free"])
        part = np.array(["bcd".index(name[0]) for name in names])[k]
        proportion = (
            (part > 0)
            & np.char.endswith(names[k], ":Intercept")
            & (len(self._asymptotes.columns) == 1)
        )
        rows = {
            "item": self._index()[item].to_numpy(),
            "parameter": names[k],
            "group": [None] * len(k),
            "category": [None] * len(k),
            "estimate": values[item, k],
            "std_error": np.sqrt(np.maximum(self._arrays["covariance"][item, k, k], 0)),
            "low": np.where(proportion, 0, -np.inf),
            "high": np.where(proportion, 1, np.inf),
            "at_bound": (part > 0) & self._arrays["at_bound"][item, part - 1],
        }
        return coefficient_table(rows, level)

    def predict(self, data: Any = None, *, items: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The probability of a right answer with its interval and asymptotes, for each item and ``row`` of the data.

        ``data`` holds the formulas' columns, ``score`` among them. Default: the people that were fitted.
        """
        if data is None and self._people is None:
            raise InputError("A saved fit holds no people. Pass the rows to predict for.")
        frame: Any = (
            self._people
            if data is None
            else frames.as_frame(pd.DataFrame(data) if isinstance(data, dict) else data)
        )
        x = np.c_[
            self._logit.matrix(frame), self._asymptotes.matrix(frame), np.zeros((len(frame), 2))
        ]
        family, parts = WithCovariates("ml", len(self._logit.columns)), []
        wanted = (
            self._about.items if items is None else frames.names("item", items, self._about.items)
        )
        for item, curve, matrix in zip(
            self._about.items, self._arrays["coefficients"], self._arrays["covariance"]
        ):
            if item in wanted and not np.isnan(curve).any():
                _, c, d = family.parts(curve, x)
                if c.min() < -1e-6 or d.max() > 1 + 1e-6 or (c > d).any():
                    raise InputError(
                        f"Some rows lie so far outside the data that the asymptotes of {item!r} leave 0 to 1."
                    )
                slope = jacobian(lambda curve: family.probabilities(curve, x)[..., 1], curve)
                p = family.probabilities(curve, x)[..., 1].clip(0, 1)
                low, high = logit_interval(
                    p, np.sqrt(np.maximum(((slope @ matrix) * slope).sum(axis=1), 0)), level
                )
                columns = {
                    "probability": p,
                    "ci_low": low,
                    "ci_high": high,
                    "c": c.clip(0, 1),
                    "d": d.clip(0, 1),
                }
                parts.append(
                    pd.DataFrame(
                        {"item": [item] * len(p), "row": frame.index.to_flat_index(), **columns}
                    )
                )
        if not parts:
            raise InputError("None of these items has a fit. See the status in tidy().")
        return pd.concat(parts, ignore_index=True)

    def wald(self, variables: Any, *, adjust: str = "none", alpha: float = 0.05) -> DIFResult:
        """The Wald test that every term with one of these variables is zero, in the logit and the asymptotes."""
        uses = [*self._logit.uses, *2 * self._asymptotes.uses]
        chosen = set(
            frames.names("variable", variables, sorted({name for used in uses for name in used}))
        )
        return self._tested(
            np.array([bool(chosen & set(used)) for used in uses]), None, adjust, alpha
        )

    def test(
        self, null: "FitResult", test: str = "lr", *, adjust: str = "none", alpha: float = 0.05
    ) -> DIFResult:
        """Test this model against a fit of some of its terms to the same data, by ``"lr"`` or ``"wald"``."""
        if not isinstance(null, FitResult) or not null._estimated < self._estimated:
            raise InputError(
                "The null must be a fit with some, but not all, of this model's terms. Call test on the "
                "larger model."
            )
        ours, theirs = self._about.options, null._about.options
        same = all(
            ours.get(name) == theirs.get(name)
            for name in ("prior", "weights", "cluster", "match", "anchor", "missing")
        )
        same &= (ours["method"] == "nls") == (
            theirs["method"] == "nls"
        ) and self._about.items == null._about.items
        if not same or not np.array_equal(self._table["n"], null._table["n"]):
            raise InputError(
                "Both models must be fitted in the same way to the same items and people. Pass items to both."
            )
        if (ours["c"], ours["d"]) != (theirs["c"], theirs["d"]):
            raise InputError(
                "Both models must fix the same asymptotes: on a bound, the chi-square test does not hold."
            )
        dropped = np.array([name not in null._estimated for name in self._names])
        return self._tested(
            dropped, null if choice("test", test, ("lr", "wald")) == "lr" else None, adjust, alpha
        )

    def _tested(
        self, dropped: np.ndarray, null: "FitResult | None", adjust: str, alpha: float
    ) -> DIFResult:
        choice("adjust", adjust, adjustment.ADJUSTMENTS)
        dropped, state, n = (
            dropped & self._arrays["free"],
            self._table["status"].copy(),
            self._table["n"],
        )
        matrix, bread = (
            self._arrays[name][:, dropped][:, :, dropped] for name in ("covariance", "bread")
        )
        effect = np.full(len(n), np.nan)
        if null is None:
            gap = self._arrays["coefficients"][:, dropped]
            statistic = np.einsum("ia,iab,ib->i", gap, np.linalg.pinv(matrix, hermitian=True), gap)
            statistic[state != status.OK] = np.nan
        else:
            gain = null._arrays["loss"] - self._arrays["loss"]
            statistic = 2 * np.maximum(gain, 0)
            if {"weights", "cluster"} & set(self._about.options):
                statistic /= (
                    np.einsum("iab,iba->i", np.linalg.pinv(bread, hermitian=True), matrix)
                    / dropped.sum()
                )
            elif self._about.options["method"] == "nls":
                statistic = n * np.log1p(statistic / 2 / self._arrays["loss"])
            state[(gain < -1e-4) | (null._table["status"] == status.NOT_CONVERGED)] = (
                status.NOT_CONVERGED
            )
            statistic[state == status.NOT_CONVERGED] = np.nan
            effect = np.maximum(
                np.exp(2 * null._table["loglik"] / -n) - np.exp(2 * self._table["loglik"] / -n), 0
            )
            effect *= np.exp(2 * self._arrays["baseline"] / n) / -np.expm1(
                2 * self._arrays["baseline"] / n
            )
        df = np.full(len(n), float(dropped.sum()))
        p_value = special.chdtrc(df, statistic)
        adjusted, blank = adjustment.adjust(p_value, adjust), np.full(len(n), None)
        table = {
            "statistic": statistic,
            "df": df,
            "p_value": p_value,
            "p_adjusted": adjusted,
            "dif": adjusted < between("alpha", alpha, 0, 1),
        }
        table |= {
            "effect": effect,
            "effect_class": blank,
            "favors": blank,
            "n": n,
            "status": state,
            "loglik": self._table["loglik"],
        }
        table |= {} if null is None else {"loglik_null": null._table["loglik"]}
        title = (
            f"{'Wald' if null is None else 'Likelihood ratio'} test of "
            f"{listing(np.array(self._names)[dropped])}"
        )
        changes: dict[str, Any] = {
            "title": title,
            "alpha": alpha,
            "adjust": adjust,
            "effect": "Nagelkerke's ΔR²" * (null is not None),
        }
        return DIFResult(
            dataclasses.replace(self._about, matching=self._about.title, **changes),
            table,
            None,
            None,
            None,
        )

    def _page(self) -> text.Page:
        estimates = zip(self._names, self._arrays["free"], self._arrays["coefficients"].T)
        columns = {
            text.printable(name): [text.number(v, 3) for v in values]
            for name, free, values in estimates
            if free
        }
        columns |= {
            "loglik": [text.number(value, 2) for value in self._table["loglik"]],
            "status": [*self._table["status"]],
        }
        remarks = summary.remarks(self._about, self._table["status"])
        return text.Page(
            self._about.title,
            summary.who(self._about),
            {"item": [*map(text.printable, self._about.items)], **columns},
            remarks,
        )
