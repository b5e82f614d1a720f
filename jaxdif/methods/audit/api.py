"""Check a test for DIF, with a verdict on every item for every group.

`audit` checks its arguments, and `_run_audit` takes the five steps from the data to the verdicts.
A *grouping* is one way to divide the people, such as by gender. Each grouping gets its own fit.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Column, Frame, Label
from jaxdif.data import frames
from jaxdif.data.sample.loading import can_stream_answers, load_answers, load_in_memory
from jaxdif.data.sample.sample import cells_by_matching_value
from jaxdif.errors import InputError, collect_warnings, listing, warn
from jaxdif.irt.e_step.passes import eap_estimates
from jaxdif.irt.model.coefficients import MOMENTS
from jaxdif.methods._shared import conclusion
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods._shared.latent_sample import NO_SCORE, SAME_TRAIT
from jaxdif.methods._shared.model_spec import Models, ModelSpec
from jaxdif.methods._shared.options import AuditKeywords, Call, Description, Options, check_options
from jaxdif.methods._shared.public import documented
from jaxdif.methods.audit import verdicts
from jaxdif.methods.audit.checks import check_grouping, check_test
from jaxdif.methods.audit.result import AuditResult
from jaxdif.methods.latent.result import LatentResult
from jaxdif.methods.latent.score_test import pipeline
from jaxdif.methods.latent.score_test.effect_sizes import EffectSizes
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.methods.latent.score_test.result import build_score_test_result
from jaxdif.methods.observed import matched_effects
from jaxdif.results.about import About
from jaxdif.results.base import about_of
from jaxdif.runtime import settings
from jaxdif.runtime.progress import progress
from jaxdif.stats import effects, significance
from jaxdif.stats.significance import chi_square_p_value, normal_p_value

AUDIT = Description(
    name="audit",
    title="DIF audit",
    explanation=(
        f"{SAME_TRAIT}. An item is to be reviewed if the groups differ on it clearly, and by "
        "enough to matter. It is negligible only if the data show that the difference is small. If "
        "there are too few people to say either, it is undecided."
    ),
    refuses=(*NO_SCORE, "purify", "adjust_each_round", "by", "client"),
)

_MOST_GROUPINGS = 20
"""The longest list of groupings. A longer list holds each person's group, not names of columns."""
_STAGES = 3
"""The progress bar's stages for each grouping: its data, its fit, and its table."""
_LEVEL = 0.95
_TRAIT_STRATA = 30
"""Mantel-Haenszel's strata of the estimated trait: about as many as a usual test has scores."""
_MOST_SCORE_STRATA = 1000


@documented(AUDIT, adjust="bh")
def audit(
    data: Frame, groups: Column, *, model: Models = "auto", **keywords: Unpack[AuditKeywords]
) -> AuditResult:
    """Check the data, test every item in every group, and say what to do about it.

    Each item and focal group gets a verdict. ``"review"``: the DIF is significant, and past the
    limit of ETS's class A. ``"negligible"``: its 90% interval lies within class A, and the curves
    do not cross by much. ``"undecided"``: neither holds, mostly for want of people, or there is no
    test. The tests are those of `irt_score`, for uniform and for crossing DIF, and are adjusted
    over all groupings together.

    With several groupings, ``reference`` and ``focal`` are dicts by grouping.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    groups
        The columns that divide the people, such as ``["gender", "language"]``. For one grouping,
        a name or a vector will do.
    model
        The items' model, as in `irt_score`. There is seldom a reason to set it.

    Returns
    -------
    AuditResult
        Print it for a summary. ``tidy()`` has a row for each grouping, focal group and item, with
        its ``verdict``, ``effect``, 95% interval (``ci_low``, ``ci_high``), ``p_adjusted``,
        ``effect_class`` and, if it is undecided, ``n_needed``. ``flagged`` lists the items to
        review, ``checks()`` the checks of the data, and ``impact()`` what the DIF does to scores.
        ``report(path)`` writes an HTML page or an Excel workbook.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.audit("examples/exam.csv", "gender")
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.tidy().loc[("gender", "male", "Item8"), "verdict"]
    'review'

    References
    ----------
    - Glas (1998), Statistica Sinica 8, 647-667: score tests of DIF.
    - Schuirmann (1987), Journal of Pharmacokinetics and Biopharmaceutics 15, 657-680: the test of
      equivalence.
    - Zwick (2012), ETS Research Report RR-12-08: the classes. The rule for the verdicts is jaxdif's
      own.
    """
    options = check_options(AUDIT, {"adjust": "bh", **keywords})
    spec = ModelSpec(model, "flexible")
    columns = _grouping_columns(groups)
    # A large file is read in chunks, once for each grouping.
    if not can_stream_answers({**keywords, "data": data, "group": next(iter(columns.values()))}):
        data = load_in_memory(data)

    groupings = {
        name: _Grouping(column, _options_for(name, columns, options))
        for name, column in columns.items()
    }
    call = Call(AUDIT, {"groups": list(columns), "model": model}, options)
    with settings.configured(options.settings):
        return _run_audit(call, data, groupings, spec)


class _Grouping(NamedTuple):
    """One way to divide the people, with the options that go with it."""

    group: Column
    options: Options


def _run_audit(
    call: Call, data: Frame, groupings: Mapping[Label, _Grouping], spec: ModelSpec
) -> AuditResult:
    """Take the steps of an audit, from the data to the verdicts."""
    effect_sizes, results, tables = {}, {}, {}
    warnings: list[str] = []
    with (
        progress("Auditing the items", _STAGES * len(groupings) + 1) as advance,
        collect_warnings(warnings),
    ):
        for name, (group, options) in groupings.items():
            # 1. Read the answers and the groups, and check their coding.
            sample = load_answers(data, group, spec.kind, options, covariates=None, grouped=True)
            advance(1)

            # 2. Fit the IRT model. Items with clear DIF are freed, and the others are the anchors.
            analysis = pipeline.fit_purified(pipeline.with_flexible_models(sample, spec, options))
            advance(1)

            # 3. Test each item in each focal group, and estimate the size of its DIF. The verdicts
            # use the tests in `_comparison_table`. Of the result, which has each item's joint
            # test, an audit keeps only the effects, the curves and the impact.
            effect_sizes[name] = EffectSizes(analysis)
            grouping_call = dataclasses.replace(call, options=options)
            results[name] = build_score_test_result(grouping_call, effect_sizes[name])
            tables[name] = _comparison_table(effect_sizes[name], results[name])
            advance(1)

        # 4. Check what the tests assume, in the test as a whole and then in each grouping.
        analyses = [sizes.analysis for sizes in effect_sizes.values()]
        checks = check_test(analyses)
        for name, sizes in effect_sizes.items():
            checks += check_grouping(name, sizes)
        advance(1)
    for message in dict.fromkeys(warnings):  # most would come once for each grouping
        warn(message)

    # 5. Adjust the p-values of all groupings together, and give the verdicts.
    table = _with_verdicts(AuditResult._stacked(tables), call.options)
    return AuditResult(_about_audit(call, list(results.values()), analyses), table, checks, results)


def _comparison_table(sizes: EffectSizes, result: LatentResult) -> pd.DataFrame:
    """Return one grouping's contrasts by focal group and item, with all that a verdict needs."""
    analysis = sizes.analysis
    latent, tests = analysis.latent, analysis.tests.of_contrasts
    p_uniform = chi_square_p_value(tests.uniform, 1)
    p_crossing = np.where(tests.df > 1, chi_square_p_value(tests.crossing, 1), np.nan)
    kept_columns = {
        "p_value": sizes.where_tested(verdicts.either_kind(p_uniform, p_crossing)),
        "crossing": sizes.crossing,
        "p_crossing": sizes.where_tested(p_crossing),
    }
    mh_effect, mh_class = _mantel_haenszel(analysis)
    limit = np.broadcast_to(effects.class_a_limit(latent.has_delta)[:, None], mh_effect.shape)
    columns = latent.expand_to_all_items(kept_columns)
    columns |= {"limit": limit, "mh_effect": mh_effect, "mh_class": mh_class}
    table = result.contrasts(level=_LEVEL)
    table = table.assign(**{name: values.ravel() for name, values in columns.items()})
    by_group = np.arange(len(table)).reshape(mh_effect.shape).T.ravel()
    return table.iloc[by_group].swaplevel()


def _with_verdicts(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Add the adjusted p-values, the verdicts, and the people that undecided rows need."""
    p_adjusted = significance.adjust(table["p_value"].to_numpy(), options.adjust)
    table = table.assign(p_adjusted=p_adjusted)
    evidence = verdicts.Evidence(*(table[name].to_numpy() for name in verdicts.Evidence._fields))
    verdict = evidence.verdicts(options.alpha)
    needed = evidence.people_needed(table["n"].to_numpy(float))
    table.insert(0, "verdict", verdict)
    return table.assign(n_needed=np.where(verdict == verdicts.UNDECIDED, needed, np.nan))


def _about_audit(
    call: Call, results: list[LatentResult], analyses: list[ScoreTestAnalysis]
) -> About:
    """Return the record of the run: the first grouping's, with the notes of all groupings."""
    first = about_of(results[0])
    # The checks name each grouping's model, so its choice needs no note.
    model_notes = {note for analysis in analyses for note in analysis.latent.model_notes}
    notes = [note for result in results for note in result.notes if note not in model_notes]
    return dataclasses.replace(
        first,
        options=conclusion.about_call(call).options,
        effect=first.effect.removesuffix(" (the largest)"),
        notes=list(dict.fromkeys(notes)),
    )


def _grouping_columns(groups: Column) -> dict[Label, Column]:
    """Return each grouping's column or vector, by its name."""
    if groups is not None and frames.is_name(groups):
        return {groups: groups}
    if groups is not None and not isinstance(groups, list | tuple | pd.Index):
        return {getattr(groups, "name", None) or "group": groups}
    if groups is None or len(groups) == 0:
        raise InputError("audit needs groups: the columns that divide the people, such as gender.")
    if len(groups) > _MOST_GROUPINGS:
        return {"group": groups}
    if not all(frames.is_name(name) for name in groups):
        raise InputError("Several groupings are given by name. Add them to the data as columns.")
    return {name: name for name in groups}


def _options_for(name: Label, columns: Mapping[Label, Column], options: Options) -> Options:
    """Return one grouping's options: its reference and focal groups, and its excluded columns."""
    overrides = {}
    for keyword in ("reference", "focal"):
        value = getattr(options, keyword)
        if isinstance(value, Mapping):
            frames.names(f"grouping in {keyword}", list(value), list(columns))
            value = value.get(name)
        elif value is not None and len(columns) > 1:
            raise InputError(
                f"With the groupings {listing(columns)}, {keyword} must say which it is for, as in "
                f"{keyword}={{{name!r}: ...}} (--{keyword} {name}=LABEL)."
            )
        overrides[keyword] = value

    # The other groupings' columns are not items.
    others = [other for other in columns if other != name]
    if others and options.items is None:
        excluded = [] if options.exclude is None else frames.as_list(options.exclude)
        overrides["exclude"] = [*excluded, *(other for other in others if other not in excluded)]
    return dataclasses.replace(options, **overrides)


def _mantel_haenszel(analysis: ScoreTestAnalysis) -> tuple[ByFocal, np.ndarray]:
    """Return all items' Mantel-Haenszel effects and ETS classes, or NaN and None without a test."""
    latent, tests = analysis.latent, analysis.tests
    design_effects = np.nan_to_num(latent.expand_to_all_items(tests.design_effects), nan=1)
    effect, std_error = np.full((2, *design_effects.shape), np.nan)
    for cells in cells_by_matching_value(latent.sample, *_matching_values(analysis)):
        estimate = matched_effects.on_ets_scales(cells, design_effects[cells.item])
        effect[cells.item] = estimate.effect
        std_error[cells.item] = estimate.std_error
    return effect, _ets_classes(effect, std_error, latent.has_delta[:, None], latent.options.alpha)


def _ets_classes(
    effect: ByFocal, std_error: ByFocal, is_binary: np.ndarray, alpha: float
) -> np.ndarray:
    """Classify by ETS's full rules, in which an effect that is not significant is of class A."""
    effect = np.where(np.isfinite(effect) & (std_error > 0), effect, np.nan)
    p_value = normal_p_value(effect / np.where(std_error > 0, std_error, np.nan))
    rating_class = effects.classes(effect * (p_value < alpha), effects.MEAN_DIFFERENCE_LIMITS)
    return np.where(is_binary, effects.ets_classes(effect, std_error, p_value, alpha), rating_class)


def _matching_values(analysis: ScoreTestAnalysis) -> tuple[Float[np.ndarray, " people"], int]:
    """Return Mantel-Haenszel's matching variable, and the most strata to cut it into.

    It is the sum score if everyone answered every item, and otherwise an EAP estimate of the trait.
    """
    sample = analysis.latent.sample
    if all(item.complete for item in sample.items):
        total = np.zeros(len(sample))
        for item in sample.items:
            total += item.points[item.codes]
        return total, _MOST_SCORE_STRATA

    # Like a score, the estimate must not depend on the group: all get the same curves and prior.
    model, likelihood = analysis.model, analysis.fit.final.likelihood
    fitted = likelihood.parameters
    trait = np.zeros_like(fitted.trait)
    trait[:, MOMENTS] = np.average(fitted.trait[:, MOMENTS], axis=0, weights=model.people)
    pooled = fitted._replace(dif=np.zeros_like(fitted.dif), trait=trait)
    estimates = eap_estimates(analysis.blocks, model.coefficients(pooled), likelihood.quadrature)
    return estimates[:, 0], _TRAIT_STRATA
