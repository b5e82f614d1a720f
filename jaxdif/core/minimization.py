"""The public face of the solver. It stands apart, since Equinox is slow to import."""

from collections.abc import Callable

import equinox as eqx
import jax
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import solver
from jaxdif.core.arrays import Scalar, Vector
from jaxdif.core.implicit import differentiable_solution
from jaxdif.core.solver import MAX_STEPS, Objective


class Solution(eqx.Module):
    """The result of a minimisation.

    Attributes
    ----------
    parameters, value
        The last accepted point, and the objective there.
    converged
        True if no further decrease was predicted before the steps ran out.
    steps
        The number of iterations used.
    curvature
        The smallest pivot of the Hessian over the parameters that are not on a bound. Near zero,
        some estimate diverges or is not identified.
    """

    parameters: Float[Array, "*batch parameters"]
    value: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    steps: Int[Array, "*batch"]
    curvature: Float[Array, "*batch"]


def minimize(
    objective: Objective,
    start: Vector,
    lower: Vector,
    upper: Vector,
    *,
    max_steps: int | Array = MAX_STEPS,
) -> Solution:
    """Minimise a smooth function on a box. Works under ``jit``, ``vmap`` and ``grad``.

    The minimum and its value have implicit derivatives in all that the objective closes over, and
    in the bounds that parameters lie on. They hold if it has converged and is identified.

    Parameters
    ----------
    objective
        A function that returns the value, gradient and Hessian at a point; see `with_derivatives`.
    start, lower, upper
        The first point and the bounds, which may be infinite. Equal bounds fix a parameter.
    max_steps
        The most evaluations of the objective.

    Returns
    -------
    Solution
        The ``parameters`` and ``value`` at the minimum, ``converged``, ``steps`` and ``curvature``.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdif import core
    >>> bowl = core.with_derivatives(lambda p: jnp.sum((p - 2.0) ** 2))
    >>> best = core.minimize(bowl, jnp.zeros(2), jnp.zeros(2), jnp.array([1.0, 5.0]))
    >>> [round(float(p), 3) for p in best.parameters]
    [1.0, 2.0]
    """
    constants = jax.lax.stop_gradient((start, lower, upper))
    result = solver.run(lambda p: jax.lax.stop_gradient(objective(p)), *constants, max_steps)
    return as_solution(result, lambda p: objective(p)[0], lambda p: objective(p)[1], lower, upper)


def as_solution(
    result: solver.SolverResult,
    loss: Callable[[Vector], Scalar],
    gradient: Callable[[Vector], Vector],
    lower: Vector,
    upper: Vector,
) -> Solution:
    """Return the solver's result, with implicit derivatives of its parameters and its value."""
    parameters = differentiable_solution(gradient, result.parameters, lower, upper)
    value = differentiable_solution(lambda value: value - loss(parameters), result.value)
    return Solution(parameters, value, result.converged, result.steps, result.curvature)
