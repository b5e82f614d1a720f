"""Derivatives of a root or an optimum, by the implicit function theorem.

If F(θ, a) = 0 defines θ, then dθ = -(∂F/∂θ)⁻¹ (∂F/∂a) da, whatever iteration found θ.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike

_Inputs = dict[int, Array]
"""The arrays that the equations close over, by their number."""


def differentiable_solution(
    equations: Callable[[Array], Array],
    solution: Array,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
) -> Array:
    """Return ``solution`` as it is, but with the derivatives of the root of the ``equations``.

    These are taken in the bounds and in all that the equations close over, in either mode and to
    any order. For an optimum, the equations are the gradient of the loss. A parameter on a bound
    follows that bound, and a fixed one its lower bound. The solution is a vector or a scalar.

    Unlike ``lax.custom_root``, this traces no Jacobian until a derivative is asked for.
    """
    solution = jax.lax.stop_gradient(solution)

    def conditions(point: Array) -> Array:
        unless_on_lower = jnp.where(solution >= upper, point - upper, equations(point))
        return jnp.where(solution <= lower, point - lower, unless_on_lower).ravel()

    # A custom derivative sees only its arguments, so what the equations close over becomes one.
    traced = jax.make_jaxpr(conditions)(solution)
    jaxpr = traced.jaxpr

    def residual(point: Array, inputs: _Inputs) -> Array:
        return jax.core.eval_jaxpr(jaxpr, list(inputs.values()), point)[0]

    @jax.custom_jvp
    def root(point: Array, inputs: _Inputs) -> Array:
        return point

    def root_jvp(primals: tuple[Array, _Inputs], tangents: tuple[Array, _Inputs]) -> tuple:
        point, inputs = root(*primals), primals[1]
        # The inputs that do not vary stay out, since an infinite slope times zero would be NaN.
        moves = {k: move for k, move in tangents[1].items() if not isinstance(move, SymbolicZero)}
        varied = {k: inputs[k] for k in moves}
        _, change = jax.jvp(lambda varied: residual(point, inputs | varied), (varied,), (moves,))
        jacobian = jax.jacfwd(residual)(point, inputs).reshape(point.size, point.size)
        return point, -jnp.linalg.solve(jacobian, change).reshape(point.shape)

    root.defjvp(root_jvp, symbolic_zeros=True)
    return root(solution, dict(enumerate(traced.consts)))
