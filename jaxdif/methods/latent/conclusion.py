"""The last step of a latent method, which makes a result of a fit and its tests."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from jaxdif.irt.model.coefficients import LOG_SD, MEAN
from jaxdif.methods._shared.conclusion import item_table, record_analysis
from jaxdif.methods._shared.item_tests import Decisions, ItemTests, single_round
from jaxdif.methods._shared.options import Call
from jaxdif.methods.impact.result import Impact
from jaxdif.methods.latent import empty_cells
from jaxdif.methods.latent.fit import (
    ItemCoefficients,
    ItemCovariance,
    LatentFit,
    few_clusters_warning,
)
from jaxdif.methods.latent.result import Diagnostics, DrawnEffects, LatentCurves, LatentResult
from jaxdif.methods.latent.score_test.impact import impact_after_refit
from jaxdif.results.base import Lazy
from jaxdif.results.curves.observed import Observed, observed_by_trait
from jaxdif.results.curves.regression import RegressionCoefficients
from jaxdif.results.dif import Contrasts
from jaxdif.results.trait import Trait


@dataclasses.dataclass(frozen=True)
class ReportedModel:
    """The model that a result shows. A method may have moved it from where it was fitted."""

    curves: LatentCurves
    trait: Trait
    diagnostics: Diagnostics = dataclasses.field(default_factory=Diagnostics)

    @classmethod
    def as_fitted(cls, fit: LatentFit) -> "ReportedModel":
        return cls(latent_curves(fit, fit.items, fit.item_covariance), fit.trait())


def latent_curves(
    fit: LatentFit,
    values: ItemCoefficients,
    covariance: ItemCovariance,
    drawn: DrawnEffects | None = None,
) -> LatentCurves:
    """Return the curves of all items, with these coefficients for the kept ones."""
    latent = fit.latent
    has_parameter = (fit.terms.scale != 0) & fit.optimum.model.free[fit.terms.place]
    listed = has_parameter[0, 0]
    # Fixed coefficients are listed too, without an error.
    listed[:, : latent.family.categories] = latent.responses.valid
    differs = has_parameter[1:].any(axis=(0, 1)) & latent.responses.seen[0, :, None]

    # The second axis is that of the fits, of which a latent result keeps only the full one.
    coefficients = RegressionCoefficients(
        values=latent.expand_to_all_items(values.swapaxes(0, 1))[:, None],
        estimated=latent.expand_mask(listed)[:, None],
        shared=~latent.expand_mask(differs)[:, None],
    )
    return LatentCurves(
        coefficients=Lazy.of(coefficients),
        covariance=Lazy.of(latent.expand_to_all_items(covariance)[:, None]),
        present=latent.expand_mask(latent.responses.seen.T),
        has_category=latent.expand_mask(latent.responses.valid),
        asymptotes=latent.family.asymptotes,
        covariates=latent.covariates,
        covariate_sd=latent.covariate_sd,
        drawn=drawn,
        models=latent.model_names,
    )


def decide(fit: LatentFit, tests: ItemTests, statuses: np.ndarray) -> Decisions:
    """Return the decisions on all items, from one round of tests of the kept ones."""
    latent = fit.latent
    expanded = dataclasses.replace(latent.expand_to_all_items(tests), status=statuses)
    return single_round(expanded, latent.options, latent.sample.names)


def _impact_after_refit(fit: LatentFit) -> Impact:
    """Return a refit's impact. Most methods link by items with DIF too, which would hide it."""
    return impact_after_refit(fit.latent)


def build_result(
    call: Call,
    fit: LatentFit,
    decisions: Decisions,
    reported: ReportedModel,
    contrasts: Callable[[], Contrasts] | None,
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    impact: Callable[[LatentFit], Impact] = _impact_after_refit,
) -> LatentResult:
    """Return the result. ``contrasts`` and ``impact`` are called lazily, and must pickle."""
    sample = fit.latent.sample
    cautions, explanations = _about_empty_cells(fit, decisions, reported)
    cautions += few_clusters_warning(sample, decisions.tests.df)
    about = record_analysis(
        call,
        sample,
        matching=f"latent trait of the {fit.latent.model} model",
        verdict=decisions,
        warnings=[*fit.warnings(), *cautions, *warnings],
        notes=[*fit.notes(), *explanations, *notes],
    )
    return LatentResult(
        _about=about,
        _table=item_table(decisions, about.groups, sample.answers),
        _history=decisions.history,
        _curves=reported.curves,
        _observed=Lazy(functools.partial(_observed, fit, reported.trait)),
        _contrasts=None if contrasts is None else Lazy(contrasts),
        loglik=fit.optimum.loglik,
        _trait=reported.trait,
        _diagnostics=reported.diagnostics,
        _impact=Lazy(functools.partial(impact, fit)),
    )


def _about_empty_cells(
    fit: LatentFit, decisions: Decisions, reported: ReportedModel
) -> tuple[list[str], list[str]]:
    latent = fit.latent
    items = reported.curves.values("full")[latent.kept].swapaxes(0, 1)
    p_value = empty_cells.p_values(latent, items, reported.trait.distributions)
    return empty_cells.remarks(latent, p_value, decisions.flagged[latent.kept])


def _observed(fit: LatentFit, reported: Trait) -> Observed:
    """Count the answers by ranges of the EAP estimate, on the scale that the result reports."""
    sample = fit.latent.sample
    groups = len(sample.groups.names)
    stretch = reported.sd[:groups] / np.exp(fit.trait_values[:, LOG_SD])
    shift = reported.mean[:groups] - stretch * fit.trait_values[:, MEAN]
    group = sample.groups.codes
    eap = shift[group] + stretch[group] * fit.posteriors[:, 0]
    return observed_by_trait(sample, eap, fit.latent.kept)
