"""The shape of a group's trait, in NumPy or JAX.

A variable z has the log density -z²/2 + Σ w_b bump_b(z), up to a constant. The trait is z, moved to
the group's mean and SD, which are thus its true moments whatever the weights w. Without weights it
is normal, and with any weights its tails are.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.core.arrays import ArrayT

_CENTRES = np.linspace(-3, 3, 7)
"""The centres c of the bumps exp(-(z - c)² / 2). Saved results hold weights, so these must stay."""
BUMPS = len(_CENTRES)
WEIGHT_SD = 2.0
"""The SD of the normal prior on each weight. It is weak: a bump may well triple the density."""
_NODES = np.linspace(-8, 8, 65)
"""The quadrature nodes for the density's moments. It is so smooth that these few are enough."""


def bumps(z: Float[ArrayT, "*batch"], count: int) -> Float[ArrayT, "*batch bumps"]:
    """Return the values of all the bumps at z, or of none if ``count`` is 0."""
    xp = z.__array_namespace__()
    centres = xp.asarray(_CENTRES[:count], z.dtype).reshape(*[1] * z.ndim, count)
    return xp.exp(-0.5 * (z[..., None] - centres) ** 2)


def _log_kernel(
    shape: Float[ArrayT, "*batch bumps"], z: Float[ArrayT, "*batch nodes"]
) -> Float[ArrayT, "*batch nodes"]:
    return (bumps(z, shape.shape[-1]) * shape[..., None, :]).sum(axis=-1) - 0.5 * z**2


def _broadcast_nodes(
    shape: Float[ArrayT, "*batch bumps"], nodes: np.ndarray | ArrayT
) -> Float[ArrayT, "*batch nodes"]:
    xp = shape.__array_namespace__()
    return xp.broadcast_to(xp.asarray(nodes, shape.dtype), (*shape.shape[:-1], len(nodes)))


def log_weights(
    shape: Float[ArrayT, "*batch bumps"], nodes: np.ndarray | ArrayT
) -> Float[ArrayT, "*batch nodes"]:
    """Return the log quadrature weights: the share of the people at equally spaced nodes z."""
    xp = shape.__array_namespace__()
    kernel = _log_kernel(shape, _broadcast_nodes(shape, nodes))
    return kernel - xp.log(xp.exp(kernel).sum(axis=-1, keepdims=True))


def moments(
    shape: Float[ArrayT, "*batch bumps"],
) -> tuple[Float[ArrayT, "*batch 1"], Float[ArrayT, "*batch 1"]]:
    """Return the mean and SD of z."""
    xp = shape.__array_namespace__()
    if shape.shape[-1] == 0:
        zero = xp.zeros((*shape.shape[:-1], 1), shape.dtype)
        return zero, zero + 1
    z = _broadcast_nodes(shape, _NODES)
    weights = xp.exp(log_weights(shape, _NODES))
    mean = (weights * z).sum(axis=-1, keepdims=True)
    return mean, xp.sqrt((weights * (z - mean) ** 2).sum(axis=-1, keepdims=True))


def origin_and_unit(
    mean: Float[ArrayT, "*batch 1"],
    log_sd: Float[ArrayT, "*batch 1"],
    shape: Float[ArrayT, "*batch bumps"],
) -> tuple[Float[ArrayT, "*batch 1"], Float[ArrayT, "*batch 1"]]:
    """Return the origin and the unit with which the trait is origin + unit z."""
    mean_of_z, sd_of_z = moments(shape)
    unit = mean.__array_namespace__().exp(log_sd) / sd_of_z
    return mean - unit * mean_of_z, unit


class Distributions(NamedTuple):
    """The distributions of some groups' traits, in NumPy."""

    mean: Float[np.ndarray, " groups"]
    log_sd: Float[np.ndarray, " groups"]
    shape: Float[np.ndarray, "groups bumps"]

    @classmethod
    def normal(cls, mean: np.ndarray, log_sd: np.ndarray) -> "Distributions":
        return cls(mean, log_sd, np.zeros((len(mean), 0)))

    def _origin_and_unit(self) -> tuple[np.ndarray, np.ndarray]:
        return origin_and_unit(self.mean[:, None], self.log_sd[:, None], self.shape)

    def points(
        self, nodes: Float[np.ndarray, " nodes"]
    ) -> tuple[Float[np.ndarray, "groups nodes"], Float[np.ndarray, "groups nodes"]]:
        """Return the trait at equally spaced nodes z, and the share of the group at each."""
        origin, unit = self._origin_and_unit()
        return origin + unit * nodes, np.exp(log_weights(self.shape, nodes))

    def log_density(
        self, theta: Float[np.ndarray, " points"]
    ) -> Float[np.ndarray, "groups points"]:
        origin, unit = self._origin_and_unit()
        on_nodes = np.exp(_log_kernel(self.shape, _broadcast_nodes(self.shape, _NODES)))
        integral = on_nodes.sum(axis=-1, keepdims=True) * (_NODES[1] - _NODES[0])
        return _log_kernel(self.shape, (theta - origin) / unit) - np.log(integral * unit)

    def pooled(self, share: Float[np.ndarray, " groups"]) -> tuple[float, float]:
        """Return the mean and SD of all groups together, given their shares of the people."""
        mean = share @ self.mean
        variance = share @ (np.exp(2 * self.log_sd) + (self.mean - mean) ** 2)
        return mean, np.sqrt(variance)

    def standard_moment(self, power: int) -> Float[np.ndarray, " groups"]:
        theta, shares = self.points(_NODES)
        standard = (theta - self.mean[:, None]) / np.exp(self.log_sd[:, None])
        return (shares * standard**power).sum(axis=1)
