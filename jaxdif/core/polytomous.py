"""Curves for items with several categories. A curve is one intercept for each later category, then one slope."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdif.core.binary import logistic_pair
from jaxdif.core.regression import tiny
from jaxdif.core.solver import Matrix, Scalar, Vector

NEVER = -250.0
"""The intercept of a category that an item does not have."""


def _logits(curve: Any, x: Any) -> Float[Any, "*batch steps cells"]:
    steps = curve.shape[-1] // 2
    return curve[..., :steps, None] + curve[..., steps:, None] * x[..., None, :]


def _moments(terms: Float[Array, "steps cells"], x: Array) -> Float[Array, "3 steps"]:
    """Each row's sum over the cells, times 1, x and x²."""
    return jnp.stack([jnp.ones_like(x), x, x * x]) @ terms.T


def _banded(moments: Array, offset: int) -> Matrix:
    """The Hessian's part from second derivatives on one diagonal of the logits."""
    low, middle, high = (jnp.diag(moment, offset) for moment in moments)
    return jnp.block([[low, middle], [middle, high]])


class _Categorical:
    def probabilities(self, curve: Any, x: Any) -> Any:
        return self.by_category(_logits(curve, x)).swapaxes(-1, -2)

    def by_category(self, logits: Any) -> Float[Any, "*batch categories cells"]:
        raise NotImplementedError

    def losses(self, curve: Any, x: Any) -> Any:
        p = self.probabilities(curve, x)
        xp = p.__array_namespace__()
        return -xp.log(xp.maximum(p, tiny(p)))


@dataclasses.dataclass(frozen=True)
class Multinomial(_Categorical):
    """Each category's log odds against the first. Adjacent-category logits are a linear model in these."""

    def by_category(self, logits: Any) -> Any:
        xp = logits.__array_namespace__()
        logits = xp.concat([xp.zeros_like(logits[..., :1, :]), logits], axis=-2)
        odds = xp.exp(logits - logits.real.max(axis=-2, keepdims=True))
        return odds / odds.sum(axis=-2, keepdims=True)

    def derivatives(self, curve: Array, x: Array, counts: Array) -> tuple[Scalar, Vector, Matrix]:
        logits, people = _logits(curve, x), counts.sum(axis=1)[None]
        top = jnp.maximum(logits.max(axis=0, keepdims=True), 0)
        odds = jnp.exp(jnp.maximum(logits - top, jnp.log(tiny(x))))
        total = jnp.exp(-top) + odds.sum(axis=0, keepdims=True)
        p, chosen = odds / total, counts.T[1:]
        value = jnp.sum(people * (top + jnp.log(total))) - jnp.sum(chosen * logits)
        both = jnp.concatenate([p, p * x[None]])
        hessian = _banded(_moments(people * p, x), 0) - (both * people) @ both.T
        return value, _moments(people * p - chosen, x)[:2].ravel(), hessian


@dataclasses.dataclass(frozen=True)
class Cumulative(_Categorical):
    """The log odds of each category or a higher one. The logits must not rise from one category to the next."""

    def by_category(self, logits: Any) -> Any:
        xp = logits.__array_namespace__()
        up, down = logistic_pair(logits)
        # F_k - F_(k+1), in a form that keeps its digits where both are near 1.
        between = up[..., :-1, :] * down[..., 1:, :] - down[..., :-1, :] * up[..., 1:, :]
        return xp.concat([down[..., :1, :], between, up[..., -1:, :]], axis=-2)

    def derivatives(self, curve: Array, x: Array, counts: Array) -> tuple[Scalar, Vector, Matrix]:
        logits = _logits(curve, x)
        up, down = logistic_pair(logits)
        p, density = jnp.maximum(self.by_category(logits), tiny(x)), up * down
        first = counts.T / p
        second, slope = first / p, density * (first[:-1] - first[1:])
        diagonal = density**2 * (second[:-1] + second[1:]) + slope * (down - up)
        beside = _banded(_moments(-density[:-1] * density[1:] * second[1:-1], x), 1)
        hessian = _banded(_moments(diagonal, x), 0) + beside + beside.T
        return -jnp.sum(counts.T * jnp.log(p)), _moments(slope, x)[:2].ravel(), hessian


def ordinal_basis(steps: int, adjacent: bool) -> Any:
    """From (first intercept, slope, each later intercept less the one before) to a family's curve."""
    running = np.tril(np.ones((steps, steps)))
    intercepts, slopes = (
        np.insert(running, 1, 0, axis=1),
        np.outer(np.ones(steps), np.arange(steps + 1) == 1),
    )
    return np.concatenate([running @ part if adjacent else part for part in (intercepts, slopes)])
