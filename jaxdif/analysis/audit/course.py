"""The course of an audit: test each grouping, adjust over all of them, and give the verdicts."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdif.aliases import Column, Frame, Label
from jaxdif.analysis.audit import familiar
from jaxdif.analysis.audit.checks import check_grouping, check_test
from jaxdif.data.sample.loading import load_answers
from jaxdif.errors import collect_warnings, warn
from jaxdif.inference import verdicts
from jaxdif.methods._shared import conclusion
from jaxdif.methods._shared.model_spec import ModelSpec
from jaxdif.methods._shared.options import Call, Options
from jaxdif.methods.latent.result import LatentResult
from jaxdif.methods.latent.score_test import pipeline
from jaxdif.methods.latent.score_test.effect_sizes import EffectSizes
from jaxdif.methods.latent.score_test.result import build_score_test_result
from jaxdif.results.audit import AuditResult
from jaxdif.runtime.progress import progress
from jaxdif.stats import significance
from jaxdif.stats.effects import class_a_limit
from jaxdif.stats.significance import chi_square_p_value

_STAGES = 3
"""Of a grouping, for the progress bar: its data, its fit, and its table."""
_LEVEL = 0.95


class _Grouping(NamedTuple):
    """One way to divide the people, with the options that go with it."""

    group: Column
    options: Options


class _GroupingTests(NamedTuple):
    effects: EffectSizes
    result: LatentResult
    table: pd.DataFrame


def _run_audit(
    call: Call, data: Frame, groupings: Mapping[Label, _Grouping], wanted: ModelSpec
) -> AuditResult:
    tested = {}
    warnings: list[str] = []
    with (
        progress("Auditing the items", _STAGES * len(groupings) + 1) as advance,
        collect_warnings(warnings),
    ):
        for name, (group, options) in groupings.items():
            sample = load_answers(data, group, wanted.kind, options, covariates=None, grouped=True)
            advance(1)
            effects = EffectSizes(pipeline.run(sample, wanted, options, None, purify=True))
            advance(1)
            own_call = dataclasses.replace(call, options=options)
            own_result = build_score_test_result(own_call, effects)
            tested[name] = _GroupingTests(
                effects, own_result, _comparison_table(effects, own_result)
            )
            advance(1)
        found = check_test([own.effects.analysis for own in tested.values()])
        for name, own in tested.items():
            found += check_grouping(name, own.effects)
        advance(1)

    for message in dict.fromkeys(warnings):  # most would come once for each grouping
        warn(message)
    results = {name: own.result for name, own in tested.items()}
    first = next(iter(results.values()))._about
    # The checks name each grouping's model, so its choice needs no note.
    choices = {note for own in tested.values() for note in own.effects.analysis.data.choices}
    notes = [note for own in results.values() for note in own.notes if note not in choices]
    about = dataclasses.replace(
        first,
        options=conclusion.about_call(call).options,
        effect=first.effect.removesuffix(" (the largest)"),
        notes=list(dict.fromkeys(notes)),
    )
    table = AuditResult._stacked({name: own.table for name, own in tested.items()})
    return AuditResult(about, _with_verdicts(table, call.options), found, results)


def _comparison_table(effects: EffectSizes, tested: LatentResult) -> pd.DataFrame:
    """A grouping's contrasts by group and item, with all that a verdict needs."""
    analysis = effects.analysis
    data = analysis.data
    tests = analysis.comparisons.of_contrasts
    p_uniform = chi_square_p_value(tests.uniform, 1)
    p_crossing = np.where(tests.df > 1, chi_square_p_value(tests.crossing, 1), np.nan)
    of_kept = {
        "p_value": effects.where_tested(verdicts.either_kind(p_uniform, p_crossing)),
        "crossing": effects.crossing,
        "p_crossing": effects.where_tested(p_crossing),
    }
    known = familiar._mantel_haenszel_effects(analysis)
    columns = data.widened(of_kept) | {
        "limit": np.broadcast_to(class_a_limit(data.has_delta)[:, None], known.effect.shape),
        "mh_effect": known.effect,
        "mh_class": known.ets_class,
    }
    table = tested.contrasts(level=_LEVEL)
    table = table.assign(**{name: values.ravel() for name, values in columns.items()})
    by_group = np.arange(len(table)).reshape(known.effect.shape).T.ravel()
    return table.iloc[by_group].swaplevel()


def _with_verdicts(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    table = table.assign(
        p_adjusted=significance.adjust(table["p_value"].to_numpy(), options.adjust)
    )
    evidence = verdicts.Evidence(*(table[name].to_numpy() for name in verdicts.Evidence._fields))
    verdict = evidence.verdicts(options.alpha)
    needed = evidence.people_needed(table["n"].to_numpy(float))
    table.insert(0, "verdict", verdict)
    return table.assign(n_needed=np.where(verdict == verdicts.UNDECIDED, needed, np.nan))
