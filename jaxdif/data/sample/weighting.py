"""Scale the weights of the people analysed, and check and recognise their replicate weights.

The replication scheme shows in the replicates' ratios to the main weight (Wolter, 2007):

- A jackknife drops one of the n units of a stratum at a time, and raises the others by
  n / (n - 1). Its factor is (n - 1) / n. JK1 has one stratum, and TIMSS has strata of two.
- JK2 has strata of two as well, but only ever drops the same half. Its factor is 1.
- BRR changes everyone in each of its R replicates, by ±(1 - fay). Its factor is 1 / (R (1 - fay)²).

Under all of them, a person's Σ factor (ratio - 1)² over the replicates is 1.
"""

import dataclasses
import numbers
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.data.checks.subsample import spread_rows
from jaxdif.data.frames import Selection
from jaxdif.data.labels import Labels
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_between, check_choice, listing, plain
from jaxdif.stats.design import Replicates

Ratios = Float[np.ndarray, "people replicates"]
"""The ratio of each replicate weight to the person's main weight."""

_NAMED = ("JK1", "JK2")
_ROUNDING = 2e-3
"""Ratios that are this close are the same, since files hold only a few decimals."""
_DOUBLED = 1.5
"""A higher ratio is a 2, which an adjustment for nonresponse has moved."""
_MOST_ADJUSTED = 0.05
"""Strata of n units would add 1 / (n - 1) to a person's squared changes. Below this, the errors of
JK1 are within 2.5% of theirs."""
_NEARLY_ALL = 0.9
"""The share of people who must fit a scheme. Surveys have a few strata of three among pairs."""
_TOLERATED = 1.5
"""Adjustments for nonresponse do not move a variance by this factor. A wrong scheme does."""
_MOST_FOR_ONE = 3
"""One person's Σ factor (ratio - 1)² may be off by this factor, as in a stratum of three."""
_STRAYS = 0.01
"""The share of people whom an adjustment may have moved further. More are of another scheme."""
_STATE_IT = (
    'Look it up in the survey\'s manual, and give replicate_factor (--replicate-factor): "JK1", '
    '"JK2", a number, or one for each replicate.'
)

S = TypeVar("S", bound=Sample)
Weights = Float[np.ndarray, " people"]
ReplicateWeights = Float[np.ndarray, "people replicates"]
_FEWEST_REPLICATES = 4
"""A variance from fewer replicates says next to nothing."""
_PEOPLE_LOOKED_AT = 1000
"""This many people show the scheme, together with one person whom each replicate drops."""
_MOST_OFF_SCALE = 0.25
"""The share of people whose replicate weights may average under half or over twice their weight."""


class _Scheme(NamedTuple):
    """The scheme's name for the summary, its factors, and a variance's degrees of freedom."""

    name: str
    factors: Float[np.ndarray, " replicates"]
    df: float


def check_keywords(selection: Selection) -> None:
    """Refuse keywords of the design that do not go together."""
    if selection.weights_by_group is not None:
        check_choice("weights_by_group", selection.weights_by_group, ["equal"])
    _check_scheme_keywords(selection.fay, selection.replicate_factor)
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


def _check_scheme_keywords(fay: float | None, factor: Label) -> None:
    """Check ``fay`` and ``replicate_factor``, as far as that is possible without the data."""
    if fay is not None and factor is not None:
        raise InputError("fay and replicate_factor both set the factor. Leave out one of them.")
    is_number = isinstance(fay, numbers.Real) and not isinstance(fay, bool)
    if fay is not None and not (is_number and 0 <= fay < 1):
        raise InputError(
            f"fay must be a number from 0 to below 1, not {fay!r}. PISA has 0.5, and plain BRR 0."
        )
    if isinstance(factor, str):
        check_choice("replicate_factor", factor, _NAMED)
    elif factor is not None:
        for value in frames.as_list(factor):
            check_between("replicate_factor, unless it is 'JK1' or 'JK2',", value, 0, np.inf)


def replicate_columns(frame: pd.DataFrame, selection: Selection) -> pd.DataFrame | None:
    """Return the replicate weights as they are given, with a row for each of the frame's."""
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
    """Return the sample with weights of mean 1, and its rows of the input's ``replicates``."""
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
    scheme = _replicate_scheme(ratios, selection.fay, selection.replicate_factor)
    # A person's replicates lie side by side, since they are counted together.
    scaled = np.divide(values, np.reshape(unit, (-1, 1)), order="C")
    replication = Replicates(scaled, scheme.factors, scheme.df, scheme.name)
    return dataclasses.replace(
        sample,
        design=dataclasses.replace(design, replicates=replication),
        warnings=[*sample.warnings, *_scheme_warnings(ratios, scheme)],
    )


def _unit(weights: Weights, groups: Labels, selection: Selection) -> Weights | float:
    """Return the divisor that makes the weights sum to the number of people."""
    if selection.weights_by_group is None:
        return float(weights.mean())
    totals = np.bincount(groups.codes, weights)
    equal_share = len(weights) / np.count_nonzero(totals)
    return (totals / equal_share)[groups.codes]


def _checked(replicates: pd.DataFrame) -> ReplicateWeights:
    """Return the replicate weights as numbers. Refuse any that is missing or negative."""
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
    """Return the `Ratios` of a subsample. Refuse replicates that do not go with the weights."""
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
    varying = np.count_nonzero(_varying_replicates(ratios))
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
        sampled = members[spread_rows(len(members), _PEOPLE_LOOKED_AT)]
        doubtful = np.flatnonzero(~values[sampled].any(axis=0))
        emptied = doubtful[~values[np.ix_(members, doubtful)].any(axis=0)]
        if len(members) and len(emptied):
            raise InputError(
                f"Everyone in group {plain(group)!r} has the weight 0 in the replicate "
                f"{listing(names[emptied])}, so the group's sampling error cannot be told. Merge "
                "it with another group, or leave its rows out."
            )


# Recognise the replication scheme, and so the factor of each replicate in a variance.


def _replicate_scheme(ratios: Ratios, fay: float | None, factor: Label) -> _Scheme:
    """Return the scheme that the user states, or else the jackknife that the ratios show."""
    count = ratios.shape[1]
    in_use = _varying_replicates(ratios)
    if fay is not None:
        name = f"BRR with Fay's coefficient {fay:g}" if fay else "BRR"
        return _Scheme(name, np.full(count, 1 / (count * (1 - fay) ** 2)), in_use.sum() - 1)
    if factor is None:
        return _recognised(ratios)
    if isinstance(factor, str):
        return _delete_one(in_use.sum(), count) if factor == "JK1" else _paired(in_use)
    if np.ndim(factor) == 1 and len(factor) != count:
        raise InputError(
            f"replicate_factor has {len(factor)} entries, but there are {count} replicates."
        )
    factors = np.full(count, np.asarray(factor, float))
    if _drops_people_once(ratios) and (factors <= 1).all():
        return _jackknife("a jackknife", factors, in_use)
    return _Scheme("as stated", factors, in_use.sum() - 1)


def _scheme_warnings(ratios: Ratios, scheme: _Scheme) -> list[str]:
    """Return a warning if the weights vary far more or less than the scheme's factors assume."""
    # Units that are sampled with certainty never change.
    by_person = _by_person(ratios[np.abs(ratios - 1).max(axis=1) > _ROUNDING], scheme)
    times = np.median(by_person)
    if 1 / _TOLERATED < times < _TOLERATED:
        fitting = (by_person > 1 / _MOST_FOR_ONE) & (by_person < _MOST_FOR_ONE)
        if fitting.mean() > _NEARLY_ALL:
            return []
        return [
            f"The replicate weights of {1 - fitting.mean():.0%} of the people do not look like the "
            f"scheme that was used ({scheme.name}). If the countries have different ones, analyse "
            "each alone."
        ]
    return [
        f"The replicate weights do not look like the scheme that was used ({scheme.name}): its "
        f"standard errors are about {np.sqrt(times):.2g} times what they should be. Check fay or "
        "replicate_factor against the survey's manual, and that all replicates are given."
    ]


def _by_person(ratios: Ratios, scheme: _Scheme) -> Float[np.ndarray, " people"]:
    """Return each person's Σ factor (ratio - 1)², which is 1 under the right scheme."""
    return (ratios - 1) ** 2 @ scheme.factors


def _varying_replicates(ratios: Ratios) -> Bool[np.ndarray, " replicates"]:
    """Mark the replicates in use. A country with fewer zones repeats its weight in the rest."""
    return (np.abs(ratios - 1) > _ROUNDING).any(axis=0)


def _drops_people_once(ratios: Ratios) -> bool:
    return bool(np.count_nonzero(ratios == 0, axis=1).max() == 1)


def _jackknife(name: str, factors: np.ndarray, in_use: Bool[np.ndarray, " replicates"]) -> _Scheme:
    # A stratum of n units has n - 1 degrees of freedom, which is the sum of its factors.
    return _Scheme(name, factors, float(factors[in_use].sum()))


def _delete_one(units: int, count: int) -> _Scheme:
    return _Scheme("the delete-one jackknife, JK1", np.full(count, (units - 1) / units), units - 1)


def _paired(in_use: Bool[np.ndarray, " replicates"]) -> _Scheme:
    return _jackknife("the paired jackknife, JK2", np.ones(len(in_use)), in_use)


def _both_halves(in_use: Bool[np.ndarray, " replicates"]) -> _Scheme:
    name = "the paired jackknife, JK2, with both halves of each zone"
    return _jackknife(name, np.full(len(in_use), 0.5), in_use)


def _recognised(ratios: Ratios) -> _Scheme:
    if not _drops_people_once(ratios):
        raise _no_jackknife(ratios)
    scheme = _as_made(ratios) or _as_adjusted(ratios)
    if scheme is None or np.mean(_by_person(ratios, scheme) > _MOST_FOR_ONE) > _STRAYS:
        raise InputError(
            f"The replicate weights do not show for certain which jackknife they are. {_STATE_IT} "
            "If the countries have different ones, analyse each alone."
        )
    return scheme


def _no_jackknife(ratios: Ratios) -> InputError:
    lowered = ratios[ratios < 1 - _ROUNDING]
    hint = f", probably {np.median(lowered):.1g}" if len(lowered) else ""
    return InputError(
        "The replicate weights are no jackknife, in which each person has the weight 0 at most "
        f"once. If they are balanced half samples (BRR), as in PISA, give fay (--fay){hint}. For "
        "any other kind, give replicate_factor (--replicate-factor), as the survey's manual has it."
    )


def _as_made(ratios: Ratios) -> _Scheme | None:
    """Recognise a jackknife whose replicates only drop some people and raise others alike."""
    count = ratios.shape[1]
    in_use = _varying_replicates(ratios)
    dropped = ratios == 0
    changed = np.abs(ratios - 1) > _ROUNDING
    raised = changed & ~dropped
    highest = ratios.max(axis=0)
    if (raised & ((ratios < 1) | (ratios < highest - _ROUNDING))).any():
        return None
    if not raised.any():  # no estimate depends on the weights' scale, so JK1 need not raise them
        return _delete_one(count, count) if dropped.any(axis=1).all() else None

    # A person is changed once for each unit of their stratum, and in JK2 just once.
    units = changed.sum(axis=1, keepdims=True)
    most = np.where(changed, units, 0).max(axis=0)
    fewest = np.where(changed, units, count).min(axis=0)
    if (most != fewest)[in_use].any():
        return None
    sizes = set(most[in_use].tolist())
    if sizes == {1}:
        return _paired(in_use) if (highest[raised.any(axis=0)] > _DOUBLED).all() else None
    if 1 in sizes:
        return None
    if sizes == {2}:
        return _both_halves(in_use)
    if sizes == {in_use.sum()}:
        return _delete_one(in_use.sum(), count)
    factors = np.where(in_use, 1 - 1 / np.maximum(most, 1), 1)
    return _jackknife("the stratified jackknife, JKn", factors, in_use)


def _as_adjusted(ratios: Ratios) -> _Scheme | None:
    """Recognise a jackknife whose replicates were each reweighted, which moves every ratio."""
    in_use = _varying_replicates(ratios)
    kept = ratios > 0
    is_dropped = ~kept.all(axis=1)
    is_doubled = (ratios > _DOUBLED).any(axis=1)
    if np.mean(is_dropped & is_doubled) > _NEARLY_ALL:
        return _both_halves(in_use)
    if is_doubled.any() and np.mean(is_dropped != is_doubled) > _NEARLY_ALL:
        # Among the dropped half, some would otherwise be of a country with JK1.
        is_even = is_doubled.sum() * _DOUBLED > is_dropped.sum()
        return _paired(in_use) if is_even and not (is_dropped & is_doubled).any() else None

    typical = (ratios.sum(axis=0) / kept.sum(axis=0))[None]
    changes = np.where(kept, ratios - typical, 0)
    is_flat = np.quantile((changes**2).sum(axis=1), _NEARLY_ALL) < _MOST_ADJUSTED
    if is_dropped.mean() > _NEARLY_ALL and is_flat:
        return _delete_one(in_use.sum(), len(in_use))
    return None
