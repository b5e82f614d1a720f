"""Each linking method as its estimating function.

A link is (s, m): a trait that is standard normal on the second scale has SD exp(s) and mean m on the first.
An item on one scale is (log a, b, c, u). Without DIF, log a2 = log a1 + s and b1 = exp(s) b2 + m.
"""

import dataclasses
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdif.core import solver
from jaxdif.core.arrays import ArrayT, Scalar, Vector
from jaxdif.core.irt.ml1 import least_deviation

Items = Float[Array, "items 4"]
MOMENT_METHODS = ("log_mean_mean", "mean_mean", "mean_sigma", "robust", "fixed", "concurrent")
CURVE_METHODS = ("haebara", "robust_haebara", "stocking_lord")
_LOGISTIC_VARIANCE = 1.702**2
_SMOOTHING = {"robust": 0.01, "robust_haebara": 0.001}
"""The ε in the robust loss (x² + ε)^(p/2)."""


class Tuning(NamedTuple, Generic[ArrayT]):
    """The robust loss's power, the grid on which curves are compared, and the second group's share of the people."""

    power: Float[ArrayT, ""]
    theta: Float[ArrayT, " nodes"]
    density: Float[ArrayT, " nodes"]
    share: Float[ArrayT, ""]


def default_tuning() -> Tuning[np.ndarray]:
    theta = np.linspace(-4, 4, 61)
    arrays: Any = map(np.asarray, (1.0, theta, np.exp(-0.5 * theta**2), 0.5))
    return Tuning(*arrays)


def drift(link: Vector, first: Items, second: Items) -> tuple[Array, Array]:
    """Each item's DIF in log a and in b, on the first scale."""
    return second[:, 0] - first[:, 0] - link[0], jnp.exp(link[0]) * second[:, 1] + link[1] - first[
        :, 1
    ]


def _curves(items: Items, theta: Array) -> Array:
    log_a, b, c, u = items.T[:, :, None]
    return c + (u - c) * jax.nn.sigmoid(jnp.exp(log_a) * (theta[None] - b))


def _precision(items: Items, s: Scalar, m: Scalar) -> Array:
    """How much an item's threshold tells of its difficulty in a group: ω(τ) α², as in weighted least squares."""
    alpha = jax.lax.rsqrt(jnp.exp(2 * s) + _LOGISTIC_VARIANCE * jnp.exp(-2 * items[:, 0]))
    tau, normal = jnp.clip(alpha * (items[:, 1] - m), -7, 7), jax.scipy.stats.norm
    return (alpha * normal.pdf(tau)) ** 2 / (normal.cdf(tau) * normal.cdf(-tau))


@dataclasses.dataclass(frozen=True)
class Method:
    """One link's equations and start.

    Curves are compared on the ``scale`` of the "reference", of the "focal" group, or on "both". With
    ``shift_only``, s is held at zero.
    """

    name: str = "log_mean_mean"
    scale: str = "reference"
    shift_only: bool = False

    def _loss(self, link: Vector, first: Items, second: Items, w: Array, tuning: Tuning) -> Scalar:
        sd, theta, gaps = jnp.exp(link[0]), tuning.theta, []
        if self.scale != "focal":
            gaps.append(_curves(first, theta) - _curves(second, (theta - link[1]) / sd))
        if self.scale != "reference":
            gaps.append(_curves(first, sd * theta + link[1]) - _curves(second, theta))
        gap = jnp.stack(gaps)
        if self.name == "stocking_lord":
            by_node = (w @ gap) ** 2 / w.sum()
        elif self.name == "haebara":
            by_node = w @ gap**2
        else:
            by_node = w @ (gap**2 + _SMOOTHING[self.name]) ** (tuning.power / 2)
        return by_node.sum(axis=0) @ tuning.density / tuning.density.sum()

    def _slope_of_loss(self, x: Array, tuning: Tuning) -> Array:
        """The robust loss's derivative over x, up to a factor: the weight of a reweighted mean."""
        return (x**2 + _SMOOTHING["robust"]) ** (tuning.power / 2 - 1)

    def _log_sd(self, first: Items, second: Items, w: Array) -> Scalar:
        """The closed forms of s."""
        if self.name == "mean_mean":
            return jnp.log((w @ jnp.exp(second[:, 0])) / (w @ jnp.exp(first[:, 0])))
        if self.name == "mean_sigma":
            spreads = [w @ (b - w @ b / w.sum()) ** 2 for b in (first[:, 1], second[:, 1])]
            return jnp.log(spreads[0] / spreads[1]) / 2
        return w @ (second[:, 0] - first[:, 0]) / w.sum()

    def equations(
        self, link: Vector, first: Items, second: Items, w: Array, tuning: Tuning
    ) -> Vector:
        (s, m), (f, e) = link, drift(link, first, second)
        if self.name in CURVE_METHODS:
            for_sd, for_mean = jax.grad(self._loss)(link, first, second, w, tuning)
        elif self.name == "robust":
            for_sd, for_mean = (w @ (x * self._slope_of_loss(x, tuning)) for x in (f, e))
        else:
            for_sd = w.sum() * (self._log_sd(first, second, w) - s)
            for_mean = jnp.exp(s) * (w @ second[:, 1]) - w @ first[:, 1] + m * w.sum()
            if self.name in ("fixed", "concurrent"):
                weight = _precision(first, s, m)
                if self.name == "concurrent":
                    weight = 1 / (
                        1 / (tuning.share * weight)
                        + 1 / ((1 - tuning.share) * _precision(first, 0 * s, 0 * m))
                    )
                for_mean = w @ (weight * e)
        return jnp.stack([s if self.shift_only else for_sd, for_mean])

    def _robust_mean(self, x: Array, w: Array, tuning: Tuning) -> Scalar:
        """Reweighted means only ever lower the loss, which matters below power 1, where it has many minima."""

        def reweighted(_: Array, center: Scalar) -> Scalar:
            weight = w * self._slope_of_loss(x - center, tuning)
            return weight @ x / weight.sum()

        return jax.lax.fori_loop(0, 300, reweighted, least_deviation(w * x, w))

    def start(self, first: Items, second: Items, w: Array, tuning: Tuning) -> Vector:
        robust = "robust" in self.name
        s = (
            self._robust_mean(second[:, 0] - first[:, 0], w, tuning)
            if robust
            else self._log_sd(first, second, w)
        )
        s = jnp.zeros_like(s) if self.shift_only else s
        if robust:
            link = jnp.stack(
                [s, self._robust_mean(first[:, 1] - jnp.exp(s) * second[:, 1], w, tuning)]
            )
        else:
            link = jnp.stack([s, (w @ first[:, 1] - jnp.exp(s) * (w @ second[:, 1])) / w.sum()])
        if self.name not in CURVE_METHODS:
            return link
        limit = jnp.array([0 if self.shift_only else jnp.inf, jnp.inf], link.dtype)
        loss = solver.with_derivatives(lambda link: self._loss(link, first, second, w, tuning))
        return solver.minimize(loss, link, -limit, limit).parameters
