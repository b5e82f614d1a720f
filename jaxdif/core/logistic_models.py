"""Models as masks of the fixed and the shared coefficients of a curve, and starting values.

The parameter vector holds every group's coefficients, then each later booklet's offsets from them.
A shared coefficient lives in the first group's place; its other places are fixed and unused.
"""

import dataclasses
import functools
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core import regression
from jaxdif.core.arrays import ArrayT
from jaxdif.core.regression import Design

Parameters = Float[np.ndarray, "fits parameters"]
Selection = int | slice | np.ndarray
"""The index of one fit, or of several."""

LETTERS = "bacd"
"""The letters that name the coefficients (b0, b1, c, d) of a logistic curve."""

_NOBODY = 1e-30
"""This stands in for an empty cell's people in a division."""
_WINDOWS = ((0, 1 / 6), (5 / 6, 1), (0, 1 / 3), (2 / 3, 1), (0, 1))
"""The lowest and the highest sixth of the people, the same for thirds, and everyone."""
_C_RANGE = (0.01, 0.45)
_D_RANGE = (0.55, 0.99)
"""The asymptotes start apart, and off 0 and 1, which EM cannot leave."""
_HEIGHT_RANGE = (0.03, 0.97)
"""This keeps the logit of a very easy or very hard item within 3.5 of zero."""
_LEAST_RUN = 1e-6
"""This stands in for the distance between the thirds if everyone has the same x."""
_STEEPEST = 0.25
"""The logistic function's derivative at its middle."""
_FAR = 1e6
"""This stands in for an infinite bound, which times a zero of the design would give NaN."""


class NamedModel(NamedTuple):
    """The letters of the estimated coefficients, and of those among them that the groups share."""

    free: str
    shared: str = ""


class Hypothesis(NamedTuple):
    """The letters of the coefficients under test, and of those that both models share."""

    tested: str
    shared: str = ""


MODELS = {
    "Rasch": NamedModel("b"),
    "1PL": NamedModel("ab", shared="a"),
    "2PL": NamedModel("ab"),
    "3PL": NamedModel("abc"),
    "3PLc": NamedModel("abc"),
    "3PLcg": NamedModel("abc", shared="c"),
    "3PLd": NamedModel("abd"),
    "3PLdg": NamedModel("abd", shared="d"),
    "4PL": NamedModel("abcd"),
    "4PLc": NamedModel("abcd", shared="d"),
    "4PLcdg": NamedModel("abcd", shared="d"),
    "4PLd": NamedModel("abcd", shared="c"),
    "4PLcgd": NamedModel("abcd", shared="c"),
    "4PLcgdg": NamedModel("abcd", shared="cd"),
}
HYPOTHESES = {
    "all": Hypothesis("abcd"),
    "both": Hypothesis("ab"),
    "uniform": Hypothesis("b", shared="a"),
    "nonuniform": Hypothesis("a"),
}
LOGISTIC_DEFAULT = np.array([0.0, 1.0, 0.0, 1.0])
LOGISTIC_LOWER = np.array([-np.inf, -np.inf, 0.0, 0.0])
LOGISTIC_UPPER = np.array([np.inf, np.inf, 1.0, 1.0])
LOGISTIC_OFFSETS = 2
"""Booklets differ in the intercept and the slope, since their scores are on different scales."""


def mask(letters: str) -> Bool[np.ndarray, " 4"]:
    """Mark the coefficients (b0, b1, c, d) that the letters name."""
    return np.array([letter in letters for letter in LETTERS])


@functools.cache
def _map(
    booklets: int, groups: int, size: int, offsets: int, shared: bool
) -> Float[np.ndarray, "strata coefficients parameters"]:
    """Return the map from parameters to coefficients, if the groups share all of them, or none."""
    first_offset = groups * size
    matrix = np.zeros((booklets, groups, size, first_offset + (booklets - 1) * offsets))
    booklet, group, coefficient = np.indices((booklets, groups, size))

    place = coefficient if shared else group * size + coefficient
    matrix[booklet, group, coefficient, place] = 1

    has_offset = (booklet > 0) & (coefficient < offsets)
    offset_place = first_offset + (booklet - 1) * offsets + coefficient
    matrix[*np.nonzero(has_offset), offset_place[has_offset]] = 1
    return matrix.reshape(booklets * groups, size, -1)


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
        The number of leading coefficients that differ between booklets.
    basis
        The map from the coefficients to the family's curve, where the two differ.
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
        """Return the models of these fits."""
        return dataclasses.replace(
            self,
            free=self.free[fits],
            shared=self.shared[fits],
            default=self.default[fits],
            present=self.present[fits],
        )

    @property
    def _size(self) -> int:
        """The number of coefficients of one group."""
        return self.free.shape[1]

    @property
    def _first_offset(self) -> int:
        """The index at which the groups' coefficients end, and the booklets' offsets begin."""
        return self.present.shape[2] * self._size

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
        fits, _, groups = self.present.shape
        is_first_group = np.arange(groups) == 0
        in_use = np.where(self.tied[:, None], is_first_group[:, None], self.groups[:, :, None])
        coefficients = in_use & self.free[:, None]

        # The first booklet with data is the one that the others are offset from.
        has_data = self.present.max(axis=2)
        is_offset = has_data & (has_data.cumsum(axis=1) > 1)
        offsets = is_offset[:, 1:, None] & self.free[:, None, : self.offsets]
        return np.concatenate([coefficients.reshape(fits, -1), offsets.reshape(fits, -1)], axis=1)

    @functools.cached_property
    def bounds(self) -> tuple[Parameters, Parameters]:
        """The lower and the upper bounds. Both are the default where a parameter is fixed."""
        lower = self.pack(self.lower)
        upper = self.pack(self.upper)
        lower[:, self._first_offset :] = -np.inf
        upper[:, self._first_offset :] = np.inf
        fixed = self.pack(self.default[:, None])
        return np.where(self.estimated, lower, fixed), np.where(self.estimated, upper, fixed)

    def matrix(
        self, fits: Selection = slice(None)
    ) -> Float[np.ndarray, "*fits strata coefficients parameters"]:
        """Return the map from parameters to each stratum's coefficients."""
        _, booklets, groups = self.present.shape
        if_tied = _map(booklets, groups, self._size, self.offsets, shared=True)
        if_separate = _map(booklets, groups, self._size, self.offsets, shared=False)
        # Each coefficient takes its rows from one map or the other. Indexing is the fastest choice.
        strata = np.arange(booklets * groups)[:, None]
        kind = self.tied[fits][..., None, :].astype(np.intp)
        return np.array([if_separate, if_tied])[kind, strata, np.arange(self._size)]

    def design(self, fits: Selection = slice(None)) -> Design[np.ndarray]:
        """Return the models of these fits, as matrices and bounds."""
        matrix = self.matrix(fits)
        if self.basis is not None:
            matrix = self.basis @ matrix
        lower, upper = self.bounds
        return Design(matrix, lower[fits], upper[fits])

    def pack(self, coefficients: Float[np.ndarray, "#fits #groups coefficients"]) -> Parameters:
        """Return the parameters that hold each group's coefficients, with no booklet offsets."""
        fits, booklets, groups = self.present.shape
        by_group = np.empty((fits, groups, self._size))
        by_group[:] = coefficients
        parameters = np.zeros((fits, self._first_offset + (booklets - 1) * self.offsets))
        parameters[:, : self._first_offset] = by_group.reshape(fits, -1)
        return parameters

    def coefficients(self, parameters: Parameters) -> Float[np.ndarray, "fits groups coefficients"]:
        """Return each group's coefficients, without the booklet offsets."""
        stored = parameters[:, : self._first_offset].reshape(len(parameters), -1, self._size)
        return np.where(self.tied[:, None], stored[:, :1], stored)

    def curves(self, parameters: Parameters) -> Float[np.ndarray, "fits strata curve"]:
        """Return each stratum's curve, as the `design` would, without building its matrices."""
        fits, booklets, _ = self.present.shape
        later = parameters[:, self._first_offset :].reshape(fits, booklets - 1, self.offsets)
        offsets = np.zeros((fits, booklets, 1, self._size))
        offsets[:, 1:, 0, : self.offsets] = later
        by_booklet = self.coefficients(parameters)[:, None] + offsets
        by_stratum = by_booklet.reshape(fits, -1, self._size)
        return by_stratum if self.basis is None else by_stratum @ self.basis.T

    def spread(self, parameters: Parameters) -> Parameters:
        """Copy the shared values to every group, which gives a start for a larger model."""
        coefficients = self.coefficients(parameters).reshape(len(parameters), -1)
        return np.concatenate([coefficients, parameters[:, self._first_offset :]], axis=1)

    def merge(
        self,
        coefficients: Float[np.ndarray, "fits groups coefficients"],
        sizes: Float[np.ndarray, "fits groups"],
    ) -> Parameters:
        """Return parameters near each group's coefficients, averaging shared ones over people."""
        mean = _pooled_start(coefficients, weights=sizes[:, :, None])
        return self.pack(np.where(self.tied[:, None], mean[:, None], coefficients))


def named_design(model: str, groups: int, shared: str) -> Design[np.ndarray]:
    """Return one of the `MODELS` for one booklet, with the ``shared`` letters shared as well."""
    named = MODELS[model]
    layout = ParameterLayout(
        free=mask(named.free)[None],
        shared=mask(named.shared + shared)[None],
        default=LOGISTIC_DEFAULT[None],
        present=np.ones((1, 1, groups), bool),
        lower=LOGISTIC_LOWER,
        upper=LOGISTIC_UPPER,
        offsets=LOGISTIC_OFFSETS,
    )
    return layout.design(0)


def classical_start(
    x: Float[ArrayT, "*batch cells"],
    counts: Float[ArrayT, "*batch cells 2"],
    lower: Float[ArrayT, "*#batch 4"],
    upper: Float[ArrayT, "*#batch 4"],
) -> Float[ArrayT, "*batch 4"]:
    """Start curves (b0, b1, c, d) by classical test theory, from cells in rising order of x.

    The asymptotes come from the lowest and highest sixths of the people, the slope from the
    upper-lower index of the thirds, and the intercept from the proportion right.
    """
    xp = counts.__array_namespace__()
    people = counts.sum(axis=-1)
    share = people / xp.maximum(people.sum(axis=-1, keepdims=True), _NOBODY)
    right = counts[..., 1] / xp.maximum(people, _NOBODY)
    share_up_to = xp.cumsum(share, axis=-1)

    # The means over the people between two quantiles of x. A cell may count in part.
    first, last = xp.asarray(_WINDOWS, share.dtype).T.reshape(2, -1, *[1] * share.ndim)
    inside = share_up_to[None].clip(first, last) - (share_up_to - share)[None].clip(first, last)
    weight = inside / (last - first)
    low_tail, high_tail, low_third, high_third, overall = (weight * right[None]).sum(axis=-1)
    _, _, low_third_x, high_third_x, mean_x = (weight * x[None]).sum(axis=-1)

    # The tails have not reached their asymptotes yet, so go half way on.
    c = xp.clip(xp.minimum(low_tail, high_tail) / 2, *_C_RANGE)
    c = c.clip(lower[..., 2], upper[..., 2])
    d = xp.clip((1 + xp.maximum(low_tail, high_tail)) / 2, *_D_RANGE)
    d = d.clip(lower[..., 3], upper[..., 3])

    # The logistic function's mean height between the asymptotes, and its rise between the thirds.
    height = xp.clip((overall - c) / (d - c), *_HEIGHT_RANGE)
    rise = (high_third - low_third) / (d - c)
    run = xp.maximum(high_third_x - low_third_x, _LEAST_RUN)

    # Over so long a run the mean derivative is below h (1 - h), and depends less on the height h.
    derivative = _STEEPEST / 2 + height * (1 - height) / 4
    slope = xp.clip(rise / (run * derivative), lower[..., 1], upper[..., 1])
    intercept = xp.log(height / (1 - height)) - slope * mean_x
    return xp.stack([intercept, slope, c, d], axis=-1)


def curve_bounds(
    design: Design[ArrayT],
) -> tuple[Float[ArrayT, "strata curve"], Float[ArrayT, "strata curve"]]:
    """Return the lowest and the highest curves that a design allows."""
    lower = regression.curves(design, design.lower.clip(-_FAR, _FAR))
    upper = regression.curves(design, design.upper.clip(-_FAR, _FAR))
    return lower, upper


def _pooled_start(
    starts: Float[ArrayT, "*batch groups #values"], weights: Float[ArrayT, "*batch groups #values"]
) -> Float[ArrayT, "*batch values"]:
    """Return the weighted mean of the groups' starts, or zero where no group has any weight."""
    xp = starts.__array_namespace__()
    share = weights / xp.maximum(weights.sum(axis=-2, keepdims=True), 1)
    return (share * starts).sum(axis=-2)


def parameters_near(
    design: Design[ArrayT], curves: Float[ArrayT, "strata curve"]
) -> Float[ArrayT, " parameters"]:
    """Return each parameter as the mean of all the coefficients of ``curves`` that it sets."""
    sets = design.matrix.reshape(curves.size, -1)
    return _pooled_start(curves.reshape(-1, 1), weights=sets)
