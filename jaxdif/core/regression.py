"""Regression of one item on the matching score, stratum by stratum, for any family of curves.

A stratum is a group, or a group within a booklet. Each has its own curve, and a model is a linear
map from the parameters to those curves. The map is data, so all models share one compiled program.
"""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxdif.core.arrays import AnyArray, ArrayT, Derivatives, Matrix, Scalar, Vector
from jaxdif.core.inference import inverse_information
from jaxdif.core.lanes import Tree


class Design(NamedTuple, Generic[ArrayT]):
    """A model: ``curves = matrix @ parameters``, within bounds. Equal bounds fix a parameter."""

    matrix: Float[ArrayT, "*batch strata curve parameters"]
    lower: Float[ArrayT, "*batch parameters"]
    upper: Float[ArrayT, "*batch parameters"]


class Problem(NamedTuple, Generic[ArrayT]):
    """The data and the model of one fit.

    Attributes
    ----------
    x, counts
        The matching value of each cell, and the number of its people who chose each category.
    design
        The model.
    precision
        The precision of a centred normal prior on every stratum's curve, or zero.
    """

    x: Float[ArrayT, "*batch strata cells"]
    counts: Float[ArrayT, "*batch strata cells categories"]
    design: Design[ArrayT]
    precision: Float[ArrayT, "*batch strata curve"]


class InformationMatrices(NamedTuple, Generic[ArrayT]):
    """The matrices that covariances are made of.

    Attributes
    ----------
    observed, expected
        The Hessian of the penalised loss, and its mean under the fitted model.
    meat
        The sum of the outer products of each response's gradient.
    """

    observed: Float[ArrayT, "*batch parameters parameters"]
    expected: Float[ArrayT, "*batch parameters parameters"]
    meat: Float[ArrayT, "*batch parameters parameters"]


class Family(Hashable, Protocol):
    """A shape of curve with a loss. It is a static argument, so it must be hashable."""

    def probabilities(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells"]
    ) -> Float[ArrayT, "*batch cells categories"]:
        """Return the probability of each category in each cell."""

    def losses(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells"]
    ) -> Float[ArrayT, "*batch cells categories"]:
        """Return the loss of one response in each cell and category."""

    def derivatives(
        self,
        curve: Float[Array, " curve"],
        x: Float[Array, " cells"],
        counts: Float[Array, "cells categories"],
    ) -> Derivatives:
        """Return one stratum's loss with its gradient and Hessian, derived by hand for speed."""


def tiny(array: AnyArray) -> float:
    """Return a floor for probabilities. The power is below 1/2, so its inverse square is finite."""
    return float(jnp.finfo(array.dtype).tiny) ** 0.4


def floored(probability: ArrayT) -> ArrayT:
    """Keep a probability large enough to divide by, and to take the logarithm of."""
    return probability.__array_namespace__().maximum(probability, tiny(probability))


def log_loss(probability: ArrayT) -> ArrayT:
    """Return the negative log-likelihood of a response with this probability."""
    return -probability.__array_namespace__().log(floored(probability))


def sums(vectors: Tree) -> Tree:
    """Sum each vector of a pytree, all in one loop: XLA would otherwise store each first."""
    zeros = jax.tree.map(lambda vector: jnp.zeros((), vector.dtype), vectors)
    return jax.lax.reduce(vectors, zeros, lambda a, b: jax.tree.map(jax.lax.add, a, b), (0,))


def curves(
    design: Design[ArrayT], parameters: Float[ArrayT, "*batch parameters"]
) -> Float[ArrayT, "*batch strata curve"]:
    """Return each stratum's curve."""
    return (design.matrix * parameters[..., None, None, :]).sum(axis=-1)


def objective(family: Family, problem: Problem[Array]) -> Callable[[Vector], Derivatives]:
    """Return the penalised loss as a function of the parameters, with its derivatives."""
    matrix = problem.design.matrix
    precision = problem.precision

    def evaluate(parameters: Vector) -> Derivatives:
        curve = curves(problem.design, parameters)
        by_stratum = jax.vmap(family.derivatives)(curve, problem.x, problem.counts)

        # The prior adds precision * curve² / 2.
        identity = jnp.eye(curve.shape[1], dtype=curve.dtype)
        value = by_stratum.value.sum() + 0.5 * jnp.sum(precision * curve**2)
        gradient = by_stratum.gradient + precision * curve
        hessian = by_stratum.hessian + precision[:, :, None] * identity[None]

        # The chain rule, with M a stratum's matrix: the sums of M'g and of M'HM.
        hessian_times_matrix = jnp.einsum("skl,slq->skq", hessian, matrix)
        return Derivatives(
            value,
            gradient=(gradient[:, :, None] * matrix).sum(axis=(0, 1)),
            hessian=jnp.einsum("skp,skq->pq", matrix, hessian_times_matrix),
        )

    return evaluate


def information(
    family: Family,
    problem: Problem[Array],
    parameters: Vector,
    squares: Float[Array, "strata cells categories"],
) -> InformationMatrices[Array]:
    """Return the information matrices, by autodiff.

    ``squares`` is the table of summed squared weights, which without weights is the counts.
    """

    def one_stratum(
        curve: Array, x: Array, counts: Array, squares: Array, precision: Array
    ) -> Float[Array, "3 curve curve"]:
        def hessian(table: Array) -> Matrix:
            return jax.hessian(lambda curve: jnp.sum(table * family.losses(curve, x)))(curve)

        expected_counts = counts.sum(axis=-1, keepdims=True) * family.probabilities(curve, x)
        gradients = jax.jacfwd(family.losses)(curve, x)
        # Mapped over both tables, the second derivatives are compiled once.
        hessians = jax.vmap(hessian)(jnp.stack([counts, expected_counts]))
        hessians += jnp.diag(precision)[None]
        meat = jnp.einsum("crk,crl->kl", squares[..., None] * gradients, gradients)
        return jnp.concatenate([hessians, meat[None]])

    matrix = problem.design.matrix
    curve = curves(problem.design, parameters)
    blocks = jax.vmap(one_stratum)(curve, problem.x, problem.counts, squares, problem.precision)
    observed, expected, meat = jnp.einsum("skp,smkl,slq->mpq", matrix, blocks, matrix)
    return InformationMatrices(observed, expected, meat)


def total_loss(
    family: Family, problem: Problem[Array], curves: Float[Array, "strata curve"]
) -> Scalar:
    """Return the loss of all responses under these curves, without the prior."""
    return jnp.sum(problem.counts * family.losses(curves, problem.x))


def estimated(design: Design[ArrayT]) -> Bool[ArrayT, "*batch parameters"]:
    """Mark the parameters that are not fixed."""
    return design.lower < design.upper


def curve_covariance(
    family: Family, problem: Problem[Array], parameters: Vector
) -> Float[Array, "strata curve strata curve"]:
    """Return M V M', the covariance of all strata's curves, with V that of maximum likelihood."""
    matrix = problem.design.matrix
    observed, expected, _ = information(family, problem, parameters, squares=problem.counts)
    covariance = inverse_information(observed, expected, estimated(problem.design))
    return jnp.einsum("gkp,pq,hlq->gkhl", matrix, covariance, matrix)
