"""Results of the latent-trait tests."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdif.core.binary import logistic_pair
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.errors import InputError
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.curves import coefficient_table, normal_quantile, percentile_interval
from jaxdif.results.dif import DIFResult
from jaxdif.results.regression import RegressionCurves, Term, entry


@dataclasses.dataclass(frozen=True)
class LatentCurves(RegressionCurves):
    """The coefficients are the engine's; see `jaxdif.core.irt.curves`.

    ``drawn`` lists the DIF effects whose errors and ``quantiles`` come from Monte Carlo draws.
    """

    valid: Bool[np.ndarray, "items categories"]
    asymptotes: bool
    covariates: list[Any]
    spread: np.ndarray
    drawn: dict[str, Any] | None = None

    @property
    def family(self) -> ItemFamily:
        return ItemFamily(self.valid.shape[1], self.asymptotes, len(self.covariates))

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.exp(self.family.log_probabilities(coefficients, self.valid[:, None], x))

    def terms(self, irt: bool) -> Iterator[Term]:
        steps = self.valid.shape[1] - 1
        yield Term("a", "a_dif" if irt else None, [0], entry(0))
        if not irt:
            yield Term(None, "zeta", [0], lambda item: np.log(item[..., 0] ** 2) / 2)
        for k in range(1, steps + 1):
            category = k if steps > 1 else None
            if irt:
                yield Term(
                    "b", "b_dif", [k, 0], lambda item, k=k: -item[..., k] / item[..., 0], category
                )  # type: ignore[misc]
            else:
                yield Term("d", "gamma", [k], entry(k), category)
        for k, name in enumerate("cu" if self.asymptotes else "", 2):
            yield Term(
                name, None, [k], lambda item, k=k: logistic_pair(item[..., k])[0], probability=True
            )  # type: ignore[misc]

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> pd.DataFrame:
        table = super().coef(about, parametrization, fit, level)
        if self.drawn is None:
            return table
        drawn = coefficient_table(
            {**self.drawn, "low": -np.inf, "high": np.inf, "at_bound": False}, level
        )
        drawn["ci_low"], drawn["ci_high"] = percentile_interval(self.drawn["quantiles"], level)
        if parametrization == "irt":
            drawn = drawn[drawn["group"].isin(self.covariates)]
        table = pd.concat([table[~table["parameter"].isin(["gamma", "zeta"])], drawn])
        place = {item: position for position, item in enumerate(about.items)}
        return table.sort_values(
            "item", key=lambda items: items.map(place), kind="stable", ignore_index=True
        )


def trait_table(
    groups: list[Any],
    covariates: list[Any],
    spread: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
) -> dict[str, Any]:
    """One row a group, then one a covariate, whose ``mean`` is the trait's change for one unit of it."""
    sd, blank = np.exp(values[:, 1]), np.full(len(covariates), np.nan)
    return {
        "group": [*groups, *covariates],
        "mean": np.r_[values[:, 0], values[0, 2:] / spread],
        "sd": np.r_[sd, blank],
        "mean_error": np.r_[errors[:, 0], errors[0, 2:] / spread],
        "sd_error": np.r_[sd * errors[:, 1], blank],
    }


def trait_frame(table: dict[str, Any], level: float) -> pd.DataFrame:
    frame = pd.DataFrame(
        {name: values for name, values in table.items() if name != "quantiles"}
    ).set_index("group")
    margin = normal_quantile(level) * frame["mean_error"]
    ends = (
        percentile_interval(table["quantiles"], level)
        if "quantiles" in table
        else (frame["mean"] - margin, frame["mean"] + margin)
    )
    return frame.assign(ci_low=ends[0], ci_high=ends[1])


def trait_lines(loglik: float, trait: dict[str, Any]) -> list[tuple[str, str]]:
    """The fit and the trait, as lines of a summary."""
    rows = zip(trait["group"], trait["mean"], trait["mean_error"], trait["sd"])
    means = [
        f"{text.printable(name)}: {mean:.3f}"
        + f" ± {error:.3f}" * bool(error > 0)
        + (" per unit" if np.isnan(sd) else f", SD {sd:.3f}")
        for name, mean, error, sd in rows
    ]
    return [("Trait mean", "; ".join(means)), ("Log-lik.", f"{loglik:.3f}")]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LatentResult(DIFResult):
    """A `DIFResult` from an IRT model, which also has the log-likelihood and the groups' traits."""

    loglik: float = np.nan
    _tables: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)

    def _facts(self) -> list[tuple[str, str]]:
        return [*super()._facts(), *trait_lines(self.loglik, self._tables["trait"])]

    def trait(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's trait ``mean`` and ``sd``, their errors, and an interval for the mean.

        A covariate's row holds, as its ``mean``, the change in the trait for one unit of it.
        """
        return trait_frame(self._tables["trait"], level)

    def _frame(self, name: str, owner: str) -> pd.DataFrame:
        if name not in self._tables:
            raise InputError(f"{name}() is available for {owner} only.")
        return pd.DataFrame(self._tables[name])

    def profile(self) -> pd.DataFrame:
        """For ``ml1``: the summed DIF ``h`` if the trait's mean were shifted by ``c``, for each group or covariate."""
        return self._frame("profile", "ml1")

    def identification(self) -> pd.DataFrame:
        """For ``ml1``: how firmly the condition fixes the scale, for each focal group or covariate.

        From ``c_low`` to ``c_high`` the profile is nearly level, and ``flatness`` is that width in typical
        standard errors. ``imbalance`` is the net share of the items' weight that shows DIF in one direction.
        """
        return self._frame("identification", "ml1").set_index("group")

    def path(self) -> pd.DataFrame:
        """For ``lasso``: each ``penalty`` with its ``loglik``, the ``bic`` of its refitted model, and its items."""
        return self._frame("path", "lasso")
