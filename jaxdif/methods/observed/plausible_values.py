"""Plausible values: one analysis for each, and one result from them all."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.errors import InputError, listing, warn
from jaxdif.methods._shared import rows
from jaxdif.methods._shared.conclusion import adjust_contrasts, ets_scales_in_words, item_table
from jaxdif.methods._shared.item_tests import ItemTests, single_round
from jaxdif.methods._shared.options import recorded
from jaxdif.methods.observed import matched_effects
from jaxdif.methods.observed.kernel.testing import KernelTest
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.regression.pooled import PlausibleFits
from jaxdif.methods.observed.regression.testing import RegressionTest
from jaxdif.results.about import About
from jaxdif.results.base import Lazy, about_of, table_of
from jaxdif.results.curves.observed import Observed
from jaxdif.results.dif import Contrasts, DIFResult, parts_of
from jaxdif.stats import effects, pooling, status
from jaxdif.stats.tables import ratio

_NAMES_SHOWN = 3


@runtime_checkable
class Reclassifies(Protocol):
    """A test that can derive its effect classes and flags from pooled effects.

    Any other gets the class of the value whose effect is nearest, and the flags of the majority.
    """

    def reclassified(self, tests: ItemTests, pooled: Contrasts) -> tuple[ItemTests, Contrasts]: ...


def for_each_value(analysis: ObservedAnalysis) -> list[ObservedAnalysis]:
    """Return an analysis for each plausible value, with the same people, answers and weights."""
    sample = analysis._sample
    assert sample.plausible is not None
    if isinstance(analysis.test, KernelTest):
        raise InputError(
            "nonparametric cannot pool plausible values, since its curves have no parameters. "
            "Give match one column, or use logistic."
        )
    values = sample.plausible.to_numpy().T
    samples = [dataclasses.replace(sample, match=value, plausible=None) for value in values]
    return [ObservedAnalysis(analysis._call, analysis.test, sample) for sample in samples]


def pool_results(
    analysis: ObservedAnalysis, results: Sequence[DIFResult], warnings: list[str]
) -> DIFResult:
    """Pool the results of `for_each_value` into one, and raise each of their ``warnings`` once."""
    test, sample, options = analysis.test, analysis._sample, analysis._call.options
    assert sample.plausible is not None
    first = results[0]
    tests = _tests(results)
    by_group = _contrasts(results, matched_effects.is_binary(sample.points))
    about = _about(analysis, results, warnings)
    curves = None
    rule = "the rule D2, from their chi-squares"
    if isinstance(test, RegressionTest):
        fits = PlausibleFits(test, results, sample.design.df)
        curves = fits.curves()
        tests, by_group = fits.retested(tests, by_group)
        about, rule = fits.described(about, rule)
    elif isinstance(test, Reclassifies):
        tests, by_group = test.reclassified(tests, by_group)

    verdict = single_round(tests, options, sample.names)
    is_one_pair = by_group.effect.shape[1] == 1
    p_value = tests.p_or_nan[:, None] if is_one_pair else by_group.p_value
    p_adjusted = adjust_contrasts(p_value, options.adjust)
    note = f"The estimates of {len(results)} plausible values are pooled by Rubin's rules"
    note += f", and the tests by {rule}." if tests.count else "."

    # A person's fitted values are those at the mean of their plausible values.
    matching = parts_of(first).matching
    assert matching is not None
    at_mean = dataclasses.replace(sample, match=sample.plausible.to_numpy().mean(axis=1))
    return DIFResult(
        _about=dataclasses.replace(about, notes=[*about.notes, note]),
        _table=item_table(verdict, about.groups, table_of(first)["n"]),
        _curves=curves,
        _observed=Lazy(
            functools.partial(_observed, [parts_of(result).observed for result in results])
        ),
        _contrasts=Lazy.of(dataclasses.replace(by_group, p_value=p_value, p_adjusted=p_adjusted)),
        _matching=dataclasses.replace(matching, sample=at_mean),
    )


def _about(analysis: ObservedAnalysis, results: Sequence[DIFResult], warnings: list[str]) -> About:
    values = analysis._sample.plausible
    assert values is not None
    first = about_of(results[0])
    # The figures of a `DetailedWarning` differ between the values, so the first stands for all.
    notes: dict[str, str] = {}
    for result in results:
        for note in about_of(result).notes:
            notes.setdefault(getattr(note, "general", note), note)
    for message in dict.fromkeys(warnings):
        warn(notes.get(message, message))
    matching = f"{values.shape[1]} plausible values"
    given = "<table>"
    if isinstance(analysis._call.options.match, list | tuple | pd.Index):
        matching += f" ({listing(values.columns, _NAMES_SHOWN)})"
        given = recorded(values.columns)
    return dataclasses.replace(
        first,
        matching=first.matching.replace("the given values", matching),
        options=first.options | {"match": given},
        notes=list(dict.fromkeys([*notes.values(), *analysis._notes])),
    )


def _tests(results: Sequence[DIFResult]) -> ItemTests:
    columns = {
        name: np.array([table_of(result)[name] for result in results])
        for name in table_of(results[0])
    }
    statistic, df, p_value = (columns.pop(name) for name in ("statistic", "df", "p_value"))
    effect = columns.pop("effect")
    favored = _commonest(columns.pop("favors"))
    groups = about_of(results[0]).groups
    flags = columns.pop("dif").mean(axis=0) > 1 / 2
    del columns["p_adjusted"], columns["n"]
    tests = ItemTests(
        statistic=_mean(statistic),
        effect=_mean(effect),
        effect_class=_class_of_nearest(columns.pop("effect_class"), effect),
        favors=np.array([-1 if name is None else groups.index(name) for name in favored]),
        status=_first_problem(columns.pop("status")),
        columns={name: _typical(values) for name, values in columns.items()},
    )
    if np.isnan(p_value).all():
        return dataclasses.replace(tests, flags=flags)
    test = pooling.from_tests(statistic, df, p_value)
    test_df = np.where(np.isnan(df).all(axis=0) & np.isnan(test.p_value), np.nan, test.df)
    return dataclasses.replace(tests, statistic=test.statistic, df=test_df, p_value=test.p_value)


def _contrasts(results: Sequence[DIFResult], is_binary: np.ndarray) -> Contrasts:
    lazy = [parts_of(result).contrasts for result in results]
    parts = [contrasts.value for contrasts in lazy if contrasts is not None]
    effect = np.array([part.effect for part in parts])
    mean = _mean(effect)
    with np.errstate(invalid="ignore"):  # an effect may be infinite
        between = pooling.between(effect[..., None])[..., 0, 0]
    within = np.mean([part.std_error**2 for part in parts], axis=0)

    effect_class = _class_of_nearest(np.array([part.effect_class for part in parts]), effect)
    if parts[0].meaning == ets_scales_in_words(is_binary):
        effect_class = effects.classes_on_ets_scales(mean, is_binary[:, None])
    p_value = np.array([part.p_value for part in parts])
    compared = np.maximum(np.count_nonzero(~np.isnan(p_value), axis=2, keepdims=True), 1)
    df = np.array([table_of(result)["df"] for result in results])[..., None] / compared
    return dataclasses.replace(
        parts[0],
        effect=mean,
        std_error=np.sqrt(within + between),
        effect_class=effect_class,
        p_value=pooling.from_tests(np.full(p_value.shape, np.nan), df, p_value).p_value,
        status=_first_problem(np.array([part.status for part in parts])),
    )


def _observed(each: list[Lazy[Observed] | None]) -> Observed:
    """Pool the observed curves. Their ranges hold about equal shares of people, and so line up."""
    parts = [lazy.value for lazy in each if lazy is not None]
    stacked = rows.map_arrays(lambda *arrays: np.array(arrays), *parts)
    people = stacked.counts.sum(axis=-1)
    x = ratio((people * stacked.x).sum(axis=0), people.sum(axis=0))
    return Observed(x, stacked.counts.mean(axis=0), stacked.span.mean(axis=0))


def _mean(values: Float[np.ndarray, "values ..."]) -> Float[np.ndarray, "..."]:
    with np.errstate(invalid="ignore"):  # effects may be infinite either way
        return values.mean(axis=0)


def _typical(values: np.ndarray) -> np.ndarray:
    """Return the mean of measures, the maximum of counts, and the mode of labels."""
    if values.dtype == object:
        return _commonest(values)
    return _mean(values) if values.dtype.kind == "f" else values.max(axis=0)


def _commonest(labels: np.ndarray) -> np.ndarray:
    return np.fromiter((max(column, key=column.count) for column in labels.T.tolist()), object)


def _class_of_nearest(classes: np.ndarray, effect: Float[np.ndarray, "values ..."]) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        distance = np.nan_to_num(np.abs(effect - _mean(effect)))
    return np.take_along_axis(classes, distance.argmin(axis=0)[None], axis=0)[0]


def _first_problem(statuses: np.ndarray) -> np.ndarray:
    return np.take_along_axis(statuses, (statuses != status.OK).argmax(axis=0)[None], axis=0)[0]
