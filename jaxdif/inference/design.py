"""Sampling designs: the sandwich covariance, and Rao and Scott's correction of a test."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core.inference import inverse

Square = Float[np.ndarray, "*batch parameters parameters"]


@dataclasses.dataclass(frozen=True)
class SamplingDesign:
    """How the people were sampled.

    Attributes
    ----------
    weights
        Each person's sampling weight, or None if all count alike.
    clusters
        Each person's cluster, numbered from 0 without gaps, or None if people are independent.
    """

    weights: Float[np.ndarray, " people"] | None = None
    clusters: Int[np.ndarray, " people"] | None = None

    @property
    def is_complex(self) -> bool:
        """Whether the model's own standard errors would be wrong."""
        return self.weights is not None or self.clusters is not None

    def take(self, keep: Bool[np.ndarray, " people"]) -> "SamplingDesign":
        """The design of some people."""
        weights = None if self.weights is None else self.weights[keep]
        if self.clusters is None:
            return SamplingDesign(weights)
        _, renumbered = np.unique(self.clusters[keep], return_inverse=True)
        return SamplingDesign(weights, renumbered)


def sandwich(bread: Square, meat: Square) -> Square:
    """B M B: the covariance that holds whatever the design, and even if the model is wrong.

    The bread B is the inverse information. The meat M is the covariance of the summed scores.
    """
    return bread @ meat @ bread


def clusters_by_group(
    clusters: Int[np.ndarray, " people"], group: Int[np.ndarray, " people"], groups: int
) -> Int[np.ndarray, " groups"]:
    """How many clusters have people in each group."""
    pairs = np.unique(clusters.astype(int) * groups + group)
    return np.bincount(pairs % groups, minlength=groups)


def cluster_factor(clusters: int) -> float:
    """The usual G / (G - 1), since the clusters' scores sum to zero at the estimate."""
    return clusters / max(clusters - 1, 1)


def cluster_meat(totals: Float[np.ndarray, "clusters parameters"]) -> Square:
    """The meat from each cluster's summed scores."""
    return totals.T @ totals * cluster_factor(len(totals))


def design_effect(
    model_based: Square,
    design_based: Square,
    tested: Bool[np.ndarray, "*batch parameters"],
) -> Float[np.ndarray, "*batch"]:
    """The divisor of a likelihood ratio under weights or clusters (Rao and Scott, 1984).

    It is the mean eigenvalue of V0⁻¹ V, where V0 and V are the covariances of the ``tested``
    parameters under the model and under the design.
    """
    ratio = inverse(model_based, tested)[0] @ design_based
    count = np.maximum(tested.sum(axis=-1), 1)
    return np.maximum(np.trace(ratio, axis1=-2, axis2=-1) / count, 1e-12)
