"""A many-group IRT fit and its score tests as traced functions, which `jaxdif.core` exports.

They are made of the model, the E step and the Newton step of `jaxdif.calibrate`, and of the test
statistic of `jaxdif.irt_score`.
"""

import dataclasses
import functools
from typing import Generic, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from jaxdif.core import padding, solver
from jaxdif.core.arrays import ArrayT, Matrix, Scalar, Vector, masked
from jaxdif.core.arrowhead import Arrowhead, ArrowheadSizes
from jaxdif.core.implicit import differentiable_solution
from jaxdif.core.sweep import Sweep
from jaxdif.irt.e_step.blocks import PersonBlock, PersonBlocks
from jaxdif.irt.e_step.likelihood import EStepInput, Integrand, e_step
from jaxdif.irt.mml import model as mml
from jaxdif.irt.mml.newton_step import ChainRule, LinearTerms, penalised_loss
from jaxdif.irt.model.coefficients import ItemFamily
from jaxdif.irt.model.description import LatentDesign, LatentModel
from jaxdif.irt.model.items import FOR_RATINGS, MODELS, ItemModel
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.model.responses import Answers, Responses
from jaxdif.irt.score_test.lagrange_multiplier import chi_square, each_item_freed

_BLOCK_PEOPLE = 512
_LEAST_BLOCKS = 8
"""The fewest blocks of a group, so that problems of up to 4,096 people a group can be stacked."""
_DIF_TERM = 1
"""The term of a `Structure` that holds the DIF parameters. Term 0 is what the groups share."""


class FitControl(NamedTuple, Generic[ArrayT]):
    """When to stop, the first damping, and the Hessian's accuracy (1 skips its costly part)."""

    max_steps: Int[ArrayT, ""]
    gain: Float[ArrayT, ""]
    damping: Float[ArrayT, ""]
    accuracy: Float[ArrayT, ""]


class IRTProblem(NamedTuple, Generic[ArrayT]):
    """One data set with one model. Stack problems on a leading axis to fit them under ``vmap``.

    The ``people`` lie in padded blocks, in the order of the data. With several groups, their arrays
    have a leading axis for the group.
    """

    people: PersonBlocks[ArrayT]
    structure: mml.Structure[ArrayT]
    penalty: mml.Penalty[ArrayT]
    nodes: Float[ArrayT, " nodes"]
    start: Float[ArrayT, " parameters"]
    effort: FitControl[ArrayT]


class IRTFit(eqx.Module, Generic[ArrayT]):
    """The estimates and the log-likelihood, and near them its gradient and observed information.

    The information includes that of any prior. To ``jax.grad``, it and the gradient are constants.
    """

    parameters: Float[ArrayT, "*batch parameters"]
    loglik: Float[ArrayT, "*batch"]
    gradient: Float[ArrayT, "*batch parameters"]
    information: Float[ArrayT, "*batch parameters parameters"]
    converged: Bool[ArrayT, "*batch"]
    steps: Int[ArrayT, "*batch"]


class IRTScoreTest(eqx.Module):
    """Each item's test of DIF over all focal groups. An item without DIF parameters has NaN.

    Attributes
    ----------
    statistic, df, p_value
        The chi-square test.
    estimate, std_error
        Each focal group's coefficients less the reference group's, laid out as `irt_coefficients`
        gives them. An anchor's estimate is one Newton step from the fit.
    """

    statistic: Float[Array, "*batch items"]
    df: Int[Array, "*batch items"]
    p_value: Float[Array, "*batch items"]
    estimate: Float[Array, "*batch focal items coefficients"]
    std_error: Float[Array, "*batch focal items coefficients"]


def irt_problem(
    codes: ArrayLike,
    model: str = "2PL",
    *,
    nodes: int = 64,
    group: ArrayLike | None = None,
    dif: Literal["uniform", "both"] | None = "uniform",
    anchor: ArrayLike | None = None,
) -> tuple[ItemFamily, IRTProblem[np.ndarray]]:
    """Set up a problem for `fit_irt`, in NumPy.

    Parameters
    ----------
    codes
        The categories from 0, or -1 where an answer is missing, as people by items.
    model, nodes
        The items' model, and the number of quadrature nodes.
    group
        Each person's group, from 0 for the reference. The others get their own mean and SD.
    dif
        The focal groups' DIF parameters: one for each intercept, for ``"both"`` also one for the
        slope, or none.
    anchor
        The positions or a mask of the items whose DIF parameters are constrained to zero. By
        default all are, which is the null model of `irt_score_test`.

    Returns
    -------
    tuple of ItemFamily and IRTProblem
        The family is a static argument, and the problem holds only arrays.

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
    responses = _responses(codes, group)
    built = mml.build_mml_model(_description(responses, MODELS[model], dif))

    is_anchor = np.zeros(codes.shape[1], bool)
    is_anchor[slice(None) if anchor is None else np.asarray(anchor)] = True
    built = built.constraining(built.dif_parameters(is_anchor), built.start)

    control = FitControl(
        np.array(100, np.int32), np.array(1e-6), np.array(solver.COLD), np.array(1e-7)
    )
    people = _in_blocks(codes, responses.group)
    quadrature = Quadrature.precise(nodes)
    problem = IRTProblem(
        people, built.structure, built.penalty, quadrature.nodes, built.start, control
    )
    return dataclasses.replace(built.family, complete=bool(codes.min() >= 0)), problem


def _responses(codes: Int[np.ndarray, "people items"], group: ArrayLike | None) -> Responses:
    people = len(codes)
    given = np.zeros(people, int) if group is None else np.asarray(group)
    labels, numbers = np.unique(given, return_inverse=True)
    if given.shape != (people,) or not np.array_equal(labels, np.arange(len(labels))):
        raise ValueError("group must give each person one of 0, 1, 2, ..., and leave none unused.")
    answers = Answers(people, list(codes.T))
    return Responses(answers, numbers, len(labels), np.ones(people), np.zeros((people, 0)))


def _description(responses: Responses, item_model: ItemModel, dif: str | None) -> LatentModel:
    if dif not in ("uniform", "both", None) or (dif == "both" and item_model.slope != "own"):
        raise ValueError('dif must be None, "uniform" or, if each item has its own slope, "both".')
    item_models = [item_model] * responses.answers.items
    plain = LatentModel(responses, item_models, LatentDesign.without_dif(responses))
    if dif is None or responses.groups == 1:
        return plain

    # The model with DIF closes such a category, so it would not hold the one without DIF.
    is_empty = (responses.counts[..., 1:-1] == 0) & responses.valid[:, 2:]
    if item_model.has_ordered_intercepts and is_empty[responses.seen].any():
        raise ValueError(
            "A group leaves a middle category of a graded item empty. Merge that category, or use "
            "the GPCM or dif=None."
        )
    shared = responses.seen & responses.seen[0]
    return plain.with_design(intercepts=shared, slopes=shared & (dif == "both"))


def _in_blocks(
    codes: Int[np.ndarray, "people items"], group: Int[np.ndarray, " people"]
) -> PersonBlocks[np.ndarray]:
    used = padding.divide_up(np.bincount(group), _BLOCK_PEOPLE)
    shape = padding.bucket(int(used.max()), _LEAST_BLOCKS), _BLOCK_PEOPLE
    places = shape[0] * shape[1]
    by_group = []
    for number, blocks in enumerate(used):
        members = codes[group == number]
        weights = padding.pad(np.ones(len(members)), 0, places).reshape(shape)
        padded = padding.pad(members, 0, places, -1).reshape(*shape, -1)
        no_covariates = np.zeros((*shape, 0))
        by_group.append(PersonBlocks(padded, weights, no_covariates, None, blocks.astype(np.int32)))
    if len(by_group) == 1:
        return by_group[0]
    return jax.tree.map(lambda *arrays: np.stack(arrays), *by_group)


def fit_irt(family: ItemFamily, problem: IRTProblem[ArrayT]) -> IRTFit[Array]:
    """Fit by marginal maximum likelihood, with Newton's method. ``family`` is static.

    The estimates and the log-likelihood have implicit derivatives in the problem's arrays, such as
    the people's weights or the priors. With ``max_steps`` of 1, this evaluates the start.

    Returns
    -------
    IRTFit
        `irt_coefficients` turns its ``parameters`` into every group's items and trait.
    """
    traced = jax.tree.map(jnp.asarray, problem)
    if traced.people.used.ndim == 0:
        traced = traced._replace(people=jax.tree.map(lambda array: array[None], traced.people))
    state = _newton(family, jax.lax.stop_gradient(traced))
    penalty = jax.lax.stop_gradient(traced.penalty)

    loglik_at = functools.partial(_loglik, family, traced)
    loss_gradient = jax.grad(lambda point: traced.penalty.value(point) - loglik_at(point))
    bounds = traced.penalty.lower, traced.penalty.upper
    parameters = differentiable_solution(loss_gradient, state.point, *bounds)
    loglik = penalty.value(state.point) - solver.value_at_point(state)
    return IRTFit(
        parameters=parameters,
        loglik=differentiable_solution(lambda value: value - loglik_at(parameters), loglik),
        gradient=penalty.gradient(state.point) - state.gradient,
        information=jnp.asarray(state.hessian),
        converged=state.converged,
        steps=state.steps,
    )


def _e_step_inputs(
    family: ItemFamily, problem: IRTProblem[Array], point: Vector
) -> EStepInput[Array]:
    """Return the input of each group's E step, stacked on a leading axis."""
    _, _, _, valid, curve = problem.structure
    items, trait = mml.irt_coefficients(family, problem.structure, point)
    no_probes = jnp.zeros((*items.shape[1:], 0), items.dtype)
    shared = valid, curve, problem.nodes, problem.effort.accuracy, no_probes

    def of_group(people: PersonBlocks[Array], items: Array, trait: Array) -> EStepInput[Array]:
        return EStepInput(people, items, trait, *shared)

    return jax.vmap(of_group)(problem.people, items, trait)


def _newton(family: ItemFamily, problem: IRTProblem[Array]) -> solver.State[Array]:
    structure, penalty, control = problem.structure, problem.penalty, problem.effort
    places = mml.split_coefficients(family, len(structure.valid), structure.place)
    scales = mml.split_coefficients(family, len(structure.valid), structure.scale)
    item_terms, trait_terms = (LinearTerms(*pair) for pair in zip(places, scales))
    has_groups = len(problem.people.used) > 1
    chain = ChainRule(item_terms, trait_terms, used=jnp.int32(1 + has_groups))
    sizes = ArrowheadSizes(blocks=0, own=0, shared=len(problem.start))

    def objective(point: Vector) -> tuple[Scalar, Vector, Matrix]:
        inputs = _e_step_inputs(family, problem, point)
        loglik, sums = jax.lax.map(functools.partial(e_step, family, "exact"), inputs)
        value, gradient, hessian = penalised_loss(sizes, chain, penalty, loglik.sum(), sums, point)
        return value, gradient, hessian.corner

    bounds = penalty.lower, penalty.upper
    step = functools.partial(solver.step, objective, *bounds, control.max_steps, gain=control.gain)
    first = solver.init(problem.start, *bounds, control.damping)
    return jax.lax.while_loop(lambda state: ~state.done, step, first)


def _loglik(family: ItemFamily, problem: IRTProblem[Array], point: Vector) -> Scalar:
    """Return the log-likelihood by loops of fixed length, which autodiff can go back through."""

    def of_group(job: EStepInput[Array]) -> Scalar:
        integrand = Integrand(family, job)

        def of_block(place: Array) -> Scalar:
            block = PersonBlock.of(job.people, place)
            loglik, _ = integrand.posterior(block)
            return masked(block.weights @ loglik, place < job.people.used)

        places = jnp.arange(len(job.people.weights), dtype=job.people.used.dtype)
        return jax.lax.map(jax.checkpoint(of_block), places).sum()

    return jax.lax.map(of_group, _e_step_inputs(family, problem, point)).sum()


def irt_score_test(family: ItemFamily, problem: IRTProblem[ArrayT], fit: IRTFit) -> IRTScoreTest:
    """Test every item for DIF, from one fit of a many-group problem. ``family`` is static.

    An anchor gets the score (Lagrange multiplier) test of its DIF parameters, on the observed
    information (Glas, 1998). An item whose DIF parameters were estimated gets Wald's test.

    Returns
    -------
    IRTScoreTest
        It is valid where the fit has ``converged``, and is a constant to ``jax.grad``.

    Examples
    --------
    >>> import jaxdif
    >>> from jaxdif import core
    >>> data = jaxdif.read("examples/exam.csv")
    >>> family, problem = core.irt_problem(data.iloc[:, :20], group=data["gender"] == "male")
    >>> test = core.irt_score_test(family, problem, core.fit_irt(family, problem))
    >>> [item for item, p_value in zip(data, test.p_value) if p_value < 1e-4]
    ['Item3', 'Item8']
    """
    structure, penalty = jax.tree.map(jnp.asarray, (problem.structure, problem.penalty))
    parameters = jax.lax.stop_gradient(fit.parameters)
    items = len(structure.valid)
    place, _ = mml.split_coefficients(family, items, structure.place[_DIF_TERM])
    scale, _ = mml.split_coefficients(family, items, structure.scale[_DIF_TERM])
    if len(place) == 1:
        raise ValueError("A test of DIF needs a problem with two or more groups.")
    places = place[1:].swapaxes(0, 1).reshape(items, -1)
    is_tested = scale[1:].swapaxes(0, 1).reshape(items, -1) != 0
    is_free = penalty.lower < penalty.upper

    # The sweep takes an arrowhead matrix, so the information follows one idle block of size 1.
    idle = jnp.ones((1, 1, 1), parameters.dtype)
    border = jnp.zeros((1, 1, len(parameters)), parameters.dtype)
    gradient = jnp.pad(fit.gradient - penalty.gradient(parameters), (1, 0))
    sweep = Sweep(Arrowhead(idle, border, fit.information), gradient, jnp.pad(is_free, (1, 0)), 1)
    was_estimated = is_free[places] & is_tested
    step, covariance = each_item_freed(sweep.swept(), places + 1, was_estimated, is_tested)
    estimate = jnp.where(was_estimated, parameters[places], step)

    df = is_tested.sum(axis=1)
    statistic = jnp.where(df > 0, chi_square(estimate, covariance, is_tested), jnp.nan)
    p_value = jax.scipy.special.gammaincc(df.astype(statistic.dtype) / 2, statistic / 2)
    std_error = jnp.sqrt(jnp.diagonal(covariance, axis1=1, axis2=2))

    def by_group(values: Array) -> Array:
        values = jnp.where(is_tested, values, jnp.nan)
        return values.reshape(items, -1, family.size).swapaxes(0, 1)

    return IRTScoreTest(statistic, df, p_value, by_group(estimate), by_group(std_error))
