"""What the DIF does to test scores, and what each remedy would do, as tables."""

import dataclasses
import functools
import numbers
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif.aliases import Label, Names
from jaxdif.data import frames
from jaxdif.errors import InputError
from jaxdif.irt.model.traits import Distributions
from jaxdif.methods.impact.curves import (
    CurvePair,
    ExpectedScoreCurves,
    GapSizes,
    ItemMask,
    trait_differences,
)
from jaxdif.methods.impact.distributions import SumScores
from jaxdif.methods.impact.errors import GapErrors
from jaxdif.results.about import About
from jaxdif.results.base import ItemResult, Lazy
from jaxdif.results.records.format2 import Record
from jaxdif.results.text import group_name
from jaxdif.stats.estimates import normal_interval

Row = dict[str, float | np.ndarray]
Chosen = Bool[np.ndarray, "groups items"]
"""The items that a remedy is for, in each group."""
Scorer = Callable[[ExpectedScoreCurves, Chosen], pd.DataFrame]
"""A function that scores the people, given the items that get parameters by group."""

KEEP = "keep"
DROP = "drop"
SEPARATE = "separate"


@dataclasses.dataclass(frozen=True)
class Impact:
    """A model of all groups' scores. The focal groups are those after the first.

    The ``curves`` cover the ``kept`` items of the result. ``covariance`` is that of each focal
    group's gap at its nodes. ``lead_ignoring_dif`` holds the `trait_differences` if all groups
    share all items. A saved result has no ``scorer``.
    """

    curves: ExpectedScoreCurves
    kept: Bool[np.ndarray, " all_items"]
    covariance: Float[np.ndarray, "focal nodes nodes"]
    lead_ignoring_dif: Float[np.ndarray, " focal"]
    scorer: Scorer | None = None

    @functools.cached_property
    def pairs(self) -> dict[int, CurvePair]:
        """Each focal group's curves, by the group's place."""
        return {focal: self.curves.pair(focal) for focal in range(1, len(self.curves.items))}

    def errors(self, focal: int) -> GapErrors:
        return GapErrors(self.covariance[focal - 1], self.curves.density(focal))

    def of_groups(self, about: About, passing: float | None, level: float) -> pd.DataFrame:
        """Return the frame of ``impact()``."""
        is_number = isinstance(passing, numbers.Real) and not isinstance(passing, bool)
        if passing is not None and not (is_number and np.isfinite(passing)):
            raise InputError(f"passing is the lowest sum score that passes, not {passing!r}.")
        rows = []
        for focal, lead in zip(self.pairs, trait_differences(self.curves.trait)):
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
            "score_difference": pair.lead(pair.actual),
            "score_difference_corrected": pair.lead(pair.fair),
            "trait_difference": self.lead_ignoring_dif[focal - 1],
            "trait_difference_corrected": on_trait,
        }

    def _pass_rates(self, focal: int, passing: float, level: float) -> Row:
        rates = SumScores(self.curves, focal).pass_rates(passing)
        change = np.asarray(rates.actual - rates.fair)
        interval = normal_interval(change, self.errors(focal).std_error(rates.sensitivity), level)
        return {
            "pass_rate": rates.actual,
            "pass_rate_change": change,
            "pass_rate_change_low": interval.low,
            "pass_rate_change_high": interval.high,
        }

    def item_sizes(self, focal: int) -> GapSizes:
        """Return the gaps of all the result's items. Absent and constant items have zeros."""
        pair = self.pairs[focal]
        sizes = np.zeros((len(GapSizes._fields), len(self.kept)))
        sizes[:, self.kept] = np.array(pair.item_sizes()) * pair.given
        return GapSizes(*sizes)

    def of_items(self, about: About) -> pd.DataFrame:
        """Return the frame of ``item_impact()``."""
        by_focal = [np.column_stack(self.item_sizes(focal)) for focal in self.pairs]
        table = np.stack(by_focal, axis=1)
        levels = [_index(about.items, "item"), _index(about.groups[1:], "group")]
        columns = ["signed", "unsigned", "d_max", "essd"]
        rows = table.reshape(-1, len(columns))
        return pd.DataFrame(rows, pd.MultiIndex.from_product(levels), columns)

    def remedies(self, about: About, chosen: Chosen) -> pd.DataFrame:
        """Return the frame of ``remedies()``."""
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
        group = _index(about.groups, "group").repeat([len(table.eap) for table in tables])
        columns = {"sum_score_corrected": corrected, "eap_corrected": eap, "std_error": std_error}
        return pd.DataFrame(
            columns, pd.MultiIndex.from_arrays([group, sum_score], names=["group", "sum_score"])
        )


def _index(labels: list[Label], name: str) -> pd.Index:
    return pd.Index(labels, name=name, tupleize_cols=False)


class ImpactPart(NamedTuple):
    """One grouping whose impact a report shows, with the items flagged or to review in each group.

    The groups' ``names`` are as they read beside those of other groupings.
    """

    grouping: Label
    names: list[str]
    result: "ScoreImpact"
    chosen: Chosen


class ReportsImpact:
    """A result whose report tells the impact, of one grouping or of several."""

    _chosen_are = "flagged"
    _full_tables_are_in = "The result itself"

    def _impact_parts(self) -> list[ImpactPart]:
        raise NotImplementedError


class ScoreImpact(ItemResult, ReportsImpact):
    """A result whose items may differ between groups on one scale, and so have an impact."""

    _about: About
    _impact: Lazy[Impact] | None

    def _impact_model(self) -> Impact:
        if self._impact is None:
            raise InputError(
                "This result cannot tell the impact: none of its items may differ between groups, "
                "or it was saved without one. Run irt_score on the data."
            )
        return self._impact.value

    def _impact_parts(self) -> list[ImpactPart]:
        about = self._about
        grouping = "group" if about.group_column is None else about.group_column
        names = [group_name(grouping, group) for group in about.groups]
        chosen = np.zeros((len(about.groups), len(about.items)), bool)
        if isinstance(self, Remedies):
            chosen = self._chosen(None)
        return [ImpactPart(grouping, names, self, chosen)]

    def impact(self, passing: float | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return what the DIF in all items does to the sum score, with a row for each focal group.

        The *gap* is the group's expected score, less what equally able people of the reference
        group would get. Below zero, the group is at a disadvantage.

        Parameters
        ----------
        passing
            The lowest sum score that passes.
        level
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            - ``signed``, ``std_error``, ``ci_low``, ``ci_high``: the group's mean gap, in points.
            - ``unsigned``, ``unsigned_low``, ``unsigned_high``: the mean of the gap's size, in
              which gaps at different abilities do not cancel.
            - ``signed_in_sd``, ``unsigned_in_sd``: the two over ``score_sd``, the SD of the sum
              score within groups.
            - ``utds``, ``etssd``, ``d_max``: Meade's (2010) sum of the items' unsigned gaps, his
              standardised difference, and the largest gap in the middle 99% of the group. His STDS
              is ``signed``, and his UETSDS is ``unsigned``.
            - ``score_difference``, ``trait_difference``: the group's mean less the reference's, in
              points and in the reference's SDs of the trait, if DIF is ignored. With the ending
              ``_corrected``, if it is allowed for. Of a flexible trait, the median stands for the
              mean.
            - With ``passing``: the model's ``pass_rate``, and ``pass_rate_change``, which is that
              less the rate without DIF, from ``pass_rate_change_low`` to ``_high``.
            - ``n_items``: the items that the group was given, but for constant ones.

        Examples
        --------
        >>> import jaxdif
        >>> result = jaxdif.irt_score(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
        >>> result.item_impact().loc[result.flagged, "signed"].round(1).tolist()
        [0.1, -0.1]
        >>> result.impact().eval("ci_low < 0 < ci_high").to_dict()  # the two cancel
        {'male': True}

        References
        ----------
        - Meade (2010), Journal of Applied Psychology 95, 728-743.
        """
        return self._impact_model().of_groups(self._about, passing, level)

    def item_impact(self) -> pd.DataFrame:
        """Return each item's share of `impact`, in points, as a frame indexed by item and group.

        ``signed`` adds up to the test's. It is Meade's (2010) SIDS, and ``unsigned``, ``d_max`` and
        ``essd`` are his UIDS, D-Max and ESSD. Only focal groups have rows.
        """
        return self._impact_model().of_items(self._about)


class Remedies(ScoreImpact):
    """A result that has an impact and flags items, and so can correct the scores for them."""

    def _flagged_by_group(self) -> Bool[np.ndarray, "items focal"]:
        raise NotImplementedError

    def _chosen(self, items: Names, usual: Bool[np.ndarray, "items focal"] | None = None) -> Chosen:
        """Return the named ``items``, or else the ``usual`` ones, or else the flagged ones."""
        names = self._about.items
        chosen = np.zeros((len(self._about.groups), len(names)), bool)
        if items is None:
            chosen[1:] = (self._flagged_by_group() if usual is None else usual).T
        else:
            named = set(frames.names("item", items, names))
            chosen[1:] = [name in named for name in names]
        return chosen

    def remedies(self, items: Names = None) -> pd.DataFrame:
        """Return the impact and the reliability, as a frame indexed by focal group and ``remedy``.

        The remedies are to ``"keep"`` some items as they are, to ``"drop"`` them, or to give them
        ``"separate"`` parameters by group, as `scores` does. ``reliability`` is the EAP's
        marginal one in the focal group, and ``reference_reliability`` that in the reference.
        ``n_items``, ``signed``, ``unsigned`` and both ``_in_sd`` are as in `impact`.

        Parameters
        ----------
        items
            The items with DIF. Default: for each group, those that are flagged and differ for it.
        """
        return self._impact_model().remedies(self._about, self._chosen(items))

    def scores(self, items: Names = None) -> pd.DataFrame:
        """Return a frame of each person's ``sum_score`` and ``eap``, and both ``_corrected``.

        The rows are the input's, and dropped ones are NaN. ``eap`` scores everyone by the reference
        group's items, and ``eap_corrected``, with its ``std_error``, gives these items each group's
        own parameters. All groups have the same normal prior.

        Parameters
        ----------
        items
            The items with DIF. Default: for each group, those that are flagged and differ for it.
        """
        return self._impact_model().scores(self._chosen(items))

    def score_table(self, items: Names = None) -> pd.DataFrame:
        """Return a table for correcting scores, as a frame indexed by group and ``sum_score``.

        Its columns are ``sum_score_corrected``, and ``eap_corrected`` with its ``std_error``. It
        holds for people who answered all the items that their group was given.

        Parameters
        ----------
        items
            The items with DIF. Default: for each group, those that are flagged and differ for it.
        """
        return self._impact_model().score_table(self._about, self._chosen(items))


def impact_model(result: ScoreImpact) -> Impact:
    """Return the model behind a result's impact, or raise an `InputError` if it has none."""
    return result._impact_model()


def chosen_items(result: Remedies, items: Names, usual: Bool[np.ndarray, "items focal"]) -> Chosen:
    """Return the items whose DIF is to be remedied: those named, or else the ``usual`` ones."""
    return result._chosen(items, usual)


def write_impact(lazy: Lazy[Impact] | None, record: Record) -> None:
    """Add any impact to a record of format 2. The names in quotes are in users' files."""
    if lazy is None:
        return
    try:
        impact = lazy.value
    except InputError:  # there is none to tell, as after a fit that failed
        return
    curves = impact.curves
    record.values["impact_models"] = curves.models
    record.values["impact_constant"] = curves.constant
    record.arrays |= {
        "impact_kept": impact.kept,
        "impact_points": curves.points,
        "impact_coefficients": curves.items,
        "impact_trait_mean": curves.trait.mean,
        "impact_trait_log_sd": curves.trait.log_sd,
        "impact_trait_shape": curves.trait.shape,
        "impact_exposure": curves.exposure,
        "impact_people": curves.people,
        "impact_covariance": impact.covariance,
        "impact_trait_difference": impact.lead_ignoring_dif,
    }


def read_impact(record: Record) -> Lazy[Impact] | None:
    if "impact_models" not in record.values:
        return None
    arrays = record.arrays
    curves = ExpectedScoreCurves(
        models=record.values["impact_models"],
        points=arrays["impact_points"],
        items=arrays["impact_coefficients"],
        trait=Distributions(
            arrays["impact_trait_mean"], arrays["impact_trait_log_sd"], arrays["impact_trait_shape"]
        ),
        exposure=arrays["impact_exposure"],
        people=arrays["impact_people"],
        constant=record.values["impact_constant"],
    )
    kept, covariance = arrays["impact_kept"], arrays["impact_covariance"]
    return Lazy.of(Impact(curves, kept, covariance, arrays["impact_trait_difference"]))
