"""The result of a DIF test: its table of items, and its contrasts by focal group."""

import dataclasses
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxdif.aliases import Label, Names
from jaxdif.data import frames, labels
from jaxdif.data.sample.matching import Matching
from jaxdif.errors import InputError
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.base import CoefficientRows, ItemResult, Lazy
from jaxdif.results.curves import fitted
from jaxdif.results.curves.base import Curves
from jaxdif.results.curves.fitted import response_styles
from jaxdif.results.curves.observed import Observed
from jaxdif.results.curves.regression import LogisticCurves, RegressionCurves
from jaxdif.results.summary import ItemColumns
from jaxdif.stats.estimates import normal_interval

C = TypeVar("C", bound=Curves)

_DEFAULT_POINTS = 101
_MOST_ROWS_SHOWN = 60
"""A summary should stay about a page long, however many groups there are."""
_SHOWN_LEVEL = 0.95


@dataclasses.dataclass(frozen=True, kw_only=True)
class Contrasts:
    """One comparison for each item and focal group. Where there is none, the status says why.

    Attributes
    ----------
    meaning
        What the effect measures, in words.
    effect, std_error, effect_class
        The size of the DIF, which is below zero if the focal group is at a disadvantage.
    p_value, p_adjusted
        The method's test of this group alone. The adjustment counts all items and groups.
    n
        The number of the focal group's responses.
    status
        A value of `jaxdif.stats.status`.
    covariates
        The tested covariates, which follow the focal groups. Their effects are per SD.
    """

    meaning: str
    effect: Float[np.ndarray, "items focal"]
    std_error: Float[np.ndarray, "items focal"]
    effect_class: Shaped[np.ndarray, "items focal"]
    p_value: Float[np.ndarray, "items focal"]
    p_adjusted: Float[np.ndarray, "items focal"]
    n: Int[np.ndarray, "items focal"]
    status: Shaped[np.ndarray, "items focal"]
    covariates: list[Label] = dataclasses.field(default_factory=list)

    def table(self, about: About, level: float) -> pd.DataFrame:
        """Return the frame of ``contrasts()``, with intervals at this confidence level."""
        interval = normal_interval(self.effect, self.std_error, level)
        columns = {
            "effect": self.effect,
            "std_error": self.std_error,
            "ci_low": interval.low,
            "ci_high": interval.high,
            "p_value": self.p_value,
            "p_adjusted": self.p_adjusted,
            "effect_class": self.effect_class,
            "n": self.n,
            "status": self.status,
        }
        items = pd.Index(about.items, name="item", tupleize_cols=False)
        focal = pd.Index([*about.groups[1:], *self.covariates], name="group", tupleize_cols=False)
        index = pd.MultiIndex.from_product([items, focal])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def detail(self, about: About, flagged: Bool[np.ndarray, " items"]) -> text.Detail:
        """Return the flagged items' contrasts for a summary: if many, those with the smallest p."""
        table = self.table(about, _SHOWN_LEVEL)
        table = table[flagged.repeat(self.effect.shape[1])]
        reference = text.printable(about.groups[0])
        heading = f"The flagged items, each group against {reference}. Effect: {self.meaning}."
        if len(table) > _MOST_ROWS_SHOWN:
            heading += (
                f" These are the {_MOST_ROWS_SHOWN} clearest of {len(table):,}; contrasts() "
                "(--contrasts) has all."
            )
            clearest = np.argsort(table["p_value"].to_numpy(), kind="stable")[:_MOST_ROWS_SHOWN]
            table = table.iloc[np.sort(clearest)]

        columns = {
            "item": text.labels(table.index.get_level_values("item")),
            "group": text.labels(table.index.get_level_values("group")),
            "effect": text.numbers(table["effect"], 3),
            "95% from": text.numbers(table["ci_low"], 3),
            "to": text.numbers(table["ci_high"], 3),
            "class": table["effect_class"].fillna("-").tolist(),
            "p": [text.p_value(value) for value in table["p_value"]],
            "p adj.": [text.p_value(value) for value in table["p_adjusted"]],
            "status": table["status"].tolist(),
        }
        if about.adjust == "none":
            del columns["p adj."]
        return text.Detail(heading, columns)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class DIFResult(ItemResult):
    """The result of a DIF test. Print it for a summary; `tidy` has the numbers.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.logistic(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> result.tidy().loc["Item3", ["dif", "favors", "status"]].tolist()
    [np.True_, 'male', 'ok']
    """

    _about: About
    _table: ItemColumns
    _history: Bool[np.ndarray, "rounds items"] | None = None
    _curves: Curves | None = None
    _observed: Lazy[Observed] | None = None
    _contrasts: Lazy[Contrasts] | None = None
    _matching: Matching | None = None  # people's data, which a saved or streamed result lacks

    def tidy(self) -> pd.DataFrame:
        """Return a row for each item, in input order, with its test, flag, effect and status."""
        return pd.DataFrame(self._table, self._index())

    def contrasts(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return each focal group's comparison with the reference, indexed by item and group.

        A negative ``effect`` means that the focal group is at a disadvantage. It is ETS's delta
        for a binary item and the standardised mean difference for a rating; `sibtest` and
        `standardization` give their difference in proportions. ``p_value`` is the method's
        test of that group alone, and ``p_adjusted`` allows for all rows.

        Parameters
        ----------
        level
            The confidence level of ``ci_low`` and ``ci_high``.

        Examples
        --------
        >>> import jaxdif
        >>> result = jaxdif.mantel_haenszel(jaxdif.read("examples/exam.csv"), "gender")
        >>> result.contrasts().loc["Item8", "effect"].round(1).to_dict()
        {'male': -2.0}
        """
        if self._contrasts is None:
            raise InputError(
                "This result has no contrasts: it compares models and not groups, or was saved "
                "without them. Run a test of groups, such as logistic, on the data."
            )
        return self._contrasts.value.table(self._about, level)

    @property
    def flagged(self) -> list[Label]:
        """The items that show DIF."""
        return [item for item, flag in zip(self._about.items, self._table["dif"]) if flag]

    @property
    def history(self) -> pd.DataFrame | None:
        """The flags of each round of purification (round 0 is unpurified), or None without it."""
        if self._history is None:
            return None
        rounds = pd.RangeIndex(len(self._history), name="round")
        return pd.DataFrame(self._history, rounds, self._index(), copy=True)

    def _facts(self) -> list[text.Fact]:
        return summary.facts(self._about, self._table, self._history)

    def _page(self) -> text.Page:
        verdict = summary.verdict(self._about, text.labels(self.flagged))
        return text.Page(
            title=self._about.title,
            facts=self._facts(),
            columns=summary.columns(self._about, self._table),
            remarks=[verdict, *summary.remarks(self._about, self._table["status"])],
            flags=self._table["dif"].tolist(),
            details=self._details(),
        )

    def _details(self) -> list[text.Detail]:
        """Return the flagged items' contrasts, if an item's row does not tell whom it harms."""
        if self._contrasts is None or not self.flagged:
            return []
        if len(self._about.groups) - 1 + len(covariates_of(self)) <= 1:
            return []
        return [self._contrasts.value.detail(self._about, self._table["dif"])]

    def coef(
        self, parametrization: str = "intercept_slope", fit: str = "full", *, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the estimates with standard errors and intervals, a row for each coefficient.

        Parameters
        ----------
        parametrization
            ``"intercept_slope"``, or ``"irt"`` for the discrimination a and the difficulty b, by
            the delta method.
        fit
            ``"full"``, the model with DIF, or ``"null"``.
        level
            The confidence level.
        """
        return self._coefficient_rows(level, parametrization, fit).frame()

    def _coefficient_rows(
        self, level: float, parametrization: str = "intercept_slope", fit: str = "full"
    ) -> CoefficientRows:
        return (self._curves or Curves()).coef(self._about, parametrization, fit, level)

    def predict(
        self,
        match: ArrayLike | None = None,
        group: Names = None,
        *,
        items: Names = None,
        fit: str = "full",
        level: float = 0.95,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Return fitted probabilities and intervals by item, group, matching value and category.

        Binary items list only the right answer. Items and groups without a fit have no rows.

        Parameters
        ----------
        match
            The matching values, on the scale of the analysis. Default: 101 over the observed range.
        group, items
            The groups and items to predict for: one label or several. Default: all.
        fit, level
            The model and the confidence level, as in `coef`.
        cumulative
            Give the probability of each category or a higher one.
        """
        about = self._about
        if self._curves is None or self._observed is None:
            raise InputError(
                f"{about.method} fits no curves, so it cannot predict. Try logistic or "
                "nonparametric."
            )
        if match is None:
            lowest, highest = self._observed.value.span
            match = np.linspace(lowest, highest, _DEFAULT_POINTS)
        x = frames.numbers(pd.Series(np.ravel(match), name="match"), "a matching value")
        if np.isnan(x).any():
            raise InputError(
                "match holds a missing value. Give a number for every point to predict at."
            )

        band = self._curves.predict(x, fit, level, cumulative)
        listed = ~np.isnan(band.probability)
        listed &= self._listed_categories(listed.shape[3])[:, None, None]
        if items is not None:
            chosen = frames.names("item", items, about.items)
            listed &= self._index().isin(chosen)[:, None, None, None]
        if group is not None:
            listed &= self._chosen_groups(group)[:, None, None]

        item, group_index, point, category = np.nonzero(listed)
        return pd.DataFrame(
            {
                "item": self._index()[item],
                "group": pd.Index(about.groups)[group_index],
                "match": x[point],
                "category": [about.categories[i][k] for i, k in zip(item, category)],
                "probability": band.probability[listed],
                "ci_low": band.low[listed],
                "ci_high": band.high[listed],
            }
        )

    def _listed_categories(self, width: int) -> Bool[np.ndarray, "items categories"]:
        categories = self._about.categories
        listed = np.arange(width) < np.array([len(item) for item in categories])[:, None]
        if all(item == [0, 1] for item in categories):
            listed[:, 0] = False
        return listed

    def _chosen_groups(self, names: Names) -> Bool[np.ndarray, " groups"]:
        chosen = np.zeros(len(self._about.groups), bool)
        for name in [names] if frames.is_name(names) else names:
            chosen[labels.position("group", name, self._about.groups)] = True
        return chosen

    def distractors(self) -> pd.DataFrame:
        """Return, for `nominal`, a Wald test of DIF in each distractor's odds against the key."""
        from jaxdif.results.curves.polytomous import NominalCurves  # it needs JAX

        if not isinstance(self._curves, NominalCurves):
            raise InputError(
                f"distractors() is available for nominal, not for {self._about.method}."
            )
        return self._curves.distractors(self._about)

    def _people_and_curves(self, accessor: str, kind: type[C]) -> tuple[Matching, C]:
        if not isinstance(self._curves, kind):
            raise InputError(f"{accessor} is not available for {self._about.method}.")
        if self._matching is None:
            raise InputError(
                f"{accessor} needs each person's answers, which this result does not hold. Run the "
                "test again."
            )
        return self._matching, self._curves

    def fitted(self, fit: str = "full") -> pd.DataFrame:
        """Return each person's expected item scores, on the input's rows. Dropped rows are NaN."""
        matching, curves = self._people_and_curves("fitted()", RegressionCurves)
        return fitted.fitted(matching, curves, fit)

    def residuals(self, kind: str = "response", fit: str = "full") -> pd.DataFrame:
        """Return ``"response"``, ``"pearson"`` or ``"deviance"`` residuals, shaped as `fitted`."""
        matching, curves = self._people_and_curves("residuals()", RegressionCurves)
        return fitted.residuals(matching, curves, kind, fit)

    def response_styles(self, fit: str = "full") -> pd.DataFrame:
        """Return each person's inclination to ``guess``, ``know``, ``not_know`` and ``slip``.

        These are the posterior probabilities of the four ways to arrive at an answer, averaged over
        the items that the person answered. They sum to 1. The rows are the input's, and dropped
        ones are NaN.
        """
        matching, curves = self._people_and_curves("response_styles()", LogisticCurves)
        return response_styles(matching, curves, fit)


class DIFParts(NamedTuple):
    """What a `DIFResult` holds beside its table. A part that it lacks is None."""

    curves: Curves | None
    observed: Lazy[Observed] | None
    contrasts: Lazy[Contrasts] | None
    matching: Matching | None


def parts_of(result: DIFResult) -> DIFParts:
    """Return a result's private parts, for the code that pools, plots or reports it."""
    return DIFParts(result._curves, result._observed, result._contrasts, result._matching)


def covariates_of(result: DIFResult) -> list[Label]:
    """Return the covariates that have contrasts, without computing any if there are none."""
    if result._contrasts is None or not result._about.options.get("covariates"):
        return []
    return result._contrasts.value.covariates
