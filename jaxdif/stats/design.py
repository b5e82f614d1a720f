"""Sampling designs: the sandwich covariance, and Rao and Scott's correction of a test."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from jaxdif.core.inference import inverse
from jaxdif.stats.estimates import Covariance

_TINY = 1e-300


@dataclasses.dataclass(frozen=True)
class Replicates:
    """Replicate weights. A variance is Σ factor (a replicate's estimate - the full estimate)².

    Attributes
    ----------
    weights, factors
        Each replicate's weights, on the scale of the design's own, and its factor.
    df
        The degrees of freedom of a variance.
    scheme
        The name of the method that made the weights.
    """

    weights: Float[np.ndarray, "people replicates"]
    factors: Float[np.ndarray, " replicates"]
    df: float
    scheme: str

    def take(self, keep: Bool[np.ndarray, " people"]) -> "Replicates":
        return dataclasses.replace(self, weights=self.weights[keep])


@dataclasses.dataclass(frozen=True)
class SamplingDesign:
    """The way in which the people were sampled.

    Attributes
    ----------
    weights
        Each person's sampling weight, or None if all count alike.
    clusters
        Each person's cluster, numbered from 0 without gaps, or None if people are independent.
    replicates
        A survey's replicate weights. They come with ``weights``, and never with ``clusters``.
    """

    weights: Float[np.ndarray, " people"] | None = None
    clusters: Int[np.ndarray, " people"] | None = None
    replicates: Replicates | None = None

    @property
    def is_complex(self) -> bool:
        """True if weights or clusters make the model's own standard errors wrong."""
        return self.weights is not None or self.clusters is not None

    @property
    def is_clustered(self) -> bool:
        """True if clusters or replicate weights say that people are not independent."""
        return self.clusters is not None or self.replicates is not None

    @property
    def df(self) -> float | None:
        """The degrees of freedom of a variance from replicate weights, if there are any."""
        return None if self.replicates is None else self.replicates.df

    def take(self, keep: Bool[np.ndarray, " people"]) -> "SamplingDesign":
        """Return the design of the people to ``keep``."""
        weights = None if self.weights is None else self.weights[keep]
        if self.replicates is not None:
            return SamplingDesign(weights, replicates=self.replicates.take(keep))
        if self.clusters is None:
            return SamplingDesign(weights)
        _, renumbered = np.unique(self.clusters[keep], return_inverse=True)
        return SamplingDesign(weights, renumbered)

    def changes(self, people: np.ndarray | slice) -> Float[np.ndarray, "people replicates"]:
        """Return √factor (replicate weight - weight) for these people.

        With their gradients g, the rows of changes' g are independent parts of Σ weight g, as the
        totals of clusters are: their cross-product is its replicate covariance.
        """
        assert self.weights is not None and self.replicates is not None
        differences = self.replicates.weights[people] - self.weights[people, None]
        return differences * np.sqrt(self.replicates.factors)

    def units(self, people: Int[np.ndarray, " people"]) -> float:
        """Return the number of these people's clusters, or its equivalent under replicates."""
        if self.clusters is not None:
            return len(np.unique(self.clusters[people]))
        if self.replicates is None:
            return len(people)
        # Satterthwaite's degrees of freedom of the replicate variance of their total.
        changes = self.changes(people)
        products = changes.T @ changes
        return np.trace(products) ** 2 / max((products**2).sum(), _TINY)

    def units_by_group(
        self, group: Int[np.ndarray, " people"], groups: int
    ) -> Real[np.ndarray, " groups"]:
        if self.clusters is not None:
            return clusters_by_group(self.clusters, group, groups)
        return np.array([self.units(np.flatnonzero(group == code)) for code in range(groups)])


def replicate_covariance(
    deviations: Float[np.ndarray, "*batch replicates parameters"],
    factors: Float[np.ndarray, "*#batch replicates"],
) -> Covariance:
    """Return Σ factor d d', where d is a replicate's estimate less that of the full sample."""
    return deviations.swapaxes(-1, -2) @ (deviations * factors[..., None])


def sandwich(bread: Covariance, meat: Covariance) -> Covariance:
    """Return B M B, the covariance that holds whatever the design, even if the model is wrong.

    The bread B is the inverse information. The meat M is the covariance of the summed gradients.
    """
    return bread @ meat @ bread


def clusters_by_group(
    clusters: Int[np.ndarray, " people"], group: Int[np.ndarray, " people"], groups: int
) -> Int[np.ndarray, " groups"]:
    """Count the clusters that have people in each group."""
    pairs = np.unique(clusters.astype(int) * groups + group)
    return np.bincount(pairs % groups, minlength=groups)


def cluster_factor(clusters: int) -> float:
    """Return the usual G / (G - 1), since the clusters' gradients sum to zero at the estimate."""
    return clusters / max(clusters - 1, 1)


def cluster_meat(totals: Float[np.ndarray, "clusters parameters"]) -> Covariance:
    """Return the sandwich's meat from each cluster's summed gradients."""
    return totals.T @ totals * cluster_factor(len(totals))


def design_effect(
    model_based: Covariance, design_based: Covariance, tested: Bool[np.ndarray, "*batch parameters"]
) -> Float[np.ndarray, "*batch"]:
    """Return the divisor of a likelihood ratio under weights or clusters (Rao and Scott, 1984).

    It is the mean eigenvalue of V0⁻¹ V, where V0 and V are the covariances of the ``tested``
    parameters under the model and under the design.
    """
    ratio = inverse(model_based, tested)[0] @ design_based
    count = np.maximum(tested.sum(axis=-1), 1)
    return np.maximum(np.trace(ratio, axis1=-2, axis2=-1) / count, 1e-12)
