"""The 4PL curve with covariates: P(y = 1) = z'c + (z'd - z'c) * logistic(x'b)."""

import dataclasses

from jax import numpy as jnp
from jaxtyping import Array, Float

from jaxdif.core.arrays import ArrayT, Derivatives
from jaxdif.core.binary import CurveParts, Logistic, LossDerivatives
from jaxdif.core.logarithm import log
from jaxdif.core.regression import floored

_BARRIER_WEIGHTS = 2
"""A cell's last features: one weight for the lower asymptote, and one for the upper."""


def _linear(
    features: Float[ArrayT, "*batch cells features"], coefficients: Float[ArrayT, "*batch features"]
) -> Float[ArrayT, "*batch cells"]:
    return (features * coefficients[..., None, :]).sum(axis=-1)


def _with_barrier(
    terms: LossDerivatives, parts: CurveParts[Array], c_weight: Array, d_weight: Array
) -> LossDerivatives:
    """Add -c_weight log(c) - d_weight log(1 - d) to the loss and its derivatives."""
    guess = floored(parts.c)
    slip = floored(1 - parts.d)
    return terms._replace(
        value=terms.value - c_weight * log(guess) - d_weight * log(slip),
        c=terms.c - c_weight / guess,
        d=terms.d + d_weight / slip,
        cc=terms.cc + c_weight / guess**2,
        dd=terms.dd + d_weight / slip**2,
    )


@dataclasses.dataclass(frozen=True)
class WithCovariates(Logistic):
    """The family of curves (b, c, d), each of which is a vector.

    In place of a matching value, a cell has features: the ``logits`` entries of x, then z, then two
    barrier weights. Where the limits of c and d are not a box, the barrier keeps the asymptotes of
    the weighted cells between 0 and 1.
    """

    logits: int = 2

    def _split(self, features: ArrayT) -> tuple[ArrayT, ArrayT]:
        """Return x and z, the covariates of the logit and those of the asymptotes."""
        return features[..., : self.logits], features[..., self.logits : -_BARRIER_WEIGHTS]

    def parts(
        self, curve: Float[ArrayT, "*batch curve"], x: Float[ArrayT, "*batch cells features"]
    ) -> CurveParts[ArrayT]:
        x, z = self._split(x)
        z_size = z.shape[-1]
        b = curve[..., : self.logits]
        c = curve[..., self.logits : -z_size]
        d = curve[..., -z_size:]
        return CurveParts(_linear(x, b), _linear(z, c), _linear(z, d))

    def asymptotes(self, size: int) -> slice:
        return slice(self.logits, size)

    def derivatives(
        self, curve: Array, x: Float[Array, "cells features"], counts: Array
    ) -> Derivatives:
        """Differentiate the loss, which is infinite if a cell has c ≥ d or is past its barrier."""
        parts = self.parts(curve, x)
        c_weight, d_weight = x[:, -_BARRIER_WEIGHTS:].T
        t = _with_barrier(self.terms(curve, x, counts), parts, c_weight, d_weight)
        c_inside = (parts.c > 0) | (c_weight == 0)
        d_inside = (parts.d < 1) | (d_weight == 0)
        feasible = jnp.all((parts.c < parts.d) & c_inside & d_inside)

        # The logit and the asymptotes are linear in b, c and d, with the derivatives x, z and z.
        x, z = self._split(x)
        gradient = jnp.concatenate([t.e @ x, t.c @ z, t.d @ z])

        def hessian_rows(features: Array, with_e: Array, with_c: Array, with_d: Array) -> Array:
            weighted = [with_e[:, None] * x, with_c[:, None] * z, with_d[:, None] * z]
            return features.T @ jnp.hstack(weighted)

        hessian = jnp.concatenate(
            [
                hessian_rows(x, t.ee, t.ec, t.ed),
                hessian_rows(z, t.ec, t.cc, t.cd),
                hessian_rows(z, t.ed, t.cd, t.dd),
            ]
        )
        return Derivatives(jnp.where(feasible, jnp.sum(t.value), jnp.inf), gradient, hessian)
