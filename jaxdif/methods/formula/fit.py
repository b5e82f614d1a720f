"""The 4PL model with any covariates, as in 'score * gender + age'."""

import dataclasses
from typing import Literal, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxdif import limits
from jaxdif.aliases import Frame
from jaxdif.core import padding
from jaxdif.core.estimators import Method
from jaxdif.data import frames
from jaxdif.data.frames import asks_for_theta, check_table_size
from jaxdif.data.sample import counting
from jaxdif.data.sample.cells import by_cluster
from jaxdif.data.sample.item_curves import with_item_curves
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.data.sample.wide import wide_sample
from jaxdif.errors import InputError, check_between, check_choice
from jaxdif.methods._shared import public
from jaxdif.methods._shared.conclusion import record_analysis
from jaxdif.methods._shared.options import Call, Description, Options, SharedKeywords, check_options
from jaxdif.methods.formula import estimation, formulas
from jaxdif.methods.formula.estimation import Asymptotes, Basis, CovariateOptima
from jaxdif.methods.formula.result import CovariateFits, FitResult
from jaxdif.methods.observed.regression.model import ESTIMATOR_NAMES, WEAK_PRIOR_SD, Procedure
from jaxdif.methods.observed.theta.estimates import ungrouped_eaps
from jaxdif.results.summary import ItemColumns
from jaxdif.stats import effects, status
from jaxdif.stats.estimates import Estimate
from jaxdif.stats.regression import covariance
from jaxdif.stats.status import from_problems

FIT = Description(
    name="fit",
    title="Covariate model",
    explanation=(
        "It describes the chance of a right answer to each item by the variables of a formula."
    ),
    refuses=(
        "reference",
        "focal",
        "min_group",
        "booklet",
        "purify",
        "include_tested",
        "adjust",
        "alpha",
    ),
)

_ESTIMATED_ASYMPTOTES = {"4PL": "cd", "3PL": "c", "3PLc": "c", "3PLd": "d", "2PL": ""}


@public.method(FIT)
def fit(
    data: Frame,
    formula: str,
    *,
    asymptotes: str | None = "1",
    model: Literal["4PL", "3PL", "3PLc", "3PLd", "2PL"] = "4PL",
    c: float | None = None,
    d: float | None = None,
    method: Method = "ml",
    se: Literal["model", "sandwich"] = "model",
    prior: Literal["weak"] | None = None,
    accelerate: bool = True,
    **keywords: Unpack[SharedKeywords],
) -> FitResult:
    """Fit P(y = 1) = c + (d - c) * logistic(logit) to every item, with covariates in all three.

    For every person, 0 <= c < d <= 1.

    Parameters
    ----------
    data
        A frame with the binary items and the covariates.
    formula
        The logit, as in ``"score * gender + age"``. Unless the data have such a column, ``score``
        is the matching score that ``match`` and ``anchor`` describe. With ``match="theta"`` it is
        the trait, estimated from the anchors.
    asymptotes
        The formula of both asymptotes. ``"0"`` or None fixes them at 0 and 1, which is logistic
        regression.
    model
        Which asymptotes are estimated: both (``"4PL"``), c (``"3PL"``), d (``"3PLd"``) or none.
    c
        A value to fix the lower asymptote at.
    d
        A value to fix the upper asymptote at.
    method
        The estimator: maximum likelihood, least squares, EM, or the parametrised link function.
    se
        Where the standard errors come from.
    prior
        ``"weak"`` keeps estimates finite in small samples.
    accelerate
        Whether EM and PLF hand over to Newton's method after a few sweeps.

    Returns
    -------
    FitResult
        One result, or a `ResultsBy` with ``by``. ``tidy()`` has a row an item, with ``loglik``,
        ``aic``, ``bic``, ``rss``, ``n_parameters``, ``n`` and ``status``. ``coef()`` gives the
        estimates, and ``predict()`` the probabilities. ``test()`` and ``wald()`` test terms, and
        return a `DIFResult`.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> full = jaxdif.fit(data, "score * gender", asymptotes="gender", model="3PL")
    >>> full.test(jaxdif.fit(data, "score", model="3PL", exclude="gender"), adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Hladká, Martinková and Brabec (2025), Journal of Educational and Behavioral Statistics.
    """
    options = check_options(FIT, keywords)
    if options.score == "rest":
        raise InputError(
            'fit uses one score for all items, so not match="rest". Give anchor items instead.'
        )
    estimated = ""
    if asymptotes not in (None, "0"):
        estimated = _ESTIMATED_ASYMPTOTES[check_choice("model", model, _ESTIMATED_ASYMPTOTES)]
    known = Asymptotes(c=_known("c", c, estimated, 0.0), d=_known("d", d, estimated, 1.0))
    if known.lowest >= known.highest:
        raise InputError("The lower asymptote c must be below the upper one, d.")
    procedure = Procedure(
        method=check_choice("method", method, ESTIMATOR_NAMES),
        accelerate=accelerate,
        se=check_choice("se", se, ("model", "sandwich")),
    )
    if check_choice("prior", prior, (None, "weak")) and method == "nls":
        raise InputError('prior="weak" needs a likelihood: use method "ml", "em" or "plf".')

    title = f"Covariate model: {formula}"
    asymptote_formula = "1"
    if any(known.estimated):
        asymptote_formula = asymptotes or "1"
        title += f"; asymptotes: {asymptote_formula}"
    title += f"; by {ESTIMATOR_NAMES[method]}"
    arguments = {
        "formula": formula,
        "asymptotes": asymptotes,
        "model": model,
        "c": known.c,
        "d": known.d,
        "accelerate": accelerate,
        "method": method,
        "se": se,
        "prior": prior,
    }
    call = Call(FIT, arguments, options).described(title=title)
    curves = _FormulaModel(formula, asymptote_formula, known, weak_prior=prior is not None)
    return _fit_formula(call, frames.as_frame(data), curves, procedure)


def _known(letter: str, given: float | None, estimated: str, absent: float) -> float | None:
    """Return an asymptote's value: as given, None if it is estimated, or else that of the 2PL."""
    if given is not None:
        return check_between(letter, given, -1e-12, 1 + 1e-12)
    return None if letter in estimated else absent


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
    optima = estimation.fit_items(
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
    """Return the sample, with the formulas' variables as its covariates."""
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
        return ungrouped_eaps(sample, anchors, options)
    if options.score is not None:
        sample = with_item_curves(sample, anchors)
    # Without the tested item added, the score is the same for all items: take the first's.
    return Matching(sample, options.score, anchors, include_tested=False).values(0)


def _check_size(model: _FormulaModel, people: pd.DataFrame, items: int) -> None:
    """Refuse a model past the limits, before its design matrices are built."""
    logit_columns = formulas.size(model.logit, people)
    asymptote_columns = formulas.size(model.asymptotes, people)
    parameters = logit_columns + sum(model.known.estimated) * asymptote_columns
    remedy = "Merge levels, or leave terms out"
    if parameters > limits.PARAMETERS:
        raise InputError(
            f"An item's model has {parameters:,} parameters; the limit is {limits.PARAMETERS:,}. "
            f"{remedy}."
        )
    columns = logit_columns + asymptote_columns
    if len(people) * columns > limits.DESIGN_ENTRIES:
        raise InputError(
            f"The formulas have {columns:,} columns for {len(people):,} people; the limit is "
            f"{limits.DESIGN_ENTRIES:,} entries. {remedy}."
        )

    # People with the same covariates are fitted as one row. Counting those rows is seldom needed.
    row_cost = items * estimation.count_starts(model.known) * parameters**2
    if row_cost * len(people) <= limits.FIT_OPERATIONS:
        return
    rows = len(people.drop_duplicates())
    if row_cost * rows > limits.FIT_OPERATIONS:
        raise InputError(
            f"Fitting {parameters:,} parameters to {rows:,} distinct rows of covariates takes "
            f"{row_cost * rows:,} operations a step for {items:,} items; the limit is "
            f"{limits.FIT_OPERATIONS:,}. {remedy}. Or round the covariates, or pass fewer items."
        )


def _count(sample: Sample, features: Float[np.ndarray, "people features"]) -> _Counts:
    # Number the distinct rows a column at a time, which keeps the numbers small.
    cell = np.zeros(len(features), np.int64)
    for column in features.T:
        codes, values = pd.factorize(column)
        cell, _ = pd.factorize(cell * len(values) + codes)
    cells = padding.bucket(int(cell.max()) + 1)
    check_table_size(len(sample.items), cells, 6)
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
    robust = procedure.se == "sandwich" or sample.design.is_complex
    variance = covariance.residual_variance(rss, answers, size) if least_squares else None
    matrices = covariance.from_information(
        information, free, robust=robust, residual_variance=variance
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
        "status": from_problems(
            (status.NOT_CONVERGED, ~best.converged),
            (status.SEPARATED, best.separated),
            (status.CONSTANT, constant),
        ),
        "steps": best.steps,
    }
    return fits, table
