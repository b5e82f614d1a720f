"""The covariate-specific 4PL model, by formula."""

import dataclasses
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from jaxdif.analysis import conclusion, options
from jaxdif.analysis.by import analysis
from jaxdif.analysis.options import Options, Shared
from jaxdif.analysis.scored import covariance
from jaxdif.core import padding
from jaxdif.core.covariates import WithCovariates
from jaxdif.core.models import ParameterLayout
from jaxdif.data import counting, formulas, frames, gathering
from jaxdif.data.cells import by_cluster, check_size
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError, between, choice
from jaxdif.estimation import covariates
from jaxdif.estimation.regressions import Optima, Regressions
from jaxdif.inference import status
from jaxdif.methods.logistic import ESTIMATORS, WEAK_PRIOR_SD
from jaxdif.results.fit import FitResult

_FREE = {"4PL": "cd", "3PL": "c", "3PLc": "c", "3PLd": "d", "2PL": ""}
_STARTS = (
    (0.1, 0.95, 1.3),
    (0.01, 0.99, 1.0),
    (0.25, 0.99, 1.8),
    (0.01, 0.8, 1.8),
    (0.25, 0.8, 3.0),
    (0.45, 0.95, 4.0),
    (0.1, 0.6, 5.0),
)
"""Values of c and d, with the factor on the coefficients of a plain logistic regression."""
_BARRIERS = 10.0 ** -np.arange(1, 7)


@analysis
def fit(
    data: Any,
    formula: str,
    *,
    asymptotes: str | None = "1",
    model: str = "4PL",
    c: float | None = None,
    d: float | None = None,
    method: str = "ml",
    se: str = "model",
    prior: str | None = None,
    accelerate: bool = True,
    **keywords: Unpack[Shared],
) -> FitResult:
    """Fit P(y = 1) = c + (d - c) * logistic(logit) to every item, with covariates in the logit and the asymptotes.

    For every person, 0 <= c < d <= 1.

    Parameters
    ----------
    data
        A frame with the binary items and the covariates.
    formula
        The logit, as in ``"score * gender + age"``. Unless the data have such a column, ``score`` is the matching
        score that ``match`` and ``anchor`` describe.
    asymptotes
        The formula of both asymptotes. None fixes them at 0 and 1, which is logistic regression.
    model
        Which asymptotes are estimated: ``"4PL"``, ``"3PL"`` (c), ``"3PLd"`` (d) or ``"2PL"``.
    c, d
        A value to fix an asymptote at.
    method, se, prior, accelerate
        As in `logistic`, but without the bootstrap.
    **keywords
        ``items``, ``exclude``, ``match``, ``anchor``, ``weights`` and ``missing``, as in every test.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> full = jaxdif.fit(data, "score * gender", asymptotes="gender", model="3PL")
    >>> full.test(jaxdif.fit(data, "score", model="3PL", exclude="gender"), adjust="bh").flagged
    ['Item3', 'Item8']
    """
    chosen = options.checked(
        "fit",
        keywords,
        refuse=("reference", "booklet", "purify", "include_tested", "adjust", "alpha"),
    )
    if chosen.score == "rest":
        raise InputError(
            'fit uses one score for all items, so not match="rest". Give anchor items instead.'
        )
    free = _FREE[choice("model", model, _FREE)] if asymptotes not in (None, "0") else ""
    known = [None if "c" in free else 0.0, None if "d" in free else 1.0]
    known = [
        value if given is None else between(name, given, -1e-12, 1 + 1e-12)
        for name, given, value in zip("cd", (c, d), known)
    ]
    if (known[0] or 0) >= (1 if known[1] is None else known[1]):
        raise InputError("The lower asymptote c must be below the upper one, d.")
    arguments = {
        "formula": formula,
        "asymptotes": asymptotes,
        "model": model,
        "c": known[0],
        "d": known[1],
        "accelerate": accelerate,
    }
    arguments |= {
        "method": choice("method", method, ESTIMATORS),
        "se": choice("se", se, ("model", "sandwich")),
    }
    arguments["prior"] = choice("prior", prior, (None, "weak"))
    if prior and method == "nls":
        raise InputError('prior="weak" needs a likelihood: use method "ml", "em" or "plf".')
    texts = formula, asymptotes if asymptotes and None in known else "1"
    people, table = _gather(frames.as_frame(data), texts, chosen)
    (logit, x), (limits, z) = (formulas.learn(text, table) for text in texts)
    arrays, columns = _estimate(people, x, z, arguments)
    title = (
        f"Covariate model: {formula}"
        + f"; asymptotes: {limits.text}" * (None in known)
        + f"; by {ESTIMATORS[method]}"
    )
    about = conclusion.announced(conclusion.about("fit", title, "", arguments, people, chosen), [])
    return FitResult(
        about,
        columns,
        logit,
        limits,
        arrays,
        table.set_axis(people.index if people.rows is None else people.index[people.rows]),
    )


def _gather(
    frame: pd.DataFrame, texts: tuple[str, str], chosen: Options
) -> tuple[Sample, pd.DataFrame]:
    """The sample, and its people's covariates."""
    used = list(dict.fromkeys(name for text in texts for name in formulas.variables(text)))
    scored = "score" in used and "score" not in frame
    given = frame[
        frames.names(
            "column in the formula",
            [name for name in used if name != "score" or not scored],
            frame.columns,
        )
    ]
    people = gathering.gather(
        frame, None, chosen, "binary", given.reset_index(drop=True), grouped=False
    )
    if scored:
        score = Matching(
            people, chosen.score, chosen.anchors(people.names), include_tested=False
        ).values(0)
        assert people.covariates is not None
        people = dataclasses.replace(people, covariates=people.covariates.assign(score=score))
        people = people.without({"no answer to any anchor item": np.isnan(score)})
    assert people.covariates is not None
    return people, people.covariates


def _bases(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Matrices that standardise x and z, and the corners of z in the new basis.

    If z has as many corners as columns, the new coefficients are the asymptotes at the corners: their limits
    are then a box. Otherwise they are the asymptotes at some independent corners.
    """
    constant = np.ptp(x, axis=0) == 0
    center = x.mean(axis=0) * (constant.any() & ~constant)
    logit = np.eye(x.shape[1]) - np.outer(constant / np.where(constant, x[0], 1), center)
    logit /= np.sqrt(((x - center) ** 2).mean(axis=0))
    if not np.allclose(z @ np.linalg.lstsq(z, np.ones(len(z)))[0], 1):
        raise InputError("The formula of the asymptotes needs an intercept.")
    corners = covariates.corners(z)
    spanning = corners[:0]
    for corner in corners:
        if np.linalg.matrix_rank(grown := np.vstack([spanning, corner])) == len(grown):
            spanning = grown
    limits = np.linalg.inv(spanning)
    return logit, limits, corners @ limits


def _tabulate(
    people: Sample, features: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
    """The distinct rows of the features, padded, with each item's counts, squared weights and clusters."""
    key = np.zeros(len(features), np.int64)
    for column in features.T:
        codes, values = pd.factorize(column)
        key = pd.factorize(key * len(values) + codes)[0]
    size = padding.bucket(int(key.max()) + 1)
    check_size(len(people.items), size, 6)
    rows = np.tile(features[0], (size, 1))
    rows[key] = features
    weights = people.design.weights
    counts = counting.count(people.items, key, size, 2, weights)[:, None, :, :2]
    squares = (
        counts
        if weights is None
        else counting.count(people.items, key, size, 2, weights**2)[:, None, :, :2]
    )
    if people.design.clusters is None:
        return rows, counts, squares, None
    entries = (np.where(item.codes < 0, -1, 2 * key + item.codes) for item in people.items)
    return (
        rows,
        counts,
        squares,
        [by_cluster(people.design.clusters, entry, weights, 2 * size) for entry in entries],
    )


def _search(fits: Regressions, known: list[float | None], barrier: np.ndarray) -> Optima:
    """Fit from a few starts, each a stretched logistic regression. A ``barrier`` is then lowered step by step."""
    models, everyone = fits.layout, np.arange(len(fits.table))
    logits = fits.family.logits  # type: ignore[attr-defined]
    limits = (models.free.shape[1] - logits) // 2

    def weighted(weight: float) -> Regressions:
        x = fits.x[0].copy()
        x[..., -2:] = weight * barrier
        return dataclasses.replace(fits, x=np.broadcast_to(x, fits.x.shape))

    def start(slopes: np.ndarray, *asymptotes: float) -> np.ndarray:
        return np.c_[slopes, np.tile(np.repeat(asymptotes, limits), (len(slopes), 1))]

    zero = start(np.zeros((len(everyone), logits)), 0, 1)
    plain = dataclasses.replace(
        models, free=models.free & (np.arange(zero.shape[1]) < logits), default=zero
    )
    slopes = (
        dataclasses.replace(fits, layout=plain, method="ml")
        .solve(everyone, zero)
        .parameters[:, :logits]
        .clip(-8, 8)
    )
    starts = []
    for c, d, stretch in _STARTS if None in known else _STARTS[1:2]:
        low, high = known[0] or 0, 1 if known[1] is None else known[1]
        c, d = (
            low + (high - low) * value if fixed is None else fixed
            for value, fixed in zip((c, d), known)
        )
        starts.append(start(stretch * slopes, c, d))
    owner = np.tile(everyone, len(starts))
    runs = weighted(_BARRIERS[0]).solve(owner, np.concatenate(starts))
    best = runs.take(everyone).improved(owner, runs)[0]
    for weight in _BARRIERS[1:] if barrier.any() else ():
        best = weighted(weight).solve(everyone, best.parameters)
    return best


def _estimate(
    people: Sample, x: np.ndarray, z: np.ndarray, arguments: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Every item's coefficients and covariance, and the columns of its table."""
    known, method, count = [arguments["c"], arguments["d"]], arguments["method"], len(people.items)
    logit, limits, corners = _bases(x, z)
    rows, counts, squares, clusters = _tabulate(people, np.c_[x @ logit, (z @ limits).round(12)])
    boxed, sizes = len(corners) == z.shape[1], [x.shape[1], z.shape[1], z.shape[1]]
    barrier = np.zeros((len(rows), 2))
    if not boxed:
        at = np.unique(
            [np.abs(rows[:, sizes[0] :] - corner).sum(axis=1).argmin() for corner in corners]
        )
        barrier[at] = [value is None for value in known]
    free = np.tile(np.repeat([True, *(value is None for value in known)], sizes), (count, 1))
    default = np.tile(np.repeat([0, known[0] or 0, known[1] or 1], sizes), (count, 1))
    bounds = (
        np.repeat([-np.inf, *2 * [0 if boxed else -np.inf]], sizes),
        np.repeat([np.inf, *2 * [1 if boxed else np.inf]], sizes),
    )
    models = ParameterLayout(free, free, default, np.ones((count, 1, 1), bool), *bounds, offsets=0)
    precision = np.repeat([WEAK_PRIOR_SD**-2 if arguments["prior"] else 0, 0, 0], sizes)
    features = np.broadcast_to(np.c_[rows, 0 * barrier], (count, 1, len(rows), rows.shape[1] + 2))
    family = WithCovariates("nls" if method == "nls" else "ml", sizes[0])
    fits = Regressions(
        family,
        features,
        counts,
        np.arange(count),
        models,
        precision,
        method,
        arguments["accelerate"],
    )
    best = _search(fits, known, barrier)

    n, size = people.answers, int(free[0].sum())
    sandwich = (
        arguments["se"] == "sandwich" or people.design.weights is not None or clusters is not None
    )
    information = fits.information(fits.table, best.parameters, squares)
    information = covariance.clustered(information, fits, best.parameters, fits.table, clusters)
    loglik, rss = (
        np.einsum(
            "ick,ick->i",
            dataclasses.replace(family, loss=loss).losses(best.parameters, features[0, 0]),
            counts[:, 0],
        )
        for loss in ("ml", "nls")
    )
    loglik = -loglik
    matrix = covariance.from_information(
        information, free, sandwich, rss / np.maximum(n - size, 1) if method == "nls" else None
    )
    back = np.zeros((sum(sizes), sum(sizes)))
    for end, block in zip(np.cumsum(sizes), (logit, limits, limits)):
        back[end - len(block) : end, end - len(block) : end] = block

    state = np.where(
        best.separated, status.SEPARATED, np.where(best.converged, status.OK, status.NOT_CONVERGED)
    ).astype(object)
    margin = counts.sum(axis=(1, 2))
    state[np.count_nonzero(margin, axis=1) < 2] = status.CONSTANT
    blank = np.where(state == status.CONSTANT, np.nan, 0)
    ends = best.parameters[:, sizes[0] :].reshape(count, 2, -1) @ corners.T
    arrays = {
        "coefficients": best.parameters @ back.T + blank[:, None],
        "covariance": back @ matrix @ back.T,
        "bread": back @ covariance.inverse(np.asarray(information.expected), free)[0] @ back.T,
        "free": free[0],
        "baseline": special.xlogy(
            margin, margin / np.maximum(margin.sum(axis=1, keepdims=True), 1e-300)
        ).sum(axis=1)
        + blank,
        "at_bound": (np.minimum(ends, 1 - ends) < (1e-12 if boxed else 1e-5)).any(axis=-1),
        "loss": (rss if method == "nls" else 0.5 * best.parameters**2 @ precision - loglik) + blank,
    }
    columns = {
        "loglik": loglik,
        "aic": 2 * size - 2 * loglik,
        "bic": size * np.log(np.maximum(n, 1)) - 2 * loglik,
        "rss": rss,
    }
    columns = {name: values + blank for name, values in columns.items()}
    return arrays, columns | {
        "n_parameters": np.full(count, size),
        "n": n,
        "status": state,
        "steps": best.steps,
    }
