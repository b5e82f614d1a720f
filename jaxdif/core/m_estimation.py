"""M-estimation: an estimating function in; its root, sandwich, jackknife and delta method out."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxdif.core.solver import Matrix, Vector

Weights = Float[Array, " units"]
_MOST_STEPS = 50


class MEstimator(eqx.Module):
    """An estimator that sets ``equations(parameters, data, weights)`` to zero.

    ``weights`` has one entry for each independent unit, and 0 leaves a unit out. Usually the equations are
    the weighted sum of the units' estimating functions, but they need not be a sum: a unit's contribution is
    taken as the derivative in its weight. ``start(data, weights)`` gives a point near the root.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdif import core
    >>> mean = core.MEstimator(lambda m, y, w: (w @ (y - m))[None], lambda y, w: jnp.zeros(1))
    >>> y, w = jnp.array([1.0, 2.0, 6.0]), jnp.ones(3)
    >>> round(float(mean.root(y, w)[0]), 4), round(float(mean.sandwich(mean.root(y, w), y, w)[0, 0]), 4)
    (3.0, 1.5556)
    """

    equations: Callable[[Vector, PyTree, Weights], Vector] = eqx.field(static=True)
    start: Callable[[PyTree, Weights], Vector] = eqx.field(static=True)

    def bread(self, parameters: Vector, data: PyTree, weights: Weights) -> Matrix:
        """A, the Jacobian of the equations."""
        return jax.jacfwd(self.equations)(parameters, data, weights)

    def root(self, data: PyTree, weights: Weights) -> Vector:
        """Newton's method from the start. It gives NaN if it finds no root."""

        def unsolved(residual: Vector) -> Array:
            return jnp.abs(residual).max() > 2000 * jnp.finfo(residual.dtype).eps * weights.sum()

        def step(carry: tuple[Vector, Vector, Array]) -> tuple[Vector, Vector, Array]:
            point, residual, steps = carry
            move = jnp.linalg.solve(self.bread(point, data, weights), residual)
            point -= move / jnp.maximum(2 * jnp.abs(move).max(), 1)
            return point, self.equations(point, data, weights), steps + 1

        point = self.start(data, weights)
        first = point, self.equations(point, data, weights), jnp.int32(0)
        point, residual, _ = jax.lax.while_loop(
            lambda c: unsolved(c[1]) & (c[2] < _MOST_STEPS), step, first
        )
        return jnp.where(unsolved(1e-3 * residual), jnp.nan, point)

    def linearised(
        self, parameters: Vector, data: PyTree, weights: Weights
    ) -> Callable[[PyTree], Vector]:
        """The root as a function of the data, right to first order at ``data``, for autodiff to go through."""
        inverse, here = (
            jnp.linalg.inv(self.bread(parameters, data, weights)),
            self.equations(parameters, data, weights),
        )
        return lambda other: (
            parameters - inverse @ (self.equations(parameters, other, weights) - here)
        )

    def influence(
        self, parameters: Vector, data: PyTree, weights: Weights
    ) -> Float[Array, "parameters units"]:
        """-A⁻¹ g for each unit's contribution g."""
        contributions = jax.jacrev(self.equations, 2)(parameters, data, weights) * weights[None]
        return -jnp.linalg.solve(self.bread(parameters, data, weights), contributions)

    def sandwich(self, parameters: Vector, data: PyTree, weights: Weights) -> Matrix:
        """A⁻¹ B A⁻ᵀ with the observed bread and meat. A is not symmetric, so the transpose matters."""
        influence = self.influence(parameters, data, weights)
        return influence @ influence.T

    def jackknife(
        self,
        parameters: Vector,
        data: PyTree,
        weights: Weights,
        derived: Callable[[Vector], Vector],
    ) -> Matrix:
        """The jackknife covariance of ``derived(root)``, with all leave-outs solved in one batch."""
        leave_outs = weights[None] * (1 - jnp.eye(len(weights), dtype=weights.dtype))
        gaps = jax.vmap(lambda w: derived(self.root(data, w)) - derived(parameters))(leave_outs)
        return (1 - 1 / jnp.count_nonzero(weights).astype(weights.dtype)) * gaps.T @ gaps
