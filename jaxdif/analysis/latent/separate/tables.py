"""The tests on a table of item parameters from elsewhere."""

import dataclasses
import functools

import numpy as np
import pandas as pd

from jaxdif.aliases import Column
from jaxdif.analysis.latent.contrasts import GroupCurves, pair_effects
from jaxdif.analysis.latent.fit import ItemCoefficients
from jaxdif.analysis.latent.separate.comparison import ParameterTest, notes, purify_link
from jaxdif.analysis.latent.separate.errors import errors_with_link
from jaxdif.analysis.latent.separate.link import (
    GroupParameters,
    Link,
    on_reference_scale,
    with_intercepts,
    without_asymptotes,
)
from jaxdif.data import frames, groups, labels
from jaxdif.data.labels import Labels
from jaxdif.data.sample.wide import most_group_labels
from jaxdif.errors import InputError
from jaxdif.irt.model.items import FOR_RATINGS, MODELS
from jaxdif.irt.model.traits import Distributions
from jaxdif.methods._shared import conclusion
from jaxdif.methods._shared.conclusion import (
    ByFocal,
    SignedEffects,
    adjust_contrasts,
    item_table,
    make_contrasts,
    raise_warnings,
)
from jaxdif.methods._shared.model_spec import AUTO
from jaxdif.methods._shared.options import Call, Options
from jaxdif.results.base import Lazy
from jaxdif.results.contrasts import Contrasts
from jaxdif.results.dif import DIFResult
from jaxdif.stats import status
from jaxdif.stats.status import from_troubles

_PARAMETER_COLUMNS = ("a", "b", "se_a", "se_b", "cov_ab")
_ANY_SIZE = 10**9
"""A table does not tell its groups' sizes, so none of them counts as small."""


def holds_parameters(frame: pd.DataFrame) -> bool:
    return {"item", *_PARAMETER_COLUMNS} <= set(frame.columns)


def _test_parameter_table(
    call: Call, frame: pd.DataFrame, group: Column, comparison: ParameterTest
) -> DIFResult:
    options = call.options
    _check(options, comparison)
    column = frames.column(frame, "group", group)
    found = labels.distinct(column, "groups", most_group_labels(options))
    choice = groups.choose(
        dict.fromkeys(found.names, _ANY_SIZE), column.name, options, grouped=True
    )
    comparison.check(len(choice.kept))
    chosen = ~found.among(choice.left_out.get(groups.NOT_CHOSEN, []))
    in_groups = Labels(found.codes[chosen], found.names).only(choice.kept)
    has_one_slope = MODELS[str(comparison.wanted.model)].slope != "own"
    given = _given(frame[chosen], in_groups, has_one_slope)
    verdict, link = purify_link(given, options, comparison)

    items = len(given.names)
    about = dataclasses.replace(
        conclusion.about_call(call),
        matching="given item parameters",
        items=given.names,
        categories=[[0, 1]] * items,
        groups=choice.kept,
        sizes=[0] * len(choice.kept),
        notes=notes(given, comparison),
    )
    table = item_table(verdict, choice.kept, answers=np.full(items, np.nan))
    p_value = verdict.tests.p_by_focal
    assert p_value is not None
    later = Lazy(functools.partial(_contrasts, given, link, p_value, options.adjust))
    about = raise_warnings(about, [], verdict)
    return DIFResult(about, table, verdict.history, _contrasts=later)


def _check(options: Options, comparison: ParameterTest) -> None:
    selections = options.booklet, options.items, options.exclude
    if options.design_based or any(selection is not None for selection in selections):
        raise InputError(
            "A table of item parameters takes no weights, booklet, items or exclude. Select its "
            "rows instead."
        )
    if options.min_group is not None:
        raise InputError(
            "A table of item parameters does not tell the groups' sizes, so it takes no min_group. "
            "Choose the groups with focal (--focal)."
        )
    model = comparison.wanted.model
    if not isinstance(model, str) or model == AUTO or comparison.wanted.flexible:
        raise InputError(
            "A table of item parameters has no answers from which to choose models or to estimate "
            "a trait. Name one model for all items, and leave out trait."
        )
    if model in FOR_RATINGS:
        raise InputError(
            f"A table of item parameters is for binary items. For the {model} model, "
            "pass the responses."
        )


def _given(frame: pd.DataFrame, group: Labels, has_one_slope: bool) -> GroupParameters:
    """A table with a row for each item and group, checked."""
    item, names = pd.factorize(frame["item"])
    a, b, se_a, se_b, cov_ab = (
        frames.numbers(frame[name], "an item parameter") for name in _PARAMETER_COLUMNS
    )
    unlabelled = (item < 0) | (group.codes < 0)
    repeated = pd.MultiIndex.from_arrays([item, group.codes]).duplicated()
    possible = np.isfinite(a + b) & (a != 0) & (se_b > 0) & (np.abs(cov_ab) <= se_a * se_b)
    bad = unlabelled | repeated | ~possible
    if bad.any():
        raise InputError(
            f"{frames.cell(frame['item'], bad)}, a row that is repeated, incomplete or impossible. "
            "Correct it."
        )

    shape = len(names), len(group.names)
    values = np.full((*shape, 2), np.nan)
    covariances = np.full((*shape, 2, 2), np.nan)
    values[item, group.codes] = np.c_[a, b]
    covariances[item, group.codes] = np.c_[se_a**2, cov_ab, cov_ab, se_b**2].reshape(-1, 2, 2)
    sound = ~np.isnan(values[..., 1:])
    return GroupParameters(
        names=names.tolist(),
        values=values,
        covariances=covariances,
        item_set=without_asymptotes(np.ones((len(names), 2), bool), np.zeros(len(names), bool)),
        has_one_slope=has_one_slope,
        sound=sound,
        height=np.ones(len(names)),
        status=from_troubles((status.NOT_GIVEN, ~sound.all(axis=(1, 2)))),
    )


def _contrasts(given: GroupParameters, link: Link, p_value: ByFocal, adjust: str) -> Contrasts:
    """With groups of equal size, each standard normal on its own scale, and independent items."""
    values, blocks = with_intercepts(*on_reference_scale(given, link))
    values = np.nan_to_num(values).swapaxes(0, 1)
    blocks = np.nan_to_num(blocks)
    trait = Distributions.normal(link.shift, np.log(link.stretch))
    no_points = np.zeros(given.item_set.valid.shape)
    curves = GroupCurves(given.item_set, no_points, values, trait, np.ones(values.shape[:2]))
    effects = pair_effects(curves)

    def covary(weights: ItemCoefficients) -> ItemCoefficients:
        return np.einsum("jgkl,gjl->gjk", blocks, weights)

    covariance = np.zeros((*p_value.shape, 4, 4))
    covariance[..., :2, :2] = blocks[:, :1]
    covariance[..., 2:, 2:] = blocks[:, 1:]
    std_error = errors_with_link(effects, curves, link, covariance, covary, given.has_one_slope)

    is_absent = ~given.comparable[:, 1:, 0]
    effect = np.where(is_absent, np.nan, effects.value)
    return make_contrasts(
        SignedEffects.on_ets_scales(effect, std_error, curves.item_set.is_binary),
        p_value=p_value,
        p_adjusted=adjust_contrasts(p_value, adjust),
        answers=np.zeros(p_value.shape),
        statuses=from_troubles((status.NOT_GIVEN, is_absent)),
    )
