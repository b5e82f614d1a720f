"""Regressions for items with several categories: ordered ones, and options with a key."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from scipy import special

from jaxdif.aliases import Label
from jaxdif.core import polytomous
from jaxdif.core.logistic_models import HYPOTHESES, ParameterLayout, mask
from jaxdif.core.polytomous import NEVER
from jaxdif.data.sample.cells import Cells
from jaxdif.errors import check_choice, listing
from jaxdif.methods.observed.regression.model import Lines, NestedFits, RegressionModel, for_both
from jaxdif.results.base import Lazy
from jaxdif.results.curves.polytomous import NominalCurves, OrdinalCurves
from jaxdif.results.curves.regression import RegressionCoefficients
from jaxdif.stats.regression.fitting import Regressions

_RARE = 5
"""With fewer answers in a category, the chi-square distribution is a poor guide."""
_LOGITS_IN_A_PROBIT = 1.75
_MOST_CORRELATION = 0.93
"""The cap on a starting correlation. It gives a slope of 4.4, past which the likelihood is flat."""


class Sharing(NamedTuple):
    """The masks of (intercepts, slopes) that the groups share, in the full and the null model."""

    full: Bool[np.ndarray, " 2"]
    null: Bool[np.ndarray, " 2"]

    @classmethod
    def of(cls, dif: str) -> "Sharing":
        tested, assumed = HYPOTHESES[check_choice("dif", dif, HYPOTHESES)]
        return cls(full=mask(assumed)[:2], null=mask(assumed + tested)[:2])

    @property
    def tested(self) -> Bool[np.ndarray, " 2"]:
        return self.null & ~self.full


class _PolytomousModel(RegressionModel):
    _sharing: Sharing

    def tested_trends(self) -> Bool[np.ndarray, " 3"]:
        return np.append(self._sharing.tested, False)

    def columns(
        self, cells: Cells, fits: Regressions, curves: np.ndarray, probabilities: np.ndarray
    ) -> dict[str, np.ndarray]:
        answers = np.einsum("ibgck->igk", cells.counts)
        group_answered = cells.people.sum(axis=1) > 0
        has_category = ~np.isnan(cells.points)
        rare = (answers < _RARE) & group_answered[..., None] & has_category[:, None]
        return {"rare_categories": rare.any(axis=1).sum(axis=1)}

    def notes(self, columns: dict[str, np.ndarray], names: list[Label]) -> list[str]:
        affected = [name for name, count in zip(names, columns["rare_categories"]) if count > 0]
        if not affected:
            return []
        return [
            f"Some category is rare (under {_RARE} answers) or absent in a group for "
            f"{listing(affected)}. Such categories are kept, and counted in rare_categories; "
            "merging them makes the test more reliable."
        ]


def _smoothed_margin(fits: NestedFits) -> np.ndarray:
    """Count each row's answers by category, adding half an answer to keep every logit finite."""
    return np.einsum("isck->ik", fits.regressions.counts) + 0.5


def _polyserial_start(fits: NestedFits, margin: np.ndarray) -> np.ndarray:
    """Return the cumulative logits of a normal variable cut at the margin's quantiles.

    Its correlation with the standardised x is Cov(x, category) / Σ φ(cut).
    """
    people = margin.sum(axis=1, keepdims=True)
    cuts = special.ndtri(margin.cumsum(axis=1)[:, :-1] / people)
    summed_x = np.einsum("isck,isc->ik", fits.regressions.counts, fits.regressions.x)
    covariance = summed_x @ np.arange(margin.shape[1]) / people[:, 0]
    densities = np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi)
    correlation = np.clip(covariance / densities.sum(axis=1), -_MOST_CORRELATION, _MOST_CORRELATION)
    unit = _LOGITS_IN_A_PROBIT / np.sqrt(1 - correlation**2)
    first_and_changes = np.diff(-cuts, prepend=0)
    return unit[:, None] * np.insert(first_and_changes, 1, correlation, axis=1)


class OrdinalModel(_PolytomousModel):
    """Adjacent-category or cumulative logits.

    The coefficients are the first intercept, the slope, and each later intercept's change.
    ``is_steep`` says that the items rise steeply with the matching value, as they do with their own
    trait. Cumulative logits then start with a slope, which saves a third of the steps.
    """

    def __init__(self, sharing: Sharing, *, adjacent: bool, is_steep: bool = False) -> None:
        self.family = polytomous.Multinomial() if adjacent else polytomous.Cumulative()
        self._sharing = sharing
        self._adjacent = adjacent
        self._is_steep = is_steep

    def testing(self, sharing: Sharing) -> "OrdinalModel":
        """Return the same curves under another hypothesis."""
        return OrdinalModel(sharing, adjacent=self._adjacent)

    def layout(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        rows, size = cells.points.shape  # as many coefficients as categories
        is_change = np.arange(size) > 1
        # The groups always share the changes, so they differ by as much in every step.
        shared = np.c_[np.array(self._sharing), np.ones((2, size - 2), bool)]
        upper = np.full(size, np.inf)
        if not self._adjacent:  # cumulative logits cannot rise from one step to the next
            upper[is_change] = 0
        return ParameterLayout(
            free=for_both(~np.isnan(cells.points)),
            shared=shared.repeat(rows, axis=0),
            default=np.tile(np.where(is_change, NEVER, 0), (2 * rows, 1)),
            present=for_both(cells.people > 0),
            lower=np.full(size, -np.inf),
            upper=upper,
            offsets=2,
            basis=polytomous.ordinal_basis(size - 1, self._adjacent),
        )

    def start(self, fits: NestedFits) -> np.ndarray:
        """Start at the margin's logits, with a slope of zero unless it is known to be steep."""
        margin = _smoothed_margin(fits)
        if self._is_steep and not self._adjacent:
            return _polyserial_start(fits, margin)[:, None]
        if self._adjacent:
            odds = margin[:, 1:] / margin[:, :-1]
        else:
            at_least = margin[:, ::-1].cumsum(axis=1)[:, ::-1]
            odds = at_least[:, 1:] / (at_least[:, :1] - at_least[:, 1:])
        first_and_changes = np.diff(np.log(odds), prepend=0)
        return np.insert(first_and_changes, 1, 0, axis=1)[:, None]

    def curves(
        self,
        coefficients: Lazy[RegressionCoefficients],
        covariance: Lazy[np.ndarray],
        present: np.ndarray,
    ) -> OrdinalCurves:
        return OrdinalCurves(coefficients, covariance, present, self._adjacent)


class NominalModel(_PolytomousModel):
    """Multinomial logits against the key: each distractor's intercept, then each one's slope."""

    def __init__(self, sharing: Sharing, categories: list[list[Label]]) -> None:
        self.family = polytomous.Multinomial()
        self._sharing = sharing
        self._categories = categories

    def lines(self, coefficients: int) -> Lines:
        intercepts, slopes = np.split(np.arange(coefficients), 2)
        return Lines(intercepts, slopes)

    def layout(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        chosen = np.einsum("ibgck->ik", cells.counts)[:, 1:] > 0
        rows, distractors = chosen.shape
        shared = np.array(self._sharing).repeat(distractors, axis=1)
        return ParameterLayout(
            free=for_both(np.c_[chosen, chosen]),
            shared=shared.repeat(rows, axis=0),
            default=np.tile(np.repeat([NEVER, 0], distractors), (2 * rows, 1)),
            present=for_both(cells.people > 0),
            lower=np.full(2 * distractors, -np.inf),
            upper=np.full(2 * distractors, np.inf),
            offsets=2 * distractors,
        )

    def start(self, fits: NestedFits) -> np.ndarray:
        """Start at the margin's logits, with slopes of zero."""
        logs = np.log(_smoothed_margin(fits))
        intercepts = logs[:, 1:] - logs[:, :1]
        return np.c_[intercepts, np.zeros_like(intercepts)][:, None]

    def columns(
        self, cells: Cells, fits: Regressions, curves: np.ndarray, probabilities: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Add the distractor whose curves lie furthest from the reference group's."""
        groups = cells.x.shape[2]
        reference_curves = curves[:, ::groups].repeat(groups, axis=1)  # of each stratum's booklet
        gaps = np.abs(probabilities - self.family.probabilities(reference_curves, fits.x))
        summed = np.einsum("isck,isc->ik", gaps, fits.counts.sum(axis=-1))
        furthest = 1 + np.where(np.isnan(cells.points), -1, summed)[:, 1:].argmax(axis=1)
        names = [self._categories[item][k] for item, k in zip(cells.item, furthest)]
        common = super().columns(cells, fits, curves, probabilities)
        return common | {"distractor": np.fromiter(names, object)}

    def curves(
        self,
        coefficients: Lazy[RegressionCoefficients],
        covariance: Lazy[np.ndarray],
        present: np.ndarray,
    ) -> NominalCurves:
        return NominalCurves(coefficients, covariance, present, self._sharing.tested)
