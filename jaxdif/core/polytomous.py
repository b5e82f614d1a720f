"""Curves for items with several categories.

Each category after the first is a step, with a logit that is linear in x. A curve holds the
intercepts of all steps, then their slopes.
"""

import dataclasses

import numpy as np
from jax import numpy as jnp
from jaxtyping import Array, Float

from jaxdif.core.arrays import ArrayT, Derivatives, Matrix, Vector, logistic_pair
from jaxdif.core.logarithm import log
from jaxdif.core.regression import floored, log_loss, tiny

NEVER = -250.0
"""The intercept of a category that an item does not have."""


def _logits(
    curve: Float[ArrayT, "*batch 2*steps"], x: Float[ArrayT, "*batch cells"]
) -> Float[ArrayT, "*batch steps cells"]:
    steps = curve.shape[-1] // 2
    intercepts = curve[..., :steps, None]
    slopes = curve[..., steps:, None]
    return intercepts + slopes * x[..., None, :]


def _moments(terms: Float[Array, "steps cells"], x: Array) -> Float[Array, "3 steps"]:
    """Sum each row over the cells, times 1, x and x²."""
    return jnp.stack([jnp.ones_like(x), x, x * x]) @ terms.T


def _gradient(first: Float[Array, "3 steps"]) -> Vector:
    """Return the gradient in the curve, from the `_moments` of that in the logits."""
    return first[:2].ravel()


def _banded(second: Float[Array, "3 entries"], offset: int) -> Matrix:
    """Return the Hessian's part for logits k and k + ``offset``, from the `_moments` of theirs."""
    times_one, times_x, times_square = second
    intercepts = jnp.diag(times_one, offset)
    mixed = jnp.diag(times_x, offset)
    slopes = jnp.diag(times_square, offset)
    return jnp.block([[intercepts, mixed], [mixed, slopes]])


class _Categorical:
    """The base of the families, each of which turns logits into the categories' probabilities."""

    def by_category(
        self, logits: Float[ArrayT, "*batch steps cells"]
    ) -> Float[ArrayT, "*batch categories cells"]:
        raise NotImplementedError

    def probabilities(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells"]
    ) -> Float[ArrayT, "*batch cells categories"]:
        return self.by_category(_logits(curve, x)).swapaxes(-1, -2)

    def losses(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells"]
    ) -> Float[ArrayT, "*batch cells categories"]:
        return log_loss(self.probabilities(curve, x))


@dataclasses.dataclass(frozen=True)
class Multinomial(_Categorical):
    """Each category's log odds against the first. Adjacent-category logits are linear in these."""

    def by_category(self, logits: ArrayT) -> ArrayT:
        xp = logits.__array_namespace__()
        logits = xp.concat([xp.zeros_like(logits[..., :1, :]), logits], axis=-2)
        # Taking off the largest prevents overflow. The delta method passes complex numbers.
        odds = xp.exp(logits - logits.real.max(axis=-2, keepdims=True))
        return odds / odds.sum(axis=-2, keepdims=True)

    def derivatives(self, curve: Array, x: Array, counts: Array) -> Derivatives:
        """Return the negative log-likelihood with its gradient and Hessian.

        A cell of n people, of whom y chose each later category, has the loss
        n log(1 + Σ exp(logit)) - Σ y logit. In the logits, the gradient is n p - y and the Hessian
        is n (diag(p) - p p').
        """
        logits = _logits(curve, x)
        people = counts.sum(axis=1)[None]
        chosen = counts.T[1:]

        # All odds are divided by the largest, that of the first category among them.
        largest = jnp.maximum(logits.max(axis=0, keepdims=True), 0)
        odds = jnp.exp(jnp.maximum(logits - largest, jnp.log(tiny(x))))
        total = jnp.exp(-largest) + odds.sum(axis=0, keepdims=True)
        p = odds / total

        value = jnp.sum(people * (largest + log(total))) - jnp.sum(chosen * logits)
        p_in_curve = jnp.concatenate([p, p * x[None]])
        hessian = _banded(_moments(people * p, x), 0) - (p_in_curve * people) @ p_in_curve.T
        return Derivatives(value, _gradient(_moments(people * p - chosen, x)), hessian)


@dataclasses.dataclass(frozen=True)
class Cumulative(_Categorical):
    """The log odds of each category or a higher one, which must not rise with the category."""

    def by_category(self, logits: ArrayT) -> ArrayT:
        return self._from_pair(*logistic_pair(logits))

    @staticmethod
    def _from_pair(up: ArrayT, down: ArrayT) -> ArrayT:
        xp = up.__array_namespace__()
        # F_k - F_(k+1), in a form that keeps its digits where both are near 1.
        between = up[..., :-1, :] * down[..., 1:, :] - down[..., :-1, :] * up[..., 1:, :]
        return xp.concat([down[..., :1, :], between, up[..., -1:, :]], axis=-2)

    def derivatives(self, curve: Array, x: Array, counts: Array) -> Derivatives:
        """Return the negative log-likelihood with its gradient and Hessian.

        The loss is -Σ y log(p). A logit moves probability from the category below it to the one
        above, at the rate of the logistic density. So the Hessian in the logits is tridiagonal.
        """
        logits = _logits(curve, x)
        up, down = logistic_pair(logits)
        p = floored(self._from_pair(up, down))
        density = up * down
        over_p = counts.T / p
        over_square = over_p / p

        first = density * (over_p[:-1] - over_p[1:])
        diagonal = density**2 * (over_square[:-1] + over_square[1:]) + first * (down - up)
        off_diagonal = -density[:-1] * density[1:] * over_square[1:-1]

        # One product for all three is faster than one for each.
        steps = len(logits)
        moments = _moments(jnp.concatenate([first, diagonal, off_diagonal]), x)
        first_sums, diagonal_sums, off_sums = jnp.split(moments, [steps, 2 * steps], axis=1)
        above = _banded(off_sums, 1)
        hessian = _banded(diagonal_sums, 0) + above + above.T
        return Derivatives(-jnp.sum(counts.T * log(p)), _gradient(first_sums), hessian)


def ordinal_basis(steps: int, adjacent: bool) -> Float[np.ndarray, "2*steps steps+1"]:
    """Return the map to a curve from (first intercept, slope, differences of the intercepts)."""
    running_sum = np.tril(np.ones((steps, steps)))
    intercepts = np.insert(running_sum, 1, 0, axis=1)
    slopes = np.zeros((steps, steps + 1))
    slopes[:, 1] = 1
    if adjacent:
        # The log odds against the first category are the sum of the adjacent ones up to there.
        intercepts = running_sum @ intercepts
        slopes = running_sum @ slopes
    return np.concatenate([intercepts, slopes])
