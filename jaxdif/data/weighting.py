"""The weights of the people who are analysed: their scale, and their replicates."""

import dataclasses
from typing import TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.data.checks.subsample import spread_rows
from jaxdif.data.frames import Selection
from jaxdif.data.labels import Labels
from jaxdif.data.replicate_schemes import (
    Ratios,
    check_scheme_keywords,
    replicate_scheme,
    scheme_warnings,
    varying_replicates,
)
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError, check_choice, listing, plain
from jaxdif.stats.design import Replicates

S = TypeVar("S", bound=Sample)
Weights = Float[np.ndarray, " people"]
ReplicateWeights = Float[np.ndarray, "people replicates"]

_FEWEST_REPLICATES = 4
"""A variance from fewer says next to nothing."""
_PEOPLE_LOOKED_AT = 1000
"""So many show how the replicates were made, with one more whom each replicate drops."""
_MOST_OFF_SCALE = 0.25
"""The share of people whose replicate weights may average under half or over twice their weight."""


def check_keywords(selection: Selection) -> None:
    """Refuse keywords of the design that do not go together."""
    if selection.weights_by_group is not None:
        check_choice("weights_by_group", selection.weights_by_group, ["equal"])
    check_scheme_keywords(selection.fay, selection.replicate_factor)
    if selection.replicates is None:
        for name in ("fay", "replicate_factor"):
            if getattr(selection, name) is not None:
                raise InputError(
                    f"{name} describes replicate weights, so it needs replicates (--replicates)."
                )
    elif selection.weights is None:
        raise InputError(
            "replicates needs the weights of the full sample too. Name them with weights "
            "(--weights)."
        )
    elif selection.cluster is not None:
        raise InputError(
            "Replicate weights allow for the clusters already. Leave out cluster or replicates."
        )


def replicate_columns(frame: pd.DataFrame, selection: Selection) -> pd.DataFrame | None:
    """The replicate weights as they are given, with a row for each of the frame's."""
    if selection.replicates is None:
        return None
    table = frames.table(frame, "replicates", selection.replicates)
    if frames.is_name(selection.weights) and selection.weights in selection.replicate_names:
        raise InputError(
            f"Column {selection.weights!r} holds the weights of the full sample, and so is no "
            "replicate. Take it out of replicates."
        )
    return table


def weighted(sample: S, replicates: pd.DataFrame | None, selection: Selection) -> S:
    """The sample with weights of mean 1, and with its rows of the input's ``replicates``."""
    given = sample.design.weights
    if given is None and selection.weights_by_group is None:
        return sample
    if given is None:
        given = np.ones(len(sample))
    unit = _unit(given, sample.groups, selection)
    design = dataclasses.replace(sample.design, weights=given / unit)
    if replicates is None:
        return dataclasses.replace(sample, design=design)

    if sample.rows is not None:
        replicates = replicates.iloc[sample.rows]
    values = _checked(replicates)
    ratios = _ratios(values, given)
    _check_groups(values, ratios, sample.groups, replicates.columns)
    scheme = replicate_scheme(ratios, selection.fay, selection.replicate_factor)
    # A person's replicates lie side by side, since they are counted together.
    scaled = np.divide(values, np.reshape(unit, (-1, 1)), order="C")
    found = Replicates(scaled, scheme.factors, scheme.df, scheme.name)
    return dataclasses.replace(
        sample,
        design=dataclasses.replace(design, replicates=found),
        warnings=[*sample.warnings, *scheme_warnings(ratios, scheme)],
    )


def _unit(weights: Weights, groups: Labels, selection: Selection) -> Weights | float:
    """What to divide by, so that the weights sum to the number of people."""
    if selection.weights_by_group is None:
        return float(weights.mean())
    totals = np.bincount(groups.codes, weights)
    equal_share = len(weights) / np.count_nonzero(totals)
    return (totals / equal_share)[groups.codes]


def _checked(replicates: pd.DataFrame) -> ReplicateWeights:
    """As numbers, of which none is missing or negative."""
    if all(dtype.kind in "iuf" for dtype in replicates.dtypes):
        values = replicates.to_numpy(float, na_value=np.nan)
        if values.min() >= 0 and values.max() < np.inf:  # NaN fails both
            return values

    columns = []
    for _, column in replicates.items():
        weights = frames.numbers(column, "a replicate weight")
        bad = ~(weights >= 0)
        if bad.any():
            raise InputError(
                f"{frames.cell(column, bad)}, but a replicate weight cannot be missing or "
                "negative. Someone whom a replicate leaves out has the weight 0 in it."
            )
        columns.append(weights)
    return np.column_stack(columns)


def _ratios(values: ReplicateWeights, weights: Weights) -> Ratios:
    """Of some people, their replicate weights over their main one, if the two go together."""
    spread = np.arange(len(weights))[spread_rows(len(weights), _PEOPLE_LOOKED_AT)]
    rows = np.union1d(spread, (values == 0).argmax(axis=0))
    looked_at = values.T.take(rows, axis=1).T  # a frame's values lie column by column
    ratios = looked_at / weights[rows, None]

    # Every scheme gives back in one replicate about what it takes in another.
    mean_weight = looked_at.mean(axis=1)
    if 2 * np.median(np.abs(mean_weight - 1)) < np.median(np.abs(mean_weight - weights[rows])):
        raise InputError(
            "The replicates seem to be factors around 1, and not weights. Multiply each of their "
            "columns by the weights."
        )
    mean_ratio = ratios.mean(axis=1)
    if np.mean((mean_ratio < 1 / 2) | (mean_ratio > 2)) > _MOST_OFF_SCALE:
        raise InputError(
            f"The replicate weights are typically {np.median(mean_ratio):.3g} times the weights, "
            "and so do not go with them. Give as weights (--weights) those that the replicates "
            "were made from, before any rescaling."
        )
    varying = np.count_nonzero(varying_replicates(ratios))
    if varying < _FEWEST_REPLICATES:
        raise InputError(
            f"Only {varying} of the replicates differ from the weights, far too few for a "
            "variance. Give all of the survey's replicates, or leave replicates out."
        )
    return ratios


def _check_groups(
    values: ReplicateWeights, ratios: Ratios, groups: Labels, names: "pd.Index[Label]"
) -> None:
    """Refuse a group that some replicate leaves without anyone, and so without an estimate."""
    if ratios.all():
        return
    for code, group in enumerate(groups.names):
        members = np.flatnonzero(groups.codes == code)
        some = members[spread_rows(len(members), _PEOPLE_LOOKED_AT)]
        doubtful = np.flatnonzero(~values[some].any(axis=0))
        emptied = doubtful[~values[np.ix_(members, doubtful)].any(axis=0)]
        if len(members) and len(emptied):
            raise InputError(
                f"Everyone in group {plain(group)!r} has the weight 0 in the replicate "
                f"{listing(names[emptied])}, so the group's sampling error cannot be told. Merge "
                "it with another group, or leave its rows out."
            )
