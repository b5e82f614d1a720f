"""The marginal likelihood with its gradient and observed information, a block of people at a time.

By Louis's identity, the information is that of the complete data less the posterior covariance of
each person's score vector. The score is a smooth function of the trait, so its covariance is summed
over the posterior's own orthogonal polynomials. Each degree is two matrix products, and a few
degrees suffice. Complete 2PL and GPCM data have a closed form.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core.arrays import ArrayT, Matrix, Scalar, Vector
from jaxdif.core.irt.curves import ItemFamily

_MOST_DEGREES = 40


class People(NamedTuple, Generic[ArrayT]):
    """Responses in blocks, each from one group.

    A code of -1 is a missing answer, and padding has weight 0. Only the first ``used`` blocks
    count, so one compiled program serves any number up to their length.
    """

    codes: Int[ArrayT, "blocks people items"]
    weights: Float[ArrayT, "blocks people"]
    x: Float[ArrayT, "blocks people covariates"]
    group: Int[ArrayT, " blocks"]
    used: Int[ArrayT, ""]


class Structure(NamedTuple, Generic[ArrayT]):
    """Free, shared and fixed coefficients as data.

    Coefficient f is ``offset[f] + sum(scale[:, f] * parameters[place[:, f]])``, over every group's
    items and then every group's trait. ``valid`` marks each item's categories.
    """

    place: Int[ArrayT, "terms coefficients"]
    scale: Float[ArrayT, "terms coefficients"]
    offset: Float[ArrayT, " coefficients"]
    valid: Bool[ArrayT, "items categories"]


def coefficients(
    family: ItemFamily, structure: Structure[ArrayT], parameters: Float[ArrayT, " parameters"]
) -> tuple[Float[ArrayT, "groups items coefficients"], Float[ArrayT, "groups trait"]]:
    """Every group's items and trait, in NumPy or JAX."""
    flat = structure.offset + (structure.scale * parameters[structure.place]).sum(axis=0)
    item_count = structure.valid.shape[0]
    trait_size = 2 + family.covariates
    groups = flat.shape[0] // (item_count * family.size + trait_size)
    items = flat[: -groups * trait_size].reshape(groups, item_count, -1)
    trait = flat[-groups * trait_size :].reshape(groups, trait_size)
    return items, trait


class _Block(NamedTuple):
    loglik: Float[Array, " people"]
    posterior: Float[Array, "people nodes"]
    counts: Float[Array, "rows items nodes categories"]
    slopes: Float[Array, "rows items nodes categories coefficients"]
    score: Callable[[Array], Array]
    """Each person's score vectors at the nodes, summed with the given weights."""


def _table(
    family: ItemFamily, nodes: Array, wrap: Callable[..., Callable[..., Array]]
) -> Callable[..., Array]:
    """A function of one item's log-probabilities, mapped over items and rows of covariates."""
    one = wrap(lambda item, valid, x: family.log_probabilities(item, valid, nodes, x))
    return jax.vmap(jax.vmap(one, (0, 0, None)), (None, None, 0))


def _block(
    family: ItemFamily,
    items: Array,
    valid: Array,
    nodes: Array,
    codes: Array,
    weights: Array,
    x: Array,
) -> _Block:
    """Without covariates all people share one row of tables, and sums over them are products."""
    answers = (
        codes[..., None] == jnp.arange(family.categories, dtype=codes.dtype)[None, None]
    ).astype(items.dtype)
    rows = x if family.covariates else x[:1]
    logs = _table(family, nodes, lambda f: f)(items, valid, rows)
    slopes = _table(family, nodes, jax.jacfwd)(items, valid, rows)
    if family.covariates:
        joint = (answers[:, :, None] * logs).sum(axis=(1, 3))
        own = (answers[:, :, None, :, None] * slopes).sum(axis=3)
    elif family.exponential:
        above = (logs[0, :, :, 1:] - logs[0, :, :, :1]).transpose(0, 2, 1).reshape(-1, len(nodes))
        joint = (
            answers[:, :, 1:].reshape(len(codes), -1) @ above + logs[0, :, :, 0].sum(axis=0)[None]
        )
    else:
        joint = jnp.einsum("bjr,jqr->bq", answers, logs[0])
    joint += jax.nn.log_softmax(-0.5 * nodes**2)[None]
    top = jax.lax.stop_gradient(joint.max(axis=1, keepdims=True))
    # The floor keeps subnormal numbers, which are slow, out of the products.
    scaled = jnp.exp(jnp.maximum(joint - top, -60))
    total = scaled.sum(axis=1, keepdims=True)
    posterior = scaled / total
    mass = weights[:, None] * posterior

    def score(weight: Array) -> Array:
        if family.covariates:
            return jnp.einsum("bq,bjqk->bjk", weight, own).reshape(len(codes), -1)
        by_answer = jnp.einsum("bq,qrjk->brjk", weight, slopes[0].transpose(1, 2, 0, 3))
        picked = sum(by_answer[:, r] * answers[:, :, r, None] for r in range(family.categories))
        return jnp.reshape(picked, (len(codes), -1))

    counts = (
        answers[:, :, None] * mass[:, None, :, None]
        if family.covariates
        else jnp.einsum("bjr,bq->jqr", answers, mass)[None]
    )
    return _Block((top + jnp.log(total))[:, 0], posterior, counts, slopes, score)


def _missing_exactly(block: _Block, codes: Array, weights: Array, nodes: Array) -> Matrix:
    """The summed posterior covariance of the scores in an exponential family.

    There a score is the lowest category's, plus the category times the trait for the slope, plus a
    constant.
    """
    lowest = block.slopes[0, :, :, 0].transpose(1, 0, 2)
    root = jnp.sqrt(weights)[:, None]
    posterior = root * block.posterior
    answers = root * codes.astype(root.dtype)
    centred = nodes[None] - (block.posterior @ nodes)[:, None]
    own = answers.T @ (answers * (block.posterior * centred**2).sum(axis=1, keepdims=True))
    cross = answers.T @ (posterior * centred)
    between = jnp.diag(weights @ block.posterior) - posterior.T @ posterior
    slope = jnp.asarray(np.kron(np.eye(lowest.shape[1]), np.eye(lowest.shape[2])[0]), root.dtype)
    basis = jnp.concatenate([slope, lowest.reshape(len(nodes), -1)])
    return basis.T @ jnp.block([[own, cross], [cross.T, between]]) @ basis


def _missing_information(
    block: _Block, weights: Array, nodes: Array, size: int, tolerance: Scalar
) -> Matrix:
    """The summed posterior covariance of the scores.

    It stops when a degree adds less than the share ``tolerance`` of the trace.
    """
    root = jnp.sqrt(block.posterior)
    tolerance = jnp.maximum(tolerance, 100 * jnp.finfo(root.dtype).eps)
    weighted = root * jnp.sqrt(weights)[:, None]

    def degree(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, total, current, previous, norm = carry
        # The three-term recurrence, on the polynomials times the root of the posterior.
        following = nodes[None] * current
        following -= (following * current).sum(axis=1, keepdims=True) * current + norm * previous
        norm = jnp.sqrt((following**2).sum(axis=1, keepdims=True))
        following *= jnp.where(norm > 1e-4, 1 / norm, 0)
        part = block.score(weighted * following)
        return count + 1, jnp.sum(part**2), total + part.T @ part, following, current, norm

    def unsettled(carry: tuple[Array, ...]) -> Array:
        return (
            (carry[0] < _MOST_DEGREES)
            & (tolerance < 1)
            & (carry[1] > tolerance * jnp.trace(carry[2]))
        )

    zero = jnp.zeros((size, size), root.dtype)
    first: tuple[Array, ...] = (
        jnp.int32(0),
        jnp.ones((), root.dtype),
        zero,
        root,
        jnp.zeros_like(root),
        jnp.zeros_like(root[:, :1]),
    )
    return jax.lax.while_loop(unsettled, degree, first)[2]


def _complete(
    family: ItemFamily, items: Array, valid: Array, nodes: Array, x: Array, counts: Array
) -> tuple[Array, Array]:
    """Each item's gradient and Hessian of the expected complete-data loss."""

    def one(item: Array, valid: Array, counts: Array) -> tuple[Array, Array]:
        def loss(item: Array) -> Scalar:
            return -jnp.sum(
                counts
                * jax.vmap(lambda x: family.log_probabilities(item, valid, nodes, x))(
                    x[: len(counts)]
                )
            )

        hessian, gradient = jax.jacfwd(lambda item: 2 * (jax.grad(loss)(item),), has_aux=True)(item)
        return gradient, hessian

    return jax.vmap(one, (0, 0, 1))(items, valid, counts)


def _standardised(family: ItemFamily, structure: Structure[Array]) -> Callable[[Vector], Array]:
    return lambda parameters: family.standardised(*coefficients(family, structure, parameters))


def _summed(
    people: People[Array], first: tuple[Array, ...], terms: Callable[..., tuple[Array, ...]]
) -> tuple[Array, ...]:
    """Add up ``terms(group, codes, weights, x)`` over the blocks, by group."""

    def add(b: Array, totals: tuple[Array, ...]) -> tuple[Array, ...]:
        parts = terms(people.group[b], people.codes[b], people.weights[b], people.x[b])
        return tuple(total.at[people.group[b]].add(part) for total, part in zip(totals, parts))

    return jax.lax.fori_loop(0, people.used, add, first)


def value_and_gradient(
    family: ItemFamily,
    structure: Structure[Array],
    people: People[Array],
    nodes: Array,
    parameters: Vector,
) -> tuple[Scalar, Vector]:
    """The negative log-likelihood and its gradient.

    ``nodes`` are equally spaced values of the standard trait.
    """
    items, pull_back = jax.vjp(_standardised(family, structure), parameters)

    def terms(group: Array, codes: Array, weights: Array, x: Array) -> tuple[Array, ...]:
        block = _block(family, items[group], structure.valid, nodes, codes, weights, x)
        gradient, _ = _complete(family, items[group], structure.valid, nodes, x, block.counts)
        return -weights @ block.loglik, gradient

    value, gradient = _summed(
        people, (jnp.zeros(len(items), items.dtype), jnp.zeros_like(items)), terms
    )
    return value.sum(), pull_back(gradient)[0]


def derivatives(
    family: ItemFamily,
    structure: Structure[Array],
    people: People[Array],
    nodes: Array,
    tolerance: Scalar,
    parameters: Vector,
) -> tuple[Scalar, Vector, Matrix]:
    """The negative log-likelihood, its gradient, and its Hessian to a relative ``tolerance``."""
    standardised = _standardised(family, structure)
    items = standardised(parameters)
    groups, count, size = items.shape

    def terms(group: Array, codes: Array, weights: Array, x: Array) -> tuple[Array, ...]:
        block = _block(family, items[group], structure.valid, nodes, codes, weights, x)
        complete = _complete(family, items[group], structure.valid, nodes, x, block.counts)
        if family.exponential:
            missing = _missing_exactly(block, codes, weights, nodes)
        else:
            missing = _missing_information(block, weights, nodes, count * size, tolerance)
        return -weights @ block.loglik, *complete, missing

    shapes = (groups,), items.shape, (*items.shape, size), (groups, count * size, count * size)
    value, gradient, complete, missing = _summed(
        people, tuple(jnp.zeros(s, items.dtype) for s in shapes), terms
    )

    def linear(parameters: Vector) -> Scalar:
        return jnp.sum(gradient * standardised(parameters))

    chain = jax.jacfwd(standardised)(parameters)
    half = (complete @ chain).reshape(groups, count * size, -1) - missing @ chain.reshape(
        groups, count * size, -1
    )
    chain = chain.reshape(items.size, -1)
    hessian = chain.T @ half.reshape(chain.shape) + jax.hessian(linear)(parameters)
    return value.sum(), gradient.ravel() @ chain, (hessian + hessian.T) / 2


def persons(
    family: ItemFamily,
    structure: Structure[Array],
    nodes: Array,
    parameters: Vector,
    block: People[Array],
) -> tuple[Array, Array, Array]:
    """In one block, each person's posterior mean and SD of the trait, and their score vector."""
    items, trait = coefficients(family, structure, parameters)
    items = items[block.group]
    trait = trait[block.group]
    own, pull_back = jax.vjp(lambda p: _standardised(family, structure)(p)[block.group], parameters)
    terms = _block(family, own, structure.valid, nodes, block.codes, block.weights, block.x)
    mean = terms.posterior @ nodes
    spread = jnp.sqrt(jnp.maximum(terms.posterior @ nodes**2 - mean**2, 0))
    (gradient,) = jax.vmap(pull_back)(terms.score(terms.posterior).reshape(-1, *items.shape))
    sd = jnp.exp(trait[1])
    return trait[0] + block.x @ trait[2:] + sd * mean, sd * spread, gradient
