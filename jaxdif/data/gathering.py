"""From a user's frame to a sample: find the columns, check them, and drop the unusable rows."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.data import coding, frames, labels
from jaxdif.data.items import MISSING
from jaxdif.data.sample import Sample, describe
from jaxdif.data.selection import SCORES, ItemKind, Selection
from jaxdif.errors import InputError, choice, listing, plain
from jaxdif.inference.design import SamplingDesign

_FEW_CLUSTERS = 30


def item_names(frame: pd.DataFrame, selection: Selection, used: list[Any]) -> list[Hashable]:
    """The item columns: those asked for, or all that neither the selection nor ``used`` gives another part."""
    used = [
        *used,
        selection.booklet,
        selection.weights,
        selection.cluster,
        None if selection.score else selection.match,
    ]
    excluded = (
        set()
        if selection.exclude is None
        else set(frames.names("column", selection.exclude, frame.columns))
    )
    if selection.items is None:
        excluded |= {frames.own_column(frame, value) for value in used}
    names = (
        frame.columns.tolist()
        if selection.items is None
        else frames.names("item", selection.items, frame.columns)
    )
    names = [plain(name) for name in names if name not in excluded]
    if clash := [
        value for value in used if frames.is_name(value) and value is not None and value in names
    ]:
        raise InputError(
            f"Column {clash[0]!r} cannot be an item, since another argument names it too."
        )
    if not 0 < len(names) <= limits.ITEMS:
        raise InputError(
            f"Found {len(names):,} item columns, but from 1 to {limits.ITEMS:,} are supported. The data need "
            "one row a person and one column an item."
        )
    return names


def _coded_elsewhere(frame: pd.DataFrame, codes: set[str], roles: dict[str, Any]) -> list[str]:
    """A warning for each column besides the items that holds a missing code, which may be a true value there."""
    return [
        f"The {role} column holds {listing(found)}, which counts as a value there, since missing_codes is "
        "for items. If it means missing, leave those cells empty."
        for role, value in roles.items()
        if codes and value is not None
        if (
            found := [
                plain(v)
                for v in frames.column(frame, role, value).dropna().unique()
                if frames.spelling(v) in codes
            ]
        )
    ]


def _weights(values: pd.Series) -> np.ndarray:
    weights = frames.numbers(values, "a weight")
    if (weights < 0).any():
        raise InputError(f"{frames.cell(values, weights < 0)}, but a weight cannot be negative.")
    return weights


def gather(
    data: Any,
    group: Any,
    selection: Selection,
    kind: ItemKind,
    covariates: pd.DataFrame | None = None,
    grouped: bool = True,
    partial: bool = False,
) -> Sample:
    """Check the data, and code the items as "binary", "ordinal" or "nominal".

    Unless ``grouped``, one group will do, and None puts everyone in the group "all". The data are ``partial``
    if they are a chunk of a larger table: no rows need be left, and weights keep their scale.
    """
    choice("missing", selection.missing, ("available", "wrong", "drop"))
    frame = frames.as_frame(data)
    match = None if selection.score else selection.match
    if frames.is_name(match) and selection.score is None and match not in frame.columns:
        frames.names("match", match, [*SCORES, *frame.columns])

    def optional(what: str, value: Any, convert: Callable[[pd.Series], Any]) -> Any:
        return None if value is None else convert(frames.column(frame, what, value))

    everyone = group is None and not grouped
    group_column = frames.column(
        frame,
        "group",
        pd.Categorical.from_codes(np.zeros(len(frame), int), ["all"]) if everyone else group,
    )
    groups = labels.distinct(group_column, "groups", limits.GROUPS)
    booklets = optional(
        "booklet", selection.booklet, lambda v: labels.distinct(v, "booklets", limits.BOOKLETS)
    )
    weights = optional("weights", selection.weights, _weights)
    scores = optional("match", match, lambda values: frames.numbers(values, "a matching value"))
    others = [] if covariates is None else [name for name in covariates if name in frame]
    names = item_names(frame, selection, [group, *others])
    items, warnings = coding.code(frame, names, kind, selection, partial)
    roles = {
        "group": group,
        "match": match,
        "weights": selection.weights,
        "booklet": selection.booklet,
    }
    warnings += _coded_elsewhere(frame, coding.declared(selection), roles)
    clusters = optional(
        "cluster",
        selection.cluster,
        lambda values: labels.factorize(values, "clusters", 2**31).codes,
    )

    causes = {"a missing group": groups.codes < 0}
    if booklets:
        causes["a missing booklet"] = booklets.codes < 0
    if clusters is not None:
        causes["a missing cluster"] = clusters < 0
    if weights is not None:
        causes["a missing or zero weight"] = ~(weights > 0)
    if scores is not None:
        causes["a missing matching value"] = np.isnan(scores)
    if covariates is not None:
        causes["a missing covariate"] = covariates.isna().any(axis=1).to_numpy()
    if gaps := [item.codes for item in items if not item.complete]:
        unanswered = sum((codes == MISSING for codes in gaps), np.zeros(len(frame), np.int16))
        causes["no answers"] = unanswered == len(items)
        if selection.missing == "drop":
            causes["a missing response"] = unanswered > 0
    named = group if frames.is_name(group) else None
    sample = Sample(
        names,
        items,
        groups,
        booklets,
        SamplingDesign(weights, clusters),
        scores,
        frame.index,
        covariates,
        named,
        warnings,
    )
    sample = sample.without(causes)
    if partial:
        return sample
    if not len(sample):
        raise InputError(f"No rows are left: {describe(sample.dropped)}.")
    if (
        sample.design.clusters is not None
        and (count := sample.design.clusters.max() + 1) < _FEW_CLUSTERS
    ):
        if count < 5:
            raise InputError(
                f"There are only {count} clusters, far too few for a sandwich. Leave cluster out."
            )
        warnings.append(
            f"With only {count} clusters, standard errors and p-values tend to be too small."
        )
    return dataclasses.replace(
        sample,
        groups=labels.with_reference(
            sample.groups, group_column.name, selection.reference, 1 + grouped
        ),
        design=dataclasses.replace(
            sample.design,
            weights=None
            if sample.design.weights is None
            else sample.design.weights / sample.design.weights.mean(),
        ),
    )
