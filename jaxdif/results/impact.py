"""What the DIF does to test scores, and what each remedy would do, as tables."""

import dataclasses
import functools
import numbers
from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif.aliases import Label
from jaxdif.errors import InputError
from jaxdif.inference.impact.curves import (
    CurvePair,
    ExpectedScoreCurves,
    GapSizes,
    ItemMask,
    trait_leads,
)
from jaxdif.inference.impact.distributions import SumScores
from jaxdif.inference.impact.intervals import GapErrors
from jaxdif.results.about import About
from jaxdif.stats.estimates import normal_interval

Row = dict[str, float | np.ndarray]
Chosen = Bool[np.ndarray, "groups items"]
"""The items that a remedy is for, in each group."""
Scorer = Callable[[ExpectedScoreCurves, Chosen], pd.DataFrame]
"""It scores the people, given the items that get parameters of their own."""

KEEP = "keep"
DROP = "drop"
SEPARATE = "separate"


@dataclasses.dataclass(frozen=True)
class Impact:
    """A model of all groups' scores. The focal groups are those after the first.

    Attributes
    ----------
    kept
        The items of the result that the ``curves`` cover.
    covariance
        Of the errors in each focal group's gap, at its nodes.
    lead_ignoring_dif
        The `trait_leads` if all groups share all items.
    scorer
        A saved result has none.
    """

    curves: ExpectedScoreCurves
    kept: Bool[np.ndarray, " all_items"]
    covariance: Float[np.ndarray, "focal nodes nodes"]
    lead_ignoring_dif: Float[np.ndarray, " focal"]
    scorer: Scorer | None = None

    @functools.cached_property
    def pairs(self) -> dict[int, CurvePair]:
        """By the place of the focal group."""
        return {focal: self.curves.pair(focal) for focal in range(1, len(self.curves.items))}

    def errors(self, focal: int) -> GapErrors:
        return GapErrors(self.covariance[focal - 1], self.curves.density(focal))

    def of_groups(self, about: About, passing: float | None, level: float) -> pd.DataFrame:
        """The frame that ``impact()`` returns."""
        is_number = isinstance(passing, numbers.Real) and not isinstance(passing, bool)
        if passing is not None and not (is_number and np.isfinite(passing)):
            raise InputError(f"passing is the lowest sum score that passes, not {passing!r}.")
        rows = []
        for focal, lead in zip(self.pairs, trait_leads(self.curves.trait)):
            row = self._gaps(focal, level, about.options.get("seed", 0)) | self._leads(focal, lead)
            if passing is not None:
                row |= self._pass_rates(focal, passing, level)
            rows.append({name: float(value) for name, value in row.items()})
        table = pd.DataFrame(rows, _index(about.groups[1:], "group"))
        table["n_items"] = self.curves.given[1:].sum(axis=1)
        return table

    def _gaps(self, focal: int, level: float, seed: int) -> Row:
        pair, errors = self.pairs[focal], self.errors(focal)
        sizes = pair.test_sizes(pair.given)
        sd = pair.score_sd(pair.given)
        std_error = errors.std_error(pair.density)
        signed = normal_interval(sizes.signed, std_error, level)
        unsigned = errors.unsigned_interval(pair.gap(pair.given), level, seed)
        return {
            "signed": sizes.signed,
            "unsigned": sizes.unsigned,
            "std_error": std_error,
            "ci_low": signed.low,
            "ci_high": signed.high,
            "unsigned_low": unsigned.low,
            "unsigned_high": unsigned.high,
            "score_sd": sd,
            "signed_in_sd": sizes.signed / sd,
            "unsigned_in_sd": sizes.unsigned / sd,
            "utds": pair.given @ pair.item_sizes().unsigned,
            "etssd": sizes.standardised,
            "d_max": sizes.largest,
        }

    def _leads(self, focal: int, on_trait: float) -> Row:
        pair = self.pairs[focal]
        return {
            "score_difference": pair.lead(pair.own),
            "score_difference_corrected": pair.lead(pair.fair),
            "trait_difference": self.lead_ignoring_dif[focal - 1],
            "trait_difference_corrected": on_trait,
        }

    def _pass_rates(self, focal: int, passing: float, level: float) -> Row:
        rates = SumScores(self.curves, focal).pass_rates(passing)
        change = np.asarray(rates.own - rates.fair)
        interval = normal_interval(change, self.errors(focal).std_error(rates.sensitivity), level)
        return {
            "pass_rate": rates.own,
            "pass_rate_change": change,
            "pass_rate_change_low": interval.low,
            "pass_rate_change_high": interval.high,
        }

    def item_sizes(self, focal: int) -> GapSizes:
        """Over all items of the result. One that the group lacks, or a constant one, has zeros."""
        pair = self.pairs[focal]
        sizes = np.zeros((len(GapSizes._fields), len(self.kept)))
        sizes[:, self.kept] = np.array(pair.item_sizes()) * pair.given
        return GapSizes(*sizes)

    def of_items(self, about: About) -> pd.DataFrame:
        """The frame that ``item_impact()`` returns."""
        by_focal = [np.column_stack(self.item_sizes(focal)) for focal in self.pairs]
        table = np.stack(by_focal, axis=1)
        levels = [_index(about.items, "item"), _index(about.groups[1:], "group")]
        columns = ["signed", "unsigned", "d_max", "essd"]
        rows = table.reshape(-1, len(columns))
        return pd.DataFrame(rows, pd.MultiIndex.from_product(levels), columns)

    def remedies(self, about: About, chosen: Chosen) -> pd.DataFrame:
        """The frame that ``remedies()`` returns."""
        rows = []
        for focal, pair in self.pairs.items():
            others = ~chosen[focal, self.kept]
            everything = np.ones_like(others)
            if not (pair.given & others).any():
                raise InputError(
                    f"Without these items group {about.groups[focal]!r} would have no test left. "
                    "Name fewer in items."
                )
            rows += [
                self._remedied(focal, scored=everything, biasing=everything),
                self._remedied(focal, scored=others, biasing=others),
                self._remedied(focal, scored=everything, biasing=others),
            ]
        levels = [_index(about.groups[1:], "group"), _index([KEEP, DROP, SEPARATE], "remedy")]
        return pd.DataFrame(rows, pd.MultiIndex.from_product(levels))

    def _remedied(self, focal: int, scored: ItemMask, biasing: ItemMask) -> dict[str, float]:
        pair = self.pairs[focal]
        sizes = pair.test_sizes(biasing)
        sd = pair.score_sd(scored)
        return {
            "n_items": int(np.count_nonzero(pair.given & scored)),
            "signed": float(sizes.signed),
            "unsigned": float(sizes.unsigned),
            "signed_in_sd": float(sizes.signed / sd),
            "unsigned_in_sd": float(sizes.unsigned / sd),
            "reliability": self.curves.reliability(focal, scored),
            "reference_reliability": self.curves.reliability(0, scored),
        }

    def scores(self, chosen: Chosen) -> pd.DataFrame:
        if self.scorer is None:
            raise InputError(
                "scores() needs each person's answers, which a saved result does not hold. Run the "
                "test again, or look the sum scores up in score_table()."
            )
        return self.scorer(self.curves, chosen[:, self.kept])

    def score_table(self, about: About, chosen: Chosen) -> pd.DataFrame:
        tables = [
            SumScores(self.curves, group).table(chosen[group, self.kept])
            for group in range(len(about.groups))
        ]
        sum_score, corrected, eap, std_error = (np.concatenate(column) for column in zip(*tables))
        if (sum_score == np.rint(sum_score)).all():
            sum_score = sum_score.astype(int)
        group = _index(about.groups, "group").repeat([len(own.eap) for own in tables])
        columns = {"sum_score_corrected": corrected, "eap_corrected": eap, "std_error": std_error}
        return pd.DataFrame(
            columns, pd.MultiIndex.from_arrays([group, sum_score], names=["group", "sum_score"])
        )


def _index(labels: list[Label], name: str) -> pd.Index:
    return pd.Index(labels, name=name, tupleize_cols=False)
