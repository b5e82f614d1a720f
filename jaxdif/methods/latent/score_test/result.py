"""The result of `irt_score`."""

import dataclasses
import functools

import numpy as np

from jaxdif.irt.model.coefficients import SLOPE
from jaxdif.irt.model.description import NO_ASYMPTOTES
from jaxdif.methods._shared.conclusion import ets_scales_in_words, item_table, record_analysis
from jaxdif.methods._shared.item_tests import ItemTests, favored_among, single_round
from jaxdif.methods._shared.options import Call
from jaxdif.methods.impact.model import with_upper_asymptote
from jaxdif.methods.impact.result import Impact
from jaxdif.methods.latent.result import Diagnostics, LatentCurves, LatentResult
from jaxdif.methods.latent.score_test import diagnostics
from jaxdif.methods.latent.score_test.effect_sizes import EffectSizes
from jaxdif.methods.latent.score_test.impact import impact_after_refit, score_test_impact
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.results.base import Lazy
from jaxdif.results.curves.observed import Observed, observed_by_trait
from jaxdif.results.curves.regression import RegressionCoefficients
from jaxdif.results.dif import Contrasts
from jaxdif.results.trait import Trait
from jaxdif.stats import effects as sizes
from jaxdif.stats import status
from jaxdif.stats.estimates import error_from_variance, propagate
from jaxdif.stats.significance import chi_square_p_value


def build_score_test_result(call: Call, effects: EffectSizes) -> LatentResult:
    """Return the result of the score tests. Its curves, contrasts and impact are made on demand."""
    analysis = effects.analysis
    latent = analysis.latent
    sample = latent.sample
    tests = latent.expand_to_all_items(_tests(effects))
    tests = dataclasses.replace(tests, status=_statuses(effects))
    tests.columns["anchored"] = latent.expand_mask(analysis.is_anchored)
    decisions = single_round(tests, latent.options, sample.names)

    slopes, covariance = analysis.tests.item_parameters
    about = record_analysis(
        call.described(effect=_effect_in_words(effects)),
        sample,
        matching=f"latent trait of the {latent.model} model",
        verdict=decisions,
        warnings=[*diagnostics.fit_warnings(analysis), *diagnostics.anchor_warnings(effects)],
        notes=[
            *latent.notes(slopes[:, SLOPE], error_from_variance(covariance[:, SLOPE, SLOPE])),
            *diagnostics.reference_notes(analysis),
        ],
    )
    return LatentResult(
        _about=about,
        _table=item_table(decisions, about.groups, sample.answers),
        _curves=item_curves(analysis),
        _observed=Lazy(functools.partial(observed_answers, analysis)),
        _contrasts=Lazy(functools.partial(_contrasts, effects)),
        loglik=analysis.fit.final.likelihood.loglik,
        _trait=trait_estimates(analysis),
        _diagnostics=Diagnostics(),
        _impact=Lazy(functools.partial(_impact, call, effects)),
    )


def _impact(call: Call, effects: EffectSizes) -> Impact:
    analysis = effects.analysis
    is_purified = call.arguments.get("purify", True) or analysis.named_anchors.any()
    if is_purified and (effects.may_cross or analysis.latent.has_one_slope):
        return score_test_impact(analysis)
    return impact_after_refit(analysis.latent)


def _effect_in_words(effects: EffectSizes) -> str:
    words = ets_scales_in_words(effects.analysis.is_binary)
    if effects.analysis.latent.covariates:
        words += "; for a covariate, one SD more of it"
    return words if effects.signed.shape[1] == 1 else f"{words} (the largest)"


def _tests(effects: EffectSizes) -> ItemTests:
    analysis = effects.analysis
    statistic, df = analysis.tests.of_items()
    is_tested = (df > 0) & ~analysis.named_anchors & analysis.fit.converged
    statistic = np.where(is_tested, statistic, np.nan)

    def largest(values: np.ndarray) -> np.ndarray:
        has_any = ~np.isnan(values).all(axis=1)
        return np.where(has_any, sizes.largest(np.nan_to_num(values)), np.nan)

    effect = largest(effects.signed)
    group_effects = effects.signed[:, : analysis.model.groups - 1]
    return ItemTests(
        statistic=statistic,
        df=np.where(is_tested, df, np.nan),
        p_value=chi_square_p_value(statistic, df),
        effect=effect,
        effect_class=sizes.classes_on_ets_scales(effect, analysis.is_binary),
        favors=np.where(np.isnan(group_effects).all(axis=1), -1, favored_among(group_effects)),
        columns={"crossing": largest(effects.crossing)} if effects.may_cross else {},
    )


def _statuses(effects: EffectSizes) -> np.ndarray:
    analysis = effects.analysis
    return analysis.latent.statuses(
        (status.NO_OVERLAP, (effects.statuses == status.NO_OVERLAP).any(axis=1)),
        (status.SMALL_GROUP, (effects.statuses == status.SMALL_GROUP).any(axis=1)),
        (status.ANCHOR, analysis.named_anchors),
        (status.NOT_CONVERGED, np.full(len(analysis.named_anchors), not analysis.fit.converged)),
    )


def _contrasts(effects: EffectSizes) -> Contrasts:
    tests = effects.analysis.tests.of_contrasts
    return effects.contrasts(chi_square_p_value(tests.statistic, tests.df))


def trait_estimates(analysis: ScoreTestAnalysis) -> Trait:
    """Return the groups' traits and the covariates' effects on them, with standard errors."""
    tests = analysis.tests
    return analysis.latent.trait(tests.trait, tests.trait_errors, analysis.model.shares)


def observed_answers(analysis: ScoreTestAnalysis) -> Observed:
    """Return the observed answers along the EAP estimates, for the plots of the curves."""
    return observed_by_trait(
        analysis.latent.sample, analysis.posteriors[:, 0], analysis.latent.kept
    )


def item_curves(analysis: ScoreTestAnalysis) -> LatentCurves:
    """Return each item's curves as its own test has them, with all its DIF parameters free."""
    latent = analysis.latent
    return LatentCurves(
        coefficients=Lazy(functools.partial(_coefficients, analysis)),
        covariance=Lazy(functools.partial(_covariance, analysis)),
        present=latent.expand_mask(latent.responses.seen.T),
        has_category=latent.expand_mask(latent.responses.valid),
        asymptotes=latent.family.asymptotes,
        covariates=latent.covariates,
        covariate_sd=latent.covariate_sd,
        models=latent.model_names,
    )


def _coefficients(analysis: ScoreTestAnalysis) -> RegressionCoefficients:
    latent, model = analysis.latent, analysis.model
    values = with_upper_asymptote(
        model.family, analysis.tests.items.swapaxes(0, 1), NO_ASYMPTOTES[1]
    )
    listed = model.nuisance.common.copy()
    listed[:, SLOPE] = True  # a fixed slope too, without an error
    is_tested = model.testable[0] & ~analysis.named_anchors
    differs = model.directions.any(axis=2) & is_tested[:, None]
    # The second axis is that of the fits, of which a latent result keeps only the full one.
    return RegressionCoefficients(
        values=latent.expand_to_all_items(values)[:, None],
        estimated=latent.expand_mask(with_upper_asymptote(model.family, listed, False))[:, None],
        shared=~latent.expand_mask(with_upper_asymptote(model.family, differs, False))[:, None],
    )


def _covariance(analysis: ScoreTestAnalysis) -> np.ndarray:
    tests = analysis.tests
    to_items = with_upper_asymptote(
        analysis.model.family, tests.to_items.swapaxes(2, 3), 0
    ).swapaxes(2, 3)
    to_items = to_items.reshape(len(to_items), -1, to_items.shape[-1])
    covariance = propagate(to_items, tests.item_parameters.covariance)
    covariance = tests.item_design_effects[:, None, None] * covariance
    return analysis.latent.expand_to_all_items(covariance)[:, None]
