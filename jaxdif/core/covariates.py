"""The 4PL curve with covariates: P(y = 1) = z'c + (z'd - z'c) * logistic(x'b)."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxdif.core.binary import Logistic
from jaxdif.core.regression import tiny
from jaxdif.core.solver import Matrix, Scalar, Vector


@dataclasses.dataclass(frozen=True)
class WithCovariates(Logistic):
    """A curve is (b, c, d). A cell's features are its ``logits`` entries of x, then z, then two barrier weights.

    Where the asymptotes' limits are not a box, -weight * log(c) and -weight * log(1 - d) keep them inside.
    """

    logits: int = 2

    def _split(self, x: Any) -> tuple[Any, Any]:
        return x[..., : self.logits], x[..., self.logits : -2]

    def parts(self, curve: Any, x: Any) -> tuple[Any, Any, Any]:
        x, z = self._split(x)
        b, c, d = (
            curve[..., : self.logits],
            curve[..., self.logits : -z.shape[-1]],
            curve[..., -z.shape[-1] :],
        )
        logit, c, d = (
            (features * part[..., None, :]).sum(axis=-1)
            for features, part in ((x, b), (z, c), (z, d))
        )
        return logit, c, d

    def asymptotes(self, size: int) -> slice:
        return slice(self.logits, size)

    def derivatives(self, curve: Array, x: Array, counts: Array) -> tuple[Scalar, Vector, Matrix]:
        t, (_, c, d), (low, high) = self.terms(curve, x, counts), self.parts(curve, x), x[:, -2:].T
        feasible = jnp.all((c < d) & ((c > 0) | (low == 0)) & ((d < 1) | (high == 0)))
        c, slip = jnp.maximum(c, tiny(c)), jnp.maximum(1 - d, tiny(d))
        value = jnp.sum(t.value - low * jnp.log(c) - high * jnp.log(slip))
        first = t.e, t.c - low / c, t.d + high / slip
        second = (
            (t.ee, t.ec, t.ed),
            (t.ec, t.cc + low / c**2, t.cd),
            (t.ed, t.cd, t.dd + high / slip**2),
        )
        x, z = self._split(x)
        features = x, z, z
        gradient = jnp.concatenate([terms @ part for terms, part in zip(first, features)])
        rows = [
            part.T @ jnp.hstack([w[:, None] * other for w, other in zip(row, features)])
            for part, row in zip(features, second)
        ]
        return jnp.where(feasible, value, jnp.inf), gradient, jnp.concatenate(rows)
