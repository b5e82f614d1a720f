"""A whole fit of one group as one traced function, from the same passes and steps as the host's."""

import dataclasses
import functools
from typing import Generic, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from jaxdif.core import padding, solver
from jaxdif.core.arrays import ArrayT, Matrix, Scalar, Vector
from jaxdif.core.arrowhead import ArrowheadSizes
from jaxdif.irt.e_step.blocks import PersonBlocks
from jaxdif.irt.e_step.likelihood import EStepInput, e_step
from jaxdif.irt.mml.model import (
    Penalty,
    Structure,
    build_mml_model,
    irt_coefficients,
    split_coefficients,
)
from jaxdif.irt.mml.newton_step import ChainRule, LinearTerms, penalised_loss
from jaxdif.irt.model.coefficients import ItemFamily
from jaxdif.irt.model.description import Design, LatentModel
from jaxdif.irt.model.items import FOR_RATINGS, MODELS
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.model.responses import Answers, Responses

_BLOCK_PEOPLE = 512
_LEAST_BLOCKS = 8
"""So all problems of up to 4,096 people have one shape, and can be stacked."""


class FitControl(NamedTuple, Generic[ArrayT]):
    """When to stop, the first damping, and the Hessian's accuracy (1 skips its costly part)."""

    max_steps: Int[ArrayT, ""]
    gain: Float[ArrayT, ""]
    damping: Float[ArrayT, ""]
    accuracy: Float[ArrayT, ""]


class IRTProblem(NamedTuple, Generic[ArrayT]):
    """One data set with one model. Stack problems on a leading axis to fit them under ``vmap``."""

    people: PersonBlocks[ArrayT]
    structure: Structure[ArrayT]
    penalty: Penalty[ArrayT]
    nodes: Float[ArrayT, " nodes"]
    start: Float[ArrayT, " parameters"]
    effort: FitControl[ArrayT]


class IRTFit(eqx.Module, Generic[ArrayT]):
    """The estimates and the log-likelihood, and near them its gradient and information.

    The information includes that of any prior.
    """

    parameters: Float[ArrayT, "*batch parameters"]
    loglik: Float[ArrayT, "*batch"]
    gradient: Float[ArrayT, "*batch parameters"]
    information: Float[ArrayT, "*batch parameters parameters"]
    converged: Bool[ArrayT, "*batch"]
    steps: Int[ArrayT, "*batch"]


def irt_problem(
    codes: ArrayLike, model: str = "2PL", *, nodes: int = 64
) -> tuple[ItemFamily, IRTProblem[np.ndarray]]:
    """A one-group problem for `fit_irt`, from category codes (people by items, -1 if missing).

    Examples
    --------
    >>> import jax, jaxdif
    >>> from jaxdif import core
    >>> family, problem = core.irt_problem(jaxdif.read("examples/exam.csv").iloc[:, :20])
    >>> fit = jax.jit(core.fit_irt, static_argnums=0)(family, problem)
    >>> items, trait = core.irt_coefficients(family, problem.structure, fit.parameters)
    >>> items.shape, bool(fit.converged)
    ((1, 20, 2), True)
    """
    codes = np.asarray(codes).astype(np.int8)
    if model not in MODELS or codes.ndim != 2 or (codes.max() > 1 and model not in FOR_RATINGS):
        raise ValueError(
            f"model must be one of {tuple(MODELS)}, and codes a matrix that is binary unless the "
            f"model is one of {FOR_RATINGS}."
        )
    people, items = codes.shape
    answers = Answers(people, list(codes.T))
    responses = Responses(answers, np.zeros(people, int), 1, np.ones(people), np.zeros((people, 0)))
    built = build_mml_model(
        LatentModel(responses, [MODELS[model]] * items, Design.without_dif(responses))
    )
    effort = FitControl(
        np.array(100, np.int32), np.array(1e-6), np.array(solver.COLD), np.array(1e-7)
    )
    problem = IRTProblem(
        _in_blocks(codes),
        built.structure,
        built.penalty,
        Quadrature.precise(nodes).nodes,
        built.start,
        effort,
    )
    return dataclasses.replace(built.family, complete=bool(codes.min() >= 0)), problem


def _in_blocks(codes: Int[np.ndarray, "people items"]) -> PersonBlocks[np.ndarray]:
    used = padding.divide_up(len(codes), _BLOCK_PEOPLE)
    shape = padding.bucket(used, _LEAST_BLOCKS), _BLOCK_PEOPLE
    places = shape[0] * shape[1]
    return PersonBlocks(
        codes=padding.pad(codes, 0, places, -1).reshape(*shape, -1),
        weights=padding.pad(np.ones(len(codes)), 0, places).reshape(shape),
        x=np.zeros((*shape, 0)),
        items=None,
        used=np.array(used, np.int32),
    )


def _objective(
    family: ItemFamily, problem: IRTProblem[Array], point: Vector
) -> tuple[Scalar, Vector, Matrix]:
    laid_out = problem.structure
    (items,), (trait,) = irt_coefficients(family, laid_out, point)
    job = EStepInput(
        people=problem.people,
        items=items,
        trait=trait,
        valid=laid_out.valid,
        curve=laid_out.curve,
        nodes=problem.nodes,
        tolerance=problem.effort.accuracy,
        probes=jnp.zeros((*items.shape, 0), items.dtype),
    )
    loglik, sums = e_step(family, "exact", job)

    places = split_coefficients(family, len(items), laid_out.place)
    scales = split_coefficients(family, len(items), laid_out.scale)
    of_items, of_trait = (LinearTerms(*pair) for pair in zip(places, scales))
    chain = ChainRule(of_items, of_trait, used=jnp.int32(1))
    by_group = jax.tree.map(lambda array: array[None], sums)
    sizes = ArrowheadSizes(blocks=0, own=0, shared=len(point))
    value, gradient, hessian = penalised_loss(
        sizes, chain, problem.penalty, loglik.sum(), by_group, point
    )
    return value, gradient, hessian.corner


def fit_irt(family: ItemFamily, problem: IRTProblem[ArrayT]) -> IRTFit[Array]:
    """Fit by Newton's method. ``family`` is static.

    With ``max_steps`` of 1, this evaluates the start.
    """
    return _fit(family, jax.tree.map(jnp.asarray, problem))


def _fit(family: ItemFamily, problem: IRTProblem[Array]) -> IRTFit[Array]:
    effort = problem.effort
    lower = problem.penalty.lower
    upper = problem.penalty.upper
    objective = functools.partial(_objective, family, problem)

    advance = functools.partial(
        solver.step, objective, lower, upper, effort.max_steps, gain=effort.gain
    )
    first = solver.init(problem.start, lower, upper, effort.damping)
    state = jax.lax.while_loop(lambda state: ~state.done, advance, first)
    return IRTFit(
        state.point,
        problem.penalty.value(state.point) - solver.value_at_point(state),
        problem.penalty.gradient(state.point) - state.gradient,
        jnp.asarray(state.hessian),
        state.converged,
        state.steps,
    )
