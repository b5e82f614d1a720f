"""The course of a covariate model: from formulas to every item's fit."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxdif import limits
from jaxdif.analysis.scored.regression.model import WEAK_PRIOR_SD, Procedure
from jaxdif.analysis.scored.trait import estimates
from jaxdif.core import padding
from jaxdif.data import formulas, frames
from jaxdif.data.frames import asks_for_theta
from jaxdif.data.sample import counting
from jaxdif.data.sample.cells import by_cluster, check_size
from jaxdif.data.sample.item_curves import fitted_to
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.data.sample.wide import wide_sample
from jaxdif.errors import InputError
from jaxdif.estimation import covariates
from jaxdif.estimation.covariates import Asymptotes, Basis, CovariateOptima, fit_items
from jaxdif.inference.nested import CovariateFits
from jaxdif.methods._shared.conclusion import record_analysis
from jaxdif.methods._shared.options import Call, Options
from jaxdif.results.fit import FitResult
from jaxdif.results.summary import ItemColumns
from jaxdif.stats import effects, status
from jaxdif.stats.estimates import Estimate
from jaxdif.stats.regression import covariance
from jaxdif.stats.status import from_troubles


@dataclasses.dataclass(frozen=True)
class _FormulaModel:
    """The formulas of the logit and of the asymptotes, and what is known of the latter."""

    logit: str
    asymptotes: str
    known: Asymptotes
    weak_prior: bool


@dataclasses.dataclass(frozen=True)
class _Counts:
    """The answers at each distinct row of the features, padded to a bucket.

    ``squares`` sums the squared weights, and ``clusters`` is as in `Cells`.
    """

    features: Float[np.ndarray, "cells features"]
    counts: Float[np.ndarray, "items 1 cells 2"]
    squares: Float[np.ndarray, "items 1 cells 2"]
    clusters: Shaped[np.ndarray, " items"] | None


def _fit_formula(
    call: Call, frame: pd.DataFrame, model: _FormulaModel, procedure: Procedure
) -> FitResult:
    sample = _gather(frame, model, call.options)
    people = sample.covariates
    assert people is not None
    _check_size(model, people, len(sample.items))
    logit, x = formulas.learn(model.logit, people)
    asymptotes, z = formulas.learn(model.asymptotes, people)
    basis = Basis.of(x, z)
    counted = _count(sample, basis.features(x, z))
    optima = fit_items(
        basis,
        counted.features,
        counted.counts,
        model.known,
        prior_precision=WEAK_PRIOR_SD**-2 if model.weak_prior else 0,
        method=procedure.method,
        accelerate=procedure.accelerate,
    )
    fits, table = _summarise(sample, counted, optima, procedure)
    index = sample.index if sample.rows is None else sample.index[sample.rows]
    about = record_analysis(call, sample)
    return FitResult(about, table, logit, asymptotes, fits, people.set_axis(index))


def _gather(frame: pd.DataFrame, model: _FormulaModel, options: Options) -> Sample:
    """The sample, with the formulas' variables as its covariates."""
    both = [*formulas.variables(model.logit), *formulas.variables(model.asymptotes)]
    used = list(dict.fromkeys(both))
    needs_score = "score" in used and "score" not in frame
    if needs_score:
        used.remove("score")
    given = frame[frames.names("column in the formula", used, frame.columns)]
    sample = wide_sample(
        frame, None, options, "binary", given.reset_index(drop=True), grouped=False
    )
    if not needs_score:
        return sample

    score = _matching_score(sample, options)
    assert sample.covariates is not None
    sample = dataclasses.replace(sample, covariates=sample.covariates.assign(score=score))
    return sample.without({"no answer to any anchor item": np.isnan(score)})


def _matching_score(sample: Sample, options: Options) -> Float[np.ndarray, " people"]:
    anchors = options.anchors(sample.names)
    if asks_for_theta(options.match):
        return estimates.of_one_group(sample, anchors, options)
    if options.score is not None:
        sample = fitted_to(sample, anchors)
    # Without the tested item added, the score is the same for all items: take the first's.
    return Matching(sample, options.score, anchors, include_tested=False).values(0)


def _check_size(model: _FormulaModel, people: pd.DataFrame, items: int) -> None:
    """Refuse a model past the limits, before its design matrices are built."""
    of_logit = formulas.size(model.logit, people)
    of_asymptotes = formulas.size(model.asymptotes, people)
    parameters = of_logit + sum(model.known.estimated) * of_asymptotes
    remedy = "Merge levels, or leave terms out"
    if parameters > limits.PARAMETERS:
        raise InputError(
            f"An item's model has {parameters:,} parameters; the limit is {limits.PARAMETERS:,}. "
            f"{remedy}."
        )
    columns = of_logit + of_asymptotes
    if len(people) * columns > limits.DESIGN_ENTRIES:
        raise InputError(
            f"The formulas have {columns:,} columns for {len(people):,} people; the limit is "
            f"{limits.DESIGN_ENTRIES:,} entries. {remedy}."
        )

    # People with the same covariates are fitted as one row. Counting those rows is seldom needed.
    for_each_row = items * covariates.count_starts(model.known) * parameters**2
    if for_each_row * len(people) <= limits.FIT_OPERATIONS:
        return
    rows = len(people.drop_duplicates())
    if for_each_row * rows > limits.FIT_OPERATIONS:
        raise InputError(
            f"Fitting {parameters:,} parameters to {rows:,} distinct rows of covariates takes "
            f"{for_each_row * rows:,} operations a step for {items:,} items; the limit is "
            f"{limits.FIT_OPERATIONS:,}. {remedy}. Or round the covariates, or pass fewer items."
        )


def _count(sample: Sample, features: Float[np.ndarray, "people features"]) -> _Counts:
    # Number the distinct rows a column at a time, which keeps the numbers small.
    cell = np.zeros(len(features), np.int64)
    for column in features.T:
        codes, values = pd.factorize(column)
        cell, _ = pd.factorize(cell * len(values) + codes)
    cells = padding.bucket(int(cell.max()) + 1)
    check_size(len(sample.items), cells, 6)
    distinct = np.tile(features[0], (cells, 1))
    distinct[cell] = features

    def summed(weights: np.ndarray | None) -> np.ndarray:
        return counting.count(sample.items, cell, cells, 2, weights)[:, None, :, :2]

    design = sample.design
    counts = summed(design.weights)
    squares = counts if design.weights is None else summed(design.weights**2)
    if design.clusters is None:
        return _Counts(distinct, counts, squares, None)
    clusters = np.empty(len(sample.items), object)
    for place, item in enumerate(sample.items):
        entries = np.where(item.codes < 0, -1, 2 * cell + item.codes)
        clusters[place] = by_cluster(design.clusters, entries, design.weights, 2 * cells)
    return _Counts(distinct, counts, squares, clusters)


def _summarise(
    sample: Sample, counted: _Counts, optima: CovariateOptima, procedure: Procedure
) -> tuple[CovariateFits, ItemColumns]:
    regressions = optima.regressions
    best = optima.best
    free = regressions.layout.free
    answers = sample.answers
    size = free.sum(axis=1)
    least_squares = procedure.method == "nls"
    loglik = -optima.total_loss("ml")
    rss = optima.total_loss("nls")

    information = covariance.information(
        regressions, regressions.table, best.parameters, counted.squares, counted.clusters
    )
    matrices = covariance.from_information(
        information,
        free,
        robust=procedure.se == "sandwich" or sample.design.is_complex,
        residual_variance=covariance.residual_variance(rss, answers, size)
        if least_squares
        else None,
    )
    to_user = optima.basis.to_user_scale
    estimate = Estimate(best.parameters, matrices).mapped(to_user)
    model_based = Estimate(best.parameters, covariance.inverse_expected(information, free))

    margin = counted.counts.sum(axis=(1, 2))
    constant = np.count_nonzero(margin, axis=1) < 2
    estimate.value[constant] = np.nan

    def if_fitted(values: np.ndarray) -> np.ndarray:
        return np.where(constant, np.nan, values)

    penalty = 0.5 * best.parameters**2 @ regressions.precision
    fits = CovariateFits(
        estimate=estimate,
        inverse_information=model_based.mapped(to_user).covariance,
        estimated=free[0],
        at_bound=optima.at_bound(),
        loss=if_fitted(rss if least_squares else penalty - loglik),
        baseline_loglik=if_fitted(effects.baseline_loglik(margin)),
    )
    table = {
        "loglik": if_fitted(loglik),
        "aic": if_fitted(effects.aic(loglik, size)),
        "bic": if_fitted(effects.bic(loglik, size, answers)),
        "rss": if_fitted(rss),
        "n_parameters": size,
        "n": answers,
        "status": from_troubles(
            (status.NOT_CONVERGED, ~best.converged),
            (status.SEPARATED, best.separated),
            (status.CONSTANT, constant),
        ),
        "steps": best.steps,
    }
    return fits, table
