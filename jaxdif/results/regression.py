"""Coefficients and predictions of the regression tests."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import special

from jaxdif.core.binary import Logistic
from jaxdif.errors import choice
from jaxdif.results.about import About
from jaxdif.results.curves import FITS, Curves, Later, coefficient_table, normal_quantile


class Term(NamedTuple):
    """A reported coefficient: ``function`` of one group's curve, listed if its first ``uses`` is estimated.

    The reference group's value is listed as ``name``, and a focal group's excess over it as ``difference``.
    """

    name: str | None
    difference: str | None
    uses: list[int]
    function: Callable[[np.ndarray], np.ndarray]
    category: int | None = None
    probability: bool = False


def entry(k: int) -> Callable[[np.ndarray], np.ndarray]:
    return lambda curve: curve[..., k]


def jacobian(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Derivatives along the last axis of ``point``, on a new last axis. The complex step makes them exact."""
    steps = 1e-30j * np.eye(point.shape[-1])
    return np.stack([function(point + step).imag / 1e-30 for step in steps], axis=-1)


def logit_interval(p: np.ndarray, error: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """A delta-method interval on the logit scale, so that it stays within [0, 1]."""
    inner = np.clip(p, 1e-12, 1 - 1e-12)
    margin = normal_quantile(level) * error / (inner * (1 - inner))
    low, high = (special.expit(special.logit(inner) + sign * margin) for sign in (-1, 1))
    return np.minimum(low, p), np.maximum(high, p)


@dataclasses.dataclass(frozen=True)
class RegressionCurves(Curves):
    """Arrays by item and fit (full, null), on the user's scale of the matching value.

    ``estimates`` has each group's ``coefficients``, those of each booklet's groups (``strata``), and the
    masks ``free`` and ``tied``. ``errors`` has the ``covariance`` of all groups' coefficients.
    """

    estimates: Later[dict[str, np.ndarray]]
    errors: Later[dict[str, np.ndarray]]
    present: Bool[np.ndarray, "items groups"]

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Coefficients by item and anything else, to probabilities at each x of each category."""
        raise NotImplementedError

    def terms(self, irt: bool) -> Iterator[Term]:
        raise NotImplementedError

    def array(self, name: str, fit: str) -> np.ndarray:
        source = self.errors if name == "covariance" else self.estimates
        fits = FITS[: source.value[name].shape[1]]
        return source.value[name][:, fits.index(choice("fit", fit, fits))]

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> pd.DataFrame:
        irt = choice("parametrization", parametrization, ("intercept_slope", "irt")) == "irt"
        coefficients, free, tied = (
            self.array(name, fit) for name in ("coefficients", "free", "tied")
        )
        items, groups, size = coefficients.shape
        covariance = self.array("covariance", fit).reshape(items, groups, size, groups, size)
        focal = np.arange(groups) > 0
        parts = []
        for place, term in enumerate(self.terms(irt)):
            with np.errstate(divide="ignore", invalid="ignore"):
                value, slope = term.function(coefficients), jacobian(term.function, coefficients)
            own = np.einsum("igk,igkgl,igl->ig", slope, covariance, slope)
            cross = np.einsum("igk,igkl,il->ig", slope, covariance[:, :, :, 0], slope[:, 0])
            variance = own + focal * (own[:, :1] - 2 * cross)
            bound = term.probability & ((value <= 0) | (value >= 1))
            differs = (tied[:, term.uses] == 0).any(axis=1) & (term.difference is not None)
            differs &= free[:, term.uses[0]] == 1
            estimated = (free[:, term.uses[0]] == 1) & (term.name is not None)
            exists = (
                self.present
                & np.array([len(c) > (term.category or 0) for c in about.categories])[:, None]
            )
            item, group = np.nonzero(exists & np.where(focal, differs[:, None], estimated[:, None]))
            limit = np.ones(len(item)) * (1.0 if term.probability else np.inf)
            parts.append({
                "order": np.c_[item, group, np.full(len(item), place)],
                "parameter": np.array([term.name, term.difference])[np.minimum(group, 1)],
                "category": np.array([term.category and about.categories[i][term.category] for i in item], object),
                "estimate": value[item, group] - np.where(group > 0, value[item, 0], 0),
                "std_error": np.sqrt(np.maximum(variance[item, group], 0)),
                "low": np.where(term.probability & (group == 0), 0, -limit),
                "high": limit,
                "at_bound": (bound | bound[:, :1])[item, group],
            })  # fmt: skip
        rows: dict[str, Any] = {
            name: np.concatenate([part[name] for part in parts]) for name in parts[0]
        }
        order = np.lexsort(rows["order"].T[::-1])
        rows = {name: values[order] for name, values in rows.items()}
        rows["item"] = [about.items[i] for i in rows["order"][:, 0]]
        rows["group"] = [about.groups[g] for g in rows["order"][:, 1]]
        return coefficient_table(rows, level)

    def predict(
        self, x: np.ndarray, fit: str, level: float, cumulative: bool
    ) -> tuple[np.ndarray, ...]:
        coefficients = self.array("coefficients", fit)
        items, groups, size = coefficients.shape

        def curve(coefficients: np.ndarray) -> np.ndarray:
            p = self.probabilities(coefficients, x)
            return p[..., ::-1].cumsum(axis=-1)[..., ::-1] if cumulative else p

        covariance = np.einsum(
            "igkgl->igkl", self.array("covariance", fit).reshape(items, groups, size, groups, size)
        )
        with np.errstate(invalid="ignore"):  # untested items have NaN coefficients
            slope, p = jacobian(curve, coefficients), curve(coefficients)
        variance = np.einsum("igxcl,igxcl->igxc", slope @ covariance[:, :, None], slope)
        p = np.where(self.present[:, :, None, None], np.minimum(p, 1), np.nan)
        return p, *logit_interval(p, np.sqrt(np.maximum(variance, 0)), level)


@dataclasses.dataclass(frozen=True)
class LogisticCurves(RegressionCurves):
    """The coefficients are (intercept, slope, c, d)."""

    family: ClassVar = Logistic()

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.family.probabilities(coefficients, x)

    def terms(self, irt: bool) -> Iterator[Term]:
        if irt:
            yield Term("a", "a_dif", [1], entry(1))
            yield Term("b", "b_dif", [0, 1], lambda curve: -curve[..., 0] / curve[..., 1])
        else:
            yield Term("b0", "b2", [0], entry(0))
            yield Term("b1", "b3", [1], entry(1))
        yield Term("c", "c_dif", [2], entry(2), probability=True)
        yield Term("d", "d_dif", [3], entry(3), probability=True)
