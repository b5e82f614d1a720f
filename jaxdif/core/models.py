"""Models as masks: which coefficients of a curve are fixed, and which the groups share.

The parameter vector holds every group's coefficients, then each later booklet's offsets from them. A
shared coefficient lives in the first group's place; its other places are fixed and unused.
"""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core.regression import Design

LETTERS = "bacd"
"""The letters that name the coefficients (b0, b1, c, d) of a logistic curve."""

MODELS = {
    # name: (the coefficients that are estimated, those among them that the groups share)
    "Rasch": ("b", ""),
    "1PL": ("ab", "a"),
    "2PL": ("ab", ""),
    "3PL": ("abc", ""),
    "3PLc": ("abc", ""),
    "3PLcg": ("abc", "c"),
    "3PLd": ("abd", ""),
    "3PLdg": ("abd", "d"),
    "4PL": ("abcd", ""),
    "4PLc": ("abcd", "d"),
    "4PLcdg": ("abcd", "d"),
    "4PLd": ("abcd", "c"),
    "4PLcgd": ("abcd", "c"),
    "4PLcgdg": ("abcd", "cd"),
}
HYPOTHESES = {
    # name: (the coefficients under test, those that both models share)
    "all": ("abcd", ""),
    "both": ("ab", ""),
    "uniform": ("b", "a"),
    "nonuniform": ("a", ""),
}
LOGISTIC_DEFAULT = np.array([0.0, 1.0, 0.0, 1.0])
LOGISTIC_LOWER = np.array([-np.inf, -np.inf, 0.0, 0.0])
LOGISTIC_UPPER = np.array([np.inf, np.inf, 1.0, 1.0])


def mask(letters: str) -> Bool[np.ndarray, " 4"]:
    """The coefficients (b0, b1, c, d) that the letters name."""
    return np.array([letter in letters for letter in LETTERS])


@functools.cache
def _maps(booklets: int, groups: int, size: int, offsets: int) -> tuple[np.ndarray, np.ndarray]:
    """The maps with every coefficient the groups' own, and with every coefficient shared."""
    own = np.zeros((booklets, groups, size, groups * size + (booklets - 1) * offsets))
    booklet, group, k = np.indices(own.shape[:3])
    later = (booklet > 0) & (k < offsets)
    own[
        booklet[later], group[later], k[later], (groups * size + (booklet - 1) * offsets + k)[later]
    ] = 1
    common = own.copy()
    own[booklet, group, k, group * size + k] = 1
    common[booklet, group, k, k] = 1
    return own.reshape(booklets * groups, size, -1), common.reshape(booklets * groups, size, -1)


@dataclasses.dataclass(frozen=True)
class ParameterLayout:
    """One model for each of many fits.

    Attributes
    ----------
    free, shared
        The coefficients that are estimated, and those that are equal in all groups.
    default
        The value of a coefficient that is not estimated.
    present
        The strata that have data.
    lower, upper
        Bounds on the coefficients.
    offsets
        How many of the leading coefficients differ between booklets.
    basis
        Maps the coefficients to the family's curve, where the two differ.
    """

    free: Bool[np.ndarray, "fits coefficients"]
    shared: Bool[np.ndarray, "fits coefficients"]
    default: Float[np.ndarray, "fits coefficients"]
    present: Bool[np.ndarray, "fits booklets groups"]
    lower: Float[np.ndarray, " coefficients"]
    upper: Float[np.ndarray, " coefficients"]
    offsets: int
    basis: Float[np.ndarray, "curve coefficients"] | None = None

    def take(self, fits: np.ndarray) -> Self:
        """The models of some fits."""
        fields = ("free", "shared", "default", "present")
        return dataclasses.replace(self, **{name: getattr(self, name)[fits] for name in fields})

    @property
    def groups(self) -> Bool[np.ndarray, "fits groups"]:
        """The groups that have data."""
        return self.present.max(axis=1)

    @functools.cached_property
    def tied(self) -> Bool[np.ndarray, "fits coefficients"]:
        """The coefficients that do not differ between groups, estimated or not."""
        return self.shared | ~self.free

    @functools.cached_property
    def estimated(self) -> Bool[np.ndarray, "fits parameters"]:
        """The parameters that are not fixed."""
        groups, booklets = self.groups, self.present.max(axis=2)
        first = np.arange(groups.shape[1]) == 0
        own = np.where(self.tied[:, None], first[:, None], groups[:, :, None]) & self.free[:, None]
        later = (booklets & (booklets.cumsum(axis=1) > 1))[:, 1:, None] & self.free[
            :, None, : self.offsets
        ]
        return np.concatenate([own.reshape(len(own), -1), later.reshape(len(own), -1)], axis=1)

    @functools.cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        fixed = self.pack(self.default[:, None])
        lower, upper = self.pack(self.lower), self.pack(self.upper)
        lower[:, self._own :], upper[:, self._own :] = -np.inf, np.inf
        return np.where(self.estimated, lower, fixed), np.where(self.estimated, upper, fixed)

    @property
    def _own(self) -> int:
        return self.present.shape[2] * self.free.shape[1]

    def matrix(
        self, fits: Any = slice(None)
    ) -> Float[np.ndarray, "fits strata coefficients parameters"]:
        """The map from parameters to each stratum's coefficients."""
        own, common = _maps(*self.present.shape[1:], self.free.shape[1], self.offsets)
        return np.where(self.tied[fits][..., None, :, None], common, own)

    def design(self, fits: Any = slice(None)) -> Any:
        """Some fits' models, as a `Design` of NumPy arrays."""
        matrix: Any = self.matrix(fits) if self.basis is None else self.basis @ self.matrix(fits)
        return Design(matrix, *(bound[fits] for bound in self.bounds))

    def pack(self, coefficients: Float[np.ndarray, "fits groups coefficients"]) -> np.ndarray:
        """Parameters from each group's coefficients, with no booklet offsets."""
        fits, booklets, groups = self.present.shape
        parameters = np.zeros((fits, self._own + (booklets - 1) * self.offsets))
        parameters[:, : self._own] = np.broadcast_to(
            coefficients, (fits, groups, self.free.shape[1])
        ).reshape(fits, -1)
        return parameters

    def coefficients(self, parameters: np.ndarray) -> Float[np.ndarray, "fits groups coefficients"]:
        """Each group's coefficients, without the booklet offsets."""
        own = parameters[:, : self._own].reshape(len(parameters), -1, self.free.shape[1])
        return np.where(self.tied[:, None], own[:, :1], own)

    def spread(self, parameters: np.ndarray) -> np.ndarray:
        """The same curves with shared values copied to every group: a start for any larger model."""
        own = self.coefficients(parameters).reshape(len(parameters), -1)
        return np.concatenate([own, parameters[:, self._own :]], axis=1)

    def merge(
        self, coefficients: np.ndarray, sizes: Float[np.ndarray, "fits groups"]
    ) -> np.ndarray:
        """Parameters near each group's own coefficients: shared ones are averaged over people."""
        share = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
        mean = (share[:, :, None] * coefficients).sum(axis=1, keepdims=True)
        return self.pack(np.where(self.tied[:, None], mean, coefficients))
