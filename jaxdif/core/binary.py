"""The four-parameter logistic curve, and its losses.

P(y = 1) = c + (d - c) logistic(b0 + b1 x). Throughout, ``up`` is the logistic function of the
logit and ``down`` its complement; ``p`` is the chance of a right answer and ``q`` of a wrong one.
"""

import dataclasses
from typing import Generic, Literal, NamedTuple

from jax import numpy as jnp
from jaxtyping import Array, Float

from jaxdif.core.arrays import ArrayT, Derivatives, logistic_pair
from jaxdif.core.logarithm import log
from jaxdif.core.regression import floored, log_loss, sums

Loss = Literal["ml", "nls", "complete"]
ByCell = Float[Array, " cells"]


class CurveParts(NamedTuple, Generic[ArrayT]):
    """A curve's logit, and its lower and upper asymptote. They broadcast over the cells."""

    logit: Float[ArrayT, "*batch cells"]
    c: Float[ArrayT, "*batch #cells"]
    d: Float[ArrayT, "*batch #cells"]


class LossDerivatives(NamedTuple):
    """Each cell's loss and its derivatives, named by the variables that they are taken in.

    These are the logit ``e`` and the asymptotes ``c`` and ``d``. So ``ec`` is ∂² loss / ∂e ∂c.
    """

    value: ByCell
    e: ByCell
    c: ByCell
    d: ByCell
    ee: ByCell
    ec: ByCell
    ed: ByCell
    cc: ByCell
    cd: ByCell
    dd: ByCell


def _wrong_and_right(up: ArrayT, down: ArrayT, c: ArrayT, d: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Return q and p. Neither is 1 less the other, which would lose its digits when small."""
    q = (1 - c) * down + (1 - d) * up
    p = c * down + d * up
    return q, p


class _InP(NamedTuple):
    """Each cell's loss, and its first and second derivatives in p."""

    value: ByCell
    first: ByCell
    second: ByCell


def _squares_in_p(q: ByCell, p: ByCell, wrong: ByCell, right: ByCell) -> _InP:
    """Return each cell's sum of squared residuals, with its derivatives."""
    return _InP(
        value=wrong * p**2 + right * q**2,
        first=2 * (wrong * p - right * q),
        second=2 * (wrong + right),
    )


def _log_loss_in_p(q: ByCell, p: ByCell, wrong: ByCell, right: ByCell) -> _InP:
    """Return each cell's negative log-likelihood, with its derivatives."""
    q = floored(q)
    p = floored(p)
    over_q = 1 / q
    over_p = 1 / p
    return _InP(
        value=-wrong * log(q) - right * log(p),
        first=wrong * over_q - right * over_p,
        second=wrong * over_q**2 + right * over_p**2,
    )


def _marginal_terms(
    parts: CurveParts[Array], counts: Float[Array, "cells 2"], loss: Loss
) -> LossDerivatives:
    """Differentiate a loss of the observed answers, by the chain rule through p."""
    up, down = logistic_pair(parts.logit)
    q, p = _wrong_and_right(up, down, parts.c, parts.d)
    in_p = _squares_in_p if loss == "nls" else _log_loss_in_p
    value, first, second = in_p(q, p, wrong=counts[:, 0], right=counts[:, 1])

    # ∂p/∂e = slope, ∂p/∂c = down and ∂p/∂d = up.
    density = up * down
    slope = (parts.d - parts.c) * density
    return LossDerivatives(
        value,
        e=first * slope,
        c=first * down,
        d=first * up,
        ee=slope * (second * slope + first * (down - up)),
        ec=second * slope * down - first * density,
        ed=second * slope * up + first * density,
        cc=second * down**2,
        cd=second * density,
        dd=second * up**2,
    )


def _complete_terms(parts: CurveParts[Array], styles: Float[Array, "cells 4"]) -> LossDerivatives:
    """Differentiate EM's Q function.

    People guess, answer by ability, or slip, with the chances c, d - c and 1 - d. So Q is a
    multinomial in these, plus a logistic regression among those who answer by ability.
    """
    up, down = logistic_pair(parts.logit)
    up = floored(up)
    down = floored(down)
    p_guess = floored(parts.c)
    p_able = floored(parts.d - parts.c)
    p_slip = floored(1 - parts.d)

    guess, know, not_know, slip = styles.T
    able = know + not_know
    logistic = know * log(up) + not_know * log(down)
    multinomial = guess * log(p_guess) + able * log(p_able) + slip * log(p_slip)
    zero = jnp.zeros_like(parts.logit)
    return LossDerivatives(
        value=-(logistic + multinomial),
        e=not_know * up - know * down,
        c=able / p_able - guess / p_guess,
        d=slip / p_slip - able / p_able,
        ee=able * up * down,
        ec=zero,
        ed=zero,
        cc=able / p_able**2 + guess / p_guess**2,
        cd=-able / p_able**2,
        dd=able / p_able**2 + slip / p_slip**2,
    )


@dataclasses.dataclass(frozen=True)
class Logistic:
    """The family of curves ``(b0, b1, c, d)``.

    ``loss`` is the negative log-likelihood (``"ml"``), the sum of squares (``"nls"``), or EM's
    negative complete-data log-likelihood (``"complete"``), whose counts are those of `styles`.
    """

    loss: Loss = "ml"

    def parts(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells"]
    ) -> CurveParts[ArrayT]:
        logit = curve[..., 0:1] + curve[..., 1:2] * x
        return CurveParts(logit, c=curve[..., 2:3], d=curve[..., 3:4])

    def asymptotes(self, size: int) -> slice:
        """Return where the asymptotes lie in a curve of ``size`` coefficients."""
        return slice(2, size)

    def _chances(self, parts: CurveParts[ArrayT]) -> tuple[ArrayT, ArrayT]:
        up, down = logistic_pair(parts.logit)
        return _wrong_and_right(up, down, parts.c, parts.d)

    def probabilities(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells"]
    ) -> Float[ArrayT, "*batch cells 2"]:
        q, p = self._chances(self.parts(curve, x))
        return p.__array_namespace__().stack([q, p], axis=-1)

    def losses(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells"]
    ) -> Float[ArrayT, "*batch cells 2"]:
        probabilities = self.probabilities(curve, x)
        if self.loss == "nls":
            # An answer's residual is the chance of the other answer.
            return probabilities[..., ::-1] ** 2
        return log_loss(probabilities)

    def styles(
        self,
        curve: Float[ArrayT, "*batch curve"],
        x: Float[ArrayT, "*batch cells"],
        counts: Float[ArrayT, "*batch cells 2"],
    ) -> Float[ArrayT, "*batch cells 4"]:
        """Do EM's E step: return the expected numbers who guess, know, do not know and slip.

        By Bayes' rule, a right answer is a guess with chance c / p, and a wrong one is a slip with
        chance (1 - d) / q.
        """
        parts = self.parts(curve, x)
        xp = parts.logit.__array_namespace__()
        q, p = self._chances(parts)
        wrong = counts[..., 0]
        right = counts[..., 1]
        guess = right * parts.c / floored(p)
        slip = wrong * (1 - parts.d) / floored(q)
        styles = xp.stack([guess, right - guess, wrong - slip, slip], axis=-1)
        return xp.maximum(styles, 0)

    def terms(self, curve: Array, x: Array, counts: Array) -> LossDerivatives:
        parts = self.parts(curve, x)
        if self.loss == "complete":
            return _complete_terms(parts, counts)
        return _marginal_terms(parts, counts, self.loss)

    def derivatives(self, curve: Array, x: Array, counts: Array) -> Derivatives:
        """Return the loss, which is infinite unless c < d, with its gradient and Hessian."""
        t = self.terms(curve, x, counts)
        # The logit's derivatives in b0 and b1 are 1 and x.
        first = [t.e, t.e * x, t.c, t.d]
        upper_triangle = {
            (0, 0): t.ee, (0, 1): t.ee * x,     (0, 2): t.ec,     (0, 3): t.ed,
                          (1, 1): t.ee * x * x, (1, 2): t.ec * x, (1, 3): t.ed * x,
                                                (2, 2): t.cc,     (2, 3): t.cd,
                                                                  (3, 3): t.dd,
        }  # fmt: skip
        value, gradient, triangle = sums((t.value, first, upper_triangle))

        entries = [triangle[min(i, j), max(i, j)] for i in range(4) for j in range(4)]
        hessian = jnp.stack(entries).reshape(4, 4)
        feasible = curve[2] < curve[3]
        return Derivatives(jnp.where(feasible, value, jnp.inf), jnp.stack(gradient), hessian)
