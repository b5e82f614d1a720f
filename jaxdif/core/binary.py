"""The four-parameter logistic curve, P(y = 1) = c + (d - c) * logistic(b0 + b1 * x), and its losses."""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxdif.core.regression import sums, tiny
from jaxdif.core.solver import Matrix, Scalar, Vector


class Terms(NamedTuple):
    """Each cell's loss, and its first and second derivatives in the logit ``e`` and the asymptotes."""

    value: Array
    e: Array
    c: Array
    d: Array
    ee: Array
    ec: Array
    ed: Array
    cc: Array
    cd: Array
    dd: Array


def logistic_pair(logit: Any) -> tuple[Any, Any]:
    """The logistic function and its complement, each accurate in both tails, from one exponential."""
    xp = logit.__array_namespace__()
    rising = logit > 0
    small = xp.exp(xp.where(rising, -logit, logit))
    large = 1 / (1 + small)
    return xp.where(rising, large, small * large), xp.where(rising, small * large, large)


def _wrong_and_right(up: Any, down: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return (1 - c) * down + (1 - d) * up, c * down + d * up


def _marginal_terms(logit: Array, c: Array, d: Array, counts: Array, squared: bool) -> Terms:
    up, down = logistic_pair(logit)
    q, p = _wrong_and_right(up, down, c, d)
    wrong, right = counts[:, 0], counts[:, 1]
    # `first` and `second` are the loss's derivatives in p.
    if squared:
        value, first, second = (
            wrong * p**2 + right * q**2,
            2 * (wrong * p - right * q),
            2 * (wrong + right),
        )
    else:
        q, p = jnp.maximum(q, tiny(q)), jnp.maximum(p, tiny(p))
        over_q, over_p = 1 / q, 1 / p
        value = -wrong * jnp.log(q) - right * jnp.log(p)
        first, second = wrong * over_q - right * over_p, wrong * over_q**2 + right * over_p**2
    spread = up * down
    slope = (d - c) * spread
    return Terms(
        value,
        e=first * slope,
        c=first * down,
        d=first * up,
        ee=slope * (second * slope + first * (down - up)),
        ec=second * slope * down - first * spread,
        ed=second * slope * up + first * spread,
        cc=second * down**2,
        cd=second * spread,
        dd=second * up**2,
    )


def _complete_terms(logit: Array, c: Array, d: Array, styles: Array) -> Terms:
    """The terms of EM's Q function: a logistic regression plus a multinomial in (c, d - c, 1 - d)."""
    up, down, low, middle, high = (
        jnp.maximum(p, tiny(p)) for p in (*logistic_pair(logit), c, d - c, 1 - d)
    )
    guess, know, not_know, slip = styles.T
    able = know + not_know
    value = know * jnp.log(up) + not_know * jnp.log(down)
    value += guess * jnp.log(low) + able * jnp.log(middle) + slip * jnp.log(high)
    zero = jnp.zeros_like(logit)
    return Terms(
        -value,
        e=not_know * up - know * down,
        c=able / middle - guess / low,
        d=slip / high - able / middle,
        ee=able * up * down,
        ec=zero,
        ed=zero,
        cc=able / middle**2 + guess / low**2,
        cd=-able / middle**2,
        dd=able / middle**2 + slip / high**2,
    )


@dataclasses.dataclass(frozen=True)
class Logistic:
    """The family of curves ``(b0, b1, c, d)``.

    ``loss`` is the negative log-likelihood (``"ml"``), the sum of squares (``"nls"``), or the negative
    complete-data log-likelihood of EM (``"complete"``), whose counts are those of `styles`.
    """

    loss: Literal["ml", "nls", "complete"] = "ml"

    def parts(self, curve: Any, x: Any) -> tuple[Any, Any, Any]:
        """The logit and both asymptotes, broadcastable over the cells."""
        return curve[..., 0:1] + curve[..., 1:2] * x, curve[..., 2:3], curve[..., 3:4]

    def asymptotes(self, size: int) -> slice:
        """Where the asymptotes' coefficients lie in a curve."""
        return slice(2, size)

    def probabilities(self, curve: Any, x: Any) -> Any:
        logit, c, d = self.parts(curve, x)
        return logit.__array_namespace__().stack(
            _wrong_and_right(*logistic_pair(logit), c, d), axis=-1
        )

    def losses(self, curve: Any, x: Any) -> Any:
        p = self.probabilities(curve, x)
        xp = p.__array_namespace__()
        return p[..., ::-1] ** 2 if self.loss == "nls" else -xp.log(xp.maximum(p, tiny(p)))

    def styles(self, curve: Any, x: Any, counts: Any) -> Any:
        """Split wrong and right answers into the expected numbers who guess, know, do not know and slip."""
        logit, c, d = self.parts(curve, x)
        xp = logit.__array_namespace__()
        q, p = _wrong_and_right(*logistic_pair(logit), c, d)
        wrong, right = counts[..., 0], counts[..., 1]
        guess, slip = right * c / xp.maximum(p, tiny(p)), wrong * (1 - d) / xp.maximum(q, tiny(q))
        return xp.maximum(xp.stack([guess, right - guess, wrong - slip, slip], axis=-1), 0)

    def terms(self, curve: Array, x: Array, counts: Array) -> Terms:
        if self.loss == "complete":
            return _complete_terms(*self.parts(curve, x), counts)
        return _marginal_terms(*self.parts(curve, x), counts, squared=self.loss == "nls")

    def derivatives(self, curve: Array, x: Array, counts: Array) -> tuple[Scalar, Vector, Matrix]:
        t = self.terms(curve, x, counts)
        gradient = [t.e, t.e * x, t.c, t.d]
        triangle = [t.ee, t.ee * x, t.ec, t.ed, t.ee * x * x, t.ec * x, t.ed * x, t.cc, t.cd, t.dd]
        total = sums([t.value, *gradient, *triangle])
        square = jnp.stack([total[5 + i] for i in (0, 1, 2, 3, 1, 4, 5, 6, 2, 5, 7, 8, 3, 6, 8, 9)])
        return (
            jnp.where(curve[2] < curve[3], total[0], jnp.inf),
            jnp.stack(total[1:5]),
            square.reshape(4, 4),
        )
