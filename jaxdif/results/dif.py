"""The result of a DIF test."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxdif.data import frames, labels
from jaxdif.data.matching import Matching
from jaxdif.errors import InputError
from jaxdif.results import people, summary, text
from jaxdif.results.about import About
from jaxdif.results.base import Result
from jaxdif.results.curves import Curves, Later, Observed
from jaxdif.results.polytomous import NominalCurves
from jaxdif.results.regression import LogisticCurves, RegressionCurves


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class DIFResult(Result):
    """What every DIF test returns. Print it for a summary; `tidy` has the numbers.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.logistic(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> result.tidy().loc["Item3", ["dif", "favors", "status"]].tolist()
    [np.True_, 'male', 'ok']
    """

    _about: About
    _table: dict[str, np.ndarray]
    _history: np.ndarray | None
    _curves: Curves | None
    _observed: Later[Observed] | None
    _matching: Matching | None = None

    def tidy(self) -> pd.DataFrame:
        """One row an item, in input order: the test, the decision, the effect size and the status."""
        return pd.DataFrame(self._table, self._index())

    @property
    def flagged(self) -> list[Any]:
        """The items that show DIF."""
        return [item for item, flag in zip(self._about.items, self._table["dif"]) if flag]

    @property
    def history(self) -> pd.DataFrame | None:
        """The flags of each round of purification (round 0 is unpurified), or None without it."""
        if self._history is None:
            return None
        return pd.DataFrame(
            self._history, pd.RangeIndex(len(self._history), name="round"), self._index(), copy=True
        )

    def _facts(self) -> list[tuple[str, str]]:
        return summary.facts(self._about, self._history)

    def _page(self) -> text.Page:
        about, table = self._about, self._table
        return text.Page(
            about.title,
            self._facts(),
            summary.columns(about, table),
            [
                summary.verdict(about, text.labels(self.flagged)),
                *summary.remarks(about, table["status"]),
            ],
            table["dif"].tolist(),
        )

    def coef(
        self, parametrization: str = "intercept_slope", fit: str = "full", *, level: float = 0.95
    ) -> pd.DataFrame:
        """The estimates with standard errors and intervals, one row a coefficient.

        Parameters
        ----------
        parametrization
            ``"intercept_slope"`` or ``"irt"`` (discrimination a and difficulty b, by the delta method).
        fit
            ``"full"``, the model with DIF, or ``"null"``.
        level
            The confidence level.
        """
        return (self._curves or Curves()).coef(self._about, parametrization, fit, level)

    def predict(
        self,
        match: Any = None,
        group: Any = None,
        *,
        items: Any = None,
        fit: str = "full",
        level: float = 0.95,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Fitted probabilities with intervals, one row for each item, group, matching value and category.

        Binary items list only the right answer. Items and groups without a fit have no rows.

        Parameters
        ----------
        match
            Matching values, on the scale of the analysis. Default: 101 over the observed range.
        group, items
            One label or several. Default: all.
        fit, level
            As in `coef`.
        cumulative
            Give the probability of each category or a higher one.
        """
        about = self._about
        if self._curves is None or self._observed is None:
            raise InputError(
                f"{about.method} fits no curves, so it cannot predict. Try logistic or nonparametric."
            )
        if match is None:
            low, high = self._observed.value.span
            match = np.linspace(low, high, 101)
        x = frames.numbers(pd.Series(np.ravel(match), name="match"), "a matching value")
        if np.isnan(x).any():
            raise InputError(
                "match holds a missing value. Give a number for every point to predict at."
            )
        arrays = self._curves.predict(x, fit, level, cumulative)
        wanted = ~np.isnan(arrays[0])
        binary = all(categories == [0, 1] for categories in about.categories)
        category = np.arange(wanted.shape[3])
        listed = (category < np.array([len(c) for c in about.categories])[:, None]) & (
            category >= binary
        )
        wanted &= listed[:, None, None]
        if items is not None:
            wanted &= self._index().isin(frames.names("item", items, about.items))[
                :, None, None, None
            ]
        if group is not None:
            chosen = [
                labels.position("group", g, about.groups)
                for g in ([group] if frames.is_name(group) else group)
            ]
            wanted &= np.isin(np.arange(len(about.groups)), chosen)[:, None, None]
        i, g, point, k = np.nonzero(wanted)
        return pd.DataFrame(
            {
                "item": self._index()[i],
                "group": pd.Index(about.groups)[g],
                "match": x[point],
                "category": [about.categories[row][column] for row, column in zip(i, k)],
                **{
                    name: array[wanted]
                    for name, array in zip(("probability", "ci_low", "ci_high"), arrays)
                },
            }
        )

    def distractors(self) -> pd.DataFrame:
        """For ``nominal``: a Wald test for each distractor, that the groups choose it over the key alike."""
        if not isinstance(self._curves, NominalCurves):
            raise InputError(
                f"distractors() is available for nominal, not for {self._about.method}."
            )
        return self._curves.distractors(self._about)

    def _people(self, what: str, kind: type[Any]) -> tuple[Matching, Any]:
        if not isinstance(self._curves, kind):
            raise InputError(f"{what} is not available for {self._about.method}.")
        if self._matching is None:
            raise InputError(
                f"{what} needs each person's answers, which this result does not hold. Run the test again."
            )
        return self._matching, self._curves

    def fitted(self, fit: str = "full") -> pd.DataFrame:
        """Each person's expected score on each item, on the input's rows. Dropped rows are NaN."""
        return people.fitted(*self._people("fitted()", RegressionCurves), fit)

    def residuals(self, kind: str = "response", fit: str = "full") -> pd.DataFrame:
        """``"response"``, ``"pearson"`` or ``"deviance"`` residuals, laid out as `fitted`."""
        return people.residuals(*self._people("residuals()", RegressionCurves), kind, fit)

    def response_styles(self, fit: str = "full") -> pd.DataFrame:
        """Each person's inclination to ``guess``, ``know``, ``not_know`` and ``slip``, on the input's rows.

        These are the posterior probabilities of the four ways to arrive at an answer, averaged over the
        items that the person answered. They sum to 1. Dropped rows are NaN.
        """
        return people.response_styles(*self._people("response_styles()", LogisticCurves), fit)
