"""Regression of one item on the matching score, stratum by stratum, for any family of curves.

A stratum is a group, or a group within a booklet. Each has its own curve, and a model is a linear map
from the parameters to those curves. The map is data, so all models share one compiled program.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdif.core.solver import Matrix, Objective, Scalar, Vector


class Design(NamedTuple):
    """A model: ``curves = matrix @ parameters``, within bounds. Equal bounds fix a parameter."""

    matrix: Float[Array, "*batch strata curve parameters"]
    lower: Float[Array, "*batch parameters"]
    upper: Float[Array, "*batch parameters"]


class Problem(NamedTuple):
    """One fit. ``precision`` is that of a centred normal prior on every stratum's curve, or zero."""

    x: Float[Array, "strata cells"]
    counts: Float[Array, "strata cells categories"]
    design: Design
    precision: Float[Array, "strata curve"]


class Family(Protocol):
    """A shape of curve with a loss. It is a static argument, so it must be hashable."""

    def probabilities(self, curve: Any, x: Any) -> Any:
        """``[..., curve]`` and ``[..., cells]`` to ``[..., cells, categories]``, in NumPy or JAX."""

    def losses(self, curve: Any, x: Any) -> Any:
        """The loss of one response in each cell and category, shaped like the probabilities."""

    def derivatives(self, curve: Array, x: Array, counts: Array) -> tuple[Scalar, Vector, Matrix]:
        """One stratum's total loss with its gradient and Hessian, by hand for speed."""


def tiny(array: Any) -> float:
    """A floor for probabilities whose inverse square is still finite."""
    return float(jnp.finfo(array.dtype).tiny) ** 0.4


def sums(terms: list[Array]) -> list[Array]:
    """The sum of each vector, in one fused pass: XLA would otherwise store every term first."""
    zeros = [jnp.zeros((), term.dtype) for term in terms]
    return jax.lax.reduce(terms, zeros, lambda a, b: [u + v for u, v in zip(a, b)], (0,))


def curves(design: Design, parameters: Any) -> Any:
    """Each stratum's curve, in NumPy or JAX."""
    return (design.matrix * parameters[..., None, None, :]).sum(axis=-1)


def objective(family: Family, problem: Problem) -> Objective:
    """The penalised loss as a function of the parameters, with its derivatives."""
    matrix, precision = problem.design.matrix, problem.precision

    def evaluate(parameters: Vector) -> tuple[Scalar, Vector, Matrix]:
        curve = curves(problem.design, parameters)
        value, gradient, hessian = jax.vmap(family.derivatives)(curve, problem.x, problem.counts)
        value = value.sum() + 0.5 * jnp.sum(precision * curve**2)
        gradient += precision * curve
        hessian += precision[:, :, None] * jnp.eye(curve.shape[1], dtype=curve.dtype)[None]
        half = jnp.einsum("skl,slq->skq", hessian, matrix)
        return (
            value,
            (gradient[:, :, None] * matrix).sum(axis=(0, 1)),
            jnp.einsum("skp,skq->pq", matrix, half),
        )

    return evaluate


class Information(NamedTuple):
    """The matrices that covariances are made of.

    ``observed`` is the Hessian of the penalised loss, ``expected`` its mean under the fitted model, and
    ``meat`` the sum of the outer products of each response's gradient.
    """

    observed: Float[Array, "*batch parameters parameters"]
    expected: Float[Array, "*batch parameters parameters"]
    meat: Float[Array, "*batch parameters parameters"]


def information(
    family: Family, problem: Problem, parameters: Vector, squares: Array
) -> Information:
    """Information by autodiff. ``squares`` is the table of squared weights; without weights, the counts."""
    matrix = problem.design.matrix

    def stratum(curve: Array, x: Array, counts: Array, squares: Array, precision: Array) -> Array:
        def hessian(table: Array) -> Array:
            return jax.hessian(lambda curve: jnp.sum(table * family.losses(curve, x)))(curve)

        mean = counts.sum(axis=-1, keepdims=True) * family.probabilities(curve, x)
        scores = jax.jacfwd(family.losses)(curve, x)
        both = jax.vmap(hessian)(jnp.stack([counts, mean])) + jnp.diag(precision)[None]
        return jnp.concatenate(
            [both, jnp.einsum("crk,crl->kl", squares[..., None] * scores, scores)[None]]
        )

    curve = curves(problem.design, parameters)
    blocks = jax.vmap(stratum)(curve, problem.x, problem.counts, squares, problem.precision)
    return Information(*jnp.einsum("skp,smkl,slq->mpq", matrix, blocks, matrix))
