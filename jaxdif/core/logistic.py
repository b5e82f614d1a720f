"""Logistic DIF as pure functions, for a caller's own ``jit`` and ``vmap``.

Every function follows the dtype of its inputs, and broadcasts over any leading axes.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdif.core import estimators, models, regression, solver, starts
from jaxdif.core.binary import Logistic
from jaxdif.core.regression import Design, Problem
from jaxdif.core.solver import Solution


class LogisticFit(eqx.Module):
    """Each group's (intercept, slope, c, d), the Bernoulli log-likelihood, and how the solver ended."""

    curves: Float[Array, "*batch groups 4"]
    loglik: Float[Array, "*batch"]
    solution: Solution


class LogisticTest(eqx.Module):
    """A likelihood ratio test, with the two fits behind it."""

    statistic: Float[Array, "*batch"]
    df: Int[Array, "*batch"]
    p_value: Float[Array, "*batch"]
    full: LogisticFit
    null: LogisticFit


def batched(function: Callable[..., Any], ranks: tuple[int, ...], *arrays: Array) -> Any:
    """``vmap`` over the broadcast of the axes that precede each array's last ``rank``."""
    shape = jnp.broadcast_shapes(*(a.shape[: a.ndim - rank] for a, rank in zip(arrays, ranks)))
    for _ in shape:
        function = jax.vmap(function)
    return function(
        *(jnp.broadcast_to(a, shape + a.shape[a.ndim - rank :]) for a, rank in zip(arrays, ranks))
    )


def tabulate(
    responses: Float[ArrayLike, "*batch people items"],
    group: Int[ArrayLike, "*batch people"],
    groups: int = 2,
) -> tuple[Float[Array, "*batch 1 1 cells"], Float[Array, "*batch items groups cells 2"]]:
    """Standardised sum scores and counts of wrong and right answers, with one cell for each score.

    ``responses`` holds only 0 and 1, and ``group`` runs from 0 (the reference) to ``groups - 1``.
    """
    responses = jnp.asarray(responses)
    responses = (
        responses if jnp.issubdtype(responses.dtype, jnp.floating) else responses.astype(float)
    )

    def one(responses: Array, group: Array) -> tuple[Array, Array]:
        cells = responses.shape[1] + 1
        score = responses.sum(axis=1)
        answers = jnp.stack([1 - responses, responses], axis=-1)
        counts = jax.ops.segment_sum(
            answers, group * cells + score.astype(group.dtype), groups * cells
        )
        x = (jnp.arange(cells, dtype=score.dtype) - score.mean()) / score.std(ddof=1)
        return x[None, None], jnp.moveaxis(counts.reshape(groups, cells, -1, 2), 2, 0)

    return batched(one, (2, 1), responses, jnp.asarray(group).astype(int))


def logistic_design(model: str = "2PL", groups: int = 2, shared: str = "") -> Design:
    """A named model. ``shared`` has letters of ``"abcd"``; all four give the model without DIF."""
    if model not in models.MODELS or set(shared) - set(models.LETTERS):
        raise ValueError(
            f"model must be one of {list(models.MODELS)}, and shared letters of 'abcd'."
        )
    free, common = models.MODELS[model]
    masks = models.mask(free)[None], models.mask(common + shared)[None]
    present = np.ones((1, 1, groups), bool)
    limits = models.LOGISTIC_LOWER, models.LOGISTIC_UPPER
    return models.ParameterLayout(
        *masks, models.LOGISTIC_DEFAULT[None], present, *limits, offsets=2
    ).design(0)


def _on_problems(
    function: Callable[..., Any], x: Any, counts: Any, design: Design, *more: tuple[Any, int]
) -> Any:
    """``function(problem, *more)`` over all leading axes. ``more`` pairs each further array with its rank."""
    dtype = jnp.result_type(float, x)
    x, counts, *rest = (
        jnp.asarray(a, dtype) for a in (x, counts, *design, *(array for array, _ in more))
    )

    def one(
        x: Array, counts: Array, matrix: Array, lower: Array, upper: Array, *more: Array
    ) -> Any:
        x, precision = jnp.broadcast_to(x, counts.shape[:-1]), jnp.zeros(matrix.shape[:2], dtype)
        return function(Problem(x, counts, Design(matrix, lower, upper), precision), *more)

    return batched(
        one, (2, 3, 3, 1, 1, *(rank for _, rank in more)), jnp.atleast_2d(x), counts, *rest
    )


def _fit(method: str, problem: Problem, curves: Array | None = None) -> LogisticFit:
    design, dtype = problem.design, problem.x.dtype
    if curves is None:
        limits = (regression.curves(design, jnp.clip(bound, -1e6, 1e6)) for bound in design[1:])
        curves = starts.classical(problem.x, problem.counts, *limits)
    start = (design.matrix * curves[:, :, None]).sum(axis=(0, 1)) / jnp.maximum(
        design.matrix.sum(axis=(0, 1)), 1
    )
    family = Logistic("nls" if method == "nls" else "ml")
    if method in ("em", "plf"):
        sweeps, gain = estimators.SWEEPS_BEFORE_NEWTON
        job = estimators.Job(
            problem, start, jnp.int32(sweeps), *jnp.array([gain, estimators.COLD], dtype)
        )
        start = estimators.solve(family, "em" if method == "em" else "plf", job).parameters
    elif method not in ("ml", "nls"):
        raise ValueError(f"method must be 'ml', 'nls', 'em' or 'plf', not {method!r}.")
    solution = solver.minimize(
        regression.objective(family, problem), start, design.lower, design.upper
    )
    curves = regression.curves(design, solution.parameters)
    return LogisticFit(
        curves, -jnp.sum(problem.counts * Logistic().losses(curves, problem.x)), solution
    )


def fit_logistic(
    x: Float[ArrayLike, "*batch groups cells"],
    counts: Float[ArrayLike, "*batch groups cells 2"],
    design: Design,
    *,
    method: str = "ml",
    start: Float[ArrayLike, "*batch groups 4"] | None = None,
) -> LogisticFit:
    """Fit a model to cell counts, from one start.

    Parameters
    ----------
    x, counts
        As from `tabulate`. Cells rise in x, which should be about standardised. Empty cells do no harm.
    design
        As from `logistic_design`. Stack designs to fit a different model to each item.
    method
        ``"ml"``, ``"nls"``, ``"em"`` or ``"plf"``. Under ``jit`` it is static.
    start
        Each group's curve. Default: by classical test theory.
    """
    more = () if start is None else ((start, 2),)
    return _on_problems(lambda *arguments: _fit(method, *arguments), x, counts, design, *more)


def logistic_test(
    x: Float[ArrayLike, "*batch groups cells"],
    counts: Float[ArrayLike, "*batch groups cells 2"],
    full: Design,
    null: Design,
) -> LogisticTest:
    """The likelihood ratio test of nested models. The full fit also starts from the null, so is never worse.

    Examples
    --------
    >>> import jax, jaxdif
    >>> from jaxdif import core
    >>> data = jaxdif.read("examples/exam.csv")
    >>> x, counts = core.tabulate(data.iloc[:, :20].to_numpy(), (data["gender"] == "male").to_numpy())
    >>> full, null = core.logistic_design("2PL"), core.logistic_design("2PL", shared="abcd")
    >>> test = jax.jit(core.logistic_test)(x, counts, full, null)
    >>> test.p_value.shape, bool(test.p_value[2] < 0.001)
    ((20,), True)
    """
    small = fit_logistic(x, counts, null)
    first, second = fit_logistic(x, counts, full), fit_logistic(x, counts, full, start=small.curves)
    wins = first.loglik > second.loglik
    large = jax.tree.map(
        lambda a, b: jnp.where(wins.reshape(wins.shape + (1,) * (a.ndim - wins.ndim)), a, b),
        first,
        second,
    )
    statistic = jnp.maximum(2 * (large.loglik - small.loglik), 0)
    df = jnp.broadcast_to(
        (full.lower < full.upper).sum(axis=-1) - (null.lower < null.upper).sum(axis=-1), wins.shape
    )
    p_value = jax.lax.igammac(df.astype(statistic.dtype) / 2, statistic / 2)
    return LogisticTest(statistic, df, p_value, large, small)


def logistic_covariance(
    x: Float[ArrayLike, "*batch groups cells"],
    counts: Float[ArrayLike, "*batch groups cells 2"],
    design: Design,
    fit: LogisticFit,
) -> Float[Array, "*batch groups 4 groups 4"]:
    """The covariance of a maximum likelihood fit's ``curves``, from the observed information by autodiff."""

    def one(problem: Problem, parameters: Array) -> Array:
        matrix, lower, upper = problem.design
        free = (lower < upper)[:, None] & (lower < upper)[None, :]
        observed = regression.information(Logistic(), problem, parameters, problem.counts).observed
        inverse = jnp.linalg.inv(
            jnp.where(free, observed, jnp.eye(len(free), dtype=observed.dtype))
        )
        return jnp.einsum("gkp,pq,hlq->gkhl", matrix, jnp.where(free, inverse, 0), matrix)

    return _on_problems(one, x, counts, design, (fit.solution.parameters, 1))
