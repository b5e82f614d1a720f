"""The public face of the solver. It stands apart, since Equinox is slow to import."""

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import solver
from jaxdif.core.arrays import Vector
from jaxdif.core.solver import MAX_STEPS, Objective


class Solution(eqx.Module):
    """Where a minimisation ended.

    Attributes
    ----------
    parameters, value
        The last accepted point, and the objective there.
    converged
        Whether no further decrease was predicted, before the steps ran out.
    steps
        Iterations used.
    curvature
        The smallest pivot of the Hessian over the parameters that are not on a bound. Near zero,
        some estimate runs off to infinity or is not identified.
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
    """Minimise a smooth function on a box. Works under ``jit`` and ``vmap``.

    Parameters
    ----------
    objective
        Returns the value, gradient and Hessian at a point; see `with_derivatives`.
    start, lower, upper
        The first point and the bounds, which may be infinite. Equal bounds fix a parameter.
    max_steps
        The most evaluations of the objective.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdif import core
    >>> bowl = core.with_derivatives(lambda p: jnp.sum((p - 2.0) ** 2))
    >>> best = core.minimize(bowl, jnp.zeros(2), jnp.zeros(2), jnp.array([1.0, 5.0]))
    >>> [round(float(p), 3) for p in best.parameters]
    [1.0, 2.0]
    """
    return Solution(*solver.run(objective, start, lower, upper, max_steps))
