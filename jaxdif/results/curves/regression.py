"""Coefficients and predictions of curves that have parameters."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.errors import check_choice
from jaxdif.results.about import About
from jaxdif.results.base import CoefficientRows, Lazy
from jaxdif.results.curves.base import FITS, Band, Curves, is_irt
from jaxdif.stats import estimates

if TYPE_CHECKING:
    from jaxdif.core.binary import Logistic

CoefficientFunction = Callable[[np.ndarray], np.ndarray]
"""A function of the coefficients on the last axis. It must take complex numbers, for `jacobian`."""


class Term(NamedTuple):
    """A quantity that ``coef()`` reports.

    Attributes
    ----------
    name, difference
        The names of the reference's value and of a focal group's difference. None omits the row.
    function, uses
        The quantity as a function of one group's coefficients, and the indices of those that it
        depends on. It is listed if the first of them is estimated.
    category
        The index of the category that it belongs to, if any.
    probability
        True if it lies between 0 and 1.
    """

    name: str | None
    difference: str | None
    function: CoefficientFunction
    uses: list[int]
    category: int | None = None
    probability: bool = False


def entry(index: int) -> CoefficientFunction:
    """Return the function that picks one coefficient."""
    return lambda coefficients: coefficients[..., index]


def difficulty(intercept: CoefficientFunction, slope: int) -> CoefficientFunction:
    """Return the function b = -intercept / slope, the point at which the logit is zero."""
    return lambda coefficients: -intercept(coefficients) / coefficients[..., slope]


@dataclasses.dataclass(frozen=True)
class RegressionCoefficients:
    """Every item's coefficients, on the user's scale. The fits are the full and the null model.

    Attributes
    ----------
    values
        The coefficients, averaged over any booklets. They are NaN for an item without a fit.
    estimated, shared
        The coefficients that are in the model, and those that are equal in all groups.
    by_booklet
        Each booklet's own values. Only the people's fitted values need them.
    """

    values: Float[np.ndarray, "items fits groups coefficients"]
    estimated: Bool[np.ndarray, "items fits coefficients"]
    shared: Bool[np.ndarray, "items fits coefficients"]
    by_booklet: Float[np.ndarray, "items fits booklets groups coefficients"] | None = None


class SplitCovariance(Lazy[np.ndarray]):
    """A covariance whose full model's part can be had without the null model's, which is slow."""

    def __init__(self, full: Lazy[np.ndarray], null: Lazy[np.ndarray]) -> None:
        super().__init__(self._joined)
        self.full = full
        self._null = null

    def _joined(self) -> np.ndarray:
        return np.concatenate([self.full.value, self._null.value], axis=1)


class _Rows(NamedTuple):
    """Rows of ``coef()``, with indices in place of labels."""

    item: Int[np.ndarray, " rows"]
    group: Int[np.ndarray, " rows"]
    term: Int[np.ndarray, " rows"]
    estimate: Float[np.ndarray, " rows"]
    std_error: Float[np.ndarray, " rows"]
    at_bound: Bool[np.ndarray, " rows"]


@dataclasses.dataclass(frozen=True)
class RegressionCurves(Curves):
    """Curves with coefficients. A subclass says what the coefficients mean.

    ``covariance`` is that of all groups' coefficients of an item, and ``present`` marks the groups
    that have a curve.
    """

    coefficients: Lazy[RegressionCoefficients]
    covariance: Lazy[Float[np.ndarray, "items fits groups*coefficients groups*coefficients"]]
    present: Bool[np.ndarray, "items groups"]

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each category's probability at each x, from coefficients by item and group."""
        raise NotImplementedError

    def terms(self, irt: bool) -> Iterator[Term]:
        """Yield the quantities that ``coef()`` reports of each curve, in order."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The number of coefficients of one curve."""
        return self.coefficients.value.values.shape[-1]

    def place_of(self, fit: str) -> int:
        """Return the index of the full or the null fit. Latent methods keep only the full one."""
        fits = FITS[: self.coefficients.value.values.shape[1]]
        return fits.index(check_choice("fit", fit, fits))

    def values(self, fit: str) -> Float[np.ndarray, "items groups coefficients"]:
        return self.coefficients.value.values[:, self.place_of(fit)]

    def blocks(
        self, fit: str
    ) -> Float[np.ndarray, "items groups coefficients groups coefficients"]:
        """Return the covariance, with the groups on axes of their own."""
        items, groups = self.present.shape
        lazy = self.covariance
        if fit == "full" and isinstance(lazy, SplitCovariance):
            lazy = lazy.full
        covariance = lazy.value[:, self.place_of(fit)]
        return covariance.reshape(items, groups, self.size, groups, self.size)

    def within_group_covariance(
        self, fit: str
    ) -> Float[np.ndarray, "items groups coefficients coefficients"]:
        """Return the covariance of each group's coefficients, without that between groups."""
        return np.einsum("igkgl->igkl", self.blocks(fit))

    def coef(self, about: About, parametrization: str, fit: str, level: float) -> CoefficientRows:
        terms = list(self.terms(is_irt(parametrization)))
        by_term = [self._rows(about, fit, term, index) for index, term in enumerate(terms)]
        unsorted = _Rows(*(np.concatenate(column) for column in zip(*by_term)))
        order = np.lexsort((unsorted.term, unsorted.group, unsorted.item))
        rows = _Rows(*(column[order] for column in unsorted))

        names = []
        categories = []
        for item, group, index in zip(rows.item, rows.group, rows.term):
            term = terms[index]
            names.append(str(term.difference if group else term.name))
            categories.append(about.categories[item][term.category] if term.category else None)

        # A probability lies in [0, 1], and a difference of two in [-1, 1].
        is_probability = np.array([term.probability for term in terms])[rows.term]
        highest = np.where(is_probability, 1.0, np.inf)
        lowest = np.where(is_probability & (rows.group == 0), 0, -highest)
        low, high = estimates.normal_interval(rows.estimate, rows.std_error, level)
        return CoefficientRows.of(
            item=[about.items[item] for item in rows.item],
            parameter=names,
            group=[about.groups[group] for group in rows.group],
            category=categories,
            estimate=rows.estimate,
            std_error=rows.std_error,
            interval=estimates.Interval(np.maximum(low, lowest), np.minimum(high, highest)),
            at_bound=rows.at_bound,
        )

    def _rows(self, about: About, fit: str, term: Term, term_index: int) -> _Rows:
        """Return a term's value in the reference group, and each focal group's difference."""
        coefficients = self.values(fit)
        with np.errstate(divide="ignore", invalid="ignore"):  # unfitted items, slopes of zero
            value = term.function(coefficients)
            gradient = estimates.jacobian(term.function, coefficients)

        # Var(focal - reference) = Var(focal) + Var(reference) - 2 Cov(focal, reference)
        blocks = self.blocks(fit)
        within = np.einsum("igk,igkgl,igl->ig", gradient, blocks, gradient)
        cross = np.einsum("igk,igkl,il->ig", gradient, blocks[:, :, :, 0], gradient[:, 0])
        is_focal = np.arange(value.shape[1]) > 0
        variance = np.where(is_focal, within + within[:, :1] - 2 * cross, within)
        on_bound = term.probability & ((value <= 0) | (value >= 1))

        item, group = np.nonzero(self._listed(about, fit, term))
        return _Rows(
            item,
            group,
            term=np.full(len(item), term_index),
            estimate=value[item, group] - np.where(group > 0, value[item, 0], 0),
            std_error=estimates.error_from_variance(variance[item, group]),
            at_bound=on_bound[item, group] | on_bound[item, 0],
        )

    def _listed(self, about: About, fit: str, term: Term) -> Bool[np.ndarray, "items groups"]:
        """Mark the items and groups that have a row for this term."""
        coefficients = self.coefficients.value
        estimated = coefficients.estimated[:, self.place_of(fit), term.uses[0]]
        shared = coefficients.shared[:, self.place_of(fit)]
        differs = ~shared[:, term.uses].all(axis=1, keepdims=True)
        has_category = np.array([len(labels) > (term.category or 0) for labels in about.categories])

        listed = self.present & (estimated & has_category)[:, None]
        listed[:, 0] &= term.name is not None
        listed[:, 1:] &= differs & (term.difference is not None)
        return listed

    def predict(self, x: np.ndarray, fit: str, level: float, cumulative: bool) -> Band:
        coefficients = self.values(fit)
        curve = functools.partial(self._curve, x, cumulative)
        with np.errstate(invalid="ignore"):  # unfitted items have NaN coefficients
            probability = curve(coefficients)
            gradient = estimates.jacobian(curve, coefficients)
        std_error = estimates.delta_errors(gradient, self.within_group_covariance(fit)[:, :, None])
        probability = np.where(self.present[:, :, None, None], np.minimum(probability, 1), np.nan)
        return Band(probability, *estimates.logit_interval(probability, std_error, level))

    def _curve(self, x: np.ndarray, cumulative: bool, coefficients: np.ndarray) -> np.ndarray:
        probabilities = self.probabilities(coefficients, x)
        if cumulative:  # of each category or a higher one
            return probabilities[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return probabilities


@dataclasses.dataclass(frozen=True)
class LogisticCurves(RegressionCurves):
    """Binary logistic curves, whose coefficients are (intercept, slope, c, d)."""

    @property
    def family(self) -> Logistic:
        from jaxdif.core.binary import Logistic  # it needs JAX, and other results do not

        return Logistic()

    def probabilities(self, coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.family.probabilities(coefficients, x)

    def terms(self, irt: bool) -> Iterator[Term]:
        if irt:
            yield Term("a", "a_dif", entry(1), [1])
            yield Term("b", "b_dif", difficulty(entry(0), 1), [0, 1])
        else:
            yield Term("b0", "b2", entry(0), [0])
            yield Term("b1", "b3", entry(1), [1])
        yield Term("c", "c_dif", entry(2), [2], probability=True)
        yield Term("d", "d_dif", entry(3), [3], probability=True)
