"""Build a sample from wide data: find the columns, check them, and drop the unusable rows."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdif import limits
from jaxdif.aliases import Column, Frame, Label
from jaxdif.data import frames, groups, labels, value_labels
from jaxdif.data.checks.pipeline import about_other_columns
from jaxdif.data.coding.pipeline import CodedItems, code_items
from jaxdif.data.coding.rules import declared_missing_codes
from jaxdif.data.frames import SCORES, Extent, ItemKind, Selection
from jaxdif.data.labels import MISSING, Labels
from jaxdif.data.sample import weighting
from jaxdif.data.sample.omissions import treat_omissions
from jaxdif.data.sample.sample import Sample, describe
from jaxdif.errors import InputError, check_choice, plain
from jaxdif.stats.design import SamplingDesign

S = TypeVar("S", bound=Sample)

_FEW_CLUSTERS = 30
"""By a common rule of thumb, sandwich errors from fewer clusters are noticeably too small."""
_FEWEST_CLUSTERS = 5
"""A sandwich estimator from fewer clusters says next to nothing."""
_MOST_GROUPS_TO_CHOOSE_FROM = 30_000
_MOST_CLUSTERS = 2**31
"""This is in effect no limit, since each person may be a cluster."""


def wide_sample(
    data: Frame,
    group: Column | None,
    selection: Selection,
    kind: ItemKind,
    covariates: pd.DataFrame | None = None,
    grouped: bool = True,
    extent: Extent = "whole",
    most_items: int = limits.ITEMS_IN_A_SCORE,
) -> Sample:
    """Check the data, code the items, and drop the rows that cannot be used.

    Parameters
    ----------
    covariates
        Checked covariates, with a row for each row of the data.
    grouped
        If False, one group will do, and ``group=None`` puts everyone in the group "all".
    extent
        For a chunk or an excerpt of a larger table, no rows need be left, the weights keep their
        scale, and the groups are not yet chosen.
    most_items
        The method's limit on the number of items.
    """
    frame = frames.as_frame(data)
    people = People.of(frame, group, selection, covariates, grouped)
    names = item_names(
        frame, group, selection, [] if covariates is None else covariates, most_items
    )
    coded = code_items(frame, names, people.sample.groups, kind, selection, extent)
    return people.usable(people.with_answers(names, coded), extent)


class People(NamedTuple):
    """All that a frame with a row a person says of the people, apart from their answers.

    Attributes
    ----------
    sample
        A sample of everyone, as yet without items.
    selection
        The keywords, with the groups named as their column holds them.
    group_name
        The name of the group's column in messages.
    replicates
        Everyone's replicate weights. They are checked once it is known who is analysed.
    """

    sample: Sample
    selection: Selection
    group_name: Label
    grouped: bool
    replicates: pd.DataFrame | None

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        group: Column | None,
        selection: Selection,
        covariates: pd.DataFrame | None,
        grouped: bool,
    ) -> "People":
        """Read and check the columns about people. The arguments are those of `wide_sample`."""
        check_choice("missing", selection.missing, ("available", "wrong", "drop"))
        match = _given_match(frame, selection)
        plausible = None
        if frames.is_several(frame, match):
            match, plausible = _plausible_values(frame, match, grouped)
        group_column = _group_column(frame, group, grouped)
        roles = {
            "group": group,
            "match": match,
            "weights": selection.weights,
            "booklet": selection.booklet,
        }
        sample = Sample(
            names=[],
            items=[],
            groups=labels.distinct(group_column, "groups", most_group_labels(selection)),
            booklets=_booklets(frame, selection.booklet),
            design=SamplingDesign(
                _weights(frame, selection.weights), _clusters(frame, selection.cluster)
            ),
            match=_matching_values(frame, match),
            index=frame.index,
            covariates=covariates,
            plausible=plausible,
            group_column=group if frames.is_name(group) else None,
            warnings=about_other_columns(frame, declared_missing_codes(selection), roles),
        )
        replicates = weighting.replicate_columns(frame, selection)
        respelled = _with_groups_as_stored(selection, frame, group_column)
        return cls(sample, respelled, group_column.name, grouped, replicates)

    def with_answers(self, names: list[Label], coded: CodedItems) -> Sample:
        """Return the sample of everyone, with these items."""
        return dataclasses.replace(
            self.sample,
            names=names,
            items=coded.items,
            item_warnings=coded.warnings,
            choices=coded.choices,
        )

    def usable(self, everyone: S, extent: Extent = "whole") -> S:
        """Drop the unusable rows, treat omissions, choose the groups, and scale the weights."""
        sample = everyone.without(_unusable_rows(everyone))
        sample = treat_omissions(sample, self.selection.missing)
        if extent != "whole":
            return sample
        if not len(sample):
            raise InputError(f"No rows are left: {describe(sample.dropped)}.")

        sizes = dict(zip(sample.groups.names, sample.sizes))
        chosen = groups.choose(sizes, self.group_name, self.selection, grouped=self.grouped)
        sample = sample.without_groups(chosen.left_out)
        sample = dataclasses.replace(
            sample,
            groups=sample.groups.only(chosen.kept),
            warnings=[*sample.warnings, *chosen.warnings, *_check_clusters(sample.design)],
        )
        return weighting.weighted(sample, self.replicates, self.selection)


def _with_groups_as_stored(
    selection: Selection, frame: pd.DataFrame, column: pd.Series
) -> Selection:
    """Respell the groups that the user named, by code or label, as their column holds them."""
    table = value_labels.of(frame).get(column.name)
    if table is None:
        return selection
    reference = selection.reference
    if reference is not None:
        reference = table.as_stored(reference, column)
    focal = selection.focal
    if focal is not None:
        focal = [table.as_stored(name, column) for name in frames.as_list(focal)]
    return dataclasses.replace(selection, reference=reference, focal=focal)


def most_group_labels(selection: Selection) -> int:
    """Return the limit on a column's groups, which is higher if the user chooses among them."""
    chooses = selection.focal is not None or selection.min_group is not None
    return _MOST_GROUPS_TO_CHOOSE_FROM if chooses else limits.GROUPS


def _given_match(frame: pd.DataFrame, selection: Selection) -> Column | None:
    """Return the user's matching variable, or None if they match on a test score."""
    if selection.score is not None:
        return None
    if frames.is_name(selection.match) and selection.match not in frame.columns:
        # This raises, with the scores among its suggestions, since one may have been misspelt.
        frames.names("match", selection.match, [*SCORES, *frame.columns])
    return selection.match


def _plausible_values(
    frame: pd.DataFrame, given: Column, grouped: bool
) -> tuple[pd.Series, pd.DataFrame | None]:
    """Return the first plausible value (NaN if a person lacks any), and all if there are more."""
    table = frames.table(frame, "match", given)
    columns = [frames.numbers(column, "a matching value") for _, column in table.items()]
    values = pd.DataFrame(np.column_stack(columns), frame.index, table.columns)
    first = values.iloc[:, 0].where(values.notna().all(axis=1)).rename("match")
    if len(columns) == 1:
        return first, None
    if not grouped:
        raise InputError(
            "Only the tests of groups, such as logistic, pool plausible values. Give match one "
            "column."
        )
    return first, values


def _group_column(frame: pd.DataFrame, group: Column | None, grouped: bool) -> pd.Series:
    if group is None and not grouped:
        group = pd.Categorical.from_codes(np.zeros(len(frame), int), ["all"])
    return frames.column(frame, "group", group)


def _booklets(frame: pd.DataFrame, given: Column | None) -> Labels | None:
    if given is None:
        return None
    return labels.distinct(frames.column(frame, "booklet", given), "booklets", limits.BOOKLETS)


def _weights(frame: pd.DataFrame, given: Column | None) -> Float[np.ndarray, " rows"] | None:
    if given is None:
        return None
    values = frames.column(frame, "weights", given)
    weights = frames.numbers(values, "a weight")
    negative = weights < 0
    if negative.any():
        raise InputError(f"{frames.cell(values, negative)}, but a weight cannot be negative.")
    return weights


def _matching_values(
    frame: pd.DataFrame, given: Column | None
) -> Float[np.ndarray, " rows"] | None:
    if given is None:
        return None
    return frames.numbers(frames.column(frame, "match", given), "a matching value")


def _clusters(frame: pd.DataFrame, given: Column | None) -> Int[np.ndarray, " rows"] | None:
    if given is None:
        return None
    values = frames.column(frame, "cluster", given)
    return labels.factorize(values, "clusters", _MOST_CLUSTERS).codes


def item_names(
    frame: pd.DataFrame,
    group: Column | None,
    selection: Selection,
    covariates: Iterable[Label],
    most: int,
) -> list[Label]:
    """Return the item columns: those asked for, or else all that no other argument uses."""
    covariate_names = [name for name in covariates if name in frame]
    used = [group, *covariate_names, *selection.about_people.values()]
    used += frames.source_columns(frame, selection.replicates)
    if frames.is_several(frame, selection.match):
        used += frames.source_columns(frame, selection.match)
    excluded = set()
    if selection.exclude is not None:
        excluded.update(frames.names("column", selection.exclude, frame.columns))
    if selection.items is None:
        excluded.update(frames.source_column(frame, given) for given in used)
        candidates = frame.columns.tolist()
    else:
        candidates = frames.names("item", selection.items, frame.columns)
    names = [plain(name) for name in candidates if name not in excluded]

    for given in used:
        if given is not None and frames.is_name(given) and given in names:
            raise InputError(
                f"Column {given!r} cannot be an item, since another argument names it too."
            )
    if not names:
        raise InputError(
            "Found 0 item columns. The data need one row a person and one column an item; if they "
            "have one row an answer, name their columns with long (--long)."
        )
    check_item_count(len(names), most)
    return names


def check_item_count(count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"Found {count:,} items, but from 1 to {most:,} are supported by this method. Choose "
            "fewer with items (--items). If people are the columns, transpose the data."
        )


def _unusable_rows(everyone: Sample) -> dict[str, Bool[np.ndarray, " rows"]]:
    """Return masks of the rows to drop, by cause."""
    design = everyone.design
    causes = {"a missing group": everyone.groups.codes == MISSING}
    if everyone.booklets is not None:
        causes["a missing booklet"] = everyone.booklets.codes == MISSING
    if design.clusters is not None:
        causes["a missing cluster"] = design.clusters == MISSING
    if design.weights is not None:
        causes["a missing or zero weight"] = ~(design.weights > 0)
    if everyone.match is not None:
        causes["a missing matching value"] = np.isnan(everyone.match)
    if everyone.covariates is not None:
        causes["a missing covariate"] = everyone.covariates.isna().any(axis=1).to_numpy()

    # Someone who answered nothing did not sit the test, even if omissions count as wrong.
    causes["no answers"] = ~everyone.answered_any()
    return causes


def _check_clusters(design: SamplingDesign) -> list[str]:
    """Return a warning if the clusters are few, and refuse far too few."""
    if design.clusters is None:
        return []
    count = design.clusters.max() + 1
    if count < _FEWEST_CLUSTERS:
        raise InputError(
            f"There are only {count} clusters, far too few for a sandwich. Leave cluster out."
        )
    if count < _FEW_CLUSTERS:
        return [f"With only {count} clusters, standard errors and p-values tend to be too small."]
    return []
