"""Each linking method as its estimating function.

A link is (s, m): a trait that is standard normal on the second scale has SD exp(s) and mean m on
the first. An item on one scale is (log a, b, c, u). Without DIF, log a2 = log a1 + s and
b1 = exp(s) b2 + m. Throughout, ``w`` is each item's weight, which is 0 if it is left out.
"""

import dataclasses
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdif.core import solver
from jaxdif.core.arrays import ArrayT, Scalar
from jaxdif.core.least_deviations import least_deviation

Link = Float[Array, " 2"]
Items = Float[Array, "items 4"]
ByItem = Float[Array, " items"]

LOG_A = 0
B = 1
"""The columns of `Items` that linking changes."""

MOMENT_METHODS = ("log_mean_mean", "mean_mean", "mean_sigma", "robust", "fixed", "concurrent")
CURVE_METHODS = ("haebara", "robust_haebara", "stocking_lord")

_SMOOTHING = {"robust": 0.01, "robust_haebara": 0.001}
"""The ε in the robust loss (x² + ε)^(p/2)."""
_REWEIGHTINGS = 300
"""Reweighted means converge only linearly, but each is cheap."""
_LOGISTIC_VARIANCE = 1.702**2
"""The variance of the normal ogive that is closest to the logistic function."""
_FARTHEST_THRESHOLD = 7
"""Beyond this many SDs, the normal density over its tail comes close to 0 / 0."""


class Tuning(NamedTuple, Generic[ArrayT]):
    """The numbers that some methods need. They are data, so changing them compiles nothing.

    Attributes
    ----------
    power
        The p of the robust loss.
    theta, density
        The quadrature nodes at which curves are compared, and their weights.
    share
        The second group's share of the people.
    """

    power: Float[ArrayT, ""]
    theta: Float[ArrayT, " nodes"]
    density: Float[ArrayT, " nodes"]
    share: Float[ArrayT, ""]


def default_tuning() -> Tuning[np.ndarray]:
    """Return absolute deviations, a standard normal trait, and groups of equal size."""
    theta = np.linspace(-4, 4, 61)
    density = np.exp(-0.5 * theta**2)
    return Tuning(power=np.array(1.0), theta=theta, density=density, share=np.array(0.5))


def drift(link: Link, first: Items, second: Items) -> tuple[ByItem, ByItem]:
    """Return each item's DIF in log a and in b, on the first scale."""
    s, m = link
    in_log_a = second[:, LOG_A] - first[:, LOG_A] - s
    in_b = jnp.exp(s) * second[:, B] + m - first[:, B]
    return in_log_a, in_b


def _curves(items: Items, theta: Float[Array, " nodes"]) -> Float[Array, "items nodes"]:
    log_a, b, c, u = items.T[:, :, None]
    return c + (u - c) * jax.nn.sigmoid(jnp.exp(log_a) * (theta[None] - b))


def _squares_about_mean(x: ByItem, w: ByItem) -> Scalar:
    return w @ (x - w @ x / w.sum()) ** 2


def _precision(items: Items, s: Scalar, m: Scalar) -> ByItem:
    """Return the precision of each item's difficulty in a group, as in weighted least squares.

    As a normal ogive, the item has the threshold τ = α (b - m), with α = 1 / √(σ² + 1.702² / a²).
    The precision is ω(τ) α², where ω = φ² / (Φ (1 - Φ)) is one answer's information on τ.
    """
    normal = jax.scipy.stats.norm
    alpha = jax.lax.rsqrt(jnp.exp(2 * s) + _LOGISTIC_VARIANCE * jnp.exp(-2 * items[:, LOG_A]))
    tau = jnp.clip(alpha * (items[:, B] - m), -_FARTHEST_THRESHOLD, _FARTHEST_THRESHOLD)
    return (alpha * normal.pdf(tau)) ** 2 / (normal.cdf(tau) * normal.cdf(-tau))


def _concurrent_precision(items: Items, s: Scalar, m: Scalar, share: Scalar) -> ByItem:
    """Return the precision of the gap between the groups' difficulties, whose variances add."""
    zero = jnp.zeros_like(s)
    in_second = share * _precision(items, s, m)
    in_first = (1 - share) * _precision(items, zero, zero)
    return 1 / (1 / in_second + 1 / in_first)


def _robust_weight(x: ByItem, power: Scalar) -> ByItem:
    """Return the weights of a reweighted mean: the robust loss's slope over x, up to a factor."""
    return (x**2 + _SMOOTHING["robust"]) ** (power / 2 - 1)


def _robust_mean(x: ByItem, w: ByItem, power: Scalar) -> Scalar:
    """Return the centre of x under the robust loss, by reweighted means from the median.

    They only ever lower the loss, which matters below power 1, where it has many minima.
    """

    def reweighted(_: Array, center: Scalar) -> Scalar:
        weight = w * _robust_weight(x - center, power)
        return weight @ x / weight.sum()

    return jax.lax.fori_loop(0, _REWEIGHTINGS, reweighted, least_deviation(w * x, w))


@dataclasses.dataclass(frozen=True)
class LinkMethod:
    """A linking method, as the estimating equations of one link and their start.

    Curves are compared on the ``scale`` of the "reference", of the "focal" group, or on "both".
    With ``shift_only``, s is fixed at zero.
    """

    name: str = "log_mean_mean"
    scale: str = "reference"
    shift_only: bool = False

    def equations(
        self, link: Link, first: Items, second: Items, w: ByItem, tuning: Tuning[Array]
    ) -> Float[Array, " 2"]:
        """Return the equations for s and for m, which are zero at the method's link."""
        s, _ = link
        if self.name in CURVE_METHODS:
            for_sd, for_mean = jax.grad(self._curve_loss)(link, first, second, w, tuning)
        elif self.name == "robust":
            in_log_a, in_b = drift(link, first, second)
            for_sd = w @ (in_log_a * _robust_weight(in_log_a, tuning.power))
            for_mean = w @ (in_b * _robust_weight(in_b, tuning.power))
        else:
            for_sd = w.sum() * (self._log_sd(first, second, w) - s)
            for_mean = self._summed_drift(link, first, second, w, tuning)
        return jnp.stack([s if self.shift_only else for_sd, for_mean])

    def start(self, first: Items, second: Items, w: ByItem, tuning: Tuning[Array]) -> Link:
        """Return a link (s, m) near the root of the equations."""
        link = self._by_moments(first, second, w, tuning)
        if self.name not in CURVE_METHODS:
            return link
        limit = jnp.array([0 if self.shift_only else jnp.inf, jnp.inf], link.dtype)
        loss = solver.with_derivatives(lambda sm: self._curve_loss(sm, first, second, w, tuning))
        return solver.run(loss, link, -limit, limit).parameters

    def _curve_loss(
        self, link: Link, first: Items, second: Items, w: ByItem, tuning: Tuning[Array]
    ) -> Scalar:
        """Return the distance between the scales' curves, averaged over the quadrature."""
        s, m = link
        sd = jnp.exp(s)
        theta = tuning.theta
        gaps = []
        if self.scale != "focal":
            gaps.append(_curves(first, theta) - _curves(second, (theta - m) / sd))
        if self.scale != "reference":
            gaps.append(_curves(first, sd * theta + m) - _curves(second, theta))
        gap = jnp.stack(gaps)

        if self.name == "stocking_lord":
            by_node = (w @ gap) ** 2 / w.sum()
        elif self.name == "haebara":
            by_node = w @ gap**2
        else:
            by_node = w @ (gap**2 + _SMOOTHING[self.name]) ** (tuning.power / 2)
        return by_node.sum(axis=0) @ tuning.density / tuning.density.sum()

    def _log_sd(self, first: Items, second: Items, w: ByItem) -> Scalar:
        """Return s from the mean slopes, the difficulties' SDs, or the mean log slopes."""
        if self.name == "mean_mean":
            return jnp.log((w @ jnp.exp(second[:, LOG_A])) / (w @ jnp.exp(first[:, LOG_A])))
        if self.name == "mean_sigma":
            ratio = _squares_about_mean(first[:, B], w) / _squares_about_mean(second[:, B], w)
            return jnp.log(ratio) / 2
        return w @ (second[:, LOG_A] - first[:, LOG_A]) / w.sum()

    def _summed_drift(
        self, link: Link, first: Items, second: Items, w: ByItem, tuning: Tuning[Array]
    ) -> Scalar:
        """Sum the items' DIF in b. Fixed and concurrent calibration weight it by precision."""
        s, m = link
        if self.name == "fixed":
            precision = _precision(first, s, m)
        elif self.name == "concurrent":
            precision = _concurrent_precision(first, s, m, tuning.share)
        else:
            return jnp.exp(s) * (w @ second[:, B]) - w @ first[:, B] + m * w.sum()
        _, in_b = drift(link, first, second)
        return w @ (precision * in_b)

    def _by_moments(self, first: Items, second: Items, w: ByItem, tuning: Tuning[Array]) -> Link:
        """Return the link that matches the means of the items' parameters, or robust means."""
        robust = "robust" in self.name
        if self.shift_only:
            s = jnp.zeros((), first.dtype)
        elif robust:
            s = _robust_mean(second[:, LOG_A] - first[:, LOG_A], w, tuning.power)
        else:
            s = self._log_sd(first, second, w)

        if robust:
            m = _robust_mean(first[:, B] - jnp.exp(s) * second[:, B], w, tuning.power)
        else:
            m = (w @ first[:, B] - jnp.exp(s) * (w @ second[:, B])) / w.sum()
        return jnp.stack([s, m])
