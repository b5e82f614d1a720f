"""M-estimation: the root of an estimating function, with its sandwich and its jackknife."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core.arrays import Matrix, Vector
from jaxdif.core.implicit import differentiable_solution

Data = TypeVar("Data")
"""An array, or a pytree of arrays."""
Weights = Float[Array, " units"]

_MOST_STEPS = 50
_LONGEST_MOVE = 0.5
"""No parameter moves further in one step, since far from its root Newton's method overshoots."""
_ROUNDING_ULPS = 2000
"""The rounding error that each unit may leave in the equations, in units of the last place."""
_LENIENCE = 1e-3
"""A search that runs out of steps still counts if this share of its residual is within rounding."""


class _NewtonState(NamedTuple):
    """A point on the way to the root, the equations' value there, and the steps taken."""

    point: Vector
    residual: Vector
    steps: Int[Array, ""]


class MEstimator(eqx.Module, Generic[Data]):
    """An estimator that sets ``equations(parameters, data, weights)`` to zero.

    ``weights`` has one entry for each independent unit, and 0 leaves a unit out. Usually the
    equations are the weighted sum of the units' estimating functions, but they need not be a sum: a
    unit's contribution is taken as the derivative in its weight. ``start(data, weights)`` gives a
    point near the root.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxdif import core
    >>> mean = core.MEstimator(lambda m, y, w: (w @ (y - m))[None], lambda y, w: jnp.zeros(1))
    >>> y, w = jnp.array([1.0, 2.0, 6.0]), jnp.ones(3)
    >>> root = mean.root(y, w)
    >>> round(float(root[0]), 4), round(float(mean.sandwich(root, y, w)[0, 0]), 4)
    (3.0, 1.5556)
    """

    equations: Callable[[Vector, Data, Weights], Vector] = eqx.field(static=True)
    start: Callable[[Data, Weights], Vector] = eqx.field(static=True)

    def bread(self, parameters: Vector, data: Data, weights: Weights) -> Matrix:
        """Return A, the Jacobian of the equations."""
        return jax.jacfwd(self.equations)(parameters, data, weights)

    def root(self, data: Data, weights: Weights) -> Vector:
        """Return the root by Newton's method, or NaN if there is none. ``grad`` goes through it."""
        root = self._newton(*jax.lax.stop_gradient((data, weights)))
        return differentiable_solution(lambda point: self.equations(point, data, weights), root)

    def _newton(self, data: Data, weights: Weights) -> Vector:
        def unsolved(residual: Vector) -> Bool[Array, ""]:
            rounding = _ROUNDING_ULPS * jnp.finfo(residual.dtype).eps * weights.sum()
            return jnp.abs(residual).max() > rounding

        def unfinished(state: _NewtonState) -> Bool[Array, ""]:
            return unsolved(state.residual) & (state.steps < _MOST_STEPS)

        def step(state: _NewtonState) -> _NewtonState:
            move = jnp.linalg.solve(self.bread(state.point, data, weights), state.residual)
            overreach = jnp.abs(move).max() / _LONGEST_MOVE
            point = state.point - move / jnp.maximum(overreach, 1)
            return _NewtonState(point, self.equations(point, data, weights), state.steps + 1)

        start = self.start(data, weights)
        first = _NewtonState(start, self.equations(start, data, weights), jnp.int32(0))
        last = jax.lax.while_loop(unfinished, step, first)
        return jnp.where(unsolved(_LENIENCE * last.residual), jnp.nan, last.point)

    def linearised(
        self, parameters: Vector, data: Data, weights: Weights
    ) -> Callable[[Data], Vector]:
        """Return the root as a function of other data, which is cheap to differentiate.

        It is one Newton step from the ``parameters``, and so right to first order at ``data``.
        """
        inverse_bread = jnp.linalg.inv(self.bread(parameters, data, weights))
        residual = self.equations(parameters, data, weights)

        def root(other: Data) -> Vector:
            change = self.equations(parameters, other, weights) - residual
            return parameters - inverse_bread @ change

        return root

    def influence(
        self, parameters: Vector, data: Data, weights: Weights
    ) -> Float[Array, "parameters units"]:
        """Return each unit's influence -A⁻¹ g, where g is its contribution to the equations."""
        in_weights = jax.jacrev(self.equations, argnums=2)(parameters, data, weights)
        contributions = in_weights * weights[None]
        return -jnp.linalg.solve(self.bread(parameters, data, weights), contributions)

    def sandwich(self, parameters: Vector, data: Data, weights: Weights) -> Matrix:
        """Return the covariance A⁻¹ B A⁻ᵀ from the observed bread and meat. A may be asymmetric."""
        influence = self.influence(parameters, data, weights)
        return influence @ influence.T

    def jackknife(
        self, parameters: Vector, data: Data, weights: Weights, derived: Callable[[Vector], Vector]
    ) -> Matrix:
        """Return the jackknife covariance of ``derived(root)``, solving all leave-outs at once.

        It is (1 - 1/n) Σ g g', where g is the change from leaving out one of the n units.
        """

        def change(others: Weights) -> Vector:
            return derived(self.root(data, others)) - derived(parameters)

        leave_outs = weights[None] * (1 - jnp.eye(len(weights), dtype=weights.dtype))
        changes = jax.vmap(change)(leave_outs)
        units = jnp.count_nonzero(weights).astype(weights.dtype)
        return (1 - 1 / units) * changes.T @ changes
