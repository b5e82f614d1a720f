"""Logistic DIF as pure functions, for a caller's own ``jit``, ``vmap`` and ``grad``.

Every function follows the dtype of its inputs, and broadcasts over any leading axes. That is all
that this module adds: the starts, the schedules and the inference are those of `jaxdif.logistic`.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdif.core import estimators, inference, lanes, logistic_models, regression
from jaxdif.core.arrays import ArrayT
from jaxdif.core.binary import Logistic
from jaxdif.core.estimators import Method, is_method, loss_of
from jaxdif.core.lanes import Result, batched
from jaxdif.core.logistic_models import classical_start, curve_bounds, parameters_near
from jaxdif.core.minimization import Solution, as_solution
from jaxdif.core.regression import Design, Problem


class LogisticFit(eqx.Module):
    """Each group's (intercept, slope, c, d), the Bernoulli log-likelihood, and the `Solution`."""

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


def tabulate(
    responses: Float[ArrayLike, "*batch people items"],
    group: Int[ArrayLike, "*batch people"],
    groups: int = 2,
) -> tuple[Float[Array, "*batch 1 1 cells"], Float[Array, "*batch items groups cells 2"]]:
    """Count the wrong and right answers of each group at each sum score.

    ``responses`` holds only 0 and 1, and ``group`` runs from 0 (the reference) to ``groups - 1``.

    Returns
    -------
    x, counts
        The standardised sum scores, and the counts by item, group, score and answer.
    """
    responses = jnp.asarray(responses)
    if not jnp.issubdtype(responses.dtype, jnp.floating):
        responses = responses.astype(float)
    group = jnp.asarray(group).astype(int)
    one_sample = functools.partial(_by_sum_score, groups=groups)
    x, counts = batched(one_sample, (responses, 2), (group, 1))
    return x[..., None, None, :], counts


def logistic_design(model: str = "2PL", groups: int = 2, shared: str = "") -> Design[np.ndarray]:
    """Set up a named model, in which the groups share the ``shared`` letters of ``"abcd"``.

    Returns
    -------
    Design
        The model's ``matrix``, ``lower`` and ``upper``. With all four letters it has no DIF.
    """
    if model not in logistic_models.MODELS or set(shared) - set(logistic_models.LETTERS):
        raise ValueError(
            f"model must be one of {list(logistic_models.MODELS)}, and shared letters of 'abcd'."
        )
    return logistic_models.named_design(model, groups, shared)


def _on_problems(
    function: Callable[..., Result],
    x: ArrayLike,
    counts: ArrayLike,
    design: Design[ArrayT],
    *more: tuple[ArrayLike, int],
) -> Result:
    """Apply ``function(problem, *more)`` over all leading axes, in the dtype of x.

    Each further array comes with its rank, as for `batched`.
    """
    x = jnp.atleast_2d(x)
    if not jnp.issubdtype(x.dtype, jnp.floating):
        x = x.astype(float)
    dtype = x.dtype

    def on_one(
        x: Array, counts: Array, matrix: Array, lower: Array, upper: Array, *more: Array
    ) -> Result:
        by_group = jnp.broadcast_to(x, counts.shape[:-1])
        no_prior = jnp.zeros(matrix.shape[:2], dtype)
        return function(Problem(by_group, counts, Design(matrix, lower, upper), no_prior), *more)

    ranked = [(x, 2), (counts, 3), (design.matrix, 3), (design.lower, 1), (design.upper, 1), *more]
    return batched(on_one, *((jnp.asarray(array, dtype), rank) for array, rank in ranked))


def _fit(
    method: Method, problem: Problem[Array], start: Float[Array, "groups 4"] | None = None
) -> LogisticFit:
    design = problem.design
    if start is None:
        lower, upper = curve_bounds(design)
        start = classical_start(problem.x, problem.counts, lower, upper)
    family = Logistic(loss_of(method))
    first = parameters_near(design, start)
    constants = jax.lax.stop_gradient((problem, first))
    result = estimators.run_stages(family, estimators.stages(method), *constants)

    def loss(parameters: Array) -> Array:
        return regression.total_loss(family, problem, regression.curves(design, parameters))

    solution = as_solution(result, loss, jax.grad(loss), design.lower, design.upper)
    curves = regression.curves(design, solution.parameters)
    return LogisticFit(curves, -regression.total_loss(Logistic("ml"), problem, curves), solution)


def fit_logistic(
    x: Float[ArrayLike, "*batch groups cells"],
    counts: Float[ArrayLike, "*batch groups cells 2"],
    design: Design[ArrayT],
    *,
    method: str = "ml",
    start: Float[ArrayLike, "*batch groups 4"] | None = None,
) -> LogisticFit:
    """Fit a model to cell counts, from one start.

    Parameters
    ----------
    x, counts
        The cells of `tabulate`, which may be empty. They rise in x, which is about standardised.
    design
        A model from `logistic_design`. Stack designs to fit a different model to each item.
    method
        ``"ml"``, ``"nls"``, ``"em"`` or ``"plf"``. Under ``jit`` it is static.
    start
        Each group's starting curve. By default it comes from classical test theory.

    Returns
    -------
    LogisticFit
        The ``curves`` and ``loglik``, which have implicit derivatives, and the ``solution``.
    """
    if not is_method(method):
        raise ValueError(f"method must be 'ml', 'nls', 'em' or 'plf', not {method!r}.")
    fit = functools.partial(_fit, method)
    if start is None:
        return _on_problems(fit, x, counts, design)
    return _on_problems(fit, x, counts, design, (start, 2))


def logistic_test(
    x: Float[ArrayLike, "*batch groups cells"],
    counts: Float[ArrayLike, "*batch groups cells 2"],
    full: Design[ArrayT],
    null: Design[ArrayT],
) -> LogisticTest:
    """Test nested models by their likelihood ratio.

    Returns
    -------
    LogisticTest
        The ``statistic``, ``df`` and ``p_value``, and the ``full`` and ``null`` fits. The full fit
        also starts from the null fit, so it is never worse.

    Examples
    --------
    >>> import jax, jaxdif
    >>> from jaxdif import core
    >>> data = jaxdif.read("examples/exam.csv")
    >>> male = (data["gender"] == "male").to_numpy()
    >>> x, counts = core.tabulate(data.iloc[:, :20].to_numpy(), male)
    >>> full, null = core.logistic_design("2PL"), core.logistic_design("2PL", shared="abcd")
    >>> test = jax.jit(core.logistic_test)(x, counts, full, null)
    >>> test.p_value.shape, bool(test.p_value[2] < 0.001)
    ((20,), True)
    """
    null_fit = fit_logistic(x, counts, null)
    from_classical = fit_logistic(x, counts, full)
    from_null = fit_logistic(x, counts, full, start=null_fit.curves)
    full_fit = lanes.select(from_classical.loglik > from_null.loglik, from_classical, from_null)

    statistic = inference.likelihood_ratio(full_fit.loglik, null_fit.loglik)
    freed = regression.estimated(full).sum(axis=-1) - regression.estimated(null).sum(axis=-1)
    df = jnp.broadcast_to(freed, full_fit.loglik.shape)
    # The upper tail of the chi-square distribution is the gamma function Q(df/2, x/2).
    p_value = jax.lax.igammac(df.astype(statistic.dtype) / 2, statistic / 2)
    return LogisticTest(statistic, df, p_value, full_fit, null_fit)


def logistic_covariance(
    x: Float[ArrayLike, "*batch groups cells"],
    counts: Float[ArrayLike, "*batch groups cells 2"],
    design: Design[ArrayT],
    fit: LogisticFit,
) -> Float[Array, "*batch groups 4 groups 4"]:
    """Invert a maximum likelihood fit's observed information or, if indefinite, the expected.

    Returns
    -------
    array
        The covariance of the fit's ``curves``, by group and coefficient on each side.
    """
    covariance = functools.partial(regression.curve_covariance, Logistic("ml"))
    return _on_problems(covariance, x, counts, design, (fit.solution.parameters, 1))


def _by_sum_score(
    responses: Float[Array, "people items"], group: Int[Array, " people"], groups: int
) -> tuple[Float[Array, " cells"], Float[Array, "items groups cells 2"]]:
    """Return every possible sum score, standardised, and the wrong and right answers at it."""
    items = responses.shape[1]
    cells = items + 1
    score = responses.sum(axis=1)
    x = (jnp.arange(cells, dtype=score.dtype) - score.mean()) / score.std(ddof=1)

    answers = jnp.stack([1 - responses, responses], axis=-1)
    place = group * cells + score.astype(group.dtype)
    counts = jax.ops.segment_sum(answers, place, groups * cells).reshape(groups, cells, items, 2)
    return x, jnp.moveaxis(counts, 2, 0)
