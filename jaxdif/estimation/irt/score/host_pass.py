"""The pass of `jaxdif.core.irt.score.products` in NumPy, which needs no compiling.

It serves a model without covariates whose information has all pairs of items. Compiling takes
seconds, and a pass over 40,000 people and 20 items some hundredths, so this suits a single fit.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxdif.core import padding
from jaxdif.core.complex_step import jacobian
from jaxdif.core.irt import traits
from jaxdif.core.irt.marginal import Sums
from jaxdif.core.irt.responses import Responses
from jaxdif.core.irt.score.products import Products
from jaxdif.estimation.irt.passes import Coefficients, Data
from jaxdif.runtime import threads

_BLOCK_ANSWERS = 1 << 15
"""So many are taken at once. Their scores stay in the processor's cache."""
_BLOCKS_AT_ONCE = 16
"""Each holds a matrix of all pairs of coefficients until they are added up."""
_LEAST_LOG_POSTERIOR = -30
"""Below the top. The floor keeps subnormal numbers, which are slow, out of the products."""


class _Tables(NamedTuple):
    """One group's curves and trait on the nodes, with their derivatives.

    Attributes
    ----------
    slopes, shape_slopes
        Of the ``logs`` in the standardised coefficients, and of the ``log_weights`` in the trait's.
    """

    logs: Float[np.ndarray, "categories items nodes"]
    slopes: Float[np.ndarray, "categories items coefficients nodes"]
    log_weights: Float[np.ndarray, " nodes"]
    shape_slopes: Float[np.ndarray, "trait nodes"]


class _Totals(NamedTuple):
    """Sums over people. A person's *terms* are their scores along both kinds of slopes."""

    loglik: Float[np.ndarray, ""]
    counts: Float[np.ndarray, "categories items nodes"]
    terms: Float[np.ndarray, " terms"]
    products: Float[np.ndarray, "terms terms"]


def summed(
    data: Data, at: Coefficients, nodes: Float[np.ndarray, " nodes"]
) -> tuple[float, Products[np.ndarray]]:
    """The log-likelihood, and each group's sums."""
    responses = data.responses
    precision = np.float32 if data.is_large else np.float64
    loglik = 0.0
    by_group = []
    for group in range(responses.groups):
        tables = _tables(at, group, nodes)
        rounded = _Tables(*(np.ascontiguousarray(table, precision) for table in tables))
        totals = _add_up(responses, rounded, np.flatnonzero(responses.group == group))
        loglik += float(totals.loglik)
        by_group.append(_chained(at, group, tables, totals))
    return loglik, jax.tree.map(lambda *own: np.stack(own), *by_group)


def _tables(at: Coefficients, group: int, nodes: np.ndarray) -> _Tables:
    family = at.item_set.family
    trait = at.trait[group]
    items = family.standardised(at.items[group], trait)
    logs = functools.partial(at.item_set.log_probabilities, theta=nodes)

    def log_weights(trait: np.ndarray) -> np.ndarray:
        return traits.log_weights(trait[..., family.shape], nodes)

    return _Tables(
        logs=logs(items).transpose(2, 0, 1),
        slopes=jacobian(logs, items).transpose(2, 0, 3, 1),
        log_weights=log_weights(trait),
        shape_slopes=jacobian(log_weights, trait).T,
    )


def _add_up(responses: Responses, tables: _Tables, people: Int[np.ndarray, " people"]) -> _Totals:
    count = padding.divide_up(len(people) * responses.answers.items, _BLOCK_ANSWERS)
    blocks = np.array_split(people, count)
    of_block = functools.partial(_of_block, responses, tables)
    totals = _Totals(*np.zeros(len(_Totals._fields)))
    for first in range(0, count, _BLOCKS_AT_ONCE):
        for part in threads.in_parallel(of_block, blocks[first : first + _BLOCKS_AT_ONCE]):
            totals = _Totals(*map(np.add, totals, part))
    return totals


def _of_block(responses: Responses, tables: _Tables, people: Int[np.ndarray, " people"]) -> _Totals:
    """The people lie on the last axis, so that every step runs on long vectors."""
    categories, items, size, nodes = tables.slopes.shape
    precision = tables.logs.dtype
    weights = responses.weights[people]
    codes = responses.answers.dense(people).T
    chosen = (codes == np.arange(categories, dtype=codes.dtype)[:, None, None]).astype(precision)
    answers = chosen.reshape(-1, len(people))

    joint = tables.logs.reshape(-1, nodes).T @ answers + tables.log_weights[:, None]
    top = joint.max(axis=0)
    scaled = np.exp(np.maximum(joint - top, _LEAST_LOG_POSTERIOR))
    total = scaled.sum(axis=0)

    # By Fisher's identity, a score is the posterior mean of the score at a known trait.
    root = np.sqrt(weights).astype(precision)
    weighted = scaled * (root / total)
    of_any_answer = tables.slopes.reshape(-1, nodes) @ weighted
    scores = np.einsum("kjcp,kjp->jcp", of_any_answer.reshape(categories, items, size, -1), chosen)
    terms = np.concatenate([scores.reshape(-1, len(people)), tables.shape_slopes @ weighted])
    return _Totals(
        loglik=weights @ (top + np.log(total)),
        counts=(answers @ (weighted * root).T).reshape(tables.logs.shape),
        terms=terms @ root,
        products=terms @ terms.T,
    )


def _chained(
    at: Coefficients, group: int, tables: _Tables, totals: _Totals
) -> Products[np.ndarray]:
    """From the sums of the terms to those in the items' and the trait's own coefficients."""
    family = at.item_set.family
    trait = at.trait[group]
    items, size = at.items[group].shape
    own = items * size
    by_item = family.standardised(np.eye(size), trait)
    by_trait = jacobian(functools.partial(family.standardised, at.items[group]), trait)
    to_trait = np.c_[by_trait.reshape(own, -1).T, np.eye(len(trait))]

    among_items = totals.products[:own, :own].reshape(items, size, items, size).swapaxes(1, 2)
    with_trait = totals.products @ to_trait.T
    sums = Sums(
        item_gradient=-totals.terms[:own].reshape(items, size) @ by_item.T,
        trait_gradient=-to_trait @ totals.terms,
        among_items=by_item @ among_items @ by_item.T,
        cross=by_item @ with_trait[:own].reshape(items, size, -1),
        among_borders=to_trait @ with_trait,
    )

    # Louis's estimate has the expected squares of an answer's score, less the observed ones.
    lacking = totals.counts.sum(axis=0) * np.exp(tables.logs) - totals.counts
    shortfall = np.einsum("kjq,kjcq,kjdq->jcd", lacking, tables.slopes, tables.slopes)
    return Products(sums, by_item @ shortfall @ by_item.T, totals.counts.swapaxes(0, 1))
